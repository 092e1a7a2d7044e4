//! The order of a Gauss-Seidel sweep over a coarse level, which depends on neither the ranks nor the threads.
//!
//! Nodes fall into classes by the chequerboard of their blocks. No edge between rows of blocks stays in a class,
//! so ranks and threads need each other's values only between classes. The edges that do stay in a class, most of
//! them inside a block, split it into colours.

use std::ops::Range;

use super::graph::Graph;
use super::memory::reserved;
use super::numbering::BlockRow;
use crate::simd::{Float, PACK};

/// Nodes of more edges than this are too few to be worth sorting by their degree.
const SORTED_DEGREES: usize = 32;

/// Nodes are sorted by degree within runs of about this many, whose neighbours' values stay in cache.
const SORTED_RUN: usize = 8192;

const MOST_CLASSES: usize = 4;

/// Of one thread's bands.
pub struct Colouring {
    /// By class, the packs of each of its colours, in the order of a forward sweep.
    pub colours: Vec<Vec<Range<usize>>>,
    /// For the nodes of one band after another, where each lies among the packs. A pack's nodes have one colour,
    /// and about one degree.
    pub slots: Vec<u32>,
    pub packs: usize,
}

impl Colouring {
    pub fn new<T: Float, const WAYS: usize>(graph: &Graph<T, WAYS>, bands: Range<usize>) -> Self {
        let (numbering, class_count) = (&graph.numbering, class_count(graph));
        let (mut keys, colour_count) = greedy_colours(graph, bands.clone());
        let run_count = keys.len() / SORTED_RUN + 1;
        let keys_a_colour = run_count * SORTED_DEGREES;
        let (mut next, mut done) = (vec![0; class_count * colour_count * keys_a_colour], 0);
        for band in bands.map(|band| numbering.band(band)) {
            // No run cuts a band, so an aggregate's members have the same order on any ranks and threads.
            let run = done / SORTED_RUN;
            for (key, node) in keys[done..].iter_mut().zip(band.nodes()) {
                let (class, colour) = (*key as usize % MOST_CLASSES, *key as usize / MOST_CLASSES - 1);
                // The two largest colours come first and last, where they cost least.
                let turn = if class == class_count - 1 { colour_count - 1 - colour } else { colour };
                let degree = (graph.nodes[node].degree as usize).min(SORTED_DEGREES - 1);
                *key = ((class * colour_count + turn) * keys_a_colour + run * SORTED_DEGREES + degree) as u32;
                next[*key as usize] += 1;
            }
            done += band.len();
        }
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
        Self { colours, slots: keys, packs }
    }
}

/// Two; and two between them for a seam: the last layer or line of an odd periodic axis, which meets the first.
pub fn class_count<T, const WAYS: usize>(graph: &Graph<T, WAYS>) -> usize {
    let (partition, across) = (&graph.numbering.partition, graph.numbering.across);
    if partition.stack.has_seam(partition.depth) || across.has_seam(partition.depth) {
        MOST_CLASSES
    } else {
        2
    }
}

/// Each node of a row, and its class.
pub fn classes<T, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    row: BlockRow,
) -> impl Iterator<Item = (usize, u8)> {
    let (numbering, depth) = (&graph.numbering, graph.numbering.partition.depth);
    let [in_seam_layer, in_seam_line] =
        [(numbering.partition.stack, row.layer), (numbering.across, row.line)]
            .map(|(axis, block)| axis.has_seam(depth) && block + 1 == axis.blocks(depth));
    // Where two seams cross, a row meets only rows of one seam.
    let pair = if in_seam_layer != in_seam_line { [1, 2] } else { [0, class_count(graph) as u8 - 1] };
    row.nodes
        .map(move |node| (node, pair[graph.nodes[node].parities.unbounded_shr(depth as u32) as usize & 1]))
}

/// Gives each node the least colour that no earlier neighbour in its class has, as a label: the class, and
/// [`MOST_CLASSES`] times the colour counted from 1. Also counts the colours.
fn greedy_colours<T: Float, const WAYS: usize>(
    graph: &Graph<T, WAYS>,
    bands: Range<usize>,
) -> (Vec<u32>, usize) {
    let mut labels = reserved(graph.numbering.size_of(bands.clone()));
    // By label, the last node that had a neighbour with it. The last colour is not in use yet.
    let mut seen_by = vec![usize::MAX; 3 * MOST_CLASSES];
    for row in bands.flat_map(|band| graph.numbering.rows_of(band)) {
        let (first, done) = (row.nodes.start, labels.len());
        labels.resize(done + row.nodes.len(), 0);
        let labels: &mut [u32] = &mut labels[done..];
        for (node, class) in classes(graph, row) {
            let own = node - first;
            // For a later node, or one in another row, it reads its own label, which is still 0.
            for edge in graph.edges_of(node) {
                seen_by[labels[own.wrapping_add_signed(edge.offset as isize).min(own)] as usize] = node;
            }
            let mut label = MOST_CLASSES + usize::from(class);
            while seen_by[label] == node {
                label += MOST_CLASSES;
            }
            labels[own] = label as u32;
            if label + MOST_CLASSES >= seen_by.len() {
                seen_by.extend([usize::MAX; MOST_CLASSES]);
            }
        }
    }
    (labels, seen_by.len() / MOST_CLASSES - 2)
}
