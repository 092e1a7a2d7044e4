//! Vector loops over the full grid's half rows.

use std::cell::Cell;
use std::ops::Range;

use super::layout::{Layout, STEP};
use super::{Lattice, Units};
use crate::simd::{Float, prefetch, vectorized};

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

/// What a pass reads and writes.
#[derive(Clone, Copy)]
pub struct Vectors<'v, T> {
    /// The values of each.
    pub colours: [&'v [Cell<T>]; 2],
    pub load: &'v [Cell<T>],
    /// A field that is only fetched, and how many layers ahead of the first stage the pass next reads it.
    pub source: (&'v [f64], isize),
}

impl<'v, T> Vectors<'v, T> {
    /// With its spare values.
    #[inline(always)]
    pub fn row(self, layout: &Layout, colour: usize, layer: isize, line: usize) -> &'v [Cell<T>] {
        &self.colours[colour][layout.coloured(layer, line) - 1..][..layout.stride]
    }
}

/// The half of a row that a stage of a pass works on: red in the even stages, and black in the odd.
#[derive(Clone, Copy)]
pub struct HalfRow {
    pub stage: usize,
    pub layer: isize,
    pub line: usize,
}

impl HalfRow {
    #[inline(always)]
    fn colour(self) -> usize {
        self.stage % 2
    }

    /// Among those of the window.
    #[inline(always)]
    pub fn index(self, layout: &Layout) -> usize {
        2 * ((self.layer - layout.window.start) as usize * layout.lines + self.line) + self.colour()
    }

    /// Where it lies in an array of all nodes.
    #[inline(always)]
    fn place(self, layout: &Layout) -> usize {
        layout.half_row(self.layer, self.line, half_of(self.colour(), self.layer, self.line))
    }
}

/// A stage, a layer, and some of its lines.
pub type Step = (usize, isize, Range<usize>);

/// Sets a half row's spare values: to its other end if x is periodic, and else to 0.
#[inline(always)]
pub fn close_row<T: Float>(layout: &Layout, row: &[Cell<T>]) {
    let ends =
        if layout.axes[0].is_periodic { (row[layout.pairs].get(), row[1].get()) } else { (T::ZERO, T::ZERO) };
    row[0].set(ends.0);
    row[layout.pairs + 1].set(ends.1);
}

vectorized! {
    pub fn split_load<T: Float>(values: &[f64], gain: f64, halves: &[Cell<T>]) {
        split(values, halves, |value| gain * value);
    }

    pub fn split_coefficients<T: Float>(values: &[f64], units: Units, halves: &mut [T]) {
        let halves = Cell::from_mut(halves).as_slice_of_cells();
        split(values, halves, |value| if value > 0.0 { (value * units.factor).larger(units.floor) } else { value.min(0.0) * units.factor });
    }

    pub fn interleave<T: Float>([evens, odds]: [&[Cell<T>]; 2], gain: f64, values: &mut [f64]) {
        for ((pair, even), odd) in values.as_chunks_mut::<2>().0.iter_mut().zip(evens).zip(odds) {
            *pair = [gain * even.get().wide(), gain * odd.get().wide()];
        }
    }

    /// Solves a row's red equations as if the black values were 0.
    pub fn relax_from_zero<T: Float>(lattice: &Lattice<T>, vectors: Vectors<T>, (layer, line): (isize, usize)) {
        let layout = &lattice.layout;
        let (own, red) = (HalfRow { stage: 0, layer, line }.place(layout), vectors.row(layout, RED, layer, line));
        let known = vectors.load[own..].iter().zip(&lattice.inverse_diagonal[own..][..layout.pairs]);
        red[1..].iter().zip(known).for_each(|(value, (load, &inverse))| value.set(load.get() * inverse));
        close_row(layout, red);
    }

    /// Solves the equations of one colour in some rows, given the other colour's values.
    pub fn relax<T: Float>(lattice: &Lattice<T>, vectors: Vectors<T>, (stage, layer, lines): Step) {
        for row in lines.map(|line| HalfRow { stage, layer, line }) {
            let out = vectors.row(&lattice.layout, row.colour(), layer, row.line);
            half_row::<T, true>(lattice, vectors, row, &out[1..]);
            close_row(&lattice.layout, out);
        }
    }

    /// Replaces the values by how much [`relax`] would change them.
    pub fn find_change<T: Float>(lattice: &Lattice<T>, vectors: Vectors<T>, (stage, layer, lines): Step, scratch: &mut [T]) {
        let relaxed = Cell::from_mut(scratch).as_slice_of_cells();
        for row in lines.map(|line| HalfRow { stage, layer, line }) {
            let out = vectors.row(&lattice.layout, row.colour(), layer, row.line);
            half_row::<T, true>(lattice, vectors, row, relaxed);
            out[1..=lattice.layout.pairs].iter().zip(relaxed).for_each(|(old, new)| old.set(new.get() - old.get()));
            close_row(&lattice.layout, out);
        }
    }

    /// The one conductance that a half row has in each direction, leaving aside nodes whose inverse diagonal is 0.
    /// Those have no edges and no leak, as in a hole, and keep the value 0.
    pub fn common_conductances<T: Float>(lattice: &Lattice<T>, row: HalfRow) -> Option<[T; 6]> {
        let Lattice { layout, inverse_diagonal, .. } = lattice;
        let other = |layer, line| HalfRow { stage: row.stage + 1, layer, line }.place(layout);
        let (inverses, mut common) = (&inverse_diagonal[row.place(layout)..][..layout.pairs], [T::ZERO; 6]);
        let terms = terms(lattice, row, inverse_diagonal, other);
        for ((edges, others), common) in terms.into_iter().zip(&mut common).take(2 * lattice.directions().len()) {
            let live = || edges.iter().zip(inverses.iter().zip(others)).map(|(&edge, (&a, &b))| (edge, (a > T::ZERO) & (b > T::ZERO)));
            *common = live().find(|(_, is_live)| *is_live).map_or(T::ZERO, |(edge, _)| edge);
            if live().fold(false, |differs, (edge, is_live)| differs | is_live & (edge != *common)) {
                return None;
            }
        }
        Some(common)
    }

    /// What the other colour's values send into a half row.
    pub fn inflow<T: Float>(lattice: &Lattice<T>, vectors: Vectors<T>, row: HalfRow, out: &mut [T]) {
        half_row::<T, false>(lattice, vectors, row, Cell::from_mut(out).as_slice_of_cells());
    }
}

