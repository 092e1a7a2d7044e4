//! Vector loops over the full grid's half rows. A plane holds a layer's values of one colour.

use super::layout::{Layout, OVERLAP};
use super::{Lattice, Units};
use crate::simd::{Float, PACK, Pack, prefetch, vectorized};

pub const RED: usize = 0;
pub const BLACK: usize = 1;

/// Which half of a row has this colour.
#[inline(always)]
fn half_of(colour: usize, layer: isize, line: usize) -> usize {
    (colour + line).wrapping_add_signed(layer) % 2
}

#[inline(always)]
pub fn red_half(layer: isize, line: usize) -> usize {
    half_of(RED, layer, line)
}

#[derive(Clone, Copy)]
pub struct HalfRow {
    pub colour: usize,
    pub layer: isize,
    pub line: usize,
    /// How many layers it is behind the front of its pass.
    pub lag: isize,
}

/// Repeats each row's ends in its spare values, as if x were periodic.
#[inline(always)]
pub fn close_rows<T: Float>(layout: &Layout, plane: &mut [T]) {
    for row in plane.chunks_exact_mut(layout.stride) {
        (row[0], row[layout.pairs + 1]) = (row[layout.pairs], row[1]);
    }
}

vectorized! {
    pub fn split_load<T: Float>(values: &[f64], gain: f64, halves: &mut [T]) {
        split(values, halves, |value| gain * value);
    }

    pub fn split_coefficients<T: Float>(values: &[f64], units: Units, halves: &mut [T]) {
        split(values, halves, |value| if value > 0.0 { (value * units.factor).larger(units.floor) } else { 0.0 });
    }

    pub fn interleave<T: Float>([evens, odds]: [&[T]; 2], gain: f64, values: &mut [f64]) {
        for ((pair, even), odd) in values.as_chunks_mut::<2>().0.iter_mut().zip(evens).zip(odds) {
            *pair = [gain * even.wide(), gain * odd.wide()];
        }
    }

    pub fn subtract<T: Float>(values: &mut [T], others: &[T]) {
        values.iter_mut().zip(others).for_each(|(value, &other)| *value = *value - other);
    }

    /// Solves a layer's red equations as if the black values were 0.
    pub fn relax_from_zero<T: Float>(lattice: &Lattice<T>, layer: isize, plane: &mut [T]) {
        for (line, row) in plane.chunks_exact_mut(lattice.layout.stride).enumerate() {
            let own = lattice.layout.half_row(layer, line, red_half(layer, line)) - 1;
            let known = lattice.load[own..].iter().zip(&lattice.inverse_diagonal[own..]);
            row.iter_mut().zip(known).for_each(|(value, (&load, &inverse))| *value = load * inverse);
        }
        close_rows(&lattice.layout, plane);
    }

    /// Solves a layer's equations of one colour, given the `other` colour's planes below, at and above it.
    pub fn relax<T: Float>(
        lattice: &Lattice<T>,
        (colour, layer, lag): (usize, isize, isize),
        other: [&[T]; 3],
        plane: &mut [T],
    ) {
        for (line, row) in plane.chunks_exact_mut(lattice.layout.stride).enumerate() {
            half_row::<T, true>(lattice, HalfRow { colour, layer, line, lag }, other, &mut row[1..]);
        }
        close_rows(&lattice.layout, plane);
    }

    /// What the `other` colour's values send into a half row.
    pub fn inflow<T: Float>(lattice: &Lattice<T>, row: HalfRow, other: [&[T]; 3], out: &mut [T]) {
        half_row::<T, false>(lattice, row, other, out);
    }
}

/// Deals `values` to two half rows, of which `halves` lacks only the first spare value.
#[inline(always)]
fn split<T: Float>(values: &[f64], halves: &mut [T], convert: impl Fn(f64) -> f64) {
    let (evens, odds) = halves.split_at_mut(halves.len().div_ceil(2));
    for ((pair, even), odd) in values.as_chunks::<2>().0.iter().zip(evens).zip(odds) {
        (*even, *odd) = (T::of(convert(pair[0])), T::of(convert(pair[1])));
    }
}

