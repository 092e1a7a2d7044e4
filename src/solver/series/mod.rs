//! Torsu's double series: u is a sum of modes u[m], each a sum of terms u[m,n].
//!
//! From P. Torsu, *On variational iterative methods for semilinear problems*. Unlike the paper it can stop by
//! a tolerance, and then tests the sum against the nonlinear problem.

mod recursion;
mod review;
mod summation;
mod verdict;

use super::convergence::Root;
use super::level::Level;
use super::monitor::{Halt, Monitor, Unwatched};
use super::record::SavedSeries;
use super::task::{Task, may_hand_over};
use crate::config::Method;
use crate::error::Error;
use crate::grid::Field;
use crate::number::{counts, short};
use review::Sum;
use summation::{Series, Trouble};

/// The series is tried first on a grid with at most this share of the unknowns, where it costs about as much
/// as one solve on the full grid.
const TRIAL_SHARE: f64 = 1.0 / 32.0;

pub enum Outcome {
    /// At the given orders.
    Truncated(Field),
    Converged(Root),
    /// With a clause that says why Newton's method must take over.
    HandOver(String),
}

/// Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    saved: SavedSeries,
    monitor: &mut dyn Monitor,
) -> Result<Outcome, Halt> {
    let hands_over = may_hand_over(task.settings);
    let is_fresh = saved.modes.is_empty() && saved.unfinished.is_none();
    if let Some(reason) = (hands_over && is_fresh).then(|| foresee_failure(task, level)).flatten() {
        return Ok(Outcome::HandOver(reason));
    }
    monitor.begin(Method::Series);
    match sum(task, level, saved, monitor) {
        Ok(Sum::Truncated(u)) => Ok(Outcome::Truncated(u)),
        Ok(Sum::Converged(root)) => Ok(Outcome::Converged(root)),
        Err(Trouble::Halt(halt)) => Err(halt),
        Err(Trouble::Hopeless(reason)) if hands_over => Ok(Outcome::HandOver(reason)),
        Err(Trouble::Hopeless(reason)) => {
            let remedy = "set solver.method = \"newton\", or \"auto\" without given orders";
            Err(Error::not_converged(format!("the series does not converge: {reason}; {remedy}")).into())
        }
        Err(Trouble::OutOfMemory) if hands_over => {
            Ok(Outcome::HandOver("more modes and terms do not fit in memory".to_owned()))
        }
        Err(Trouble::OutOfMemory) => {
            let message = "the series needs more modes and terms than fit in memory: restart on more nodes, or set solver.method = \"newton\"";
            Err(Error::failure(message).into())
        }
    }
}

/// Adds modes until there are enough. Collective.
fn sum<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    saved: SavedSeries,
    monitor: &mut dyn Monitor,
) -> Result<Sum, Trouble> {
    let mut series = Series::new(task, level, monitor)?;
    series.restore(saved);
    loop {
        // With terms in hand, an earlier run has already found that the modes are too few.
        if (!series.is_within_a_mode() || task.settings.adomian_order.is_some())
            && let Some(sum) = review::review(&mut series)?
        {
            return Ok(sum);
        }
        series.add_mode()?;
    }
}

/// Why the series would fail, if that can be told with no solve on the `full` grid. Collective.
fn foresee_failure<'a>(task: &Task<'a>, full: &mut Level<'a>) -> Option<String> {
    let (reaction, contrast) = (&full.equation.reaction, full.equation.edges.conductivity.contrast());
    if let Some(key) = reaction.kinked() {
        return Some(format!("{key} has a kink in u, which the modes cannot see"));
    }
    if reaction.is_absent() && contrast == 1.0 {
        return None;
    }
    // Only a smooth conductivity takes the terms past this contrast.
    if contrast > libm::exp(std::f64::consts::PI) && full.preconditioners.is_rough(&full.equation) {
        return Some(format!(
            "the terms of the conductivity series cannot converge, since a is rough and max a / min a is {}",
            short(contrast)
        ));
    }
    let grids = full.coarser_grids(task);
    let is_cheap = |cells: &Vec<usize>| {
        full.slab.grid.with_cells(cells).unknowns() as f64 <= TRIAL_SHARE * full.slab.grid.unknowns() as f64
    };
    // A coarse grid may exaggerate a thin feature, so a failure must show on the next one too.
    let mut failure = None;
    for cells in grids.iter().skip(grids.iter().rposition(is_cheap).unwrap_or(0)).take(2) {
        let mut level = full.with_cells(task, cells)?;
        let outcome = sum(task, &mut level, SavedSeries::default(), &mut Unwatched);
        full.charge(&level);
        let Err(Trouble::Hopeless(reason)) = outcome else { return None };
        failure = Some(format!("{reason}, as found on {} cells", counts(cells)));
    }
    failure
}
