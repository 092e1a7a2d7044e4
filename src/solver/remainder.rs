//! The part of a solution that its doubles cannot hold.
//!
//! Beside a side of a good conductor that a barrier all but cuts off, u differs from the side's value by less than its
//! rounding, and what flows there is lost in it. The residual is formed from differences, so one more correction finds it.

use super::correction::{Goal, LinearProblem, Outcome};
use super::iteration::{Iteration, State};
use super::level::Level;
use super::monitor::{Aside, Monitor};
use super::task::Task;
use crate::grid::{Field, vector};
use crate::model::Method;
use crate::operator::{Matrix, rounding_of_inflows};

/// Below this contrast it takes an offset of millions for rounding to show in a flow.
const LEAST_CONTRAST: f64 = 1e4;
/// Rounding matters once it may reach this share of what crosses the sides, or the tolerance if that is larger.
const NOTICEABLE: f64 = 1e-6;
/// The share of itself to which the remainder is found.
const FORCING: f64 = 1e-10;

/// What a converged `u` with halos has in excess, with halos, if its rounding could spoil the inflows. A `monitor` may
/// stop the search. Collective.
pub fn remainder<'a>(
    task: &Task<'a>,
    level: &mut Level,
    u: &Field,
    monitor: Option<&mut dyn Monitor>,
) -> Option<Field> {
    let edges = level.equation.edges_at(u, true);
    let is_at_risk = edges.conductivity.contrast() >= LEAST_CONTRAST
        && rounding_of_inflows(&mut level.equation, &edges, u) > NOTICEABLE.max(task.settings.tolerance);
    is_at_risk.then(|| drop(edges))?;
    let mut monitor = Aside(monitor.map(|monitor| monitor as &mut dyn Monitor));
    let mut iteration = Iteration::new(task, level, &mut monitor, Method::Newton, State::default());
    let at = Some(iteration.linearise(u.duplicate())).filter(|at| at.residual_size > 0.0)?;
    let goal = Goal {
        tolerance: 0.0,
        forcing: [FORCING; 2],
        may_converge: false,
        touch_up: 0.0,
        allows_indefinite: true,
        allows_direct: true,
    };
    let correction = match iteration
        .correct(LinearProblem { at: &at, matrix: Matrix::Jacobian(&at), goal }, &())
    {
        Ok(Outcome::Found(correction)) if !correction.is_poor => correction,
        _ => {
            warning!(
                "the inflows are so small that the rounding of u may decide them, and the solve that corrects them did not finish"
            );
            return None;
        }
    };
    let mut excess = Field::zeros(&level.slab);
    for span in level.slab.unknown_rows().map(|row| level.slab.unknowns(row)) {
        vector::set_scaled(&mut excess[span.clone()], 1.0 / correction.scale, &correction.scaled[span]);
    }
    excess.exchange_halos(&level.slab);
    Some(excess)
}
