//! The order of a Gauss-Seidel sweep over a coarse level, which does not depend on the ranks.
//!
//! Nodes fall into classes by the chequerboard of their blocks. No edge between layers stays in a class,
//! so ranks need each other's values only between classes. The edges that do stay in a class, most of them
//! inside a block, split it into colours.

use std::ops::Range;

use super::graph::Graph;
use super::memory::filled;
use crate::simd::{Float, PACK};

/// Nodes of more edges than this are too few to be worth sorting by their degree.
const SORTED_DEGREES: usize = 32;

/// Nodes are sorted by degree within runs of about this many, whose neighbours' values stay in cache.
const SORTED_RUN: usize = 8192;

const MOST_CLASSES: usize = 4;

pub struct Colouring {
    /// By node, its class.
    pub classes: Vec<u8>,
    /// By class, the packs of each of its colours, in the order of a forward sweep.
    pub colours: Vec<Vec<Range<usize>>>,
    /// By node, where it lies among the packs. A pack's nodes have one colour, and about one degree.
    pub slots: Vec<u32>,
    pub packs: usize,
}

impl Colouring {
    pub fn new<T: Float>(graph: &Graph<T>, rank: usize) -> Self {
        let (classes, class_count) = classes(graph, rank);
        let (mut keys, colour_count) = greedy_colours(graph, &classes);
        let runs = runs(graph);
        let keys_a_colour = runs.len() * SORTED_DEGREES;
        for (run, nodes) in runs.into_iter().enumerate() {
            for node in nodes {
                let (class, colour) = (usize::from(classes[node]), keys[node] as usize);
                // The two largest colours come first and last, where they cost least.
                let turn = if class == class_count - 1 { colour_count - 1 - colour } else { colour };
                let degree = (graph.nodes[node].degree as usize).min(SORTED_DEGREES - 1);
                keys[node] =
                    ((class * colour_count + turn) * keys_a_colour + run * SORTED_DEGREES + degree) as u32;
            }
        }
        let mut next = vec![0; class_count * colour_count * keys_a_colour];
        keys.iter().for_each(|&key| next[key as usize] += 1);
        let (mut colours, mut packs) = (vec![Vec::new(); class_count], 0);
        for (colour, counts) in next.chunks_mut(keys_a_colour).enumerate() {
            let mut end = packs * PACK;
            for count in counts {
                end += std::mem::replace(count, end);
            }
            colours[colour / colour_count].push(packs..end.div_ceil(PACK));
            packs = end.div_ceil(PACK);
        }
        for key in &mut keys {
            let slot = &mut next[*key as usize];
            *key = *slot as u32;
            *slot += 1;
        }
        Self { classes, colours, slots: keys, packs }
    }
}

/// No run cuts a block of the next depth, so an aggregate's members have the same order on any ranks.
fn runs<T: Float>(graph: &Graph<T>) -> Vec<Range<usize>> {
    let (mut runs, mut start) = (Vec::new(), 0);
    // The last block may have three layers.
    for &end in graph.layer_starts[..graph.layer_starts.len().saturating_sub(2)].iter().step_by(2) {
        if end >= start + SORTED_RUN {
            runs.push(std::mem::replace(&mut start, end)..end);
        }
    }
    runs.push(start..graph.len());
    runs
}

/// Two classes; and two between them for the last layer of an odd periodic stack, which meets the first.
fn classes<T: Float>(graph: &Graph<T>, rank: usize) -> (Vec<u8>, usize) {
    let partition = &graph.partition;
    let has_seam = partition.wraps() && partition.layers() % 2 == 1;
    let count = if has_seam { MOST_CLASSES as u8 } else { 2 };
    let mut classes = filled(0, graph.len());
    for (layer, ends) in partition.layers_of(rank).zip(graph.layer_starts.windows(2)) {
        let pair = if has_seam && layer == partition.layers() - 1 { [1, 2] } else { [0, count - 1] };
        for node in ends[0]..ends[1] {
            classes[node] =
                pair[graph.nodes[node].parities.unbounded_shr(partition.depth as u32) as usize & 1];
        }
    }
    (classes, count.into())
}

/// Gives each node the least colour that no earlier neighbour in its class has. Also counts the colours.
fn greedy_colours<T: Float>(graph: &Graph<T>, classes: &[u8]) -> (Vec<u32>, usize) {
    // A label is a colour and a class. Those of the first colour stand for none yet.
    let mut labels = filled(0, graph.len());
    // By label, the last node that had a neighbour with it. The last colour is not in use yet.
    let mut seen_by = vec![usize::MAX; 3 * MOST_CLASSES];
    for (node, &class) in classes.iter().enumerate() {
        for edge in graph.edges_of(node) {
            seen_by[labels[node.wrapping_add_signed(edge.offset as isize).min(node)] as usize] = node;
        }
        let mut label = MOST_CLASSES + usize::from(class);
        while seen_by[label] == node {
            label += MOST_CLASSES;
        }
        labels[node] = label as u32;
        if label + MOST_CLASSES >= seen_by.len() {
            seen_by.extend([usize::MAX; MOST_CLASSES]);
        }
    }
    labels.iter_mut().for_each(|label| *label = *label / MOST_CLASSES as u32 - 1);
    (labels, seen_by.len() / MOST_CLASSES - 2)
}
