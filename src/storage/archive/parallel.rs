//! Opening a file on all ranks through MPI-IO, and keeping them together when one fails in it.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use hdf5::plist::FileAccess;

use crate::error::Result;
use crate::parallel::World;

/// How long a rank that failed waits for the others to come out of HDF5.
const PATIENCE: Duration = Duration::from_secs(20);

/// How to open a file for all ranks to write. A world of one rank does without MPI. Collective.
pub fn access(world: World) -> hdf5::Result<FileAccess> {
    let mut access = FileAccess::build();
    access.sieve_buf_size(0);
    if world.size() == 1 {
        return access.finish();
    }
    // ROMIO tells all ranks of one rank's failed write only on this path; off it, HDF5 then deadlocks.
    // SAFETY: MPI is running, the strings end in NUL, and HDF5 copies the hints before they are freed.
    unsafe {
        let mut hints = std::mem::zeroed();
        mpi::ffi::MPI_Info_create(&mut hints);
        mpi::ffi::MPI_Info_set(hints, c"romio_cb_write".as_ptr(), c"enable".as_ptr());
        access.mpio(world.raw(), Some(hints));
        mpi::ffi::MPI_Info_free(&mut hints);
    }
    access.finish()
}

/// Like [`World::agree`], after a call that the other ranks may never leave if this one failed in it.
/// Should they not, this rank gives its message and exits, and the launcher ends the job. Collective.
pub fn agree_or_exit<T>(world: World, result: Result<T>) -> Result<T> {
    let (_alive, watched) = mpsc::channel::<()>();
    if let Some(error) = result.as_ref().err().filter(|_| world.size() > 1).cloned() {
        let _ = std::thread::Builder::new().spawn(move || {
            if watched.recv_timeout(PATIENCE) == Err(RecvTimeoutError::Timeout) {
                eprintln!("error: {error}");
                // SAFETY: it ends the process without running handlers, which could wait for MPI.
                unsafe { libc::_exit(error.exit_status().into()) }
            }
        });
    }
    world.agree(result)
}

/// A stay in another working directory, which ends when this is dropped.
///
/// MPI-IO takes what precedes a colon for the type of a file system, and some versions overflow on
/// long paths. A bare name, opened from inside its folder, has neither trouble.
pub struct Visit {
    home: File,
}

impl Visit {
    pub fn to(folder: &Path) -> io::Result<Self> {
        #[cfg(target_os = "linux")]
        const UNREAD: i32 = libc::O_PATH;
        #[cfg(not(target_os = "linux"))]
        const UNREAD: i32 = 0;
        let home = File::options().read(true).custom_flags(UNREAD).open(".")?;
        std::env::set_current_dir(folder)?;
        Ok(Self { home })
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        // SAFETY: the call takes no pointers.
        unsafe { libc::fchdir(self.home.as_raw_fd()) };
    }
}
