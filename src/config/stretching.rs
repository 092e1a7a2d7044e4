//! A stretched axis under `[grid]`: `{ nodes = ... }` or `{ widths = [...] }`.

use super::document::Document;
use super::entry::Entry;
use super::{keys, number_text};
use crate::error::Result;
use crate::formula::{Evaluator, Formula, RowInput, Scope};
use crate::grid::Axis;

/// Borders within this share of the largest coordinate of evenly spaced ones are taken for those.
const EVEN: f64 = 16.0 * f64::EPSILON;
/// A few coordinate arrays of this length still fit on any rank.
const MOST_CELLS: usize = 1 << 27;

/// The `axis` with the cells that `table` describes.
pub fn read(document: &Document, table: &Entry, constants: &Scope, axis: &Axis) -> Result<Axis> {
    keys::check_table(document, table, keys::AXIS)?;
    if axis.cells > MOST_CELLS {
        return Err(
            table.error("every rank holds a stretched axis's coordinates; stay below 2^27 cells along it")
        );
    }
    let (entry, borders) = match (table.get("nodes"), table.get("widths"), table.get("from")) {
        (Some(nodes), None, None) => (nodes.clone(), from_nodes(&nodes, constants, axis.cells)?),
        (Some(_), None, Some(from)) => {
            return Err(from.error("it goes with `widths`; add it to the nodes instead"));
        }
        (None, Some(widths), from) => {
            let start = from.map_or(Ok(0.0), |from| from.number(constants))?;
            (widths.clone(), from_widths(&widths, constants, axis.cells, start)?)
        }
        _ => return Err(table.expected("either { nodes = \"20*s^3\" } or { widths = [20, 15, 26] }")),
    };
    if let Some(index) = borders.iter().position(|border| !border.is_finite()) {
        return Err(entry.error(format!("node {index} is {}; every node must be finite", borders[index])));
    }
    let is_resolved = |pair: &[f64]| {
        let width = pair[1] - pair[0];
        width > 4.0 * f64::EPSILON * pair[0].abs().max(pair[1].abs()) && width.powi(2).is_normal()
    };
    if let Some(index) = borders.windows(2).position(|pair| !is_resolved(pair)) {
        return Err(entry.error(format!(
            "the nodes must increase, by more than rounding, but node {index} is {} and node {} is {}",
            number_text(borders[index]),
            index + 1,
            number_text(borders[index + 1])
        )));
    }
    let even = Axis::uniform(axis.cells, [borders[0], borders[axis.cells]], axis.ends);
    let slack = EVEN * even.min.abs().max(even.max.abs());
    let is_even =
        borders.iter().enumerate().all(|(index, border)| (border - even.border(index)).abs() <= slack);
    Ok(if is_even { even } else { axis.with_borders(&borders) })
}

/// The numbers of a list that must have `count` of them for so many `cells`.
fn numbers(entry: &Entry, constants: &Scope, count: usize, cells: usize) -> Result<Vec<f64>> {
    let items = entry.list(0..=usize::MAX, "a list of numbers")?;
    if items.len() != count {
        return Err(entry.error(format!(
            "it has {} entries, but grid.cells gives this axis {cells} cells, which need {count}; make them agree",
            items.len()
        )));
    }
    items.iter().map(|item| item.number(constants)).collect()
}

fn from_widths(entry: &Entry, constants: &Scope, cells: usize, start: f64) -> Result<Vec<f64>> {
    let widths = numbers(entry, constants, cells, cells)?;
    if let Some(&width) = widths.iter().find(|&&width| width <= 0.0) {
        return Err(entry.origin().out_of_range("widths above zero", width));
    }
    let ends = widths.iter().scan(0.0, |length, width| {
        *length += width;
        Some(start + *length)
    });
    Ok([start].into_iter().chain(ends).collect())
}

fn from_nodes(entry: &Entry, constants: &Scope, cells: usize) -> Result<Vec<f64>> {
    if entry.value.is_array() {
        return numbers(entry, constants, cells + 1, cells);
    }
    let names = Formula::names_in(entry.value.as_str().unwrap_or_default());
    if !names.iter().any(|name| name == "s")
        || names.iter().any(|name| ["x", "y", "z", "u"].contains(&&name[..]))
    {
        return Err(entry.expected("a formula of s, which runs from 0 to 1, such as \"20*s^3\"; or a list"));
    }
    // Here s hides a parameter of that name. It is evaluated as a field is.
    let parameters: Vec<_> = constants.parameters.iter().filter(|(name, _)| name != "s").cloned().collect();
    let scope = Scope { fields: &["s".to_owned()], dimensions: 1, ..Scope::constants(&parameters) };
    let fractions = [(0..=cells).map(|index| index as f64 / cells as f64).collect::<Vec<_>>()];
    let mut borders = vec![0.0; cells + 1];
    Evaluator::new(&[&entry.formula(&scope)?.formula], &borders).evaluate(
        RowInput { y: 0.0, z: 0.0, fields: &fractions },
        &[],
        &mut [&mut borders],
    );
    Ok(borders)
}
