//! From an equation to its answer: which method runs, on which grids, and which root is kept. Methods hand out their
//! state to a [`Monitor`], and know no files.

mod advice;
mod basin;
mod coarsening;
pub mod continuation;
mod convergence;
mod defect;
mod direct;
mod dispatch;
mod grid_sequence;
mod inheritance;
mod iteration;
pub mod ladder;
mod level;
mod lifting;
mod memory;
mod monitor;
mod open;
mod record;
mod remainder;
mod series;
mod stages;
mod strategy;
mod task;
#[cfg(test)]
mod tests;
pub mod time;
mod transfer;
mod traps;

pub use dispatch::{Resume, Solution, solve};
pub use level::{Cost, Level};
pub use memory::fields_needed;
pub use monitor::{Aside, Halt, Monitor, Step, StepKind};
pub use record::{Iterate, IterateRecord, ModeRecord, SavedSeries, UnfinishedRecord};
pub use remainder::remainder;
pub use task::{Circumstances, Task, first_method, may_hand_over, refuse_holes};
pub use transfer::differentiate;
