//! Moving a level's graph from the ranks that formed it to the ranks that hold it.

use super::blocks::Partition;
use super::graph::{EdgeStart, Graph};
use super::memory::zeroed;
use super::messenger::{Messenger, in_a_row};
use super::numbering::Numbering;
use crate::parallel::Parcel;
use crate::simd::Float;
use crate::threads;

/// How the nodes went.
pub struct Migration {
    /// Parts of the nodes that this rank formed.
    pub sends: Vec<Parcel>,
    /// Parts of the nodes that it holds.
    pub receives: Vec<Parcel>,
    /// If they all went to the first rank, the other ranks that they came from.
    pub gathered_from: Vec<usize>,
}

/// Moves the layers to their holders in `partition`. Only the ranks concerned take part.
pub fn migrate<T: Float, const WAYS: usize>(
    graph: Graph<T, WAYS>,
    partition: Partition,
    messenger: &mut Messenger,
) -> (Graph<T, WAYS>, Migration) {
    let (rank, before) = (messenger.rank(), &graph.numbering);
    let (formed, held) = (before.layers.clone(), partition.layers_of(rank));
    let formers = |layers| before.partition.holders(layers).map(|(peer, _)| peer);
    let gathered = if partition.is_gathered() { partition.layers_of(0) } else { 0..0 };
    let gathered_from = formers(gathered).filter(|&peer| peer > 0).collect();
    if formed == held {
        let stay = vec![Parcel { peer: rank, part: 0..graph.len() }];
        let graph = Graph { numbering: Numbering { partition, ..graph.numbering }, ..graph };
        return (graph, Migration { sends: stay.clone(), receives: stay, gathered_from });
    }
    let sources = Vec::from_iter(formers(held));
    let parcels = |place: &dyn Fn(usize) -> usize| -> Vec<_> {
        let place = |layer| place((layer - formed.start) * before.lines());
        let holders = partition.holders(formed.clone());
        holders.map(|(peer, layers)| Parcel { peer, part: place(layers.start)..place(layers.end) }).collect()
    };
    let sizes = Vec::from_iter(before.row_starts.windows(2).map(|ends| ends[1] - ends[0]));
    let (sizes, _) = messenger.trade(&sizes, &parcels(&|row| row), &sources);
    let sends = parcels(&|row| before.row_starts[row]);
    let (nodes, receives) = messenger.trade(&graph.nodes, &sends, &sources);

    // The edges that stay remain in their lists, and those that arrive make one more.
    let (mut leaving, mut lengths, mut kept) = (Vec::new(), Vec::new(), 0..0);
    for Parcel { peer, part } in &sends {
        let length = leaving.len();
        if *peer == rank {
            kept = part.clone();
        } else {
            part.clone().for_each(|node| leaving.extend_from_slice(graph.edges_of(node)));
        }
        lengths.push((*peer, leaving.len() - length));
    }
    let (arrived, _) = messenger.trade(&leaving, &in_a_row(lengths), &sources);
    let (mut edge_starts, mut end) = (zeroed(nodes.len()), 0);
    for Parcel { peer, part } in &receives {
        if *peer == rank {
            threads::copy(&graph.edge_starts[kept.clone()], &mut edge_starts[part.clone()]);
        } else {
            for node in part.clone() {
                edge_starts[node] = EdgeStart::new(graph.edges.len(), end);
                end += nodes[node].degree as usize;
            }
        }
    }
    let numbering = Numbering::new(partition, before.across, rank, &sizes);
    let mut edges = graph.edges;
    edges.push(arrived);
    (
        Graph { numbering, nodes: nodes.into(), edge_starts: edge_starts.into(), edges },
        Migration { sends, receives, gathered_from },
    )
}
