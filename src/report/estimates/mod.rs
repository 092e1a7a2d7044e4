//! The discretisation error of a solution and of each of its numbers, and their values at a higher order.
//!
//! `evidence.rs` solves on as many grids as it takes, `verdicts.rs` says what they show of each number, and `warnings.rs` which of
//! those the user must hear of.

mod evidence;
mod misplacement;
mod numbers;
mod steps;
mod verdicts;
mod warnings;
mod wording;

use serde_json::Value;

pub use wording::{NOTICEABLE, percent};

use super::measure::{Measures, measure, smooth_values};
use super::remainder::correct_flows;
use crate::grid::{Field, vector};
use crate::model::{Accuracy, Estimate};
use crate::operator::Equation;
use crate::solver::continuation::Fold;
use crate::solver::ladder::{Gap, LEAST_TOLERANCE, Ladder, Prospect, Subject};
use crate::solver::time::Comparisons;
use crate::solver::{Level, Monitor};
use evidence::{Evidence, LAST_RESORT};
use numbers::{Kind, Number, Yardsticks};
use steps::StepErrors;

/// The grids of a ladder are solved to this tolerance or a tighter one.
const LOOSEST_TOLERANCE: f64 = 1e-8;
/// A coarse grid that was solved to a looser tolerance than this is solved again, since its solution may be no more than its start.
const LOOSEST_TO_REUSE: f64 = 1e-6;
/// At this order or below, no affordable grid helps much.
const STUBBORN_ORDER: f64 = 0.5;

/// A solution with halos, and how it is to be judged.
pub struct Case<'c> {
    pub u: &'c Field,
    /// Of the iteration, over max |u|.
    pub iteration_error: f64,
    /// In the stated order.
    pub probes: &'c [Vec<f64>],
    pub fold: Option<&'c Fold<'c>>,
    /// For a state in time.
    pub comparisons: Option<&'c Comparisons>,
    /// Whether a warning is worth the solves that find its remedy.
    pub advises: bool,
}

/// What is known of a solution's accuracy.
pub struct Assessment {
    /// The summary's `estimates`.
    pub estimates: Value,
    /// Of u, over max |u|; or a clause that says why there is none.
    pub discretisation_error: Result<f64, String>,
    /// In time: the part of that which the steps cause, over the range of u.
    pub step_error: Option<f64>,
    /// The one that the grids show for u, up to `grid.order`.
    pub order: usize,
    /// With halos. It takes the place of the scheme's own solution.
    pub better: Option<Field>,
    pub standing: Standing,
    pub warnings: Vec<String>,
    pub is_stopped: bool,
}

/// What `grid.accuracy` needs to know.
#[derive(Clone, Default)]
pub struct Standing {
    /// The error of u over the smaller of max |u| and its range, if three grids bear it out.
    pub error: Option<f64>,
    /// Why no finer grid would lessen that, as a clause.
    pub obstacle: Option<&'static str>,
    /// The flow that is most off, if any is noticeably, with that share.
    pub flow: Option<(String, f64)>,
}

impl Assessment {
    /// With no estimate, for a `reason`.
    pub fn unknown(measures: &Measures, reason: &str) -> Self {
        Self {
            estimates: measures.estimates(std::iter::repeat(f64::NAN)),
            discretisation_error: Err(reason.to_owned()),
            step_error: None,
            order: 2,
            better: None,
            standing: Standing::default(),
            warnings: Vec::new(),
            is_stopped: false,
        }
    }
}

/// A ladder, with what its numbers mean. Every method is collective.
struct Judge<'j> {
    ladder: Ladder<'j>,
    case: &'j Case<'j>,
    /// As measured, with a fold's parameter last.
    numbers: Vec<Number>,
    yardsticks: Yardsticks,
    accuracy: Accuracy,
    /// The iteration's errors, as a share of a number's scale.
    noise: f64,
}

