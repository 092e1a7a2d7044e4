//! Where the full grid's nodes lie in its arrays, and how layers reach the ranks that need them.

use std::ops::Range;

use bytemuck::Pod;

use crate::grid::{Axis, Slab};
use crate::multigrid::blocks::{Halving, Partition};
use crate::multigrid::messenger::{Messenger, in_a_row};
use crate::parallel::Parcel;
use crate::simd::PACK;

/// A fused pass reads this many layers beyond those that it finishes: one for each half sweep.
pub const OVERLAP: isize = 4;

/// A row is two half rows: its even nodes, then its odd ones. Each has a spare value at either end.
///
/// Every axis has an even number of nodes, so that red and black alternate even round a periodic one.
/// An odd axis gets one more: if it is periodic, in the middle of the edge that closes it, which changes
/// nothing for the others; and otherwise without edges.
#[derive(Clone)]
pub struct Layout {
    /// Along x, across the rows of a layer, and along the stack.
    pub axes: [Halving; 3],
    /// The nodes of a half row.
    pub pairs: usize,
    /// The length of a half row in an array.
    pub stride: usize,
    /// The rows of a layer: 1 in 2D.
    pub lines: usize,
    /// The layers in this rank's arrays. They may go past the ends of the stack.
    pub window: Range<isize>,
    /// Who forms the aggregates of which layers.
    pub partition: Partition,
    /// The layers whose aggregates this rank forms.
    pub aggregated: Range<isize>,
    /// The layers of this rank's slab.
    pub given: Range<isize>,
}

impl Layout {
    pub fn new(slab: &Slab) -> Self {
        let halving = |axis: &Axis, nodes: usize| Halving {
            nodes: if axis.is_periodic() { nodes.next_multiple_of(2) } else { nodes },
            is_periodic: axis.is_periodic(),
        };
        let in_layer = |axis: &Axis| halving(axis, axis.unknowns().len());
        let (x, line_axis) = (in_layer(&slab.grid.axes[0]), slab.grid.line_axis().map(in_layer));
        // Layers keep their numbers in the grid, so that even slabs cut no block.
        let stack = halving(slab.grid.stack(), slab.grid.stack().unknowns().end);
        let partition = Partition::new(slab, stack, 0, usize::MAX);
        let (pairs, rank) = (x.blocks(1), slab.world.rank());
        Self {
            axes: [x, line_axis.unwrap_or(Halving { nodes: 1, is_periodic: false }), stack],
            pairs,
            stride: pairs.max(PACK) + 2,
            lines: line_axis.map_or(1, |axis| 2 * axis.blocks(1)),
            window: window(slab, &partition, rank),
            aggregated: aggregated(&partition, rank),
            given: given(slab, &partition, rank),
            partition,
        }
    }

    /// The length of a layer's nodes of one colour.
    pub fn plane(&self) -> usize {
        self.lines * self.stride
    }

    /// The length of an array of all nodes.
    pub fn len(&self) -> usize {
        2 * self.plane() * self.window.len()
    }

    /// Where a half row's first node lies in an array of one colour.
    #[inline(always)]
    pub fn coloured(&self, layer: isize, line: usize) -> usize {
        ((layer - self.window.start) as usize * self.lines + line) * self.stride + 1
    }

    /// Where the first of a row's even (0) or odd (1) nodes lies in an array of all nodes.
    #[inline(always)]
    pub fn half_row(&self, layer: isize, line: usize, half: usize) -> usize {
        2 * self.coloured(layer, line) - 1 + half * self.stride
    }

    /// The rows on either side of `line`, as if the axis were periodic.
    #[inline(always)]
    pub fn beside(&self, line: usize) -> [usize; 2] {
        [if line == 0 { self.lines } else { line } - 1, if line + 1 == self.lines { 0 } else { line + 1 }]
    }

    /// By axis, where the edges that arrive at a half row from below lie among that axis's conductances.
    #[inline(always)]
    pub fn lower_edges(&self, layer: isize, line: usize, half: usize) -> [usize; 3] {
        [
            self.half_row(layer, line, 1 - half) + half - 1,
            self.half_row(layer, self.beside(line)[0], half),
            self.half_row(layer - 1, line, half),
        ]
    }

