//! Solves -div(a grad u) + r(x, u) = f, in one process or on MPI clusters.
//!
//! A [`Solver`] is made from a [`Config`], which has the keys of the `adomsolve-mpi` program's configuration file. Its
//! fields and parameters can then be changed, and it solves again. With `[time]`, it
//! [advances](Solver::advance) c u_t - div(a grad u) + r = f.
//!
//! ```
//! use adomsolve_mpi::{Config, Solver};
//!
//! let config = Config::from_toml(
//!     r#"
//!     grid = { cells = [2, 8], scheme = "finite-volume" }
//!     parameters = { head = 1 }
//!     equation = { conductivity = "k" }
//!     boundary = { default = { inflow = 0 }, x_min = { value = "head" }, x_max = { value = 0 } }
//!     "#,
//! )?;
//! let mut solver = Solver::new(&config.with_array("k"))?;
//!
//! // Two materials in series, with x fastest.
//! solver.set_field("k", &[1.0, 3.0].repeat(8))?;
//! for head in [1.0, 2.0] {
//!     solver.set_parameter("head", head)?;
//!     let inflow = solver.solve()?.number("inflow.x_min").unwrap();
//!     assert!((inflow - 1.5 * head).abs() < 1e-6);
//! }
//! # Ok::<(), adomsolve_mpi::Error>(())
//! ```
//!
//! On a [`Communicator`], each rank passes and gets its own part of every array, and results have the same bits on any
//! number of ranks.
//!
//! The library touches no file unless asked, prints nothing, sets no environment variable, installs no signal handler,
//! panic hook or logger, and never ends the process. Its messages go to the `log` crate, and every [`Solution`] carries
//! its warnings. [`main`] is the program, which does own its process.

#[macro_use]
mod notice;

mod cli;
mod clock;
mod config;
mod error;
mod formula;
mod grid;
mod kernel_benchmark;
mod krylov;
mod library;
mod linear;
mod model;
mod multigrid;
mod nonlinear;
mod number;
mod operator;
mod parallel;
mod poisson;
mod program;
mod report;
mod run;
mod simd;
mod solver;
mod storage;
mod system;
#[cfg(test)]
mod testing;
mod text;
mod threads;

pub use kernel_benchmark::time_kernels;
#[doc(hidden)]
pub use library::bindings;
pub use library::{Communicator, Config, Error, ErrorKind, Event, Points, Progress, Solution, Solver};
pub use program::main;
