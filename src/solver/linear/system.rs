//! The Jacobian, applied without a matrix, and its preconditioner.

use super::preconditioner::Preconditioner;
use super::{InverseRoot, Linearised};
use crate::clock::{self, Phase};
use crate::grid::Field;
use crate::operator::vector::{self, add_product, add_scaled};
use crate::operator::{Operands, Tangent};
use crate::parallel::ExactSum;
use crate::solver::Level;

/// The consistent scheme's Jacobian is taken as symmetric where that changes a step by less than this.
const NEGLIGIBLE_ASYMMETRY: f64 = 1e-3;

/// `(J + damping) x = residual`, for the correction x to subtract from an iterate.
pub struct System<'s> {
    pub linearised: &'s Linearised,
    pub damping: f64,
    pub preconditioner: Preconditioner<'s>,
    /// The slope in the volume, if the mass matrix must spread it. That makes J unsymmetric.
    spread_slope: Option<&'s Field>,
}

impl<'s> System<'s> {
    /// Collective.
    pub fn new(
        level: &mut Level,
        linearised: &'s Linearised,
        root: Option<&'s InverseRoot>,
        damping: f64,
    ) -> Self {
        let preconditioner = Preconditioner::new(level, linearised, root, damping);

        let widest = level.slab.grid.axes.iter().map(|axis| axis.spacing()).fold(0.0, f64::max);
        let asymmetry = linearised.steepest() * widest.powi(2) / (6.0 * level.equation.conductivity.min);
        let is_negligible = preconditioner.lowest_bound.is_some() && asymmetry < NEGLIGIBLE_ASYMMETRY;
        let spread_slope = linearised.spread_slope().filter(|_| !is_negligible && damping == 0.0);
        Self { linearised, damping, preconditioner, spread_slope }
    }

    pub fn is_symmetric(&self) -> bool {
        self.spread_slope.is_none()
    }

    /// Refreshes `v`, and sets `out` to the matrix, or its adjoint, times `v`. Returns the inner
    /// product of the two. Collective.
    pub fn apply(&self, level: &mut Level, adjoint: bool, v: &mut Field, out: &mut Field) -> f64 {
        let _span = clock::enter(Phase::Operator);
        let Level { slab, equation, .. } = level;
        v.refresh(slab);
        let Linearised { u, how, slope, slope_range, .. } = self.linearised;
        let tangent = Tangent { u, how: *how, vector: v, adjoint };
        if self.spread_slope.is_some() {
            equation.reaction.prepare_side_tangent(tangent);
        }
        let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
        let uniform = self.damping + if slope.is_some() { 0.0 } else { slope_range[0] };
        let (mut product, mut spread) = (ExactSum::default(), vec![0.0; nodes]);
        for row in slab.unknown_rows() {
            let span = slab.unknowns(row);
            let (out, v_row) = (&mut out[span.clone()], &v[span.clone()]);
            equation.stencil.stiffness(equation.conductivity.with(v), row, columns.clone(), out);
            if let Some(slope) = self.spread_slope {
                equation.stencil.mass(
                    Operands::Varying(slope, v),
                    adjoint,
                    row,
                    columns.clone(),
                    &mut spread[columns.clone()],
                );
                equation.reaction.add_side_tangent(tangent, row, &mut spread);
                add_scaled(out, 1.0, &spread[columns.clone()]);
            } else if let Some(slope) = slope {
                add_product(out, &slope[span], v_row);
            }
            if uniform != 0.0 {
                add_scaled(out, uniform, v_row);
            }
            product.add(vector::row_inner(slab, row, v_row, out));
        }
        slab.world.sum(product)
    }

    /// Sets `z` to the preconditioned `r`. Returns their inner product and max |z|. Collective.
    pub fn precondition(&self, level: &mut Level, r: &mut Field, z: &mut Field) -> (f64, f64) {
        // Rounding feeds a part that a singular matrix cannot remove, and that would grow to dominate.
        if level.equation.is_floating {
            vector::remove_mean(&level.slab, r);
        }
        self.preconditioner.apply(level, (r, 1.0), z)
    }

    /// The size of a residual in the preconditioner's norm, times `factor`. It costs a Poisson solve. Collective.
    pub fn merit(&self, level: &mut Level, residual: &Field, factor: f64) -> f64 {
        let mut z = level.take();
        let (square, _) = self.preconditioner.apply(level, (residual, factor), &mut z);
        level.give_back([z]);
        square.sqrt()
    }

    pub fn discard(self, level: &mut Level) {
        self.preconditioner.discard(level);
    }
}
