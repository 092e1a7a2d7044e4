//! What Newton's and Picard's methods share: a start, and linear solves that can stop and resume
//! at any Krylov iteration.

mod climb;
mod coarse;
mod interpolate;
mod line_search;
mod newton;
mod picard;
mod relax;
mod saved;

use super::linear::{Correction, Goal, InverseRoot, Linearised, System, Verdict};
use super::{Halt, Level, Monitor, Solution, Step, StepKind, Task, start};
use crate::config::{Method, Problem};
use crate::error::Result;
use crate::grid::{Field, Scheme};
use crate::number::counts;

pub use climb::{resume, solve};
use coarse::Inheritance;
pub use saved::{Iterate, IterateRecord};

/// A solution, or a message that says why there is none.
type Ending = std::result::Result<Solution, String>;

/// The iteration on one grid.
struct Iteration<'i, 'a> {
    task: &'i Task<'a>,
    level: &'i mut Level<'a>,
    root: Option<&'i InverseRoot>,
    monitor: &'i mut dyn Monitor,
    is_full_grid: bool,
    record: IterateRecord,
    /// The solution of the grid below, for extrapolating to the grid above.
    baseline: Option<Field>,
    /// A linear solve to go on with.
    pending: Option<Correction>,
}

pub fn fields_needed(problem: &Problem) -> usize {
    let reacts = problem.reaction.formula.as_constant() != Some(0.0);
    // u, the load, the residual, four Krylov vectors and at most two for the Poisson solver.
    9 + 2 * usize::from(problem.conductivity.formula.uses_position())
        + usize::from(reacts)
        + usize::from(reacts && problem.scheme == Scheme::Consistent)
}

impl Iteration<'_, '_> {
    /// Collective.
    fn run(
        &mut self,
        inheritance: Option<Inheritance>,
        saved: Option<Iterate>,
    ) -> std::result::Result<Ending, Halt> {
        self.record.cells = self.level.slab.grid.cells();
        let inherited = match (saved, inheritance) {
            (Some(saved), _) => Some(self.restore(saved)),
            (None, Some(inheritance)) => inheritance.start_on(self.level, self.record.tolerance)?,
            (None, None) => None,
        };
        let start = match inherited {
            Some(start) => start,
            None => {
                self.record.attempt = newton::Attempt::new(false);
                self.own_start()?
            }
        };
        if self.record.method == Method::Picard { self.picard(start) } else { self.newton(start) }
    }

    fn linearise(&mut self, u: Field) -> Linearised {
        let lagged = self.record.method == Method::Picard && !self.record.course.is_checking;
        Linearised::new(self.level, u, self.record.tolerance, lagged)
    }

    /// Collective.
    fn restore(&mut self, Iterate { record, mut fields }: Iterate) -> Linearised {
        self.record = record;
        let mut u = fields.remove(0);
        u.refresh(&self.level.slab);
        self.baseline = self.record.has_baseline.then(|| fields.remove(0));
        self.pending = self.record.krylov.take().map(|record| Correction { record, vectors: fields });
        self.linearise(u)
    }

    /// The user's guess, or a plain start. Collective.
    fn own_start(&mut self) -> Result<Linearised> {
        let u = match start::guess(self.task, self.level)? {
            Some(guess) => guess,
            None => start::plain(self.level)?,
        };
        Ok(self.linearise(u))
    }

    /// A generous multiple of what the preconditioned spectrum should cost.
    fn most_iterations(&self, system: &System, is_only_chance: bool) -> usize {
        let longest = self.record.cells.iter().max().map_or(0.0, |&cells| cells as f64);
        let negative_modes = (-system.linearised.slope_range[0] / self.level.diffusion_rate()).max(0.0);
        let for_indefinite = if is_only_chance { 2e3 + 50.0 * negative_modes.min(2e3) } else { 0.0 };
        (500.0
            + 20.0 * longest
            + 200.0 * self.level.equation.conductivity.contrast().sqrt().min(5e3)
            + for_indefinite) as usize
    }

    /// Finds the correction at the system's iterate; then its only vector is x. Collective.
    fn correct(&mut self, system: &System, goal: Goal) -> std::result::Result<(Verdict, Correction), Halt> {
        let mut correction = match self.pending.take() {
            Some(correction) => correction,
            None => {
                self.stop_if_asked(system.linearised, None)?;
                Correction::start(self.level, system, goal, self.record.lowest_seen)
            }
        };
        let (mut verdict, mut farthest) = (correction.verdict(system, goal), 1f64);
        while verdict.is_none() {
            let (distance, iterations) = (correction.distance(system, goal), correction.record.iterations);
            farthest = farthest.max(distance.min(1e30));
            let what = format_args!(
                "iteration {} on {} cells, Krylov step {iterations}",
                self.record.iteration + 1,
                counts(&self.record.cells)
            );
            self.monitor.working(what, 1.0 - distance.ln() / farthest.ln());
            self.stop_if_asked(system.linearised, Some(&correction))?;
            self.save_if_due(system.linearised, Some(&correction))?;
            verdict = correction.step(self.level, system, goal);
        }
        let verdict = verdict.expect("the loop has ended");
        log::debug!(
            "{verdict:?} after {} Krylov steps: correction {:.3e}",
            correction.record.iterations,
            correction.size()
        );
        // The Jacobian changes from step to step, so an old estimate slowly loses its say.
        self.record.lowest_seen = correction.record.lowest_seen.map(|lowest| (1.5 * lowest).min(1.0));
        correction.keep_only_x(self.level);
        Ok((verdict, correction))
    }

    fn report(&mut self, size: f64) {
        self.record.iteration += 1;
        if self.is_full_grid {
            let (index, solves_so_far) = (self.record.iteration, self.level.solves());
            self.monitor.finished(Step {
                kind: StepKind::Iteration,
                index,
                size,
                solves_so_far,
                is_restored: false,
            });
        }
    }

    fn fields_to_save(&self, correction: Option<&Correction>) -> usize {
        1 + usize::from(self.baseline.is_some()) + correction.map_or(0, |correction| correction.vectors.len())
    }

    fn save(&mut self, at: &Linearised, correction: Option<&Correction>) -> Result<()> {
        let krylov = correction.map(|correction| correction.record.clone());
        let record = IterateRecord { has_baseline: self.baseline.is_some(), krylov, ..self.record.clone() };
        let vectors = correction.into_iter().flat_map(|correction| &correction.vectors);
        let fields: Vec<_> = [&at.u].into_iter().chain(&self.baseline).chain(vectors).collect();
        self.monitor.save_iterate(&self.level.slab, &record, &fields)
    }

    fn save_if_due(&mut self, at: &Linearised, correction: Option<&Correction>) -> Result<()> {
        let is_due = self
            .monitor
            .is_save_due(self.fields_to_save(correction), self.is_full_grid && correction.is_none());
        if is_due { self.save(at, correction) } else { Ok(()) }
    }

    fn stop_if_asked(
        &mut self,
        at: &Linearised,
        correction: Option<&Correction>,
    ) -> std::result::Result<(), Halt> {
        // By the next chance to stop, a solve that has only begun has all its vectors.
        if self.monitor.must_stop(&self.level.slab, self.fields_to_save(correction).max(6)) {
            self.save(at, correction)?;
            return Err(Halt::Stopped);
        }
        Ok(())
    }
}
