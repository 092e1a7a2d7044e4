//! Warnings about what the exterior cells hold.

use std::ops::Range;

use crate::formula::Variable;
use crate::grid::vector::{cell_count, largest, max_norm};
use crate::grid::{Axis, End, Field, Row, Side};
use crate::operator::conduction::Owner;
use crate::operator::cut::Frame;
use crate::operator::equation::Equation;

/// u may keep this share of its largest magnitude in the farthest cells, where the exterior ends.
const FAR_REMNANT: f64 = 1e-2;
/// What conducts in less than this share of the exterior is a layer or a channel.
const CONFINED: f64 = 1e-2;

impl Equation {
    /// A region of given value that ends between the last nodes of the box and the first beyond. Collective.
    pub(super) fn grazing_region(&self) -> Option<String> {
        let (slab, axes) = (&self.slab, &self.slab.grid.axes);
        slab.grid.is_extended().then_some(())?;
        let mut across = self.edges.ties().filter_map(|(tie, _)| {
            let (Owner::Region(region), (row, column)) = (tie.owner, slab.node_at(tie.place)) else {
                return None;
            };
            let (node, inside) = (slab.index_along(tie.axis, row, column), axes[tie.axis].nodes_inside());
            let crosses = if tie.above { node + 1 == inside.start } else { node == inside.end };
            crosses.then(|| (region, slab.grid.side_name(Side { axis: tie.axis, high: !tie.above })))
        });
        let (region, side) = slab.world.first(across.next())?;
        Some(format!(
            "regions.{} all but touches the open side {side}, so its inflow lacks what it sends straight through that side; enlarge the box by a few cells",
            self.problem.regions[region].name
        ))
    }

    /// A wall that touches a side in one point goes on from there as a fin without thickness. Collective.
    pub(super) fn grazing_wall(&self) -> Option<String> {
        let (slab, grid) = (&self.slab, self.slab.grid.inside());
        let mut fins = slab.cuts.as_ref()?.facets.iter().filter_map(|facet| {
            let is_beyond = |side: &Side| {
                let offset = facet.centroid[side.axis] - grid.axes[side.axis].limit(side.high);
                if side.high { offset > 0.0 } else { offset < 0.0 }
            };
            let (side, axis) =
                (grid.open_sides().find(is_beyond)?, facet.normal.iter().position(|part| part.abs() == 1.0)?);
            let across =
                Frame::new(slab, facet.place).neighbour(Side { axis, high: facet.normal[axis] > 0.0 })?;
            [facet.place, across]
                .iter()
                .all(|&place| slab.coverage(place) > 0.999)
                .then(|| (facet.region, grid.side_name(side)))
        });
        let (region, side) = slab.world.first(fins.next())?;
        Some(format!(
            "regions.{} touches the open side {side}, and goes on beyond it as a thin fin; enlarge the box by a few cells",
            self.problem.regions[region].name
        ))
    }

    /// Holes or walls that take a dimension from the space beyond the box.
    pub(super) fn confinement(&self) -> Option<String> {
        let is_held_far_away = self.slab.grid.is_extended() && self.slab.grid.reach()?.far_end == End::Value;
        let decays = self.is_in_time()
            || self.problem.conditions().chain([&self.problem.reaction]).any(|own| own.formula.uses_u());
        let is_confined = self.edges.conductivity.vanishes
            && self.slab.mask.as_ref()?.share < CONFINED * cell_count(&self.slab.unmasked());
        (is_held_far_away && is_confined && !decays).then(|| {
            "holes or walls leave only a layer or a channel beyond the open sides, in which u does not die away, so its level means nothing. \
             End the box at them, and give those sides inflow = 0".to_owned()
        })
    }

    /// What the user should hear of a solution `u` beyond the box. Collective.
    pub fn doubts_of_exterior(&self, u: &Field) -> impl Iterator<Item = String> {
        self.doubt_of_far_end(u).into_iter().chain(self.doubt_of_order(u))
    }

    /// The first open side towards which `u` is still felt at the last of some `nodes` of its axis. Collective.
    fn side_with_remnant(&self, u: &Field, nodes: impl Fn(&Axis) -> Range<usize>) -> Option<Side> {
        let (slab, size) = (&self.slab, max_norm(&self.slab, u));
        slab.grid.open_sides().find(|side| {
            let nodes = nodes(&slab.grid.axes[side.axis]);
            let last = if side.high { nodes.end - 1 } else { nodes.start };
            let at_end =
                |row: Row| largest(0.0, &u[slab.unknowns(row)][slab.unknowns_at(side.axis, last, row)]);
            slab.world.max(slab.unknown_rows().map(at_end).fold(0.0, f64::max)) > FAR_REMNANT * size
        })
    }

    /// The exterior cells are made for linear problems, and reach no higher order with others. Collective.
    fn doubt_of_order(&self, u: &Field) -> Option<String> {
        let grid = &self.slab.grid;
        let bends = self.problem.reaction.formula.derivative(Variable::U).is_ok_and(|slope| slope.uses_u());
        (grid.is_extended() && grid.reach()?.order > 2 && (bends || self.conductivity_uses_u()))
            .then_some(())?;
        let side = self.side_with_remnant(u, Axis::nodes_inside)?;
        Some(format!(
            "the problem is not linear beyond the open side {}, so the error may be far above its estimate, whatever grid.order or \
             grid.accuracy ask; enlarge the box until u is small there",
            grid.side_name(side)
        ))
    }

    /// The warning for a `u` that has reached the far end of the exterior, where it is held at zero. Collective.
    fn doubt_of_far_end(&self, u: &Field) -> Option<String> {
        let grid = &self.slab.grid;
        let is_held =
            grid.reach()?.far_end == End::Value && (grid.open_dimensions() == 3 || self.is_in_time());
        // A value that goes on for ever has its own warning.
        (grid.is_extended() && is_held && self.stated().lasting_value().is_none()).then_some(())?;
        let side = self.side_with_remnant(u, Axis::unknowns)?;
        Some(format!(
            "u has not died away even far beyond the open side {}, where the cells for the rest of space end, so it may be too \
             small; enlarge the box",
            grid.side_name(side)
        ))
    }
}
