//! A run with `[time]`: keep what the march finds, and end as any run does with the last time.

use std::time::Instant;

use super::checkpoints::Checkpoints;
use super::inputs::Inputs;
use super::outlet::{Ending, Outlet};
use super::restart::{Licence, Reader};
use super::restart_time::{Diary, StepRecord};
use super::supervisor::Supervisor;
use super::{in_io, secure_inputs, stop_message};
use crate::cli::Arguments;
use crate::clock::Stopwatch;
use crate::config::Config;
use crate::error::Result;
use crate::grid::Slab;
use crate::library::march::{March, Recorder, Snapshot};
use crate::library::stages::Stages;
use crate::model::Method;
use crate::report::chronicle::{Chronicle, Extent};
use crate::report::console;
use crate::report::summary::Status;
use crate::solver::time::{SAVED_FIELDS, Stepper};
use crate::solver::{Halt, Monitor};
use crate::storage::folder::{Folder, SOLUTION};
use crate::storage::{atomic, xdmf};
use crate::system::stop::StopWatch;

/// Checkpoints are written no more often than keeps their cost below this share of the run, and no more often than so many seconds.
const CHECKPOINT_SHARE: f64 = 0.05;
const SHORTEST_INTERVAL: f64 = 1.0;

/// Keeps a run's saved times, table and checkpoints in the output folder. Every method is collective.
struct Archivist<'a> {
    config: &'a Config,
    slab: &'a Slab,
    supervisor: Supervisor<'a>,
    diary: Diary,
    /// How much of the chronicle `time.csv` and `time.xdmf` have, once this job has written them.
    written: Option<(Extent, usize)>,
    /// How long the latest checkpoint has taken, in seconds.
    cost: f64,
}

/// Steps to the end, from the start at which the `stepper` is or from a checkpoint. Returns the exit status. Collective.
pub fn run(
    arguments: &Arguments,
    config: &Config,
    (stages, mut stepper): (&mut Stages, Stepper),
    (folder, inputs): (&Folder, Inputs),
    started: Instant,
) -> Result<u8> {
    let (slab, end) = (&stages.masked_slab().clone(), stepper.timeline.schedule.end);
    let checkpoints = Checkpoints::new(config, folder, slab, stages.task().data);
    let mut march = March::new(stages, &mut stepper)?;
    let (task, stepper, chronicle) = (march.stages.task(), &mut *march.stepper, &mut march.chronicle);
    let mut reader = Reader::new(config, &task, folder, slab);
    let diary = in_io(|| match arguments.restart {
        true => reader.resume_time(stepper, chronicle),
        false => reader.start_time(Licence::of(arguments)).map(Some),
    })?;
    let Some(diary) = diary else { return Ok(0) };
    secure_inputs(arguments, config, folder, &inputs)?;
    let mut outlet = Outlet::new(folder, diary.results.clone(), slab.world);
    outlet.announce_replacement(config);
    let watch = StopWatch::new(started, arguments.walltime, folder.stop_file());
    let supervisor = Supervisor::new(slab, checkpoints, watch, Method::Newton);
    let mut archivist = Archivist { config, slab, supervisor, diary, written: None, cost: 0.0 };

    archivist.supervisor.prepare_to_stop();
    // A stop loses the step in progress, so a chain of short jobs would otherwise never get on.
    archivist.supervisor.ignores_walltime = true;
    let ending = march
        .enter_present(&mut archivist)
        .map_err(Halt::from)
        .and_then(|()| march.go_to(end, &mut archivist));
    console::finish();
    // A failed write shows as a stop, until it is waited for.
    let ending = archivist.supervisor.checkpoints.wait().map_err(Halt::from).and(ending);
    let (findings, ending) = match ending {
        Err(Halt::Failed(error)) if error.exit_status() == 1 => (None, Err(Halt::Failed(error))),
        Err(Halt::Stopped) => (
            None,
            archivist.secure(march.stepper, &march.chronicle).map_err(Halt::from).and(Err(Halt::Stopped)),
        ),
        ending => match archivist.deliver(&mut march, ending.is_err()) {
            Ok(last) => (Some(last.findings), ending),
            Err(error) if error.exit_status() == 1 => (None, Err(error.into())),
            Err(error) => (None, ending.and(Err(error.into()))),
        },
    };
    let ending = archivist.supervisor.checkpoints.wait().map_err(Halt::from).and(ending);
    outlet.has_delivered = findings.is_some();

    let March { stages, chronicle, .. } = march;
    let mut summary = stages.summary(
        findings.ok_or(Halt::Stopped),
        None,
        &archivist.supervisor.steps,
        &Stopwatch::since(started),
    );
    summary.add_chronicle(chronicle);
    ending.as_ref().err().into_iter().for_each(|halt| summary.end_with(halt));
    if summary.status == Status::Stopped {
        summary.message = Some(stop_message(config, archivist.supervisor.stop_reason));
    }
    let failure = if let Err(Halt::Failed(error)) = ending { Some(error) } else { None };
    outlet.close(config, Ending { summary, failure })
}

