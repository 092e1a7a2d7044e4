//! A solve with `[time]`: stepping on, and measuring each step and each saved time.

use std::sync::Arc;

use serde_json::json;

use super::findings::Findings;
use super::record::SolutionRecord;
use super::stages::Stages;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::model::Estimate;
use crate::number::short;
use crate::report::arrays::Arrays;
use crate::report::chronicle::Chronicle;
use crate::report::estimates::{Assessment, Case};
use crate::report::gauges::Gauges;
use crate::report::measure::{Measures, measure_for_table};
use crate::solver::Level;
use crate::solver::time::Stepper;
use crate::solver::{Aside, Halt, Monitor};
use crate::storage::folder::Kind;

/// A u whose range is below this share of its size has only noise to smear.
const UNIFORM: f64 = 1e-6;

/// A state with all that its file holds.
pub struct Snapshot {
    pub time: f64,
    /// The scheme's own, with halos.
    pub u: Arc<Field>,
    pub arrays: Arrays,
    pub record: SolutionRecord,
    pub findings: Findings,
}

/// Takes what a run in time finds. Every rank makes the same calls, so any method may be collective.
pub trait Recorder {
    fn monitor(&mut self) -> &mut dyn Monitor;

    /// Keeps a saved time as this `file` within the folder of results. The `slab` has the holes.
    fn keep_snapshot(&mut self, file: &str, snapshot: &Snapshot, slab: &Slab) -> Result<()>;

    /// Called after each step, once the chronicle has all of it.
    fn keep_state(&mut self, stepper: &Stepper, chronicle: &Chronicle) -> std::result::Result<(), Halt>;
}

/// Every method is collective.
pub struct March<'m> {
    pub stages: &'m mut Stages,
    pub stepper: &'m mut Stepper,
    pub chronicle: Chronicle,
    /// One warning of a saved time's accuracy stands for those of all.
    has_warned: bool,
    /// The velocity is warned of at the start, or at the first step that gives cause.
    has_doubted_velocity: bool,
    /// Likewise for the open sides.
    has_doubted_sides: bool,
    /// Whether smearing is yet to be warned of.
    watches_smearing: bool,
}

impl<'m> March<'m> {
    /// With an empty chronicle. The `stages` are set up for the `stepper`.
    pub fn new(stages: &'m mut Stages, stepper: &'m mut Stepper) -> Result<Self> {
        let chronicle = Chronicle::new(Gauges::of(stages.config(), &stages.statement.data));
        let Level { equation, settings, .. } = &*stages.level_mut();
        let watches_smearing =
            equation.problem.drift.is_some() && settings.accuracy.estimate != Estimate::None;
        let has_doubted_velocity = !equation.doubts_of_velocity().is_empty();
        let has_doubted_sides = !equation.doubts_of_open_sides().is_empty();
        let mut march = Self {
            stages,
            stepper,
            chronicle,
            has_warned: false,
            has_doubted_velocity,
            has_doubted_sides,
            watches_smearing,
        };
        let measures = march.measure_for_table()?;
        march.chronicle.name_columns(&measures);
        Ok(march)
    }

    fn measure_for_table(&mut self) -> Result<Measures> {
        self.chronicle.catch_up(self.stepper);
        let (config, level) = (self.stages.config().clone(), self.stages.level_mut());
        let u = self.stepper.present(level)?;
        measure_for_table(&level.equation, &config.output.probes, &u)
    }

    /// Enters the present time, as far as the chronicle lacks it.
    pub fn enter_present(&mut self, recorder: &mut dyn Recorder) -> Result<()> {
        if !self.chronicle.has_rows() {
            let measures = self.measure_for_table()?;
            self.chronicle.add_row(&measures);
        }
        self.chronicle.catch_up(self.stepper);
        let time = self.stepper.progress.time;

        if self.stepper.timeline.schedule.is_saved(time) && !self.chronicle.has_saved(time) {
            self.save(recorder)
        } else {
            Ok(())
        }
    }

    /// Steps on to a `horizon`. After a halt, the stepper is at the last time that was reached.
    pub fn go_to(&mut self, horizon: f64, recorder: &mut dyn Recorder) -> std::result::Result<(), Halt> {
        let schedule = &self.stepper.timeline.clone().schedule;
        while self.stepper.progress.time < horizon - schedule.resolution(horizon) {
            let outcome = self.stepper.advance(self.stages.level_mut(), horizon, recorder.monitor());
            self.chronicle.catch_up(self.stepper);
            outcome?;
            let (measures, progress) = (self.measure_for_table()?, self.stepper.progress);
            self.chronicle.add_row(&measures);
            self.chronicle.log(schedule, progress.length, &measures, schedule.is_saved(progress.time));
            self.watch_velocity(&measures)?;
            self.watch_open_sides();
            self.enter_present(recorder)?;
            recorder.keep_state(self.stepper, &self.chronicle)?;
        }
        Ok(())
    }

