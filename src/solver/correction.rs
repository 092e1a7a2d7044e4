//! Solving `matrix x = residual` for the correction x to subtract from an iterate: which Krylov method and
//! preconditioner to use, when to change either, and when x is known well enough.

use serde::{Deserialize, Serialize};

use super::convergence::{ErrorEstimate, Root};
use super::level::Level;
use super::monitor::Halt;
use super::preconditioner::{Inverse, Lowest, Plan, Wishes};
use crate::clock::{self, Phase};
use crate::grid::{Field, vector};
use crate::krylov::ritz::{self, LanczosRow};
use crate::krylov::{Breakdown, Krylov, Method, Progress, Scalars};
use crate::operator::{Equation, Linearised, Matrix};

/// A residual that has grown by this factor belongs to a singular system.
const DIVERGED: f64 = 1e14;
/// How far the residual must fall before a Ritz value is believed: with no earlier solve to go by, and with one.
const EVIDENCE: [f64; 2] = [1e-3, 0.3];
/// The Jacobian changes from step to step, so an old Ritz value rises by this factor at each, and loses its say.
const FORGETTING: f64 = 1.5;
/// The share of the tolerance that a correction may leave, so that the next test passes.
const TOLERANCE_SHARE: f64 = 0.25;
/// The Poisson solver has this many iterations to show that it halves the residual with each, as multigrid would.
const PROBATION: usize = 6;
/// Multigrid needs tens of iterations, so this many show that something is wrong.
const MOST_ITERATIONS: usize = 500;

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
    ritz: Option<(f64, bool)>,
    pub distrusts_poisson: bool,
}

impl Experience {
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
    first_norm: f64,
    latest: Progress,
    /// Kept only where no bound on the lowest eigenvalue exists.
    lanczos: Vec<LanczosRow>,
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

/// Called before each iteration, with the factor by which the remainder must still fall. It may save and stop.
pub trait Pause: FnMut(&Solve, Experience, f64) -> Result<(), Halt> {}
impl<F: FnMut(&Solve, Experience, f64) -> Result<(), Halt>> Pause for F {}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Converged(f64),
    Ready,
    Exhausted,
    NegativeCurvature,
    Failed,
    /// Begin again with multigrid.
    Slow,
}

/// A linear problem with its preconditioner.
struct Planned<'p> {
    problem: LinearProblem<'p>,
    plan: Plan,
    /// A power of two that brings the residual near 1.
    scale: f64,
    /// From earlier solves with the same kind of preconditioner.
    earlier_ritz: Option<f64>,
    most_iterations: usize,
}

impl<'p> Planned<'p> {
    /// Collective.
    fn new(level: &mut Level, problem: LinearProblem<'p>, experience: Experience) -> Self {
        let wishes = Wishes {
            allows_direct: problem.goal.allows_direct,
            distrusts_poisson: experience.distrusts_poisson,
        };
        let plan = level.preconditioners.plan(&level.equation, problem.matrix.slope(), wishes);
        let size = problem.at.residual_size;
        let scale = if size.is_normal() { libm::scalbn(1.0, -libm::ilogb(size)) } else { 1.0 };
        let same_kind =
            experience.ritz.filter(|&(_, by_multigrid)| by_multigrid == (plan.inverse == Inverse::Multigrid));
        let most_iterations = most_iterations(level, problem, plan);
        Self { problem, plan, scale, earlier_ritz: same_kind.map(|(ritz, _)| ritz), most_iterations }
    }

