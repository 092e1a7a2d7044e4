//! Errors that a falling reaction keeps alive, and that the embedded estimate does not see.
//!
//! Diffusion forgets the error of a step, but a front keeps every error in its place. One that invades an unstable state, as Fisher's
//! does, even takes its speed from a leading edge that is far too low for any estimate to notice.

use super::step::Stride;
use crate::formula::Interval;
use crate::operator::{Equation, domain, ranges};

/// A step of length dt misses a growth rate g by this share of it, times (g dt)^4.
const ERROR_CONSTANT: f64 = 8.5e-4;
/// The leading edge of a front grows at twice the rate of the state that it invades.
const EDGE_FACTOR: f64 = 2.0;
/// Until u has moved by so many times its range, the margin of the embedded estimate covers the sum of the errors.
const FREE_PATH: f64 = 3.0;
/// u counts as moving in full if so many steps would take it across its range.
const STEPS_A_RANGE: f64 = 50.0;

/// What a step of this `length` adds to the error of a run whose reaction may fall. Before it, u has moved along a `path` of so many
/// times the `width` of its range.
pub fn lasting_error(equation: &Equation, stride: &Stride, length: f64, [path, width]: [f64; 2]) -> f64 {
    let of_speed = share_missed(equation, stride.range, length) * width.min(STEPS_A_RANGE * stride.change);
    (stride.error * (path / FREE_PATH).max(1.0)).max(of_speed * (2.0 * path).max(1.0))
}

/// The share of its change by which a step of this `length` may be off, if an end of u's `range` is an unstable state.
fn share_missed(equation: &Equation, range: [f64; 2], length: f64) -> f64 {
    let domain = domain(&equation.slab.grid, None, ranges(&equation.data));
    let rate_at = |u: f64| {
        let slope = equation.reaction.bounds().in_volume(Interval::point(u))?.low;
        let capacity = equation.problem.capacity()?.formula.bounds(&domain, Interval::point(u)).high;
        Some(-(slope + equation.edges.least_eigenvalue()) / capacity).filter(|rate| rate.is_finite())
    };
    let rate = range.into_iter().filter_map(rate_at).fold(0.0, f64::max);
    (ERROR_CONSTANT * (EDGE_FACTOR * rate * length).powi(4)).min(1.0)
}
