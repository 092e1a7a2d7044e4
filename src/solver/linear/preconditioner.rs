//! The fast Poisson solver as a preconditioner: `S (L + shift)^-1 S + D`, with diagonal S and D.
//!
//! S is constant, or 1 / sqrt(a). D is zero unless the reaction outweighs the stiffness at some
//! nodes, which no constant shift could match; there S fades out and D inverts the diagonal.

use super::{InverseRoot, Linearised};
use crate::clock::{self, Phase};
use crate::grid::{Field, Row};
use crate::operator::vector::{self, add_product, set_product, set_scaled};
use crate::parallel::ExactSum;
use crate::poisson::Load;
use crate::simd::vectorized;
use crate::solver::Level;

pub struct Preconditioner<'r> {
    shift: f64,
    /// S, unless `stiff` has it.
    root: Option<&'r Field>,
    uniform_root: f64,
    /// S and D.
    stiff: Option<[Field; 2]>,
    /// A lower bound on the preconditioned Jacobian's eigenvalues; `None` if it may not be definite.
    pub lowest_bound: Option<f64>,
    /// That bound for the stiffness alone.
    pub stiffness_bound: f64,
}

/// A bound this far below that of the stiffness asks more of a linear solve than rounding allows.
const USELESS_BOUND: f64 = 1e-9;
/// Low bits of a double that do not matter to a rough logarithm.
const DROPPED_BITS: u32 = 30;

vectorized! {
    /// The sum of the rough logarithms of `|offset + value|`: a double's bits are about its logarithm.
    fn sum_of_logarithms(values: &[f64], offset: f64) -> u64 {
        let floor = (0.1 * offset).to_bits();
        values.iter().map(|value| (offset + value).abs().to_bits().max(floor) >> DROPPED_BITS).fold(0, u64::wrapping_add)
    }

    fn divide_by_conductivity(slopes: &mut [f64], inverse_roots: &[f64]) {
        slopes.iter_mut().zip(inverse_roots).for_each(|(slope, root)| *slope *= root * root);
    }
}

/// The reaction's slope, with the damping, over the conductivity.
struct RelativeSlope<'s> {
    linearised: &'s Linearised,
    root: Option<&'s Field>,
    damping: f64,
}

impl RelativeSlope<'_> {
    fn row(&self, level: &Level, row: Row, out: &mut [f64]) {
        let span = level.slab.unknowns(row);
        let scale = if self.root.is_some() { 1.0 } else { 1.0 / level.equation.conductivity.min };
        match &self.linearised.slope {
            Some(slope) => {
                out.fill(scale * self.damping);
                vector::add_scaled(out, scale, &slope[span.clone()]);
            }
            None => out.fill(scale * (self.damping + self.linearised.slope_range[0])),
        }
        if let Some(root) = self.root {
            divide_by_conductivity(out, &root[span]);
        }
    }

    /// The shift that matches it best, and its largest magnitude. Collective.
    ///
    /// The geometric mean is not led astray by a thin layer where the slope is huge.
    fn shift(&self, level: &Level) -> (f64, f64) {
        let (slab, lowest) = (&level.slab, level.lowest_eigenvalue());
        let mut values = vec![0.0; slab.grid.axes[0].unknowns().len()];
        let (mut logarithms, mut total, mut largest) = (ExactSum::default(), ExactSum::default(), 0.0);
        // A sample could miss a thin stiff layer, or the one side that fixes the constant.
        let is_mild = self.linearised.steepest() + self.damping
            < level.equation.conductivity.min * level.equation.stencil.diagonal();
        let rows: Vec<_> = if is_mild && slab.grid.has_value_side() {
            slab.sampled_rows().collect()
        } else {
            slab.unknown_rows().collect()
        };
        let count = slab.world.count((rows.len() * values.len()) as u64);
        for row in rows {
            self.row(level, row, &mut values);
            logarithms.add(sum_of_logarithms(&values, lowest) as f64);
            total.add(vector::row_total(slab, row, &values));
            largest = vector::largest(largest, &values);
        }
        let [logarithms, total] = slab.world.sum_each([logarithms, total]);
        let shift = f64::from_bits(((logarithms / count as f64) as u64) << DROPPED_BITS) - lowest;
        // With no value side the shift alone acts on the constant, which feels the arithmetic mean.
        let least = (total / vector::cell_count(slab)).abs().max(1e-9 * lowest).min(lowest);
        (if slab.grid.has_value_side() { shift } else { shift.max(least) }, slab.world.max(largest))
    }
}

