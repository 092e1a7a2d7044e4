//! A solve with `[continuation]`: walking along the branch, and measuring each point and fold.

use serde_json::{Value, json};

use super::findings::Findings;
use super::stages::Stages;
use crate::error::Result;
use crate::grid::Slab;
use crate::model::{Continuation, Estimate};
use crate::number::short;
use crate::operator::check_balance;
use crate::report::arrays::Arrays;
use crate::report::branch::{Branch, Sample};
use crate::report::estimates::Case;
use crate::report::measure::{Measures, measure};
use crate::report::remainder::correct_flows;
use crate::solver::continuation::{Facts, Fold, News, Point, State, Walker};
use crate::solver::{Aside, Halt, Level, Monitor};
use crate::storage::folder::Kind;

/// A point or a fold that is about to join the branch.
pub struct Visit<'v> {
    pub point: &'v Point,
    pub facts: Facts,
    pub is_fold: bool,
    /// Where in the folder of results its solution belongs. Folds have files, and so have the values of a sweep.
    pub file: Option<String>,
    /// The fields of `output.fields` are among them only if it has a file.
    pub arrays: &'v Arrays,
    /// With the holes at this value of the parameter.
    pub slab: &'v Slab,
}

/// Takes what a walk finds. Every rank makes the same calls, so any method may be collective.
pub trait Keeper {
    fn monitor(&mut self) -> &mut dyn Monitor;

    /// The branch so far, which the walk adds to.
    fn found(&mut self) -> &mut Branch;

    /// Returns the file in which it has saved the solution, if it has.
    fn keep_point(&mut self, visit: Visit) -> Result<Option<String>>;

    /// Called after each step, once the branch holds all that the step has found.
    fn keep_state(&mut self, state: &State) -> std::result::Result<(), Halt>;
}

/// Every method is collective.
pub struct Walk<'a> {
    continuation: &'a Continuation,
    probes: &'a [Vec<f64>],
    walker: Walker<'a>,
    /// Every point is assessed, and not only the folds and the last, since the user has asked for an order or for estimates.
    pub assesses_points: bool,
    /// One warning of a point's accuracy stands for those of all.
    has_warned_of_point: bool,
    has_doubted_velocity: bool,
    has_doubted_sides: bool,
}

/// A point, as it is reported.
pub struct Examined {
    pub measures: Measures,
    pub arrays: Arrays,
    /// As [`Sample::accuracy`].
    pub accuracy: Option<Value>,
    /// At a fold, it may be of a higher order than the point's own.
    parameter: f64,
}

impl Stages {
    /// Lends `work` a walk from the start of the branch, which must be set up. The grid stays where the walk leaves it.
    pub fn walk<T>(&mut self, continuation: &Continuation, work: impl FnOnce(&mut Walk) -> T) -> T {
        let level = self.take_level();
        let probes = &self.statement.config.output.probes;
        let asked = level.settings.accuracy;
        let assesses_points =
            asked.order > 2 || matches!(asked.estimate, Estimate::Coarser | Estimate::Finer);
        let has_doubted_velocity = !level.equation.doubts_of_velocity().is_empty();
        let has_doubted_sides = !level.equation.doubts_of_open_sides().is_empty();
        let mut walk = Walk {
            continuation,
            probes,
            walker: Walker::new(continuation, level),
            assesses_points,
            has_warned_of_point: false,
            has_doubted_sides,
            has_doubted_velocity,
        };
        let outcome = work(&mut walk);
        self.level = Some(walk.walker.into_level());
        outcome
    }
}

