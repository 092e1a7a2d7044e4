//! What Newton's and Picard's methods share on one grid: linear solves that can stop and resume at any
//! Krylov iteration, and the checkpoints that hold them.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::correction::{self, Experience, LinearProblem, Outcome, Solve, SolveRecord};
use super::level::Level;
use super::monitor::{Halt, Monitor, Step, StepKind};
use super::record::{Iterate, IterateRecord};
use super::route::Route;
use super::task::Task;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::krylov::{CG_VECTORS, Krylov};
use crate::model::Method;
use crate::number::counts;
use crate::operator::{Linearised, Matrix, Slope};

/// An indefinite solve that has taken this many iterations owes the user a reason.
const LONG_SOLVE: usize = 1000;

/// What lasts from step to step, whatever the method.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct State {
    /// How many steps are finished on this grid.
    pub iteration: usize,
    pub route: Route,
    pub experience: Experience,
}

/// The part of an iterate's record that is this release's own. Its fields are u, any baseline, any slope, and
/// any Krylov vectors.
#[derive(Serialize, Deserialize)]
struct SavedState {
    #[serde(flatten)]
    state: State,
    /// What the method in progress keeps from step to step.
    course: Value,
    has_baseline: bool,
    has_slope: bool,
    krylov: Option<SolveRecord>,
}

/// What a checkpoint holds besides u and the state.
#[derive(Default)]
pub struct Pending {
    course: Value,
    slope: Option<Field>,
    solve: Option<Solve>,
}

/// A checkpoint, taken apart.
pub struct Resumed {
    pub cells: Vec<usize>,
    /// Without its halos.
    pub u: Field,
    /// `None` if only u is of use.
    pub state: Option<State>,
    pub baseline: Option<Field>,
    pub pending: Pending,
}

impl Resumed {
    /// For going on by `method`: exactly, if that and the tolerance are as they were.
    pub fn new(Iterate { record, fields }: Iterate, method: Method, tolerance: f64) -> Self {
        let mut fields = fields.into_iter();
        let u = fields.next().expect("an iterate has a u");
        let mut resumed =
            Self { cells: record.cells, u, state: None, baseline: None, pending: Pending::default() };
        if record.method != method || record.state.is_empty() {
            return resumed;
        }
        let Ok(saved) = serde_json::from_value::<SavedState>(record.state.into()) else {
            info!("the iterate is from another release: only its u is used");
            return resumed;
        };
        resumed.state = Some(saved.state);
        if record.tolerance == tolerance {
            let [baseline, slope] =
                [saved.has_baseline, saved.has_slope].map(|has| has.then(|| fields.next()).flatten());
            let restore = |SolveRecord { tally, scalars }| {
                Some(Solve { tally, krylov: Krylov::restore(scalars, fields.collect())? })
            };
            (resumed.baseline, resumed.pending) =
                (baseline, Pending { course: saved.course, slope, solve: saved.krylov.and_then(restore) });
        }
        resumed
    }
}

/// The iteration on one grid.
pub struct Iteration<'i, 'a> {
    pub task: &'i Task<'a>,
    pub level: &'i mut Level,
    pub journal: Journal<'i>,
    pub pending: Pending,
}

/// Its dealings with the monitor.
pub struct Journal<'j> {
    monitor: &'j mut dyn Monitor,
    slab: Slab,
    /// All but the state.
    record: IterateRecord,
    pub is_full_grid: bool,
    pub state: State,
    /// The solution of the grid below, for extrapolating to the grid above.
    pub baseline: Option<Field>,
}

/// What a checkpoint needs besides the journal's own.
struct Snapshot<'s, C> {
    u: &'s Field,
    course: &'s C,
    slope: Option<&'s Field>,
    solve: Option<&'s Solve>,
}

impl<'i, 'a> Iteration<'i, 'a> {
    pub fn new(
        task: &'i Task<'a>,
        level: &'i mut Level,
        monitor: &'i mut dyn Monitor,
        method: Method,
        state: State,
    ) -> Self {
        let record = IterateRecord {
            requested: Some(task.settings.method),
            ..IterateRecord::new(method, task.settings.tolerance, level.slab.grid.cells())
        };
        let (slab, is_full_grid) = (level.slab.clone(), level.slab.grid == task.problem.grid);
        let journal = Journal { monitor, slab, record, is_full_grid, state, baseline: None };
        Self { task, level, journal, pending: Pending::default() }
    }

    /// What the method kept from step to step, if it is going on from a checkpoint.
    pub fn resumed_course<C: DeserializeOwned>(&mut self) -> Option<C> {
        serde_json::from_value(self.pending.course.take()).ok()
    }

    /// Likewise the slope of a matrix that was not the Jacobian. Collective.
    pub fn resumed_slope(&mut self) -> Option<Slope> {
        let (saved, slab) = (self.pending.slope.take()?, &self.level.slab);
        Some(Slope::from_rows(slab, |row, out| out.copy_from_slice(&saved[slab.unknowns(row)])))
    }

