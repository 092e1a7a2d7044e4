//! The flux and the gradient of a solution, from what the scheme itself lets through each edge, tie and side.
//!
//! Each node has a *half edge* below and above it along every axis. Its flux belongs to the face of the node's volume there,
//! and so is right beside a jump, a hole or an electrode. All else is made of those.

mod cut_nodes;
mod faces;
mod fields;
mod half_edges;
mod integrals;
mod integrand;
mod polynomial;
mod probes;
mod sides;
mod steepest;

use std::sync::Arc;

pub use fields::{VectorFields, scalar_field};
pub use integrals::Integral;
pub use integrand::uses_gradient;
pub use polynomial::read_polynomial;
pub use probes::Reading;

use super::Ledger;
use super::cubature::{Averager, Compiled, Cubature, Rule, cell_fields};
use super::equation::Equation;
use super::patch::Patch;
use crate::grid::data::DataField;
use crate::grid::{Axis, Field, Location, Row, Slab};
use crate::model::{Keyed, Problem};

/// A solution, ready to give its flux.
pub struct Flux<'f> {
    ledger: &'f Ledger<'f>,
    slab: &'f Slab,
    /// With walls: u with halos, continued to the nodes beyond them, and the indices of the facets in the order of their places.
    continued: Option<(Field, Vec<usize>)>,
    /// As [`Equation::unwrapped`].
    unwrapped: Option<Field>,
    /// The conductivity has no jump in space.
    is_smooth: bool,
    in_cells: Conductivities,
    /// In finite elements with a smooth conductivity, by the index of each side.
    on_sides: Vec<Conductivities>,
    corners: sides::Corners,
    /// By axis and node: the share of the upper half edge in the node's value.
    upper_shares: Vec<Vec<f64>>,
    /// By axis.
    width_ranges: Vec<[f64; 2]>,
}

/// Whether the conductivity is free of jumps in space.
pub fn has_smooth_conductivity(problem: &Problem, data: &[DataField]) -> bool {
    !problem.has_materials()
        && problem
            .conductivity
            .iter()
            .all(|a| a.formula.switches().as_constant().is_some() && cell_fields(&a.formula, data).is_empty())
}

/// From a node to the faces of its volume, below and above.
fn reach(axis: &Axis, node: usize) -> [f64; 2] {
    if axis.is_centred {
        return [0.5 * axis.width(node); 2];
    }
    let node = if axis.is_periodic() { node % axis.cells } else { node };
    [axis.neighbour(node, false), (node < axis.cells).then_some(node)]
        .map(|cell| cell.map_or(0.0, |cell| 0.5 * axis.width(cell)))
}

/// What is linear between the `values` at the faces of a node with this `reach`, at an `offset` from the node.
fn between_faces([below, above]: [f64; 2], reach: [f64; 2], offset: f64) -> f64 {
    below + (above - below) * ((reach[0] + offset) / (reach[0] + reach[1]))
}

impl<'f> Flux<'f> {
    pub fn new(ledger: &'f Ledger<'f>) -> Self {
        let (equation, slab) = (ledger.equation, &ledger.equation.slab);
        let is_smooth = has_smooth_conductivity(ledger.problem, ledger.data);
        let sides = slab.grid.sides().filter(|_| is_smooth && !slab.grid.is_centred());
        let upper_shares = |axis: &Axis| {
            Vec::from_iter((0..axis.nodes()).map(|node| between_faces([0.0, 1.0], reach(axis, node), 0.0)))
        };
        Self {
            ledger,
            slab,
            continued: cut_nodes::continued(ledger),
            unwrapped: equation.unwrapped(slab, ledger.u),
            is_smooth,
            in_cells: Conductivities::new(equation, Patch::volume(slab, Location::Cells)),
            on_sides: sides.map(|side| Conductivities::new(equation, Patch::side(slab, side))).collect(),
            corners: sides::Corners::new(equation, ledger.u),
            upper_shares: slab.grid.axes.iter().map(upper_shares).collect(),
            width_ranges: slab.grid.axes.iter().map(Axis::width_range).collect(),
        }
    }
}

