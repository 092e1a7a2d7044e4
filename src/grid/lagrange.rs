//! Polynomials through the nodes of an axis.

use std::ops::Range;

use super::{Axis, Location};

/// A node this near a kink, in cells, lies on it.
const ON_THE_KINK: f64 = 1e-6;

impl Axis {
    /// The nodes that none of the rising `kinks` parts from a point. A point on a kink counts as above it.
    pub fn piece_around(&self, point: f64, kinks: &[f64]) -> Range<usize> {
        let (piece, margin) =
            (kinks.partition_point(|&kink| kink <= point), ON_THE_KINK * self.width(self.locate(point).0));
        let nodes_below = |coordinate: f64| {
            let cell = self.locate(coordinate).0;
            let is_below = |&node: &usize| self.coordinate(Location::Nodes, node) < coordinate;
            cell + (cell..self.nodes().min(cell + 2)).filter(is_below).count()
        };
        let first = piece.checked_sub(1).map_or(0, |below| nodes_below(kinks[below] - margin));
        first..kinks.get(piece).map_or(self.nodes(), |above| nodes_below(above + margin))
    }

    /// `count` nodes around a point, or as many as there are `within` some.
    pub fn nodes_around(&self, point: f64, count: usize, within: Range<usize>) -> Range<usize> {
        let (count, (cell, fraction)) = (count.min(within.len()), self.locate(point));
        // Twice the point's place among the nodes, rounded down.
        let halves = 2 * cell + usize::from(fraction >= 0.5) + usize::from(fraction >= 1.0);
        let first = (halves + 2).saturating_sub(count + usize::from(self.is_centred)) / 2;
        let first = first.clamp(within.start, within.end - count);
        first..first + count
    }

    /// The weights of each of some nodes in the value and in the slope of their polynomial at a point.
    pub fn lagrange_weights(&self, nodes: Range<usize>, point: f64) -> Vec<[f64; 2]> {
        let offsets = Vec::from_iter(nodes.map(|node| self.coordinate(Location::Nodes, node) - point));
        let weights = |own: usize| {
            (0..offsets.len()).filter(|&other| other != own).fold([1.0, 0.0], |[value, slope], other| {
                let gap = offsets[own] - offsets[other];
                let factor = -offsets[other] / gap;
                [value * factor, slope * factor + value / gap]
            })
        };
        (0..offsets.len()).map(weights).collect()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::{End, Ends};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_polynomial_and_its_slope_come_back(
            widths in prop::collection::vec(0.5..2.0f64, 8..14),
            count in 2..=8usize,
            fraction in 0.0..=1.0f64,
            is_centred in any::<bool>(),
        ) {
            let borders: Vec<f64> = (0..=widths.len()).map(|count| widths[..count].iter().sum()).collect();
            let axis = Axis::uniform(1, [0.0, 1.0], Ends::Sides([End::Value; 2])).with_borders(&borders);
            let (axis, point) = (if is_centred { axis.centred() } else { axis.clone() }, fraction * axis.max);
            let nodes = axis.nodes_around(point, count, 0..axis.nodes());
            let power = |node: usize| (1.0 + (axis.coordinate(Location::Nodes, node) - point) / 9.0).powi(count as i32 - 1);
            let weights = axis.lagrange_weights(nodes.clone(), point);
            let [value, slope] = [0, 1].map(|part| nodes.clone().zip(&weights).map(|(node, weights)| weights[part] * power(node)).sum::<f64>());
            prop_assert_eq!(nodes.len(), count);
            prop_assert!((value - 1.0).abs() < 1e-9 && (slope - (count - 1) as f64 / 9.0).abs() < 1e-9);
            let [first, last] = [nodes.start, nodes.end - 1].map(|node| axis.coordinate(Location::Nodes, node));
            prop_assert!((first <= point || nodes.start == 0) && (point <= last || nodes.end == axis.nodes()));
        }
    }
}
