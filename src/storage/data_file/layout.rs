//! How a file's array lies on the grid: which axis is x, and whether it holds nodes or cells.

use super::extent::{self, Span};
use super::{Notes, Reading, Sink, batches};
use crate::config::{FieldSource, Named};
use crate::grid::data::DataAxis;
use crate::grid::{AXIS_NAMES, Grid, Location};
use crate::number;

/// An array as its file describes it.
#[derive(Clone, Debug, Default)]
pub struct Stored {
    /// As NumPy or h5py print it.
    pub extents: Vec<usize>,
    /// Whether the first index varies fastest.
    pub fortran_order: bool,
    /// Whether it is a map or an image, whose rows go down from the top.
    pub is_top_first: bool,
    /// Where a map lies: along its rows, then up its columns.
    pub spans: Vec<Span>,
    /// Where its values lie, if this program wrote it. It is then known to have x last.
    pub solution: Option<Location>,
    /// The borders of that solution's cells along each axis, x first.
    pub borders: Vec<Vec<f64>>,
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
    pub axes: Vec<DataAxis>,
    /// Whether the axes are stored in reverse: x varies slowest, and the layer fastest.
    pub reversed: bool,
    /// The width and height of the file's pages, if they must be turned upside down.
    flipped_pages: Option<[usize; 2]>,
}

impl Layout {
    pub fn new(stored: &Stored, source: &FieldSource, grid: &Grid, notes: &mut Notes) -> Reading<Self> {
        let dimensions = grid.dimensions();
        let counts = counts(stored, source, dimensions)?;
        let is_confirmed = stored.solution.is_some() || source.shape.is_some() || source.at.is_some();
        if !is_confirmed && !fits(&counts, grid) && fits(&reversed(&counts), grid) {
            return Err(format!(
                "it has {} values, x first, which fit the grid's {} cells only when transposed; \
                 correct grid.cells, {}, or confirm it as it is with `shape = {counts:?}`",
                number::counts(&counts),
                number::counts(&grid_counts(grid, Location::Cells)),
                flip_transpose(source),
            ));
        }
        let mut spans = stored.spans.clone();
        if source.is_transposed() {
            spans.reverse();
        }
        let location = location(stored, source, &counts, &spans, grid)?;
        notes.warnings.extend(extent::disagreement(&spans, location, grid));
        notes.warnings.extend(lost_detail(&counts, location, grid));
        let flipped_pages = match stored.extents[..] {
            [.., height, width] if stored.is_top_first && dimensions > 1 => Some([width, height]),
            _ => None,
        };
        notes.remarks.extend(flipped_pages.map(|_| orientation(source, dimensions)));
        let reversed = dimensions > 1 && stored.fortran_order != source.is_transposed();
        let axes = axes(stored, source, (&counts, location), grid);
        notes.remarks.extend(on_stretched_axes(&axes, grid));
        Ok(Self { counts, location, axes, reversed, flipped_pages })
    }

    /// Hands on consecutive values from `start` in the file, at the places that they have the right way up.
    pub fn put_upright(&self, start: usize, values: &[f64], sink: &mut Sink) {
        let Some([width, height]) = self.flipped_pages else { return sink(start, values) };
        for run in batches(start..start + values.len(), width) {
            let row = run.start / width % height;
            let place = run.start - row * width + (height - 1 - row) * width;
            sink(place, &values[run.start - start..run.end - start]);
        }
    }

    /// A line is one layer.
    pub fn layers(&self) -> usize {
        self.counts[1..].last().copied().unwrap_or(1)
    }

    pub fn layer_size(&self) -> usize {
        self.counts.iter().product::<usize>() / self.layers()
    }
}

fn location(
    stored: &Stored,
    source: &FieldSource,
    counts: &[usize],
    spans: &[Span],
    grid: &Grid,
) -> Reading<Location> {
    let tiles_domain = !spans.is_empty() && extent::disagreement(spans, Location::Cells, grid).is_none();
    match (stored.solution, source.at) {
        (Some(known), Some(stated)) if known != stated => {
            Err(format!("this solution holds the values at {}; remove `at`", known.name()))
        }
        (Some(location), _) | (_, Some(location)) => Ok(location),
        _ if counts == grid_counts(grid, Location::Nodes) && !tiles_domain => Ok(Location::Nodes),
        _ => Ok(Location::Cells),
    }
}

fn axes(
    stored: &Stored,
    source: &FieldSource,
    (counts, location): (&[usize], Location),
    grid: &Grid,
) -> Vec<DataAxis> {
    let mut borders: Vec<_> = stored.borders.iter().collect();
    if source.is_transposed() {
        borders.reverse();
    }
    let along = |(index, &count): (usize, &usize)| {
        let (plain, wanted) =
            (DataAxis::new(count, location), count + usize::from(location == Location::Cells));
        match borders.get(index).filter(|borders| borders.len() == wanted) {
            Some(borders) => plain.between(borders, &grid.axes[index]),
            None => plain,
        }
    };
    counts.iter().enumerate().map(along).collect()
}

