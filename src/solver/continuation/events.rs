//! Locating what lies between two points of a branch: a fold, a value of the parameter, or a bound on u.

use super::corrector::{Constraint, Corrector, Solved};
use super::nested::Nest;
use super::pace::SHORT_STEP;
use super::point::{Cubic, Point, root_in_unit_interval};
use super::state::Node;
use super::{Attempt, reject};

/// Enough for bisection to find a fold that is a corner.
const MOST_ITERATIONS: usize = 60;
/// The point at a bound on u lies past it by up to twice this share.
const OVERSHOOT: f64 = 1e-6;
/// A point between two others is no farther from either than this many times their distance.
const BETWEEN: f64 = 1.1;
/// A fold's place is as uncertain as a few corrections together.
const UNCERTAINTY: f64 = 3.0;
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

    let (radius, mut slope) = (length.max(SHORT_STEP), (last - first) / length);
    if let Event::Value(value) = event {
        guess.parameter = value;
    }
    let Solved { root, tangent } =
        nest.find(guess, &tangent, radius, |corrector, start, tangent| match event {
            Event::Value(_) => corrector.settle(start, tangent, Constraint::Parameter, None),
            _ => seek(corrector, event, start, tangent, &mut slope),
        })?;
    let node = Node::new(nest.full(), root, tangent, event != Event::Fold);
    let has_turned = matches!(event, Event::Value(_)) && node.tangent.parameter * (last - first) < 0.0;
    let is_between =
        [a, b].iter().all(|end| scales.distance(slab, &end.point, &node.point) <= BETWEEN * radius);
    if is_between && !has_turned { Ok(node) } else { reject("a point between two others cannot be found") }
}

/// The secant method along the branch, kept within a bracket once there is one. `slope` is that of the
/// event's test by arclength, and is improved on the way. Collective.
fn seek(
    corrector: &mut Corrector,
    event: Event,
    start: Point,
    tangent: &Point,
    slope: &mut f64,
) -> Attempt<Solved> {
    let (scales, sign) = (corrector.scales, slope.signum());
    let flatness = (slope.abs() / scales.unit).clamp(FLATTEST, 1.0);
    let tangent_error = (event == Event::Fold).then_some(flatness * corrector.tolerance());
    let mut solved = corrector.settle(start, tangent, Constraint::Arclength, tangent_error)?;
    let (mut place, mut bracket, mut earlier) = (0.0, [f64::NEG_INFINITY, f64::INFINITY], None);
    for _ in 0..MOST_ITERATIONS {
        let Solved { root, tangent } = &solved;
        let test = event.test(root.parameter, tangent.parameter, root.at.size);
        bracket[usize::from(sign * test > 0.0)] = place;
        let secant = earlier.replace([place, test]).map(|[before, then]| (test - then) / (place - before));
        let own_slope = secant.filter(|secant| sign * secant > 0.0).unwrap_or(*slope);
        // A secant over less may be mostly the corrector's error, which the next grid should not inherit.
        if (test / own_slope).abs() > corrector.tolerance().sqrt() * SHORT_STEP.sqrt() {
            *slope = own_slope;
        }
        let next = Some(place - test / own_slope).filter(|next| (bracket[0]..=bracket[1]).contains(next));
        let step = next.unwrap_or(bracket[0].midpoint(bracket[1])) - place;
        let is_found = match event {
            Event::Bound(bound) => test.abs() <= OVERSHOOT * bound,
            _ => step.abs() <= UNCERTAINTY * corrector.tolerance(),
        };
        place += step;
        if is_found {
            return Ok(solved);
        } else if place.is_nan() || place.abs() > corrector.radius {
            break;
        }
        let Solved { root, tangent } = solved;
        let point = Point { u: root.at.into_u(), parameter: root.parameter };
        let start = Point::sum(corrector.rung.slab(), &[(1.0, &point), (step, &tangent)]);
        drop(point);
        solved = corrector.settle(start, &tangent, Constraint::Arclength, tangent_error)?;
    }
    reject("a fold, or the point at continuation.max_u, cannot be located")
}
