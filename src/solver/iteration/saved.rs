//! What a checkpoint keeps of an iteration. The record is part of the file format.

use serde::{Deserialize, Serialize};

use super::{newton, picard};
use crate::config::Method;
use crate::grid::Field;
use crate::solver::linear::KrylovRecord;

/// All that an iteration needs to go on exactly as it would have, besides its fields.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IterateRecord {
    pub method: Method,
    pub tolerance: f64,
    /// Of the grid that it is on, which may be a coarse one.
    pub cells: Vec<usize>,
    /// How many are finished on that grid.
    pub iteration: usize,
    /// How many grids in a row, just below this one, found no solution.
    pub(super) coarse_failures: usize,
    pub(super) has_baseline: bool,

    pub(super) lowest_seen: Option<f64>,
    pub(super) attempt: newton::Attempt,
    pub(super) course: picard::Course,
    pub(super) krylov: Option<KrylovRecord>,
}

impl IterateRecord {
    /// For an iterate that comes with no history.
    pub fn new(method: Method, tolerance: f64, cells: Vec<usize>) -> Self {
        Self {
            method,
            tolerance,
            cells,
            iteration: 0,
            coarse_failures: 0,
            has_baseline: false,

            lowest_seen: None,
            attempt: newton::Attempt::new(true),
            course: picard::Course::default(),
            krylov: None,
        }
    }
}

/// A saved iteration: u, then any baseline, then any Krylov vectors. Fields need a refresh.
pub struct Iterate {
    pub record: IterateRecord,
    pub fields: Vec<Field>,
}
