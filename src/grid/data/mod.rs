//! Gridded data from a file, sampled on the grid.
//!
//! The data span the grid's domain, with any counts. Cell data are piecewise constant, and a point on
//! a border takes the mean of the cells that touch it. Nodal data are interpolated multilinearly.

mod digest;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{Axis, Location, Row, Slab};
pub use digest::Digest;

/// One rank's part of a data array: the data layers that the rows of its slab need.
#[derive(Clone, Debug)]
pub struct DataField {
    /// The counts of the whole array, x first.
    pub counts: Vec<usize>,
    pub location: Location,
    /// The least value of the whole array.
    pub min: f64,
    pub max: f64,
    /// Of the whole array's counts and values, whatever the split and the file's format.
    pub checksum: u64,
    /// The data layers in `values`, rising.
    layers: Vec<usize>,
    values: Vec<f64>,
    node_columns: Vec<Blend>,
    cell_columns: Vec<Blend>,
}

/// The two data indices along one axis that make up the value at a point.
#[derive(Clone, Copy, Debug)]
struct Blend {
    low: usize,
    high: usize,
    /// The share of `high`.
    weight: f64,
}

impl Blend {
    fn only(index: usize) -> Self {
        Self { low: index, high: index, weight: 0.0 }
    }

    /// For node or cell `index` of `axis`, along which lie `count` values at `data`.
    fn new(axis: &Axis, point: Location, index: usize, data: Location, count: usize) -> Self {
        // Whole numbers of half cells, so that rounding never moves a point across a border.
        let length = 2 * axis.cells as u128;
        let intervals = count - usize::from(data == Location::Nodes);
        let scaled = (2 * index as u128 + u128::from(point == Location::Cells)) * intervals as u128;
        let (interval, rest) = ((scaled / length) as usize, scaled % length);
        let mean = |low, high| Self { low, high, weight: 0.5 };
        match data {
            Location::Nodes if rest == 0 => Self::only(interval),
            Location::Nodes => {
                Self { low: interval, high: interval + 1, weight: rest as f64 / length as f64 }
            }
            Location::Cells if rest != 0 => Self::only(interval),
            Location::Cells if 0 < interval && interval < count => mean(interval - 1, interval),
            Location::Cells if axis.is_periodic() => mean(count - 1, 0),
            Location::Cells => Self::only(interval.min(count - 1)),
        }
    }

    fn is_single(self) -> bool {
        self.low == self.high
    }

    /// Equal values pass through with their bits.
    #[inline(always)]
    fn of(self, value: impl Fn(usize) -> f64) -> f64 {
        let (low, high) = (value(self.low), value(self.high));
        if low == high { low } else { (1.0 - self.weight) * low + self.weight * high }
    }
}

impl DataField {
    /// The data layers that the rows of `slab` need, rising, of `count` layers at `location`.
    pub fn needed_layers(slab: &Slab, location: Location, count: usize) -> Vec<usize> {
        let Range { start, end } = slab.cell_layers;
        let owns_top = start < end && end == slab.grid.stack().cells;
        let nodes = (start..end + usize::from(owns_top)).map(|layer| (Location::Nodes, layer));
        let cells = (start..end).map(|layer| (Location::Cells, layer));
        let mut layers: Vec<usize> = nodes
            .chain(cells)
            .map(|(point, layer)| Blend::new(slab.grid.stack(), point, layer, location, count))
            .flat_map(|blend| [blend.low, blend.high])
            .collect();
        layers.sort_unstable();
        layers.dedup();
        layers
    }

    /// `values` holds the [`Self::needed_layers`] one after another, and `digest` covers the whole array.
    pub fn new(
        slab: &Slab,
        counts: Vec<usize>,
        location: Location,
        values: Vec<f64>,
        digest: Digest,
    ) -> Self {
        let (&stacked, inner) = counts.split_last().expect("data have two or three axes");
        let layers = Self::needed_layers(slab, location, stacked);
        assert_eq!(values.len(), layers.len() * inner.iter().product::<usize>());
        let x = &slab.grid.axes[0];
        let columns = |point| {
            let count = if layers.is_empty() { 0 } else { x.count(point) };
            (0..count).map(|index| Blend::new(x, point, index, location, counts[0])).collect()
        };
        let (node_columns, cell_columns) = (columns(Location::Nodes), columns(Location::Cells));
        let (min, max, checksum) = (digest.min, digest.max, digest.checksum(&counts));
        Self { counts, location, min, max, checksum, layers, values, node_columns, cell_columns }
    }

    /// Fills `out` with the values at `columns` of `row`, one of `slab.rows(location)`.
    /// `slab` is the one that the field was made for.
    pub fn sample(&self, slab: &Slab, location: Location, row: Row, columns: Range<usize>, out: &mut [f64]) {
        assert_eq!(self.cell_columns.len(), slab.grid.axes[0].cells, "the field was made for another grid");
        assert_eq!(columns.len(), out.len());
        let columns = match location {
            Location::Nodes => &self.node_columns[columns],
            Location::Cells => &self.cell_columns[columns],
        };
        let blend = |axis, index, count| Blend::new(axis, location, index, self.location, count);
        let layer = blend(slab.grid.stack(), row.layer, self.counts[self.counts.len() - 1]);
        let (line, lines) = match slab.grid.line_axis() {
            Some(axis) => (blend(axis, row.line, self.counts[1]), self.counts[1]),
            None => (Blend::only(0), 1),
        };
        let width = self.counts[0];
        let [below, above] = [layer.low, layer.high].map(|layer| {
            let held = self.layers.binary_search(&layer).expect("the row is in the field's slab");
            [line.low, line.high].map(|line| &self.values[(held * lines + line) * width..][..width])
        });
        let pairs = out.iter_mut().zip(columns);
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