impl Walk<'_> {
    /// Finds the first point.
    pub fn begin(&mut self, keeper: &mut dyn Keeper) -> std::result::Result<State, Halt> {
        let first = self.walker.begin(keeper.monitor())?;
        self.keep(&first, News::default(), keeper)?;
        Ok(first)
    }

    /// Goes on to the end of the branch. After a failure, the state has the last point that was reached.
    pub fn follow(&mut self, state: &mut State, keeper: &mut dyn Keeper) -> std::result::Result<(), Halt> {
        loop {
            if let Some(ending) = self.walker.ending(state) {
                keeper.found().end(ending);
                return Ok(());
            }
            let news = self.walker.advance(state, keeper.monitor())?;
            self.keep(state, news, keeper)?;
        }
    }

    /// Sets the full grid up for a value of the parameter.
    pub fn level_at(&mut self, parameter: f64) -> Result<&mut Level> {
        self.walker.level_at(parameter)
    }

    /// Measures a point. With its iteration error and any fold there, it also `assesses` it. Nothing stops that, since the step that
    /// has found the point would be lost.
    pub fn examine(
        &mut self,
        point: &Point,
        assesses: Option<(f64, Option<&Fold>)>,
        has_file: bool,
    ) -> Result<Examined> {
        let level = self.walker.level_at(point.parameter)?;
        let blame = |error| self.continuation.blame(point.parameter, error);
        if level.equation.is_floating && point.parameter != self.continuation.start {
            check_balance(&level.equation).map_err(blame)?;
        }
        for doubt in level.equation.doubts_of_velocity().iter().filter(|_| !self.has_doubted_velocity) {
            warning!("at {} = {}: {doubt}", self.continuation.parameter, short(point.parameter));
        }
        self.has_doubted_velocity |= !level.equation.doubts_of_velocity().is_empty();
        if !self.has_doubted_sides {
            for doubt in level.equation.doubts_of_open_sides() {
                warning!("at {} = {}: {doubt}", self.continuation.parameter, short(point.parameter));
                self.has_doubted_sides = true;
            }
        }
        let mut measures = measure(&level.equation, self.probes, &point.u, None).map_err(blame)?;
        let (mut better, mut accuracy, mut parameter) = (None, None, point.parameter);
        if let Some((error, fold)) = assesses {
            let advises = fold.is_some() || !self.has_warned_of_point;
            level.forget_coarse_solutions();
            let case = Case {
                u: &point.u,
                iteration_error: error,
                probes: self.probes,
                fold,
                comparisons: None,
                advises,
            };
            let mut findings = Findings::new(level, Some(case), measures, &mut Aside(None));
            parameter = findings.parameter.unwrap_or(parameter);
            let (place, name) =
                (if fold.is_some() { "the fold at " } else { "" }, &self.continuation.parameter);
            for warning in findings.assessment.warnings.iter().filter(|_| advises) {
                warning!("at {place}{name} = {}: {warning}", short(parameter));
                self.has_warned_of_point |= fold.is_none();
            }
            better = findings.take_better();
            accuracy = Some(json!({
                "order": findings.assessment.order,
                "discretisation_error": findings.assessment.discretisation_error.ok(),
                "estimates": findings.assessment.estimates,
            }));
            measures = findings.measures;
        } else {
            correct_flows(&mut measures, level, &point.u, None);
        }
        let arrays = Arrays::new(level, (&point.u, better), &mut measures, has_file).map_err(blame)?;
        Ok(Examined { measures, arrays, accuracy, parameter })
    }

    fn keep(&mut self, state: &State, news: News, keeper: &mut dyn Keeper) -> std::result::Result<(), Halt> {
        if let Some(fold) = &news.fold {
            let sample = self.sample((&fold.point, fold.facts), Some(fold), keeper)?;
            keeper.found().add_fold(sample);
        }
        news.stability_change.into_iter().for_each(|between| keeper.found().add_stability_change(between));
        if state.is_reported() {
            let sample = self.sample((state.point(), state.facts()), None, keeper)?;
            keeper.found().add_point(sample, news.has_jumped);
        }
        keeper.keep_state(state)
    }

    fn sample(
        &mut self,
        (point, facts): (&Point, Facts),
        fold: Option<&Fold>,
        keeper: &mut dyn Keeper,
    ) -> Result<Sample> {
        let file = match fold {
            Some(_) => Some(Kind::Fold.path(keeper.found().folds())),
            None => self.continuation.is_sweep().then(|| Kind::Value.path(keeper.found().points())),
        };
        let assesses = (fold.is_some() || self.assesses_points).then_some((facts.error, fold));
        let Examined { measures, arrays, accuracy, parameter } =
            self.examine(point, assesses, file.is_some())?;
        let slab = &self.level_at(point.parameter)?.slab;
        let file = keeper.keep_point(Visit {
            point,
            facts,
            is_fold: fold.is_some(),
            file,
            arrays: &arrays,
            slab,
        })?;
        Ok(Sample { parameter, measures, facts, file, accuracy })
    }
}
