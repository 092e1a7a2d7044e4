//! Writing a file so that it appears whole, or all ranks get the same error.
//!
//! The root lays the file out and reserves its room, where failing is harmless. All ranks then write
//! their pieces collectively, sync those that the root's sync would miss, and read them back. That leaves a [`Draft`],
//! which the root syncs and names without the others.

use std::fs::File;
use std::io;

use std::os::unix::fs::FileExt;
use std::path::Path;

use super::parallel::{self, Visit, Watchdog};
use super::{Header, Pieces, array_checksum, ffi, layout, space, stripes};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::parallel::file::{WriteWatch, failed_write};
use crate::storage::atomic::{self, Draft};
use crate::storage::page_cache;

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
    /// Each rank writes its runs of bytes with system calls.
    Plain,
}

/// Does the work of [`write`], so that it can be timed, but discards the file and leaves `path` alone. Collective.
pub fn rehearse(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    write_then(path, slab, header, (arrays, Transfer::Collective), |draft| atomic::sync(&draft.file))
}

/// Does all of [`write`] that needs the ranks or the fields, and gives the root the draft to publish. Collective.
pub(in crate::storage) fn write_draft(
    path: &Path,
    slab: &Slab,
    header: &Header,
    arrays: &[(&str, &Field)],
) -> Result<Option<Draft>> {
    fill_draft(path, slab, header, (arrays, Transfer::Collective))
}

fn write_then(
    path: &Path,
    slab: &Slab,
    header: &Header,
    contents: (&[(&str, &Field)], Transfer),
    finish: fn(Draft) -> io::Result<()>,
) -> Result<()> {
    let finished = fill_draft(path, slab, header, contents)?.map_or(Ok(()), finish);
    slab.world.agree(finished.map_err(|cause| atomic::write_failure(path, &cause)))
}

fn fill_draft(
    path: &Path,
    slab: &Slab,
    header: &Header,
    (arrays, transfer): (&[(&str, &Field)], Transfer),
) -> Result<Option<Draft>> {
    let world = slab.world;
    let name = world.on_root(|| atomic::temporary_name(path));
    let slabs = Vec::from_iter(arrays.iter().map(|(name, _)| super::slab_of(name, slab)));
    let writer = Writer {
        path,
        temporary: &path.with_file_name(&name),
        name: Path::new(&name),
        slab,
        arrays,
        pieces: slabs.iter().map(Pieces::new).collect(),
    };
    let checksums: Vec<_> =
        arrays.iter().zip(&slabs).map(|(&(name, field), slab)| (name, array_checksum(slab, field))).collect();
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
    Ok(draft)
}

struct Writer<'a> {
    path: &'a Path,
    temporary: &'a Path,
    /// The temporary's bare name, which is its path while MPI-IO has it open.
    name: &'a Path,
    slab: &'a Slab,
    arrays: &'a [(&'a str, &'a Field)],
    /// Of each array.
    pieces: Vec<Pieces<'a>>,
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

    /// Hands `work` the values of each of this rank's pieces, and their place in the file. After a failure it only
    /// serves the other ranks. Collective.
    fn for_pieces(&self, offsets: &[u64], work: impl Fn(&[u8], u64) -> io::Result<()>) -> io::Result<()> {
        let mut outcome = Ok(());
        for ((&(_, field), pieces), &offset) in self.arrays.iter().zip(&self.pieces).zip(offsets) {
            for round in 0..pieces.rounds {
                let values = pieces.gather(round, field);
                outcome = outcome
                    .and_then(|()| work(bytemuck::cast_slice(&values), Self::place(pieces, offset, round)));
            }
        }
        outcome
    }

    /// Where this rank's piece lies in the file, if its array begins at `offset`.
    fn place(pieces: &Pieces, offset: u64, round: usize) -> u64 {
        offset + (pieces.start(round) * size_of::<f64>()) as u64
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
        for (((dataset, &(_, field)), pieces), &offset) in
            datasets.iter().zip(self.arrays).zip(&self.pieces).zip(offsets)
        {
            for round in 0..pieces.rounds {
                let values = pieces.gather(round, field);
                let write = || ffi::write_block(dataset, &pieces.block(round), &values, &settings);
                self.regroup(space::flushing(
                    plain,
                    Self::place(pieces, offset, round),
                    size_of_val(&*values),
                    write,
                ))?;
            }
        }
        drop(datasets);
        self.agree(self.sync_own_part(plain))?;
        self.regroup(file.close())
    }

    /// Collective.
    fn write_plainly(&self, file: &File, offsets: &[u64]) -> io::Result<()> {
        self.for_pieces(offsets, |bytes, place| file.write_all_at(bytes, place))?;
        self.sync_own_part(file)
    }

    /// Syncs what this rank wrote, unless the root's sync of the draft will cover it.
    fn sync_own_part(&self, file: &File) -> io::Result<()> {
        if self.slab.world.is_one_node() && page_cache::is_local(file) { Ok(()) } else { atomic::sync(file) }
    }

    /// Reads back what this rank wrote. The file is opened anew, so that NFS drops what it had cached. Collective.
    fn verify(&self, offsets: &[u64]) -> io::Result<()> {
        // Only MPI-IO loses errors; HDF5's plain driver reports them.
        if self.is_shared() {
            let file = self.open_plain();
            let compare =
                |bytes: &[u8], place| file.as_ref().map_or(Ok(()), |file| space::verify(file, place, bytes));
            let compared = self.for_pieces(offsets, compare);
            file.and(compared)?;
        }
        if self.slab.world.is_root() {
            let unreadable = |verdict| io::Error::other(format!("once written, {verdict}"));
            layout::read(self.temporary).map_err(unreadable)?;
        }
        Ok(())
    }
}
