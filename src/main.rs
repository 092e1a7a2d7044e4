//! The `adomsolve-mpi` program.

fn main() {}
