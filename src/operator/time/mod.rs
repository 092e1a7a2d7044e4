//! What an equation has only in time: the capacity, the term that it adds to a stage, the initial state, and the balance.

mod accumulation;
mod capacity;
mod initial;
mod meaning;
mod steering;
mod supply;

pub use accumulation::{Accumulation, AccumulationRows};
pub use capacity::Capacity;
pub use meaning::Demand;
pub use supply::Supply;
