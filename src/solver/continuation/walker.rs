//! From one state to the next: what to aim for, what to report, and when to end.

use super::branch_level::BranchLevel;
use super::corrector::Memory;
use super::fold::Fold;
use super::nested::Nest;
use super::pace::{FirstStep, SHORT_STEP, launch};
use super::point::{Point, Scales};
use super::state::{Ending, Facts, History, Landmark, Node, State};
use super::step::{self, Limits, Step};
use super::{Attempt, Setback, reject};
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::model::Continuation;
use crate::number::short;
use crate::solver::basin::is_monotone;
use crate::solver::level::Level;
use crate::solver::monitor::{Halt, Monitor};

/// The parameter takes at least so many steps to `to`, so that there is a curve to draw.
const FEWEST_STEPS: f64 = 8.0;
/// A point whose signature is this near the first one's, in u's scale, closes a loop.
const SAME_POINT: f64 = 1e-4;
/// The share of the last point's slope that keeps a preconditioner definite.
const LEAST_SLOPE: f64 = 0.1;

/// What an advance has found, in the order met.
#[derive(Default)]
pub struct News<'a> {
    pub fold: Option<Fold<'a>>,
    /// The parameters between which stability changes, with no fold.
    pub stability_change: Option<[f64; 2]>,
    /// The new point is not known to lie on the branch of the one before.
    pub has_jumped: bool,
}

/// Every method is collective.
pub struct Walker<'a> {
    pub(super) continuation: &'a Continuation,
    /// The full grid is the last.
    grids: Vec<BranchLevel<'a>>,
    has_warned_of_jump: bool,
}

impl<'a> Walker<'a> {
    /// `full` must be set up for the start.
    pub fn new(continuation: &'a Continuation, mut full: Level) -> Self {
        let coarse: Vec<_> = full.coarser_grids().iter().filter_map(|cells| full.coarse(cells)).collect();
        let on_branch = |level| BranchLevel { level, continuation, parameter: continuation.start };
        Self {
            continuation,
            grids: coarse.into_iter().chain([full]).map(on_branch).collect(),
            has_warned_of_jump: false,
        }
    }

