//! The part of a solution that its doubles cannot hold.
//!
//! Beside a side of a good conductor that a barrier all but cuts off, u differs from the side's value by less than its
//! rounding, and what flows there is lost in it. The residual is formed from differences, so one more correction finds it.

use super::level::Level;
use super::monitor::Monitor;
use crate::grid::{Field, vector};
use crate::linear::{Accuracy, Experience, LinearProblem, Outcome};
use crate::operator::{Matrix, rounding_of_inflows};

/// Below this contrast it takes an offset of millions for rounding to show in a flow.
const LEAST_CONTRAST: f64 = 1e4;
/// Rounding matters once it may reach this share of what crosses the sides, or the tolerance if that is larger.
const NOTICEABLE: f64 = 1e-6;
/// The share of itself to which the remainder is found.
const FORCING: f64 = 1e-10;

/// What a converged `u` with halos has in excess, with halos, if its rounding could spoil the inflows. A `monitor` may
/// stop the search. Collective.
pub fn remainder(level: &mut Level, u: &Field, mut monitor: Option<&mut dyn Monitor>) -> Option<Field> {
    let edges = level.equation.edges_at(u, true);
    let is_at_risk = edges.conductivity.contrast() >= LEAST_CONTRAST
        && !level.equation.is_in_time()
        && rounding_of_inflows(&level.equation, &edges, u) > NOTICEABLE.max(level.settings.tolerance);
    is_at_risk.then(|| drop(edges))?;
    let (slab, at) = (&level.slab, Some(level.linearise(u.duplicate())).filter(|at| at.residual_size > 0.0)?);
    let (matrix, accuracy) = (Matrix::Jacobian(&at), Accuracy::relative(FORCING));
    let problem =
        LinearProblem { matrix, right_side: &at.residual, right_side_size: at.residual_size, accuracy };
    let mut must_stop = || monitor.as_mut().is_some_and(|monitor| monitor.must_stop(slab, 0));
    match level
        .linear
        .solve(problem, &mut Experience::default(), None, &mut |_| if must_stop() { Err(()) } else { Ok(()) })
    {
        Ok(Outcome::Solved(x)) if !x.is_poor => {
            let mut excess = vector::corrected(slab, &Field::zeros(slab), x.factor, &x.field);
            excess.exchange_halos(slab);
            Some(excess)
        }
        _ => {
            warning!(
                "the inflows are so small that the rounding of u may decide them, and the solve that corrects them did not finish"
            );
            None
        }
    }
}
