//! Telling the user: the log, progress, what is measured of a solution, and the summary.

pub mod arrays;
pub mod branch;
pub mod chronicle;
mod closing_table;
pub mod console;
pub mod estimates;
pub mod gauges;
pub mod measure;
pub mod remainder;
pub mod steps;
pub mod summary;
mod table;
pub mod true_error;
