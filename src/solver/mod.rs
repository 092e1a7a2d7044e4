//! The series, Picard's and Newton's methods. They hand out their state and know no files.

mod decay;
mod iteration;
mod level;
mod linear;
mod monitor;
mod series;
mod start;

use crate::config::{Method, Problem, SolverSettings};
use crate::grid::Field;
use crate::grid::data::DataField;
pub use iteration::{Iterate, IterateRecord};
pub use level::Level;
pub use monitor::{Halt, Monitor, Step, StepKind};
pub use series::{ModeRecord, SavedSeries, UnfinishedRecord};
pub use start::check_start;

/// What to solve, and how.
pub struct Task<'a> {
    pub problem: &'a Problem,
    pub settings: &'a SolverSettings,
    pub data: &'a [DataField],
    /// How many fields fit in memory.
    pub field_budget: usize,
}

/// What a run goes on from.
pub enum Resume {
    Series(SavedSeries),
    Iterate(Box<Iterate>),
}

/// An answer.
pub struct Solution {
    /// Refreshed.
    pub u: Field,
    /// The estimated iteration error over max |u|; `None` if the series stopped at given orders.
    pub error_estimate: Option<f64>,
}

/// The method that a run without a checkpoint begins with.
pub fn first_method(settings: &SolverSettings) -> Method {
    match settings.method {
        Method::Auto if settings.initial_guess.is_some() => Method::Newton,
        Method::Auto => Method::Series,
        chosen => chosen,
    }
}

/// Whether the series may hand over to Newton's method.
pub fn may_hand_over(settings: &SolverSettings) -> bool {
    settings.method == Method::Auto
        && settings.adomian_order.is_none()
        && settings.conductivity_order.is_none()
}

/// How many fields the solver needs at least, and how many it is likely to need, on the full grid.
pub fn fields_needed(problem: &Problem, settings: &SolverSettings) -> [usize; 2] {
    let (series, iteration) = (series::fields_needed(problem, settings), iteration::fields_needed(problem));
    // The series of a plain Poisson problem is one term, and never hands over.
    let is_plain = series[0] == series[1];
    match first_method(settings) {
        Method::Series if may_hand_over(settings) && !is_plain => series.map(|fields| fields.max(iteration)),
        Method::Series => series,
        _ => [iteration; 2],
    }
}

/// Solves the problem on `level`, the full grid. Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    resume: Option<Resume>,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    let saved = match resume {
        Some(Resume::Iterate(iterate)) => return iteration::resume(task, level, *iterate, monitor),
        Some(Resume::Series(saved)) => saved,
        None => SavedSeries::default(),
    };
    let method = first_method(task.settings);
    if method != Method::Series {
        return iteration::solve(task, level, method, None, monitor);
    }
    match series::solve(task, level, saved, monitor)? {
        series::Outcome::Solved(solution) => Ok(solution),
        series::Outcome::HandOver { reason, partial_sum } => {
            log::info!("switching to Newton's method: {reason}");
            level.release_spares();
            iteration::solve(task, level, Method::Newton, partial_sum, monitor)
        }
    }
}
