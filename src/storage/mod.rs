//! Checkpoints, solutions and data files: the only caller of HDF5.

pub mod archive;
pub mod atomic;
pub mod data_file;
pub mod folder;
pub mod history_file;
pub mod journal;
mod page_cache;
pub mod publisher;
pub mod xdmf;

/// Our defaults for the libraries' settings. A value in the environment stands.
const DEFAULTS: [(&str, &str); 3] = [
    // Many Lustre and NFS mounts have no locks, and the output folder has its own.
    ("HDF5_USE_FILE_LOCKING", "FALSE"),
    // A rank's layers are one run of bytes, so gathering them on other ranks gains little. As a priority,
    // this yields to a choice of `fcoll` wherever that is made.
    ("OMPI_MCA_fcoll_individual_priority", "100"),
    // HDF5 uses no shared file pointer, and Open MPI's other kinds create files for every rank.
    ("OMPI_MCA_sharedfp", "sm"),
];

/// Prepares HDF5 and MPI-IO. It sets environment variables, so call it before any thread or MPI starts.
pub fn init() {
    // SAFETY: no other thread exists yet to read the environment, and ignoring a signal runs no code.
    unsafe {
        for (name, value) in DEFAULTS.iter().filter(|(name, _)| std::env::var_os(name).is_none()) {
            std::env::set_var(name, value);
        }
        // A write past `ulimit -f` then fails instead of killing the process.
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
    // Started after MPI, HDF5 would have MPI_Finalize close its files, which crashes after a failed write.
    hdf5::sync::sync(|| hdf5::silence_errors(true));
}

/// Starts HDF5 again if a host has closed it, as MPI_Finalize does. Call it before opening or creating a file.
fn revive_hdf5() {
    hdf5::sync::sync(|| {
        if *hdf5::globals::H5P_FILE_ACCESS < 0 {
            // SAFETY: the call takes no pointers, and the lock of the `hdf5` crate is held.
            unsafe { hdf5_sys::h5::H5open() };
            hdf5::silence_errors(true);
        }
    });
}

/// The name and version of the HDF5 library in use.
pub fn library_version() -> String {
    let (major, minor, patch) = hdf5::library_version();
    format!("HDF5 {major}.{minor}.{patch}")
}
