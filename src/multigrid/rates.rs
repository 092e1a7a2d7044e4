//! What an edge passes in each direction.

use std::ops::Add;

use bytemuck::Zeroable;

use super::schedule::Relief;
use crate::simd::Float;

/// A flow outweighs conduction where this share of the rates passes one way only, as from a Peclet number of 0.85 on.
const DRIFTING: f64 = 0.4;

/// What an edge passes for each unit of u at one of its ends: outwards from its own node, and inwards from the other.
/// In a symmetric network `WAYS` is 1, and one conductance serves for both.
#[derive(Clone, Copy, Debug)]
#[repr(transparent)]
pub struct Rates<T, const WAYS: usize>(pub [T; WAYS]);

// SAFETY: it holds only numbers.
unsafe impl<T: Float, const WAYS: usize> Zeroable for Rates<T, WAYS> {}

impl<T: Float, const WAYS: usize> Rates<T, WAYS> {
    pub const ZERO: Self = Self([T::ZERO; WAYS]);

    #[inline(always)]
    pub fn outward(self) -> T {
        self.0[0]
    }

    #[inline(always)]
    pub fn inward(self) -> T {
        self.0[WAYS - 1]
    }

    /// The mean of the two directions, by which aggregates are formed.
    #[inline(always)]
    pub fn strength(self) -> T {
        if WAYS == 1 { self.0[0] } else { T::of(0.5) * (self.outward() + self.inward()) }
    }

    /// Positive if more than [`DRIFTING`] of its strength passes one way only. Those of a node's edges add up.
    #[inline(always)]
    pub fn excess_of_drift(self) -> T {
        self.strength() * T::of(1.0 - DRIFTING) - self.outward().smaller(self.inward())
    }

    /// In series with a `resistance`. That lessens only what passes both ways, and so keeps the net flow of a uniform u.
    #[inline(always)]
    pub fn relieved(self, resistance: T, relief: Relief<T>) -> Self {
        let divisor = (T::ONE + self.strength().larger(T::ZERO) * resistance).smaller(relief.of_diffusion);
        if WAYS == 1 {
            return Self(self.0.map(|conductance| conductance / divisor));
        }
        let lesser = self.outward().smaller(self.inward()).larger(T::ZERO);
        let cut = lesser - lesser / divisor;
        Self(self.0.map(|rate| (rate - cut) / relief.of_all))
    }
}

impl<T: Float, const WAYS: usize> Add for Rates<T, WAYS> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(std::array::from_fn(|way| self.0[way] + other.0[way]))
    }
}

/// The rates of consecutive edges.
#[derive(Clone, Copy)]
pub struct RateRow<'r, T, const WAYS: usize>(pub [&'r [T]; WAYS]);

impl<T: Float, const WAYS: usize> RateRow<'_, T, WAYS> {
    #[inline(always)]
    pub fn at(&self, index: usize) -> Rates<T, WAYS> {
        Rates(std::array::from_fn(|way| self.0[way][index]))
    }
}
