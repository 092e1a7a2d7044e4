//! Where a formula turns from rising to falling in u, or back. Interval arithmetic finds a turn however narrow it is.

use super::{Domain, Formula, Interval, Variable};

/// A turn by less than this share of the formula's value is passed over.
const SHALLOWEST_TURN: f64 = 3e-3;
/// The most bisections of one range: about a millisecond's worth.
const MOST_BISECTIONS: usize = 400;
/// A piece is not bisected below this share of its range, as it would be for ever at a pole.
const NARROWEST_PIECE: f64 = 1e-15;
/// A turn that moves with the position lies between those of the bounds. Each gap is sampled in so many parts.
const GAP_PARTS: usize = 8;

/// What is known of a formula's turns.
#[derive(Clone, Debug, Default)]
pub struct Turns {
    /// Rising values of u at which its least or its largest value over the domain has a local extreme.
    /// If it uses the position, some between those are added.
    pub places: Vec<f64>,
    /// It may turn elsewhere too, at a u that depends on the position.
    pub may_move: bool,
}

/// Bounds on the formula over the domain, at one value of u.
#[derive(Clone, Copy)]
struct Sample {
    u: f64,
    bounds: Interval,
}

struct Search<'s> {
    formula: &'s Formula,
    slope: Formula,
    branch: Formula,
    domain: &'s Domain,
    samples: Vec<Sample>,
    is_monotone: bool,
}

impl Search<'_> {
    fn sample(&mut self, u: f64) -> Sample {
        let sample = Sample { u, bounds: self.formula.bounds(self.domain, Interval::point(u)) };
        self.samples.push(sample);
        sample
    }

    /// How far the formula may pass its values at two samples between them, if that is far enough to matter.
    fn excess(&mut self, [first, last]: [Sample; 2]) -> Option<f64> {
        let bounds = |formula: &Formula| formula.bounds(self.domain, Interval::new(first.u, last.u));
        let branch = bounds(&self.branch);
        if branch.low == branch.high && !bounds(&self.slope).straddles_zero() {
            return None;
        }
        self.is_monotone = false;
        let within = bounds(self.formula);
        // Between two samples that both overflow the excess is NaN, and nothing is sought.
        let beyond = |within: f64, ends: [f64; 2]| {
            let excess = within - ends.into_iter().filter(|end| end.is_finite()).fold(f64::NAN, f64::max);
            let size = ends[0].abs().min(ends[1].abs());
            (excess > SHALLOWEST_TURN * size).then_some(excess)
        };
        let below = beyond(-within.low, [-first.bounds.low, -last.bounds.low]);
        let above = beyond(within.high, [first.bounds.high, last.bounds.high]);
        below.into_iter().chain(above).reduce(f64::max)
    }

    /// Samples a range until nothing can hide between neighbours, the piece that could hide the most first.
    fn cover(&mut self, range: [f64; 2]) {
        let whole = range.map(|u| self.sample(u));
        let mut pending = Vec::from_iter(self.excess(whole).map(|excess| (excess, whole)));
        for _ in 0..MOST_BISECTIONS {
            let worst = (0..pending.len()).max_by(|&a, &b| pending[a].0.total_cmp(&pending[b].0));
            let Some((_, [first, last])) = worst.map(|index| pending.swap_remove(index)) else { return };
            if last.u - first.u > NARROWEST_PIECE * (range[1] - range[0]) {
                let middle = self.sample(first.u.midpoint(last.u));
                for half in [[first, middle], [middle, last]] {
                    pending.extend(self.excess(half).map(|excess| (excess, half)));
                }
            }
        }
    }
}

/// The places of the inner peaks of a curve, given as points in order, from which it falls noticeably on both sides.
fn peaks(curve: impl Iterator<Item = [f64; 2]>) -> Vec<f64> {
    let is_drop = |high: f64, low: f64| high - low > SHALLOWEST_TURN * high.abs().max(low.abs());
    let (mut places, mut valley, mut peak) = (Vec::new(), f64::NAN, None::<[f64; 2]>);
    for [u, value] in curve.filter(|[_, value]| value.is_finite()) {
        match peak {
            Some([_, height]) if value > height => peak = Some([u, value]),
            Some([place, height]) if is_drop(height, value) => {
                places.push(place);
                (peak, valley) = (None, value);
            }
            Some(_) => {}
            None if is_drop(value, valley) => peak = Some([u, value]),
            None => valley = valley.min(value),
        }
    }
    places
}

