//! Runs the program in a scratch folder, and reads what it leaves there.
//!
//! ```text
//! let case = Case::new("grid.cells = [64, 64]\nequation.source = 1");
//! let run = case.on(3).set("solver.method=newton").solve();
//! assert_near(run.number("u.max"), 0.0737, 1e-4);
//! assert_same_bits(&run, &case.on(1).set("solver.method=newton").solve());
//! ```

mod job;
mod outcome;

use std::fs;
use std::path::{Path, PathBuf};

pub use job::Job;
pub use outcome::Outcome;

/// A scratch folder that holds `case.toml`. Jobs run in it, and write to `out` unless told otherwise.
pub struct Case {
    folder: tempfile::TempDir,
}

impl Case {
    pub fn new(configuration: impl AsRef<[u8]>) -> Self {
        let case = Self { folder: tempfile::tempdir().unwrap() };
        case.write("case.toml", configuration);
        case
    }

    /// A copy of `configs/NAME.toml`.
    pub fn example(name: &str) -> Self {
        Self::new(fs::read(in_project(&format!("configs/{name}.toml"))).unwrap())
    }

    /// A job on so many ranks. One rank starts with no launcher.
    pub fn on(&self, ranks: usize) -> Job<'_> {
        Job::new(self, ranks)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file, and makes the folders above it.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
}

pub fn in_project(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(name)
}

/// A whole dataset of an HDF5 file, x fastest.
pub fn read_array(path: &Path, name: &str) -> Vec<f64> {
    let read = || hdf5::File::open(path)?.dataset(name)?.read_raw();
    read().unwrap_or_else(|cause| panic!("cannot read {name} in {}: {cause}", path.display()))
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
