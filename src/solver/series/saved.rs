//! What a checkpoint keeps of the series. The records are part of the file format.

use serde::{Deserialize, Serialize};

use crate::grid::Field;

/// All that is kept of a finished mode besides its values.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ModeRecord {
    pub mode: usize,
    pub terms: usize,
    /// Its largest magnitude.
    pub size: f64,
    /// What the terms left out would add, relative to max |u| at the time; `None` at a given order.
    pub truncation: Option<f64>,
    /// 1, or less in a second try.
    pub strictness: f64,
}

/// All that is kept of an unfinished mode besides its terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct UnfinishedRecord {
    pub mode: usize,
    /// The largest magnitude in each term.
    pub term_sizes: Vec<f64>,
    pub strictness: f64,
}

/// Consecutive modes from 0 on, and perhaps the first terms of the next. Fields need a refresh.
#[derive(Default)]
pub struct SavedSeries {
    pub modes: Vec<(ModeRecord, Field)>,
    pub unfinished: Option<(UnfinishedRecord, Vec<Field>)>,
}
