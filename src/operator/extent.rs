//! Integrals over all nodes, and the range and the mean of a solution.

use serde::Serialize;

use crate::grid::vector::{self, Extremes};
use crate::grid::{Axis, Field, Location, Row, Slab};
use crate::parallel::ExactSum;
use crate::threads::Merge;

#[derive(Clone, Copy, Serialize)]
pub struct Extent {
    pub min: f64,
    pub max: f64,
    /// The integral divided by the volume.
    pub mean: f64,
}

impl Extent {
    /// Of `u` outside the holes, in which it is zero. Collective.
    pub fn of(slab: &Slab, u: &Field) -> Self {
        let rule = NodalRule::new(slab, false);
        let of_rows = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let mut sums = ExtentSums::default();
            block.for_each(|row| sums.add(slab, &rule, row, u));
            sums
        });
        of_rows.conclude(slab)
    }

    /// The largest magnitude.
    pub fn size(&self) -> f64 {
        self.max.max(-self.min)
    }
}

/// An [`Extent`] over some rows.
#[derive(Default)]
pub(super) struct ExtentSums {
    /// Of u, and with holes of 1.
    integrals: [ExactSum; 2],
    range: Extremes,
    scratch: [Vec<f64>; 2],
}

impl ExtentSums {
    pub fn add(&mut self, slab: &Slab, rule: &NodalRule, row: Row, u: &[f64]) {
        let [scratch, blanked] = &mut self.scratch;
        let (mut values, (across, weights)) = (&u[slab.nodes(row)], rule.weights(slab, row, scratch));
        self.integrals[0].add(across * vector::dot(values, weights));
        if slab.has_holes() {
            self.integrals[1].add(across * vector::sum(weights));
            values.clone_into(blanked);
            slab.fill_holes_from(row.start, blanked, f64::NAN);
            values = blanked;
        }
        self.range.0 = vector::widened(self.range.0, values);
    }

    /// Once they are over all of this rank's rows. Collective.
    pub fn conclude(self, slab: &Slab) -> Extent {
        let ([integral, volume], [negated_min, max]) =
            slab.world.sum_and_max(self.integrals, [-self.range.0[0], self.range.0[1]]);
        Extent { min: -negated_min, max, mean: if slab.has_holes() { integral / volume } else { integral } }
    }
}

impl Merge for ExtentSums {
    fn merge(self, later: Self) -> Self {
        Self {
            integrals: self.integrals.merge(later.integrals),
            range: self.range.merge(later.range),
            ..self
        }
    }
}

/// A quadrature rule over all nodes: each axis's weights, as fractions of its length.
pub struct NodalRule(Vec<Vec<f64>>);

impl NodalRule {
    /// By the nodes' volumes, or if `prefers_simpson`, Simpson's on uniform axes with nodes on an even count of cells.
    pub fn new(slab: &Slab, prefers_simpson: bool) -> Self {
        let weights = |axis: &Axis| {
            let is_simpson = prefers_simpson
                && axis.cells.is_multiple_of(2)
                && axis.is_uniform()
                && !axis.is_centred
                && slab.mask.is_none();
            let inner = |node: usize| if is_simpson { [2.0, 4.0][node % 2] / 3.0 } else { 1.0 };
            let copies =
                |node: usize| if axis.has_repeat() && node.is_multiple_of(axis.cells) { 2.0 } else { 1.0 };
            (0..axis.nodes())
                .map(|node| axis.share(node) / copies(node) * inner(node) / axis.cells as f64)
                .collect()
        };
        Self(slab.grid.axes.iter().map(weights).collect())
    }

    /// A row's weights, which are zero in the holes, as a factor and a list. The list may lie in `scratch`.
    pub fn weights<'r>(&'r self, slab: &Slab, row: Row, scratch: &'r mut Vec<f64>) -> (f64, &'r [f64]) {
        let across = (1..self.0.len()).map(|axis| self.0[axis][slab.index_along(axis, row, 0)]).product();
        if !slab.has_holes() {
            return (across, &self.0[0]);
        }
        scratch.clone_from(&self.0[0]);
        slab.fill_holes_from(row.start, scratch, 0.0);
        slab.cover().iter().for_each(|cover| vector::multiply(scratch, &cover.nodes[row.start..]));
        (across, scratch)
    }
}
