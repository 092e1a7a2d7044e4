//! Preconditioned conjugate gradients, and their two-sided form (BiCG) for an unsymmetric Jacobian.
//!
//! The consistent scheme's Jacobian is close to symmetric, so there BiCG follows CG closely.

use serde::{Deserialize, Serialize};

use super::System;
use super::correction::{Advance, Breakdown};
use crate::grid::Field;
use crate::operator::vector::{self, add_scaled, scale_and_add, set_scaled};
use crate::solver::Level;

/// Its vectors are x, then the preconditioned residual, the residual and the direction; if
/// two-sided, those three follow again for the adjoint.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Conjugate {
    /// The residual's inner product with its preconditioned self.
    rho: f64,
    /// The last step's length, and the weight of its direction in the next; both 0 at first.
    alpha: f64,
    beta: f64,
}

impl Conjugate {
    /// The right side is the system's residual times `unit`. Only one vector is touched yet, since
    /// that is often all that a check for convergence needs. Collective.
    pub fn start(level: &mut Level, system: &System, unit: f64) -> (Self, Vec<Field>, Advance) {
        let mut z = level.take();
        let (rho, preconditioned) =
            system.preconditioner.apply(level, (&system.linearised.residual, unit), &mut z);
        let advance = Advance { correction: 0.0, preconditioned, norm: rho.abs().sqrt(), lanczos: None };
        (Self { rho, alpha: 0.0, beta: 0.0 }, vec![z], advance)
    }

    /// Grows the one vector of [`Self::start`] into all. The first step sets x and the residuals.
    fn unfold(level: &mut Level, system: &System, vectors: &mut Vec<Field>) {
        let direction = vectors.remove(0);
        vectors.extend([level.take(), level.take(), level.take(), direction]);
        if !system.is_symmetric() {
            vectors.extend([level.take(), level.take(), vectors[3].duplicate()]);
        }
    }

    /// Collective.
    pub fn step(
        &mut self,
        level: &mut Level,
        system: &System,
        unit: f64,
        vectors: &mut Vec<Field>,
    ) -> Result<Advance, Breakdown> {
        let is_first = vectors.len() == 1;
        if is_first {
            Self::unfold(level, system, vectors);
        }
        let slab = level.slab.clone();
        let (x, sides) = vectors.split_first_mut().expect("x comes first");
        let sides = sides.as_chunks_mut::<3>().0;
        let mut curvature = 0.0;
        for (side, [z, _, direction]) in sides.iter_mut().enumerate() {
            if !is_first {
                scale_and_add(direction, self.beta, z);
            }
            // From here until it is preconditioned anew, `z` holds the direction's image.
            curvature = system.apply(level, side == 1, direction, z);
        }
        if let [[image, ..], [_, _, shadow]] = sides {
            curvature = vector::inner(&slab, shadow, image);
        } else if curvature <= 0.0 {
            return Err(Breakdown::NegativeCurvature);
        }
        let alpha = self.rho / curvature;
        if !alpha.is_finite() || alpha == 0.0 {
            return Err(Breakdown::Numerical);
        }
        let mut correction = 0.0;
        for span in slab.unknown_rows().map(|row| slab.unknowns(row)) {
            let update = if is_first { set_scaled } else { add_scaled };
            update(&mut x[span.clone()], alpha, &sides[0][2][span.clone()]);
            correction = vector::largest(correction, &x[span.clone()]);
            for [image, r, _] in sides.iter_mut() {
                if is_first {
                    set_scaled(&mut r[span.clone()], unit, &system.linearised.residual[span.clone()]);
                }
                add_scaled(&mut r[span.clone()], -alpha, &image[span.clone()]);
            }
        }
        let (mut square, mut preconditioned) = (0.0, 0.0);
        for [z, r, _] in sides.iter_mut().rev() {
            (square, preconditioned) = system.precondition(level, r, z);
        }
        let rho =
            if let [[z, ..], [_, shadow, _]] = sides { vector::inner(&slab, shadow, z) } else { square };
        let carried = if is_first { 0.0 } else { self.beta / self.alpha };
        let lanczos = [1.0 / alpha + carried, if is_first { 0.0 } else { carried / self.alpha }];
        *self = Self { rho, alpha, beta: rho / self.rho };
        Ok(Advance {
            correction: slab.world.max(correction),
            preconditioned,
            norm: square.abs().sqrt(),
            lanczos: Some(lanczos),
        })
    }
}
