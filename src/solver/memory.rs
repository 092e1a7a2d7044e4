//! How many fields of the full grid the methods hold at once.

use super::task::{first_method, may_hand_over};
use crate::config::{Method, Preconditioner, Problem, SolverSettings};
use crate::grid::Scheme;
use crate::krylov::{CG_VECTORS, MOST_VECTORS};
use crate::multigrid;
use crate::operator::may_fall;

/// The Poisson solver's spectra, and its slab on the way to other ranks.
const POISSON_FIELDS: usize = 2;
/// The solutions on coarser grids, which the error estimate needs.
const COARSE_FIELDS: usize = 1;
/// The terms of a mode, and the modes, in a short series and in a usual one.
const SERIES_LENGTHS: [[usize; 2]; 2] = [[3, 2], [13, 8]];

fn varies(problem: &Problem) -> bool {
    problem.conductivity.formula.uses_position()
}

fn reacts(problem: &Problem) -> bool {
    problem.reaction.formula.as_constant() != Some(0.0)
        || problem.sides.iter().any(|(_, side)| side.formula.uses_u())
}

/// The load, the conductivity, the reaction before a consistent mass matrix, and the Poisson solver's.
fn equation_fields(problem: &Problem) -> usize {
    1 + usize::from(varies(problem))
        + usize::from(reacts(problem) && problem.scheme == Scheme::Consistent)
        + POISSON_FIELDS
}

/// Those of the series besides its modes and terms: the equation's, the sum, and log a.
pub fn series_overhead(problem: &Problem) -> usize {
    equation_fields(problem) + 1 + usize::from(varies(problem))
}

fn series_fields(problem: &Problem, settings: &SolverSettings) -> [usize; 2] {
    let count = |order: Option<usize>, applies: bool, usual: usize| {
        1 + order.unwrap_or(if applies { usual } else { 0 })
    };
    SERIES_LENGTHS.map(|[terms, modes]| {
        // The test of convergence takes the place of the terms.
        let terms =
            count(settings.conductivity_order, varies(problem), terms).max(2 + usize::from(reacts(problem)));
        series_overhead(problem) + terms + count(settings.adomian_order, reacts(problem), modes)
    })
}

/// The most that Newton's or Picard's method holds with the Poisson solver as its preconditioner.
fn iteration_fields(problem: &Problem) -> usize {
    let (reacts, is_consistent) = (reacts(problem), problem.scheme == Scheme::Consistent);
    let iterate = 2 + usize::from(reacts) + usize::from(reacts && is_consistent);
    // Only a falling reaction makes the Jacobian indefinite, and only the consistent scheme unsymmetric.
    let krylov = if reacts && (is_consistent || may_fall(problem)) { MOST_VECTORS } else { CG_VECTORS };
    // The correction, the next iterate, and a relaxed copy or the slopes of a pseudo-time step.
    let step = 1 + iterate + usize::from(reacts);
    equation_fields(problem) + COARSE_FIELDS + iterate + krylov.max(step)
}

/// The same with multigrid.
pub fn multigrid_fields(problem: &Problem) -> usize {
    iteration_fields(problem) + multigrid::fields_needed(&problem.grid)
}

/// How many fields the solver needs at least, and how many it may come to use.
pub fn fields_needed(problem: &Problem, settings: &SolverSettings) -> [usize; 2] {
    let is_plain = !varies(problem) && !reacts(problem);
    let iteration = match settings.preconditioner {
        Preconditioner::Multigrid => [multigrid_fields(problem); 2],
        Preconditioner::Auto if !is_plain => [iteration_fields(problem), multigrid_fields(problem)],
        _ => [iteration_fields(problem); 2],
    };
    let series = series_fields(problem, settings);
    let has_orders = settings.adomian_order.or(settings.conductivity_order).is_some();
    // The series of a plain Poisson problem is one term, and never hands over.
    let may_iterate = may_hand_over(settings) && !is_plain
        || settings.preconditioner == Preconditioner::Multigrid && !has_orders;
    match first_method(settings) {
        Method::Series if may_iterate => [0, 1].map(|index| series[index].max(iteration[index])),
        Method::Series => series,
        _ => iteration,
    }
}
