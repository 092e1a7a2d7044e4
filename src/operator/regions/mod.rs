//! The regions on the grid: which nodes they give values, where their outlines cross edges, and what they cover.

mod claims;
mod corners;
mod crossing;
mod cut_cells;
mod dual_cell;
mod footprint;
mod inflow;
mod marks;
mod net_source;
mod probes;
mod selection;
mod sources;
mod taps;
#[cfg(test)]
mod tests;

pub use claims::Claims;
pub use cut_cells::CutCells;
pub use footprint::Footprint;
pub use inflow::{Account, Ledger};
pub use marks::{GivenRegions, Marks};
pub use sources::{FaceSources, Ground, Sources};
pub use taps::lie_in_domain;

use crate::error::Error;
use crate::model::Region;

fn empty(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{} is empty on this grid: `where` holds at none of its nodes or cells, outside the holes. \
         Check it, or refine grid.cells",
        region.name
    ))
}