impl Formula {
    /// Whether it is the same expression, with the same values of its parameters.
    pub fn equals(&self, other: &Self) -> bool {
        self.nodes == other.nodes
    }

    /// Its turns between the first and the last of some rising values of u. Each range between two of those `stops`
    /// is searched with an effort of its own, so that a wide one takes none from a narrow one.
    pub fn turns(&self, domain: &Domain, stops: &[f64]) -> Turns {
        let Some(slope) = self.derivative(Variable::U).ok().filter(|_| self.uses_u()) else {
            return Turns::default();
        };
        let branch = self.branch();
        let mut search =
            Search { formula: self, slope, branch, domain, samples: Vec::new(), is_monotone: true };
        stops
            .windows(2)
            .filter(|range| range[0] < range[1])
            .for_each(|range| search.cover([range[0], range[1]]));
        let Search { mut samples, is_monotone, .. } = search;
        samples.sort_by(|a, b| a.u.total_cmp(&b.u));
        let envelopes: [fn(Interval) -> f64; 4] = [|it| it.low, |it| -it.low, |it| it.high, |it| -it.high];
        let peaks_of =
            |envelope: fn(Interval) -> f64| peaks(samples.iter().map(|it| [it.u, envelope(it.bounds)]));
        let mut places: Vec<_> = envelopes.into_iter().flat_map(peaks_of).collect();
        places.sort_by(f64::total_cmp);
        if let Some(&last) = places.last().filter(|_| self.uses_position()) {
            let gaps = places.windows(2).flat_map(|pair| Interval::new(pair[0], pair[1]).pieces(GAP_PARTS));
            places = gaps.map(|piece| piece.low).chain([last]).collect();
        }
        places.dedup();
        Turns { places, may_move: !is_monotone && self.uses_position() }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::formula::Scope;
    use crate::testing::seeded;

    fn turns(text: &str, stops: &[f64]) -> Turns {
        let scope = Scope::of_u(1);
        let domain = Domain { coordinates: [Interval::new(0.0, 1.0); 3], fields: Vec::new() };
        Formula::parse(text, &scope).unwrap().turns(&domain, stops)
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn both_lobes_of_a_narrow_bump_are_found(centre in -90.0..90.0f64, decades in -5.0..0.0f64, height in 0.1..100.0f64) {
            let width = 10f64.powf(decades);
            let z = format!("((u - {centre})/{width})");
            let found = turns(&format!("1 + {height}*{z}*exp(-{z}^2)"), &[-100.0, 100.0]).places;
            prop_assert_eq!(found.len(), 2, "{:?}", found);
            for (place, lobe) in found.into_iter().zip([-0.5f64.sqrt(), 0.5f64.sqrt()]) {
                prop_assert!(((place - centre) / width - lobe).abs() < 0.25);
            }
        }
    }

    #[test]
    fn a_monotone_formula_has_none_and_a_notch_or_a_layer_has_one() {
        for text in ["-(1 + x)*exp(u)", "u^3 + tanh(50*u)", "x"] {
            let Turns { places, may_move } = turns(text, &[-1e30, -5.0, 5.0, 1e30]);
            assert!(places.is_empty() && !may_move, "{text}");
        }
        for text in ["if(u < 1, 1, if(u < 1.001, -5, 1))", "if(x < 0.1, exp(-1e8*(u - 1.0005)^2), 0)"] {
            assert!(matches!(turns(text, &[-70.0, 300.0]).places[..], [1.0..1.001]), "{text}");
        }
        assert!(turns("exp(-(u - 100*x)^2)", &[40.0, 60.0]).may_move);
    }
}
