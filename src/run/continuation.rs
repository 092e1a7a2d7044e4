//! A run with `[continuation]`: walk, keep what is found, and end as any run does with the last point.

use std::path::Path;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::checkpoints::{BRANCH_ARRAYS, Checkpoints};
use super::fingerprint::{Use, fingerprint};
use super::gauges::{self, Gauges};
use super::restart::{self, SolutionRecord};
use super::supervisor::Supervisor;
use super::{Run, in_io, solution};
use crate::cli::Arguments;
use crate::config::{Config, Continuation, Method, Problem};
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::operator::check_balance;
use crate::report::branch::{Branch, Sample};
use crate::report::console;
use crate::report::measure::{Measures, measure};
use crate::report::remainder::correct_inflows;
use crate::solver::continuation::{Facts, News, Point, State, Walker};
use crate::solver::{self, Halt, Level, Task};
use crate::storage::archive::Archive;
use crate::storage::atomic;
use crate::storage::folder::{Folder, Kind};
use crate::system::human_bytes;
use crate::system::stop::StopWatch;

/// What a checkpoint holds besides u and the tangent.
#[derive(Serialize, Deserialize)]
struct BranchRecord {
    found: Branch,
    /// The parameter and the error of the last of those points.
    last: [f64; 2],
    state: serde_json::Value,
    /// What those points were measured with. Release 0.2.0 did not record it.
    #[serde(default)]
    gauges: Option<Gauges>,
}

/// Every method is collective.
struct Walk<'w, 'a> {
    config: &'a Config,
    continuation: &'a Continuation,
    task: &'w Task<'a>,
    folder: &'w Folder,
    slab: &'w Slab,
    walker: Walker<'a>,
    supervisor: Supervisor<'w>,
    found: Branch,
    last: [f64; 2],
    gauges: Gauges,
}

/// Follows the branch from `level`, which is set up for the start. Returns the exit status. Collective.
pub fn run<'a>(
    arguments: &Arguments,
    (config, continuation): (&'a Config, &'a Continuation),
    (task, level): (&Task<'a>, Level<'a>),
    folder: &Folder,
    started: Instant,
) -> Result<u8> {
    let slab = &level.slab.clone();
    let saved = in_io(|| match arguments.restart {
        true => restart::resume_branch::<BranchRecord>(config, task, folder, slab),
        false => restart::start_afresh(config, folder, slab, arguments.overwrite).map(|_| None),
    })?;
    let gauges = Gauges::of(config, task.data);
    let (found, last, mut state, earlier_gauges) = match saved {
        None => (Branch::new(&continuation.parameter), [continuation.start, 0.0], None, None),
        Some((BranchRecord { found, last, state, gauges: earlier }, fields)) => {
            let state = State::restore(slab, state, fields).ok_or_else(|| {
                Error::bad_input(
                    "cannot restart: the branch is from another release; use that one, or pass --overwrite",
                )
            })?;
            (found, last, Some(state), earlier.filter(|earlier| *earlier != gauges))
        }
    };
    let checkpoints = Checkpoints::new(config, folder, slab, fingerprint(config, task.data, &[Use::Iterate]));
    let watch = StopWatch::new(started, arguments.walltime, folder.stop_file());
    let supervisor = Supervisor::new(slab, checkpoints, watch, Method::Newton);
    let earlier_solution = slab.world.is_root().then(|| folder.solution_identity()).flatten();
    let walker = Walker::new(task, continuation, level);
    let mut walk = Walk { config, continuation, task, folder, slab, walker, supervisor, found, last, gauges };
    earlier_gauges.map(|earlier| walk.measure_again(&earlier)).transpose()?;

    let ending = walk.follow(&mut state);
    let last_point = match (&ending, state) {
        (Err(Halt::Stopped), _) | (_, None) => None,
        (Err(Halt::Failed(error)), _) if error.exit_status() == 1 => None,
        (_, Some(state)) => Some(walk.last_point(state)),
    };
    console::finish();

    let Walk { walker, supervisor, found, last: [parameter, error], .. } = walk;
    let config = &with_problem(config, continuation.at(parameter)?.problem);
    let (task, level) = (&Task { problem: &config.problem, ..*task }, &mut walker.into_level());
    let mut run = Run {
        config,
        task,
        folder,
        level,
        supervisor,
        restored: Vec::new(),
        earlier_solution,
        branch: Some(found),
    };
    let delivered = last_point.map(|u| run.deliver(u?, None, &record(config, parameter, error), true));
    let outcome = ending.and_then(|()| delivered.expect("a branch that has ended has a point"));
    run.conclude(outcome, started)
}

