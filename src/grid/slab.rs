//! One rank's share of the grid.

use std::ops::Range;
use std::sync::Arc;

use super::cuts::Cuts;
use super::mask::Mask;
use super::{Axis, Grid, Location, Rows};
use crate::parallel::World;
use crate::threads::even_share;

/// A line of nodes, or of cells, along x.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    /// The index along the last axis, in the whole grid.
    pub layer: usize,
    /// The index along y in 3D; 0 in 2D.
    pub line: usize,
    /// Where the row begins in a [`super::Field`] of this slab.
    pub start: usize,
}

/// The layers that one rank owns.
///
/// The layers of cells are dealt out evenly. A rank owns the layer of nodes below each of its
/// layers of cells, and the last rank that has any also owns the top. Later ranks own nothing.
#[derive(Clone, Debug)]
pub struct Slab {
    pub grid: Grid,
    pub world: World,
    /// This rank's layers of cells.
    pub cell_layers: Range<usize>,
    /// `None` unless there are holes or regions of given value.
    pub mask: Option<Arc<Mask>>,
    /// `None` unless there are walls or materials.
    pub cuts: Option<Arc<Cuts>>,
}

impl Slab {
    pub fn new(grid: Grid, world: World) -> Self {
        let cell_layers = even_share(grid.stack().cells, world.size(), world.rank());
        Self { grid, world, cell_layers, mask: None, cuts: None }
    }

    /// How many ranks own layers.
    pub fn busy_ranks(&self) -> usize {
        self.world.size().min(self.grid.stack().cells)
    }

    /// For a rank that owns layers: the one that owns the next layer above or below them.
    pub fn rank_beside(&self, above: bool) -> Option<usize> {
        let (rank, ranks) = (self.world.rank(), self.busy_ranks());
        let exists = self.grid.stack().is_periodic() || if above { rank + 1 < ranks } else { rank > 0 };
        exists.then_some((rank + if above { 1 } else { ranks - 1 }) % ranks)
    }

    pub fn cell_layers_of(&self, rank: usize) -> Range<usize> {
        even_share(self.grid.stack().cells, self.world.size(), rank)
    }

    /// The layers of nodes that `rank` owns. Over all ranks they cover every node once.
    pub fn node_layers_of(&self, rank: usize) -> Range<usize> {
        let cells = self.cell_layers_of(rank);
        let stack = self.grid.stack();
        let past_top = |layer: usize| if layer == stack.cells { stack.nodes() } else { layer };
        past_top(cells.start)..past_top(cells.end)
    }

    pub fn node_layers(&self) -> Range<usize> {
        self.node_layers_of(self.world.rank())
    }

    /// The layers of `rank` that hold unknowns.
    pub fn unknown_layers_of(&self, rank: usize) -> Range<usize> {
        let (owned, unknown) = (self.node_layers_of(rank), self.grid.stack().unknowns());
        owned.start.clamp(unknown.start, unknown.end)..owned.end.clamp(unknown.start, unknown.end)
    }

    pub fn unknown_layers(&self) -> Range<usize> {
        self.unknown_layers_of(self.world.rank())
    }

    /// How many layers a field has on either side of this rank's cells.
    #[inline]
    fn halo(&self) -> usize {
        usize::from(self.grid.dimensions() > 1)
    }

    /// The values in a field: a layer for each of this rank's layers of cells, and the halos.
    pub fn field_length(&self) -> usize {
        let layers = self.cell_layers.len();
        if layers == 0 { 0 } else { (layers + 2 * self.halo()) * self.grid.layer_nodes() }
    }

    /// Where `layer` begins in a field.
    #[inline]
    pub fn layer_start(&self, layer: usize) -> usize {
        (layer + self.halo() - self.cell_layers.start) * self.grid.layer_nodes()
    }

    /// Where the layers that this rank owns lie in a field.
    pub fn owned_span(&self) -> Range<usize> {
        let layers = self.node_layers();
        if layers.is_empty() { 0..0 } else { self.layer_start(layers.start)..self.layer_start(layers.end) }
    }

    /// The place of a row of nodes among this rank's own.
    pub fn row_number(&self, row: Row) -> usize {
        (row.start - self.owned_span().start) / self.grid.axes[0].nodes()
    }

    #[inline]
    pub fn row(&self, layer: usize, line: usize) -> Row {
        Row { layer, line, start: self.layer_start(layer) + line * self.grid.axes[0].nodes() }
    }

