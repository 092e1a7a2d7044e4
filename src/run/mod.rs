//! A run from top to bottom: read, check, solve, write.

mod checkpoints;
mod continuation;
mod estimate;
mod farm;
mod fingerprint;
mod gauges;
mod inputs;
mod poll;
mod prepare;
mod restart;
mod restart_branch;
mod solution;
mod supervisor;
mod write_time;

use std::path::Path;
use std::time::Instant;

use crate::cli::Arguments;
use crate::clock::{self, Phase};
use crate::config::{self, Config};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::model::Named;
use crate::number::counts;
use crate::parallel::{LoneTask, World};
use crate::report::branch::Branch;
use crate::report::measure::{Measures, measure};
use crate::report::progress::Entry;
use crate::report::remainder::correct_inflows;
use crate::report::summary::{self, Seconds, Status, Summary};
use crate::report::{accuracy, console};
use crate::solver::{self, Halt, Level, Solution, Task};
use crate::storage::folder::{Folder, Results};
use crate::system::memory;
use crate::system::stop::{self, StopReason, StopWatch};
use checkpoints::Checkpoints;
pub use estimate::estimate;
use fingerprint::{Use, fingerprint};
use inputs::Inputs;
use restart::{Licence, SavedSolution, SolutionRecord, Start};
use supervisor::Supervisor;

/// EX_TEMPFAIL: the run stopped early, and can be resumed.
const STOPPED: u8 = 75;

/// Runs the configuration at `path`, and returns the exit status. All ranks get the same result. Collective.
pub fn run(
    arguments: &Arguments,
    path: &Path,
    (world, lone_task): (World, Option<LoneTask>),
    started: Instant,
) -> Result<u8> {
    let text = in_io(|| world.on_root(|| config::read(path)))?;
    let config = world.agree(config::parse(&text, path, &arguments.set, arguments.output.as_deref()))?;
    if let Some(task) = lone_task
        && farm::is_done_by_another(task, arguments, &config, path)?
    {
        return Ok(0);
    }
    if config.problem.grid.dimensions() > 1 {
        return run_configured(arguments, config, world, started);
    }
    // A line is one layer. The other ranks would only hold scratch rows as long as it.
    let signal = || StopReason::encode(stop::signalled());
    world.on_root_alone(|root| run_configured(arguments, config, root, started), signal)
}

/// Collective.
fn run_configured(arguments: &Arguments, config: Config, world: World, started: Instant) -> Result<u8> {
    let slab = Slab::new(config.problem.grid.clone(), world);
    let say = |text: &str| {
        if arguments.check && world.is_root() { console::print(text) } else { detail!("{text}") }
    };
    say(&config::describe(&config));
    let plan = prepare::plan_memory(&config, &slab, arguments.check)?;
    in_io(|| world.on_root(|| Folder::check_writable(&config.output.directory)))?;
    let mut inputs =
        Inputs::new(&config, in_io(|| world.on_root(|| Inputs::survey(&config, arguments.restart)))?);
    let (data, descriptions) = prepare::load_fields(&inputs.sources, &slab)?;
    descriptions.iter().for_each(|line| say(line));
    let task = Task {
        problem: &config.problem,
        settings: &config.solver,
        data: &data,
        keeps_terms: config.checkpoint.terms,
        field_budget: plan.field_budget,
    };
    let mut level = prepare::set_up(&task, &slab)?;
    prepare::advise(&slab.grid, level.preconditioners.poisson.is_some(), world.job_size());
    say(&prepare::describe_needs(&config, plan.bytes_per_rank, world.job_size()));
    if arguments.check {
        return Ok(0);
    }

    let folder = in_io(|| Folder::claim(&config.output.directory, world))?;
    let (version, method) = (env!("CARGO_PKG_VERSION"), config.solver.method.name());
    info!(
        "adomsolve-mpi {version}: {} cells, method {method}, ranks {}",
        counts(&slab.grid.cells()),
        world.job_size()
    );
    if let Some(table) = &config.continuation {
        return continuation::run(arguments, (&config, table), (&task, level), (&folder, inputs), started);
    }
    let start = in_io(|| match arguments.restart {
        true => restart::restart(&config, &task, &folder, &level.slab),
        false => restart::start_afresh(&config, &folder, Licence::of(arguments)).map(|()| Start::Solve(None)),
    })?;
    in_io(|| inputs.secure(&folder))?;
    let checkpoints =
        Checkpoints::new(&config, &folder, &slab, fingerprint(&config, &data, &[Use::Series, Use::Iterate]));
    let watch = StopWatch::new(started, arguments.walltime, folder.stop_file());
    let supervisor = Supervisor::new(&slab, checkpoints, watch, solver::first_method(&config.solver));
    let mut run = Run {
        config: &config,
        task: &task,
        folder: &folder,
        results: folder.results(),
        level: &mut level,
        supervisor,
        restored: Vec::new(),
        earlier_solution: world.is_root().then(|| folder.solution_identity()).flatten(),
        branch: None,
        has_delivered: false,
    };
    let outcome = run.solve(start);
    console::finish();
    run.conclude(outcome, started)
}

