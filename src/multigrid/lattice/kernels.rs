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

impl HalfRow {
    /// Among those of the window.
    #[inline(always)]
    pub fn index(self, layout: &Layout) -> usize {
        2 * ((self.layer - layout.window.start) as usize * layout.lines + self.line) + self.colour
    }
}

/// Sets each row's spare values: to its other end if x is periodic, and else to 0.
#[inline(always)]
pub fn close_rows<T: Float>(layout: &Layout, plane: &mut [T]) {
    for row in plane.chunks_exact_mut(layout.stride) {
        let ends = if layout.axes[0].is_periodic { (row[layout.pairs], row[1]) } else { (T::ZERO, T::ZERO) };
        (row[0], row[layout.pairs + 1]) = ends;
    }
}

/// Sets a plane to a layer's inverse diagonals of one colour.
pub fn copy_inverses<T: Float>(lattice: &Lattice<T>, (colour, layer): (usize, isize), plane: &mut [T]) {
    for (line, row) in plane.chunks_exact_mut(lattice.layout.stride).enumerate() {
        let own = lattice.layout.half_row(layer, line, half_of(colour, layer, line)) - 1;
        row.copy_from_slice(&lattice.inverse_diagonal[own..][..row.len()]);
    }
    close_rows(&lattice.layout, plane);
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

    /// The one conductance that a half row has in each direction, leaving aside nodes whose inverse diagonal is 0.
    /// The `other` colour's planes hold those.
    pub fn common_conductances<T: Float>(lattice: &Lattice<T>, row: HalfRow, other: [&[T]; 3]) -> Option<[T; 6]> {
        let ((terms, [_, inverses]), mut common) = (operands(lattice, row, other), [T::ZERO; 6]);
        for ([edges, others], common) in terms.into_iter().zip(&mut common).take(2 * lattice.directions().len()) {
            let live = || edges.iter().zip(inverses.iter().zip(others)).map(|(&edge, (&a, &b))| (edge, (a > T::ZERO) & (b > T::ZERO)));
            *common = live().find(|(_, is_live)| *is_live).map_or(T::ZERO, |(edge, _)| edge);
            if live().fold(false, |differs, (edge, is_live)| differs | is_live & (edge != *common)) {
                return None;
            }
        }
        Some(common)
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

/// Conductances and the values at their far ends.
type Term<'t, T> = [&'t [T]; 2];

/// A half row's terms in each direction, of which 2D has the first four; and its load and inverse diagonal.
#[inline(always)]
fn operands<'o, T: Float>(
    lattice: &'o Lattice<T>,
    row: HalfRow,
    other: [&'o [T]; 3],
) -> ([Term<'o, T>; 6], [&'o [T]; 2]) {
    let Lattice { layout, conductances: [x, y, z], load, inverse_diagonal, .. } = lattice;
    let HalfRow { colour, layer, line, .. } = row;
    let (half, width) = (half_of(colour, layer, line), layout.stride - 2);
    let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
    let [here, before, after] =
        [line, layout.beside(line)[0], layout.beside(line)[1]].map(|line| line * layout.stride + 1);
    let term = |edges: &'o [T], edge: usize, plane: usize, node: usize| {
        [&edges[edge..][..width], &other[plane][node..][..width]]
    };
    let (west, east) = (term(x, lower[0], 1, here + half - 1), term(x, own, 1, here + half));
    let (below, above) = (term(z, lower[2], 0, here), term(z, own, 2, here));
    let terms = match layout.lines {
        1 => [west, east, below, above, west, east],
        _ => [west, east, term(y, lower[1], 1, before), term(y, own, 1, after), below, above],
    };
    (terms, [&load[own..][..width], &inverse_diagonal[own..][..width]])
}

#[inline(always)]
fn half_row<T: Float, const RELAX: bool>(
    lattice: &Lattice<T>,
    row: HalfRow,
    other: [&[T]; 3],
    out: &mut [T],
) {
    let Lattice { layout, conductances: [x, _, z], load, inverse_diagonal, .. } = lattice;
    let ((terms, known), out) = (operands(lattice, row, other), &mut out[..layout.stride - 2]);
    let common = lattice.common[row.index(layout)];
    if layout.lines == 1 {
        // Each half sweep fetches one array for the layer that the pass begins next.
        let next = layout.half_row(row.layer + row.lag + 1, row.line, 0);
        let arrays = if common.is_some() {
            [load, inverse_diagonal, load, inverse_diagonal]
        } else {
            [x, z, load, inverse_diagonal]
        };
        let array = arrays[(row.lag % OVERLAP) as usize].as_ptr().wrapping_add(next);
        let ahead =
            |start: usize| [2 * start, 2 * start + PACK].into_iter().for_each(|place| fetch(array, place));
        let [a, b, c, d, ..] = terms;
        return match common {
            Some(common) => sum_terms::<T, 4, RELAX>([a, b, c, d], Some(common), known, ahead, out),
            None => sum_terms::<T, 4, RELAX>([a, b, c, d], None, known, ahead, out),
        };
    }
    // A few planes outgrow the nearer caches, so what is fetched is the next row with the same half.
    let fetch_all = |arrays: &[&[T]], start: usize| {
        arrays.iter().for_each(|array| fetch(array.as_ptr().wrapping_add(4 * layout.stride), start))
    };
    if common.is_some() {
        return sum_terms::<T, 6, RELAX>(terms, common, known, |start| fetch_all(&known, start), out);
    }
    let arrays =
        [terms[0][0], terms[1][0], terms[2][0], terms[3][0], terms[4][0], terms[5][0], known[0], known[1]];
    sum_terms::<T, 6, RELAX>(terms, None, known, |start| fetch_all(&arrays, start), out);
}

/// Asks for the pack at a `place` in an array, unless the one before has brought its cache line.
#[inline(always)]
fn fetch<T>(array: *const T, place: usize) {
    if (place / PACK * size_of::<[T; PACK]>()).is_multiple_of(64) {
        prefetch(array.wrapping_add(place).cast(), 0);
    }
}

/// Sums conductances, or the `common` ones, times values; with `RELAX`, adds the `known` load and multiplies by the inverse diagonal.
#[inline(always)]
fn sum_terms<T: Float, const N: usize, const RELAX: bool>(
    terms: [Term<T>; N],
    common: Option<[T; 6]>,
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
        let edges = |term: usize| match common {
            Some(common) => Pack([common[term]; PACK]),
            None => read(terms[term][0]),
        };
        let mut sum = edges(0) * read(terms[0][1]);
        for (term, [_, values]) in terms.iter().enumerate().skip(1) {
            sum = sum + edges(term) * read(values);
        }
        if RELAX {
            sum = (sum + read(known[0])) * read(known[1]);
        }
        sum.write(out, start);
    }
}
