//! Inexact Newton's method (Dembo, Eisenstat and Steihaug, 1982) with a line search:
//! solve `J x = F(u)`, then `u -= length * x`. Where a depends on u and such a step fails, some of Picard's follow.

use serde::{Deserialize, Serialize};

use super::line_search::{self, Move};
use crate::grid::Field;
use crate::operator::{Linearised, Matrix, imbalance};
use crate::solver::basin;
use crate::solver::convergence::Root;
use crate::solver::correction::{Correction, Goal, LinearProblem, Outcome};
use crate::solver::iteration::Iteration;
use crate::solver::level::Level;
use crate::solver::monitor::Halt;
use crate::solver::task::Task;

/// A correction is solved for to between these shares of itself, the finer the nearer the root.
const FORCING: [f64; 2] = [1e-3, 0.03];
/// Steps this small, relative to max |u|, are too near rounding for a line search to judge.
const ROUNDING: f64 = 1e-12;
/// A first step this small only touches up a good start, and needs no line search either.
const TOUCH_UP: f64 = 1e-6;
/// Nor does any step this small where a depends on u, whose line search costs linear iterations.
const SMALL_STEP: f64 = 1e-4;
/// Each step towards a root of multiplicity m is 1 - 1/m of the last.
const CREEPING: f64 = 0.9;
/// Steps that bring a root no nearer, before this start is given up.
const MOST_SETBACKS: usize = 5;
/// An exponential takes a step for each factor of e, of which doubles span so many. A free boundary may
/// take one more for each cell that it crosses.
const MOST_STEPS: usize = 710;
/// A linear problem that needs more refinements than this is singular, or nearly so.
const MOST_REFINEMENTS: usize = 10;
/// Without pivoting an indefinite direct solve can fail, so after this many a Krylov method takes over.
const MOST_DIRECT_REFINEMENTS: usize = 4;
/// From a plateau of the reaction. The steps after one may overshoot again, by far less.
const MOST_RETREATS: usize = 8;

/// Where a conducts well beside a side, or a cell's centre lies close to one, an error in u within the tolerance can still swamp the inflow. So
/// the flows must also balance to this multiple of it, which gets at most so many extra steps.
const IMBALANCE: f64 = 10.0;
pub const MOST_BALANCING_STEPS: usize = 2;

/// Near a singular Jacobian a rough correction is no direction of descent, so damped steps solve to this share.
const DAMPED_FORCING: f64 = 1e-6;
const MOST_DAMPED_STEPS: usize = 100;

/// Which roots an iteration may end at, and how hard it tries.
#[derive(Clone, Copy, PartialEq)]
pub enum Search {
    /// It lowers the energy, and stalls where the Jacobian is not definite.
    Downhill,
    /// It may end at an unstable root. It gives up as soon as progress is slow.
    AnyRoot,
    /// It may end at an unstable root, and goes on while any step lowers the residual.
    Damped,
}

