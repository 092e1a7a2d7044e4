//! A coarse level's matrix in packs of rows (sliced ELLPACK), and its vector kernels.

use std::cell::Cell;
use std::ops::Range;

use bytemuck::Zeroable;

use super::galerkin::at;
use super::graph::Graph;
use super::indexed::{ParentList, add_scattered, without_gathers};
use super::memory::{Array, Life};
use crate::simd::{Float, PACK, Pack, prefetch_near};

/// How many columns ahead the matrix is fetched. The processor does not look far enough by itself.
const AHEAD: usize = 48;
/// Residuals are found for so many packs, and only then added to their parents' loads one by one.
const BATCH: usize = 32;

/// One edge of each node of a pack. A node that has no more edges has one of no conductance to itself.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Column<T> {
    /// Two slots in each, the first in the lower half. Loads bound a sweep, and one then brings both.
    ends: [u64; PACK / 2],
    /// The inward rates.
    conductances: Pack<T>,
}

// SAFETY: it holds only numbers.
unsafe impl<T: Float> Zeroable for Column<T> {}

impl<T: Float> Column<T> {
    /// With no edges, for the pack that begins at this slot.
    fn empty(first: usize) -> Self {
        let pair = |slot: u64| slot | (slot + 1) << 32;
        Self { ends: std::array::from_fn(|index| pair((first + 2 * index) as u64)), conductances: Pack::ZERO }
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, end: u32, conductance: T) {
        let (pair, shift) = (&mut self.ends[lane / 2], lane % 2 * 32);
        *pair = *pair & !(u64::from(u32::MAX) << shift) | u64::from(end) << shift;
        self.conductances.0[lane] = conductance;
    }

    /// # Safety
    /// The `values` are as many as the edges reach.
    #[inline(always)]
    unsafe fn far_values(&self, values: &[Cell<T>]) -> Pack<T> {
        for line in 0..size_of::<Self>().div_ceil(64) {
            prefetch_near(std::ptr::from_ref(self).wrapping_add(AHEAD).cast(), 8 * line as isize);
        }
        let mut ends = [0; PACK];
        for (halves, pair) in ends.as_chunks_mut().0.iter_mut().zip(self.ends) {
            *halves = [pair as u32, (pair >> 32) as u32];
        }
        // SAFETY: as the caller vouches.
        unsafe { Pack::gather(values, &ends) }
    }
}

/// The rows of some consecutive slots. Its packs are counted from the first of those.
pub struct Sparse<T> {
    slots: Range<usize>,
    /// Where each pack's columns begin, and where the last's end.
    starts: Vec<u32>,
    columns: Array<Column<T>>,
    row_sums: Array<T>,
    inverse_diagonal: Array<T>,
    /// More than every end of an edge.
    reach: usize,
}

impl<T: Float> Sparse<T> {
    /// For some `bands`, whose nodes lie in the slots `own`. The `slots` are those of the nodes in the layer below,
    /// of this rank's, and of those in the layer above; all are less than `reach`.
    pub fn new<const WAYS: usize>(
        graph: &Graph<T, WAYS>,
        (bands, own): (Range<usize>, Range<usize>),
        (slots, reach): ([&[u32]; 3], usize),
    ) -> Self {
        let (packs, nodes) = (own.len() / PACK, || graph.numbering.nodes_of(bands.clone()));
        let mut starts = vec![0; packs + 1];
        nodes().for_each(|node| {
            let width = &mut starts[(slots[1][node] as usize - own.start) / PACK + 1];
            *width = graph.nodes[node].degree.max(*width);
        });
        let mut columns = Array::zeroed(starts.iter().map(|&width| width as usize).sum(), Life::Hierarchy);
        for pack in 0..packs {
            starts[pack + 1] += starts[pack];
            columns[starts[pack] as usize..starts[pack + 1] as usize]
                .fill(Column::empty(own.start + pack * PACK));
        }
        let [mut row_sums, mut inverse_diagonal] =
            [(); 2].map(|()| Array::zeroed(own.len(), Life::Hierarchy));
        nodes().for_each(|node| {
            let (place, leak) = (slots[1][node] as usize - own.start, graph.nodes[node].leak);
            let (mut diagonal, mut row_sum) = (leak, leak);
            for (edge, column) in
                graph.edges_of(node).iter().zip(&mut columns[starts[place / PACK] as usize..])
            {
                column.set(place % PACK, *at(slots, node, edge.offset), edge.rates.inward());
                diagonal += edge.rates.outward();
                row_sum += edge.rates.outward() - edge.rates.inward();
            }
            (row_sums[place], inverse_diagonal[place]) = (row_sum, diagonal.pseudo_inverse());
        });
        Self { slots: own, starts, columns, row_sums, inverse_diagonal, reach }
    }

