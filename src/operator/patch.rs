//! The places where formulas apply: the volume and the sides.

use std::ops::Range;

use crate::config::{Keyed, Problem};
use crate::grid::{AXIS_NAMES, End, Location, Row, Side, Slab};

/// Where a formula applies: at all nodes or cells, or at the nodes of a side.
#[derive(Clone, Debug)]
pub struct Patch {
    pub location: Location,
    pub side: Option<Side>,
    /// Its part of each row that it covers.
    pub columns: Range<usize>,
}

impl Patch {
    pub fn volume(slab: &Slab, location: Location) -> Self {
        Self { location, side: None, columns: 0..slab.grid.axes[0].count(location) }
    }

    pub fn side(slab: &Slab, side: Side) -> Self {
        let x = &slab.grid.axes[0];
        let columns = match side {
            Side { axis: 0, high: false } => 0..1,
            Side { axis: 0, high: true } => x.cells..x.nodes(),
            _ => 0..x.nodes(),
        };
        Self { location: Location::Nodes, side: Some(side), columns }
    }

    pub fn covers(&self, slab: &Slab, row: Row) -> bool {
        self.side.is_none_or(|side| side.axis == 0 || is_on(slab, side, row, 0))
    }

    /// This rank's rows that it covers.
    pub fn rows<'a>(&'a self, slab: &'a Slab) -> impl Iterator<Item = Row> + 'a {
        slab.rows(self.location).filter(|row| self.covers(slab, *row))
    }

    /// Where its part of `row` lies in a field.
    pub fn span(&self, row: Row) -> Range<usize> {
        row.start + self.columns.start..row.start + self.columns.end
    }

    /// A node's measure in the patch over its volume.
    pub fn density(&self, slab: &Slab) -> f64 {
        self.side.map_or(1.0, |side| 2.0 / slab.grid.axes[side.axis].spacing())
    }

    /// Names a point for a message, such as `x = 0.5, y = 1`.
    pub fn describe(&self, slab: &Slab, row: Row, index: usize) -> String {
        let x = slab.grid.axes[0].coordinate(self.location, self.columns.start + index);
        let [y, z] = slab.position(self.location, row);
        let named = AXIS_NAMES.iter().zip([x, y, z]).take(slab.grid.dimensions());
        named
            .map(|(name, value)| format!("{name} = {}", crate::number::short(value)))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// A node's index along an axis.
pub fn index_along(slab: &Slab, axis: usize, row: Row, column: usize) -> usize {
    match axis {
        0 => column,
        _ if axis + 1 == slab.grid.dimensions() => row.layer,
        _ => row.line,
    }
}

/// Whether a node lies on a side.
pub fn is_on(slab: &Slab, side: Side, row: Row, column: usize) -> bool {
    index_along(slab, side.axis, row, column) == if side.high { slab.grid.axes[side.axis].cells } else { 0 }
}

/// The sides of one kind, with their formulas.
pub fn sides_with(problem: &Problem, end: End) -> impl Iterator<Item = (Side, &Keyed)> {
    let of_kind = move |(side, _): &&(Side, Keyed)| problem.grid.axes[side.axis].end(side.high) == Some(end);
    problem.sides.iter().filter(of_kind).map(|(side, keyed)| (*side, keyed))
}
