//! Newton's method: the step itself, and beside it what makes it reach the right root.

mod grid_sequence;
mod inheritance;
mod line_search;
mod overshoot;
mod pseudo_transient;
mod relaxation;
mod stages;
mod step;

pub use grid_sequence::solve;
pub use step::{Ending, MOST_BALANCING_STEPS, Search, balancing_share, iterate};
