//! The matrix of the aggregates: sums of the finer edges and leaks, less the resistance inside each aggregate.

use std::ops::Range;

use super::DOMINANT_LEAK;
use super::blocks::Partition;
use super::graph::{Edge, EdgeStart, Face, Graph, Node};
use super::memory::{Array, Life, reserved};
use super::messenger::Messenger;
use super::numbering::Numbering;
use super::rates::Rates;
use super::schedule::{Relief, Schedule};
use crate::simd::Float;
use crate::threads::{self, Split, Window};

/// An aggregate's place among those of this rank. Those of the layers below and above continue the count.
pub type Aggregate = i32;
/// Stands for the aggregate of an unknown that is in none.
pub const LEFT_OUT: Aggregate = Aggregate::MIN;

/// The same aggregate in a count that begins `shift` earlier.
#[inline(always)]
pub fn shifted(aggregate: Aggregate, shift: Aggregate) -> Aggregate {
    if aggregate == LEFT_OUT { aggregate } else { aggregate + shift }
}

/// Gives the neighbours the aggregates of this rank's `rims`, and returns those of the adjacent layers
/// as this rank counts them. It has `count` aggregates in the layers of `finer`.
pub fn adjacent_aggregates(
    rims: [&[Aggregate]; 2],
    count: usize,
    finer: &Partition,
    messenger: &mut Messenger,
) -> [Vec<Aggregate>; 2] {
    // In a periodic stack of one layer, the aggregates next door are this rank's own.
    let shift = if finer.stack.blocks(finer.depth + 1) == 1 { 0 } else { count as Aggregate };
    let all_shifted = |all: &[Aggregate], shift| Vec::from_iter(all.iter().map(|&each| shifted(each, shift)));
    let [below, above] =
        messenger.swap(finer.neighbours(messenger.rank()), [rims[0], &all_shifted(rims[1], -shift)]);
    [below, all_shifted(&above, shift)]
}

/// Adds the aggregates of some rows to a [`Galerkin`], in their order.
pub type AddRows<'a, T, const WAYS: usize> = dyn Fn(Range<usize>, &mut Galerkin<T, WAYS>) + Sync + 'a;

/// The graph of the aggregates in `numbering`, whose rows the threads take in these `shares`. Only neighbours take part.
pub fn sum<T: Float, const WAYS: usize>(
    numbering: Numbering,
    shares: Vec<Range<usize>>,
    schedule: Schedule,
    add_rows: &AddRows<T, WAYS>,
    messenger: &mut Messenger,
) -> Graph<T, WAYS> {
    /// Room for a box's six faces, and some edges inside its block.
    const USUAL_DEGREE: usize = 8;
    let (count, relief) = (numbering.len(), schedule.relief(WAYS > 1));
    let (mut nodes, mut edge_starts, mut resistances) = (
        Array::zeroed(count, Life::SetUp),
        Array::zeroed(count, Life::SetUp),
        Array::zeroed(count, Life::SetUp),
    );
    let first_of = |row: usize| numbering.row_starts[row];
    let outputs = (Window::of(&mut nodes), Window::of(&mut edge_starts), Window::of(&mut resistances));
    let parts = shares.iter().cloned().enumerate().zip(split(outputs, &shares, first_of));
    let edges = threads::map(parts.collect(), |((list, rows), (nodes, edge_starts, resistances))| {
        let (next, edges) = (first_of(rows.start), reserved(USUAL_DEGREE * nodes.span().len()));
        let latest = vec![0; Galerkin::<T, WAYS>::LEAST_BUCKETS];
        let mut galerkin = Galerkin { nodes, edge_starts, resistances, edges, list, next, latest, relief };
        add_rows(rows, &mut galerkin);
        galerkin.edges
    });

    // Each edge is put in series with the insides of its two aggregates.
    let neighbours = numbering.partition.neighbours(messenger.rank());
    let [below, above] = messenger.swap(neighbours, numbering.rims().map(|rim| &resistances[rim]));
    let parts = split(Window::of(&mut nodes), &shares, first_of).into_iter().zip(edges);
    let edges = threads::map(parts.collect(), |(mut nodes, mut list)| {
        let mut first_edge = 0;
        for index in nodes.span() {
            let (own, node) = (resistances[index], &mut nodes[index]);
            let (mut largest, mut total) = (T::ZERO, T::ZERO);
            for edge in &mut list[first_edge..][..node.degree as usize] {
                let other = at([&below, &resistances, &above], index, edge.offset);
                let axis = edge.face.axis();
                edge.rates = edge.rates.relieved(own[axis] + other[axis], relief);
                largest = largest.larger(edge.rates.strength());
                total += edge.rates.strength();
            }
            first_edge += node.degree as usize;
            node.largest = if node.leak >= T::of(DOMINANT_LEAK) * total { T::INFINITY } else { largest };
        }
        list
    });
    Graph { numbering, nodes, edge_starts, edges }
}

/// Each share's part of the `outputs`, which ends at the `place` of its end.
fn split<O: Split>(mut outputs: O, shares: &[Range<usize>], place: impl Fn(usize) -> usize) -> Vec<O> {
    let part = |share: &Range<usize>| {
        let later = outputs.split_off(place(share.end));
        std::mem::replace(&mut outputs, later)
    };
    shares.iter().map(part).collect()
}

