//! The matrix of the aggregates: sums of the finer edges and leaks, less the resistance inside each aggregate.

use super::DOMINANT_LEAK;
use super::blocks::Partition;
use super::graph::{Edge, Face, Graph, Node};
use super::memory::{filled, reserved};
use super::messenger::Messenger;
use crate::simd::Float;

/// An aggregate's place among those of this rank. Those of the layers below and above continue the count.
pub type Aggregate = i32;
/// Stands for the aggregate of an unknown that is in none.
pub const LEFT_OUT: Aggregate = Aggregate::MIN;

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
    let shifted = |aggregates: &[Aggregate], shift| -> Vec<_> {
        aggregates.iter().map(|&each| if each == LEFT_OUT { each } else { each + shift }).collect()
    };
    let [below, above] =
        messenger.swap(finer.neighbours(messenger.rank()), [rims[0], &shifted(rims[1], -shift)]);
    [below, shifted(&above, shift)]
}

/// Builds a graph one aggregate after another.
pub struct Galerkin<T> {
    graph: Graph<T>,
    /// By aggregate and axis, the resistance from its middle to its faces.
    resistances: Vec<[T; 3]>,
    /// By aggregate from `lowest` on, where the latest edge to it lies, plus one.
    latest: Vec<usize>,
    lowest: Aggregate,
    over_correction: T,
}

impl<T: Float> Galerkin<T> {
    /// For the aggregates that begin at `layer_starts`, next to the `adjacent` ones.
    pub fn new(
        partition: Partition,
        layer_starts: Vec<usize>,
        adjacent: &[Vec<Aggregate>; 2],
        over_correction: f64,
    ) -> Self {
        /// Room for a box's six faces, and some edges inside its block.
        const USUAL_DEGREE: usize = 8;
        let count = layer_starts[layer_starts.len() - 1];
        let known = || adjacent.iter().flatten().copied().filter(|&each| each != LEFT_OUT);
        let (lowest, highest) = (known().fold(0, Ord::min), known().fold(count as Aggregate, Ord::max));
        let mut edge_starts = reserved(count + 1);
        edge_starts.push(0);
        let (nodes, edges) = (reserved(count), reserved(USUAL_DEGREE * count));
        Self {
            graph: Graph { partition, layer_starts, nodes, edge_starts, edges },
            resistances: reserved(count),
            latest: filled(0, (highest - lowest) as usize + 1),
            lowest,
            over_correction: T::of(over_correction),
        }
    }

    /// Begins the next aggregate.
    #[inline(always)]
    pub fn begin(&mut self) -> Sums<'_, T> {
        let (present, first_edge) = (self.graph.nodes.len() as Aggregate, self.graph.edges.len());
        Sums { galerkin: self, present, first_edge, leak: T::ZERO, inner: [T::ZERO; 4] }
    }

    /// Puts each edge in series with the insides of its two aggregates. Only neighbours take part.
    pub fn finish(self, messenger: &mut Messenger) -> Graph<T> {
        let Self { mut graph, resistances, over_correction, .. } = self;
        let neighbours = graph.partition.neighbours(messenger.rank());
        let [below, above] = messenger.swap(neighbours, graph.rims().map(|rim| &resistances[rim]));
        for (index, (own, node)) in resistances.iter().zip(&mut graph.nodes).enumerate() {
            let (mut largest, mut total) = (T::ZERO, T::ZERO);
            for edge in &mut graph.edges[graph.edge_starts[index]..graph.edge_starts[index + 1]] {
                let other = at([&below, &resistances, &above], index, edge.offset);
                let axis = edge.face.axis();
                edge.conductance = in_series(edge.conductance, own[axis] + other[axis], over_correction);
                largest = largest.larger(edge.conductance);
                total += edge.conductance;
            }
            node.largest = if node.leak >= T::of(DOMINANT_LEAK) * total { T::INFINITY } else { largest };
        }
        graph
    }
}

/// The aggregate that is being summed.
pub struct Sums<'g, T> {
    galerkin: &'g mut Galerkin<T>,
    present: Aggregate,
    first_edge: usize,
    leak: T,
    /// By axis, the edges inside it, counted from both ends.
    inner: [T; 4],
}

impl<T: Float> Sums<'_, T> {
    #[inline(always)]
    pub fn add_leak(&mut self, leak: T) {
        self.leak += leak;
    }

    /// Adds an edge from one of its members to a member of `other`.
    #[inline(always)]
    pub fn add_edge(&mut self, other: Aggregate, conductance: T, face: Face) {
        let Galerkin { graph: Graph { edges, .. }, latest, lowest, .. } = self.galerkin;
        if other == self.present {
            self.inner[face.axis()] += conductance;
        } else if other == LEFT_OUT {
            self.leak += conductance;
        } else if conductance > T::ZERO {
            let latest = &mut latest[(other - *lowest) as usize];
            if *latest > self.first_edge {
                let edge = &mut edges[*latest - 1];
                edge.conductance += conductance;
                edge.face = edge.face.min(face);
            } else {
                edges.push(Edge { conductance, offset: other - self.present, face });
                *latest = edges.len();
            }
        }
    }

    #[inline(always)]
    pub fn end(self, parities: u32) {
        let Galerkin { graph, resistances, over_correction, .. } = self.galerkin;
        let [x, y, z, _] = self.inner;
        let leak = match self.leak > T::ZERO {
            true => in_series(self.leak, x.larger(y).larger(z).pseudo_inverse(), *over_correction),
            false => T::ZERO,
        };
        graph.nodes.push(Node {
            leak,
            largest: T::ZERO,
            degree: (graph.edges.len() - self.first_edge) as u32,
            parities,
        });
        graph.edge_starts.push(graph.edges.len());
        resistances.push([x, y, z].map(T::pseudo_inverse));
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

/// The resistance may divide the conductance by `most`.
#[inline(always)]
fn in_series<T: Float>(conductance: T, resistance: T, most: T) -> T {
    conductance / (T::ONE + conductance * resistance).smaller(most)
}
