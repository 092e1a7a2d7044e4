//! Solves -div(a grad u) + r(x, u) = f on MPI clusters.
#![allow(dead_code, unused_imports, unused_macros)]

mod cli;
mod clock;
mod config;
mod error;
mod formula;
mod grid;
mod parallel;
mod simd;
mod storage;
#[cfg(test)]
mod testing;
mod text;
