//! Solving by a Krylov method, which can be saved and resumed at any iteration.

use serde::{Deserialize, Serialize};

use super::choice::{Inverse, Lowest, Plan, Preference};
use super::definiteness::Definiteness;
use super::estimate::ErrorEstimate;
use super::problem::{BROKE_DOWN, TOLERANCE_SHARE};
use super::{Accuracy, Experience, LinearProblem, LinearSolution, LinearSolver, Outcome, Status};
use crate::grid::Field;
use crate::krylov::ritz::{self, LanczosRow};
use crate::krylov::{Breakdown, Krylov, Method, Progress, RESTARTS, Scalars, System};

/// A residual that has grown by this factor belongs to a singular system.
const DIVERGED: f64 = 1e14;
/// How far the residual must fall before a Ritz value is believed: with no earlier solve to go by, and with one.
const EVIDENCE: [f64; 2] = [1e-3, 0.3];
/// The Poisson solver has this many iterations to show that it halves the residual with each, as multigrid would.
const PROBATION: usize = 6;
/// Multigrid needs tens of iterations, so this many show that something is wrong.
const MOST_ITERATIONS: usize = 500;
/// With no eigenvalue below this, the preconditioned residual alone removes most of an error.
const NEARLY_EXACT: f64 = 0.25;
/// The matrix changes from solve to solve, so an old Ritz value rises by this factor at each, and loses its say.
const FORGETTING: f64 = 1.5;

/// All of a [`Solve`] but its Krylov method.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tally {
    iterations: usize,
    is_indefinite: bool,
    first_norm: f64,
    latest: Progress,
    /// Kept only where no bound on the lowest eigenvalue exists.
    lanczos: Vec<LanczosRow>,
}

/// A linear solve in progress.
pub struct Solve {
    tally: Tally,
    krylov: Krylov,
}

/// What a checkpoint keeps of a [`Solve`], besides its vectors.
#[derive(Serialize, Deserialize)]
pub struct SolveRecord {
    #[serde(flatten)]
    tally: Tally,
    scalars: Scalars,
}

impl Solve {
    pub fn is_indefinite(&self) -> bool {
        self.tally.is_indefinite
    }

    pub fn vectors(&self) -> Vec<&Field> {
        self.krylov.save().1
    }

    pub fn record(&self) -> SolveRecord {
        SolveRecord { tally: self.tally.clone(), scalars: self.krylov.save().0 }
    }

