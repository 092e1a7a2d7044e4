//! Geometry, its split into slabs, and distributed fields.
//!
//! A grid is a stack of layers along its last axis: rows in 2D, planes in 3D.

mod buffer;
pub mod data;
mod field;
mod geometry;
mod slab;
pub mod vector;

pub use buffer::Buffer;
pub use field::Field;
pub use geometry::{AXIS_NAMES, Axis, End, Ends, Grid, Location, Scheme, Side};
pub use slab::{Row, Slab, even_share};
