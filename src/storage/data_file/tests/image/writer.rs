//! Writes TIFF files in the forms that other programs do.

use std::collections::BTreeMap;
use std::io::Write;

use lzma_rust2::{XzOptions, XzWriter};
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use tiff::tags::Tag;

#[derive(Clone, Debug)]
pub enum Value {
    Integers(Vec<u64>),
    Doubles(Vec<f64>),
    Text(String),
}

/// The numbers are the values of TIFF's tags.
#[derive(Clone, Debug)]
pub struct Tiff {
    pub size: [usize; 2],
    pub samples: usize,
    pub is_planar: bool,
    pub format_and_bits: (usize, usize),
    pub compression: usize,
    pub predictor: usize,
    /// A strip has no width.
    pub chunk: (Option<usize>, usize),
    pub is_big_endian: bool,
    pub is_big_tiff: bool,
    /// Pages past this many get no directory.
    pub directories: usize,
    pub extra: Vec<(Tag, Value)>,
    /// Tags that only one page has, after its number.
    pub on_pages: Vec<(usize, Tag, Value)>,
}

impl Tiff {
    /// Plain bytes in one strip.
    pub fn new(size: [usize; 2]) -> Self {
        Self {
            size,
            samples: 1,
            is_planar: false,
            format_and_bits: (1, 8),
            compression: 1,
            predictor: 1,
            chunk: (None, size[1]),
            is_big_endian: false,
            is_big_tiff: false,
            directories: usize::MAX,
            extra: Vec::new(),
            on_pages: Vec::new(),
        }
    }

    pub fn with(mut self, tag: Tag, value: Value) -> Self {
        self.extra.push((tag, value));
        self
    }

    pub fn with_on(mut self, page: usize, tag: Tag, value: Value) -> Self {
        self.on_pages.push((page, tag, value));
        self
    }

    pub fn described(self, text: &str) -> Self {
        self.with(Tag::ImageDescription, Value::Text(text.into()))
    }

    /// `values` are by page, then by row from the top, then by pixel.
    pub fn write(&self, values: &[f64]) -> Vec<u8> {
        let mut file = if self.is_big_endian { b"MM" } else { b"II" }.to_vec();
        let version: &[u64] = if self.is_big_tiff { &[43, 8, 0] } else { &[42] };
        file.extend(version.iter().flat_map(|&number| self.integer(number, 2)));
        let mut link = file.len();
        file.extend(self.word(0));
        let mut pages = Vec::new();
        for page in values.chunks(self.size[0] * self.size[1] * self.samples) {
            let place = |chunk: Vec<u8>| {
                file.extend(&chunk);
                ((file.len() - chunk.len()) as u64, chunk.len() as u64)
            };
            pages.push(self.chunks(page).into_iter().map(place).unzip());
        }
        for (number, (offsets, lengths)) in pages.into_iter().take(self.directories).enumerate() {
            let mut tags = self.tags(offsets, lengths);
            let own = self.on_pages.iter().filter(|(page, ..)| *page == number);
            tags.extend(own.map(|(_, tag, value)| (tag.to_u16(), value.clone())));
            let entries: Vec<_> = tags.iter().map(|tag| self.entry(tag, &mut file)).collect();
            let start = self.word(file.len() as u64);
            file[link..][..start.len()].copy_from_slice(&start);
            file.extend(self.integer(entries.len() as u64, if self.is_big_tiff { 8 } else { 2 }));
            file.extend(entries.concat());
            link = file.len();
            file.extend(self.word(0));
        }
        file
    }

    fn integer(&self, value: u64, bytes: usize) -> Vec<u8> {
        if self.is_big_endian {
            value.to_be_bytes()[8 - bytes..].to_vec()
        } else {
            value.to_le_bytes()[..bytes].to_vec()
        }
    }

    fn word(&self, value: u64) -> Vec<u8> {
        self.integer(value, if self.is_big_tiff { 8 } else { 4 })
    }

    fn tags(&self, offsets: Vec<u64>, lengths: Vec<u64>) -> BTreeMap<u16, Value> {
        let mut numbers = vec![
            (Tag::ImageWidth, self.size[0]),
            (Tag::ImageLength, self.size[1]),
            (Tag::SamplesPerPixel, self.samples),
            (Tag::PlanarConfiguration, 1 + usize::from(self.is_planar)),
            (Tag::SampleFormat, self.format_and_bits.0),
            (Tag::BitsPerSample, self.format_and_bits.1),
            (Tag::Compression, self.compression),
            (Tag::Predictor, self.predictor),
            (Tag::PhotometricInterpretation, 1),
        ];
        let places = if let (Some(width), height) = self.chunk {
            numbers.extend([(Tag::TileWidth, width), (Tag::TileLength, height)]);
            [Tag::TileOffsets, Tag::TileByteCounts]
        } else {
            numbers.push((Tag::RowsPerStrip, self.chunk.1));
            [Tag::StripOffsets, Tag::StripByteCounts]
        };
        let numbers = numbers.into_iter().map(|(tag, number)| (tag, Value::Integers(vec![number as u64])));
        let places = places.into_iter().zip([offsets, lengths].map(Value::Integers));
        numbers.chain(places).chain(self.extra.clone()).map(|(tag, value)| (tag.to_u16(), value)).collect()
    }

