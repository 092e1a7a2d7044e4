//! The result of a solve.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde_json::Value;

use super::points::Portions;
use super::save::Results;
use super::team::Team;
use super::{Error, Points};
use crate::config;

/// This rank's part of u, and all that the program's `summary.json` has. Later solves leave it as it is.
///
/// ```
/// use adomsolve_mpi::{Config, Solver};
///
/// let config = Config::from_toml("grid.cells = [8, 4]\nequation.source = 1\noutput.probes = [[0.5, 0.5]]")?;
/// let solution = Solver::new(&config)?.solve()?;
/// assert_eq!(solution.shape(), [9, 5]);
/// assert_eq!(solution.number("probes.0.value"), Some(solution.u()[2 * 9 + 4]));
/// assert_eq!(solution.text("status"), Some("converged"));
/// # Ok::<(), adomsolve_mpi::Error>(())
/// ```
pub struct Solution {
    pub(super) results: Results,
    pub(super) summary: Value,
    pub(super) warnings: Vec<String>,
    pub(super) config: Arc<config::Config>,
    pub(super) portions: Portions,
    pub(super) team: Team,
}

impl Solution {
    /// This rank's part of u as `solution.h5` holds it: x fastest, and NaN in holes.
    pub fn u(&self) -> &[f64] {
        &self.results.files[0].arrays[0].1
    }

    /// This rank's part of an array of `output.fields`, laid out as [`Self::u`] is: `"flux_x"`, `"gradient_y"`, or the name of a
    /// definition. With `equation.exact` there is also `"error"`.
    pub fn field(&self, name: &str) -> Option<&[f64]> {
        self.results.files[0].arrays.iter().find(|(own, _)| own == name).map(|(_, values)| &values[..])
    }

    /// How many values [`Self::u`] has along each axis, x first.
    pub fn shape(&self) -> Vec<usize> {
        self.local().iter().map(Range::len).collect()
    }

    /// Where [`Self::u`] lies in the whole array: a range of indices along each axis, x first.
    pub fn local(&self) -> Vec<Range<usize>> {
        self.portions.part(Points::Solution)
    }

    /// The coordinates of [`Self::u`] along an axis, x being 0. There are none along an axis that the grid lacks.
    pub fn coordinates(&self, axis: usize) -> Vec<f64> {
        self.portions.coordinates(Points::Solution, axis)
    }

    /// A number of the summary, by its path: `"inflow.x_min"`, `"folds.0.parameter"`. A flag counts as 1 or 0.
    ///
    /// `None` if the summary has no number there, as for a probe in a hole.
    pub fn number(&self, path: &str) -> Option<f64> {
        let entry = find(&self.summary, path)?;
        entry.as_f64().or(entry.as_bool().map(f64::from))
    }

    /// A text of the summary, by its path: `"method"`, `"continuation.end"`.
    pub fn text(&self, path: &str) -> Option<&str> {
        find(&self.summary, path)?.as_str()
    }

    /// The text of `summary.json`. Its seconds, costs and history are those of this solve alone.
    pub fn summary_json(&self) -> String {
        self.results.summary.clone()
    }

    /// What the program would have warned of, from reading the configuration to estimating the error.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Writes `solution.h5`, `solution.xdmf`, `summary.json` and any `branch.csv`, or any `time.csv` with the saved times, to a folder, which is made
    /// if need be. With `output.solution = false` it leaves out the first two. Collective.
    ///
    /// It refuses a folder that holds results or checkpoints, or that a run is using.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        let solver = (&*self.config, &self.team, &self.portions);
        self.results.save((folder.as_ref(), None), solver).map_err(Error::new)
    }
}

/// The entry at a dotted path. The name of a region may hold dots itself.
pub(super) fn find<'v>(value: &'v Value, path: &str) -> Option<&'v Value> {
    let child = |key: &str| value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?));
    child(path)
        .or_else(|| path.match_indices('.').find_map(|(dot, _)| find(child(&path[..dot])?, &path[dot + 1..])))
}

impl fmt::Debug for Solution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (local, status) = (self.local(), self.text("status").unwrap_or_default());
        f.debug_struct("Solution").field("local", &local).field("status", &status).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_pass_through_lists_and_names_with_dots() {
        let summary =
            serde_json::json!({ "cells": [3, 4], "regions": { "a": { "b": 1 }, "a.b": { "c": 2 } } });
        let numbers = ["cells.1", "regions.a.b.c", "cells.2", "regions.c", ""]
            .map(|path| find(&summary, path)?.as_u64());
        assert_eq!(numbers, [Some(4), Some(2), None, None, None]);
    }
}