/// The tolerance that keeps the iteration's error below the discretisation error, where `yardstick` is a share of max |u|.
fn tolerance_of_grids(level: &Level, yardstick: f64) -> f64 {
    let Accuracy { order, goal, .. } = level.settings.accuracy;
    let cells = level.slab.grid.cells().into_iter().max().unwrap_or(1) as f64;
    let wanted = match goal {
        Some(goal) => yardstick * goal / 20.0,
        // The error of a well resolved u is a few times this.
        None if order > 2 => yardstick * 0.1 * (4.0 / cells).powi(order as i32),
        None => LOOSEST_TOLERANCE,
    };
    wanted.max(LEAST_TOLERANCE).min(level.settings.tolerance.min(LOOSEST_TOLERANCE))
}

/// Estimates the errors of a solution on the `full` grid. At a higher order it also improves the `measures`, and a fold's parameter,
/// which it returns. The `monitor` may cut it short. Collective.
pub fn assess(
    full: &mut Level,
    case: &Case,
    measures: &mut Measures,
    monitor: &mut dyn Monitor,
) -> (Assessment, Option<f64>) {
    // A restart lacks the coarse solutions that the answer came from, and an extrapolated u must have the same bits there.
    if full.settings.accuracy.improves_u() || full.settings.tolerance > LOOSEST_TO_REUSE {
        full.forget_coarse_solutions();
    }
    let (mut assessment, [parameter, error]) = match full.settings.accuracy.estimate {
        Estimate::None => (Assessment::unknown(measures, "output.estimate is \"none\""), [f64::NAN; 2]),
        _ => on_ladder(full, case, measures, monitor),
    };
    if case.fold.is_some() {
        assessment.estimates["parameter"] = error.into();
    }
    (assessment, Some(parameter).filter(|parameter| case.fold.is_some() && parameter.is_finite()))
}

/// Sets a [`Judge`] up for a solution on the `full` grid, and gives what it concludes. Collective.
fn on_ladder(
    full: &mut Level,
    case: &Case,
    measures: &mut Measures,
    monitor: &mut dyn Monitor,
) -> (Assessment, [f64; 2]) {
    let (accuracy, equation, size) = (full.settings.accuracy, full.equation.clone(), measures.u.size());
    let size = case.comparisons.map_or(size, |others| vector::largest(size, &others.range));
    let yardsticks =
        Yardsticks::new(measures, equation.stated(), case.comparisons.map(|others| others.range));
    let prospect = case.comparisons.map_or_else(|| Prospect::of(full), |others| others.prospect.clone());
    let kinks = prospect.jumps.kinks.clone();
    let polynomials = (4 + if prospect.may_extrapolate() { accuracy.order } else { 2 }, &kinks[..]);
    let tolerance = tolerance_of_grids(full, yardsticks.u / size);
    let gauge = |own: &Equation, u: &Field, level: Option<&mut Level>| {
        let Ok(mut measures) = measure(own, case.probes, u, None) else { return Vec::new() };
        level.into_iter().for_each(|level| correct_flows(&mut measures, level, u, None));
        measures.forget_those_of_lost_data(own, &equation.data);
        smooth_values(&measures, own, u, polynomials)
    };
    let (mut numbers, mut values) =
        (measures.numbers(), smooth_values(measures, &equation, case.u, polynomials));
    if let Some(Fold { point, .. }) = case.fold {
        numbers.push(Number {
            name: "its parameter".into(),
            kind: Kind::Fold,
            value: point.parameter,
            least_error: 0.0,
        });
        values.push(point.parameter);
    }
    let of_steps = case.comparisons.and_then(|others| StepErrors::new(others, (&equation, case.u), &gauge));
    let companions = case.comparisons.map(|others| &others.grids[..]);
    let subject = Subject { u: case.u, size, numbers: values, fold: case.fold, companions };
    let ladder = Ladder::new((full, prospect), subject, (&gauge, tolerance), monitor);
    if !ladder.follows_measured_regions() {
        misplacement::bound_errors(&mut numbers, measures, &equation.stated().problem);
    }
    let noise = ladder.noise() / yardsticks.u;
    let of_time = case.comparisons.map(|others| (others.tolerance, yardsticks.clone()));
    let (mut assessment, last) =
        Judge { ladder, case, numbers, yardsticks, accuracy, noise }.conclude(measures);
    if let Some((tolerance, yardsticks)) = of_time {
        assessment.add_steps(of_steps, measures, (&yardsticks, tolerance));
    }
    (assessment, last)
}

