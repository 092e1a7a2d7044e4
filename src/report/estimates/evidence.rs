//! How many grids it takes to tell the errors: two coarser ones as a rule, and finer ones where those leave doubt.

use super::verdicts::Verdict;
use super::{Judge, NOTICEABLE};
use crate::grid::vector;
use crate::model::Estimate;
use crate::solver::ladder::{DiscretisationError, Extrapolated, Gap, SMALL_GRID, rungs_for};

/// Where coarser grids give no estimate at all, a finer one with up to so many unknowns is solved unasked.
pub const LAST_RESORT: usize = 1_100_000;
/// To settle a doubt, the cells are halved at most so many times: on a line, and otherwise.
const MOST_CLIMBS: [i32; 2] = [7, 2];
/// An error below this share is not worth a finer grid, however roughly it is known.
pub const NOT_WORTH_A_GRID: f64 = 1e-4;
/// A thin layer is resolved once it is so many cells thick.
const CELLS_IN_A_LAYER: f64 = 1.5;

pub struct Evidence {
    /// Of u, unless that is infinite somewhere or cannot be compared.
    pub error: Option<DiscretisationError>,
    pub extrapolated: Option<Extrapolated>,
    pub verdicts: Vec<Verdict>,
    /// The iteration's error in u, in u's own units.
    pub iteration_error: f64,
}

impl Judge<'_> {
    /// Fails with what leaves no estimate at all.
    pub(super) fn gather(&mut self) -> Result<Evidence, Gap> {
        let (order, mut iteration_error) = (self.accuracy.order, self.case.iteration_error);
        if self.accuracy.improves_u() {
            iteration_error = self.ladder.polish(iteration_error)?;
        }
        iteration_error *= self.ladder.size();
        let gap = unless_stopped(self.ladder.descend(rungs_for(order, self.ladder.may_extrapolate())))?;
        let is_finite = self.ladder.full.equation.problem.singular_source().is_none();
        let extrapolated =
            if self.accuracy.improves_u() && is_finite { self.ladder.extrapolate(order)? } else { None };
        if let Some(better) = extrapolated.as_ref().and_then(|best| best.u.as_ref()) {
            // The first two numbers are the extremes of u.
            let (slab, inside) =
                (&self.ladder.full.equation.stated().slab, self.ladder.full.equation.cropped(better));
            [self.numbers[0].value, self.numbers[1].value] =
                vector::range(slab, inside.as_ref().unwrap_or(better));
        }
        loop {
            let error = match &extrapolated {
                Some(best) => Some(DiscretisationError {
                    size: best.error.size.max(iteration_error),
                    is_regular: true,
                    ..best.error.clone()
                }),
                None => is_finite.then(|| self.ladder.error_of_u()).flatten(),
            };
            let (verdicts, is_asked) =
                (self.verdicts(), self.accuracy.estimate == Estimate::Finer && self.ladder.top() < 1);
            let allowance = if is_asked {
                usize::MAX
            } else {
                self.allowance((error.as_ref(), is_finite), &verdicts, gap.as_ref())
            };
            match (allowance > 0).then(|| unless_stopped(self.ladder.climb(allowance))).transpose()? {
                Some(None) => _ = unless_stopped(self.ladder.descend(3))?,
                // A fold that a finer grid lacks is none.
                Some(Some(gap))
                    if is_asked || self.case.fold.is_some() && matches!(gap, Gap::Unsolved(_)) =>
                {
                    return Err(gap);
                }
                _ => {
                    let gap = gap.filter(|_| self.ladder.rungs() < 2).or_else(|| self.missed_layer());
                    return gap.map_or(Ok(Evidence { error, extrapolated, verdicts, iteration_error }), Err);
                }
            }
        }
    }

    /// A thin layer that may pass between the nodes of even the finest grid.
    fn missed_layer(&self) -> Option<Gap> {
        let (key, cells) = self.ladder.jumps.thin_layer.as_ref()?;
        (cells * f64::from(self.ladder.top()).exp2() < CELLS_IN_A_LAYER)
            .then(|| Gap::ThinLayer(key.clone(), *cells))
    }

    /// The error of u, over the smaller of max |u| and its range.
    pub(super) fn share_of_u(&self, error: &DiscretisationError) -> f64 {
        if error.size == 0.0 { 0.0 } else { error.size / self.yardsticks.u }
    }

    /// The most unknowns that one more finer grid may have, given what the grids so far show; 0 if none is wanted. Below those lies
    /// a `gap`, if there are fewer than were wanted.
    fn allowance(
        &self,
        (error, is_finite): (Option<&DiscretisationError>, bool),
        verdicts: &[Verdict],
        gap: Option<&Gap>,
    ) -> usize {
        let (top, share) = (self.ladder.top(), error.map(|error| self.share_of_u(error)));
        let most_climbs = match self.accuracy.estimate {
            Estimate::Coarser => 0,
            _ => MOST_CLIMBS[usize::from(self.ladder.full.slab.grid.dimensions() > 1)],
        };
        // A grid that is far from `grid.accuracy` is refined in any case.
        if top >= most_climbs || self.accuracy.goal.zip(share).is_some_and(|(goal, share)| share > 3.0 * goal)
        {
            return 0;
        }
        let layer = self.ladder.jumps.thin_layer.as_ref().filter(|_| self.missed_layer().is_some());
        if layer.is_some_and(|(_, cells)| cells * f64::from(most_climbs).exp2() < CELLS_IN_A_LAYER) {
            return 0;
        }
        if self.ladder.rungs() < 2 || layer.is_some() {
            return if matches!(gap, Some(Gap::DataTooFine(_))) { 0 } else { LAST_RESORT };
        }
        let is_u_doubtful = error
            .zip(share)
            .map_or(is_finite, |(error, share)| !error.is_regular && share > NOT_WORTH_A_GRID && top < 1);
        let would_warn = share
            .into_iter()
            .chain(verdicts.iter().filter_map(|verdict| verdict.share))
            .any(|share| share > NOTICEABLE);
        match is_u_doubtful || verdicts.iter().any(|verdict| verdict.is_doubtful) {
            // A warning is worth a fitted grid of the subject's own size.
            true if would_warn && top < 0 => usize::MAX,
            true => SMALL_GRID,
            false => 0,
        }
    }
}

/// The gap that a step on the ladder has met, if any. A stop ends all steps.
fn unless_stopped(step: Result<(), Gap>) -> Result<Option<Gap>, Gap> {
    match step {
        Err(Gap::Stopped) => Err(Gap::Stopped),
        step => Ok(step.err()),
    }
}
