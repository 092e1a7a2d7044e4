//! Extrapolating u to a higher order at every node.
//!
//! Neville's table is filled in with fields. What is interpolated to a finer grid is the correction and never u, so the
//! interpolation's own error is of higher order too (Roache and Knupp, 1993).

use super::comparison::{Difference, DiscretisationError};
use super::sequence::{ORDER_SHORTFALL, neville_weight, observed_order, weight};
use super::{Gap, Ladder};
use crate::grid::Field;
use crate::solver::transfer::interpolate_piecewise;

pub struct Extrapolated {
    /// With halos. `None` if the subject is as good as any.
    pub u: Option<Field>,
    /// The one that the grids show: 2, 4 or 6.
    pub order: usize,
    pub error: DiscretisationError,
}

impl Ladder<'_> {
    /// The subject at the best order that the grids show, up to an `order`. `None` unless they show an order of 2 to begin with.
    /// The ladder must not have climbed yet.
    pub fn extrapolate(&mut self, order: usize) -> Result<Option<Extrapolated>, Gap> {
        let Some(own) = self.best_of_table(order) else { return Ok(None) };
        let mut best = self.try_twin(own, order)?;
        // Values between the nodes of a coarse grid need not be those that are given.
        best.u.iter_mut().for_each(|u| self.full.equation.complete_within(u));
        Ok(Some(best))
    }

    /// The entry of the first rung's row with the least estimated error, on that rung's grid.
    pub(super) fn best_of_table(&self, order: usize) -> Option<Extrapolated> {
        let (rungs, kinks, noise) = (&self.rungs[..], &self.jumps.kinks, self.noise());
        (self.may_extrapolate() && rungs.len() >= 3 && rungs.iter().all(|rung| rung.slab.mask.is_none()))
            .then_some(())?;
        // The polynomials are of the degree that the highest order needs, in every column.
        let (ratios, nodes) = (Self::ratios(rungs), if order == 4 { 4 } else { 8 });
        // `None` stands for a rung's own solution.
        let mut entries = Vec::from_iter(rungs.iter().map(|_| None::<Field>));
        let (mut best, mut leftover) = (None::<Extrapolated>, 0.0);
        for column in 0..order / 2 {
            let entry = |row: usize| entries[row].as_ref().unwrap_or_else(|| self.u_of(&rungs[row]));
            let from_finer = |row: usize| {
                interpolate_piecewise((&rungs[row - 1].slab, entry(row - 1)), &rungs[row].slab, nodes, kinks)
            };
            let (expected, is_last) =
                (2.0 * (column + 1) as f64, column + 1 == order / 2 || entries.len() < 3);
            let restricted =
                Vec::from_iter((1..entries.len().min(if is_last { 3 } else { usize::MAX })).map(from_finer));
            let difference =
                |row: usize| Difference::between(&rungs[row + 1].slab, restricted.get(row)?, entry(row + 1));
            let first = difference(0)?;
            let observed = match (entries.len() > 2).then(|| difference(1)).flatten() {
                _ if first.size <= noise => expected,
                Some(second) => observed_order([first.size, second.size], &ratios),
                None => expected - 1.0,
            };
            let (is_shown, falls_by) =
                (observed >= expected - ORDER_SHORTFALL, observed.clamp(1.0, expected));
            let error = DiscretisationError {
                size: (first.size * weight(ratios[0], falls_by)).max(leftover),
                order: falls_by,
                is_regular: is_shown,
                place: first.place,
            };
            if best.as_ref().map_or(!is_shown, |best| error.size >= best.error.size) {
                break;
            }
            let correct = |(row, mut change): (usize, Field)| {
                let (coarser, own, factor) =
                    (entry(row + 1), entry(row), neville_weight(&ratios, row, column));
                change.change(|place, finer| factor * (finer - coarser[place]));
                change.exchange_halos(&rungs[row + 1].slab);
                let mut next =
                    interpolate_piecewise((&rungs[row + 1].slab, &change), &rungs[row].slab, nodes, kinks);
                next.scale_and_add(1.0, own);
                next.exchange_halos(&rungs[row].slab);
                Some(next)
            };
            leftover = f64::max(leftover, Self::leftover(rungs) * first.size);
            let is_exact = first.size <= noise;
            let goes_on = is_shown && !is_last && !is_exact;
            let next = Vec::from_iter(restricted.into_iter().enumerate().filter(|_| goes_on).map(correct));
            let shown = if is_exact { order } else { 2 * (column + usize::from(is_shown)) };
            best = Some(Extrapolated {
                u: std::mem::replace(&mut entries, next).swap_remove(0),
                order: shown,
                error,
            });
            if !goes_on {
                break;
            }
        }
        best.map(|best| Extrapolated {
            u: best.u.or_else(|| rungs[0].u.as_ref().map(Field::duplicate)),
            ..best
        })
    }
}
