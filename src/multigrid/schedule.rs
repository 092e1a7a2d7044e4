//! How often a cycle visits each level, and how far each may over-correct.
//!
//! A coarse matrix that is at least `1 / w` of the Galerkin one over-corrects by at most `w`, and single
//! visits multiply these factors. Two visits turn an eigenvalue `e` into `e (2 - e)`, which is at most 1
//! again, and positive only below 2. So the cycle is positive definite if the factors below a level
//! that is visited twice, down to the next such level, multiply to less than 2.

use crate::simd::Float;

/// The most that one level may over-correct. A smooth error would want 2.
const OVER_CORRECTION: f64 = 1.8;
/// A directed network's levels over-correct by this much of that everywhere. Aggregates smear a flow across its streamlines more than
/// their members do, and so correct too little (Brandt and Yavneh, 1993). Along the streamlines they are right already.
const OVER_WEIGHTING: f64 = 1.15;
/// A level with `1 / k` of the unknowns gets at most `k` to this power visits. So the work falls from
/// level to level however slowly they coarsen, and little is left for those on few ranks.
const VISIT_EXPONENT: f64 = 0.65;

/// What a level's sums of edges are divided by.
#[derive(Clone, Copy)]
pub struct Relief<T> {
    /// At most, for the part that passes both ways.
    pub of_diffusion: T,
    /// In a directed network, for the whole matrix.
    pub of_all: T,
}

/// One level's place in the cycle.
#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    /// Those of the full grid.
    unknowns: usize,
    /// In a whole cycle.
    pub visits: usize,
    /// For each visit to the level above: 1 or 2.
    pub repeats: usize,
}

impl Schedule {
    pub fn full_grid(unknowns: usize) -> Self {
        Self { unknowns, visits: 1, repeats: 1 }
    }

    /// That of the next level, which has these `unknowns`.
    pub fn below(self, unknowns: usize) -> Self {
        let allowed = libm::pow(self.unknowns as f64 / unknowns as f64, VISIT_EXPONENT);
        let repeats = if (2 * self.visits) as f64 <= allowed { 2 } else { 1 };
        Self { visits: repeats * self.visits, repeats, ..self }
    }

    /// How far the next level may over-correct this one.
    pub fn relief<T: Float>(self, is_directed: bool) -> Relief<T> {
        let (in_all, of_all) = match self.repeats == 2 || self.visits == 1 {
            true => (OVER_CORRECTION, if is_directed { OVER_WEIGHTING } else { 1.0 }),
            false => (1.0, 1.0),
        };
        Relief { of_diffusion: T::of(in_all / of_all), of_all: T::of(of_all) }
    }
}
