//! A run with `[continuation]`: keep what the walk finds, and end as any run does with the last point.

use std::path::Path;
use std::time::Instant;

use super::checkpoints::Checkpoints;
use super::inputs::Inputs;
use super::outlet::Outlet;
use super::restart::{Licence, Reader};
use super::restart_branch::{BranchRecord, Logbook, Position};
use super::supervisor::Supervisor;
use super::{Run, in_io, secure_inputs};
use crate::cli::Arguments;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::library::record::SolutionRecord;
use crate::library::stages::Stages;
use crate::library::walk::{Examined, Keeper, Visit, Walk};
use crate::model::{Continuation, Method};
use crate::report::arrays::SECOND_ORDER;
use crate::report::branch::{Branch, Tally};
use crate::report::console;
use crate::report::gauges::{self, Gauges};
use crate::solver::continuation::{Point, State};
use crate::solver::{Halt, Monitor};
use crate::storage::archive::{Archive, EXTENDED};
use crate::storage::atomic;
use crate::storage::folder::{Folder, Kind};
use crate::system::stop::StopWatch;

/// Keeps a walk's solutions, table and checkpoints in the output folder. Every method is collective.
struct Archivist<'a> {
    config: &'a Config,
    slab: &'a Slab,
    supervisor: Supervisor<'a>,
    logbook: Logbook,
    gauges: Gauges,
    /// How many lines of `branch.csv` a new point leaves as they are.
    lasting_lines: usize,
}

/// Follows the branch, for whose start the `stages` are set up. Returns the exit status. Collective.
pub fn run(
    arguments: &Arguments,
    (config, continuation): (&Config, &Continuation),
    stages: &mut Stages,
    (folder, inputs): (&Folder, Inputs),
    started: Instant,
) -> Result<u8> {
    let (slab, task) = (&stages.masked_slab().clone(), stages.task());
    let mut reader = Reader::new(config, &task, folder, slab);
    let (mut logbook, mut position) = in_io(|| match arguments.restart {
        true => reader.resume_branch(continuation),
        false => reader.start_branch(continuation, Licence::of(arguments)),
    })?;
    secure_inputs(arguments, config, folder, &inputs)?;
    let gauges = Gauges::of(config, task.data);
    let earlier_gauges = logbook.gauges.take().filter(|earlier| *earlier != gauges);
    let checkpoints = Checkpoints::new(config, folder, slab, task.data);
    let watch = StopWatch::new(started, arguments.walltime, folder.stop_file());
    let supervisor = Supervisor::new(slab, checkpoints, watch, Method::Newton);
    let mut outlet = Outlet::new(folder, logbook.results.clone(), slab.world);
    outlet.announce_replacement(config);
    let mut archivist = Archivist { config, slab, supervisor, logbook, gauges, lasting_lines: 0 };

    let (ending, last_point) = stages.walk(continuation, |walk| {
        earlier_gauges.map(|earlier| archivist.measure_again(walk, &earlier)).transpose()?;
        let ending = archivist.follow(walk, &mut position);
        let ending = archivist.supervisor.checkpoints.wait().map_err(Halt::from).and(ending);
        let last_point = match &ending {
            Err(Halt::Stopped) => None,
            Err(Halt::Failed(error)) if error.exit_status() == 1 => None,
            _ => archivist.last_point(walk, position).transpose(),
        };
        Ok::<_, Error>((ending, last_point))
    })?;
    console::finish();

    let Archivist { mut supervisor, logbook, gauges, .. } = archivist;
    let Logbook { found, last: [parameter, error], .. } = logbook;
    supervisor.checkpoints.abridged_configuration = None;
    let mut run = Run { config, stages, supervisor, outlet: &mut outlet };
    let record = SolutionRecord {
        gauges: Some(gauges),
        ..SolutionRecord::of_point(&config.solver, parameter, Some(error))
    };
    let delivered = last_point.map(|u| run.deliver(u?, None, &record, true));
    let outcome = ending.and_then(|()| delivered.expect("a branch that has ended has a point"));
    let ending = run.sum_up(outcome, Some(found), started);
    outlet.close(config, ending)
}

