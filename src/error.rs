//! The one error type: a message for the user and the exit status that goes with it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Why a run ends without an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorKind {
    /// An I/O or internal failure.
    Failure,
    /// The user's input is wrong.
    BadInput,
    /// The method found no solution.
    NotConverged,
}

/// A failure, worded for the user: what is wrong, where, and the remedy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Error {
    pub kind: ErrorKind,
    pub message: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    pub fn failure(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Failure, message: message.into() }
    }

    pub fn bad_input(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::BadInput, message: message.into() }
    }

    pub fn not_converged(message: impl Into<String>) -> Self {
        Self { kind: ErrorKind::NotConverged, message: message.into() }
    }

    pub fn exit_status(&self) -> u8 {
        match self.kind {
            ErrorKind::Failure => 1,
            ErrorKind::BadInput => 2,
            ErrorKind::NotConverged => 3,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
