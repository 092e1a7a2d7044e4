//! Reading gridded data from HDF5, `.npy` and text files.
//!
//! Each format describes its array and streams it in pieces, which are dealt to the ranks, so that the job
//! reads every value once. What the axes mean, and which rank gets which values, is decided once for all.

mod collector;
mod format;
mod hdf;
mod layout;
mod npy;
mod post;
#[cfg(test)]
mod tests;
mod text;
mod tiles;

use std::ops::Range;

use crate::config::FieldSource;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab, even_share};
use collector::Collector;
use format::Format;
use layout::{Layout, Stored};
use post::Post;

/// A result whose error is worded to follow the field's key and the file's name.
type Reading<T> = std::result::Result<T, String>;

/// Takes consecutive values, and the place of the first in the order of storage.
type Sink<'a> = dyn FnMut(usize, &[f64]) + 'a;

/// About how many values a reader holds at a time.
const BATCH: usize = 1 << 16;

/// An array in an open file.
trait Array {
    fn stored(&self) -> Stored;

    /// In how many pieces it can be read apart. They are about equal, and cover it once.
    fn pieces(&self) -> usize;

    /// Hands `sink` the values of these pieces, of which there is at least one.
    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()>;
}

/// What a field's file tells before its values are read.
pub struct Outline {
    /// x first.
    pub counts: Vec<usize>,
    pub location: Location,
    /// By the rank whose slab was given.
    pub bytes_kept: f64,
}

/// Collective. Refuses a file whose array cannot lie on the grid, and keeps none of its values.
pub fn outline(source: &FieldSource, slab: &Slab) -> Result<Outline> {
    let mut warnings = Vec::new();
    let (_, layout) = open_on_grid(source, slab, &mut warnings)?;
    warn(source, &warnings);
    let layers = DataField::needed_layers(slab, layout.location, layout.layers()).len();
    let bytes_kept = (layers * layout.layer_size() * size_of::<f64>()) as f64;
    Ok(Outline { counts: layout.counts, location: layout.location, bytes_kept })
}

/// Collective. Reads the part of a field that the rows of `slab` need, and checks all of it.
pub fn load(source: &FieldSource, slab: &Slab) -> Result<DataField> {
    let (field, warnings) = load_quietly(source, slab)?;
    warn(source, &warnings);
    Ok(field)
}

fn warn(source: &FieldSource, warnings: &[String]) {
    warnings.iter().for_each(|warning| log::warn!("{}", about(source, warning)));
}

/// Collective. The field, and what to warn of.
fn load_quietly(source: &FieldSource, slab: &Slab) -> Result<(DataField, Vec<String>)> {
    let refusal = |reason: String| Error::bad_input(about(source, &reason));
    let mut warnings = Vec::new();
    let (world, (array, layout)) = (slab.world, open_on_grid(source, slab, &mut warnings)?);
    let mut collector = world.agree(Collector::new(&layout, slab).map_err(refusal))?;
    let mut post = Post::new(&layout, slab);
    let mut take = |start: usize, values: &[f64]| {
        collector.check(start, values);
        collector.keep(start, values);
        post.send(start, values, &mut |start, values| collector.keep(start, values));
    };
    let share = even_share(array.pieces(), world.size(), world.rank());
    let read = if share.is_empty() { Ok(()) } else { array.read(share, &mut take) };
    post.finish(&mut |start, values| collector.keep(start, values));
    world.agree(read.map_err(refusal))?;
    let stored = array.stored();
    if stored.is_sealed {
        hdf::verify_solution(&source.file, slab).map_err(refusal)?;
    }
    Ok((collector.finish(slab, &stored).map_err(refusal)?, warnings))
}

/// Collective.
fn open_on_grid(
    source: &FieldSource,
    slab: &Slab,
    warnings: &mut Vec<String>,
) -> Result<(Box<dyn Array>, Layout)> {
    let opened = open(source, slab, warnings)
        .and_then(|array| Layout::new(&array.stored(), source, &slab.grid).map(|layout| (array, layout)));
    let (array, layout) =
        slab.world.agree(opened.map_err(|reason| Error::bad_input(about(source, &reason))))?;
    warnings.extend(layout.lost_detail(&slab.grid));
    Ok((array, layout))
}

/// Collective.
fn open(source: &FieldSource, slab: &Slab, warnings: &mut Vec<String>) -> Reading<Box<dyn Array>> {
    let format = slab.world.on_root(|| Format::of(&source.file))?;
    if source.dataset.is_some() && format != Format::Hdf5 {
        return Err("it is not an HDF5 file, so it has no datasets; remove `dataset`".into());
    }
    layout::check_shape(source, &slab.grid)?;
    Ok(match format {
        Format::Hdf5 => Box::new(hdf::HdfArray::open(source, &slab.grid, warnings)?),
        Format::Npy => Box::new(npy::NpyArray::open(&source.file)?),
        Format::Text => Box::new(text::TextArray::open(source, slab, warnings)?),
    })
}

fn about(source: &FieldSource, remark: &str) -> String {
    format!("fields.{}: {}: {remark}", source.name, source.file.display())
}

fn unreadable(error: std::io::Error) -> String {
    format!("cannot read it: {error}; check the path, which is relative to the configuration file")
}

/// Splits `range` at the multiples of `size`.
fn batches(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    (range.start / size..range.end.div_ceil(size))
        .map(move |batch| (batch * size).max(range.start)..((batch + 1) * size).min(range.end))
}