/// Deals `values` to two half rows, of which `halves` lacks only the first spare value.
#[inline(always)]
fn split<T: Float>(values: &[f64], halves: &[Cell<T>], convert: impl Fn(f64) -> f64) {
    let (evens, odds) = halves.split_at(halves.len().div_ceil(2));
    for ((pair, even), odd) in values.as_chunks::<2>().0.iter().zip(evens).zip(odds) {
        even.set(T::of(convert(pair[0])));
        odd.set(T::of(convert(pair[1])));
    }
}

/// The inward rates of edges, and the values at their far ends.
type Term<'t, T, V = Cell<T>> = (&'t [T], &'t [V]);

/// A half row's terms in each direction, of which 2D has the first four. The `other` colour's half of a layer's line
/// begins at the `place` that is given for them.
#[inline(always)]
fn terms<'t, T: Float, V>(
    lattice: &'t Lattice<T>,
    row: HalfRow,
    other: &'t [V],
    place: impl Fn(isize, usize) -> usize,
) -> [Term<'t, T, V>; 6] {
    let (Lattice { layout, forward: [x, y, z], .. }, HalfRow { layer, line, .. }) = (lattice, row);
    let [back_x, back_y, back_z] = lattice.backward();
    let (half, width) = (half_of(row.colour(), layer, line), layout.stride - 2);
    let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
    let term = |edges: &'t [T], edge: usize, node: usize| (&edges[edge..][..width], &other[node..][..width]);
    let (here, [before, after]) = (place(layer, line), layout.beside(line));
    let (west, east) = (term(x, lower[0], here + half - 1), term(back_x, own, here + half));
    let (below, above) =
        (term(z, lower[2], place(layer - 1, line)), term(back_z, own, place(layer + 1, line)));
    match layout.lines {
        1 => [west, east, below, above, west, east],
        _ => [
            west,
            east,
            term(y, lower[1], place(layer, before)),
            term(back_y, own, place(layer, after)),
            below,
            above,
        ],
    }
}