pub enum Ending {
    Converged(Root),
    /// With a clause that says how.
    Stalled(&'static str),
    /// With the error over max |u| that is left. No other start could do better.
    AtRounding(f64),
}

/// How the iteration is going.
#[derive(Default, Serialize, Deserialize)]
struct Course {
    steps: usize,
    setbacks: usize,
    /// The last tangent was a poor guide, so the next step is relaxed node by node.
    relaxes: bool,
    last_step: f64,
    /// The most that max |u| has been.
    peak: f64,
    /// The share of the error that this step may leave, if it is taken only to balance the flows.
    balancing: Option<f64>,
    balancing_steps: usize,
    /// How many of the next steps are Picard's.
    #[serde(default)]
    lagged_steps: usize,
    #[serde(default)]
    retreats: usize,
}

/// Iterates from `at`. Collective.
pub fn iterate(iteration: &mut Iteration, mut at: Linearised, search: Search) -> Result<Ending, Halt> {
    let mut course: Course = iteration.resumed_course().unwrap_or_default();
    loop {
        let goal = course.goal(iteration, search);
        let matrix = if course.lagged_steps > 0 { Matrix::Lagged(&at) } else { Matrix::Jacobian(&at) };
        let correction = match iteration.correct(LinearProblem { at: &at, matrix, goal }, &course)? {
            Outcome::Converged(_) if course.must_balance(iteration, &at) => continue,
            Outcome::Converged(error) => {
                if let Some(u) = course.retreat(iteration, &at) {
                    at = iteration.linearise(u);
                    continue;
                }
                iteration.report(error * at.size);
                return Ok(Ending::Converged(Root { at, error }));
            }
            Outcome::Found(correction) => correction,
            _ if course.balancing.take().is_some() => continue,
            Outcome::NegativeCurvature => {
                return Ok(Ending::Stalled("Newton's steps have reached an unstable state"));
            }
            Outcome::Failed if course.falls_back(iteration) => continue,
            Outcome::Failed => return Ok(Ending::Stalled("a linear solve broke down")),
        };
        let Some(step) = course.search(iteration, &at, &correction, search) else {
            if course.falls_back(iteration) {
                continue;
            }
            return Ok(Ending::Stalled("no step along Newton's correction helps"));
        };
        if let Some(ending) = course.take_in(iteration, &at, correction, &step, search) {
            return Ok(ending);
        }
        at = step.to;
        at = course.or_zero(iteration, at);
        iteration.finish_step(&at, course.last_step, &course)?;
    }
}

/// If the flows of a converged iterate do not balance: the share of its error that one more step may leave. Collective.
pub fn balancing_share(task: &Task, level: &mut Level, at: &Linearised) -> Option<f64> {
    let is_at_risk = level.slab.grid == task.problem.grid
        && (at.edges.stencil().is_none() || level.preconditioners.is_rough(&at.edges));
    let excess = is_at_risk.then(|| imbalance(&mut level.equation, at) / task.settings.tolerance)?;
    (excess > IMBALANCE).then(|| (1.0 / excess).max(ROUNDING))
}

fn is_rounding(at: &Linearised, correction: &Correction) -> bool {
    at.conserves && correction.size().max(at.least_error) <= ROUNDING * at.size
}

impl Course {
    fn goal(&self, iteration: &Iteration, search: Search) -> Goal {
        let is_linear = iteration.level.equation.is_linear();
        let forcing = match search {
            _ if is_linear => [0.0; 2],
            Search::Damped => [DAMPED_FORCING; 2],
            _ => FORCING,
        };
        Goal {
            tolerance: if self.balancing.is_some() { 0.0 } else { iteration.task.settings.tolerance },
            forcing: self.balancing.map_or(forcing, |share| [share; 2]),
            may_converge: self.balancing.is_none() && self.lagged_steps == 0,
            // A coarse grid's error passes to the next, so it needs the margin that a Krylov step gives.
            touch_up: if self.steps == 0 && iteration.journal.is_full_grid { TOUCH_UP } else { 0.0 },
            allows_indefinite: search != Search::Downhill,
            allows_direct: !is_linear || self.steps < MOST_DIRECT_REFINEMENTS,
        }
    }

    /// After a Newton step that has failed: whether Picard's steps come next, twice as many as the last time.
    fn falls_back(&mut self, iteration: &mut Iteration) -> bool {
        let can = iteration.level.equation.conductivity_uses_u()
            && self.lagged_steps == 0
            && self.setbacks < MOST_SETBACKS;
        if can {
            self.setbacks += 1;
            self.lagged_steps = 1 << self.setbacks;
            iteration.journal.state.experience.forget_spectrum();
        }
        can
    }

    /// Whether the next step must be one that balances the flows. Collective.
    fn must_balance(&mut self, iteration: &mut Iteration, at: &Linearised) -> bool {
        if self.balancing_steps < MOST_BALANCING_STEPS {
            self.balancing = balancing_share(iteration.task, iteration.level, at);
            self.balancing_steps += 1;
        }
        self.balancing.is_some()
    }

