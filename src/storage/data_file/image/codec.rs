//! Streaming the bytes of a strip or a tile out of their compression.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use flate2::bufread::ZlibDecoder;
use lzma_rust2::XzReader;
use ruzstd::decoding::StreamingDecoder;
use weezl::{BitOrder, LzwStatus};

use super::directory::SAVE_PLAINLY;
use crate::storage::data_file::Reading;

const BUFFER_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
    Zstd,
    Lzma,
}

impl Compression {
    /// From the value of its tag.
    pub fn of(code: usize) -> Reading<Self> {
        let name = match code {
            1 => return Ok(Self::None),
            5 => return Ok(Self::Lzw),
            8 | 32946 => return Ok(Self::Deflate),
            32773 => return Ok(Self::PackBits),
            34925 => return Ok(Self::Lzma),
            34926 | 50000 => return Ok(Self::Zstd),
            2..=4 => "CCITT fax".into(),
            6 | 7 => "JPEG".into(),
            _ => format!("number {code}"),
        };
        Err(format!("its compression, {name}, is not read; {SAVE_PLAINLY}"))
    }

    /// The unpacked bytes of a chunk, after the first `skipped`.
    pub fn unpack<'f>(
        self,
        file: &'f File,
        chunk: Range<u64>,
        skipped: u64,
    ) -> io::Result<Box<dyn Read + 'f>> {
        let packed = |start: u64| {
            let capacity = BUFFER_BYTES.min(chunk.end - chunk.start) as usize;
            BufReader::with_capacity(capacity, Section { file, rest: start..chunk.end })
        };
        let mut stream: Box<dyn Read> = match self {
            Self::None => return Ok(Box::new(packed(chunk.start.saturating_add(skipped)))),
            Self::Lzw => {
                let decoder = weezl::decode::Decoder::with_tiff_size_switch(BitOrder::Msb, 8);
                Box::new(Lzw { packed: packed(chunk.start), decoder })
            }
            Self::Deflate => Box::new(ZlibDecoder::new(packed(chunk.start))),
            Self::PackBits => Box::new(PackBits { packed: packed(chunk.start), left: 0, repeated: None }),
            Self::Zstd => Box::new(StreamingDecoder::new(packed(chunk.start)).map_err(io::Error::other)?),
            Self::Lzma => Box::new(XzReader::new(packed(chunk.start), false)),
        };
        io::copy(&mut (&mut stream).take(skipped), &mut io::sink())?;
        Ok(stream)
    }
}

/// A part of a file, which has a position of its own so that many can be read side by side.
struct Section<'f> {
    file: &'f File,
    rest: Range<u64>,
}

impl Read for Section<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let wanted = self.rest.end.saturating_sub(self.rest.start).min(out.len() as u64) as usize;
        let count = self.file.read_at(&mut out[..wanted], self.rest.start)?;
        self.rest.start += count as u64;
        Ok(count)
    }
}

struct Lzw<R> {
    packed: R,
    decoder: weezl::decode::Decoder,
}

impl<R: BufRead> Read for Lzw<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        loop {
            let step = self.decoder.decode_bytes(self.packed.fill_buf()?, out);
            self.packed.consume(step.consumed_in);
            let has_ended = matches!(step.status.map_err(io::Error::other)?, LzwStatus::Done);
            if has_ended || step.consumed_out > 0 || step.consumed_in == 0 {
                return Ok(step.consumed_out);
            }
        }
    }
}

/// Runs of one byte, and bytes as they are (TIFF 6.0, section 9).
struct PackBits<R> {
    packed: R,
    /// Of the run in hand.
    left: usize,
    repeated: Option<u8>,
}

impl<R: BufRead> Read for PackBits<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.left == 0 {
            let mut next = || self.packed.by_ref().bytes().next().transpose();
            (self.left, self.repeated) = match next()?.map(usize::from) {
                None => return Ok(0),
                Some(header @ 0..128) => (header + 1, None),
                Some(128) => (0, None),
                Some(header) => (257 - header, next()?),
            };
        }
        let mut count = self.left.min(out.len());
        match self.repeated {
            Some(byte) => out[..count].fill(byte),
            None => count = self.packed.read(&mut out[..count])?,
        }
        self.left -= count;
        Ok(count)
    }
}
