//! What a job has printed and written.

use std::path::Path;
use std::{fmt, fs};

use serde_json::Value;

use super::read_array;

/// A job that has ended. Its files are read at once, so a later job may replace them.
pub struct Outcome {
    command: String,
    /// `None` if a signal ended it.
    pub status: Option<i32>,
    pub stdout: String,
    /// Standard error.
    pub log: String,
    /// Null if there is none.
    pub summary: Value,
    u: Option<Vec<f64>>,
}

impl Outcome {
    pub(super) fn new(command: &str, status: Option<i32>, [stdout, log]: [String; 2], output: &Path) -> Self {
        let summary = fs::read(output.join("summary.json"))
            .map_or(Value::Null, |bytes| serde_json::from_slice(&bytes).expect("a summary is JSON"));
        let solution = output.join("solution.h5");
        let u = (status == Some(0) && solution.exists()).then(|| read_array(&solution, "u"));
        Self { command: command.to_owned(), status, stdout, log, summary, u }
    }

    /// The indices of the modes that were read from checkpoints, and of those that were solved.
    pub fn restored_and_solved_modes(&self) -> [Vec<u64>; 2] {
        [true, false].map(|is_restored| {
            let history = self.value("history").as_array().unwrap().iter();
            let modes = history.filter(|entry| entry["kind"] == "mode" && entry["restored"] == is_restored);
            modes.map(|entry| entry["index"].as_u64().unwrap()).collect()
        })
    }

    /// Asserts that just the first `count` modes came from checkpoints, and that none of them was solved again.
    #[track_caller]
    pub fn assert_reuses_modes(&self, count: usize) -> &Self {
        let [restored, solved] = self.restored_and_solved_modes();
        assert!(restored.into_iter().eq(0..count as u64), "expected {count} restored modes\n{self}");
        assert!(solved.iter().all(|&mode| mode >= count as u64), "a mode was solved again\n{self}");
        self
    }

    /// The solution at every node, x fastest.
    #[track_caller]
    pub fn u(&self) -> &[f64] {
        self.u.as_deref().unwrap_or_else(|| panic!("there is no solution\n{self}"))
    }

    #[track_caller]
    pub fn assert_status(&self, status: i32) -> &Self {
        assert!(self.status == Some(status), "expected status {status}\n{self}");
        self
    }

    /// Asserts that there is one error message, however many ranks ran, and that it holds all these words.
    #[track_caller]
    pub fn assert_error(&self, words: &[&str]) -> &Self {
        let messages: Vec<_> = self.log.split("error: ").skip(1).collect();
        assert!(messages.len() == 1, "expected one error message\n{self}");
        assert!(!self.log.contains("HDF5-DIAG") && !self.log.contains("panicked"), "not plain\n{self}");
        for word in words {
            assert!(messages[0].contains(word), "expected {word:?} in the error message\n{self}");
        }
        self
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "$ {}\n{}{}exit status {:?}", self.command, self.log, self.stdout, self.status)
    }
}
