//! Following u_t = -F(u) to where it settles, by implicit steps in pseudo-time: `(K + c) x = F(u)`, `u -= x`.
//!
//! K couples the unknowns. The diagonal c is one over a time step plus each unknown's own slope, changed in two ways:
//!
//! - Where that slope is negative, as little of it is taken implicitly as keeps K + c definite.
//! - Where a secant along the step is steeper than c, c is raised and the step is solved again.
//!
//! K + c is then an M-matrix that never understates what holds u back. If the flow moves every unknown the same
//! way, such steps cannot pass its resting place however long they are, so a front crosses many cells in
//! each. Only where some unknowns rise while others fall does their order matter, and limit the time step.

use serde::{Deserialize, Serialize};

use super::{Correction, Iterate, Problem, Request};
use crate::number::short;

/// Each step is solved to this share of itself.
const FORCING: f64 = 1e-3;
/// An unknown may overshoot by this share of the whole step, ten times what the linear solve leaves.
const OVERSHOOT: f64 = 1e-2;
/// The geometric mean of a step's largest rise and fall is held near this share of the range of u.
const TIME_ACCURACY: f64 = 0.04;
/// A step may change K by this share.
const COUPLING_CHANGE: f64 = 0.2;
/// The most that the time step grows at once: where unknowns move both ways, and where they do not.
const TIME_STEP_GROWTH: [f64; 2] = [2.0, 4.0];
/// The explicit share of a negative slope is at least this after a failure. It grows by the first factor
/// at each failure, and shrinks by the second at each success.
const LEAST_LAG: f64 = 1e-3;
const LAG_FACTORS: [f64; 2] = [8.0, 4.0];
/// A step is small if it is the first share of the largest so far, or the second share of max |u|.
const SMALL: [f64; 2] = [1e-6, 1e-13];
/// Tries at one step, which is enough for c to cross 50 decades.
const MOST_TRIES: usize = 60;
/// A shorter step may meet a steeper secant, so c could chase it for ever. Each further try gives c this much more.
const MARGIN: f64 = 0.05;
/// Small steps in a row, and those of them for which c was raised, before the flow counts as stuck.
const MOST_SMALL_STEPS: [usize; 2] = [300, 30];
/// The flow runs away if max |u| grows by this factor, or is what mainly moves in so many steps. A
/// front moves without raising it, and may take any number.
const RUNAWAY: (f64, usize) = (1e60, 1000);
/// A step counts for the runaway if max |u| gains this share of it.
const RECORD_SHARE: f64 = 0.1;
/// How often linear solves may run out of iterations in a problem that may become singular.
const MOST_POOR_SOLVES: usize = 20;
/// Steps that are limited may go round in a cycle. They are this many at most, and so many more for each cell that a
/// front may cross.
const MOST_LIMITED_STEPS: [usize; 2] = [3000, 50];
/// A limit holds a step back if it leaves less than this share, and may do that so often.
const HELD: (f64, usize) = (0.01, 100);

/// How fast u can move from an iterate.
#[derive(Clone, Copy)]
pub struct Rates {
    /// One over the time in which a disturbance crosses the domain.
    pub slowest: f64,
    /// One over the time in which an unknown follows its neighbours. In a shorter step their order cannot matter.
    pub fastest: f64,
    pub has_negative_slope: bool,
    pub is_at_rest: bool,
}

/// A step that has been solved for, and not yet taken.
pub struct Trial<S> {
    pub step: S,
    /// The most by which an unknown may have gone too far.
    pub overshoot: f64,
    /// The largest fall and rise.
    pub motion: [f64; 2],
    /// The width of the range of u before the step.
    pub range: f64,
}

/// A problem whose flow can be followed. Clauses that it returns say why the flow ends.
pub trait Flow: Problem {
    /// The c of the matrix.
    type Diagonal;
    type Step;

    /// Whether its matrix may become singular on the way.
    fn may_degenerate(&self) -> bool;

    /// If it limits steps: a clause for a flow that those limits hold back again and again.
    fn limits(&self) -> Option<&'static str>;

    /// Whether it may go on for ever without getting anywhere.
    fn may_wander(&self) -> bool {
        self.limits().is_some()
    }

    /// How many steps any method has taken on it.
    fn steps(&self) -> usize;

    fn rates(&self, at: &Self::Iterate) -> Rates;

    fn moves_one_way(&self, at: &Self::Iterate) -> bool;

    /// `shift` plus each unknown's own slope, less the share `lag` of it where it is negative.
    fn diagonal(&self, at: &Self::Iterate, shift: f64, lag: f64) -> Self::Diagonal;

