//! Solving `matrix x = residual` for the correction x to subtract from an iterate: which Krylov method and
//! preconditioner to use, when to change either, and when x is known well enough.

mod planned;
mod state;

use super::convergence::Root;
use super::level::Level;
use super::monitor::Halt;
use super::preconditioner::Inverse;
use super::stability::{self, Stability};
use crate::grid::Field;
use crate::krylov::Method;
use crate::operator::{Linearised, Matrix};
use planned::{Planned, Verdict};
pub use state::{Correction, Experience, Goal, LinearProblem, Outcome, Solve, SolveRecord};

/// The Jacobian changes from step to step, so an old Ritz value rises by this factor at each, and loses its say.
const FORGETTING: f64 = 1.5;

/// Called before each iteration, with the factor by which the remainder must still fall. It may save and stop.
pub trait Pause: FnMut(&Solve, Experience, f64) -> Result<(), Halt> {}
impl<F: FnMut(&Solve, Experience, f64) -> Result<(), Halt>> Pause for F {}

/// Finds the correction, or goes on with a `resumed` solve for it. Collective.
pub fn solve(
    level: &mut Level,
    problem: LinearProblem,
    experience: &mut Experience,
    resumed: Option<Solve>,
    pause: &mut impl Pause,
) -> Result<Outcome, Halt> {
    let planned = Planned::new(level, problem, *experience);
    let method = if problem.matrix.is_symmetric() { Method::Cg } else { Method::Bicg };
    if std::mem::take(&mut experience.expects_convergence)
        && !level.equation.is_floating
        && let Some(error) = planned.test(level)
    {
        return Ok(Outcome::Converged(error));
    }
    let is_fresh = resumed.is_none();
    let mut solve = resumed.unwrap_or_else(|| planned.begin(level, method));
    experience.first_errors[2]
        .get_or_insert((planned.estimate(&solve.tally, None).total() / problem.at.size).min(1.0));
    let mut verdict = planned.verdict(&mut solve.tally);
    if is_fresh && verdict.is_none() && planned.is_touch_up(&solve.tally) {
        (solve.tally.latest.solution, verdict) = (solve.tally.latest.preconditioned, Some(Verdict::Ready));
    }
    while verdict.is_none() {
        let estimate = planned.estimate(&solve.tally, planned.earlier_ritz);
        pause(&solve, *experience, estimate.remainder / planned.inner_tolerance(estimate.correction))?;
        (solve, verdict) = planned.step(level, solve);
        verdict = verdict.or_else(|| planned.verdict(&mut solve.tally));
    }
    let Solve { tally, krylov } = solve;
    let (ritz, plan) = (planned.ritz(&tally), planned.plan);
    let estimate = planned.estimate(&tally, ritz);
    detail!(
        "{} Krylov steps with {:?}: correction {:.3e}",
        tally.iterations,
        plan.inverse,
        estimate.correction
    );
    experience.ritz = ritz.map(|ritz| ((FORGETTING * ritz).min(1.0), plan.inverse == Inverse::Multigrid));
    let was_definite = std::mem::take(&mut experience.is_definite);
    Ok(match verdict.expect("the loop has ended") {
        Verdict::Converged(error) => Outcome::Converged(error),
        Verdict::NegativeCurvature => {
            drop(krylov);
            experience.forget_spectrum();
            // BiCG's Ritz values can lie outside the spectrum, so a negative one is only a suspicion.
            let (matrix, is_suspicion) = (problem.matrix, !was_definite && !plan.inverse.is_exact());
            experience.is_definite = is_suspicion
                && matrix.has_drift()
                && stability::of_slope(level, matrix.edges(), matrix.slope()) == Stability::Stable;
            if experience.is_definite {
                return self::solve(level, problem, experience, None, pause);
            }
            Outcome::NegativeCurvature
        }
        Verdict::Failed => Outcome::Failed,
        Verdict::Slow => {
            drop(krylov);
            (experience.distrusts_poisson, experience.is_definite) = (true, was_definite);
            return self::solve(level, problem, experience, None, pause);
        }
        verdict @ (Verdict::Ready | Verdict::Exhausted) => Outcome::Found(Correction {
            scaled: krylov.into_solution(),
            scale: planned.scale,
            estimate,
            is_indefinite: tally.is_indefinite,
            is_poor: verdict == Verdict::Exhausted,
            plan,
            first_norm: tally.first_norm,
        }),
    })
}

/// Puts a `u` with halos, from any method, to the test of convergence. If it fails, it comes back with
/// its estimated error over max |u|. Collective.
pub fn verify(level: &mut Level, u: Field, tolerance: f64) -> Result<Root, (Field, f64)> {
    /// A digit of the correction tells by how much the test has failed.
    const ONE_DIGIT: [f64; 2] = [0.1; 2];
    let at = Linearised::new(&mut level.equation, u, tolerance);
    let goal = Goal {
        tolerance,
        forcing: ONE_DIGIT,
        may_converge: true,
        touch_up: 0.0,
        allows_indefinite: true,
        allows_direct: true,
    };
    let problem = LinearProblem { at: &at, matrix: Matrix::Jacobian(&at), goal };
    let experience = &mut Experience { expects_convergence: true, ..Experience::default() };
    match at.is_finite().then(|| solve(level, problem, experience, None, &mut |_: &Solve, _, _| Ok(()))) {
        Some(Ok(Outcome::Converged(error))) => Ok(Root { at, error }),
        Some(Ok(Outcome::Found(correction))) => Err((at.u, correction.estimate.total() / at.size)),
        _ => Err((at.u, f64::INFINITY)),
    }
}
