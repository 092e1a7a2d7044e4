//! HDF5 files, an earlier `solution.h5` among them. Each rank opens the file on its own.

use std::collections::VecDeque;
use std::ops::Range;
use std::path::Path;

use hdf5::dataset::Layout as Storage;
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File, Hyperslab, SliceOrIndex};

use super::layout::Stored;
use super::tiles::Tiles;
use super::{Array, Reading, Sink};
use crate::config::FieldSource;
use crate::grid::{AXIS_NAMES, Grid, Slab};
use crate::storage::archive::Archive;

/// Links may form a cycle, so the search for datasets is bounded.
const MOST_GROUPS: usize = 1000;
const MOST_LISTED: usize = 12;

/// An open dataset of numbers.
pub struct HdfArray {
    dataset: Dataset,
    is_solution: bool,
    is_boolean: bool,
    /// NetCDF's conventions: the stored values that mean "no data", and how the others are packed.
    missing: Vec<f64>,
    scale_and_offset: Option<(f64, f64)>,
}

impl HdfArray {
    pub fn open(source: &FieldSource, grid: &Grid, warnings: &mut Vec<String>) -> Reading<Self> {
        let file = File::open(&source.file)
            .map_err(|error| format!("HDF5 cannot open it ({error}); copy or save it again"))?;
        let dataset = match &source.dataset {
            Some(name) => file.dataset(name).map_err(|_| {
                format!(
                    "it has no dataset \"{name}\"; set `dataset` to one that it has: {}",
                    list(&datasets(&file))
                )
            })?,
            None => obvious_dataset(&file, grid.dimensions())?,
        };
        let is_boolean = match dataset.dtype().and_then(|kind| kind.to_descriptor()) {
            Ok(TypeDescriptor::Boolean) => true,
            // Half and extended floats have no descriptor, but HDF5 converts them.
            _ if dataset.dtype().is_ok_and(|kind| kind.conv_to::<f64>().is_some()) => false,
            _ => {
                return Err(format!(
                    "{} does not hold real numbers; save integers or floats",
                    dataset.name()
                ));
            }
        };
        if dataset.size() > 0 && dataset.storage_size() == 0 && dataset.layout() != Storage::Virtual {
            return Err(format!("{} was created but never written; save its values", dataset.name()));
        }
        let domain = solution_domain(&file, &dataset);
        warnings.extend(domain.as_ref().and_then(|domain| other_domain(domain, grid)));
        let attribute =
            |name| dataset.attr(name).and_then(|attribute| attribute.read_raw()).unwrap_or_default();
        let missing = ["_FillValue", "missing_value"].into_iter().flat_map(attribute).collect();
        let [scale, offset] = ["scale_factor", "add_offset"].map(|name| attribute(name).first().copied());
        let scale_and_offset = scale.or(offset).map(|_| (scale.unwrap_or(1.0), offset.unwrap_or(0.0)));
        Ok(Self { dataset, is_solution: domain.is_some(), is_boolean, missing, scale_and_offset })
    }

    fn tiles(&self) -> Tiles {
        Tiles::new(self.dataset.shape(), self.dataset.chunk())
    }

    /// The values of a block, in the order of storage, with NaN for missing ones.
    fn block(&self, selection: Vec<SliceOrIndex>) -> Reading<Vec<f64>> {
        let selection = Hyperslab::from(selection);
        let values = if self.is_boolean {
            // Read as bytes, since a file may hold other values than a `bool` can.
            self.slice::<u8>(selection).map(|bytes| bytes.into_iter().map(f64::from).collect())
        } else {
            self.slice::<f64>(selection)
        };
        let mut values = values.map_err(|error| {
            let name = self.dataset.name();
            format!("HDF5 cannot read {name} ({error}); save it again, uncompressed or with gzip")
        })?;
        for value in &mut values {
            if self.missing.contains(value) {
                *value = f64::NAN;
            } else if let Some((scale, offset)) = self.scale_and_offset {
                *value = *value * scale + offset;
            }
        }
        Ok(values)
    }

    fn slice<T: hdf5::H5Type>(&self, selection: Hyperslab) -> hdf5::Result<Vec<T>> {
        let block: ndarray::ArrayD<T> = self.dataset.read_slice(selection)?;
        Ok(block.into_raw_vec_and_offset().0)
    }
}

