//! Preconditioned Krylov methods for `A x = b`, from x = 0, one iteration at a time.
//!
//! Between iterations a method is its [`Scalars`] and its vectors, so it can be saved and go on with the
//! same bits. Vectors count at the unknowns only, and the inner product weights each by its volume.

mod bicg;
mod bordered;
mod cg;
mod minres;
pub mod ritz;
mod system;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::grid::Field;
use bicg::Bicg;
pub use bordered::{Border, Extended, GMRES_RESTART, Gmres, Residual};
use cg::Cg;
use minres::Minres;
pub use system::{Breakdown, Operator, Preconditioner, Progress, System};

/// The vectors that conjugate gradients hold.
pub const CG_VECTORS: usize = 4;
/// The vectors that MINRES and BiCG hold.
pub const MOST_VECTORS: usize = 7;

/// Which method to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// For a symmetric positive definite matrix.
    Cg,
    /// For any symmetric matrix.
    Minres,
    /// For an unsymmetric one.
    Bicg,
}

/// All of a [`Krylov`] but its vectors.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scalars {
    Begun { method: Method, rho: f64, largest: f64 },
    Cg(cg::Scalars),
    Minres(minres::Scalars),
    Bicg(cg::Scalars),
}

/// A solve in progress.
pub enum Krylov {
    /// Only z = M^-1 b is known, with rho = <b, z> and its largest magnitude. That is often all that a
    /// test of convergence needs, so no other vector is touched yet.
    Begun {
        method: Method,
        z: Field,
        rho: f64,
        largest: f64,
    },
    Cg(Cg),
    Minres(Minres),
    Bicg(Bicg),
}

impl Krylov {
    /// Applies the preconditioner once. Collective.
    pub fn begin(method: Method, system: &mut System) -> (Self, Progress) {
        let mut z = Field::unset(system.slab);
        let (rho, progress) = system.precondition_right_side(&mut z);
        (Self::Begun { method, z, rho, largest: progress.preconditioned }, progress)
    }

    /// One iteration. After a breakdown x is that of the iteration before. Collective.
    pub fn step(mut self, system: &mut System) -> (Self, Result<Progress, Breakdown>) {
        let progress = match &mut self {
            Self::Begun { .. } => return self.unfolded(system).step(system),
            Self::Cg(cg) => cg.step(system),
            Self::Minres(minres) => minres.step(system),
            Self::Bicg(bicg) => bicg.step(system),
        };
        (self, progress)
    }

    fn unfolded(self, system: &System) -> Self {
        match self {
            Self::Begun { method: Method::Cg, z, rho, .. } => Self::Cg(Cg::new(system, z, rho)),
            Self::Begun { method: Method::Bicg, z, rho, .. } => Self::Bicg(Bicg::new(system, z, rho)),
            Self::Begun { z, rho, largest, .. } => Self::Minres(Minres::new(system, z, rho, largest)),
            under_way => under_way,
        }
    }

    /// x; before the first iteration M^-1 b, which is x if the preconditioner is exact.
    pub fn solution(&self) -> &Field {
        self.save().1[0]
    }

    /// [`Self::solution`], letting go of the other vectors.
    pub fn into_solution(self) -> Field {
        match self {
            Self::Begun { z: x, .. }
            | Self::Cg(Cg { x, .. })
            | Self::Minres(Minres { x, .. })
            | Self::Bicg(Bicg { x, .. }) => x,
        }
    }

    /// `b - A x` by the recurrence of conjugate or biconjugate gradients, once they have taken a step.
    pub fn residual(&self) -> Option<&Field> {
        match self {
            Self::Cg(cg) => Some(&cg.r),
            Self::Bicg(bicg) => Some(bicg.vectors()[1]),
            _ => None,
        }
    }

    /// The solution is the first vector.
    pub fn save(&self) -> (Scalars, Vec<&Field>) {
        match self {
            &Self::Begun { method, ref z, rho, largest } => {
                (Scalars::Begun { method, rho, largest }, vec![z])
            }
            Self::Cg(cg) => (Scalars::Cg(cg.scalars), cg.vectors().into()),
            Self::Minres(minres) => (Scalars::Minres(minres.scalars), minres.vectors().into()),
            Self::Bicg(bicg) => (Scalars::Bicg(bicg.scalars), bicg.vectors().into()),
        }
    }

    /// The inverse of [`Self::save`]; `None` if the vectors are too few or too many.
    pub fn restore(scalars: Scalars, vectors: Vec<Field>) -> Option<Self> {
        Some(match scalars {
            Scalars::Begun { method, rho, largest } => {
                let [z] = vectors.try_into().ok()?;
                Self::Begun { method, z, rho, largest }
            }
            Scalars::Cg(scalars) => Self::Cg(Cg::restore(scalars, vectors.try_into().ok()?)),
            Scalars::Minres(scalars) => Self::Minres(Minres::restore(scalars, vectors.try_into().ok()?)),
            Scalars::Bicg(scalars) => Self::Bicg(Bicg::restore(scalars, vectors.try_into().ok()?)),
        })
    }
}
