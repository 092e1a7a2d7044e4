//! A linear problem with its preconditioner: one iteration at a time, and the judgement after each.

use super::state::{Experience, Goal, LinearProblem, Solve, Tally};
use crate::krylov::{Breakdown, Krylov, Method, ritz};
use crate::solver::convergence::ErrorEstimate;
use crate::solver::level::Level;
use crate::solver::preconditioner::{Inverse, Lowest, Plan, Wishes};

/// A residual that has grown by this factor belongs to a singular system.
const DIVERGED: f64 = 1e14;
/// How far the residual must fall before a Ritz value is believed: with no earlier solve to go by, and with one.
const EVIDENCE: [f64; 2] = [1e-3, 0.3];
/// The share of the tolerance that a correction may leave, so that the next test passes.
const TOLERANCE_SHARE: f64 = 0.25;
/// The Poisson solver has this many iterations to show that it halves the residual with each, as multigrid would.
const PROBATION: usize = 6;
/// Multigrid needs tens of iterations, so this many show that something is wrong.
const MOST_ITERATIONS: usize = 500;
/// With no eigenvalue below this, the preconditioned residual alone removes most of an error.
const NEARLY_EXACT: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub enum Verdict {
    Converged(f64),
    Ready,
    Exhausted,
    NegativeCurvature,
    Failed,
    /// Begin again with multigrid.
    Slow,
}

/// A linear problem with its preconditioner.
pub struct Planned<'p> {
    problem: LinearProblem<'p>,
    pub plan: Plan,
    /// A power of two that brings the residual near 1.
    pub scale: f64,
    /// From earlier solves with the same kind of preconditioner.
    pub earlier_ritz: Option<f64>,
    most_iterations: usize,
    is_definite: bool,
}

impl<'p> Planned<'p> {
    /// Collective.
    pub fn new(level: &mut Level, problem: LinearProblem<'p>, experience: Experience) -> Self {
        let wishes = Wishes {
            allows_direct: problem.goal.allows_direct,
            distrusts_poisson: experience.distrusts_poisson,
        };
        let plan = level.preconditioners.plan(&level.equation, problem.matrix, wishes);
        let size = problem.at.residual_size;
        let scale = if size.is_normal() { libm::scalbn(1.0, -libm::ilogb(size)) } else { 1.0 };
        let same_kind =
            experience.ritz.filter(|&(_, by_multigrid)| by_multigrid == (plan.inverse == Inverse::Multigrid));
        let most_iterations = most_iterations(level, problem, plan);
        // Drift can lead Ritz values astray, but only a falling reaction makes a matrix indefinite.
        let is_definite =
            experience.is_definite || problem.matrix.has_drift() && problem.matrix.slope().range[0] >= 0.0;
        let earlier_ritz = same_kind.map(|(ritz, _)| ritz);
        Self { problem, plan, scale, earlier_ritz, most_iterations, is_definite }
    }

    /// Collective.
    pub fn begin(&self, level: &mut Level, method: Method) -> Solve {
        let LinearProblem { at, matrix, .. } = self.problem;
        let (krylov, mut latest) =
            level.with_system((matrix, &self.plan), (&at.residual, self.scale), |system| {
                Krylov::begin(method, system)
            });
        let mut is_indefinite = method == Method::Minres;
        if self.plan.inverse.is_exact() {
            (latest.solution, latest.preconditioned) = (latest.preconditioned, 0.0);
            is_indefinite = match self.plan.inverse {
                Inverse::Factors { are_indefinite, .. } => are_indefinite,
                _ => matrix.slope().range[0] + matrix.edges().least_eigenvalue() < 0.0,
            };
        }
        Solve {
            tally: Tally {
                iterations: 0,
                is_indefinite,
                first_norm: latest.norm,
                latest,
                lanczos: Vec::new(),
            },
            krylov,
        }
    }

    /// The test of convergence alone, where one application of the preconditioner settles it. That
    /// spares the field in which [`Self::begin`] keeps its result. Collective.
    pub fn test(&self, level: &mut Level) -> Option<f64> {
        let (LinearProblem { at, matrix, goal }, Lowest::AtLeast(_)) = (self.problem, self.plan.lowest)
        else {
            return None;
        };
        let largest = level.with_system((matrix, &self.plan), (&at.residual, self.scale), |system| {
            system.largest_preconditioned()
        });
        ErrorEstimate::new(0.0, largest / self.scale, self.plan.lowest, None).within(goal.tolerance, at)
    }

    /// Whether the preconditioned residual will do as the correction, without a Krylov step.
    pub fn is_touch_up(&self, tally: &Tally) -> bool {
        let is_nearly_exact = matches!(self.plan.lowest, Lowest::AtLeast(bound) if bound >= NEARLY_EXACT);
        is_nearly_exact
            && self.estimate(tally, None).total() < self.problem.goal.touch_up * self.problem.at.size
    }

