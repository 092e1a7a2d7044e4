//! `[boundary]`.

use super::document::Document;
use super::entry::Entry;
use super::geometry::check_axes;
use super::open::OPEN;
use super::{Named, Stated, keys};
use crate::error::Result;
use crate::formula::Scope;
use crate::grid::{End, Ends, Grid, Side, Symmetry};

const PERIODIC: &str = "periodic";
pub const TOTAL_INFLOW: &str = "total_inflow";

/// What other programs call a condition, and how to write it here.
const OTHER_NAMES: [(&[&str], &str); 6] = [
    (
        &["open", "free", "infinite", "unbounded", "isolated"],
        "\"open\", beyond which the medium goes on and u dies away",
    ),
    (&["outlet", "outflow"], "{ inflow = 0 }, which lets the velocity carry u out"),
    (
        &["inlet", "wall", "danckwerts"],
        "{ total_inflow = 0 }, with all that enters for each unit of area, carried or conducted",
    ),
    (&["dirichlet"], "{ value = 0 }, with the value of u"),
    (
        &["neumann", "flux", "gradient", "insulated"],
        "{ inflow = 0 }, with the value of a du/dn, where a is the conductivity and n points outward",
    ),
    (&["robin", "convection"], "{ inflow = \"750*(20 - u)\" }, with a du/dn as a formula of u"),
];

/// Sets the ends of `grid`'s axes, and returns the formula of each side that is not periodic.
pub fn read(
    document: &Document,
    space: &Scope,
    exact: Option<&Stated>,
    grid: &mut Grid,
) -> Result<Vec<(Side, Stated)>> {
    check_axes(document, "boundary", grid.dimensions())?;
    warn_of_false_line(document, grid);
    // `None` where the default is periodic.
    let default = match document.get("boundary", "default") {
        Some(entry) if entry.is_word(PERIODIC) => None,
        Some(entry) => Some(condition(document, &entry, space)?),
        None => Some((End::Value, implied_value(exact))),
    };

    let mut formulas = Vec::new();
    for index in 0..grid.dimensions() {
        let (axis, name) = (&grid.axes[index], grid.axis_name(index));
        let sides = [false, true].map(|high| Side { axis: index, high });
        let named = sides.map(|side| document.get("boundary", &grid.side_name(side)));
        let is_periodic = is_declared_periodic(document, name, &named)?;
        let default = match document.get("boundary", name).filter(|entry| entry.is_word(OPEN)) {
            Some(entry) => Some(condition(document, &entry, space)?),
            None => default.clone(),
        };
        let is_radius = axis.symmetry() != Symmetry::Cartesian;
        let [low, high] = [0, 1].map(|end| match &named[end] {
            Some(entry) => condition(document, entry, space).map(Some),
            None if is_radius && end == 0 && axis.min == 0.0 => Ok(Some((End::Inflow, symmetry()))),
            None => Ok(default.clone().filter(|_| !is_periodic)),
        });
        let periodic = document.get("boundary", if is_periodic { name } else { "default" });
        if let Some(entry) =
            periodic.filter(|_| is_radius && (matches!(low, Ok(None)) || matches!(high, Ok(None))))
        {
            return Err(entry.error("x is the radius, which cannot be periodic; give its sides conditions"));
        }
        let ends = match (low?, high?, named.iter().flatten().next()) {
            (Some((low, low_formula)), Some((high, high_formula)), _) => {
                formulas.extend(sides.into_iter().zip([low_formula, high_formula]));
                Ends::Sides([low, high])
            }
            (_, _, None) => Ends::Periodic,
            (_, _, Some(entry)) => {
                return Err(entry.error(format!(
                    "the opposite side cannot take the periodic default alone; give both {name}_min and {name}_max"
                )));
            }
        };
        grid.axes[index] = axis.with_ends(ends);
    }
    Ok(formulas)
}

/// The sides of a `grid` with its ends set whose condition is a `total_inflow`.
pub fn total_sides(document: &Document, grid: &Grid) -> Vec<Side> {
    let has_total = |side: &Side| {
        let named = document.get("boundary", &grid.side_name(*side));
        let entry = named
            .or_else(|| document.get("boundary", grid.axis_name(side.axis)))
            .or_else(|| document.get("boundary", "default").filter(|_| !grid.is_axis_of_revolution(*side)));
        !grid.axes[side.axis].is_periodic() && entry.is_some_and(|entry| entry.get(TOTAL_INFLOW).is_some())
    };
    grid.sides().filter(has_total).collect()
}