    /// `None` if the vectors are too few or too many.
    pub fn restore(SolveRecord { tally, scalars }: SolveRecord, vectors: Vec<Field>) -> Option<Self> {
        Some(Self { tally, krylov: Krylov::restore(scalars, vectors)? })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    Negligible(f64),
    Ready,
    TouchUp,
    Exhausted,
    NegativeCurvature,
    Failed,
    /// Begin again with multigrid.
    Slow,
}

impl LinearSolver {
    /// Finds x, or goes on with a `resumed` solve for it. `pause` is called before each iteration. Collective.
    pub fn solve<E>(
        &mut self,
        problem: LinearProblem,
        experience: &mut Experience,
        resumed: Option<Solve>,
        pause: &mut impl FnMut(Status) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let (LinearProblem { matrix, accuracy, .. }, attempt) =
            (problem, Attempt::new(self, problem, experience));
        if std::mem::take(&mut experience.expects_convergence)
            && let Some(bound) = attempt.screen(self)
        {
            return Ok(Outcome::Negligible(bound));
        }
        let is_fresh = resumed.is_none();
        let method = if matrix.is_symmetric() {
            Method::Cg
        } else {
            Method::Gmres(
                if self.equation.has_traps()
                    || crate::operator::Conductors::lack_islands(&self.equation.problem)
                {
                    RESTARTS[2]
                } else {
                    RESTARTS[usize::from(matrix.slope().range[0] < 0.0)]
                },
            )
        };
        let mut solve = resumed.unwrap_or_else(|| attempt.begin(self, method));
        let first_bound = attempt.estimate(&solve.tally, None).total();
        experience.first_errors[2].get_or_insert((first_bound / accuracy.reference).min(1.0));
        let mut verdict = attempt.verdict(&mut solve.tally);
        if is_fresh && verdict.is_none() && attempt.is_touch_up(first_bound) {
            (solve.tally.latest.solution, verdict) =
                (solve.tally.latest.preconditioned, Some(Verdict::TouchUp));
        }
        while verdict.is_none() {
            let (iterations, estimate) =
                (solve.tally.iterations, attempt.estimate(&solve.tally, attempt.earlier_ritz));
            let distance = estimate.remainder / attempt.allowed_remainder(estimate.size);
            pause(Status { iterations, distance, experience: *experience, solve: Some(&solve) })?;
            (solve, verdict) = attempt.step(self, solve);
            verdict = verdict.or_else(|| attempt.verdict(&mut solve.tally));
        }

        let (Solve { tally, krylov }, plan) = (solve, attempt.plan);
        let ritz = attempt.ritz(&tally);
        let estimate = attempt.estimate(&tally, ritz);
        detail!(
            "{} Krylov steps with {:?}: correction {:.3e}",
            tally.iterations,
            plan.inverse,
            estimate.size
        );
        experience.learn(&plan, ritz.map(|ritz| (FORGETTING * ritz).min(1.0)));
        let was_definite = std::mem::take(&mut experience.is_definite);
        match verdict.expect("the loop has ended") {
            Verdict::Negligible(bound) => return Ok(Outcome::Negligible(bound)),
            Verdict::Failed => return Ok(BROKE_DOWN),
            Verdict::NegativeCurvature => {
                drop(krylov);
                experience.forget_spectrum();
                // An unsymmetric matrix's Ritz values can lie outside the spectrum, so a negative one is only a suspicion.
                let is_suspicion = matrix.is_directed() && !was_definite && !plan.inverse.is_exact();
                experience.is_definite = is_suspicion
                    && self.definiteness(matrix.edges(), matrix.slope()) == Definiteness::Definite;
                if !experience.is_definite {
                    return Ok(Outcome::NegativeCurvature);
                }
            }
            Verdict::Slow => {
                drop(krylov);
                (experience.distrusts_poisson, experience.is_definite) = (true, was_definite);
            }
            verdict @ (Verdict::Ready | Verdict::TouchUp | Verdict::Exhausted) => {
                return Ok(Outcome::Solved(LinearSolution {
                    field: krylov.into_solution(),
                    factor: 1.0 / attempt.scale,
                    last: 0.0,
                    estimate,
                    is_indefinite: tally.is_indefinite,
                    is_poor: verdict == Verdict::Exhausted,
                    is_touch_up: verdict == Verdict::TouchUp,
                    plan,
                    first_norm: matrix.is_symmetric().then_some(tally.first_norm),
                }));
            }
        }
        self.solve(problem, experience, None, pause)
    }
}

/// A linear problem with one preconditioner: an iteration at a time, and the judgement after each.
struct Attempt<'p> {
    problem: LinearProblem<'p>,
    plan: Plan,
    /// A power of two that brings the right side near 1.
    scale: f64,
    /// From earlier solves with the same kind of preconditioner.
    earlier_ritz: Option<f64>,
    most_iterations: usize,
    is_definite: bool,
}

