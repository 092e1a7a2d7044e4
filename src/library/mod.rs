//! The solver as the crate exports it: set up once, change the data, solve again.
//!
//! `solver.rs` has the exported methods. They are made of the stages in `stages.rs`, `walk.rs` and `march.rs`, which the program
//! calls too, with its checkpoints and files in between.

mod advance;
mod answer;
pub mod bindings;
mod communicator;
mod config;
mod error;
mod fields;
pub(crate) mod findings;
pub(crate) mod fingerprint;
pub(crate) mod march;
pub(crate) mod memory;
mod observer;
mod points;
pub(crate) mod prepare;
mod progress;
pub(crate) mod record;
pub(crate) mod refinement;
mod save;
mod solution;
mod solver;
pub(crate) mod stages;
mod team;
pub(crate) mod walk;
pub(crate) mod workload;

pub use communicator::Communicator;
pub use config::Config;
pub use error::{Error, ErrorKind};
pub use points::Points;
pub use progress::{Event, Progress};
pub use solution::Solution;
pub use solver::Solver;
