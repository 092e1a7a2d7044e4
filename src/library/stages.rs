//! The stages of a solve, for the exported methods and for the program: set up, find u, measure it, assess it, sum up.

use std::sync::Arc;

use super::advance::Paused;
use super::fields::Fields;
use super::findings::Findings;
use super::memory::Room;
use super::points::Portions;
use super::prepare;
use crate::clock::Stopwatch;
use crate::config::Config;
use crate::error::Result;
use crate::formula::History;
use crate::grid::data::DataField;
use crate::grid::{Field, Slab};
use crate::model::{FieldSource, Named, Problem};
use crate::operator::{ResidualOutline, check_faces};
use crate::report::arrays::Arrays;
use crate::report::branch::Branch;
use crate::report::estimates::Case;
use crate::report::measure::{Measures, measure};
use crate::report::steps::StepLog;
use crate::report::summary::{self, Seconds, Status, Summary};
use crate::solver::time::{Stepper, Timeline};
use crate::solver::{
    self, Circumstances, Cost, Halt, Level, Monitor, Resume, Solution, Step, StepKind, Task,
};
use crate::storage::history_file;
use crate::system::memory;

/// What there is to solve.
pub(super) struct Statement {
    pub config: Arc<Config>,
    /// As of the latest set-up.
    pub data: Vec<DataField>,
    circumstances: Circumstances,
    /// In time, as of the latest set-up: the whole problem, and that at the time which was set up.
    in_time: Option<(Arc<Timeline>, Problem)>,
}

impl Statement {
    pub fn task(&self) -> Task<'_> {
        let Config { problem, solver: settings, .. } = &*self.config;
        let problem = self.in_time.as_ref().map_or(problem, |(_, problem)| problem);
        Task { problem, settings, data: &self.data, circumstances: self.circumstances }
    }
}

/// A problem on the ranks that hold its grid. Every method that touches the grid is collective.
///
/// The stages after [`Self::set_up`] work on the problem that was last sampled, which after a walk is that of its last point.
pub struct Stages {
    pub(super) statement: Statement,
    pub(super) fields: Fields,
    /// With no node left out.
    pub(super) slab: Slab,
    room: Room,
    /// `None` before the first set-up, and after a panic.
    pub(super) level: Option<Level>,
    /// Each with its name.
    histories: Vec<(String, History)>,
    pub(super) paused: Option<Paused>,
}

const IS_SET_UP: &str = "the problem is set up before it is solved";

impl Stages {
    /// Refuses a grid that cannot fit, and reads the histories. It allocates no field and samples nothing. Collective.
    pub fn plan(config: Arc<Config>, slab: Slab, is_check: bool) -> Result<Self> {
        let room = Room::measure(&slab.for_solving());
        let field_budget = room.field_budget(&config, &slab, is_check)?;
        let fields = Fields::new(config.problem.fields.len());
        let circumstances =
            Circumstances { keeps_terms: config.checkpoint.terms, field_budget, is_repeated: false };
        let statement = Statement { config, data: Vec::new(), circumstances, in_time: None };
        let histories = history_file::load_all(statement.config.histories(), slab.world)?;
        Ok(Self { statement, fields, slab, room, level: None, histories, paused: None })
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.statement.config
    }

    /// Whether all the memory that the solve may come to use is free.
    pub(super) fn has_ample_room(&self) -> bool {
        self.room.is_ample(&self.statement.config)
    }

    /// Says that many solves will follow, so that coarse grids are kept from one to the next.
    pub(super) fn repeated(mut self) -> Self {
        self.statement.circumstances.is_repeated = true;
        self
    }

    /// The likely peak of the fullest rank, beyond what a process holds without a grid.
    pub fn bytes_per_rank(&self) -> f64 {
        self.room.likely_bytes(&self.statement.config)
    }

    pub(super) fn check_room_for_sweep(&self) -> Result<()> {
        self.room.check_sweep(&self.statement.config)
    }

    pub(super) fn check_room_for_saved_times(&self, times: usize) -> Result<()> {
        self.room.check_saved_times(&self.statement.config, times)
    }

    /// Turns to other values of the parameters, unless they need more memory than there was.
    pub(super) fn restate(&mut self, config: Arc<Config>) -> Result<()> {
        self.statement.circumstances.field_budget = self.room.field_budget(&config, &self.slab, false)?;
        self.statement.config = config;
        Ok(())
    }

