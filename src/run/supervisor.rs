//! Connects a solver to the log, the checkpoints and the requests to stop.

use super::checkpoints::Checkpoints;
use super::poll::Poller;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::model::Method;
use crate::report::steps::StepLog;
use crate::solver::{IterateRecord, ModeRecord, Monitor, Step, UnfinishedRecord};
use crate::system::stop::{StopReason, StopWatch};

pub struct Supervisor<'s> {
    pub steps: StepLog,
    pub checkpoints: Checkpoints<'s>,
    pub stop_reason: Option<StopReason>,
    /// While a stop would leave this job with nothing saved.
    pub ignores_walltime: bool,
    poller: Poller<'s>,
}

impl<'s> Supervisor<'s> {
    pub fn new(full: &'s Slab, checkpoints: Checkpoints<'s>, watch: StopWatch, method: Method) -> Self {
        Self {
            steps: StepLog::start(method),
            checkpoints,
            stop_reason: None,
            ignores_walltime: false,
            poller: Poller::new(full, watch),
        }
    }

    /// As all ranks have agreed at the latest poll.
    pub fn seconds_since_save(&self) -> f64 {
        self.poller.waited()
    }

    /// Makes [`Self::seconds_since_save`] count from now.
    pub fn note_save(&mut self) {
        self.poller.after_save();
        self.checkpoints.begin_wait();
    }

    /// Gets ready to stop in time. Call it before the solver takes its memory. Collective.
    pub fn prepare_to_stop(&mut self) {
        self.checkpoints.time_writes(self.poller.seconds_left());
    }
}

impl Monitor for Supervisor<'_> {
    fn begin(&mut self, method: Method) {
        self.steps.method = method;
    }

    fn working(&mut self, what: std::fmt::Arguments, fraction: f64) {
        self.steps.working(what, fraction);
    }

    fn finished(&mut self, step: Step) {
        self.steps.finished(step);
    }

    fn must_stop(&mut self, slab: &Slab, fields: usize) -> bool {
        // Going on may also end in a solution, which is two fields at most.
        let seconds_to_save = self.checkpoints.seconds_to_save(slab, fields.max(2));
        let (waited, has_failed) = (self.checkpoints.seconds_since_iterate(), self.checkpoints.has_failed());
        let counts = |reason: &StopReason| !(self.ignores_walltime && *reason == StopReason::Walltime);
        self.stop_reason = self
            .stop_reason
            .or_else(|| self.poller.step(slab, seconds_to_save, waited, has_failed).filter(counts));
        // The next wait for the checkpoints turns a stop for a failed write into that failure.
        self.stop_reason.is_some() || self.poller.has_write_failed()
    }

    fn is_save_due(&mut self, fields: usize, is_between_steps: bool) -> bool {
        self.checkpoints.is_iterate_due(fields, is_between_steps, self.poller.waited())
    }

    fn save_mode(&mut self, record: &ModeRecord, mode: &Field, terms: &[Field]) -> Result<()> {
        self.poller.after_save();
        self.checkpoints.save_mode(record, mode, terms)
    }

    fn save_unfinished(&mut self, record: &UnfinishedRecord, terms: &[Field]) -> Result<()> {
        self.checkpoints.save_unfinished(record, terms)
    }

    fn save_iterate(&mut self, slab: &Slab, record: &IterateRecord, fields: &[&Field]) -> Result<()> {
        self.poller.after_save();
        self.checkpoints.save_iterate(slab, record, fields)
    }
}
