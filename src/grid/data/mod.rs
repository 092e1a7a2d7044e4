//! Gridded data from a file or an array, sampled on the grid.
//!
//! The data span the grid's domain, with any counts. Cell data are piecewise constant, and nodal data are interpolated
//! multilinearly.

mod aligned;
mod blend;
mod cells;
mod digest;
mod faces;
mod parts;
mod regrid;
#[cfg(test)]
mod tests;
mod values;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::vector::EMPTY_RANGE;
use super::{Grid, Location, Row, Side, Slab};
use blend::Blend;
pub use blend::DataAxis;
pub use digest::Digest;
use faces::Faces;
pub use faces::{Columns, Piece};
pub use values::Receipt;
use values::{Checksum, Values};

/// What a point on the border between cells of data takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnBorder {
    /// This value may be none of the data's, so only a formula that is affine in them may see it.
    Mean,
    /// The value of the cell above.
    Upper,
}

/// One rank's part of a data array: the data layers that the rows of its slab need.
#[derive(Clone, Debug)]
pub struct DataField {
    /// The counts of the whole array, along the axes of the grid.
    pub counts: Vec<usize>,
    pub location: Location,
    pub axes: Vec<DataAxis>,
    /// The least value of the whole array.
    pub min: f64,
    pub max: f64,
    /// Tells these values from any that replace them, without a look at either. The field keeps it on other grids.
    pub edition: u64,
    /// The data layers in `values`, rising.
    layers: Vec<usize>,
    /// Shared, so that every user of the field can hold a clone.
    values: Arc<Values>,
    node_columns: Arc<[Blend]>,
    cell_columns: Arc<[Blend]>,
    /// If it is the flux of an earlier solution, and serves as a velocity.
    faces: Option<Arc<Faces>>,
}

/// How many values a layer of data has. A line is one layer.
fn layer_size(axes: &[DataAxis]) -> usize {
    axes[..(axes.len() - 1).max(1)].iter().map(|axis| axis.count).product()
}

impl DataField {
    /// Whether the ranks hold all layers between them. Of data that are much finer than the grid and only sampled at
    /// points, they hold just the layers with such points.
    fn keeps_every_layer(grid: &Grid, axes: &[DataAxis]) -> bool {
        let data = &axes[axes.len() - 1];
        grid.dimensions() == 1 || data.is_integrated || data.intervals() <= 2 * grid.stack().inside().cells
    }

    /// The data layers that the rows of `slab` need, rising, of data along these `axes`.
    pub fn needed_layers(slab: &Slab, axes: &[DataAxis]) -> Vec<usize> {
        let Range { start, end } = slab.cell_layers;
        if slab.grid.dimensions() == 1 {
            return (start..end).collect();
        }
        let is_integrated = Self::keeps_every_layer(&slab.grid, axes);
        let (stack, data) = (slab.grid.stack(), DataAxis { is_integrated, ..axes[axes.len() - 1].clone() });
        // In half cells: the volumes of the nodes, which may reach into the cell below and round a periodic axis.
        let mut stretches = Vec::from_iter((start < end).then_some([2 * start, 2 * end]));
        if start < end && !stack.is_centred {
            stretches.extend(stack.neighbour(start, false).map(|below| [2 * below + 1, 2 * below + 2]));
            stretches.extend((stack.is_periodic() && end == stack.cells).then_some([0, 1]));
        }
        let mut layers: Vec<usize> =
            stretches.into_iter().flat_map(|halves| data.indices_between(stack, halves)).collect();
        layers.sort_unstable();
        layers.dedup();
        layers
    }

    /// The [`Self::needed_layers`] of each rank that owns any of the grid.
    fn layers_by_rank(slab: &Slab, axes: &[DataAxis]) -> Vec<Vec<usize>> {
        let mut other = slab.clone();
        let layers_of = |rank| {
            other.cell_layers = slab.cell_layers_of(rank);
            Self::needed_layers(&other, axes)
        };
        (0..slab.busy_ranks()).map(layers_of).collect()
    }

