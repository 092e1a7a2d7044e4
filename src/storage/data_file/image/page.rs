//! How one page of a TIFF file stores its pixels (TIFF 6.0, sections 3, 14, 15 and 19).

use std::ops::Range;

use tiff::tags::Tag;

use super::codec::Compression;
use super::damaged;
use super::directory::{SAVE_PLAINLY, Tags};
use crate::storage::data_file::Reading;
use crate::storage::data_file::binary::{self, Decoder, Kind};

/// SGI's extension for tiles that span several slices.
const IMAGE_DEPTH: Tag = Tag::Unknown(32997);

/// What was done to the samples so that they compress better.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Predictor {
    None,
    /// Differences along a row.
    Horizontal,
    /// Differences of bytes, after sorting a row's bytes by significance.
    FloatingPoint,
}

pub struct Page {
    pub width: usize,
    pub height: usize,
    /// For each sample of a pixel, whether it is opacity.
    pub is_alpha: Vec<bool>,
    /// Whether each sample has chunks of its own.
    pub is_planar: bool,
    pub kind: Kind,
    pub bits: usize,
    /// None for unsigned samples that are packed across bytes.
    pub decoder: Option<Decoder>,
    pub is_big_endian: bool,
    pub compression: Compression,
    pub predictor: Predictor,
    /// Whether its tags name one that is not applied to PackBits. Of the usual writers only tifffile applies it.
    pub ignores_predictor: bool,
    /// Of a strip or a tile. Either may reach past the page.
    pub chunk_width: usize,
    pub chunk_height: usize,
    /// Where each chunk is in the file: across, then down, then by plane.
    pub chunks: Vec<Range<u64>>,
}

impl Page {
    pub fn read(tags: &mut Tags) -> Reading<Self> {
        refuse_rare_forms(tags)?;
        let (width, height) = (tags.integer(Tag::ImageWidth, 0)?, tags.integer(Tag::ImageLength, 0)?);
        let (kind, bits, decoder) = sample_type(tags)?;
        let compression = Compression::of(tags.integer(Tag::Compression, 1)?)?;
        let named_predictor = tags.integer(Tag::Predictor, 1)?;
        let ignores_predictor =
            named_predictor != 1 && compression == Compression::PackBits && !tags.is_by_tifffile;
        let predictor = match named_predictor {
            code if code == 1 || ignores_predictor || compression == Compression::None => Predictor::None,
            2 if decoder.is_some() => Predictor::Horizontal,
            3 if kind == Kind::Float => Predictor::FloatingPoint,
            code => return Err(format!("its predictor, {code}, is not read; {SAVE_PLAINLY}")),
        };
        let (chunk_width, chunk_height, offsets, lengths) = match tags.integer(Tag::TileWidth, 0)? {
            0 => (width, tags.integer(Tag::RowsPerStrip, u32::MAX)?, Tag::StripOffsets, Tag::StripByteCounts),
            across => (across, tags.integer(Tag::TileLength, 0)?, Tag::TileOffsets, Tag::TileByteCounts),
        };
        let chunks = tags.integers(offsets)?.into_iter().zip(tags.integers(lengths)?);
        let page = Self {
            width,
            height,
            is_alpha: alpha_samples(tags)?,
            is_planar: tags.integer(Tag::PlanarConfiguration, 1)? == 2,
            kind,
            bits,
            decoder,
            is_big_endian: tags.is_big_endian,
            compression,
            predictor,
            ignores_predictor,
            chunk_width,
            chunk_height,
            chunks: chunks.map(|(start, length)| start..start.saturating_add(length)).collect(),
        };
        page.check_chunks(tags.file_length)?;
        Ok(page)
    }

    pub fn planes(&self) -> usize {
        if self.is_planar { self.is_alpha.len() } else { 1 }
    }

    /// Those of one pixel in a chunk.
    pub fn samples(&self) -> usize {
        self.is_alpha.len() / self.planes()
    }

    /// Those of one row in a chunk.
    pub fn row_bytes(&self) -> usize {
        (self.chunk_width * self.samples() * self.bits).div_ceil(8)
    }

    /// The chunks of a plane that `row` crosses.
    pub fn chunks_of(&self, plane: usize, row: usize) -> &[Range<u64>] {
        let [across, down] = self.chunk_counts();
        &self.chunks[(plane * down + row / self.chunk_height) * across..][..across]
    }

    fn chunk_counts(&self) -> [usize; 2] {
        [self.width.div_ceil(self.chunk_width), self.height.div_ceil(self.chunk_height)]
    }

    fn check_chunks(&self, file_length: u64) -> Reading<()> {
        if [self.width, self.height, self.chunk_width, self.chunk_height].contains(&0) {
            return Err(damaged("a page has no size"));
        }
        if self.chunk_counts().into_iter().fold(self.planes(), usize::saturating_mul) != self.chunks.len() {
            return Err(damaged("a page's strips or tiles do not cover it"));
        }
        if self.chunks.iter().any(|chunk| chunk.end > file_length) {
            return Err(damaged("a page lies past its end"));
        }
        if self.chunks.iter().any(Range::is_empty) {
            return Err(
                "some of its strips or tiles were never written; save it again, and not sparse".into()
            );
        }
        Ok(())
    }
}

fn refuse_rare_forms(tags: &mut Tags) -> Reading<()> {
    // White or black is zero, RGB, a palette and a mask are all read as the numbers that they store.
    let form = match () {
        () if tags.integer(Tag::PhotometricInterpretation, 1)? > 4 => "colours other than RGB",
        () if tags.integer(Tag::FillOrder, 1)? != 1 => "the bits of each byte in reverse",
        () if tags.integer(IMAGE_DEPTH, 1)? != 1 => "a whole volume in one page",
        () => return Ok(()),
    };
    Err(format!("it stores {form}; {SAVE_PLAINLY}"))
}

fn sample_type(tags: &mut Tags) -> Reading<(Kind, usize, Option<Decoder>)> {
    let kind = match tags.integer(Tag::SampleFormat, 1)? {
        1 | 4 => Kind::Unsigned,
        2 => Kind::Signed,
        3 => Kind::Float,
        _ => return Err(format!("it does not hold real numbers; {SAVE_PLAINLY}")),
    };
    let bits = tags.integer(Tag::BitsPerSample, 1)?;
    let decoder = binary::decoder(kind, bits / 8).filter(|_| bits.is_multiple_of(8));
    if decoder.is_none() && !(kind == Kind::Unsigned && (1..16).contains(&bits)) {
        return Err(format!("its numbers of {bits} bits are not read; {SAVE_PLAINLY}"));
    }
    Ok((kind, bits, decoder))
}

fn alpha_samples(tags: &mut Tags) -> Reading<Vec<bool>> {
    let (samples, extras) = (tags.integer(Tag::SamplesPerPixel, 1)?, tags.integers(Tag::ExtraSamples)?);
    if samples <= extras.len() || samples > u16::MAX.into() {
        return Err(damaged("its pixels have an impossible number of samples"));
    }
    let extras = extras.iter().map(|meaning| matches!(meaning, 1 | 2));
    Ok(std::iter::repeat_n(false, samples - extras.len()).chain(extras).collect())
}
