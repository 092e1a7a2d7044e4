//! Reading gridded data from HDF5, `.npy`, TIFF, raw and text files, and taking it from arrays in memory.
//!
//! Each format describes its array and streams it in pieces, which are dealt to the ranks, so that the job
//! reads every value once. What the axes mean, and which rank gets which values, is decided once for all.

mod binary;
mod collector;
mod contents;
mod extent;
mod faces;
mod format;
mod hdf;
mod image;
mod layout;
mod missing;
mod npy;
mod order;
mod orientation;
mod periodic;
mod post;
mod raster;
mod raw;
mod shaped;
mod stored;
mod supplied;
#[cfg(test)]
mod tests;
mod text;

use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab};
use crate::model::{FieldSource, Named};
use crate::number::{counts, short};
use crate::parallel::World;
use crate::threads::even_share;
use collector::Collector;
use contents::Contents;
use format::Format;
use layout::Layout;
use missing::Filler;
use post::Post;
pub use shaped::Index;
use stored::Stored;
pub use supplied::{Supplied, array_part, from_array};
pub use text::parse_number;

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

    /// Reads the pieces that fall to this rank. A single piece falls to the root.
    fn read_share(&self, world: World, sink: &mut Sink) -> Reading<()> {
        let share = even_share(self.pieces(), world.size(), world.rank());
        if share.is_empty() { Ok(()) } else { self.read(share, sink) }
    }
}

/// What the user should hear about a file that is read.
#[derive(Debug, Default, Serialize, Deserialize)]
struct Notes {
    warnings: Vec<String>,
    /// On how it was understood.
    remarks: Vec<String>,
}

impl Notes {
    fn append(&mut self, other: Self) {
        self.warnings.extend(other.warnings);
        self.remarks.extend(other.remarks);
    }

