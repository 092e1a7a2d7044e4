//! The slope and the flux across the sides of the domain, from what the summary's inflows are made of.

use std::collections::HashMap;

use super::half_edges::HalfEdge;
use super::integrand::evaluate_at;
use super::{ConductivityRows, Flux, between_faces, reach};
use crate::formula::Variable;
use crate::grid::{End, Field, Row, Side};
use crate::operator::equation::Equation;
use crate::operator::open::slopes_at_corners;
use crate::operator::patch::Patch;
use crate::operator::totals::Entry;

/// A conductivity on a side that differs from that of the first edge by more than this factor, as one that vanishes there does,
/// does not turn the flux into a slope.
const MOST_CHANGE: f64 = 2.0;

/// Where two value sides of finite elements meet, the balance of a node does not tell how much crosses each. The slope across
/// one is then that of the other's formula. By the first side, and the node's place.
pub(super) struct Corners(HashMap<(Side, usize), f64>);

impl Corners {
    /// Collective.
    pub fn new(Equation { problem, slab, .. }: &Equation, u: &Field) -> Self {
        let has_value = |side: &Side| slab.grid.axes[side.axis].end(side.high) == Some(End::Value);
        let with_values =
            || problem.sides.iter().filter(|(side, _)| has_value(side) && !slab.grid.is_centred());
        let mut slopes = HashMap::from_iter(slopes_at_corners(slab, u));
        for (along, value) in with_values().filter(|(side, _)| !slab.grid.is_open(*side)) {
            for &(across, _) in with_values().filter(|(across, _)| across.axis != along.axis) {
                let Ok(slope) =
                    value.formula.derivative([Variable::X, Variable::Y, Variable::Z][across.axis])
                else {
                    continue;
                };
                // The last of the two axes has the fewest rows on its side.
                let [first, last] =
                    if along.axis < across.axis { [*along, across] } else { [across, *along] };
                let patch = Patch::side(slab, first);
                let rows = Patch::side(slab, last).rows(slab).filter(|&row| patch.covers(slab, row));
                let nodes = Vec::from_iter(
                    rows.flat_map(|row| patch.columns.clone().map(move |column| (row, column))),
                );
                let values = match slope.as_constant() {
                    Some(constant) => vec![constant; nodes.len()],
                    None if slope.fields().is_empty() => {
                        let along = |axis| {
                            nodes
                                .iter()
                                .map(|&(row, column)| patch.coordinate(slab, axis, row, column))
                                .collect()
                        };
                        evaluate_at(
                            &slope.scattered(0),
                            &[along(0), along(1), along(2)],
                            &vec![0.0; nodes.len()],
                        )
                    }
                    None => continue,
                };
                let places = nodes.iter().map(|(row, column)| (across, row.start + column));
                slopes.extend(places.zip(values).filter(|(_, slope)| slope.is_finite()));
            }
        }
        Self(slopes)
    }
}

/// One thread's access to the sides.
pub(super) struct SideRows<'s> {
    flux: &'s Flux<'s>,
    conductivities: Vec<ConductivityRows<'s>>,
    /// Across the present side, at its nodes in the present row; empty unless the conductivity is smooth.
    across: Vec<f64>,
    /// For each side, the index of its latest entry. Nodes mostly come in their order.
    latest: [usize; 6],
    /// For each side, its area over the volume of the nodes beside it.
    densities: [f64; 6],
    /// The present row lies on another side than the present one, and across another axis than x.
    is_along_edge: bool,
}

impl<'s> SideRows<'s> {
    pub fn new(flux: &'s Flux<'s>) -> Self {
        let conductivities = flux.on_sides.iter().map(|side| side.rows()).collect();
        let (grid, mut densities) = (&flux.slab.grid, [0.0; 6]);
        grid.sides().for_each(|side| densities[side.index()] = grid.axes[side.axis].side_density(side.high));
        Self { flux, conductivities, across: Vec::new(), latest: [0; 6], densities, is_along_edge: false }
    }

