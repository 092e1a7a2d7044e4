//! Telling the user: the log, progress, what is measured of a solution, and the summary.

pub mod accuracy;
pub mod branch;
pub mod console;
pub mod gauges;
pub mod measure;
pub mod remainder;
pub mod steps;
pub mod summary;
mod table;
