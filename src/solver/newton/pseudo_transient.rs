//! Following u_t = div(a grad u) - r + f to where it settles, by steps `(K + c) x = F(u)`, `u -= x`.
//!
//! The slope c is one over a time step plus the reaction's slope, changed in two ways:
//!
//! - Where the reaction falls, as little of that is taken implicitly as keeps K + c definite.
//! - Where a secant along the step is steeper than c, c is raised and the step is solved again.
//!
//! K + c is then an M-matrix that never understates what holds u back. If the flow moves every node the same
//! way, such steps cannot pass its resting place however long they are, so a front crosses many cells in
//! each. Only where some nodes rise while others fall does their order matter, and limit the time step.

use serde::{Deserialize, Serialize};

use super::overshoot::{Trial, meets_wall};
use crate::grid::Scheme;
use crate::grid::vector;
use crate::number::short;
use crate::operator::{Linearised, Matrix, Slope};
use crate::solver::correction::{Goal, LinearProblem, Outcome};
use crate::solver::iteration::Iteration;
use crate::solver::level::Level;
use crate::solver::monitor::Halt;

/// Each step is solved to this share of itself.
const FORCING: f64 = 1e-3;
/// A node may overshoot by this share of the whole step, ten times what the linear solve leaves.
const OVERSHOOT: f64 = 1e-2;
/// The geometric mean of a step's largest rise and fall is held near this share of the range of u.
const TIME_ACCURACY: f64 = 0.04;
/// Where a depends on u, a step may change it by this share.
const CONDUCTIVITY_CHANGE: f64 = 0.2;
/// The most that the time step grows at once: where nodes move both ways, and where they do not.
const TIME_STEP_GROWTH: [f64; 2] = [2.0, 4.0];
/// The explicit share of a falling slope is at least this after a failure. It grows by the first factor
/// at each failure, and shrinks by the second at each success.
const LEAST_LAG: f64 = 1e-3;
const LAG_FACTORS: [f64; 2] = [8.0, 4.0];
/// A step is small if it is this share of the largest so far, or the second share of max |u|.
const SMALL: [f64; 2] = [1e-6, 1e-13];
/// Tries at one step, which is enough for c to cross 50 decades.
const MOST_TRIES: usize = 60;
/// A shorter step may meet a steeper secant, so c could chase it for ever. Each further try gives c this much more.
const MARGIN: f64 = 0.05;
/// Small steps in a row, and those of them that a wall held back, before the flow counts as stuck.
const MOST_SMALL_STEPS: [usize; 2] = [300, 30];
/// The flow runs away if max |u| grows by this factor, or is what mainly moves in so many steps. A
/// front moves without raising it, and may take any number.
const RUNAWAY: (f64, usize) = (1e60, 1000);
/// A step counts for the runaway if max |u| gains this share of it.
const RECORD_SHARE: f64 = 0.1;
/// Linear solves may run out of iterations so often where a(u), or the reaction in a closed part, could have died away.
const MOST_POOR_SOLVES: usize = 20;
/// Where a depends on u, steps are steered, and so may go round in a cycle. They are this many at most, and
/// so many more for each cell that a front may cross.
const MOST_STEPS: [usize; 2] = [3000, 50];
/// Steering holds a step back if it leaves less than this share, and may do that so often.
const HELD: (f64, usize) = (0.01, 100);

pub enum Ending {
    /// Newton's method can finish from here.
    Settled,
    /// It may yet be able to, but if not the flow is stuck, as at a jump of the reaction.
    Stuck,
    /// With a clause that says what it does instead.
    NeverSettles(String),
}