    /// As [`basin::earlier_rest`], for a converged iterate. Collective.
    fn retreat(&mut self, iteration: &mut Iteration, at: &Linearised) -> Option<Field> {
        (self.retreats < MOST_RETREATS).then_some(())?;
        let u = basin::earlier_rest(iteration.task, iteration.level, at)?;
        // Max |u| may fall by decades, and all that was relative to it begins anew.
        *self = Self { retreats: self.retreats + 1, ..Self::default() };
        iteration.journal.state.experience.forget_spectrum();
        Some(u)
    }

    /// The whole step where that needs no judging, and else a line search. Collective.
    fn search(
        &self,
        iteration: &mut Iteration,
        at: &Linearised,
        correction: &Correction,
        search: Search,
    ) -> Option<Move> {
        let is_linear = iteration.level.equation.is_linear();
        if self.lagged_steps > 0 {
            return line_search::lagged(iteration, at, correction);
        }
        let has_energy = !iteration.level.equation.conductivity_uses_u();
        let is_touch_up = !has_energy && correction.size() <= SMALL_STEP * at.size
            || self.balancing.is_some()
            || self.steps == 0 && correction.size() <= TOUCH_UP * at.size;
        if is_linear || is_touch_up || is_rounding(at, correction) {
            // Such steps should at least halve.
            let is_setback = self.steps > 0 && 2.0 * correction.size() > self.last_step;
            let whole = line_search::whole(iteration, at, correction).map(|step| Move { is_setback, ..step });
            if whole.is_some() || is_linear {
                return whole;
            }
        }
        if search == Search::Damped {
            return line_search::damped(iteration, at, correction);
        }
        if correction.is_indefinite || !has_energy {
            return line_search::lower_residual(iteration, at, correction);
        }
        let step = line_search::lower_energy(iteration, at, correction, self.relaxes);
        // Near a multiple root, a closed part's energy is lost in the noise of the rest. Steps that keep shrinking are taken.
        let is_creeping = iteration.level.equation.closed_parts.is_some()
            && correction.size() <= (SMALL_STEP * at.size).min(CREEPING * self.last_step);
        if is_creeping && step.as_ref().is_none_or(|step| step.length < 1.0) {
            drop(step);
            return line_search::whole(iteration, at, correction);
        }
        step
    }

    /// Notes a step from `at`, and says how the iteration ends if it is getting nowhere.
    fn take_in(
        &mut self,
        iteration: &mut Iteration,
        at: &Linearised,
        correction: Correction,
        step: &Move,
        search: Search,
    ) -> Option<Ending> {
        (self.steps, self.balancing) = (self.steps + 1, None);
        if self.lagged_steps > 0 {
            self.lagged_steps = if correction.is_poor { 0 } else { self.lagged_steps - 1 };
            iteration.journal.state.experience.forget_spectrum();
        } else if (correction.is_poor || step.is_setback)
            && (is_rounding(at, &correction) || !self.falls_back(iteration))
        {
            self.setbacks += 1;
        }
        (self.relaxes, self.last_step, self.peak) =
            (step.was_rough, step.length * correction.size(), self.peak.max(at.size));
        let most_steps = match iteration.level.equation.is_linear() {
            true => MOST_REFINEMENTS,
            false if search == Search::Damped => MOST_DAMPED_STEPS,
            false => MOST_STEPS + iteration.level.slab.grid.cells().iter().sum::<usize>(),
        };
        (self.setbacks > MOST_SETBACKS || self.steps > most_steps).then(|| {
            match is_rounding(at, &correction) {
                true => Ending::AtRounding(correction.size() / at.size),
                false => Ending::Stalled("Newton's steps have stopped making progress"),
            }
        })
    }

    /// A tolerance relative to max |u| is never met on the way to u = 0, so try that outright. Collective.
    fn or_zero(&self, iteration: &mut Iteration, at: Linearised) -> Linearised {
        if at.size == 0.0 || at.size > iteration.task.settings.tolerance.max(ROUNDING) * self.peak {
            return at;
        }
        let zero = iteration.linearise(iteration.level.equation.constant(0.0));
        if zero.residual_size == 0.0 { zero } else { at }
    }
}
