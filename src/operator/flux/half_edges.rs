//! The slope of u and the flux along each half edge, a row of nodes at a time.

use std::ops::Range;

use super::sides::SideRows;
use super::{ConductivityRows, Flux, between_faces, reach};
use crate::grid::vector::{add_scaled, multiply, scale};
use crate::grid::{Role, Row, Side};
use crate::operator::Patch;
use crate::operator::conduction::{Owner, Tie};
use crate::simd::vectorized;

/// Of two half cells of equal width in series, one can take all of the drop in u, and so have twice the mean slope.
const STEEPEST_HALF: f64 = 2.0;

/// Those of a row's nodes in one direction.
#[derive(Clone)]
pub(super) struct HalfEdge {
    /// du/dx along the axis, on the node's side of the face.
    pub slope: Vec<f64>,
    /// What is conducted, and the rest of what the scheme lets through, which a flow carries.
    pub flux: Vec<f64>,
    pub carried: Vec<f64>,
    /// Of the whole edge.
    pub conductivity: Vec<f64>,
}

/// Where a half edge ends on a side of finite volumes, or on the outline of a region of given value.
#[derive(Clone, Copy)]
pub(super) struct Surface {
    pub column: usize,
    pub axis: usize,
    pub above: bool,
    /// From the node.
    pub distance: f64,
    pub is_outline: bool,
}

/// One thread's scratch. What it holds for a node that is left out, or is a periodic repeat, means nothing.
pub(super) struct HalfEdges<'h> {
    pub flux: &'h Flux<'h>,
    /// By axis: below and above.
    pub edges: Vec<[HalfEdge; 2]>,
    pub surfaces: Vec<Surface>,
    /// In finite volumes, by axis: the conductivity of each cell.
    pub in_cells: Vec<Vec<f64>>,
    cells: ConductivityRows<'h>,
    sides: SideRows<'h>,
    /// Along x, one over the length of each edge.
    inverse_lengths: Vec<f64>,
    /// In finite elements with holes, the fraction of each half edge's cross-section that is not in one.
    open: [Vec<f64>; 2],
}

vectorized! {
    fn set_differences(out: &mut [f64], lower: &[f64], upper: &[f64]) {
        out.iter_mut().zip(lower.iter().zip(upper)).for_each(|(out, (lower, upper))| *out = upper - lower);
    }

    fn set_fluxes(flux: &mut [f64], conductivity: &[f64], slope: &[f64]) {
        flux.iter_mut().zip(conductivity.iter().zip(slope)).for_each(|(flux, (a, slope))| *flux = -a * slope);
    }

    /// From the mean slope along each edge to that in the cell with the conductivity `own`.
    fn to_own_half(slope: &mut [f64], conductivity: &[f64], own: &[f64], most: f64) {
        for (slope, (of_edge, own)) in slope.iter_mut().zip(conductivity.iter().zip(own)) {
            let ratio = of_edge / own;
            *slope *= if ratio > most { most } else if ratio >= 0.0 { ratio } else { 1.0 };
        }
    }

    fn blend(out: &mut [f64], [below, above]: [&[f64]; 2], upper_shares: &[f64]) {
        let [below, above, shares] = [below, above, upper_shares].map(|values| &values[..out.len()]);
        (0..out.len()).for_each(|k| out[k] = below[k] + (above[k] - below[k]) * shares[k]);
    }

    fn blend_evenly(out: &mut [f64], [below, above]: [&[f64]; 2], upper_share: f64) {
        out.iter_mut().zip(below.iter().zip(above)).for_each(|(out, (below, above))| *out = below + (above - below) * upper_share);
    }
}

impl<'h> HalfEdges<'h> {
    pub fn new(flux: &'h Flux<'h>) -> Self {
        let (grid, x) = (&flux.slab.grid, &flux.slab.grid.axes[0]);
        let row = || vec![0.0; x.nodes()];
        let edge = HalfEdge { slope: row(), flux: row(), carried: row(), conductivity: row() };
        let edges = x.cells - usize::from(x.is_centred && !x.is_periodic());
        Self {
            flux,
            edges: vec![[edge.clone(), edge]; grid.dimensions()],
            surfaces: Vec::new(),
            in_cells: vec![Vec::new(); grid.dimensions()],
            cells: flux.in_cells.rows(),
            sides: SideRows::new(flux),
            inverse_lengths: (0..edges).map(|node| 1.0 / x.distance(node)).collect(),
            open: [row(), row()],
        }
    }

