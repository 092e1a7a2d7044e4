//! The MPI-IO that HDF5 leaves to us: creating a file with hints, and noting the writes that fail.
//!
//! When a write fails on one rank, HDF5 skips collective calls for which the others then wait for ever.
//! So the program wraps MPI's two writes, as MPI's profiling interface allows. A failure is noted and
//! hidden from HDF5, which stays in step, and the caller asks for it with [`failed_write`]. Outside a
//! [`WriteWatch`] the wrappers do nothing, since a host's own writes reach them too.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_int, c_void};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use mpi::ffi::{self, MPI_Datatype, MPI_File, MPI_Offset, MPI_Status};

use super::World;

const SUCCESS: c_int = ffi::MPI_SUCCESS as c_int;
/// The values of `errno` that tell of storage. MPI's own polling leaves others behind.
const STORAGE_ERRORS: [c_int; 7] =
    [libc::ENOSPC, libc::EDQUOT, libc::EFBIG, libc::EIO, libc::ESTALE, libc::EROFS, libc::ENOLCK];

thread_local! {
    /// Where this thread notes its failed writes, during a [`WriteWatch`].
    static WATCHED: RefCell<Option<Arc<Failures>>> = const { RefCell::new(None) };
}

impl World {
    /// The most doubles that one call to MPI may carry.
    pub fn most_values_a_call(self) -> usize {
        self.message_limit
    }
}

/// Creates an empty file through MPI-IO, which lays it out by these hints and the site's. Not collective.
pub fn create_with_hints(path: &Path, hints: &[(&CStr, usize)]) -> io::Result<()> {
    let name = CString::new(path.as_os_str().as_bytes())?;
    let mode = (ffi::MPI_MODE_CREATE | ffi::MPI_MODE_RDWR) as c_int;
    // SAFETY: MPI is running, every string ends in NUL and outlives its call, and MPI sets both handles.
    let is_created = unsafe {
        let (mut info, mut file) = std::mem::zeroed();
        ffi::MPI_Info_create(&mut info);
        for (key, value) in hints {
            ffi::MPI_Info_set(info, key.as_ptr(), CString::new(value.to_string())?.as_ptr());
        }
        let opened = ffi::MPI_File_open(ffi::RSMPI_COMM_SELF, name.as_ptr(), mode, info, &mut file);
        ffi::MPI_Info_free(&mut info);
        opened == SUCCESS && ffi::MPI_File_close(&mut file) == SUCCESS
    };
    if is_created { Ok(()) } else { Err(io::Error::other("MPI-IO cannot create it")) }
}

/// While it lives, the writes of this thread that fail are noted, and hidden from their caller.
pub struct WriteWatch(Arc<Failures>);

impl WriteWatch {
    pub fn start() -> Self {
        let failures = Arc::<Failures>::default();
        WATCHED.set(Some(failures.clone()));
        Self(failures)
    }

    /// Tells any thread of a failed write, or else of an error of the system's that MPI-IO has passed over.
    ///
    /// Such an error is no proof. But when Open MPI gathers the data, it is the only trace of why the ranks are stuck.
    pub fn suspicion(&self) -> impl Fn() -> Option<io::Error> + Send + use<> {
        let failures = self.0.clone();
        move || failures.failed_write().or_else(|| failures.storage_error())
    }
}

impl Drop for WriteWatch {
    fn drop(&mut self) {
        WATCHED.set(None);
    }
}

/// Why a write through MPI-IO failed during this thread's [`WriteWatch`], if one did.
pub fn failed_write() -> Option<io::Error> {
    WATCHED.with_borrow(|failures| failures.as_ref()?.failed_write())
}

#[derive(Default)]
struct Failures {
    has_failed: AtomicBool,
    /// The latest storage error that the system gave within a write, or 0.
    errno: AtomicI32,
}

impl Failures {
    fn failed_write(&self) -> Option<io::Error> {
        let unexplained = || io::Error::other("MPI-IO failed in a write");
        self.has_failed.load(Ordering::Relaxed).then(|| self.storage_error().unwrap_or_else(unexplained))
    }

    fn storage_error(&self) -> Option<io::Error> {
        Some(self.errno.load(Ordering::Relaxed))
            .filter(|&number| number != 0)
            .map(io::Error::from_raw_os_error)
    }

