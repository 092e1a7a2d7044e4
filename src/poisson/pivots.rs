//! The factors of the tridiagonal systems between two joints, stored only until they settle.
//!
//! One wave's system is `leak * u[i] + coupling * (2 u[i] - u[i-1] - u[i+1]) = f[i]`. For long waves
//! the leak is far below the coupling, and the textbook recurrence for the pivot rounds it away.
//! This one carries the pivot's excess over the coupling, and never divides by the coupling, which
//! can be zero in the consistent scheme.

use crate::simd::vectorized;

/// Waves that share their tables' lengths.
pub const BLOCK: usize = 32;
pub type Lanes = [f64; BLOCK];

/// A joint's pull below this fraction of the coupling is lost in rounding.
const NEGLIGIBLE_PULL: f64 = 1e-18;
/// A negative shift can make a pivot vanish. Moving it this far costs accuracy that iteration restores.
const SMALLEST_PIVOT: f64 = 1e-8;

/// The coefficients of one wave's system.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wave {
    pub leak: f64,
    pub coupling: f64,
}

/// The factors of up to [`BLOCK`] waves. No wave's numbers depend on the others in its block.
#[derive(Default)]
pub struct Pivots {
    pub coupling: Lanes,
    /// The pivots' inverses by layer; the last entry serves all further layers.
    inverses: Vec<Lanes>,
    /// By layer: the load that a unit value at the lower joint puts there after elimination.
    /// By symmetry it is also the weight of that layer's eliminated load at the joint.
    pub pulls: Vec<Lanes>,
}

impl Pivots {
    #[inline(always)]
    pub fn inverse(&self, layer: usize) -> &Lanes {
        &self.inverses[layer.min(self.inverses.len() - 1)]
    }
}

/// Factorises `waves` over `layers` inner layers. With `links`, also finds the pulls, and appends
/// for each wave the coupling between the two joints and the leak at either, once the inner layers
/// are eliminated.
pub fn factorise(waves: &[Wave], layers: usize, links: Option<&mut Vec<Wave>>) -> Pivots {
    let lane = |index: usize| waves[index.min(waves.len() - 1)];
    let leak: Lanes = std::array::from_fn(|index| lane(index).leak);
    let mut pivots =
        Pivots { coupling: std::array::from_fn(|index| lane(index).coupling), ..Pivots::default() };
    find_inverses(&mut pivots, &leak, layers);
    if let Some(links) = links {
        let (through, drained) = find_pulls(&mut pivots, &leak, layers);
        links.extend(
            (0..waves.len()).map(|i| Wave { leak: 0.5 * leak[i] + drained[i], coupling: through[i] }),
        );
    }
    pivots
}

vectorized! {
    fn find_inverses(pivots: &mut Pivots, leak: &Lanes, layers: usize) {
        let coupling = pivots.coupling;
        let mut excess: Lanes = std::array::from_fn(|i| leak[i] + coupling[i]);
        for _ in 0..layers {
            let mut inverse = [0.0; BLOCK];
            let mut moving = false;
            for i in 0..BLOCK {
                let smallest = SMALLEST_PIVOT * coupling[i].abs();
                let safe = if (coupling[i] + excess[i]).abs() < smallest { smallest - coupling[i] } else { excess[i] };
                inverse[i] = 1.0 / (coupling[i] + safe);
                let next = leak[i] + coupling[i] * inverse[i] * safe;
                let moves = (next - excess[i]).abs() > 2.0 * f64::EPSILON * next.abs();
                excess[i] = if moves { next } else { excess[i] };
                moving |= moves;
            }
            pivots.inverses.push(inverse);
            if !moving {
                break;
            }
        }
    }

    fn find_pulls(pivots: &mut Pivots, leak: &Lanes, layers: usize) -> (Lanes, Lanes) {
        let coupling = pivots.coupling;
        let (mut pull, mut drained) = (coupling, [0.0; BLOCK]);
        for layer in 0..layers {
            if pull == [0.0; BLOCK] {
                break;
            }
            pivots.pulls.push(pull);
            let inverse = pivots.inverse(layer);
            for i in 0..BLOCK {
                let ratio = coupling[i] * inverse[i];
                drained[i] = if pull[i] == 0.0 { drained[i] } else { (leak[i] + drained[i]) * ratio };
                let next = pull[i] * ratio;
                pull[i] = if next.abs() < NEGLIGIBLE_PULL * coupling[i].abs() { 0.0 } else { next };
            }
        }
        (pull, drained)
    }
}
