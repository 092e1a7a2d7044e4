//! Along one axis, which of a field's values make up each value on another grid.

use std::collections::BTreeMap;

use crate::grid::data::DataAxis;
use crate::grid::{Axis, Location};

/// A weighted mean of data: the weight of each index. The weights are positive, and may have any sum.
pub type Weights = BTreeMap<usize, f64>;

impl DataAxis {
    /// Whether `axis` has at least as many cells as the data.
    pub(super) fn fits(&self, axis: &Axis) -> bool {
        self.intervals() <= axis.inside().cells
    }

    /// As [`Self::restricted_to`], for data that stay as they are.
    pub(super) fn whole(&self) -> (Self, Vec<Weights>) {
        (self.clone(), (0..self.count).map(|index| [(index, 1.0)].into()).collect())
    }

    /// How the data lie once they fit `axis`, and the weights of each value there.
    pub(super) fn restricted_to(&self, axis: &Axis) -> (Self, Vec<Weights>) {
        let count = self.count - self.intervals() + axis.cells;
        let weights = match (self.location, self.on_upper_border) {
            (Location::Nodes, _) => (0..count).map(|corner| self.weights_at(axis, corner)).collect(),
            (Location::Cells, None) => self.overlaps(axis),
            (Location::Cells, Some(upper)) => self.between_borders(axis, upper),
        };
        (Self { count, borders: None, is_restricted: true, ..self.clone() }, weights)
    }

    /// The weights that interpolate nodal data at a border between the cells of `axis`.
    fn weights_at(&self, axis: &Axis, border: usize) -> Weights {
        let blend = self.blend_at(axis, 2 * border);
        let ends = [(blend.low, 1.0 - blend.weight), (blend.high, blend.weight)];
        ends.into_iter().filter(|&(_, weight)| weight > 0.0).collect()
    }

    /// For data on the `upper` or lower borders of their cells: the weights at that border of each cell of `axis`.
    fn between_borders(&self, axis: &Axis, upper: bool) -> Vec<Weights> {
        let (border, shift) = (self.borders_on(axis), usize::from(upper));
        let knots = Vec::from_iter((0..self.count).map(|index| border(index + shift)));
        let weights = |cell: usize| {
            let at = axis.border(cell + shift);
            let high = knots.partition_point(|&knot| knot < at).clamp(1, self.count - 1);
            let share = ((at - knots[high - 1]) / (knots[high] - knots[high - 1])).clamp(0.0, 1.0);
            [(high - 1, 1.0 - share), (high, share)].into_iter().filter(|&(_, weight)| weight > 0.0).collect()
        };
        (0..axis.cells).map(weights).collect()
    }

    /// For each cell of `axis`, the volume that it shares with each cell of the data.
    fn overlaps(&self, axis: &Axis) -> Vec<Weights> {
        let border = self.borders_on(axis);
        let overlap = |cell: usize, index: usize| {
            if axis.is_uniform() && self.borders.is_none() {
                // Whole numbers, so that equal overlaps weigh exactly alike.
                let high = ((index + 1) * axis.cells).min((cell + 1) * self.count);
                return (high - (index * axis.cells).max(cell * self.count)) as f64;
            }
            let (low, high) =
                (border(index).max(axis.border(cell)), border(index + 1).min(axis.border(cell + 1)));
            // Rounding may leave nothing of a sliver.
            axis.symmetry().measure(low, high).max(f64::MIN_POSITIVE)
        };
        let weights = |cell: usize| {
            let (first, last) = (self.cells_at(axis, 2 * cell)[1], self.cells_at(axis, 2 * cell + 2)[0]);
            (first..=last.max(first)).map(|index| (index, overlap(cell, index))).collect()
        };
        (0..axis.cells).map(weights).collect()
    }

    /// Moves each weight of an index that is not among the rising `held` ones to its two held neighbours, as linear
    /// interpolation does. Index 0 is always held, and stands in for an omitted end.
    pub(super) fn bridge_gaps(&self, weights: &Weights, held: &[usize]) -> Weights {
        let mut bridged = Weights::new();
        for (&index, &weight) in weights {
            let place = held.partition_point(|&other| other <= index);
            let below = held[place - 1];
            let above = held.get(place).copied().or(self.omits_end.then_some(self.count));
            let above = above.filter(|_| below < index);
            let share = above.map_or(0.0, |above| (index - below) as f64 / (above - below) as f64);
            *bridged.entry(below).or_default() += (1.0 - share) * weight;
            if let Some(above) = above {
                *bridged.entry(above % self.count).or_default() += share * weight;
            }
        }
        bridged
    }
}

/// One step of a running mean, which takes its terms in rising order wherever they are held.
#[derive(Clone, Copy)]
pub struct Term {
    pub index: usize,
    /// Its weight, over the sum of the weights up to and including it. So the first term has 1.
    share: f64,
}

impl Term {
    pub fn all_of(weights: &Weights) -> Vec<Self> {
        let terms = weights.iter().scan(0.0, |sum, (&index, &weight)| {
            *sum += weight;
            Some(Self { index, share: weight / *sum })
        });
        terms.collect()
    }

    /// The `mean` so far, with this term's `value` taken in. Equal values pass through with their bits.
    #[inline(always)]
    pub fn mix(self, mean: f64, value: f64) -> f64 {
        if self.share == 1.0 || mean == value {
            value
        } else {
            (1.0 - self.share) * mean + self.share * value
        }
    }

    pub fn mix_all(self, means: &mut [f64], values: &[f64]) {
        means.iter_mut().zip(values).for_each(|(mean, &value)| *mean = self.mix(*mean, value));
    }
}
