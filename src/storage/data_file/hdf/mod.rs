//! HDF5 files, an earlier `solution.h5` among them. Each rank opens the file on its own.

mod attribute;
mod choice;
mod dimensions;
mod netcdf;
mod solution;
mod tiles;

use std::ops::Range;

use hdf5::dataset::Layout as Storage;
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File, Hyperslab, SliceOrIndex};

use super::extent::Positions;
use super::stored::{Dimension, Stored};
use super::{Array, Notes, Reading, Sink, path_of};
use crate::grid::Grid;
use crate::model::FieldSource;
use netcdf::Conventions;
use solution::Solution;
pub use solution::{has as solution_has, verify as verify_solution};
use tiles::Tiles;

/// An open dataset of numbers.
pub struct HdfArray {
    dataset: Dataset,
    solution: Option<Solution>,
    dimensions: Vec<Dimension>,
    is_boolean: bool,
    conventions: Conventions,
}

impl HdfArray {
    pub fn open(source: &FieldSource, grid: &Grid, notes: &mut Notes) -> Reading<Self> {
        crate::storage::revive_hdf5();
        let file = File::open(path_of(source))
            .map_err(|error| format!("HDF5 cannot open it ({error}); copy or save it again"))?;
        let dataset = match &source.dataset {
            Some(name) => choice::named(&file, name)?,
            None => choice::obvious(&file, grid.dimensions(), notes)?,
        };
        notes.remarks.push(format!("dataset {}", dataset.name()));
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
        let solution = Solution::of(&file, &dataset);
        notes.warnings.extend(reversed_by_matlab(&dataset, source));
        let dimensions = match &solution {
            Some(Solution { borders, .. }) => {
                let between = |borders: &Vec<f64>| Positions::Solution(borders.clone());
                borders
                    .iter()
                    .rev()
                    .map(|it| Dimension { positions: between(it), ..Dimension::default() })
                    .collect()
            }
            None => dimensions::read(&file, &dataset, grid.dimensions(), notes)?,
        };
        let conventions = Conventions::of(&file, &dataset);
        Ok(Self { dataset, solution, dimensions, is_boolean, conventions })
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
        values.iter_mut().for_each(|value| *value = self.conventions.meaning(*value));
        Ok(values)
    }

    fn slice<T: hdf5::H5Type>(&self, selection: Hyperslab) -> hdf5::Result<Vec<T>> {
        let block: ndarray::ArrayD<T> = self.dataset.read_slice(selection)?;
        Ok(block.into_raw_vec_and_offset().0)
    }
}

impl Array for HdfArray {
    fn stored(&self) -> Stored {
        let is_sealed = self.solution.is_some() && self.dataset.attr("checksum").is_ok();
        Stored {
            extents: self.dataset.shape(),
            dimensions: self.dimensions.clone(),
            solution: self.solution.as_ref().map(|own| own.location),
            is_sealed,
            ..Stored::default()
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

/// A warning, since equal counts hide which index is x, unless the user has said so.
fn reversed_by_matlab(dataset: &Dataset, source: &FieldSource) -> Option<String> {
    let long_axes = dataset.shape().iter().filter(|&&extent| extent > 1).count();
    (source.transpose.is_none() && long_axes > 1 && dataset.attr("MATLAB_class").is_ok()).then(|| {
        "MATLAB stores its axes in reverse, so the array's first index in MATLAB is read as x; \
         state `transpose = false` if it is x, as from ndgrid, or `transpose = true` if x is the last, \
         as from meshgrid in 2D"
            .into()
    })
}
