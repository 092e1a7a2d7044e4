//! Writing a file so that it appears whole, or all ranks get the same error.
//!
//! The root lays the file out and reserves its room, where failing is harmless. All ranks then write
//! their layers collectively, read them back and sync them, and the root gives the file its name.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;

use super::parallel::{self, Visit};
use super::{Header, array_checksum, ffi, layout, space};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::storage::atomic::{self, Draft};

/// About how much a rank writes in one call: far below MPI's 2 GiB, and the disk gets to start early.
const PIECE_BYTES: usize = 8 << 20;

/// Writes the owned layers of each named field, and replaces `path` once all is on disk. Collective.
///
/// A name may have groups, as in `terms/0003`. The root's header counts. A missing folder is created.
pub fn write(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, &Field)]) -> Result<()> {
    let world = slab.world;
    let name = world.on_root(|| atomic::temporary_name(path));
    let writer = Writer { path, temporary: &path.with_file_name(&name), slab, arrays };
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
    world.barrier();
    writer.agree(writer.verify(&offsets).and_then(|()| atomic::sync(&plain)))?;
    writer.agree(draft.map_or(Ok(()), Draft::publish))
}

struct Writer<'a> {
    path: &'a Path,
    temporary: &'a Path,
    slab: &'a Slab,
    arrays: &'a [(&'a str, &'a Field)],
}

impl Writer<'_> {
    /// Collective.
    fn agree<T>(&self, outcome: io::Result<T>) -> Result<T> {
        self.slab.world.agree(outcome.map_err(|cause| atomic::write_failure(self.path, &cause)))
    }

    /// The same, after a collective call to HDF5.
    fn regroup<T>(&self, outcome: io::Result<T>) -> Result<T> {
        let outcome = outcome.map_err(|cause| atomic::write_failure(self.path, &cause));
        parallel::agree_or_exit(self.slab.world, outcome)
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
        let visit = self.agree(collective.then(|| Visit::to(atomic::folder_of(self.path))).transpose())?;
        let name = visit.as_ref().and(self.temporary.file_name()).map_or(self.temporary, Path::new);
        let open = || {
            Ok((ffi::open_to_write(name, &parallel::access(world)?)?, ffi::transfer_settings(collective)?))
        };
        let (file, settings) = self.regroup(open().map_err(ffi::cause))?;
        ffi::close_after(file, |file| {
            for (&(name, field), &offset) in self.arrays.iter().zip(offsets) {
                let dataset = self.regroup(file.dataset(name).map_err(ffi::cause))?;
                for layers in self.pieces() {
                    let (values, offset) = self.locate(field, offset, &layers);
                    let outcome = ffi::write_layers(&dataset, layers, values, &settings).map_err(ffi::cause);
                    space::start_flush(plain, offset, size_of_val(values));
                    self.regroup(outcome.or_else(|cause| {
                        space::probe(plain, offset, bytemuck::cast_slice(values)).and(Err(cause))
                    }))?;
                }
            }
            Ok(())
        })
    }

    /// Reads back what this rank wrote. The file is opened anew, so that NFS drops what it had cached.
    fn verify(&self, offsets: &[u64]) -> io::Result<()> {
        let file = self.open_plain()?;
        for (&(_, field), &offset) in self.arrays.iter().zip(offsets) {
            let (values, offset) = self.locate(field, offset, &self.slab.node_layers());
            space::verify(&file, offset, bytemuck::cast_slice(values))?;
        }
        if self.slab.world.is_root() {
            let unreadable = |verdict| io::Error::other(format!("once written, {verdict}"));
            layout::read(self.temporary).map_err(unreadable)?;
        }
        Ok(())
    }
}
