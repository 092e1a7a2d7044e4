//! The matrix of the aggregates: sums of the finer edges and leaks, less the resistance inside each aggregate.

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
    leak: T,
    /// By axis, the edges inside the present aggregate, counted from both ends.
    inner: [T; 3],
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
            leak: T::ZERO,
            inner: [T::ZERO; 3],
            over_correction: T::of(over_correction),
        }
    }

    #[inline(always)]
    pub fn add_leak(&mut self, leak: T) {
        self.leak += leak;
    }

    /// Adds an edge from a member of the present aggregate to a member of `other`.
    #[inline(always)]
    pub fn add_edge(&mut self, other: Aggregate, conductance: T, face: Face) {
        let Graph { nodes, edge_starts, edges, .. } = &mut self.graph;
        let present = nodes.len() as Aggregate;
        if other == present {
            self.inner[face.axis()] += conductance;
        } else if other == LEFT_OUT {
            self.leak += conductance;
        } else if conductance > T::ZERO {
            let latest = &mut self.latest[(other - self.lowest) as usize];
            if *latest > edge_starts[nodes.len()] {
                let edge = &mut edges[*latest - 1];
                edge.conductance += conductance;
                edge.face = edge.face.min(face);
            } else {
                edges.push(Edge { conductance, offset: other - present, face });
                *latest = edges.len();
            }
        }
    }

    #[inline(always)]
    pub fn end_aggregate(&mut self, parities: u32) {
        let Graph { nodes, edge_starts, edges, .. } = &mut self.graph;
        let degree = (edges.len() - edge_starts[nodes.len()]) as u32;
        edge_starts.push(edges.len());
        let [x, y, z] = self.inner;
        let leak = in_series(self.leak, x.larger(y).larger(z).pseudo_inverse(), self.over_correction);
        nodes.push(Node { leak, degree, parities });
        self.resistances.push([x.pseudo_inverse(), y.pseudo_inverse(), z.pseudo_inverse()]);
        (self.leak, self.inner) = (T::ZERO, [T::ZERO; 3]);
    }

    /// Puts each edge in series with the insides of its two aggregates. Only neighbours take part.
    pub fn finish(self, messenger: &mut Messenger) -> Graph<T> {
        let Self { mut graph, resistances, over_correction, .. } = self;
        let neighbours = graph.partition.neighbours(messenger.rank());
        let [below, above] = messenger.swap(neighbours, graph.rims().map(|rim| &resistances[rim]));
        for (node, own) in resistances.iter().enumerate() {
            for edge in &mut graph.edges[graph.edge_starts[node]..graph.edge_starts[node + 1]] {
                let other = at([&below, &resistances, &above], node, edge.offset);
                let axis = edge.face.axis();
                edge.conductance = in_series(edge.conductance, own[axis] + other[axis], over_correction);
            }
        }
        graph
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