    pub(super) fn full(&mut self) -> &mut BranchLevel<'a> {
        self.grids.last_mut().expect("there is a full grid")
    }

    /// The full grid at a value of the parameter.
    pub fn level_at(&mut self, parameter: f64) -> Result<&mut Level> {
        self.full().move_to(parameter)
    }

    /// The full grid as it was last used, charged with the work of all.
    pub fn into_level(mut self) -> Level {
        let mut full = self.grids.pop().expect("there is a full grid").level;
        self.grids.into_iter().for_each(|coarse| full.put_away(coarse.level));
        full
    }

    /// The first point, which is the solution that a run without continuation finds.
    pub fn begin(&mut self, monitor: &mut dyn Monitor) -> std::result::Result<State, Halt> {
        let node = self.solve_alone(self.continuation.start, None, monitor)?;
        let history = History { origin: node.signature(self.full().slab()), ..History::default() };
        let mut state = State { node, history };
        self.arrive(&mut state, true, &mut News::default());
        Ok(state)
    }

    /// `None` while there is more to do.
    pub fn ending(&self, state: &State) -> Option<Ending> {
        let is_at_limit =
            !self.continuation.is_sweep() && state.history.points >= self.continuation.max_points;
        state.history.ending.or(is_at_limit.then_some(Ending::MaxPoints))
    }

    /// Takes a step. If that fails, the state's point is still the one that it was.
    pub fn advance(
        &mut self,
        state: &mut State,
        monitor: &mut dyn Monitor,
    ) -> std::result::Result<News<'a>, Halt> {
        if self.continuation.is_sweep() {
            return self.sweep(state, monitor);
        }
        let mut news = News::default();
        // A jump in a(u) puts a kink in the branch for every node that crosses it.
        let crawls = state.history.pace.is_some_and(|pace| pace.length <= SHORT_STEP);
        state.history.is_direct = state.history.is_direct || crawls && self.can_go_directly(state)?;
        if state.history.is_direct {
            self.step_directly(state, monitor)?;
        } else {
            let (first, limits) = self.bounds(state);
            let step = self.step(state, first, &limits, monitor);
            match step.and_then(|step| self.note_fold(state, step)) {
                Ok(Step { fold, end }) => {
                    news.fold = fold.map(|fold| self.fold(fold, state, &end));
                    state.node = end;
                }
                Err(Setback::Halted(halt)) => return Err(halt),
                Err(Setback::Rejected(reason)) if self.can_go_directly(state)? => {
                    detail!("{}", self.lost(state, &reason));
                    state.history.is_direct = true;
                    self.step_directly(state, monitor)?;
                }
                Err(Setback::Rejected(reason)) => {
                    let remedy = "To end before there, set continuation.to or continuation.max_u";
                    return Err(
                        Error::not_converged(format!("{}. {remedy}", self.lost(state, &reason))).into()
                    );
                }
            }
        }
        self.arrive(state, true, &mut news);
        Ok(news)
    }

    /// The fold at a node, which a step from the state's to this `end` has passed.
    pub(super) fn fold(&mut self, node: Node, state: &State, end: &Node) -> Fold<'a> {
        let scales = state.history.pace.expect("a step has set the pace").scales;
        let least_slope = LEAST_SLOPE * state.node.facts.slope;
        Fold::new(self.continuation, node, (self.full().slab(), [&state.node, end]), (scales, least_slope))
    }

    /// Remembers a step's fold, and refuses one that was met before: a loop would have closed at its start by then.
    fn note_fold(&mut self, State { node, history }: &mut State, step: Step) -> Attempt<Step> {
        if let Some((fold, pace)) = step.fold.as_ref().zip(history.pace) {
            let landmark = Landmark {
                parameter: fold.point.parameter,
                is_maximum: node.tangent.parameter > 0.0,
                signature: fold.signature(self.full().slab()),
            };
            if history.folds.iter().any(|earlier| earlier.matches(&landmark, pace.scales)) {
                return reject(
                    "it meets a fold for the second time, so the last points retrace earlier ones",
                );
            }
            // A walk that has turned round meets its latest folds first, and every checkpoint holds this list.
            const REMEMBERED_FOLDS: usize = 4;
            history.folds.push(landmark);
            history.folds.drain(..history.folds.len().saturating_sub(REMEMBERED_FOLDS));
        }
        Ok(step)
    }

    /// What the table's keys mean for the first step, and for the next.
    fn bounds(&self, state: &State) -> (FirstStep, Limits) {
        let Continuation { start, to, max_u, direction, .. } = *self.continuation;
        let (sign, travel) =
            (f64::from(direction as i8), state.history.pace.map_or(0.0, |pace| pace.scales.parameter));
        let span = to.map(|to| (to - start).abs()).filter(|&span| span > 0.0);
        // With no span only the bound on u tells what a sizeable step is.
        let least_u = max_u
            .filter(|_| span.is_none())
            .map_or(0.0, |bound| (bound - state.node.facts.size()) / FEWEST_STEPS.powi(2));
        let change = sign * span.unwrap_or(if start == 0.0 { 1.0 } else { start.abs() }) / FEWEST_STEPS;
        let most = span.map_or(f64::INFINITY, |span| span.max(travel) / FEWEST_STEPS);
        (
            FirstStep { change, least_u },
            Limits { value: to, origin: Some((start, sign)), max_u, change: most },
        )
    }

    /// Whether `to` lies ahead, and the reaction falls neither here nor there. Then the branch has no fold, and
    /// needs no tangent where that is no guide, as at a free boundary.
    fn can_go_directly(&mut self, state: &State) -> Result<bool> {
        let (parameter, sign) = (state.node.point.parameter, f64::from(self.continuation.direction as i8));
        let Some(to) = self.continuation.to.filter(|to| sign * (to - parameter) > 0.0) else {
            return Ok(false);
        };
        let is_monotone_there = self.level_at(to).is_ok_and(|level| is_monotone(level));
        Ok(is_monotone_there && is_monotone(self.level_at(parameter)?))
    }

    /// An even step towards `to`, by the method of a single run.
    fn step_directly(
        &mut self,
        state: &mut State,
        monitor: &mut dyn Monitor,
    ) -> std::result::Result<(), Halt> {
        let (start, from) = (self.continuation.start, &state.node.point);
        let to = self.continuation.to.expect("only a run with `to` goes directly");
        let change = 0.5 * (to - start) / FEWEST_STEPS;
        let parameter = if (to - from.parameter) / change < 1.5 { to } else { from.parameter + change };
        let u = self.full().linearise(Point { u: from.u.duplicate(), parameter })?.into_u();
        state.node = self.solve_alone(parameter, Some(u), monitor)?;
        Ok(())
    }

    /// Says where and why the branch was lost.
    pub(super) fn lost(&self, state: &State, reason: &str) -> String {
        format!(
            "the branch cannot be followed past {} = {}, where max |u| = {}: {reason}",
            self.continuation.parameter,
            short(state.node.point.parameter),
            short(state.node.facts.size())
        )
    }

    /// A step from the state's node.
    pub(super) fn step(
        &mut self,
        state: &mut State,
        first: FirstStep,
        limits: &Limits,
        monitor: &mut dyn Monitor,
    ) -> Attempt<Step> {
        let State { node, history } = state;
        let scales = history.pace.map_or(Scales { u: 1.0, parameter: 1.0, unit: 1.0 }, |pace| pace.scales);
        let least_slope = LEAST_SLOPE * node.facts.slope;
        let nest =
            &mut Nest { grids: &mut self.grids, monitor, memory: Memory::default(), scales, least_slope };
        let mut pace = history.pace.map_or_else(|| launch(nest, node, first), Ok)?;
        let mut step = step::take(nest, node, &mut pace, limits)?;
        pace.rescale(&nest.slab(), node, &mut step.end);
        history.pace = Some(pace);
        self.warn_of_jump([node.facts, step.end.facts]);
        Ok(step)
    }

    /// Where the reaction jumps down within a step, the branch has a gap in place of two folds. Says so once.
    fn warn_of_jump(&mut self, ends: [Facts; 2]) {
        let [first, last] = ends.map(|Facts { range: [low, high], .. }| Interval::new(low, high));
        let BranchLevel { level, .. } = self.grids.last().expect("there is a full grid");
        if !self.has_warned_of_jump
            && let Some((key, u)) = level.equation.reaction.bounds().downward_jump(first.hull(last))
        {
            warning!(
                "{key} jumps at u = {}, which breaks the branch there, so folds and hysteresis may go unreported. Smooth \
                 the jump, as with tanh",
                short(u)
            );
            self.has_warned_of_jump = true;
        }
    }

    /// Takes in the state's new node.
    pub(super) fn arrive(&mut self, state: &mut State, is_reported: bool, news: &mut News) {
        let (State { node, history }, continuation) = (state, self.continuation);
        let parameter = node.point.parameter;
        history.verdict.take_if(|_| news.fold.is_some() || news.has_jumped);
        if let Some(stable) = node.facts.stable {
            let before = history.verdict.replace((stable, parameter));
            news.stability_change =
                before.filter(|&(was, _)| was != stable).map(|(_, there)| [there, parameter]);
        }
        if !is_reported {
            history.steps += 1;
            return;
        }
        (history.points, history.steps) = (history.points + 1, 0);
        if let Ok(level) = self.level_at(parameter) {
            level.warn_of_floor(&node.point.u);
        }
        let has_left = history.points > 1;
        let is_origin = |grid: &mut BranchLevel| {
            let near = SAME_POINT * history.pace.map_or(0.0, |pace| pace.scales.u);
            node.signature(grid.slab())
                .iter()
                .zip(history.origin)
                .all(|(now, then)| (now - then).abs() <= near)
        };
        history.ending = if continuation.is_sweep() && history.points == continuation.values.len() {
            Some(Ending::Values)
        } else if !continuation.is_sweep()
            && has_left
            && parameter == continuation.start
            && is_origin(self.full())
        {
            Some(Ending::ClosedLoop)
        } else if has_left && continuation.to == Some(parameter) {
            Some(Ending::To)
        } else {
            continuation.max_u.filter(|&bound| node.facts.size() >= bound).map(|_| Ending::MaxU)
        };
    }
}
