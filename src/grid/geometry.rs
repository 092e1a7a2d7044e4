//! A grid on a line, a rectangle or a box, and its sides.

use std::cmp::Ordering;

use super::{Axis, End, Ends};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

/// How the equation is discretised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// Finite elements, integrated by the cells' vertices, with one conductivity a cell.
    Lumped,
    /// Finite elements, integrated exactly, with nodal conductivities, as in the paper.
    Consistent,
    /// Everything belongs to cells, and a face conducts as its two half cells in series.
    FiniteVolume,
}

/// One side of the domain. [`Grid::side_name`] gives its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Side {
    pub axis: usize,
    pub high: bool,
}

impl Side {
    /// Its place among [`Grid::sides`].
    pub fn index(self) -> usize {
        2 * self.axis + usize::from(self.high)
    }
}

/// A line is a single row, in a single layer.
const ONE_LAYER: &Axis = &Axis {
    cells: 1,
    min: 0.0,
    max: 1.0,
    ends: Ends::Sides([End::Inflow; 2]),
    is_centred: true,
    metric: None,
    open_ends: None,
    exterior: None,
};

/// The whole grid: one to three axes, of which the last is cut into slabs.
///
/// The others keep the user's order. Code that works on the grid calls its axes x, y and z as they stand here, and so do
/// the formulas of a problem. Files and messages have the *stated* order, which is the user's.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub axes: Vec<Axis>,
    /// The place of the last axis in the stated order.
    split: usize,
}

impl Grid {
    /// From axes in the stated order, the last of which is cut.
    pub fn new(axes: Vec<Axis>) -> Self {
        Self { split: axes.len() - 1, axes }
    }

    /// The same grid, cut along another axis of the stated order.
    pub fn split_along(&self, split: usize) -> Self {
        let mut axes = self.to_stated(&self.axes);
        axes[split..].rotate_left(1);
        Self { axes, split }
    }

    /// The same grid with its axes in the stated order.
    pub fn as_stated(&self) -> Self {
        self.split_along(self.dimensions() - 1)
    }

    pub fn is_as_stated(&self) -> bool {
        self.split == self.dimensions() - 1
    }

    /// The place of the cut axis in the stated order.
    pub fn split(&self) -> usize {
        self.split
    }

