//! A solver that takes all the changes for a solve in one call, and keeps none of them if any is refused.

use std::ops::ControlFlow;

use super::{Axes, Results, Supplied, solver_on};
use crate::config::{Override, Source};
use crate::library::{Communicator, Config, Error, ErrorKind, Points, Solution, Solver};

/// Where one solve starts.
#[derive(Clone, Copy)]
pub enum Guess<'a> {
    /// As `solver.initial_guess` takes it.
    Formula(&'a str),
    /// As a field takes it, with NaN standing for 0.
    Array(Supplied<'a>),
}

/// Every rank must list the same names in the same order.
#[derive(Default)]
pub struct Changes<'a> {
    /// They hold for later solves too.
    pub fields: Vec<(&'a str, Supplied<'a>)>,
    /// They hold for later solves too.
    pub parameters: Vec<(&'a str, f64)>,
    /// In place of the configuration's, for this solve only.
    pub guess: Option<Guess<'a>>,
}

/// What the solver's configuration has been given in place of its own `solver.initial_guess`.
#[derive(Clone, PartialEq)]
enum Start {
    Configured,
    Formula(String),
    /// The guess is the configuration's last field.
    Array,
}

/// The coordinates of a whole grid, and the range of this rank's part of u along each axis.
pub type Layout = (Axes, Vec<std::ops::Range<usize>>);

/// A solver whose changes for one solve are all kept, or all taken back.
pub struct Session {
    solver: Solver,
    source: Source,
    start: Start,
    /// The name of the field that holds a guess. Nothing in the configuration has it.
    guess_name: String,
}

impl Session {
    /// Collective.
    pub fn new(config: &Config, ranks: Option<&Communicator>) -> Result<Self, Error> {
        let solver = solver_on(config, ranks)?;
        let mut guess_name = String::from("initial_guess");
        while solver.config.as_run().contains(&guess_name) {
            guess_name.push('_');
        }
        Ok(Self { solver, source: config.source.clone(), start: Start::Configured, guess_name })
    }

    /// That of the stated grid.
    pub fn layout(&self) -> Layout {
        (Axes::of(&self.solver.slab), self.solver.local(Points::Solution))
    }

    /// Cancels later solves once `must_stop` holds on any rank.
    pub fn stop_when(&mut self, mut must_stop: impl FnMut() -> bool + Send + 'static) {
        self.solver.on_progress(
            move |_| if must_stop() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) },
        );
    }

    /// Collective.
    pub fn change(&mut self, changes: &Changes) -> Result<(), Error> {
        self.attempt(changes, |_| Ok(()), |()| false)
    }

    /// Makes the changes, and solves or advances to a `time`. It gives the results, those of `solutions/` included, and the warnings; and with
    /// `grid.accuracy` their layout. A branch that fails after its first point gives its results too, with the failure in their summary. Collective.
    pub fn solve(
        &mut self,
        changes: &Changes,
        time: Option<f64>,
    ) -> Result<(Results, Vec<String>, Option<Layout>), Error> {
        let has_met_bad_input = |solution: &Solution| solution.summary["exit_status"] == 2;
        let solution = self.attempt(changes, |solver| solver.solve_keeping(time, true), has_met_bad_input)?;
        let layout =
            solution.config.solver.accuracy.goal.map(|_| (Axes::of(&solution.portions.0), solution.local()));
        Ok((solution.results, solution.warnings, layout))
    }

    /// Makes the `changes` for `work`, and takes them back after bad input, which only sampling may bring to light.
    fn attempt<T>(
        &mut self,
        changes: &Changes,
        work: impl FnOnce(&mut Solver) -> Result<T, Error>,
        has_met_bad_input: impl FnOnce(&T) -> bool,
    ) -> Result<T, Error> {
        let Solver { config, stages, warnings, .. } = &self.solver;
        let fields = stages.as_ref().map(|stages| stages.fields.snapshot());
        let (config, warnings, start) = (config.clone(), warnings.clone(), self.start.clone());
        let outcome = self.apply(changes).and_then(|()| work(&mut self.solver));
        if outcome.as_ref().map_or_else(|error| error.kind() == ErrorKind::BadInput, has_met_bad_input) {
            if let Some((stages, fields)) = self.solver.stages.as_mut().zip(fields) {
                stages.fields.restore(fields);
                stages.restate(config.clone()).expect("there was room for it before");
                stages.level.take_if(|_| self.start != start);
            }
            (self.solver.config, self.solver.warnings, self.start) = (config, warnings, start);
        }
        outcome
    }

    fn apply(&mut self, Changes { fields, parameters, guess }: &Changes) -> Result<(), Error> {
        let start = match guess {
            None => Start::Configured,
            Some(Guess::Formula(formula)) => Start::Formula((*formula).into()),
            Some(Guess::Array(_)) => Start::Array,
        };
        let names = Vec::from_iter(fields.iter().map(|(name, _)| name));
        let from = match &start {
            Start::Configured => "none".into(),
            Start::Formula(formula) => format!("{formula:?}"),
            Start::Array => "an array".into(),
        };
        let call = format_args!("solve(fields {names:?}, parameters {parameters:?}, initial guess: {from})");
        let mistake = (guess.is_some() && self.solver.config.schedule.is_some()).then(|| {
            crate::error::Error::bad_input("initial_guess: a run in time starts from time.initial, which may name a field; give that instead")
        });
        self.solver.team.open(call, mistake, false).map_err(Error::new)?;
        if start != self.start {
            self.turn_to(start)?;
        }
        if !parameters.is_empty() {
            self.solver.restate(|config| config.with_parameters(parameters))?;
        }
        fields.iter().try_for_each(|&(name, array)| self.solver.set_array(name, array))?;
        match guess {
            Some(Guess::Array(array)) => self.solver.set_array(&self.guess_name, *array),
            _ => Ok(()),
        }
    }

    /// A guess changes which methods run, so the configuration is validated again, and the problem is sampled anew.
    fn turn_to(&mut self, start: Start) -> Result<(), Error> {
        let (mut source, name) = (self.source.clone(), self.guess_name.as_str());
        let guess = |formula: &str| Override::argument(["solver", "initial_guess"], formula);
        let field = Override::argument(["fields", name], toml::toml! { missing = 0 });
        source.overrides.extend(match &start {
            Start::Configured => vec![],
            Start::Formula(formula) => vec![guess(formula)],
            Start::Array => vec![field, guess(name)],
        });
        self.solver.restate(|config| source.parse(None)?.with_parameters(&config.changed_parameters()))?;
        let Solver { config, stages, warnings, .. } = &mut self.solver;
        warnings.of_arrays.resize(config.problem.fields.len(), Vec::new());
        if let Some(stages) = stages {
            stages.fields.resize(config.problem.fields.len());
            stages.level = None;
        }
        self.start = start;
        Ok(())
    }
}