    #[inline(always)]
    pub fn slots(&self) -> Range<usize> {
        self.slots.clone()
    }

    /// The columns of each of some `packs`.
    #[inline(always)]
    fn columns_of(&self, packs: Range<usize>) -> impl Iterator<Item = &[Column<T>]> {
        let (starts, ends) = (&self.starts[packs.clone()], &self.starts[1..][packs]);
        // SAFETY: the starts rise, and the last is the number of columns.
        starts
            .iter()
            .zip(ends)
            .map(|(&start, &end)| unsafe { self.columns.get_unchecked(start as usize..end as usize) })
    }
}

/// Some `packs` of an array. Loops that zip these check no bounds.
#[inline(always)]
fn in_packs<V>(values: &[V], packs: Range<usize>) -> std::slice::Iter<'_, [V; PACK]> {
    values.as_chunks().0[packs].iter()
}

/// [`relax`] for the first so many `packs`, where all neighbours are still 0. The other rows' values become 0.
pub fn relax_from_zero<T: Float>(matrix: &Sparse<T>, packs: usize, load: &[T], values: &[Cell<T>]) {
    let (first, others) = values[matrix.slots()].split_at(packs * PACK);
    let known = load[matrix.slots()].iter().zip(matrix.inverse_diagonal.iter());
    first.iter().zip(known).for_each(|(value, (&load, &inverse))| value.set(load * inverse));
    others.iter().for_each(|value| value.set(T::ZERO));
}

without_gathers! {
    /// Solves each node's equation for its own value. The `packs` have one colour.
    pub fn relax<T: Float>(matrix: &Sparse<T>, packs: Range<usize>, load: &[T], values: &[Cell<T>]) {
        assert!(values.len() >= matrix.reach);
        let (load, own_values) = (&load[matrix.slots()], &values[matrix.slots()]);
        let known = in_packs(load, packs.clone()).zip(in_packs(&matrix.inverse_diagonal, packs.clone()));
        let rows = matrix.columns_of(packs.clone()).zip(in_packs(own_values, packs)).zip(known);
        for ((columns, own), (load, inverse)) in rows {
            let mut inflow = Pack::ZERO;
            for column in columns {
                // SAFETY: the values are as many as the edges reach.
                inflow = inflow + column.conductances * unsafe { column.far_values(values) };
            }
            ((Pack::read(load, 0) + inflow) * Pack::read(inverse, 0)).set(own, 0);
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
        (load, values): (&[T], &[Cell<T>]),
        (parents, coarse): (&ParentList, &[Cell<T>]),
    ) {
        assert!(values.len() >= matrix.reach);
        let (load, own_values) = (&load[matrix.slots()], &values[matrix.slots()]);
        let mut residuals = [[T::ZERO; PACK]; BATCH];
        for first in packs.clone().step_by(BATCH) {
            let batch = || first..packs.end.min(first + BATCH);
            let known = in_packs(load, batch()).zip(in_packs(&matrix.row_sums, batch()));
            let known = known.zip(in_packs(&matrix.inverse_diagonal, batch()));
            let rows = matrix.columns_of(batch()).zip(in_packs(own_values, batch())).zip(known);
            for (((columns, cells), ((load, row_sum), inverse)), residual) in rows.zip(&mut residuals) {
                let (own, mut inflow) = (Pack::get(cells, 0), Pack::ZERO);
                for column in columns {
                    // SAFETY: the values are as many as the edges reach.
                    inflow = inflow + column.conductances * (unsafe { column.far_values(values) } - own);
                }
                *residual = (Pack::read(load, 0) - Pack::read(row_sum, 0) * own + inflow).0;
                if RELAX {
                    let relaxed = own + Pack(*residual) * Pack::read(inverse, 0);
                    relaxed.set(cells, 0);
                    let diagonal = Pack::from_fn(|lane| inverse[lane].pseudo_inverse());
                    *residual = (Pack(*residual) - diagonal * (relaxed - own)).0;
                }
            }
            add_scattered(residuals.as_flattened(), parents.part(first * PACK..batch().end * PACK), coarse);
        }
    }
}
