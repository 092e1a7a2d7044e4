//! Matrices, flat lists and ESRI grids as text.
//!
//! The root finds out the file's shape, and then streams through it for all ranks. No pass holds a whole line.

mod characters;
mod delimiter;
mod esri;
mod frame;
mod labels;
mod matrix;
mod number;
mod rows;
mod survey;
mod words;

use super::contents::Contents;
use super::{Array, BATCH, Reading, Sink};
use crate::config::FieldSource;
use crate::grid::Slab;
use delimiter::Delimiter;
use esri::{EsriGrid, Header};
use matrix::Matrix;

/// Collective.
pub fn open(
    contents: Contents,
    source: &FieldSource,
    slab: &Slab,
    warnings: &mut Vec<String>,
) -> Reading<Box<dyn Array>> {
    let (delimiter, header) = slab.world.on_root(|| {
        Delimiter::of_file(&contents)
            .and_then(|delimiter| Ok((delimiter, Header::find(&contents, delimiter)?)))
    })?;
    if let Some(header) = header {
        return Ok(Box::new(EsriGrid {
            contents,
            delimiter,
            header,
            accepts_missing: source.missing.is_some(),
        }));
    }
    let mut outline = slab.world.on_root(|| survey::outline(&contents, delimiter, source, &slab.grid))?;
    warnings.append(&mut outline.warnings);
    Ok(Box::new(Matrix { contents, outline }))
}

/// Hands a sink the values of a file in batches, and counts any past the `total` that it should have.
struct Batcher<'s, 'k> {
    sink: &'s mut Sink<'k>,
    total: usize,
    count: usize,
    batch: Vec<f64>,
}

impl<'s, 'k> Batcher<'s, 'k> {
    fn new(sink: &'s mut Sink<'k>, total: usize) -> Self {
        Self { sink, total, count: 0, batch: Vec::new() }
    }

    fn push(&mut self, value: f64) {
        self.count += 1;
        if self.count <= self.total {
            self.batch.push(value);
            if self.batch.len() == BATCH || self.count == self.total {
                (self.sink)(self.count - self.batch.len(), &self.batch);
                self.batch.clear();
            }
        }
    }
}
