//! Attributes, in the several types that programs write them in.

use hdf5::types::{FixedAscii, FixedUnicode, TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Attribute, Dataset};

/// Those of an attribute, which some programs write as text. There are none if it is absent.
pub fn numbers(dataset: &Dataset, name: &str) -> Vec<f64> {
    let Ok(attribute) = dataset.attr(name) else { return Vec::new() };
    attribute.read_raw().unwrap_or_else(|_| {
        let text = text(dataset, name).unwrap_or_default();
        text.split([',', ' ']).filter_map(|word| word.parse().ok()).collect()
    })
}

pub fn text(dataset: &Dataset, name: &str) -> Option<String> {
    texts(dataset, name)?.into_iter().next()
}

/// Those of an attribute that lists strings, without blanks around them.
pub fn texts(dataset: &Dataset, name: &str) -> Option<Vec<String>> {
    fn read<T: hdf5::H5Type>(attribute: &Attribute, bytes: fn(&T) -> &[u8]) -> Option<Vec<String>> {
        let text = |string: &T| String::from_utf8_lossy(bytes(string)).trim().to_owned();
        Some(attribute.read_raw::<T>().ok()?.iter().map(text).collect())
    }
    let attribute = dataset.attr(name).ok()?;
    // An entry that was never set, as among the labels of dimensions, is a null pointer.
    match attribute.dtype().ok()?.to_descriptor().ok()? {
        TypeDescriptor::FixedAscii(_) => read(&attribute, FixedAscii::<256>::as_bytes),
        TypeDescriptor::FixedUnicode(_) => read(&attribute, FixedUnicode::<256>::as_bytes),
        TypeDescriptor::VarLenAscii => {
            read(&attribute, |it: &VarLenAscii| if it.as_ptr().is_null() { &[] } else { it.as_bytes() })
        }
        TypeDescriptor::VarLenUnicode => {
            read(&attribute, |it: &VarLenUnicode| if it.as_ptr().is_null() { &[] } else { it.as_bytes() })
        }
        _ => None,
    }
}
