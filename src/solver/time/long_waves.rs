//! A better guess for a linear stage in a smooth medium.
//!
//! What a prediction lacks is as smooth as u's change in time, so a far coarser grid finds most of it for next to nothing. The full
//! grid's solver then still has the last word.

use crate::grid::Location;
use crate::grid::vector::add_scaled;
use crate::operator::{Equation, Linearised};
use crate::solver::level::Level;
use crate::solver::transfer::{Degree, interpolate_into};

/// The coarse grid is so many halvings down.
const HALVINGS: usize = 3;
/// With fewer cells on an axis, that grid would not resolve u.
const FEWEST_CELLS: usize = 256;
/// The share of itself to which the coarse grid's part is solved for.
const FORCING: f64 = 1e-3;

/// Whether the `equation` of a stage, linearised `at` a guess, is one that gains. Collective.
pub fn suit(level: &mut Level, equation: &Equation, at: &Linearised) -> bool {
    let grid = &equation.slab.grid;
    grid.dimensions() > 1
        && grid.cells().iter().all(|&cells| cells >= FEWEST_CELLS)
        && !grid.is_centred()
        && !grid.axes.iter().any(|axis| axis.is_stretched())
        && equation.is_linear()
        && at.slope.is_uniform()
        && at.edges.conductivity.varies()
        && !level.linear.is_rough(&at.edges)
}

/// Takes from a guess what answers its residual on the coarse grid, if that can be solved. All else in `at` is then out of date. Collective.
pub fn correct(level: &mut Level, at: &mut Linearised) -> Option<()> {
    let full = level.slab.clone();
    // At a given node, the residual is no defect.
    full.rows(Location::Nodes).write(at.residual.window(), |row, residual| {
        full.given_spans(row).into_iter().for_each(|span| residual[span].fill(0.0));
    });
    let (slab, defect) = level.restricted(&mut at.residual, HALVINGS)?;
    let mut coarse = level.coarse(&slab.grid.cells())?;
    // The coarse grid's multigrid levels are for this very shift, so that no bit depends on the stages before.
    coarse
        .linear
        .keep_levels_for(coarse.linear.slope_of_levels().filter(|kept| kept.range == at.slope.range));
    let found = coarse.answer_to(defect, &at.slope, FORCING);
    level.charge(&mut coarse);
    level.coarse_levels.push(coarse);
    interpolate_into((&slab, &found?.0), (&full, &mut at.u), Degree::Cubic, |_, waves, u| {
        add_scaled(u, -1.0, waves)
    });
    Some(())
}
