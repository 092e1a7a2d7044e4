//! The basis of a step on the grid, and its weighted sums.
//!
//! The *content* is what the scheme steps: the integral of c du where the capacity depends on u, and otherwise u itself.

use std::ops::Range;
use std::sync::Arc;

use super::tableau::{STAGES, Weights};
use crate::clock::{self, Phase};
use crate::grid::{Field, Location, Slab};
use crate::operator::Equation;
use crate::simd::vectorized;

pub struct Contents {
    /// u at the start of the step.
    pub start: Arc<Field>,
    /// Whether the content is u. If it is not, it is counted from the start.
    pub is_u: bool,
    rate: Arc<Field>,
    /// Of the step.
    pub length: f64,
    /// At the implicit stages so far.
    pub stages: Vec<Arc<Field>>,
}

#[inline(always)]
fn sum_of<const N: usize>(out: &mut [f64], (own, start): (f64, &[f64]), terms: [(f64, f64, &[f64]); N]) {
    let (start, terms) =
        (&start[..out.len()], terms.map(|(weight, offset, values)| (weight, offset, &values[..out.len()])));
    for (k, out) in out.iter_mut().enumerate() {
        let sum = terms
            .iter()
            .fold(0.0, |sum, (weight, offset, values)| sum + weight * (values[k] - offset * start[k]));
        *out = sum + own * start[k];
    }
}

vectorized! {
    /// `own * start`, plus `weight * (values - offset * start)` for each term. One loop reads all, so that they wait for memory together.
    fn set_sum(out: &mut [f64], start: (f64, &[f64]), terms: &[(f64, f64, &[f64])]) {
        match *terms {
            [] => sum_of(out, start, []),
            [a] => sum_of(out, start, [a]),
            [a, b] => sum_of(out, start, [a, b]),
            [a, b, c] => sum_of(out, start, [a, b, c]),
            [a, b, c, d] => sum_of(out, start, [a, b, c, d]),
            [a, b, c, d, e] => sum_of(out, start, [a, b, c, d, e]),
            _ => unreachable!("no sum has all of the basis"),
        }
    }
}

impl Contents {
    pub fn new(equation: &Equation, start: Arc<Field>, rate: Arc<Field>, length: f64) -> Self {
        Self { start, is_u: !equation.capacity().uses_u(), rate, length, stages: Vec::new() }
    }

    /// The basis so far by these `weights`, plus `own` times u at the start, at some places.
    pub fn sum(&self, (own, weights): (f64, &Weights), span: Range<usize>, out: &mut [f64]) {
        let of_rate = (weights[0] * self.length, 0.0, &self.rate[span.clone()]);
        let of_stages = self
            .stages
            .iter()
            .zip(&weights[1..])
            .map(|(stage, &weight)| (weight, f64::from(self.is_u), &stage[span.clone()]));
        let (mut terms, mut count) = ([of_rate; STAGES], 0);
        for term in [of_rate].into_iter().chain(of_stages).filter(|term| term.0 != 0.0) {
            (terms[count], count) = (term, count + 1);
        }
        set_sum(out, (own, &self.start[span]), &terms[..count]);
    }

    /// Some of those sums at every node, in one pass.
    pub fn fields<const N: usize>(&self, slab: &Slab, sums: [(f64, &Weights); N]) -> [Field; N] {
        let (mut fields, _span) = (sums.map(|_| Field::unset(slab)), clock::enter(Phase::Operator));
        slab.rows(Location::Nodes).write(fields.each_mut().map(Field::window), |row, fields| {
            fields
                .iter_mut()
                .zip(sums)
                .for_each(|(field, sum)| self.sum(sum, slab.nodes(row), &mut field[slab.nodes(row)]));
        });
        fields
    }

    /// Takes in the next stage's `u`.
    pub fn push(&mut self, equation: &Equation, u: &Arc<Field>) {
        if self.is_u {
            return self.stages.push(u.clone());
        }
        let (slab, mut gain, _span) =
            (&equation.slab, Field::unset(&equation.slab), clock::enter(Phase::Reaction));
        slab.rows(Location::Nodes).in_blocks(gain.window(), |block, mut gain| {
            let mut rows = equation.capacity().rows();
            for (row, span) in block.map(|row| (row, slab.nodes(row))) {
                rows.integral(row, [&self.start[span.clone()], &u[span.clone()]], &mut gain[span]);
            }
        });
        self.stages.push(gain.into());
    }
}