impl<'r> Preconditioner<'r> {
    /// For the Jacobian plus `damping` on its diagonal. Collective.
    pub fn new(
        level: &mut Level,
        linearised: &Linearised,
        root: Option<&'r InverseRoot>,
        damping: f64,
    ) -> Self {
        let _span = clock::enter(Phase::Operator);
        let scaled_root = root.filter(|root| root.scales).map(|root| &root.field);
        let root = root.map(|root| &root.field);
        let relative = RelativeSlope { linearised, root, damping };
        let (lowest, is_floating) = (level.lowest_eigenvalue(), level.equation.is_floating);

        let (shift, steepest) = match linearised.slope_range.map(|slope| slope + damping) {
            // Scaling moves the null space away from the constants, so the Laplacian must lose its own.
            _ if is_floating => (if scaled_root.is_some() { lowest } else { 0.0 }, 0.0),
            [0.0, 0.0] if level.slab.grid.has_value_side() => (0.0, 0.0),
            _ => relative.shift(level),
        };

        // The Jacobian is at least min a * L + min slope, and this is about reference * (L + shift).
        let a = &level.equation.conductivity;
        let reference = if scaled_root.is_some() { a.max } else { a.typical() };
        let lowest = if level.slab.grid.has_value_side() || is_floating { lowest } else { 0.0 };
        let (stiffness_bound, least) =
            (a.min / reference, a.min * lowest + linearised.slope_range[0] + damping);
        let lowest_bound = (least > 0.02 * a.min * lowest).then(|| least / (reference * (lowest + shift)));
        let lowest_bound = lowest_bound
            .filter(|&bound| bound > USELESS_BOUND * stiffness_bound)
            .map(|bound| bound.min(stiffness_bound));
        let uniform_root = 1.0 / a.typical().sqrt();
        let mut preconditioner =
            Self { shift, root: scaled_root, uniform_root, stiff: None, lowest_bound, stiffness_bound };
        if steepest - shift > level.equation.stencil.diagonal() {
            preconditioner.stiff = Some(preconditioner.stiff_parts(level, &relative));
        }
        preconditioner
    }

    fn stiff_parts(&self, level: &mut Level, relative: &RelativeSlope) -> [Field; 2] {
        let (mut outer, mut diagonal) = (level.take(), level.take());
        let stiffness = level.equation.stencil.diagonal();
        let mut slopes = vec![0.0; level.slab.grid.axes[0].unknowns().len()];
        for row in level.slab.unknown_rows() {
            relative.row(level, row, &mut slopes);
            for (node, slope) in level.slab.unknowns(row).zip(&slopes) {
                let root = |field: Option<&Field>| field.map_or(self.uniform_root, |field| field[node]);
                let kept = stiffness / (stiffness + (slope.abs() - self.shift).max(0.0));
                outer[node] = root(self.root) * kept;
                diagonal[node] = (1.0 - kept) * root(relative.root).powi(2) / (stiffness + slope.abs());
            }
        }
        [outer, diagonal]
    }

    /// Sets `z` from `r` at the unknowns. Returns their inner product, and max |z|, both for `r`
    /// times `factor`. Collective.
    pub fn apply(&self, level: &mut Level, (r, factor): (&Field, f64), z: &mut Field) -> (f64, f64) {
        let _span = clock::enter(Phase::Operator);
        let Level { slab, poisson, equation, .. } = level;
        let outer = self.stiff.as_ref().map(|[outer, _]| outer).or(self.root);
        let scale = |span, values: &[f64], out: &mut [f64]| match outer {
            Some(outer) => set_product(out, &outer[span], values),
            None => set_scaled(out, self.uniform_root, values),
        };
        let (mut product, mut largest) = (ExactSum::default(), 0.0);
        let [mut loaded, mut stored] = [(); 2].map(|()| vec![0.0; slab.grid.axes[0].unknowns().len()]);
        let mut load = |row, out: &mut [f64]| {
            set_scaled(&mut loaded, factor, &r[slab.unknowns(row)]);
            scale(slab.unknowns(row), &loaded, out);
        };
        let mut store = |row, values: &[f64]| {
            let (span, z) = (slab.unknowns(row), &mut z[slab.unknowns(row)]);
            scale(span.clone(), values, z);
            set_scaled(&mut stored, factor, &r[span.clone()]);
            if let Some([_, diagonal]) = &self.stiff {
                add_product(z, &diagonal[span], &stored);
            }
            product.add(vector::row_inner(slab, row, &stored, z));
            largest = vector::largest(largest, z);
        };
        poisson.solve(self.shift, Load { fill: &mut load, source: r }, &mut store);
        if equation.is_floating {
            vector::remove_mean(slab, z);
            return (slab.world.sum(product), vector::max_over_unknowns(slab, z));
        }
        (slab.world.sum(product), slab.world.max(largest))
    }

    pub fn discard(self, level: &mut Level) {
        level.give_back(self.stiff.into_iter().flatten());
    }
}
