//! Where a formula that depends on one coordinate alone jumps, found by bisection in interval arithmetic.

use std::ops::Range;

use super::segments::coordinate;
use crate::formula::{Domain, Formula, Interval};
use crate::grid::Axis;

/// A jump this near the border or the centre of a cell, in cells, lies on it.
const ON_THE_BORDER: f64 = 1e-9;
/// The most intervals that are looked at in one cell. About 60 find one jump.
const MOST_INTERVALS: usize = 1024;
/// A cell with more jumps than that allows is split into so many equal parts instead.
const EVEN_PARTS: usize = 64;

/// The fraction of a cell's width that rounding may move a point by.
pub(super) fn tolerance(axis: &Axis, cell: usize) -> f64 {
    ON_THE_BORDER.max(8.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()) / axis.width(cell))
}

/// The jumps across one axis, rising: each with its cell, and the fraction of that cell's width.
pub(super) struct Planes(Vec<(usize, f64)>);

impl Planes {
    /// Of a formula in the coordinate of this `axis` alone.
    pub fn find(formula: &Formula, axis: &Axis) -> Self {
        let mut planes = Self(Vec::new());
        planes.among(formula, axis, 0..axis.cells);
        planes
    }

    pub fn in_cell(&self, cell: usize) -> impl Iterator<Item = f64> + '_ {
        let [first, end] = [cell, cell + 1].map(|cell| self.0.partition_point(|plane| plane.0 < cell));
        self.0[first..end].iter().map(|plane| plane.1)
    }

    fn among(&mut self, formula: &Formula, axis: &Axis, cells: Range<usize>) {
        let Some(formula) =
            formula.near_outlines_in(&along([cells.start, cells.end].map(|at| axis.border(at))))
        else {
            return;
        };
        if cells.len() == 1 {
            return self
                .0
                .extend(within(&formula, axis, cells.start).into_iter().map(|at| (cells.start, at)));
        }
        let middle = cells.start.midpoint(cells.end);
        self.among(&formula, axis, cells.start..middle);
        self.among(&formula, axis, middle..cells.end);
    }
}

fn along([low, high]: [f64; 2]) -> Domain {
    Domain { coordinates: [Interval::new(low, high); 3], fields: Vec::new() }
}

/// The fractions of a cell's width at which a formula may jump, but for its ends and its centre.
fn within(formula: &Formula, axis: &Axis, cell: usize) -> Vec<f64> {
    let margin = tolerance(axis, cell);
    let (mut found, mut pending) = (Vec::new(), vec![[0.5 + margin, 1.0 - margin], [margin, 0.5 - margin]]);
    for _ in 0..MOST_INTERVALS {
        let Some([low, high]) = pending.pop() else { return found };
        let ends = [low, high].map(|fraction| coordinate(axis, cell, fraction));
        if formula.near_outlines_in(&along(ends)).is_none() {
            continue;
        }
        let middle = low.midpoint(high);
        if high - low > 1e-3 * margin && ends[0].next_up() < ends[1] {
            pending.extend([[middle, high], [low, middle]]);
        } else if found.last().is_none_or(|last| middle - last > margin) {
            found.push(middle);
        }
    }
    (1..EVEN_PARTS).map(|part| part as f64 / EVEN_PARTS as f64).collect()
}
