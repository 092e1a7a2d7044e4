//! A coarse level's matrix during set-up, in a form that can move between ranks unchanged.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::blocks::Partition;
use super::memory::reserved;
use super::messenger::Messenger;
use crate::parallel::Parcel;
use crate::simd::Float;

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

#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(C)]
pub struct Edge<T> {
    pub conductance: T,
    /// How far on the other end is in the order of the nodes, which repeats along a periodic stack.
    pub offset: i32,
    pub face: Face,
}

#[derive(Clone, Copy, Debug, Zeroable)]
#[repr(C)]
pub struct Node<T> {
    pub leak: T,
    /// Its largest edge. Infinite if it is left out of the aggregates, so that no edge is strong beside it.
    pub largest: T,
    pub degree: u32,
    /// Bit d is the colour of its block on the chequerboard of depth d.
    pub parities: u32,
}

// SAFETY: floats of 4 or 8 bytes and two integers of 4 leave no padding, and all take any bits.
unsafe impl<T: Float> Pod for Edge<T> {}
// SAFETY: likewise.
unsafe impl<T: Float> Pod for Node<T> {}

/// One rank's layers of a level. Each edge is listed at both ends, which lie in one layer or in adjacent ones.
pub struct Graph<T> {
    pub partition: Partition,
    /// Where each of this rank's layers begins among the nodes, and where the last ends.
    pub layer_starts: Vec<usize>,
    pub nodes: Vec<Node<T>>,
    /// Where each node's edges begin, and where the last's end.
    pub edge_starts: Vec<usize>,
    pub edges: Vec<Edge<T>>,
}

/// How a level's nodes went from the ranks that formed them to the ranks that hold them.
pub struct Migration {
    /// Parts of the nodes that this rank formed.
    pub sends: Vec<Parcel>,
    /// Parts of the nodes that it holds.
    pub receives: Vec<Parcel>,
}

impl<T: Float> Graph<T> {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    #[inline(always)]
    pub fn is_left_out(&self, node: usize) -> bool {
        self.nodes[node].largest == T::INFINITY
    }

    #[inline(always)]
    pub fn edges_of(&self, node: usize) -> &[Edge<T>] {
        &self.edges[self.edge_starts[node]..self.edge_starts[node + 1]]
    }

    /// The other end of an edge that stays on this rank, though perhaps round a periodic stack.
    #[inline(always)]
    pub fn own_end(&self, node: usize, offset: i32) -> usize {
        let end = node.wrapping_add_signed(offset as isize);
        if end < self.len() { end } else { (end as isize).rem_euclid(self.len() as isize) as usize }
    }

    /// The nodes of this rank's lowest and highest layers.
    pub fn rims(&self) -> [Range<usize>; 2] {
        rims(&self.layer_starts)
    }

    /// Moves the layers to their holders in `partition`. Only the ranks concerned take part.
    pub fn migrate(self, partition: Partition, messenger: &mut Messenger) -> (Self, Migration) {
        let rank = messenger.rank();
        let (formed, held) = (self.partition.layers_of(rank), partition.layers_of(rank));
        if formed == held {
            let stay = vec![Parcel { peer: rank, part: 0..self.len() }];
            return (Self { partition, ..self }, Migration { sends: stay.clone(), receives: stay });
        }
        let sources: Vec<_> = self.partition.holders(held).map(|(peer, _)| peer).collect();
        let parcels = |place: &dyn Fn(usize) -> usize| -> Vec<_> {
            let place = |layer| place(layer - formed.start);
            let holders = partition.holders(formed.clone());
            holders
                .map(|(peer, layers)| Parcel { peer, part: place(layers.start)..place(layers.end) })
                .collect()
        };
        let sizes: Vec<_> = self.layer_starts.windows(2).map(|ends| ends[1] - ends[0]).collect();
        let (sizes, _) = messenger.trade(&sizes, &parcels(&|layer| layer), &sources);
        let sends = parcels(&|layer| self.layer_starts[layer]);
        let (nodes, receives) = messenger.trade(&self.nodes, &sends, &sources);
        let edge_parcels = parcels(&|layer| self.edge_starts[self.layer_starts[layer]]);
        let (edges, _) = messenger.trade(&self.edges, &edge_parcels, &sources);
        let edge_starts = starts(nodes.iter().map(|node| node.degree as usize));
        let graph = Self { partition, layer_starts: starts(sizes.into_iter()), nodes, edge_starts, edges };
        (graph, Migration { sends, receives })
    }
}

/// The first and the last of the parts that begin at `starts`.
pub fn rims(starts: &[usize]) -> [Range<usize>; 2] {
    let last = starts.len() - 1;
    [0..starts[last.min(1)], starts[last.saturating_sub(1)]..starts[last]]
}

/// Where parts of these sizes begin, and where the last ends.
fn starts(sizes: impl ExactSizeIterator<Item = usize>) -> Vec<usize> {
    let (mut starts, mut end) = (reserved(sizes.len() + 1), 0);
    starts.push(0);
    starts.extend(sizes.map(|size| {
        end += size;
        end
    }));
    starts
}
