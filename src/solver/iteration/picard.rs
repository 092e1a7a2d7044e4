//! Picard's iteration, the paper's reference method: `K[a] u[k+1] = M (f - r(u[k]))`.
//!
//! Each step is solved by preconditioned conjugate gradients. Inflows that fall as u rises are taken
//! at the new iterate, and so is the reaction where nothing else fixes the constant.

use serde::{Deserialize, Serialize};

use super::{Ending, Iteration, line_search};
use crate::number::short;
use crate::solver::linear::{Goal, Linearised, System, Verdict};
use crate::solver::{Halt, Solution, decay};

const MOST_STEPS: usize = 3000;
/// Steps to see before judging by their ratio; they may grow for a while on the way to a solution.
const EVIDENCE: usize = 12;
/// Each check that fails asks this much more of the steps before the next.
const STRICTER: f64 = 0.05;
const MOST_CHECKS: i32 = 4;

/// How the iteration is going.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Course {
    step_sizes: Vec<f64>,
    /// The steps have become small, and the iterate is being checked with the true Jacobian.
    pub is_checking: bool,
    failed_checks: i32,
}

fn failure(reason: &str) -> Ending {
    Err(format!("Picard's iteration does not converge: {reason}; set solver.method = \"newton\""))
}

impl Iteration<'_, '_> {
    /// Collective.
    pub fn picard(&mut self, mut at: Linearised) -> Result<Ending, Halt> {
        let tolerance = self.task.settings.tolerance;
        loop {
            let Course { is_checking, failed_checks, .. } = self.record.course;
            let is_exact = is_checking || self.level.equation.reaction.is_absent();
            let system = System::new(self.level, &at, self.root, 0.0);
            let goal = Goal {
                tolerance: if is_exact {
                    tolerance
                } else {
                    (tolerance * STRICTER.powi(1 + failed_checks)).max(1e-15)
                },
                forcing: [if is_checking {
                    0.1
                } else if is_exact {
                    0.0
                } else {
                    1e-3
                }; 2],
                most_iterations: self.most_iterations(&system, true),
                allows_indefinite: true,
                allows_direct: true,
            };
            let (verdict, correction) = self.correct(&system, goal)?;
            system.discard(self.level);
            let moves = !is_checking && matches!(verdict, Verdict::Ready | Verdict::Exhausted);
            let next = moves.then(|| line_search::stepped(self.level, &at.u, &correction, 1.0));
            let size = correction.size();
            self.level.give_back(correction.vectors);
            let course = &mut self.record.course;
            match (verdict, next) {
                (Verdict::Converged(error), _) if is_exact => {
                    self.report(error * at.size);
                    return Ok(Ok(Solution { u: at.into_u(self.level), error_estimate: Some(error) }));
                }
                (_, Some(next)) => {
                    course.step_sizes.push(size);
                    let Some(next) = line_search::arrive(self.level, &at, next, tolerance, true) else {
                        return Ok(failure(
                            "an iterate has overflowed, left the reaction's domain or crossed a pole",
                        ));
                    };
                    std::mem::replace(&mut at, next).discard(self.level);
                    self.report(size);
                    if let Some(reason) = hopeless(&self.record.course.step_sizes, tolerance, at.size) {
                        return Ok(failure(&reason));
                    }
                    self.save_if_due(&at, None)?;
                }
                (Verdict::Failed, _) if !is_checking => return Ok(failure("a linear solve broke down")),
                _ if is_checking && failed_checks == MOST_CHECKS => {
                    return Ok(failure(&format!(
                        "its steps have died away, but it is still off by {}",
                        short(size)
                    )));
                }
                _ => {
                    (course.is_checking, course.failed_checks) =
                        (!is_checking, failed_checks + i32::from(is_checking));
                    self.record.lowest_seen = None;
                    let u = at.into_u(self.level);
                    at = Linearised::new(self.level, u, tolerance, is_checking);
                }
            }
        }
    }
}

/// Why steps of these sizes will not reach the tolerance, where max |u| is `size`.
fn hopeless(steps: &[f64], tolerance: f64, size: f64) -> Option<String> {
    let ratio = decay::ratio(steps).filter(|_| steps.len() >= EVIDENCE)?;
    if ratio >= 1.0 && steps[steps.len() - 1] < 1e-12 * size {
        Some("its steps are down to rounding, so solver.tolerance is too tight".to_owned())
    } else if (1.0..1.005).contains(&ratio) {
        Some("its steps do not shrink".to_owned())
    } else if ratio >= 1.0 {
        Some(format!("its steps grow by a factor of {ratio:.2} each"))
    } else {
        let is_slow = steps.len() > MOST_STEPS
            || decay::length_needed(steps, ratio, tolerance * size) > MOST_STEPS as f64;
        is_slow.then(|| format!("its steps shrink by a factor of only {ratio:.4} each"))
    }
}
