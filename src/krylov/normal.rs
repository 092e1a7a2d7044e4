//! Conjugate gradients on the normal equations `A^T M^-1 A x = A^T M^-1 b`, preconditioned by a definite M.
//!
//! They converge for any matrix that is not singular, at a fixed cost an iteration. Squaring the matrix loses little where its
//! eigenvalues lie on both sides of zero, as with waves, on which restarted GMRES stagnates.

use serde::{Deserialize, Serialize};

use super::cg;
use super::ritz::{LanczosRow, lowest_magnitude};
use super::system::{Breakdown, Progress, System};
use crate::grid::Field;
use crate::grid::vector::{add_scaled, largest, scale_and_add, update};

/// The Ritz value is sought anew whenever the iterations have grown by this share.
const RITZ_INTERVAL: usize = 16;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scalars {
    recurrence: cg::Scalars,
    /// The last step's length, whose row of the Lanczos matrix awaits the next gradient.
    pending: Option<f64>,
    lanczos: Vec<LanczosRow>,
    ritz: Option<f64>,
}

pub struct Normal {
    pub scalars: Scalars,
    pub x: Field,
    /// M^-1 r.
    z: Field,
    /// The search direction.
    p: Field,
}

impl Normal {
    /// From z = M^-1 b.
    pub fn new(system: &System, z: Field) -> Self {
        let scalars =
            Scalars { recurrence: cg::Scalars::new(0.0), pending: None, lanczos: Vec::new(), ritz: None };
        Self { scalars, x: Field::zeros(system.slab), z, p: Field::zeros(system.slab) }
    }

    pub fn vectors(&self) -> [&Field; 3] {
        [&self.x, &self.z, &self.p]
    }

    pub fn restore(scalars: Scalars, [x, z, p]: [Field; 3]) -> Self {
        Self { scalars, x, z, p }
    }

    /// It applies the preconditioner twice. Collective.
    pub fn step(&mut self, system: &mut System) -> Result<Progress, Breakdown> {
        let (Self { scalars: Scalars { recurrence, pending, lanczos, ritz }, x, z, p }, slab) =
            (self, system.slab);
        let [mut image, mut preconditioned] = [(); 2].map(|()| Field::unset(slab));
        system.multiply(z, true, &mut image);
        let (rho, _) = system.precondition(&mut image, &mut preconditioned, 0.0);
        match pending.take() {
            Some(length) => lanczos.push(recurrence.advance(length, rho)),
            None => *recurrence = cg::Scalars::new(rho),
        }
        update(slab, p, |span, p| scale_and_add(p, recurrence.beta, &preconditioned[span]));
        system.multiply(p, false, &mut image);
        let (curvature, _) = system.precondition(&mut image, &mut preconditioned, 0.0);
        let length = *pending.insert(recurrence.step_length(curvature)?);
        let [solution, size] = slab.world.max_each(slab.unknown_rows().in_blocks(
            [x.window(), z.window()],
            |rows, [mut x, mut z]| {
                rows.map(|row| slab.unknowns(row)).fold([0.0; 2], |[of_x, of_z], span| {
                    add_scaled(&mut x[span.clone()], length, &p[span.clone()]);
                    add_scaled(&mut z[span.clone()], -length, &preconditioned[span.clone()]);
                    [largest(of_x, &x[span.clone()]), largest(of_z, &z[span])]
                })
            },
        ));
        if !lanczos.is_empty() && lanczos.len().is_multiple_of(1 + lanczos.len() / RITZ_INTERVAL) {
            *ritz = Some(lowest_magnitude(lanczos).sqrt());
        }
        Ok(Progress { solution, preconditioned: size, norm: size, lanczos: None, ritz: *ritz })
    }
}
