//! From the conductivity of cells to the conductances of edges and ties.
//!
//! In finite elements an edge conducts as the cells around it side by side. In finite volumes it conducts as its
//! two half cells in series.

use std::sync::Arc;

use super::conductances::{Conductances, Mesh, Slopes, Values};
use super::conductivity::{Conductivity, Survey};
use super::cut_edges::{CutEdges, Link, Replacement};
use super::law::{Law, LawRows};
use super::ties::Tie;
use crate::grid::vector::{Extremes, whole_range};
use crate::grid::vector::{multiply, scale};
use crate::grid::{Axis, Field, Location, Row, Slab};
use crate::operator::drift::Flows;
use crate::operator::volumes::Volumes;
use crate::simd::vectorized;

/// Rows of values; then, for a Jacobian of a(u), of the slopes of what flows by u at the near and at the far end of an edge.
type Parts = [Vec<f64>];

/// For each tie: its conductance, and the slopes of what flows by u at its node and by its value.
pub type TieValues = [Vec<f64>; 3];

#[derive(Clone, Copy)]
pub enum Material<'m> {
    Sampled(&'m Survey),
    /// At a u with halos, with or without slopes.
    OfU(&'m Law, &'m [f64], bool),
    /// At a u with halos, with slopes, and with this added to a everywhere.
    Floored(&'m Law, &'m [f64], f64),
}

/// One thread's access to a [`Material`].
enum MaterialRows<'m> {
    Sampled(&'m Survey),
    OfU(LawRows<'m>, &'m [f64]),
}

impl MaterialRows<'_> {
    /// The conductivity along `axis` of a row of cells, for edges whose `ends` have these values of u.
    fn of_cells(&mut self, axis: usize, cells: Row, ends: [&[f64]; 2], out: &mut Parts) {
        match self {
            Self::OfU(law, ..) => law.mean(axis, cells, ends, out),
            Self::Sampled(Survey { samples, .. }) => {
                let (samples, out) = (&samples[axis % samples.len()], &mut out[0][..]);
                match &samples.field {
                    Some(field) => out.copy_from_slice(&field[cells.start..][..out.len()]),
                    None => out.fill(samples.constant),
                }
            }
        }
    }
}

vectorized! {
    /// The conductivity of two pieces in series, of which the `own` takes the fraction `near` of the length.
    fn in_series(own: &mut [f64], other: &[f64], near: &[f64]) {
        own.iter_mut().zip(other).zip(near).for_each(|((own, other), near)| *own = 1.0 / (near / *own + (1.0 - near) / other));
    }
}

/// The fraction of the way from a cell's centre to the next one's that lies in the first cell.
fn near_fraction(axis: &Axis, cell: usize, above: bool) -> f64 {
    axis.half_width(cell, above)
        / axis.distance(if above { cell } else { (cell + axis.cells - 1) % axis.cells })
}

/// Builds the conductances of one slab.
#[derive(Clone)]
pub struct Assembler {
    /// With the nodes that are left out.
    slab: Slab,
    pub mesh: Arc<Mesh>,
    /// Whether on any rank a tie ends at the centre of a cell, whose conductivity the mask does not tell.
    has_held_cells: bool,
    flows: Option<Arc<Flows>>,
    cut_edges: Option<Arc<CutEdges>>,
}

/// The rows that one assembly works in.
struct Workspace<'w, 'm> {
    slab: &'w Slab,
    mesh: &'w Mesh,
    material: MaterialRows<'m>,
    /// At the nodes of a row: u, and u at the far ends of their edges.
    ends: [Vec<f64>; 2],
    cells: Vec<Vec<f64>>,
    edges: Vec<Vec<f64>>,
    /// In finite volumes, the fraction of each edge that lies in the near cell: below and above along x, and along another axis.
    fractions: [Vec<f64>; 3],
}

impl Assembler {
    /// Collective.
    pub fn new(slab: &Slab, volumes: &Arc<Volumes>, ties: Vec<Tie>) -> Self {
        let has_held_cells = slab.world.any(ties.iter().any(|tie| tie.crosses_face));
        Self {
            slab: slab.clone(),
            mesh: Mesh::new(slab, volumes, ties).into(),
            has_held_cells,
            flows: None,
            cut_edges: None,
        }
    }