impl Array for HdfArray {
    fn stored(&self) -> Stored {
        let is_sealed = self.is_solution && self.dataset.attr("checksum").is_ok();
        Stored {
            extents: self.dataset.shape(),
            fortran_order: false,
            is_solution: self.is_solution,
            is_sealed,
        }
    }

    fn pieces(&self) -> usize {
        self.tiles().count()
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let tiles = self.tiles();
        for ranges in pieces.map(|piece| tiles.ranges(piece)) {
            let values = self.block(ranges.iter().cloned().map(SliceOrIndex::from).collect())?;
            let length = tiles.run_length(&ranges);
            for (run, values) in values.chunks(length).enumerate() {
                sink(tiles.place(&ranges, run * length), values);
            }
        }
        Ok(())
    }
}

/// The file's only dataset, or the only one with enough axes, or `/u`.
fn obvious_dataset(file: &File, dimensions: usize) -> Reading<Dataset> {
    let all = datasets(file);
    let arrays: Vec<&Dataset> = all.iter().filter(|dataset| dataset.ndim() >= dimensions).collect();
    match (&all[..], &arrays[..]) {
        ([], _) => Err("it has no datasets; save the array in it, or name another file".into()),
        ([only], _) | (_, &[only]) => Ok(only.clone()),
        _ => file
            .dataset("u")
            .map_err(|_| format!("it has several datasets; choose one with `dataset`: {}", list(&all))),
    }
}

/// The datasets in all groups, the shallowest first.
fn datasets(file: &File) -> Vec<Dataset> {
    let mut found = Vec::new();
    let mut seen = Vec::new();
    let mut groups = VecDeque::from_iter(file.as_group());
    while let Some(group) = groups.pop_front().filter(|_| seen.len() < MOST_GROUPS) {
        let token = group.loc_info().ok().map(|info| (info.fileno, info.token));
        if !seen.contains(&token) {
            seen.push(token);
            for name in group.member_names().unwrap_or_default() {
                found.extend(group.dataset(&name));
                groups.extend(group.group(&name));
            }
        }
    }
    found
}

fn list(datasets: &[Dataset]) -> String {
    let entry = |dataset: &Dataset| format!("\"{}\" {:?}", dataset.name(), dataset.shape());
    let entries: Vec<String> = datasets.iter().take(MOST_LISTED).map(entry).collect();
    match datasets.len() {
        0 => "none".into(),
        1..=MOST_LISTED => entries.join(", "),
        count => format!("{} and {} more", entries.join(", "), count - MOST_LISTED),
    }
}

/// Collective. Checks a solution, which has as many axes as the grid, against its checksums.
pub fn verify_solution(path: &Path, slab: &Slab) -> Reading<()> {
    let archive = Archive::open(path, slab.world);
    let read =
        |archive: Archive| archive.read("u", &Slab::new(slab.grid.with_cells(&archive.cells), slab.world));
    archive.and_then(read).map(drop).map_err(|reason| {
        format!("{reason}; copy the solution again or, if it was edited on purpose, save /u to a new file")
    })
}

/// The ends of each axis, x first, if `dataset` is the `/u` of a solution.
fn solution_domain(file: &File, dataset: &Dataset) -> Option<Vec<[f64; 2]>> {
    file.attr("format_version").ok().filter(|_| dataset.name() == "/u")?;
    let ends = |(name, nodes): (&str, usize)| {
        let coordinates: Vec<f64> =
            file.dataset(name).ok().filter(|axis| axis.size() == nodes)?.read_raw().ok()?;
        Some([*coordinates.first()?, *coordinates.last()?])
    };
    AXIS_NAMES.into_iter().zip(dataset.shape().into_iter().rev()).map(ends).collect()
}

/// A warning, if a solution was found on another domain than the grid's.
fn other_domain(domain: &[[f64; 2]], grid: &Grid) -> Option<String> {
    domain.iter().zip(&grid.axes).zip(AXIS_NAMES).find_map(|((&[min, max], axis), name)| {
        let shift = (min - axis.min).abs().max((max - axis.max).abs());
        (shift > 1e-9 * axis.length()).then(|| {
            format!(
                "it was solved for {name} = [{min}, {max}], and is stretched onto this grid's [{}, {}]",
                axis.min, axis.max
            )
        })
    })
}
