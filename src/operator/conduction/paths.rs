//! Conductances that are made of strips side by side, each of stretches in series: the edges of cut nodes, and bridges.

use std::ops::Range;

use super::mean::Mean;
use crate::formula::RowInput;
use crate::grid::cuts::{Line, Stretch};
use crate::grid::data::DataField;
use crate::model::Keyed;
use crate::operator::cut::{BATCH, Frame, take_batch};
use crate::threads;

/// A contact so near the end of a shortened line, as a share of its length, lies on that end.
const AT_THE_END: f64 = 1e-5;

/// Some conductances along one axis.
pub struct Paths {
    mean: Mean,
    fields: Vec<usize>,
    /// For each conductance its strips, and for each strip its area, its contacts' resistance and its stretches.
    strips_of: Vec<Range<usize>>,
    strips: Vec<(f64, f64, Range<usize>)>,
    /// For each stretch: its conductance's index and its resistance where a is 1, and what the formula takes.
    stretches: Vec<(usize, f64)>,
    inputs: Vec<Vec<f64>>,
}

impl Paths {
    pub fn new(conductivity: &Keyed, data: &[DataField]) -> Self {
        Self {
            mean: Mean::new(&conductivity.formula.scattered(data.len()), &[0.0; BATCH], data.len() + 3),
            fields: conductivity.formula.fields(),
            strips_of: Vec::new(),
            strips: Vec::new(),
            stretches: Vec::new(),
            inputs: vec![Vec::new(); data.len() + 3],
        }
    }

    /// Adds a conductance near a node, from the area and the line of each strip. They run along `axis`, and end at a `length`.
    pub fn push<'l>(
        &mut self,
        (frame, data): (&Frame, &[DataField]),
        (axis, length): (usize, f64),
        strips: impl Iterator<Item = (f64, &'l Line)>,
    ) {
        let first = self.strips.len();
        for (area, line) in strips {
            let (start, mut contacts) = (self.stretches.len(), 0.0);
            for &Stretch { ends, mut point, narrowing, contact, .. } in
                line.0.iter().filter(|own| own.ends[0] < length)
            {
                contacts += if ends[1] <= length * (1.0 + AT_THE_END) { contact } else { 0.0 };
                let (end, offset) = (ends[1].min(length), point[axis] - frame.spans[axis].node);
                // The conductivity in a region of given value has no effect.
                if end < ends[1] && offset.abs() > ends[0].midpoint(end) {
                    point[axis] = frame.spans[axis].node + ends[0].midpoint(end).copysign(offset);
                }
                if end > ends[0] {
                    self.stretches.push((self.strips_of.len(), (end - ends[0]) * narrowing));
                    frame.push_inputs([point; 2], (data, &self.fields), &mut self.inputs);
                }
            }
            self.strips.push((area, contacts, start..self.stretches.len()));
        }
        self.strips_of.push(first..self.strips.len());
    }

    /// For each: its conductance where u has the `ends` that are given for its index, and the slopes of what flows by u at the near
    /// and at the far end. A `floor` is added to the conductivity. One that is negative gives NaN.
    pub fn conduct(&self, ends: impl Fn(usize) -> [f64; 2] + Sync, floor: f64) -> Vec<[f64; 3]> {
        let values: Vec<[f64; 3]> = threads::in_runs(self.stretches.len(), |run| {
            let (mut rows, mut batch, mut values) =
                (self.mean.rows(), Vec::new(), Vec::with_capacity(run.len()));
            for start in run.clone().step_by(BATCH) {
                let (range, mut means) = (start..run.end.min(start + BATCH), [0.0; BATCH]);
                take_batch(&self.inputs, range.clone(), &mut batch);
                let u: [_; BATCH] =
                    std::array::from_fn(|k| ends(self.stretches[(start + k).min(range.end - 1)].0));
                let input = RowInput { y: 0.0, z: 0.0, fields: &batch };
                rows.between(input, [&u.map(|ends| ends[0]), &u.map(|ends| ends[1])], &mut means);
                values.extend(
                    (0..range.len())
                        .map(|k| [means[k], rows.at_ends[0][k], rows.at_ends[1][k]].map(|a| a + floor)),
                );
            }
            values
        });
        let of_strip = |(area, contacts, stretches): &(f64, f64, Range<usize>)| {
            let parts = || stretches.clone().map(|k| (self.stretches[k].1, values[k]));
            let in_series =
                |end: usize| 1.0 / (contacts + parts().map(|(length, a)| length / a[end]).sum::<f64>());
            let conductance = in_series(0);
            let slope = |end: usize| match conductance > 0.0 {
                true => {
                    conductance
                        + parts()
                            .map(|(length, a)| length * (conductance / a[0]).powi(2) * (a[end] - a[0]))
                            .sum::<f64>()
                }
                false => in_series(end),
            };
            [conductance, slope(1), slope(2)].map(|value| area * value)
        };
        let add = |sum: [f64; 3], own: [f64; 3]| [0, 1, 2].map(|k| sum[k] + own[k]);
        threads::collect(self.strips_of.len(), |index| {
            self.strips[self.strips_of[index].clone()].iter().map(of_strip).fold([0.0; 3], add)
        })
    }
}
