//! How a right side and a solution pass to and from the solver: a row at a time.

use crate::grid::Row;

/// The right side of a Poisson problem.
pub struct Load<'l> {
    /// Fills the unknowns of a row.
    pub fill: &'l mut dyn FnMut(Row, &mut [f64]),
    /// The field that `fill` mainly reads, if any. It is fetched while the layer before is transformed.
    pub source: &'l [f64],
}

/// Takes the unknowns of each row of the solution.
pub type Store<'s> = dyn FnMut(Row, &[f64]) + 's;
