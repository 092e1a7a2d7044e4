//! Writing a file so that it appears whole, or all ranks get the same error.
//!
//! The root lays the file out and reserves its room, where failing is harmless. All ranks then write
//! their layers collectively, sync them and read them back, and the root gives the file its name.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use super::parallel::{self, Visit, Watchdog};
use super::{Header, array_checksum, ffi, layout, slices_of, space, stripes};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::parallel::file::{WriteWatch, failed_write};
use crate::storage::atomic::{self, Draft};

/// The most that a rank writes in one call, safely below MPI's 2 GiB. Smaller pieces would leave gaps between
/// the ranks, which an MPI-IO that gathers the data reads and writes back in every call.
const PIECE_BYTES: usize = 1 << 30;

/// Writes the owned layers of each named field, and replaces `path` once all is on disk. Collective.
///
/// A name may have groups, as in `terms/0003`. The root's header counts. A missing folder is created.
pub fn write(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    write_then(path, slab, header, (arrays, Transfer::Collective), Draft::publish)
}

/// Makes the file that [`write`] makes, in a process that is someone else's. Collective.
pub fn write_as_guest(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    write_then(path, slab, header, (arrays, Transfer::Plain), Draft::publish)
}

/// How the arrays get into the file.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Transfer {
    /// Through HDF5 and MPI-IO. This changes the working directory for a while, and ends the process if MPI-IO hangs.
    Collective,
    /// Each rank writes its own run of bytes with a system call.
    Plain,
}

/// Does the work of [`write`], so that it can be timed, but discards the file and leaves `path` alone. Collective.
pub fn rehearse(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    write_then(path, slab, header, (arrays, Transfer::Collective), |_| Ok(()))
}

fn write_then(
    path: &Path,
    slab: &Slab,
    header: &Header,
    (arrays, transfer): (&[(&str, &Field)], Transfer),
    finish: fn(Draft) -> io::Result<()>,
) -> Result<()> {
    let world = slab.world;
    let name = world.on_root(|| atomic::temporary_name(path));
    let writer =
        Writer { path, temporary: &path.with_file_name(&name), name: Path::new(&name), slab, arrays };
    let checksums: Vec<_> = arrays.iter().map(|&(name, field)| (name, array_checksum(slab, field))).collect();
    let lay_out = || {
        let stripe = || {
            if transfer == Transfer::Collective {
                writer.create_striped()
            }
        };
        let draft = Draft::create(path, &name, stripe)?;
        let offsets = layout::write(writer.temporary, slab, header, &checksums).map_err(ffi::cause)?;
        space::reserve(&draft.file)?;
        Ok((draft, offsets))
    };
    let (draft, offsets) = writer.agree(world.is_root().then(lay_out).transpose())?.unzip();
    let offsets = world.on_root(|| offsets.unwrap_or_default());

    // Opened before the writes, so that its sync reports every error in flushing them.
    let plain = writer.agree(writer.open_plain())?;
    match transfer {
        Transfer::Collective => writer.write_arrays(&plain, &offsets)?,
        Transfer::Plain => writer.agree(writer.write_plainly(&plain, &offsets))?,
    }
    writer.agree(writer.verify(&offsets))?;
    writer.agree(draft.map_or(Ok(()), finish))
}

struct Writer<'a> {
    path: &'a Path,
    temporary: &'a Path,
    /// The temporary's bare name, which is its path while MPI-IO has it open.
    name: &'a Path,
    slab: &'a Slab,
    arrays: &'a [(&'a str, &'a Field)],
}

