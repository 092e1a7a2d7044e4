//! c u_t - div(a grad u) + r = f, by implicit steps. Each stage of a step is the steady problem with a shift.
//!
//! `stepper.rs` chooses the steps, `timeline.rs` says where they must land, `step.rs` takes one by the scheme of `tableau.rs`, and
//! `stage.rs` solves one of its stages. `companions.rs` takes the same steps on other grids, which show the errors.

mod companions;
mod contents;
mod course;
mod growth;
mod long_waves;
mod poisson_stage;
mod stage;
mod step;
mod stepper;
mod tableau;
mod timeline;
mod tolerance;

pub use companions::{Comparisons, Sighting};
pub use stepper::{Stepper, StepperRecord};
pub use timeline::Timeline;

use crate::model::{Accuracy, Estimate, Problem};

/// A checkpoint holds about so many fields of the full grid, those of the companions included.
pub const SAVED_FIELDS: usize = 4;

/// The fields that a run in time holds beside a steady solve's `own`, at least and at most.
pub fn extra_fields(own: [usize; 2], problem: &Problem, accuracy: Accuracy) -> [usize; 2] {
    /// u and its rate before and after a step, four more stages, the known part of a stage, the capacity, and two slopes.
    const OF_A_STEP: usize = 12;
    let cells_in_one = f64::from(1 << problem.grid.dimensions());
    let coarser = (1.0 + 2.0 / cells_in_one) / cells_in_one;
    let of_companions = match accuracy.estimate {
        Estimate::None => 0.0,
        Estimate::Finer => coarser + cells_in_one,
        Estimate::Auto | Estimate::Coarser => coarser,
    };
    own.map(|own| OF_A_STEP + (of_companions * (own + OF_A_STEP) as f64).ceil() as usize)
}
