//! Solving a ladder's problem on one more grid.

use super::{Gap, Ladder, Rung};
use crate::grid::{Field, Grid, Slab, vector};
use crate::model::Method;
use crate::nonlinear::LineSearch;
use crate::nonlinear::newton::{self, Ending, Hasty};
use crate::notice;
use crate::solver::convergence::Root;
use crate::solver::iteration::Iteration;
use crate::solver::level::Level;
use crate::solver::monitor::{Aside, Halt, Monitor};
use crate::solver::time::Sighting;
use crate::solver::transfer::{Degree, interpolate};
use crate::solver::{basin, grid_sequence, series};

/// A root that rounding keeps from a finer tolerance is still taken with this error, over max |u|.
const LOOSEST_ERROR: f64 = 1e-7;

/// The root that is nearest to a `start`, by Newton's method. Collective.
fn nearest_root(
    level: &mut Level,
    mut start: Field,
    monitor: &mut dyn Monitor,
) -> Result<Option<Root>, Halt> {
    level.equation.settle(&mut start);
    let mut aside = Aside(Some(monitor));
    let mut iteration = Iteration::new(level, &mut aside, Method::Newton);
    let Some(at) = iteration.admit(start) else { return Ok(None) };
    let can_wet = iteration.level.equation.conductivity_uses_u() && basin::is_monotone(iteration.level);
    let ending = match can_wet {
        true if !iteration.level.equation.is_wet(&at.u) => return Ok(None),
        true => newton::iterate(&mut iteration, at, &Hasty(LineSearch::AnyRoot)),
        false => newton::iterate(&mut iteration, at, &LineSearch::AnyRoot),
    };
    Ok(match ending {
        Ok(Ending::Converged(root)) => Some(root),
        Ok(Ending::Stagnant(root)) if root.error <= LOOSEST_ERROR => Some(root),
        Err(Halt::Stopped) => return Err(Halt::Stopped),
        _ => None,
    })
}

impl Ladder<'_> {
    /// The rung on a `grid`, which starts from that with the index `near`, or from the subject while there is none.
    pub(super) fn solve(&mut self, grid: Grid, near: usize) -> Result<Rung, Gap> {
        let unsolved = Gap::Unsolved(grid.cells_text());
        if let Some(companions) = self.subject.companions {
            let Sighting { equation, u } = companions
                .iter()
                .find(|own| own.equation.slab.grid == grid)
                .ok_or_else(|| Gap::NotStepped(grid.cells_text()))?;
            let rung = Rung {
                slab: equation.slab.clone(),
                u: Some(u.duplicate()),
                numbers: (self.gauge)(equation, u, None),
            };
            return Some(rung)
                .filter(|rung| rung.numbers.len() == self.subject.numbers.len())
                .ok_or(unsolved);
        }
        // What there is to say of another grid is of no use to the user.
        let (rung, _) = notice::collect_beyond(false, &[], || {
            let Some(mut level) = self.full.on_grid(grid, self.tolerance) else { return Ok(None) };
            level.is_measured = true;
            let (mut level, found) = match self.subject.fold {
                Some(fold) => {
                    let (level, found) = fold.on_level(level, &self.full.slab, self.monitor);
                    (level, found.map(|found| found.map(|(u, parameter)| (u, Some(parameter)))))
                }
                None => {
                    let found = self.root_on(&mut level, near);
                    (level, found.map(|u| u.map(|u| (u, None))))
                }
            };
            let rung = found.map(|found| {
                let (u, parameter) = found?;
                let numbers = (self.gauge)(&level.equation.clone(), &u, Some(&mut level))
                    .into_iter()
                    .chain(parameter)
                    .collect();
                Some(Rung { slab: level.slab.clone(), u: Some(u), numbers })
            });
            self.full.put_away(level);
            rung
        });
        match rung {
            Err(Halt::Stopped) => Err(Gap::Stopped),
            rung => rung
                .ok()
                .flatten()
                .filter(|rung| rung.numbers.len() == self.subject.numbers.len())
                .ok_or(unsolved),
        }
    }

    /// The solution with halos, if there is one near that of the rung `near`.
    fn root_on(&mut self, level: &mut Level, near: usize) -> Result<Option<Field>, Halt> {
        let (slab, edges) = (&level.slab.clone(), level.equation.edges.clone());
        let known = self.full.coarse_solutions.iter().position(|solution| solution.slab.grid == slab.grid);
        let start = match known.map(|index| self.full.coarse_solutions.remove(index).u) {
            // Elsewhere the flows of a coarse solution need not balance yet.
            Some(u) if edges.stencil().is_some() && !level.linear.is_rough(&edges) => return Ok(Some(u)),
            Some(u) => u,
            None if level.is_direct() && self.monitor.must_stop(slab, 0) => return Err(Halt::Stopped),
            None if level.is_direct() => return Ok(series::first_term(level).ok()),
            None => self.start_on(slab, near),
        };
        Ok(match nearest_root(level, start, self.monitor)? {
            // With one root only, any way to it will do.
            None if basin::is_monotone(level) => {
                Some(grid_sequence::solve(level, None, &mut Aside(Some(self.monitor)))?)
            }
            root => root,
        }
        .map(|root| root.at.into_u()))
    }

    /// The solution of the rung `near`, on another grid. Only a line is sure to stay in the reaction's domain.
    fn start_on(&self, target: &Slab, near: usize) -> Field {
        let (slab, u) = self
            .rungs
            .get(near)
            .map_or((&self.full.slab, self.subject.u), |rung| (&rung.slab, self.u_of(rung)));
        if !slab.has_holes() {
            return interpolate(slab, u, target, Degree::Linear);
        }
        let ([min, max], mut blanked) = (vector::range(slab, u), u.duplicate());
        slab.fill_holes(&mut blanked, f64::NAN);
        let mut start = interpolate(slab, &blanked, target, Degree::Linear);
        start.change(|_, value| if value.is_nan() { min.midpoint(max) } else { value });
        start
    }

    /// Solves on the subject's own grid to the ladder's tolerance, in place of a subject with this larger `error` over max |u|.
    /// Returns the error that is left.
    pub fn polish(&mut self, error: f64) -> Result<f64, Gap> {
        if error <= self.tolerance
            || !self.may_extrapolate()
            || self.subject.fold.is_some()
            || self.subject.companions.is_some()
            || self.full.is_direct()
        {
            return Ok(error);
        }
        let stated = std::mem::replace(&mut self.full.settings.tolerance, self.tolerance);
        let (root, _) = notice::collect_beyond(false, &[], || {
            nearest_root(self.full, self.subject.u.duplicate(), self.monitor)
        });
        self.full.settings.tolerance = stated;
        let Some(root) = root.map_err(|_| Gap::Stopped)?.filter(|root| root.error < error) else {
            return Ok(error);
        };
        let (error, u) = (root.error, root.at.into_u());
        let numbers = (self.gauge)(&self.full.equation.clone(), &u, Some(self.full));
        if numbers.len() == self.subject.numbers.len() {
            self.rungs[0] = Rung { slab: self.full.slab.clone(), u: Some(u), numbers };
        }
        Ok(error)
    }
}