    /// Makes a call to MPI, and notes a storage error that it leaves in `errno`.
    fn noting_errno(&self, call: impl FnOnce() -> c_int) -> c_int {
        errno::set_errno(errno::Errno(0));
        let code = call();
        let errno::Errno(number) = errno::errno();
        if STORAGE_ERRORS.contains(&number) {
            self.errno.store(number, Ordering::Relaxed);
        }
        code
    }
}

type Write =
    unsafe extern "C" fn(MPI_File, MPI_Offset, *const c_void, c_int, MPI_Datatype, *mut MPI_Status) -> c_int;

/// The function that our wrapper of this name hides: a profiler's, such as Darshan's, or else MPI's own.
fn wrapped(name: &CStr, own: Write) -> Write {
    // SAFETY: the name ends in NUL, and the standard fixes the signature of whatever bears it.
    unsafe {
        std::mem::transmute::<*mut c_void, Option<Write>>(libc::dlsym(libc::RTLD_NEXT, name.as_ptr()))
            .unwrap_or(own)
    }
}

macro_rules! wrap_write {
    ($name:ident, $text:literal, $own:ident) => {
        /// # Safety
        /// The arguments are as the MPI standard asks, and the datatype is made of bytes, as HDF5's are.
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            file: MPI_File,
            offset: MPI_Offset,
            buffer: *const c_void,
            count: c_int,
            datatype: MPI_Datatype,
            status: *mut MPI_Status,
        ) -> c_int {
            // SAFETY: the caller vouches for the arguments, and all zeros is a valid status.
            unsafe {
                let write = wrapped($text, ffi::$own);
                let Some(failures) = WATCHED.try_with(|watched| watched.borrow().clone()).ok().flatten()
                else {
                    return write(file, offset, buffer, count, datatype, status);
                };
                let (mut outcome, mut size, mut written) = (std::mem::zeroed(), 0, 0);
                let code =
                    failures.noting_errno(|| write(file, offset, buffer, count, datatype, &mut outcome));
                ffi::MPI_Type_size_x(datatype, &mut size);
                ffi::MPI_Get_elements_x(&outcome, datatype, &mut written);
                let bytes = size * ffi::MPI_Count::from(count);
                // Open MPI reports a failure only as a short count.
                if code != SUCCESS || written < bytes {
                    failures.has_failed.store(true, Ordering::Relaxed);
                    ffi::MPI_Status_set_elements_x(&mut outcome, datatype, bytes);
                }
                if status != ffi::RSMPI_STATUS_IGNORE {
                    *status = outcome;
                }
            }
            SUCCESS
        }
    };
}

wrap_write!(MPI_File_write_at, c"MPI_File_write_at", PMPI_File_write_at);
wrap_write!(MPI_File_write_at_all, c"MPI_File_write_at_all", PMPI_File_write_at_all);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::on_ranks;

    #[test]
    fn only_a_watched_write_has_its_failure_hidden() {
        on_ranks("only_a_watched_write_has_its_failure_hidden", 1, |_| {
            let scratch = tempfile::NamedTempFile::new().unwrap();
            let name = CString::new(scratch.path().as_os_str().as_bytes()).unwrap();
            // SAFETY: MPI is running, the name ends in NUL, and the buffer holds the one byte that is written.
            unsafe {
                let (mut file, mode) = (std::mem::zeroed(), ffi::MPI_MODE_RDONLY as c_int);
                ffi::MPI_File_open(
                    ffi::RSMPI_COMM_SELF,
                    name.as_ptr(),
                    mode,
                    ffi::RSMPI_INFO_NULL,
                    &mut file,
                );
                let byte = [7u8].as_ptr().cast();
                let write =
                    || MPI_File_write_at(file, 0, byte, 1, ffi::RSMPI_UINT8_T, ffi::RSMPI_STATUS_IGNORE);
                let watch = WriteWatch::start();
                assert!(write() == SUCCESS && failed_write().is_some() && watch.suspicion()().is_some());
                drop(watch);
                assert!(write() != SUCCESS && failed_write().is_none());
                ffi::MPI_File_close(&mut file);
            }
        });
    }
}
