//! A run of the program: the library's stages, with the output folder, checkpoints and signals around them.

mod changes;
mod checkpoints;
mod continuation;
mod estimate;
mod farm;
mod inputs;
mod layout;
mod needs;
mod outlet;
mod poll;
mod recommendation;
mod refinement;
mod restart;
mod restart_branch;
mod restart_time;
mod split;
mod supervisor;
mod time;
mod write_time;

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use crate::cli::Arguments;
use crate::clock::{self, Phase, Stopwatch};
use crate::config::{self, Config};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::library::findings::Findings;
use crate::library::record::SolutionRecord;
use crate::library::refinement::Refinement;
use crate::library::stages::Stages;
use crate::model::Named;
use crate::operator::ResidualOutline;
use crate::parallel::{LoneTask, World};
use crate::report::branch::Branch;
use crate::report::console;
use crate::report::measure::Measures;
use crate::report::summary::Status;
use crate::solver::{self, Halt, Solution};
use crate::storage::folder::{Folder, blame_output_directory};
use crate::storage::xdmf;
use crate::system::cores;
use crate::system::stop::{self, StopReason, StopWatch};
use crate::{notice, threads};
use checkpoints::Checkpoints;
pub use estimate::estimate;
use inputs::Inputs;
use outlet::{Ending, Outlet};
use restart::{Licence, SavedSolution, Start};
use supervisor::Supervisor;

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
    let (threads, is_line) =
        (cores::choose_threads(world, arguments.threads), config.problem.grid.dimensions() == 1);
    let run_on = |world| threads::with(threads, || run_configured(arguments, config, world, started));
    if is_line {
        // A line is one layer. The other ranks would only hold scratch rows as long as it.
        return world.on_root_alone(run_on, || StopReason::encode(stop::signalled()));
    }
    run_on(world)
}

/// Collective.
fn run_configured(arguments: &Arguments, config: Config, world: World, started: Instant) -> Result<u8> {
    let config = if arguments.restart { in_io(|| split::keep_earlier_axis(config, world))? } else { config };
    let (slab, config) = (Slab::new(config.problem.grid.clone(), world), Arc::new(config));
    let say = |text: &str| {
        if arguments.check && world.is_root() { console::print(text) } else { detail!("{text}") }
    };
    say(&config::describe(&config));
    let mut stages = Stages::plan(config.clone(), slab.clone(), arguments.check)?;
    in_io(|| world.on_root(|| Folder::check_writable(&config.output.directory)))
        .map_err(blame_output_directory)?;
    let inputs =
        Inputs::new(&config, in_io(|| world.on_root(|| Inputs::survey(&config, arguments.restart)))?);
    stages.read_fields(inputs.sources.iter().enumerate())?.iter().for_each(|line| say(line));
    let refinement = Refinement::new(&stages)?;
    let (outcome, warnings) = notice::hold(|| stages.set_up());
    // What is wrong with the first of several grids need not be with the last.
    warnings
        .iter()
        .filter(|_| refinement.is_none() || arguments.check)
        .for_each(|warning| warning!("{warning}"));
    outcome?;
    let stepper = config.schedule.as_ref().map(|_| stages.begin_time(true)).transpose()?;
    say(&needs::describe(&config, stages.bytes_per_rank(), world.job_size()));
    if arguments.check {
        return Ok(0);
    }

    let folder = in_io(|| Folder::claim(&config.output.directory, world)).map_err(blame_output_directory)?;
    let (version, method) = (env!("CARGO_PKG_VERSION"), config.solver.method.name());
    info!(
        "adomsolve-mpi {version}: {} cells, method {method}, ranks {}, threads {}",
        slab.grid.cells_text(),
        world.job_size(),
        threads::count()
    );
    if let Some(table) = &config.continuation {
        return continuation::run(arguments, (&config, table), &mut stages, (&folder, inputs), started);
    }
    if let Some(stepper) = stepper {
        return time::run(arguments, &config, (&mut stages, stepper), (&folder, inputs), started);
    }
    if let Some(refinement) = refinement {
        return refinement::run(arguments, (stages, refinement), (&folder, inputs), started);
    }
    let start = in_io(|| match arguments.restart {
        true => restart::restart(&config, &stages.task(), &folder, stages.masked_slab()),
        false => restart::start_afresh(&config, &folder, Licence::of(arguments)).map(|()| Start::Solve(None)),
    })?;
    secure_inputs(arguments, &config, &folder, &inputs)?;
    let mut outlet = Outlet::new(&folder, folder.results(), world);
    let mut run = Run::new(arguments, (&config, &slab), &mut stages, &mut outlet, started);
    let outcome = run.solve(start);
    console::finish();
    let ending = run.sum_up(outcome, None, started);
    outlet.close(&config, ending)
}

/// Keeps a solution that the run reads. Only then may `--overwrite` discard one that the run will not replace. Collective.
fn secure_inputs(arguments: &Arguments, config: &Config, folder: &Folder, inputs: &Inputs) -> Result<()> {
    let _span = clock::enter(Phase::Io);
    inputs.secure(folder)?;
    if arguments.overwrite && !config.output.solution { folder.discard_solution() } else { Ok(()) }
}

