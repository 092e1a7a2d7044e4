//! Picard's iteration, the paper's reference method: each step solves with the coefficients of the last iterate.

use serde::{Deserialize, Serialize};

use super::{Correction, Iterate, Outcome, Problem, Request, Root, decay};
use crate::number::short;

const MOST_STEPS: usize = 3000;
/// Steps to see before judging by their ratio; they may grow for a while on the way to a solution.
const EVIDENCE: usize = 12;
/// A step understates the error where the iteration is slow. So the test of convergence waits until steps
/// are this share of the tolerance, and each test that fails asks as much more.
const STRICTER: f64 = 0.05;
const MOST_TESTS: i32 = 5;
/// No step can be asked to be smaller than this share of max |u|.
const PRECISION: f64 = 1e-15;
/// Steps that stop shrinking below this share of max |u| are rounding.
const ROUNDING: f64 = 1e-12;
/// Each step is solved to three digits, so that it is Picard's for all that its ratio to the last can tell.
const FORCING: f64 = 1e-3;
/// Steps that grow by less than this factor are said only not to shrink.
const LEAST_GROWTH: f64 = 1.005;

/// A problem whose corrections are by Picard's matrix.
pub trait FixedPoint: Problem {
    /// Whether that matrix is the Jacobian, so that a correction is the error.
    fn is_exact(&self) -> bool;

    /// The whole step; `None` where the problem has no meaning, or beyond a pole.
    fn next(
        &mut self,
        from: &Self::Iterate,
        correction: &Correction<Self::Direction>,
    ) -> Option<Self::Iterate>;

    /// The test of convergence, by the Jacobian. An iterate that fails comes back with its error too.
    fn verify(&mut self, at: Self::Iterate) -> Result<Root<Self::Iterate>, Root<Self::Iterate>>;
}

pub enum Ending<I> {
    Converged(Root<I>),
    /// With a clause that says why.
    Failed(String),
}

/// What the iteration keeps from step to step.
#[derive(Default, Serialize, Deserialize)]
struct History {
    step_sizes: Vec<f64>,
    failed_tests: i32,
}

/// Iterates from `at`.
pub fn iterate<P: FixedPoint>(problem: &mut P, mut at: P::Iterate) -> Result<Ending<P::Iterate>, P::Halt> {
    let (tolerance, is_exact) = (problem.properties().tolerance, problem.is_exact());
    let mut history: History = problem.resumed().unwrap_or_default();
    let reason = loop {
        let request = match is_exact {
            true => Request::new(tolerance, [0.0; 2]),
            false => Request::new(
                (tolerance * STRICTER.powi(1 + history.failed_tests)).max(PRECISION),
                [FORCING; 2],
            ),
        };
        match problem.correction(&at, request, &history)? {
            Outcome::Converged(error) if is_exact => return Ok(Ending::Converged(Root { at, error })),
            Outcome::Converged(_) => match problem.verify(at) {
                Ok(root) => return Ok(Ending::Converged(root)),
                Err(Root { error, .. }) if history.failed_tests + 1 == MOST_TESTS => {
                    break format!(
                        "its steps have died away, but it is still off by {} of max |u|",
                        short(error)
                    );
                }
                Err(failed) => (at, history.failed_tests) = (failed.at, history.failed_tests + 1),
            },
            Outcome::Found(correction) => {
                let Some(next) = problem.next(&at, &correction) else {
                    break "an iterate has overflowed, left the reaction's domain or crossed a pole"
                        .to_owned();
                };
                at = next;
                history.step_sizes.push(correction.size);
                problem.record(&at, correction.size, &history)?;
                if let Some(reason) = hopeless(&history.step_sizes, tolerance, at.size()) {
                    break reason;
                }
            }
            Outcome::NegativeCurvature | Outcome::Failed(_) => break "a linear solve broke down".to_owned(),
        }
    };
    Ok(Ending::Failed(reason))
}

/// Why steps of these sizes will not reach the tolerance, where max |u| is `size`.
fn hopeless(steps: &[f64], tolerance: f64, size: f64) -> Option<String> {
    let ratio = decay::ratio(steps).filter(|_| steps.len() >= EVIDENCE)?;
    if ratio < 1.0 {
        let needed = decay::length_needed(steps, ratio, tolerance * size).max(steps.len() as f64);
        (needed > MOST_STEPS as f64).then(|| format!("its steps shrink by a factor of only {ratio:.4} each"))
    } else if steps[steps.len() - 1] < ROUNDING * size {
        Some("its steps are down to rounding, so solver.tolerance is too tight".to_owned())
    } else if ratio < LEAST_GROWTH {
        Some("its steps do not shrink".to_owned())
    } else {
        Some(format!("its steps grow by a factor of {ratio:.2} each"))
    }
}
