//! Values over one side, dealt to the ranks by rows, and their transforms along those rows.

use std::ops::Range;

use super::modes::on_threads;
use crate::grid::blocks::{Block, Deal, X_FASTEST, redeal};
use crate::parallel::World;
use crate::simd::vectorized;
use crate::threads::even_share;

/// A product is formed for so many rows and columns at a time, which stay in registers.
const ROWS: usize = 4;
const COLUMNS: usize = 16;

/// A matrix in panels of [`COLUMNS`], of which the last is padded with zeros.
pub struct Matrix {
    panels: Vec<[f64; COLUMNS]>,
    columns: usize,
}

impl Matrix {
    pub fn new([rows, columns]: [usize; 2], entry: impl Fn(usize, usize) -> f64) -> Self {
        let places = (0..columns).step_by(COLUMNS).flat_map(|first| (0..rows).map(move |row| (first, row)));
        let part = |(first, row)| {
            std::array::from_fn(|k| if first + k < columns { entry(row, first + k) } else { 0.0 })
        };
        Self { panels: places.map(part).collect(), columns }
    }
}

vectorized! {
    /// Each sum is taken in the order of its terms, so no bit depends on which rows share a call.
    fn multiply(rows: [&[f64]; ROWS], panel: &[[f64; COLUMNS]]) -> [[f64; COLUMNS]; ROWS] {
        let [a, b, c, d] = rows.map(|row| &row[..panel.len()]);
        let [mut of_a, mut of_b, mut of_c, mut of_d] = [[0.0; COLUMNS]; ROWS];
        for (k, entries) in panel.iter().enumerate() {
            for (sums, factor) in [(&mut of_a, a[k]), (&mut of_b, b[k]), (&mut of_c, c[k]), (&mut of_d, d[k])] {
                (0..COLUMNS).for_each(|column| sums[column] += factor * entries[column]);
            }
        }
        [of_a, of_b, of_c, of_d]
    }
}

/// One rank's even share of the rows of an array.
pub struct Sheet {
    /// The counts of the whole array: along a row, and of the rows.
    pub counts: [usize; 2],
    pub values: Vec<f64>,
}

fn block([width, _]: [usize; 2], rows: Range<usize>) -> Block {
    Block([0..width, rows, 0..1])
}

impl Sheet {
    /// From the `values` of the rows that `rows_of` gives for each rank. Collective.
    pub fn gathered(
        world: World,
        counts: [usize; 2],
        values: &[f64],
        rows_of: impl Fn(usize) -> Range<usize>,
    ) -> Self {
        let even = |rank| block(counts, even_share(counts[1], world.size(), rank));
        let mut own = vec![0.0; even(world.rank()).size()];
        let from = Deal { block_of: |rank| block(counts, rows_of(rank)), order: X_FASTEST };
        redeal(world, (&from, values), (&Deal { block_of: even, order: X_FASTEST }, &mut own));
        Self { counts, values: own }
    }

    /// The values of this rank's block, under another way of dealing them. Collective.
    fn dealt(&self, world: World, to: Deal<impl Fn(usize) -> Block>) -> Vec<f64> {
        let even = |rank| block(self.counts, even_share(self.counts[1], world.size(), rank));
        let mut values = vec![0.0; (to.block_of)(world.rank()).size()];
        redeal(world, (&Deal { block_of: even, order: X_FASTEST }, &self.values), (&to, &mut values));
        values
    }

    /// The inverse of [`Self::gathered`]. Collective.
    pub fn scattered(&self, world: World, rows_of: impl Fn(usize) -> Range<usize>) -> Vec<f64> {
        self.dealt(world, Deal { block_of: |rank| block(self.counts, rows_of(rank)), order: X_FASTEST })
    }

    /// Collective.
    pub fn transposed(&self, world: World) -> Self {
        let [width, rows] = self.counts;
        let columns = |rank| Block([even_share(width, world.size(), rank), 0..rows, 0..1]);
        Self {
            counts: [rows, width],
            values: self.dealt(world, Deal { block_of: columns, order: [1, 0, 2] }),
        }
    }

    /// One of this rank's rows.
    pub fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.counts[0]..][..self.counts[0]]
    }

    /// With each row multiplied by a matrix.
    pub fn times(&self, matrix: &Matrix) -> Self {
        /// So many rows pass each panel while it is in the first-level cache.
        const BAND: usize = 8 * ROWS;
        let (width, columns) = (self.counts[0], matrix.columns);
        let count = self.values.len() / width;
        let bands = on_threads(0..count.div_ceil(BAND), BAND * width * columns / COLUMNS, |band| {
            let rows = band * BAND..count.min((band + 1) * BAND);
            let mut product = vec![0.0; rows.len() * columns];
            for (panel, first) in matrix.panels.chunks(width).zip((0..columns).step_by(COLUMNS)) {
                for (out, row) in product.chunks_mut(ROWS * columns).zip(rows.clone().step_by(ROWS)) {
                    let sums = multiply(std::array::from_fn(|k| self.row((row + k).min(count - 1))), panel);
                    let length = COLUMNS.min(columns - first);
                    out.chunks_mut(columns)
                        .zip(&sums)
                        .for_each(|(out, sums)| out[first..][..length].copy_from_slice(&sums[..length]));
                }
            }
            product
        });
        Self { counts: [columns, self.counts[1]], values: bands.concat() }
    }
}