impl Flux<'_> {
    /// The u whose differences along the edges are its slopes.
    fn u(&self) -> &Field {
        self.continued.as_ref().map_or(self.ledger.u, |(u, _)| u)
    }

    /// With a velocity: sets `out` to all that passes along the edges and ties of a row's nodes in a direction, over the whole areas of
    /// their faces. Returns whether there is one.
    fn total_fluxes(&self, row: Row, (axis, above): (usize, bool), out: &mut [f64]) -> bool {
        let Some(listed) = self.ledger.edges.conductances().filter(|listed| listed.flows().is_some()) else {
            return false;
        };
        let (slab, u, all) = (self.slab, self.ledger.u, 0..out.len());
        listed.along_edges(u, row, all.clone(), |run| (run.axis, run.above) == (axis, above), out);
        for index in listed.mesh.ties_in(row, &all) {
            let tie = &listed.mesh.ties[index];
            if (tie.axis, tie.above) == (axis, above) {
                out[tie.place - row.start] -= listed.passage(index).inflow(tie, u);
            }
        }
        let (along, volumes) = (&slab.grid.axes[axis], &self.ledger.equation.volumes);
        for (column, flux) in out.iter_mut().enumerate().filter(|(_, flux)| **flux != 0.0) {
            let node = slab.index_along(axis, row, column);
            let offset = if above { reach(along, node)[1] } else { -reach(along, node)[0] };
            let across =
                volumes.row_share(row, Some(axis)) * if axis == 0 { 1.0 } else { volumes.shares[column] };
            let area = along.area(along.coordinate(Location::Nodes, node) + offset) * across;
            *flux *= if area > 0.0 { offset.signum() / area } else { 0.0 };
        }
        true
    }
}

/// The formulas of the conductivity on a patch, or those of the velocity.
struct Conductivities(Vec<Result<(Arc<Cubature<'static>>, Compiled), f64>>);

impl Conductivities {
    fn new(equation: &Equation, patch: Patch) -> Self {
        Self::of(equation, &equation.problem.conductivity, patch)
    }

    fn of(Equation { problem, slab, data, .. }: &Equation, formulas: &[Keyed], patch: Patch) -> Self {
        let compile = |formula| {
            let rule = Rule::of_conductivity(problem, data);
            let cubature = Arc::new(Cubature::new(&slab.unmasked(), patch.clone(), formula, data, rule));
            (cubature.clone(), cubature.compile(&[formula]))
        };
        Self(
            formulas
                .iter()
                .map(|a| a.formula.as_constant().map_or_else(|| Ok(compile(&a.formula)), Err))
                .collect(),
        )
    }

    fn rows(&self) -> ConductivityRows<'_> {
        let averagers =
            self.0.iter().map(|a| a.as_ref().ok().map(|(cubature, _)| Averager::new(cubature.clone())));
        ConductivityRows { formulas: self, averagers: averagers.collect(), values: Vec::new() }
    }

    /// Along an axis, if it is the same everywhere.
    fn constant(&self, axis: usize) -> Option<f64> {
        self.0[axis % self.0.len()].as_ref().err().copied()
    }
}

/// One thread's access to [`Conductivities`].
struct ConductivityRows<'c> {
    formulas: &'c Conductivities,
    averagers: Vec<Option<Averager<'static>>>,
    values: Vec<f64>,
}

impl ConductivityRows<'_> {
    /// The conductivity along `axis` at the patch's points in a row, where the solution is `u`.
    fn along(&mut self, axis: usize, row: Row, u: &[f64]) -> &[f64] {
        let index = axis % self.averagers.len();
        self.values.resize(u.len(), 0.0);
        match (&self.formulas.0[index], &mut self.averagers[index]) {
            (Ok((_, formula)), Some(averager)) => averager.evaluate(formula, row, u, &mut [&mut self.values]),
            _ => self.values.fill(self.formulas.constant(axis).unwrap_or_default()),
        }
        &self.values
    }
}
