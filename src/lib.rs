//! Solves -div(a grad u) + r(x, u) = f on MPI clusters.
//!
//! This crate is the `adomsolve-mpi` program. Its interface is the command line and the
//! configuration file, which the README describes.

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
mod model;
mod multigrid;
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

pub use kernel_benchmark::time_kernels;
pub use library::{Communicator, Config, Error, ErrorKind, Event, Points, Progress, Solution, Solver};
pub use program::main;