/// Which of the two rules places the data there, since one more cell changes it.
fn on_stretched_axes<'a>(axes: &'a [DataAxis], grid: &'a Grid) -> impl Iterator<Item = String> + 'a {
    axes.iter().zip(&grid.axes).zip(AXIS_NAMES).filter_map(|((data, axis), name)| match &data.borders {
        Some(_) => Some(format!("along {name} it keeps its own coordinates")),
        None if data.follows_cells(axis) => {
            Some(format!("along {name} it follows the stretched cells, one to one"))
        }
        None => axis.is_stretched().then(|| {
            format!(
                "along {name} it is spread evenly, since its count is not that of the {} stretched cells",
                axis.cells
            )
        }),
    })
}

/// How a map or an image lies on the grid.
fn orientation(source: &FieldSource, dimensions: usize) -> String {
    let (rows, pages) = match source.is_transposed() {
        true if dimensions == 2 => ("x", ""),
        true => ("y", ", and the first page at x_min"),
        false if dimensions == 2 => ("y", ""),
        false => ("y", ", and the first page at z_min"),
    };
    format!("flipped the right way up: the first row is the top, at {rows}_max{pages}")
}

/// A warning, if the data are finer than the grid.
fn lost_detail(counts: &[usize], location: Location, grid: &Grid) -> Option<String> {
    let is_finer = counts.iter().zip(grid_counts(grid, location)).any(|(&count, room)| count > room);
    is_finer.then(|| {
        format!(
            "its {} values are finer than the grid's {} cells, and are sampled at points, not averaged; \
             refine the grid or average the data to keep their detail",
            number::counts(counts),
            number::counts(&grid_counts(grid, Location::Cells)),
        )
    })
}

/// Refuses a `shape` that no array on this grid can have.
pub fn check_shape(source: &FieldSource, grid: &Grid) -> Reading<()> {
    let dimensions = grid.dimensions();
    match &source.shape {
        Some(shape) if shape.len() != dimensions || size(shape).is_none() => {
            Err(format!("`shape = {shape:?}` is no shape on this grid; write {}", shape_key(dimensions)))
        }
        _ => Ok(()),
    }
}

/// How many values there are, unless that is none or past any file's size.
pub fn size(extents: &[usize]) -> Option<usize> {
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
    let counts = if source.is_transposed() { axes.clone() } else { reversed(axes) };
    match &source.shape {
        Some(shape) if without_ones(shape) == without_ones(&counts) => Ok(shape.clone()),
        Some(shape) if long.len() <= 1 && size(shape) == Some(total) => Ok(shape.clone()),
        Some(shape) if long.len() <= 1 => Err(wrong_total(total, shape)),
        None if dimensions == 1 && long.len() <= 1 => Ok(vec![total]),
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
pub fn fits(counts: &[usize], grid: &Grid) -> bool {
    let pairs = || counts.iter().zip(&grid.axes);
    counts == grid_counts(grid, Location::Nodes)
        || pairs().all(|(count, axis)| axis.cells % count == 0)
        || pairs().all(|(count, axis)| count % axis.cells == 0)
}

/// Whether a matrix has as many values as the grid has nodes or cells, either way round.
pub fn matches_grid([width, height]: [usize; 2], grid: &Grid) -> bool {
    [Location::Cells, Location::Nodes].into_iter().map(|location| grid_counts(grid, location)).any(|counts| {
        counts == [width, height]
            || counts == [height, width]
            || (counts == [width * height] && width.min(height) == 1)
    })
}

/// How many cells or corners of cells the grid has along each axis, x first, wherever its scheme keeps u.
fn grid_counts(grid: &Grid, location: Location) -> Vec<usize> {
    grid.axes.iter().map(|axis| axis.cells + usize::from(location == Location::Nodes)).collect()
}

fn without_ones(counts: &[usize]) -> Vec<usize> {
    counts.iter().copied().filter(|&count| count > 1).collect()
}

fn reversed(counts: &[usize]) -> Vec<usize> {
    counts.iter().rev().copied().collect()
}

fn flip_transpose(source: &FieldSource) -> &'static str {
    if source.is_transposed() { "remove `transpose = true`" } else { "add `transpose = true`" }
}

pub fn shape_key(dimensions: usize) -> &'static str {
    ["`shape = [nx]`", "`shape = [nx, ny]`", "`shape = [nx, ny, nz]`"][dimensions - 1]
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
