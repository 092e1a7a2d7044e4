//! Which pages of a TIFF file make up which slices of its array.

use std::collections::HashSet;
use std::path::Path;

use serde::{Deserialize, Serialize};
use tiff::tags::Tag;

use super::codec::Compression;
use super::damaged;
use super::description::{Description, PageAxis, pages};
use super::directory::{Directories, Tags};
use super::georeference::{Georeference, unapplied_scale};
use super::page::Page;
use crate::storage::data_file::binary::Kind;
use crate::storage::data_file::extent::Span;
use crate::storage::data_file::{BATCH, Reading};

/// The bits of NewSubfileType that mark a thumbnail or overview, and a mask for another page.
const OVERVIEW: usize = 0b001;
const MASK: usize = 0b100;

/// What the root finds in the directories, for all ranks.
#[derive(Serialize, Deserialize)]
pub struct Stack {
    pub width: usize,
    pub height: usize,
    /// The extents of the array but for those two, slowest first.
    pub slices: Vec<usize>,
    /// How many rows are worth reading apart from the rest.
    pub band_height: usize,
    pub is_top_first: bool,
    pub spans: Vec<Span>,
    /// The bits of the pixel that means "no data", which may be infinite.
    pub no_data: Option<u64>,
    pub calibration: Option<[f64; 2]>,
    pub warnings: Vec<String>,
    /// Where each page's directory is. If there is only one, any further pages follow its pixels.
    directories: Vec<u64>,
    channels: usize,
    /// How many pages lie from one channel of a slice to the next.
    channel_step: usize,
}

impl Stack {
    /// For a grid of so many `dimensions`.
    pub fn survey(path: &Path, dimensions: usize) -> Reading<Self> {
        let mut file = Directories::open(path)?;
        let (directories, has_mask) = page_directories(&mut file)?;
        let mut stack = file.with(directories[0], |tags| Self::new(tags, directories.clone(), dimensions))?;
        stack.warnings.extend(has_mask.then(|| {
            "its mask is not read, so masked pixels count as data; save them with a no-data value, and set `missing`".into()
        }));
        Ok(stack)
    }

    /// `tags` are those of the first page.
    fn new(tags: &mut Tags, directories: Vec<u64>, dimensions: usize) -> Reading<Self> {
        let page = Page::read(tags)?;
        let Page { width, height, .. } = page;
        let description =
            Description::parse(&tags.text(Tag::ImageDescription)?, width * height, page.is_alpha.len());
        let mut axes = page_axes(&description, &page, directories.len(), tags.file_length)?;
        if dimensions == 3 && axes.is_empty() && page.is_alpha.len() > 1 {
            return Err(format!(
                "it is one page with {} colours, but the grid needs a stack of grey pages; tifffile takes an axis of 3 or 4 \
                 for colours unless it is given photometric='minisblack'",
                page.is_alpha.len()
            ));
        }
        let mut warnings = Vec::from_iter(unapplied_scale(tags)?);
        if let ([only @ PageAxis { is_channel: true, .. }], 3) = (&mut axes[..], dimensions) {
            // As tifffile labels a stack for ImageJ, unless it is told the axes.
            only.is_channel = false;
            warnings.push(format!(
                "its {} pages are labelled as channels, and are read as slices; \
                 label them as slices if they are (in tifffile, metadata={{'axes': 'ZYX'}})",
                only.count
            ));
        }
        if description.has_curved_calibration {
            warnings.push(
                "its pixels are read without ImageJ's calibration curve; apply that in a formula".into(),
            );
        }
        let channel_axis = axes.iter().position(|axis| axis.is_channel);
        let channel_step = channel_axis.map_or(1, |index| pages(&axes[index + 1..]));
        let channels = channel_axis.map_or(1, |index| axes.remove(index).count);
        let unit = if page.compression == Compression::None { 1 } else { page.chunk_height };
        let Georeference { is_top_first, spans } = Georeference::read(tags, [width, height])?;
        Ok(Self {
            width,
            height,
            slices: axes.iter().map(|axis| axis.count).collect(),
            band_height: BATCH.div_ceil(width).next_multiple_of(unit),
            is_top_first,
            spans,
            no_data: tags.text(Tag::GdalNodata)?.trim().parse().ok().map(f64::to_bits),
            calibration: description.calibration.filter(|_| page.kind != Kind::Float),
            warnings,
            directories,
            channels,
            channel_step,
        })
    }

