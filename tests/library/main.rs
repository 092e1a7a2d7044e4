//! The library as callers use it: in this process, in a process of its own, and under a real `mpirun`.

mod support;

mod answers;
mod changes;
mod errors;
mod host;
mod layout;
mod program;
mod progress;
mod ranks;
