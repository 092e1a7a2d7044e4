//! The places where formulas apply: the volume, the sides and the walls.

use std::ops::Range;

use crate::formula::Formula;
use crate::grid::{End, Location, Row, Rows, Side, Slab};
use crate::model::{Keyed, Problem};

/// Where a formula applies: at all nodes or cells, or at those of a side. Cells and their centres meet a side
/// at their faces.
#[derive(Clone, Debug)]
pub struct Patch {
    pub location: Location,
    pub side: Option<Side>,
    /// The index of a region on whose wall it lies. Its values are then those on the facets, times their areas over the nodes' volumes.
    pub wall: Option<usize>,
    /// Its part of each row that it covers.
    pub columns: Range<usize>,
    /// An axis along which its points are moved, and by which fraction of a cell.
    pub nudge: Option<(usize, f64)>,
}

impl Patch {
    pub fn volume(slab: &Slab, location: Location) -> Self {
        Self { location, side: None, wall: None, columns: 0..slab.grid.axes[0].count(location), nudge: None }
    }

    pub fn wall(slab: &Slab, region: usize) -> Self {
        Self { wall: Some(region), ..Self::volume(slab, Location::Nodes) }
    }

    /// Whether it lies on a side or a wall.
    pub fn is_surface(&self) -> bool {
        self.side.is_some() || self.wall.is_some()
    }

    pub fn side(slab: &Slab, side: Side) -> Self {
        Self::on_side(slab, side, Location::Nodes)
    }

    pub fn on_side(slab: &Slab, side: Side, location: Location) -> Self {
        let count = slab.grid.axes[0].count(location);
        let columns = match side {
            Side { axis: 0, high: false } => 0..1,
            Side { axis: 0, high: true } => count - 1..count,
            _ => 0..count,
        };
        Self { location, side: Some(side), wall: None, columns, nudge: None }
    }

    /// On a `side`, or without one in the volume.
    pub fn new(slab: &Slab, side: Option<Side>, location: Location) -> Self {
        side.map_or_else(|| Self::volume(slab, location), |side| Self::on_side(slab, side, location))
    }

    pub fn covers(&self, slab: &Slab, row: Row) -> bool {
        if let Some((region, cuts)) = self.wall.zip(slab.cuts.as_ref()) {
            return !cuts.facets_in(region, slab.nodes(row)).is_empty();
        }
        self.side.is_none_or(|Side { axis, high }| {
            let end = if high { slab.grid.axes[axis].count(self.location) - 1 } else { 0 };
            axis == 0 || slab.index_along(axis, row, 0) == end
        })
    }

    /// This rank's rows that it covers.
    pub fn rows<'s>(&self, slab: &'s Slab) -> Rows<'s> {
        let Some(Side { axis: axis @ 1.., high }) = self.side else { return slab.rows(self.location) };
        let end = if high { slab.grid.axes[axis].count(self.location) - 1 } else { 0 };
        slab.rows(self.location).within(axis, end..end + 1)
    }

    /// Those that hold unknowns.
    pub fn unknown_rows<'s>(&self, slab: &'s Slab) -> Rows<'s> {
        let axes = slab.grid.axes.iter().enumerate().skip(1);
        axes.fold(self.rows(slab), |rows, (axis, along)| rows.within(axis, along.unknowns()))
    }

    /// Where its part of `row` lies in a field.
    pub fn span(&self, row: Row) -> Range<usize> {
        row.start + self.columns.start..row.start + self.columns.end
    }

    /// A node's measure in the patch over its volume.
    pub fn density(&self, slab: &Slab) -> f64 {
        self.side.map_or(1.0, |side| slab.grid.axes[side.axis].side_density(side.high))
    }

    /// Along `axis`, of the point in a row and a column; 0 if there is no such axis.
    pub fn coordinate(&self, slab: &Slab, axis: usize, row: Row, column: usize) -> f64 {
        let Some(along) = slab.grid.axes.get(axis) else { return 0.0 };
        let index = slab.index_along(axis, row, column);
        match (self.side, self.nudge) {
            (Some(side), _) if side.axis == axis => along.limit(side.high),
            (_, Some((moved, fraction))) if moved == axis => {
                let is_cell_below = fraction < 0.0 && along.count(self.location) > along.cells;
                let cell = index.saturating_sub(is_cell_below.into()).min(along.cells - 1);
                along.coordinate(self.location, index) + fraction * along.width(cell)
            }
            _ => along.coordinate(self.location, index),
        }
    }

    /// The coordinates of its columns.
    pub fn xs(&self, slab: &Slab) -> Vec<f64> {
        let any_row = Row { layer: 0, line: 0, start: 0 };
        self.columns.clone().map(|column| self.coordinate(slab, 0, any_row, column)).collect()
    }

    /// Names a point for a message, such as `x = 0.5, y = 1`.
    pub fn describe(&self, slab: &Slab, row: Row, index: usize) -> String {
        let named = |axis: usize| {
            let coordinate = self.coordinate(slab, axis, row, self.columns.start + index);
            format!("{} = {}", slab.grid.axis_name(axis), crate::number::short(coordinate))
        };
        slab.grid.to_stated(&Vec::from_iter((0..slab.grid.dimensions()).map(named))).join(", ")
    }

    /// Names the node at one of this rank's places in a field.
    pub fn describe_node(slab: &Slab, place: usize) -> String {
        let (row, column) = slab.node_at(place);
        Self::volume(slab, Location::Nodes).describe(slab, row, column)
    }
}

/// Whether a node lies on a side, or is the nearest to it.
pub fn is_on(slab: &Slab, side: Side, row: Row, column: usize) -> bool {
    slab.index_along(side.axis, row, column) == slab.grid.axes[side.axis].end_node(side.high)
}

/// Not zero on the faces of a side to which regions give a value. Finite elements have nodes there instead.
pub fn covered_part(problem: &Problem, side: Side) -> Keyed {
    let regions = problem
        .given_regions()
        .filter(|(_, region, _)| region.side() == Some(side) && problem.grid.is_centred());
    let conditions: Vec<_> =
        regions.filter_map(|(_, region, _)| Some(&region.condition()?.formula)).collect();
    Keyed { key: "regions".into(), formula: Formula::any_of(&conditions) }
}

/// Whether a side's `inflow` belongs to the reaction, and not to the load. In finite volumes a flow across the side carries the
/// face's u, which any conducted inflow moves off the cell's.
pub fn is_reacting(problem: &Problem, side: Side, inflow: &Formula) -> bool {
    let is_zero = |formula: &Formula| formula.as_constant() == Some(0.0);
    let is_crossed = problem.velocity().get(side.axis).is_some_and(|normal| !is_zero(&normal.formula));
    inflow.uses_u()
        || is_crossed && problem.grid.is_centred() && !is_zero(inflow) && !problem.total_sides.contains(&side)
}

/// The sides of one kind, with their formulas, which are zero on the [`covered_part`].
pub fn side_formulas(problem: &Problem, end: End) -> impl Iterator<Item = (Side, Keyed)> {
    let of_kind = move |(side, _): &&(Side, Keyed)| problem.grid.axes[side.axis].end(side.high) == Some(end);
    problem.sides.iter().filter(of_kind).map(|(side, Keyed { key, formula })| {
        let formula = covered_part(problem, *side).formula.select(&Formula::constant(0.0), formula);
        (*side, Keyed { key: key.clone(), formula })
    })
}
