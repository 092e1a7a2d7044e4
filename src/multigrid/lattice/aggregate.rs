//! Aggregates on the full grid, by the rules of the coarse levels but a row of blocks at a time.
//!
//! A block has `CORNERS` nodes, 4 or 8. The bits of a corner's number are its steps along the axes.

use std::cell::Cell;
use std::ops::Range;

use super::Lattice;
use super::kernels::red_half;
use super::layout::Layout;
use crate::multigrid::blocks::Halving;
use crate::multigrid::galerkin::{self, Aggregate, Galerkin, LEFT_OUT, adjacent_aggregates, shifted};
use crate::multigrid::graph::{Face, Graph};
use crate::multigrid::memory::{Array, Life};
use crate::multigrid::messenger::Messenger;
use crate::multigrid::numbering::Numbering;
use crate::multigrid::rates::Rates;
use crate::multigrid::schedule::Schedule;
use crate::multigrid::{DOMINANT_LEAK, LEANING_SHARE, STRONG_SHARE};
use crate::simd::{Float, vectorized};
use crate::threads::{self, Shared, Window};

/// In a directed network an edge must be this many times another to be the stronger, so that rounding breaks no tie.
const BETTER: f64 = 1.01;

/// The edges inside a block, as the lower corner and the bit that leads to the other. A square has the first four.
const INNER_EDGES: [(usize, usize); 12] =
    [(0, 0), (2, 0), (0, 1), (1, 1), (4, 0), (6, 0), (4, 1), (5, 1), (0, 2), (1, 2), (2, 2), (3, 2)];

/// By set of joining inner edges, and by corner: the set of corners that it is joined to.
static COMPONENTS: [[u8; 8]; 1 << INNER_EDGES.len()] = {
    let mut table = [[1, 2, 4, 8, 16, 32, 64, 128]; 1 << INNER_EDGES.len()];
    let mut joins = 1usize;
    while joins < table.len() {
        let (low, bit) = INNER_EDGES[joins.trailing_zeros() as usize];
        let mut sets = table[joins & (joins - 1)];
        let (united, mut corner) = (sets[low] | sets[low | 1 << bit], 0);
        while corner < sets.len() {
            if united >> corner & 1 == 1 {
                sets[corner] = united;
            }
            corner += 1;
        }
        table[joins] = sets;
        joins += 1;
    }
    table
};

/// The layout's axis for a bit of a corner's number.
const fn axis_of<const CORNERS: usize>(bit: usize) -> usize {
    if CORNERS == 4 { 2 * bit } else { bit }
}

/// Blocks side by side along x.
#[derive(Clone, Copy)]
struct BlockRow<const CORNERS: usize> {
    layer: isize,
    line: usize,
}

impl<const CORNERS: usize> BlockRow<CORNERS> {
    const BITS: usize = CORNERS.trailing_zeros() as usize;

    /// One of those that this rank aggregates, which are counted line by line.
    fn at(layout: &Layout, index: usize) -> Self {
        let lines = layout.lines.div_ceil(2);
        Self { layer: layout.aggregated.start + 2 * (index / lines) as isize, line: 2 * (index % lines) }
    }

    /// By corner, where its half row begins in an array of all nodes.
    fn starts(self, layout: &Layout) -> [usize; CORNERS] {
        std::array::from_fn(|corner| {
            let (layer, line, half) = self.corner(corner);
            layout.half_row(layer, line, half)
        })
    }

    /// The layer, line and half of a corner.
    #[inline(always)]
    fn corner(self, corner: usize) -> (isize, usize, usize) {
        let line = if CORNERS == 4 { 0 } else { self.line + (corner >> 1 & 1) };
        (self.layer + (corner >> (Self::BITS - 1)) as isize, line, corner & 1)
    }
}

