//! Inexact Newton's method with a line search, and pseudo-time steps where it stalls.
//!
//! A pseudo-time step solves `(J + damping) x = residual`, with enough damping to make the matrix
//! definite. It then lowers the energy, and so finds a stable solution if the energy has a floor.

use serde::{Deserialize, Serialize};

use super::line_search::{self, Move};
use super::{Ending, Iteration};
use crate::grid::Scheme;
use crate::number::short;
use crate::solver::linear::{Correction, Goal, Linearised, System, Verdict};
use crate::solver::{Halt, Solution};

/// When an attempt is given up.
struct Limits {
    steps: usize,
    setbacks: usize,
    /// Of u, or of the reaction's downward slope, in pseudo-time.
    growth: f64,
}

impl Limits {
    const USUAL: Self = Self { steps: 400, setbacks: 5, growth: 1e8 };
    /// Once three grids in a row have failed, a finer one gets less benefit of the doubt.
    const DOUBTFUL: Self = Self { steps: 60, setbacks: 2, growth: 1e2 };
    /// A linear problem that needs more refinements than this is singular, or nearly so.
    const LINEAR: Self = Self { steps: 10, setbacks: 3, ..Self::USUAL };
}

/// Steps this small, relative to max |u|, are too near rounding for a line search to judge.
const ROUNDING: f64 = 1e-12;
/// A first step this small only touches up a good start, and needs no line search either.
const TOUCH_UP: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Phase {
    #[default]
    Newton,
    PseudoTime,
    /// Newton's method again, from where pseudo-time has come to rest.
    Finish,
}

/// One way of getting from a start to a solution, and how it is going.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Attempt {
    /// The start came from another grid or method, so that a plain start remains to be tried.
    is_inherited: bool,
    phase: Phase,
    steps: usize,
    setbacks: usize,
    damping: f64,
    mends: bool,
    last_step: f64,
    /// The most that max |u| has been.
    peak: f64,
    /// The slope and the size of u when pseudo-time began; far beyond them it is running away.
    first_slope: f64,
    first_size: f64,
}

impl Attempt {
    pub fn new(is_inherited: bool) -> Self {
        Self { is_inherited, ..Self::default() }
    }
}

enum Progress {
    Converged(f64),
    Moved(Box<Linearised>),
    /// The settings have changed; solve again at the same iterate.
    Again,
    /// With a clause that says how.
    Stalled(String),
    /// No other attempt could do better.
    AtRounding(f64),
}

impl Iteration<'_, '_> {
    /// Collective.
    pub fn newton(&mut self, mut at: Linearised) -> Result<Ending, Halt> {
        loop {
            let system = System::new(self.level, &at, self.root, self.record.attempt.damping);
            let (verdict, correction) = self.correct(&system, self.newton_goal(&system))?;
            let progress = self.advance(&system, verdict, &correction);
            self.level.give_back(correction.vectors);
            system.discard(self.level);
            match progress {
                Progress::Converged(error) => {
                    self.report(error * at.size);
                    return Ok(Ok(Solution { u: at.into_u(self.level), error_estimate: Some(error) }));
                }
                Progress::Moved(next) => {
                    std::mem::replace(&mut at, *next).discard(self.level);
                    at = self.or_zero(at);
                    self.report(self.record.attempt.last_step);
                    self.save_if_due(&at, None)?;
                }
                Progress::Again => {}
                Progress::Stalled(how) => match self.next_attempt(at, &how)? {
                    Some(start) => at = start,
                    None => return Ok(Err(self.no_solution(&how))),
                },
                Progress::AtRounding(error) => {
                    let error = short(error);
                    return Ok(Err(format!(
                        "rounding keeps the error at about {error} of max |u|: raise solver.tolerance above that"
                    )));
                }
            }
        }
    }

    fn no_solution(&self, how: &str) -> String {
        let advice = if self.level.equation.reaction.is_linear() {
            "The linear problem is singular or nearly so, as at a resonance: change the reaction or a side"
        } else {
            "The problem may have none, as past a fold. If it has one, set solver.initial_guess near it"
        };
        let equation = &self.level.equation;
        let jump = equation
            .reaction
            .kinked()
            .map_or(String::new(), |key| format!(". If {key} jumps in u, smooth the jump, as with tanh"));
        let scheme = if equation.scheme == Scheme::Consistent {
            ". grid.scheme = \"lumped\" copes better with a stiff reaction"
        } else {
            ""
        };
        format!("Newton's method found no solution: {how}. {advice}{jump}{scheme}")
    }

    fn newton_goal(&self, system: &System) -> Goal {
        let attempt = &self.record.attempt;
        let is_linear = self.level.equation.reaction.is_linear();
        Goal {
            tolerance: self.task.settings.tolerance,
            forcing: match attempt.phase {
                _ if is_linear => [0.0; 2],
                Phase::PseudoTime if attempt.damping > 0.0 => [0.1; 2],
                _ => [1e-3, 0.03],
            },
            most_iterations: self.most_iterations(system, is_linear),
            allows_indefinite: attempt.phase != Phase::PseudoTime,
            // Without pivoting, an indefinite direct solve can fail where a Krylov method does not.
            allows_direct: !is_linear || attempt.steps < 4,
        }
    }

    fn limits(&self) -> Limits {
        match self.record.coarse_failures {
            _ if self.level.equation.reaction.is_linear() => Limits::LINEAR,
            3.. => Limits::DOUBTFUL,
            _ => Limits::USUAL,
        }
    }

