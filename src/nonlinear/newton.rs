//! Inexact Newton's method (Dembo, Eisenstat and Steihaug, 1982): solve `J x = F(u)`, then `u -= length * x`.
//!
//! A [`StepControl`] chooses the length. Beside that the loop has three principles:
//!
//! - *Fallback.* Where the tangent gives no good step, some of Picard's steps follow, if the problem has them.
//! - *Acceptance.* A small correction does not make a root acceptable: the problem may ask for a refinement, or for a
//!   better start.
//! - *Collapse.* A relative tolerance is never met on the way to u = 0, so an iterate that has shrunk by that
//!   much is tried at zero.

use serde::{Deserialize, Serialize};

use super::{Correction, Iterate, Outcome, Problem, Properties, Request, Root};

/// A correction is solved for to between these shares of itself, the finer the nearer the root.
pub const FORCING: [f64; 2] = [1e-3, 0.03];
/// Steps this small, relative to max |u|, are rounding.
const ROUNDING: f64 = 1e-12;
/// Steps that bring a root no nearer, before this start is given up.
const MOST_SETBACKS: usize = 5;
/// A linear problem that needs more steps than this is singular, or nearly so.
const MOST_LINEAR_STEPS: usize = 10;
/// Without pivoting an indefinite direct solve can fail, so after this many a Krylov method takes over.
const MOST_DIRECT_STEPS: usize = 4;
/// About what the surer method takes that comes after a [`Hasty`] iteration.
const MOST_HASTY_STEPS: usize = 20;
/// How often a problem may ask for a refinement of a root, and for a better start.
const MOST_REFINEMENTS: usize = 2;
const MOST_RESTARTS: usize = 8;

pub enum Ending<I> {
    Converged(Root<I>),
    /// Its corrections have stopped shrinking at this iterate, whose error is given.
    Stagnant(Root<I>),
    /// With a clause that says how.
    Stalled(&'static str),
}

/// A step that was taken.
pub struct Move<I> {
    pub to: I,
    /// The fraction of the correction.
    pub length: f64,
    /// The tangent was a poor guide.
    pub was_misled: bool,
    /// It brought a root no nearer, as happens past a fold.
    pub is_setback: bool,
}

impl<I> Move<I> {
    pub fn new(to: I, length: f64) -> Self {
        Self { to, length, was_misled: false, is_setback: false }
    }
}

/// How far to go along each correction.
pub trait StepControl<P: Problem> {
    /// `None` if no step helps.
    fn step(
        &self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &mut Correction<P::Direction>,
        history: &History,
    ) -> Result<Option<Move<P::Iterate>>, P::Halt>;

    fn most_steps(&self, properties: Properties) -> usize;

    fn forcing(&self) -> [f64; 2] {
        FORCING
    }

    /// Whether it can use a Jacobian that is not positive definite.
    fn allows_indefinite(&self) -> bool {
        true
    }

    /// The iteration ends at a correction of more than this times the last step.
    fn least_contraction(&self) -> f64 {
        f64::INFINITY
    }

    /// Otherwise the iteration ends at its first setback, with no fallback.
    fn is_patient(&self) -> bool {
        true
    }
}

/// Another control, for where a surer method comes next.
pub struct Hasty<C>(pub C);

impl<P: Problem, C: StepControl<P>> StepControl<P> for Hasty<C> {
    fn step(
        &self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &mut Correction<P::Direction>,
        history: &History,
    ) -> Result<Option<Move<P::Iterate>>, P::Halt> {
        self.0.step(problem, at, correction, history)
    }

    fn most_steps(&self, _: Properties) -> usize {
        MOST_HASTY_STEPS
    }

    fn allows_indefinite(&self) -> bool {
        self.0.allows_indefinite()
    }

    fn is_patient(&self) -> bool {
        false
    }
}

/// Whole steps, each well below the last. It keeps to the root that is nearest to a good start, or gives up at once.
pub struct Contraction;

impl<P: Problem> StepControl<P> for Contraction {
    fn step(
        &self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &mut Correction<P::Direction>,
        _: &History,
    ) -> Result<Option<Move<P::Iterate>>, P::Halt> {
        Ok(problem.advance(at, correction, 1.0, false)?.map(|to| Move::new(to, 1.0)))
    }

