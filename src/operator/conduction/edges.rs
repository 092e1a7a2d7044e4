//! The stiffness, whichever form it is held in, and bounds on its spectrum.

use std::ops::Range;
use std::sync::Arc;

use super::carriage::Passage;
use super::conductances::{Conductances, Mesh, Rate};
use super::conductivity::{Conductivity, Survey};
use super::kernels::Operands;
use super::stencil::Stencil;
use super::ties::{Owner, Tie};
use crate::grid::vector::{scale, scale_and_add};
use crate::grid::{Axis, Field, Location, Row, Scheme, Slab};
use crate::operator::drift::Flows;
use crate::operator::volumes::Volumes;
use crate::parallel::ExactSum;
use crate::threads::{self, Merge};

pub(super) enum Form {
    /// Formed as they are needed from the conductivity, with halos; `None` if it is the same everywhere.
    Stencil(Stencil, Option<Field>),
    Listed(Conductances),
}

/// Of the Laplacian with the conductivity's weights.
#[derive(Clone, Copy)]
struct Spectrum {
    /// As [`crate::grid::Grid::lowest_eigenvalue`].
    lowest: f64,
    /// The largest sum of a node's edges, and a bound on that of its ties, over its volume.
    diagonal: f64,
    of_ties: f64,
    /// Some tie leads to a region, which the Poisson solver knows nothing of.
    has_regions: bool,
}

/// Methods that take a row and no columns fill its unknowns.
pub struct Edges {
    pub(super) slab: Slab,
    pub volumes: Arc<Volumes>,
    pub(super) form: Form,
    pub conductivity: Conductivity,
    spectrum: Spectrum,
    /// Of the floating regions, in their order, if the ties lead to those that some u gives them.
    pub floating_values: Vec<f64>,
}

impl Axis {
    /// The largest sum of a node's couplings over its share.
    fn largest_diagonal(&self) -> f64 {
        if self.is_uniform() {
            return 2.0 * self.spacing().powi(-2);
        }
        let below = |node| self.neighbour(node, false).map_or(0.0, |below| self.coupling(below));
        self.unknowns().map(|node| (self.coupling(node) + below(node)) / self.share(node)).fold(0.0, f64::max)
    }
}

