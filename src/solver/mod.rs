//! The series, Picard's and Newton's methods. They hand out their state and know no files.

mod basin;
pub mod continuation;
mod convergence;
mod correction;
mod decay;
mod discretisation;
mod iteration;
mod level;
mod memory;
mod monitor;
mod newton;
mod picard;
mod preconditioner;
mod record;
mod remainder;
mod route;
mod series;
mod stability;
mod start;
mod task;
mod transfer;

use crate::grid::Field;
use crate::model::Method;
use crate::operator::Linearised;
use convergence::Root;
pub use discretisation::{DiscretisationError, estimate_discretisation_error};
use iteration::Iteration;
pub use level::{Cost, Level};
pub use memory::fields_needed;
pub use monitor::{Halt, Monitor, Step, StepKind};
pub use record::{Iterate, IterateRecord, ModeRecord, SavedSeries, UnfinishedRecord};
pub use remainder::remainder;
pub use start::check_start;
pub use task::{Task, first_method, may_hand_over, refuse_holes};

/// What a run goes on from.
pub enum Resume {
    Series(SavedSeries),
    Iterate(Box<Iterate>),
}

/// An answer.
pub struct Solution {
    /// With halos.
    pub u: Field,
    /// As the test of convergence has left it.
    pub residual: Option<Field>,
    /// The estimated iteration error over max |u|; `None` if the series stopped at given orders.
    pub error_estimate: Option<f64>,
}

/// Solves the problem on `level`, the full grid. Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level,
    resume: Option<Resume>,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    let solution = solve_by_method(task, level, resume, monitor)?;
    level.warn_of_floor(task, &solution.u);
    Ok(solution)
}

/// By the method that is asked for, or by Newton's where that fails or is in doubt. Collective.
fn solve_by_method<'a>(
    task: &Task<'a>,
    level: &mut Level,
    resume: Option<Resume>,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    start::refuse_imbalance(task, level)?;
    let (modes, iterate) = match resume {
        Some(Resume::Series(modes)) => (modes, None),
        Some(Resume::Iterate(iterate)) => (SavedSeries::default(), Some(*iterate)),
        None => (SavedSeries::default(), None),
    };
    let has_handed_over =
        iterate.as_ref().is_some_and(|saved| saved.record.stands_in_for(task.settings.method));
    let root = match first_method(task.settings) {
        Method::Series if iterate.is_none() => match series::solve(task, level, modes, monitor)? {
            series::Outcome::Truncated(u) => return Ok(Solution { u, residual: None, error_estimate: None }),
            series::Outcome::Converged(root) => Ok(root),
            series::Outcome::HandOver(reason) => Err(reason),
        },
        Method::Picard if !has_handed_over => Ok(picard::solve(task, level, iterate, monitor)?),
        _ => return newton::solve(task, level, iterate, monitor).map(Solution::from),
    };
    let reason = match root {
        Ok(root) if is_the_answer(task, level, &root.at)? => {
            return Ok(balanced(task, level, root, monitor)?.into());
        }
        Ok(_) => "the problem may have several solutions, and this need not be the one that u settles in"
            .to_owned(),
        Err(reason) => reason,
    };
    level.coarse_solutions.clear();
    info!("switching to Newton's method: {reason}");
    newton::solve(task, level, None, monitor).map(Solution::from)
}

/// A root from the series or from Picard's iteration, touched up within the tolerance if its flows do not balance. Collective.
fn balanced<'a>(
    task: &Task<'a>,
    level: &mut Level,
    root: Root,
    monitor: &mut dyn Monitor,
) -> Result<Root, Halt> {
    if root.at.edges.stencil().is_some() || newton::balancing_share(task, level, &root.at).is_none() {
        return Ok(root);
    }
    let mut aside = monitor::Aside(Some(monitor));
    let mut iteration = Iteration::new(task, level, &mut aside, Method::Newton, Default::default());
    let at = iteration.linearise(root.at.u.duplicate());
    Ok(
        if let newton::Ending::Converged(better) =
            newton::iterate(&mut iteration, at, newton::Search::AnyRoot)?
        {
            better
        } else {
            root
        },
    )
}

/// Whether a root from the series or from Picard's iteration can be kept. Collective.
fn is_the_answer(task: &Task, level: &mut Level, root: &Linearised) -> Result<bool, Halt> {
    if task.settings.initial_guess.is_some() {
        stability::warn_if_unstable(task, level, root);
        return Ok(true);
    }
    Ok(basin::earlier_rest(task, level, root).is_none()
        && basin::is_start_stable(task, level)?
        && basin::holds_start(task, level, root)?)
}

impl From<Root> for Solution {
    fn from(root: Root) -> Self {
        Self { u: root.at.u, residual: Some(root.at.residual), error_estimate: Some(root.error) }
    }
}
