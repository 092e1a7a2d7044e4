//! Telling the user how accurate the answer is.

use crate::grid::{Axis, Grid};
use crate::number::short;
use crate::solver::DiscretisationError;

/// An error above this share of max |u| would show in a plot, and earns a warning.
const NOTICEABLE: f64 = 0.01;
/// At this order or below, no affordable grid helps much.
const STUBBORN_ORDER: f64 = 0.5;
/// An error of this share says only that u is not resolved, and not how fine a grid would do.
const UNRESOLVED: f64 = 1.0;

/// Warns if the error is noticeable, with its place and the remedy.
pub fn advise(error: &DiscretisationError, grid: &Grid) {
    let DiscretisationError { relative, order, place } = error;
    if *relative <= NOTICEABLE {
        return;
    }
    // Half the threshold, since the estimate is no more than that.
    let refinement =
        libm::pow(relative.min(UNRESOLVED) / (0.5 * NOTICEABLE), 1.0 / order).log2().ceil().exp2();
    let cells = |factor: f64| grid.cells().iter().map(|&cells| cells * factor as usize).collect::<Vec<_>>();
    let remedy = match *order <= STUBBORN_ORDER || *relative >= UNRESOLVED {
        true => format!(
            "Coarser grids do not yet approach this one, so a feature there is narrower than a cell, or singular: try grid.cells = {:?}",
            cells(4.0)
        ),
        false => format!("About grid.cells = {:?} would bring it below 1%", cells(refinement)),
    };
    let lists = if grid.axes.iter().any(Axis::is_stretched) {
        ", with any list of widths or nodes split to match"
    } else {
        ""
    };
    let percent: f64 = format!("{:.1e}", 100.0 * relative).parse().unwrap_or(f64::INFINITY);
    log::warn!(
        "the discretisation error is about {}% of max |u|, and largest near {place}. {remedy}{lists}",
        short(percent)
    );
}
