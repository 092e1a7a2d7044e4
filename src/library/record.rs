//! What the file of a solution holds.

use serde::{Deserialize, Serialize};

use super::fingerprint::{Fingerprint, Use, fingerprint};
use crate::config::Config;
use crate::grid::Grid;
use crate::grid::data::DataField;
use crate::model::{Method, SolverSettings};
use crate::report::gauges::Gauges;
use crate::report::steps::{Entry, StepLog};
use crate::storage::archive::Header;

/// How `solution.h5` was reached.
#[derive(Clone, Serialize, Deserialize)]
pub struct SolutionRecord {
    pub method: Method,
    /// The value of `solver.method`.
    #[serde(default)]
    pub requested: Option<Method>,
    pub tolerance: f64,
    pub error_estimate: Option<f64>,
    pub adomian_order: Option<usize>,
    pub conductivity_order: Option<usize>,
    pub history: Vec<Entry>,
    /// The value of `continuation.parameter` that it belongs to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parameter: Option<f64>,
    /// The time that it belongs to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time: Option<f64>,
    /// At the end of a run in time: when the formulas were last looked at, and a checksum of each history up to then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub histories: Option<(f64, Vec<(String, u64)>)>,
    /// In the `solution.h5` of a branch, what the summary's points were measured with.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gauges: Option<Gauges>,
    /// `/u` is not the scheme's own solution, and no restart can go on from it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_extrapolated: bool,
    /// If the file has u on the extended grid too, the checksum of that grid's borders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exterior: Option<u64>,
}

/// As [`SolutionRecord::exterior`], for the grid that is solved on.
pub fn exterior_checksum(grid: &Grid) -> Option<u64> {
    let axes = grid.is_extended().then(|| grid.as_stated().axes)?;
    let borders =
        axes.iter().flat_map(|axis| (0..=axis.cells).flat_map(|index| axis.border(index).to_le_bytes()));
    Some(xxhash_rust::xxh3::xxh3_64(&Vec::from_iter(borders)))
}

impl SolutionRecord {
    fn new(settings: &SolverSettings, method: Method, error_estimate: Option<f64>) -> Self {
        Self {
            method,
            requested: Some(settings.method),
            tolerance: settings.tolerance,
            error_estimate,
            adomian_order: settings.adomian_order,
            conductivity_order: settings.conductivity_order,
            history: Vec::new(),
            parameter: None,
            time: None,
            histories: None,
            gauges: None,
            is_extrapolated: false,
            exterior: None,
        }
    }

    /// Of a single solution, which these `steps` have reached.
    pub fn of_solve(settings: &SolverSettings, steps: &StepLog, error_estimate: Option<f64>) -> Self {
        Self { history: steps.history().to_vec(), ..Self::new(settings, steps.method, error_estimate) }
    }

    pub fn of_time(settings: &SolverSettings, time: f64, error_estimate: f64) -> Self {
        Self { time: Some(time), ..Self::new(settings, Method::Newton, Some(error_estimate)) }
    }

    /// Of a point of a branch.
    pub fn of_point(settings: &SolverSettings, parameter: f64, error_estimate: Option<f64>) -> Self {
        Self { parameter: Some(parameter), ..Self::new(settings, Method::Newton, error_estimate) }
    }
}

/// What will be the header of a solution's file, if it is saved.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "Header", into = "Header")]
pub struct Provenance {
    /// As run.
    pub(super) configuration: String,
    fingerprint: Fingerprint,
    record: serde_json::Value,
}

impl Provenance {
    pub(super) fn new(
        configuration: &str,
        fingerprint: Fingerprint,
        record: Option<&SolutionRecord>,
    ) -> Self {
        Self { configuration: configuration.into(), fingerprint, record: serde_json::json!(record) }
    }
}

impl From<Header> for Provenance {
    fn from(Header { configuration, fingerprint, record }: Header) -> Self {
        Self { configuration, fingerprint: fingerprint.into(), record }
    }
}

impl From<Provenance> for Header {
    fn from(Provenance { configuration, fingerprint, record }: Provenance) -> Self {
        Self { configuration, fingerprint: fingerprint.pairs(), record }
    }
}

/// The fingerprint in every file that a solve of this configuration writes.
pub fn solution_fingerprint(config: &Config, data: &[DataField]) -> Fingerprint {
    let uses: &[Use] =
        if config.continuation.is_some() { &[Use::Iterate] } else { &[Use::Series, Use::Iterate] };
    fingerprint(config, data, uses)
}
