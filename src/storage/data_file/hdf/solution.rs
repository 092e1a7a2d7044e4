//! The `/u` of a solution that this program wrote.

use std::path::Path;

use hdf5::{Dataset, File};

use crate::grid::{AXIS_NAMES, Grid, Location};
use crate::parallel::World;
use crate::storage::archive::Archive;
use crate::storage::data_file::Reading;
use crate::storage::data_file::layout::{size, user_axes};

pub struct Solution {
    pub location: Location,
    /// The ends of each axis, x first, as far as they are known.
    domain: Vec<[f64; 2]>,
}

impl Solution {
    /// If `dataset` is the `/u` of a solution.
    pub fn of(path: &Path, file: &File, dataset: &Dataset) -> Option<Self> {
        file.attr("format_version").ok().filter(|_| dataset.name() == "/u")?;
        let ends = |(name, count): (&str, usize)| {
            let coordinates: Vec<f64> =
                file.dataset(name).ok().filter(|axis| axis.size() == count)?.read_raw().ok()?;
            Some([*coordinates.first()?, *coordinates.last()?])
        };
        let domain = AXIS_NAMES.into_iter().zip(dataset.shape().into_iter().rev()).map(ends);
        let nodal = Self { location: Location::Nodes, domain: domain.collect::<Option<_>>()? };
        Some(Self::on_cells(path, dataset).unwrap_or(nodal))
    }

    /// If its grid has one cell for each value. Its coordinates are then centres, and do not give the domain.
    fn on_cells(path: &Path, dataset: &Dataset) -> Option<Self> {
        let fingerprint = Archive::open(path, World::single()).ok()?.header.fingerprint;
        let entry = |key: &str| Some(fingerprint.iter().find(|(known, _)| known == key)?.1.as_str());
        let cells: Vec<usize> = serde_json::from_str(entry("grid.cells")?).ok()?;
        let ends = |name: &&str| serde_json::from_str(entry(&format!("grid.{name}"))?).ok();
        let domain = AXIS_NAMES.iter().map_while(ends).collect();
        (size(&cells) == Some(dataset.size())).then_some(Self { location: Location::Cells, domain })
    }

    /// A warning, if it was found on another domain than the grid's.
    pub fn other_domain(&self, grid: &Grid) -> Option<String> {
        self.domain.iter().zip(user_axes(grid)).zip(AXIS_NAMES).find_map(|((&[min, max], axis), name)| {
            let shift = (min - axis.min).abs().max((max - axis.max).abs());
            (shift > 1e-9 * axis.length()).then(|| {
                format!(
                    "it was solved for {name} = [{min}, {max}], and is stretched onto this grid's [{}, {}]",
                    axis.min, axis.max
                )
            })
        })
    }
}

/// Collective. Checks a solution against its checksums.
pub fn verify(path: &Path, world: World) -> Reading<()> {
    Archive::open(path, world).and_then(|archive| archive.verify("u", world)).map_err(|reason| {
        format!("{reason}; copy the solution again or, if it was edited on purpose, save /u to a new file")
    })
}
