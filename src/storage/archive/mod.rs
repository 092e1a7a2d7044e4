//! The one HDF5 format of solutions and checkpoints, which `docs/file-format.md` describes.
//!
//! The root alone writes and reads what describes a file; all ranks move the arrays.

mod axes;
mod ffi;
mod layout;
mod parallel;
mod pieces;
mod scales;
mod space;
mod stripes;
#[cfg(test)]
mod tests;
mod verify;
mod writer;

use std::io::ErrorKind;

use std::path::{Path, PathBuf};
use std::{fmt, fs};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::atomic;
use crate::grid::{Field, Grid, Slab};
use crate::parallel::World;
pub use axes::{Axes, BORDERS};
pub use pieces::trading_values;
use pieces::{Pieces, array_checksum};
pub(super) use writer::write_draft;
pub use writer::{rehearse, write, write_as_guest};

/// The version of the format that is written, and the newest that is read.
pub const FORMAT_VERSION: u32 = 3;

/// In the file of a solution on the box, the name of the one array that lies on the extended grid.
pub const EXTENDED: &str = "extended/u";

/// The slab that the array with this name lies on, in a file for `slab`.
fn slab_of(name: &str, slab: &Slab) -> Slab {
    if name == EXTENDED { slab.for_solving() } else { slab.clone() }
}

/// What a file says about the run that wrote it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Header {
    /// The configuration as run.
    pub configuration: String,
    /// The name and value of everything that determines the arrays.
    pub fingerprint: Vec<(String, String)>,
    /// The solver's state apart from the arrays.
    pub record: serde_json::Value,
}

/// Why a file cannot be used. It displays as a clause about "it".
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unreadable {
    Missing,
    /// With the reason, as a clause.
    Damaged(String),
    /// With the file's format version.
    Newer(u32),
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing => f.write_str("it does not exist"),
            Self::Damaged(reason) => f.write_str(reason),
            Self::Newer(version) => {
                write!(f, "it has format version {version}, and this program reads up to {FORMAT_VERSION}")
            }
        }
    }
}

impl From<hdf5::Error> for Unreadable {
    fn from(error: hdf5::Error) -> Self {
        let cause = ffi::cause(error);
        Self::Damaged(match cause.raw_os_error() {
            Some(_) => format!("it cannot be read: {}", atomic::reason(&cause)),
            None if cause.to_string().contains("truncated file") => "it is cut short".into(),
            None => format!("its structure is corrupt ({cause})"),
        })
    }
}

/// A file whose header has been read and verified. It holds no file open.
#[derive(Debug)]
pub struct Archive {
    /// The version of the format that it was written in.
    pub version: u32,
    pub header: Header,
    /// The cell counts of its grid, in the stated order.
    pub cells: Vec<usize>,
    /// The axis that the run which wrote it had cut.
    pub split: usize,
    /// The names of its arrays, sorted.
    pub names: Vec<String>,
    checksums: Vec<u64>,
    path: PathBuf,
}

impl Archive {
    /// Collective, with the same verdict on all ranks.
    pub fn open(path: &Path, world: World) -> Result<Self, Unreadable> {
        let contents = world.on_root(|| match fs::metadata(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Err(Unreadable::Missing),
            Ok(entry) if !entry.is_file() => Err(Unreadable::Damaged("it is not a regular file".into())),
            Ok(entry) if entry.len() == 0 => Err(Unreadable::Damaged("it is empty".into())),
            _ => layout::read(path),
        })?;
        let (names, checksums) = contents.arrays.into_iter().unzip();
        let layout::Contents { version, header, cells, split, .. } = contents;
        Ok(Self { version, header, cells, split, names, checksums, path: path.into() })
    }

    /// Whether it has the cell counts of a grid, with any exterior cells.
    pub fn lies_on(&self, grid: &Grid) -> bool {
        grid.as_stated().axes.iter().map(|axis| &axis.cells).eq(&self.cells)
    }

    /// The owned layers of an array, whatever axis is cut, verified; the halo is zero. Collective, with the same verdict on all.
    pub fn read(&self, name: &str, slab: &Slab) -> Result<Field, Unreadable> {
        let Some(index) = self.names.iter().position(|known| known == name) else {
            return Err(Unreadable::Damaged(format!("it has no array /{name}")));
        };
        if !self.lies_on(&if name == EXTENDED { slab.grid.inside() } else { slab.grid.clone() }) {
            let (found, wanted) = (&self.cells, slab.grid.stated_cells());
            return Err(Unreadable::Damaged(format!("its grid has {found:?} cells, not {wanted:?}")));
        }
        let mut field = Field::zeros(slab);
        let failure = self.read_share(name, slab, &mut field).err();
        if array_checksum(slab, &field) != self.checksums[index] {
            let mismatch = Unreadable::Damaged(format!("its array /{name} does not match its checksum"));
            return Err(slab.world.first(failure).unwrap_or(mismatch));
        }
        Ok(field)
    }

    /// The coordinates of the file's grid. Not collective.
    pub fn axes(&self) -> Result<Axes, Unreadable> {
        Ok(Axes::read(&ffi::open_to_read(&self.path)?, self.version)?)
    }

    /// All of an array, verified, for this process alone.
    pub fn read_whole(&self, name: &str) -> Result<Vec<f64>, Unreadable> {
        self.verify(name, World::single())?;
        Ok(ffi::open_to_read(&self.path)?.dataset(name)?.read_raw()?)
    }

    /// Reads without MPI-IO, so that one rank's failure leaves no other waiting.
    fn read_share(&self, name: &str, slab: &Slab, field: &mut Field) -> Result<(), Unreadable> {
        let (pieces, mut outcome) = (Pieces::new(slab), Ok(()));
        let mut dataset = None;
        for round in 0..pieces.rounds {
            let mut read = |values: &mut [f64]| {
                let dataset = match &mut dataset {
                    Some(dataset) => dataset,
                    closed => closed.insert(ffi::open_to_read(&self.path)?.dataset(name)?),
                };
                ffi::read_block(dataset, &pieces.block(round), values)
            };
            // After a failure this rank still takes part in every round.
            pieces.scatter(round, field, |values| {
                if outcome.is_ok() && !values.is_empty() {
                    outcome = read(values);
                }
            });
        }
        Ok(outcome?)
    }
}

/// The sum, modulo 2^64, of each part's XXH3 hash seeded by its index, which counts from `first`.
fn checksum<'a>(first: usize, parts: impl Iterator<Item = &'a [u8]>) -> u64 {
    parts.zip(first as u64..).map(|(part, index)| xxh3_64_with_seed(part, index)).fold(0, u64::wrapping_add)
}
