//! Connects a solver to the log, the checkpoints and the requests to stop.

use std::time::Instant;

use super::checkpoints::Checkpoints;
use crate::config::Method;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::report::progress::Progress;
use crate::solver::{IterateRecord, ModeRecord, Monitor, Step, UnfinishedRecord};
use crate::system::stop::{StopReason, StopWatch};

/// The step after the last one on a coarse grid sets up the next grid, and takes about this many times as long.
const COARSE_STEP_GROWTH: f64 = 16.0;

pub struct Supervisor<'s> {
    pub progress: Progress,
    pub checkpoints: Checkpoints<'s>,
    pub method: Method,
    pub stop_reason: Option<StopReason>,
    full: &'s Slab,
    watch: StopWatch,
    last_poll: Instant,
}

impl<'s> Supervisor<'s> {
    pub fn new(full: &'s Slab, checkpoints: Checkpoints<'s>, watch: StopWatch, method: Method) -> Self {
        Self {
            progress: Progress::start(),
            checkpoints,
            method,
            stop_reason: None,
            full,
            watch,
            last_poll: Instant::now(),
        }
    }
}

impl Monitor for Supervisor<'_> {
    fn begin(&mut self, method: Method) {
        self.method = method;
    }

    fn working(&mut self, what: std::fmt::Arguments, fraction: f64) {
        self.progress.working(what, fraction);
    }

    fn finished(&mut self, step: Step) {
        self.progress.finished(step);
    }

    fn must_stop(&mut self, slab: &Slab, fields: usize) -> bool {
        let step = std::mem::replace(&mut self.last_poll, Instant::now()).elapsed().as_secs_f64();
        let growth = if slab.grid == self.full.grid { 0.0 } else { COARSE_STEP_GROWTH * step };
        // Going on may also end in a solution, which is two fields at most.
        self.stop_reason = self.watch.poll(growth + self.checkpoints.seconds_to_write(slab, fields.max(2)));
        self.stop_reason.is_some()
    }

    fn is_save_due(&mut self, fields: usize, is_between_steps: bool) -> bool {
        self.checkpoints.is_iterate_due(fields, is_between_steps)
    }

    fn save_mode(&mut self, record: &ModeRecord, mode: &Field, terms: &[Field]) -> Result<()> {
        self.checkpoints.save_mode(record, mode, terms)
    }

    fn save_unfinished(&mut self, record: &UnfinishedRecord, terms: &[Field]) -> Result<()> {
        self.checkpoints.save_unfinished(record, terms)
    }

    fn save_iterate(&mut self, slab: &Slab, record: &IterateRecord, fields: &[&Field]) -> Result<()> {
        self.checkpoints.save_iterate(slab, record, fields)
    }
}