    /// Turns to one of this rank's rows, which is no periodic repeat.
    pub fn load(&mut self, row: Row) {
        let (Flux { ledger, slab, .. }, is_centred) = (self.flux, self.flux.slab.grid.is_centred());
        let (u, all) = (&ledger.u[slab.nodes(row)], 0..slab.grid.axes[0].nodes());
        let ties = ledger.edges.conductances().map_or(0..0, |listed| listed.mesh.ties_in(row, &all));
        self.surfaces.clear();
        for axis in 0..slab.grid.dimensions() {
            if is_centred && (axis == 0 || ledger.problem.conductivity.len() > 1) {
                self.cells.along(axis, row, u).clone_into(&mut self.in_cells[axis]);
            } else if is_centred {
                let (first, others) = self.in_cells.split_at_mut(1);
                others[axis - 1].clone_from(&first[0]);
            }
            for above in [false, true] {
                self.along_edges(row, (axis, above));
                self.along_ties(row, (axis, above), ties.clone());
                self.finish(row, (axis, above));
            }
            if slab.cover().is_some() && !is_centred {
                self.mirror_at_walls(row, axis);
            }
        }
        slab.grid.sides().for_each(|side| self.across_side(row, side));
        self.sides.correct_along(row, &mut self.edges);
        self.mend_cut_nodes(row);
    }

    /// Sets `out` to all that passes the faces of a row's ordinary nodes towards a `side`, over their whole areas.
    pub fn whole_fluxes(&mut self, row: Row, side @ Side { axis, high }: Side, out: &mut [f64]) {
        let (Flux { ledger, slab, .. }, patch) = (self.flux, Patch::side(self.flux.slab, side));
        let mesh = ledger.edges.conductances().map(|listed| &listed.mesh);
        if !self.flux.total_fluxes(row, (axis, high), out) {
            self.along_edges(row, (axis, high));
            self.along_ties(row, (axis, high), mesh.map_or(0..0, |mesh| mesh.ties_in(row, &(0..out.len()))));
            let HalfEdge { slope, conductivity, .. } = &self.edges[axis][usize::from(high)];
            set_fluxes(out, conductivity, slope);
            self.surfaces.clear();
        }
        if !slab.grid.axes[axis].is_periodic() && patch.covers(slab, row) {
            for place in patch
                .span(row)
                .filter(|&place| mesh.is_none_or(|mesh| mesh.tie_across(place, side).is_none()))
            {
                out[place - row.start] =
                    self.sides.whole_flux(side, (row, place - row.start)).map_or(0.0, |(flux, _)| flux);
            }
        }
        slab.fill_left_out(row.start, out, 0.0);
    }

    /// The mean slope and the conductivity of each edge to an ordinary node, and zero for any other.
    fn along_edges(&mut self, row: Row, (axis, above): (usize, bool)) {
        self.of_periodic_u(row, (axis, above));
        let (slab, jump) = (self.flux.slab, self.flux.ledger.problem.jumps[axis]);
        let (last, slope) = (slab.grid.axes[axis].cells - 1, &mut self.edges[axis][usize::from(above)].slope);
        for column in (0..slope.len() * usize::from(jump != 0.0))
            .filter(|&column| slab.index_along(axis, row, column) == if above { last } else { 0 })
        {
            if slab
                .place_beside(row, column, axis, above)
                .is_some_and(|other| slab.role(other) == Role::Ordinary)
            {
                slope[column] += jump / slab.grid.axes[axis].distance(last);
            }
        }
    }

