//! Filling the full grid's arrays from a network.

use std::cell::Cell;
use std::ops::Range;

use super::kernels::{self, HalfRow, close_row, split_coefficients};
use super::layout::Layout;
use super::{Lattice, Units};
use crate::grid::{Row, Slab};
use crate::multigrid::Network;
use crate::simd::{Float, vectorized};
use crate::threads::{self, Window};

/// The rate along each half of an edge that has this `rate`, and the `opposite` one. The two halves in series are the edge.
fn rate_of_half(rate: f64, opposite: f64) -> f64 {
    rate + if rate == opposite { rate } else { rate.sqrt() * opposite.sqrt() }
}

/// The forward rates along each axis of the layout, and the leaks; or only the backward rates.
pub fn read<T: Float>(
    slab: &Slab,
    layout: &Layout,
    (network, units, is_backward): (&dyn Network, Units, bool),
    arrays: [&mut [T]; 4],
) {
    let (grid, rows) = (&slab.grid, slab.unknown_rows());
    let (count, first_line) = (grid.axes[0].unknowns().len(), slab.unknown_lines().start);
    let start_of = |row: Row| layout.half_row(row.layer as isize, row.line - first_line, 0) - 1;
    let place = |index| rows.part(index..index + 1).next().map_or(0, start_of);
    let [x, y, z, leaks] = arrays;
    let outputs = [x, y, &mut *z, leaks].map(Window::of);
    threads::in_shares(threads::shares(rows.len(), count), (outputs, place), |share, mut outputs| {
        let ([mut values, mut opposite], length) =
            ([(); 2].map(|()| vec![0.0; 2 * layout.pairs]), 2 * layout.stride);
        for row in rows.part(share) {
            let start = start_of(row);
            for (axis, cells) in grid.axes.iter().enumerate() {
                network.rates(row, axis, is_backward, &mut values[..count]);
                let direction = if axis + 1 == grid.dimensions() { 2 } else { axis };
                let mut put = |start: usize, values: &[f64]| {
                    let halves = &mut outputs[direction][start..start + length];
                    split_coefficients(values, units, &mut halves[1..]);
                    // The edge that closes a periodic row also arrives at its first node.
                    halves[layout.stride] = halves[layout.stride + layout.pairs];
                };
                let has_midpoint = cells.is_periodic()
                    && cells.cells % 2 == 1
                    && (axis == 0 || slab.index_along(axis, row, 0) + 1 == cells.cells);
                if has_midpoint {
                    network.rates(row, axis, !is_backward, &mut opposite[..count]);
                }
                if has_midpoint && axis == 0 {
                    let half = rate_of_half(values[count - 1], opposite[count - 1]);
                    values[count - 1..].fill(half);
                } else if has_midpoint {
                    values
                        .iter_mut()
                        .zip(&opposite)
                        .for_each(|(value, &opposite)| *value = rate_of_half(*value, opposite));
                    if direction == 1 {
                        put(start + length, &values);
                    }
                }
                put(start, &values);
                values[count..].fill(0.0);
            }
            if !is_backward {
                network.leaks(row, &mut values[..count]);
                split_coefficients(&values, units, &mut outputs[3][start + 1..start + length]);
            }
        }
    });
    // The layer of midpoints that makes a periodic stack even has the other halves of the edges below it.
    if layout.given.end > slab.unknown_layers().end as isize && !layout.given.is_empty() {
        let (below, midpoints) = z.split_at_mut(layout.half_row(layout.given.end - 1, 0, 0) - 1);
        threads::copy(&below[below.len() - 2 * layout.plane()..], &mut midpoints[..2 * layout.plane()]);
    }
}

impl<T: Float> Lattice<T> {
    /// Gives the least and the greatest positive diagonal.
    pub(super) fn invert_diagonal(&mut self) -> [f64; 2] {
        let (mut inverses, layout) = (std::mem::take(&mut self.inverse_diagonal), &self.layout);
        let outputs = (Window::of(&mut inverses), 2 * layout.stride);
        let [least, greatest] = layout
            .in_shares(layout.given.clone(), outputs, |rows, mut inverses| invert(self, rows, &mut inverses));
        self.inverse_diagonal = inverses;
        [-least, greatest]
    }

    /// For each half row of the window.
    pub(super) fn find_common_conductances(&self) -> Vec<Option<[T; 6]>> {
        let layout = &self.layout;
        let mut common = vec![None; 2 * layout.lines * layout.window.len()];
        layout.in_shares(layout.hull(), (Window::of(&mut common), 2), |rows, mut common| {
            for (layer, line) in rows.map(|row| layout.row_at(row)) {
                for row in [0, 1].map(|stage| HalfRow { stage, layer, line }) {
                    common[row.index(layout)] = kernels::common_conductances(self, row);
                }
            }
        });
        common
    }
}

vectorized! {
    /// Gives minus the least positive diagonal of the `rows`, and the greatest.
    fn invert<T: Float>(lattice: &Lattice<T>, rows: Range<usize>, inverses: &mut Window<T>) -> [f64; 2] {
        let (Lattice { layout, forward, .. }, leaks, pairs) = (lattice, lattice.leaks(), lattice.layout.pairs);
        let (mut least, mut greatest) = (vec![T::INFINITY; pairs], vec![T::ZERO; pairs]);
        for (layer, line) in rows.map(|row| layout.row_at(row)) {
            for half in 0..2 {
                let (own, lower) = (layout.half_row(layer, line, half), layout.lower_edges(layer, line, half));
                let diagonal = &mut inverses[own..own + pairs];
                diagonal.copy_from_slice(&leaks[own..][..pairs]);
                for &axis in lattice.directions() {
                    let edges = forward[axis][own..].iter().zip(&lattice.backward()[axis][lower[axis]..]);
                    diagonal.iter_mut().zip(edges).for_each(|(sum, (&upper, &lower))| *sum += upper + lower);
                }
                for ((value, least), greatest) in diagonal.iter_mut().zip(&mut least).zip(&mut greatest) {
                    *least = least.smaller(if *value > T::ZERO { *value } else { T::INFINITY });
                    *greatest = greatest.larger(*value);
                    *value = value.pseudo_inverse();
                }
                close_row(layout, Cell::from_mut(&mut inverses[own - 1..own + pairs + 1]).as_slice_of_cells());
            }
        }
        [-least.into_iter().fold(T::INFINITY, T::smaller).wide(), greatest.into_iter().fold(T::ZERO, T::larger).wide()]
    }
}
