//! `[grid]`.

use super::document::Document;
use super::entry::Entry;
use super::{Split, list_text, number_text, stretching};
use crate::error::{Error, Result};
use crate::formula::Scope;
use crate::grid::{AXIS_NAMES, Axis, End, Ends, Grid, Scheme, Symmetry};

/// Beyond these no machine has the memory, and below them no count or byte size overflows.
const MOST_CELLS_AN_AXIS: f64 = (1u64 << 31) as f64;
const MOST_NODES: f64 = (1u64 << 53) as f64;

/// Refuses a key of `table` that belongs to an axis which a grid of so many `dimensions` lacks.
pub fn check_axes(document: &Document, table: &str, dimensions: usize) -> Result<()> {
    for (name, ordinal) in AXIS_NAMES.into_iter().zip(["first", "second", "third"]).skip(dimensions) {
        if let Some(entry) = document.entries(table).iter().find(|entry| entry.name().starts_with(name)) {
            return Err(entry.error(format!(
                "a {dimensions}D grid has no {name} axis; remove this key, or give grid.cells a {ordinal} count"
            )));
        }
    }
    Ok(())
}

/// The grid, with a value on every side, and the scheme.
pub fn read(document: &Document, constants: &Scope) -> Result<(Grid, Scheme)> {
    let Some(cells) = document.get("grid", "cells") else {
        return Err(Error::bad_input(format!(
            "{}: grid.cells is missing; add the lines\n    [grid]\n    cells = [256, 256]",
            document.path.display()
        )));
    };
    let counts = counts(&cells, constants, 1..=3, 2)?;
    check_axes(document, "grid", counts.len())?;

    let ends = Ends::Sides([End::Value; 2]);
    let mut grid = Grid::new(counts.iter().map(|&cells| Axis::uniform(cells, [0.0, 1.0], ends)).collect());
    let mut last_range = None;
    for (axis, name) in grid.axes.iter_mut().zip(AXIS_NAMES) {
        if let Some(range) = document.get("grid", name) {
            match range.value.is_table() {
                true => *axis = stretching::read(document, &range, constants, axis)?,
                false => read_range(&range, constants, axis)?,
            }
            last_range = Some(range);
        }
    }
    if let Some(entry) = document.get("grid", "coordinates") {
        grid.axes[0] = grid.axes[0].with_symmetry(symmetry(&entry, &grid)?);
    }
    if let Some(range) = last_range.filter(|_| !has_workable_proportions(&grid)) {
        return Err(range.error(
            "with the other axes, it gives volumes or proportions beyond double precision; use other units of length",
        ));
    }

    let Some(entry) = document.get("grid", "scheme") else { return Ok((grid, Scheme::Lumped)) };
    match entry.choice()? {
        Scheme::Consistent if grid.dimensions() != 2 => Err(entry.error(format!(
            "\"consistent\" is the paper's scheme for 2D only; use \"lumped\" in {}D",
            grid.dimensions()
        ))),
        Scheme::FiniteVolume => Ok((grid.centred(), Scheme::FiniteVolume)),
        scheme => Ok((grid, scheme)),
    }
}

/// `grid.split`, if it is given.
pub fn split(document: &Document, dimensions: usize) -> Result<Option<Split>> {
    let Some(entry) = document.get("grid", "split") else { return Ok(None) };
    match entry.choice()? {
        Split::Along(axis) if axis >= dimensions => Err(entry.error(format!(
            "a {dimensions}D grid has no {} axis; use \"{}\" or \"auto\"",
            AXIS_NAMES[axis],
            AXIS_NAMES[..dimensions].join("\", \"")
        ))),
        split => Ok(Some(split)),
    }
}

fn symmetry(entry: &Entry, grid: &Grid) -> Result<Symmetry> {
    match (entry.choice()?, grid.dimensions()) {
        (Symmetry::Cartesian, _) => Ok(Symmetry::Cartesian),
        (Symmetry::Cylindrical, 3) => Err(entry.error(
            "a cylindrical grid has the radius x and at most the height y; give grid.cells one or two counts",
        )),
        (Symmetry::Spherical, 2..) => Err(entry.error(
            "a spherical grid has only the radius x; give grid.cells one count, or use \"cylindrical\" in 2D",
        )),
        _ if grid.axes[0].min < 0.0 => Err(entry.error(format!(
            "x is the radius, which cannot be negative, but grid.x begins at {}; begin it at 0 or above",
            number_text(grid.axes[0].min)
        ))),
        (symmetry, _) => Ok(symmetry),
    }
}

/// A count of at least `least` for each axis, with a product that overflows nothing.
pub fn counts(
    entry: &Entry,
    constants: &Scope,
    axes: std::ops::RangeInclusive<usize>,
    least: usize,
) -> Result<Vec<usize>> {
    let list = match (axes.start(), axes.end()) {
        (1, 1) => "one count, [nx]",
        (2, 2) => "two counts, [nx, ny]",
        (3, 3) => "three counts, [nx, ny, nz]",
        _ => "one, two or three counts, such as [256, 256]",
    };
    let each = format!("a whole number of at least {least} along each axis");
    let count = |item: &Entry| item.whole(constants, least as f64..=f64::MAX, &each);
    let counts = entry.list(axes, list)?.iter().map(count).collect::<Result<Vec<f64>>>()?;
    let nodes: f64 = counts.iter().map(|count| count + 1.0).product();
    if nodes > MOST_NODES || counts.iter().any(|&count| count > MOST_CELLS_AN_AXIS) {
        return Err(entry.error(format!(
            "{} is too large for memory; stay below 2^31 along an axis and 2^53 in all",
            list_text(&counts)
        )));
    }
    Ok(counts.into_iter().map(|count| count as usize).collect())
}

fn read_range(range: &Entry, constants: &Scope, axis: &mut Axis) -> Result<()> {
    let ends =
        range.list(2..=2, "the two ends of the axis, such as [0, \"2*pi\"], or a table with its `nodes`")?;
    (axis.min, axis.max) = (ends[0].number(constants)?, ends[1].number(constants)?);
    let refuse = |fault: &str| Err(range.error(format!("{} {fault}", list_text(&[axis.min, axis.max]))));
    let spacing = axis.spacing();
    if axis.min >= axis.max {
        refuse("does not rise; give the lower end first, then a higher one")
    } else if !spacing.powi(2).is_normal() || !axis.length().powi(2).is_finite() {
        refuse("gives lengths whose squares are beyond double precision; use other units of length")
    } else if spacing < 4.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()) {
        refuse(&format!(
            "has cells of width {}, which double precision cannot resolve there; move the origin near the domain",
            number_text(spacing)
        ))
    } else {
        Ok(())
    }
}

fn has_workable_proportions(grid: &Grid) -> bool {
    let spacings = || grid.axes.iter().map(Axis::spacing);
    let aspect = spacings().fold(f64::MAX, f64::min) / spacings().fold(0.0, f64::max);
    [grid.volume(), grid.cell_volume(), aspect * aspect].iter().all(|size| size.is_normal())
}
