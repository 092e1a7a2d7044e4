//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952), at two reductions an iteration.

use serde::{Deserialize, Serialize};

use super::ritz::LanczosRow;
use super::system::{Breakdown, Progress, System};
use crate::grid::Field;
use crate::grid::vector::{largest, scale_and_add, set_scaled, update};
use crate::simd::vectorized;

vectorized! {
    /// `x += alpha p` and `r -= alpha A p`, in one loop so that all four wait for memory together.
    fn advance(vectors: [&mut [f64]; 2], alpha: f64, changes: [&[f64]; 2]) {
        let ([x, r], [p, image]) = (vectors, changes);
        for ((x, r), (p, image)) in x.iter_mut().zip(r).zip(p.iter().zip(image)) {
            (*x, *r) = (*x + alpha * p, *r - alpha * image);
        }
    }
}

/// The scalars of the recurrence.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Scalars {
    /// <r, z>
    pub rho: f64,
    /// The last step's length, and the weight of its direction in the next; both 0 at first.
    alpha: f64,
    pub beta: f64,
}

impl Scalars {
    pub fn new(rho: f64) -> Self {
        Self { rho, alpha: 0.0, beta: 0.0 }
    }

    pub fn is_first(self) -> bool {
        self.alpha == 0.0
    }

    /// The step's length along a direction p with this `<p, A p>`.
    pub fn step_length(self, curvature: f64) -> Result<f64, Breakdown> {
        Some(self.rho / curvature)
            .filter(|alpha| alpha.is_finite() && *alpha != 0.0)
            .ok_or(Breakdown::Numerical)
    }

    /// Takes in a step of length `alpha` that has led to `rho`, and returns its row of the Lanczos matrix.
    pub fn advance(&mut self, alpha: f64, rho: f64) -> LanczosRow {
        let [carried, coupling] = if self.is_first() {
            [0.0; 2]
        } else {
            [self.beta / self.alpha, self.beta / self.alpha / self.alpha]
        };
        *self = Self { rho, alpha, beta: rho / self.rho };
        [1.0 / alpha + carried, coupling]
    }
}

pub struct Cg {
    pub scalars: Scalars,
    pub x: Field,
    /// The residual.
    pub r: Field,
    /// M^-1 r. Within an iteration it also holds A p.
    z: Field,
    /// The search direction.
    p: Field,
    /// Whether z and p both have their halos, so that those of the next p need no exchange.
    has_halos: bool,
}

impl Cg {
    /// From z = M^-1 b and rho = <b, z>. The first step sets x and r, which spares two passes over memory.
    pub fn new(system: &System, z: Field, rho: f64) -> Self {
        let unset = || Field::unset(system.slab);
        Self { scalars: Scalars::new(rho), x: unset(), r: unset(), p: z, z: unset(), has_halos: false }
    }

    pub fn vectors(&self) -> [&Field; super::CG_VECTORS] {
        [&self.x, &self.r, &self.z, &self.p]
    }

    pub fn restore(scalars: Scalars, [x, r, z, p]: [Field; super::CG_VECTORS]) -> Self {
        Self { scalars, x, r, z, p, has_halos: false }
    }

    /// Collective.
    pub fn step(&mut self, system: &mut System) -> Result<Progress, Breakdown> {
        let Self { scalars, x, r, z, p, has_halos } = self;
        if !scalars.is_first() {
            update(system.slab, p, |span, p| scale_and_add(p, scalars.beta, &z[span]));
        }
        if std::mem::take(has_halos) {
            p.update_halos(system.slab, |_, span, p| scale_and_add(p, scalars.beta, &z[span]));
            p.repeat_periodic_nodes(system.slab);
        } else {
            p.exchange_halos(system.slab);
        }
        let image = z;
        let curvature = system.slab.world.sum(system.multiply_with_halos(p, false, image));
        if curvature <= 0.0 {
            return Err(Breakdown::NegativeCurvature);
        }
        let alpha = scalars.step_length(curvature)?;
        let (scale, b) = (system.scale, system.right_side);
        let largest_x = system.update([x.window(), r.window()], |span, [x, r]| {
            let (x, r) = (&mut x[span.clone()], &mut r[span.clone()]);
            if scalars.is_first() {
                x.fill(0.0);
                set_scaled(r, scale, &b[span.clone()]);
            }
            advance([x, r], alpha, [&p[span.clone()], &image[span]]);
            largest(0.0, x)
        });
        let z = image;
        let (rho, progress);
        ((rho, progress), *has_halos) = system.precondition_with_halos(r, z, largest_x);
        Ok(Progress { lanczos: Some(scalars.advance(alpha, rho)), ..progress })
    }
}
