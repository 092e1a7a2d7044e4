//! A coarse level's matrix during set-up, in a form that can move between ranks unchanged.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::memory::Array;
use super::numbering::Numbering;
use super::rates::Rates;
use crate::simd::Float;
use crate::threads;

/// Which block faces an edge crosses. The order is that of the spans.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Face(u32);

impl Face {
    pub fn new(axis: usize, span: usize) -> Self {
        Self((span << 2 | axis) as u32)
    }

    pub fn axis(self) -> usize {
        self.0 as usize & 3
    }

    /// See [`super::blocks::Halving::span`].
    pub fn span(self) -> usize {
        self.0 as usize >> 2
    }
}

#[derive(Clone, Copy, Debug)]
#[repr(C)]
pub struct Edge<T, const WAYS: usize> {
    pub rates: Rates<T, WAYS>,
    /// How far on the other end is in the order of the nodes, which repeats along a periodic stack.
    pub offset: i32,
    pub face: Face,
}

#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(C)]
pub struct Node<T> {
    /// The sum of its column.
    pub leak: T,
    /// Its largest edge. Infinite if it is left out of the aggregates, so that no edge is strong beside it.
    pub largest: T,
    pub degree: u32,
    /// Bit d is the colour of its block on the chequerboard of depth d.
    pub parities: u32,
}

// SAFETY: floats of 4 or 8 bytes and two integers of 4 leave no padding, and all take any bits.
unsafe impl<T: Float, const WAYS: usize> Pod for Edge<T, WAYS> {}
// SAFETY: an edge holds only numbers.
unsafe impl<T: Float, const WAYS: usize> Zeroable for Edge<T, WAYS> {}
// SAFETY: likewise.
unsafe impl<T: Float> Pod for Node<T> {}

/// Where a node's edges begin: in which of a graph's lists, and where in that.
#[derive(Clone, Copy, Zeroable)]
pub struct EdgeStart(u64);

impl EdgeStart {
    const PLACE_BITS: u32 = 44;

    #[inline(always)]
    pub fn new(list: usize, place: usize) -> Self {
        Self((list as u64) << Self::PLACE_BITS | place as u64)
    }
}

/// One rank's layers of a level. Each edge is listed at both ends, which lie in one layer or in adjacent ones.
pub struct Graph<T, const WAYS: usize> {
    pub numbering: Numbering,
    pub nodes: Array<Node<T>>,
    pub edge_starts: Array<EdgeStart>,
    /// A list from each thread that summed edges. None knows beforehand how many the others will have.
    pub edges: Vec<Vec<Edge<T, WAYS>>>,
}

impl<T: Float, const WAYS: usize> Graph<T, WAYS> {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline(always)]
    pub fn is_left_out(&self, node: usize) -> bool {
        self.nodes[node].largest == T::INFINITY
    }

    #[inline(always)]
    pub fn edges_of(&self, node: usize) -> &[Edge<T, WAYS>] {
        let EdgeStart(start) = self.edge_starts[node];
        let (list, place) = (start >> EdgeStart::PLACE_BITS, start % (1 << EdgeStart::PLACE_BITS));
        &self.edges[list as usize][place as usize..][..self.nodes[node].degree as usize]
    }

    /// The other end of an edge that stays on this rank, though perhaps round a periodic stack.
    #[inline(always)]
    pub fn own_end(&self, node: usize, offset: i32) -> usize {
        let end = node.wrapping_add_signed(offset as isize);
        if end < self.len() { end } else { (end as isize).rem_euclid(self.len() as isize) as usize }
    }

    /// The bands of each thread. A pass of a sweep takes one of two classes, and so half of the edges.
    pub fn shares(&self) -> Vec<Range<usize>> {
        self.numbering.shares(threads::worth(self.edges.iter().map(Vec::len).sum::<usize>() / 2))
    }

    /// Drops it, each list of edges on its thread.
    pub fn free(self) {
        threads::map(self.edges, drop);
    }
}
