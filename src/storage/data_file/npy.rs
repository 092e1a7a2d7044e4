//! NumPy's `.npy` files.

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::Reading;
use super::binary::{self, Decoder, Kind};
use super::contents::Contents;
use super::raw::RawArray;
use super::stored::Stored;

/// Far more than an array of numbers needs.
const HEADER_LIMIT: usize = 1 << 16;
const SAVE_NUMBERS: &str = "save real numbers, as with numpy.save(file, array.astype(float))";

/// Refuses a file that is not as long as its header says.
pub fn open(contents: Contents) -> Reading<RawArray> {
    let (header, data_start) = header(&contents)?;
    let DType::Plain(kind) = header.dtype() else { return Err(structured()) };
    let decoder = decoder(kind.type_char(), kind.size_field()).ok_or_else(|| {
        format!("it holds {} of type '{kind}'; {SAVE_NUMBERS}", described(kind.type_char()))
    })?;
    let present = contents.packing.length.saturating_sub(data_start);
    let promised = header.len().saturating_mul(kind.size_field());
    if present < promised {
        return Err(format!(
            "it is cut short, with {present} of {promised} bytes of data; copy or save it again"
        ));
    }
    if present > promised {
        let extra = present - promised;
        return Err(format!("{extra} bytes follow its array; save one array to a file of its own"));
    }
    let extents = header.shape().iter().map(|&extent| extent as usize).collect();
    Ok(RawArray {
        contents,
        stored: Stored { extents, fortran_order: header.order() == Order::Fortran, ..Stored::default() },
        data_start,
        value_bytes: kind.size_field() as usize,
        big_endian: kind.endianness() == Endianness::Big,
        decoder,
    })
}

/// The header, and where the data begin.
fn header(contents: &Contents) -> Reading<(NpyHeader, u64)> {
    let damaged = || "its .npy header is cut short or damaged; copy or save it again".to_owned();
    let mut head = contents.bytes(0, HEADER_LIMIT)?;
    let (start, length) = match *head.get(6..12).ok_or_else(damaged)? {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged()),
    };
    let text = head.get_mut(start..start + length).ok_or_else(damaged)?;
    // Python 2 may write a shape as (6L, 8L).
    for place in 1..text.len() {
        if text[place] == b'L' && text[place - 1].is_ascii_digit() {
            text[place] = b' ';
        }
    }
    let text = String::from_utf8_lossy(text);
    if text.contains("'|O") {
        return Err(format!("it holds pickled Python objects; {SAVE_NUMBERS}"));
    }
    if text.contains("'descr': [") {
        return Err(structured());
    }
    // The parser recurses into brackets, and multiplies the extents unchecked.
    let numbers = text.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse::<f64>().ok());
    if text.matches(['(', '[', '{']).count() > 3 || numbers.map(|n| n.max(1.0)).product::<f64>() > 1e18 {
        return Err(damaged());
    }
    Ok((NpyHeader::from_reader(&head[..]).map_err(|_| damaged())?, (start + length) as u64))
}

fn structured() -> String {
    "it holds a structured array; save one of its members, as with numpy.save(file, array['name'])".into()
}

fn described(kind: TypeChar) -> &'static str {
    match kind {
        TypeChar::Complex => "complex numbers",
        TypeChar::Float => "extended floats",
        TypeChar::ByteStr | TypeChar::UnicodeStr => "strings",
        _ => "values",
    }
}

fn decoder(kind: TypeChar, bytes: u64) -> Option<Decoder> {
    let kind = match kind {
        TypeChar::Bool => Kind::Boolean,
        TypeChar::Uint => Kind::Unsigned,
        TypeChar::Int => Kind::Signed,
        TypeChar::Float => Kind::Float,
        _ => return None,
    };
    binary::decoder(kind, bytes as usize)
}
