//! How a file's array lies on the grid: which axis is x, and whether it holds nodes or cells.

use super::Reading;
use crate::config::FieldSource;
use crate::grid::{Grid, Location};
use crate::number;

/// An array as its file describes it.
#[derive(Clone, Debug, Default)]
pub struct Stored {
    /// As NumPy or h5py print it.
    pub extents: Vec<usize>,
    /// Whether the first index varies fastest.
    pub fortran_order: bool,
    /// Whether this program wrote it, so that it is known to hold nodes with x last.
    pub is_solution: bool,
    /// Whether it is a solution that still carries its checksum.
    pub is_sealed: bool,
}

impl Stored {
    pub fn size(&self) -> usize {
        self.extents.iter().product()
    }

    /// The index, as NumPy takes it, of the value at `place` in the order of storage.
    pub fn index(&self, mut place: usize) -> Vec<usize> {
        let mut index = vec![0; self.extents.len()];
        for step in 0..index.len() {
            let axis = if self.fortran_order { step } else { index.len() - 1 - step };
            index[axis] = place % self.extents[axis];
            place /= self.extents[axis];
        }
        index
    }
}

/// A stored array's meaning on the grid.
#[derive(Clone, Debug)]
pub struct Layout {
    /// x first.
    pub counts: Vec<usize>,
    pub location: Location,
    /// Whether the axes are stored in reverse: x varies slowest, and the layer fastest.
    pub reversed: bool,
}

impl Layout {
    pub fn new(stored: &Stored, source: &FieldSource, grid: &Grid) -> Reading<Self> {
        let counts = counts(stored, source, grid.dimensions())?;
        let is_confirmed = stored.is_solution || source.shape.is_some() || source.at.is_some();
        if !is_confirmed && !fits(&counts, grid) && fits(&reversed(&counts), grid) {
            return Err(format!(
                "it has {} values, x first, which fit the grid's {} cells only when transposed; {}, \
                 or confirm it as it is with `shape = {counts:?}`",
                number::counts(&counts),
                number::counts(&grid.cells()),
                flip_transpose(source),
            ));
        }
        let location = match source.at {
            Some(Location::Cells) if stored.is_solution => {
                return Err("a solution holds the values at nodes; remove `at`".into());
            }
            Some(location) => location,
            None if stored.is_solution || counts == grid_counts(grid, Location::Nodes) => Location::Nodes,
            None => Location::Cells,
        };
        Ok(Self { counts, location, reversed: stored.fortran_order != source.transpose })
    }

    pub fn layers(&self) -> usize {
        self.counts[self.counts.len() - 1]
    }

    pub fn layer_size(&self) -> usize {
        self.counts[..self.counts.len() - 1].iter().product()
    }

    /// A warning, if the data are finer than the grid.
    pub fn lost_detail(&self, grid: &Grid) -> Option<String> {
        let is_finer =
            self.counts.iter().zip(&grid.axes).any(|(&count, axis)| count > axis.count(self.location));
        is_finer.then(|| {
            format!(
                "its {} values are finer than the grid's {} cells, and are sampled at points, not averaged; \
                 refine the grid or average the data to keep their detail",
                number::counts(&self.counts),
                number::counts(&grid.cells()),
            )
        })
    }
}

/// Refuses a `shape` that no array on this grid can have.
pub fn check_shape(source: &FieldSource, grid: &Grid) -> Reading<()> {
    match &source.shape {
        Some(shape) if shape.len() != grid.dimensions() || size(shape).is_none() => Err(format!(
            "`shape = {shape:?}` is no shape on this grid; write {}",
            shape_key(grid.dimensions())
        )),
        _ => Ok(()),
    }
}

/// How many values there are, unless that is none or past any file's size.
fn size(extents: &[usize]) -> Option<usize> {
    let size = extents.iter().try_fold(1usize, |size, &extent| size.checked_mul(extent))?;
    (1..1 << 48).contains(&size).then_some(size)
}

/// The counts of the stored array, x first.
fn counts(stored: &Stored, source: &FieldSource, dimensions: usize) -> Reading<Vec<usize>> {
    let extents = &stored.extents;
    let Some(total) = size(extents) else {
        return Err(format!("its array, of shape {extents:?}, is empty or impossibly large; save it again"));
    };
    let long = without_ones(extents);
    let axes = if extents.len() > dimensions { &long } else { extents };
    let counts = if source.transpose { axes.clone() } else { reversed(axes) };
    match &source.shape {
        Some(shape) if without_ones(shape) == without_ones(&counts) => Ok(shape.clone()),
        Some(shape) if long.len() <= 1 && size(shape) == Some(total) => Ok(shape.clone()),
        Some(shape) if long.len() <= 1 => Err(wrong_total(total, shape)),
        None if axes.len() == 1 => Err(needs_shape(total, dimensions)),
        _ if axes.len() != dimensions => Err(format!(
            "its array has shape {extents:?}, but the grid has {dimensions} dimensions; \
             save an array with {dimensions} axes, x last"
        )),
        Some(shape) if *shape == reversed(&counts) => Err(transposed_shape(counts[0], source)),
        Some(shape) => Err(format!(
            "it has {} values, x first, but `shape` is {shape:?}; correct `shape` or remove it",
            number::counts(&counts)
        )),
        None => Ok(counts),
    }
}

/// Whether `counts` are the grid's nodes, or its cells coarsened or refined by whole numbers.
fn fits(counts: &[usize], grid: &Grid) -> bool {
    let pairs = || counts.iter().zip(&grid.axes);
    counts == grid_counts(grid, Location::Nodes)
        || pairs().all(|(count, axis)| axis.cells % count == 0)
        || pairs().all(|(count, axis)| count % axis.cells == 0)
}

/// Whether a matrix has as many values as the grid has nodes or cells, either way round.
pub fn matches_grid([width, height]: [usize; 2], grid: &Grid) -> bool {
    [Location::Cells, Location::Nodes]
        .into_iter()
        .map(|location| grid_counts(grid, location))
        .any(|counts| counts == [width, height] || counts == [height, width])
}

/// How many nodes or cells the grid has along each axis, x first.
fn grid_counts(grid: &Grid, location: Location) -> Vec<usize> {
    grid.axes.iter().map(|axis| axis.count(location)).collect()
}

fn without_ones(counts: &[usize]) -> Vec<usize> {
    counts.iter().copied().filter(|&count| count > 1).collect()
}

fn reversed(counts: &[usize]) -> Vec<usize> {
    counts.iter().rev().copied().collect()
}

fn flip_transpose(source: &FieldSource) -> &'static str {
    if source.transpose { "remove `transpose = true`" } else { "add `transpose = true`" }
}

pub fn shape_key(dimensions: usize) -> &'static str {
    if dimensions == 2 { "`shape = [nx, ny]`" } else { "`shape = [nx, ny, nz]`" }
}

pub fn needs_shape(total: usize, dimensions: usize) -> String {
    format!("its {total} values do not say how many lie along each axis; add {}", shape_key(dimensions))
}

pub fn wrong_total(total: usize, shape: &[usize]) -> String {
    let wanted: usize = shape.iter().product();
    format!("it has {total} values, but `shape = {shape:?}` needs {wanted}; correct `shape` or the file")
}

/// For a file whose axes are those of `shape` the other way round.
pub fn transposed_shape(along_x: usize, source: &FieldSource) -> String {
    format!(
        "it has {along_x} values along x, which agrees with `shape` only when transposed; {}, \
         or write `shape` with x first",
        flip_transpose(source),
    )
}
