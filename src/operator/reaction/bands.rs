//! Narrow bands of u in a reaction or an inflow, such as a boiling range, which a step in time may pass without a sample in them.

use super::bounds::domain;
use super::part::{Part, PartRows};
use crate::clock::{self, Phase};
use crate::formula::{Formula, Interval};
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{Field, Role, Row};
use crate::operator::conduction::Mean;
use crate::operator::cubature::Averager;
use crate::operator::equation::Equation;

/// Boole's rule, on five even points. A step's stages see about as much as it does.
const WEIGHTS: [f64; 5] = [7.0 / 90.0, 32.0 / 90.0, 12.0 / 90.0, 32.0 / 90.0, 7.0 / 90.0];
/// The means are no more exact than this share of the formula's size.
const PRECISION: f64 = 1e-6;

/// A band is hidden if it stands out by this many times the spread of the samples. A jump or a kink never does.
const HIDDEN: f64 = 2.0;

/// What even samples between two states miss of the lumped reaction, at each unknown.
pub struct Unseen {
    /// Of its mean over the values of u.
    pub mean: Field,
    /// The height of a hidden band, which may halt u however narrow it is.
    pub height: Field,
}

/// The values of `u` at which a part holds in a row: in finite volumes, an inflow's are those on the faces.
fn arguments(rows: &mut PartRows, row: Row, u: &Field) -> Vec<f64> {
    let mut values = u[rows.patch().span(row)].to_vec();
    if rows.faces().is_some() {
        rows.evaluate(row, &u[rows.patch().span(row)], &mut values);
        rows.faces().iter().for_each(|faces| values.copy_from_slice(&faces.values));
    }
    values
}

impl Equation {
    /// What a step between two `states` may miss of the reaction; `None` if no formula has a feature within the `range` of u.
    pub fn unseen_reaction(&self, states: [&Field; 2], range: [f64; 2]) -> Option<Unseen> {
        let (mut unseen, _span) = (None, clock::enter(Phase::Reaction));
        for part in self.reaction.parts.iter().filter(|part| part.formula.uses_u()) {
            let features = part.formula.features();
            let domain = domain(&self.slab.grid, part.patch().side, self.reaction.field_ranges.clone());
            let Interval { low, high } = features.bounds(&domain, Interval::new(range[0], range[1]));
            // The values on faces lie outside the range.
            if features.uses_u() && (low != high || part.faces.is_some() || part.wall.is_some()) {
                let sum = unseen.get_or_insert_with(|| Unseen {
                    mean: Field::zeros(&self.slab),
                    height: Field::zeros(&self.slab),
                });
                self.add_unseen((part, &features), states, sum);
            }
        }
        unseen
    }

    fn add_unseen(&self, (part, features): (&Part, &Formula), states: [&Field; 2], sum: &mut Unseen) {
        let (slab, patch, cubature) = (&self.slab, part.patch(), &part.cubature);

        let mean = |own: &[&Formula], xs: &[f64]| Mean::with_features(own[0], xs, self.data.len());
        // `Mean` takes no negative value, so each sign of the formula has its own.
        let moments =
            [part.formula.at_least_zero(), (-&part.formula).at_least_zero(), &part.formula * &part.formula]
                .map(|moment| cubature.compile_with(&[&moment], mean));
        let [formula, features] = [&part.formula, features].map(|formula| cubature.compile(&[formula]));
        patch.unknown_rows(slab).in_blocks(
            [sum.mean.window(), sum.height.window()],
            |block, [mut mean, mut height]| {
                let (mut rows, mut averager) =
                    (part.rows(&self.reaction.face_sources), Averager::new(cubature.clone()));
                let [mut first, mut second, mut squares, mut between] =
                    [(); 4].map(|()| vec![0.0; patch.columns.len()]);
                let mut samples = WEIGHTS.map(|_| between.clone());
                for row in block {
                    let [from, mut to] = states.map(|u| arguments(&mut rows, row, u));
                    averager.evaluate(&features, row, &from, &mut [&mut first]);
                    averager.evaluate(&features, row, &to, &mut [&mut second]);
                    let (span, unknowns) = (patch.span(row), slab.unknowns(row));
                    let passing = Vec::from_iter((0..from.len()).filter(|&k| {
                        let place = span.start + k;
                        let passes = (first[k] - second[k]).abs() > 0.0
                            && unknowns.contains(&place)
                            && slab.role(place) == Role::Ordinary;
                        to[k] = if passes { to[k] } else { from[k] };
                        passes
                    }));
                    if passing.is_empty() {
                        continue;
                    }
                    for (moment, out) in moments.iter().zip([&mut first, &mut second, &mut squares]) {
                        averager.mean(moment, row, &[&from, &to], &mut [out], |mean, _, input, ends, out| {
                            mean.rows().between(input, [ends[0], ends[1]], out[0]);
                        });
                    }
                    for (index, out) in samples.iter_mut().enumerate() {
                        let share = index as f64 / (WEIGHTS.len() - 1) as f64;
                        between
                            .iter_mut()
                            .zip(from.iter().zip(&to))
                            .for_each(|(u, (from, to))| *u = from + share * (to - from));
                        averager.evaluate(&formula, row, &between, &mut [out]);
                    }
                    for k in passing {
                        let own = missed(
                            [first[k], second[k], squares[k]],
                            samples.each_ref().map(|sample| sample[k]),
                        );
                        mean[span.start + k] += patch.density(slab) * own[0];
                        height[span.start + k] += patch.density(slab) * own[1];
                    }
                }
            },
        );
    }
}

/// The mean and the height that some `samples` miss, from the true means of a formula's two signs and of its square.
fn missed([above, below, square]: [f64; 3], samples: [f64; 5]) -> [f64; 2] {
    let seen = |power: i32| {
        samples.iter().zip(WEIGHTS).map(|(value, weight)| weight * value.powi(power)).sum::<f64>()
    };
    let (mean, [low, high]) = (above - below - seen(1), vector::widened(EMPTY_RANGE, &samples));
    if mean.abs() > PRECISION * (above + below) {
        let height = (square - seen(2)) / mean - 2.0 * seen(1);
        [mean, if height.abs() > HIDDEN * (high - low) { height } else { 0.0 }]
    } else {
        [0.0; 2]
    }
}