    /// One for each channel.
    pub fn pages_of(&self, slice: usize, file: &mut Directories) -> Reading<Vec<Page>> {
        let step = self.channel_step;
        let first = slice / step * step * self.channels + slice % step;
        (0..self.channels).map(|channel| self.page(first + channel * step, file)).collect()
    }

    fn page(&self, number: usize, file: &mut Directories) -> Reading<Page> {
        if let Some(&directory) = self.directories.get(number) {
            return file.with(directory, Page::read);
        }
        let mut page = file.with(self.directories[0], Page::read)?;
        let shift = number as u64 * contiguous_bytes(&page).unwrap_or(0);
        page.chunks.iter_mut().for_each(|chunk| *chunk = chunk.start + shift..chunk.end + shift);
        Ok(page)
    }
}

/// Where the directories of the pages are, of which there is at least one. All pages have one size. Also whether any has a mask.
fn page_directories(file: &mut Directories) -> Reading<(Vec<u64>, bool)> {
    let (mut found, mut seen, mut first_size) = (Vec::new(), HashSet::new(), None);
    let (mut next, mut has_mask) = (Some(file.first), false);
    while let Some(offset) = next {
        if !seen.insert(offset) {
            return Err(damaged("its pages form a loop"));
        }
        next = file.with(offset, |tags| {
            let kind = tags.integer(Tag::NewSubfileType, 0)?;
            has_mask |= kind & MASK != 0;
            if kind & (OVERVIEW | MASK) == 0 {
                let Page { width, height, .. } = Page::read(tags)?;
                found.push(offset);
                let [first_width, first_height] = *first_size.get_or_insert([width, height]);
                if [width, height] != [first_width, first_height] {
                    return Err(format!(
                        "page {} has {width} x {height} pixels, but page 1 has {first_width} x {first_height}; \
                         save pages of one size",
                        found.len()
                    ));
                }
            }
            Ok(tags.next())
        })?;
    }
    // An overview that was saved on its own is an image.
    Ok(if found.is_empty() { (vec![file.first], false) } else { (found, has_mask) })
}

/// The axes of more than one page, in a file with so many `directories`.
fn page_axes(
    description: &Description,
    first: &Page,
    directories: usize,
    file_length: u64,
) -> Reading<Vec<PageAxis>> {
    let plain = vec![PageAxis { count: directories, is_channel: false }];
    // Pages that were appended one by one each describe only themselves.
    let mut axes = description.axes.clone().filter(|axes| pages(axes) > 1).unwrap_or(plain);
    axes.retain(|axis| axis.count > 1);
    let described = pages(&axes);
    let held = match contiguous_bytes(first) {
        Some(bytes) if directories == 1 && description.may_be_contiguous => {
            described.min(((file_length - first.chunks[0].start) / bytes) as usize)
        }
        _ => directories,
    };
    match () {
        () if held < described => {
            Err(damaged(format!("it has {held} of the {described} pages that it describes")))
        }
        () if held == described => Ok(axes),
        () if matches!(axes[..], [PageAxis { is_channel: false, .. }]) => {
            Ok(vec![PageAxis { count: held, ..axes[0] }])
        }
        () => Err(format!(
            "it has {held} pages, but describes only {described}; save one stack to a file of its own"
        )),
    }
}

/// The size of a page's pixels, if they are one uncompressed run of the file.
fn contiguous_bytes(page: &Page) -> Option<u64> {
    let is_one_run = page.chunks.windows(2).all(|pair| pair[0].end == pair[1].start);
    let bytes = page.chunks.iter().map(|chunk| chunk.end - chunk.start).sum();
    (is_one_run && page.compression == Compression::None).then_some(bytes)
}
