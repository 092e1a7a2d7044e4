//! Counting what the ranks do, and giving them faults, through `spy.c`.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Case, Job, in_project};

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("spy.so");
    let mut compile = Command::new("mpicc");
    compile
        .args(["-shared", "-fPIC", "-o"])
        .arg(&library)
        .arg(in_project("tests/cli/support/spy.c"))
        .arg("-ldl");
    assert!(compile.status().unwrap().success());
    library
});

impl Job<'_> {
    /// Runs the ranks with the spy, after a line of shell that may give it orders.
    pub fn spied(self, line: &str) -> Self {
        let library = LIBRARY.display();
        self.after_shell(&format!(
            "{line}; mkdir -p spy; export SPY_REPORT=\"$PWD/spy\" LD_PRELOAD='{library}'"
        ))
    }
}

/// What each rank of a job counted.
pub struct Counts(Vec<HashMap<String, f64>>);

impl Counts {
    /// Takes the reports of the latest job that was spied on.
    pub fn take(case: &Case) -> Self {
        let read = |rank: usize| {
            let mut counts = HashMap::new();
            for line in fs::read_to_string(case.path(&format!("spy/{rank}"))).unwrap().lines() {
                let (name, value) = line.split_once(' ').unwrap();
                *counts.entry(name.to_owned()).or_default() += value.parse::<f64>().unwrap();
            }
            counts
        };
        let counts = Self((0..case.list("spy").len()).map(read).collect());
        fs::remove_dir_all(case.path("spy")).unwrap();
        counts
    }

    pub fn of_each(&self, name: &str) -> impl Iterator<Item = f64> {
        self.0.iter().map(move |counts| counts.get(name).copied().unwrap_or(0.0))
    }

    pub fn total(&self, name: &str) -> f64 {
        self.of_each(name).sum()
    }

    pub fn most(&self, name: &str) -> f64 {
        self.of_each(name).fold(0.0, f64::max)
    }
}