    /// The estimates see only the saved times, by which a pulse may have left the domain, or have faded on every grid.
    fn watch_velocity(&mut self, Measures { u: extent, .. }: &Measures) -> Result<()> {
        let (level, time) = (self.stages.level_mut(), short(self.stepper.progress.time));
        let varies = extent.max - extent.min > UNIFORM * extent.max.abs().max(extent.min.abs());
        if self.watches_smearing && varies {
            let u = self.stepper.present(level)?;
            let smearing = level.equation.smearing(&u);
            if let Some(remark) = smearing.remark().filter(|_| smearing.is_felt()) {
                warning!(
                    "at t = {time}: the grid spreads u more than equation.conductivity alone would, so peaks and fronts may be far off \
                     even where the estimates are small. {remark}. Refine grid.cells"
                );
                self.watches_smearing = false;
            }
        }
        if !self.has_doubted_velocity {
            let doubts = level.equation.doubts_of_velocity();
            doubts.iter().for_each(|doubt| warning!("at t = {time}: {doubt}"));
            self.has_doubted_velocity = !doubts.is_empty();
        }
        Ok(())
    }

    /// A source may reach an open side, or switch on there, at any time.
    fn watch_open_sides(&mut self) {
        if !self.has_doubted_sides && self.stepper.timeline.varies() {
            let doubts = self.stages.level_mut().equation.doubts_of_open_sides();
            doubts.iter().for_each(|doubt| warning!("at t = {}: {doubt}", short(self.stepper.progress.time)));
            self.has_doubted_sides = !doubts.is_empty();
        }
    }

    fn save(&mut self, recorder: &mut dyn Recorder) -> Result<()> {
        let (snapshot, file) = (self.snapshot(None)?, Kind::Time.path(self.chronicle.saved_count()));
        let Findings { measures, assessment, error_estimate, .. } = &snapshot.findings;
        // The last time has warnings of its own.
        if !self.has_warned && snapshot.time < self.stepper.timeline.schedule.end {
            assessment
                .warnings
                .iter()
                .for_each(|warning| warning!("at t = {}: {warning}", short(snapshot.time)));
            self.has_warned = !assessment.warnings.is_empty();
        }
        recorder.keep_snapshot(&file, &snapshot, self.stages.masked_slab())?;
        let accuracy = json!({
            "error_estimate": error_estimate,
            "order": assessment.order,
            "discretisation_error": assessment.discretisation_error.as_ref().ok(),
            "step_error": assessment.step_error,
            "estimates": assessment.estimates,
        });
        self.chronicle.add_time(measures, accuracy, file);
        Ok(())
    }

    /// The last time, with the warnings about it. After a failure its errors are not estimated.
    pub fn conclude(&mut self, has_failed: bool) -> Result<Snapshot> {
        let snapshot = self.snapshot(has_failed.then_some("the run has failed"))?;
        snapshot.findings.assessment.warnings.iter().for_each(|warning| warning!("{warning}"));
        self.chronicle.catch_up(self.stepper);
        self.chronicle.time.error = snapshot.findings.assessment.step_error;
        Ok(snapshot)
    }

    /// Of the present time. Its errors are estimated, unless there is an `excuse`.
    fn snapshot(&mut self, excuse: Option<&str>) -> Result<Snapshot> {
        let (config, time) = (self.stages.config().clone(), self.stepper.progress.time);
        let u = self.stepper.present(self.stages.level_mut())?;
        let measures = self.stages.measure(&u, None)?;
        let error = self.stepper.course.account.iteration_error;
        let iteration_error = if error == 0.0 {
            0.0
        } else {
            error / self.stepper.progress.range[1].max(-self.stepper.progress.range[0])
        };
        let mut findings = match excuse.or((!self.stepper.has_begun()).then_some("this is the initial state"))
        {
            Some(reason) => Findings {
                assessment: Assessment::unknown(&measures, reason),
                measures,
                error_estimate: Some(iteration_error),
                parameter: None,
            },
            None => {
                let comparisons = Some(&self.stepper.comparisons());
                let case = Case {
                    u: &u,
                    iteration_error,
                    probes: &config.output.probes,
                    fold: None,
                    comparisons,
                    advises: false,
                };
                Findings::new(self.stages.level_mut(), Some(case), measures, &mut Aside(None))
            }
        };
        let arrays = self.stages.arrays((&u, findings.take_better()), &mut findings.measures, true);
        let arrays = arrays.map_err(|error| self.stepper.timeline.blame(time, error))?;
        let (mut record, seen) =
            (SolutionRecord::of_time(&config.solver, time, iteration_error), self.stepper.progress.seen);
        // A checksum reads all the rows so far, so only the end has them.
        if time >= self.stepper.timeline.schedule.end {
            record.histories = Some((seen, self.stepper.timeline.checksums_until(seen)));
        }
        Ok(Snapshot { time, u, arrays, record, findings })
    }
}
