//! Aggregates on the coarse levels.

use std::cell::Cell;
use std::ops::Range;

use super::galerkin::{self, Aggregate, Galerkin, LEFT_OUT, adjacent_aggregates, at, shifted};
use super::graph::Graph;
use super::joining::Joining;
use super::memory::{Array, Life};
use super::messenger::Messenger;
use super::numbering::Numbering;
use super::schedule::Schedule;
use crate::simd::Float;
use crate::threads::{self, Shared};

/// Each node's aggregate, and the graph of the aggregates. The threads take these `shares` of the bands.
/// Only neighbours take part.
pub fn coarsen<T: Float, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    shares: &[Range<usize>],
    schedule: Schedule,
    messenger: &mut Messenger,
) -> (Array<Aggregate>, Graph<T, WAYS>) {
    let (finer, mut aggregates) = (&graph.numbering, Array::zeroed(graph.len(), Life::SetUp));
    // SAFETY: each part keeps to the nodes of its own bands.
    let shared = unsafe { Shared::new(&mut aggregates) };
    let sizes = threads::map(shares.to_vec(), |bands| number(graph, bands, shared.cells())).concat();
    let numbering = Numbering::new(finer.partition.halved(), finer.across, messenger.rank(), &sizes);
    threads::map(shares.to_vec(), |bands| {
        let (shift, aggregates) = (numbering.row_starts[bands.start] as Aggregate, shared.cells());
        if shift > 0 {
            finer.nodes_of(bands).for_each(|node| aggregates[node].update(|each| shifted(each, shift)));
        }
    });

    let rims = finer.rims().map(|rim| &aggregates[rim]);
    let [below, above] = adjacent_aggregates(rims, numbering.len(), &finer.partition, messenger);
    let row_starts = numbering.row_starts.clone();
    let add_rows = |bands: Range<usize>, galerkin: &mut Galerkin<T, WAYS>| {
        sum_edges(graph, bands, ([&below, &aggregates, &above], &row_starts), galerkin)
    };
    let coarse = galerkin::sum(numbering, shares.to_vec(), schedule, &add_rows, messenger);
    (aggregates, coarse)
}

/// Numbers the aggregates of some bands from 0, in the order of their first members. Gives each band's count.
fn number<T: Float, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    bands: Range<usize>,
    aggregates: &[Cell<Aggregate>],
) -> Vec<usize> {
    let (mut joining, mut by_place, mut count) = (Joining::new(graph), Vec::new(), 0);
    let number_band = |band| {
        let (band, before) = (graph.numbering.band(band), count);
        let forest = joining.join(&band);
        by_place.resize(band.len(), LEFT_OUT);
        for (place, node) in band.nodes().enumerate() {
            let (root, is_in) = (forest.root(place), !graph.is_left_out(node));
            by_place[place] = if is_in { count } else { LEFT_OUT };
            count += Aggregate::from(is_in & (root == place));
            aggregates[node].set(by_place[root]);
        }
        (count - before) as usize
    };
    bands.map(number_band).collect()
}

/// The `aggregates` are those of the layer below, this rank's, and those of the layer above. Each band's begin at
/// its place in `row_starts`.
fn sum_edges<T: Float, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    bands: Range<usize>,
    (aggregates, row_starts): ([&[Aggregate]; 3], &[usize]),
    galerkin: &mut Galerkin<T, WAYS>,
) {
    const NONE: usize = usize::MAX;
    // The members of an aggregate form a list from its first, in their order.
    let (mut firsts, mut next) = (Vec::new(), Vec::new());
    for index in bands {
        let (band, own) = (graph.numbering.band(index), row_starts[index]..row_starts[index + 1]);
        firsts.clear();
        firsts.resize(own.len(), NONE);
        next.resize(band.len(), NONE);
        for node in band.nodes().rev().filter(|&node| aggregates[1][node] != LEFT_OUT) {
            let first = &mut firsts[aggregates[1][node] as usize - own.start];
            next[band.place(node)] = std::mem::replace(first, node);
        }
        for &first in &firsts {
            let (mut node, mut sums) = (first, galerkin.begin());
            while node != NONE {
                sums.add_leak(graph.nodes[node].leak);
                for edge in graph.edges_of(node) {
                    sums.add_edge(*at(aggregates, node, edge.offset), edge.rates, edge.face);
                }
                node = next[band.place(node)];
            }
            sums.end(graph.nodes[first].parities);
        }
    }
}
