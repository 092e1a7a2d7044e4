//! The library as callers use it: in this process, in a process of its own, and under a real `mpirun`.

#[path = "../cli/support/mpi_settings.rs"]
mod mpi_settings;
mod support;
mod threads;

mod advance;
mod answers;
mod changes;
mod errors;
mod host;
mod layout;
mod program;
mod progress;
mod ranks;
