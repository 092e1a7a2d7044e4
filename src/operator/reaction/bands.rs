//! Narrow bands of u in a reaction or an inflow, such as a boiling range, which a step in time may pass without a sample in them.

use super::bounds::domain;
use super::part::{Part, PartRows};
use crate::clock::{self, Phase};
use crate::formula::{Formula, Interval};
use crate::grid::{Field, Role, Row};
use crate::operator::conduction::Mean;
use crate::operator::cubature::Averager;
use crate::operator::equation::Equation;

/// Boole's rule, on five even points. A step's stages see about as much as it does.
const WEIGHTS: [f64; 5] = [7.0 / 90.0, 32.0 / 90.0, 12.0 / 90.0, 32.0 / 90.0, 7.0 / 90.0];
/// The means are no more exact than this share of the formula's size.
const PRECISION: f64 = 1e-6;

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
    /// At each unknown: the lumped reaction's mean over the values of u between two `states`, less what even samples show of that.
    /// `None` if no formula has a feature within the `range` of u.
    pub fn unseen_reaction(&self, states: [&Field; 2], range: [f64; 2]) -> Option<Field> {
        let (mut unseen, _span) = (None, clock::enter(Phase::Reaction));
        for part in self.reaction.parts.iter().filter(|part| part.formula.uses_u()) {
            let features = part.formula.features();
            let domain = domain(&self.slab.grid, part.patch().side, self.reaction.field_ranges.clone());
            let Interval { low, high } = features.bounds(&domain, Interval::new(range[0], range[1]));
            // The values on faces lie outside the range.
            if features.uses_u() && (low != high || part.faces.is_some()) {
                let sum = unseen.get_or_insert_with(|| Field::zeros(&self.slab));
                self.add_unseen((part, &features), states, sum);
            }
        }
        unseen
    }

    fn add_unseen(&self, (part, features): (&Part, &Formula), states: [&Field; 2], sum: &mut Field) {
        let (slab, patch, cubature) = (&self.slab, part.patch(), &part.cubature);
        // The pieces of cut volumes have their coordinates as three more fields.
        let mean =
            |own: &[&Formula], xs: &[f64]| Mean::across(own[0], &own[0].features(), xs, self.data.len() + 3);
        // A mean is of a formula that is never negative.
        let halves = [part.formula.at_least_zero(), (-&part.formula).at_least_zero()]
            .map(|half| cubature.compile_with(&[&half], mean));
        let [formula, features] = [&part.formula, features].map(|formula| cubature.compile(&[formula]));
        patch.unknown_rows(slab).in_blocks(sum.window(), |block, mut sum| {
            let (mut rows, mut averager) =
                (part.rows(&self.reaction.face_sources), Averager::new(cubature.clone()));
            let [mut first, mut second, mut missed, mut size] =
                [(); 4].map(|()| vec![0.0; patch.columns.len()]);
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
                for (half, out) in halves.iter().zip([&mut first, &mut second]) {
                    averager.mean(half, row, &[&from, &to], &mut [out], |mean, _, input, ends, out| {
                        mean.rows().between(input, [ends[0], ends[1]], out[0]);
                    });
                }
                passing
                    .iter()
                    .for_each(|&k| (missed[k], size[k]) = (first[k] - second[k], first[k] + second[k]));
                for (index, weight) in WEIGHTS.into_iter().enumerate() {
                    let share = index as f64 / (WEIGHTS.len() - 1) as f64;
                    second
                        .iter_mut()
                        .zip(from.iter().zip(&to))
                        .for_each(|(u, (from, to))| *u = from + share * (to - from));
                    averager.evaluate(&formula, row, &second, &mut [&mut first]);
                    passing.iter().for_each(|&k| missed[k] -= weight * first[k]);
                }
                for k in passing.into_iter().filter(|&k| missed[k].abs() > PRECISION * size[k]) {
                    sum[span.start + k] += patch.density(slab) * missed[k];
                }
            }
        });
    }
}
