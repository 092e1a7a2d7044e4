//! TIFF images and stacks.
//!
//! The `tiff` crate reads the directories. The pixels are streamed here, a row at a time: its decoder holds
//! a whole strip, which may be the whole image, refuses palettes, and inverts images whose zero is white.

mod codec;
mod description;
mod directory;
mod georeference;
mod page;
mod rows;
mod stack;

use std::fs::File;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::layout::Stored;
use super::missing::is_marker;
use super::{Array, Notes, Reading, Sink, batches, unreadable};
use crate::grid::Slab;
use directory::Directories;
use rows::Rows;
use stack::Stack;

/// A TIFF file whose directories are sound. Each piece is a band of rows in one slice.
pub struct Image {
    path: PathBuf,
    stack: Stack,
}

impl Image {
    /// Collective.
    pub fn open(path: &Path, slab: &Slab, notes: &mut Notes) -> Reading<Self> {
        let mut stack = slab.world.on_root(|| Stack::survey(path, slab.grid.dimensions()))?;
        notes.warnings.append(&mut stack.warnings);
        notes.remarks.extend(
            stack.calibration.map(|[offset, scale]| {
                format!("calibrated as in ImageJ: value = {offset} + {scale} * pixel")
            }),
        );
        Ok(Self { path: path.into(), stack })
    }

    fn bands(&self) -> usize {
        self.stack.height.div_ceil(self.stack.band_height)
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
            self.interpret(&mut values);
            sink((slice * height + row) * width, &values);
        }
        Ok(())
    }

    fn interpret(&self, pixels: &mut [f64]) {
        if let Some(marker) = self.stack.no_data.map(f64::from_bits) {
            pixels.iter_mut().filter(|pixel| is_marker(**pixel, marker)).for_each(|pixel| *pixel = f64::NAN);
        }
        if let Some([offset, scale]) = self.stack.calibration {
            pixels.iter_mut().for_each(|pixel| *pixel = offset + scale * *pixel);
        }
    }
}

const UNEQUAL_CHANNELS: &str = "it has colours or channels that differ; save one grey channel \
    (in ImageJ, Image > Type > 8-bit or Image > Color > Split Channels; in tifffile, photometric='minisblack')";

impl Array for Image {
    fn stored(&self) -> Stored {
        let Stack { width, height, is_top_first, .. } = self.stack;
        let extents = [&self.stack.slices[..], &[height, width]].concat();
        Stored { extents, is_top_first, spans: self.stack.spans.clone(), ..Stored::default() }
    }

    fn pieces(&self) -> usize {
        self.stack.slices.iter().product::<usize>() * self.bands()
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let file = File::open(&self.path).map_err(unreadable)?;
        let mut directories = Directories::open(&self.path)?;
        for run in batches(pieces, self.bands()) {
            let slice = run.start / self.bands();
            let row =
                |piece: usize| self.stack.height.min((piece - slice * self.bands()) * self.stack.band_height);
            self.read_slice((&file, &mut directories), slice, row(run.start)..row(run.end), sink)?;
        }
        Ok(())
    }
}

fn damaged(cause: impl std::fmt::Display) -> String {
    format!("it is a TIFF file that is cut short or damaged ({cause}); copy or save it again")
}
