//! Sparse elimination, in the order of least degree, of the nodes that the coarsest level's dense factors have no room for.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::Graph;
use crate::simd::Float;

type Link = (usize, [f64; 2]);

/// A node as it was when it was eliminated.
pub struct Pivot {
    pub node: usize,
    pub inverse: f64,
    /// Its neighbours, each with its edge's outward and inward rates over the pivot.
    pub shares: Vec<Link>,
}

/// A network from which nodes are taken without a subtraction: each shares its edges and its leak among its neighbours
/// (Grassmann, Taksar and Heyman). A pivot is then exactly 0 where the matrix is singular.
pub struct Elimination {
    /// By node, its neighbours with the outward and inward rates of the edges to them. `None` once it is eliminated.
    pub edges: Vec<Option<Vec<Link>>>,
    pub leaks: Vec<f64>,
    /// In their order.
    pub pivots: Vec<Pivot>,
    /// By node, where it was last seen in a list of edges.
    places: Vec<usize>,
}

impl Elimination {
    /// Leaves at most so many nodes `kept` of a level that lies whole on this rank.
    pub fn new<T: Float, const WAYS: usize>(graph: &Graph<T, WAYS>, kept: usize) -> Self {
        let size = graph.len();
        let leaks = graph.nodes.iter().map(|node| node.leak.wide()).collect();
        let mut network =
            Self { edges: vec![Some(Vec::new()); size], leaks, pivots: Vec::new(), places: vec![0; size] };
        for node in 0..size {
            let edges = graph.edges_of(node).iter();
            network.add_edges(
                node,
                edges.map(|edge| {
                    (
                        graph.own_end(node, edge.offset),
                        [edge.rates.outward(), edge.rates.inward()].map(T::wide),
                    )
                }),
            );
        }
        // A node is queued again whenever its degree may have changed.
        let mut queue = BinaryHeap::from_iter((0..size).map(|node| Reverse((network.degree(node), node))));
        while size - network.pivots.len() > kept {
            let Reverse((degree, node)) = queue.pop().expect("every node that is left is queued");
            if degree.is_some() && degree == network.degree(node) {
                let pivot = network.eliminate(node);
                queue.extend(pivot.shares.iter().map(|&(other, _)| Reverse((network.degree(other), other))));
                network.pivots.push(pivot);
            }
        }
        network
    }

    fn degree(&self, node: usize) -> Option<usize> {
        self.edges[node].as_ref().map(Vec::len)
    }

    fn eliminate(&mut self, node: usize) -> Pivot {
        let edges = self.edges[node].take().expect("a node is eliminated once");
        let inverse =
            (self.leaks[node] + edges.iter().map(|(_, [outward, _])| outward).sum::<f64>()).pseudo_inverse();
        let shares =
            Vec::from_iter(edges.iter().map(|&(other, rates)| (other, rates.map(|rate| rate * inverse))));
        for &(other, [to_other, from_other]) in &shares {
            self.leaks[other] += from_other * self.leaks[node];
            self.edges[other].iter_mut().for_each(|list| list.retain(|&(end, _)| end != node));
            let onwards =
                |&(end, [to_end, from_end]): &Link| (end, [from_other * to_end, to_other * from_end]);
            self.add_edges(other, edges.iter().map(onwards));
        }
        Pivot { node, inverse, shares }
    }

    /// Adds to the edges of a `node`, at that end only. One that leads back to it carries nothing.
    fn add_edges(&mut self, node: usize, added: impl Iterator<Item = Link>) {
        let list = self.edges[node].as_mut().expect("no edge leads to an eliminated node");
        list.iter().enumerate().for_each(|(place, &(end, _))| self.places[end] = place);
        for (end, edge) in added.filter(|&(end, _)| end != node) {
            match list.get_mut(self.places[end]) {
                Some((listed, sum)) if *listed == end => *sum = [sum[0] + edge[0], sum[1] + edge[1]],
                _ => {
                    self.places[end] = list.len();
                    list.push((end, edge));
                }
            }
        }
    }
}
