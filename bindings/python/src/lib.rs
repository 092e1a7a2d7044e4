//! The extension module `adomsolve._native`, which `_native.pyi` describes. The package has made its arguments regular.

mod arrays;
mod host;

use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};

use adomsolve_mpi::bindings::{self, Changes, Guess, Results};
use adomsolve_mpi::{Communicator, Config, ErrorKind};
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;

use arrays::{Array, BorrowedFile, Grid, OwnedFile, Provenance};

/// The ranks of a communicator of mpi4py's.
#[pyclass(frozen)]
struct Ranks(Communicator);

#[pymethods]
impl Ranks {
    #[new]
    fn new(py: Python<'_>, handle: i32) -> PyResult<Self> {
        // SAFETY: the package takes the handle from a live communicator. If mpi4py has another MPI library, this one is
        // not running, and the handle is not looked at.
        host::run(py, None, || unsafe { Communicator::from_fortran_handle(handle) }).map(Self)
    }

    /// Raises the first rank's `mistake` on all.
    fn agree(&self, py: Python<'_>, mistake: Option<String>) -> PyResult<()> {
        let outcome = mistake.map_or(Ok(()), |message| Err(bindings::bad_input(message)));
        host::run(py, None, || bindings::agree(Some(&self.0), outcome))
    }
}

/// A configuration whose syntax is right.
#[pyclass(frozen)]
struct Source(Config);

#[pymethods]
impl Source {
    #[staticmethod]
    fn of_file(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        host::run(py, None, || Config::from_file(path)).map(Self)
    }

    #[staticmethod]
    fn of_text(py: Python<'_>, text: &str) -> PyResult<Self> {
        host::run(py, None, || Config::from_toml(text)).map(Self)
    }

    #[staticmethod]
    fn of_dictionary(py: Python<'_>, text: String) -> PyResult<Self> {
        host::run(py, None, || bindings::config_of_dictionary(text)).map(Self)
    }

    fn completed(
        &self,
        py: Python<'_>,
        arrays: Vec<String>,
        parameters: Vec<(String, f64)>,
        threads: Option<usize>,
    ) -> PyResult<Self> {
        let config = arrays.iter().fold(self.0.clone(), |config, name| config.with_array(name));
        let config = parameters
            .iter()
            .fold(config, |config, (name, value)| bindings::with_parameter(config, name, *value));
        let Some(threads) = threads else { return Ok(Self(config)) };
        host::run(py, None, || config.with_threads(threads)).map(Self)
    }
}

#[derive(FromPyObject)]
enum Start<'py> {
    Formula(String),
    Array(Array<'py>),
}

/// The files, the summary, the table of a branch or of the steps, and the warnings.
type Found<'py> = (Vec<OwnedFile<'py>>, String, Option<String>, Vec<String>, Option<Layout<'py>>);
/// The whole grid, and the range of this rank's part of u along each axis.
type Layout<'py> = (Grid<'py>, Vec<(usize, usize)>);

fn layout(py: Python<'_>, (axes, part): bindings::Layout) -> Layout<'_> {
    (arrays::grid(py, axes), part.into_iter().map(|range| (range.start, range.end)).collect())
}

#[pyclass]
struct Session {
    /// Never locked: it only makes the class `Sync`, and Python lends the session to one call at a time.
    session: Mutex<bindings::Session>,
    ranks: Option<Communicator>,
}

impl Session {
    fn parts(&mut self) -> (&mut bindings::Session, Option<&Communicator>) {
        (self.session.get_mut().unwrap_or_else(PoisonError::into_inner), self.ranks.as_ref())
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(py: Python<'_>, source: &Source, ranks: Option<&Ranks>) -> PyResult<Self> {
        let ranks = ranks.map(|ranks| ranks.0.clone());
        let mut session =
            host::run(py, ranks.as_ref(), || bindings::Session::new(&source.0, ranks.as_ref()))?;
        session.stop_when(host::is_interrupted);
        Ok(Self { session: session.into(), ranks })
    }

    fn layout<'py>(&mut self, py: Python<'py>) -> Layout<'py> {
        layout(py, self.parts().0.layout())
    }

    fn set_fields(&mut self, py: Python<'_>, fields: Vec<(String, Array<'_>)>) -> PyResult<()> {
        let changes = Changes { fields: arrays::named(&fields)?, ..Changes::default() };
        let (session, ranks) = self.parts();
        host::run(py, ranks, || session.change(&changes))
    }

    fn solve<'py>(
        &mut self,
        py: Python<'py>,
        fields: Vec<(String, Array<'py>)>,
        parameters: Vec<(String, f64)>,
        start: Option<Start<'py>>,
        time: Option<f64>,
    ) -> PyResult<Found<'py>> {
        let guess = match &start {
            None => None,
            Some(Start::Formula(formula)) => Some(Guess::Formula(formula)),
            Some(Start::Array(array)) => Some(Guess::Array(array.supplied()?)),
        };
        let parameters = parameters.iter().map(|(name, value)| (name.as_str(), *value)).collect();
        let changes = Changes { fields: arrays::named(&fields)?, parameters, guess };
        let (session, ranks) = self.parts();
        let (Results { files, summary, table }, warnings, refined) =
            host::run(py, ranks, || session.solve(&changes, time))?;
        Ok((
            files.into_iter().map(|file| arrays::hand_over(py, file)).collect(),
            summary,
            table,
            warnings,
            refined.map(|refined| layout(py, refined)),
        ))
    }
}

#[pyfunction]
fn save(
    py: Python<'_>,
    results: (Vec<BorrowedFile<'_>>, String, Option<String>),
    folder: PathBuf,
    replaces: bool,
    ranks: Option<&Ranks>,
) -> PyResult<()> {
    let (files, summary, table) = results;
    let results =
        Results { files: files.iter().map(arrays::borrow).collect::<PyResult<_>>()?, summary, table };
    let ranks = ranks.map(|ranks| &ranks.0);
    match host::run(py, ranks, || Ok(bindings::save(&results, (&folder, replaces), ranks)))? {
        Err(error) if error.kind() == ErrorKind::Failure => Err(PyOSError::new_err(error.to_string())),
        outcome => outcome.map_err(host::exception),
    }
}

#[pyfunction]
fn load(py: Python<'_>, path: PathBuf) -> PyResult<(OwnedFile<'_>, Grid<'_>)> {
    let (file, axes) = host::run(py, None, || bindings::load(&path))?;
    Ok((arrays::hand_over(py, file), arrays::grid(py, axes)))
}

#[pymodule]
mod _native {
    use pyo3::PyResult;
    use pyo3::prelude::{Bound, PyModule};

    #[pymodule_export]
    use super::{Provenance, Ranks, Session, Source, load, save};

    #[pymodule_init]
    fn start(_module: &Bound<'_, PyModule>) -> PyResult<()> {
        super::host::forward_log();
        Ok(())
    }
}
