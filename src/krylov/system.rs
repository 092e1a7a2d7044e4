//! What a Krylov method asks of its problem, and what it reports.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ritz::LanczosRow;
use crate::grid::{Field, Row, Slab, vector};
use crate::parallel::ExactSum;
use crate::simd::copy_into;

/// A matrix that is applied a row of the grid at a time.
pub trait Operator {
    /// Comes before the rows of each product. `v` has its halos. Collective.
    fn prepare(&mut self, _v: &Field, _adjoint: bool) {}

    /// Sets `out` to `A v`, or to the adjoint's product, at the unknowns of `row`.
    fn apply(&mut self, v: &Field, adjoint: bool, row: Row, out: &mut [f64]);
}

/// A fixed approximation M of the matrix. Only BiCG takes one that is not symmetric and positive definite.
pub trait Preconditioner {
    /// Hands `store` the unknowns of each row of `M^-1 (scale r)`. Collective.
    fn apply(&mut self, r: &Field, scale: f64, store: &mut dyn FnMut(Row, &[f64]));

    /// Hands `store` the rows of `M^-T r`. Collective.
    fn apply_adjoint(&mut self, r: &Field, store: &mut dyn FnMut(Row, &[f64])) {
        self.apply(r, 1.0, store);
    }
}

/// `A x = b`, where b is `scale` times `right_side`.
pub struct System<'s> {
    pub slab: &'s Slab,
    pub operator: &'s mut dyn Operator,
    pub preconditioner: &'s mut dyn Preconditioner,
    pub right_side: &'s Field,
    /// A power of two that brings b near 1 keeps products from overflowing, in any units.
    pub scale: f64,
    /// The constants are the null space of A. Then b must have zero mean, and x gets it.
    pub is_singular: bool,
}

/// Where a solve stands.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress {
    /// Max |x|.
    pub solution: f64,
    /// Max |M^-1 r|, for the residual r.
    pub preconditioned: f64,
    /// The square root of <r, M^-1 r>.
    pub norm: f64,
    /// What this iteration adds to the Lanczos matrix.
    pub lanczos: Option<LanczosRow>,
}

/// Why a method cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// The matrix is not positive definite.
    NegativeCurvature,
    Numerical,
}

impl System<'_> {
    /// Where each row's unknowns lie in a vector.
    pub(super) fn spans(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.slab.unknown_rows().map(|row| self.slab.unknowns(row))
    }

    /// b, as a vector of its own.
    pub(super) fn first_residual(&self) -> Field {
        let mut r = Field::unset(self.slab);
        self.spans()
            .for_each(|span| vector::set_scaled(&mut r[span.clone()], self.scale, &self.right_side[span]));
        r
    }

    /// Sets `out` to `A v`, or the adjoint's product, and returns this rank's part of `<v, out>`. Collective.
    pub(super) fn multiply(&mut self, v: &mut Field, adjoint: bool, out: &mut Field) -> ExactSum {
        v.exchange_halos(self.slab);
        self.operator.prepare(v, adjoint);
        let part = |row| {
            let span = self.slab.unknowns(row);
            self.operator.apply(v, adjoint, row, &mut out[span.clone()]);
            vector::row_inner(self.slab, row, &v[span.clone()], &out[span])
        };
        self.slab.unknown_rows().map(part).collect()
    }

    /// Max |M^-1 b|, for a matrix that is not singular. Collective.
    pub fn largest_preconditioned(&mut self) -> f64 {
        let mut largest = 0.0;
        self.preconditioner
            .apply(self.right_side, self.scale, &mut |_, values| largest = vector::largest(largest, values));
        self.slab.world.max(largest)
    }

    /// Sets `z` to `M^-1 b`, and returns `<b, z>`. Collective.
    pub(super) fn precondition_right_side(&mut self, z: &mut Field) -> (f64, Progress) {
        self.precondition_scaled(self.right_side, self.scale, z, 0.0)
    }

    /// Sets `z` to `M^-1 r`, and returns `<r, z>`. This rank's max |x| joins the same reduction. Collective.
    pub(super) fn precondition(&mut self, r: &mut Field, z: &mut Field, largest_x: f64) -> (f64, Progress) {
        // Rounding feeds a part that a singular matrix cannot remove, and that would grow to dominate.
        if self.is_singular {
            vector::remove_mean(self.slab, r);
        }
        self.precondition_scaled(r, 1.0, z, largest_x)
    }

    /// Sets `z` to `M^-T r`. Collective.
    pub(super) fn precondition_adjoint(&mut self, r: &mut Field, z: &mut Field) {
        let slab = self.slab;
        if self.is_singular {
            vector::remove_mean(slab, r);
        }
        self.preconditioner
            .apply_adjoint(r, &mut |row, values| z[slab.unknowns(row)].copy_from_slice(values));
        if self.is_singular {
            vector::remove_mean(slab, z);
        }
    }

    pub(super) fn precondition_scaled(
        &mut self,
        r: &Field,
        scale: f64,
        z: &mut Field,
        largest_x: f64,
    ) -> (f64, Progress) {
        let slab = self.slab;
        let (mut product, mut largest) = (ExactSum::default(), 0.0);
        self.preconditioner.apply(r, scale, &mut |row, values| {
            copy_into(z, slab.unknowns(row).start, values);
            product.add(scale * vector::row_inner(slab, row, &r[slab.unknowns(row)], values));
            largest = vector::largest(largest, values);
        });
        if self.is_singular {
            vector::remove_mean(slab, z);
            largest = self.spans().fold(0.0, |most, span| vector::largest(most, &z[span]));
        }
        let ([rho], [preconditioned, solution]) = slab.world.sum_and_max([product], [largest, largest_x]);
        (rho, Progress { solution, preconditioned, norm: rho.abs().sqrt(), lanczos: None })
    }
}