fn in_io<T>(work: impl FnOnce() -> T) -> T {
    let _span = clock::enter(Phase::Io);
    work()
}

/// A solve that has its output folder. Every method is collective.
struct Run<'r, 'f> {
    config: &'r Config,
    stages: &'r mut Stages,
    supervisor: Supervisor<'r>,
    outlet: &'r mut Outlet<'f>,
}

impl<'r, 'f> Run<'r, 'f> {
    /// `config` and `slab` are those of the `stages`.
    fn new(
        arguments: &Arguments,
        (config, slab): (&'r Config, &'r Slab),
        stages: &'r mut Stages,
        outlet: &'r mut Outlet<'f>,
        started: Instant,
    ) -> Self {
        let checkpoints = Checkpoints::new(config, outlet.folder, slab, stages.task().data);
        let watch = StopWatch::new(started, arguments.walltime, outlet.folder.stop_file());
        Self {
            config,
            stages,
            supervisor: Supervisor::new(slab, checkpoints, watch, solver::first_method(&config.solver)),
            outlet,
        }
    }

    /// Solves and writes the solution.
    fn solve(&mut self, start: Start) -> std::result::Result<Findings, Halt> {
        match start {
            Start::Solve(resume) => {
                self.supervisor.prepare_to_stop();
                let is_resumed = resume.is_some();
                let Solution { u, residual, error_estimate } =
                    self.stages.find(resume, &mut self.supervisor)?;
                self.supervisor.steps.close(self.stages.cost());
                let record =
                    SolutionRecord::of_solve(&self.config.solver, &self.supervisor.steps, error_estimate);
                // An extrapolation saves nothing, so a stop within it would leave this job where the last one ended.
                self.supervisor.ignores_walltime = self.config.solver.accuracy.improves_u()
                    && is_resumed
                    && !self.supervisor.checkpoints.has_written;
                self.deliver(u, residual, &record, true)
            }
            Start::Finished(saved) => {
                let SavedSolution { record, mut u, is_stale, .. } = *saved;
                self.stages.complete(&mut u);
                self.supervisor.steps.restore(record.method, &record.history);
                self.outlet.earlier_solution = None;
                self.supervisor.ignores_walltime = self.config.solver.accuracy.improves_u();
                self.deliver(u, None, &record, is_stale)
            }
        }
    }

    /// Measures a solution, estimates its errors, and writes it if the file `is_stale`.
    fn deliver(
        &mut self,
        mut u: Field,
        residual: Option<ResidualOutline>,
        record: &SolutionRecord,
        is_stale: bool,
    ) -> std::result::Result<Findings, Halt> {
        let (mut measures, file) = (self.stages.measure(&u, residual)?, (record, is_stale));
        let findings = if self.config.solver.accuracy.improves_u() {
            let mut findings =
                self.stages.assess((&u, record.error_estimate), measures, &mut self.supervisor)?;
            self.write((&mut u, findings.take_better()), &mut findings.measures, file)?;
            findings
        } else {
            // The solution reaches the disk meanwhile, so that a stop or a kill in a long estimate loses nothing.
            self.write((&mut u, None), &mut measures, file)?;
            self.stages.assess((&u, record.error_estimate), measures, &mut self.supervisor)?
        };
        self.supervisor.checkpoints.wait()?;
        self.outlet.has_delivered = true;
        Ok(findings)
    }

    /// Completes the `measures` with what the arrays of the file show, and writes that if it `is_stale`.
    fn write(
        &mut self,
        (u, better): (&mut Field, Option<(Field, usize)>),
        measures: &mut Measures,
        (record, is_stale): (&SolutionRecord, bool),
    ) -> Result<()> {
        let is_written = self.config.output.solution && is_stale;
        let arrays = self.stages.arrays((u, better), measures, is_written)?;
        Field::release_spares();
        let (path, slab) = (&self.outlet.results.solution(), self.stages.masked_slab());
        if is_written {
            self.supervisor.checkpoints.write_solution(path, slab, record, (u, &arrays))?;
        } else if self.config.output.solution {
            xdmf::write_beside(path, slab, &self.config.problem.stored)?;
        }
        drop(arrays);
        Field::release_spares();
        Ok(())
    }

    /// How it has ended, once all that was written is on disk.
    fn sum_up(
        mut self,
        outcome: std::result::Result<Findings, Halt>,
        branch: Option<Branch>,
        started: Instant,
    ) -> Ending {
        let outcome = self.supervisor.checkpoints.wait().map_err(Halt::from).and(outcome);
        let failure = if let Err(Halt::Failed(error)) = &outcome { Some(error.clone()) } else { None };
        let mut summary =
            self.stages.summary(outcome, branch, &self.supervisor.steps, &Stopwatch::since(started));
        if summary.status == Status::Stopped {
            summary.message = Some(stop_message(self.config, self.supervisor.stop_reason));
        }
        Ending { summary, failure }
    }
}

fn stop_message(config: &Config, reason: Option<StopReason>) -> String {
    let reason = reason.map_or_else(String::new, |reason| format!(" because {reason}"));
    let next = if config.checkpoint.enabled {
        "run again with --restart to go on"
    } else {
        "nothing is saved, since checkpoint.enabled is false"
    };
    format!("stopped{reason}: {next}")
}
