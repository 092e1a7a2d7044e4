//! One tridiagonal system, cyclic or not, whose columns have known sums.
//!
//! As in the elimination of Grassmann, Taksar and Heyman, a pivot is the sum of its column's other entries and
//! of its excess over them. Nothing cancels unless a leak is negative.

use super::factors::{SMALLEST_PIVOT, flush_to_zero};

/// The LU factors of `(A v)[i] = leaks[i] v[i] + flux[i] - flux[i-1]`, where
/// `flux[i] = forward[i] v[i] - backward[i] v[(i+1) % n]`.
pub struct Chain {
    /// Zero for a pivot that is zero.
    inverse_pivots: Vec<f64>,
    /// By node but the last: its edge's `forward` and `backward` over its pivot.
    lower: Vec<f64>,
    upper: Vec<f64>,
    /// The same for the fill-in of a ring, from each node to the last, until it has decayed.
    spikes: Vec<[f64; 2]>,
}

impl Chain {
    /// All three have one length, of at least 1. The last edge closes a ring, and is zero if there is none.
    pub fn new(forward: &[f64], backward: &[f64], leaks: &[f64]) -> Self {
        assert!(!leaks.is_empty() && forward.len() == leaks.len() && backward.len() == leaks.len());
        let last = leaks.len() - 1;
        let [mut inverse_pivots, mut lower, mut upper] = [(); 3].map(|()| Vec::with_capacity(last + 1));
        let mut spikes = Vec::new();
        let (mut to_last, mut from_last) = (backward[last], forward[last]);
        let (mut excess, mut last_excess) = (leaks[0], 0.0);
        for ((&forward, &backward), &next_leak) in forward.iter().zip(backward).zip(&leaks[1..]) {
            let (edges, smallest) = (forward + to_last, SMALLEST_PIVOT * (forward.abs() + to_last.abs()));
            if (edges + excess).abs() < smallest {
                excess = smallest - edges;
            }
            let pivot = edges + excess;
            // A node that is held at zero leaks all that reaches it.
            let (inverse, leaked) = if pivot == 0.0 { (0.0, 1.0) } else { (1.0 / pivot, excess / pivot) };
            inverse_pivots.push(inverse);
            lower.push(forward * inverse);
            upper.push(backward * inverse);
            excess = next_leak + backward * flush_to_zero(leaked);
            if to_last != 0.0 || from_last != 0.0 {
                let spike = [to_last, from_last].map(|entry| flush_to_zero(entry * inverse));
                spikes.push(spike);
                last_excess += from_last * leaked;
                (to_last, from_last) = (backward * spike[0], forward * spike[1]);
            }
        }
        let pivot = excess + last_excess;
        inverse_pivots.push(if pivot == 0.0 { 0.0 } else { 1.0 / pivot });
        Self { inverse_pivots, lower, upper, spikes }
    }

    /// Replaces a load by the solution. A node whose pivot is zero gets 0: an isolated one, or the last
    /// of a part that leaks nowhere, whose load must then have zero sum.
    pub fn solve(&self, values: &mut [f64]) {
        assert_eq!(values.len(), self.inverse_pivots.len());
        let (last, values) = values.split_last_mut().expect("a chain has a node");
        let mut carried = 0.0;
        for (value, lower) in values.iter_mut().zip(&self.lower) {
            *value = flush_to_zero(*value + carried);
            carried = lower * *value;
        }
        let round_the_ring: f64 =
            values.iter().zip(&self.spikes).map(|(value, spike)| spike[0] * value).sum();
        *last = (*last + carried + round_the_ring) * self.inverse_pivots[values.len()];

        let mut above = *last;
        for (node, value) in values.iter_mut().enumerate().rev() {
            let from_last = self.spikes.get(node).map_or(0.0, |spike| spike[1] * *last);
            above = flush_to_zero(*value * self.inverse_pivots[node] + from_last + self.upper[node] * above);
            *value = above;
        }
    }

    /// For a symmetric matrix, this is how many of its eigenvalues are negative.
    pub fn negative_pivots(&self) -> usize {
        self.inverse_pivots.iter().filter(|&&inverse| inverse < 0.0).count()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::{noise, seeded};

    fn image([forward, backward, leaks]: [&[f64]; 3], v: &[f64]) -> Vec<f64> {
        let n = v.len();
        let flux = |i: usize| forward[i] * v[i] - backward[i] * v[(i + 1) % n];
        (0..n).map(|i| leaks[i] * v[i] + flux(i) - flux((i + n - 1) % n)).collect()
    }

    fn distance(a: &[f64], b: &[f64]) -> f64 {
        assert!(a.iter().all(|value| value.is_finite()));
        a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    }

    /// The residual for a load in the matrix's range.
    fn residual(matrix: [&[f64]; 3]) -> f64 {
        let load = image(matrix, &noise(1, matrix[0].len()));
        let mut found = load.clone();
        Chain::new(matrix[0], matrix[1], matrix[2]).solve(&mut found);
        distance(&image(matrix, &found), &load)
    }

    proptest! {
        #![proptest_config(seeded(500))]

        #[test]
        fn it_solves_chains_and_rings_with_cuts_and_floating_parts(
            nodes in prop::collection::vec(
                (prop_oneof![1 => Just([0.0; 2]), 5 => [0.5..2.0, 0.5..2.0]], prop_oneof![3 => Just(0.0), 1 => 0.1..9.0]),
                1..14,
            ),
        ) {
            let [forward, backward] = [0, 1].map(|way| nodes.iter().map(|node| node.0[way]).collect::<Vec<f64>>());
            let leaks: Vec<f64> = nodes.iter().map(|node| node.1).collect();
            prop_assert!(residual([&forward, &backward, &leaks]) < 1e-11);
        }

        #[test]
        fn it_counts_the_negative_eigenvalues_of_a_ring(n in 1..40usize, shift in -4.5..0.5) {
            let (edges, leaks) = (vec![1.0; n], vec![shift; n]);
            let is_negative = |&wave: &usize| 2.0 - 2.0 * (2.0 * PI * wave as f64 / n as f64).cos() + shift < 0.0;
            prop_assert_eq!(Chain::new(&edges, &edges, &leaks).negative_pivots(), (0..n).filter(is_negative).count());
            prop_assert!(residual([&edges, &edges, &leaks]) < 1e-8);
        }
    }

    #[test]
    fn a_vanishing_pivot_is_raised() {
        let edges = [1.0, 1.0, 0.0];
        assert!(residual([&edges, &edges, &[-1.0, 0.5, 0.5]]) < 1e-6);
    }

    #[test]
    fn an_isolated_node_gets_zero() {
        let mut values = [4.0, 7.0, 3.0];
        Chain::new(&[0.0; 3], &[0.0; 3], &[2.0, 0.0, 1.0]).solve(&mut values);
        assert_eq!(values, [2.0, 0.0, 3.0]);
    }

    #[test]
    fn a_million_nodes_keep_their_digits() {
        let n = 1_000_000;
        let (edges, leak) = (vec![1.0; n], 1e-11);
        let wave: Vec<_> = (0..n).map(|node| (2.0 * PI * node as f64 / n as f64).cos()).collect();
        let eigenvalue = leak + (2.0 * (PI / n as f64).sin()).powi(2);
        let mut found: Vec<_> = wave.iter().map(|value| eigenvalue * value).collect();
        Chain::new(&edges, &edges, &vec![leak; n]).solve(&mut found);
        assert!(distance(&found, &wave) < 1e-10, "{:e}", distance(&found, &wave));
    }
}
