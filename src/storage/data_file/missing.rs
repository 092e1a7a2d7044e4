//! Values that a file lacks. Every reader hands them on as NaN.

use super::Reading;
use super::stored::Stored;
use crate::parallel::World;

/// Ends the message about any missing value.
pub const REMEDY: &str = "give every point a finite value, or set `missing` to the number that it stands for";

/// Puts the field's `missing` in place of NaN, and remembers what is still not finite.
pub struct Filler {
    missing: Option<f64>,
    filled: u64,
    /// The first such value that this rank has read, after its place in the file.
    flaw: Option<(usize, f64)>,
    mended: Vec<f64>,
}

impl Filler {
    pub fn new(missing: Option<f64>) -> Self {
        Self { missing, filled: 0, flaw: None, mended: Vec::new() }
    }

    /// For consecutive values, the first of which is at `start` in the file.
    pub fn fill<'v>(&'v mut self, start: usize, values: &'v [f64]) -> &'v [f64] {
        if values.iter().all(|value| value.is_finite()) {
            return values;
        }
        values.clone_into(&mut self.mended);
        for (place, value) in (start..).zip(&mut self.mended).filter(|(_, value)| !value.is_finite()) {
            if let Some(missing) = self.missing.filter(|_| value.is_nan()) {
                *value = missing;
                self.filled += 1;
            } else if self.flaw.is_none_or(|(first, _)| place < first) {
                self.flaw = Some((place, *value));
            }
        }
        &self.mended
    }

    /// Collective. How many values were filled in. All ranks name the file's first flaw, whoever read it.
    pub fn finish(self, world: World, stored: &Stored) -> Reading<u64> {
        let first = world.min(self.flaw.map_or(f64::INFINITY, |(place, _)| place as f64));
        let reason = self.flaw.filter(|&(place, _)| place as f64 == first).map(|(place, value)| {
            let index = stored.index(place);
            match value.is_nan() {
                true => format!("the value at index {index:?} is missing (NaN, NODATA or masked); {REMEDY}"),
                false => format!("the value at index {index:?} is infinite; give every point a finite value"),
            }
        });
        world.first(reason).map_or_else(|| Ok(world.count(self.filled)), Err)
    }
}

/// Whether `value` is the `marker` for no data that a map's header spells out.
///
/// Programs round the marker or the value to single precision, and print the largest float with various digits.
pub fn is_marker(value: f64, marker: f64) -> bool {
    value == marker
        || value == f64::from(marker as f32)
        || (marker.fract() != 0.0 && marker == f64::from(value as f32))
        || (marker.abs() > 1e30 && (value / marker - 1.0).abs() < 1e-5)
}