/// How the flow is going.
#[derive(Default, Serialize, Deserialize)]
struct Course {
    /// All nodes began by moving the same way, and so always will.
    is_monotone: bool,
    inverse_time_step: f64,
    /// The share of a falling slope that is taken explicitly.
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

/// Moves `at` along the flow. Collective.
pub fn follow(iteration: &mut Iteration, at: &mut Linearised) -> Result<Ending, Halt> {
    let mut course = iteration.resumed_course().unwrap_or_else(|| Course::new(iteration.level, at));
    let mut stiffened = iteration.resumed_slope();
    let allows_direct = iteration.level.equation.scheme != Scheme::Consistent;
    let goal = Goal {
        tolerance: SMALL[1],
        forcing: [FORCING; 2],
        may_converge: false,
        touch_up: 0.0,
        allows_indefinite: false,
        allows_direct,
    };
    let most_steps = match iteration.level.equation.conductivity_uses_u() {
        true => MOST_STEPS[0] + MOST_STEPS[1] * iteration.level.slab.grid.cells().iter().sum::<usize>(),
        false => usize::MAX,
    };
    while at.residual_size > 0.0 {
        if course.tries > MOST_TRIES || iteration.journal.state.iteration > most_steps {
            return Ok(Ending::Stuck);
        }
        let slope = stiffened.take().unwrap_or_else(|| course.slope(iteration.level, at));
        let outcome = iteration
            .correct(LinearProblem { at, matrix: Matrix::WithSlope(&at.edges, &slope), goal }, &course)?;
        course.tries += 1;
        let Outcome::Found(correction) = outcome else {
            course.back_off(at);
            continue;
        };
        let equation = &iteration.level.equation;
        let may_be_cut_off = equation.conductivity_uses_u() || equation.closed_parts.is_some();
        course.poor_solves += usize::from(correction.is_poor && may_be_cut_off);
        if course.poor_solves > MOST_POOR_SOLVES {
            return Ok(Ending::NeverSettles(format!(
                "max |u| reaches {}, where linear solves fail",
                short(at.size)
            )));
        }
        let (mut u, size) = (correction.applied(&iteration.level.equation, &at.u, 1.0), correction.size());
        drop(correction);
        let change = iteration.level.equation.steer(&at.edges, (&at.u, &mut u), true);
        if change > CONDUCTIVITY_CHANGE && !course.is_shortest(at) {
            course.take_shorter(at);
            continue;
        }
        let trial = Trial::new(&mut iteration.level.equation, iteration.task.data, at, u, &slope);
        if trial.overshoot > OVERSHOOT * size {
            let margin = if course.is_stiffened { MARGIN * course.tries as f64 } else { 0.0 };
            (course.is_stiffened, stiffened) =
                (true, Some(trial.stiffen(&mut iteration.level.equation, margin)));
            continue;
        }
        if !course.is_accurate(at, trial.motion, trial.range) {
            continue;
        }
        let is_held = trial.motion[0].max(trial.motion[1]) < HELD.0 * size
            && iteration.level.equation.conductivity_uses_u();
        course.held_steps += usize::from(is_held);
        if course.held_steps > HELD.1 {
            return Ok(Ending::NeverSettles(
                "u runs into the values at which equation.conductivity vanishes".to_owned(),
            ));
        }
        let u = trial.accept(&iteration.level.equation, &at.edges);
        drop(slope);
        if iteration.level.equation.is_saturated(&u) && !iteration.level.equation.is_saturated(&at.u) {
            return Ok(Ending::NeverSettles(
                "u runs on to where equation.conductivity can carry no more".to_owned(),
            ));
        }
        *at = iteration.linearise(u);
        match course.take_in(at, size) {
            Some(end) => return Ok(end),
            None if meets_wall(&mut iteration.level.equation, at, iteration.task.settings.tolerance) => {
                return Ok(Ending::NeverSettles(
                    "u runs into a pole of the reaction, or the edge of its domain".to_owned(),
                ));
            }
            None => iteration.finish_step(at, size, &course)?,
        }
    }
    Ok(Ending::Settled)
}

/// One over the time in which a node follows its neighbours. In a shorter step their order cannot matter.
fn fastest_rate(at: &Linearised) -> f64 {
    at.edges.conductivity.max * at.edges.laplacian_diagonal()
}

impl Course {
    /// Collective.
    fn new(level: &Level, at: &Linearised) -> Self {
        let ([least, most], rate) =
            (vector::range_over_unknowns(&level.slab, &at.residual), at.edges.diffusion_rate());
        let is_monotone = least >= 0.0 || most <= 0.0;
        let inverse_time_step = if is_monotone { rate } else { fastest_rate(at) };
        Self { is_monotone, inverse_time_step, ..Self::default() }
    }

