//! Which pages of a TIFF file make up which slices of its array.

use serde::{Deserialize, Serialize};

use super::codec::Compression;
use super::description::{Description, PageAxis, pages};
use super::directory::{Directories, Tags};
use super::page::Page;
use super::series::{self, Entry};
use super::{annotations, damaged};
use crate::model::FieldSource;
use crate::storage::data_file::raster::Annotations;
use crate::storage::data_file::{BATCH, Notes, Reading};

/// What the root finds in the directories, for all ranks.
#[derive(Serialize, Deserialize)]
pub struct Stack {
    pub width: usize,
    pub height: usize,
    /// The extents of the array but for those two, slowest first.
    pub slices: Vec<usize>,
    /// How many rows are worth reading apart from the rest.
    pub band_height: usize,
    /// If there is only one, any further pages follow its pixels.
    entries: Vec<Entry>,
    channels: usize,
    /// How many pages lie from one channel of a slice to the next.
    channel_step: usize,
}

impl Stack {
    /// For a grid of so many `dimensions`.
    pub fn survey(
        file: &mut Directories,
        source: &FieldSource,
        dimensions: usize,
    ) -> Reading<(Self, Annotations, Notes)> {
        let mut notes = Notes::default();
        let (description, entries) = series::choose(file, source, &mut notes)?;
        if let Some(letters) = description.unusual_axes.as_ref().filter(|_| source.transpose.is_none()) {
            return Err(format!(
                "it labels its axes {letters}, but an image has X last; save it with the axes ZYX or YX, \
                 or state `transpose`"
            ));
        }
        let page = file.with(entries[0].directory, Page::read)?;
        let Page { width, height, .. } = page;
        check_sizes(file, &entries, [width, height])?;
        let (mut axes, annotations) = file.with(entries[0].directory, |tags| {
            let axes = page_axes(&description, (&page, tags), entries.len(), source, &mut notes)?;
            Ok((axes, annotations::read(tags, &page, &mut notes)?))
        })?;
        if dimensions == 3 && axes.is_empty() && page.is_alpha.len() > 1 {
            return Err(format!(
                "it is one page with {} colours, but the grid needs a stack of grey pages; tifffile takes an axis of 3 or 4 \
                 for colours unless it is given photometric='minisblack'",
                page.is_alpha.len()
            ));
        }
        if let ([only @ PageAxis { is_channel: true, .. }], 3) = (&mut axes[..], dimensions) {
            // As tifffile labels a stack for ImageJ, unless it is told the axes.
            only.is_channel = false;
            notes.warnings.push(format!(
                "its {} pages are labelled as channels, and are read as slices; \
                 label them as slices if they are (in tifffile, metadata={{'axes': 'ZYX'}})",
                only.count
            ));
        }
        notes.warnings.extend(page.ignores_predictor.then(|| {
            "it names a predictor for PackBits, on which programs disagree, and is read without it as libtiff and \
             GDAL do; save it with deflate or LZW to be sure"
                .into()
        }));
        notes.remarks.extend(entries[0].mask.map(|_| "its internal mask marks missing values".into()));
        let channel_axis = axes.iter().position(|axis| axis.is_channel);
        let channel_step = channel_axis.map_or(1, |index| pages(&axes[index + 1..]));
        let channels = channel_axis.map_or(1, |index| axes.remove(index).count);
        let unit = if page.compression == Compression::None { 1 } else { page.chunk_height };
        let stack = Self {
            width,
            height,
            slices: axes.iter().map(|axis| axis.count).collect(),
            band_height: BATCH.div_ceil(width).next_multiple_of(unit),
            entries,
            channels,
            channel_step,
        };
        Ok((stack, annotations, notes))
    }

    /// One for each channel, and any mask as a page of opacities.
    pub fn pages_of(&self, slice: usize, file: &mut Directories) -> Reading<Vec<Page>> {
        let step = self.channel_step;
        let first = slice / step * step * self.channels + slice % step;
        let mask = self.entries.get(first).and_then(|entry| entry.mask).map(|mask| {
            file.with(mask, Page::read).map(|page| Page { is_alpha: vec![true; page.is_alpha.len()], ..page })
        });
        (0..self.channels).map(|channel| self.page(first + channel * step, file)).chain(mask).collect()
    }

    fn page(&self, number: usize, file: &mut Directories) -> Reading<Page> {
        if let Some(entry) = self.entries.get(number) {
            return file.with(entry.directory, Page::read);
        }
        let mut page = file.with(self.entries[0].directory, Page::read)?;
        let shift = number as u64 * contiguous_bytes(&page).unwrap_or(0);
        page.chunks.iter_mut().for_each(|chunk| *chunk = chunk.start + shift..chunk.end + shift);
        Ok(page)
    }
}

/// Refuses a page or a mask that has not the `first` page's width and height.
fn check_sizes(file: &mut Directories, entries: &[Entry], first: [usize; 2]) -> Reading<()> {
    for (entry, number) in entries.iter().zip(1..) {
        for directory in [entry.directory].into_iter().chain(entry.mask) {
            let Page { width, height, .. } = file.with(directory, Page::read)?;
            if [width, height] != first {
                return Err(format!(
                    "page {number} has {width} x {height} pixels, but page 1 has {} x {}; save pages of one size",
                    first[0], first[1]
                ));
            }
        }
    }
    Ok(())
}

/// The axes of more than one page, in a series with so many `directories`.
fn page_axes(
    description: &Description,
    (first, tags): (&Page, &Tags),
    directories: usize,
    source: &FieldSource,
    notes: &mut Notes,
) -> Reading<Vec<PageAxis>> {
    let axes: Vec<PageAxis> = description.axes.iter().copied().filter(|axis| axis.count > 1).collect();
    let described = pages(&axes);
    // The pixels of further pages may lie between those of the first and whatever ends them.
    let start = first.chunks[0].start;
    let room = if tags.offset > start { tags.offset } else { tags.file_length } - start;
    let run = contiguous_bytes(first).filter(|_| directories == 1).map(|bytes| (room / bytes) as usize);
    let held =
        run.filter(|_| description.may_be_contiguous).map_or(directories, |pages| pages.min(described));
    let is_confirmed = matches!(axes[..], [PageAxis { is_channel: false, .. }])
        && source
            .shape
            .as_ref()
            .is_some_and(|shape| shape.iter().product::<usize>() / (first.width * first.height) == held);
    match () {
        () if held == described => Ok(axes),
        () if directories == 1 && run.is_none_or(|pages| pages <= 1) => {
            notes.remarks.push(format!("it is one page, saved from a stack of {described}"));
            Ok(Vec::new())
        }
        () if directories == 1 => {
            Err(damaged(format!("it has {held} of the {described} pages that it describes")))
        }
        () if is_confirmed => Ok(vec![PageAxis { count: held, is_channel: false }]),
        () => Err(format!(
            "it has {held} of the {described} pages that it describes; copy it again if it is cut short, \
             save all its planes in one file, or confirm a part of a stack with `shape`"
        )),
    }
}

/// The size of a page's pixels, if they are one uncompressed run of the file.
fn contiguous_bytes(page: &Page) -> Option<u64> {
    let is_one_run = page.chunks.windows(2).all(|pair| pair[0].end == pair[1].start);
    let bytes = page.chunks.iter().map(|chunk| chunk.end - chunk.start).sum();
    (is_one_run && page.compression == Compression::None).then_some(bytes)
}
