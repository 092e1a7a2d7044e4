//! A few growing cells that draw from a side what an endless row of equal cells would (Ingerman, Druskin and Knizhnerman, 2000).
//!
//! Lengths are in cells. A wave with the eigenvalue s along the side meets the impedance 1 / k in the endless row, where
//! k^2 = s / (1 + s / 4). A rational function of s that agrees with this at some wavenumbers is a continued fraction,
//! `d0 + 1 / (w0 s + 1 / (d1 + 1 / (w1 s + ...)))`. Its terms are the widths w of some cells and the distances d between their
//! centres, and finite elements and finite volumes share them. No step below subtracts, so widths that span many decades keep
//! their digits.

use std::f64::consts::PI;

/// That of the shortest wave.
const HIGHEST_WAVENUMBER: f64 = 2.0;
/// The step in the logarithm of the wavenumber by which the points are counted.
const COUNTING_STEP: f64 = 1.0 / 32.0;

/// An even count of wavenumbers, so dense that the impedance is off by about `tolerance` of each wavenumber, or with a `density`
/// above 1 by that power of it. Below the `lowest`, the tolerance is above 2.
pub fn wavenumbers(lowest: f64, density: f64, tolerance: impl Fn(f64) -> f64) -> Vec<f64> {
    let (mut points, mut count, mut place) = (Vec::new(), 0.5, libm::log(lowest));
    while place < libm::log(HIGHEST_WAVENUMBER) {
        // With n points to each power of e, the error is 2 exp(-pi^2 n / 2).
        let exponent = libm::log(2.0 / tolerance(libm::exp(place + 0.5 * COUNTING_STEP))).max(0.0);
        let gain = density * 2.0 / (PI * PI) * exponent * COUNTING_STEP;
        count += gain;
        place += COUNTING_STEP;
        while count >= 1.0 {
            count -= 1.0;
            points.push(libm::exp(place - count / gain * COUNTING_STEP).min(HIGHEST_WAVENUMBER));
        }
    }
    // A point at the shortest wave puts the first centre half a cell out.
    points.resize((points.len() + 1).next_multiple_of(2), HIGHEST_WAVENUMBER);
    points
}

/// Cells in a row.
pub struct Steps {
    pub widths: Vec<f64>,
    /// From each cell's centre to the next.
    pub distances: Vec<f64>,
}

impl Steps {
    /// Those that are exact at an even count of `wavenumbers`, of which one is the highest. The first centre lies at 1/2.
    pub fn exact_at(wavenumbers: &[f64]) -> Self {
        let mut steps = Self { widths: Vec::new(), distances: Vec::new() };
        let mut poles = (0..wavenumbers.len() / 2).rev().map(|index| pole(wavenumbers, index)).peekable();
        while let Some([place, residue]) = poles.next() {
            steps.add_pole_at_zero(residue);
            if let Some([next, _]) = poles.peek() {
                steps.shift(place - next);
            }
        }
        steps
    }

    /// Adds `residue / s` to the impedance of a row that ends at a zero value. That gives it one more cell, and closes its end.
    fn add_pole_at_zero(&mut self, residue: f64) {
        let mut below = 1.0;
        for (width, distance) in self.widths.iter_mut().zip(&mut self.distances) {
            let above = below + residue * *width;
            (*width, *distance, below) = (*width / (below * above), *distance * above * above, above);
        }
        self.widths.push(1.0 / (residue * below));
    }

    /// Puts `s + shift` for s in the impedance of a closed row, which then ends at a zero value.
    fn shift(&mut self, shift: f64) {
        let (mut value, mut flow) = (1.0, 0.0);
        for (cell, width) in self.widths.iter_mut().enumerate() {
            flow += shift * *width * value;
            *width *= value * value;
            let Some(distance) = self.distances.get_mut(cell) else { break };
            let next = value + *distance * flow;
            (*distance, value) = (*distance / (value * next), next);
        }
        self.distances.push(1.0 / (value * flow));
    }
}

/// The magnitude of a pole of the impedance, counted from that at zero, and its residue. The impedance is
/// coth(sum of atanh(k / k_j)) / k, so the poles lie where the phases of an imaginary k sum to a multiple of pi.
fn pole(wavenumbers: &[f64], index: usize) -> [f64; 2] {
    let slope = |k: f64| wavenumbers.iter().map(|own| own / (own * own + k * k)).sum::<f64>();
    // The phase is concave, so Newton's method rises to the root.
    let mut k = if index == 0 { 0.0 } else { wavenumbers[0] / wavenumbers.len() as f64 };
    loop {
        let phase: f64 = wavenumbers.iter().map(|own| libm::atan(k / own)).sum();
        let next = k + (PI * index as f64 - phase) / slope(k);
        if next <= k * (1.0 + 4.0 * f64::EPSILON) {
            break;
        }
        k = next;
    }
    let stretch = 1.0 + k * k / 4.0;
    [k * k / stretch, if index == 0 { 1.0 } else { 2.0 } / (slope(k) * stretch * stretch)]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn impedance(Steps { widths, distances }: &Steps, s: f64) -> f64 {
        let cells =
            (0..widths.len()).rev().map(|cell| (widths[cell], distances.get(cell).unwrap_or(&f64::INFINITY)));
        0.5 + cells.fold(0.0, |beyond, (width, distance)| 1.0 / (width * s + 1.0 / (distance + beyond)))
    }

    proptest! {
            #![proptest_config(crate::testing::seeded(40))]

            #[test]
            fn the_cells_meet_the_tolerance_and_hold_their_centres(digits in 2.0..11.0, decades in 2.0..9.0) {
                let [tolerance, longest] = [digits, decades].map(|power: f64| 10f64.powf(-power));
                let points = wavenumbers(0.5 * tolerance * longest, 1.0, |k| tolerance * (longest / k).max(1.0));
                let steps = Steps::exact_at(&points);
                for k in (0..200).map(|index| longest.powf(f64::from(index) / 200.0)) {
                    let error = impedance(&steps, k * k / (1.0 - k * k / 4.0)) * k - 1.0;
                    // The count of points is asymptotic, and falls short near the end of the band.
    let slack = if k < 0.3 { 10.0 } else { 300.0 };
    prop_assert!(error.abs() < slack * tolerance, "{error:e} at {k:e}");
                }
                let (mut border, mut centre) = (0.0, 0.5);
                for (width, distance) in steps.widths.iter().zip(steps.distances.iter().chain([&0.0])) {
                    prop_assert!(border < centre && centre < border + width);
                    (border, centre) = (border + width, centre + distance);
                }
            }
        }
}
