//! How a file's array lies on the grid: whether it holds nodes or cells, and where they are.

use super::extent::{self, Positions};
use super::order::Order;
use super::orientation::Orientation;
use super::stored::Stored;
use super::{Notes, Reading};
use crate::grid::data::DataAxis;
use crate::grid::{AXIS_NAMES, Grid, Location};
use crate::model::{FieldSource, Named};
use crate::number;

/// A stored array's meaning on the grid. Its lists have x first.
#[derive(Clone, Debug)]
pub struct Layout {
    pub counts: Vec<usize>,
    pub location: Location,
    pub axes: Vec<DataAxis>,
    pub order: Order,
    pub positions: Vec<Positions>,
}

impl Layout {
    /// Its axes span the domain evenly until it is [placed](Self::place).
    pub fn new(stored: &Stored, source: &FieldSource, grid: &Grid, notes: &mut Notes) -> Reading<Self> {
        let Orientation { counts, positions, order, is_x_first } =
            Orientation::new(stored, source, grid.dimensions(), notes)?;
        let is_confirmed = stored.solution.is_some() || source.shape.is_some() || source.at.is_some();
        let transposed: Vec<usize> = counts.iter().rev().copied().collect();
        if !is_confirmed && !fits(&counts, grid) && fits(&transposed, grid) {
            return Err(format!(
                "it has {} values, x first, which fit the grid's {} cells only when transposed; \
                 correct grid.cells, {}, or confirm it as it is with `shape = {counts:?}`",
                number::counts(&counts),
                number::counts(&grid_counts(grid, Location::Cells)),
                flip_transpose(source, is_x_first),
            ));
        }
        let location = match (stored.solution, source.at) {
            (Some(known), Some(stated)) if known != stated => {
                return Err(format!("this solution holds the values at {}; remove `at`", known.name()));
            }
            (Some(location), _) | (_, Some(location)) => location,
            _ if counts == grid_counts(grid, Location::Nodes)
                && !extent::spans_domain(&positions, Location::Cells, grid) =>
            {
                Location::Nodes
            }
            _ => Location::Cells,
        };
        let axis =
            |&count| DataAxis { is_integrated: source.is_integrated, ..DataAxis::new(count, location) };
        let axes = counts.iter().map(axis).collect();
        Ok(Self { counts, location, axes, order, positions })
    }

    /// Moves the values to the coordinates that the file gives them, and says how those lie on the domain.
    pub fn place(&mut self, source: &FieldSource, grid: &Grid, notes: &mut Notes) {
        notes.warnings.extend(extent::other_domain(&self.positions, grid));
        let look_nodal = source.at.is_none() && extent::spans_domain(&self.positions, Location::Nodes, grid);
        notes.warnings.extend(extent::disagreement(&self.positions, &self.axes, grid).map(|disagreement| {
            match look_nodal {
                true => {
                    format!("{disagreement}; set `at = \"nodes\"` to keep its values at their coordinates")
                }
                false => format!("{disagreement}; write its extent under [grid] to keep its coordinates"),
            }
        }));
        // A velocity takes a solution's flux from its faces, all of which count.
        let is_carried =
            !source.velocity_axes.is_empty() && matches!(self.positions[0], Positions::Solution(_));
        notes.warnings.extend(lost_detail(&self.counts, self.location, grid).filter(|_| !is_carried));
        for ((data, positions), axis) in self.axes.iter_mut().zip(&self.positions).zip(&grid.axes) {
            *data = positions.place(data.clone(), axis);
        }
        notes.remarks.extend(on_stretched_axes(&self.axes, grid));
    }

    /// From a layout for the stated axes, that for the axes of `grid`.
    pub fn on(&self, grid: &Grid) -> Self {
        let counts = grid.to_own(&self.counts);
        Self {
            order: self.order.on(grid, &counts),
            counts,
            location: self.location,
            axes: grid.to_own(&self.axes),
            positions: grid.to_own(&self.positions),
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

/// A warning, if the data are finer than the grid.
fn lost_detail(counts: &[usize], location: Location, grid: &Grid) -> Option<String> {
    let is_finer = counts.iter().zip(grid_counts(grid, location)).any(|(&count, room)| count > room);
    is_finer.then(|| {
        format!(
            "its {} values are finer than the grid's {} cells, and a conductivity or a region samples them only at points; \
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
pub fn grid_counts(grid: &Grid, location: Location) -> Vec<usize> {
    grid.axes.iter().map(|axis| axis.cells + usize::from(location == Location::Nodes)).collect()
}

/// How to have the array read the other way round, given which way it is read now.
fn flip_transpose(source: &FieldSource, is_x_first: bool) -> &'static str {
    match (source.is_transposed(), is_x_first) {
        (true, _) => "remove `transpose = true`",
        (false, true) => "overrule the file's own axes with `transpose = false`",
        (false, false) => "add `transpose = true`",
    }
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
pub fn transposed_shape(along_x: usize, source: &FieldSource, is_x_first: bool) -> String {
    format!(
        "it has {along_x} values along x, which agrees with `shape` only when transposed; {}, \
         or write `shape` with x first",
        flip_transpose(source, is_x_first),
    )
}
