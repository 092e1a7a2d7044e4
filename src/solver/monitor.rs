//! How a solver reports its progress, hands out its state, and learns that it must stop.

use serde::{Deserialize, Serialize};

use super::level::Cost;
use super::record::{IterateRecord, ModeRecord, UnfinishedRecord};
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::model::Method;

/// Why a solver returns without a solution.
#[derive(Debug)]
pub enum Halt {
    /// It was asked to, and has handed out its state.
    Stopped,
    Failed(Error),
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum StepKind {
    Mode,
    Iteration,
}

/// A mode or an iteration that is finished on the full grid.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub kind: StepKind,
    pub index: usize,
    /// The largest magnitude in the mode, or in the change of u.
    pub size: f64,
    /// Since the solve began.
    pub cost: Cost,
    /// It comes from a checkpoint.
    pub is_restored: bool,
}

/// Every rank makes the same calls, so any method may be collective. By default nothing is reported or saved.
pub trait Monitor {
    fn begin(&mut self, _method: Method) {}

    /// Tells of work within a step: what it is, and roughly which fraction of it is done.
    fn working(&mut self, _what: std::fmt::Arguments, _fraction: f64) {}

    fn finished(&mut self, _step: Step) {}

    /// Asked before each Poisson solve or so. Stopping now would mean saving `fields` fields of `slab`.
    fn must_stop(&mut self, slab: &Slab, fields: usize) -> bool;

    /// Whether enough time has passed to save an iterate of so many fields on the full grid.
    fn is_save_due(&mut self, _fields: usize, _is_between_steps: bool) -> bool {
        false
    }

    fn save_mode(&mut self, _record: &ModeRecord, _mode: &Field, _terms: &[Field]) -> Result<()> {
        Ok(())
    }

    fn save_unfinished(&mut self, _record: &UnfinishedRecord, _terms: &[Field]) -> Result<()> {
        Ok(())
    }

    /// The first field is u.
    fn save_iterate(&mut self, _slab: &Slab, _record: &IterateRecord, _fields: &[&Field]) -> Result<()> {
        Ok(())
    }
}

/// For side work, which is neither reported nor saved. It stops if the monitor that it holds says so.
pub struct Aside<'m>(pub Option<&'m mut dyn Monitor>);

impl Monitor for Aside<'_> {
    fn must_stop(&mut self, slab: &Slab, _: usize) -> bool {
        self.0.as_mut().is_some_and(|monitor| monitor.must_stop(slab, 0))
    }
}
