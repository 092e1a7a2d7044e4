//! A cycle's two passes over the full grid, each a red-black sweep fused with a transfer.
//!
//! Black nodes are solved for last on the way down and first on the way up. So they have no residual and
//! need no correction, and no values need be kept from one pass to the other.

use std::ops::Range;

use super::layout::OVERLAP;
use super::{Lattice, place, split};
use crate::grid::Row;
use crate::multigrid::level::{self, Level};
use crate::multigrid::messenger::Messenger;
use crate::simd::{Float, PACK, Pack, vectorized};

const RED: usize = 0;
const BLACK: usize = 1;

/// Which half of a row has this colour.
#[inline(always)]
pub fn half_of(colour: usize, layer: isize, line: usize) -> usize {
    (colour + line).wrapping_add_signed(layer) % 2
}

pub fn red_half(layer: isize, line: usize) -> usize {
    half_of(RED, layer, line)
}

impl<T: Float> Lattice<T> {
    /// Takes the load from `fill`, times `gain`.
    pub fn set_load(&mut self, fill: &mut dyn FnMut(Row, &mut [f64]), gain: f64) {
        let Self { slab, layout, load, .. } = self;
        let (mut values, count) = (vec![0.0; 2 * layout.pairs], slab.grid.axes[0].unknowns().len());
        for row in slab.unknown_rows() {
            let (layer, line) = place(slab, row);
            fill(row, &mut values[..count]);
            split_load(&values, gain, &mut load[layout.half_row(layer, line, 0)..][..2 * layout.stride - 1]);
        }
    }

    /// The largest value on this rank when the load is the diagonal. Collective.
    pub fn response_to_diagonal(&mut self, levels: &mut [Level<T>], messenger: &mut Messenger) -> f64 {
        self.load
            .iter_mut()
            .zip(&self.inverse_diagonal)
            .for_each(|(load, inverse)| *load = inverse.pseudo_inverse());
        // Magnitudes have the order of their bits, and a NaN then counts as the largest.
        let mut largest = 0;
        self.cycle(levels, messenger, 1.0, &mut |_, values| {
            largest = values.iter().map(|value| (value.abs().to_bits() >> 32) as u32).fold(largest, u32::max);
        });
        self.load.fill(T::ZERO);
        f64::from_bits(u64::from(largest) << 32)
    }

    /// Gives `store` the result of a cycle on the load, times `gain`. Collective.
    pub fn cycle(
        &mut self,
        levels: &mut [Level<T>],
        messenger: &mut Messenger,
        gain: f64,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        self.from_slabs.fill(&mut self.load, messenger);
        self.restrict(&mut levels[0].load);
        level::solve(levels, messenger);
        self.correct(&levels[0].values, messenger, gain, store);
    }

    fn restrict(&self, coarse: &mut [T]) {
        let layout = &self.layout;
        let mut residuals = vec![T::ZERO; layout.stride];
        self.sweep(layout.aggregated.clone(), &|_, _| (), &mut |layer, black| {
            for line in 0..layout.lines {
                // The red nodes balanced their loads before the black ones had values.
                inflow_row(self, (RED, layer, line), black, &mut residuals);
                let parents = &self.parents[layout.coloured(layer, line)..][..layout.pairs];
                parents
                    .iter()
                    .zip(&residuals)
                    .for_each(|(&parent, &residual)| coarse[parent as usize] += residual);
            }
        });
    }

    fn correct(
        &self,
        coarse: &[T],
        messenger: &mut Messenger,
        gain: f64,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        let Self { slab, layout, from_aggregated, .. } = self;
        let plane = layout.plane();
        let add_own = |index: usize, red: &mut [T]| {
            let parents = &self.parents[index * plane..][..plane];
            red.iter_mut().zip(parents).for_each(|(value, &parent)| *value += coarse[parent as usize]);
        };
        let arrived = from_aggregated.trade(plane, add_own, messenger);
        let add = |layer: isize, red: &mut [T]| {
            let index = (layer - layout.window.start) as usize;
            if layout.aggregated.contains(&layer) {
                add_own(index, red);
            } else if let Some(arrival) = from_aggregated.arrival(index) {
                red.iter_mut()
                    .zip(&arrived[arrival * plane..])
                    .for_each(|(value, &correction)| *value += correction);
            }
        };
        let (mut red, mut values) = (vec![T::ZERO; layout.stride], vec![0.0; 2 * layout.pairs]);
        let (layers, count) = (slab.unknown_layers(), slab.grid.axes[0].unknowns().len());
        self.sweep(layers.start as isize..layers.end as isize, &add, &mut |layer, black| {
            for (line, row) in slab.unknown_rows_in(layer as usize).enumerate() {
                relax_row(self, (RED, layer, line), black, &mut red);
                let mut halves = [&red[..], &black[1][line * layout.stride + 1..]];
                halves.rotate_left(red_half(layer, line));
                interleave(halves, gain, &mut values);
                store(row, &values[..count]);
            }
        });
    }

