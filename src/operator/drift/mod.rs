//! The term div(v u): what the velocity passes through each face, and what that carries.

mod doubts;
mod faces;
mod fitting;
mod flows;
mod smearing;

pub use faces::{FaceFlows, FaceRows};
pub use fitting::{carried, fit};
pub use flows::Flows;
pub use smearing::Smearing;
