//! The regions on the grid: which nodes they give values, where their outlines cross edges, and what they cover.

mod crossing;
mod cut_cells;
mod dual_cell;
mod footprint;
mod inflow;
mod marks;
mod probes;
mod sources;
mod taps;

pub use cut_cells::CutCells;
pub use footprint::Footprint;
pub use inflow::{Account, Ledger};
pub use marks::Marks;
pub use sources::{FaceSources, Ground, Sources};
pub use taps::Interpolation;

use crate::config::{Keyed, Region};
use crate::error::Error;
use crate::formula::Formula;

/// Where a condition holds, and those of the `others` do not.
fn outside<'r>(condition: &Keyed, others: impl Iterator<Item = &'r Region>) -> Keyed {
    let rest = |own: Formula, taken: &Keyed| taken.formula.select(&Formula::constant(0.0), &own);
    Keyed {
        key: condition.key.clone(),
        formula: others.filter_map(Region::condition).fold(condition.formula.clone(), rest),
    }
}

fn empty(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{} is empty on this grid: `where` holds at none of its nodes or cells, outside the holes. \
         Check it, or refine grid.cells",
        region.name
    ))
}
