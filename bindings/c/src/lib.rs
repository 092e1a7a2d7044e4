//! The functions of `adomsolve.h`, which documents them.
//!
//! They share one condition of safety, called the contract below: every pointer is NULL or what the header says it is,
//! and a solver is in one call at a time.

#![allow(
    missing_docs,
    clippy::missing_safety_doc,
    reason = "the header and the contract are their documentation"
)]

mod call;
mod handle;

use std::ffi::{c_char, c_int};

use adomsolve_mpi::bindings::{self, agree, bad_input};
use adomsolve_mpi::{Communicator, Config, Error, Solver};
use mpi::environment::{is_finalized, is_initialized};
use mpi::ffi::{self, MPI_Comm};

use call::{array, copy_out, path, required, status, text};
use handle::Handle;

/// Runs `work` on this rank alone.
unsafe fn read(solver: *const Handle, work: impl FnOnce(&Handle) -> Result<(), Error>) -> c_int {
    // SAFETY: by the contract.
    status(None, || work(unsafe { required("solver", solver)?.as_ref() }))
}

/// Runs `work` with the `arguments`, unless those of any rank are refused. Collective.
unsafe fn together<T>(
    solver: *mut Handle,
    arguments: Result<T, Error>,
    work: impl FnOnce(&mut Handle, T) -> Result<(), Error>,
) -> c_int {
    // SAFETY: by the contract.
    let Some(handle) = (unsafe { solver.as_mut() }) else {
        return status(None, || required("solver", solver).map(drop));
    };
    let ranks = handle.ranks.clone();
    status(ranks.as_ref(), || {
        let outcome = agree(ranks.as_ref(), arguments).and_then(|arguments| work(handle, arguments));
        handle.note_warnings();
        outcome
    })
}

/// Creates a solver from a Fortran handle, to which C's communicators are converted too. Without a communicator this process solves alone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_create_for_fortran(
    comm: *const c_int,
    config: *const c_char,
    is_file: c_int,
    threads: c_int,
    solver: *mut *mut Handle,
) -> c_int {
    // SAFETY: by the contract, which makes `comm` the Fortran handle of a live communicator.
    unsafe {
        solver.as_mut().into_iter().for_each(|solver| *solver = std::ptr::null_mut());
        let mut ranks = None;
        let joined = status(None, || {
            ranks = comm.as_ref().map(|&comm| Communicator::from_fortran_handle(comm)).transpose()?;
            Ok(())
        });
        if joined != 0 {
            return joined;
        }
        status(ranks.clone().as_ref(), || {
            let config = required("solver", solver).and_then(|_| match is_file {
                0 => Config::from_toml(text("config", config)?),
                _ => Config::from_file(path("path", config)?),
            });
            let handle = Handle::new(ranks, config, threads)?;
            *solver = Box::into_raw(Box::new(handle));
            Ok(())
        })
    }
}

