//! HDF5's dimension scales, by which netCDF and xarray know which coordinate belongs to which index of an array.
//!
//! They are four attributes. Writing those here spares users HDF5's high-level library, which sites may leave out.

use std::mem::offset_of;

use hdf5::globals::{H5T_NATIVE_INT, H5T_STD_REF_OBJ};
use hdf5::sync::sync;
use hdf5::{Dataspace, Datatype, File, Result, h5check};
use hdf5_sys::h5r::{self, hobj_ref_t};
use hdf5_sys::h5t::{self, H5T_CSET_ASCII, hvl_t};

use super::ffi;
use crate::grid::AXIS_NAMES;

/// An entry of a scale's `REFERENCE_LIST`: an index of an array that the scale belongs to.
#[repr(C)]
struct Attachment {
    dataset: hobj_ref_t,
    dimension: i32,
}

/// Makes the file's coordinates the scales of these arrays, whose last index is x.
pub fn attach(file: &File, dimensions: usize, arrays: &[&str]) -> Result<()> {
    if arrays.is_empty() {
        return Ok(());
    }
    let axes: Vec<_> = AXIS_NAMES[..dimensions].iter().rev().copied().collect();
    let references =
        |names: &[&str]| names.iter().map(|name| reference(file, name)).collect::<Result<Vec<_>>>();
    let (mut scales, datasets) = (references(&axes)?, references(arrays)?);
    let [attachment_type, list_type] = types()?;
    for (name, dimension) in axes.iter().zip(0..) {
        let scale = file.dataset(name)?;
        ffi::write_encoded(&scale, "CLASS", "DIMENSION_SCALE", H5T_CSET_ASCII)?;
        ffi::write_encoded(&scale, "NAME", name, H5T_CSET_ASCII)?;
        let users: Vec<_> = datasets.iter().map(|&dataset| Attachment { dataset, dimension }).collect();
        let shape = (&attachment_type, Dataspace::try_new(users.len())?);
        // SAFETY: the type describes `Attachment`, and the space has an element for each.
        unsafe { ffi::write_attribute(&scale, "REFERENCE_LIST", shape, &users) }?;
    }
    let lists: Vec<_> =
        scales.iter_mut().map(|scale| hvl_t { len: 1, p: (&raw mut *scale).cast() }).collect();
    arrays.iter().try_for_each(|name| {
        let (array, shape) = (file.dataset(name)?, (&list_type, Dataspace::try_new(lists.len())?));
        // SAFETY: the space has an element for each list, which points to one reference in `scales`.
        unsafe { ffi::write_attribute(&array, "DIMENSION_LIST", shape, &lists) }
    })
}

/// An object reference of the kind that HDF5 1.8 reads.
fn reference(file: &File, name: &str) -> Result<hobj_ref_t> {
    let (name, mut reference) = (ffi::c_string(name.as_bytes())?, 0);
    // SAFETY: zero is the kind of an object reference, whose name differs between versions of HDF5. Such a reference
    // fits `reference`, and the name outlives the call.
    sync(|| unsafe {
        h5check(h5r::H5Rcreate((&raw mut reference).cast(), file.id(), name.as_ptr(), std::mem::zeroed(), -1))
    })?;
    Ok(reference)
}

/// Those of an [`Attachment`], and of a list of references.
fn types() -> Result<[Datatype; 2]> {
    let members = [
        (c"dataset", offset_of!(Attachment, dataset), *H5T_STD_REF_OBJ),
        (c"dimension", offset_of!(Attachment, dimension), *H5T_NATIVE_INT),
    ];
    // SAFETY: the names are static, and each new identifier gets one owner.
    sync(|| unsafe {
        let attachment: Datatype =
            hdf5::from_id(h5check(h5t::H5Tcreate(h5t::H5T_COMPOUND, size_of::<Attachment>()))?)?;
        for (name, offset, kind) in members {
            h5check(h5t::H5Tinsert(attachment.id(), name.as_ptr(), offset, kind))?;
        }
        Ok([attachment, hdf5::from_id(h5check(h5t::H5Tvlen_create(*H5T_STD_REF_OBJ))?)?])
    })
}
