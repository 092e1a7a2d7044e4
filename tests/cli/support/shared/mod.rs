//! What the tests in `tests/cli` and in `tests/library/answers` have in common.
//!
//! Each includes this module beside a `Case` and an `Outcome` of its own.

mod problems;

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::Outcome;
pub use problems::*;

pub const METHODS: [&str; 4] = ["auto", "series", "picard", "newton"];
pub const SCHEMES: [&str; 2] = ["lumped", "consistent"];
/// Those that take every feature.
pub const VOLUME_SCHEMES: [&str; 2] = ["lumped", "finite-volume"];

pub fn in_project(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

impl Outcome {
    /// An entry of the summary, by a path such as `probes.0.value`.
    #[track_caller]
    pub fn value(&self, path: &str) -> &Value {
        let found = self.summary.pointer(&format!("/{}", path.replace('.', "/")));
        found.unwrap_or_else(|| panic!("the summary has no {path}\n{self}"))
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        self.value(path).as_f64().unwrap_or_else(|| panic!("{path} is no number\n{self}"))
    }

    #[track_caller]
    pub fn text(&self, path: &str) -> &str {
        self.value(path).as_str().unwrap_or_else(|| panic!("{path} is no string\n{self}"))
    }

    /// The Poisson solves and multigrid cycles on the full grid.
    pub fn solves(&self) -> usize {
        self.number("linear_iterations") as usize
    }

    #[track_caller]
    pub fn bits(&self) -> Vec<u64> {
        self.u().iter().map(|value| value.to_bits()).collect()
    }

    /// Asserts that the log holds this text.
    #[track_caller]
    pub fn assert_logs(&self, text: &str) -> &Self {
        assert!(self.log.contains(text), "expected {text:?} in the log\n{self}");
        self
    }

    /// Many tests solve on tiny grids, so a warning of the discretisation error does not count.
    #[track_caller]
    pub fn assert_no_warning(&self) -> &Self {
        assert!(
            !self.log.replace("warning: the discretisation error", "").contains("warning:"),
            "expected no warning\n{self}"
        );
        self
    }
}

/// A number of each entry of a list in the summary.
pub fn column(run: &Outcome, list: &str, path: &str) -> Vec<f64> {
    let count = run.value(list).as_array().unwrap().len();
    (0..count).map(|index| run.number(&format!("{list}.{index}.{path}"))).collect()
}

pub fn folds(run: &Outcome) -> Vec<f64> {
    column(run, "folds", "parameter")
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value:e} is not within {tolerance:e} of {expected:e}");
}

#[track_caller]
pub fn assert_same_bits(run: &Outcome, reference: &Outcome) {
    let differing = run.bits().iter().zip(reference.bits()).filter(|&(&a, b)| a != b).count();
    assert!(run.bits() == reference.bits(), "u differs at {differing} nodes\n{run}\n{reference}");
}

/// Asserts that two solutions differ by at most `tolerance` times the largest magnitude of the second.
#[track_caller]
pub fn assert_agree(run: &Outcome, reference: &Outcome, tolerance: f64) {
    assert_eq!(run.u().len(), reference.u().len());
    let size = reference.u().iter().fold(0.0, |size, value| value.abs().max(size));
    let gaps = run.u().iter().zip(reference.u()).map(|(a, b)| (a - b).abs() / size);
    let gap = gaps.map(f64::abs).max_by(f64::total_cmp).unwrap();
    assert!(gap <= tolerance, "u differs by {gap:e}, more than {tolerance:e}\n{run}\n{reference}");
}
