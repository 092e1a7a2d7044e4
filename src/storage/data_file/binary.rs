//! Numbers as binary files store them.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Boolean,
    Unsigned,
    Signed,
    Float,
}

/// Appends the values in some bytes, which are big-endian if the flag says so.
pub type Decoder = fn(&[u8], bool, &mut Vec<f64>);

/// For numbers of this kind and size, if they are read.
pub fn decoder(kind: Kind, bytes: usize) -> Option<Decoder> {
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
        (Kind::Float, 2) => decode!(u16, from_half),
        (Kind::Float, 4) => decode!(f32, f64::from),
        (Kind::Float, 8) => decode!(f64, f64::from),
        (Kind::Signed, 1) => decode!(i8, f64::from),
        (Kind::Signed, 2) => decode!(i16, f64::from),
        (Kind::Signed, 4) => decode!(i32, f64::from),
        (Kind::Signed, 8) => decode!(i64, |value| value as f64),
        (Kind::Unsigned, 1) => decode!(u8, f64::from),
        (Kind::Unsigned, 2) => decode!(u16, f64::from),
        (Kind::Unsigned, 4) => decode!(u32, f64::from),
        (Kind::Unsigned, 8) => decode!(u64, |value| value as f64),
        (Kind::Boolean, 1) => decode!(u8, |value| f64::from(value != 0)),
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