/// The aggregates of the red nodes, cast so that their slots can replace them, and the graph of the aggregates.
/// Only neighbours take part.
pub fn coarsen<T: Float, const CORNERS: usize, const WAYS: usize>(
    lattice: &Lattice<T>,
    schedule: Schedule,
    messenger: &mut Messenger,
) -> (Array<u32>, Graph<T, WAYS>) {
    let layout = &lattice.layout;
    let shares =
        threads::shares(layout.aggregated.len() / 2 * layout.lines.div_ceil(2), CORNERS * layout.pairs);
    let rows_of = |share: Range<usize>| share.map(|index| BlockRow::<CORNERS>::at(layout, index));
    let mut aggregates = Array::zeroed(layout.len(), Life::SetUp);
    // SAFETY: each part keeps to its own rows of blocks.
    let shared = unsafe { Shared::new(&mut aggregates) };
    // Each thread counts its aggregates from 0, until it is known how many come before them.
    let sizes = threads::map(shares.clone(), |share| {
        let (mut largest, mut joins, mut count) =
            (vec![T::ZERO; CORNERS * layout.pairs], vec![0; layout.pairs], 0);
        Vec::from_iter(rows_of(share).map(|row| {
            let before = count;
            find_largest::<T, CORNERS, WAYS>(lattice, row, &mut largest);
            find_joins::<T, CORNERS, WAYS>(lattice, row, &largest, &mut joins);
            count = number(row.starts(layout), (&largest, &joins), count, shared.cells());
            (count - before) as usize
        }))
    });
    let numbering =
        Numbering::new(layout.partition.halved(), layout.axes[1], messenger.rank(), &sizes.concat());
    threads::map(shares.clone(), |share| {
        let shift = numbering.row_starts[share.start] as Aggregate;
        for start in rows_of(share).filter(|_| shift > 0).flat_map(|row| row.starts(layout)) {
            let half_row = &shared.cells()[start - 1..][..layout.pairs + 2];
            half_row.iter().for_each(|each| each.update(|each| shifted(each, shift)));
        }
    });

    if !layout.aggregated.is_empty() {
        let whole = |layer| layout.half_row(layer, 0, 0) - 1..layout.half_row(layer + 1, 0, 0) - 1;
        let (low, high) = (layout.aggregated.start, layout.aggregated.end - 1);
        let rims = [low, high].map(|layer| &aggregates[whole(layer)]);
        let adjacent = adjacent_aggregates(rims, numbering.len(), &layout.partition, messenger);
        for (layer, theirs) in [low - 1, high + 1].into_iter().zip(adjacent) {
            match theirs.is_empty() {
                true => threads::fill(&mut aggregates[whole(layer)], LEFT_OUT),
                false => threads::copy(&theirs, &mut aggregates[whole(layer)]),
            }
        }
    }

    let mut red = Array::zeroed(layout.len() / 2, Life::Hierarchy);
    layout.in_shares(layout.aggregated.clone(), (Window::of(&mut red), layout.stride), |rows, mut red| {
        for (layer, line) in rows.map(|row| layout.row_at(row)) {
            let (own, first) =
                (layout.half_row(layer, line, red_half(layer, line)), layout.coloured(layer, line));
            red[first..first + layout.pairs]
                .copy_from_slice(bytemuck::cast_slice(&aggregates[own..][..layout.pairs]));
        }
    });
    let columns = Vec::from_iter((0..layout.pairs).map(|pair| Stripe::new(layout.axes[0], 0, 2 * pair)));
    let add_rows = |share, galerkin: &mut Galerkin<T, WAYS>| {
        rows_of(share).for_each(|row| sum_edges(lattice, row, (&columns, &aggregates), galerkin))
    };
    (red, galerkin::sum(numbering, shares, schedule, &add_rows, messenger))
}

