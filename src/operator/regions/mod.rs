//! The regions on the grid: which nodes they give values, where their outlines cross edges, and what they cover.

mod bridges;
mod claims;
mod corners;
mod crossing;
mod cut_cells;
mod dual_cell;
mod footprint;
mod inflow;
mod marks;
mod net_source;
mod portions;
mod probes;
mod selection;
mod slivers;
mod sources;
mod taps;
#[cfg(test)]
mod tests;

pub use bridges::{Bridge, Bridges};
pub use claims::Claims;
pub use cut_cells::CutCells;
pub use footprint::Footprint;
pub use inflow::{Account, Ledger};
pub use marks::{GivenRegions, Marks};
pub use slivers::beside_conductors;
pub use sources::{FaceSources, Ground, Sources};
pub use taps::lie_in_domain;

use super::cubature::Rule;
use super::patch::Patch;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab};
use crate::model::Region;

/// Refuses a condition that is undefined at some node. Collective.
pub fn check_condition(region: &Region, slab: &Slab, data: &[DataField]) -> Result<()> {
    let condition = region.condition().expect("a point has no outline");
    selection::Selection::new(slab, Patch::volume(slab, Location::Nodes), condition, data, Rule::SINGLE)
        .map(drop)
}

fn empty(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{} is empty on this grid: `where` holds at none of its nodes or cells, outside the holes and walls. \
         Check it, or refine grid.cells",
        region.name
    ))
}