    /// c, before any of it is raised. Collective.
    fn slope(&self, level: &Level, at: &Linearised) -> Slope {
        let (shift, lag) = if self.tries_newton { (0.0, 0.0) } else { (self.inverse_time_step, self.lag) };
        Slope::from_rows(&level.slab, |row, slopes| {
            at.slope.row(&level.slab, row, slopes);
            slopes.iter_mut().for_each(|slope| *slope = shift + (*slope - lag * slope.min(0.0)));
        })
    }

    /// Makes the next try safer, after a matrix that was not definite.
    fn back_off(&mut self, at: &Linearised) {
        if self.tries_newton {
            self.tries_newton = false;
        } else if at.slope.range[0] < 0.0 && self.lag < 1.0 {
            self.lag = (LAG_FACTORS[0] * self.lag).clamp(LEAST_LAG, 1.0);
        } else {
            self.shorten(at);
        }
    }

    /// Whether a shorter step would follow the flow no better.
    fn is_shortest(&self, at: &Linearised) -> bool {
        self.inverse_time_step >= fastest_rate(at) && !self.tries_newton
    }

    /// After a step that went too far.
    fn take_shorter(&mut self, at: &Linearised) {
        if !std::mem::take(&mut self.tries_newton) {
            self.shorten(at);
        }
    }

    fn shorten(&mut self, at: &Linearised) {
        // A time step far longer than diffusion takes has no effect, so there is no use in creeping up from one.
        let rate = at.edges.diffusion_rate();
        self.inverse_time_step = (TIME_STEP_GROWTH[1] * self.inverse_time_step).max(TIME_ACCURACY * rate);
    }

    /// Whether a step with this largest fall and rise follows the flow closely enough. It sets the next time step.
    fn is_accurate(&mut self, at: &Linearised, [fall, rise]: [f64; 2], range: f64) -> bool {
        self.widest_range = self.widest_range.max(range);
        if self.is_monotone {
            self.inverse_time_step /= TIME_STEP_GROWTH[1];
            return true;
        }
        let (growth, error) =
            (TIME_STEP_GROWTH[0], fall.sqrt() * rise.sqrt() / (TIME_ACCURACY * self.widest_range));
        let is_accurate = error <= growth || error.is_nan() || self.is_shortest(at);
        if is_accurate {
            self.inverse_time_step =
                (self.inverse_time_step * error.max(1.0 / growth).min(growth)).min(fastest_rate(at));
        } else {
            self.take_shorter(at);
        }
        is_accurate
    }

    /// Notes a step of this size to `at`, and says how the flow ends if it does.
    fn take_in(&mut self, at: &Linearised, size: f64) -> Option<Ending> {
        let never = |what: String| Some(Ending::NeverSettles(what));
        if !at.is_finite() {
            return never("u runs away to where the formulas are not finite".to_owned());
        }
        self.largest_step = self.largest_step.max(size);
        self.first_size = if self.first_size > 0.0 { self.first_size } else { at.size };
        self.record_steps += usize::from(at.size > self.peak + RECORD_SHARE * size);
        self.peak = self.peak.max(at.size);
        if at.size > RUNAWAY.0 * self.first_size || self.record_steps > RUNAWAY.1 {
            return never(format!("max |u| passes {} and is still growing", short(at.size)));
        }
        // Subnormal steps have too few digits ever to shrink by those shares.
        let is_small = size <= (SMALL[0] * self.largest_step).max(SMALL[1] * at.size).max(f64::MIN_POSITIVE);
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
