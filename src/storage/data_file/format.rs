//! Telling a file's format from its content.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Reading, unreadable};

/// Formats that users may try: how they start, what they are, and the remedy.
const FOREIGN: [(&[u8], &str, &str); 7] = [
    (
        b"PK\x03\x04",
        "a zip archive, such as .npz or .xlsx",
        "save one array with numpy.save, or one sheet as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save one sheet as CSV"),
    (b"\x1f\x8b", "compressed with gzip", "unpack it with gunzip"),
    (b"CDF\x01", "classic NetCDF", "convert it with `nccopy -k netCDF-4`"),
    (b"CDF\x02", "classic NetCDF", "convert it with `nccopy -k netCDF-4`"),
    (b"MATLAB 5.0 MAT", "a MAT-file of version 7 or older", "save it with -v7.3, which is HDF5"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Hdf5,
    Npy,
    Text,
}

impl Format {
    pub fn of(path: &Path) -> Reading<Self> {
        // Checked before opening, which blocks on a pipe.
        let metadata = fs::metadata(path).map_err(unreadable)?;
        if !metadata.is_file() {
            return Err("it is not a regular file; name an HDF5, .npy or text file".into());
        }
        let file = File::open(path).map_err(unreadable)?;
        let has = |offset: u64, signature: &[u8]| {
            let mut bytes = vec![0; signature.len()];
            file.read_exact_at(&mut bytes, offset).is_ok() && bytes == signature
        };
        if has(0, b"\x93NUMPY") {
            return Ok(Self::Npy);
        }
        if let Some((_, kind, remedy)) = FOREIGN.iter().find(|(signature, ..)| has(0, signature)) {
            return Err(format!("it is {kind}; {remedy}"));
        }
        // HDF5 may follow a user block of 512 bytes times a power of two, as in MATLAB's files.
        let offsets = [0].into_iter().chain((9..63).map(|power| 1 << power));
        let is_hdf5 = offsets.take_while(|&at| at < metadata.len()).any(|at| has(at, b"\x89HDF\r\n\x1a\n"));
        Ok(if is_hdf5 { Self::Hdf5 } else { Self::Text })
    }
}