    /// Fills the window from the layers that `held` gives for each rank.
    pub fn halo(&self, slab: &Slab, held: impl Fn(usize) -> Range<isize>) -> Halo {
        let (stack, rank) = (self.axes[2], slab.world.rank());
        let holders: Vec<_> = self.partition.ranks().map(|rank| (rank, held(rank))).collect();
        let busy: Vec<_> = holders.iter().filter(|(_, layers)| !layers.is_empty()).collect();
        let (mut sends, mut receives) = (Vec::new(), Vec::new());
        for (taker, own) in &holders {
            for layer in window(slab, &self.partition, *taker).filter(|layer| !own.contains(layer)) {
                let source = if stack.is_periodic { layer.rem_euclid(stack.nodes as isize) } else { layer };
                let holder = busy.get(busy.partition_point(|(_, layers)| layers.end <= source));
                let Some((giver, _)) = holder.filter(|(_, layers)| layers.contains(&source)) else {
                    continue;
                };
                if *giver == rank {
                    sends.push((*taker, (source - self.window.start) as usize));
                }
                if *taker == rank {
                    receives.push((*giver, (layer - self.window.start) as usize));
                }
            }
        }
        // One message goes from each rank to each other.
        receives.sort_by_key(|&(giver, _)| giver);
        Halo { sends, receives, layers: self.window.len() }
    }
}

pub fn aggregated(partition: &Partition, rank: usize) -> Range<isize> {
    let layers = partition.layers_of(rank);
    layers.start.next_multiple_of(2) as isize..layers.end.next_multiple_of(2) as isize
}

/// With the layer that makes a periodic stack even.
pub fn given(slab: &Slab, partition: &Partition, rank: usize) -> Range<isize> {
    let layers = slab.unknown_layers_of(rank);
    let is_top = !layers.is_empty() && layers.end == slab.grid.stack().unknowns().end;
    let end = if is_top { partition.stack.nodes } else { layers.end };
    layers.start as isize..end as isize
}

fn window(slab: &Slab, partition: &Partition, rank: usize) -> Range<isize> {
    let parts = [aggregated(partition, rank), given(slab, partition, rank)].into_iter();
    let hull = parts.filter(|part| !part.is_empty()).reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
    hull.map_or(0..0, |hull| hull.start - OVERLAP..hull.end + OVERLAP)
}

/// The layers of a window that go to other ranks and that come from them, each with that rank.
pub struct Halo {
    sends: Vec<(usize, usize)>,
    receives: Vec<(usize, usize)>,
    layers: usize,
}

impl Halo {
    /// Only the ranks concerned take part.
    pub fn fill<T: Pod>(&self, array: &mut [T], messenger: &mut Messenger) {
        let size = array.len() / self.layers.max(1);
        let inbox =
            self.trade(size, |layer, out| out.copy_from_slice(&array[layer * size..][..size]), messenger);
        for (index, &(_, layer)) in self.receives.iter().enumerate() {
            array[layer * size..][..size].copy_from_slice(&inbox[index * size..][..size]);
        }
    }

    /// The layers of `size` values that arrive, when `make` gives those that leave.
    pub fn trade<T: Pod>(
        &self,
        size: usize,
        make: impl Fn(usize, &mut [T]),
        messenger: &mut Messenger,
    ) -> Vec<T> {
        let parcels = |layers: &[(usize, usize)]| -> Vec<Parcel> {
            in_a_row(layers.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.len() * size)))
        };
        let mut outbox = vec![T::zeroed(); self.sends.len() * size];
        self.sends
            .iter()
            .zip(outbox.chunks_exact_mut(size.max(1)))
            .for_each(|(&(_, layer), out)| make(layer, out));
        let mut inbox = vec![T::zeroed(); self.receives.len() * size];
        messenger.exchange((&outbox, &parcels(&self.sends)), (&mut inbox, &parcels(&self.receives)));
        inbox
    }

    /// Where a layer of the window lies among those that arrive.
    pub fn arrival(&self, layer: usize) -> Option<usize> {
        self.receives.iter().position(|&(_, each)| each == layer)
    }
}
