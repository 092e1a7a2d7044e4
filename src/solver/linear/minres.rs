//! Preconditioned MINRES (Paige and Saunders), for a Jacobian that is symmetric but indefinite.

use serde::{Deserialize, Serialize};

use super::System;
use super::correction::{Advance, Breakdown};
use crate::grid::Field;
use crate::operator::vector::{self, add_scaled, scale_and_add, set_scaled};
use crate::solver::Level;

const VECTORS: usize = 7;

/// Its vectors are x; the last two Lanczos residuals and the latest one preconditioned; a spare;
/// and the last two directions.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Minres {
    /// The norms of the latest Lanczos residual, and of the one before (0 at first).
    beta: f64,
    earlier_beta: f64,
    /// The latest plane rotation, and what it left in the next two columns.
    cosine: f64,
    sine: f64,
    carried: [f64; 2],
    /// The residual in the preconditioner's norm.
    norm: f64,
    /// The most that max |z| has been for a Lanczos residual of unit norm. The true residual is
    /// never formed, so this converts its norm.
    peak: f64,
}

impl Minres {
    /// The right side is the system's residual times `unit`. Collective.
    pub fn start(level: &mut Level, system: &System, unit: f64) -> (Self, Vec<Field>, Advance) {
        let mut vectors: Vec<_> = (0..VECTORS).map(|_| level.take()).collect();
        vectors.iter_mut().for_each(|vector| vector.fill(0.0));
        let [_, _, r, z, ..] = &mut vectors[..] else { unreachable!("there are seven") };
        set_scaled(r, unit, &system.linearised.residual);
        let (square, preconditioned) = system.precondition(level, r, z);
        let norm = square.abs().sqrt();
        let state = Self { beta: norm, cosine: -1.0, norm, peak: preconditioned / norm, ..Self::default() };
        (state, vectors, Advance { correction: 0.0, preconditioned, norm, lanczos: None })
    }

    /// Collective.
    pub fn step(
        &mut self,
        level: &mut Level,
        system: &System,
        vectors: &mut [Field],
    ) -> Result<Advance, Breakdown> {
        let [x, earlier_r, r, v, next, older_direction, direction] = vectors else {
            unreachable!("there are seven")
        };
        let beta = self.beta;
        v.iter_mut().for_each(|value| *value *= 1.0 / beta);
        system.apply(level, false, v, next);
        if self.earlier_beta > 0.0 {
            add_scaled(next, -beta / self.earlier_beta, earlier_r);
        }
        let alpha = vector::inner(&level.slab, v, next);
        add_scaled(next, -alpha / beta, r);
        std::mem::swap(earlier_r, r);
        std::mem::swap(r, next);
        let (square, largest) = system.precondition(level, r, next);
        let next_beta = square.abs().sqrt();

        let [near, far] = self.carried;
        let (above, diagonal) =
            (self.cosine * near + self.sine * alpha, self.sine * near - self.cosine * alpha);
        let pivot = libm::hypot(diagonal, next_beta);
        if !pivot.is_normal() {
            return Err(Breakdown::Numerical);
        }
        let (cosine, sine) = (diagonal / pivot, next_beta / pivot);
        scale_and_add(older_direction, -far, v);
        add_scaled(older_direction, -above, direction);
        older_direction.iter_mut().for_each(|value| *value *= 1.0 / pivot);
        std::mem::swap(older_direction, direction);
        add_scaled(x, cosine * self.norm, direction);
        std::mem::swap(v, next);

        let lanczos = [alpha, if self.earlier_beta > 0.0 { beta * beta } else { 0.0 }];
        let (norm, peak) = (sine * self.norm, self.peak.max(largest / next_beta));
        let carried = [-self.cosine * next_beta, self.sine * next_beta];
        *self = Self { beta: next_beta, earlier_beta: beta, cosine, sine, carried, norm, peak };
        let correction = vector::max_over_unknowns(&level.slab, x);
        Ok(Advance { correction, preconditioned: peak * norm, norm, lanczos: Some(lanczos) })
    }
}