    /// Reads some of the problem's fields, given with their indices, and describes each.
    pub fn read_fields<'s>(
        &mut self,
        sources: impl Iterator<Item = (usize, &'s FieldSource)>,
    ) -> Result<Vec<String>> {
        sources.map(|source| self.fields.read(source, &self.slab)).collect()
    }

    /// Gets ready for one solve with the present parameters and fields, and refuses whatever has no meaning on the grid.
    pub fn set_up(&mut self) -> Result<()> {
        self.set_up_at(None)
    }

    /// A problem in time is set up at a `time`, or else at its start.
    pub(super) fn set_up_at(&mut self, time: Option<f64>) -> Result<()> {
        let config = self.statement.config.clone();
        self.statement.data = self.fields.all(&config.problem.fields)?;
        self.level.iter_mut().for_each(Level::begin_account);
        let Some(schedule) = &config.schedule else {
            return prepare::set_up(&self.statement.task(), &self.slab, &mut self.level);
        };
        let timeline = Arc::new(Timeline::new(
            &config.problem,
            schedule,
            self.histories.clone(),
            (&self.statement.data, self.slab.world),
        ));
        let time = time.unwrap_or(schedule.start);
        self.statement.in_time = Some((timeline.clone(), timeline.at(time)?));
        prepare::set_up(&self.statement.task(), &self.slab, &mut self.level)
            .map_err(|error| timeline.blame(time, error))
    }

    /// Of a problem in time that is set up.
    pub(super) fn timeline(&self) -> &Arc<Timeline> {
        &self.statement.in_time.as_ref().expect(IS_SET_UP).0
    }

    /// As [`Stepper::new`].
    pub fn begin_time(&mut self, compares: bool) -> Result<Stepper> {
        let timeline = self.timeline().clone();
        Stepper::new(self.level_mut(), timeline, compares)
    }

    /// Takes the shortcut of [`Level::solve_new_load`] in place of a set-up and a solve, and says whether that has given `u`.
    pub(super) fn solve_new_load(
        &mut self,
        (portions, u): (&Portions, &mut [f64]),
        monitor: &mut dyn Monitor,
    ) -> Result<bool> {
        let Some(level) = &mut self.level else { return Ok(false) };
        // These are not kept, so that the memory of an array can take the one after the next.
        let data = &self.fields.all(&self.statement.config.problem.fields)?;
        level.begin_account();
        let (task, mut size) = (Task { data, ..self.statement.task() }, None);
        portions.fill_with(&self.slab, u, |layers| {
            size = level.solve_new_load(&task, layers);
            size.is_some()
        });
        let Some(size) = size else { return Ok(false) };
        prepare::advise(&self.slab.grid, true, self.slab.world.job_size());
        monitor.finished(Step {
            kind: StepKind::Mode,
            index: 0,
            size,
            cost: level.cost(),
            is_restored: false,
        });
        Ok(true)
    }