impl Judge<'_> {
    /// The assessment, and the value and the error of the last number, which at a fold is its parameter.
    fn conclude(mut self, measures: &mut Measures) -> (Assessment, [f64; 2]) {
        let unknown = |reason: &str, warnings: [Option<String>; 2], is_stopped: bool| {
            let warnings = warnings.into_iter().flatten().collect();
            (Assessment { warnings, is_stopped, ..Assessment::unknown(measures, reason) }, [f64::NAN; 2])
        };
        let Evidence { error, extrapolated, verdicts, iteration_error } = match self.gather() {
            Ok(evidence) => evidence,
            Err(Gap::Stopped) => return unknown(&wording::reason(&Gap::Stopped), [None, None], true),
            Err(gap) => {
                return unknown(
                    &wording::reason(&gap),
                    [self.unknown_error(&gap), self.unshown_order(2, None)],
                    false,
                );
            }
        };
        detail!("the errors are estimated on {} cells", self.ladder.grids_text());
        for (index, Number { name, value, .. }) in self.numbers.iter().enumerate() {
            detail!("  {name} is {value:e}, and on those grids {:?}", self.ladder.values(index));
        }
        let (better, order) = extrapolated.map_or((None, 2), |best| (best.u, best.order));
        let obstacle = error.as_ref().and_then(|error| match error.order {
            _ if error.size <= iteration_error => Some("rounding limits it"),
            ..=STUBBORN_ORDER if self.ladder.full.slab.grid.unknowns() > LAST_RESORT => {
                Some("it hardly falls on finer grids, as where u is singular")
            }
            _ => None,
        });
        let offenders = self.offenders(error.as_ref(), &verdicts);
        let flow = offenders.iter().find(|offender| {
            offender.number.is_some_and(|index| matches!(self.numbers[index].kind, Kind::Flow { .. }))
        });
        let share = error.as_ref().map(|error| self.share_of_u(error));
        let standing = Standing {
            error: share.filter(|_| self.ladder.rungs() >= 3),
            obstacle,
            flow: flow.map(|flow| (flow.name.clone(), flow.share)),
        };
        let is_passing = self.accuracy.goal.is_some_and(|goal| share.is_none_or(|share| share > goal));
        let advice = self.advice(&offenders, self.case.advises && !is_passing);
        let warnings = [advice, self.unestimated(&verdicts), self.unshown_order(order, error.as_ref())]
            .into_iter()
            .flatten()
            .collect();
        let discretisation_error = match (self.ladder.full.equation.problem.singular_source(), error) {
            (Some(source), _) => {
                Err(format!("the continuous u is infinite at the point source regions.{}", source.name))
            }
            (None, None) => Err(
                "every node lies beside a hole or the outline of a region, where grids cannot be compared"
                    .to_owned(),
            ),
            (None, Some(error)) => {
                Some(if error.size == 0.0 { 0.0 } else { error.size / self.ladder.size() })
                    .filter(|relative| relative.is_finite())
                    .ok_or_else(|| {
                        "u is zero on this grid but not on another, so this grid misses a narrow feature"
                            .to_owned()
                    })
            }
        };
        measures.set_values(verdicts.iter().map(|verdict| verdict.value));
        let (estimates, last) =
            (measures.estimates(verdicts.iter().map(|verdict| verdict.error)), verdicts[verdicts.len() - 1]);
        (
            Assessment {
                estimates,
                discretisation_error,
                step_error: None,
                order,
                better,
                standing,
                warnings,
                is_stopped: false,
            },
            [last.value, last.error],
        )
    }
}
