//! TIFF images and stacks.
//!
//! The `tiff` crate reads the directories. The pixels are streamed here, a row at a time: its decoder holds
//! a whole strip, which may be the whole image, refuses palettes, and inverts images whose zero is white.

mod annotations;
mod codec;
mod description;
mod directory;
mod mask;
mod ome;
mod page;
mod rows;
mod series;
mod stack;

use std::fs::File;
use std::ops::Range;

use super::contents::Contents;
use super::raster::Raster;
use super::stored::Stored;
use super::{Array, Notes, Reading, Sink, batches};
use crate::grid::Slab;
use crate::model::FieldSource;
use directory::Directories;
pub use mask::Mask;
use rows::Rows;
use stack::Stack;

/// The pixels of a TIFF file whose directories are sound.
pub struct Image {
    contents: Contents,
    /// The root's, which saves unpacking a gzipped file again.
    file: Option<File>,
    stack: Stack,
}

/// Collective.
pub fn open(
    contents: Contents,
    source: &FieldSource,
    slab: &Slab,
    notes: &mut Notes,
) -> Reading<Raster<Image>> {
    let mut file = None;
    let (stack, annotations, found) = slab.world.on_root(|| {
        let mut directories = Directories::open(file.insert(contents.seekable()?))?;
        Stack::survey(&mut directories, source, slab.grid.dimensions())
    })?;
    notes.append(found);
    Raster::new((Image { contents, file, stack }, annotations), "tif", source, slab, notes)
}

impl Image {
    /// Of rows, in one slice.
    fn bands(&self) -> usize {
        self.stack.height.div_ceil(self.stack.band_height)
    }

    /// A piece is one band, or all of a gzipped file, which only the root unpacks.
    fn bands_in_piece(&self) -> usize {
        if self.contents.packing.is_gzipped { self.all_bands() } else { 1 }
    }

    fn all_bands(&self) -> usize {
        self.stack.slices.iter().product::<usize>() * self.bands()
    }

    /// Reads all channels side by side, to see that they are equal.
    fn read_slice(
        &self,
        (file, directories): (&File, &mut Directories),
        slice: usize,
        rows: Range<usize>,
        sink: &mut Sink,
    ) -> Reading<()> {
        let Stack { width, height, .. } = self.stack;
        let pages = self.stack.pages_of(slice, directories)?;
        let mut planes: Vec<Rows> = (pages.iter())
            .flat_map(|page| (0..page.planes()).map(|plane| Rows::new(file, page, plane, rows.start)))
            .collect();
        let (mut samples, mut values, mut transparent) = (Vec::new(), Vec::new(), Vec::new());
        for row in rows {
            values.clear();
            transparent.clear();
            for plane in &mut planes {
                plane
                    .next(&mut samples)
                    .map_err(|error| damaged(format!("{error}, in slice {}", slice + 1)))?;
                for (first, is_alpha) in plane.channels().enumerate() {
                    let channel = samples[first..].iter().copied().step_by(samples.len() / width);
                    if is_alpha {
                        transparent.extend((0..width).zip(channel).filter(|&(_, alpha)| alpha == 0.0));
                    } else if values.is_empty() {
                        values.extend(channel);
                    } else if !channel.zip(&values).all(|(one, other)| one.to_bits() == other.to_bits()) {
                        return Err(UNEQUAL_CHANNELS.into());
                    }
                }
            }
            transparent.iter().for_each(|&(column, _)| values[column] = f64::NAN);
            sink((slice * height + row) * width, &values);
        }
        Ok(())
    }
}

const UNEQUAL_CHANNELS: &str = "it has colours or channels that differ; save one grey channel \
    (in ImageJ, Image > Type > 8-bit or Image > Color > Split Channels; in tifffile, photometric='minisblack')";

impl Array for Image {
    fn stored(&self) -> Stored {
        let extents = [&self.stack.slices[..], &[self.stack.height, self.stack.width]].concat();
        Stored { extents, ..Stored::default() }
    }

    fn pieces(&self) -> usize {
        self.all_bands() / self.bands_in_piece()
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let file = match &self.file {
            Some(file) => file,
            None => &self.contents.seekable()?,
        };
        let mut directories = Directories::open(file)?;
        for run in
            batches(pieces.start * self.bands_in_piece()..pieces.end * self.bands_in_piece(), self.bands())
        {
            let slice = run.start / self.bands();
            let row =
                |band: usize| self.stack.height.min((band - slice * self.bands()) * self.stack.band_height);
            self.read_slice((file, &mut directories), slice, row(run.start)..row(run.end), sink)?;
        }
        Ok(())
    }
}

fn damaged(cause: impl std::fmt::Display) -> String {
    format!("it is a TIFF file that is cut short or damaged ({cause}); copy or save it again")
}
