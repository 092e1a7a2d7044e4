//! Reading gridded data from HDF5, `.npy` and text files.
//!
//! Each format describes its array and streams runs of values. What the axes mean, and which
//! values a rank keeps, is decided once for all of them.

mod collector;
mod format;
mod hdf;
mod layout;
mod npy;
#[cfg(test)]
mod tests;
mod text;

use std::ops::Range;

use crate::config::FieldSource;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Slab, even_share};
use collector::Collector;
use format::Format;
use layout::{Layout, Stored};

/// A result whose error is worded to follow the field's key and the file's name.
type Reading<T> = std::result::Result<T, String>;

/// Takes consecutive values, and the place of the first in the order of storage.
type Sink<'a> = dyn FnMut(usize, &[f64]) + 'a;

/// About how many values a reader holds at a time.
const BATCH: usize = 1 << 16;

/// An array in an open file.
trait Array {
    fn stored(&self) -> Stored;

    /// Hands `sink` each value of the given data layers once. It may get others too.
    fn read(&self, layout: &Layout, layers: &[Range<usize>], sink: &mut Sink) -> Reading<()>;
}

/// Collective. Reads the part of a field that the rows of `slab` need, and checks all of it.
pub fn load(source: &FieldSource, slab: &Slab) -> Result<DataField> {
    let (field, warnings) = load_quietly(source, slab)?;
    warnings.iter().for_each(|warning| log::warn!("{}", about(source, warning)));
    Ok(field)
}

/// Collective. The field, and what to warn of.
fn load_quietly(source: &FieldSource, slab: &Slab) -> Result<(DataField, Vec<String>)> {
    let refusal = |reason: String| Error::bad_input(about(source, &reason));
    let mut warnings = Vec::new();
    let array = slab.world.agree(open(source, slab, &mut warnings).map_err(refusal))?;
    let stored = array.stored();
    let collect = || {
        let layout = Layout::new(&stored, source, &slab.grid)?;
        let share = even_share(layout.layers(), slab.world.size(), slab.world.rank());
        let mut collector = Collector::new(&layout, slab, share)?;
        array
            .read(&layout, &collector.layers_to_read(), &mut |start, values| collector.take(start, values))?;
        Ok((layout, collector))
    };
    let (layout, collector) = slab.world.agree(collect().map_err(refusal))?;
    if stored.is_sealed {
        hdf::verify_solution(&source.file, slab).map_err(refusal)?;
    }
    warnings.extend(layout.lost_detail(&slab.grid));
    Ok((collector.finish(slab, &stored).map_err(refusal)?, warnings))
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
