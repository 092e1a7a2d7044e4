//! Times one Poisson solve or one checkpoint write, or counts a multigrid cycle's messages; `scripts/benchmark` runs it.

fn main() -> std::process::ExitCode {
    adomsolve_mpi::time_kernels()
}
