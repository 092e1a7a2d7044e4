//! Solving by the method that is asked for, and by Newton's where that fails or is in doubt.

use super::convergence::{self, Root};
use super::iteration::{Iteration, Resumed};
use super::level::Level;
use super::monitor::{Aside, Halt, Monitor};
use super::record::{Iterate, SavedSeries};
use super::task::first_method;
use super::{basin, grid_sequence, series};
use crate::error::Error;
use crate::grid::Field;
use crate::model::Method;
use crate::nonlinear::{LineSearch, newton, picard};
use crate::operator::{Linearised, ResidualOutline};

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
    pub residual: Option<ResidualOutline>,
    /// The estimated iteration error over max |u|; `None` if the series stopped at given orders.
    pub error_estimate: Option<f64>,
}

impl Solution {
    /// Collective.
    fn of(level: &mut Level, root: Root) -> Self {
        let error = convergence::with_rounding_of_sources(level, &root);
        let error = super::traps::hidden_error(level, &root.at).unwrap_or(error);
        Self { residual: Some(root.at.outline()), u: root.at.u, error_estimate: Some(error) }
    }
}

/// Solves the problem on `level`, the full grid. Collective.
pub fn solve(level: &mut Level, resume: Option<Resume>, monitor: &mut dyn Monitor) -> Result<Solution, Halt> {
    let mut solution = by_any_method(level, resume, monitor)?;
    // The series sums terms of zero mean.
    if level.equation.problem.has_jump() {
        level.equation.impose_mean(&mut solution.u);
    }
    level.warn_of_floor(&solution.u);
    Ok(solution)
}

/// Collective.
fn by_any_method(
    level: &mut Level,
    resume: Option<Resume>,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    level.coarse_solutions.clear();
    level.equation.refuse_imbalance()?;
    let (modes, iterate) = match resume {
        Some(Resume::Series(modes)) => (modes, None),
        Some(Resume::Iterate(iterate)) => (SavedSeries::default(), Some(*iterate)),
        None => (SavedSeries::default(), None),
    };
    let has_handed_over =
        iterate.as_ref().is_some_and(|saved| saved.record.stands_in_for(level.settings.method));
    let root = match first_method(&level.settings) {
        Method::Series if iterate.is_none() => match series::solve(level, modes, monitor)? {
            series::Outcome::Final(solution) => return Ok(solution),
            series::Outcome::Converged(root) => Ok(root),
            series::Outcome::HandOver(reason) => Err(reason),
        },
        Method::Picard if !has_handed_over => Ok(by_picard(level, iterate, monitor)?),
        _ => return grid_sequence::solve(level, iterate, monitor).map(|root| Solution::of(level, root)),
    };
    let reason = match root {
        Ok(root) if is_the_answer(level, &root.at)? => {
            return balanced(level, root, monitor).map(|root| Solution::of(level, root));
        }
        Ok(_) => "the problem may have several solutions, and this need not be the one that u settles in"
            .to_owned(),
        Err(reason) => reason,
    };
    level.coarse_solutions.clear();
    info!("switching to Newton's method: {reason}");
    grid_sequence::solve(level, None, monitor).map(|root| Solution::of(level, root))
}

/// Collective.
fn by_picard(level: &mut Level, saved: Option<Iterate>, monitor: &mut dyn Monitor) -> Result<Root, Halt> {
    monitor.begin(Method::Picard);
    let resumed = saved.map(|saved| Resumed::new(saved, Method::Picard, level.settings.tolerance));
    let resumed = resumed.filter(|resumed| resumed.cells == level.slab.grid.cells());
    let mut iteration = Iteration::new(level, monitor, Method::Picard);
    let at = match resumed {
        Some(resumed) => iteration.resume(resumed),
        None => iteration.start()?,
    };
    match picard::iterate(&mut iteration, at)? {
        picard::Ending::Converged(root) => Ok(iteration.conclude(root)),
        picard::Ending::Failed(reason) => Err(Error::not_converged(format!(
            "Picard's iteration does not converge: {reason}; set solver.method = \"newton\""
        ))
        .into()),
    }
}

/// A root from the series or from Picard's iteration, refined within the tolerance if its flows do not balance. Collective.
fn balanced(level: &mut Level, root: Root, monitor: &mut dyn Monitor) -> Result<Root, Halt> {
    if root.at.edges.stencil().is_some() || convergence::balancing_share(level, &root.at).is_none() {
        return Ok(root);
    }
    let mut aside = Aside(Some(monitor));
    let mut iteration = Iteration::new(level, &mut aside, Method::Newton);
    let at = iteration.linearise(root.at.u.duplicate());
    Ok(match newton::iterate(&mut iteration, at, &LineSearch::AnyRoot)? {
        newton::Ending::Converged(better) => better,
        _ => root,
    })
}

/// Whether a root from the series or from Picard's iteration can be kept. Collective.
fn is_the_answer(level: &mut Level, root: &Linearised) -> Result<bool, Halt> {
    if level.settings.initial_guess.is_some() {
        basin::warn_if_unstable(level, root);
        return Ok(true);
    }
    Ok(basin::earlier_rest(level, root).is_none()
        && basin::is_start_stable(level)?
        && basin::holds_start(level, root)?)
}
