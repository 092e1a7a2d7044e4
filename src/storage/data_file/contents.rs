//! A file's bytes, unpacked on the fly if it is gzipped.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flate2::bufread::MultiGzDecoder;
use serde::{Deserialize, Serialize};

use super::{Reading, unreadable};

pub const GZIP_SIGNATURE: &[u8] = b"\x1f\x8b";

/// What is found out about a file once, for all ranks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Packing {
    pub is_gzipped: bool,
    /// In bytes, once unpacked.
    pub length: u64,
}

/// A file that can be streamed any number of times.
#[derive(Clone, Debug)]
pub struct Contents {
    pub path: PathBuf,
    pub packing: Packing,
}

impl Contents {
    /// Unpacks a gzipped file to its end, so that damage is named as such and not as a fault in its values.
    pub fn inspect(path: &Path) -> Reading<Self> {
        // Checked before opening, which blocks on a pipe.
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            return Err("it is not a regular file; name an HDF5, .npy, TIFF or text file".into());
        }
        let mut contents =
            Self { path: path.into(), packing: Packing { is_gzipped: false, length: metadata.len() } };
        if contents.bytes(0, GZIP_SIGNATURE.len())? == GZIP_SIGNATURE {
            contents.packing.is_gzipped = true;
            contents.packing.length = io::copy(&mut contents.stream(0)?, &mut io::sink()).map_err(damaged)?;
        }
        Ok(contents)
    }

    /// The bytes from `offset` on. A gzipped file is unpacked from its start to get there.
    pub fn stream(&self, offset: u64) -> Reading<Box<dyn Read>> {
        let mut file = File::open(&self.path).map_err(unreadable)?;
        if !self.packing.is_gzipped {
            file.seek(SeekFrom::Start(offset)).map_err(unreadable)?;
            return Ok(Box::new(file));
        }
        let mut unpacked = MultiGzDecoder::new(BufReader::with_capacity(1 << 16, file));
        io::copy(&mut (&mut unpacked).take(offset), &mut io::sink()).map_err(damaged)?;
        Ok(Box::new(unpacked))
    }

    /// `count` bytes from `offset` on, or as many as there are.
    pub fn bytes(&self, offset: u64, count: usize) -> Reading<Vec<u8>> {
        let mut bytes = Vec::with_capacity(count);
        self.stream(offset)?.take(count as u64).read_to_end(&mut bytes).map_err(unreadable)?;
        Ok(bytes)
    }
}

fn damaged(error: io::Error) -> String {
    match error.kind() {
        _ if error.raw_os_error().is_some() => unreadable(error),
        ErrorKind::UnexpectedEof => "its gzip stream is cut short; copy or compress it again".into(),
        _ => format!("its gzip stream is damaged ({error}); copy or compress it again"),
    }
}