impl Recorder for Archivist<'_> {
    fn monitor(&mut self) -> &mut dyn Monitor {
        &mut self.supervisor
    }

    fn keep_snapshot(
        &mut self,
        file: &str,
        Snapshot { time, u, arrays, record, .. }: &Snapshot,
        slab: &Slab,
    ) -> Result<()> {
        let checkpoints = &mut self.supervisor.checkpoints;
        checkpoints.abridged_configuration = self.config.abridged_at(*time).filter(|_| file != SOLUTION);
        let written = checkpoints.write_solution(
            &self.diary.results.resolve(file),
            slab,
            record,
            (&mut u.duplicate(), arrays),
        );
        checkpoints.abridged_configuration = None;
        written
    }

    fn keep_state(&mut self, stepper: &Stepper, chronicle: &Chronicle) -> std::result::Result<(), Halt> {
        self.supervisor.ignores_walltime = false;
        let cost = self.cost.max(self.supervisor.checkpoints.seconds_to_save(self.slab, SAVED_FIELDS));
        if self.supervisor.seconds_since_save() > SHORTEST_INTERVAL.max(cost / CHECKPOINT_SHARE) {
            let start = Instant::now();
            self.secure(stepper, chronicle)?;
            self.cost = self.slab.world.max(start.elapsed().as_secs_f64());
            self.supervisor.note_save();
        }
        Ok(())
    }
}

impl Archivist<'_> {
    /// Brings the table and the series up to date, and writes a checkpoint. That comes last, so that whatever it lists is there.
    fn secure(&mut self, stepper: &Stepper, chronicle: &Chronicle) -> Result<()> {
        self.supervisor.checkpoints.wait()?;
        let (path, earlier) = (self.diary.results.time_table(), self.written);
        let save = || match earlier.filter(|_| path.exists()) {
            Some((extent, _)) => atomic::append(&path, chronicle.csv(Some(extent)).as_bytes()),
            None => atomic::write(&path, chronicle.csv(None).as_bytes()),
        };
        in_io(|| self.slab.world.on_root(save))?;
        if earlier.is_none_or(|(_, count)| count < chronicle.saved_count()) {
            self.write_series(chronicle, None)?;
        }
        self.written = Some((chronicle.extent(), chronicle.saved_count()));
        if self.config.checkpoint.enabled && self.diary.saved_at != Some(stepper.progress.time) {
            let (journal, (state, fields)) =
                (in_io(|| self.diary.update_journal(chronicle))?, stepper.save());
            self.supervisor.checkpoints.save_step(&StepRecord { journal, state }, &fields)?;
            self.diary.saved_at = Some(stepper.progress.time);
        }
        Ok(())
    }

    /// With `solution.h5` as its last frame, if that holds the `last` time.
    fn write_series(&self, chronicle: &Chronicle, last: Option<f64>) -> Result<()> {
        let frames = chronicle.files().chain(last.map(|time| (time, SOLUTION)));
        let stored = if self.diary.has_all_fields { &self.config.problem.stored[..] } else { &[] };
        xdmf::write_series(&self.diary.results.time_series(), frames, self.slab, stored)
    }

    /// Secures the last time, and writes its solution.
    fn deliver(&mut self, march: &mut March, has_failed: bool) -> Result<Snapshot> {
        self.secure(march.stepper, &march.chronicle)?;
        let last = march.conclude(has_failed)?;
        if self.config.output.solution {
            self.keep_snapshot(SOLUTION, &last, self.slab)?;
            self.supervisor.checkpoints.wait()?;
            self.write_series(&march.chronicle, Some(last.time))?;
        }
        Ok(last)
    }
}
