//! The error that callers see.

use std::fmt;

use crate::error as internal;
use crate::solver::Halt;

/// What sort of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The configuration, an array or an argument is wrong. The program exits with status 2 for this.
    BadInput,
    /// The method found no solution. The program exits with status 3 for this.
    NotConverged,
    /// The callback of [`Solver::on_progress`](crate::Solver::on_progress) ended the solve.
    Cancelled,
    /// A file could not be written, or something failed inside. The program exits with status 1 for this.
    Failure,
}

/// Why a call has failed. It displays as the program's message: what is wrong, where, and the remedy.
///
/// Every rank of a solver gets the same error, and the solver stays usable.
///
/// ```
/// use adomsolve_mpi::{Config, ErrorKind, Solver};
///
/// let config = Config::from_toml("grid.cells = [8, 8]\nequation.source = 'sin(x'")?;
/// let error = Solver::new(&config).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::BadInput);
/// assert!(error.to_string().contains("equation.source"));
/// # Ok::<(), adomsolve_mpi::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What sort of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn new(cause: impl Into<Halt>) -> Self {
        let Halt::Failed(internal::Error { kind, message }) = cause.into() else {
            return Self {
                kind: ErrorKind::Cancelled,
                message: "the progress callback cancelled the solve".into(),
            };
        };
        let kind = match kind {
            internal::ErrorKind::BadInput => ErrorKind::BadInput,
            internal::ErrorKind::NotConverged => ErrorKind::NotConverged,
            internal::ErrorKind::Failure => ErrorKind::Failure,
        };
        Self { kind, message }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