    /// With the same mesh, for a slab whose mask differs at most in its pockets.
    pub fn on(&self, slab: &Slab) -> Self {
        Self { slab: slab.clone(), ..self.clone() }
    }

    /// For conductances with these `flows` along them.
    pub fn with_flows(self, flows: Option<Arc<Flows>>) -> Self {
        Self { flows, ..self }
    }

    /// With these in the place of what the cells would give.
    pub fn with_cut_edges(self, cut_edges: Option<Arc<CutEdges>>) -> Self {
        Self { cut_edges, ..self }
    }

    pub fn cut_edges(&self) -> Option<Arc<CutEdges>> {
        self.cut_edges.clone()
    }

    /// For a mesh whose ties differ only in their values.
    pub fn on_mesh(&self, mesh: Arc<Mesh>) -> Self {
        Self { mesh, ..self.clone() }
    }

    pub fn flows(&self) -> Option<Arc<Flows>> {
        self.flows.clone()
    }

    /// Collective.
    pub fn assemble(&self, material: Material) -> (Conductances, Conductivity) {
        let (conductances, conductivity) = self.at_rest(material);
        (self.flows.iter().fold(conductances, |own, flows| own.carrying(&self.slab, flows)), conductivity)
    }

    /// Without the flows. Collective.
    fn at_rest(&self, material: Material) -> (Conductances, Conductivity) {
        let (slab, dimensions) = (&self.slab, self.slab.grid.dimensions());
        if let (Material::Sampled(Survey { samples, conductivity }), None) = (material, &self.cut_edges) {
            // In finite volumes the mask says all there is to say of one phase with holes.
            let is_one_phase = slab.grid.is_centred()
                && samples.len() == 1
                && !conductivity.varies()
                && !self.has_held_cells;
            if is_one_phase || !conductivity.vanishes && samples.iter().all(|samples| samples.field.is_none())
            {
                let constants = std::array::from_fn(|axis| samples[axis % samples.len()].constant);
                return (Conductances::constant(slab, self.mesh.clone(), constants), *conductivity);
            }
        }
        let count = if matches!(material, Material::OfU(_, _, true) | Material::Floored(..)) { 3 } else { 1 };
        let mut fields: Vec<Vec<Field>> =
            (0..count).map(|_| (0..dimensions).map(|_| Field::zeros(slab)).collect()).collect();
        let outputs = Vec::from_iter(
            fields.iter_mut().map(|fields| Vec::from_iter(fields.iter_mut().map(Field::window))),
        );
        let (mut ties, extent) = slab.rows(Location::Nodes).in_blocks(outputs, |block, mut fields| {
            let (mut work, mut ties) = (Workspace::new(self, material, count), TieValues::default());
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                for axis in
                    (0..dimensions).filter(|&axis| axis == 0 || slab.row_beside(row, axis, true).is_some())
                {
                    work.edges_above(row, axis);
                    for (fields, values) in fields.iter_mut().zip(&work.edges) {
                        fields[axis][slab.nodes(row)].copy_from_slice(values);
                    }
                }
                work.ties(row, &mut ties);
            }
            (ties, if let MaterialRows::OfU(law, _) = &work.material { Some(law.extent()) } else { None })
        });
        let of_cut_edges = self.cut(material, &mut fields, &mut ties);
        fields.iter_mut().flatten().for_each(|field| field.exchange_halos(slab));
        let (mut fields, [ties, tie_slopes, far_ties]) = (fields.into_iter(), ties);
        let values = Values::Stored(fields.next().expect("the conductances come first").into());
        let slopes = fields.next().zip(fields.next()).map(|(forward, backward)| Slopes {
            forward,
            backward,
            ties: tie_slopes,
            far_ties,
        });
        let mut conductivity = match material {
            Material::Sampled(survey) => survey.conductivity,
            Material::OfU(law, ..) | Material::Floored(law, ..) => {
                law.conductivity(extent.expect("a law has one"))
            }
        };
        if let Some(range) = of_cut_edges {
            let [min, max] = whole_range(slab, range.0);
            (conductivity.min, conductivity.max) = (conductivity.min.min(min), conductivity.max.max(max));
            conductivity.vanishes |= slab.walls().is_some();
        }
        (Conductances { mesh: self.mesh.clone(), values, ties, slopes, carriage: None }, conductivity)
    }

    /// Those of the ties alone, without the flows, for a conductivity that depends on u.
    pub fn ties(&self, material: Material) -> TieValues {
        let mut ties = self.slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut work, mut ties) = (Workspace::new(self, material, 3), TieValues::default());
            block.filter(|&row| !self.slab.is_repeat(row, 0)).for_each(|row| work.ties(row, &mut ties));
            ties
        });
        self.cut(material, &mut [], &mut ties);
        ties
    }

    /// Replaces the edges of the cut nodes in the `fields`, and their `ties`. Returns the range of [`CutEdges::conduct`].
    fn cut(&self, material: Material, fields: &mut [Vec<Field>], ties: &mut TieValues) -> Option<Extremes> {
        let (u, floor, weights) = match material {
            Material::Sampled(survey) => (None, 0.0, survey.conductivity.weights),
            Material::OfU(_, u, _) => (Some(u), 0.0, [1.0; 3]),
            Material::Floored(_, u, floor) => (Some(u), floor, [1.0; 3]),
        };
        let ends = |link: &Link| {
            u.map_or([0.0; 2], |u| {
                [u[link.place], link.end.map_or_else(|tie| self.mesh.ties[tie].value, |upper| u[upper])]
            })
        };
        Some(self.cut_edges.as_ref()?.conduct((u.is_some(), ends), (floor, weights), |link, replacement| {
            let replace = |(part, value): (usize, &mut f64)| match replacement {
                Replacement::Scaled(factor) => *value *= factor,
                Replacement::Values(values) => *value = values[part],
            };
            match link.end {
                Ok(_) => fields
                    .iter_mut()
                    .map(|fields| &mut fields[link.axis][link.place])
                    .enumerate()
                    .for_each(replace),
                Err(tie) => ties.iter_mut().map(|values| &mut values[tie]).enumerate().for_each(replace),
            }
        }))
    }
}

