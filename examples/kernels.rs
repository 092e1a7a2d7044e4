//! Times one Poisson solve or one checkpoint write; `scripts/benchmark` runs it.

fn main() -> std::process::ExitCode {
    adomsolve_mpi::time_kernels()
}
