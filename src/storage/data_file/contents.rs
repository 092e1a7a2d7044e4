//! A file's bytes, unpacked on the fly if it is gzipped.

use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use flate2::bufread::GzDecoder;
use serde::{Deserialize, Serialize};

use super::{Reading, unreadable};

pub const GZIP_SIGNATURE: &[u8] = b"\x1f\x8b";
/// What gzip may unpack. One rank unpacks it all, and a small file can hold a thousand times its size.
const MOST_UNPACKED_BYTES: u64 = 8 << 30;

const STACK_SLICES: &str = "it is a folder; if it holds the slices of a volume, save them as one TIFF stack \
    (in ImageJ, File > Import > Image Sequence; in Python, tifffile.imwrite('stack.tif', \
    tifffile.imread(sorted(glob.glob('folder/*.tif'))), photometric='minisblack'))";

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
    /// The bytes as they are, even if they start as gzip does.
    pub fn plain(path: &Path) -> Reading<Self> {
        // Checked before opening, which blocks on a pipe.
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if metadata.is_dir() {
            return Err(STACK_SLICES.into());
        }
        if !metadata.is_file() {
            return Err("it is not a regular file; name an HDF5, .npy, TIFF or text file".into());
        }
        Ok(Self { path: path.into(), packing: Packing { is_gzipped: false, length: metadata.len() } })
    }

    /// Unpacks a gzipped file to its end, so that damage is named as such and not as a fault in its values.
    pub fn inspect(path: &Path) -> Reading<Self> {
        Self::inspect_up_to(path, MOST_UNPACKED_BYTES)
    }

    pub fn inspect_up_to(path: &Path, most_bytes: u64) -> Reading<Self> {
        let mut contents = Self::plain(path)?;
        if contents.bytes(0, GZIP_SIGNATURE.len())? == GZIP_SIGNATURE {
            contents.packing.is_gzipped = true;
            let mut unpacked = contents.stream(0)?.take(most_bytes + 1);
            contents.packing.length = io::copy(&mut unpacked, &mut io::sink()).map_err(damaged)?;
            if contents.packing.length > most_bytes {
                return Err(format!(
                    "it unpacks to more than {} GiB, the limit for gzip; unpack it with gunzip, \
                     or save it as HDF5 or TIFF with their own compression",
                    most_bytes as f64 / f64::from(1 << 30)
                ));
            }
        }
        Ok(contents)
    }

    /// The bytes, to be read in any order. A gzipped file is unpacked into a temporary one, which has no name.
    pub fn seekable(&self) -> Reading<File> {
        if !self.packing.is_gzipped {
            return File::open(&self.path).map_err(unreadable);
        }
        let mut unpacked = self.stream(0)?.take(self.packing.length);
        tempfile::tempfile().and_then(|mut file| io::copy(&mut unpacked, &mut file).map(|_| file)).map_err(
            |error| {
                let folder = std::env::temp_dir();
                format!(
                    "cannot unpack it in {}: {error}; unpack it with gunzip, or set TMPDIR",
                    folder.display()
                )
            },
        )
    }

    /// The bytes from `offset` on. A gzipped file is unpacked from its start to get there.
    pub fn stream(&self, offset: u64) -> Reading<Box<dyn Read>> {
        let mut file = File::open(&self.path).map_err(unreadable)?;
        if !self.packing.is_gzipped {
            file.seek(SeekFrom::Start(offset)).map_err(unreadable)?;
            return Ok(Box::new(file));
        }
        let mut unpacked = Members(Some(GzDecoder::new(BufReader::with_capacity(1 << 16, file))));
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

/// The members of a gzip file, end to end. Tapes and block devices pad them with zeros, which gunzip skips too.
struct Members(Option<GzDecoder<BufReader<File>>>);

impl Read for Members {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            let rest = member.get_mut();
            while let zeros @ 1.. = rest.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                rest.consume(zeros);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            self.0 = self.0.take().filter(|_| has_more).map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

fn damaged(error: io::Error) -> String {
    match error.kind() {
        _ if error.raw_os_error().is_some() => unreadable(error),
        ErrorKind::UnexpectedEof => "its gzip stream is cut short; copy or compress it again".into(),
        _ => format!("its gzip stream is damaged ({error}); copy or compress it again"),
    }
}
