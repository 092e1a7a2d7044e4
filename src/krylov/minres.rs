//! Preconditioned MINRES (Paige and Saunders, 1975), for a matrix that is symmetric but indefinite.

use std::mem::swap;

use serde::{Deserialize, Serialize};

use super::system::{Breakdown, Progress, System};
use crate::grid::Field;
use crate::grid::vector::{self, add_scaled, scale, scale_and_add};

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Scalars {
    /// The norm of b. Lanczos vectors are held times this, so that in any units they are about as large as b.
    unit: f64,
    /// The norms of the latest Lanczos vector as held, and of the one before (0 at first).
    beta: f64,
    earlier_beta: f64,
    /// The latest Givens rotation, and what it left in the next two columns.
    cosine: f64,
    sine: f64,
    carried: [f64; 2],
    /// The residual in the preconditioner's norm.
    norm: f64,
    /// The most that max |M^-1 q| has been for a Lanczos vector q of unit norm. The residual is never
    /// formed, so this converts its norm to a maximum.
    peak: f64,
}

pub struct Minres {
    pub scalars: Scalars,
    pub x: Field,
    /// The last two Lanczos vectors, not normalised.
    earlier_q: Field,
    q: Field,
    /// M^-1 q.
    v: Field,
    scratch: Field,
    /// The last two search directions.
    earlier_w: Field,
    w: Field,
}

impl Minres {
    /// From z = M^-1 b, rho = <b, z> and max |z|.
    pub fn new(system: &System, z: Field, rho: f64, largest: f64) -> Self {
        let (norm, zeros) = (rho.abs().sqrt(), || Field::zeros(system.slab));
        let scalars = Scalars {
            unit: norm,
            beta: norm,
            cosine: -1.0,
            norm,
            peak: largest / norm,
            ..Scalars::default()
        };
        Self::restore(scalars, [zeros(), zeros(), system.first_residual(), z, zeros(), zeros(), zeros()])
    }

    pub fn vectors(&self) -> [&Field; super::MINRES_VECTORS] {
        [&self.x, &self.earlier_q, &self.q, &self.v, &self.scratch, &self.earlier_w, &self.w]
    }

    pub fn restore(
        scalars: Scalars,
        [x, earlier_q, q, v, scratch, earlier_w, w]: [Field; super::MINRES_VECTORS],
    ) -> Self {
        Self { scalars, x, earlier_q, q, v, scratch, earlier_w, w }
    }

    /// Collective.
    pub fn step(&mut self, system: &mut System) -> Result<Progress, Breakdown> {
        let Self { scalars: old, x, earlier_q, q, v, scratch: next, earlier_w, w } = self;

        // Lanczos: the next vector, and the next column (beta, alpha, next_beta) of its matrix.
        vector::update(system.slab, v, |_, v| scale(v, 1.0 / old.beta));
        system.multiply(v, false, next);
        if old.earlier_beta > 0.0 {
            vector::update(system.slab, next, |span, next| {
                add_scaled(next, -old.beta / old.unit / old.earlier_beta, &earlier_q[span])
            });
        }
        let alpha = vector::inner(system.slab, v, next);
        vector::update(system.slab, next, |span, next| {
            add_scaled(next, -alpha / old.beta, &q[span]);
            scale(next, old.unit);
        });
        swap(earlier_q, q);
        swap(q, next);
        let (_, Progress { norm: held_beta, preconditioned: largest, .. }) =
            system.precondition(q, next, 0.0);
        let next_beta = held_beta / old.unit;

        // QR: the earlier rotations act on that column, and a new one removes its last entry.
        let [near, far] = old.carried;
        let (above, diagonal) = (old.cosine * near + old.sine * alpha, old.sine * near - old.cosine * alpha);
        let pivot = libm::hypot(diagonal, next_beta);
        if !pivot.is_normal() {
            return Err(Breakdown::Numerical);
        }
        let (cosine, sine) = (diagonal / pivot, next_beta / pivot);

        let largest_x = system.update([x.window(), earlier_w.window()], |span, [x, earlier_w]| {
            let direction = &mut earlier_w[span.clone()];
            scale_and_add(direction, -far, &v[span.clone()]);
            add_scaled(direction, -above, &w[span.clone()]);
            scale(direction, 1.0 / pivot);
            add_scaled(&mut x[span.clone()], cosine * old.norm, direction);
            vector::largest(0.0, &x[span])
        });
        swap(earlier_w, w);
        swap(v, next);

        let lanczos = Some([alpha, if old.earlier_beta > 0.0 { (old.beta / old.unit).powi(2) } else { 0.0 }]);
        let (norm, peak) = (sine * old.norm, old.peak.max(largest / held_beta));
        let carried = [-old.cosine * next_beta, old.sine * next_beta];
        *old = Scalars {
            unit: old.unit,
            beta: held_beta,
            earlier_beta: old.beta,
            cosine,
            sine,
            carried,
            norm,
            peak,
        };
        Ok(Progress {
            solution: system.slab.world.max(largest_x),
            preconditioned: peak * norm,
            norm,
            lanczos,
            ritz: None,
        })
    }
}
