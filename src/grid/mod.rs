//! Geometry, its split into slabs, and distributed fields.
//!
//! A grid is a stack of layers along its last axis: rows in 2D, planes in 3D. A line is one layer.

mod axis;
pub mod blocks;
mod buffer;
pub mod cuts;
pub mod data;
mod exterior;
mod field;
mod geometry;
mod lagrange;
mod mask;
mod metric;
mod rows;
mod slab;
mod spectrum;
mod stream;
pub mod vector;

pub use axis::{Axis, End, Ends, Location};
pub use buffer::Buffer;
pub use exterior::{OpenEnds, Reach};
pub use field::Field;
pub use geometry::{AXIS_NAMES, Grid, Scheme, Side};
pub use mask::{Cover, Role};
pub use metric::Symmetry;
pub use rows::Rows;
pub use slab::{Row, Slab};
pub use stream::{Fill, Load, Store, Tally};
