//! Solves -div(a grad u) + r(x, u) = f on MPI clusters.
#![allow(dead_code, unused_imports, unused_macros)]

mod cli;
mod clock;
mod config;
mod error;
mod formula;
mod grid;
mod number;
mod operator;
mod parallel;
mod poisson;
mod simd;
mod storage;
mod system;
#[cfg(test)]
mod testing;
mod text;
