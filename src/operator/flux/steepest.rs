//! The largest magnitude of the gradient, over the nodes and the surfaces beside them.

use super::half_edges::{HalfEdges, Surface};
use super::sides::SideRows;
use super::{Flux, reach};
use crate::grid::vector::{SAFE_TO_SQUARE, add_product, largest, scale};
use crate::grid::{Location, Row, Side};
use crate::operator::differences::{Differences, RowEnd};

/// A node of finite elements lies on a jump if its two edges along an axis differ in conductivity by more than this factor.
const LEAST_JUMP: f64 = 1.05;

impl Flux<'_> {
    /// For a solution whose largest magnitude is `size`. Collective.
    pub fn steepest(&self, size: f64) -> f64 {
        let (slab, grid) = (self.slab, &self.slab.grid);
        let unit = Some(size / grid.axes[0].length())
            .filter(|unit| unit.is_normal() && !SAFE_TO_SQUARE.contains(unit));
        let is_constant = (0..grid.dimensions()).all(|axis| self.in_cells.constant(axis).is_some());
        let is_plain = Differences::suit(slab)
            && unit.is_none()
            && !self.ledger.problem.has_jump()
            && self.ledger.problem.given_regions().next().is_none()
            && (is_constant || self.is_smooth && !grid.is_centred());
        let (gathered, unit) = (self.ledger.totals.differences.as_ref(), unit.unwrap_or(1.0));
        let own = (is_plain && gathered.is_none()).then(|| Differences::of(slab, self.ledger.u));
        let differences = gathered.or(own.as_ref()).filter(|_| is_plain);
        let square = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut edges, mut sides) = (None, SideRows::new(self));
            let mut most = differences.map_or(0.0, |differences| differences.largest);
            let mut scratch = [(); 4].map(|()| vec![0.0; grid.axes[0].nodes()]);
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                most = match differences.and_then(|differences| differences.ends_of(slab, row)) {
                    Some(ends) => most.max(self.at_plain_ends(row, ends, &mut sides)),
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
            scale(slopes, 1.0 / unit);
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
        // A layer between the nodes is steeper than they are, if it conducts less.
        let in_layers = |node: &crate::grid::cuts::CutNode| {
            let (column, own) = (node.place - row.start, node.material()?.conductivity);
            let across = |(side, line): (Side, &crate::grid::cuts::Line)| {
                let least = line
                    .0
                    .iter()
                    .filter(|stretch| stretch.ends[0] < stretch.ends[1])
                    .map(|stretch| stretch.conductivity)
                    .fold(own, f64::min);
                let slope =
                    edges.edges[side.axis][usize::from(side.high)].slope[column] * (own / least) / unit;
                squares[column] - gradient[side.axis][column].powi(2) + slope * slope
            };
            let squares = self
                .slab
                .grid
                .sides()
                .zip(&node.lines)
                .filter(|(_, line)| line.crosses_outline())
                .map(across);
            squares
                .filter(|square| {
                    square.is_finite() && self.slab.role(node.place) == crate::grid::Role::Ordinary
                })
                .reduce(f64::max)
        };
        let most = self
            .slab
            .cuts
            .iter()
            .flat_map(|cuts| cuts.nodes_in(self.slab.nodes(row)))
            .filter_map(in_layers)
            .fold(most, f64::max);
        largest(most, &squares[..x.nodes() - usize::from(x.has_repeat())])
    }

    /// The largest square at the `ends` of a row in which the gradient is the central difference.
    fn at_plain_ends(&self, row: Row, ends: [RowEnd; 2], sides: &mut SideRows) -> f64 {
        let x = &self.slab.grid.axes[0];
        let mut at_end = |high: bool| {
            let RowEnd { slope: inner, across } = ends[usize::from(high)];
            if x.is_periodic() {
                return across + inner * inner;
            }
            let outer = self.across_plain_side(Side { axis: 0, high }, row, sides, inner);
            across + (if x.is_centred { outer.abs().max(inner.midpoint(outer).abs()) } else { outer }).powi(2)
        };
        at_end(false).max(at_end(true))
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