impl<'w, 'm> Workspace<'w, 'm> {
    fn new(Assembler { slab, mesh, .. }: &'w Assembler, material: Material<'m>, count: usize) -> Self {
        let x = &slab.grid.axes[0];
        let along_x = |above: bool| (0..x.cells).map(|cell| near_fraction(x, cell, above)).collect();
        Self {
            slab,
            mesh,
            material: match material {
                Material::Sampled(survey) => MaterialRows::Sampled(survey),
                Material::OfU(law, u, _) => MaterialRows::OfU(law.rows(), u),
                Material::Floored(law, u, floor) => MaterialRows::OfU(law.rows().with_floor(floor), u),
            },
            ends: [(); 2].map(|()| vec![0.0; x.nodes()]),
            cells: vec![vec![0.0; x.cells]; count],
            edges: vec![vec![0.0; x.nodes()]; count],
            fractions: [along_x(false), along_x(true), vec![0.0; x.cells]],
        }
    }

    /// Reads u at a row's nodes, and at their neighbours where they have any.
    fn read_ends(&mut self, row: Row, direction: (usize, bool)) {
        let (MaterialRows::OfU(_, u), [near, far]) = (&self.material, &mut self.ends) else { return };
        near.copy_from_slice(&u[row.start..][..far.len()]);
        far.copy_from_slice(near);
        self.mesh.for_runs(row, 0..near.len(), |run| {
            if (run.axis, run.above) == direction {
                far[run.out.clone()].copy_from_slice(&u[run.other..][..run.out.len()]);
            }
        });
    }

    /// Sets `edges` to the conductivity on the near side of each node's edge in a direction, times its cross-section.
    /// Finite volumes leave the cross-section out.
    fn near_side(&mut self, row: Row, (axis, above): (usize, bool)) {
        let Self { mesh, material, ends, cells, edges, .. } = self;
        edges.iter_mut().for_each(|values| values.fill(0.0));
        for corner in mesh.volumes.corners(row, Some((axis, above))) {
            material.of_cells(axis, corner.cells, ends.each_ref().map(|u| &u[corner.offset..]), cells);
            edges
                .iter_mut()
                .zip(&*cells)
                .for_each(|(nodes, cells)| mesh.volumes.add_corner(corner, cells, nodes));
        }
        edges.iter_mut().for_each(|nodes| mesh.volumes.join_repeat(nodes));
    }

