//! Finding a node's neighbours, and applying the scheme's matrices a row at a time.
//!
//! Each equation is divided by its node's volume. A node on a side then has the same stencil as any
//! other, with the mirror image of the inside for the outside.

use std::ops::Range;

use super::kernels::{
    CellMean, Consistent, Kernel, Lumped, MassOfProduct, Operands, ProductOfMass, along_run,
};
use crate::grid::{Axis, End, Ends, Row, Scheme, Slab};

/// Offsets from a node along one axis: to the two neighbouring nodes, and to the two cells.
#[derive(Clone, Copy)]
struct Steps {
    nodes: [isize; 2],
    cells: [isize; 2],
}

impl Steps {
    /// `wraps` says whether the array holds the far end of a periodic axis there, and not in a halo.
    fn at(axis: &Axis, node: usize, stride: usize, wraps: bool) -> Self {
        let far = axis.cells as isize - 1;
        let (nodes, cells) = match (node == 0, node == axis.cells) {
            (true, _) if !axis.is_periodic() => ([1, 1], [0, 0]),
            (true, _) if wraps => ([far, 1], [far, 0]),
            (_, true) => ([-1, -1], [-1, -1]),
            _ => ([-1, 1], [-1, 0]),
        };
        Self {
            nodes: nodes.map(|step| step * stride as isize),
            cells: cells.map(|step| step * stride as isize),
        }
    }
}

/// A node's place in a field, and its steps along each axis.
struct Around {
    centre: usize,
    steps: [Steps; 3],
}

impl Around {
    fn shifted(&self, offset: isize) -> usize {
        self.centre.wrapping_add_signed(offset)
    }

    fn cells<const C: usize>(&self) -> [usize; C] {
        let offset =
            |cell: usize| (0..C.ilog2() as usize).map(|axis| self.steps[axis].cells[cell >> axis & 1]).sum();
        std::array::from_fn(|cell| self.shifted(offset(cell)))
    }

    /// The cells around the edge to one of the two neighbours along `axis`.
    fn cells_of_edge<const C: usize, const HALF: usize>(&self, axis: usize, high: bool) -> [usize; HALF] {
        let cells = self.cells::<C>();
        let mut on_edge = (0..C).filter(|cell| cell >> axis & 1 == usize::from(high));
        std::array::from_fn(|_| cells[on_edge.next().expect("half of the cells touch an edge")])
    }

    /// The corners of the two cells around that edge, in 2D.
    fn corners_of_edge(&self, axis: usize, high: bool) -> [usize; 8] {
        let (along, aside) = (self.steps[axis].nodes[usize::from(high)], self.steps[1 - axis].nodes);
        std::array::from_fn(|k| self.shifted([0, along][k % 2] + [0, 0, aside[0], aside[1]][k / 2]))
    }

    fn star<const U: usize>(&self) -> [usize; U] {
        std::array::from_fn(|k| self.shifted(k.checked_sub(1).map_or(0, |k| self.steps[k / 2].nodes[k % 2])))
    }

    fn square(&self) -> [usize; 9] {
        let line = |axis: usize| [self.steps[axis].nodes[0], 0, self.steps[axis].nodes[1]];
        std::array::from_fn(|k| self.shifted(line(0)[k % 3] + line(1)[k / 3]))
    }
}

/// The matrices of one scheme on one slab. Operands must be fields with halos; each method fills
/// `out` for the given columns of a row.
#[derive(Clone)]
pub struct Stencil {
    slab: Slab,
    scheme: Scheme,
    /// 1 / h^2 for each axis.
    weights: [f64; 3],
}

impl Stencil {
    pub fn new(slab: &Slab, scheme: Scheme) -> Self {
        let weights =
            std::array::from_fn(|k| slab.grid.axes.get(k).map_or(0.0, |axis| axis.spacing().powi(-2)));
        Self { slab: slab.clone(), scheme, weights }
    }

    /// The part of the stiffness that differentiates along `axis`.
    pub fn only_along(&self, axis: usize) -> Self {
        Self {
            weights: std::array::from_fn(|k| if k == axis { self.weights[k] } else { 0.0 }),
            ..self.clone()
        }
    }

