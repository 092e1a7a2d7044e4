//! The `adomsolve-mpi` program.

fn main() -> std::process::ExitCode {
    adomsolve_mpi::main()
}
