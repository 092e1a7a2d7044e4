//! The rows of one plane of a page, from its strips or tiles.

use std::fs::File;
use std::io::{self, Cursor, Read};

use super::page::{Page, Predictor};

/// A chunk up to this size takes less memory unpacked than its decompressor does.
const SMALL_CHUNK_BYTES: usize = 1 << 16;

pub struct Rows<'a> {
    file: &'a File,
    page: &'a Page,
    plane: usize,
    /// The next to be read.
    row: usize,
    /// Of the chunks that it crosses, or none if they are yet to be opened.
    streams: Vec<Box<dyn Read + 'a>>,
    bytes: Vec<u8>,
}

impl<'a> Rows<'a> {
    pub fn new(file: &'a File, page: &'a Page, plane: usize, row: usize) -> Self {
        Self { file, page, plane, row, streams: Vec::new(), bytes: Vec::new() }
    }

    /// For each sample of a pixel in this plane, whether it is opacity.
    pub fn channels(&self) -> impl Iterator<Item = bool> {
        self.page.is_alpha[self.plane..][..self.page.samples()].iter().copied()
    }

    /// Sets `samples` to those of the next row.
    pub fn next(&mut self, samples: &mut Vec<f64>) -> io::Result<()> {
        let page = self.page;
        if self.streams.is_empty() {
            self.open_chunks()?;
        }
        samples.clear();
        for stream in &mut self.streams {
            // Grows only with what is there, whatever a damaged directory claims.
            self.bytes.clear();
            if stream.take(page.row_bytes() as u64).read_to_end(&mut self.bytes)? < page.row_bytes() {
                return Err(io::Error::other("a strip or tile has too few pixels"));
            }
            decode(page, &mut self.bytes, samples);
        }
        samples.truncate(page.width * page.samples());
        self.row += 1;
        if self.row.is_multiple_of(page.chunk_height) || self.row == page.height {
            self.close_chunks()?;
        }
        Ok(())
    }

    fn open_chunks(&mut self) -> io::Result<()> {
        let page = self.page;
        let skipped = (self.row % page.chunk_height).saturating_mul(page.row_bytes());
        for chunk in page.chunks_of(self.plane, self.row) {
            let mut stream = page.compression.unpack(self.file, chunk.clone(), skipped as u64)?;
            if page.chunk_height.saturating_mul(page.row_bytes()) <= SMALL_CHUNK_BYTES {
                let mut unpacked = Vec::new();
                stream.take(SMALL_CHUNK_BYTES as u64 + 1).read_to_end(&mut unpacked)?;
                stream = Box::new(Cursor::new(unpacked));
            }
            self.streams.push(stream);
        }
        Ok(())
    }

    /// Reads each to its end, where deflate has its checksum and other damage shows as a wrong length.
    fn close_chunks(&mut self) -> io::Result<()> {
        let padding_rows = self.row.next_multiple_of(self.page.chunk_height) - self.row;
        // Some programs pad a chunk to whole words.
        let most = padding_rows.saturating_mul(self.page.row_bytes()).saturating_add(1) as u64;
        for stream in self.streams.drain(..) {
            if io::copy(&mut stream.take(most.saturating_add(1)), &mut io::sink())? > most {
                return Err(io::Error::other("a strip or tile has too many pixels"));
            }
        }
        Ok(())
    }
}

/// Appends the samples in the `bytes` of one row of a chunk.
fn decode(page: &Page, bytes: &mut Vec<u8>, samples: &mut Vec<f64>) {
    let Some(decoder) = page.decoder else {
        let bit = |index: usize| u32::from(bytes[index / 8] >> (7 - index % 8) & 1);
        let sample = |first: usize| (first..first + page.bits).fold(0, |sum, index| 2 * sum + bit(index));
        return samples
            .extend((0..page.chunk_width * page.samples()).map(|n| f64::from(sample(n * page.bits))));
    };
    let size = page.bits / 8;
    match page.predictor {
        Predictor::None => {}
        Predictor::Horizontal => accumulate(bytes, size, page.samples(), page.is_big_endian),
        Predictor::FloatingPoint => {
            accumulate(bytes, 1, page.samples(), false);
            let count = bytes.len() / size;
            *bytes = (0..bytes.len()).map(|index| bytes[index % size * count + index / size]).collect();
        }
    }
    decoder(bytes, page.is_big_endian || page.predictor == Predictor::FloatingPoint, samples);
}

/// Adds to each integer of `size` bytes the one that lies `distance` integers before it.
fn accumulate(bytes: &mut [u8], size: usize, distance: usize, is_big_endian: bool) {
    for start in (distance * size..bytes.len()).step_by(size) {
        let mut carry = 0;
        for digit in 0..size {
            let index = start + if is_big_endian { size - 1 - digit } else { digit };
            let sum = u16::from(bytes[index]) + u16::from(bytes[index - distance * size]) + carry;
            (bytes[index], carry) = (sum as u8, sum >> 8);
        }
    }
}