/// By axis: what u gains over one period, if that is given.
pub fn jumps(document: &Document, constants: &Scope, grid: &Grid) -> Result<Vec<Option<Stated>>> {
    let of_axis = |axis: usize| {
        let jump = document.get("boundary", grid.axis_name(axis)).and_then(|entry| entry.get("jump"));
        jump.map(|entry| entry.stated(constants)).transpose()
    };
    (0..grid.dimensions()).map(of_axis).collect()
}

fn symmetry() -> Stated {
    Stated::constant("boundary.x_min (the axis of symmetry)", 0.0)
}

/// Two or three cells across look like a line, but their sides hold a value too.
fn warn_of_false_line(document: &Document, grid: &Grid) {
    const LONG: usize = 10;
    let [x, y] = &grid.axes[..] else { return };
    let is_stated = ["y", "y_min", "y_max"].iter().any(|key| document.get("boundary", key).is_some())
        || document.get("boundary", "default").is_some()
        || document.get("equation", "exact").is_some();
    if let Some(cells) =
        document.get("grid", "cells").filter(|_| y.cells <= 3 && x.cells >= LONG * y.cells && !is_stated)
    {
        cells.warn(format!(
            "this is a 2D problem, with u = 0 on y_min and y_max; for a 1D one write cells = [{}]",
            x.cells
        ));
    }
}

fn implied_value(exact: Option<&Stated>) -> Stated {
    match exact {
        Some(exact) => {
            Stated { key: "boundary.default (the value of equation.exact)".into(), ..exact.clone() }
        }
        None => Stated::constant("boundary.default", 0.0),
    }
}

fn is_declared_periodic(document: &Document, axis: &str, sides: &[Option<Entry>]) -> Result<bool> {
    let Some(entry) = document.get("boundary", axis) else { return Ok(false) };
    if entry.get("jump").is_some() {
        keys::check_table(document, &entry, keys::PERIOD)?;
    } else if !entry.is_word(PERIODIC) && !entry.is_word(OPEN) {
        return Err(entry.expected(format!(
            "\"periodic\", \"open\" or {{ jump = 1 }} (other conditions go on {axis}_min and {axis}_max)"
        )));
    }
    let word = if entry.is_word(OPEN) { OPEN } else { PERIODIC };
    sides.iter().flatten().next().map_or(Ok(word == PERIODIC), |side| {
        Err(side.error(format!(
            "boundary.{axis} is {word} ({}), so this side takes no condition; remove one of the two",
            document.origin(&entry.path)
        )))
    })
}

fn condition(document: &Document, side: &Entry, space: &Scope) -> Result<(End, Stated)> {
    if side.is_word(OPEN) {
        return Ok((End::Value, Stated::constant(format!("boundary.{}", side.name()), 0.0)));
    }
    check_spelling(side)?;
    keys::check_table(document, side, keys::SIDE)?;
    let (inflow, total) = (side.get(End::Inflow.name()), side.get(TOTAL_INFLOW));
    if inflow.is_some() && total.is_some() {
        return Err(side.error("a side takes an inflow, which is a du/dn, or a total_inflow, which also counts what is carried; keep one"));
    }
    match (side.get(End::Value.name()), inflow.or(total)) {
        (Some(value), None) => Ok((End::Value, value.stated(space)?)),
        (None, Some(inflow)) => Ok((End::Inflow, inflow.stated(&Scope { allows_u: true, ..*space })?)),
        (Some(_), Some(_)) => Err(side.error(
            "a side takes a value or an inflow, not both; keep one. \
             For a Robin condition use u in the inflow, as in { inflow = \"750*(20 - u)\" }",
        )),
        (None, None) => Err(side.expected(format!(
            "{0} = {{ value = 0 }} for the value of u, or {0} = {{ inflow = 0 }} for a du/dn",
            side.name()
        ))),
    }
}

/// Translates `x_min = "neumann"`, `{ dirichlet = 0 }`, `{ type = "robin" }` and their like.
fn check_spelling(side: &Entry) -> Result<()> {
    let name = side.name();
    let mentions = |word: &str| {
        let is_it = |entry: &Entry| {
            entry.name().eq_ignore_ascii_case(word)
                || entry.is_word(word) && !keys::SIDE.contains(&entry.name())
        };
        side.is_word(word) || side.entries().iter().any(is_it)
    };
    if mentions(PERIODIC) {
        let key = name.split('_').next().unwrap_or(name);
        return Err(side.error(format!("a whole axis is periodic, not one side; write {key} = \"periodic\"")));
    }
    let other =
        OTHER_NAMES.iter().find_map(|(words, how)| Some((words.iter().find(|word| mentions(word))?, how)));
    other.map_or(Ok(()), |(word, how)| Err(side.error(format!("for {word}, write {name} = {how}"))))
}
