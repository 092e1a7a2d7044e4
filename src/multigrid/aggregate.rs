//! Aggregates on the coarse levels.

use super::galerkin::{Aggregate, Galerkin, LEFT_OUT, adjacent_aggregates, at};
use super::graph::Graph;
use super::memory::{collected, filled};
use super::messenger::Messenger;
use super::{DOMINANT_LEAK, LEANING_SHARE, STRONG_SHARE};
use crate::simd::Float;

/// Each node's aggregate, and the graph of the aggregates. Only neighbours take part.
pub fn coarsen<T: Float>(
    graph: &Graph<T>,
    over_correction: f64,
    messenger: &mut Messenger,
) -> (Vec<Aggregate>, Graph<T>) {
    let largest = collected((0..graph.len()).map(|node| largest_edge(graph, node)));
    let mut forest = join(graph, &largest);
    let partition = graph.partition.halved();
    let (first, layers) = (partition.layers_of(messenger.rank()).start, partition.layers());
    let mut layer_starts = vec![0; partition.layers_of(messenger.rank()).len() + 1];
    let mut aggregates = filled(LEFT_OUT, graph.len());
    // The members of an aggregate form a list from its first, and `lasts` holds its present end.
    let (mut firsts, mut lasts, mut next) = (Vec::new(), Vec::new(), filled(0, graph.len()));
    for (layer, ends) in graph.layer_starts.windows(2).enumerate() {
        for node in (ends[0]..ends[1]).filter(|&node| largest[node] < T::INFINITY) {
            let root = forest.root(node);
            if root == node {
                aggregates[node] = firsts.len() as Aggregate;
                firsts.push(node as u32);
                lasts.push(node as u32);
            } else {
                aggregates[node] = aggregates[root];
                next[std::mem::replace(&mut lasts[aggregates[root] as usize], node as u32) as usize] =
                    node as u32;
            }
        }
        layer_starts[(layer / 2).min(layers - 1 - first) + 1] = firsts.len();
    }
    drop((largest, forest, lasts));

    let rims = graph.rims().map(|rim| &aggregates[rim]);
    let adjacent = adjacent_aggregates(rims, firsts.len(), &graph.partition, messenger);
    let mut galerkin = Galerkin::new(partition, layer_starts, &adjacent, over_correction);
    for &first in &firsts {
        let mut node = first as usize;
        loop {
            galerkin.add_leak(graph.nodes[node].leak);
            for edge in graph.edges_of(node) {
                let other = *at([&adjacent[0], &aggregates, &adjacent[1]], node, edge.offset);
                galerkin.add_edge(other, edge.conductance, edge.face);
            }
            node = next[node] as usize;
            if node == 0 {
                break;
            }
        }
        galerkin.end_aggregate(graph.nodes[first as usize].parities);
    }
    (aggregates, galerkin.finish(messenger))
}

/// Infinite for a node that is left out, so that no edge is strong beside it.
fn largest_edge<T: Float>(graph: &Graph<T>, node: usize) -> T {
    let (mut largest, mut total) = (T::ZERO, T::ZERO);
    for edge in graph.edges_of(node) {
        largest = largest.larger(edge.conductance);
        total += edge.conductance;
    }
    if graph.nodes[node].leak >= T::of(DOMINANT_LEAK) * total { T::INFINITY } else { largest }
}

/// Joins each node to the nearest of its strong neighbours in its block.
///
/// Where earlier levels coarsened along one axis only, a block holds many nodes along the others.
/// Taking only the edges of least span then still gives pairs along each, and not the whole block.
fn join<T: Float>(graph: &Graph<T>, largest: &[T]) -> Forest {
    let mut forest = Forest(collected(0..graph.len() as u32));
    let (depth, strength) = (graph.partition.depth, T::of(STRONG_SHARE));
    for (node, &own) in largest.iter().enumerate() {
        let inside = graph.edges_of(node).iter().filter(|edge| edge.face.span() <= depth);
        let inside = inside.map(|edge| (edge, graph.own_end(node, edge)));
        let strong =
            inside.clone().filter(|(edge, end)| edge.conductance >= strength * own.larger(largest[*end]));
        if let Some(least) = strong.clone().map(|(edge, _)| edge.face.span()).min() {
            strong.filter(|(edge, _)| edge.face.span() == least).for_each(|(_, end)| forest.unite(node, end));
        } else {
            // Only a node left alone may lean on an edge that is weak for the other end: others would bridge islands.
            let (mut best, mut partner) = (T::of(LEANING_SHARE) * own, node);
            for (edge, end) in inside {
                if edge.conductance > best && largest[end] < T::INFINITY {
                    (best, partner) = (edge.conductance, end);
                }
            }
            forest.unite(node, partner);
        }
    }
    forest
}

/// Disjoint sets, each named by its least member.
struct Forest(Vec<u32>);

impl Forest {
    #[inline]
    fn root(&mut self, mut node: usize) -> usize {
        while self.0[node] as usize != node {
            self.0[node] = self.0[self.0[node] as usize];
            node = self.0[node] as usize;
        }
        node
    }

    #[inline]
    fn unite(&mut self, one: usize, other: usize) {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other)] = one.min(other) as u32;
    }
}
