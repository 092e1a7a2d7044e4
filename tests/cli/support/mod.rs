//! Runs the program in a scratch folder, and reads what it leaves there.
//!
//! ```text
//! let case = Case::new("grid.cells = [64, 64]\nequation.source = 1");
//! let run = case.on(3).set("solver.method=newton").solve();
//! assert_near(run.number("u.max"), 0.0737, 1e-4);
//! assert_same_bits(&run, &case.on(1).set("solver.method=newton").solve());
//! ```

mod job;
mod mpi_settings;
mod outcome;
mod running;
mod shared;
mod spy;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub use job::Job;
pub use outcome::Outcome;
pub use running::Running;
pub use shared::*;
pub use spy::Counts;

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

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|cause| panic!("cannot read {name}: {cause}"))
    }

    /// The sorted names in a folder; none if it does not exist.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(folder)).into_iter().flatten().flatten();
        let mut names: Vec<_> = entries.map(|entry| entry.file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The name and content of each file in a folder and in its `solutions`, apart from hidden ones.
    pub fn files(&self, folder: &str) -> BTreeMap<String, Vec<u8>> {
        let numbered =
            self.list(&format!("{folder}/solutions")).into_iter().map(|name| format!("solutions/{name}"));
        let names = self.list(folder).into_iter().filter(|name| !name.starts_with('.')).chain(numbered);
        names
            .filter_map(|name| Some((name.clone(), fs::read(self.path(&format!("{folder}/{name}"))).ok()?)))
            .collect()
    }

    /// A copy of a folder in `tests/data`, with a `case.toml` and the files of a run in `out`.
    pub fn kept(name: &str) -> Self {
        let (case, source) = (Self::new(""), in_project(&format!("tests/data/{name}/.")));
        assert!(Command::new("cp").arg("-R").arg(source).arg(case.path("")).status().unwrap().success());
        case
    }

    /// The checkpoints in `out` whose names start so, as paths for the other methods.
    pub fn checkpoints(&self, kind: &str) -> Vec<String> {
        let names = self.list("out/checkpoint").into_iter().filter(|name| name.starts_with(kind));
        names.map(|name| format!("out/checkpoint/{name}")).collect()
    }

    /// The solver's state in a checkpoint.
    pub fn record(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.attribute(name, "record")).unwrap()
    }

    /// A string attribute at the root of an HDF5 file.
    pub fn attribute(&self, name: &str, attribute: &str) -> String {
        let attribute = hdf5::File::open(self.path(name)).unwrap().attr(attribute).unwrap();
        attribute.read_scalar::<hdf5::types::FixedUnicode<8192>>().unwrap().to_string()
    }
}

/// A whole dataset of an HDF5 file, x fastest.
pub fn read_array(path: &Path, name: &str) -> Vec<f64> {
    let read = || hdf5::File::open(path)?.dataset(name)?.read_raw();
    read().unwrap_or_else(|cause| panic!("cannot read {name} in {}: {cause}", path.display()))
}

/// The ranks and threads of the jobs of a chain.
pub const LAYOUTS: [(usize, usize); 6] = [(3, 1), (1, 3), (2, 2), (1, 1), (4, 1), (1, 1)];

#[track_caller]
pub fn assert_same_results(run: &Outcome, reference: &Outcome) {
    assert_same_bits(run, reference);
    for key in ["u", "inflow", "probes", "estimates"] {
        assert_eq!(run.value(key), reference.value(key), "{key}");
    }
}

/// Stops as often as it can, with a job for each of the `layouts`, and then finishes. Returns the run without stops.
pub fn assert_stops_change_nothing(case: &Case, settings: &[&str], layouts: &[(usize, usize)]) -> Outcome {
    let job = |ranks| case.on(ranks).set_all(settings);
    let whole = job(1).output("whole").solve();
    let mut stops = 0;
    for &(ranks, threads) in layouts {
        stops += usize::from(job(ranks).threads(threads).one_step().run().status == Some(75));
    }
    assert!(2 * stops >= layouts.len(), "the run is too short to show anything");
    assert_same_results(&job(3).restart().solve(), &whole);
    whole
}

pub fn assert_chain_has_the_same_bits(case: &Case, settings: &[&str]) {
    assert_stops_change_nothing(case, settings, &LAYOUTS);
}