    /// The part of the stiffness along `axis`, as if that axis had sides where it is periodic.
    pub fn cut_along(&self, axis: usize) -> Self {
        let mut cut = self.only_along(axis);
        cut.slab.grid.axes[axis].ends = Ends::Sides([End::Inflow; 2]);
        cut
    }

    /// Splits the columns into runs of nodes that have the same steps.
    fn for_runs(
        &self,
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
        mut apply: impl FnMut(&Around, &mut [f64]),
    ) {
        let grid = &self.slab.grid;
        let x = &grid.axes[0];
        let across = Steps::at(grid.stack(), row.layer, grid.layer_nodes(), false);
        let beside = grid.line_axis().map_or(across, |axis| Steps::at(axis, row.line, x.nodes(), true));
        for run in [0..1, 1..x.cells, x.cells..x.nodes()] {
            let (start, end) = (run.start.max(columns.start), run.end.min(columns.end));
            if start < end {
                let around = Around {
                    centre: row.start + start,
                    steps: [Steps::at(x, start, 1, true), beside, across],
                };
                apply(&around, &mut out[start - columns.start..end - columns.start]);
            }
        }
    }

    fn on_square(
        &self,
        kernel: impl Kernel<9, 9>,
        operands: Operands,
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        self.for_runs(row, columns, out, |at, out| {
            along_run(kernel, operands, (at.square(), at.square()), out)
        });
    }

    pub fn stiffness(&self, operands: Operands, row: Row, columns: Range<usize>, out: &mut [f64]) {
        let lumped = Lumped(self.weights);
        match (self.scheme, self.slab.grid.dimensions()) {
            (Scheme::Consistent, _) => self.on_square(Consistent(self.weights), operands, row, columns, out),
            (_, 2) => {
                self.for_runs(row, columns, out, |at, out| {
                    along_run(lumped, operands, (at.cells::<4>(), at.star::<5>()), out)
                });
            }
            (_, _) => {
                self.for_runs(row, columns, out, |at, out| {
                    along_run(lumped, operands, (at.cells::<8>(), at.star::<7>()), out)
                });
            }
        }
    }

    /// The consistent mass matrix applied to the operands' product, or the adjoint of that.
    pub fn mass(&self, operands: Operands, adjoint: bool, row: Row, columns: Range<usize>, out: &mut [f64]) {
        if adjoint {
            self.on_square(ProductOfMass, operands, row, columns, out);
        } else {
            self.on_square(MassOfProduct, operands, row, columns, out);
        }
    }

    /// The conductivity at the nodes, from its values where the scheme samples it.
    pub fn at_nodes(&self, sampled: &[f64], row: Row, columns: Range<usize>, out: &mut [f64]) {
        let cells = Operands::Varying(sampled, &[]);
        match (self.scheme, self.slab.grid.dimensions()) {
            (Scheme::Consistent, _) => out.copy_from_slice(&sampled[row.start..][columns]),
            (_, 2) => {
                self.for_runs(row, columns, out, |at, out| {
                    along_run(CellMean, cells, (at.cells::<4>(), []), out)
                });
            }
            (_, _) => {
                self.for_runs(row, columns, out, |at, out| {
                    along_run(CellMean, cells, (at.cells::<8>(), []), out)
                });
            }
        }
    }

    /// The conductivity of each node's edge to its `high` or low neighbour along `axis`: the mean of the
    /// cells around it. The consistent scheme has no edges, and gets those of the nearest lumped one.
    pub fn at_edges(
        &self,
        sampled: &[f64],
        (axis, high): (usize, bool),
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        let cells = Operands::Varying(sampled, &[]);
        self.for_runs(row, columns, out, |at, out| match (self.scheme, self.slab.grid.dimensions()) {
            (Scheme::Consistent, _) => along_run(CellMean, cells, (at.corners_of_edge(axis, high), []), out),
            (_, 2) => along_run(CellMean, cells, (at.cells_of_edge::<4, 2>(axis, high), []), out),
            (_, _) => along_run(CellMean, cells, (at.cells_of_edge::<8, 4>(axis, high), []), out),
        });
    }
}