#[inline(always)]
fn half_row<T: Float, const RELAX: bool>(
    lattice: &Lattice<T>,
    row: HalfRow,
    other: [&[T]; 3],
    out: &mut [T],
) {
    let Lattice { layout, conductances: [x, y, z], load, inverse_diagonal, .. } = lattice;
    let HalfRow { colour, layer, line, lag } = row;
    let (half, width) = (half_of(colour, layer, line), layout.stride - 2);
    let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
    let here = line * layout.stride + 1;
    let term = |edges, edge: usize, plane: usize, node: usize| -> [&[T]; 2] {
        [&<[T]>::split_at(edges, edge).1[..width], &other[plane][node..][..width]]
    };
    let (west, east) = (term(x, lower[0], 1, here + half - 1), term(x, own, 1, here + half));
    let (below, above) = (term(z, lower[2], 0, here), term(z, own, 2, here));
    let known = [&load[own..][..width], &inverse_diagonal[own..][..width]];
    if layout.lines == 1 {
        // Each half sweep fetches one array for the layer that the pass begins next.
        let next = layout.half_row(layer + lag + 1, line, 0);
        let array = [x, z, load, inverse_diagonal][(lag % OVERLAP) as usize].as_ptr().wrapping_add(next);
        let ahead =
            |start: usize| [2 * start, 2 * start + PACK].into_iter().for_each(|place| fetch(array, place));
        sum_terms::<T, 4, RELAX>([west, east, below, above], known, ahead, &mut out[..width]);
    } else {
        let [before, after] = layout.beside(line).map(|line| line * layout.stride + 1);
        let (south, north) = (term(y, lower[1], 1, before), term(y, own, 1, after));
        // A few planes outgrow the nearer caches, so what is fetched is the next row with the same half.
        let arrays = [west[0], east[0], south[0], north[0], below[0], above[0], known[0], known[1]];
        let ahead = |start: usize| {
            arrays.iter().for_each(|array| fetch(array.as_ptr().wrapping_add(4 * layout.stride), start))
        };
        sum_terms::<T, 6, RELAX>([west, east, south, north, below, above], known, ahead, &mut out[..width]);
    }
}

/// Asks for the pack at a `place` in an array, unless the one before has brought its cache line.
#[inline(always)]
fn fetch<T>(array: *const T, place: usize) {
    if (place / PACK * size_of::<[T; PACK]>()).is_multiple_of(64) {
        prefetch(array.wrapping_add(place).cast(), 0);
    }
}

/// Sums conductances times values; with `RELAX`, adds the `known` load and multiplies by the inverse diagonal.
#[inline(always)]
fn sum_terms<T: Float, const N: usize, const RELAX: bool>(
    terms: [[&[T]; 2]; N],
    known: [&[T]; 2],
    ahead: impl Fn(usize),
    out: &mut [T],
) {
    let last = out.len().checked_sub(PACK).expect("a half row has room for a pack");
    assert!(terms.as_flattened().iter().chain(&known).all(|values| values.len() == out.len()));
    // The last pack overlaps the one before, which spares a loop over the remainder.
    for pack in 0..out.len().div_ceil(PACK) {
        let start = (pack * PACK).min(last);
        ahead(start);
        // SAFETY: all are as long as `out`, which has a pack from `start` on.
        let read = |values: &[T]| unsafe { Pack::read(values.get_unchecked(start..start + PACK), 0) };
        let mut sum = read(terms[0][0]) * read(terms[0][1]);
        for [conductances, values] in &terms[1..] {
            sum = sum + read(conductances) * read(values);
        }
        if RELAX {
            sum = (sum + read(known[0])) * read(known[1]);
        }
        sum.write(out, start);
    }
}
