//! A run in time for a caller of the library, who may change parameters and fields on its way.

use super::answer::{Outcome, solution_file};
use super::fingerprint::Fingerprint;
use super::march::{March, Recorder, Snapshot};
use super::observer::Observer;
use super::points::Portions;
use super::progress::Happening;
use super::record::solution_fingerprint;
use super::save::SolutionFile;
use super::stages::Stages;
use crate::clock::Stopwatch;
use crate::config::Config;
use crate::error::{self, Error, ErrorKind};
use crate::grid::{Field, Slab};
use crate::number::number_text;
use crate::report::chronicle::Chronicle;
use crate::solver::time::Stepper;
use crate::solver::{Halt, Monitor};
use crate::storage::folder::SOLUTION;

/// A run that a later call may go on with.
pub struct Paused {
    stepper: Stepper,
    inputs: Inputs,
}

/// The parameters, and the editions of the fields.
type Inputs = (Vec<(String, f64)>, Vec<u64>);

fn inputs(stages: &Stages) -> Inputs {
    (
        stages.config().problem.parameters.clone(),
        stages.statement.data.iter().map(|field| field.edition).collect(),
    )
}

/// Goes on to a `time`, or without one makes the whole run anew. With `keeps_failure`, a run that fails on its way gives what it has
/// reached, and only its summary tells of the failure. After any failure the next call goes on from where this one began. Collective.
pub fn solve(
    stages: &mut Stages,
    observer: &mut Observer,
    (time, keeps_failure): (Option<f64>, bool),
    stopwatch: &Stopwatch,
) -> Result<Outcome, Halt> {
    let schedule = stages.config().schedule.clone().expect("only a problem in time advances");
    let horizon = time.unwrap_or(schedule.end);
    let goes_on = time.is_some_and(|time| time != schedule.start) && stages.paused.is_some();
    let reached = stages
        .paused
        .as_ref()
        .filter(|_| goes_on)
        .map_or(schedule.start, |paused| paused.stepper.progress.time);
    if !(horizon.is_finite() && horizon >= reached - schedule.resolution(reached)) {
        return Err(Error::bad_input(format!(
            "cannot advance to t = {}: the run is at {}; give a later time, or time.start to begin anew",
            number_text(horizon),
            number_text(reached)
        ))
        .into());
    }
    stages.check_room_for_saved_times(schedule.saved_within([reached, horizon]))?;
    let Some(mut paused) = stages.paused.take_if(|_| goes_on) else {
        stages.set_up()?;
        let mut stepper = stages.begin_time(true)?;
        let outcome = march(stages, &mut stepper, observer, (horizon, keeps_failure), stopwatch)?;
        if outcome.summary.exit_status == 0 {
            stages.paused = Some(Paused { stepper, inputs: inputs(stages) });
        }
        return Ok(outcome);
    };
    let (mark, stepper) = (paused.stepper.mark(), &mut paused.stepper);
    let outcome = (|| {
        stages.set_up_at(Some(stepper.progress.seen))?;
        let (timeline, has_changed) = (stages.timeline().clone(), inputs(stages) != paused.inputs);
        stepper.adopt(stages.level_mut(), timeline, has_changed)?;
        march(stages, stepper, observer, (horizon, keeps_failure), stopwatch)
    })();
    match &outcome {
        Ok(outcome) if outcome.summary.exit_status == 0 => paused.inputs = inputs(stages),
        _ => paused.stepper.go_back_to(mark),
    }
    stages.paused = Some(paused);
    outcome
}

/// u at the end of the whole run, with nothing measured. Collective.
pub fn find(stages: &mut Stages, observer: &mut Observer) -> Result<Field, Halt> {
    stages.set_up()?;
    let mut stepper = stages.begin_time(false)?;
    let end = stepper.timeline.schedule.end;
    while stepper.progress.time < end {
        stepper.advance(stages.level_mut(), end, observer)?;
        observer.tell(Happening::Time { time: stepper.progress.time }, &[]);
    }
    let u = stepper.present(stages.level_mut())?.duplicate();
    stages.paused = Some(Paused { stepper, inputs: inputs(stages) });
    Ok(u)
}

/// Collective.
fn march(
    stages: &mut Stages,
    stepper: &mut Stepper,
    observer: &mut Observer,
    (horizon, keeps_failure): (f64, bool),
    stopwatch: &Stopwatch,
) -> Result<Outcome, Halt> {
    let config = stages.config().clone();
    let (portions, fingerprint) = (
        Portions::new(&stages.slab, config.stated_split().is_some()),
        solution_fingerprint(&config, &stages.statement.data),
    );
    let mut collector = Collector { observer, config: &config, portions, fingerprint, files: Vec::new() };
    let mut march = March::new(stages, stepper)?;
    if !march.stepper.has_begun() {
        march.enter_present(&mut collector)?;
    }
    let failure = match march.go_to(horizon, &mut collector) {
        Ok(()) => None,
        Err(Halt::Failed(error)) if keeps_failure && error.kind != ErrorKind::Failure => {
            Some(Halt::Failed(error))
        }
        Err(halt) => return Err(halt),
    };
    let (last, March { chronicle, .. }) = (march.conclude(failure.is_some())?, march);
    let file = collector.file(SOLUTION, config.as_run(), &last, stages.masked_slab());
    let (table, standing) = (Some(chronicle.csv(None)), last.findings.assessment.standing.clone());
    let mut summary = stages.summary(Ok(last.findings), None, &collector.observer.steps, stopwatch);
    summary.add_chronicle(chronicle);
    failure.iter().for_each(|halt| summary.end_with(halt));
    Ok(Outcome { files: [file].into_iter().chain(collector.files).collect(), table, summary, standing })
}

/// Shows the steps to the callback, and keeps the saved times in memory.
struct Collector<'s, 'o, 'c> {
    observer: &'s mut Observer<'o, 'c>,
    config: &'s Config,
    portions: Portions,
    fingerprint: Fingerprint,
    files: Vec<SolutionFile>,
}

impl Collector<'_, '_, '_> {
    /// Collective.
    fn file(
        &self,
        name: &str,
        configuration: &str,
        Snapshot { u, arrays, record, .. }: &Snapshot,
        slab: &Slab,
    ) -> SolutionFile {
        solution_file(
            name,
            (configuration, self.fingerprint.clone(), record.clone()),
            (&self.portions, slab),
            (u, arrays),
        )
    }
}

impl Recorder for Collector<'_, '_, '_> {
    fn monitor(&mut self) -> &mut dyn Monitor {
        self.observer
    }

    fn keep_snapshot(&mut self, file: &str, snapshot: &Snapshot, slab: &Slab) -> error::Result<()> {
        let configuration =
            self.config.abridged_at(snapshot.time).unwrap_or_else(|| self.config.as_run().into());
        self.files.push(self.file(file, &configuration, snapshot, slab));
        Ok(())
    }

    fn keep_state(&mut self, stepper: &Stepper, _: &Chronicle) -> Result<(), Halt> {
        self.observer.tell(Happening::Time { time: stepper.progress.time }, &[]);
        if self.observer.has_halted() { Err(Halt::Stopped) } else { Ok(()) }
    }
}
