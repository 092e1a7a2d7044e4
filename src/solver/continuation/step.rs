//! One step along a branch: predict, correct, and refuse whatever may have left the branch or skipped a part of it.

use super::corrector::{Constraint, Solved};
use super::events::{Event, locate, parameter_cubic};
use super::interior::{self, End};
use super::nested::Nest;
use super::pace::{Pace, SHORT_STEP};
use super::point::Point;
use super::state::Node;
use super::{Attempt, Setback, reject};

/// The most that a step may turn, in radians.
const MOST_BEND: f64 = 0.5;
/// A branch that no step of this length can follow has ended.
const SHORTEST_STEP: f64 = 1e-8;
/// A step this short is spared the tests of what lies within it, which an infinite slope would fail at any length.
const UNJUDGED_STEP: f64 = 1e-7;
/// A step is stretched by up to this factor to land on a value.
const STRETCH: f64 = 1.25;
/// If the parameter's rate dips below this share of that at both ends of a step, two folds may hide in it.
const DIP: f64 = 0.5;
/// Stability may change without a fold only over a step this short. A longer one may have jumped the gap
/// of an imperfect bifurcation.
const CROSSING_STEP: f64 = 1e-3;
/// A step over which stability changes must also be this straight. One that bends may have cut across a sharp fold, and face back into it.
const CROSSING_BEND: f64 = 0.02;
/// A rate of the parameter below this, in its unit, is rounding, and its sign marks no fold.
const VERTICAL: f64 = 1e-7;

/// What a step must not pass.
pub struct Limits {
    /// Of the parameter. The step aims for it, if it is in reach.
    pub value: Option<f64>,
    /// The parameter at the start, and the sign of its first change. A loop can close only where it passes so again.
    pub origin: Option<(f64, f64)>,
    pub max_u: Option<f64>,
    /// The most that the parameter is predicted to change.
    pub change: f64,
}

pub struct Step {
    /// It lies before the end.
    pub fold: Option<Node>,
    pub end: Node,
}

/// The longest step from `from` that can be trusted. It adapts the length of the next. Collective.
pub fn take(nest: &mut Nest, from: &Node, pace: &mut Pace, limits: &Limits) -> Attempt<Step> {
    let (rate, planned) = (from.tangent.parameter, pace.length);
    loop {
        let free = pace.length.min(limits.change / rate.abs());
        let distance = |value: f64| (value - from.point.parameter) / rate;
        let landing =
            limits.value.filter(|&value| distance(value) > 0.0 && distance(value) <= STRETCH * free);
        let length = landing.map_or(free, distance);
        let outcome = advance(nest, from, length, landing).and_then(|(end, bend)| {
            let ends = [from, &end].map(|node| End { point: &node.point, stable: node.facts.stable });
            if length > UNJUDGED_STEP {
                interior::judge(nest.full(), ends, length <= SHORT_STEP)?;
            }
            let step = cut_at_events(nest, from, end, limits)?;
            pace.adapt(length, bend, pace.length == planned);
            Ok(step)
        });
        match outcome {
            Err(Setback::Rejected(reason)) if length > SHORTEST_STEP => {
                detail!("a step of {length:.2e} is halved: {reason}");
                pace.length = 0.5 * length;
            }
            outcome => return outcome,
        }
    }
}

fn has_fold(nest: &Nest, [a, b]: [&Node; 2]) -> bool {
    let [first, last] = [a, b].map(|node| node.tangent.parameter / nest.scales.unit);
    (first > 0.0) != (last > 0.0) && first.abs().max(last.abs()) > VERTICAL
}

/// The end of a step that passes every test of its ends, and the angle by which it turns. Collective.
fn advance(nest: &mut Nest, from: &Node, length: f64, landing: Option<f64>) -> Attempt<(Node, f64)> {
    let (slab, scales) = (&nest.slab(), nest.scales);
    let mut guess = Point::sum(slab, &[(1.0, &from.point), (length, &from.tangent)]);
    guess.parameter = landing.unwrap_or(guess.parameter);
    let constraint = if landing.is_some() { Constraint::Parameter } else { Constraint::Arclength };
    let Solved { root, tangent } =
        nest.find(guess, &from.tangent, length.max(SHORT_STEP), |corrector, start, tangent| {
            corrector.settle_along(start, tangent, constraint)
        })?;
    if nest.full().level.equation.reaction.crosses_pole(&from.point.u, &root.at.u) {
        return reject("u runs into a pole of the reaction");
    }
    let end = Node::new(nest.full(), root, tangent, true);
    // The point may lie ahead of the guess or behind it. On a circle the chord leaves the tangent by half the turn.
    let chord = scales.distance(slab, &from.point, &end.point);
    let miss = scales.length(slab, &[(1.0, &end.point), (-1.0, &from.point), (-chord, &from.tangent)]);
    let turn = scales.distance(slab, &end.tangent, &from.tangent);
    let bend = turn.max(2.0 * miss / chord);
    let changes_stability =
        from.facts.stable.zip(end.facts.stable).is_some_and(|(before, after)| before != after);
    let may_cross = length <= UNJUDGED_STEP || length <= CROSSING_STEP && bend <= CROSSING_BEND;
    let passes_fold = has_fold(nest, [from, &end]);
    if changes_stability && !passes_fold && !may_cross {
        return reject("stability changes without a fold");
    }
    if length <= SHORT_STEP {
        let goes_on = chord <= 3.0 * SHORT_STEP && turn < std::f64::consts::SQRT_2;
        return if goes_on { Ok((end, bend)) } else { reject("the solution jumps") };
    }
    let cubic = parameter_cubic([from, &end], chord);
    let flattest = cubic.slopes[0].abs().min(cubic.slopes[1].abs());
    let dips = cubic.inflection().is_some_and(|t| cubic.slope(t) * cubic.slopes[0].signum() < DIP * flattest);
    match passes_fold {
        _ if bend.is_nan() || bend > MOST_BEND => reject("the branch turns too sharply"),
        false if dips && flattest > VERTICAL * scales.unit => reject("it may pass two folds"),
        _ => Ok((end, bend)),
    }
}

/// Locates a fold within a step, and ends the step at the first limit that it passes. Collective.
fn cut_at_events(nest: &mut Nest, from: &Node, end: Node, limits: &Limits) -> Attempt<Step> {
    let fold = has_fold(nest, [from, &end]).then(|| locate(nest, Event::Fold, [from, &end])).transpose()?;
    if let Some(fold) = &fold
        && let Some(end) = first_limit(nest, [from, fold], limits)?
    {
        return Ok(Step { fold: None, end });
    }
    let end = first_limit(nest, [fold.as_ref().unwrap_or(from), &end], limits)?.unwrap_or(end);
    Ok(Step { fold, end })
}

/// The first limit strictly between two nodes that have no fold between them. Collective.
fn first_limit(nest: &mut Nest, [from, to]: [&Node; 2], limits: &Limits) -> Attempt<Option<Node>> {
    let mut found = None;
    let closing = limits.origin.filter(|(_, sign)| sign * (to.point.parameter - from.point.parameter) > 0.0);
    let values = limits.value.into_iter().chain(closing.map(|(start, _)| start));
    for event in values.map(Event::Value).chain(limits.max_u.map(Event::Bound)) {
        let ends = [from, found.as_ref().unwrap_or(to)];
        if event.lies_between(ends) {
            found = Some(locate(nest, event, ends)?);
        }
    }
    Ok(found)
}
