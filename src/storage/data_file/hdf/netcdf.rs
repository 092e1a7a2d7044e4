//! What stored numbers mean by the attribute conventions of the NetCDF User Guide.

use hdf5::plist::dataset_create::FillValue;
use hdf5::types::TypeDescriptor;
use hdf5::{Dataset, File};

use super::attribute::{numbers, text};
use crate::storage::data_file::binary::Kind;

const EVERYTHING: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
const DEFAULT_FLOAT_FILL: f64 = 9.969209968386869e36;

/// The type of a dataset or an attribute.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Type {
    kind: Kind,
    bytes: usize,
}

impl Type {
    fn of(container: &hdf5::Container) -> Self {
        let datatype = container.dtype().ok();
        let kind = match datatype.as_ref().and_then(|datatype| datatype.to_descriptor().ok()) {
            Some(TypeDescriptor::Integer(_)) => Kind::Signed,
            Some(TypeDescriptor::Unsigned(_)) => Kind::Unsigned,
            Some(TypeDescriptor::Boolean | TypeDescriptor::Enum(_)) => Kind::Boolean,
            _ => Kind::Float,
        };
        Self { kind, bytes: datatype.map_or(0, |datatype| datatype.size()) }
    }

    /// How many integers it has.
    fn modulus(self) -> f64 {
        libm::ldexp(1.0, 8 * self.bytes as i32)
    }

    /// What the library writes where a value is masked or never written.
    fn default_fill(self) -> Option<f64> {
        match (self.kind, self.bytes) {
            (Kind::Signed, _) => Some(1.0 - self.modulus() / 2.0),
            (Kind::Unsigned, _) => Some(self.modulus() - 1.0),
            (Kind::Float, 4 | 8) => Some(DEFAULT_FLOAT_FILL),
            _ => None,
        }
    }
}

/// How a dataset's stored numbers become values.
pub struct Conventions {
    stored: Type,
    /// Whether the integers are meant with the other signedness.
    has_other_sign: bool,
    /// The stored numbers that mean "no data".
    markers: Vec<f64>,
    /// The valid ranges before and after unpacking.
    valid: [[f64; 2]; 2],
    scale_and_offset: Option<(f64, f64)>,
}

impl Conventions {
    pub fn of(file: &File, dataset: &Dataset) -> Self {
        let stored = Type::of(dataset);
        let first = |name| numbers(dataset, name).first().copied();
        let (scale, offset) = (first("scale_factor"), first("add_offset"));
        let scale_and_offset = scale.or(offset).map(|_| (scale.unwrap_or(1.0), offset.unwrap_or(0.0)));
        let limits = match numbers(dataset, "valid_range")[..] {
            [min, max] => [("valid_range", Some(min)), ("valid_range", Some(max))],
            _ => ["valid_min", "valid_max"].map(|name| (name, first(name))),
        };
        let unsigned = text(dataset, "_Unsigned");
        let has_other_sign = match (stored.kind, unsigned.map(|flag| flag.eq_ignore_ascii_case("true"))) {
            (Kind::Signed, Some(is_unsigned)) => is_unsigned,
            (Kind::Unsigned, Some(is_unsigned)) => !is_unsigned,
            // The older way to declare unsigned bytes is a range such as 0 to 255.
            (Kind::Signed, None)
                if stored.bytes == 1 && !is_unpacked(dataset, limits[1].0, scale_and_offset) =>
            {
                matches!(limits, [(_, Some(0.0..)), (_, Some(128.0..=255.0))])
            }
            _ => false,
        };
        let mut conventions =
            Self { stored, has_other_sign, markers: Vec::new(), valid: [EVERYTHING; 2], scale_and_offset };
        for (end, (name, limit)) in limits.into_iter().enumerate() {
            match limit.filter(|limit| !limit.is_nan()) {
                // A limit that is itself packed comes back up to half a step away.
                Some(limit) if is_unpacked(dataset, name, scale_and_offset) => {
                    conventions.valid[1][end] = limit + (end as f64 - 0.5) * scale.unwrap_or(1.0).abs();
                }
                Some(limit) => conventions.valid[0][end] = conventions.as_meant(limit),
                None => {}
            }
        }
        let mut markers = numbers(dataset, "_FillValue");
        if markers.is_empty() {
            markers.extend(conventions.default_fill(file, dataset));
        }
        markers.extend(numbers(dataset, "missing_value"));
        conventions.markers = markers.into_iter().map(|marker| conventions.as_meant(marker)).collect();
        conventions
    }

    /// The value of a stored number, or NaN if it is missing.
    #[inline]
    pub fn meaning(&self, stored: f64) -> f64 {
        let (packed, value) = (self.packed(stored), self.unpacked(stored));
        let is_within = |number: f64, [min, max]: [f64; 2]| min <= number && number <= max;
        let is_valid = is_within(packed, self.valid[0]) && is_within(value, self.valid[1]);
        if is_valid && !self.markers.contains(&packed) { value } else { f64::NAN }
    }

    /// The value of a stored number, even if it is marked as missing.
    #[inline]
    pub fn unpacked(&self, stored: f64) -> f64 {
        let packed = self.packed(stored);
        self.scale_and_offset.map_or(packed, |(scale, offset)| packed * scale + offset)
    }

    #[inline]
    fn packed(&self, stored: f64) -> f64 {
        if self.has_other_sign { self.as_meant(stored) } else { stored }
    }

    /// A number of the dataset or of an attribute, in the signedness and precision of the data.
    fn as_meant(&self, number: f64) -> f64 {
        match (self.stored.kind, self.has_other_sign) {
            (Kind::Signed, true) if number < 0.0 => number + self.stored.modulus(),
            (Kind::Unsigned, true) if number >= self.stored.modulus() / 2.0 => number - self.stored.modulus(),
            (Kind::Float, _) if self.stored.bytes == 4 => f64::from(number as f32),
            _ => number,
        }
    }

    /// In plain HDF5 it is a value like any other, such as the white of a 16-bit image.
    fn default_fill(&self, file: &File, dataset: &Dataset) -> Option<f64> {
        let fill = self.stored.default_fill()?;
        let is_prefilled = dataset.dcpl().is_ok_and(|creation| {
            creation.fill_value_defined() == FillValue::UserDefined && creation.fill_value_as() == Some(fill)
        });
        let is_netcdf = file.attr("_NCProperties").is_ok() || dataset.attr("_Netcdf4Coordinates").is_ok();
        // Bytes have no number to spare. As in netCDF4 for Python, theirs counts only if filling was on.
        let applies = match self.stored.bytes {
            1 => is_prefilled && !self.has_other_sign,
            _ => is_prefilled || is_netcdf,
        };
        applies.then_some(fill)
    }
}

/// Limits apply to the stored numbers, but a float that limits packed integers can only mean their values.
fn is_unpacked(dataset: &Dataset, limit: &str, scale_and_offset: Option<(f64, f64)>) -> bool {
    let is_float = |container: &hdf5::Container| Type::of(container).kind == Kind::Float;
    scale_and_offset.is_some()
        && !is_float(dataset)
        && dataset.attr(limit).is_ok_and(|limit| is_float(&limit))
}
