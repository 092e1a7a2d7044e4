//! Writing a file so that it appears whole, or all ranks get the same error.
//!
//! The root lays the file out and reserves its room, where failing is harmless. All ranks then write
//! their layers collectively, sync them and read them back, and the root gives the file its name.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use super::parallel::{self, Visit, Watchdog};
use super::{Header, array_checksum, ffi, layout, space};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::storage::atomic::{self, Draft};

/// About how much a rank writes in one call: far below MPI's 2 GiB, and the disk gets to start early.
const PIECE_BYTES: usize = 8 << 20;
/// How every HDF5 file begins.
const FIRST_BYTE: &[u8] = &[0x89];

/// Writes the owned layers of each named field, and replaces `path` once all is on disk. Collective.
///
/// A name may have groups, as in `terms/0003`. The root's header counts. A missing folder is created.
pub fn write(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    let world = slab.world;
    let name = world.on_root(|| atomic::temporary_name(path));
    let writer =
        Writer { path, temporary: &path.with_file_name(&name), name: Path::new(&name), slab, arrays };
    let checksums: Vec<_> = arrays.iter().map(|&(name, field)| (name, array_checksum(slab, field))).collect();
    let lay_out = || {
        let draft = Draft::create(path, &name)?;
        let offsets = layout::write(writer.temporary, &slab.grid, header, &checksums).map_err(ffi::cause)?;
        space::reserve(&draft.file)?;
        Ok((draft, offsets))
    };
    let (draft, offsets) = writer.agree(world.is_root().then(lay_out).transpose())?.unzip();
    let offsets = world.on_root(|| offsets.unwrap_or_default());

    // Opened before the writes, so that its sync reports every error in flushing them.
    let plain = writer.agree(writer.open_plain())?;
    writer.write_arrays(&plain, &offsets)?;
    writer.agree(writer.verify(&offsets))?;
    writer.agree(draft.map_or(Ok(()), Draft::publish))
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

    /// The same, after a collective call that other ranks may never leave if this one failed in it.
    fn regroup<T>(&self, outcome: io::Result<T>) -> Result<T> {
        let failure = outcome.as_ref().err().filter(|_| self.slab.world.size() > 1);
        let error = failure.map(|cause| atomic::write_failure(self.path, cause));
        let _watchdog = error.map(|error| Watchdog::start(self.name.into(), move |_| Some(error.clone())));
        self.agree(outcome)
    }

    /// The root writes the file's first bytes as it closes, and if that fails HDF5 never returns.
    fn watch_closing(&self) -> Watchdog {
        let (path, name) = (self.path.to_owned(), self.name.to_owned());
        Watchdog::start(name.clone(), move |round| {
            // A file system that merely stalls holds up this probe too.
            let probe =
                File::options().write(true).open(&name).and_then(|file| space::probe(&file, 0, FIRST_BYTE));
            let gave_up = (round >= 6).then(|| io::Error::other("HDF5 is stuck in closing it"));
            probe.err().or(gave_up).map(|cause| atomic::write_failure(&path, &cause))
        })
    }

    fn open_plain(&self) -> io::Result<File> {
        let file = File::options().read(true).write(true).open(self.temporary)?;
        space::check_size_limit(&file)?;
        Ok(file)
    }

    fn layer_bytes(&self) -> usize {
        self.slab.grid.layer_nodes() * size_of::<f64>()
    }

    /// This rank's layers in pieces, as many on every rank; the last ones may be empty.
    fn pieces(&self) -> impl Iterator<Item = Range<usize>> {
        let step = (PIECE_BYTES / self.layer_bytes()).max(1);
        let most = (0..self.slab.busy_ranks()).map(|rank| self.slab.node_layers_of(rank).len()).max();
        let own = self.slab.node_layers();
        let start = move |piece: usize| (own.start + piece * step).min(own.end);
        (0..most.unwrap_or(0).div_ceil(step)).map(move |piece| start(piece)..start(piece + 1))
    }

    /// The values of some owned layers, and their place in the file if their array begins at `offset`.
    fn locate<'f>(&self, field: &'f Field, offset: u64, layers: &Range<usize>) -> (&'f [f64], u64) {
        let start = |layer: usize| self.slab.layer_start(layer);
        let span = if layers.is_empty() { 0..0 } else { start(layers.start)..start(layers.end) };
        (&field[span], offset + (layers.start * self.layer_bytes()) as u64)
    }

    /// Collective.
    fn write_arrays(&self, plain: &File, offsets: &[u64]) -> Result<()> {
        let world = self.slab.world;
        let collective = world.size() > 1;
        let _visit = self.agree(collective.then(|| Visit::to(atomic::folder_of(self.path))).transpose())?;
        let name = if collective { self.name } else { self.temporary };
        let open = || {
            Ok((ffi::open_to_write(name, &parallel::access(world)?)?, ffi::transfer_settings(collective)?))
        };
        let (file, settings) = self.regroup(open().map_err(ffi::cause))?;
        let datasets = self.arrays.iter().map(|(name, _)| file.dataset(name).map_err(ffi::cause));
        let datasets: Vec<_> = self.regroup(datasets.collect())?;
        for ((dataset, &(_, field)), &offset) in datasets.iter().zip(self.arrays).zip(offsets) {
            for layers in self.pieces() {
                let (values, offset) = self.locate(field, offset, &layers);
                let outcome = ffi::write_layers(dataset, layers, values, &settings).map_err(ffi::cause);
                space::start_flush(plain, offset, size_of_val(values));
                self.regroup(outcome.or_else(|cause| {
                    space::probe(plain, offset, bytemuck::cast_slice(values)).and(Err(cause))
                }))?;
            }
        }
        drop(datasets);
        self.agree(atomic::sync(plain))?;
        let _watchdog = (collective && world.is_root()).then(|| self.watch_closing());
        self.regroup(file.close().map_err(ffi::cause))
    }

    /// Reads back what this rank wrote. The file is opened anew, so that NFS drops what it had cached.
    fn verify(&self, offsets: &[u64]) -> io::Result<()> {
        // Only MPI-IO loses errors; HDF5's plain driver reports them.
        if self.slab.world.size() > 1 {
            let file = self.open_plain()?;
            for (&(_, field), &offset) in self.arrays.iter().zip(offsets) {
                let (values, offset) = self.locate(field, offset, &self.slab.node_layers());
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
