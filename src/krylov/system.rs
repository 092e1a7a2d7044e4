//! What a Krylov method asks of its problem, and what it reports.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::ritz::LanczosRow;
use crate::grid::{Field, Fill, Row, Slab, Store, Tally, vector};
use crate::parallel::ExactSum;
use crate::threads::{Merge, Split};

/// A matrix that is applied a row of the grid at a time.
pub trait Operator: Sync {
    /// Comes before the rows of each product. `v` has its halos. Collective.
    fn prepare(&mut self, _v: &Field, _adjoint: bool) {}

    /// Gives one thread the rows of `A v`, or of the adjoint's product.
    fn product<'p>(&'p self, v: &'p Field, adjoint: bool) -> Fill<'p>;
}

/// A fixed approximation M of the matrix. Only GMRES takes one that is not symmetric and positive definite.
pub trait Preconditioner {
    /// Hands `store` the unknowns of each row of `M^-1 (scale r)`. Collective.
    fn apply(&mut self, r: &Field, scale: f64, store: Store);

    /// Gives the latest result its [`Field::update_halos`], if that takes fewer bytes than an exchange. Says whether
    /// it has. Collective.
    fn write_halos(&mut self, _result: &mut Field) -> bool {
        false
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
    /// For a symmetric matrix the square root of <r, M^-1 r>, and otherwise max |M^-1 r|.
    pub norm: f64,
    /// What this iteration adds to the Lanczos matrix.
    pub lanczos: Option<LanczosRow>,
    /// Without a Lanczos matrix: the least singular value of `M^-1 A` so far, negated if an eigenvalue seems to be negative.
    #[serde(default)]
    pub ritz: Option<f64>,
}

/// Why a method cannot go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breakdown {
    /// The matrix is not positive definite.
    NegativeCurvature,
    Numerical,
}

