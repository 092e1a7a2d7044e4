//! The lengths of a file's lines of numbers, and the array that they make.

use crate::model::FieldSource;
use crate::storage::data_file::Reading;
use crate::storage::data_file::layout::{needs_shape, transposed_shape, wrong_total};

/// Programs wrap a list at a handful of values. Longer lines of one length are a matrix.
const LONGEST_WRAP: usize = 16;

/// The lines of numbers so far.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    pub first_line: usize,
    /// The values on the first line.
    pub width: usize,
    pub lines: usize,
    pub total: usize,
    /// The first line of another length, and that length.
    ragged: Option<(usize, usize)>,
    /// The values along the axis that varies fastest, if `shape` gives that.
    run: Option<usize>,
    /// Whether the lines are not those of one list wrapped at `width`.
    breaks_list: bool,
    /// Whether they are not those of runs, each wrapped at `width` on its own.
    breaks_runs: bool,
}

impl Rows {
    pub fn new(source: &FieldSource) -> Self {
        let run = source
            .shape
            .as_ref()
            .map(|shape| shape[if source.is_transposed() { shape.len() - 1 } else { 0 }]);
        Self { run, ..Self::default() }
    }

    pub fn push(&mut self, line: usize, length: usize) {
        if self.lines == 0 {
            (self.first_line, self.width) = (line, length);
        }
        self.breaks_list |= self.ragged.is_some() || length > self.width;
        self.breaks_runs |= self.run.is_none_or(|run| length != self.width.min(run - self.total % run));
        if length != self.width {
            self.ragged.get_or_insert((line, length));
        }
        self.lines += 1;
        self.total += length;
    }

    /// The extents of the array, slowest first: those of a matrix, or a flat list's if there is a `shape`.
    pub fn extents(
        &self,
        source: &FieldSource,
        dimensions: usize,
        warnings: &mut Vec<String>,
    ) -> Reading<Vec<usize>> {
        let Self { width, lines, total, .. } = *self;
        let is_flat = width == 1 || lines == 1;
        let (Some(shape), Some(run)) = (&source.shape, self.run) else {
            self.check_even()?;
            return if (is_flat && dimensions == 2) || dimensions == 3 {
                Err(needs_shape(total, dimensions))
            } else {
                Ok(vec![lines, width])
            };
        };
        let is_complete = total == shape.iter().product::<usize>();
        if (self.breaks_list && self.breaks_runs) || (width == run && !is_complete) {
            self.check_even()?;
        }
        if !is_complete {
            return Err(wrong_total(total, shape));
        }
        let is_plane_a_line = dimensions == 3 && width == run * shape[1];
        if self.ragged.is_none() && !is_flat && width != run {
            if dimensions > 1 && width == shape[if source.is_transposed() { 0 } else { dimensions - 1 }] {
                let is_x_first = source.is_transposed();
                return Err(transposed_shape(if is_x_first { lines } else { width }, source, is_x_first));
            }
            if !is_plane_a_line && (width > LONGEST_WRAP || shape.contains(&width)) {
                return Err(format!(
                    "its lines have {width} values, but `shape = {shape:?}` needs {run}; \
                     correct `shape`, or save a flat list with one value a line"
                ));
            }
        }
        if !is_flat && width != run && !is_plane_a_line {
            warnings
                .push(format!("its lines have {width} values, not {run}, so they are read as one flat list"));
        }
        Ok(vec![total])
    }

    fn check_even(&self) -> Reading<()> {
        let Some((line, length)) = self.ragged else { return Ok(()) };
        let Self { first_line, width, .. } = self;
        let remedy = match () {
            () if self.lines > 2 && self.total - width == (self.lines - 1) * length => {
                format!("if line {first_line} is a header, start it with #; else complete the shorter rows")
            }
            () if !self.breaks_list && self.run.is_none() => {
                "complete the row, or give a flat list its `shape`".into()
            }
            () => "give every row the same number of values".into(),
        };
        Err(format!("line {line} has {length} values, but line {first_line} has {width}; {remedy}"))
    }
}
