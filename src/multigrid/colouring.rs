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
        // The two largest colours come first and last, where they cost least.
        for ((key, &class), node) in keys.iter_mut().zip(&classes).zip(&graph.nodes) {
            let (class, colour) = (usize::from(class), *key as usize);
            let turn = if class == class_count - 1 { colour_count - 1 - colour } else { colour };
            let degree = (node.degree as usize).min(SORTED_DEGREES - 1);
            *key = ((class * colour_count + turn) * SORTED_DEGREES + degree) as u32;
        }
        let mut next = vec![0; class_count * colour_count * SORTED_DEGREES];
        keys.iter().for_each(|&key| next[key as usize] += 1);
        let (mut colours, mut packs) = (vec![Vec::new(); class_count], 0);
        for (colour, counts) in next.chunks_mut(SORTED_DEGREES).enumerate() {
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

/// Two classes; and two between them for the last layer of an odd periodic stack, which meets the first.
fn classes<T: Float>(graph: &Graph<T>, rank: usize) -> (Vec<u8>, usize) {
    let partition = &graph.partition;
    let has_seam = partition.wraps() && partition.layers() % 2 == 1;
    let count = if has_seam { 4 } else { 2 };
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
    let mut colours = filled(0, graph.len());
    // By colour, the last node that could not take it. The last colour is not in use yet.
    let mut barred = vec![usize::MAX; 2];
    for node in 0..graph.len() {
        for edge in graph.edges_of(node) {
            let other = node.wrapping_add_signed(edge.offset as isize);
            if other < node && classes[other] == classes[node] {
                barred[colours[other] as usize] = node;
            }
        }
        let colour = barred.iter().position(|&last| last != node).expect("the last colour is free");
        colours[node] = colour as u32;
        if colour == barred.len() - 1 {
            barred.push(usize::MAX);
        }
    }
    (colours, barred.len() - 1)
}
