//! Mending a Newton step at the nodes where the reaction's tangent misleads.
//!
//! One such node would otherwise shorten the step for all. Each gets the value that solves its own
//! equation, with its neighbours held where the step put them. That value never lies beyond a pole
//! or outside the reaction's domain. For the lumped scheme, whose reaction is local.

use crate::clock::{self, Phase};
use crate::grid::Field;
use crate::parallel::{from_ordinal, ordinal};
use crate::solver::Level;
use crate::solver::linear::Linearised;

/// Halvings in the order of all doubles; they find a root of any magnitude to about 14 digits.
const BISECTIONS: usize = 58;
/// Values nearer to zero are moved here, since subnormal arithmetic is slow.
const TINY: f64 = 1e-200;

/// One node's equation, `offset + diagonal * v + reaction(v) = 0`, and a bracket on its root.
struct Root {
    column: usize,
    offset: f64,
    diagonal: f64,
    /// The sign of the left side at `near`, which is in the domain.
    sign: f64,
    near: f64,
    far: f64,
}

/// The refreshed `trial`, mended and refreshed. Collective.
pub fn mend(level: &mut Level, from: &Linearised, trial: Field) -> Field {
    let _span = clock::enter(Phase::Operator);
    let mut mended = level.take();
    mended.copy_from_slice(&trial);
    let Level { slab, equation, .. } = level;
    let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
    let (mut linear, mut conductivity) = (vec![0.0; columns.len()], vec![0.0; columns.len()]);
    let (mut before, mut probe, mut roots) = (vec![0.0; nodes], vec![0.0; nodes], Vec::new());
    for row in slab.unknown_rows() {
        let (old, new) = (&from.u[row.start..][..nodes], &trial[row.start..][..nodes]);
        equation.linear_residual(&trial, row, &mut linear);
        equation.conductivity.at_unknowns(&equation.stencil, slab, row, &mut conductivity);
        before.copy_from_slice(equation.reaction.lumped_row(row, old, old));
        let after = equation.reaction.lumped_row(row, old, new);
        for (index, column) in columns.clone().enumerate() {
            let (step, diagonal) =
                (new[column] - old[column], conductivity[index] * equation.stencil.diagonal());
            let slope = from.slope.as_ref().map_or(from.slope_range[0], |slope| slope[row.start + column]);
            let surprise = (after[column] - before[column] - slope * step).abs();
            // Where the reaction falls steeply, the node's own equation may have no root nearby.
            let is_rising =
                slope > -0.5 * diagonal && (after[column] - before[column]) / step > -0.5 * diagonal;
            if surprise.is_nan()
                || is_rising && surprise > 0.5 * diagonal * step.abs() + 1e-13 * before[column].abs()
            {
                let excess = linear[index] - diagonal * step + before[column];
                let (offset, near) = (linear[index] - diagonal * new[column], old[column]);
                roots.push(Root {
                    column,
                    offset,
                    diagonal,
                    sign: excess.signum(),
                    near,
                    far: near - excess / diagonal,
                });
            }
        }
        probe.copy_from_slice(old);
        for _ in 0..if roots.is_empty() { 0 } else { BISECTIONS } {
            for root in &roots {
                probe[root.column] = from_ordinal(ordinal(root.near).midpoint(ordinal(root.far)));
            }
            let reaction = equation.reaction.lumped_row(row, old, &probe);
            for root in &mut roots {
                let (value, reaction) = (probe[root.column], reaction[root.column]);
                let falls_short = reaction.is_finite()
                    && root.sign * (root.offset + root.diagonal * value + reaction) > 0.0;
                *(if falls_short { &mut root.near } else { &mut root.far }) = value;
            }
        }
        for Root { column, near, .. } in roots.drain(..) {
            mended[row.start + column] =
                if near != 0.0 && near.abs() < TINY { TINY.copysign(near) } else { near };
        }
    }
    mended.refresh(slab);
    level.give_back([trial]);
    mended
}