    /// Acts on the end of a linear solve. Collective.
    fn advance(&mut self, system: &System, verdict: Verdict, correction: &Correction) -> Progress {
        let (at, rate) = (system.linearised, self.level.diffusion_rate());
        let attempt = &mut self.record.attempt;
        match verdict {
            Verdict::Converged(_) if attempt.damping > 0.0 => {
                (attempt.phase, attempt.damping, attempt.setbacks) = (Phase::Finish, 0.0, 0);
                Progress::Again
            }
            Verdict::Converged(error) => Progress::Converged(error),
            Verdict::NegativeCurvature if attempt.damping < 10.0 * (rate - at.slope_range[0].min(0.0)) => {
                attempt.damping = (4.0 * attempt.damping).max(-0.05 * at.slope_range[0]).max(1e-2 * rate);
                Progress::Again
            }
            Verdict::NegativeCurvature | Verdict::Failed => {
                Progress::Stalled("a linear solve broke down".to_owned())
            }
            Verdict::Ready | Verdict::Exhausted => {
                self.take_step(system, correction, verdict == Verdict::Exhausted)
            }
        }
    }

    /// Collective.
    fn take_step(&mut self, system: &System, correction: &Correction, is_poor: bool) -> Progress {
        let (at, tolerance) = (system.linearised, self.task.settings.tolerance);
        let is_linear = self.level.equation.reaction.is_linear();
        let is_tiny = correction.size().max(at.least_error) <= ROUNDING * at.size;
        let is_touch_up = self.record.attempt.steps == 0 && correction.size() <= TOUCH_UP * at.size;
        let whole = (is_linear || is_tiny || is_touch_up).then(|| {
            let u = line_search::stepped(self.level, &at.u, correction, 1.0);
            let to = line_search::arrive(self.level, at, u, tolerance, false)?;
            let is_setback =
                self.record.attempt.steps > 0 && correction.size() > 0.5 * self.record.attempt.last_step;
            Some(Move { to, length: 1.0, was_rough: false, is_setback })
        });
        let found = whole.flatten().or_else(|| match correction.record.is_indefinite {
            _ if is_linear => None,
            true => line_search::lower_residual(self.level, system, correction, tolerance),
            false => line_search::downhill(self.level, at, correction, tolerance, self.record.attempt.mends),
        });
        let Some(Move { to, length, was_rough, is_setback }) = found else {
            return Progress::Stalled("no step along the correction helps".to_owned());
        };
        let (rate, limits) = (self.level.diffusion_rate(), self.limits());
        let attempt = &mut self.record.attempt;
        attempt.steps += 1;
        attempt.setbacks += usize::from(
            is_poor || length < 1e-6 || is_setback && (is_tiny || attempt.phase != Phase::PseudoTime),
        );
        (attempt.mends, attempt.last_step, attempt.peak) =
            (was_rough, length * correction.size(), attempt.peak.max(at.size));
        let mut has_run_away = false;
        if attempt.phase == Phase::PseudoTime {
            attempt.damping *= if length == 1.0 { 0.3 } else { 1.5 };
            attempt.damping *= f64::from(attempt.damping > 1e-3 * rate);
            attempt.first_size = attempt.first_size.max(if attempt.steps == 1 { to.size } else { 0.0 });
            let growth = (-to.slope_range[0] / attempt.first_slope).max(to.size / attempt.first_size);
            has_run_away = growth > limits.growth;
        }
        let trouble = if attempt.setbacks > limits.setbacks && is_tiny {
            Progress::AtRounding(correction.size() / at.size)
        } else if has_run_away {
            Progress::Stalled("u grows without bound".to_owned())
        } else if attempt.setbacks > limits.setbacks {
            Progress::Stalled("the steps have stopped making progress".to_owned())
        } else if attempt.steps > limits.steps {
            Progress::Stalled(format!("{} steps were not enough", attempt.steps))
        } else {
            return Progress::Moved(Box::new(to));
        };
        to.discard(self.level);
        trouble
    }

    /// A tolerance relative to max |u| is never met on the way to u = 0, so try that outright. Collective.
    fn or_zero(&mut self, at: Linearised) -> Linearised {
        let tolerance = self.task.settings.tolerance;
        if at.size == 0.0 || at.size > tolerance.max(ROUNDING) * self.record.attempt.peak {
            return at;
        }
        let zero = self.level.equation.constant(0.0);
        let zero = Linearised::new(self.level, zero, tolerance, false);
        let (kept, other) = if zero.residual_size == 0.0 { (zero, at) } else { (at, zero) };
        other.discard(self.level);
        kept
    }

    /// Where to go on from after a stall at `at`, if anything is left to try. Collective.
    fn next_attempt(&mut self, at: Linearised, how: &str) -> Result<Option<Linearised>, Halt> {
        let Attempt { is_inherited, phase, .. } = self.record.attempt;
        let tries_pseudo_time = phase == Phase::Newton && !self.level.equation.reaction.is_linear();
        if !tries_pseudo_time && !is_inherited {
            at.discard(self.level);
            return Ok(None);
        }
        let level = if self.is_full_grid { log::Level::Info } else { log::Level::Debug };
        log::log!(
            level,
            "{how}: {}",
            if tries_pseudo_time { "taking pseudo-time steps" } else { "starting afresh" }
        );
        let start = if tries_pseudo_time && is_inherited {
            at
        } else {
            at.discard(self.level);
            self.own_start()?
        };
        self.record.lowest_seen = None;
        self.record.attempt = Attempt::new(tries_pseudo_time && is_inherited);
        if tries_pseudo_time {
            let first_slope = self.level.diffusion_rate() - start.slope_range[0].min(0.0);
            let attempt = &mut self.record.attempt;
            (attempt.phase, attempt.damping, attempt.first_slope, attempt.first_size) =
                (Phase::PseudoTime, first_slope, first_slope, start.size);
        }
        Ok(Some(start))
    }
}
