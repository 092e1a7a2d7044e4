//! How many fields of the full grid the methods hold at once.

use super::task::{first_method, may_hand_over};
use crate::grid::Scheme;
use crate::krylov::{CG_VECTORS, GMRES_VECTORS, MINRES_VECTORS, RESTARTS};
use crate::model::{Method, Preconditioner, Problem, SolverSettings};
use crate::multigrid;
use crate::operator::may_fall;

/// The Poisson solver's spectra, and its slab on the way to other ranks.
const POISSON_FIELDS: usize = 2;
/// The Poisson solver's pivots and spikes along a stretched axis.
const PIVOT_FIELDS: usize = 2;
/// The solutions on coarser grids, which the error estimate needs.
const COARSE_FIELDS: usize = 1;
/// The terms of a mode, and the modes, in a short series and in a usual one.
const SERIES_LENGTHS: [[usize; 2]; 2] = [[3, 2], [13, 8]];

/// The factors of a line, and the tables of its axis.
const LINE_FIELDS: usize = 10;

fn varies(problem: &Problem) -> bool {
    problem.conductivity.iter().any(|keyed| keyed.formula.uses_position())
}

/// Whether the conductances are stored: one field for each axis. Holes, which also need that, show only on the grid.
fn lists_edges(problem: &Problem) -> bool {
    !problem.has_stencil()
        && (varies(problem) || problem.regions.iter().any(crate::model::Region::cuts_cells))
}

/// The fields that hold the conductivity, or its logarithm.
fn conductivity_fields(problem: &Problem) -> usize {
    if lists_edges(problem) { problem.grid.dimensions() } else { varies(problem).into() }
}

fn reacts(problem: &Problem) -> bool {
    problem.reaction.formula.as_constant() != Some(0.0)
        || problem.conditions().any(|side| side.formula.uses_u())
        || problem.transient.is_some()
}

/// The load, the conductivity, the reaction before a consistent mass matrix, and the Poisson solver's.
fn equation_fields(problem: &Problem) -> usize {
    // A velocity has its flows and the fitted conductances.
    1 + conductivity_fields(problem)
        + 2 * problem.velocity().len()
        + usize::from(problem.injected().is_some())
        + usize::from(reacts(problem) && problem.scheme == Scheme::Consistent)
        + if problem.grid.dimensions() == 1 {
            LINE_FIELDS
        } else {
            POISSON_FIELDS + PIVOT_FIELDS * usize::from(problem.grid.stack().is_stretched())
        }
}

/// The fields of the series besides its modes and terms: the equation's, the sum, and log a.
pub fn series_overhead(problem: &Problem) -> usize {
    equation_fields(problem) + 1 + conductivity_fields(problem)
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
    // With an a(u), each iterate has its conductances and their two slopes, and the preconditioner one field of a.
    let edges = (3 + usize::from(problem.drift.is_some()))
        * problem.grid.dimensions()
        * usize::from(problem.conductivity_uses_u());
    let iterate = 2 + edges + usize::from(reacts) + usize::from(reacts && is_consistent);
    // Only a falling reaction makes the Jacobian indefinite.
    let (may_fall, is_unsymmetric) =
        (reacts && may_fall(problem), edges > 0 || problem.drift.is_some() || reacts && is_consistent);
    let krylov = match is_unsymmetric {
        // Only the grid shows whether a velocity has traps.
        true if problem.drift.is_some() || crate::operator::Conductors::lack_islands(problem) => {
            GMRES_VECTORS + RESTARTS[2]
        }
        true => GMRES_VECTORS + RESTARTS[usize::from(may_fall)],
        false if may_fall => MINRES_VECTORS,
        false => CG_VECTORS,
    };
    // The correction, the next iterate, and a relaxed copy or the slopes of a pseudo-time step.
    let step = 1 + iterate + usize::from(reacts);
    equation_fields(problem) + COARSE_FIELDS + usize::from(edges > 0) + iterate + krylov.max(step)
}

/// The most that Newton's or Picard's method holds with multigrid as its preconditioner.
pub fn multigrid_fields(problem: &Problem) -> usize {
    let is_directed = problem.drift.is_some() || problem.conductivity_uses_u();
    let is_anisotropic = problem.conductivity.len() > 1 || problem.drift.is_some();
    iteration_fields(problem)
        + multigrid::fields_needed(&problem.grid, is_anisotropic || problem.grid.needs_exterior())
        + usize::from(is_directed) * 2 * problem.grid.dimensions()
}

/// How many fields the solver needs at least, and how many it may come to use.
pub fn fields_needed(problem: &Problem, settings: &SolverSettings) -> [usize; 2] {
    let is_plain = !varies(problem) && !reacts(problem) && !problem.conductivity_uses_u();
    let iteration = match settings.preconditioner {
        _ if problem.grid.dimensions() == 1 => [iteration_fields(problem); 2],
        _ if problem.obstacle_to_transforms().is_some() => [multigrid_fields(problem); 2],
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
        _ if problem.obstacle_to_series().is_some() => iteration,
        Method::Series if may_iterate => [0, 1].map(|index| series[index].max(iteration[index])),
        Method::Series => series,
        _ => iteration,
    }
}