#[inline(always)]
fn half_row<T: Float, const RELAX: bool>(
    lattice: &Lattice<T>,
    vectors: Vectors<T>,
    row: HalfRow,
    out: &[Cell<T>],
) {
    let Lattice { layout, forward: [x, _, z], inverse_diagonal, .. } = lattice;
    let (own, out) = (row.place(layout), &out[..layout.stride - 2]);
    let terms =
        terms(lattice, row, vectors.colours[1 - row.colour()], |layer, line| layout.coloured(layer, line));
    let known = (&inverse_diagonal[own..][..out.len()], &vectors.load[own..][..out.len()]);
    let common = lattice.common[row.index(layout)];
    if layout.lines == 1 {
        // Each half sweep fetches one array for the layer that the pass begins next, and a quarter of the source's row.
        let (load, inverses) = (vectors.load.as_ptr().cast(), inverse_diagonal.as_ptr());
        let [x, z] = if common.is_some() { [load, inverses] } else { [x.as_ptr(), z.as_ptr()] };
        let (front, (source, lead)) = (row.layer + row.stage as isize, vectors.source);
        let array = [x, z, load, inverses][row.stage % 4].wrapping_add(layout.half_row(front + 1, 0, 0));
        let source_row =
            lattice.unknown_row((front + lead).min(layout.given.end - 1).max(layout.given.start), 0);
        let quarter = source_row.and_then(|next| source.get(next.start + row.stage % 4 * layout.pairs / 2..));
        // An address outside every array would be slow to refuse.
        let quarter = quarter.map_or(load.cast(), <[f64]>::as_ptr);
        let ahead = |start: usize| {
            [2 * start, 2 * start + STEP].into_iter().for_each(|place| fetch(array, place));
            prefetch(quarter, start as isize / 2);
        };
        let [a, b, c, d, ..] = terms;
        return match common {
            Some(common) => sum_terms::<T, 4, RELAX>([a, b, c, d], Some(common), known, ahead, out),
            None => sum_terms::<T, 4, RELAX>([a, b, c, d], None, known, ahead, out),
        };
    }
    // A few planes outgrow the nearer caches, so what is fetched is the next row with the same half.
    let fetch_all = |arrays: &[*const T], start: usize| {
        arrays.iter().for_each(|array| fetch(array.wrapping_add(4 * layout.stride), start))
    };
    let (inverses, load) = (known.0.as_ptr(), known.1.as_ptr().cast());
    if common.is_some() {
        return sum_terms::<T, 6, RELAX>(
            terms,
            common,
            known,
            |start| fetch_all(&[load, inverses], start),
            out,
        );
    }
    let edges = |term: usize| terms[term].0.as_ptr();
    let arrays = [edges(0), edges(1), edges(2), edges(3), edges(4), edges(5), load, inverses];
    sum_terms::<T, 6, RELAX>(terms, None, known, |start| fetch_all(&arrays, start), out);
}

/// Asks for a [`STEP`] of values from a `place` in an array on.
#[inline(always)]
fn fetch<T>(array: *const T, place: usize) {
    for line in 0..size_of::<[T; STEP]>() / 64 {
        prefetch(array.wrapping_add(place).cast(), 8 * line as isize);
    }
}

/// Sums conductances, or the `common` ones, times values. With `RELAX` it adds the load and multiplies by the inverse
/// diagonal; these are `known`, the inverse first.
#[inline(always)]
fn sum_terms<T: Float, const N: usize, const RELAX: bool>(
    terms: [Term<T>; N],
    common: Option<[T; 6]>,
    known: Term<T>,
    ahead: impl Fn(usize),
    out: &[Cell<T>],
) {
    let last = out.len().checked_sub(STEP).expect("a half row has room for a step");
    assert!(terms.iter().chain([&known]).all(|term| term.0.len() == out.len() && term.1.len() == out.len()));
    // The last step overlaps the one before, which spares a loop over the remainder.
    for step in 0..out.len().div_ceil(STEP) {
        let start = (step * STEP).min(last);
        ahead(start);
        let mut sums = [T::ZERO; STEP];
        for (lane, result) in sums.iter_mut().enumerate() {
            // SAFETY: all are as long as `out`, which has a step from `start` on.
            let read = |values: &[T]| unsafe { *values.get_unchecked(start + lane) };
            // SAFETY: likewise.
            let get = |values: &[Cell<T>]| unsafe { values.get_unchecked(start + lane) }.get();
            let edge = |term: usize| common.map_or_else(|| read(terms[term].0), |common| common[term]);
            let mut sum = edge(0) * get(terms[0].1);
            for (term, (_, values)) in terms.iter().enumerate().skip(1) {
                sum += edge(term) * get(values);
            }
            *result = if RELAX { (sum + get(known.1)) * read(known.0) } else { sum };
        }
        out[start..start + STEP].iter().zip(sums).for_each(|(cell, sum)| cell.set(sum));
    }
}
