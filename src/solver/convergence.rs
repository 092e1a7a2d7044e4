//! The one test of "converged", for every method.
//!
//! Newton's correction x is the error of an iterate, to first order. What a Krylov method has left out of
//! x is about the preconditioned residual over the preconditioned Jacobian's lowest eigenvalue. A bound on
//! that eigenvalue is used where one exists, because at high contrast an error can hide from the method's
//! own estimates for hundreds of iterations.

use super::preconditioner::Lowest;
use crate::operator::Linearised;

/// A Ritz value lies above the eigenvalue that it approaches, so only this share of it is relied on.
const RITZ_MARGIN: f64 = 0.5;

/// An iterate that has passed the test.
pub struct Root {
    pub at: Linearised,
    /// The estimate, over max |u|.
    pub error: f64,
}

/// The max-norm error of an iterate, in two parts.
#[derive(Clone, Copy)]
pub struct ErrorEstimate {
    /// Max |x|, as far as x is known.
    pub correction: f64,
    /// The most that x may still lack.
    pub remainder: f64,
}

impl ErrorEstimate {
    /// From max |x|, the largest preconditioned residual, and the lowest Ritz value seen.
    pub fn new(correction: f64, preconditioned: f64, lowest: Lowest, ritz: Option<f64>) -> Self {
        let eigenvalue = match lowest {
            Lowest::AtLeast(bound) => bound,
            Lowest::EstimatedBelow(ceiling) => (RITZ_MARGIN * ritz.unwrap_or(1.0)).min(ceiling),
        };
        Self { correction, remainder: preconditioned / eigenvalue }
    }

    pub fn total(self) -> f64 {
        self.correction + self.remainder
    }

    /// The error over max |u|, if the iterate has converged.
    pub fn within(self, tolerance: f64, at: &Linearised) -> Option<f64> {
        let is_converged = at.conserves && self.total().max(at.least_error) <= tolerance * at.size;
        is_converged.then(|| if self.total() == 0.0 { 0.0 } else { self.total() / at.size })
    }
}