    /// Relaxes the red nodes from zero, lets `adjust` change them, and relaxes the black ones. For each of
    /// `layers`, `finish` gets the black values below it, in it and above it, while they are in cache.
    fn sweep(
        &self,
        layers: Range<isize>,
        adjust: &dyn Fn(isize, &mut [T]),
        finish: &mut dyn FnMut(isize, [&[T]; 3]),
    ) {
        if layers.is_empty() {
            return;
        }
        let layout = &self.layout;
        let planes = || [(); 3].map(|()| vec![T::ZERO; layout.plane()]);
        let (mut red, mut black) = (planes(), planes());
        let close_rows = |plane: &mut [T]| {
            for row in plane.chunks_exact_mut(layout.stride) {
                (row[0], row[layout.pairs + 1]) = (row[layout.pairs], row[1]);
            }
        };
        for front in layers.start - OVERLAP..layers.end + OVERLAP {
            red.rotate_left(1);
            start_red(self, front, &mut red[2]);
            adjust(front, &mut red[2]);
            close_rows(&mut red[2]);
            if front >= layers.start {
                black.rotate_left(1);
                for (line, row) in black[2].chunks_exact_mut(layout.stride).enumerate() {
                    relax_row(self, (BLACK, front - 1, line), [&red[0], &red[1], &red[2]], &mut row[1..]);
                }
                close_rows(&mut black[2]);
            }
            if front >= layers.start + OVERLAP {
                finish(front - OVERLAP, [&black[0], &black[1], &black[2]]);
            }
        }
    }

    /// What flows into a half row from the nodes of the `other` colour, whose planes are those below it,
    /// at it and above it; or with `RELAX`, the values that solve the half row's equations.
    #[inline(always)]
    fn half_row<const RELAX: bool>(&self, (colour, layer, line): HalfRow, other: [&[T]; 3], out: &mut [T]) {
        let Self { layout, conductances: [x, y, z], .. } = self;
        let (half, width) = (half_of(colour, layer, line), layout.stride - 2);
        let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
        let here = line * layout.stride + 1;
        let term = |edges, edge: usize, plane: usize, node: usize| -> [&[T]; 2] {
            [&<[T]>::split_at(edges, edge).1[..width], &other[plane][node..][..width]]
        };
        let west = term(x, lower[0], 1, here + half - 1);
        let (east, below, above) =
            (term(x, own, 1, here + half), term(z, lower[2], 0, here), term(z, own, 2, here));
        let own = [&self.load[own..][..width], &self.inverse_diagonal[own..][..width]];
        if layout.lines == 1 {
            sum_terms::<T, 4, RELAX>([west, east, below, above], own, &mut out[..width]);
        } else {
            let [before, after] = layout.beside(line).map(|line| line * layout.stride + 1);
            let (south, north) =
                (term(y, lower[1], 1, before), term(y, layout.half_row(layer, line, half), 1, after));
            sum_terms::<T, 6, RELAX>([west, east, south, north, below, above], own, &mut out[..width]);
        }
    }
}

/// A colour, a layer and a line.
type HalfRow = (usize, isize, usize);

#[inline(always)]
fn sum_terms<T: Float, const N: usize, const RELAX: bool>(
    terms: [[&[T]; 2]; N],
    own: [&[T]; 2],
    out: &mut [T],
) {
    let last = out.len() - PACK;
    // The last pack overlaps the one before, which spares a loop over the remainder.
    for pack in 0..out.len().div_ceil(PACK) {
        let start = (pack * PACK).min(last);
        let mut sum = Pack::read(terms[0][0], start) * Pack::read(terms[0][1], start);
        for [conductances, values] in &terms[1..] {
            sum = sum + Pack::read(conductances, start) * Pack::read(values, start);
        }
        if RELAX {
            sum = (sum + Pack::read(own[0], start)) * Pack::read(own[1], start);
        }
        sum.write(out, start);
    }
}

vectorized! {
    fn split_load<T: Float>(values: &[f64], gain: f64, halves: &mut [T]) {
        split(values, halves, |value| gain * value);
    }

    fn interleave<T: Float>([evens, odds]: [&[T]; 2], gain: f64, values: &mut [f64]) {
        for ((pair, even), odd) in values.as_chunks_mut::<2>().0.iter_mut().zip(evens).zip(odds) {
            *pair = [gain * even.wide(), gain * odd.wide()];
        }
    }

    fn start_red<T: Float>(lattice: &Lattice<T>, layer: isize, plane: &mut [T]) {
        for (line, row) in plane.chunks_exact_mut(lattice.layout.stride).enumerate() {
            let own = lattice.layout.half_row(layer, line, red_half(layer, line)) - 1;
            let known = lattice.load[own..].iter().zip(&lattice.inverse_diagonal[own..]);
            row.iter_mut().zip(known).for_each(|(value, (&load, &inverse))| *value = load * inverse);
        }
    }

    fn relax_row<T: Float>(lattice: &Lattice<T>, row: HalfRow, other: [&[T]; 3], out: &mut [T]) {
        lattice.half_row::<true>(row, other, out);
    }

    fn inflow_row<T: Float>(lattice: &Lattice<T>, row: HalfRow, other: [&[T]; 3], out: &mut [T]) {
        lattice.half_row::<false>(row, other, out);
    }
}
