//! The coarsest level's dense factorisation.

use super::graph::Graph;
use crate::simd::{Float, vectorized};

/// `A = L D L^T`, found without a subtraction: eliminating a node shares its edges and its leak
/// among its neighbours (Grassmann, Taksar and Heyman). A pivot is then exactly 0 where A is singular.
pub struct Direct<T> {
    /// Above the diagonal, the share of a row's pivot that each edge has. Below it, the same transposed.
    shares: Vec<T>,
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
                matrix[node * size + graph.own_end(node, edge)] += edge.conductance.wide();
            }
        }
        let (mut shares, mut inverse_pivots) = (vec![T::ZERO; size * size], Vec::new());
        for node in 0..size {
            let edges = matrix[node * size..][..size].to_vec();
            let inverse = (leaks[node] + edges[node + 1..].iter().sum::<f64>()).pseudo_inverse();
            inverse_pivots.push(T::of(inverse));
            for other in node + 1..size {
                let share = edges[other] * inverse;
                (shares[node * size + other], shares[other * size + node]) = (T::of(share), T::of(share));
                leaks[other] += share * leaks[node];
                (other + 1..size).for_each(|third| matrix[other * size + third] += share * edges[third]);
            }
        }
        Self { shares, inverse_pivots }
    }

    pub fn solve(&self, load: &[T], values: &mut [T]) {
        let size = self.inverse_pivots.len();
        values[..size].copy_from_slice(&load[..size]);
        substitute(self, &mut values[..size]);
    }
}

vectorized! {
    fn substitute<T: Float>(factors: &Direct<T>, values: &mut [T]) {
        let size = values.len();
        for (node, &inverse) in factors.inverse_pivots.iter().enumerate() {
            let load = values[node];
            values[node] = load * inverse;
            for (value, &share) in values.iter_mut().zip(&factors.shares[node * size..]).skip(node + 1) {
                *value += share * load;
            }
        }
        for node in (0..size).rev() {
            let known = values[node];
            for (value, &share) in values[..node].iter_mut().zip(&factors.shares[node * size..]) {
                *value += share * known;
            }
        }
    }
}