impl<'p> Attempt<'p> {
    /// Collective.
    fn new(solver: &mut LinearSolver, problem: LinearProblem<'p>, experience: &Experience) -> Self {
        let LinearProblem { matrix, right_side_size: size, accuracy: Accuracy { allows_direct, .. }, .. } =
            problem;
        let plan = solver
            .prepare(matrix, Preference { allows_direct, distrusts_poisson: experience.distrusts_poisson });
        Self {
            problem,
            plan,
            scale: if size.is_normal() { libm::scalbn(1.0, -libm::ilogb(size)) } else { 1.0 },
            earlier_ritz: experience.ritz(&plan),
            most_iterations: most_iterations(problem, plan, solver.equation.is_linear()),
            // An unsymmetric matrix can lead Ritz values astray, but only a falling reaction makes it indefinite.
            is_definite: experience.is_definite || matrix.is_directed() && matrix.slope().range[0] >= 0.0,
        }
    }

    fn with_system<T>(&self, solver: &mut LinearSolver, work: impl FnOnce(&mut System) -> T) -> T {
        solver.with_system((self.problem.matrix, &self.plan), (self.problem.right_side, self.scale), work)
    }

    /// Collective.
    fn begin(&self, solver: &mut LinearSolver, method: Method) -> Solve {
        let (krylov, mut latest) = self.with_system(solver, |system| Krylov::begin(method, system));
        let (matrix, mut is_indefinite) =
            (self.problem.matrix, matches!(method, Method::Minres | Method::Normal));
        if self.plan.inverse.is_exact() {
            (latest.solution, latest.preconditioned) = (latest.preconditioned, 0.0);
            is_indefinite = match self.plan.inverse {
                Inverse::Factors { are_indefinite, .. } => are_indefinite,
                _ => matrix.slope().range[0] + matrix.edges().least_eigenvalue() < 0.0,
            };
        }
        let tally =
            Tally { iterations: 0, is_indefinite, first_norm: latest.norm, latest, lanczos: Vec::new() };
        Solve { tally, krylov }
    }

    /// A bound that shows x to be negligible, if one application of the preconditioner gives that. It spares the field in
    /// which [`Self::begin`] keeps its result. Collective.
    fn screen(&self, solver: &mut LinearSolver) -> Option<f64> {
        (matches!(self.plan.lowest, Lowest::AtLeast(_)) && !solver.equation.is_floating).then_some(())?;
        let largest = self.with_system(solver, |system| system.largest_preconditioned());
        let bound = ErrorEstimate::new(0.0, largest / self.scale, self.plan.lowest, None).total();
        self.problem.accuracy.is_negligible(bound).then_some(bound)
    }

    /// Whether the preconditioned right side will do for an x of this `bound`, without a Krylov step.
    fn is_touch_up(&self, bound: f64) -> bool {
        let Accuracy { touch_up, reference, .. } = self.problem.accuracy;
        matches!(self.plan.lowest, Lowest::AtLeast(lowest) if lowest >= NEARLY_EXACT)
            && bound < touch_up * reference
    }

    /// Whether the matrix may have many negative eigenvalues, and the preconditioner suits the normal equations.
    fn has_waves(&self) -> bool {
        let LinearProblem { matrix, accuracy, .. } = self.problem;
        let may_be_indefinite = matrix.slope().range[0] + matrix.edges().least_eigenvalue() < 0.0;
        may_be_indefinite && accuracy.allows_indefinite && !self.is_definite && self.plan.is_symmetric(matrix)
    }

    /// One iteration, and a verdict if it breaks down. Collective.
    fn step(
        &self,
        solver: &mut LinearSolver,
        Solve { mut tally, krylov }: Solve,
    ) -> (Solve, Option<Verdict>) {
        let (krylov, outcome) = self.with_system(solver, |system| krylov.step(system));
        let verdict = match outcome {
            Ok(_) if krylov.is_stagnant() && self.has_waves() => {
                drop(krylov);
                return (self.begin(solver, Method::Normal), None);
            }
            Ok(latest) => {
                (tally.latest, tally.iterations) = (latest, tally.iterations + 1);
                tally
                    .lanczos
                    .extend(latest.lanczos.filter(|_| matches!(self.plan.lowest, Lowest::EstimatedBelow(_))));
                None
            }
            Err(Breakdown::NegativeCurvature) if self.problem.accuracy.allows_indefinite => {
                drop(krylov);
                return (self.begin(solver, Method::Minres), None);
            }
            Err(Breakdown::NegativeCurvature) => Some(Verdict::NegativeCurvature),
            Err(Breakdown::Numerical) if self.plan.has_fallback && self.problem.matrix.is_directed() => {
                Some(Verdict::Slow)
            }
            Err(Breakdown::Numerical) if tally.latest.solution > 0.0 => Some(Verdict::Exhausted),
            Err(Breakdown::Numerical) => Some(Verdict::Failed),
        };
        (Solve { tally, krylov }, verdict)
    }