    /// The one that was in use, if the flow goes on from a checkpoint within a step.
    fn resumed_diagonal(&mut self) -> Option<Self::Diagonal>;

    /// `None` if the matrix is not definite, or the solve breaks down.
    fn implicit_correction(
        &mut self,
        at: &Self::Iterate,
        diagonal: &Self::Diagonal,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Option<Correction<Self::Direction>>, Self::Halt>;

    /// `None` if the step would change K by more than the share `most_change`.
    fn trial(
        &self,
        at: &Self::Iterate,
        correction: Correction<Self::Direction>,
        diagonal: &Self::Diagonal,
        most_change: f64,
    ) -> Option<Trial<Self::Step>>;

    /// The diagonal to try next, raised where a step has overshot, and by a further share `margin`.
    fn stiffen(
        &self,
        at: &Self::Iterate,
        step: Self::Step,
        diagonal: &Self::Diagonal,
        margin: f64,
    ) -> Self::Diagonal;

    /// The step's end, with each unknown that has overshot pulled back.
    fn take(
        &self,
        at: &Self::Iterate,
        step: Self::Step,
        diagonal: Self::Diagonal,
    ) -> Result<Self::Iterate, &'static str>;

    /// What u is being driven through, if anything.
    fn obstacle(&self, at: &Self::Iterate) -> Option<&'static str>;
}

pub enum Ending {
    /// Newton's method can finish from here.
    Settled,
    /// Newton's method may yet finish. If not, the flow is stuck, as at a jump of F.
    Stuck,
    /// With a clause that says what it does instead.
    NeverSettles(String),
}

/// What the flow keeps from step to step.
#[derive(Default, Serialize, Deserialize)]
struct History {
    /// All unknowns began by moving the same way, and so always will.
    is_monotone: bool,
    inverse_time_step: f64,
    /// The share of a negative slope that is taken explicitly.
    lag: f64,
    /// The last step was small, so this one is Newton's, to see whether the flow has settled.
    tries_newton: bool,
    /// Of this step: the tries so far, and whether c was raised.
    tries: usize,
    is_stiffened: bool,
    small_steps: [usize; 2],
    largest_step: f64,
    widest_range: f64,
    /// Max |u| after the first step and at its largest, and the steps that have mainly raised it.
    first_size: f64,
    peak: f64,
    record_steps: usize,
    #[serde(default)]
    poor_solves: usize,
    #[serde(default)]
    held_steps: usize,
}

/// Moves `at` along the flow.
pub fn follow<P: Flow>(problem: &mut P, at: &mut P::Iterate) -> Result<Ending, P::Halt> {
    let never = |fate: &str| Ok(Ending::NeverSettles(fate.to_owned()));
    let mut history =
        problem.resumed().unwrap_or_else(|| History::new(problem.moves_one_way(at), problem.rates(at)));
    let mut stiffened = problem.resumed_diagonal();
    let request =
        Request { may_converge: false, allows_indefinite: false, ..Request::new(SMALL[1], [FORCING; 2]) };
    let most_steps = match problem.may_wander() {
        true => MOST_LIMITED_STEPS[0] + MOST_LIMITED_STEPS[1] * problem.properties().diameter,
        false => usize::MAX,
    };
    while let rates @ Rates { is_at_rest: false, .. } = problem.rates(at) {
        if history.tries > MOST_TRIES || problem.steps() > most_steps {
            return Ok(Ending::Stuck);
        }
        let (shift, lag) =
            if history.tries_newton { (0.0, 0.0) } else { (history.inverse_time_step, history.lag) };
        let diagonal = stiffened.take().unwrap_or_else(|| problem.diagonal(at, shift, lag));
        let correction = problem.implicit_correction(at, &diagonal, request, &history)?;
        history.tries += 1;
        let Some(correction) = correction else {
            history.back_off(rates);
            continue;
        };
        history.poor_solves += usize::from(correction.is_poor && problem.may_degenerate());
        if history.poor_solves > MOST_POOR_SOLVES {
            return never(&format!("max |u| reaches {}, where linear solves fail", short(at.size())));
        }
        let (size, most_change) =
            (correction.size, if history.is_shortest(rates) { f64::INFINITY } else { COUPLING_CHANGE });
        let Some(Trial { step, overshoot, motion, range }) =
            problem.trial(at, correction, &diagonal, most_change)
        else {
            history.take_shorter(rates);
            continue;
        };
        if overshoot > OVERSHOOT * size {
            let margin = if history.is_stiffened { MARGIN * history.tries as f64 } else { 0.0 };
            (history.is_stiffened, stiffened) = (true, Some(problem.stiffen(at, step, &diagonal, margin)));
            continue;
        }
        if !history.is_accurate(rates, motion, range) {
            continue;
        }
        if let Some(fate) = problem.limits().filter(|_| motion[0].max(motion[1]) < HELD.0 * size) {
            history.held_steps += 1;
            if history.held_steps > HELD.1 {
                return never(fate);
            }
        }
        match problem.take(at, step, diagonal) {
            Ok(next) => *at = next,
            Err(fate) => return never(fate),
        }
        if let Some(ending) = history.take_in(at.size(), size) {
            return Ok(ending);
        }
        match problem.obstacle(at) {
            Some(fate) => return never(fate),
            None => problem.record(at, size, &history)?,
        }
    }
    Ok(Ending::Settled)
}

impl History {
    fn new(is_monotone: bool, rates: Rates) -> Self {
        let inverse_time_step = if is_monotone { rates.slowest } else { rates.fastest };
        Self { is_monotone, inverse_time_step, ..Self::default() }
    }

