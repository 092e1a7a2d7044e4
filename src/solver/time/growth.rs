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

/// An unstable state may grow by so many powers of e below the tolerance, before the time of its escape is in doubt.
pub const MOST_UNSEEN: f64 = 3.0;

/// What a step of this `length` adds to the error of a run whose reaction may fall. Before it, u has moved along a `path` of so many
/// times the `width` of its range.
pub fn lasting_error(equation: &Equation, stride: &Stride, length: f64, [path, width]: [f64; 2]) -> f64 {
    let of_speed = share_missed(equation, stride.range, length) * width.min(STEPS_A_RANGE * stride.change);
    (stride.error * (path / FREE_PATH).max(1.0)).max(of_speed * (2.0 * path).max(1.0))
}

/// The least rate at which the two ends of u's `range` grow, if both are unstable wherever they lie, and else 0.
pub fn of_whole_state(equation: &Equation, range: [f64; 2]) -> f64 {
    let [low, high] = rates(equation, range);
    if equation.problem.reaction.formula.uses_position() { 0.0 } else { low.min(high) }
}

/// The share of its change by which a step of this `length` may be off, if an end of u's `range` is an unstable state.
fn share_missed(equation: &Equation, range: [f64; 2], length: f64) -> f64 {
    let [low, high] = rates(equation, range);
    (ERROR_CONSTANT * (EDGE_FACTOR * low.max(high) * length).powi(4)).min(1.0)
}

/// The rate at which a disturbance grows at each end of u's `range`, or 0.
fn rates(equation: &Equation, range: [f64; 2]) -> [f64; 2] {
    let domain = domain(&equation.slab.grid, None, ranges(&equation.data));
    let rate_at = |u: f64| {
        // Bounds of either sign are mostly those of a band that lies elsewhere.
        let slope =
            equation.reaction.bounds().in_volume(Interval::point(u)).filter(|slope| slope.high <= 0.0)?.low;
        let capacity = equation.problem.capacity()?.formula.bounds(&domain, Interval::point(u)).high;
        Some(-(slope + equation.edges.least_eigenvalue()) / capacity).filter(|rate| rate.is_finite())
    };
    range.map(|u| rate_at(u).unwrap_or(0.0).max(0.0))
}
