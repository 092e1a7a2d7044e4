//! All of a file but the values of its arrays: header, coordinates and datasets. For one rank to call.

use std::path::Path;

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::{File, Group, H5Type, Location};
use serde::{Deserialize, Serialize};

use super::axes::Axes;
use super::{FORMAT_VERSION, Header, Unreadable, checksum, ffi, scales};
use crate::grid::{AXIS_NAMES, Slab};

const VERSION: &str = "format_version";
const CHECKSUM: &str = "checksum";
/// The name of the axis that was cut, unless that was the last.
const SPLIT: &str = "split";
const TEXTS: [&str; 4] = ["program_version", "configuration", "fingerprint", "record"];

/// Once an attribute nears 64 KiB, HDF5 keeps the long ones where it has no checksums, and may crash on
/// decoding a damaged one. So this group then holds copies of the texts, and only those are read.
const COPIES: &str = "header_copy";
const LONGEST_SAFE_TEXT: usize = 65_000;
/// Bounds the search for arrays, should links form a loop.
const DEEPEST_GROUP: usize = 4;

/// What a file holds.
#[derive(Serialize, Deserialize)]
pub struct Contents {
    pub version: u32,
    pub header: Header,
    pub cells: Vec<usize>,
    pub split: usize,
    /// The name and checksum of each array, sorted.
    pub arrays: Vec<(String, u64)>,
}

/// Writes a file with room for the `arrays`, given by name and checksum. Returns where each one begins.
pub fn write(path: &Path, slab: &Slab, header: &Header, arrays: &[(&str, u64)]) -> hdf5::Result<Vec<u64>> {
    let file = ffi::create(path)?;
    write_header(&file, slab, header)?;
    let place = |&(name, checksum): &(&str, u64)| {
        let unwritten =
            file.new_dataset::<f64>().alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
        let dataset =
            unwritten.obj_track_times(false).shape(super::slab_of(name, slab).grid.shape()).create(name)?;
        write_number(&dataset, CHECKSUM, checksum)?;
        dataset.offset().ok_or_else(|| format!("/{name} was given no room").into())
    };
    let offsets = arrays.iter().map(place).collect::<hdf5::Result<_>>()?;
    // Arrays in groups, which only checkpoints have, may be thousands.
    let outermost: Vec<_> = arrays.iter().map(|&(name, _)| name).filter(|name| !name.contains('/')).collect();
    scales::attach(&file, slab.grid.dimensions(), &outermost)?;
    file.flush()?;
    file.close()?;
    Ok(offsets)
}

fn write_header(file: &File, slab: &Slab, header: &Header) -> hdf5::Result<()> {
    let (fingerprint, record) =
        (serde_json::json!(header.fingerprint).to_string(), header.record.to_string());
    let texts = [env!("CARGO_PKG_VERSION"), &header.configuration, &fingerprint, &record];
    let axes = Axes::of(slab);

    write_number(file, VERSION, FORMAT_VERSION)?;
    write_number(file, CHECKSUM, header_checksum(&texts, &axes))?;
    let needs_copies = texts.iter().any(|text| text.len() > LONGEST_SAFE_TEXT);
    for (name, text) in TEXTS.iter().zip(texts) {
        ffi::write_text(file, name, text)?;
        if needs_copies {
            write_list(file, &format!("{COPIES}/{name}"), text.as_bytes())?;
        }
    }
    if !slab.grid.is_as_stated() {
        ffi::write_text(file, SPLIT, slab.grid.split_name())?;
    }
    axes.write(file)
}

fn write_number<T: H5Type>(owner: &Location, name: &str, value: T) -> hdf5::Result<()> {
    owner.new_attr::<T>().create(name)?.write_scalar(&value)
}

pub fn write_list<T: H5Type>(file: &File, name: &str, values: &[T]) -> hdf5::Result<()> {
    file.new_dataset::<T>().obj_track_times(false).shape(values.len()).create(name)?.write_raw(values)
}

fn header_checksum(texts: &[impl AsRef<[u8]>], axes: &Axes) -> u64 {
    checksum(0, texts.iter().map(AsRef::as_ref).chain(axes.parts()))
}

pub fn read(path: &Path) -> Result<Contents, Unreadable> {
    let file = ffi::open_to_read(path)?;
    let version = match file.attr(VERSION)?.read_scalar()? {
        known @ 1..=FORMAT_VERSION => known,
        0 => return Err(Unreadable::Damaged("its format version is 0".into())),
        newer => return Err(Unreadable::Newer(newer)),
    };
    let has_copies = file.member_names()?.iter().any(|member| member == COPIES);
    let text = |name: &&str| match has_copies {
        true => file.dataset(&format!("{COPIES}/{name}"))?.read_raw(),
        false => ffi::read_text(&file, name),
    };
    let texts = TEXTS.iter().map(text).collect::<hdf5::Result<Vec<_>>>()?;
    let axes = Axes::read(&file, version)?;
    let intact = file.attr(CHECKSUM)?.read_scalar::<u64>()? == header_checksum(&texts, &axes);
    let Some(header) = parse(&texts).filter(|_| intact) else {
        return Err(Unreadable::Damaged("its header does not match its checksum".into()));
    };
    let mut arrays = Vec::new();
    find_arrays(&file, "", &mut arrays)?;
    arrays.sort();
    let (cells, name) = (axes.cells(), ffi::read_text(&file, SPLIT).unwrap_or_default());
    let named = AXIS_NAMES.iter().take(cells.len()).position(|known| known.as_bytes() == name);
    Ok(Contents { version, header, split: named.unwrap_or(cells.len().saturating_sub(1)), cells, arrays })
}

fn parse(texts: &[Vec<u8>]) -> Option<Header> {
    let [_, configuration, fingerprint, record] = texts else { return None };
    Some(Header {
        configuration: String::from_utf8(configuration.clone()).ok()?,
        fingerprint: serde_json::from_slice(fingerprint).ok()?,
        record: serde_json::from_slice(record).ok()?,
    })
}

/// Collects the datasets that have a checksum, which leaves out coordinates and whatever a user added.
fn find_arrays(group: &Group, prefix: &str, found: &mut Vec<(String, u64)>) -> hdf5::Result<()> {
    for member in group.member_names()? {
        let name = format!("{prefix}{member}");
        if let Ok(inner) = group.group(&member) {
            if name.matches('/').count() < DEEPEST_GROUP {
                find_arrays(&inner, &format!("{name}/"), found)?;
            }
            continue;
        }
        let dataset = group.dataset(&member)?;
        if dataset.attr_names()?.iter().any(|attribute| attribute == CHECKSUM) {
            found.push((name, dataset.attr(CHECKSUM)?.read_scalar()?));
        }
    }
    Ok(())
}
