//! Which nodes of a coarse level's band join into aggregates.

use std::hint::select_unpredictable;

use super::graph::Graph;
use super::numbering::Band;
use super::{LEANING_SHARE, STRONG_SHARE};
use crate::simd::Float;

/// A fringe's edge to its island is less than this share of the island's largest.
const FRINGE_CONTRAST: f64 = 0.01;
/// It is more than this share of the fringe's largest edge, so that no stiffer part hangs by it,
const FRINGE_SHARE: f64 = 0.6;
/// and more than this share of the sum of the fringe's edges, which admits four equal nodes in 2D.
const FRINGE_SHARE_OF_TOTAL: f64 = 0.06;

/// An edge lies along a flow if it is this share of its node's strongest.
const ALONG_FLOW: f64 = 0.6;

/// One thread's scratch, which serves band after band. It knows nodes by their places in the band.
pub struct Joining<'g, T, const WAYS: usize> {
    graph: &'g Graph<T, WAYS>,
    forest: Forest,
    /// The spans and the ends of a node's strong edges.
    strong: Vec<(usize, usize)>,
    /// The sum of each node's edges.
    totals: Vec<T>,
    /// The nodes that may have a far better conductor beside them.
    shores: Vec<usize>,
    /// By set: the sum of its nodes' edges, and the largest.
    sets: Vec<(T, T)>,
}

impl<'g, T: Float, const WAYS: usize> Joining<'g, T, WAYS> {
    pub fn new(graph: &'g Graph<T, WAYS>) -> Self {
        let forest = Forest(Vec::new());
        Self { graph, forest, strong: Vec::new(), totals: Vec::new(), shores: Vec::new(), sets: Vec::new() }
    }

    /// Joins each node to the nearest of its strong neighbours in its block.
    ///
    /// Where earlier levels coarsened along one axis only, a block holds many nodes along the others.
    /// Taking only the edges of least span then still gives pairs along each, and not the whole block.
    pub fn join(&mut self, band: &Band) -> &mut Forest {
        let Self { graph, forest, strong, totals, shores, .. } = self;
        let depth = graph.numbering.partition.depth;

        forest.0.clear();
        forest.0.extend(0..band.len() as u32);
        totals.clear();
        shores.clear();
        for (place, node) in band.nodes().enumerate() {
            let (own, edges) = (&graph.nodes[node], graph.edges_of(node));
            if strong.len() < edges.len() {
                strong.resize(edges.len(), (0, 0));
            }
            // No processor could foresee which edges are strong, so nothing branches on it.
            let (mut count, mut least, mut total, mut heaviest) = (0, usize::MAX, T::ZERO, T::ZERO);
            for edge in edges {
                let (span, is_inside) = (edge.face.span(), edge.face.span() <= depth);
                let end = graph.own_end(node, select_unpredictable(is_inside, edge.offset, 0));
                let bar = T::of(STRONG_SHARE) * own.largest.larger(graph.nodes[end].largest);
                (total, heaviest) =
                    (total + edge.rates.strength(), heaviest.larger(graph.nodes[end].largest));
                let is_strong = is_inside & (edge.rates.strength() >= bar);
                strong[count] = (span, end);
                count += usize::from(is_strong);
                least = least.min(select_unpredictable(is_strong, span, usize::MAX));
            }
            totals.push(total);
            if T::of(FRINGE_SHARE) * own.largest < T::of(FRINGE_CONTRAST) * heaviest {
                shores.push(node);
            }
            if WAYS > 1
                && edges.iter().fold(T::ZERO, |sum, edge| sum + edge.rates.excess_of_drift()) > T::ZERO
            {
                forest.unite(place, band.place(partner_along_flow(graph, node)));
                continue;
            }
            for &(span, end) in &strong[..count] {
                if span == least {
                    forest.unite(place, band.place(end));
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
                forest.unite(place, band.place(partner));
            }
        }
        if !shores.is_empty() {
            self.attach_fringes(band);
        }
        &mut self.forest
    }

    /// Joins each small set of poor conductors to a far better one beside it, whose value it follows anyway.
    /// Left apart, such fringes crowd the lower levels and make an island's edges look strong one by one.
    fn attach_fringes(&mut self, band: &Band) {
        let Self { graph, forest, totals, shores, sets, .. } = self;
        sets.clear();
        sets.resize(band.len(), (T::ZERO, T::ZERO));
        for (place, node) in band.nodes().enumerate() {
            let set = &mut sets[forest.root(place)];
            *set = (set.0 + totals[place], set.1.larger(graph.nodes[node].largest));
        }
        let mut links = Vec::new();
        for &node in &*shores {
            let root = forest.root(band.place(node));
            let bar =
                (T::of(FRINGE_SHARE_OF_TOTAL) * sets[root].0).larger(T::of(FRINGE_SHARE) * sets[root].1);
            for (conductance, end) in inner_edges(graph, node).filter(|&(conductance, _)| conductance > bar) {
                let is_far_better = conductance < T::of(FRINGE_CONTRAST) * graph.nodes[end].largest;
                if is_far_better && forest.root(band.place(end)) != root {
                    links.push((root, conductance, band.place(end)));
                }
            }
        }
        // Each set takes its best link alone, or it would bridge two islands.
        links.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.wide().total_cmp(&a.1.wide())));
        links.chunk_by(|a, b| a.0 == b.0).for_each(|links| forest.unite(links[0].0, links[0].2));
    }
}

/// For a node at which a flow outweighs conduction: of its neighbours along about its strongest edge, the one in the smallest block;
/// or itself.
fn partner_along_flow<T: Float, const WAYS: usize>(graph: &Graph<T, WAYS>, node: usize) -> usize {
    let strongest = inner_edges(graph, node).fold(T::ZERO, |most, (strength, _)| most.larger(strength));
    let bar = (T::of(ALONG_FLOW) * strongest).larger(T::of(LEANING_SHARE) * graph.nodes[node].largest);
    let inside = graph
        .edges_of(node)
        .iter()
        .filter(|edge| edge.face.span() <= graph.numbering.partition.depth && edge.rates.strength() >= bar);
    let ends = inside
        .map(|edge| (edge.face, graph.own_end(node, edge.offset)))
        .filter(|&(_, end)| !graph.is_left_out(end));
    ends.min_by_key(|&(face, _)| face).map_or(node, |(_, end)| end)
}

/// The conductances and ends of a node's edges to those in its block that are not left out.
fn inner_edges<T: Float, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    node: usize,
) -> impl Iterator<Item = (T, usize)> {
    let depth = graph.numbering.partition.depth;
    let inside = graph.edges_of(node).iter().filter(move |edge| edge.face.span() <= depth);
    let ends = inside.map(move |edge| (edge.rates.strength(), graph.own_end(node, edge.offset)));
    ends.filter(|&(_, end)| !graph.is_left_out(end))
}

/// Disjoint sets, each named by its least member.
pub struct Forest(Vec<u32>);

impl Forest {
    #[inline(always)]
    pub fn root(&mut self, mut node: usize) -> usize {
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