fn in_io<T>(work: impl FnOnce() -> T) -> T {
    let _span = clock::enter(Phase::Io);
    work()
}

/// What is known of a solution.
struct Findings {
    measures: Measures,
    /// Of the iteration; `None` at given orders.
    error_estimate: Option<f64>,
    /// Or a clause that says why there is none.
    discretisation_error: std::result::Result<f64, String>,
}

/// A run that has its output folder. Every method is collective.
struct Run<'r, 'a> {
    config: &'r Config,
    task: &'r Task<'a>,
    folder: &'r Folder,
    results: Results,
    level: &'r mut Level,
    supervisor: Supervisor<'r>,
    /// The history of a run that was already finished.
    restored: Vec<Entry>,
    /// On the root, the identity of a `solution.h5` that this run has found and is to replace.
    earlier_solution: Option<u64>,
    /// What continuation has found.
    branch: Option<Branch>,
    /// Its solution is on disk. A branch that cannot be followed has one too, that of its last point.
    has_delivered: bool,
}

impl Run<'_, '_> {
    /// Solves and writes the solution.
    fn solve(&mut self, start: Start) -> std::result::Result<Findings, Halt> {
        let (u, residual, record, is_stale) = match start {
            Start::Solve(resume) => {
                self.supervisor.prepare_to_stop();
                let Solution { u, residual, error_estimate } =
                    solver::solve(self.task, self.level, resume, &mut self.supervisor)?;
                self.supervisor.progress.close(self.level.cost());
                (u, residual, self.record(error_estimate), true)
            }
            Start::Finished(saved) => {
                let SavedSolution { record, mut u, configuration } = *saved;
                self.level.equation.complete(&mut u);
                self.supervisor.method = record.method;
                self.earlier_solution = None;
                let unsolved = |entry: &Entry| Entry {
                    poisson_solves: 0,
                    linear_iterations: 0,
                    seconds: 0.0,
                    restored: true,
                    ..*entry
                };
                self.restored = record.history.iter().map(unsolved).collect();
                // The file also holds u - exact, and `exact` may have changed.
                (
                    u,
                    None,
                    record,
                    self.config.problem.exact.is_some() && configuration != self.config.as_run(),
                )
            }
        };
        self.deliver(u, residual, &record, is_stale)
    }

    /// Measures a solution, writes it if the file `is_stale`, and estimates its error.
    fn deliver(
        &mut self,
        mut u: Field,
        residual: Option<Field>,
        record: &SolutionRecord,
        is_stale: bool,
    ) -> std::result::Result<Findings, Halt> {
        let (mut measures, error) =
            measure(self.config, &mut self.level.equation, self.task.data, &u, residual)?;
        Field::release_spares();
        let (path, slab) = (&self.results.solution(), &self.level.slab);
        if is_stale {
            solution::write(&mut self.supervisor.checkpoints, path, slab, record, (&mut u, error.as_ref()))?;
        }
        solution::describe(path, slab)?;
        self.has_delivered = true;
        drop(error);
        Field::release_spares();
        let discretisation_error = match record.error_estimate {
            Some(_) => {
                if let Some(remainder) =
                    solver::remainder(self.task, self.level, &u, Some(&mut self.supervisor))
                {
                    correct_inflows(
                        &mut measures,
                        (&self.config.problem, self.task.data),
                        &mut self.level.equation,
                        &u,
                        remainder,
                    );
                }
                self.estimate_discretisation_error(&u)
            }
            None => {
                Err("a series that is cut off at given orders does not solve the discrete problem".to_owned())
            }
        };
        Ok(Findings { measures, error_estimate: record.error_estimate, discretisation_error })
    }

    /// This comes once the solution is on disk, so that a stop or a kill in it loses nothing.
    fn estimate_discretisation_error(&mut self, u: &Field) -> std::result::Result<f64, String> {
        let (data, full) = (self.task.data, self.level.slab.clone());
        let reload = |slab: &Slab| Ok(data.iter().map(|field| field.on_slab(&full, slab)).collect());
        let error =
            solver::estimate_discretisation_error(self.task, self.level, u, &reload, &mut self.supervisor)?;
        accuracy::advise(&error, &self.level.slab.grid);
        Ok(error.relative)
    }

