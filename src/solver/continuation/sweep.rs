//! From one value of a sweep to the next: along the branch where there may be several solutions, and else directly.

use super::Setback;
use super::corrector::Root;
use super::pace::FirstStep;
use super::point::Point;
use super::state::{Gap, Node, State};
use super::step::{Limits, Step};
use super::walker::{News, Walker};
use crate::error::{Error, ErrorKind};
use crate::grid::Field;
use crate::model::Method;
use crate::number::precise;
use crate::solver::basin;
use crate::solver::dispatch::{self, Resume};
use crate::solver::monitor::{Aside, Halt, Monitor};
use crate::solver::record::{Iterate, IterateRecord};

/// A secant is followed for at most this many times its own length.
const FARTHEST_EXTRAPOLATION: f64 = 2.5;

impl<'a> Walker<'a> {
    /// Solves as a run without continuation does, or from a `start` where there is only one root. Collective.
    pub(super) fn solve_alone(
        &mut self,
        parameter: f64,
        start: Option<Field>,
        monitor: &mut dyn Monitor,
    ) -> Result<Node, Halt> {
        let (continuation, grid) = (self.continuation, self.full());
        let level = grid.move_to(parameter)?;
        let record = IterateRecord::new(Method::Newton, level.settings.tolerance, level.slab.grid.cells());
        let resume = start.map(|u| Resume::Iterate(Box::new(Iterate { record, fields: vec![u] })));
        let solution =
            dispatch::solve(level, resume, &mut Aside(Some(monitor))).map_err(|halt| match halt {
                Halt::Failed(error) => continuation.blame(parameter, error).into(),
                stopped => stopped,
            })?;
        grid.level.coarse_solutions.clear();
        let (error, u) = (solution.error_estimate.unwrap_or_default(), solution.u);
        let at = grid.linearise(Point { u, parameter })?;
        let tangent = Point { u: Field::zeros(grid.slab()), parameter: 0.0 };
        Ok(Node::new(grid, Root { at, parameter, error }, tangent, true))
    }

    /// Collective.
    fn has_one_root(&mut self, parameter: f64) -> Result<bool, Halt> {
        Ok(basin::has_one_root(self.level_at(parameter)?))
    }

    /// Takes a step towards the next value. Collective.
    pub(super) fn sweep(&mut self, state: &mut State, monitor: &mut dyn Monitor) -> Result<News<'a>, Halt> {
        let [last, next] = [1, 0].map(|back| self.continuation.values[state.history.points - back].value);
        let (mut news, change) = (News::default(), next - state.node.point.parameter);
        if let Some(gap) = state.history.gap.clone() {
            (state.node, news.has_jumped) = (self.cross(&gap, next, monitor)?, true);
            (state.history.gap, state.history.pace) = (None, None);
        } else if change == 0.0 {
            // A value that is repeated is the same point.
        } else if state.is_reported() && self.has_one_root(last)? && self.has_one_root(next)? {
            self.go_directly(state, next, monitor)?;
        } else {
            if let Some(pace) = state.history.pace.filter(|_| change * state.node.tangent.parameter < 0.0) {
                pace.scales.normalise(self.full().slab(), &mut state.node.tangent, -1.0);
            }
            let limits = Limits { value: Some(next), origin: None, max_u: None, change: f64::INFINITY };
            let outcome = match state.history.steps < self.continuation.max_points {
                true => self.step(state, FirstStep { change, least_u: 0.0 }, &limits, monitor),
                false => super::reject("it takes more than continuation.max_points steps"),
            };
            match outcome {
                Ok(Step { fold: None, end }) => state.node = end,
                Ok(Step { fold: Some(fold), end }) => {
                    state.history.gap = Some(Gap::Fold(fold.point.parameter));
                    news.fold = Some(self.fold(fold, state, &end));
                }
                Err(Setback::Rejected(reason)) => {
                    state.history.gap = Some(Gap::Lost(self.lost(state, &reason)))
                }
                Err(Setback::Halted(halt)) => return Err(halt),
            }
        }
        self.arrive(state, state.node.point.parameter == next, &mut news);
        Ok(news)
    }

    /// For a problem that has one solution, so that none can be mistaken for another. Collective.
    fn go_directly(&mut self, state: &mut State, next: f64, monitor: &mut dyn Monitor) -> Result<(), Halt> {
        let (from, grid) = (&state.node, self.full());
        let slab = &grid.slab().clone();
        // Where coarse grids resemble the problem, they give a better start than any earlier value.
        let has_coarse_start =
            !grid.level.coarser_grids().is_empty() && !grid.level.linear.is_rough(&grid.level.equation.edges);
        let start = (!has_coarse_start).then(|| {
            let share = (next - from.point.parameter) / from.tangent.parameter;
            let is_near = state.history.pace.is_none() && share.abs() <= FARTHEST_EXTRAPOLATION;
            let u =
                Point::sum(slab, &[(1.0, &from.point), (if is_near { share } else { 0.0 }, &from.tangent)]).u;
            grid.linearise(Point { u, parameter: next })
        });
        let start = start.transpose()?.filter(|at| at.is_finite()).map(|at| at.into_u());
        let mut node = self.solve_alone(next, start, monitor)?;
        node.tangent = Point::sum(slab, &[(1.0, &node.point), (-1.0, &from.point)]);
        (state.node, state.history.pace) = (node, None);
        Ok(())
    }

    /// Solves afresh at a value that the branch does not reach, and says so. Collective.
    fn cross(&mut self, gap: &Gap, next: f64, monitor: &mut dyn Monitor) -> Result<Node, Halt> {
        let name = &self.continuation.parameter;
        let value = format!("{name} = {}", precise(next));
        let (cause, verb) = match gap {
            Gap::Fold(fold) => {
                (format!("{value} lies past the fold at {name} = {}", precise(*fold)), "jumps")
            }
            Gap::Lost(reason) => (format!("on the way to {value}, {reason}"), "may jump"),
        };
        match self.solve_alone(next, None, monitor) {
            Ok(node) => {
                warning!(
                    "continuation.values: {cause}. It is solved afresh, and the answer {verb} to another branch"
                );
                Ok(node)
            }
            Err(Halt::Failed(error)) if error.kind == ErrorKind::NotConverged => {
                detail!("{error}");
                Err(Error::not_converged(format!(
                    "continuation.values: {cause}, and no other solution was found there. The values before it are \
                     kept. Leave it out, or follow the branch with continuation.to"
                ))
                .into())
            }
            Err(halt) => Err(halt),
        }
    }
}