impl System<'_> {
    /// Hands `work` the place of each row's unknowns in a vector, and returns the largest of its results on this rank.
    pub(super) fn update<O: Split>(
        &self,
        outputs: O,
        work: impl Fn(Range<usize>, &mut O) -> f64 + Sync,
    ) -> f64 {
        let slab = self.slab;
        slab.unknown_rows().in_blocks(outputs, |rows, mut outputs| {
            rows.fold(0.0, |most, row| Merge::merge(most, work(slab.unknowns(row), &mut outputs)))
        })
    }

    /// b, as a vector of its own.
    pub(super) fn first_residual(&self) -> Field {
        let (mut r, scale, b) = (Field::unset(self.slab), self.scale, self.right_side);
        vector::update(self.slab, &mut r, |span, r| vector::set_scaled(r, scale, &b[span]));
        r
    }

    /// Sets `out` to `A v`, or the adjoint's product, and returns this rank's part of `<v, out>`. Collective.
    pub(super) fn multiply(&mut self, v: &mut Field, adjoint: bool, out: &mut Field) -> ExactSum {
        v.exchange_halos(self.slab);
        self.multiply_with_halos(v, adjoint, out)
    }

    /// [`Self::multiply`] for a `v` whose halos are up to date. Collective.
    pub(super) fn multiply_with_halos(&mut self, v: &Field, adjoint: bool, out: &mut Field) -> ExactSum {
        self.operator.prepare(v, adjoint);
        let (slab, operator) = (self.slab, &*self.operator);
        slab.unknown_rows().in_blocks(out.window(), |rows, mut out| {
            let mut product = operator.product(v, adjoint);
            let part = |row| {
                let span = slab.unknowns(row);
                product(row, &mut out[span.clone()]);
                vector::row_inner(slab, row, &v[span.clone()], &out[span])
            };
            rows.map(part).collect()
        })
    }

    /// Max |M^-1 b|, for a matrix that is not singular. Collective.
    pub fn largest_preconditioned(&mut self) -> f64 {
        let apply = |store: Store| self.preconditioner.apply(self.right_side, self.scale, store);
        self.slab.world.max(Store::collect(self.slab, None, &Tally::find_largest, apply).largest)
    }

    /// Sets `z` to `M^-1 b`, and returns `<b, z>`. Collective.
    pub(super) fn precondition_right_side(&mut self, z: &mut Field) -> (f64, Progress) {
        self.precondition_scaled(self.right_side, self.scale, z, 0.0)
    }

    /// Sets `z` to `M^-1 r`, and returns `<r, z>`. This rank's max |x| joins the same reduction. Collective.
    pub(super) fn precondition(&mut self, r: &mut Field, z: &mut Field, largest_x: f64) -> (f64, Progress) {
        self.project(r);
        self.precondition_scaled(r, 1.0, z, largest_x)
    }

    /// [`Self::precondition`], and whether the preconditioner has written the halos of `z` too. Collective.
    pub(super) fn precondition_with_halos(
        &mut self,
        r: &mut Field,
        z: &mut Field,
        largest_x: f64,
    ) -> ((f64, Progress), bool) {
        self.project(r);
        let tally = self.apply_preconditioner(r, 1.0, z);
        let has_halos = self.preconditioner.write_halos(z);
        (self.conclude(tally, z, largest_x), has_halos)
    }

    /// Rounding feeds a part that a singular matrix cannot remove, and that would grow to dominate. Collective.
    fn project(&self, vector: &mut Field) {
        if self.is_singular {
            vector::remove_total(self.slab, vector, 0.0);
        }
    }

    /// Sets `z` to a multiple of `M^-1 r`, where max |r| is `size`, so that the preconditioner gets values near 1 in any
    /// units. Returns the factor that undoes that, and max |z|. Collective.
    pub(super) fn precondition_any_size(&mut self, r: &Field, size: f64, z: &mut Field) -> (f64, f64) {
        let scale = if size.is_normal() { libm::scalbn(1.0, -libm::ilogb(size)) } else { 1.0 };
        (1.0 / scale, self.precondition_scaled(r, scale, z, 0.0).1.preconditioned)
    }

    /// `factor * A v` plus some fields with their factors, and its largest magnitude. Collective.
    pub(super) fn image_plus(
        &mut self,
        v: &mut Field,
        (factor, terms): (f64, &[(f64, &Field)]),
    ) -> (Field, f64) {
        let (slab, mut image) = (self.slab, Field::unset(self.slab));
        v.exchange_halos(slab);
        self.operator.prepare(v, false);
        let operator = &*self.operator;
        let size = slab.unknown_rows().in_blocks(image.window(), |rows, mut image| {
            let mut product = operator.product(v, false);
            rows.fold(0.0, |size, row| {
                let (span, out) = (slab.unknowns(row), &mut image[slab.unknowns(row)]);
                product(row, out);
                if factor != 1.0 {
                    vector::scale(out, factor);
                }
                for (factor, term) in terms.iter().filter(|(factor, _)| *factor != 0.0) {
                    vector::add_scaled(out, *factor, &term[span.clone()]);
                }
                vector::largest(size, out)
            })
        });
        self.project(&mut image);
        (image, slab.world.max(size))
    }

    /// `A v`, and its largest magnitude. Collective.
    pub(super) fn image(&mut self, v: &mut Field) -> (Field, f64) {
        self.image_plus(v, (1.0, &[]))
    }

    /// `b - A x`, and its largest magnitude. Collective.
    pub(super) fn residual(&mut self, x: &mut Field) -> (Field, f64) {
        self.image_plus(x, (-1.0, &[(self.scale, self.right_side)]))
    }

    /// With no weights, of a vector whose largest magnitude is `size`. Collective.
    pub fn euclidean_norm(&self, vector: &Field, size: f64) -> f64 {
        let slab = self.slab;
        let squares = slab.unknown_rows().in_blocks((), |rows, ()| {
            let mut scaled = vec![0.0; slab.grid.axes[0].unknowns().len()];
            let square = |row| {
                vector::set_scaled(
                    &mut scaled,
                    1.0 / size.max(f64::MIN_POSITIVE),
                    &vector[slab.unknowns(row)],
                );
                vector::dot(&scaled, &scaled)
            };
            rows.map(square).collect()
        });
        size * slab.world.sum(squares).sqrt()
    }

    pub(super) fn precondition_scaled(
        &mut self,
        r: &Field,
        scale: f64,
        z: &mut Field,
        largest_x: f64,
    ) -> (f64, Progress) {
        let tally = self.apply_preconditioner(r, scale, z);
        self.conclude(tally, z, largest_x)
    }

    /// Sets `z` to `M^-1 (scale r)`, and tallies this rank's part of their product and of max |z|. Collective.
    fn apply_preconditioner(&mut self, r: &Field, scale: f64, z: &mut Field) -> Tally {
        let slab = self.slab;
        let measure = |row: Row, values: &[f64], tally: &mut Tally| {
            tally.sum.add(scale * vector::row_inner(slab, row, &r[slab.unknowns(row)], values));
            Tally::find_largest(row, values, tally);
        };
        Store::collect(slab, Some(z.window()), &measure, |store| self.preconditioner.apply(r, scale, store))
    }

    /// Gives `z` zero mean if the matrix is singular, and joins the ranks' tallies. Collective.
    fn conclude(&self, tally: Tally, z: &mut Field, largest_x: f64) -> (f64, Progress) {
        let (slab, Tally { sum: product, mut largest, .. }) = (self.slab, tally);
        if self.is_singular {
            vector::remove_mean(slab, z);
            largest = self.update((), |span, ()| vector::largest(0.0, &z[span]));
        }
        let ([rho], [preconditioned, solution]) = slab.world.sum_and_max([product], [largest, largest_x]);
        (rho, Progress { solution, preconditioned, norm: rho.abs().sqrt(), lanczos: None, ritz: None })
    }
}
