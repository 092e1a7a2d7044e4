//! The tags of a TIFF file's directories.

use std::fs::File;
use std::io::{BufReader, ErrorKind, Seek};

use tiff::decoder::{Decoder, IfdDecoder};
use tiff::tags::{ByteOrder, IfdPointer, Tag};
use tiff::{TiffError, TiffFormatError};

use super::damaged;
use crate::storage::data_file::{Reading, unreadable};

/// What is read of a text. OME describes every plane, in about 300 bytes.
const LONGEST_TEXT: u64 = 1 << 27;
/// The header of a BigTIFF file, which is the longer kind.
const HEADER_BYTES: u64 = 16;

pub const SAVE_PLAINLY: &str =
    "save it as a grey TIFF of 8, 16 or 32 bits, uncompressed or with deflate or LZW";

pub struct Directories {
    decoder: Decoder<BufReader<File>>,
    /// Where the first directory is.
    pub first: u64,
    file_length: u64,
    is_by_tifffile: bool,
}

/// One directory.
pub struct Tags<'d> {
    tags: IfdDecoder<'d>,
    pub is_big_endian: bool,
    pub file_length: u64,
    /// Where it is in the file.
    pub offset: u64,
    pub is_by_tifffile: bool,
}

impl Directories {
    pub fn open(file: &File) -> Reading<Self> {
        let mut file = file.try_clone().map_err(unreadable)?;
        file.rewind().map_err(unreadable)?;
        let file_length = file.metadata().map_err(unreadable)?.len();
        let mut decoder = Decoder::new(BufReader::new(file)).map_err(refusal)?;
        let first = decoder.ifd_pointer().ok_or_else(|| damaged("it has no page"))?.0;
        let mut directories = Self { decoder, first, file_length, is_by_tifffile: false };
        // Pillow copies the Software tag, but through libtiff it writes the directory after the pixels.
        let software = directories.with(first, |tags| tags.text(Tag::Software));
        directories.is_by_tifffile =
            first <= HEADER_BYTES && software.is_ok_and(|name| name.starts_with("tifffile"));
        Ok(directories)
    }

    /// Hands `task` the directory at `offset`.
    pub fn with<T>(&mut self, offset: u64, task: impl FnOnce(&mut Tags) -> Reading<T>) -> Reading<T> {
        let directory = self.decoder.read_directory(IfdPointer(offset)).map_err(refusal)?;
        let is_big_endian = self.decoder.byte_order() == ByteOrder::BigEndian;
        let tags = self.decoder.read_directory_tags(&directory);
        let Self { file_length, is_by_tifffile, .. } = *self;
        task(&mut Tags { tags, is_big_endian, file_length, offset, is_by_tifffile })
    }
}

impl Tags<'_> {
    /// Where the next directory is.
    pub fn next(&self) -> Option<u64> {
        self.tags.directory().next().map(|pointer| pointer.0)
    }

    /// There are none if the tag is absent.
    pub fn integers(&mut self, tag: Tag) -> Reading<Vec<u64>> {
        Ok(self.tags.find_tag_unsigned_vec(tag).map_err(refusal)?.unwrap_or_default())
    }

    /// The value of a tag, which may be repeated for each sample.
    pub fn integer(&mut self, tag: Tag, default: u32) -> Reading<usize> {
        let values = self.integers(tag)?;
        if values.iter().any(|&value| value != values[0] || value > u32::MAX.into()) {
            return Err(format!("its tag {tag:?} has values that are not read; {SAVE_PLAINLY}"));
        }
        Ok(values.first().map_or(default as usize, |&value| value as usize))
    }

    pub fn floats(&mut self, tag: Tag) -> Vec<f64> {
        self.tags.get_tag_f64_vec(tag).unwrap_or_default()
    }

    /// Read as bytes, since programs write units such as µm in any code page.
    pub fn text(&mut self, tag: Tag) -> Reading<String> {
        let length = self.tags.find_entry(tag).map_or(0, |entry| entry.count());
        let mut bytes = vec![0; length.min(LONGEST_TEXT).min(self.file_length) as usize];
        self.tags.find_tag_bytes(tag, &mut bytes, 0).map_err(refusal)?;
        Ok(String::from_utf8_lossy(&bytes).trim_end_matches('\0').into())
    }
}

fn refusal(error: TiffError) -> String {
    match error {
        TiffError::IoError(cause) if cause.kind() == ErrorKind::UnexpectedEof => {
            damaged("a directory lies past its end")
        }
        // The crate counts the chunks before any tag can be looked at.
        TiffError::FormatError(TiffFormatError::InconsistentSizesEncountered) => {
            "its strips or tiles do not fit its first page, so it is damaged or stores a whole volume in that page; \
             save it with a page for each slice (in tifffile, without volumetric=True)"
                .into()
        }
        TiffError::UnsupportedError(kind) => {
            format!("it is a kind of TIFF that is not read ({kind}); {SAVE_PLAINLY}")
        }
        other => damaged(other),
    }
}
