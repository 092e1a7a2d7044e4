//! A coarse level's matrix in packs of rows (sliced ELLPACK), and its vector kernels.

use std::ops::Range;

use super::galerkin::at;
use super::graph::Graph;
use super::memory::{filled, reserved};
use crate::simd::{Float, PACK, Pack, prefetch_near, vectorized};

/// How many columns ahead the matrix is fetched. The processor does not look far enough by itself.
const AHEAD: usize = 24;
/// Residuals are found for so many packs, and only then added to their parents' loads one by one.
const BATCH: usize = 32;

/// One edge of each node of a pack. A node that has no more edges has one of no conductance to itself.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Column<T> {
    ends: [u32; PACK],
    conductances: Pack<T>,
}

impl<T: Float> Column<T> {
    /// # Safety
    /// The `values` are as many as the edges reach.
    #[inline(always)]
    unsafe fn far_values(&self, values: &[T]) -> Pack<T> {
        for line in 0..size_of::<Self>().div_ceil(64) {
            prefetch_near(std::ptr::from_ref(self).wrapping_add(AHEAD).cast(), 8 * line as isize);
        }
        // SAFETY: as the caller vouches.
        unsafe { Pack::gather(values, &self.ends) }
    }
}

pub struct Sparse<T> {
    /// Where each pack's columns begin, and where the last's end.
    starts: Vec<u32>,
    columns: Vec<Column<T>>,
    leaks: Vec<T>,
    inverse_diagonal: Vec<T>,
    /// More than every end of an edge.
    reach: usize,
}

impl<T: Float> Sparse<T> {
    /// `slots` are those of the nodes in the layer below, of this rank's, and of those in the layer above.
    pub fn new(graph: &Graph<T>, slots: [&[u32]; 3], packs: usize) -> Self {
        let mut starts = vec![0; packs + 1];
        for (node, &slot) in graph.nodes.iter().zip(slots[1]) {
            let width = &mut starts[slot as usize / PACK + 1];
            *width = node.degree.max(*width);
        }
        let mut columns = reserved(starts.iter().map(|&width| width as usize).sum());
        for pack in 0..packs {
            let ends = std::array::from_fn(|lane| (pack * PACK + lane) as u32);
            starts[pack + 1] += starts[pack];
            columns.resize(starts[pack + 1] as usize, Column { ends, conductances: Pack::ZERO });
        }
        let (mut leaks, mut inverse_diagonal) =
            (filled(T::ZERO, packs * PACK), filled(T::ZERO, packs * PACK));
        for (node, &slot) in slots[1].iter().enumerate() {
            let (slot, leak) = (slot as usize, graph.nodes[node].leak);
            let mut diagonal = leak;
            for (edge, column) in
                graph.edges_of(node).iter().zip(&mut columns[starts[slot / PACK] as usize..])
            {
                column.ends[slot % PACK] = *at(slots, node, edge.offset);
                column.conductances.0[slot % PACK] = edge.conductance;
                diagonal += edge.conductance;
            }
            (leaks[slot], inverse_diagonal[slot]) = (leak, diagonal.pseudo_inverse());
        }
        let reach =
            slots[0].iter().chain(slots[2]).map(|&slot| slot as usize + 1).fold(packs * PACK, usize::max);
        Self { starts, columns, leaks, inverse_diagonal, reach }
    }

    #[inline(always)]
    fn columns_of(&self, pack: usize) -> &[Column<T>] {
        &self.columns[self.starts[pack] as usize..self.starts[pack + 1] as usize]
    }

    /// [`relax`], where all neighbours are still 0.
    pub fn relax_from_zero(&self, packs: Range<usize>, load: &[T], values: &mut [T]) {
        let part = packs.start * PACK..packs.end * PACK;
        let known = load[part.clone()].iter().zip(&self.inverse_diagonal[part.clone()]);
        values[part].iter_mut().zip(known).for_each(|(value, (&load, &inverse))| *value = load * inverse);
    }
}

/// Adds each of `values` to the one of `coarse` that its parent names.
#[inline(always)]
pub fn add_scattered<T: Float>(values: &[T], parents: &[u32], coarse: &mut [T]) {
    values.iter().zip(parents).for_each(|(&value, &parent)| coarse[parent as usize] += value);
}

/// Adds to each of `values` the one of `coarse` that its parent names.
pub fn add_gathered<T: Float>(values: &mut [T], parents: &[u32], coarse: &[T]) {
    values.iter_mut().zip(parents).for_each(|(value, &parent)| *value += coarse[parent as usize]);
}

vectorized! {
    /// Solves each node's equation for its own value. The `packs` have one colour.
    pub fn relax<T: Float>(matrix: &Sparse<T>, packs: Range<usize>, load: &[T], values: &mut [T]) {
        assert!(values.len() >= matrix.reach);
        for pack in packs {
            let mut inflow = Pack::ZERO;
            for column in matrix.columns_of(pack) {
                // SAFETY: the values are as many as the edges reach.
                inflow = inflow + column.conductances * unsafe { column.far_values(values) };
            }
            let start = pack * PACK;
            ((Pack::read(load, start) + inflow) * Pack::read(&matrix.inverse_diagonal, start)).write(values, start);
        }
    }

    /// Adds each node's residual to the `coarse` load of its parent. With `RELAX` it first does as [`relax`],
    /// and the residual is only what the rounding of the new value leaves.
    ///
    /// Edges act on differences, so that what leaves one node enters the other even after rounding.
    /// Otherwise the rounding inside an island would drown the little that leaves it.
    pub fn restrict<T: Float, const RELAX: bool>(
        matrix: &Sparse<T>,
        packs: Range<usize>,
        (load, values): (&[T], &mut [T]),
        (parents, coarse): (&[u32], &mut [T]),
    ) {
        assert!(values.len() >= matrix.reach);
        let mut residuals = [[T::ZERO; PACK]; BATCH];
        for first in packs.clone().step_by(BATCH) {
            for (pack, residual) in (first..packs.end).zip(&mut residuals) {
                let start = pack * PACK;
                let (own, mut inflow) = (Pack::read(values, start), Pack::ZERO);
                for column in matrix.columns_of(pack) {
                    // SAFETY: the values are as many as the edges reach.
                    inflow = inflow + column.conductances * (unsafe { column.far_values(values) } - own);
                }
                *residual = (Pack::read(load, start) - Pack::read(&matrix.leaks, start) * own + inflow).0;
                if RELAX {
                    let inverse = Pack::read(&matrix.inverse_diagonal, start);
                    let relaxed = own + Pack(*residual) * inverse;
                    relaxed.write(values, start);
                    let diagonal = Pack::from_fn(|lane| inverse.0[lane].pseudo_inverse());
                    *residual = (Pack(*residual) - diagonal * (relaxed - own)).0;
                }
            }
            add_scattered(residuals.as_flattened(), &parents[first * PACK..packs.end * PACK], coarse);
        }
    }
}