impl Writer<'_> {
    /// Makes one rank's error everyone's, and prefers one that has the system's reason. Collective.
    fn agree<T>(&self, outcome: io::Result<T>) -> Result<T> {
        let world = self.slab.world;
        let has_reason = outcome.as_ref().is_err_and(|cause| cause.raw_os_error().is_some());
        let outcome = outcome.map_err(|cause| atomic::write_failure(self.path, &cause));
        let explained = outcome.as_ref().err().filter(|_| has_reason).cloned();
        world.agree(outcome).map_err(|error| world.first(explained).unwrap_or(error))
    }

    fn is_shared(&self) -> bool {
        self.slab.world.size() > 1
    }

    /// As [`Self::agree`], after a call to HDF5 that other ranks may never leave if this one failed in it.
    fn regroup<T>(&self, outcome: hdf5::Result<T>) -> Result<T> {
        let outcome = outcome.map_err(ffi::cause).and_then(|value| failed_write().map_or(Ok(value), Err));
        let failure = outcome.as_ref().err().filter(|_| self.is_shared());
        let error = failure.map(|cause| atomic::write_failure(self.path, cause));
        let _watchdog = error.map(|error| Watchdog::start(self.name.into(), move || Some(error.clone())));
        self.agree(outcome)
    }

    /// For a rank that fails in MPI-IO and then never gets out of HDF5.
    fn watch_writes(&self, watch: &WriteWatch) -> Watchdog {
        let (path, suspected_write) = (self.path.to_owned(), watch.suspicion());
        Watchdog::start(self.name.into(), move || {
            suspected_write().map(|cause| atomic::write_failure(&path, &cause))
        })
    }

    fn create_striped(&self) {
        if self.is_shared()
            && let Ok(_visit) = Visit::to(atomic::folder_of(self.path))
        {
            let bytes = self.arrays.len() as f64 * self.slab.grid.array_bytes();
            stripes::create(self.name, bytes, self.slab.busy_ranks());
        }
    }

    fn open_plain(&self) -> io::Result<File> {
        let file = File::options().read(true).write(true).open(self.temporary)?;
        space::check_size_limit(&file)?;
        Ok(file)
    }

    /// How many values share one first index.
    fn slice_length(&self) -> usize {
        self.slab.grid.shape()[1..].iter().product()
    }

    fn own_slices(&self) -> Range<usize> {
        slices_of(self.slab, self.slab.world.rank())
    }

    /// This rank's slices in pieces, as many on every rank; the last ones may be empty.
    fn pieces(&self) -> impl Iterator<Item = Range<usize>> {
        let values = (PIECE_BYTES / size_of::<f64>()).min(self.slab.world.most_values_a_call());
        let step = (values / self.slice_length()).max(1);
        let most = (0..self.slab.busy_ranks()).map(|rank| slices_of(self.slab, rank).len()).max();
        let own = self.own_slices();
        let start = move |piece: usize| (own.start + piece * step).min(own.end);
        (0..most.unwrap_or(0).div_ceil(step)).map(move |piece| start(piece)..start(piece + 1))
    }

    /// The values of some owned slices, and their place in the file if their array begins at `offset`.
    fn locate<'f>(&self, field: &'f Field, offset: u64, slices: &Range<usize>) -> (&'f [f64], u64) {
        let (length, first) = (self.slice_length(), self.own_slices().start);
        let span = (slices.start - first) * length..(slices.end - first) * length;
        (&field[self.slab.owned_span()][span], offset + (slices.start * length * size_of::<f64>()) as u64)
    }

    /// Collective.
    fn write_arrays(&self, plain: &File, offsets: &[u64]) -> Result<()> {
        let collective = self.is_shared();
        let _visit = self.agree(collective.then(|| Visit::to(atomic::folder_of(self.path))).transpose())?;
        let watch = WriteWatch::start();
        let _watchdog = collective.then(|| self.watch_writes(&watch));
        let name = if collective { self.name } else { self.temporary };
        let open = || {
            let file = ffi::open_to_write(name, &parallel::access(self.slab.world)?)?;
            Ok((file, ffi::transfer_settings(collective)?))
        };
        let (file, settings) = self.regroup(open())?;
        let datasets: Vec<_> =
            self.regroup(self.arrays.iter().map(|(name, _)| file.dataset(name)).collect())?;
        for ((dataset, &(_, field)), &offset) in datasets.iter().zip(self.arrays).zip(offsets) {
            for slices in self.pieces() {
                let (values, offset) = self.locate(field, offset, &slices);
                let write = || ffi::write_slices(dataset, slices, values, &settings);
                self.regroup(space::flushing(plain, offset, size_of_val(values), write))?;
            }
        }
        drop(datasets);
        self.agree(atomic::sync(plain))?;
        self.regroup(file.close())
    }

    fn write_plainly(&self, file: &File, offsets: &[u64]) -> io::Result<()> {
        for (&(_, field), &offset) in self.arrays.iter().zip(offsets) {
            let (values, offset) = self.locate(field, offset, &self.own_slices());
            file.write_all_at(bytemuck::cast_slice(values), offset)?;
        }
        atomic::sync(file)
    }

    /// Reads back what this rank wrote. The file is opened anew, so that NFS drops what it had cached.
    fn verify(&self, offsets: &[u64]) -> io::Result<()> {
        // Only MPI-IO loses errors; HDF5's plain driver reports them.
        if self.is_shared() {
            let file = self.open_plain()?;
            for (&(_, field), &offset) in self.arrays.iter().zip(offsets) {
                let (values, offset) = self.locate(field, offset, &self.own_slices());
                space::verify(&file, offset, bytemuck::cast_slice(values))?;
            }
        }
        if self.slab.world.is_root() {
            let unreadable = |verdict| io::Error::other(format!("once written, {verdict}"));
            layout::read(self.temporary).map_err(unreadable)?;
        }
        Ok(())
    }
}