    /// The lowest Ritz value so far. It costs a search, so `judge` goes without until it matters.
    fn ritz(&self, tally: &Tally) -> Option<f64> {
        let own = (!tally.lanczos.is_empty()).then(|| ritz::lowest_magnitude(&tally.lanczos));
        own.into_iter().chain(tally.latest.ritz.map(f64::abs)).chain(self.earlier_ritz).reduce(f64::min)
    }

    fn estimate(&self, Tally { latest, .. }: &Tally, ritz: Option<f64>) -> ErrorEstimate {
        ErrorEstimate::new(
            latest.solution / self.scale,
            latest.preconditioned / self.scale,
            self.plan.lowest,
            ritz,
        )
    }

    /// What an x of this `size` may lack when it is ready: the inner tolerance of an inexact Newton method.
    fn allowed_remainder(&self, size: f64) -> f64 {
        let Accuracy { tolerance, forcing: [least, most], reference, .. } = self.problem.accuracy;
        let reference = reference.max(size);
        ((size / reference).max(least).min(most) * size).max(TOLERANCE_SHARE * tolerance * reference)
    }

    fn judge(&self, tally: &Tally, ritz: Option<f64>) -> Option<Verdict> {
        let (LinearProblem { accuracy, matrix, .. }, estimate) = (self.problem, self.estimate(tally, ritz));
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
        } else if tally.is_indefinite && !accuracy.allows_indefinite {
            Some(Verdict::NegativeCurvature)
        } else if is_believed && accuracy.is_negligible(estimate.total()) {
            Some(Verdict::Negligible(estimate.total()))
        } else if is_believed
            && estimate.size > 0.0
            && estimate.remainder <= self.allowed_remainder(estimate.size)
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
        let is_bounded = matches!(self.plan.lowest, Lowest::AtLeast(_));
        let seems_indefinite = ritz::is_indefinite(&tally.lanczos)
            || !is_bounded && tally.latest.ritz.is_some_and(|ritz| ritz < 0.0);
        tally.is_indefinite |= !self.is_definite && seems_indefinite;
        self.judge(tally, self.ritz(tally))
    }
}

/// A generous multiple of what the preconditioned spectrum should cost. Waves count only if this solve `is_only_chance`: a
/// nonlinear problem has other steps to take, which a poor correction does not spoil.
fn most_iterations(problem: LinearProblem, plan: Plan, is_only_chance: bool) -> usize {
    /// Iterations for each unit of the root of the condition number, and for each negative eigenvalue.
    const ALLOWED: f64 = 200.0;
    /// Beyond this many of either, no run would end in reasonable time.
    const MOST_COUNTED: f64 = 5e3;
    let (edges, slope) = (problem.matrix.edges(), problem.matrix.slope());
    let condition = edges.conductivity.contrast() * (1.0 + slope.range[1].max(0.0) / edges.diffusion_rate());
    let for_spread =
        if let Inverse::Poisson(_) | Inverse::Direct(_) = plan.inverse { condition.sqrt() } else { 0.0 };
    let for_waves = if is_only_chance { (-slope.range[0] / edges.diffusion_rate()).max(0.0) } else { 0.0 };
    MOST_ITERATIONS + (ALLOWED * (for_spread + for_waves).min(MOST_COUNTED)) as usize
}
