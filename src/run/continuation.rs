//! A run with `[continuation]`: walk, keep what is found, and end as any run does with the last point.

use std::path::Path;
use std::time::Instant;

use super::checkpoints::{BRANCH_ARRAYS, Checkpoints};
use super::fingerprint::{Use, fingerprint};
use super::gauges::{self, Gauges};
use super::inputs::Inputs;
use super::restart::{Licence, Reader, SolutionRecord};
use super::restart_branch::{BranchRecord, Logbook, Position};
use super::supervisor::Supervisor;
use super::{Run, in_io, solution};
use crate::cli::Arguments;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::model::{Continuation, Method};
use crate::operator::check_balance;
use crate::report::branch::{Sample, Tally};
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

/// Every method is collective.
struct Walk<'w, 'a> {
    config: &'a Config,
    continuation: &'a Continuation,
    task: &'w Task<'a>,
    slab: &'w Slab,
    walker: Walker<'a>,
    supervisor: Supervisor<'w>,
    logbook: Logbook,
    gauges: Gauges,
    /// How many lines of `branch.csv` a new point leaves as they are.
    lasting_lines: usize,
}

/// Follows the branch from `level`, which is set up for the start. Returns the exit status. Collective.
pub fn run<'a>(
    arguments: &Arguments,
    (config, continuation): (&'a Config, &'a Continuation),
    (task, level): (&Task<'a>, Level),
    (folder, mut inputs): (&Folder, Inputs),
    started: Instant,
) -> Result<u8> {
    let slab = &level.slab.clone();
    let mut reader = Reader::new(config, task, folder, slab);
    let (mut logbook, mut position) = in_io(|| match arguments.restart {
        true => reader.resume_branch(continuation),
        false => reader.start_branch(continuation, Licence::of(arguments)),
    })?;
    in_io(|| inputs.secure(folder))?;
    if let Some(subfolder) = logbook.results.subfolder() {
        let path = config.output.directory.join(subfolder);
        info!("the results grow in {}, and replace the earlier ones once they are complete", path.display());
    }
    let gauges = Gauges::of(config, task.data);
    let earlier_gauges = logbook.gauges.take().filter(|earlier| *earlier != gauges);
    let checkpoints = Checkpoints::new(config, folder, slab, fingerprint(config, task.data, &[Use::Iterate]));
    let watch = StopWatch::new(started, arguments.walltime, folder.stop_file());
    let supervisor = Supervisor::new(slab, checkpoints, watch, Method::Newton);
    let earlier_solution = slab.world.is_root().then(|| folder.solution_identity()).flatten();
    let walker = Walker::new(task, continuation, level);
    let mut walk =
        Walk { config, continuation, task, slab, walker, supervisor, logbook, gauges, lasting_lines: 0 };
    earlier_gauges.map(|earlier| walk.measure_again(&earlier)).transpose()?;

    let ending = walk.follow(&mut position);
    let last_point = match &ending {
        Err(Halt::Stopped) => None,
        Err(Halt::Failed(error)) if error.exit_status() == 1 => None,
        _ => walk.last_point(position).transpose(),
    };
    console::finish();

    let Walk { walker, mut supervisor, logbook, gauges, .. } = walk;
    let Logbook { results, found, last: [parameter, error], .. } = logbook;
    supervisor.checkpoints.abridged_configuration = None;
    let config = &config.with_problem(continuation.at(parameter)?.problem);
    let (task, level) = (&Task { problem: &config.problem, ..*task }, &mut walker.into_level());
    let mut run = Run {
        config,
        task,
        folder,
        results,
        level,
        supervisor,
        restored: Vec::new(),
        earlier_solution,
        branch: Some(found),
        has_delivered: false,
    };
    let record = SolutionRecord { gauges: Some(gauges), ..record(config, parameter, error) };
    let delivered = last_point.map(|u| run.deliver(u?, None, &record, true));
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

fn record(config: &Config, parameter: f64, error: f64) -> SolutionRecord {
    SolutionRecord {
        parameter: Some(parameter),
        ..SolutionRecord::new(&config.solver, Method::Newton, Some(error))
    }
}

impl<'w> Walk<'w, '_> {
    fn follow(&mut self, position: &mut Position) -> std::result::Result<(), Halt> {
        self.supervisor.prepare_to_stop();
        // A stop loses the step in progress, so a chain of short jobs would otherwise never get on.
        self.supervisor.ignores_walltime = true;
        if let Position::Start = position {
            let first = self.walker.begin(&mut self.supervisor)?;
            self.keep(&first, News::default())?;
            *position = Position::UnderWay(Box::new(first));
        } else {
            self.update_table()?;
            // The next point may have regions, and so columns, that the earlier ones lack.
            self.lasting_lines = 0;
        }
        let Position::UnderWay(state) = position else { return Ok(()) };
        loop {
            if let Some(ending) = self.walker.ending(state) {
                self.logbook.found.end(ending);
                return Ok(());
            }
            let news = self.walker.advance(state, &mut self.supervisor)?;
            self.keep(state, news)?;
        }
    }

    /// The checkpoint comes after the solutions and the journal, so that whatever it lists is there.
    fn keep(&mut self, state: &State, news: News) -> Result<()> {
        if let Some((point, facts)) = news.fold {
            let sample = self.sample(&point, facts, Some((Kind::Fold, self.logbook.found.folds())))?;
            self.logbook.found.add_fold(sample);
        }
        news.stability_change
            .into_iter()
            .for_each(|between| self.logbook.found.add_stability_change(between));
        if state.is_reported() {
            let file = self.continuation.is_sweep().then_some((Kind::Value, self.logbook.found.points()));
            let sample = self.sample(state.point(), state.facts(), file)?;
            self.logbook.last = [sample.parameter, sample.facts.error];
            self.logbook.found.add_point(sample, news.has_jumped);
            self.update_table()?;
        }
        if self.config.checkpoint.enabled {
            let journal = in_io(|| self.logbook.update_journal())?;
            let (last, gauges, (record, fields)) =
                (self.logbook.last, Some(self.gauges.clone()), state.save());
            let record = BranchRecord { found: None, journal, last, state: record, gauges };
            self.checkpoints_at(state.point().parameter).save_branch(&record, fields)?;
        }
        self.supervisor.ignores_walltime = false;
        Ok(())
    }

    /// Ready to write the files of a point.
    fn checkpoints_at(&mut self, parameter: f64) -> &mut Checkpoints<'w> {
        self.supervisor.checkpoints.abridged_configuration = self.config.abridged_at(parameter);
        &mut self.supervisor.checkpoints
    }

    fn update_table(&mut self) -> Result<()> {
        let Logbook { results, found, .. } = &self.logbook;
        let (path, first) = (results.branch_table(), self.lasting_lines);
        let save = || match first > 0 && path.exists() {
            true => atomic::append(&path, found.csv_from(first).as_bytes()),
            false => atomic::write(&path, found.csv_from(0).as_bytes()),
        };
        self.lasting_lines = found.points() + 1;
        in_io(|| self.slab.world.on_root(save))
    }

    /// After a restart that has changed the gauges: a point with a file is measured anew, and any other loses what no
    /// longer holds.
    fn measure_again(&mut self, earlier: &Gauges) -> Result<()> {
        let (mut found, mut blanked) = (self.logbook.found.clone(), 0);
        for entry in found.entries() {
            let (file, parameter) = (entry["file"].as_str(), entry["parameter"].as_f64());
            let saved = file.zip(parameter).and_then(|(file, parameter)| {
                Some(Point { u: self.read(&self.logbook.results.resolve(file), parameter).ok()?, parameter })
            });
            match saved {
                Some(point) => gauges::replace(entry, &self.measure(&point)?.1),
                None => blanked += usize::from(self.gauges.keep_what_holds(entry, earlier)),
            }
        }
        if blanked > 0 {
            warning!(
                "output.probes, a measured region or equation.exact has changed, and {blanked} earlier points have no file \
                 to measure again: they lack those values. --overwrite follows the branch anew"
            );
        }
        (self.logbook.found, self.logbook.journalled) = (found, Tally::default());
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
        let config = self.config.with_problem(self.continuation.at(parameter)?.problem);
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
        let slab = self.walker.level_at(parameter)?.slab.clone();
        if let Some((kind, number)) = file {
            let (path, record) =
                (self.logbook.results.resolve(&kind.path(number)), record(&config, parameter, facts.error));
            let arrays = (&mut point.u.duplicate(), error.as_ref());
            solution::write(self.checkpoints_at(parameter), &path, &slab, &record, arrays)?;
            solution::describe(&path, &slab)?;
        }
        Ok(Sample { parameter, measures, facts, file: file.map(|(kind, number)| kind.path(number)) })
    }

    /// The u of the last point that was reported, if any was. The full grid is then set up for it.
    fn last_point(&mut self, position: Position) -> Result<Option<Field>> {
        let [parameter, _] = self.logbook.last;
        let level = self.walker.level_at(parameter)?;
        match position {
            Position::Start => Ok(None),
            Position::Finished(mut u) => {
                level.equation.complete(&mut u);
                Ok(Some(u))
            }
            Position::UnderWay(state) if state.point().parameter == parameter => {
                Ok(Some(state.into_point().u))
            }
            // A sweep has walked on from its last value.
            Position::UnderWay(state) => {
                drop(state);
                let path = self.logbook.results.resolve(&Kind::Value.path(self.logbook.found.points() - 1));
                self.read(&path, parameter).map(Some)
            }
        }
    }
}
