//! Writing a solution, and the description with which viewers open it.

use std::fs;
use std::path::Path;

use super::checkpoints::Checkpoints;
use super::in_io;
use super::restart::SolutionRecord;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::storage::{atomic, xdmf};

/// Writes u, which is left as it was, and perhaps u - exact. Collective.
pub fn write(
    checkpoints: &mut Checkpoints,
    path: &Path,
    slab: &Slab,
    record: &SolutionRecord,
    (u, error): (&mut Field, Option<&Field>),
) -> Result<()> {
    slab.fill_holes(u, f64::NAN);
    let mut arrays = vec![("u".to_owned(), &*u)];
    arrays.extend(error.map(|error| ("error".to_owned(), error)));
    let written = checkpoints.write(path, slab, record, &arrays);
    slab.fill_holes(u, 0.0);
    written
}

/// Writes the XDMF file beside the solution at `path`, unless it is right already. Collective.
pub fn describe(path: &Path, slab: &Slab) -> Result<()> {
    let write = || {
        let text = xdmf::describe(&slab.grid, &path.file_name().unwrap_or_default().to_string_lossy());
        let path = path.with_extension("xdmf");
        if fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
            Ok(())
        } else {
            atomic::write(&path, text.as_bytes())
        }
    };
    in_io(|| slab.world.on_root(write))
}
