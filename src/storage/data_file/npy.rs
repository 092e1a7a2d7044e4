//! NumPy's `.npy` files.

use std::fs::File;
use std::io::{Read, Seek};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::layout::Stored;
use super::{Array, BATCH, Reading, Sink, batches, unreadable};

/// Far more than an array of numbers needs.
const HEADER_LIMIT: usize = 1 << 16;
const SAVE_NUMBERS: &str = "save real numbers, as with numpy.save(file, array.astype(float))";

/// Appends the values in some bytes, which are big-endian if the flag says so.
type Decoder = fn(&[u8], bool, &mut Vec<f64>);

/// An open `.npy` file that is as long as its header says.
pub struct NpyArray {
    file: File,
    stored: Stored,
    data_start: u64,
    value_bytes: usize,
    big_endian: bool,
    decoder: Decoder,
}

impl NpyArray {
    pub fn open(path: &Path) -> Reading<Self> {
        let mut file = File::open(path).map_err(unreadable)?;
        let header = header(&mut file)?;
        let DType::Plain(kind) = header.dtype() else { return Err(structured()) };
        let decoder = decoder(kind.type_char(), kind.size_field()).ok_or_else(|| {
            format!("it holds {} of type '{kind}'; {SAVE_NUMBERS}", contents(kind.type_char()))
        })?;
        let data_start = file.stream_position().map_err(unreadable)?;
        let present = file.metadata().map_err(unreadable)?.len() - data_start;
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
        Ok(Self {
            file,
            stored: Stored { extents, fortran_order: header.order() == Order::Fortran, ..Stored::default() },
            data_start,
            value_bytes: kind.size_field() as usize,
            big_endian: kind.endianness() == Endianness::Big,
            decoder,
        })
    }
}

impl Array for NpyArray {
    fn stored(&self) -> Stored {
        self.stored.clone()
    }

    fn pieces(&self) -> usize {
        self.stored.size().div_ceil(BATCH)
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let (mut bytes, mut values) = (Vec::new(), Vec::new());
        for batch in batches(pieces.start * BATCH..self.stored.size().min(pieces.end * BATCH), BATCH) {
            bytes.resize(batch.len() * self.value_bytes, 0);
            let place = self.data_start + (batch.start * self.value_bytes) as u64;
            self.file.read_exact_at(&mut bytes, place).map_err(unreadable)?;
            values.clear();
            (self.decoder)(&bytes, self.big_endian, &mut values);
            sink(batch.start, &values);
        }
        Ok(())
    }
}

/// Reads the header, and leaves `file` where the data begin.
fn header(file: &mut File) -> Reading<NpyHeader> {
    let damaged = || "its .npy header is cut short or damaged; copy or save it again".to_owned();
    let mut head = Vec::new();
    file.take(HEADER_LIMIT as u64).read_to_end(&mut head).map_err(unreadable)?;
    let (start, length) = match *head.get(6..12).ok_or_else(damaged)? {
        [1, _, a, b, ..] => (10, usize::from(u16::from_le_bytes([a, b]))),
        [2 | 3, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => return Err(damaged()),
    };
    let text = String::from_utf8_lossy(head.get(start..start + length).ok_or_else(damaged)?);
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
    file.rewind().map_err(unreadable)?;
    NpyHeader::from_reader(file).map_err(|_| damaged())
}

fn structured() -> String {
    "it holds a structured array; save one of its members, as with numpy.save(file, array['name'])".into()
}

fn contents(kind: TypeChar) -> &'static str {
    match kind {
        TypeChar::Complex => "complex numbers",
        TypeChar::Float => "extended floats",
        TypeChar::ByteStr | TypeChar::UnicodeStr => "strings",
        _ => "values",
    }
}

fn decoder(kind: TypeChar, bytes: u64) -> Option<Decoder> {
    macro_rules! decode {
        ($type:ty, $widen:expr) => {
            |bytes, big_endian, values| {
                let value = |&bytes| {
                    if big_endian { <$type>::from_be_bytes(bytes) } else { <$type>::from_le_bytes(bytes) }
                };
                values.extend(bytes.as_chunks().0.iter().map(value).map($widen))
            }
        };
    }
    Some(match (kind, bytes) {
        (TypeChar::Float, 2) => decode!(u16, from_half),
        (TypeChar::Float, 4) => decode!(f32, f64::from),
        (TypeChar::Float, 8) => decode!(f64, f64::from),
        (TypeChar::Int, 1) => decode!(i8, f64::from),
        (TypeChar::Int, 2) => decode!(i16, f64::from),
        (TypeChar::Int, 4) => decode!(i32, f64::from),
        (TypeChar::Int, 8) => decode!(i64, |value| value as f64),
        (TypeChar::Uint, 1) => decode!(u8, f64::from),
        (TypeChar::Uint, 2) => decode!(u16, f64::from),
        (TypeChar::Uint, 4) => decode!(u32, f64::from),
        (TypeChar::Uint, 8) => decode!(u64, |value| value as f64),
        (TypeChar::Bool, 1) => decode!(u8, |value| f64::from(value != 0)),
        _ => return None,
    })
}

/// The value of an IEEE half-precision number.
fn from_half(bits: u16) -> f64 {
    let fraction = f64::from(bits & 0x3ff);
    let size = match i32::from(bits >> 10 & 0x1f) {
        0 => libm::ldexp(fraction, -24),
        0x1f if fraction == 0.0 => f64::INFINITY,
        0x1f => f64::NAN,
        exponent => libm::ldexp(1024.0 + fraction, exponent - 25),
    };
    if bits >> 15 == 1 { -size } else { size }
}