vectorized! {
    /// By corner and block, the largest edge; infinite for a node that is left out.
    fn find_largest<T: Float, const CORNERS: usize, const WAYS: usize>(lattice: &Lattice<T>, row: BlockRow<CORNERS>, out: &mut [T]) {
        let layout = &lattice.layout;
        for (corner, out) in out.chunks_exact_mut(layout.pairs).enumerate() {
            let (layer, line, half) = row.corner(corner);
            let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
            let [leaks, inverses] = [lattice.leaks(), &lattice.inverse_diagonal].map(|values| &values[own..][..out.len()]);
            let mut edges = [[lattice.rates::<WAYS>((0, true), own, out.len()); 2]; 3];
            for (bit, pair) in edges.iter_mut().enumerate().take(BlockRow::<CORNERS>::BITS) {
                let axis = axis_of::<CORNERS>(bit);
                *pair = [lattice.rates((axis, true), own, out.len()), lattice.rates((axis, false), lower[axis], out.len())];
            }
            for block in 0..out.len() {
                let (mut largest, mut total) = (T::ZERO, T::ZERO);
                for [upper, lower] in &edges[..BlockRow::<CORNERS>::BITS] {
                    let (upper, lower) = (upper.at(block).strength(), lower.at(block).strength());
                    largest = largest.larger(upper.larger(lower));
                    total += upper + lower;
                }
                // A node whose inverse diagonal is 0 must keep the value 0.
                let is_left_out = (leaks[block] >= T::of(DOMINANT_LEAK) * total) | (total < T::TINY) | (WAYS > 1) & (inverses[block] == T::ZERO);
                out[block] = if is_left_out { T::INFINITY } else { largest };
            }
        }
    }

    /// By block, the set of [`INNER_EDGES`] that join their ends.
    fn find_joins<T: Float, const CORNERS: usize, const WAYS: usize>(
        lattice: &Lattice<T>,
        row: BlockRow<CORNERS>,
        largest: &[T],
        joins: &mut [u32],
    ) {
        let layout = &lattice.layout;
        let (strength, leaning) = (T::of(STRONG_SHARE), T::of(LEANING_SHARE));
        let (bits, blocks) = (BlockRow::<CORNERS>::BITS, joins.len());

        let largest_at = |corner: usize| &largest[corner * blocks..][..blocks];
        let edges_at = |(low, bit): (usize, usize)| {
            let (layer, line, half) = row.corner(low);
            lattice.rates::<WAYS>((axis_of::<CORNERS>(bit), true), layout.half_row(layer, line, half), blocks)
        };
        joins.fill(0);
        for corner in 0..CORNERS {
            let own = largest_at(corner);
            let mut ways = [(edges_at((0, 0)), own, 0); 3];
            for (bit, way) in ways.iter_mut().enumerate().take(bits) {
                let edge = (corner & !(1 << bit), bit);
                let index = INNER_EDGES.iter().position(|&each| each == edge).expect("all are listed");
                *way = (edges_at(edge), largest_at(corner ^ 1 << bit), 1 << index);
            }
            for block in 0..blocks {
                let (mut strong, mut best, mut leaned, mut drift) = (0, leaning * own[block], 0, T::ZERO);
                for &(edges, others, flag) in &ways[..bits] {
                    let (edge, other) = (edges.at(block).strength(), others[block]);
                    strong |= if edge >= strength * own[block].larger(other) { flag } else { 0 };
                    drift += edges.at(block).excess_of_drift();
                    let is_better = (edge > best) & (other < T::INFINITY);
                    let to_beat = if WAYS > 1 { T::of(BETTER) * edge } else { edge };
                    best = if is_better { to_beat } else { best };
                    leaned = if is_better { flag } else { leaned };
                }
                // In a flow a node takes one partner only, which keeps aggregates narrow across it.
                joins[block] |= if (strong == 0) | (WAYS > 1) & (drift > T::ZERO) { leaned } else { strong };
            }
        }
    }
}

/// Numbers the aggregates of a row of blocks from `count` on, in the order of their first corners, whose half rows
/// have these `starts`. Gives the next number.
fn number<T: Float, const CORNERS: usize>(
    starts: [usize; CORNERS],
    (largest, joins): (&[T], &[u32]),
    mut count: Aggregate,
    aggregates: &[Cell<Aggregate>],
) -> Aggregate {
    let blocks = joins.len();
    for (block, &joins) in joins.iter().enumerate() {
        let mut numbers = [LEFT_OUT; 8];
        for (corner, &set) in COMPONENTS[joins as usize][..CORNERS].iter().enumerate() {
            let (first, is_in) =
                (set.trailing_zeros() as usize % 8, largest[corner * blocks + block] < T::INFINITY);
            numbers[corner] = if is_in { count } else { LEFT_OUT };
            count += Aggregate::from(is_in & (first == corner));
            aggregates[starts[corner] + block].set(numbers[first]);
        }
    }
    for start in starts {
        aggregates[start - 1].set(aggregates[start + blocks - 1].get());
        aggregates[start + blocks].set(aggregates[start].get());
    }
    count
}

/// What the blocks at one place along an axis share.
#[derive(Clone, Copy)]
struct Stripe {
    /// Their lower, inner and upper faces.
    faces: [Face; 3],
    parities: u32,
}

impl Stripe {
    fn new(halving: Halving, axis: usize, node: usize) -> Self {
        let lower = (node + halving.nodes - 1) % halving.nodes;
        let spans = [halving.span(lower), 0, halving.span((node + 1).min(halving.nodes - 1))];
        Self { faces: spans.map(|span| Face::new(axis, span)), parities: halving.parities(node) }
    }
}