    /// [`Self::along_edges`], without the jump of a periodic axis.
    fn of_periodic_u(&mut self, row: Row, (axis, above): (usize, bool)) {
        let (Flux { ledger, slab, .. }, inverse_lengths) = (self.flux, &self.inverse_lengths);
        let (HalfEdge { slope, conductivity, .. }, u) =
            (&mut self.edges[axis][usize::from(above)], &self.flux.u()[..]);
        let (along, width) = (&slab.grid.axes[axis], slope.len());
        ledger.edges.conductivities((axis, above), row, conductivity);
        let mut run = |columns: Range<usize>, other: usize, lengths: Result<&[f64], f64>| {
            let (own, out) = (row.start + columns.start, &mut slope[columns]);
            let [lower, upper] = if above { [own, other] } else { [other, own] };
            set_differences(out, &u[lower..], &u[upper..]);
            match lengths {
                Ok(inverses) => multiply(out, inverses),
                Err(inverse) => scale(out, inverse),
            }
            slab.fill_left_out(other, out, 0.0);
        };
        if axis > 0 {
            let Some(beside) = slab.row_beside(row, axis, above) else { return slope.fill(0.0) };
            let lower = slab.index_along(axis, if above { row } else { beside }, 0);
            return run(0..width, beside.start, Err(1.0 / along.distance(lower)));
        }
        let (inner, other, end) = if above { (0..width - 1, 1, width - 1) } else { (1..width, 0, 0) };
        run(inner, row.start + other, Ok(inverse_lengths));
        if along.is_periodic() && end < along.cells {
            let other = if above { 0 } else { along.cells - 1 };
            run(end..end + 1, row.start + other, Err(inverse_lengths[along.cells - 1]));
        } else {
            slope[end] = 0.0;
        }
    }

    /// Puts the ties with these indices in the place of their edges.
    fn along_ties(&mut self, row: Row, (axis, above): (usize, bool), indices: Range<usize>) {
        let Flux { ledger, slab, .. } = self.flux;
        let Some(listed) = ledger.edges.conductances() else { return };
        let (along, edge) = (&slab.grid.axes[axis], &mut self.edges[axis][usize::from(above)]);
        for index in indices {
            let tie @ &Tie { place, value, .. } = &listed.mesh.ties[index];
            if (tie.axis, tie.above) != (axis, above) {
                continue;
            }
            let (column, node) = (place - row.start, slab.index_along(axis, row, place - row.start));
            let (lower, face) = (
                along.neighbour(node, above).map(|other| if above { node } else { other }),
                reach(along, node)[usize::from(above)],
            );
            let length =
                lower.map_or(face, |lower| along.distance(lower) * (along.coupling(lower) / tie.coupling));
            edge.slope[column] = (value - self.flux.u()[place]) / if above { length } else { -length };
            edge.conductivity[column] = listed.ties[index] / listed.mesh.unit_of_tie(tie);
            let (distance, is_outline) = (
                if tie.crosses_face { face } else { length },
                lower.is_some() && matches!(tie.owner, Owner::Region(_)),
            );
            self.surfaces.push(Surface { column, axis, above, distance, is_outline });
        }
    }

    /// From the mean slopes and the conductivities to the fluxes, and to the slopes on the nodes' sides of the faces.
    fn finish(&mut self, row: Row, (axis, above): (usize, bool)) {
        let (slab, volumes) = (self.flux.slab, &self.flux.ledger.equation.volumes);
        let HalfEdge { slope, flux, carried, conductivity } = &mut self.edges[axis][usize::from(above)];
        let cut = || slab.cuts.iter().flat_map(|cuts| cuts.nodes_in(slab.nodes(row)));
        let is_carried = self.flux.total_fluxes(row, (axis, above), carried);
        if let Some(cover) = slab.cover() {
            let open = &mut self.open[usize::from(above)];
            match slab.grid.is_centred() {
                true => open.fill(1.0),
                false => volumes.open_fractions((row, axis, above), &cover.cells, open),
            }
            cut().for_each(|node| {
                open[node.place - row.start] = node.open[Side { axis, high: above }.index()]
            });
            for values in [&mut *conductivity, carried] {
                values
                    .iter_mut()
                    .zip(&*open)
                    .for_each(|(value, open)| *value = if *open > 0.0 { *value / open } else { 0.0 });
            }
        }
        set_fluxes(flux, conductivity, slope);
        if is_carried {
            add_scaled(carried, -1.0, flux);
        }
        if slab.grid.is_centred() {
            // Only an a(u) that vanishes in a cell could ask for more than the cell's share of the drop.
            let [narrowest, widest] = self.flux.width_ranges[axis];
            let means = Vec::from_iter(
                cut()
                    .filter(|node| node.is_beyond || !node.lines.is_empty())
                    .map(|node| (node.place - row.start, slope[node.place - row.start])),
            );
            to_own_half(slope, conductivity, &self.in_cells[axis], STEEPEST_HALF * widest / narrowest);
            means.into_iter().for_each(|(column, mean)| slope[column] = mean);
        }
    }

