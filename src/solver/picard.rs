//! Picard's iteration, the paper's reference method: `K[a(u[k])] u[k+1] = M (f - r(u[k]))`.
//!
//! Each step is solved by preconditioned conjugate gradients. Inflows that fall as u rises are taken
//! at the new iterate, and so is the reaction where nothing else fixes the constant.

use serde::{Deserialize, Serialize};

use super::convergence::Root;
use super::correction::{self, Goal, LinearProblem, Outcome};
use super::iteration::{Iteration, Resumed, State};
use super::level::Level;
use super::monitor::{Halt, Monitor};
use super::record::Iterate;
use super::task::Task;
use super::{decay, start};
use crate::error::Error;
use crate::model::Method;
use crate::number::short;
use crate::operator::{Linearised, Matrix};

const MOST_STEPS: usize = 3000;
/// Steps to see before judging by their ratio; they may grow for a while on the way to a solution.
const EVIDENCE: usize = 12;
/// A step understates the error where the iteration is slow. So the test of convergence waits until steps
/// are this share of the tolerance, and each one that fails asks as much more.
const STRICTER: f64 = 0.05;
const MOST_TESTS: i32 = 5;
/// No step can be asked to be smaller than this share of max |u|.
const PRECISION: f64 = 1e-15;
/// Steps that stop shrinking below this share of max |u| are rounding.
const ROUNDING: f64 = 1e-12;
/// Each step is solved to three digits, so that it is Picard's for all that its ratio to the last can tell.
const FORCING: f64 = 1e-3;

/// How the iteration is going.
#[derive(Default, Serialize, Deserialize)]
struct Course {
    step_sizes: Vec<f64>,
    failed_tests: i32,
}

fn failure(reason: &str) -> Halt {
    Error::not_converged(format!(
        "Picard's iteration does not converge: {reason}; set solver.method = \"newton\""
    ))
    .into()
}

/// Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level,
    saved: Option<Iterate>,
    monitor: &mut dyn Monitor,
) -> Result<Root, Halt> {
    monitor.begin(Method::Picard);
    let resumed = saved.map(|saved| Resumed::new(saved, Method::Picard, task.settings.tolerance));
    let (mut u, state, pending) = match resumed.filter(|resumed| resumed.cells == level.slab.grid.cells()) {
        Some(Resumed { u, state, pending, .. }) => (u, state.unwrap_or_default(), pending),
        None => (start::own(task, level)?, State::default(), Default::default()),
    };
    level.equation.complete(&mut u);
    let mut iteration = Iteration { pending, ..Iteration::new(task, level, monitor, Method::Picard, state) };
    let at = Some(iteration.linearise(u)).filter(Linearised::is_finite).ok_or_else(start::outside_domain)?;
    iterate(&mut iteration, at)
}

/// Collective.
fn iterate(iteration: &mut Iteration, mut at: Linearised) -> Result<Root, Halt> {
    let tolerance = iteration.task.settings.tolerance;
    // With no reaction and no a(u), Picard's matrix is the Jacobian.
    let is_exact =
        iteration.level.equation.reaction.is_absent() && !iteration.level.equation.conductivity_uses_u();
    let mut course: Course = iteration.resumed_course().unwrap_or_default();
    loop {
        let goal = Goal {
            tolerance: if is_exact {
                tolerance
            } else {
                (tolerance * STRICTER.powi(1 + course.failed_tests)).max(PRECISION)
            },
            forcing: [if is_exact { 0.0 } else { FORCING }; 2],
            may_converge: true,
            touch_up: 0.0,
            allows_indefinite: true,
            allows_direct: true,
        };
        let root = match iteration
            .correct(LinearProblem { at: &at, matrix: Matrix::Jacobian(&at), goal }, &course)?
        {
            Outcome::Converged(error) if is_exact => Root { at, error },
            Outcome::Converged(_) => match correction::verify(iteration.level, at.into_u(), tolerance) {
                Ok(root) => root,
                Err((_, error)) if course.failed_tests + 1 == MOST_TESTS => {
                    return Err(failure(&format!(
                        "its steps have died away, but it is still off by {} of max |u|",
                        short(error)
                    )));
                }
                Err((u, _)) => {
                    (at, course.failed_tests) = (iteration.linearise(u), course.failed_tests + 1);
                    continue;
                }
            },
            Outcome::Found(correction) => {
                let mut u = correction.applied(&iteration.level.equation, &at.u, 1.0);
                iteration.level.equation.steer(&at.edges, (&at.u, &mut u), false);
                let crosses_pole = iteration.level.equation.reaction.crosses_pole(&at.u, &u);
                at = iteration.linearise(u);
                if crosses_pole || !at.is_finite() {
                    return Err(failure(
                        "an iterate has overflowed, left the reaction's domain or crossed a pole",
                    ));
                }
                course.step_sizes.push(correction.size());
                iteration.finish_step(&at, correction.size(), &course)?;
                hopeless(&course.step_sizes, tolerance, at.size)
                    .map_or(Ok(()), |reason| Err(failure(&reason)))?;
                continue;
            }
            Outcome::NegativeCurvature | Outcome::Failed => return Err(failure("a linear solve broke down")),
        };
        iteration.report(root.error * root.at.size);
        return Ok(root);
    }
}

/// Why steps of these sizes will not reach the tolerance, where max |u| is `size`.
fn hopeless(steps: &[f64], tolerance: f64, size: f64) -> Option<String> {
    let ratio = decay::ratio(steps).filter(|_| steps.len() >= EVIDENCE)?;
    if ratio < 1.0 {
        let needed = decay::length_needed(steps, ratio, tolerance * size).max(steps.len() as f64);
        return (needed > MOST_STEPS as f64)
            .then(|| format!("its steps shrink by a factor of only {ratio:.4} each"));
    }
    Some(match format!("{ratio:.2}") {
        _ if steps[steps.len() - 1] < ROUNDING * size => {
            "its steps are down to rounding, so solver.tolerance is too tight".to_owned()
        }
        factor if factor == "1.00" => "its steps do not shrink".to_owned(),
        factor => format!("its steps grow by a factor of {factor} each"),
    })
}
