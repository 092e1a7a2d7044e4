//! Starting from coarser grids, so that a smooth problem needs only a few solves on the full one.

use super::interpolate::interpolate;
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::operator::vector::{self, EMPTY_RANGE, scale_and_add};
use crate::solver::linear::{InverseRoot, Linearised};
use crate::solver::{Level, Task, start};

/// An axis is not coarsened below this many cells.
const FEWEST_CELLS: usize = 16;
/// Two grids that differ by more than this fraction of max |u| are not yet in the range of h^2.
const EXTRAPOLATION_RANGE: f64 = 0.05;

/// The cell counts to solve on, ending with those of `level`.
pub fn ladder(task: &Task, level: &Level, root: Option<&InverseRoot>) -> Vec<Vec<usize>> {
    let reaction = &level.equation.reaction;
    // A guess picks a branch, which a coarse grid could lose. Data is held for the full grid only.
    let is_unwise = task.settings.initial_guess.is_some() || !task.data.is_empty();
    let is_useless =
        reaction.is_linear() && root.map_or(reaction.has_uniform_slope(), |root| !root.is_smooth);
    let halved = |cells: &Vec<usize>| {
        let coarser: Vec<_> =
            cells.iter().map(|&n| if n >= 2 * FEWEST_CELLS { n.div_ceil(2) } else { n }).collect();
        (!is_unwise && !is_useless && coarser != *cells).then_some(coarser)
    };
    let mut ladder: Vec<_> = std::iter::successors(Some(level.slab.grid.cells()), halved).collect();
    ladder.reverse();
    ladder
}

/// A solution on another grid, or the series' partial sum.
pub struct Inheritance {
    pub slab: Slab,
    /// Refreshed.
    pub u: Field,
    /// The solution from one grid further down, interpolated onto this one.
    pub baseline: Option<Field>,
    /// It solves the problem on its grid, and so needs no comparison with a plain start.
    pub is_solution: bool,
}

impl Inheritance {
    /// Richardson's prediction of the solution on a grid twice as fine: the error is a quarter as large there.
    fn extrapolated(&mut self) -> Option<Field> {
        let mut change = self.baseline.take()?;
        scale_and_add(&mut change, -1.0, &self.u);
        let is_small = vector::max_norm(&self.slab, &change)
            < EXTRAPOLATION_RANGE * vector::max_norm(&self.slab, &self.u);
        scale_and_add(&mut change, 0.25, &self.u);
        is_small.then_some(change)
    }

    fn onto(&self, field: &Field, level: &mut Level) -> Field {
        let mut u = level.take();
        interpolate(&self.slab, field, &level.slab, &mut u);
        level.equation.complete(&mut u);
        if level.equation.is_floating {
            vector::remove_mean(&level.slab, &mut u);
        }
        u
    }

    /// The solution on `level`, as the baseline for its own. Collective.
    pub fn baseline_for(&self, level: &mut Level) -> Field {
        self.onto(&self.u, level)
    }

    /// A start on `level`, unless it would be worse than a plain one, or on the wrong side of a pole. Collective.
    pub fn start_on(mut self, level: &mut Level, tolerance: f64) -> Result<Option<Linearised>> {
        let needs_plain = !self.is_solution || level.equation.reaction.has_poles();
        let plain = needs_plain.then(|| start::plain(level)).transpose()?;
        let extrapolated = self.extrapolated();
        let mut u = self.onto(extrapolated.as_ref().unwrap_or(&self.u), level);
        drop(extrapolated);
        if let Some(plain) = plain.as_ref().filter(|_| !self.is_solution)
            && start::misfit(level, &u) >= start::misfit(level, plain)
        {
            return Ok(None);
        }
        for is_clamped in [false, true] {
            // Cubics overshoot, which may leave the reaction's domain.
            if is_clamped {
                let [min, max] = vector::whole_range(
                    &self.slab,
                    vector::widened(EMPTY_RANGE, &self.u[self.slab.owned_span()]),
                );
                u.iter_mut().for_each(|value| *value = value.max(min).min(max));
                level.equation.complete(&mut u);
            }
            let start = Linearised::new(level, u, tolerance, false);
            if start.is_finite()
                && !plain.as_ref().is_some_and(|plain| level.equation.reaction.crosses_pole(plain, &start.u))
            {
                return Ok(Some(start));
            }
            u = start.into_u(level);
        }
        Ok(None)
    }
}
