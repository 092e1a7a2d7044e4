//! The largest magnitude of the gradient, over the nodes and the surfaces beside them.

use super::half_edges::{HalfEdges, Surface};
use super::sides::SideRows;
use super::{Flux, reach};
use crate::grid::vector::{Magnitude, add_product, largest};
use crate::grid::{Location, Row, Side};
use crate::simd::vectorized;

/// A node of finite elements lies on a jump if its two edges along an axis differ in conductivity by more than this factor.
const LEAST_JUMP: f64 = 1.05;

vectorized! {
    /// The largest of `so_far` and of the sums over the axes of (factor * (upper - lower))^2.
    fn largest_square<const AXES: usize>(so_far: f64, length: usize, axes: [(f64, &[f64], &[f64]); AXES]) -> f64 {
        let axes = axes.map(|(factor, lower, upper)| (factor, &lower[..length], &upper[..length]));
        let square = |k: usize| axes.iter().fold(0.0, |sum, (factor, lower, upper)| {
            let slope = factor * (upper[k] - lower[k]);
            sum + slope * slope
        });
        (0..length).fold(Magnitude::of(so_far), |most, k| most.widened(square(k))).value()
    }
}

impl Flux<'_> {
    /// For a solution whose largest magnitude is `size`. Collective.
    pub fn steepest(&self, size: f64) -> f64 {
        let (slab, grid) = (self.slab, &self.slab.grid);
        // In these units no square overflows or vanishes.
        let unit = Some(size / grid.axes[0].length()).filter(|unit| unit.is_normal()).unwrap_or(1.0);
        let is_constant = (0..grid.dimensions()).all(|axis| self.in_cells.constant(axis).is_some());
        let is_plain = grid.dimensions() > 1
            && grid.is_uniform()
            && self.ledger.problem.given_regions().next().is_none()
            && slab.mask.is_none()
            && (is_constant || self.is_smooth && !grid.is_centred());
        let square = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut edges, mut sides, mut most) = (None, SideRows::new(self), 0.0);
            let mut scratch = [(); 4].map(|()| vec![0.0; grid.axes[0].nodes()]);
            for (_, row) in block.in_strips().filter(|(_, row)| !slab.is_repeat(*row, 0)) {
                let beside =
                    |axis| Some([slab.row_beside(row, axis, false)?, slab.row_beside(row, axis, true)?]);
                most = match is_plain.then(|| beside(1).zip(beside(grid.dimensions() - 1))).flatten() {
                    Some((y, z)) => self.of_plain_row((row, [y, z]), &mut sides, (most, unit)),
                    None => self.of_any_row(
                        row,
                        (edges.get_or_insert_with(|| HalfEdges::new(self)), &mut scratch),
                        (most, unit),
                    ),
                };
            }
            most
        });
        unit * slab.world.max(square).sqrt()
    }

    /// Widens the largest square so far, in some `unit` of the slope.
    fn of_any_row(
        &self,
        row: Row,
        (edges, scratch): (&mut HalfEdges, &mut [Vec<f64>; 4]),
        (most, unit): (f64, f64),
    ) -> f64 {
        let (x, dimensions) = (&self.slab.grid.axes[0], self.slab.grid.dimensions());
        let [squares, gradient @ ..] = scratch;
        edges.load(row);
        squares.fill(0.0);
        for (axis, slopes) in gradient.iter_mut().enumerate().take(dimensions) {
            edges.at_nodes((row, axis), |edge| &edge.slope, slopes);
            if !self.is_smooth && !x.is_centred {
                let [below, above] = &edges.edges[axis];
                for (k, slope) in slopes.iter_mut().enumerate() {
                    let [a, b] = [below.conductivity[k], above.conductivity[k]];
                    if a.max(b) > LEAST_JUMP * a.min(b) {
                        *slope = below.slope[k].abs().max(above.slope[k].abs());
                    }
                }
                self.slab.fill_left_out(row.start, slopes, 0.0);
            }
            crate::grid::vector::scale(slopes, 1.0 / unit);
            add_product(squares, slopes, slopes);
        }
        let on_surface = |surface: &Surface| {
            let (square, own) = (squares[surface.column], gradient[surface.axis][surface.column].powi(2));
            let there = (edges.slope_on(row, surface) / unit).powi(2);
            match surface.is_outline {
                false => square - own + there,
                // The gradient hardly turns on the way to an outline, and its largest component tells best how it grows.
                true if gradient[..dimensions].iter().all(|slopes| slopes[surface.column].powi(2) <= own)
                    && own > 0.0 =>
                {
                    square / own * there
                }
                true => 0.0,
            }
        };
        let most = edges.surfaces.iter().map(on_surface).fold(most, f64::max);
        largest(most, &squares[..x.nodes() - usize::from(x.has_repeat())])
    }

    /// As [`Self::of_any_row`], where the gradient is the central difference but at the two ends. It takes the rows `beside` along y
    /// and along the last axis. This is what a plain Poisson problem pays for `gradient.max`.
    fn of_plain_row(
        &self,
        (row, beside): (Row, [[Row; 2]; 2]),
        sides: &mut SideRows,
        (most, unit): (f64, f64),
    ) -> f64 {
        let (axes, u) = (&self.slab.grid.axes, &self.ledger.u[..]);
        let (x, factor) = (&axes[0], |axis: usize| 0.5 / (axes[axis].spacing() * unit));
        let across = |axis: usize, column: usize| {
            let [below, above] = beside[axis - 1].map(|row| &u[row.start + column..]);
            (factor(axis), below, above)
        };
        let (along, inner) = ((factor(0), &u[row.start..], &u[row.start + 2..]), x.nodes() - 2);
        let most = match axes.len() {
            2 => largest_square(most, inner, [along, across(1, 1)]),
            _ => largest_square(most, inner, [along, across(1, 1), across(2, 1)]),
        };
        let at_end = |high: bool| {
            let (side, column) = (Side { axis: 0, high }, if x.has_repeat() { 0 } else { x.end_node(high) });
            let difference =
                |above: bool| Some(u[row.start + x.neighbour(column, above)?] - u[row.start + column]);
            let slope = match [difference(false), difference(true)] {
                [Some(below), Some(above)] => 0.5 * (above - below) / x.spacing(),
                [below, above] => {
                    let inner = above.or(below.map(|below| -below)).unwrap_or_default() / x.spacing();
                    let outer = self.across_plain_side(side, row, sides, inner);
                    if x.is_centred { outer.abs().max(inner.midpoint(outer).abs()) } else { outer }
                }
            };
            let square =
                |(factor, below, above): (f64, &[f64], &[f64])| (factor * (above[0] - below[0])).powi(2);
            (1..axes.len()).map(|axis| square(across(axis, column))).sum::<f64>() + (slope / unit).powi(2)
        };
        [false, true].map(at_end).into_iter().fold(most, f64::max)
    }

    /// The slope on a side along x, for a row of a plain problem.
    fn across_plain_side(&self, side: Side, row: Row, sides: &mut SideRows, inner_slope: f64) -> f64 {
        let x = &self.slab.grid.axes[0];
        let column = x.end_node(side.high);
        if x.is_centred {
            let rise = sides.rise(side, row.start + column);
            return (if side.high { rise } else { -rise }) / reach(x, column)[0];
        }
        sides.turn_to(side, row);
        let conductivity = || {
            self.in_cells
                .constant(0)
                .unwrap_or_else(|| self.ledger.edges.conductivity_from((0, !side.high), row, column))
        };
        sides.across(side, (row, column), inner_slope, conductivity)[0]
    }
}
