//! The coarsest level's dense factorisation.

use super::graph::Graph;
use crate::simd::{Float, Lanes, PACK, Pack, Real, vectorized};

/// `A = L D L^T`, found without a subtraction: eliminating a node shares its edges and its leak
/// among its neighbours (Grassmann, Taksar and Heyman). A pivot is then exactly 0 where A is singular.
pub struct Direct<T> {
    /// By node, the share of its pivot that its edge to each later node has. Rows are padded to whole packs.
    upper: Vec<T>,
    /// The same, transposed.
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
}

impl<T: Float> Direct<T> {
    /// For a level that lies whole on this rank.
    pub fn new(graph: &Graph<T>) -> Self {
        let size = graph.len();
        let mut matrix = vec![0.0; size * size];
        let mut leaks: Vec<_> = graph.nodes.iter().map(|node| node.leak.wide()).collect();
        for node in 0..size {
            for edge in graph.edges_of(node) {
                matrix[node * size + graph.own_end(node, edge.offset)] += edge.conductance.wide();
            }
        }
        let width = size.next_multiple_of(PACK);
        let (mut upper, mut lower) = (vec![T::ZERO; size * width], vec![T::ZERO; size * width]);
        let mut inverse_pivots = Vec::new();
        for node in 0..size {
            let edges = matrix[node * size..][..size].to_vec();
            let inverse = (leaks[node] + edges[node + 1..].iter().sum::<f64>()).pseudo_inverse();
            inverse_pivots.push(T::of(inverse));
            for other in (node + 1..size).filter(|&other| edges[other] > 0.0) {
                let share = edges[other] * inverse;
                (upper[node * width + other], lower[other * width + node]) = (T::of(share), T::of(share));
                leaks[other] += share * leaks[node];
                let row = matrix[other * size..].iter_mut().zip(&edges).skip(other + 1);
                row.for_each(|(sum, edge)| *sum += share * edge);
            }
        }
        Self { upper, lower, inverse_pivots }
    }

    pub fn slots(&self) -> usize {
        self.inverse_pivots.len().next_multiple_of(PACK)
    }

    pub fn solve(&self, load: &[T], values: &mut [T]) {
        values[..self.slots()].copy_from_slice(&load[..self.slots()]);
        substitute(self, &mut values[..self.slots()]);
    }
}

vectorized! {
    fn substitute<T: Float>(factors: &Direct<T>, values: &mut [T]) {
        let width = values.len();
        for node in 0..factors.inverse_pivots.len() {
            let first = node / PACK * PACK;
            add_multiple(values[node], &factors.upper[node * width..][first..width], &mut values[first..]);
        }
        values.iter_mut().zip(&factors.inverse_pivots).for_each(|(value, &inverse)| *value = *value * inverse);
        for node in (0..factors.inverse_pivots.len()).rev() {
            add_multiple(values[node], &factors.lower[node * width..][..node.next_multiple_of(PACK)], values);
        }
    }
}

#[inline(always)]
fn add_multiple<T: Float>(factor: T, shares: &[T], values: &mut [T]) {
    for (values, &shares) in values.as_chunks_mut().0.iter_mut().zip(shares.as_chunks().0) {
        Lanes::keep_loop();
        *values = (Pack(*values) + Pack([factor; PACK]) * Pack(shares)).0;
    }
}