    fn entry(&mut self, side: Side, place: usize) -> Option<&'s Entry> {
        let (entries, latest) = (self.flux.ledger.totals.entries(side), &mut self.latest[side.index()]);
        let is_next = entries.get(*latest + 1).is_some_and(|entry| entry.place == place);
        *latest = if is_next {
            *latest + 1
        } else {
            entries.binary_search_by_key(&place, |entry| entry.place).ok()?
        };
        Some(&entries[*latest])
    }

    /// In finite volumes, u on a side less u in the cell at a place.
    pub fn rise(&mut self, side: Side, place: usize) -> f64 {
        self.entry(side, place).map_or(0.0, |entry| entry.rise)
    }

    /// Gets ready for the nodes of a row on a side.
    pub fn turn_to(&mut self, side: Side, row: Row) {
        let slab = self.flux.slab;
        let is_at_end =
            |axis: usize| [0, slab.grid.axes[axis].end_node(true)].contains(&slab.index_along(axis, row, 0));
        self.is_along_edge = (1..slab.grid.dimensions()).any(|axis| axis != side.axis && is_at_end(axis));
        if let Some(conductivity) = self.conductivities.get_mut(side.index()) {
            let u = &self.flux.ledger.u[Patch::side(self.flux.slab, side).span(row)];
            conductivity.along(side.axis, row, u).clone_into(&mut self.across);
        }
    }

    /// All that crosses a side at a node along its axis, over the whole area there; and [`Self::rise`].
    pub fn whole_flux(&mut self, side: Side, (row, column): (Row, usize)) -> Option<(f64, f64)> {
        let (equation, place, density) =
            (self.flux.ledger.equation, row.start + column, self.densities[side.index()]);
        let &Entry { inflow, rise, .. } = self.entry(side, place).filter(|_| density > 0.0)?;
        let sources = &equation.sources.on_faces;
        let source =
            if sources.is_empty() { 0.0 } else { sources.get(&(side, place)).copied().unwrap_or(0.0) };
        let inwards = inflow / (density * equation.volumes.measure(row, column)) + source;
        Some((if side.high { -inwards } else { inwards }, rise))
    }

    /// The slope, the conducted flux and the carried one across the present side, at an ordinary node without a tie to it. The node's edge into the
    /// domain has the `inner_slope`, and a `conductivity`.
    pub fn across(
        &mut self,
        side: Side,
        (row, column): (Row, usize),
        inner_slope: f64,
        conductivity: impl FnOnce() -> f64,
    ) -> [f64; 3] {
        let (Flux { ledger, slab, corners, .. }, place) = (self.flux, row.start + column);
        let (along, outwards) = (&slab.grid.axes[side.axis], if side.high { 1.0 } else { -1.0 });
        let Some((whole, rise)) = self.whole_flux(side, (row, column)) else { return [0.0; 3] };
        let carried = ledger.edges.flows().map_or(0.0, |flows| {
            let area = self.densities[side.index()] * ledger.equation.volumes.measure(row, column)
                / slab.grid.cell_volume();
            outwards * flows.outflow_across(side, place) / area * (ledger.u[place] + rise)
                / slab.open_share(side, place).max(f64::MIN_POSITIVE)
        });
        let flux = whole / slab.open_share(side, place).max(f64::MIN_POSITIVE) - carried;
        if along.is_centred {
            return [outwards * rise / reach(along, along.end_node(side.high))[0], flux, carried];
        }
        let on_side = self.across.get(if side.axis == 0 { 0 } else { column }).copied();
        let is_corner =
            self.is_along_edge || side.axis > 0 && (column == 0 || column == slab.grid.axes[0].cells);
        let of_edge = conductivity();
        if let Some(&slope) = is_corner.then(|| corners.0.get(&(side, place))).flatten() {
            return [slope, -on_side.filter(|a| a.is_finite()).unwrap_or(of_edge) * slope, carried];
        }
        match on_side.unwrap_or(of_edge) {
            a if a > 0.0 && a <= MOST_CHANGE * of_edge && of_edge <= MOST_CHANGE * a => {
                [-flux / a, flux, carried]
            }
            _ => [inner_slope, flux, carried],
        }
    }

    /// The edges along a side of finite elements conduct as the cells beside it do, half a cell away. This gives their nodes the
    /// flux for a smooth conductivity on the side itself.
    pub fn correct_along(&mut self, row: Row, edges: &mut [[HalfEdge; 2]]) {
        let Flux { ledger, slab, on_sides, .. } = self.flux;
        for (side, conductivity) in slab.grid.sides().zip(&mut self.conductivities) {
            let patch = Patch::side(slab, side);
            if slab.grid.axes[side.axis].is_periodic() || !patch.covers(slab, row) {
                continue;
            }
            for axis in
                (0..edges.len()).filter(|&axis| axis != side.axis && on_sides[0].constant(axis).is_none())
            {
                for (column, a) in
                    patch.columns.clone().zip(conductivity.along(axis, row, &ledger.u[patch.span(row)]))
                {
                    let reach = reach(&slab.grid.axes[axis], slab.index_along(axis, row, column));
                    let slope =
                        between_faces(edges[axis].each_ref().map(|edge| edge.slope[column]), reach, 0.0);
                    let flux =
                        between_faces(edges[axis].each_ref().map(|edge| edge.flux[column]), reach, 0.0);
                    // At its end an axis has the flux across another side.
                    if !reach.contains(&0.0) && a.is_finite() {
                        edges[axis].iter_mut().for_each(|edge| edge.flux[column] += -a * slope - flux);
                    }
                }
            }
        }
    }
}
