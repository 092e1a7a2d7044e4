//! From a TOML file to a validated problem.

mod model;

pub use model::*;
