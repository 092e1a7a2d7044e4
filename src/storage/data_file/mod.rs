//! Reading gridded data from HDF5, `.npy`, TIFF and text files.
//!
//! Each format describes its array and streams it in pieces, which are dealt to the ranks, so that the job
//! reads every value once. What the axes mean, and which rank gets which values, is decided once for all.

mod binary;
mod collector;
mod contents;
mod extent;
mod format;
mod hdf;
mod image;
mod layout;
mod missing;
mod npy;
mod post;
#[cfg(test)]
mod tests;
mod text;

use std::ops::Range;

use crate::config::{FieldSource, Named};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab, even_share};
use crate::number::{counts, short};
use collector::Collector;
use contents::Contents;
use format::Format;
use layout::{Layout, Stored};
use missing::Filler;
use post::Post;

/// A result whose error is worded to follow the field's key and the file's name.
type Reading<T> = std::result::Result<T, String>;

/// Takes consecutive values, and the place of the first in the order of storage. NaN is a missing value.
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

/// What the user should hear about a file that is read.
#[derive(Debug, Default)]
struct Notes {
    warnings: Vec<String>,
    /// On how it was understood.
    remarks: Vec<String>,
}

impl Notes {
    /// Logs the warnings, and gives the lines that describe the field, whose values have this `range`.
    fn publish(self, source: &FieldSource, shape: &[usize], location: Location, range: &str) -> String {
        self.warnings.iter().for_each(|warning| log::warn!("{}", about(source, warning)));
        let heading = format!("field {}: {} {}{range}", source.name, counts(shape), location.name());
        self.remarks.iter().fold(heading, |lines, remark| format!("{lines}\n  {remark}"))
    }
}

/// What a field's file tells before its values are read.
pub struct Outline {
    /// Lines for the user.
    pub description: String,
    /// By the rank whose slab was given.
    pub bytes_kept: f64,
}

/// Collective. Refuses a file whose array cannot lie on the grid, and keeps none of its values.
pub fn outline(source: &FieldSource, slab: &Slab) -> Result<Outline> {
    let mut notes = Notes::default();
    let (_, layout) = open_on_grid(source, slab, &mut notes)?;
    let layers = DataField::needed_layers(slab, &layout.axes).len();
    let bytes_kept = (layers * layout.layer_size() * size_of::<f64>()) as f64;
    Ok(Outline { description: notes.publish(source, &layout.counts, layout.location, ""), bytes_kept })
}

/// Collective. Reads the part of a field that the rows of `slab` need, checks all of it, and describes it.
pub fn load(source: &FieldSource, slab: &Slab) -> Result<(DataField, String)> {
    let (field, notes) = read(source, slab)?;
    let range = format!(", from {} to {}", short(field.min), short(field.max));
    let description = notes.publish(source, &field.counts, field.location, &range);
    Ok((field, description))
}

/// Collective. Reads a `loaded` field for another grid, which must not change its meaning or warn again.
pub fn reload(source: &FieldSource, loaded: &DataField, slab: &Slab) -> Result<DataField> {
    let (shape, at) = (Some(loaded.counts.clone()), Some(loaded.location));
    Ok(read(&FieldSource { shape, at, ..source.clone() }, slab)?.0)
}

/// Collective.
fn read(source: &FieldSource, slab: &Slab) -> Result<(DataField, Notes)> {
    let refusal = |reason: String| Error::bad_input(about(source, &reason));
    let mut notes = Notes::default();
    let (world, (array, layout)) = (slab.world, open_on_grid(source, slab, &mut notes)?);
    let mut collector = world.agree(Collector::new(&layout, slab).map_err(refusal))?;
    let (mut post, mut filler) = (Post::new(&layout, slab), Filler::new(source.missing));
    let mut take = |start: usize, values: &[f64]| {
        layout.put_upright(start, filler.fill(start, values), &mut |start, values| {
            collector.digest(start, values);
            collector.keep(start, values);
            post.send(start, values, &mut |start, values| collector.keep(start, values));
        });
    };
    let share = even_share(array.pieces(), world.size(), world.rank());
    let read = if share.is_empty() { Ok(()) } else { array.read(share, &mut take) };
    post.finish(&mut |start, values| collector.keep(start, values));
    world.agree(read.map_err(refusal))?;
    let stored = array.stored();
    if stored.is_sealed {
        hdf::verify_solution(&source.file, world).map_err(refusal)?;
    }
    let filled = filler.finish(world, &stored).map_err(refusal)?;
    notes.remarks.extend(source.missing.map(|missing| {
        format!("missing values: {filled} of {}, taken as {}", stored.size(), short(missing))
    }));
    Ok((collector.finish(slab), notes))
}

/// Collective.
fn open_on_grid(source: &FieldSource, slab: &Slab, notes: &mut Notes) -> Result<(Box<dyn Array>, Layout)> {
    let opened = open(source, slab, notes).and_then(|array| {
        Layout::new(&array.stored(), source, &slab.grid, notes).map(|layout| (array, layout))
    });
    slab.world.agree(opened.map_err(|reason| Error::bad_input(about(source, &reason))))
}

/// Collective.
fn open(source: &FieldSource, slab: &Slab, notes: &mut Notes) -> Reading<Box<dyn Array>> {
    let (format, packing) = slab.world.on_root(|| {
        Contents::inspect(&source.file).and_then(|contents| Ok((Format::of(&contents)?, contents.packing)))
    })?;
    if source.dataset.is_some() && format != Format::Hdf5 {
        return Err("it is not an HDF5 file, so it has no datasets; remove `dataset`".into());
    }
    layout::check_shape(source, &slab.grid)?;
    let contents = Contents { path: source.file.clone(), packing };
    Ok(match format {
        Format::Hdf5 => Box::new(hdf::HdfArray::open(source, &slab.grid, &mut notes.warnings)?),
        Format::Npy => Box::new(npy::NpyArray::open(contents)?),
        Format::Tiff => Box::new(image::Image::open(&source.file, slab, notes)?),
        Format::Text => text::open(contents, source, slab, &mut notes.warnings)?,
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
