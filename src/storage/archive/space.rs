//! Plain system calls around HDF5's writes, since MPI-IO may fail without saying why, or at all.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Small enough to stay in cache between reading and comparing.
const BLOCK_BYTES: usize = 256 << 10;
/// In this time some megabytes get into the cache, which is a good portion for a disk.
const FLUSH_INTERVAL: Duration = Duration::from_millis(5);
/// A shorter write is over before the first flush.
const LEAST_TO_FLUSH: usize = 4 << 20;

/// Claims the disk blocks of the whole file where the file system can, so that a lack shows early.
pub fn reserve(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let length = file.metadata()?.len() as libc::off_t;
        // SAFETY: the call takes no pointers.
        while unsafe { libc::fallocate(file.as_raw_fd(), 0, 0, length) } != 0 {
            let cause = io::Error::last_os_error();
            match cause.kind() {
                ErrorKind::Interrupted => {}
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                    return Err(cause);
                }
                _ => break,
            }
        }
    }
    Ok(())
}

/// Fails if `ulimit -f` would keep this process from writing anywhere in the file.
pub fn check_size_limit(file: &File) -> io::Result<()> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: `limit` is valid for writing.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    if file.metadata()?.len() > limit.rlim_cur {
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    Ok(())
}

/// Runs `write`, which fills these bytes of the file, and keeps the disk at work on those that have arrived.
pub fn flushing<T>(file: &File, offset: u64, length: usize, write: impl FnOnce() -> T) -> T {
    let outcome = thread::scope(|scope| {
        let (_writing, written) = mpsc::channel::<()>();
        if length >= LEAST_TO_FLUSH {
            let _ = thread::Builder::new().stack_size(64 << 10).spawn_scoped(scope, move || {
                while written.recv_timeout(FLUSH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                    start_flush(file, offset, length);
                }
            });
        }
        write()
    });
    start_flush(file, offset, length);
    outcome
}

/// Only a hint: the sync finds errors.
fn start_flush(file: &File, offset: u64, length: usize) {
    // A length of zero would mean the rest of the file.
    #[cfg(target_os = "linux")]
    if length > 0 {
        // SAFETY: the call takes no pointers.
        unsafe {
            libc::sync_file_range(file.as_raw_fd(), offset as _, length as _, libc::SYNC_FILE_RANGE_WRITE)
        };
    }
}

/// Checks that the file holds `expected` at `offset`.
pub fn verify(file: &File, offset: u64, expected: &[u8]) -> io::Result<()> {
    let mut buffer = vec![0; BLOCK_BYTES.min(expected.len())];
    for (block, offset) in expected.chunks(BLOCK_BYTES).zip((offset..).step_by(BLOCK_BYTES)) {
        let found = &mut buffer[..block.len()];
        file.read_exact_at(found, offset)?;
        if found != block {
            probe(file, offset, block)?;
            return Err(io::Error::other("what was written does not read back"));
        }
    }
    Ok(())
}

/// Repeats a write that failed, to hear the reason from the system.
fn probe(file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.write_all_at(bytes, offset)?;
    file.sync_data()
}
