//! The central differences of u on a uniform grid, as far as its largest gradient needs them. A pass that has the rows in cache
//! for another purpose gathers them at little cost.

use crate::grid::vector::Magnitude;
use crate::grid::{Location, Row, Slab};
use crate::simd::vectorized;
use crate::threads::Merge;

/// The gradient at the first or the last node of a row.
#[derive(Clone, Copy, Default)]
pub(super) struct RowEnd {
    /// Along x: that of the edge into the domain, or the central one if x is periodic.
    pub slope: f64,
    /// The sum of the squares along the other axes.
    pub across: f64,
}

/// Over those of this rank's rows that have a row on each side.
#[derive(Default)]
pub(super) struct Differences {
    /// The largest square of the gradient between the ends.
    pub largest: f64,
    /// For all rows, in their order. The others have `None`.
    pub ends: Vec<Option<[RowEnd; 2]>>,
}

vectorized! {
    /// The largest of `so_far` and of the sums over the axes of (factor * (upper - lower))^2.
    fn largest_square<const AXES: usize>(so_far: f64, length: usize, axes: [(f64, &[f64], &[f64]); AXES]) -> f64 {
        /// So many values that overlap the rest end a row, which is quicker than taking its last few one by one.
        const RUN: usize = 32;
        let mut most = Magnitude::of(so_far);
        let runs = if length < RUN { [(0, length), (0, 0)] } else { [(0, length - length % RUN), (length - RUN, RUN)] };
        for (first, count) in runs {
            let axes = axes.map(|(factor, lower, upper)| (factor, &lower[first..][..count], &upper[first..][..count]));
            let square = |k: usize| axes.iter().fold(0.0, |sum, (factor, lower, upper)| {
                let slope = factor * (upper[k] - lower[k]);
                sum + slope * slope
            });
            most = (0..count).fold(most, |most, k| most.widened(square(k)));
        }
        most.value()
    }
}

impl Differences {
    pub fn suit(slab: &Slab) -> bool {
        slab.grid.dimensions() > 1 && slab.grid.is_uniform() && slab.mask.is_none() && slab.cuts.is_none()
    }

    /// In a pass of their own, for a `u` with halos.
    pub fn of(slab: &Slab, u: &[f64]) -> Self {
        slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let mut differences = Self::for_rows(block.len());
            block.in_strips().for_each(|row| differences.add(slab, row, u));
            differences
        })
    }

    pub fn for_rows(count: usize) -> Self {
        Self { largest: 0.0, ends: vec![None; count] }
    }

    /// Takes in the row with this `index` in its block.
    pub fn add(&mut self, slab: &Slab, (index, row): (usize, Row), u: &[f64]) {
        let (axes, x) = (&slab.grid.axes, &slab.grid.axes[0]);
        let beside = |axis| Some([slab.row_beside(row, axis, false)?, slab.row_beside(row, axis, true)?]);
        let rows = (!slab.is_repeat(row, 0)).then(|| Some([beside(1)?, beside(axes.len() - 1)?]));
        let Some(rows) = rows.flatten() else { return };
        let across = |axis: usize, column: usize| {
            let [below, above] = rows[axis - 1].map(|row| &u[row.start + column..]);
            (0.5 / axes[axis].spacing(), below, above)
        };
        let (along, inner) = ((0.5 / x.spacing(), &u[row.start..], &u[row.start + 2..]), x.nodes() - 2);
        self.largest = match axes.len() {
            2 => largest_square(self.largest, inner, [along, across(1, 1)]),
            _ => largest_square(self.largest, inner, [along, across(1, 1), across(2, 1)]),
        };
        let at_end = |high: bool| {
            let column = if x.has_repeat() { 0 } else { x.end_node(high) };
            let difference =
                |above: bool| Some(u[row.start + x.neighbour(column, above)?] - u[row.start + column]);
            let rise = match [difference(false), difference(true)] {
                [Some(below), Some(above)] => 0.5 * (above - below),
                [below, above] => above.or(below.map(|below| -below)).unwrap_or_default(),
            };
            let square =
                |(factor, below, above): (f64, &[f64], &[f64])| (factor * (above[0] - below[0])).powi(2);
            RowEnd {
                slope: rise / x.spacing(),
                across: (1..axes.len()).map(|axis| square(across(axis, column))).sum(),
            }
        };
        self.ends[index] = Some([at_end(false), at_end(true)]);
    }

    pub fn ends_of(&self, slab: &Slab, row: Row) -> Option<[RowEnd; 2]> {
        self.ends[slab.row_number(row)]
    }
}

impl Merge for Differences {
    fn merge(self, later: Self) -> Self {
        Self { largest: self.largest.merge(later.largest), ends: self.ends.merge(later.ends) }
    }
}