/// The line of `--check` on the disk that the run will take.
pub fn describe_disk(config: &Config, continuation: &Continuation) -> String {
    /// Two are kept while a third is written.
    const CHECKPOINTS: usize = 3;
    let array = config.problem.grid.array_bytes();
    let solution = array * if config.problem.exact.is_some() { 2.0 } else { 1.0 };
    let checkpoints =
        if config.checkpoint.enabled { (CHECKPOINTS * BRANCH_ARRAYS.len()) as f64 * array } else { 0.0 };
    let solutions = (continuation.values.len() + 1) as f64 * solution;
    let [total, solutions, checkpoints, fold] =
        [solutions + checkpoints, solutions, checkpoints, solution].map(human_bytes);
    format!(
        "disk: about {total}, which is {solutions} of solutions and {checkpoints} of checkpoints, and {fold} more for each fold"
    )
}

/// The same run, as one of a single problem.
fn with_problem(config: &Config, problem: Problem) -> Config {
    let (solver, output, as_run) = (config.solver.clone(), config.output.clone(), config.as_run.clone());
    Config { problem, solver, checkpoint: config.checkpoint, output, continuation: None, as_run }
}

fn record(config: &Config, parameter: f64, error: f64) -> SolutionRecord {
    SolutionRecord {
        parameter: Some(parameter),
        ..SolutionRecord::new(&config.solver, Method::Newton, Some(error))
    }
}

impl Walk<'_, '_> {
    fn follow(&mut self, state: &mut Option<State>) -> std::result::Result<(), Halt> {
        self.supervisor.prepare_to_stop();
        // A stop loses the step in progress, so a chain of short jobs would otherwise never get on.
        self.supervisor.ignores_walltime = true;
        let state = match state {
            Some(state) => self.write_table().map(|()| state)?,
            None => {
                let first = self.walker.begin(&mut self.supervisor)?;
                self.keep(&first, News::default())?;
                state.insert(first)
            }
        };
        loop {
            if let Some(ending) = self.walker.ending(state) {
                self.found.end(ending);
                return Ok(());
            }
            let news = self.walker.advance(state, &mut self.supervisor)?;
            self.keep(state, news)?;
        }
    }

    /// The checkpoint comes after the solutions, so that whatever it lists is there.
    fn keep(&mut self, state: &State, news: News) -> Result<()> {
        if let Some((point, facts)) = news.fold {
            let sample = self.sample(&point, facts, Some((Kind::Fold, self.found.folds())))?;
            self.found.add_fold(sample);
        }
        news.stability_change.into_iter().for_each(|between| self.found.add_stability_change(between));
        if state.is_reported() {
            let file = self.continuation.is_sweep().then_some((Kind::Value, self.found.points()));
            let sample = self.sample(state.point(), state.facts(), file)?;
            self.last = [sample.parameter, sample.facts.error];
            self.found.add_point(sample, news.has_jumped);
            self.write_table()?;
        }
        let (state, fields) = state.save();
        let (found, gauges) = (self.found.clone(), Some(self.gauges.clone()));
        self.supervisor
            .checkpoints
            .save_branch(&BranchRecord { found, last: self.last, state, gauges }, fields)?;
        self.supervisor.ignores_walltime = false;
        Ok(())
    }

