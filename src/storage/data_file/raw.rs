//! Binary numbers end to end: a raw volume, or what follows the header of a `.npy` file.

use std::io::Read;
use std::ops::Range;

use super::binary::{self, Decoder, Kind};
use super::contents::{Contents, Packing};
use super::format::Format;
use super::layout::shape_key;
use super::stored::Stored;
use super::{Array, BATCH, NO_DATASETS, Notes, Reading, Sink, batches, path_of, unreadable};
use crate::grid::Slab;
use crate::model::{FieldSource, Named, RawType};

/// The extensions of the headers that ENVI, MetaImage and NRRD keep beside a raw file.
const HEADERS: [&str; 3] = ["hdr", "mhd", "nhdr"];

/// An array that fills its file from `data_start` on.
pub struct RawArray {
    pub contents: Contents,
    pub stored: Stored,
    pub data_start: u64,
    pub value_bytes: usize,
    pub big_endian: bool,
    pub decoder: Decoder,
}

/// Collective. A file without a header, which is little-endian.
pub fn open(source: &FieldSource, raw_type: RawType, slab: &Slab, notes: &mut Notes) -> Reading<RawArray> {
    let Some(shape) = &source.shape else {
        return Err(format!("a raw file does not say its counts; add {}", shape_key(slab.grid.dimensions())));
    };
    if source.dataset.is_some() {
        return Err(NO_DATASETS.into());
    }
    let (kind, value_bytes) = match raw_type {
        RawType::Unsigned(bytes) => (Kind::Unsigned, bytes),
        RawType::Signed(bytes) => (Kind::Signed, bytes),
        RawType::Float(bytes) => (Kind::Float, bytes),
    };
    let stored = Stored { extents: vec![shape.iter().product()], ..Stored::default() };
    let needed = (stored.size() * value_bytes) as u64;
    let (packing, header) = slab.world.on_root(|| {
        let mut beside = HEADERS.into_iter().map(|extension| path_of(source).with_extension(extension));
        let header = beside.find(|path| path.is_file()).map(|path| path.display().to_string());
        measure(source, needed, &format!("`shape = {shape:?}` of {}", raw_type.name())).map(|it| (it, header))
    })?;
    notes.warnings.extend(header.map(|header| {
        format!("{header} is not read; check that it says little-endian, x fastest and the lowest y first")
    }));
    Ok(RawArray {
        contents: Contents { path: path_of(source).into(), packing },
        stored,
        data_start: 0,
        value_bytes,
        big_endian: false,
        decoder: binary::decoder(kind, value_bytes).expect("every raw type has a decoder"),
    })
}

/// Refuses a file that has not the bytes `needed` by the array that is `described`.
fn measure(source: &FieldSource, needed: u64, described: &str) -> Reading<Packing> {
    let plain = Contents::plain(path_of(source))?;
    let contents = match Contents::inspect(path_of(source)) {
        // Its first values may spell gzip's signature.
        Err(_) if plain.packing.length == needed => plain,
        inspected => inspected?,
    };
    let Packing { length, is_gzipped } = contents.packing;
    let remedy = match Format::of(&contents) {
        _ if length == needed => return Ok(contents.packing),
        Ok(Format::Hdf5 | Format::Npy | Format::Tiff) => "it has a header of its own, so remove `type`",
        _ => "correct `shape` or `type`, cut off any header, or copy it again if it is cut short",
    };
    let has = if is_gzipped { "unpacks to" } else { "has" };
    Err(format!("it {has} {length} bytes, but {described} needs {needed}; {remedy}"))
}

impl RawArray {
    /// A gzip stream has no way in but its start.
    fn piece_size(&self) -> usize {
        if self.contents.packing.is_gzipped { self.stored.size() } else { BATCH }
    }
}

impl Array for RawArray {
    fn stored(&self) -> Stored {
        self.stored.clone()
    }

    fn pieces(&self) -> usize {
        self.stored.size().div_ceil(self.piece_size())
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let (start, end) = (pieces.start * self.piece_size(), pieces.end * self.piece_size());
        let mut stream = self.contents.stream(self.data_start + (start * self.value_bytes) as u64)?;
        let (mut bytes, mut values) = (Vec::new(), Vec::new());
        for batch in batches(start..self.stored.size().min(end), BATCH) {
            bytes.resize(batch.len() * self.value_bytes, 0);
            stream.read_exact(&mut bytes).map_err(unreadable)?;
            values.clear();
            (self.decoder)(&bytes, self.big_endian, &mut values);
            sink(batch.start, &values);
        }
        Ok(())
    }
}
