//! Noticing row and column numbers, such as pandas writes, which would pass for data.

use super::number::is_whole;
use crate::grid::Grid;
use crate::storage::data_file::Reading;
use crate::storage::data_file::layout::matches_grid;

/// What is known of the values along one row or column.
#[derive(Clone, Copy, Debug, Default)]
struct Sequence {
    length: usize,
    first: f64,
    step: f64,
    is_uneven: bool,
    has_fraction: bool,
}

impl Sequence {
    fn push(&mut self, value: f64, is_whole: bool) {
        match self.length {
            0 => self.first = value,
            1 => self.step = value - self.first,
            steps => {
                let distance = steps as f64 * self.step;
                self.is_uneven |= (value - self.first - distance).abs() > 1e-9 * distance.abs();
            }
        }
        self.has_fraction |= !is_whole;
        self.length += 1;
    }

    /// Whether it is written 0, 1, 2, ... or 1, 2, 3, ...
    fn counts(&self) -> bool {
        !self.has_fraction && !self.is_uneven && self.step == 1.0 && (self.first == 0.0 || self.first == 1.0)
    }
}

/// The first two rows and columns of a matrix.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    rows: [Sequence; 2],
    columns: [Sequence; 2],
    /// How many values in all are written as whole numbers.
    whole: usize,
    has_empty_corner: bool,
}

impl Labels {
    pub fn note(&mut self, row: usize, column: usize, text: &str, value: f64) {
        // An empty corner may head labels, which then start after it.
        if (row, column) == (0, 0) && value.is_nan() {
            self.has_empty_corner = true;
            return;
        }
        let is_whole = is_whole(text) && !value.is_nan();
        self.whole += usize::from(is_whole);
        for sequence in [self.rows.get_mut(row), self.columns.get_mut(column)].into_iter().flatten() {
            sequence.push(value, is_whole);
        }
    }

    /// Whether the first row, so far, numbers the columns.
    pub fn first_row_counts(&self) -> bool {
        self.rows[0].counts() && self.rows[0].first == 0.0
    }

    /// Refuses a matrix of `width` by `height` values, from `first_line` on, that seems to carry labels.
    pub fn check(&self, width: usize, height: usize, first_line: usize, grid: &Grid) -> Reading<()> {
        if width.min(height) == 1 {
            return Ok(());
        }
        let is_the_grid = |counts| matches_grid(counts, grid);
        // Data may count too, so something else must set the line apart from the rest.
        let is_label = |[line, next]: &[Sequence; 2], rest: [usize; 2]| {
            let alone_is_whole = self.whole == line.length && line.length as f64 >= 2.0 + 2.0 * line.first;
            let breaks_pattern = line.length >= 4 && next.is_uneven && !is_the_grid([width, height]);
            !self.has_empty_corner && line.counts() && (alone_is_whole || breaks_pattern || is_the_grid(rest))
        };
        let confirm = "or confirm that they are data with `shape`";
        let has_both = self.has_empty_corner && self.rows[0].counts() && self.columns[0].counts();
        if has_both || is_label(&self.rows, [width, height - 1]) {
            return Err(format!("line {first_line} seems to number the columns; {REMOVE_LABELS}, {confirm}"));
        }
        if is_label(&self.columns, [width - 1, height]) {
            return Err(format!("column 1 seems to number the rows; {REMOVE_LABELS}, {confirm}"));
        }
        Ok(())
    }
}

pub const REMOVE_LABELS: &str = "save the values without such labels (in pandas, header=False, index=False)";
