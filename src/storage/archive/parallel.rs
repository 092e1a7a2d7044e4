//! Opening a file on all ranks through MPI-IO, and keeping them together when one fails in it.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use hdf5::plist::FileAccess;

use crate::error::Error;
use crate::parallel::World;

/// Between the checks of a [`Watchdog`].
const ROUND: Duration = Duration::from_secs(2);
/// For how many rounds a rank that has failed waits for the others, so that the job can end in order.
const PATIENCE: usize = 5;

/// How to open a file for all ranks to write. A world of one rank does without MPI. Collective.
///
/// It passes no hints, since ours would override the site's.
pub fn access(world: World) -> hdf5::Result<FileAccess> {
    let mut access = FileAccess::build();
    access.sieve_buf_size(0);
    if world.size() > 1 {
        // One rank reads what describes the file, and not thousands at once.
        access.mpio(world.raw(), None).all_coll_metadata_ops(true);
    }
    access.finish()
}

/// The way out of a deadlock: a rank that fails inside HDF5 or MPI-IO may skip calls for which others wait.
///
/// Time alone never ends a job, since a slow file system is no failure.
pub struct Watchdog {
    _alive: mpsc::Sender<()>,
}

impl Watchdog {
    /// Until it is dropped, asks every few seconds for this rank's `failure`. If one has stood for a while,
    /// it prints that, removes `temporary` and exits, upon which the launcher ends the job.
    pub fn start(temporary: PathBuf, failure: impl Fn() -> Option<Error> + Send + 'static) -> Self {
        let (alive, watched) = mpsc::channel();
        let _ = std::thread::Builder::new().stack_size(256 << 10).spawn(move || {
            let rounds = std::iter::from_fn(|| watched.recv_timeout(ROUND).err());
            let stuck = rounds.take_while(|end| *end == RecvTimeoutError::Timeout);
            if let Some(error) = stuck.filter_map(|_| failure()).nth(PATIENCE) {
                eprintln!("error: {error}");
                let _ = std::fs::remove_file(temporary);
                // SAFETY: it ends the process without running handlers, which could wait for MPI.
                unsafe { libc::_exit(error.exit_status().into()) }
            }
        });
        Self { _alive: alive }
    }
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
