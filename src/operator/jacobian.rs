//! The stiffness plus a slope: applied without a matrix for the Krylov methods, and as edges for multigrid.

use super::edges::Edges;
use super::equation::Equation;
use super::kernels::Operands;
use super::linearised::{Linearised, Slope};
use super::reaction::{Reaction, Tangent};
use super::volumes::Volumes;
use crate::grid::vector::{add_product, add_scaled};
use crate::grid::{End, Field, Row, Slab};
use crate::krylov::Operator;
use crate::multigrid::Network;

/// Which matrix a linear solve has.
#[derive(Clone, Copy)]
pub enum Matrix<'m> {
    /// The derivative of the residual.
    Jacobian(&'m Linearised),
    /// The stiffness with any slope on its diagonal, which is symmetric in either scheme.
    WithSlope(&'m Slope),
}

impl<'m> Matrix<'m> {
    /// The lumped slope.
    pub fn slope(self) -> &'m Slope {
        match self {
            Self::Jacobian(at) => &at.slope,
            Self::WithSlope(slope) => slope,
        }
    }

    /// The iterate, and the slope in the volume if a consistent mass matrix spreads it.
    fn spread(self) -> Option<(&'m Linearised, &'m Field)> {
        let Self::Jacobian(at) = self else { return None };
        Some((at, at.spread_slope()?))
    }

    pub fn is_symmetric(self) -> bool {
        self.spread().is_none()
    }
}

pub struct Jacobian<'j, 'a> {
    slab: &'j Slab,
    edges: &'j Edges,
    reaction: &'j mut Reaction<'a>,
    matrix: Matrix<'j>,
    /// One row of all nodes.
    spread: Vec<f64>,
}

impl<'j, 'a> Jacobian<'j, 'a> {
    pub fn new(slab: &'j Slab, edges: &'j Edges, reaction: &'j mut Reaction<'a>, matrix: Matrix<'j>) -> Self {
        Self { slab, edges, reaction, matrix, spread: vec![0.0; slab.grid.axes[0].nodes()] }
    }
}

impl Operator for Jacobian<'_, '_> {
    fn prepare(&mut self, v: &Field, adjoint: bool) {
        if let Some((at, _)) = self.matrix.spread() {
            self.reaction.prepare_side_tangent(Tangent { u: &at.u, how: at.rule, vector: v, adjoint });
        }
    }

    fn apply(&mut self, v: &Field, adjoint: bool, row: Row, out: &mut [f64]) {
        self.edges.stiffness(v, row, out);
        let (span, columns) = (self.slab.unknowns(row), self.slab.grid.axes[0].unknowns());
        match (self.matrix.spread(), self.matrix.slope()) {
            (Some((at, slope)), _) => {
                let in_volume = &mut self.spread[columns.clone()];
                self.edges.stencil.mass(
                    Operands::Varying(slope, v),
                    adjoint,
                    row,
                    columns.clone(),
                    in_volume,
                );
                let tangent = Tangent { u: &at.u, how: at.rule, vector: v, adjoint };
                self.reaction.add_side_tangent(tangent, row, &mut self.spread);
                add_scaled(out, 1.0, &self.spread[columns]);
            }
            (None, Slope { field: Some(slope), .. }) => add_product(out, &slope[span.clone()], &v[span]),
            (None, Slope { range: [0.0, _], .. }) => {}
            (None, Slope { range: [uniform, _], .. }) => add_scaled(out, *uniform, &v[span]),
        }
    }
}

/// The lumped stiffness plus the slope's magnitude: a symmetric M-matrix, whatever the scheme and the
/// slope's sign. It is the Jacobian itself, times the volumes, in `lumped` with no falling reaction.
pub struct DefiniteNeighbour<'n> {
    slab: &'n Slab,
    edges: &'n Edges,
    volumes: &'n Volumes,
    slope: &'n Slope,
}

impl<'n> DefiniteNeighbour<'n> {
    pub fn new(equation: &'n Equation, slope: &'n Slope) -> Self {
        Self { slab: &equation.slab, edges: &equation.edges, volumes: &equation.volumes, slope }
    }

    /// Those of a row's unknowns whose `high` or low neighbour along `axis` is given.
    fn beside_given(&self, (axis, high): (usize, bool), row: Row) -> std::ops::Range<usize> {
        let along = &self.slab.grid.axes[axis];
        if along.end(high) != Some(End::Value) {
            return 0..0;
        }
        self.edges.unknowns_at(axis, if high { along.cells - 1 } else { 1 }, row)
    }
}

impl Network for DefiniteNeighbour<'_> {
    fn conductances(&self, row: Row, axis: usize, out: &mut [f64]) {
        self.edges.conductances(self.volumes, (axis, true), row, out);
        out[self.beside_given((axis, true), row)].fill(0.0);
    }

    fn leaks(&self, row: Row, out: &mut [f64]) {
        self.slope.row(self.slab, row, out);
        out.iter_mut().for_each(|leak| *leak = leak.abs());
        self.volumes.weigh(row, None, 1.0, out);
        let mut conductances = Vec::new();
        for side in self.slab.grid.sides() {
            let beside = self.beside_given((side.axis, side.high), row);
            if !beside.is_empty() {
                conductances.resize(out.len(), 0.0);
                self.edges.conductances(self.volumes, (side.axis, side.high), row, &mut conductances);
                add_scaled(&mut out[beside.clone()], 1.0, &conductances[beside]);
            }
        }
    }
}