    /// This rank's rows of nodes or of cells, in the order of storage.
    pub fn rows(&self, location: Location) -> Rows<'_> {
        let layers = match location {
            Location::Nodes => self.node_layers(),
            Location::Cells => self.cell_layers.clone(),
        };
        let lines = self.grid.line_axis().map_or(1, |axis| axis.count(location));
        Rows::new(self, layers, 0..lines)
    }

    /// The lines of a layer that hold unknowns.
    pub fn unknown_lines(&self) -> Range<usize> {
        self.grid.line_axis().map_or(0..1, |axis| axis.unknowns())
    }

    /// This rank's rows that hold unknowns.
    pub fn unknown_rows(&self) -> Rows<'_> {
        Rows::new(self, self.unknown_layers(), self.unknown_lines())
    }

    /// Whether a row is one of a sample that is spread evenly over the whole grid: a few hundred of the layers, and a dozen
    /// or two lines of each, which differ from layer to layer.
    pub fn is_sampled(&self, row: Row) -> bool {
        // An odd stride does not fall in step with patterns of two, four or eight layers.
        let across = (self.grid.stack().cells / 256) | 1;
        let within = self.grid.line_axis().map_or(0, |axis| axis.cells / 16) | 1;
        row.layer % across == across / 2 && (row.line + row.layer / across).is_multiple_of(within)
    }

    /// Where all nodes of `row` lie in a field.
    #[inline]
    pub fn nodes(&self, row: Row) -> Range<usize> {
        row.start..row.start + self.grid.axes[0].nodes()
    }

    /// Where the unknowns of `row` lie in a field.
    #[inline]
    pub fn unknowns(&self, row: Row) -> Range<usize> {
        let columns = self.grid.axes[0].unknowns();
        row.start + columns.start..row.start + columns.end
    }

    /// The nodes of a row that lie on value sides, in two runs that may be empty.
    pub fn given_in(&self, row: Row) -> [Range<usize>; 2] {
        let x = &self.grid.axes[0];
        let is_given = |axis: &Axis, node: usize| !axis.is_periodic() && !axis.unknowns().contains(&node);
        let is_whole = is_given(self.grid.stack(), row.layer)
            || self.grid.line_axis().is_some_and(|axis| is_given(axis, row.line));
        let low = if is_whole { x.nodes() } else { usize::from(is_given(x, 0)) };
        let high = x.nodes() - usize::from(is_given(x, x.end_node(true)));
        [0..low, high.max(low)..x.nodes()]
    }

    /// Where those lie in a field.
    pub fn given_spans(&self, row: Row) -> [Range<usize>; 2] {
        self.given_in(row).map(|columns| row.start + columns.start..row.start + columns.end)
    }

    /// A node's index along an axis.
    pub fn index_along(&self, axis: usize, row: Row, column: usize) -> usize {
        match axis {
            0 => column,
            _ if axis + 1 == self.grid.dimensions() => row.layer,
            _ => row.line,
        }
    }

    /// The row above or below one of this rank's along an axis other than x. It may lie in a halo.
    pub fn row_beside(&self, row: Row, axis: usize, above: bool) -> Option<Row> {
        let index = self.grid.axes[axis].neighbour(self.index_along(axis, row, 0), above)?;
        if axis + 1 < self.grid.dimensions() {
            return Some(self.row(row.layer, index));
        }
        let step = self.grid.layer_nodes();
        Some(Row { layer: index, start: if above { row.start + step } else { row.start - step }, ..row })
    }

    /// The place in a field of a node's neighbour above or below along any axis.
    pub fn place_beside(&self, row: Row, column: usize, axis: usize, above: bool) -> Option<usize> {
        match axis {
            0 => Some(row.start + self.grid.axes[0].neighbour(column, above)?),
            _ => Some(self.row_beside(row, axis, above)?.start + column),
        }
    }

    /// The place of the node or the cell with these indices along x, y and z, if it is this rank's.
    pub fn place_of(&self, [column, y, z]: [usize; 3]) -> Option<usize> {
        let (line, layer) = if self.grid.dimensions() == 3 { (y, z) } else { (0, y) };
        self.node_layers().contains(&layer).then(|| self.row(layer, line).start + column)
    }

    /// Whether a node is only the periodic image of another.
    pub fn is_repeat(&self, row: Row, column: usize) -> bool {
        let mut axes = self.grid.axes.iter().enumerate();
        axes.any(|(axis, along)| along.has_repeat() && self.index_along(axis, row, column) == along.cells)
    }

    /// Those of a row's unknowns, counted from the first, whose index along `axis` is `node`.
    pub fn unknowns_at(&self, axis: usize, node: usize, row: Row) -> Range<usize> {
        let columns = self.grid.axes[0].unknowns();
        match axis {
            0 if columns.contains(&node) => node - columns.start..node - columns.start + 1,
            1.. if self.index_along(axis, row, 0) == node => 0..columns.len(),
            _ => 0..0,
        }
    }

    /// The row and the column of one of this rank's places in a field.
    pub fn node_at(&self, place: usize) -> (Row, usize) {
        let (width, size) = (self.grid.axes[0].nodes(), self.grid.layer_nodes());
        (self.row(place / size + self.cell_layers.start - self.halo(), place % size / width), place % width)
    }

    /// The y and z of a row; z is 0 in 2D.
    pub fn position(&self, location: Location, row: Row) -> [f64; 2] {
        let across = self.grid.stack().coordinate(location, row.layer);
        match self.grid.line_axis() {
            Some(axis) => [axis.coordinate(location, row.line), across],
            None => [across, 0.0],
        }
    }
}
