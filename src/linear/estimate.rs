//! How large the solution x of a linear problem is, from what a Krylov method has found of it.
//!
//! Newton's correction x is the error of an iterate, to first order, so this is every method's test of "converged".
//! What the method has left out of x is about the preconditioned residual over the preconditioned matrix's lowest
//! eigenvalue. A bound on that eigenvalue is used where one exists, because at high contrast an error can hide from the
//! method's own estimates for hundreds of iterations.

use super::choice::Lowest;

/// A Ritz value lies above the eigenvalue that it approaches, so only this share of it is relied on.
const RITZ_MARGIN: f64 = 0.5;

/// Max |x|, in two parts.
#[derive(Clone, Copy)]
pub struct ErrorEstimate {
    /// As far as x is known.
    pub size: f64,
    /// The most that x may still lack.
    pub remainder: f64,
}

impl ErrorEstimate {
    /// From max |x|, the largest preconditioned residual, and the lowest Ritz value seen.
    pub(super) fn new(size: f64, preconditioned: f64, lowest: Lowest, ritz: Option<f64>) -> Self {
        let eigenvalue = match lowest {
            Lowest::AtLeast(bound) => bound,
            Lowest::EstimatedBelow(ceiling) => (RITZ_MARGIN * ritz.unwrap_or(1.0)).min(ceiling),
        };
        Self { size, remainder: preconditioned / eigenvalue }
    }

    pub fn total(self) -> f64 {
        self.size + self.remainder
    }
}
