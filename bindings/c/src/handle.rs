//! What an `adomsolve_solver` holds.

use std::ffi::{CString, c_int};

use adomsolve_mpi::bindings::{agree, bad_input, solver_on};
use adomsolve_mpi::{Communicator, Config, Error, Points, Solution, Solver};

use crate::call::c_string;

/// A solver, with the texts that it has lent.
pub struct Handle {
    pub(crate) solver: Solver,
    pub(crate) ranks: Option<Communicator>,
    /// Of the latest solve, with its summary. A solve that gives none drops it, so that no stale number is read.
    pub(crate) result: Option<(Solution, CString)>,
    pub(crate) warnings: CString,
}

impl Handle {
    /// Collective.
    pub(crate) fn new(
        ranks: Option<Communicator>,
        config: Result<Config, Error>,
        threads: c_int,
    ) -> Result<Self, Error> {
        let config = config.and_then(|config| match usize::try_from(threads) {
            Ok(0) => Ok(config),
            Ok(threads) => config.with_threads(threads),
            Err(_) => {
                Err(bad_input(format!("threads is {threads}: give those of one rank, or 0 for its cores")))
            }
        });
        let config = agree(ranks.as_ref(), config)?;
        let solver = solver_on(&config, ranks.as_ref())?;
        let mut handle = Self { solver, ranks, result: None, warnings: CString::default() };
        handle.note_warnings();
        Ok(handle)
    }

    /// Collective.
    pub(crate) fn keep_result_of(
        &mut self,
        solve: impl FnOnce(&mut Solver) -> Result<Solution, Error>,
    ) -> Result<(), Error> {
        self.result = None;
        let solution = solve(&mut self.solver)?;
        let summary = c_string(&solution.summary_json());
        self.result = Some((solution, summary));
        Ok(())
    }

    pub(crate) fn note_warnings(&mut self) {
        self.warnings =
            c_string(&String::from_iter(self.solver.warnings().iter().map(|line| format!("{line}\n"))));
    }

    pub(crate) fn solution(&self) -> Result<&Solution, Error> {
        let missing = || {
            bad_input(
                "there is no result to read: the latest solve must be an adomsolve_solve or an adomsolve_advance that succeeded",
            )
        };
        self.result.as_ref().map(|(solution, _)| solution).ok_or_else(missing)
    }

    /// This rank's part of an array at the points with this code.
    pub(crate) fn local(&self, code: c_int) -> Result<Vec<std::ops::Range<usize>>, Error> {
        points(code)?
            .map_or_else(|| self.solution().map(Solution::local), |points| Ok(self.solver.local(points)))
    }

    pub(crate) fn coordinates(&self, code: c_int, axis: usize) -> Result<Vec<f64>, Error> {
        points(code)?.map_or_else(
            || Ok(self.solution()?.coordinates(axis)),
            |points| Ok(self.solver.coordinates(points, axis)),
        )
    }
}

/// `None` stands for those of the latest result.
fn points(code: c_int) -> Result<Option<Points>, Error> {
    match code {
        0 => Ok(Some(Points::Solution)),
        1 => Ok(Some(Points::Cells)),
        2 => Ok(Some(Points::Nodes)),
        3 => Ok(None),
        _ => Err(bad_input(format!(
            "points is {code}: pass ADOMSOLVE_AT_U, ADOMSOLVE_AT_CELLS, ADOMSOLVE_AT_NODES or ADOMSOLVE_AT_RESULT"
        ))),
    }
}