    fn most_steps(&self, _: Properties) -> usize {
        15
    }

    fn least_contraction(&self) -> f64 {
        0.6
    }
}

/// For a start near the root, where giving up costs little, as in a step in time. No merit judges the steps: they are whole where
/// the problem has a meaning, and relaxed once they stop halving.
pub struct Undamped;

impl<P: Problem> StepControl<P> for Undamped {
    fn step(
        &self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &mut Correction<P::Direction>,
        history: &History,
    ) -> Result<Option<Move<P::Iterate>>, P::Halt> {
        let is_slow = history.steps > 0 && 2.0 * correction.size > history.last_step;
        for (length, relaxes) in [(1.0, is_slow), (1.0, true), (0.5, true), (0.1, true)] {
            if let Some(to) = problem.advance(at, correction, length, relaxes)? {
                return Ok(Some(Move {
                    is_setback: history.steps > 0 && correction.size > history.last_step,
                    ..Move::new(to, length)
                }));
            }
        }
        Ok(None)
    }

    fn most_steps(&self, _: Properties) -> usize {
        20
    }

    /// A root beyond a singular Jacobian is not the one that u reaches in time.
    fn allows_indefinite(&self) -> bool {
        false
    }
}

/// What the iteration keeps from step to step. Checkpoints hold it under the names given here.
#[derive(Default, Serialize, Deserialize)]
pub struct History {
    pub(super) steps: usize,
    setbacks: usize,
    /// The last tangent was a poor guide.
    #[serde(rename = "relaxes")]
    pub(super) was_misled: bool,
    pub(super) last_step: f64,
    /// The most that max |u| has been.
    peak: f64,
    /// The share of the error that this step may leave, if it only refines a root.
    #[serde(rename = "balancing")]
    pub(super) refinement: Option<f64>,
    #[serde(rename = "balancing_steps")]
    refinements: usize,
    /// How many of the next steps are Picard's.
    #[serde(default)]
    pub(super) lagged_steps: usize,
    #[serde(default, rename = "retreats")]
    restarts: usize,
}

/// Iterates from `at`.
pub fn iterate<P: Problem>(
    problem: &mut P,
    mut at: P::Iterate,
    control: &impl StepControl<P>,
) -> Result<Ending<P::Iterate>, P::Halt> {
    let (properties, mut history) = (problem.properties(), problem.resumed::<History>().unwrap_or_default());
    // The size of the last correction that says how fast the iteration contracts.
    let mut yardstick = f64::INFINITY;
    loop {
        let request = history.request(properties, control.forcing(), control.allows_indefinite());
        let mut correction = match problem.correction(&at, request, &history)? {
            Outcome::Found(correction) => correction,
            Outcome::Converged(error) => {
                if history.refine(problem, &at) {
                    continue;
                }
                let Some(start) = history.restart(problem, &at) else {
                    return Ok(Ending::Converged(Root { at, error }));
                };
                at = start;
                continue;
            }
            // The root stands without its refinement.
            _ if history.refinement.take().is_some() => continue,
            Outcome::NegativeCurvature => {
                return Ok(Ending::Stalled("Newton's steps have reached an unstable state"));
            }
            Outcome::Failed(_) if control.is_patient() && history.fall_back(problem) => continue,
            Outcome::Failed(how) => return Ok(Ending::Stalled(how)),
        };
        if history.refinement.is_none() {
            if correction.size > control.least_contraction() * yardstick {
                return Ok(Ending::Stagnant(Root { error: correction.error / at.size(), at }));
            }
            yardstick = if correction.is_rough { yardstick } else { correction.size };
        }
        let Some(step) = control.step(problem, &at, &mut correction, &history)? else {
            if control.is_patient() && history.fall_back(problem) {
                continue;
            }
            return Ok(Ending::Stalled("no step along Newton's correction helps"));
        };
        if !control.is_patient() && (correction.is_poor || step.is_setback) && !is_rounding(&at, &correction)
        {
            return Ok(Ending::Stalled("Newton's steps are slow"));
        }
        history.take_in(problem, &at, &correction, &step);
        let most_steps =
            if properties.is_linear { MOST_LINEAR_STEPS } else { control.most_steps(properties) };
        if history.setbacks > MOST_SETBACKS || history.steps > most_steps {
            return Ok(match is_rounding(&at, &correction) {
                true => Ending::Stagnant(Root { error: correction.size / at.size(), at }),
                false => Ending::Stalled("Newton's steps have stopped making progress"),
            });
        }
        drop(correction);
        at = step.to;
        if at.size() > 0.0 && at.size() <= properties.tolerance.max(ROUNDING) * history.peak {
            at = problem.trivial_root().unwrap_or(at);
        }
        problem.record(&at, history.last_step, &history)?;
    }
}

/// Whether a correction is too near rounding for anything to judge it.
pub(super) fn is_rounding<D>(at: &impl Iterate, correction: &Correction<D>) -> bool {
    correction.size.max(at.least_error()) <= ROUNDING * at.size()
}

impl History {
    fn request(&self, properties: Properties, forcing: [f64; 2], allows_indefinite: bool) -> Request {
        let (tolerance, forcing) = match self.refinement {
            Some(share) => (0.0, [share; 2]),
            None => (properties.tolerance, if properties.is_linear { [0.0; 2] } else { forcing }),
        };
        Request {
            may_converge: self.refinement.is_none() && self.lagged_steps == 0,
            is_first: self.steps == 0,
            is_lagged: self.lagged_steps > 0,
            allows_indefinite,
            allows_direct: !properties.is_linear || self.steps < MOST_DIRECT_STEPS,
            ..Request::new(tolerance, forcing)
        }
    }

