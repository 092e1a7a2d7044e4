//! Telling a file's format from its content.

use serde::{Deserialize, Serialize};

use super::Reading;
use super::contents::{Contents, GZIP_SIGNATURE};

const TO_NETCDF_4: &str = "convert it with `nccopy -k netCDF-4`";
const TO_TIFF: &str = "save it as a grey TIFF, as with Pillow's Image.open(file).save('k.tif'), \
    with .convert('L') before .save if it has colours";
const WITH_GDAL: &str = "convert it with `gdal_translate FILE k.tif`";
const WITH_PYVISTA: &str = "save one array, as with m = pyvista.read(file); \
    numpy.save('k.npy', m['name'].reshape(m.dimensions[::-1])), with one less along each axis for cell data";
const WITH_GRID_DATA: &str = "save its array with GridDataFormats: \
    numpy.save('k.npy', gridData.Grid(file).grid.T), and set `at = \"nodes\"`";
const TO_GZIP: &str = "unpack it, or compress it with gzip";
pub const UNKNOWN: &str = "it is not HDF5, .npy, TIFF or text in UTF-8 or UTF-16; save it as one of those or, \
    if it is a raw volume, give its `type` and `shape`";

/// Formats that users may try: how they start, what they are, and the remedy.
const FOREIGN: [(&[u8], &str, &str); 15] = [
    (
        b"PK\x03\x04",
        "a zip archive, such as .npz or .xlsx",
        "save one array with numpy.save, or one sheet as CSV",
    ),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook", "save one sheet as CSV"),
    (GZIP_SIGNATURE, "compressed twice with gzip", "unpack it once with gunzip"),
    (b"BZh91AY", "compressed with bzip2", TO_GZIP),
    (b"\xfd7zXZ\0", "compressed with xz", TO_GZIP),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd", TO_GZIP),
    (b"\x89PNG", "a PNG image", TO_TIFF),
    (b"\xff\xd8\xff", "a JPEG image", TO_TIFF),
    (b"DSBB", "a Surfer grid", WITH_GDAL),
    (b"DSRB", "a Surfer grid", WITH_GDAL),
    (b"CDF\x01", "classic NetCDF", TO_NETCDF_4),
    (b"CDF\x02", "classic NetCDF", TO_NETCDF_4),
    (b"CDF\x05", "classic NetCDF", TO_NETCDF_4),
    (b"MATLAB 5.0 MAT", "a MAT-file of version 7 or older", "save it with -v7.3, which is HDF5"),
    (b"version https://git-lfs", "a Git LFS pointer", "fetch the data with `git lfs pull`"),
];

/// Classic TIFF and BigTIFF, in both byte orders.
const TIFF_SIGNATURES: [&[u8]; 4] = [b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"];
const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";
/// Enough for every signature, with HDF5's after MATLAB's user block, and others after some comments.
const HEAD_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Hdf5,
    Npy,
    Tiff,
    /// ESRI grids and Eclipse keywords among it.
    Text,
}

impl Format {
    pub fn of(contents: &Contents) -> Reading<Self> {
        let head = contents.bytes(0, HEAD_BYTES)?;
        if let Some((_, kind, remedy)) = FOREIGN.iter().find(|(signature, ..)| head.starts_with(signature)) {
            return Err(format!("it is {kind}; {remedy}"));
        }
        if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head.contains(&0) {
            return Err("it is a tar archive; unpack it, and name one file".into());
        }
        match () {
            () if head.starts_with(b"\x93NUMPY") => Ok(Self::Npy),
            () if TIFF_SIGNATURES.iter().any(|signature| head.starts_with(signature)) => Ok(Self::Tiff),
            () if !is_hdf5(contents) => refuse_foreign_text(&head).map(|()| Self::Text),
            () if contents.packing.is_gzipped => {
                Err("HDF5 files are not read through gzip; unpack it with gunzip".into())
            }
            () => Ok(Self::Hdf5),
        }
    }
}

/// Their headers could pass for titles or comments, and their values for a matrix.
fn refuse_foreign_text(head: &[u8]) -> Reading<()> {
    let text = String::from_utf8_lossy(head).to_lowercase();
    let lines = || text.split(['\n', '\r']).map(|line| line.trim_start_matches('\u{feff}').trim());
    let has_line = |start: &str| lines().any(|line| line.starts_with(start));
    let (kind, remedy) = match () {
        () if has_line("# vtk datafile") || text.contains("<vtkfile") => ("a VTK file", WITH_PYVISTA),
        () if lines().next() == Some("dsaa") => ("a Surfer grid", WITH_GDAL),
        () if has_line("north:") && has_line("south:") => ("a GRASS grid", WITH_GDAL),
        () if has_line("object") && text.contains("gridpositions") => ("an OpenDX file", WITH_GRID_DATA),
        // A volume of small labels may have no zero byte, by which other binary files are told from text.
        () if !head.is_empty() && head.iter().all(|byte| (1..9).contains(byte)) => return Err(UNKNOWN.into()),
        () => return Ok(()),
    };
    Err(format!("it is {kind}; {remedy}"))
}

/// HDF5 may follow a user block of 512 bytes times a power of two, as in MATLAB's files.
fn is_hdf5(contents: &Contents) -> bool {
    let end = if contents.packing.is_gzipped { HEAD_BYTES as u64 } else { contents.packing.length };
    let offsets = [0].into_iter().chain((9..63).map(|power| 1 << power));
    offsets
        .take_while(|&offset| offset < end)
        .any(|offset| contents.bytes(offset, HDF5_SIGNATURE.len()).is_ok_and(|bytes| bytes == HDF5_SIGNATURE))
}
