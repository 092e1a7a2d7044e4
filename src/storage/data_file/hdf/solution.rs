//! The `/u` of a solution that this program wrote, or an array stored beside it.

use std::path::Path;

use hdf5::{Dataset, File};

use crate::grid::{AXIS_NAMES, Location};
use crate::parallel::World;
use crate::storage::archive::Archive;
use crate::storage::data_file::Reading;

pub struct Solution {
    pub location: Location,
    /// Of its cells along each axis, x first. They rise.
    pub borders: Vec<Vec<f64>>,
}

impl Solution {
    /// If `dataset` is one of those arrays.
    pub fn of(file: &File, dataset: &Dataset) -> Option<Self> {
        // NetCDF's libraries copy the attributes of a solution, but not its checksums' meaning or its borders.
        let is_copy = file.attr("_NCProperties").is_ok();
        file.attr("format_version")
            .ok()
            .filter(|_| (dataset.name() == "/u" || dataset.attr("checksum").is_ok()) && !is_copy)?;
        // Values on cells come with the cells' borders, since their centres do not give the domain.
        let (location, group, extra) = if file.link_exists("borders") {
            (Location::Cells, "borders/", 1)
        } else {
            (Location::Nodes, "", 0)
        };
        let along = |(name, count): (&str, usize)| {
            let axis =
                file.dataset(&format!("{group}{name}")).ok().filter(|axis| axis.size() == count + extra)?;
            let coordinates: Vec<f64> = axis.read_raw().ok()?;
            let rise =
                coordinates.windows(2).all(|pair| pair[0] < pair[1] && (pair[1] - pair[0]).is_finite());
            (rise && coordinates.len() > 1).then_some(coordinates)
        };
        let borders = AXIS_NAMES.into_iter().zip(dataset.shape().into_iter().rev()).map(along);
        Some(Self { location, borders: borders.collect::<Option<_>>()? })
    }
}

/// Whether a solution's file has an array of this `name`; `None` if the file is no solution.
pub fn has(path: &Path, name: &str) -> Option<bool> {
    let file = File::open(path).ok().filter(|file| file.attr("format_version").is_ok())?;
    Some(file.dataset(name).is_ok())
}

/// Collective. Checks the array of a solution with this `name` against its checksum.
pub fn verify(path: &Path, name: &str, world: World) -> Reading<()> {
    Archive::open(path, world).and_then(|archive| archive.verify(name, world)).map_err(|reason| {
        format!(
            "{reason}; copy the solution again or, if it was edited on purpose, save /{name} to a new file"
        )
    })
}