    /// After a Newton step that has failed: whether Picard's steps come next, twice as many as the last time.
    fn fall_back(&mut self, problem: &mut impl Problem) -> bool {
        let can = problem.properties().can_lag && self.lagged_steps == 0 && self.setbacks < MOST_SETBACKS;
        if can {
            self.setbacks += 1;
            self.lagged_steps = 1 << self.setbacks;
            problem.forget_spectrum();
        }
        can
    }

    /// Whether the next step is one that refines a `root`.
    fn refine<P: Problem>(&mut self, problem: &mut P, root: &P::Iterate) -> bool {
        if self.refinements < MOST_REFINEMENTS {
            (self.refinement, self.refinements) = (problem.refinement(root), self.refinements + 1);
        }
        self.refinement.is_some()
    }

    /// Where to start again, if the problem wants another root than this one.
    fn restart<P: Problem>(&mut self, problem: &mut P, root: &P::Iterate) -> Option<P::Iterate> {
        let start = (self.restarts < MOST_RESTARTS).then(|| problem.better_start(root))??;
        // Max |u| may fall by decades, and all that was relative to it begins anew.
        *self = Self { restarts: self.restarts + 1, ..Self::default() };
        problem.forget_spectrum();
        Some(start)
    }

    /// Notes a step from `at`.
    fn take_in<P: Problem>(
        &mut self,
        problem: &mut P,
        at: &P::Iterate,
        correction: &Correction<P::Direction>,
        step: &Move<P::Iterate>,
    ) {
        (self.steps, self.refinement) = (self.steps + 1, None);
        if self.lagged_steps > 0 {
            self.lagged_steps = if correction.is_poor { 0 } else { self.lagged_steps - 1 };
            problem.forget_spectrum();
        } else if (correction.is_poor || step.is_setback)
            && (is_rounding(at, correction) || !self.fall_back(problem))
        {
            self.setbacks += 1;
        }
        (self.was_misled, self.last_step) = (step.was_misled, step.length * correction.size);
        self.peak = self.peak.max(at.size());
    }
}
