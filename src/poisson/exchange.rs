//! The transpose between slabs and pencils, by all-to-all.

use std::ops::Range;

use crate::clock::{self, Phase};
use crate::grid::{Buffer, even_share};
use crate::parallel::World;
use crate::simd::copy_into;

/// An array `[layer][wave]`, held either as slabs (a rank has some layers, and every wave) or as
/// pencils (every layer, and some waves).
///
/// The block that a rank has in both lives in its pencil, and is never sent or copied.
pub struct Transpose {
    world: World,
    /// The waves of each rank's pencil.
    waves: Vec<Range<usize>>,
    /// This rank's slab without its own block, as `[rank][layer][wave]`.
    slab: Buffer,
    slab_blocks: Vec<Range<usize>>,
    pencil: Buffer,
    pencil_blocks: Vec<Range<usize>>,
    own_block: usize,
    longest_buffer: usize,
    /// All that this rank has sent so far.
    pub bytes_sent: u64,
}

/// Consecutive ranges of the given lengths.
fn stacked(lengths: impl Iterator<Item = usize>) -> Vec<Range<usize>> {
    lengths.scan(0, |end, length| Some(std::mem::replace(end, *end + length)..*end)).collect()
}

impl Transpose {
    /// `layers` has each rank's count of layers, and a layer has `width` waves.
    pub fn new(world: World, layers: &[usize], width: usize) -> Self {
        let (me, ranks) = (world.rank(), world.size());
        let waves: Vec<_> = (0..ranks).map(|rank| even_share(width, ranks, rank)).collect();
        let slab_blocks =
            stacked((0..ranks).map(|rank| if rank == me { 0 } else { layers[me] * waves[rank].len() }));
        let mut pencil_blocks = stacked(layers.iter().map(|layers| layers * waves[me].len()));
        let (slab, pencil) =
            (Buffer::zeroed(slab_blocks[ranks - 1].end), Buffer::zeroed(pencil_blocks[ranks - 1].end));
        let own_block = pencil_blocks[me].start;
        pencil_blocks[me] = own_block..own_block;
        let longest_slab = layers.iter().max().map_or(0, |layers| layers * width);
        let longest_buffer = longest_slab.max(layers.iter().sum::<usize>() * waves[0].len());
        Self {
            world,
            waves,
            slab,
            slab_blocks,
            pencil,
            pencil_blocks,
            own_block,
            longest_buffer,
            bytes_sent: 0,
        }
    }

    /// The waves of this rank's pencil.
    pub fn waves(&self) -> Range<usize> {
        self.waves[self.world.rank()].clone()
    }

    /// `[layer][wave]`, between [`Self::send_to_pencils`] and [`Self::send_to_slabs`].
    pub fn pencil(&mut self) -> &mut [f64] {
        &mut self.pencil
    }

    /// Visits each part of the `wanted` waves of the slab's `layer`: its range among them, the buffer
    /// that holds it, and its place there.
    fn visit(
        &mut self,
        layer: usize,
        wanted: Range<usize>,
        mut visitor: impl FnMut(Range<usize>, &mut [f64], usize),
    ) {
        let first = self.waves.partition_point(|waves| waves.end <= wanted.start);
        for (rank, waves) in self.waves.iter().enumerate().skip(first) {
            if waves.start >= wanted.end {
                break;
            }
            let (buffer, block) = if rank == self.world.rank() {
                (&mut self.pencil, self.own_block)
            } else {
                (&mut self.slab, self.slab_blocks[rank].start)
            };
            let (start, end) = (waves.start.max(wanted.start), waves.end.min(wanted.end));
            visitor(
                start - wanted.start..end - wanted.start,
                buffer,
                block + layer * waves.len() + start - waves.start,
            );
        }
    }

    /// Writes waves from `first` on into a layer of the slab, counted from this rank's first.
    pub fn put(&mut self, layer: usize, first: usize, values: &[f64]) {
        self.visit(layer, first..first + values.len(), |part, buffer, place| {
            copy_into(buffer, place, &values[part])
        });
    }

    /// Reads what [`Self::put`] writes.
    pub fn get(&mut self, layer: usize, first: usize, values: &mut [f64]) {
        self.visit(layer, first..first + values.len(), |part, buffer, place| {
            values[part.clone()].copy_from_slice(&buffer[place..][..part.len()]);
        });
    }

    /// Collective.
    pub fn send_to_pencils(&mut self) {
        let _span = clock::enter(Phase::Exchange);
        self.bytes_sent += bytes(&self.slab_blocks);
        let (send, receive) =
            ((&self.slab[..], &self.slab_blocks[..]), (&mut self.pencil[..], &self.pencil_blocks[..]));
        self.world.all_to_all(send, receive, self.longest_buffer);
    }

    /// Collective.
    pub fn send_to_slabs(&mut self) {
        let _span = clock::enter(Phase::Exchange);
        self.bytes_sent += bytes(&self.pencil_blocks);
        let (send, receive) =
            ((&self.pencil[..], &self.pencil_blocks[..]), (&mut self.slab[..], &self.slab_blocks[..]));
        self.world.all_to_all(send, receive, self.longest_buffer);
    }
}

fn bytes(blocks: &[Range<usize>]) -> u64 {
    blocks.iter().map(|block| (block.len() * size_of::<f64>()) as u64).sum()
}