    /// Collective.
    pub fn linearise(&mut self, u: Field) -> Linearised {
        Linearised::with_lag(
            &mut self.level.equation,
            u,
            self.task.settings.tolerance,
            self.journal.record.method == Method::Picard,
        )
    }

    /// Solves for a correction. A checkpoint on the way keeps `course`. Collective.
    pub fn correct(
        &mut self,
        problem: LinearProblem,
        course: &impl Serialize,
    ) -> std::result::Result<Outcome, Halt> {
        let slope = match problem.matrix {
            Matrix::WithSlope(_, slope) => slope.field.as_ref(),
            Matrix::Jacobian(_) | Matrix::Lagged(_) => None,
        };
        let (journal, resumed) = (&mut self.journal, self.pending.solve.take());
        if resumed.is_none() {
            journal.stop_if_asked(&Snapshot { u: &problem.at.u, course, slope, solve: None })?;
        }
        let (mut experience, mut farthest) = (journal.state.experience, 1f64);
        let mut pause = |solve: &Solve, experience: Experience, distance: f64| {
            journal.state.experience = experience;
            farthest = farthest.max(distance.min(f64::MAX));
            journal.working(solve, 1.0 - distance.ln() / farthest.ln());
            let snapshot = Snapshot { u: &problem.at.u, course, slope, solve: Some(solve) };
            journal.stop_if_asked(&snapshot)?;
            Ok(journal.save_if_due(&snapshot)?)
        };
        let outcome = correction::solve(self.level, problem, &mut experience, resumed, &mut pause);
        self.journal.state.experience = experience;
        outcome
    }

    /// Counts a step that has changed u by `size` at most, or found it to be that near a root.
    pub fn report(&mut self, size: f64) {
        let journal = &mut self.journal;
        journal.state.iteration += 1;
        if journal.is_full_grid {
            let (index, cost) = (journal.state.iteration, self.level.cost());
            journal.monitor.finished(Step {
                kind: StepKind::Iteration,
                index,
                size,
                cost,
                is_restored: false,
            });
        }
    }

    /// Reports a step that has led to `at`, and saves that if it is time to. Collective.
    pub fn finish_step(&mut self, at: &Linearised, size: f64, course: &impl Serialize) -> Result<()> {
        self.report(size);
        self.journal.save_if_due(&Snapshot { u: &at.u, course, slope: None, solve: None })
    }
}

impl Journal<'_> {
    fn working(&mut self, solve: &Solve, fraction: f64) {
        let (iterations, cells) = (solve.tally.iterations, counts(&self.record.cells));
        let what =
            format_args!("iteration {} on {cells} cells, Krylov step {iterations}", self.state.iteration + 1);
        self.monitor.working(what, fraction);
        if iterations == LONG_SOLVE && solve.tally.is_indefinite && self.is_full_grid {
            info!(
                "this linear solve is slow because the problem is indefinite, as with waves: no preconditioner here follows \
                 a varying wave number, so the iterations grow with the number of wavelengths in the domain"
            );
        }
    }

    fn fields<'s, C>(baseline: &'s Option<Field>, snapshot: &Snapshot<'s, C>) -> Vec<&'s Field> {
        let vectors = snapshot.solve.into_iter().flat_map(|solve| solve.krylov.save().1);
        [snapshot.u].into_iter().chain(baseline).chain(snapshot.slope).chain(vectors).collect()
    }

    fn save(&mut self, snapshot: &Snapshot<impl Serialize>) -> Result<()> {
        let saved = SavedState {
            state: self.state.clone(),
            course: serde_json::to_value(snapshot.course).expect("plain data serialises"),
            has_baseline: self.baseline.is_some(),
            has_slope: snapshot.slope.is_some(),
            krylov: snapshot
                .solve
                .map(|solve| SolveRecord { tally: solve.tally.clone(), scalars: solve.krylov.save().0 }),
        };
        let Ok(Value::Object(state)) = serde_json::to_value(saved) else {
            unreachable!("a struct is an object")
        };
        self.monitor.save_iterate(
            &self.slab,
            &IterateRecord { state, ..self.record.clone() },
            &Self::fields(&self.baseline, snapshot),
        )
    }

    fn save_if_due(&mut self, snapshot: &Snapshot<impl Serialize>) -> Result<()> {
        let fields = Self::fields(&self.baseline, snapshot).len();
        let is_due = self.monitor.is_save_due(fields, self.is_full_grid && snapshot.solve.is_none());
        if is_due { self.save(snapshot) } else { Ok(()) }
    }

    fn stop_if_asked(&mut self, snapshot: &Snapshot<impl Serialize>) -> std::result::Result<(), Halt> {
        // By the next chance to stop, a solve that has only begun has all its vectors.
        let fields = Self::fields(&self.baseline, snapshot).len().max(1 + CG_VECTORS);
        if self.monitor.must_stop(&self.slab, fields) {
            self.save(snapshot)?;
            return Err(Halt::Stopped);
        }
        Ok(())
    }
}
