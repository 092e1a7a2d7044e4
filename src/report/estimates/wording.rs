//! The words of the warnings about accuracy, with the grid that they advise.

use super::STUBBORN_ORDER;
use crate::grid::{Axis, Grid};
use crate::number::short;
use crate::solver::ladder::Gap;

/// An error above this share would show in a plot, and earns a warning.
pub const NOTICEABLE: f64 = 0.01;
/// Advice aims at half of that, since the estimate is no better.
const AIM: f64 = 0.5 * NOTICEABLE;
/// Axes are refined together if the error of each is at least this share of the largest.
const COMPARABLE: f64 = 0.3;
/// An error of this share says only that u is not resolved, and not how fine a grid would do.
const UNRESOLVED: f64 = 1.0;
/// A warning names no more numbers than this.
const MOST_NAMED: usize = 4;

/// Something that is noticeably off.
pub struct Offender {
    /// A number's path, or what the error of u is relative to and where it is largest.
    pub name: String,
    /// The index of the number; `None` for u.
    pub number: Option<usize>,
    pub share: f64,
    /// The power of the spacing with which its error falls.
    pub order: f64,
}

/// Whether each axis is among those that cause the most of an error with these `parts`.
fn leading_axes(parts: &[f64]) -> Vec<bool> {
    let largest = parts.iter().copied().fold(0.0, f64::max);
    parts.iter().map(|&part| part >= COMPARABLE * largest).collect()
}

/// The power of two for each axis that brings an error of this `order` and with these `parts` down to the aim.
fn refinement(parts: &[f64], order: f64) -> Vec<usize> {
    let (mut parts, mut factors) = (parts.to_vec(), vec![1; parts.len()]);
    while parts.iter().sum::<f64>() > AIM {
        for (axis, _) in leading_axes(&parts).into_iter().enumerate().filter(|&(_, leads)| leads) {
            (parts[axis], factors[axis]) =
                (parts[axis] / order.exp2(), usize::saturating_mul(factors[axis], 2));
        }
    }
    factors
}

/// To two digits.
pub fn percent(share: f64) -> String {
    format!("{}%", short(format!("{:.1e}", 100.0 * share).parse().unwrap_or(f64::INFINITY)))
}

/// The first few of some items, for a message.
pub fn first_few(items: impl ExactSizeIterator<Item = String>) -> String {
    let more = Some(items.len().saturating_sub(MOST_NAMED))
        .filter(|&more| more > 0)
        .map(|more| format!("{more} more"));
    let mut items = Vec::from_iter(items.take(MOST_NAMED).chain(more));
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { format!("{} and {last}", items.join(", ")) }
}

/// The first few planes of these lists by axis, if there are any.
pub fn planes(grid: &Grid, lists: &[Vec<f64>]) -> Option<String> {
    let planes = lists.iter().enumerate().flat_map(|(axis, planes)| {
        planes.iter().map(move |&at| format!("{} = {}", grid.axis_name(axis), short(at)))
    });
    Some(Vec::from_iter(planes))
        .filter(|planes| !planes.is_empty())
        .map(|planes| first_few(planes.into_iter()))
}

/// The warning for some `offenders`, with the remedy for the `worst`, whose error the axes cause by these `shares`. It names the planes
/// that the grid has `displaced`, by axis.
pub fn warning(
    offenders: &[Offender],
    (worst, shares): (&Offender, &[f64]),
    grid: &Grid,
    (displaced, is_in_time): (&[Vec<f64>], bool),
) -> String {
    let cells = |factors: Vec<usize>| -> Vec<_> {
        let finer = grid.cells().into_iter().zip(factors).map(|(cells, factor)| cells.saturating_mul(factor));
        grid.to_stated(&Vec::from_iter(finer))
    };
    // A layer that has only begun to form shows a low order, which finer grids soon leave behind.
    let least_order = if is_in_time { 1.0 } else { STUBBORN_ORDER };
    let remedy = match worst.order <= least_order || worst.share >= UNRESOLVED {
        true => format!(
            "Coarser grids do not yet approach this one, so a feature there is narrower than a cell, or singular: try grid.cells = {:?}",
            cells(leading_axes(shares).into_iter().map(|leads| if leads { 4 } else { 1 }).collect())
        ),
        false => {
            let parts = Vec::from_iter(shares.iter().map(|share| share * worst.share));
            format!("About grid.cells = {:?} would bring it below 1%", cells(refinement(&parts, worst.order)))
        }
    };
    let lists = if grid.axes.iter().any(Axis::is_stretched) {
        ", with any list of widths or nodes split to match"
    } else {
        ""
    };
    let planes = planes(grid, displaced).map_or_else(String::new, |planes| {
        format!(". It also helps to put the borders of cells on the jumps at {planes}")
    });
    let of_each = |offender: &Offender| format!("{} of {}", percent(offender.share), offender.name);
    let (of_u, of_numbers) = offenders.split_at(usize::from(offenders[0].number.is_none()));
    let parts = of_u
        .iter()
        .map(of_each)
        .chain((!of_numbers.is_empty()).then(|| first_few(of_numbers.iter().map(of_each))));
    format!(
        "the discretisation error is about {}. {remedy}{lists}{planes}",
        Vec::from_iter(parts).join("; and ")
    )
}

/// A clause that says why a ladder's gap leaves no estimate.
pub fn reason(gap: &Gap) -> String {
    match gap {
        Gap::TooFewCells => "an axis has too few cells for a coarser grid to compare with".to_owned(),
        Gap::DataTooFine(name) => format!("a grid half as fine could not hold the field {name}"),
        Gap::Unsolved(cells) => format!("no solution was found near this one on {cells} cells"),
        Gap::NotStepped(cells) => format!("a grid of {cells} cells has not followed the run from its start"),
        Gap::TooLarge(cells) => format!("a grid of {cells} cells does not fit in memory"),
        Gap::ThinLayer(key, cells) => {
            format!(
                "{key} has a curved layer only {} of a cell thick, which any of the grids may miss",
                percent(*cells)
            )
        }
        Gap::Stopped => "the run was asked to stop; --restart makes the estimate".to_owned(),
    }
}