    /// Logs the warnings, and gives the lines that describe the field, whose values have this `range`.
    fn publish(self, source: &FieldSource, shape: &[usize], location: Location, range: &str) -> String {
        self.warnings.iter().for_each(|warning| warning!("{}", about(source, warning)));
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
    let own = layout.on(&slab.grid);
    let layers = DataField::needed_layers(slab, &own.axes).len();
    let bytes_kept = (layers * own.layer_size() * size_of::<f64>()) as f64;
    Ok(Outline { description: notes.publish(source, &layout.counts, layout.location, ""), bytes_kept })
}

/// Collective. Reads the part of a field that the rows of `slab` need, checks all of it, and describes it.
pub fn load(source: &FieldSource, slab: &Slab) -> Result<(DataField, String)> {
    let (field, notes) = read(source, slab)?;
    let range = format!(", from {} to {}", short(field.min), short(field.max));
    let description = notes.publish(source, &slab.grid.to_stated(&field.counts), field.location, &range);
    Ok((field, description))
}

/// Collective.
fn read(source: &FieldSource, slab: &Slab) -> Result<(DataField, Notes)> {
    let mut notes = Notes::default();
    let (array, layout) = open_on_grid(source, slab, &mut notes)?;
    let field = read_into_field((&*array, &layout), source, slab, &mut notes)?;
    Ok((faces::attach(field, source, slab, &mut notes)?, notes))
}

/// Collective.
fn read_into_field(
    (array, layout): (&dyn Array, &Layout),
    source: &FieldSource,
    slab: &Slab,
    notes: &mut Notes,
) -> Result<DataField> {
    let (world, refusal) = (slab.world, |reason: String| Error::bad_input(about(source, &reason)));
    let mut collector = world.agree(Collector::new(layout, slab).map_err(refusal))?;
    let layout = layout.on(&slab.grid);
    let (mut post, mut filler) = (Post::new(&layout, slab), Filler::new(source.missing));
    let read = array.read_share(world, &mut |start, values| {
        let values = filler.fill(start, values);
        collector.digest(start, values);
        collector.keep(start, values);
        post.send(start, values, &mut |start, values| collector.keep(start, values));
    });
    post.finish(&mut |start, values| collector.keep(start, values));
    world.agree(read.map_err(refusal))?;
    let stored = array.stored();
    if stored.is_sealed {
        hdf::verify_solution(
            path_of(source),
            source.dataset.as_deref().unwrap_or("u").trim_start_matches('/'),
            world,
        )
        .map_err(refusal)?;
    }
    let filled = filler.finish(world, &stored).map_err(refusal)?;
    notes.remarks.extend(source.missing.map(|missing| {
        format!("missing values: {filled} of {}, taken as {}", stored.size(), short(missing))
    }));
    Ok(collector.finish(slab))
}

/// Collective. The layout has the stated axes, as have all readers and their messages.
fn open_on_grid(source: &FieldSource, slab: &Slab, notes: &mut Notes) -> Result<(Box<dyn Array>, Layout)> {
    if let FieldSource { name, file: None, .. } = source {
        return Err(Error::bad_input(format!(
            "fields.{name}: expected a table with a file, as in {name} = {{ file = \"data.npy\" }}; \
             only a caller of the library can supply the values of a field without one"
        )));
    }
    let slab = &Slab::new(slab.grid.as_stated(), slab.world);
    let opened = open(source, slab, notes).and_then(|array| {
        Layout::new(&array.stored(), source, &slab.grid, notes).map(|layout| (array, layout))
    });
    let (array, mut layout) =
        slab.world.agree(opened.map_err(|reason| Error::bad_input(about(source, &reason))))?;
    periodic::settle_ends(&mut layout, Some(&*array), source, slab, notes);
    layout.place(source, &slab.grid, notes);
    Ok((array, layout))
}

/// Collective.
fn open(source: &FieldSource, slab: &Slab, notes: &mut Notes) -> Reading<Box<dyn Array>> {
    layout::check_shape(source, &slab.grid)?;
    if let Some(raw_type) = source.raw_type {
        return Ok(Box::new(raw::open(source, raw_type, slab, notes)?));
    }
    let (format, packing) = slab.world.on_root(|| {
        Contents::inspect(path_of(source)).and_then(|contents| Ok((Format::of(&contents)?, contents.packing)))
    })?;
    let contents = Contents { path: path_of(source).into(), packing };
    Ok(match format {
        Format::Hdf5 => Box::new(hdf::HdfArray::open(source, &slab.grid, notes)?),
        Format::Npy if source.dataset.is_some() => return Err(NO_DATASETS.into()),
        Format::Npy => Box::new(npy::open(contents)?),
        Format::Tiff => Box::new(image::open(contents, source, slab, notes)?),
        Format::Text => text::open(contents, source, slab, notes)?,
    })
}

const NO_DATASETS: &str = "it has no HDF5 datasets, TIFF series or Eclipse keywords; remove `dataset`";

/// Of a long list, as many entries as a message should hold.
fn listed(entries: impl IntoIterator<Item = String>) -> String {
    const MOST_LISTED: usize = 12;
    let entries = Vec::from_iter(entries);
    match entries.len() {
        0 => "none".into(),
        1..=MOST_LISTED => entries.join(", "),
        count => format!("{} and {} more", entries[..MOST_LISTED].join(", "), count - MOST_LISTED),
    }
}

fn path_of(source: &FieldSource) -> &Path {
    source.file.as_deref().expect("a field without a file is refused before anything is opened")
}

fn about(source: &FieldSource, remark: &str) -> String {
    format!("fields.{}: {}: {remark}", source.name, path_of(source).display())
}

fn unreadable(error: std::io::Error) -> String {
    format!("cannot read it: {error}; check the path, which is relative to the configuration file")
}

/// Splits `range` at the multiples of `size`.
fn batches(range: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    (range.start / size..range.end.div_ceil(size))
        .map(move |batch| (batch * size).max(range.start)..((batch + 1) * size).min(range.end))
}