    /// One iteration, and a verdict if it breaks down. Collective.
    pub fn step(&self, level: &mut Level, Solve { mut tally, krylov }: Solve) -> (Solve, Option<Verdict>) {
        let LinearProblem { at, matrix, goal } = self.problem;
        let (krylov, outcome) =
            level.with_system((matrix, &self.plan), (&at.residual, self.scale), |system| krylov.step(system));
        let verdict = match outcome {
            Ok(latest) => {
                (tally.latest, tally.iterations) = (latest, tally.iterations + 1);
                tally
                    .lanczos
                    .extend(latest.lanczos.filter(|_| matches!(self.plan.lowest, Lowest::EstimatedBelow(_))));
                None
            }
            Err(Breakdown::NegativeCurvature) if goal.allows_indefinite => {
                drop(krylov);
                return (self.begin(level, Method::Minres), None);
            }
            Err(Breakdown::NegativeCurvature) => Some(Verdict::NegativeCurvature),
            Err(Breakdown::Numerical) if tally.latest.solution > 0.0 => Some(Verdict::Exhausted),
            Err(Breakdown::Numerical) => Some(Verdict::Failed),
        };
        (Solve { tally, krylov }, verdict)
    }

    /// The lowest Ritz value so far. It costs a search, so `judge` goes without until it matters.
    pub fn ritz(&self, tally: &Tally) -> Option<f64> {
        let own = (!tally.lanczos.is_empty()).then(|| ritz::lowest_magnitude(&tally.lanczos));
        own.into_iter().chain(self.earlier_ritz).reduce(f64::min)
    }

    pub fn estimate(&self, tally: &Tally, ritz: Option<f64>) -> ErrorEstimate {
        ErrorEstimate::new(
            tally.latest.solution / self.scale,
            tally.latest.preconditioned / self.scale,
            self.plan.lowest,
            ritz,
        )
    }

    /// What x may lack when it is ready: the inner tolerance of an inexact Newton method.
    pub fn inner_tolerance(&self, correction: f64) -> f64 {
        let (Goal { tolerance, forcing: [least, most], .. }, size) =
            (self.problem.goal, self.problem.at.size.max(correction));
        ((correction / size).max(least).min(most) * correction).max(TOLERANCE_SHARE * tolerance * size)
    }

    fn judge(&self, tally: &Tally, ritz: Option<f64>) -> Option<Verdict> {
        let (LinearProblem { at, goal, matrix }, estimate) = (self.problem, self.estimate(tally, ritz));
        let (norm, first_norm) = (tally.latest.norm, tally.first_norm);
        // Multigrid inverts an M-matrix about as well as it did the last one.
        let is_familiar = self.earlier_ritz.is_some()
            && self.plan.inverse == Inverse::Multigrid
            && matrix.slope().range[0] >= 0.0;
        let is_believed = matches!(self.plan.lowest, Lowest::AtLeast(_))
            || is_familiar
            || norm <= EVIDENCE[usize::from(self.earlier_ritz.is_some())] * first_norm;
        let is_slow =
            tally.iterations >= PROBATION && norm > libm::scalbn(first_norm, -(tally.iterations as i32));
        if !(estimate.total().is_finite() && norm <= DIVERGED * first_norm) {
            Some(if self.plan.has_fallback { Verdict::Slow } else { Verdict::Failed })
        } else if tally.is_indefinite && !goal.allows_indefinite {
            Some(Verdict::NegativeCurvature)
        } else if let Some(error) =
            estimate.within(goal.tolerance, at).filter(|_| is_believed && goal.may_converge)
        {
            Some(Verdict::Converged(error))
        } else if is_believed
            && estimate.correction > 0.0
            && estimate.remainder <= self.inner_tolerance(estimate.correction)
        {
            Some(Verdict::Ready)
        } else if is_slow && self.plan.has_fallback && !tally.is_indefinite {
            Some(Verdict::Slow)
        } else {
            (tally.iterations >= self.most_iterations).then_some(Verdict::Exhausted)
        }
    }

    /// How the solve ends, if it is over.
    pub fn verdict(&self, tally: &mut Tally) -> Option<Verdict> {
        self.judge(tally, self.earlier_ritz)?;
        tally.is_indefinite |= !self.is_definite && ritz::is_indefinite(&tally.lanczos);
        self.judge(tally, self.ritz(tally))
    }
}

/// A generous multiple of what the preconditioned spectrum should cost.
fn most_iterations(level: &Level, problem: LinearProblem, plan: Plan) -> usize {
    /// Iterations for each unit of the root of the condition number, and for each negative eigenvalue.
    const ALLOWED: f64 = 200.0;
    /// Beyond this many of either, no run would end in reasonable time.
    const MOST_COUNTED: f64 = 5e3;
    let (edges, slope) = (problem.matrix.edges(), problem.matrix.slope());
    let condition = edges.conductivity.contrast() * (1.0 + slope.range[1].max(0.0) / edges.diffusion_rate());
    let for_spread =
        if let Inverse::Poisson(_) | Inverse::Direct(_) = plan.inverse { condition.sqrt() } else { 0.0 };
    // A nonlinear problem has other steps to take, which a poor correction does not spoil.
    let is_only_chance = level.equation.is_linear();
    let for_waves = if is_only_chance { (-slope.range[0] / edges.diffusion_rate()).max(0.0) } else { 0.0 };
    MOST_ITERATIONS + (ALLOWED * (for_spread + for_waves).min(MOST_COUNTED)) as usize
}