    /// A value that does not fit in its entry is appended to `file`.
    fn entry(&self, (&tag, value): (&u16, &Value), file: &mut Vec<u8>) -> Vec<u8> {
        let (kind, size, mut bytes): (u64, usize, Vec<u8>) = match value {
            Value::Integers(all) if all.iter().all(|&one| one < 1 << 16) => {
                (3, 2, all.iter().flat_map(|&one| self.integer(one, 2)).collect())
            }
            Value::Integers(all) => (4, 4, all.iter().flat_map(|&one| self.integer(one, 4)).collect()),
            Value::Doubles(all) => {
                (12, 8, all.iter().flat_map(|one| self.integer(one.to_bits(), 8)).collect())
            }
            Value::Text(text) => (2, 1, text.bytes().chain([0]).collect()),
        };
        let count = self.word((bytes.len() / size) as u64);
        if bytes.len() > count.len() {
            let place = self.word(file.len() as u64);
            file.extend(std::mem::replace(&mut bytes, place));
        }
        bytes.resize(count.len(), 0);
        [self.integer(tag.into(), 2), self.integer(kind, 2), count, bytes].concat()
    }

    fn chunks(&self, page: &[f64]) -> Vec<Vec<u8>> {
        let ([width, height], (tile_width, rows)) = (self.size, self.chunk);
        let (columns, together) =
            (tile_width.unwrap_or(width), if self.is_planar { 1 } else { self.samples });
        let mut chunks = Vec::new();
        for plane in 0..self.samples / together {
            for top in (0..height).step_by(rows) {
                for left in (0..width).step_by(columns) {
                    let row = |y: usize| {
                        let sample = |index: usize| {
                            let (x, sample) = (left + index / together, plane + index % together);
                            if x < width && y < height {
                                page[(y * width + x) * self.samples + sample]
                            } else {
                                0.0
                            }
                        };
                        self.row((0..columns * together).map(sample), together)
                    };
                    let bottom = if tile_width.is_some() { top + rows } else { height.min(top + rows) };
                    chunks.push(self.compress((top..bottom).flat_map(row).collect()));
                }
            }
        }
        chunks
    }

    fn row(&self, samples: impl Iterator<Item = f64>, together: usize) -> Vec<u8> {
        let bits = self.format_and_bits.1;
        let word = |value: f64| match self.format_and_bits {
            (3, 32) => (value as f32).to_bits().into(),
            (3, _) => value.to_bits(),
            _ => value as i64 as u64,
        };
        let differences = |words: Vec<u64>| -> Vec<u64> {
            let before = std::iter::repeat_n(&0, together).chain(&words);
            words.iter().zip(before).map(|(word, &before)| word.wrapping_sub(before)).collect()
        };
        let words: Vec<u64> = samples.map(word).collect();
        let bytes =
            |words: Vec<u64>, size| words.into_iter().flat_map(|word| self.integer(word, size)).collect();
        match self.predictor {
            2 => bytes(differences(words), bits / 8),
            3 => {
                let digits =
                    (0..bits / 8).rev().flat_map(|digit| words.iter().map(move |word| word >> (8 * digit)));
                bytes(differences(digits.collect()), 1)
            }
            _ if bits.is_multiple_of(8) => bytes(words, bits / 8),
            _ => {
                let all: Vec<u8> = words
                    .iter()
                    .flat_map(|word| (0..bits).rev().map(move |bit| (word >> bit & 1) as u8))
                    .collect();
                all.chunks(8)
                    .map(|byte| byte.iter().zip((0..8).rev()).map(|(bit, place)| bit << place).sum())
                    .collect()
            }
        }
    }

    fn compress(&self, bytes: Vec<u8>) -> Vec<u8> {
        match self.compression {
            5 => {
                weezl::encode::Encoder::with_tiff_size_switch(weezl::BitOrder::Msb, 8).encode(&bytes).unwrap()
            }
            8 => {
                let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
                encoder.write_all(&bytes).unwrap();
                encoder.finish().unwrap()
            }
            32773 => {
                let pack = |run: &[u8]| match run.len() > 1 && run.iter().all(|&byte| byte == run[0]) {
                    true => vec![(257 - run.len()) as u8, run[0]],
                    false => [&[128, run.len() as u8 - 1], run].concat(),
                };
                bytes.chunks(3).flat_map(pack).collect()
            }
            34925 => {
                let mut encoder = XzWriter::new(Vec::new(), XzOptions::with_preset(0)).unwrap();
                encoder.write_all(&bytes).unwrap();
                encoder.finish().unwrap()
            }
            50000 => compress_to_vec(&bytes[..], CompressionLevel::Fastest),
            _ => bytes,
        }
    }
}
