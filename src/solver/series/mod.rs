//! Torsu's double series: u is a sum of modes u[m], each a sum of terms u[m,n].
//!
//! ```text
//! L u[0,0] = M f       L u[m,0] = -M P[m]       L u[m,n] = -sum_{j=1..n} K[Y^j / j!] u[m,n-j]
//! ```
//!
//! L is the Laplacian, Y = log a, and P[m] an Adomian polynomial of the reaction. From P. Torsu,
//! *On variational iterative methods for semilinear problems*. Unlike the paper it can stop by a
//! tolerance, and then checks the sum against the nonlinear problem.

mod review;
mod saved;
mod terms;
mod verdict;

use super::{Halt, Level, Monitor, Solution, Step, StepKind, Task, may_hand_over};
use crate::clock::{self, Phase};
use crate::config::{Method, Problem, SolverSettings};
use crate::error::Error;
use crate::grid::{Field, Scheme};
use crate::number::short;
use crate::operator::vector;
pub use saved::{ModeRecord, SavedSeries, UnfinishedRecord};
use terms::Expansion;
use verdict::Patience;

/// The part of the tolerance that the terms left out of one mode may take.
const TERM_SHARE: f64 = 0.1;
/// After so many modes the term share falls, so that the shares of all modes have a bounded sum.
const MODES_AT_FULL_SHARE: f64 = 6.0;
/// Fields besides the modes and terms: coefficients, the sum, and the Poisson solver's buffers.
const OTHER_FIELDS: usize = 6;

pub enum Outcome {
    Solved(Solution),
    HandOver { reason: String, partial_sum: Option<Field> },
}

/// Why the series ends without a solution.
enum Trouble {
    Halt(Halt),
    /// A clause that says why the series does not get there.
    Hopeless(String),
    OutOfMemory,
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::Halt(error.into())
    }
}

pub fn fields_needed(problem: &Problem, settings: &SolverSettings) -> [usize; 2] {
    let (varies, reacts) =
        (problem.conductivity.formula.uses_position(), problem.reaction.formula.as_constant() != Some(0.0));
    let others =
        OTHER_FIELDS - 2 * usize::from(!varies) + usize::from(reacts && problem.scheme == Scheme::Consistent);
    let count = |order: Option<usize>, applies: bool, guess: usize| {
        1 + order.unwrap_or(if applies { guess } else { 0 })
    };
    let total = |terms, modes| {
        // The check for convergence takes the place of the terms.
        let terms = count(settings.conductivity_order, varies, terms).max(2 + usize::from(reacts));
        others + terms + count(settings.adomian_order, reacts, modes)
    };
    [total(3, 2), total(13, 8)]
}

struct Series<'s, 'a> {
    task: &'s Task<'a>,
    level: &'s mut Level<'a>,
    monitor: &'s mut dyn Monitor,
    expansion: Expansion,
    patience: Patience,
    strictness: f64,
    modes: Vec<Field>,
    mode_sizes: Vec<f64>,
    /// Of the mode in progress.
    terms: Vec<Field>,
    term_sizes: Vec<f64>,
    /// The sum of the modes, refreshed, and its largest magnitude.
    sum: Option<Field>,
    sum_size: f64,
}

/// Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    saved: SavedSeries,
    monitor: &mut dyn Monitor,
) -> Result<Outcome, Halt> {
    let hands_over = may_hand_over(task.settings);
    if let Some(key) = level.equation.reaction.kinked().filter(|_| hands_over) {
        return Ok(Outcome::HandOver {
            reason: format!("{key} has a kink in u, which the modes cannot see"),
            partial_sum: None,
        });
    }
    monitor.begin(Method::Series);
    let mut series = Series {
        expansion: Expansion::new(task, level)?,
        patience: if hands_over { Patience::BRIEF } else { Patience::FULL },
        strictness: 1.0,
        modes: Vec::new(),
        mode_sizes: Vec::new(),
        terms: Vec::new(),
        term_sizes: Vec::new(),
        sum: None,
        sum_size: 0.0,
        task,
        level,
        monitor,
    };
    series.restore(saved);
    let reason = match series.run() {
        Ok(error_estimate) => {
            let u = series.sum.expect("a finished series has a mode");
            return Ok(Outcome::Solved(Solution { u, error_estimate }));
        }
        Err(Trouble::Halt(halt)) => return Err(halt),
        Err(Trouble::Hopeless(reason)) => reason,
        Err(Trouble::OutOfMemory) if hands_over => "more modes and terms do not fit in memory".to_owned(),
        Err(Trouble::OutOfMemory) => {
            let message = "the series needs more modes and terms than fit in memory: restart on more nodes, or set solver.method = \"newton\"";
            return Err(Error::failure(message).into());
        }
    };
    if hands_over {
        return Ok(Outcome::HandOver { reason, partial_sum: series.best_partial_sum() });
    }
    let remedy = "set solver.method = \"newton\", or \"auto\" without given orders";
    Err(Error::not_converged(format!("the series does not converge: {reason}; {remedy}")).into())
}

impl Series<'_, '_> {
    /// What the terms left out of the next mode may add, relative to max |u|.
    fn term_budget(&self) -> f64 {
        let decline = (MODES_AT_FULL_SHARE / self.modes.len() as f64).min(1.0).powi(2);
        TERM_SHARE * decline * self.strictness * self.task.settings.tolerance
    }

    /// Takes over the saved modes that are accurate enough. Collective.
    fn restore(&mut self, SavedSeries { mut modes, unfinished }: SavedSeries) {
        modes.truncate(self.task.settings.adomian_order.map_or(usize::MAX, |order| order + 1));
        let saved = modes.len();
        for (record, mut mode) in modes {
            self.strictness = record.strictness;
            if record.truncation.is_some_and(|truncation| truncation > self.term_budget()) {
                log::warn!(
                    "mode {0} of the checkpoint has too few terms for the tighter tolerance: modes {0} to {1} are not reused, and are solved again",
                    record.mode,
                    saved - 1
                );
                return;
            }
            mode.refresh(&self.level.slab);
            self.append(mode, record.size, true);
        }
        if let Some((record, mut terms)) = unfinished.filter(|(record, _)| record.mode == saved) {
            terms.iter_mut().for_each(|term| term.refresh(&self.level.slab));
            (self.terms, self.term_sizes, self.strictness) = (terms, record.term_sizes, record.strictness);
        }
    }

    /// Adds a refreshed mode to the sum. Collective.
    fn append(&mut self, mode: Field, size: f64, is_restored: bool) {
        let _span = clock::enter(Phase::Operator);
        let mut sum = self.sum.take().unwrap_or_else(|| Field::zeros(&self.level.slab));
        self.sum_size = vector::accumulate(&self.level.slab, &mut sum, false, std::slice::from_ref(&mode));
        self.sum = Some(sum);
        let (index, solves_so_far) = (self.modes.len(), self.level.solves());
        self.monitor.finished(Step { kind: StepKind::Mode, index, size, solves_so_far, is_restored });
        self.modes.push(mode);
        self.mode_sizes.push(size);
    }

    /// Adds modes until there are enough. Returns the error estimate, unless an order is given.
    fn run(&mut self) -> Result<Option<f64>, Trouble> {
        loop {
            // With terms in hand, an earlier run has already found that the modes are too few.
            if (self.terms.is_empty() || self.task.settings.adomian_order.is_some())
                && let Some(estimate) = self.review()?
            {
                return Ok(estimate);
            }
            self.add_mode()?;
        }
    }