/// Builds a thread's part of a graph, one aggregate after another.
pub struct Galerkin<'g, T, const WAYS: usize> {
    nodes: Window<'g, Node<T>>,
    edge_starts: Window<'g, EdgeStart>,
    /// By aggregate and axis, the resistance from its middle to its faces.
    resistances: Window<'g, [T; 3]>,
    edges: Vec<Edge<T, WAYS>>,
    /// Which of the graph's lists the edges will be.
    list: usize,
    next: usize,
    /// A hash table by offset of where edges lie, plus one. Those of earlier aggregates count as vacant.
    latest: Vec<usize>,
    relief: Relief<T>,
}

impl<'g, T: Float, const WAYS: usize> Galerkin<'g, T, WAYS> {
    const LEAST_BUCKETS: usize = 1024;

    /// Begins the next aggregate.
    #[inline(always)]
    pub fn begin(&mut self) -> Sums<'_, 'g, T, WAYS> {
        let (present, first_edge) = (self.next as Aggregate, self.edges.len());
        Sums { galerkin: self, present, first_edge, leak: T::ZERO, inner: [T::ZERO; 4] }
    }

    /// The bucket of the edge with this `offset` among those from `first_edge` on, or else a vacant one.
    #[inline(always)]
    fn bucket(&self, first_edge: usize, offset: i32) -> usize {
        /// 2^64 over the golden ratio, which spreads any stride.
        const SPREAD: u64 = 0x9e37_79b9_7f4a_7c15;
        let mask = self.latest.len() - 1;
        let mut bucket = ((offset as u64).wrapping_mul(SPREAD) >> 32) as usize & mask;
        while self.latest[bucket] > first_edge && self.edges[self.latest[bucket] - 1].offset != offset {
            bucket = (bucket + 1) & mask;
        }
        bucket
    }

    #[cold]
    fn double_buckets(&mut self, first_edge: usize) {
        self.latest = vec![0; 2 * self.latest.len()];
        for place in first_edge..self.edges.len() {
            let bucket = self.bucket(first_edge, self.edges[place].offset);
            self.latest[bucket] = place + 1;
        }
    }
}

/// The aggregate that is being summed.
pub struct Sums<'s, 'g, T, const WAYS: usize> {
    galerkin: &'s mut Galerkin<'g, T, WAYS>,
    present: Aggregate,
    first_edge: usize,
    leak: T,
    /// By axis, the edges inside it, counted from both ends.
    inner: [T; 4],
}

impl<T: Float, const WAYS: usize> Sums<'_, '_, T, WAYS> {
    #[inline(always)]
    pub fn add_leak(&mut self, leak: T) {
        self.leak += leak;
    }

    /// Adds an edge from one of its members to a member of `other`.
    #[inline(always)]
    pub fn add_edge(&mut self, other: Aggregate, rates: Rates<T, WAYS>, face: Face) {
        if other == self.present {
            self.inner[face.axis()] += rates.strength();
        } else if other == LEFT_OUT {
            self.leak += rates.outward();
        } else if rates.strength() > T::ZERO {
            let offset = other - self.present;
            let bucket = self.galerkin.bucket(self.first_edge, offset);
            let Galerkin { edges, latest, .. } = self.galerkin;
            if latest[bucket] > self.first_edge {
                let edge = &mut edges[latest[bucket] - 1];
                edge.rates = edge.rates + rates;
                edge.face = edge.face.min(face);
            } else {
                edges.push(Edge { rates, offset, face });
                latest[bucket] = edges.len();
                if 2 * (edges.len() - self.first_edge) > latest.len() {
                    self.galerkin.double_buckets(self.first_edge);
                }
            }
        }
    }

    #[inline(always)]
    pub fn end(self, parities: u32) {
        let Galerkin { nodes, edge_starts, resistances, edges, list, next, relief, .. } = self.galerkin;
        let [x, y, z, _] = self.inner;
        // The leak is an edge to the outside, whose inward rate is the sum of the aggregate's row.
        let mut to_outside = Rates([self.leak; WAYS]);
        if WAYS > 1 {
            let net = |sum, edge: &Edge<T, WAYS>| sum + (edge.rates.outward() - edge.rates.inward());
            to_outside.0[WAYS - 1] = edges[self.first_edge..].iter().fold(self.leak, net).larger(T::ZERO);
        }
        let leak = match self.leak == T::ZERO {
            true => T::ZERO,
            false => to_outside.relieved(x.larger(y).larger(z).pseudo_inverse(), *relief).outward(),
        };
        let degree = (edges.len() - self.first_edge) as u32;
        nodes[*next] = Node { leak, largest: T::ZERO, degree, parities };
        edge_starts[*next] = EdgeStart::new(*list, self.first_edge);
        resistances[*next] = [x, y, z].map(T::pseudo_inverse);
        *next += 1;
    }
}

/// What lies `offset` on from `node`, among the values of the layer below, this rank's, and the layer above.
#[inline(always)]
pub fn at<V>([below, own, above]: [&[V]; 3], node: usize, offset: i32) -> &V {
    let place = node.wrapping_add_signed(offset as isize);
    match own.get(place) {
        Some(value) => value,
        None if offset < 0 => &below[place.wrapping_add(below.len())],
        None => &above[place - own.len()],
    }
}