fn sum_edges<T: Float, const CORNERS: usize, const WAYS: usize>(
    lattice: &Lattice<T>,
    row: BlockRow<CORNERS>,
    (columns, aggregates): (&[Stripe], &[Aggregate]),
    galerkin: &mut Galerkin<T, WAYS>,
) {
    let (layout, leaks) = (&lattice.layout, lattice.leaks());
    let (y, z) =
        (Stripe::new(layout.axes[1], 1, row.line), Stripe::new(layout.axes[2], 2, row.layer as usize));
    let (blocks, bits) = (columns.len(), BlockRow::<CORNERS>::BITS);
    // By corner, its aggregates and leaks; and by bit, its edges that leave the block, their ends, and its others.
    let mut own = [(&aggregates[..blocks], &leaks[..blocks]); CORNERS];
    let any = lattice.rates::<WAYS>((0, true), 0, blocks);
    let mut ways = [[(any, own[0].0, any); 3]; CORNERS];
    for corner in 0..CORNERS {
        let (layer, line, half) = row.corner(corner);
        let (place, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
        let upper = [
            layout.half_row(layer, line, 1 - half) + half,
            layout.half_row(layer, layout.beside(line)[1], half),
            layout.half_row(layer + 1, line, half),
        ];
        own[corner] = (&aggregates[place..][..blocks], &leaks[place..][..blocks]);
        for (bit, way) in ways[corner].iter_mut().enumerate().take(bits) {
            let axis = axis_of::<CORNERS>(bit);
            let is_low = corner >> bit & 1 == 0;
            let (outer, end, inner) =
                if is_low { (lower[axis], lower[axis], place) } else { (place, upper[axis], lower[axis]) };
            *way = (
                lattice.rates((axis, !is_low), outer, blocks),
                &aggregates[end..][..blocks],
                lattice.rates((axis, is_low), inner, blocks),
            );
        }
    }
    for (block, x) in columns.iter().enumerate() {
        let stripes = [x, &y, &z];
        let parities = x.parities ^ y.parities ^ z.parities;
        let numbers: [Aggregate; CORNERS] = std::array::from_fn(|corner| own[corner].0[block]);
        let members = |number| (0..CORNERS).map(|at| u32::from(numbers[at] == number) << at).sum::<u32>();
        let all = (1 << CORNERS) - 1;
        let mut left = all & !members(LEFT_OUT);
        if left == all && members(numbers[0]) == all {
            // Most blocks are one aggregate, and most of their faces meet one other.
            let mut sums = galerkin.begin();
            own.iter().for_each(|(_, leaks)| sums.add_leak(leaks[block]));
            for bit in 0..bits {
                let (axis, mut inner) = (axis_of::<CORNERS>(bit), Rates::ZERO);
                for side in 0..2 {
                    let face = stripes[axis].faces[2 * side];
                    let corner = |index: usize| (index >> bit << 1 | side) << bit | index & ((1 << bit) - 1);
                    let ways = || (0..CORNERS / 2).map(|index| &ways[corner(index)][bit]);
                    let end = ways().next().expect("a face has corners").1[block];
                    if ways().fold(true, |is_one, way| is_one & (way.1[block] == end)) {
                        sums.add_edge(end, ways().fold(Rates::ZERO, |sum, way| sum + way.0.at(block)), face);
                    } else {
                        ways().for_each(|way| sums.add_edge(way.1[block], way.0.at(block), face));
                    }
                    if side == 0 {
                        inner = ways().fold(inner, |sum, way| sum + way.2.at(block));
                    }
                }
                sums.add_edge(numbers[0], inner + inner, stripes[axis].faces[1]);
            }
            sums.end(parities);
            continue;
        }
        while left != 0 {
            let mut corners = members(numbers[left.trailing_zeros() as usize % CORNERS]);
            left &= !corners;
            let mut sums = galerkin.begin();
            while corners != 0 {
                let corner = corners.trailing_zeros() as usize % CORNERS;
                corners &= corners - 1;
                sums.add_leak(own[corner].1[block]);
                for (bit, (outer, ends, inner)) in ways[corner].iter().enumerate().take(bits) {
                    let faces = &stripes[axis_of::<CORNERS>(bit)].faces;
                    sums.add_edge(ends[block], outer.at(block), faces[2 * (corner >> bit & 1)]);
                    sums.add_edge(numbers[corner ^ 1 << bit], inner.at(block), faces[1]);
                }
            }
            sums.end(parities);
        }
    }
}