    fn write_table(&self) -> Result<()> {
        in_io(|| {
            self.slab
                .world
                .on_root(|| atomic::write(&self.folder.branch_table(), self.found.csv().as_bytes()))
        })
    }

    /// After a restart that has changed the gauges: a point with a file is measured anew, and any other loses what no
    /// longer holds.
    fn measure_again(&mut self, earlier: &Gauges) -> Result<()> {
        let (mut found, mut blanked) = (self.found.clone(), 0);
        for entry in found.entries() {
            let (file, parameter) = (entry["file"].as_str(), entry["parameter"].as_f64());
            let saved = file.zip(parameter).and_then(|(file, parameter)| {
                Some(Point { u: self.read(&self.folder.resolve(file), parameter).ok()?, parameter })
            });
            match saved {
                Some(point) => gauges::replace(entry, &self.measure(&point)?.1),
                None => blanked += usize::from(self.gauges.keep_what_holds(entry, earlier)),
            }
        }
        if blanked > 0 {
            log::warn!(
                "output.probes, a measured region or equation.exact has changed, and {blanked} earlier points have no file \
                 to measure again: they lack those values. --overwrite follows the branch anew"
            );
        }
        self.found = found;
        Ok(())
    }

    /// The u of a saved point, for which the full grid is then set up.
    fn read(&mut self, path: &Path, parameter: f64) -> Result<Field> {
        let level = self.walker.level_at(parameter)?;
        let mut u = in_io(|| Archive::open(path, self.slab.world)?.read("u", &level.slab))
            .map_err(|why| Error::failure(format!("cannot read {}: {why}", path.display())))?;
        level.equation.complete(&mut u);
        Ok(u)
    }

    /// Also gives the point's own configuration, and `u - exact` if that is known.
    fn measure(&mut self, point: &Point) -> Result<(Config, Measures, Option<Field>)> {
        let (parameter, data) = (point.parameter, self.task.data);
        let config = with_problem(self.config, self.continuation.at(parameter)?.problem);
        let (level, blame) =
            (self.walker.level_at(parameter)?, |error| self.continuation.blame(parameter, error));
        if level.equation.is_floating && parameter != self.continuation.start {
            check_balance(&config.problem, &level.slab, data).map_err(blame)?;
        }
        let (mut measures, error) =
            measure(&config, &mut level.equation, data, &point.u, None).map_err(blame)?;
        if let Some(remainder) = solver::remainder(self.task, level, &point.u, None) {
            correct_inflows(&mut measures, (&config.problem, data), &mut level.equation, &point.u, remainder);
        }
        Ok((config, measures, error))
    }

    /// Measures a point, and saves it if it has a file.
    fn sample(&mut self, point: &Point, facts: Facts, file: Option<(Kind, usize)>) -> Result<Sample> {
        let ((config, measures, error), parameter) = (self.measure(point)?, point.parameter);
        let level = self.walker.level_at(parameter)?;
        if let Some((kind, number)) = file {
            let (path, record) =
                (self.folder.checkpoint(kind, number), record(&config, parameter, facts.error));
            let checkpoints = &mut self.supervisor.checkpoints;
            solution::write(
                checkpoints,
                &path,
                &level.slab,
                &record,
                (&mut point.u.duplicate(), error.as_ref()),
            )?;
            solution::describe(&path, &level.slab)?;
        }
        Ok(Sample { parameter, measures, facts, file: file.map(|(kind, number)| kind.path(number)) })
    }

    /// The u of the last point that was reported, for which the full grid is then set up.
    fn last_point(&mut self, state: State) -> Result<Field> {
        if state.point().parameter == self.last[0] {
            self.walker.level_at(self.last[0])?;
            return Ok(state.into_point().u);
        }
        // A sweep has walked on from its last value.
        drop(state);
        self.read(&self.folder.checkpoint(Kind::Value, self.found.points() - 1), self.last[0])
    }
}
