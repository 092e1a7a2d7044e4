//! Whether MPI can start in a task of `srun --mpi=none`.
//!
//! Such a task has no PMI-2 or PMIx. Most libraries then run as one rank, or find the others through Slurm's PMI-1.
//! Open MPI up to version 4 aborts instead, unless it was built with PMI-1 or with Cray's PMI.

use std::ffi::{CStr, c_int};
use std::sync::OnceLock;

use mpi::ffi::{MPI_T_category_get_index, MPI_T_init_thread, RSMPI_THREAD_SINGLE};

use super::{is_launched, library_version};

/// Whether starting MPI would abort this process, which must then do without.
pub fn would_abort_mpi() -> bool {
    static LACKS_PMI_1: OnceLock<bool> = OnceLock::new();
    let is_task = ["SLURM_STEP_ID", "SLURM_NODELIST"].iter().all(|name| std::env::var_os(name).is_some());
    is_task
        && !is_launched()
        && library_version().starts_with("Open MPI")
        && *LACKS_PMI_1.get_or_init(|| in_child(lacks_pmi_1))
}

/// Asks Open MPI which components it has. That loads them all and fixes their settings, so it is for a child to call.
fn lacks_pmi_1() -> bool {
    // SAFETY: the names are C strings, and each call writes one integer. MPI_T works before MPI is initialised.
    unsafe {
        let has = |component: &CStr| MPI_T_category_get_index(component.as_ptr(), &mut 0) == 0;
        MPI_T_init_thread(RSMPI_THREAD_SINGLE, &mut 0) == 0
            // Version 5 has none of these three.
            && has(c"opal_pmix_isolated")
            && !has(c"opal_pmix_s1")
            && !has(c"opal_pmix_cray")
    }
}

/// The answer of `question` in a copy of this process; false if that fails.
fn in_child(question: fn() -> bool) -> bool {
    let mut status: c_int = -1;
    // SAFETY: the child calls only MPI, which has not started, and the allocator and loader, which the C library
    // keeps usable across a fork. It ends without running this process's handlers.
    unsafe {
        match libc::fork() {
            0 => libc::_exit((!question()).into()),
            -1 => false,
            child => libc::waitpid(child, &mut status, 0) == child && status == 0,
        }
    }
}