    /// Solves for terms until the mode has enough. Returns what it leaves out, unless an order is given.
    fn add_terms(&mut self) -> Result<Option<f64>, Trouble> {
        let (order, mode) = (self.task.settings.conductivity_order, self.modes.len());
        loop {
            let mut fraction = 0.0;
            if let Some(&first) = self.term_sizes.first() {
                let scale = self.sum_size.max(first).max(f64::MIN_POSITIVE);
                let (goal, reach) = (self.term_budget() * scale, self.expansion.reach);
                if !first.is_finite() {
                    return Err(Trouble::Hopeless(format!(
                        "mode {mode} of the Adomian series is not finite"
                    )));
                }
                let tail = if self.expansion.has_terms() {
                    verdict::tail_of_terms(&self.term_sizes, reach)
                } else {
                    0.0
                };
                let is_enough = order
                    .map_or(tail <= goal, |order| self.terms.len() > order || !self.expansion.has_terms());
                let goal = order.is_none().then_some(goal);
                let hopeless = verdict::terms_are_hopeless(&self.term_sizes, reach, goal, self.patience);
                if let Some(reason) = hopeless.filter(|_| order.is_some() || !is_enough) {
                    let contrast = short(self.level.equation.conductivity.contrast());
                    return Err(Trouble::Hopeless(format!(
                        "in mode {mode}, {reason} (max a / min a is {contrast})"
                    )));
                }
                if is_enough {
                    return Ok(order.is_none().then_some(tail / scale));
                }
                fraction = match goal {
                    Some(goal) => (tail.min(first) / first).ln() / (goal / first).ln(),
                    None => self.terms.len() as f64 / (order.unwrap_or(0) + 1) as f64,
                };
            }
            self.monitor.working(format_args!("mode {mode}, term {}", self.terms.len()), fraction);
            if self.monitor.must_stop(&self.level.slab, self.terms.len() + 1) {
                let record = UnfinishedRecord {
                    mode,
                    term_sizes: self.term_sizes.clone(),
                    strictness: self.strictness,
                };
                self.monitor.save_unfinished(&record, &self.terms)?;
                return Err(Trouble::Halt(Halt::Stopped));
            }
            if self.modes.len() + self.terms.len() + OTHER_FIELDS > self.task.field_budget {
                return Err(Trouble::OutOfMemory);
            }
            let (term, size) = self.expansion.next_term(self.level, &self.modes, &self.terms);
            log::debug!("mode {mode}, term {}: size {size:.3e}", self.terms.len());
            self.terms.push(term);
            self.term_sizes.push(size);
        }
    }

    fn add_mode(&mut self) -> Result<(), Trouble> {
        let truncation = self.add_terms()?;
        let (terms, index, strictness) = (self.terms.len(), self.modes.len(), self.strictness);
        let (mode, size) = if terms == 1 {
            (self.terms.remove(0), self.term_sizes[0])
        } else {
            let _span = clock::enter(Phase::Operator);
            let mut mode = self.level.take();
            let size = vector::accumulate(&self.level.slab, &mut mode, true, &self.terms);
            (mode, size)
        };
        let record = ModeRecord { mode: index, terms, size, truncation, strictness };
        self.monitor.save_mode(
            &record,
            &mode,
            if terms == 1 { std::slice::from_ref(&mode) } else { &self.terms },
        )?;
        self.level.give_back(self.terms.drain(..));
        self.term_sizes.clear();
        self.append(mode, size, false);
        Ok(())
    }

    /// The sum up to the smallest mode, or up to the smallest term if no mode is finished. Collective.
    fn best_partial_sum(&mut self) -> Option<Field> {
        let (parts, sizes) = if self.modes.is_empty() {
            (&self.terms, &self.term_sizes)
        } else {
            (&self.modes, &self.mode_sizes)
        };
        let smallest = (0..sizes.len())
            .filter(|&k| sizes[k].is_normal())
            .min_by(|&a, &b| sizes[a].total_cmp(&sizes[b]))?;
        let mut sum = self.level.take();
        vector::accumulate(&self.level.slab, &mut sum, true, &parts[..=smallest]);
        Some(sum)
    }
}
