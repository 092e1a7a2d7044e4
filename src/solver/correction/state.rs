//! What a linear solve is asked for, what it keeps on the way, and what it ends with.

use serde::{Deserialize, Serialize};

use crate::clock::{self, Phase};
use crate::grid::{Field, vector};
use crate::krylov::ritz::LanczosRow;
use crate::krylov::{Krylov, Progress, Scalars};
use crate::operator::{Equation, Linearised, Matrix};
use crate::solver::convergence::ErrorEstimate;
use crate::solver::preconditioner::Plan;

/// When to stop.
#[derive(Clone, Copy)]
pub struct Goal {
    /// On the iterate's error, relative to max |u|.
    pub tolerance: f64,
    /// The least and the most that the correction may lack, relative to itself. In between it may
    /// lack what Newton's quadratic convergence leaves anyway.
    pub forcing: [f64; 2],
    /// Otherwise a correction is wanted, however small.
    pub may_converge: bool,
    /// Up to this share of max |u|, a correction may be left to the preconditioner alone.
    pub touch_up: f64,
    /// Otherwise negative curvature ends the solve.
    pub allows_indefinite: bool,
    /// Otherwise even an exact inverse serves only as a preconditioner.
    pub allows_direct: bool,
}

#[derive(Clone, Copy)]
pub struct LinearProblem<'p> {
    pub at: &'p Linearised,
    pub matrix: Matrix<'p>,
    pub goal: Goal,
}

/// What one linear solve tells the next.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Experience {
    /// The Ritz value nearest to zero, with multigrid if the flag says so.
    pub(super) ritz: Option<(f64, bool)>,
    pub distrusts_poisson: bool,
    /// The present matrix has been shown to be definite, whatever its Ritz values say.
    #[serde(default)]
    pub(super) is_definite: bool,
    /// The next iterate is likely to pass the test, so its correction need not be kept at first.
    pub expects_convergence: bool,
    /// The bound on the error of the first iterate, over max |u|: on the two grids below this one, and on this.
    pub(super) first_errors: [Option<f64>; 3],
}

impl Experience {
    /// Moves on to the next grid, which is the last if a `tolerance` is given. Starts improve from grid to
    /// grid by about the same factor.
    pub fn refine(&mut self, tolerance: Option<f64>) {
        let [_, before, last] = self.first_errors;
        self.first_errors = [before, last, None];
        let expected = before.zip(last).map(|(before, last)| last * (last / before));
        self.expects_convergence =
            expected.zip(tolerance).is_some_and(|(expected, tolerance)| expected < tolerance);
    }

    /// For a fresh start, whose matrices will not resemble the last ones.
    pub fn forget_spectrum(&mut self) {
        self.ritz = None;
    }
}

/// How a linear solve ends.
pub enum Outcome {
    /// The iterate has passed the test, with this error over max |u|.
    Converged(f64),
    Found(Correction),
    NegativeCurvature,
    Failed,
}

pub struct Correction {
    /// x times `scale`, at the unknowns.
    pub scaled: Field,
    pub scale: f64,
    pub estimate: ErrorEstimate,
    pub is_indefinite: bool,
    /// It is only the best that could be found.
    pub is_poor: bool,
    pub plan: Plan,
    /// The scaled residual in the preconditioner's norm.
    pub first_norm: f64,
}

impl Correction {
    /// Max |x|.
    pub fn size(&self) -> f64 {
        self.estimate.correction
    }

    /// `from` less `length` times x, with halos. Collective.
    pub fn applied(&self, equation: &Equation, from: &Field, length: f64) -> Field {
        let (slab, _span) = (&equation.slab, clock::enter(Phase::Operator));
        let mut u = Field::unset(slab);
        for span in slab.unknown_rows().map(|row| slab.unknowns(row)) {
            u[span.clone()].copy_from_slice(&from[span.clone()]);
            vector::add_scaled(&mut u[span.clone()], -length / self.scale, &self.scaled[span]);
        }
        equation.complete(&mut u);
        u
    }
}

/// All of a [`Solve`] but its Krylov method.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tally {
    pub iterations: usize,
    pub is_indefinite: bool,
    pub(super) first_norm: f64,
    pub(super) latest: Progress,
    /// Kept only where no bound on the lowest eigenvalue exists.
    pub(super) lanczos: Vec<LanczosRow>,
}

/// A linear solve in progress.
pub struct Solve {
    pub tally: Tally,
    pub krylov: Krylov,
}

/// What a checkpoint keeps of one, besides the vectors.
#[derive(Serialize, Deserialize)]
pub struct SolveRecord {
    #[serde(flatten)]
    pub tally: Tally,
    pub scalars: Scalars,
}
