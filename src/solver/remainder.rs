//! The part of a solution that its doubles cannot hold.
//!
//! Beside a side of a good conductor that a barrier all but cuts off, u differs from the side's value by less than its
//! rounding, and what flows there is lost in it. The residual is formed from differences, so one more correction finds it.

use super::correction::{self, Experience, Goal, LinearProblem, Outcome, Solve};
use super::level::Level;
use crate::grid::{Field, vector};
use crate::operator::{Linearised, Matrix, rounding_of_flows};

/// Below this contrast it takes an offset of millions for rounding to show in a flow.
const LEAST_CONTRAST: f64 = 1e4;
/// Rounding matters once it may reach this share of all that flows, or the tolerance if that is larger.
const NOTICEABLE: f64 = 1e-6;
/// The share of itself to which the remainder is found.
const FORCING: f64 = 1e-10;

/// What a converged `u` with halos has in excess, with halos, if its rounding could spoil the inflows. Collective.
pub fn remainder(level: &mut Level, u: &Field, tolerance: f64) -> Option<Field> {
    let equation = &mut level.equation;
    if equation.edges.conductivity.contrast() < LEAST_CONTRAST {
        return None;
    }
    let at = Linearised::new(equation, u.duplicate(), tolerance);
    if at.residual_size == 0.0 || rounding_of_flows(equation, &at) <= NOTICEABLE.max(tolerance) {
        return None;
    }
    let goal = Goal {
        tolerance: 0.0,
        forcing: [FORCING; 2],
        may_converge: false,
        touch_up: 0.0,
        allows_indefinite: true,
        allows_direct: true,
    };
    let problem = LinearProblem { at: &at, matrix: Matrix::Jacobian(&at), goal };
    let outcome =
        correction::solve(level, problem, &mut Experience::default(), None, &mut |_: &Solve, _, _| Ok(()));
    let Ok(Outcome::Found(correction)) = outcome else { return None };
    let mut excess = Field::zeros(&level.slab);
    for span in level.slab.unknown_rows().map(|row| level.slab.unknowns(row)) {
        vector::set_scaled(&mut excess[span.clone()], 1.0 / correction.scale, &correction.scaled[span]);
    }
    excess.exchange_halos(&level.slab);
    Some(excess)
}
