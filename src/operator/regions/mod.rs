//! The regions on the grid: which nodes they give values, where their outlines cross edges, and what they cover.

mod crossing;
mod footprint;
mod inflow;
mod marks;

pub use footprint::{Footprint, Taps};
pub use inflow::{Account, Ledger};
pub use marks::Marks;

use crate::config::Region;
use crate::error::Error;

fn empty(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{} is empty on this grid: `where` holds at none of its nodes or cells, outside the holes. \
         Check it, or refine grid.cells",
        region.name
    ))
}