    /// The user's name for the cut axis.
    pub fn split_name(&self) -> &'static str {
        AXIS_NAMES[self.split]
    }

    /// The place of an axis in the stated order. One that the grid lacks keeps its place.
    pub fn stated_axis(&self, axis: usize) -> usize {
        match (axis + 1).cmp(&self.dimensions()) {
            Ordering::Less => axis + usize::from(axis >= self.split),
            Ordering::Equal => self.split,
            Ordering::Greater => axis,
        }
    }

    /// The inverse of [`Self::stated_axis`].
    pub fn own_axis(&self, stated: usize) -> usize {
        (0..self.dimensions()).find(|&axis| self.stated_axis(axis) == stated).unwrap_or(stated)
    }

    /// A list with an entry for each axis, from this grid's order into the stated one.
    pub fn to_stated<T: Clone>(&self, list: &[T]) -> Vec<T> {
        (0..list.len()).map(|stated| list[self.own_axis(stated)].clone()).collect()
    }

    /// The inverse of [`Self::to_stated`].
    pub fn to_own<T: Clone>(&self, list: &[T]) -> Vec<T> {
        (0..list.len()).map(|axis| list[self.stated_axis(axis)].clone()).collect()
    }

    /// The user's name for an axis.
    pub fn axis_name(&self, axis: usize) -> &'static str {
        AXIS_NAMES[self.stated_axis(axis)]
    }

    /// The key of a side, such as `x_min`.
    pub fn side_name(&self, side: Side) -> String {
        format!("{}_{}", self.axis_name(side.axis), if side.high { "max" } else { "min" })
    }

    /// The cell counts as `grid.cells` has them.
    pub fn stated_cells(&self) -> Vec<usize> {
        self.to_stated(&self.cells())
    }

    /// The cell counts for a message, such as `256 x 128`.
    pub fn cells_text(&self) -> String {
        crate::number::counts(&self.stated_cells())
    }

    pub fn dimensions(&self) -> usize {
        self.axes.len()
    }

    /// The axis along which layers are stacked.
    pub fn stack(&self) -> &Axis {
        self.axes[1..].last().unwrap_or(ONE_LAYER)
    }

    /// The axes inside a layer.
    pub fn layer_axes(&self) -> &[Axis] {
        &self.axes[..(self.axes.len() - 1).max(1)]
    }

    /// The axis along which the rows of one layer lie side by side: y in 3D, none in 2D.
    pub fn line_axis(&self) -> Option<&Axis> {
        self.layer_axes().get(1)
    }

    pub fn layer_nodes(&self) -> usize {
        self.layer_axes().iter().map(Axis::nodes).product()
    }

    /// Without any exterior cells.
    pub fn cells(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.inside().cells).collect()
    }

    pub(super) fn with_axes(&self, change: impl Fn(&Axis) -> Axis) -> Self {
        Self { axes: self.axes.iter().map(change).collect(), ..*self }
    }

    /// The same domain and sides with other cell counts.
    pub fn with_cells(&self, cells: &[usize]) -> Self {
        Self {
            axes: self.axes.iter().zip(cells).map(|(axis, &cells)| axis.with_cells(cells)).collect(),
            ..*self
        }
    }

    /// With u at the centres of the cells.
    pub fn centred(&self) -> Self {
        self.with_axes(Axis::centred)
    }

    /// With u at the corners of the cells.
    pub fn at_nodes(&self) -> Self {
        self.with_axes(Axis::at_nodes)
    }

    /// The counts of nodes in the stated order.
    pub fn stated_nodes(&self) -> Vec<usize> {
        self.to_stated(&Vec::from_iter(self.axes.iter().map(Axis::nodes)))
    }

    /// The shape of an array of all nodes in a file, whose last index is the user's x.
    pub fn shape(&self) -> Vec<usize> {
        self.stated_nodes().into_iter().rev().collect()
    }

    /// The size of an array of all nodes.
    pub fn array_bytes(&self) -> f64 {
        (size_of::<f64>() * self.shape().iter().product::<usize>()) as f64
    }

    pub fn unknowns(&self) -> usize {
        self.axes.iter().map(|axis| axis.unknowns().len()).product()
    }

    pub fn volume(&self) -> f64 {
        self.axes.iter().map(Axis::extent).product()
    }

    /// That of the mean cell.
    pub fn cell_volume(&self) -> f64 {
        self.axes.iter().map(|axis| axis.extent() / axis.inside().cells as f64).product()
    }

    /// Whether u lives at the cells' centres.
    pub fn is_centred(&self) -> bool {
        self.axes[0].is_centred
    }

    /// Whether transforms can diagonalise the Laplacian inside a layer. A line needs none.
    pub fn is_separable(&self) -> bool {
        self.axes[..self.axes.len() - 1].iter().all(Axis::is_uniform)
    }

    /// Whether all cells are alike.
    pub fn is_uniform(&self) -> bool {
        self.axes.iter().all(Axis::is_uniform)
    }

    /// Every side, periodic ones included, axis by axis and the low one first.
    pub fn sides(&self) -> impl Iterator<Item = Side> + use<> {
        (0..2 * self.dimensions()).map(|index| Side { axis: index / 2, high: index % 2 == 1 })
    }

    /// Whether a side lies at radius 0, and so has no area.
    pub fn is_axis_of_revolution(&self, side: Side) -> bool {
        self.axes[side.axis].side_density(side.high) == 0.0
    }

    pub fn has_value_side(&self) -> bool {
        self.sides().any(|side| self.axes[side.axis].end(side.high) == Some(End::Value))
    }
}