    pub fn task(&self) -> Task<'_> {
        self.statement.task()
    }

    fn level(&self) -> &Level {
        self.level.as_ref().expect(IS_SET_UP)
    }

    pub(super) fn take_level(&mut self) -> Level {
        self.level.take().expect(IS_SET_UP)
    }

    pub(super) fn level_mut(&mut self) -> &mut Level {
        self.level.as_mut().expect(IS_SET_UP)
    }

    /// With the nodes that the problem leaves out.
    pub fn masked_slab(&self) -> &Slab {
        &self.level().slab
    }

    /// As [`Portions::copy_out`], for a `u` on the grid that is solved on.
    pub(super) fn copy_out(&self, portions: &Portions, u: &Field, out: &mut [f64]) {
        let equation = &self.level().equation;
        let shown = equation.cropped(u).or_else(|| equation.slab.unwrapped(u, &self.config().problem.jumps));
        portions.copy_out(&equation.stated().slab, shown.as_ref().unwrap_or(u), out);
    }

    /// Since the set-up.
    pub fn cost(&self) -> Cost {
        self.level().cost()
    }

    pub fn find(
        &mut self,
        resume: Option<Resume>,
        monitor: &mut dyn Monitor,
    ) -> std::result::Result<Solution, Halt> {
        solver::solve(self.level_mut(), resume, monitor)
    }

    /// Gives a u from a file its given values and its halos.
    pub fn complete(&self, u: &mut Field) {
        self.level().equation.complete(u);
    }

    /// What [`Self::measure`] would find wrong with a u that solves the equations of its cells.
    pub(super) fn check_faces(&self, u: &Field) -> Result<()> {
        check_faces(&self.level().equation, u)
    }

    pub fn measure(&self, u: &Field, residual: Option<ResidualOutline>) -> Result<Measures> {
        measure(&self.level().equation, &self.statement.config.output.probes, u, residual)
    }

    /// As [`Findings::new`], with its warnings. A `monitor` that stops an extrapolation leaves no answer.
    pub fn assess(
        &mut self,
        (u, error_estimate): (&Field, Option<f64>),
        measures: Measures,
        monitor: &mut dyn Monitor,
    ) -> std::result::Result<Findings, Halt> {
        let config = self.statement.config.clone();
        let case = error_estimate.map(|iteration_error| Case {
            u,
            iteration_error,
            probes: &config.output.probes,
            fold: None,
            comparisons: None,
            advises: true,
        });
        let findings = Findings::new(self.level_mut(), case, measures, monitor);
        if findings.assessment.is_stopped && config.solver.accuracy.improves_u() {
            return Err(Halt::Stopped);
        }
        findings.assessment.warnings.iter().for_each(|warning| warning!("{warning}"));
        Ok(findings)
    }

    /// As [`Arrays::new`].
    pub fn arrays(
        &mut self,
        u: (&Field, Option<(Field, usize)>),
        measures: &mut Measures,
        has_fields: bool,
    ) -> Result<Arrays> {
        Arrays::new(self.level_mut(), u, measures, has_fields)
    }

    /// The summary of a solve with this `outcome`, which the `stopwatch` has timed. Collective.
    pub fn summary(
        &self,
        outcome: std::result::Result<Findings, Halt>,
        branch: Option<Branch>,
        steps: &StepLog,
        stopwatch: &Stopwatch,
    ) -> Summary {
        let (findings, halt) =
            outcome.map_or_else(|halt| (None, Some(halt)), |findings| (Some(findings), None));
        let error_estimate = findings.as_ref().and_then(|findings| findings.error_estimate);
        let (measures, assessment) =
            findings.map(|findings| (findings.measures, findings.assessment)).unzip();
        let discretisation_error =
            assessment.as_ref().map(|assessment| assessment.discretisation_error.clone());
        let (order, mut estimates) =
            assessment.map(|assessment| (assessment.order, assessment.estimates)).unzip();
        branch
            .iter()
            .for_each(|branch| branch.add_estimates(estimates.get_or_insert_with(|| serde_json::json!({}))));
        let (Slab { grid, world, .. }, level, cost) = (&self.slab, self.level(), self.cost());
        let mut summary = Summary {
            format_version: summary::FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION"),
            status: if error_estimate.is_some() { Status::Converged } else { Status::Truncated },
            exit_status: 0,
            message: None,
            results_in: None,
            method: steps.method,
            exchange: self.statement.config.solver.exchange.name(),
            ranks: world.job_size(),
            threads: crate::threads::count(),
            cells: grid.stated_cells(),
            split: grid.split_name(),
            unknowns: grid.unknowns(),
            poisson_solves: cost.poisson_solves,
            multigrid_cycles: level.linear.usage.multigrid_cycles,
            linear_iterations: cost.linear_iterations,
            work: cost.work,
            preconditioner: level.linear.latest.name(),
            error_estimate,
            order,
            discretisation_error: discretisation_error.clone().and_then(|error| error.ok()),
            discretisation_error_note: discretisation_error.and_then(|error| error.err()),
            measures,
            estimates,
            branch,
            chronicle: None,
            seconds: Seconds::gather(*world, stopwatch, level.linear.usage),
            poisson_bytes_sent: world.count(cost.bytes_sent),
            peak_memory_bytes: world.count(memory::peak_bytes()),
            history: steps.history().to_vec(),
        };
        halt.iter().for_each(|halt| summary.end_with(halt));
        summary
    }
}

/// Dropped fields leave their memory to later ones on this thread, so it takes one more step to give it back.
impl Drop for Stages {
    fn drop(&mut self) {
        (self.level, self.paused) = (None, None);
        Field::release_spares();
    }
}