impl Edges {
    /// Collective.
    fn new(slab: &Slab, volumes: &Arc<Volumes>, form: Form, conductivity: Conductivity) -> Self {
        let (grid, weights) = (&slab.grid, conductivity.weights);
        let diagonal =
            grid.axes.iter().zip(weights).map(|(axis, weight)| weight * axis.largest_diagonal()).sum();
        let mut spectrum =
            Spectrum { lowest: grid.lowest_eigenvalue(weights), diagonal, of_ties: 0.0, has_regions: false };
        if let Form::Listed(Conductances { mesh, .. }) = &form {
            let over_volume = |row: Row, tie: &Tie| {
                let node = slab.index_along(tie.axis, row, tie.place - row.start);
                weights[tie.axis] * tie.coupling / grid.axes[tie.axis].share(node)
            };
            let (of_ties, has_regions) = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
                let (mut most, mut has_regions) = (0f64, false);
                for row in block {
                    let ties = &mesh.ties[mesh.ties_in(row, &(0..grid.axes[0].nodes()))];
                    for of_node in ties.chunk_by(|a, b| a.place == b.place) {
                        most = most.max(of_node.iter().map(|tie| over_volume(row, tie)).sum());
                    }
                    has_regions |= ties.iter().any(|tie| matches!(tie.owner, Owner::Region(_)));
                }
                (most, has_regions)
            });
            (spectrum.of_ties, spectrum.has_regions) = (slab.world.max(of_ties), slab.world.any(has_regions));
        }
        Self {
            slab: slab.clone(),
            volumes: volumes.clone(),
            form,
            conductivity,
            spectrum,
            floating_values: Vec::new(),
        }
    }

    /// For finite elements on a uniform grid, with one conductivity and no holes.
    pub fn with_stencil(slab: &Slab, volumes: &Arc<Volumes>, scheme: Scheme, mut survey: Survey) -> Self {
        let form = Form::Stencil(Stencil::new(slab, scheme), survey.samples.remove(0).field);
        Self::new(slab, volumes, form, survey.conductivity)
    }

    /// Collective.
    pub fn listed(slab: &Slab, conductances: Conductances, conductivity: Conductivity) -> Self {
        Self::new(slab, &conductances.mesh.volumes.clone(), Form::Listed(conductances), conductivity)
    }

    pub(super) fn with(&self, form: Form, conductivity: Conductivity) -> Self {
        Self {
            slab: self.slab.clone(),
            volumes: self.volumes.clone(),
            form,
            conductivity,
            spectrum: self.spectrum,
            floating_values: Vec::new(),
        }
    }

    /// Other conductances on the same mesh, for a conductivity with the same weights.
    pub fn reassembled(&self, (conductances, conductivity): (Conductances, Conductivity)) -> Self {
        self.with(Form::Listed(conductances), conductivity)
    }

    /// For listed edges: the same conductances, on a mesh whose ties differ only in their values.
    pub fn on_mesh(&self, mesh: &Arc<Mesh>) -> Self {
        let conductances = self.conductances().expect("a stencil has no ties");
        self.reassembled((conductances.on_mesh(mesh), self.conductivity))
    }

    /// Takes away the edges of what have become holes in `slab`, which must touch no other node. Any `flows` are for that slab.
    /// Collective.
    pub fn cut_holes(mut self, slab: &Slab, flows: Option<&Arc<Flows>>) -> Self {
        self.slab = slab.clone();
        let Form::Listed(mut conductances) = self.form else { return self };
        conductances.cut_holes(slab);
        Self {
            form: Form::Listed(flows.into_iter().fold(conductances, |own, flows| own.carrying(slab, flows))),
            ..self
        }
    }

    pub fn flows(&self) -> Option<&Flows> {
        self.conductances()?.flows()
    }

    pub fn slab(&self) -> &Slab {
        &self.slab
    }

    /// With the conductivity that it is applied to, if that varies.
    pub fn stencil(&self) -> Option<(&Stencil, Option<&Field>)> {
        if let Form::Stencil(stencil, sampled) = &self.form {
            Some((stencil, sampled.as_ref()))
        } else {
            None
        }
    }

    pub fn conductances(&self) -> Option<&Conductances> {
        if let Form::Listed(conductances) = &self.form { Some(conductances) } else { None }
    }

    fn operands<'a>(&self, sampled: &'a Option<Field>, u: &'a [f64]) -> Operands<'a> {
        sampled
            .as_ref()
            .map_or(Operands::Uniform(self.conductivity.min, u), |field| Operands::Varying(field, u))
    }

    fn unknowns(&self) -> Range<usize> {
        self.slab.grid.axes[0].unknowns()
    }

    /// What flows out of each node, over its volume, for a `u` with halos.
    pub fn outflow(&self, u: &[f64], row: Row, columns: Range<usize>, out: &mut [f64]) {
        match &self.form {
            Form::Stencil(stencil, sampled) => {
                stencil.stiffness(self.operands(sampled, u), row, columns, out)
            }
            Form::Listed(conductances) => conductances.outflow(u, 1.0, row, columns, out),
        }
    }

    /// The part of the outflow along the edges of one axis, or of all, without the ties.
    pub fn along_edges(
        &self,
        axis: Option<usize>,
        u: &[f64],
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        match (&self.form, axis) {
            (Form::Stencil(stencil, sampled), Some(axis)) => {
                stencil.only_along(axis).stiffness(self.operands(sampled, u), row, columns, out)
            }
            (Form::Stencil(..), None) => self.outflow(u, row, columns, out),
            (Form::Listed(conductances), _) => {
                conductances.along_edges(
                    u,
                    row,
                    columns.clone(),
                    |run| axis.is_none_or(|axis| run.axis == axis),
                    out,
                );
                conductances.mesh.divide_by_volumes(row, columns, out);
            }
        }
    }

    /// The part of the outflow along the edges above or below along one axis, at the first nodes of a periodic one.
    pub fn along_direction(
        &self,
        (axis, above): (usize, bool),
        u: &[f64],
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        match &self.form {
            Form::Stencil(stencil, sampled) => {
                // Cut there, the axis has a side, at which a stencil counts the edges above twice.
                stencil.cut_along(axis).stiffness(self.operands(sampled, u), row, columns.clone(), out);
                scale(out, 0.5);
                if !above {
                    let mut both = vec![0.0; out.len()];
                    self.along_edges(Some(axis), u, row, columns, &mut both);
                    scale_and_add(out, -1.0, &both);
                }
            }
            Form::Listed(conductances) => {
                conductances.along_edges(
                    u,
                    row,
                    columns.clone(),
                    |run| (run.axis, run.above) == (axis, above),
                    out,
                );
                conductances.mesh.divide_by_volumes(row, columns, out);
            }
        }
    }

    /// This rank's ties, each with what passes through it.
    pub fn ties(&self) -> impl Iterator<Item = (&Tie, Passage)> {
        self.conductances().into_iter().flat_map(|listed| {
            listed.mesh.ties.iter().enumerate().map(|(index, tie)| (tie, listed.passage(index)))
        })
    }

    /// This rank's sum of a `term` of what each drain takes from an unknown.
    pub fn drained(&self, u: &[f64], term: fn(f64) -> f64) -> ExactSum {
        let Some(flows) = self.flows().filter(|flows| flows.nature.has_drains) else {
            return ExactSum::default();
        };
        self.slab.unknown_rows().exact_sum(|row| {
            let mut sum = 0.0;
            flows.for_drains(self.slab.unknowns(row), |place, outflow| sum += term(outflow * u[place]));
            sum
        })
    }

    /// Lets `add` gather the ties on the threads.
    pub fn gather_ties<R: Merge + Default>(&self, add: impl Fn(&mut R, &Tie, Passage) + Sync) -> R {
        let Some(listed @ Conductances { mesh, ties, .. }) = self.conductances() else { return R::default() };
        threads::in_runs(ties.len(), |run| {
            let mut result = R::default();
            run.for_each(|index| add(&mut result, &mesh.ties[index], listed.passage(index)));
            result
        })
    }

    /// The outflow for a change `v` of u, with the conductances held fixed unless it `is_tangent`; or the `adjoint` of that map.
    pub fn apply(&self, v: &[f64], (is_tangent, adjoint): (bool, bool), row: Row, out: &mut [f64]) {
        match &self.form {
            Form::Stencil(..) => self.outflow(v, row, self.unknowns(), out),
            Form::Listed(listed) if adjoint => listed.adjoint(v, is_tangent, row, self.unknowns(), out),
            Form::Listed(listed) if is_tangent => listed.tangent(v, row, self.unknowns(), out),
            Form::Listed(listed) => listed.outflow(v, 0.0, row, self.unknowns(), out),
        }
    }

    /// The outflow for a change `v` of u, with the conductances held fixed.
    pub fn stiffness(&self, v: &[f64], row: Row, out: &mut [f64]) {
        self.apply(v, (false, false), row, out);
    }

    /// Whether the tangent differs from the stiffness.
    pub fn has_slopes(&self) -> bool {
        self.conductances().is_some_and(|conductances| conductances.slopes.is_some())
    }

    /// The lumped stiffness's diagonal.
    pub fn diagonal(&self, row: Row, columns: Range<usize>, out: &mut [f64]) {
        match &self.form {
            Form::Listed(conductances) => return conductances.diagonal(false, row, columns, out),
            Form::Stencil(stencil, Some(field)) => stencil.at_nodes(field, row, columns, out),
            Form::Stencil(_, None) => out.fill(self.conductivity.min),
        }
        scale(out, self.spectrum.diagonal);
    }

    /// A `rate` of each node's edge to its `high` or low neighbour along `axis`, over a cell's
    /// volume; 0 where it has no such neighbour.
    pub fn towards(&self, (axis, high): (usize, bool), rate: Rate, row: Row, out: &mut [f64]) {
        match &self.form {
            Form::Listed(conductances) => {
                return conductances.towards((axis, high), Some(rate), row, self.unknowns(), out);
            }
            Form::Stencil(stencil, Some(field)) => {
                stencil.at_edges(field, (axis, high), row, self.unknowns(), out)
            }
            Form::Stencil(_, None) => out.fill(self.conductivity.min),
        }
        let along = &self.slab.grid.axes[axis];
        self.volumes.weigh(row, Some(axis), along.spacing().powi(-2), out);
        if !along.is_periodic() {
            out[self.slab.unknowns_at(axis, along.end_node(high), row)].fill(0.0);
        }
    }

    /// The conductivity of each node's edge in a direction, as a mean over its whole cross-section. Where a node has no such edge
    /// it means nothing.
    pub fn conductivities(&self, direction: (usize, bool), row: Row, out: &mut [f64]) {
        self.conductivities_from(direction, row, 0, out);
    }

    /// That of one node's edge.
    pub fn conductivity_from(&self, direction: (usize, bool), row: Row, column: usize) -> f64 {
        let mut out = [0.0];
        self.conductivities_from(direction, row, column, &mut out);
        out[0]
    }

    fn conductivities_from(&self, direction: (usize, bool), row: Row, first: usize, out: &mut [f64]) {
        let columns = first..first + out.len();
        match &self.form {
            Form::Stencil(stencil, Some(field)) => stencil.at_edges(field, direction, row, columns, out),
            Form::Stencil(_, None) => out.fill(self.conductivity.min),
            Form::Listed(conductances) => conductances.conductivities(direction, row, columns, out),
        }
    }

    /// Whether the Poisson solver's Laplacian has the same edges, though perhaps other conductances.
    pub fn resembles_laplacian(&self) -> bool {
        self.slab.mask.is_none()
            && self.flows().is_none()
            && !self.spectrum.has_regions
            && !self.conductivity.vanishes
            && self.slab.grid.is_separable()
            && !self.slab.grid.is_extended()
    }

    /// That Laplacian's lowest eigenvalue, leaving aside the zero that it has without a value side.
    pub fn laplacian_eigenvalue(&self) -> f64 {
        self.spectrum.lowest
    }

    /// The size of a reaction's slope that competes with diffusion across the domain.
    pub fn diffusion_rate(&self) -> f64 {
        self.conductivity.typical() * self.spectrum.lowest
    }

    /// No eigenvalue of the tangent is below this, so no slope above its negative makes a state unstable.
    pub fn least_eigenvalue(&self) -> f64 {
        let is_bounded = self.slab.grid.has_value_side()
            && !self.conductivity.vanishes
            && !self.has_slopes()
            && self.flows().is_none();
        if is_bounded { self.conductivity.min * self.spectrum.lowest } else { 0.0 }
    }

    /// The lowest eigenvalue is at most this.
    pub fn ceiling_of_lowest(&self) -> f64 {
        match self.form {
            Form::Stencil(..) => self.conductivity.contrast() * self.least_eigenvalue(),
            Form::Listed(_) => self.largest_diagonal(),
        }
    }

    /// One over the time in which a node follows its neighbours, where a is 1.
    pub fn laplacian_diagonal(&self) -> f64 {
        self.spectrum.diagonal
    }

    /// No entry of the stiffness's diagonal is above this.
    pub fn largest_diagonal(&self) -> f64 {
        self.conductivity.max * (self.spectrum.diagonal + self.spectrum.of_ties) + self.fastest_flow()
    }

    /// One over the shortest time in which the flow empties a node's volume.
    pub fn fastest_flow(&self) -> f64 {
        self.flows().map_or(0.0, |flows| flows.nature.fastest)
    }
}