impl Keeper for Archivist<'_> {
    fn monitor(&mut self) -> &mut dyn Monitor {
        &mut self.supervisor
    }

    fn found(&mut self) -> &mut Branch {
        &mut self.logbook.found
    }

    fn keep_point(
        &mut self,
        Visit { point, facts, file, arrays, slab, .. }: Visit,
    ) -> Result<Option<String>> {
        let Some(file) = file else { return Ok(None) };
        let path = self.logbook.results.resolve(&file);
        let record = SolutionRecord::of_point(&self.config.solver, point.parameter, Some(facts.error));
        let arrays = (&mut point.u.duplicate(), arrays);
        self.checkpoints_at(point.parameter).write_solution(&path, slab, &record, arrays)?;
        // The table and the journal are about to list the file.
        self.supervisor.checkpoints.wait()?;
        Ok(Some(file))
    }

    /// The checkpoint comes after the solutions and the journal, so that whatever it lists is there.
    fn keep_state(&mut self, state: &State) -> std::result::Result<(), Halt> {
        // A kill must not leave the table two points ahead of the checkpoints.
        self.supervisor.checkpoints.wait()?;
        if state.is_reported() {
            self.logbook.last = [state.point().parameter, state.facts().error];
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
}

impl<'a> Archivist<'a> {
    fn follow(&mut self, walk: &mut Walk, position: &mut Position) -> std::result::Result<(), Halt> {
        self.supervisor.prepare_to_stop();
        // A stop loses the step in progress, so a chain of short jobs would otherwise never get on.
        self.supervisor.ignores_walltime = true;
        if let Position::Start = position {
            *position = Position::UnderWay(Box::new(walk.begin(self)?));
        } else {
            self.update_table()?;
            // The next point may have regions, and so columns, that the earlier ones lack.
            self.lasting_lines = 0;
        }
        let Position::UnderWay(state) = position else { return Ok(()) };
        walk.follow(state, self)
    }

    /// Ready to write the files of a point.
    fn checkpoints_at(&mut self, parameter: f64) -> &mut Checkpoints<'a> {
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
    fn measure_again(&mut self, walk: &mut Walk, earlier: &Gauges) -> Result<()> {
        let (mut found, mut blanked) = (self.logbook.found.clone(), 0);
        for entry in found.entries() {
            // A fold's errors take its tangent, which no file has.
            let is_assessed_fold = entry.get("after_point").is_some() && entry.get("estimates").is_some();
            let (file, error) = (
                entry["file"]
                    .as_str()
                    .filter(|_| !is_assessed_fold || self.config.solver.accuracy.order == 2),
                entry["error_estimate"].as_f64(),
            );
            let saved = file.zip(entry["parameter"].as_f64()).and_then(|(file, parameter)| {
                Some(Point { u: read(walk, &self.logbook.results.resolve(file), parameter).ok()?, parameter })
            });
            match saved {
                Some(point) => {
                    self.gauges.keep_what_holds(entry, earlier);
                    let assesses = error
                        .filter(|_| walk.assesses_points && !is_assessed_fold)
                        .map(|error| (error, None));
                    let Examined { measures, accuracy, .. } = walk.examine(&point, assesses, false)?;
                    gauges::replace(entry, &measures, accuracy);
                }
                None => blanked += usize::from(self.gauges.keep_what_holds(entry, earlier)),
            }
        }
        if blanked > 0 {
            warning!(
                "output.probes, output.integrals, a measured region or equation.exact has changed, and {blanked} earlier points have no file \
                 to measure again: they lack those values. --overwrite follows the branch anew"
            );
        }
        (self.logbook.found, self.logbook.journalled) = (found, Tally::default());
        Ok(())
    }

    /// The u of the last point that was reported, if any was. The full grid is then set up for it.
    fn last_point(&self, walk: &mut Walk, position: Position) -> Result<Option<Field>> {
        let [parameter, _] = self.logbook.last;
        let level = walk.level_at(parameter)?;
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
                read(walk, &path, parameter).map(Some)
            }
        }
    }
}

/// The scheme's own u at a saved point, for which the full grid is then set up. Collective.
fn read(walk: &mut Walk, path: &Path, parameter: f64) -> Result<Field> {
    let level = walk.level_at(parameter)?;
    let own = |archive: Archive| {
        let held =
            [EXTENDED, SECOND_ORDER].into_iter().find(|name| archive.names.iter().any(|own| own == name));
        archive.read(held.unwrap_or("u"), &level.slab)
    };
    let mut u = in_io(|| Archive::open(path, level.slab.world).and_then(own))
        .map_err(|why| Error::failure(format!("cannot read {}: {why}", path.display())))?;
    level.equation.complete(&mut u);
    Ok(u)
}
