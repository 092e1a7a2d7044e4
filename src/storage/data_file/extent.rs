//! Where a file says that its data lie, against the grid's domain.

use serde::{Deserialize, Serialize};

use crate::grid::{AXIS_NAMES, Grid, Location};

/// Headers round their numbers, so an end may be off by this share of a cell.
const SLACK: f64 = 0.01;

/// The span of a map along one of its axes.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Span {
    /// The outer edge of the first cell.
    min: f64,
    cell_size: f64,
    cells: usize,
}

impl Span {
    /// Unless its ends are not finite.
    pub fn new(min: f64, cell_size: f64, cells: usize) -> Option<Self> {
        (min + cells as f64 * cell_size).is_finite().then_some(Self { min, cell_size, cells })
    }

    /// Nodal values lie at the centres of the map's cells.
    fn ends(self, location: Location) -> [f64; 2] {
        let inset = if location == Location::Nodes { 0.5 } else { 0.0 };
        [inset, self.cells as f64 - inset].map(|cells| self.min + cells * self.cell_size)
    }
}

/// A warning, unless a map with these spans, x first, covers just the domain.
pub fn disagreement(spans: &[Span], location: Location, grid: &Grid) -> Option<String> {
    let pairs = || spans.iter().zip(&grid.axes);
    let agrees = |measure: fn([f64; 2]) -> f64| {
        pairs().all(|(span, axis)| {
            (measure(span.ends(location)) - measure([axis.min, axis.max])).abs() <= SLACK * span.cell_size
        })
    };
    let change = match (agrees(|[min, max]| max - min), agrees(|[min, _]| min)) {
        (true, true) => return None,
        (true, false) => "moved",
        (false, _) => "stretched",
    };
    let own = ranges(spans.iter().map(|span| span.ends(location)));
    let domain = ranges(pairs().map(|(_, axis)| [axis.min, axis.max]));
    Some(format!(
        "its own extent is {own}, and it is {change} onto the domain, {domain}; \
         write its extent under [grid] to keep its coordinates"
    ))
}

fn ranges(ends: impl Iterator<Item = [f64; 2]>) -> String {
    // Twelve digits keep a map's coordinates, and hide the rounding of their sums.
    let rounded = |value: f64| format!("{value:.11e}").parse().unwrap_or(value);
    let range = |([min, max], name): ([f64; 2], _)| format!("{name} = [{}, {}]", rounded(min), rounded(max));
    ends.zip(AXIS_NAMES).map(range).collect::<Vec<_>>().join(", ")
}
