//! Solves a problem in this process, and keeps its result and its log.
//!
//! ```text
//! let case = Case::new("grid.cells = [64, 64]\nequation.source = 1");
//! assert_near(case.set("solver.method=newton").solve().number("u.max"), 0.0737, 1e-4);
//! case.set("grid.cells=[]").fails(BadInput, &["grid.cells"]);
//! ```

#[path = "../../cli/support/shared/mod.rs"]
mod shared;

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Once;
use std::{fmt, fs};

use adomsolve_mpi::{Config, Error, ErrorKind, Solution, Solver};
use serde_json::Value;
pub use shared::*;
use tempfile::TempDir;

/// The settings that choose each of [`VOLUME_SCHEMES`].
pub const IN_VOLUME_SCHEMES: [&str; 2] = ["grid.scheme=lumped", "grid.scheme=finite-volume"];

/// A configuration file, and the keys that are set over it.
#[derive(Clone)]
#[must_use]
pub struct Case {
    file: PathBuf,
    assignments: Vec<String>,
    /// Holds the file and its data. An example has none.
    scratch: Option<Rc<TempDir>>,
}

impl Case {
    /// As `case.toml` in a scratch folder.
    pub fn new(configuration: impl AsRef<[u8]>) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let file = scratch.path().join("case.toml");
        fs::write(&file, configuration).unwrap();
        Self { file, assignments: Vec::new(), scratch: Some(Rc::new(scratch)) }
    }

    /// `configs/NAME.toml`.
    pub fn example(name: &str) -> Self {
        Self { file: in_project(&format!("configs/{name}.toml")), assignments: Vec::new(), scratch: None }
    }

    /// Writes a data file beside the configuration.
    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        let scratch = self.scratch.as_ref().expect("the examples' folder is not to be written to");
        fs::write(scratch.path().join(name), content).unwrap();
    }

    /// A copy with one more `KEY=VALUE`.
    pub fn set(&self, assignment: impl Into<String>) -> Self {
        let mut changed = self.clone();
        changed.assignments.push(assignment.into());
        changed
    }

    pub fn set_all(&self, assignments: &[&str]) -> Self {
        assignments.iter().fold(self.clone(), |case, &assignment| case.set(assignment))
    }

    /// A copy whose fields `qx` and `qy` are the flux of the solution in a `folder`.
    pub fn with_flux_from(&self, folder: &Path) -> Self {
        let file = folder.join("solution.h5");
        ["x", "y"].iter().fold(self.clone(), |case, axis| {
            case.set(format!("fields.q{axis}={{ file = {file:?}, dataset = 'flux_{axis}', missing = 0 }}"))
        })
    }

    /// Solves, and asserts that it succeeds.
    #[track_caller]
    pub fn solve(&self) -> Outcome {
        let run = self.run();
        assert!(run.error.is_none(), "expected a solution\n{run}");
        run
    }

    /// Asserts that some stage fails with an error of this kind, whose message holds all these words.
    #[track_caller]
    pub fn fails(&self, kind: ErrorKind, words: &[&str]) -> Outcome {
        let run = self.run();
        assert!(run.has_failed_as(kind), "expected {kind:?}\n{run}");
        // The random name of the scratch folder might hold a word, such as the number of a line.
        let folder = self.file.parent().unwrap().to_str().unwrap();
        let message = run.error.as_ref().unwrap().to_string().replace(folder, "");
        for word in words {
            assert!(message.contains(word), "expected {word:?} in the error message\n{run}");
        }
        run
    }

    /// Solves, whatever comes of it.
    pub fn run(&self) -> Outcome {
        self.run_after(|_| {})
    }

    /// As [`Self::run`], once `prepare` has had the solver.
    pub fn run_after(&self, prepare: impl FnOnce(&mut Solver)) -> Outcome {
        let (result, mut log) = with_log(|| {
            let mut assignments = self.assignments.iter();
            let config =
                assignments.try_fold(Config::from_file(&self.file)?, |config, key| config.with(key))?;
            let mut solver = Solver::new(&config)?;
            prepare(&mut solver);
            solver.solve()
        });
        let (solution, summary, error) = match result {
            Ok(solution) => {
                let summary = serde_json::from_str(&solution.summary_json()).unwrap();
                (Some(solution), summary, None)
            }
            Err(error) => {
                log += &format!("error: {error}\n");
                (None, Value::Null, Some(error))
            }
        };
        let text = fs::read(&self.file).unwrap();
        let problem = format!("{:.2000}\nwith {:?}", String::from_utf8_lossy(&text), self.assignments);
        Outcome { problem, log, summary, error, solution }
    }
}

/// A solve that has ended.
pub struct Outcome {
    problem: String,
    /// The progress, the warnings and the error, as the program prints them.
    pub log: String,
    /// Null after an error.
    pub summary: Value,
    pub error: Option<Error>,
    solution: Option<Solution>,
}

impl Outcome {
    /// The solution at every node, x fastest.
    #[track_caller]
    pub fn u(&self) -> &[f64] {
        self.solution.as_ref().unwrap_or_else(|| panic!("there is no solution\n{self}")).u()
    }

    /// An array of `output.fields`.
    #[track_caller]
    pub fn field(&self, name: &str) -> &[f64] {
        let field = self.solution.as_ref().and_then(|solution| solution.field(name));
        field.unwrap_or_else(|| panic!("there is no field {name}\n{self}"))
    }

    /// A new folder with its files.
    pub fn saved(&self) -> TempDir {
        let folder = TempDir::new().unwrap();
        self.solution.as_ref().unwrap().save(folder.path()).unwrap();
        folder
    }

    pub fn has_failed_as(&self, kind: ErrorKind) -> bool {
        self.error.as_ref().is_some_and(|error| error.kind() == kind)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let entries = self.summary.as_object().into_iter().flatten();
        let mut short = entries.filter(|(key, _)| !["history", "branch"].contains(&key.as_str()));
        write!(f, "{}\n{}", self.problem, self.log)?;
        short.try_for_each(|(key, value)| writeln!(f, "{key}: {value}"))
    }
}

thread_local! {
    /// `Some` within [`with_log`].
    static LOG: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Keeps each thread's lines apart, since tests run side by side.
struct ThreadLogger;

impl log::Log for ThreadLogger {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        let label = if record.level() == log::Level::Warn { "warning: " } else { "" };
        let line = format!("{label}{}\n", record.args());
        LOG.with_borrow_mut(|log| log.iter_mut().for_each(|log| log.push_str(&line)));
    }

    fn flush(&self) {}
}

/// Runs `work`, and also returns what it has logged at the program's default level.
fn with_log<T>(work: impl FnOnce() -> T) -> (T, String) {
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        log::set_logger(&ThreadLogger).unwrap();
        log::set_max_level(log::LevelFilter::Info);
    });
    LOG.set(Some(String::new()));
    let result = work();
    (result, LOG.take().unwrap())
}
