//! A higher order for finite volumes, by way of finite elements on the same cells.
//!
//! The half cell beside a value side has an error of h^2/8 times the second derivative across that side. Where two such sides meet,
//! that error jumps, and no extrapolation removes it from the cells at the corner. Finite elements have no such error.

use super::comparison::Difference;
use super::{DiscretisationError, Extrapolated, Gap, LEAST_TOLERANCE, Ladder};
use crate::solver::transfer::interpolate_piecewise;

/// Along each axis, so many nodes of the twin give a value at a cell's centre; and fewer, which show the error of that.
const NODES: [usize; 2] = [8, 6];
/// The twin is solved to this share of the ladder's tolerance, since its iteration's error goes into u whole.
const TIGHTER: f64 = 0.01;

impl Ladder<'_> {
    /// Whether finite elements would be given the very problem that the subject's finite volumes are, and it has corners.
    fn has_twin(&self) -> bool {
        let (problem, grid) = (&self.full.equation.problem, &self.full.slab.grid);
        grid.is_centred()
            && grid.dimensions() > 1
            && self.subject.fold.is_none()
            && problem.used_fields().next().is_none()
            && problem.regions.iter().all(|region| !region.has_effect())
            && self.full.has_room_beside(grid)
    }

    /// The better of the ladder's `own` extrapolation and that of its twin, up to an `order`. The rungs are then the winner's.
    pub(super) fn try_twin(&mut self, own: Extrapolated, order: usize) -> Result<Extrapolated, Gap> {
        if own.order == order || !self.has_twin() {
            return Ok(own);
        }
        let (count, family) = (self.rungs.len(), self.family.at_nodes());
        let kept = (std::mem::replace(&mut self.family, family), std::mem::take(&mut self.rungs));
        let tolerance = self.tolerance;
        // An empty ladder begins with the grid above its top.
        (self.top, self.tolerance) = (-1, (TIGHTER * tolerance).max(LEAST_TOLERANCE));
        let descent = self.descend(count);
        (self.top, self.tolerance) = (0, tolerance);
        if descent == Err(Gap::Stopped) {
            return Err(Gap::Stopped);
        }
        let twin = self.best_of_table(order).and_then(|twin| self.at_centres(twin));
        Ok(twin.filter(|twin| twin.error.size < own.error.size).unwrap_or_else(|| {
            (self.family, self.rungs) = kept;
            own
        }))
    }

    /// Moves the `twin`'s u to the subject's grid, and counts the error of that interpolation where it is the larger.
    fn at_centres(&self, twin: Extrapolated) -> Option<Extrapolated> {
        let (rung, slab) = (&self.rungs[0], &self.full.slab);
        let at_nodes = twin.u.as_ref().unwrap_or_else(|| self.u_of(rung));
        let [u, rougher] =
            NODES.map(|nodes| interpolate_piecewise((&rung.slab, at_nodes), slab, nodes, &self.jumps.kinks));
        let moved = Difference::between(slab, &u, &rougher)?;
        let error = match moved.size > twin.error.size {
            true => {
                DiscretisationError { size: moved.size + twin.error.size, place: moved.place, ..twin.error }
            }
            false => twin.error,
        };
        Some(Extrapolated { u: Some(u), error, order: twin.order })
    }
}
