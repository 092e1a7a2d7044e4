//! A matrix as the rates of its edges and the leaks of its nodes, for multigrid and for the factors of a line.

use std::ops::Range;

use super::conduction::{Edges, Rate};
use super::equation::Equation;
use super::floating::{Conductors, Islands};
use super::jacobian::Matrix;
use crate::grid::vector::add_scaled;
use crate::grid::{End, Row, Slab};
use crate::multigrid::Network;
use crate::poisson::Chain;

/// A floating directed network leaks at this share of the rate of diffusion across the domain. Its inverse then leaves the mean
/// of u alone, which taking out a constant would not do in its place: the constants are not its null space.
const FLOATING_LEAK: f64 = 1e-3;

/// The lumped edges plus the slope's magnitude: an M-matrix, whatever the scheme and the slope's sign. It is the matrix
/// itself, times the volumes, in `lumped` with no falling reaction.
pub struct DefiniteNeighbour<'n> {
    slab: &'n Slab,
    matrix: Matrix<'n>,
    edges: &'n Edges,
    least_slope: f64,
    has_traps: bool,
    islands: Option<(&'n Conductors, Islands<'n>)>,
}

impl<'n> DefiniteNeighbour<'n> {
    /// Collective.
    pub fn new(equation: &'n Equation, matrix: Matrix<'n>) -> Self {
        let (edges, leaks) = (matrix.edges(), equation.is_floating && matrix.is_directed());
        let least_slope = if leaks { FLOATING_LEAK * edges.diffusion_rate() } else { 0.0 };
        let islands = equation
            .conductors
            .as_deref()
            .map(|own| (own, Islands::new(own, edges, matrix.has_conductivity_slope())));
        Self { slab: &equation.slab, matrix, edges, least_slope, has_traps: equation.has_traps(), islands }
    }

    /// Those of a row's unknowns whose `high` or low neighbour along `axis` is given.
    fn beside_given(&self, (axis, high): (usize, bool), row: Row) -> Range<usize> {
        let along = &self.slab.grid.axes[axis];
        if along.end(high) != Some(End::Value) || along.is_centred {
            return 0..0;
        }
        self.slab.unknowns_at(axis, if high { along.cells - 1 } else { 1 }, row)
    }

    fn rate(&self, from_upper: bool) -> Rate {
        Rate { is_tangent: self.matrix.has_conductivity_slope(), from_upper }
    }

    /// As [`Network::rates`]. An a(u) beside a fast flow may make one negative, which stays only if it `is_exact`.
    fn write_rates(&self, (row, axis): (Row, usize), is_backward: bool, is_exact: bool, out: &mut [f64]) {
        self.edges.towards((axis, true), self.rate(is_backward), row, out);
        self.islands.iter().for_each(|(_, islands)| islands.write_rates((row, axis), is_backward, out));
        out[self.beside_given((axis, true), row)].fill(0.0);
        if !is_exact && self.matrix.has_conductivity_slope() {
            out.iter_mut().for_each(|rate| *rate = rate.max(0.0));
        }
    }

    /// As [`Network::leaks`], or if it `is_exact` with the slope's own sign.
    fn write_leaks(&self, row: Row, is_exact: bool, out: &mut [f64]) {
        self.matrix.slope().row(self.slab, row, out);
        out.iter_mut().filter(|_| !is_exact).for_each(|leak| *leak = leak.abs() + self.least_slope);
        self.edges.volumes.weigh(row, None, 1.0, out);
        self.slab.fill_left_out(self.slab.unknowns(row).start, out, 0.0);
        if let Some(conductances) = self.edges.conductances() {
            let leaks = |tie: usize| {
                !self.islands.as_ref().is_some_and(|(own, _)| own.links(&conductances.mesh.ties[tie]))
            };
            conductances.add_some_leaks(
                (self.rate(false).is_tangent, leaks),
                row,
                self.slab.grid.axes[0].unknowns(),
                out,
            );
        }
        let mut rates = Vec::new();
        for side in self.slab.grid.sides() {
            let beside = self.beside_given((side.axis, side.high), row);
            if !beside.is_empty() {
                rates.resize(out.len(), 0.0);
                self.edges.towards((side.axis, side.high), self.rate(!side.high), row, &mut rates);
                add_scaled(&mut out[beside.clone()], 1.0, &rates[beside]);
            }
        }
    }

    /// On a line: its factors, or if it `is_exact` those of the matrix times the volumes. `None` on a rank without the line.
    pub fn factorise(&self, is_exact: bool) -> Option<Chain> {
        let row = self.slab.unknown_rows().next()?;
        let [mut forward, mut backward, mut leaks] =
            [(); 3].map(|()| vec![0.0; self.slab.unknowns(row).len()]);
        self.write_rates((row, 0), false, is_exact, &mut forward);
        self.write_rates((row, 0), true, is_exact, &mut backward);
        self.write_leaks(row, is_exact, &mut leaks);
        Some(Chain::new(&forward, &backward, &leaks))
    }
}

impl Network for DefiniteNeighbour<'_> {
    fn needs_double(&self) -> bool {
        self.has_traps
    }

    fn is_directed(&self) -> bool {
        self.matrix.is_directed()
    }

    fn rates(&self, row: Row, axis: usize, is_backward: bool, out: &mut [f64]) {
        self.write_rates((row, axis), is_backward, false, out);
    }

    fn leaks(&self, row: Row, out: &mut [f64]) {
        self.write_leaks(row, false, out);
    }
}
