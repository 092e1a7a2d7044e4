//! Preconditioned Krylov methods for `A x = b`, from x = 0, one iteration at a time.
//!
//! Between iterations a method is its [`Scalars`] and its vectors, so it can be saved and go on with the
//! same bits. Vectors count at the unknowns only, and the inner product weights each by its volume.

mod bordered;
mod cg;
mod gmres;
mod hessenberg;
mod minres;
mod normal;
pub mod ritz;
mod system;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use crate::grid::{Field, vector};
pub use bordered::{Border, BorderedGmres, Extended, Residual};
use cg::Cg;
use gmres::Gmres;
pub use gmres::RESTARTS;
use minres::Minres;
use normal::Normal;
pub use system::{Breakdown, Operator, Preconditioner, Progress, System};

/// The vectors that conjugate gradients hold.
pub const CG_VECTORS: usize = 4;
/// The vectors that MINRES holds.
pub const MINRES_VECTORS: usize = 7;
/// The vectors that GMRES holds beside one for each iteration since its restart.
pub const GMRES_VECTORS: usize = 4;

/// Which method to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    /// For a symmetric positive definite matrix.
    Cg,
    /// For any symmetric matrix.
    Minres,
    /// For an unsymmetric one, with so many iterations between restarts.
    Gmres(usize),
    /// For an unsymmetric one on which GMRES stagnates. The preconditioner must be symmetric and definite.
    Normal,
    /// Checkpoints of earlier releases may name it. Their solves begin again.
    #[serde(rename = "bicg")]
    Retired,
}

/// All of a [`Krylov`] but its vectors.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scalars {
    Begun {
        method: Method,
        rho: f64,
        largest: f64,
    },
    Cg(cg::Scalars),
    Minres(minres::Scalars),
    Gmres(gmres::Scalars),
    Normal(normal::Scalars),
    #[serde(rename = "bicg")]
    Retired(cg::Scalars),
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
    Gmres(Gmres),
    Normal(Normal),
}

impl Krylov {
    /// Applies the preconditioner once. Collective.
    pub fn begin(method: Method, system: &mut System) -> (Self, Progress) {
        let mut z = Field::unset(system.slab);
        let (rho, mut progress) = system.precondition_right_side(&mut z);
        if !matches!(method, Method::Cg | Method::Minres) {
            progress.norm = progress.preconditioned;
        }
        (Self::Begun { method, z, rho, largest: progress.preconditioned }, progress)
    }

    /// One iteration. After a breakdown x is that of the iteration before. Collective.
    pub fn step(mut self, system: &mut System) -> (Self, Result<Progress, Breakdown>) {
        let progress = match &mut self {
            Self::Begun { .. } => return self.unfolded(system).step(system),
            Self::Cg(cg) => cg.step(system),
            Self::Minres(minres) => minres.step(system),
            Self::Gmres(gmres) => gmres.step(system),
            Self::Normal(normal) => normal.step(system),
        };
        (self, progress)
    }

    fn unfolded(self, system: &System) -> Self {
        match self {
            Self::Begun { method: Method::Cg, z, rho, .. } => Self::Cg(Cg::new(system, z, rho)),
            Self::Begun { method: Method::Gmres(restart), z, largest, .. } => {
                Self::Gmres(Gmres::new(system, restart, z, largest))
            }
            Self::Begun { method: Method::Normal, z, .. } => Self::Normal(Normal::new(system, z)),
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
            | Self::Gmres(Gmres { x, .. })
            | Self::Normal(Normal { x, .. }) => x,
        }
    }

    /// Max |b - A x|, once a step is taken. Collective.
    pub fn largest_residual(&self, system: &mut System) -> f64 {
        match self {
            Self::Cg(cg) => vector::max_over_unknowns(system.slab, &cg.r),
            _ => system.residual(&mut self.solution().duplicate()).1,
        }
    }

    /// Whether GMRES has just ended a cycle with little gain.
    pub fn is_stagnant(&self) -> bool {
        matches!(self, Self::Gmres(gmres) if gmres.is_stagnant())
    }

    /// The solution is the first vector.
    pub fn save(&self) -> (Scalars, Vec<&Field>) {
        match self {
            &Self::Begun { method, ref z, rho, largest } => {
                (Scalars::Begun { method, rho, largest }, vec![z])
            }
            Self::Cg(cg) => (Scalars::Cg(cg.scalars), cg.vectors().into()),
            Self::Minres(minres) => (Scalars::Minres(minres.scalars), minres.vectors().into()),
            Self::Gmres(gmres) => (Scalars::Gmres(gmres.scalars.clone()), gmres.vectors()),
            Self::Normal(normal) => (Scalars::Normal(normal.scalars.clone()), normal.vectors().into()),
        }
    }

    /// The inverse of [`Self::save`]; `None` if the vectors are too few or too many, or the method is retired.
    pub fn restore(scalars: Scalars, vectors: Vec<Field>) -> Option<Self> {
        Some(match scalars {
            Scalars::Begun { method: Method::Retired, .. } | Scalars::Retired(_) => return None,
            Scalars::Begun { method, rho, largest } => {
                let [z] = vectors.try_into().ok()?;
                Self::Begun { method, z, rho, largest }
            }
            Scalars::Cg(scalars) => Self::Cg(Cg::restore(scalars, vectors.try_into().ok()?)),
            Scalars::Minres(scalars) => Self::Minres(Minres::restore(scalars, vectors.try_into().ok()?)),
            Scalars::Gmres(scalars) => Self::Gmres(Gmres::restore(scalars, vectors)?),
            Scalars::Normal(scalars) => Self::Normal(Normal::restore(scalars, vectors.try_into().ok()?)),
        })
    }
}