    /// How the solution that this run has just found was reached.
    fn record(&self, error_estimate: Option<f64>) -> SolutionRecord {
        let history = self.supervisor.progress.history().to_vec();
        SolutionRecord {
            history,
            ..SolutionRecord::new(&self.config.solver, self.supervisor.method, error_estimate)
        }
    }

    fn stop_message(&self) -> String {
        let reason =
            self.supervisor.stop_reason.map_or_else(String::new, |reason| format!(" because {reason}"));
        let next = if self.config.checkpoint.enabled {
            "run again with --restart to go on"
        } else {
            "nothing is saved, since checkpoint.enabled is false"
        };
        format!("stopped{reason}: {next}")
    }

    /// After a failure, says whose the `solution.h5` in the folder is. Not collective.
    fn explain_solution(&self) {
        let path = self.folder.solution();
        match self.folder.solution_identity() {
            None => {}
            now if now == self.earlier_solution => {
                warning!("{} is from an earlier run, and is left as it was", path.display())
            }
            Some(_) => warning!("{} holds this run's solution all the same", path.display()),
        }
    }

    /// Writes the summary, and closes the log.
    fn conclude(self, outcome: std::result::Result<Findings, Halt>, started: Instant) -> Result<u8> {
        let (status, result, message) = match &outcome {
            Ok(Findings { error_estimate: Some(_), .. }) => (Status::Converged, Ok(0), None),
            Ok(_) => (Status::Truncated, Ok(0), None),
            Err(Halt::Stopped) => (Status::Stopped, Ok(STOPPED), Some(self.stop_message())),
            Err(Halt::Failed(error)) => (Status::Failed, Err(error.clone()), Some(error.message.clone())),
        };
        let findings = outcome.ok();
        let discretisation_error = findings.as_ref().map(|findings| findings.discretisation_error.clone());
        let (slab, cost) = (&self.level.slab, self.level.cost());
        let usage = self.level.preconditioners.usage();

        // What a failed run has found may replace the remains of another, but no finished result.
        let takes_over = self.has_delivered
            && (findings.is_some()
                || self.results.subfolder().is_none()
                || !self.folder.holds_finished_results());
        let results_in = self.results.subfolder().filter(|_| !takes_over);
        let mut branch = self.branch.clone();
        if let Some((branch, subfolder)) = branch.as_mut().zip(results_in) {
            branch.prefix_files(subfolder);
        }

        let summary = Summary {
            format_version: summary::FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION"),
            status,
            exit_status: result.clone().unwrap_or_else(|error| error.exit_status()),
            message,
            results_in,
            method: self.supervisor.method,
            exchange: self.config.solver.exchange.name(),
            ranks: slab.world.job_size(),
            cells: slab.grid.cells(),
            unknowns: slab.grid.unknowns(),
            poisson_solves: cost.poisson_solves,
            linear_iterations: cost.linear_iterations,
            work: cost.work,
            preconditioner: self.level.preconditioners.latest.name(),
            error_estimate: findings.as_ref().and_then(|findings| findings.error_estimate),
            discretisation_error: discretisation_error.clone().and_then(|error| error.ok()),
            discretisation_error_note: discretisation_error.and_then(|error| error.err()),
            measures: findings.map(|findings| findings.measures),
            branch,
            seconds: Seconds::gather(slab.world, started.elapsed().as_secs_f64(), usage),
            poisson_bytes_sent: slab.world.count(cost.bytes_sent),
            peak_memory_bytes: slab.world.count(memory::peak_bytes()),
            history: [&self.restored, self.supervisor.progress.history()].concat(),
        };
        let written = match takes_over {
            true => self.folder.publish(&self.results, &summary.json()),
            false => self.folder.report(&summary.json()),
        };
        if let Some(subfolder) =
            results_in.filter(|_| summary.branch.as_ref().is_some_and(|found| found.points() > 0))
        {
            let path = self.config.output.directory.join(subfolder);
            warning!(
                "this run's points are in {}, and the earlier results are left as they were",
                path.display()
            );
        }
        match status {
            Status::Converged | Status::Truncated
                if written.is_ok() && log::log_enabled!(log::Level::Info) =>
            {
                console::print(&format!(
                    "\n{}{:20} {}",
                    summary.table(),
                    "output",
                    self.config.output.directory.display()
                ));
            }
            Status::Stopped => warning!("{}", self.stop_message()),
            Status::Failed if slab.world.is_root() => self.explain_solution(),
            _ => {}
        }
        // A summary that cannot be written either has the same cause, and needs no second message.
        result.and_then(|status| written.map(|()| status))
    }
}
