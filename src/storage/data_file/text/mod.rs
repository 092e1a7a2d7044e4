//! Matrices, flat lists, ESRI grids and Eclipse keywords as text.
//!
//! The root finds out the file's shape, and then streams through it for all ranks. No pass holds a whole line.

mod characters;
mod delimiter;
mod eclipse;
mod esri;
mod frame;
mod labels;
mod matrix;
mod number;
mod points;
mod rows;
mod survey;
mod words;

use serde::{Deserialize, Serialize};

use super::contents::Contents;
use super::raster::Raster;
use super::{Array, BATCH, NO_DATASETS, Notes, Reading, Sink};
use crate::grid::{Grid, Slab};
use crate::model::FieldSource;
use delimiter::Delimiter;
use eclipse::{Deck, EclipseArray, Keyword};
use esri::{EsriGrid, Header};
use matrix::Matrix;
pub use number::parse as parse_number;
use survey::Outline;

const CHANGED: &str = "it changed while it was read; run again once it is complete";

/// What the root finds a file to be.
#[derive(Serialize, Deserialize)]
enum Form {
    Esri(Delimiter, Header),
    Matrix(Outline),
    Eclipse(Keyword),
}

/// Collective.
pub fn open(
    contents: Contents,
    source: &FieldSource,
    slab: &Slab,
    notes: &mut Notes,
) -> Reading<Box<dyn Array>> {
    let (form, found) = slab.world.on_root(|| form(&contents, source, &slab.grid))?;
    notes.append(found);
    Ok(match form {
        Form::Esri(delimiter, header) => {
            let annotations = header.annotations.clone();
            let pixels = EsriGrid { contents, delimiter, header, accepts_missing: source.missing.is_some() };
            Box::new(Raster::new((pixels, annotations), "asc", source, slab, notes)?)
        }
        Form::Matrix(outline) => Box::new(Matrix { contents, outline }),
        Form::Eclipse(keyword) => Box::new(EclipseArray { contents, keyword }),
    })
}

/// A keyword over numbers may be the title of a matrix. It is Eclipse's if a slash, which no matrix has, ends them.
fn form(contents: &Contents, source: &FieldSource, grid: &Grid) -> Reading<(Form, Notes)> {
    let table = match source.dataset {
        Some(_) if contents.packing.length == 0 => return Err("it is empty; copy or save it again".into()),
        Some(_) => Err(NO_DATASETS.into()),
        None => table(contents, source, grid),
    };
    if table.is_ok() || !(source.dataset.is_some() || Deck::may_be_in(contents)) {
        return table;
    }
    let deck = Deck::scan(contents)?;
    if !(deck.has_array() || source.dataset.as_ref().is_some_and(|name| deck.has(name))) {
        return table;
    }
    deck.choose(source, grid.dimensions()).map(|(keyword, notes)| (Form::Eclipse(keyword), notes))
}

fn table(contents: &Contents, source: &FieldSource, grid: &Grid) -> Reading<(Form, Notes)> {
    let (delimiter, mut notes) = (Delimiter::of_file(contents)?, Notes::default());
    let form = match Header::find(contents, delimiter, &mut notes.warnings)? {
        Some(header) => Form::Esri(delimiter, header),
        None => Form::Matrix(survey::outline(contents, delimiter, source, grid, &mut notes.warnings)?),
    };
    Ok((form, notes))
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
