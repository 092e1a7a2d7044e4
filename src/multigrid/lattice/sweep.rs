//! A cycle's two passes over the full grid, each of two red-black sweeps fused with a transfer.
//!
//! Each half sweep follows one layer behind the one before, so the matrix comes from memory once a pass.
//! Black nodes are solved for last on the way down and first on the way up. So they have no residual and
//! need no correction, and only the red values are kept from one pass to the other.

use std::ops::Range;

use super::kernels::{self, BLACK, HalfRow, RED, red_half};
use super::layout::{Layout, OVERLAP};
use super::{Lattice, place};
use crate::grid::Row;
use crate::multigrid::level::{self, Level, Shape};
use crate::multigrid::messenger::Messenger;
use crate::multigrid::sparse::{add_gathered, add_scattered};
use crate::simd::Float;

/// The latest layers of one colour's values.
pub struct Ring<T> {
    planes: Vec<Vec<T>>,
}

impl<T> Default for Ring<T> {
    fn default() -> Self {
        Self { planes: Vec::new() }
    }
}

impl<T: Float> Ring<T> {
    pub fn new(layout: &Layout) -> Self {
        let size = if layout.window.is_empty() { 0 } else { layout.plane() };
        Self { planes: vec![vec![T::ZERO; size]; OVERLAP as usize + 1] }
    }

    fn at(&self, layer: isize) -> &[T] {
        &self.planes[layer.rem_euclid(OVERLAP + 1) as usize]
    }

    fn at_mut(&mut self, layer: isize) -> &mut [T] {
        &mut self.planes[layer.rem_euclid(OVERLAP + 1) as usize]
    }

    fn around(&self, layer: isize) -> [&[T]; 3] {
        [self.at(layer - 1), self.at(layer), self.at(layer + 1)]
    }
}

/// For each layer that a pass begins, and each half sweep that can follow it: how far behind that is, and its layer.
fn wavefront(layers: Range<isize>) -> impl Iterator<Item = (isize, isize)> {
    let fronts = if layers.is_empty() { 0..0 } else { layers.start - OVERLAP..layers.end + OVERLAP };
    let steps = fronts.flat_map(|front| (0..=OVERLAP).map(move |lag| (lag, front - lag)));
    steps.filter(move |&(lag, layer)| layer >= layers.start - OVERLAP + lag)
}

impl<T: Float> Lattice<T> {
    /// For each half row of the window. A node without edges or a leak, as in a hole, keeps the value 0.
    pub fn find_common_conductances(&mut self) -> Vec<Option<[T; 6]>> {
        let ([mut red, mut black, spare], layout) = (std::mem::take(&mut self.rings), &self.layout);
        let mut common = vec![None; 2 * layout.lines * layout.window.len()];
        for front in layout.window.clone() {
            for (colour, ring) in [(RED, &mut red), (BLACK, &mut black)] {
                kernels::copy_inverses(self, (colour, front), ring.at_mut(front));
            }
            let layer = front - 1;
            for line in (0..layout.lines).filter(|_| layer > layout.window.start) {
                for (colour, other) in [(RED, &black), (BLACK, &red)] {
                    let row = HalfRow { colour, layer, line, lag: 0 };
                    common[row.index(layout)] = kernels::common_conductances(self, row, other.around(layer));
                }
            }
        }
        self.rings = [red, black, spare];
        common
    }

    /// Takes the load from `fill`, times `gain`.
    pub fn set_load(&mut self, fill: &mut dyn FnMut(Row, &mut [f64]), gain: f64) {
        let Self { slab, layout, load, .. } = self;
        let (mut values, count) = (vec![0.0; 2 * layout.pairs], slab.grid.axes[0].unknowns().len());
        for row in slab.unknown_rows() {
            let (layer, line) = place(slab, row);
            fill(row, &mut values[..count]);
            kernels::split_load(
                &values,
                gain,
                &mut load[layout.half_row(layer, line, 0)..][..2 * layout.stride - 1],
            );
        }
    }

    /// About the largest value of `A^-1 D 1` on this rank, from the coarse levels' part in it. Collective.
    pub fn stiffness(&mut self, levels: &mut [Level<T>], messenger: &mut Messenger) -> f64 {
        let layout = &self.layout;
        for (layer, line) in
            layout.aggregated.clone().flat_map(|layer| (0..layout.lines).map(move |line| (layer, line)))
        {
            let inverses =
                &self.inverse_diagonal[layout.half_row(layer, line, red_half(layer, line))..][..layout.pairs];
            for (&parent, inverse) in self.parents[layout.coloured(layer, line)..].iter().zip(inverses) {
                // A red node stands for a black one too.
                levels[0].load[parent as usize] += T::of(2.0) * inverse.pseudo_inverse();
            }
        }
        level::solve(levels, Shape::V, messenger);
        // Magnitudes have the order of their bits, and a NaN then counts as the largest.
        f64::from_bits(levels[0].values.iter().map(|value| value.wide().abs().to_bits()).fold(0, u64::max))
    }

