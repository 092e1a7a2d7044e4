//! How far u can go where the integral of a du is bounded, as for `exp(-u)`.
//!
//! Without a reaction only conduction takes a source away. Once next to nothing is left of that integral, a larger u
//! drives no more flow, and an iteration would wander on to overflow.

use crate::formula::{Domain, Formula, Interval};

/// What is left is next to nothing if it is this share of the whole.
const NOTHING_LEFT: f64 = 1e-12;
/// The integral is bounded in pieces whose ends lie these powers of ten from its start.
const DECADES: [f64; 2] = [-30.0, 60.0];
const PIECES: usize = 720;

/// Beyond which u nothing is left, going down from the least `given` value and up from the largest; or infinity.
pub fn limits(laws: &[&Formula], domain: &Domain, given: [f64; 2]) -> [f64; 2] {
    [(given[0], -1.0), (given[1], 1.0)].map(|(start, direction)| {
        let distances = laws.iter().map(|law| reach(|u| law.bounds(domain, u), start, direction));
        start + direction * distances.fold(0.0, f64::max)
    })
}

/// The distance from `start` for one law, of which `bounds` encloses the values.
fn reach(bounds: impl Fn(Interval) -> Interval, start: f64, direction: f64) -> f64 {
    let distance =
        |index: usize| libm::pow(10.0, DECADES[0] + (DECADES[1] - DECADES[0]) * index as f64 / PIECES as f64);
    let integral = |index: usize| {
        let [near, far] = [index, index + 1].map(|index| start + direction * distance(index));
        let Interval { low, high } = bounds(Interval::point(near).hull(Interval::point(far)));
        [low, high].map(|a| a.max(0.0) * (far - near).abs())
    };
    let pieces: Vec<_> = (0..PIECES).map(integral).collect();
    let (whole, mut left) = (pieces.iter().map(|[least, _]| least).sum::<f64>(), 0.0);
    let last = pieces.iter().rposition(|[_, most]| {
        left += most;
        left > NOTHING_LEFT * whole
    });
    // Where a does reach zero, u may rest there.
    let fades = |&last: &usize| pieces.get(last + 2).is_some_and(|[least, _]| *least > f64::MIN_POSITIVE);
    last.filter(fades).map_or(f64::INFINITY, |last| distance(last + 1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formula::Scope;

    #[test]
    fn only_a_law_that_fades_has_a_limit() {
        let domain = Domain { coordinates: [Interval::new(0.0, 1.0); 3], fields: Vec::new() };
        let of = |law: &str| {
            let scope = Scope::of_u(1);
            limits(&[&Formula::parse(law, &scope).unwrap()], &domain, [1.0, 2.0])
        };
        assert!(matches!(of("(1 + x)*exp(-u)"), [f64::NEG_INFINITY, 29.6..45.0]));
        assert!(matches!(of("1/(1 + u^2)"), [..-1e11, 1e12..1e13]));
        for law in ["u", "max(u, 0)", "1/(1 + abs(u))", "exp(-u) + 1e-20", "x < 0.5 ? exp(-u) : 1"] {
            assert_eq!(of(law), [f64::NEG_INFINITY, f64::INFINITY], "{law}");
        }
    }
}