    /// In finite volumes: puts the next cells in a direction in series with the near side.
    fn add_far_side(&mut self, row: Row, (axis, above): (usize, bool)) {
        let Self { slab, material, ends, cells, edges, fractions, .. } = self;
        if axis == 0 {
            let shift = if above { 1 } else { ends[0].len() - 1 };
            ends.iter_mut().for_each(|u| u.rotate_right(shift));
            material.of_cells(axis, row, [&ends[0], &ends[1]], cells);
            ends.iter_mut().chain(cells.iter_mut()).for_each(|values| values.rotate_left(shift));
        } else {
            let beside = slab.row_beside(row, axis, above).expect("the edges exist");
            material.of_cells(axis, beside, [&ends[0], &ends[1]], cells);
            fractions[2].fill(near_fraction(&slab.grid.axes[axis], slab.index_along(axis, row, 0), above));
        }
        let near = &fractions[if axis == 0 { above.into() } else { 2 }];
        let (own, own_slopes) = edges.split_first_mut().expect("there are values");
        for (own_slopes, other_slopes) in own_slopes.iter_mut().zip(&cells[1..]) {
            for (k, slope) in own_slopes.iter_mut().enumerate() {
                let (a, b, near) = (own[k], cells[0][k], near[k]);
                let mix = near * b + (1.0 - near) * a;
                let [by_a, by_b] = if mix > 0.0 { [b / mix, a / mix] } else { [1.0; 2] };
                *slope = near * by_a * by_a * *slope + (1.0 - near) * by_b * by_b * other_slopes[k];
            }
        }
        in_series(own, &cells[0], near);
    }

    /// Sets `edges` to the conductance of each node's edge above it, and to the forward and backward slopes.
    fn edges_above(&mut self, row: Row, axis: usize) {
        let slab = self.slab;
        self.read_ends(row, (axis, true));
        self.near_side(row, (axis, true));
        if slab.grid.is_centred() {
            self.add_far_side(row, (axis, true));
            self.edges.iter_mut().for_each(|values| self.mesh.volumes.weigh(row, Some(axis), 1.0, values));
        }
        for values in &mut self.edges {
            match axis {
                0 => multiply(values, &self.mesh.couplings[0]),
                _ => scale(values, self.mesh.couplings[axis][slab.index_along(axis, row, 0)]),
            }
            slab.fill_left_out(row.start, values, 0.0);
            self.mesh.for_runs(row, 0..values.len(), |run| {
                if (run.axis, run.above) == (axis, true) {
                    slab.fill_left_out(run.other, &mut values[run.out], 0.0);
                }
            });
        }
    }

    /// Appends the conductances of a row's ties, and the slopes of what flows through them.
    fn ties(&mut self, row: Row, values: &mut TieValues) {
        let (mesh, x) = (self.mesh, &self.slab.grid.axes[0]);
        let (own, first) = (mesh.ties_in(row, &(0..x.nodes())), values[0].len());
        values.iter_mut().for_each(|values| values.resize(first + own.len(), 0.0));
        for direction in self.slab.grid.sides().map(|side| (side.axis, side.high)) {
            let ties = || {
                (first..).zip(&mesh.ties[own.clone()]).filter(|(_, tie)| (tie.axis, tie.above) == direction)
            };
            if ties().next().is_none() {
                continue;
            }
            self.read_ends(row, direction);
            ties().for_each(|(_, tie)| self.ends[1][tie.place - row.start] = tie.value);
            if x.has_repeat() {
                self.ends[1][x.cells] = self.ends[1][0];
            }
            self.near_side(row, direction);
            // Those that end in the near cell are read before the far one joins it.
            for crosses_face in [false, true] {
                let mut ties = ties().filter(|(_, tie)| tie.crosses_face == crosses_face).peekable();
                if crosses_face && ties.peek().is_some() {
                    self.add_far_side(row, direction);
                }
                for (index, tie) in ties {
                    let factor = if x.is_centred { mesh.unit_of_tie(tie) } else { tie.coupling };
                    let column = tie.place - row.start;
                    for (part, values) in values.iter_mut().enumerate() {
                        values[index] = factor * self.edges.get(part).unwrap_or(&self.edges[0])[column];
                    }
                }
            }
        }
    }
}