    /// `values` holds the [`Self::needed_layers`] one after another, and `digest` covers the whole array.
    pub fn new(slab: &Slab, axes: Vec<DataAxis>, values: Vec<f64>, digest: Digest) -> Self {
        let (layers, checksum) =
            (Self::needed_layers(slab, &axes), Checksum::Known(digest.checksum(&slab.grid.to_stated(&axes))));
        Self::assemble(slab, axes, (layers, values), [digest.min, digest.max], checksum)
    }

    /// A field of a new edition.
    fn assemble(
        slab: &Slab,
        axes: Vec<DataAxis>,
        (layers, values): (Vec<usize>, Vec<f64>),
        [min, max]: [f64; 2],
        checksum: Checksum,
    ) -> Self {
        let (counts, location) = (axes.iter().map(|axis| axis.count).collect(), axes[0].location);
        assert_eq!(values.len(), layers.len() * layer_size(&axes));
        let x = &slab.grid.axes[0];
        let columns = |point| {
            let count = if layers.is_empty() { 0 } else { x.count(point) };
            (0..count).map(|index| axes[0].blend(x, point, index)).collect()
        };
        let (node_columns, cell_columns) = (columns(Location::Nodes), columns(Location::Cells));
        static ISSUED: AtomicU64 = AtomicU64::new(0);
        let (values, edition) = (Values::new(values, checksum), ISSUED.fetch_add(1, Ordering::Relaxed));
        Self {
            counts,
            location,
            axes,
            min,
            max,
            edition,
            layers,
            values,
            node_columns,
            cell_columns,
            faces: None,
        }
    }

    /// Of the whole array's counts, values and any borders, whatever the split and wherever the values came from.
    /// Collective, unless they are still those of a file.
    pub fn checksum(&self) -> u64 {
        self.values.checksum()
    }

    /// For a [`Self::checksum`] that may never be needed. Collective.
    pub fn receipt(&self) -> Receipt {
        self.values.receipt()
    }

    /// All that this rank holds, layer by layer.
    pub fn stored(&self) -> &[f64] {
        &self.values
    }

    /// The values that the whole array takes, rising; none if they are over `most`. Collective.
    pub fn levels(&self, most: usize, world: crate::parallel::World) -> Vec<f64> {
        let insert = |mut levels: Vec<f64>, value: &f64| {
            if let Err(index) = levels.binary_search_by(|level| level.total_cmp(value)) {
                levels.insert(index, *value);
            }
            (levels.len() <= most).then_some(levels)
        };
        let own = self.stored().iter().try_fold(Vec::new(), insert);
        if world.any(own.is_none()) {
            return Vec::new();
        }
        let mut own = own.unwrap_or_default();
        own.resize(most, self.min);
        world.gather_all(&own).iter().try_fold(Vec::new(), insert).unwrap_or_default()
    }

    /// The stored values along x, in a layer that this rank holds. Without such axes `layer` and `line` are 0.
    pub fn row(&self, layer: usize, line: usize) -> &[f64] {
        let (width, lines) = (self.counts[0], if let [_, lines, _] = self.counts[..] { lines } else { 1 });
        // The layers are mostly consecutive.
        let guess =
            Some(layer.wrapping_sub(self.layers[0])).filter(|&guess| self.layers.get(guess) == Some(&layer));
        let held =
            guess.or_else(|| self.layers.binary_search(&layer).ok()).expect("the row is in the field's slab");
        &self.values[(held * lines + line) * width..][..width]
    }

    /// Bounds on the values in a box within the volumes of this rank's nodes, given in half cells along each axis.
    pub fn range_in(&self, grid: &Grid, halves: &[[usize; 2]]) -> [f64; 2] {
        let indices = |axis: usize| self.axes[axis].indices_between(&grid.axes[axis], halves[axis]);
        let (columns, mut range) = (indices(0), EMPTY_RANGE);
        let layers = if halves.len() > 1 { indices(halves.len() - 1) } else { vec![0] };
        let lines = if halves.len() > 2 { indices(1) } else { vec![0] };
        for values in layers.iter().flat_map(|&layer| lines.iter().map(move |&line| self.row(layer, line))) {
            range = columns.iter().fold(range, |[min, max], &x| [min.min(values[x]), max.max(values[x])]);
        }
        range
    }