    /// Gives `store` the result of a cycle on the load, times `gain`. Collective.
    pub fn cycle(
        &mut self,
        levels: &mut [Level<T>],
        messenger: &mut Messenger,
        gain: f64,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        let (mut rings, mut kept) = (std::mem::take(&mut self.rings), std::mem::take(&mut self.kept));
        self.from_slabs.fill(&mut self.load, messenger);
        self.descend(&mut rings, &mut kept, &mut levels[0].load);
        level::solve(levels, Shape::Scheduled, messenger);
        self.ascend(&mut rings, (&kept, &levels[0].values), messenger, gain, store);
        (self.rings, self.kept) = (rings, kept);
    }

    /// Sweeps from zero, keeps the red values, and adds the residuals to the `coarse` load.
    fn descend(&self, [red, black, change]: &mut [Ring<T>; 3], kept: &mut [T], coarse: &mut [T]) {
        let layout = &self.layout;
        let mut residuals = vec![T::ZERO; layout.stride];
        for (lag, layer) in wavefront(layout.aggregated.clone()) {
            match lag {
                0 => kernels::relax_from_zero(self, layer, red.at_mut(layer)),
                1 => kernels::relax(self, (BLACK, layer, lag), red.around(layer), black.at_mut(layer)),
                2 => kernels::relax(self, (RED, layer, lag), black.around(layer), red.at_mut(layer)),
                3 => {
                    kernels::relax(self, (BLACK, layer, lag), red.around(layer), change.at_mut(layer));
                    kernels::subtract(change.at_mut(layer), black.at(layer));
                }
                _ => {
                    kept[layout.coloured(layer, 0) - 1..][..layout.plane()].copy_from_slice(red.at(layer));
                    for line in 0..layout.lines {
                        // The red nodes balanced their loads before the black ones last changed.
                        let row = HalfRow { colour: RED, layer, line, lag };
                        kernels::inflow(self, row, change.around(layer), &mut residuals);
                        let parents = &self.parents[layout.coloured(layer, line)..][..layout.pairs];
                        add_scattered(&residuals, parents, coarse);
                    }
                }
            }
        }
    }

    /// Corrects the `kept` values by the `coarse` ones, and sweeps backwards.
    fn ascend(
        &self,
        [red, black, _]: &mut [Ring<T>; 3],
        (kept, coarse): (&[T], &[T]),
        messenger: &mut Messenger,
        gain: f64,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        let Self { slab, layout, from_aggregated, .. } = self;
        let plane = layout.plane();
        let correct = |index: usize, out: &mut [T]| {
            out.copy_from_slice(&kept[index * plane..][..plane]);
            add_gathered(out, &self.parents[index * plane..][..plane], coarse);
            kernels::close_rows(layout, out);
        };
        let arrived = from_aggregated.trade(plane, correct, messenger);
        let mut values = vec![0.0; 2 * layout.pairs];
        let (layers, count) = (slab.unknown_layers(), slab.grid.axes[0].unknowns().len());
        for (lag, layer) in wavefront(layers.start as isize..layers.end as isize) {
            let index = (layer - layout.window.start) as usize;
            match lag {
                0 if layout.aggregated.contains(&layer) => correct(index, red.at_mut(layer)),
                0 => match from_aggregated.arrival(index) {
                    Some(arrival) => red.at_mut(layer).copy_from_slice(&arrived[arrival * plane..][..plane]),
                    None => red.at_mut(layer).fill(T::ZERO),
                },
                1 | 3 => kernels::relax(self, (BLACK, layer, lag), red.around(layer), black.at_mut(layer)),
                _ => kernels::relax(self, (RED, layer, lag), black.around(layer), red.at_mut(layer)),
            }
            if lag == OVERLAP {
                for (line, row) in slab.unknown_rows_in(layer as usize).enumerate() {
                    let mut halves = [&*red, &*black].map(|ring| &ring.at(layer)[line * layout.stride + 1..]);
                    halves.rotate_left(red_half(layer, line));
                    kernels::interleave(halves, gain, &mut values);
                    store(row, &values[..count]);
                }
            }
        }
    }
}