    /// Makes the next try safer, after a matrix that was not definite.
    fn back_off(&mut self, rates: Rates) {
        if !self.tries_newton && rates.has_negative_slope && self.lag < 1.0 {
            self.lag = (LAG_FACTORS[0] * self.lag).clamp(LEAST_LAG, 1.0);
        } else {
            self.take_shorter(rates);
        }
    }

    /// Whether a shorter step would follow the flow no better.
    fn is_shortest(&self, rates: Rates) -> bool {
        self.inverse_time_step >= rates.fastest && !self.tries_newton
    }

    /// After a step that went too far.
    fn take_shorter(&mut self, rates: Rates) {
        if !std::mem::take(&mut self.tries_newton) {
            // A time step far longer than the slowest motion has no effect, so there is no use in creeping up from one.
            self.inverse_time_step =
                (TIME_STEP_GROWTH[1] * self.inverse_time_step).max(TIME_ACCURACY * rates.slowest);
        }
    }

    /// Whether a step with this largest fall and rise follows the flow closely enough. It sets the next time step.
    fn is_accurate(&mut self, rates: Rates, [fall, rise]: [f64; 2], range: f64) -> bool {
        self.widest_range = self.widest_range.max(range);
        if self.is_monotone {
            self.inverse_time_step /= TIME_STEP_GROWTH[1];
            return true;
        }
        let (growth, error) =
            (TIME_STEP_GROWTH[0], fall.sqrt() * rise.sqrt() / (TIME_ACCURACY * self.widest_range));
        let is_accurate = error <= growth || error.is_nan() || self.is_shortest(rates);
        if is_accurate {
            self.inverse_time_step =
                (self.inverse_time_step * error.max(1.0 / growth).min(growth)).min(rates.fastest);
        } else {
            self.take_shorter(rates);
        }
        is_accurate
    }

    /// Notes a `step` after which max |u| is `size`, and says how the flow ends if it does.
    fn take_in(&mut self, size: f64, step: f64) -> Option<Ending> {
        self.largest_step = self.largest_step.max(step);
        self.first_size = if self.first_size > 0.0 { self.first_size } else { size };
        self.record_steps += usize::from(size > self.peak + RECORD_SHARE * step);
        self.peak = self.peak.max(size);
        if size > RUNAWAY.0 * self.first_size || self.record_steps > RUNAWAY.1 {
            return Some(Ending::NeverSettles(format!(
                "max |u| passes {} and is still growing",
                short(size)
            )));
        }
        // Subnormal steps have too few digits ever to shrink by those shares.
        let is_small = step <= (SMALL[0] * self.largest_step).max(SMALL[1] * size).max(f64::MIN_POSITIVE);
        let is_stiffened = std::mem::take(&mut self.is_stiffened);
        if is_small && self.tries_newton && !is_stiffened {
            return Some(Ending::Settled);
        }
        let [all, held] = self.small_steps;
        self.small_steps = if is_small { [all + 1, held + usize::from(is_stiffened)] } else { [0; 2] };
        (self.tries, self.tries_newton, self.lag) = (0, is_small, self.lag / LAG_FACTORS[1]);
        let is_stuck = self.small_steps.iter().zip(MOST_SMALL_STEPS).any(|(&count, most)| count > most);
        is_stuck.then_some(Ending::Stuck)
    }
}
