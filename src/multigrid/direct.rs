//! The coarsest level's factorisation: sparse at first, and dense for the last nodes.

use super::elimination::Elimination;
use super::graph::Graph;
use crate::simd::{Float, Lanes, PACK, Pack, Real, vectorized};

/// Vector code solves for so many nodes in less time than it takes to go through their sparse factors.
pub const MOST_DENSE: usize = 128;

/// A step of a substitution: a share of the value in one slot is added to that in another.
#[derive(Clone, Copy)]
struct Transfer<T> {
    from: u32,
    to: u32,
    share: T,
}

/// `A = L D U`. The slots of the dense part come first, and then those of the other nodes, the last eliminated first.
pub struct Direct<T> {
    dense: Dense<T>,
    /// Both are ordered by `from`, so that a step seldom waits for the one before.
    forward: Vec<Transfer<T>>,
    backward: Vec<Transfer<T>>,
    inverse_pivots: Vec<T>,
}

impl<T: Float> Direct<T> {
    /// For a level that lies whole on this rank. Also gives each node's slot.
    pub fn new<const WAYS: usize>(graph: &Graph<T, WAYS>) -> (Self, Vec<u32>) {
        let Elimination { edges, leaks, pivots, .. } = Elimination::new(graph, MOST_DENSE);
        let kept = Vec::from_iter((0..graph.len()).filter(|&node| edges[node].is_some()));
        let (size, mut slots) = (kept.len(), vec![0; graph.len()]);
        kept.iter().zip(0..).for_each(|(&node, slot)| slots[node] = slot);
        let first_sparse = size.next_multiple_of(PACK) as u32;
        pivots.iter().rev().zip(first_sparse..).for_each(|(pivot, slot)| slots[pivot.node] = slot);

        let mut matrix = vec![[0.0; 2]; size * size];
        for (row, list) in edges.iter().flatten().enumerate() {
            list.iter().for_each(|&(end, edge)| matrix[row * size + slots[end] as usize] = edge);
        }
        let dense = Dense::new(matrix, kept.iter().map(|&node| leaks[node]).collect());

        let (mut forward, mut backward) = (Vec::new(), Vec::new());
        for pivot in &pivots {
            for &(end, [outward, inward]) in &pivot.shares {
                let (own, other) = (slots[pivot.node], slots[end]);
                forward.push(Transfer { from: own, to: other, share: T::of(outward) });
                backward.push(Transfer { from: other, to: own, share: T::of(inward) });
            }
        }
        backward.sort_by_key(|step| step.from);
        let inverse_pivots = pivots.iter().rev().map(|pivot| T::of(pivot.inverse)).collect();
        (Self { dense, forward, backward, inverse_pivots }, slots)
    }

    pub fn slots(&self) -> usize {
        self.dense.slots() + self.inverse_pivots.len()
    }

    pub fn solve(&self, load: &[T], values: &mut [T]) {
        let values = &mut values[..self.slots()];
        values.copy_from_slice(&load[..self.slots()]);
        transfer(&self.forward, values);
        let (dense, sparse) = values.split_at_mut(self.dense.slots());
        substitute(&self.dense, dense);
        sparse.iter_mut().zip(&self.inverse_pivots).for_each(|(value, &inverse)| *value = *value * inverse);
        transfer(&self.backward, values);
    }
}

fn transfer<T: Float>(steps: &[Transfer<T>], values: &mut [T]) {
    for &Transfer { from, to, share } in steps {
        values[to as usize] += share * values[from as usize];
    }
}

/// Factors that are found as in an [`Elimination`].
struct Dense<T> {
    /// By node, the share of its pivot that its rate to each later node has. Rows are padded to whole packs.
    upper: Vec<T>,
    /// By node, its rate to each earlier node over the pivot there.
    lower: Vec<T>,
    inverse_pivots: Vec<T>,
}

impl<T: Float> Dense<T> {
    /// The `matrix` holds the outward and inward rates of the edges, row by row.
    fn new(mut matrix: Vec<[f64; 2]>, mut leaks: Vec<f64>) -> Self {
        let size = leaks.len();
        let width = size.next_multiple_of(PACK);
        let (mut upper, mut lower) = (vec![T::ZERO; size * width], vec![T::ZERO; size * width]);
        let mut inverse_pivots = Vec::new();
        for node in 0..size {
            let edges = matrix[node * size..][..size].to_vec();
            let inverse =
                (leaks[node] + edges[node + 1..].iter().map(|rates| rates[0]).sum::<f64>()).pseudo_inverse();
            inverse_pivots.push(T::of(inverse));
            for other in (node + 1..size).filter(|&other| edges[other] != [0.0; 2]) {
                let [to_other, from_other] = edges[other].map(|rate| rate * inverse);
                (upper[node * width + other], lower[other * width + node]) =
                    (T::of(to_other), T::of(from_other));
                leaks[other] += from_other * leaks[node];
                for (sum, [to_end, from_end]) in matrix[other * size..].iter_mut().zip(&edges).skip(other + 1)
                {
                    *sum = [sum[0] + from_other * to_end, sum[1] + to_other * from_end];
                }
            }
        }
        Self { upper, lower, inverse_pivots }
    }

    fn slots(&self) -> usize {
        self.inverse_pivots.len().next_multiple_of(PACK)
    }
}

vectorized! {
    fn substitute<T: Float>(factors: &Dense<T>, values: &mut [T]) {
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