    /// Collective.
    fn begin(&self, level: &mut Level, method: Method) -> Solve {
        let LinearProblem { at, matrix, .. } = self.problem;
        let (krylov, mut latest) =
            level.with_system((matrix, &self.plan), (&at.residual, self.scale), |system| {
                Krylov::begin(method, system)
            });
        let mut is_indefinite = method == Method::Minres;
        if let Inverse::Direct(_) = self.plan.inverse {
            (latest.solution, latest.preconditioned) = (latest.preconditioned, 0.0);
            is_indefinite = matrix.slope().range[0] + level.equation.edges.least_eigenvalue() < 0.0;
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

    /// One iteration, and a verdict if it breaks down. Collective.
    fn step(&self, level: &mut Level, Solve { mut tally, krylov }: Solve) -> (Solve, Option<Verdict>) {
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
    fn ritz(&self, tally: &Tally) -> Option<f64> {
        let own = (!tally.lanczos.is_empty()).then(|| ritz::lowest_magnitude(&tally.lanczos));
        own.into_iter().chain(self.earlier_ritz).reduce(f64::min)
    }

    fn estimate(&self, tally: &Tally, ritz: Option<f64>) -> ErrorEstimate {
        ErrorEstimate::new(
            tally.latest.solution / self.scale,
            tally.latest.preconditioned / self.scale,
            self.plan.lowest,
            ritz,
        )
    }

    /// What x may lack when it is ready: the inner tolerance of an inexact Newton method.
    fn inner_tolerance(&self, correction: f64) -> f64 {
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
    fn verdict(&self, tally: &mut Tally) -> Option<Verdict> {
        self.judge(tally, self.earlier_ritz)?;
        tally.is_indefinite |= ritz::is_indefinite(&tally.lanczos);
        self.judge(tally, self.ritz(tally))
    }
}

/// A generous multiple of what the preconditioned spectrum should cost.
fn most_iterations(level: &Level, problem: LinearProblem, plan: Plan) -> usize {
    /// Iterations for each unit of the root of the condition number, and for each negative eigenvalue.
    const ALLOWED: f64 = 200.0;
    /// Beyond this many of either, no run would end in reasonable time.
    const MOST_COUNTED: f64 = 5e3;
    let (edges, slope) = (&level.equation.edges, problem.matrix.slope());
    let condition = edges.conductivity.contrast() * (1.0 + slope.range[1].max(0.0) / edges.diffusion_rate());
    let for_spread = if plan.inverse == Inverse::Multigrid { 0.0 } else { condition.sqrt() };
    // A nonlinear problem has other steps to take, which a poor correction does not spoil.
    let is_only_chance = level.equation.reaction.is_linear();
    let for_waves = if is_only_chance { (-slope.range[0] / edges.diffusion_rate()).max(0.0) } else { 0.0 };
    MOST_ITERATIONS + (ALLOWED * (for_spread + for_waves).min(MOST_COUNTED)) as usize
}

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
    let mut solve = resumed.unwrap_or_else(|| planned.begin(level, method));
    let mut verdict = planned.verdict(&mut solve.tally);
    while verdict.is_none() {
        let estimate = planned.estimate(&solve.tally, planned.earlier_ritz);
        pause(&solve, *experience, estimate.remainder / planned.inner_tolerance(estimate.correction))?;
        (solve, verdict) = planned.step(level, solve);
        verdict = verdict.or_else(|| planned.verdict(&mut solve.tally));
    }
    let Solve { tally, krylov } = solve;
    let (ritz, plan) = (planned.ritz(&tally), planned.plan);
    let estimate = planned.estimate(&tally, ritz);
    log::debug!(
        "{} Krylov steps with {:?}: correction {:.3e}",
        tally.iterations,
        plan.inverse,
        estimate.correction
    );
    experience.ritz = ritz.map(|ritz| ((FORGETTING * ritz).min(1.0), plan.inverse == Inverse::Multigrid));
    Ok(match verdict.expect("the loop has ended") {
        Verdict::Converged(error) => Outcome::Converged(error),
        Verdict::NegativeCurvature => {
            experience.forget_spectrum();
            Outcome::NegativeCurvature
        }
        Verdict::Failed => Outcome::Failed,
        Verdict::Slow => {
            drop(krylov);
            experience.distrusts_poisson = true;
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
        allows_indefinite: true,
        allows_direct: true,
    };
    let problem = LinearProblem { at: &at, matrix: Matrix::Jacobian(&at), goal };
    match at
        .is_finite()
        .then(|| solve(level, problem, &mut Experience::default(), None, &mut |_: &Solve, _, _| Ok(())))
    {
        Some(Ok(Outcome::Converged(error))) => Ok(Root { at, error }),
        Some(Ok(Outcome::Found(correction))) => Err((at.u, correction.estimate.total() / at.size)),
        _ => Err((at.u, f64::INFINITY)),
    }
}