unsafe fn create(
    comm: MPI_Comm,
    config: *const c_char,
    is_file: bool,
    threads: c_int,
    solver: *mut *mut Handle,
) -> c_int {
    // SAFETY: by the contract. A handle is converted only while MPI runs, and otherwise refused before it is looked at.
    unsafe {
        let is_running = is_initialized() && !is_finalized();
        let handle =
            (comm != ffi::RSMPI_COMM_SELF).then(|| if is_running { ffi::RSMPI_Comm_c2f(comm) } else { 0 });
        let handle = handle.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        adomsolve_create_for_fortran(handle, config, is_file.into(), threads, solver)
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_create(
    comm: MPI_Comm,
    config: *const c_char,
    threads: c_int,
    solver: *mut *mut Handle,
) -> c_int {
    // SAFETY: by the contract.
    unsafe { create(comm, config, false, threads, solver) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_create_from_file(
    comm: MPI_Comm,
    path: *const c_char,
    threads: c_int,
    solver: *mut *mut Handle,
) -> c_int {
    // SAFETY: by the contract.
    unsafe { create(comm, path, true, threads, solver) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_local(
    solver: *const Handle,
    points: c_int,
    start: *mut [usize; 3],
    count: *mut [usize; 3],
) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        read(solver, |handle| {
            let (start, count) = (required("start", start)?, required("count", count)?);
            let part = handle.local(points)?;
            let ranges = [0, 1, 2].map(|axis| part.get(axis).cloned().unwrap_or(0..1));
            start.write(ranges.each_ref().map(|range| range.start));
            count.write(ranges.map(|range| range.len()));
            Ok(())
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_coordinates(
    solver: *const Handle,
    points: c_int,
    axis: c_int,
    coordinates: *mut f64,
    length: usize,
) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        read(solver, |handle| {
            let dimensions = handle.local(points)?.len();
            let axis = usize::try_from(axis).ok().filter(|&axis| axis < dimensions).ok_or_else(|| {
                bad_input(format!(
                    "the grid is {dimensions}D, and has no such axis; x is 0 in C, and 1 in Fortran"
                ))
            })?;
            copy_out("coordinates", &handle.coordinates(points, axis)?, (coordinates, length))
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_set_field(
    solver: *mut Handle,
    name: *const c_char,
    values: *const f64,
    length: usize,
) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        let arguments =
            text("name", name).and_then(|name| Ok((name, array("values", values, length)?.as_ref())));
        together(solver, arguments, |handle, (name, values)| handle.solver.set_field(name, values))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_set_parameter(
    solver: *mut Handle,
    name: *const c_char,
    value: f64,
) -> c_int {
    // SAFETY: by the contract.
    unsafe { together(solver, text("name", name), |handle, name| handle.solver.set_parameter(name, value)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_solve(solver: *mut Handle) -> c_int {
    // SAFETY: by the contract.
    unsafe { together(solver, Ok(()), |handle, ()| handle.keep_result_of(Solver::solve)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_advance(solver: *mut Handle, time: f64) -> c_int {
    // SAFETY: by the contract.
    unsafe { together(solver, Ok(()), |handle, ()| handle.keep_result_of(|solver| solver.advance(time))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_solve_into(solver: *mut Handle, u: *mut f64, length: usize) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        together(solver, array("u", u, length), |handle, mut u| {
            handle.result = None;
            handle.solver.solve_into(u.as_mut())
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_u(solver: *const Handle, u: *mut f64, length: usize) -> c_int {
    // SAFETY: by the contract.
    unsafe { read(solver, |handle| copy_out("u", handle.solution()?.u(), (u, length))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_field(
    solver: *const Handle,
    name: *const c_char,
    values: *mut f64,
    length: usize,
) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        read(solver, |handle| {
            copy_out("values", bindings::field(handle.solution()?, text("name", name)?)?, (values, length))
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_number(
    solver: *const Handle,
    path: *const c_char,
    value: *mut f64,
) -> c_int {
    // SAFETY: by the contract.
    unsafe {
        read(solver, |handle| {
            let value = required("value", value)?;
            value.write(f64::NAN);
            value.write(bindings::number(handle.solution()?, text("path", path)?)?);
            Ok(())
        })
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_summary(solver: *const Handle) -> *const c_char {
    // SAFETY: by the contract.
    let result = unsafe { solver.as_ref() }.and_then(|handle| handle.result.as_ref());
    result.map_or(std::ptr::null(), |(_, summary)| summary.as_ptr())
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_save(solver: *mut Handle, folder: *const c_char) -> c_int {
    // SAFETY: by the contract.
    unsafe { together(solver, path("folder", folder), |handle, folder| handle.solution()?.save(folder)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_warnings(solver: *const Handle) -> *const c_char {
    // SAFETY: by the contract.
    unsafe { solver.as_ref() }.map_or(c"", |handle| &handle.warnings).as_ptr()
}

#[unsafe(no_mangle)]
pub extern "C" fn adomsolve_last_error() -> *const c_char {
    call::last_error()
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn adomsolve_destroy(solver: *mut Handle) {
    // SAFETY: by the contract it came from `Box::into_raw`, and is not used again.
    let handle = (!solver.is_null()).then(|| unsafe { Box::from_raw(solver) });
    status(None, || {
        drop(handle);
        Ok(())
    });
}
