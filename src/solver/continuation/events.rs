//! Locating what lies between two points of a branch: a fold, a value of the parameter, or a bound on u.

use super::corrector::{Constraint, Corrector, Solved};
use super::nested::Nest;
use super::pace::SHORT_STEP;
use super::point::{Cubic, Point, root_in_unit_interval};
use super::state::Node;
use super::{Attempt, reject};
use crate::grid::Field;

/// Enough for bisection to find a fold that is a corner.
const MOST_ITERATIONS: usize = 60;
/// The point at a bound on u lies past it by up to twice this share.
const OVERSHOOT: f64 = 1e-6;
/// A point between two others is no farther from either than this many times their distance.
const BETWEEN: f64 = 1.1;
/// A fold's place is as uncertain as a few corrections together.
const UNCERTAINTY: f64 = 3.0;
/// No slope that is this many times the mean between the two points may vouch for a fold.
const STEEPEST: f64 = 4.0;
/// A secant over less than this may be mostly the corrector's error, which the next grid should not inherit.
const SHORTEST_SECANT: f64 = 1e-5;
/// The flatter a fold is, the better its tangent must be known, down to this share of the tolerance.
const FLATTEST: f64 = 0.01;

#[derive(Clone, Copy, PartialEq)]
pub enum Event {
    /// The parameter's share of the tangent is zero.
    Fold,
    Value(f64),
    /// Max |u| passes this.
    Bound(f64),
}

impl Event {
    /// What changes sign at it, from the parameter, its share of the tangent, and max |u|.
    fn test(self, parameter: f64, rate: f64, size: f64) -> f64 {
        match self {
            Self::Fold => rate,
            Self::Value(value) => parameter - value,
            Self::Bound(bound) => size - (1.0 + OVERSHOOT) * bound,
        }
    }

    fn tests(self, nodes: [&Node; 2]) -> [f64; 2] {
        nodes.map(|node| self.test(node.point.parameter, node.tangent.parameter, node.facts.size()))
    }

    pub fn lies_between(self, nodes: [&Node; 2]) -> bool {
        let [first, last] = self.tests(nodes);
        first.min(last) < 0.0 && first.max(last) > 0.0
    }
}

/// The parameter between two nodes that are `length` apart.
pub fn parameter_cubic([a, b]: [&Node; 2], length: f64) -> Cubic {
    Cubic {
        values: [a, b].map(|node| node.point.parameter),
        slopes: [a, b].map(|node| length * node.tangent.parameter),
    }
}

/// The point of an event that lies between two nodes. Collective.
pub fn locate(nest: &mut Nest, event: Event, [a, b]: [&Node; 2]) -> Attempt<Node> {
    let (slab, scales) = (&nest.slab(), nest.scales);
    let length = scales.distance(slab, &a.point, &b.point);
    let cubic = parameter_cubic([a, b], length);
    let [first, last] = event.tests([a, b]);
    let t = match event {
        Event::Fold => root_in_unit_interval(|t| cubic.slope(t)),
        Event::Value(value) => root_in_unit_interval(|t| cubic.value(t) - value),
        Event::Bound(_) => first / (first - last),
    };
    let w = Cubic::weights(t);
    let mut guess = Point::sum(
        slab,
        &[(w[0], &a.point), (length * w[1], &a.tangent), (w[2], &b.point), (length * w[3], &b.tangent)],
    );
    let tangent = Point::sum(slab, &[(1.0 - t, &a.tangent), (t, &b.tangent)]);

    let (radius, mean_slope) = (length.max(SHORT_STEP), (last - first) / length);
    let mut slope = mean_slope;
    if let Event::Value(value) = event {
        guess.parameter = value;
    }
    let Solved { root, tangent } =
        nest.find(guess, &tangent, radius, |corrector, start, tangent| match event {
            Event::Value(_) => corrector.settle_along(start, tangent, Constraint::Parameter),
            _ => seek(corrector, event, start, tangent, (mean_slope, &mut slope)),
        })?;
    let node = Node::new(nest.full(), root, tangent, event != Event::Fold);
    let has_turned = matches!(event, Event::Value(_)) && node.tangent.parameter * (last - first) < 0.0;
    let is_between =
        [a, b].iter().all(|end| scales.distance(slab, &end.point, &node.point) <= BETWEEN * radius);
    if is_between && !has_turned { Ok(node) } else { reject("a point between two others cannot be found") }
}

/// The secant method along the branch, kept within a bracket once there is one. The slope of the event's test by
/// arclength is given as its mean between the two points, and as a guess that is improved on the way. Collective.
pub(super) fn seek(
    corrector: &mut Corrector,
    event: Event,
    start: Point,
    normal: &Point,
    (mean_slope, slope): (f64, &mut f64),
) -> Attempt<Solved> {
    let (slab, scales, across) = (&corrector.grid.slab().clone(), corrector.scales, corrector.border(normal));
    // One family of hyperplanes numbers the points of the branch, however they were reached.
    let height = |u: &Field, parameter: f64| across.last_row(slab, u, parameter / scales.unit * scales.u);
    let (unit_height, sign, uncertainty) =
        (height(&normal.u, normal.parameter), mean_slope.signum(), UNCERTAINTY * corrector.tolerance());
    let flatness = (mean_slope.abs() / scales.unit).clamp(FLATTEST, 1.0);
    let tangent_error = (event == Event::Fold).then_some(flatness * corrector.tolerance());
    let mut solved = corrector.settle(start, normal, across, Constraint::Arclength, tangent_error)?;
    let (mut bracket, mut earlier, mut first_place) = ([f64::NEG_INFINITY, f64::INFINITY], None, None);
    for _ in 0..MOST_ITERATIONS {
        let Solved { root, tangent } = &solved;
        let (place, test) = (
            height(&root.at.u, root.parameter) / unit_height,
            event.test(root.parameter, tangent.parameter, root.at.size),
        );
        bracket[usize::from(sign * test > 0.0)] = place;
        let mut own_slope = *slope;
        if let Some([before, then]) = earlier.replace([place, test])
            && let secant = (test - then) / (place - before)
            && secant.is_finite()
            && sign * secant > 0.0
        {
            own_slope = secant;
            *slope = if (place - before).abs() > SHORTEST_SECANT { secant } else { *slope };
        }
        let is_found = match event {
            Event::Bound(bound) => test.abs() <= OVERSHOOT * bound,
            _ => {
                test.abs() <= uncertainty * own_slope.abs().min(STEEPEST * mean_slope.abs())
                    || bracket[1] - bracket[0] <= uncertainty
            }
        };
        if is_found {
            return Ok(solved);
        } else if (place - *first_place.get_or_insert(place)).abs() > corrector.radius {
            break;
        }
        let next = Some(place - test / own_slope).filter(|next| (bracket[0]..=bracket[1]).contains(next));
        let step = next.unwrap_or(bracket[0].midpoint(bracket[1])) - place;
        let length = step.clamp(-0.5 * corrector.radius, 0.5 * corrector.radius) * unit_height
            / height(&tangent.u, tangent.parameter);
        let Solved { root, tangent } = solved;
        let start = Point::sum(
            slab,
            &[(1.0, &Point { u: root.at.into_u(), parameter: root.parameter }), (length, &tangent)],
        );
        solved = corrector.settle(start, &tangent, across, Constraint::Arclength, tangent_error)?;
    }
    reject("a fold, or the point at continuation.max_u, cannot be located")
}