    /// The value at a point in or beside the volume of one of this rank's nodes. Along each axis it takes the ends of that volume's
    /// part in one cell, in half cells, and the point's fraction of that cell's width.
    pub fn at(&self, grid: &Grid, point: &[([usize; 2], f64)]) -> f64 {
        let blend = |axis: usize| match point[axis] {
            (halves, fraction) if Self::keeps_every_layer(grid, &self.axes) => {
                self.axes[axis].blend_within(&grid.axes[axis], halves, fraction)
            }
            // Only the data at the borders and the centres of cells are held.
            ([first, last], fraction) => {
                let nearest = (first / 2 * 2 + (2.0 * fraction).round() as usize).clamp(first, last);
                let blend = self.axes[axis].blend_at(&grid.axes[axis], nearest);
                if self.location == Location::Cells { Blend::only(blend.high) } else { blend }
            }
        };
        let (column, count) = (blend(0), self.counts.len());
        let [line, layer] = [(count == 3, 1), (count > 1, count - 1)]
            .map(|(exists, axis)| if exists { blend(axis) } else { Blend::only(0) });
        let of = |blend: Blend, value: &dyn Fn(usize) -> f64| {
            if blend.is_single() { value(blend.low) } else { blend.of(value) }
        };
        of(layer, &|z| of(line, &|y| column.of(|x| self.row(z, y)[x])))
    }

    /// Fills `out` with the values at `columns` of `row`, one of `slab.rows(location)`.
    /// With a `side`, the points lie on it. `slab` is the one that the field was made for.
    pub fn sample(
        &self,
        slab: &Slab,
        (location, side): (Location, Option<Side>),
        (row, columns): (Row, Range<usize>),
        on_border: OnBorder,
        out: &mut [f64],
    ) {
        assert_eq!(self.cell_columns.len(), slab.grid.axes[0].cells, "the field was made for another grid");
        assert_eq!(columns.len(), out.len());
        let blend = |axis: usize, index| {
            let (along, data) = (&slab.grid.axes[axis], &self.axes[axis]);
            match side.filter(|side| side.axis == axis) {
                Some(side) => data.blend_at(along, 2 * along.cells * usize::from(side.high)),
                None => data.blend(along, location, index),
            }
        };
        let columns = match location {
            _ if side.is_some_and(|side| side.axis == 0) => &[blend(0, 0)],
            Location::Nodes => &self.node_columns[columns],
            Location::Cells => &self.cell_columns[columns],
        };
        let (layer, line) = match self.counts.len() {
            3 => (blend(2, row.layer), blend(1, row.line)),
            2 => (blend(1, row.layer), Blend::only(0)),
            _ => (Blend::only(0), Blend::only(0)),
        };
        let x = &slab.grid.axes[0];
        let has_own_cells = self.axes[0].is_aligned_with(x) && self.axes[0].intervals() == x.cells;
        match (columns, out) {
            // At the ends of a row a blend may wrap round, or be cut short.
            ([first, second, .., last], [at_first, inner @ .., at_last]) if has_own_cells => {
                self.sample_aligned([*second, line, layer], on_border, inner);
                for (column, value) in [(first, at_first), (last, at_last)] {
                    self.gather(&[*column], [line, layer], on_border, std::slice::from_mut(value));
                }
            }
            (_, out) => self.gather(columns, [line, layer], on_border, out),
        }
    }

    /// Fills `out` with the values at the points of a row, each of which has its own blend along x.
    fn gather(&self, columns: &[Blend], [line, layer]: [Blend; 2], on_border: OnBorder, out: &mut [f64]) {
        let pairs = out.iter_mut().zip(columns);
        if self.location == Location::Cells && on_border == OnBorder::Upper {
            let values = self.row(layer.high, line.high);
            return pairs.for_each(|(value, column)| *value = values[column.high]);
        }
        let [below, above] =
            [layer.low, layer.high].map(|layer| [line.low, line.high].map(|line| self.row(layer, line)));
        if layer.is_single() && line.is_single() {
            pairs.for_each(|(value, column)| *value = column.of(|x| below[0][x]));
        } else {
            let (line, layer) = (Blend { low: 0, high: 1, ..line }, Blend { low: 0, high: 1, ..layer });
            let rows = [below, above];
            pairs
                .for_each(|(value, column)| *value = layer.of(|z| line.of(|y| column.of(|x| rows[z][y][x]))));
        }
    }
}
