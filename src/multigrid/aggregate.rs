//! Aggregates on the coarse levels.

use std::hint::select_unpredictable;

use super::galerkin::{Aggregate, Galerkin, LEFT_OUT, adjacent_aggregates, at};
use super::graph::Graph;
use super::memory::{collected, filled, reserved};
use super::messenger::Messenger;
use super::{LEANING_SHARE, STRONG_SHARE};
use crate::simd::Float;

/// A fringe's edge to its island is less than this share of the island's largest.
const FRINGE_CONTRAST: f64 = 0.01;
/// It is more than this share of the fringe's largest edge, so that no stiffer part hangs by it,
const FRINGE_SHARE: f64 = 0.6;
/// and more than this share of the sum of the fringe's edges, which admits four equal nodes in 2D.
const FRINGE_SHARE_OF_TOTAL: f64 = 0.06;

/// Each node's aggregate, and the graph of the aggregates. Only neighbours take part.
pub fn coarsen<T: Float>(
    graph: &Graph<T>,
    over_correction: f64,
    messenger: &mut Messenger,
) -> (Vec<Aggregate>, Graph<T>) {
    let mut forest = join(graph);
    let partition = graph.partition.halved();
    let (first, layers) = (partition.layers_of(messenger.rank()).start, partition.layers());
    let mut layer_starts = vec![0; partition.layers_of(messenger.rank()).len() + 1];
    let mut aggregates = filled(LEFT_OUT, graph.len());
    // The members of an aggregate form a list from its first, and `lasts` holds its present end.
    let (mut firsts, mut lasts, mut next) =
        (reserved(graph.len()), reserved(graph.len()), filled(0, graph.len()));
    for (layer, ends) in graph.layer_starts.windows(2).enumerate() {
        for node in (ends[0]..ends[1]).filter(|&node| !graph.is_left_out(node)) {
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
    drop((forest, lasts));

    let rims = graph.rims().map(|rim| &aggregates[rim]);
    let adjacent = adjacent_aggregates(rims, firsts.len(), &graph.partition, messenger);
    let mut galerkin = Galerkin::new(partition, layer_starts, &adjacent, over_correction);
    for &first in &firsts {
        let (mut node, mut sums) = (first as usize, galerkin.begin());
        loop {
            sums.add_leak(graph.nodes[node].leak);
            for edge in graph.edges_of(node) {
                let other = *at([&adjacent[0], &aggregates, &adjacent[1]], node, edge.offset);
                sums.add_edge(other, edge.conductance, edge.face);
            }
            node = next[node] as usize;
            if node == 0 {
                break;
            }
        }
        sums.end(graph.nodes[first as usize].parities);
    }
    (aggregates, galerkin.finish(messenger))
}

/// Joins each node to the nearest of its strong neighbours in its block.
///
/// Where earlier levels coarsened along one axis only, a block holds many nodes along the others.
/// Taking only the edges of least span then still gives pairs along each, and not the whole block.
fn join<T: Float>(graph: &Graph<T>) -> Forest {
    let mut forest = Forest(collected(0..graph.len() as u32));
    let (depth, mut strong) = (graph.partition.depth, Vec::new());
    let (mut totals, mut shores) = (reserved(graph.len()), Vec::new());
    for (node, own) in graph.nodes.iter().enumerate() {
        let edges = graph.edges_of(node);
        if strong.len() < edges.len() {
            strong.resize(edges.len(), (0, 0));
        }
        // No processor could foresee which edges are strong, so nothing branches on it.
        let (mut count, mut least, mut total, mut heaviest) = (0, usize::MAX, T::ZERO, T::ZERO);
        for edge in edges {
            let (span, is_inside) = (edge.face.span(), edge.face.span() <= depth);
            let end = graph.own_end(node, select_unpredictable(is_inside, edge.offset, 0));
            let bar = T::of(STRONG_SHARE) * own.largest.larger(graph.nodes[end].largest);
            (total, heaviest) = (total + edge.conductance, heaviest.larger(graph.nodes[end].largest));
            let is_strong = is_inside & (edge.conductance >= bar);
            strong[count] = (span, end);
            count += usize::from(is_strong);
            least = least.min(select_unpredictable(is_strong, span, usize::MAX));
        }
        totals.push(total);
        if T::of(FRINGE_SHARE) * own.largest < T::of(FRINGE_CONTRAST) * heaviest {
            shores.push(node);
        }
        for &(span, end) in &strong[..count] {
            if span == least {
                forest.unite(node, end);
            }
        }
        // Only a node left alone may lean on an edge that is weak for the other end: others would bridge islands.
        if count == 0 {
            let (mut best, mut partner) = (T::of(LEANING_SHARE) * own.largest, node);
            for (conductance, end) in inner_edges(graph, node) {
                if conductance > best {
                    (best, partner) = (conductance, end);
                }
            }
            forest.unite(node, partner);
        }
    }
    attach_fringes(graph, &totals, &shores, &mut forest);
    forest
}

/// Joins each small set of poor conductors to a far better one beside it, whose value it follows anyway.
/// Left apart, such fringes crowd the lower levels and make an island's edges look strong one by one.
///
/// `totals` has the sum of each node's edges. Only the `shores` can have such a neighbour.
fn attach_fringes<T: Float>(graph: &Graph<T>, totals: &[T], shores: &[usize], forest: &mut Forest) {
    if shores.is_empty() {
        return;
    }
    // By set: the sum of its nodes' edges, and the largest.
    let mut sets = filled((T::ZERO, T::ZERO), graph.len());
    for (index, (node, &total)) in graph.nodes.iter().zip(totals).enumerate() {
        let set = &mut sets[forest.root(index)];
        *set = (set.0 + total, set.1.larger(node.largest));
    }
    let mut links = Vec::new();
    for &node in shores {
        let root = forest.root(node);
        let bar = (T::of(FRINGE_SHARE_OF_TOTAL) * sets[root].0).larger(T::of(FRINGE_SHARE) * sets[root].1);
        for (conductance, end) in inner_edges(graph, node).filter(|&(conductance, _)| conductance > bar) {
            if conductance < T::of(FRINGE_CONTRAST) * graph.nodes[end].largest && forest.root(end) != root {
                links.push((root, conductance, end));
            }
        }
    }
    // Each set takes its best link alone, or it would bridge two islands.
    links.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.wide().total_cmp(&a.1.wide())));
    links.chunk_by(|a, b| a.0 == b.0).for_each(|links| forest.unite(links[0].0, links[0].2));
}

/// The conductances and ends of a node's edges to those in its block that are not left out.
fn inner_edges<T: Float>(graph: &Graph<T>, node: usize) -> impl Iterator<Item = (T, usize)> {
    let inside = graph.edges_of(node).iter().filter(|edge| edge.face.span() <= graph.partition.depth);
    let ends = inside.map(move |edge| (edge.conductance, graph.own_end(node, edge.offset)));
    ends.filter(|&(_, end)| !graph.is_left_out(end))
}

/// Disjoint sets, each named by its least member.
struct Forest(Vec<u32>);

impl Forest {
    #[inline(always)]
    fn root(&mut self, mut node: usize) -> usize {
        while self.0[node] as usize != node {
            self.0[node] = self.0[self.0[node] as usize];
            node = self.0[node] as usize;
        }
        node
    }

    #[inline(always)]
    fn unite(&mut self, one: usize, other: usize) {
        let (one, other) = (self.root(one), self.root(other));
        self.0[one.max(other)] = one.min(other) as u32;
    }
}
