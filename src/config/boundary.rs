//! `[boundary]`.

use super::document::Document;
use super::entry::Entry;
use super::geometry::NO_Z_AXIS;
use super::{Keyed, Named, keys};
use crate::error::Result;
use crate::formula::{Formula, Scope};
use crate::grid::{AXIS_NAMES, End, Ends, Grid, Side};

const PERIODIC: &str = "periodic";

/// What other programs call a condition, and how to write it here.
const OTHER_NAMES: [(&[&str], &str); 3] = [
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
    exact: Option<&Keyed>,
    grid: &mut Grid,
) -> Result<Vec<(Side, Keyed)>> {
    let entries = document.entries("boundary");
    if let Some(z) = entries.iter().find(|entry| grid.dimensions() == 2 && entry.name().starts_with('z')) {
        return Err(z.error(NO_Z_AXIS));
    }
    // `None` where the default is periodic.
    let default = match document.get("boundary", "default") {
        Some(entry) if entry.is_word(PERIODIC) => None,
        Some(entry) => Some(condition(document, &entry, space)?),
        None => Some((End::Value, implied_value(exact))),
    };

    let mut formulas = Vec::new();
    for (index, (axis, name)) in grid.axes.iter_mut().zip(AXIS_NAMES).enumerate() {
        let sides = [false, true].map(|high| Side { axis: index, high });
        let named = sides.map(|side| document.get("boundary", &side.to_string()));
        let is_periodic = is_declared_periodic(document, name, &named)?;
        let [low, high] = named.each_ref().map(|entry| match entry {
            Some(entry) => condition(document, entry, space).map(Some),
            None => Ok(default.clone().filter(|_| !is_periodic)),
        });
        axis.ends = match (low?, high?, named.iter().flatten().next()) {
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
    }
    Ok(formulas)
}

fn implied_value(exact: Option<&Keyed>) -> Keyed {
    match exact {
        Some(exact) => {
            Keyed { key: "boundary.default (the value of equation.exact)".into(), ..exact.clone() }
        }
        None => Keyed { key: "boundary.default".into(), formula: Formula::constant(0.0) },
    }
}

fn is_declared_periodic(document: &Document, axis: &str, sides: &[Option<Entry>]) -> Result<bool> {
    let Some(entry) = document.get("boundary", axis) else { return Ok(false) };
    if !entry.is_word(PERIODIC) {
        return Err(
            entry.expected(format!("\"periodic\" (other conditions go on {axis}_min and {axis}_max)"))
        );
    }
    sides.iter().flatten().next().map_or(Ok(true), |side| {
        Err(side.error(format!(
            "boundary.{axis} is periodic ({}), so this side takes no condition; remove one of the two",
            document.origin(&entry.path)
        )))
    })
}

fn condition(document: &Document, side: &Entry, space: &Scope) -> Result<(End, Keyed)> {
    check_spelling(side)?;
    keys::check_table(document, side, keys::SIDE)?;
    match (side.get(End::Value.name()), side.get(End::Inflow.name())) {
        (Some(value), None) => Ok((End::Value, value.formula(space)?)),
        (None, Some(inflow)) => Ok((End::Inflow, inflow.formula(&Scope { allows_u: true, ..*space })?)),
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
