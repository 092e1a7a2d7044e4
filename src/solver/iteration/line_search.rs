//! How far to go along a correction.

use super::relax;
use crate::clock::{self, Phase};
use crate::grid::{Field, Scheme};
use crate::operator::vector::{self, add_scaled};
use crate::parallel::ExactSum;
use crate::solver::Level;
use crate::solver::linear::{Correction, Linearised, System};

/// A step that was taken.
pub struct Move {
    pub to: Linearised,
    /// The fraction of the correction.
    pub length: f64,
    /// The tangent was a poor guide: the next step should be mended node by node.
    pub was_rough: bool,
    /// It brought a solution no nearer, as happens past a fold.
    pub is_setback: bool,
}

/// `from` less `length` times the correction, refreshed. Collective.
pub fn stepped(level: &mut Level, from: &Field, correction: &Correction, length: f64) -> Field {
    let _span = clock::enter(Phase::Operator);
    let (mut u, x) = (level.take(), &correction.vectors[0]);
    for span in level.slab.unknown_rows().map(|row| level.slab.unknowns(row)) {
        u[span.clone()].copy_from_slice(&from[span.clone()]);
        add_scaled(&mut u[span.clone()], -length / correction.record.unit, &x[span]);
    }
    level.equation.complete(&mut u);
    u
}

/// Linearises at `u`, unless that is outside the reaction's domain or beyond a pole. Collective.
pub fn arrive(
    level: &mut Level,
    from: &Linearised,
    u: Field,
    tolerance: f64,
    lagged: bool,
) -> Option<Linearised> {
    if level.equation.reaction.crosses_pole(&from.u, &u) {
        level.give_back([u]);
        return None;
    }
    let to = Linearised::new(level, u, tolerance, lagged);
    if to.is_finite() {
        return Some(to);
    }
    to.discard(level);
    None
}

/// The energy's slope along the step between two iterates, at its start and its end. Collective.
fn energy_slopes(level: &Level, from: &Linearised, to: &Linearised, unit: f64) -> [f64; 2] {
    let (slab, _span) = (&level.slab, clock::enter(Phase::Operator));
    let mut step = vec![0.0; slab.grid.axes[0].unknowns().len()];
    let mut slopes = [(); 2].map(|()| ExactSum::default());
    for row in slab.unknown_rows() {
        let span = slab.unknowns(row);
        vector::set_scaled(&mut step, unit, &to.u[span.clone()]);
        add_scaled(&mut step, -unit, &from.u[span.clone()]);
        for (slope, at) in slopes.iter_mut().zip([from, to]) {
            slope.add(vector::row_inner(slab, row, &at.residual[span.clone()], &step));
        }
    }
    slab.world.sum_each(slopes)
}

/// For a definite Jacobian. The residual is the gradient of an energy, and the step must go downhill
/// without passing the bottom by much. Judging that takes no Poisson solve. Collective.
pub fn downhill(
    level: &mut Level,
    from: &Linearised,
    correction: &Correction,
    tolerance: f64,
    mut mends: bool,
) -> Option<Move> {
    let can_mend = level.equation.scheme == Scheme::Lumped;
    let mut length = 1.0;
    while length > 1e-30 {
        let mut u = stepped(level, &from.u, correction, length);
        if mends && can_mend {
            u = relax::mend(level, from, u);
        }
        if let Some(to) = arrive(level, from, u, tolerance, false) {
            let [start, end] = energy_slopes(level, from, &to, correction.record.unit.sqrt());
            // Above 1 the slope has steepened, which only a concave energy allows.
            let left = end / start;
            if start < 0.0 && (-0.3..3.0).contains(&left) {
                return Some(Move {
                    to,
                    length,
                    was_rough: length < 1.0 || left.abs() > 0.1 || mends && left.abs() > 1e-3,
                    is_setback: left > 1.0,
                });
            }
            to.discard(level);
        }
        if mends || !can_mend {
            length *= if length > 1e-3 { 0.5 } else { 0.1 };
        }
        mends = true;
    }
    None
}

/// For an indefinite Jacobian, where a solution is a saddle of the energy: the step must lower the
/// residual in the preconditioner's norm. Collective.
pub fn lower_residual(
    level: &mut Level,
    system: &System,
    correction: &Correction,
    tolerance: f64,
) -> Option<Move> {
    let (from, before) = (system.linearised, correction.first_merit(level, system));
    for length in (0..7).map(|halvings| 0.5f64.powi(halvings)) {
        let u = stepped(level, &from.u, correction, length);
        let Some(to) = arrive(level, from, u, tolerance, false) else { continue };
        let left = system.merit(level, &to.residual, correction.record.unit) / before;
        if left < 1.0 - 0.05 * length {
            return Some(Move { to, length, was_rough: false, is_setback: left > 0.8 });
        }
        to.discard(level);
    }
    None
}