    /// Nothing crosses the wall of a hole, so a half edge inside one is the mirror image of that across the node.
    fn mirror_at_walls(&mut self, row: Row, axis: usize) {
        let (slab, edges) = (self.flux.slab, &mut self.edges[axis]);
        for column in 0..self.open[0].len() {
            let Some(closed) = (0..2).find(|&side| self.open[side][column] == 0.0) else { continue };
            let reach = reach(&slab.grid.axes[axis], slab.index_along(axis, row, column));
            let factor = if reach[1 - closed] > 0.0 { -reach[closed] / reach[1 - closed] } else { 0.0 };
            edges[closed].slope[column] = factor * edges[1 - closed].slope[column];
            edges[closed].flux[column] = factor * edges[1 - closed].flux[column];
            edges[closed].carried[column] = factor * edges[1 - closed].carried[column];
            edges[closed].conductivity[column] = edges[1 - closed].conductivity[column];
        }
    }

    /// Gives the half edges that end on a side what crosses it, unless they are ties.
    fn across_side(&mut self, row: Row, side @ Side { axis, high }: Side) {
        let (slab, patch) = (self.flux.slab, Patch::side(self.flux.slab, side));
        if slab.grid.axes[axis].is_periodic() || !patch.covers(slab, row) {
            return;
        }
        // The ties across this side are among the surfaces already, in the order of their columns.
        let is_across =
            |surface: &&Surface| slab.grid.is_centred() && (surface.axis, surface.above) == (axis, high);
        let tied = Vec::from_iter(self.surfaces.iter().filter(is_across).map(|surface| surface.column));
        self.sides.turn_to(side, row);
        let mut tied = tied.into_iter().peekable();
        for column in patch.columns.filter(|&column| slab.role(row.start + column) == Role::Ordinary) {
            while tied.next_if(|&other| other < column).is_some() {}
            if tied.peek() == Some(&column) {
                continue;
            }
            let inner = &self.edges[axis][usize::from(!high)];
            let (inner_slope, conductivity) = (inner.slope[column], inner.conductivity[column]);
            let [slope, flux, carried] = self.sides.across(side, (row, column), inner_slope, || conductivity);
            let outer = &mut self.edges[axis][usize::from(high)];
            (outer.slope[column], outer.flux[column], outer.carried[column], outer.conductivity[column]) =
                (slope, flux, carried, conductivity);
            if slab.grid.is_centred() {
                let distance = reach(&slab.grid.axes[axis], slab.index_along(axis, row, column))[0];
                self.surfaces.push(Surface { column, axis, above: high, distance, is_outline: false });
            }
        }
    }

    /// The values at the nodes along an axis, of the `part` of the half edges. They are zero at nodes that are left out.
    pub fn at_nodes(&self, (row, axis): (Row, usize), part: impl Fn(&HalfEdge) -> &[f64], out: &mut [f64]) {
        let (slab, shares) = (self.flux.slab, &self.flux.upper_shares[axis]);
        let [below, above] = &self.edges[axis];
        match axis {
            0 => blend(out, [part(below), part(above)], shares),
            _ => blend_evenly(out, [part(below), part(above)], shares[slab.index_along(axis, row, 0)]),
        }
        slab.fill_left_out(row.start, out, 0.0);
    }

    /// The slope along a surface's axis, on that surface.
    pub fn slope_on(&self, row: Row, &Surface { column, axis, above, distance, .. }: &Surface) -> f64 {
        let slab = self.flux.slab;
        let reach = reach(&slab.grid.axes[axis], slab.index_along(axis, row, column));
        between_faces(
            self.edges[axis].each_ref().map(|edge| edge.slope[column]),
            reach,
            if above { distance } else { -distance },
        )
    }
}
