//! Gridded data from a file, sampled on the grid.
//!
//! The data span the grid's domain evenly, with any counts; but with the count of a stretched axis they follow its
//! cells. Cell data are piecewise constant, and a point on
//! a border takes the mean of the cells that touch it. Nodal data are interpolated multilinearly.

mod digest;
#[cfg(test)]
mod tests;

use std::ops::Range;

use super::{Axis, Location, Row, Side, Slab};
pub use digest::Digest;

/// A point of a stretched axis is placed to one part in this many of a data cell, far above its rounding.
const FINEST_STEPS: f64 = (1u64 << 36) as f64;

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
        Self::at(axis, 2 * index + usize::from(point == Location::Cells || axis.is_centred), data, count)
    }

    /// The same for the point that lies so many half cells along the axis.
    fn at(axis: &Axis, halves: usize, data: Location, count: usize) -> Self {
        let intervals = count - usize::from(data == Location::Nodes);
        // Whole numbers, so that rounding never moves a point across a border.
        let (scaled, length) = match axis.stated_cells() {
            Some(stated) if stated != intervals => {
                let coordinate = axis.border(halves / 2).midpoint(axis.border(halves.div_ceil(2)));
                let steps = (coordinate - axis.min) / axis.length() * intervals as f64;
                ((steps * FINEST_STEPS).round() as u128, FINEST_STEPS as u128)
            }
            _ => (halves as u128 * intervals as u128, 2 * axis.cells as u128),
        };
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
        if slab.grid.dimensions() == 1 {
            return (start..end).collect();
        }
        let owns_top = start < end && end == slab.grid.stack().cells;
        let mut layers: Vec<usize> = (2 * start..2 * end + usize::from(owns_top))
            .map(|halves| Blend::at(slab.grid.stack(), halves, location, count))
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
        let (&stacked, inner) = counts[1..].split_last().unwrap_or((&1, &[]));
        let layers = Self::needed_layers(slab, location, stacked);
        assert_eq!(values.len(), layers.len() * counts[0] * inner.iter().product::<usize>());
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
    /// With a `side`, the points lie on it. `slab` is the one that the field was made for.
    pub fn sample(
        &self,
        slab: &Slab,
        (location, side): (Location, Option<Side>),
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        assert_eq!(self.cell_columns.len(), slab.grid.axes[0].cells, "the field was made for another grid");
        assert_eq!(columns.len(), out.len());
        let blend = |axis: usize, index| {
            let (along, count) = (&slab.grid.axes[axis], self.counts[axis]);
            match side.filter(|side| side.axis == axis) {
                Some(side) => {
                    Blend::at(along, 2 * along.cells * usize::from(side.high), self.location, count)
                }
                None => Blend::new(along, location, index, self.location, count),
            }
        };
        let columns = match location {
            _ if side.is_some_and(|side| side.axis == 0) => &[blend(0, 0)],
            Location::Nodes => &self.node_columns[columns],
            Location::Cells => &self.cell_columns[columns],
        };
        let (layer, line, lines) = match self.counts[..] {
            [_, lines, _] => (blend(2, row.layer), blend(1, row.line), lines),
            [_, _] => (blend(1, row.layer), Blend::only(0), 1),
            _ => (Blend::only(0), Blend::only(0), 1),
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
