//! The MPI-IO that HDF5 leaves to us: creating a file with hints, and noting the writes that fail.
//!
//! When a write fails on one rank, HDF5 skips collective calls for which the others then wait for ever.
//! So the program wraps MPI's two writes, as MPI's profiling interface allows. A failure is noted and
//! hidden from HDF5, which stays in step, and the caller asks for it with [`failed_write`].

use std::ffi::{CStr, CString, c_int, c_void};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicI32, Ordering};

use mpi::ffi::{self, MPI_Datatype, MPI_File, MPI_Offset, MPI_Status};

use super::World;

const SUCCESS: c_int = ffi::MPI_SUCCESS as c_int;
/// The values of `errno` that tell of storage. MPI's own polling leaves others behind.
const STORAGE_ERRORS: [c_int; 7] =
    [libc::ENOSPC, libc::EDQUOT, libc::EFBIG, libc::EIO, libc::ESTALE, libc::EROFS, libc::ENOLCK];

/// Whether a write has failed since [`forget_failed_write`].
static HAS_FAILED: AtomicBool = AtomicBool::new(false);
/// The latest storage error that the system gave within a write since then, or 0.
static STORAGE_ERROR: AtomicI32 = AtomicI32::new(0);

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

/// Why a write through MPI-IO failed on this rank, if one did.
pub fn failed_write() -> Option<io::Error> {
    let unexplained = || io::Error::other("MPI-IO failed in a write");
    HAS_FAILED.load(Ordering::Relaxed).then(|| storage_error().unwrap_or_else(unexplained))
}

/// The same, or else an error of the system's that MPI-IO has passed over. Any thread may ask.
///
/// That is no proof. But when Open MPI gathers the data, it is the only trace of why the ranks are stuck.
pub fn suspected_write() -> Option<io::Error> {
    failed_write().or_else(storage_error)
}

fn storage_error() -> Option<io::Error> {
    Some(STORAGE_ERROR.load(Ordering::Relaxed))
        .filter(|&number| number != 0)
        .map(io::Error::from_raw_os_error)
}

pub fn forget_failed_write() {
    HAS_FAILED.store(false, Ordering::Relaxed);
    STORAGE_ERROR.store(0, Ordering::Relaxed);
}

/// Makes a call to MPI, and notes a storage error that it leaves in `errno`.
fn noting_errno(call: impl FnOnce() -> c_int) -> c_int {
    errno::set_errno(errno::Errno(0));
    let code = call();
    let errno::Errno(number) = errno::errno();
    if STORAGE_ERRORS.contains(&number) {
        STORAGE_ERROR.store(number, Ordering::Relaxed);
    }
    code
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
                let (mut outcome, mut size, mut written) = (std::mem::zeroed(), 0, 0);
                let write = wrapped($text, ffi::$own);
                let code = noting_errno(|| write(file, offset, buffer, count, datatype, &mut outcome));
                ffi::MPI_Type_size_x(datatype, &mut size);
                ffi::MPI_Get_elements_x(&outcome, datatype, &mut written);
                let bytes = size * ffi::MPI_Count::from(count);
                // Open MPI reports a failure only as a short count.
                if code != SUCCESS || written < bytes {
                    HAS_FAILED.store(true, Ordering::Relaxed);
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
