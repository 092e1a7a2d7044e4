//! Checkpoints, solutions and data files: the only caller of HDF5.

pub mod archive;
pub mod atomic;
pub mod data_file;
pub mod folder;
pub mod xdmf;

/// Prepares HDF5 and MPI-IO. It sets environment variables, so call it before any thread or MPI starts.
pub fn init() {
    // SAFETY: no other thread exists yet to read the environment, and ignoring a signal runs no code.
    unsafe {
        std::env::set_var("HDF5_USE_FILE_LOCKING", "FALSE");
        // Open MPI's other ways gather data on some ranks, and deadlock when one of those fails to
        // write. They gain little here, where a rank's layers are one run of bytes.
        std::env::set_var("OMPI_MCA_fcoll", "individual");
        // A write past `ulimit -f` then fails instead of killing the process.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    // Started after MPI, HDF5 would have MPI_Finalize close its files, which crashes after a failed write.
    hdf5::sync::sync(|| hdf5::silence_errors(true));
}

/// The name and version of the HDF5 library in use.
pub fn library_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("HDF5 {major}.{minor}.{patch}")
}
