//! The stiffness: a conductance for each edge between two nodes, and for each tie to a given value.
//!
//! The finite elements on a uniform grid apply a stencil to the conductivity. Everything else lists its
//! conductances: anisotropy, stretching, a radius, holes, outlines, a(u) and finite volumes change only those.

mod assembly;
mod carriage;
mod conductances;
mod conductivity;
mod cut_edges;
mod edges;
mod floor;
mod kernels;
mod law;
mod mean;
mod paths;
mod powers;
mod quadrature;
pub mod saturation;
mod steering;
mod stencil;
mod ties;

pub use assembly::{Assembler, Material};
pub use carriage::Passage;
pub use conductances::{Conductances, Mesh, Rate};
pub use conductivity::{Conductivity, Survey};
pub use cut_edges::CutEdges;
pub use edges::Edges;
pub use floor::floor_warning;
pub use kernels::Operands;
pub use law::Law;
pub use mean::{Mean, MeanRows};
pub use paths::Paths;
pub use powers::Exponents;
pub use stencil::Stencil;
pub use ties::{Owner, Tie, to_sides};
