//! A problem's coefficients on one grid.

use std::sync::Arc;

use super::conduction::{Edges, Material};
use super::drift::Smearing;

use super::floating::Conductors;
use super::given::GivenValues;
use super::load::{LoadRows, NodalLoad};
use super::patch::Patch;
use super::pockets::ClosedParts;
use super::reaction::Reaction;
use super::regions::Bridge;
use super::regions::Sources;
use super::sampler::{Sampler, sample_nodes};
use super::shape::Shape;
use super::stages::Reactions;
use super::volumes::Volumes;
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Field, Location, Role, Scheme, Slab};
use crate::model::{Keyed, Problem};
use crate::threads::Merge;

/// `stiffness(u) + reaction(u) = load` on one slab. It is immutable while it is applied, so threads may share it.
#[derive(Clone)]
pub struct Equation {
    /// What it was sampled from.
    pub problem: Arc<Problem>,
    pub data: Vec<DataField>,
    /// With the nodes that are left out.
    pub slab: Slab,
    pub scheme: Scheme,
    /// Where a depends on u these are for an a of 1, and each iterate has its own.
    pub edges: Arc<Edges>,
    /// How far u can go before a(u) carries no more, downwards and upwards, if there is such a limit.
    pub(super) limits: Option<[f64; 2]>,
    pub volumes: Arc<Volumes>,
    pub given: Arc<GivenValues>,
    pub conductors: Option<Arc<Conductors>>,
    pub reaction: Reaction,
    /// From the source, the inflows that are free of u and the regions with totals, at every node.
    pub load: Arc<NodalLoad>,
    pub sources: Arc<Sources>,
    /// Nothing fixes the constant in u, so its mean is taken to be `mean`. That of `load` is zero.
    pub is_floating: bool,
    /// Zero, unless a depends on u, a flow carries it, or a periodic axis has a jump.
    pub mean: f64,
    /// `None` unless there are some, and the reaction is not linear.
    pub closed_parts: Option<Arc<ClosedParts>>,
    /// What the user should know of how the problem was understood.
    pub notices: Vec<String>,
    /// The stages that [`Self::updated`] may share, beside the fields above.
    pub(super) shape: Shape,
    pub(super) reactions: Reactions,
    /// With open sides: [`Self::stated`], which this one is made from.
    pub(super) stated: Option<Arc<Equation>>,
}

impl Equation {
    pub fn conductivity_uses_u(&self) -> bool {
        self.shape.law.is_some()
    }

    /// Whether nothing leaves through the edges, so that the reaction alone must take up the load.
    pub fn is_closed(&self) -> bool {
        !self.given.exist() && !self.edges.flows().is_some_and(|flows| flows.nature.has_drains)
    }

    /// Whether a uniform u, with the same value on all sides, stays as it is without a reaction or a load.
    pub fn keeps_constants(&self) -> bool {
        self.edges.flows().is_none_or(|flows| flows.nature.keeps_constants())
    }

    pub fn is_linear(&self) -> bool {
        self.reaction.is_linear() && self.shape.law.is_none()
    }

    /// The edges for a `u` with halos, and unless they are `lagged` how they change with it. Collective.
    pub fn edges_at(&self, u: &Field, lagged: bool) -> Arc<Edges> {
        match (&self.shape.law, &self.conductors) {
            (Some(law), _) => self.assembled(Material::OfU(law, u, !lagged), self.floating_values(u)).into(),
            (None, Some(conductors)) => {
                let (floating_values, mesh) =
                    (self.floating_values(u), &self.edges.conductances().expect("ties are listed").mesh);
                let mut edges = self.edges.on_mesh(&conductors.mesh_at(mesh, &floating_values));
                edges.floating_values = floating_values;
                edges.into()
            }
            (None, None) => self.edges.clone(),
        }
    }

    /// The edges of a conductivity that depends on u, with the ties to the floating regions at these values. Collective.
    pub(super) fn assembled(&self, material: Material, floating_values: Vec<f64>) -> Edges {
        let assembler = self.shape.assembler.as_ref().expect("a law has listed edges");
        let moved = self
            .conductors
            .as_ref()
            .map(|own| assembler.on_mesh(own.mesh_at(&assembler.mesh, &floating_values)));
        let mut edges = self.edges.reassembled(moved.as_ref().unwrap_or(assembler).assemble(material));
        edges.floating_values = floating_values;
        edges
    }

    /// Those that a `u` gives the floating regions, in their order. Collective.
    fn floating_values(&self, u: &Field) -> Vec<f64> {
        let Some((conductors, unit)) = self.conductors.as_ref().zip(self.edges.conductances()) else {
            return Vec::new();
        };
        match self.shape.law.as_ref().zip(self.shape.assembler.as_ref()) {
            Some((law, assembler)) => conductors
                .values_by_newton(unit, u, |mesh| assembler.on_mesh(mesh).ties(Material::OfU(law, u, true))),
            None => conductors.values(unit, u),
        }
    }

    /// This rank's bridges, each with what flows from its first end to its second, for the `edges` of some u.
    pub(super) fn through_bridges(&self, edges: &Edges) -> Vec<(Bridge, f64)> {
        let bridges = match &self.conductors {
            Some(conductors) => conductors.bridges_at(&edges.floating_values),
            None => self.shape.bridges.conduct(|_, value| value),
        };
        bridges
            .into_iter()
            .map(|(bridge, [conductance, ..])| (bridge, conductance * (bridge.values[0] - bridge.values[1])))
            .collect()
    }

    /// The mean of the load over the unknowns, with what the floating regions give them. Collective.
    pub(super) fn mean_load(&self) -> f64 {
        let supplied = self.conductors.as_ref().map_or(0.0, |own| own.total());
        (vector::total(&self.slab, self.load.field()) + supplied) / vector::cell_count(&self.slab)
    }

    /// What the user should hear of the walls and the floating regions.
    pub fn doubts_of_regions(&self) -> impl Iterator<Item = &String> {
        self.slab.cuts.iter().flat_map(|cuts| &cuts.warnings).chain(&self.shape.bridges.touch)
    }

    /// What the user should hear of the velocity.
    pub fn doubts_of_velocity(&self) -> &[String] {
        self.edges.flows().map_or(&[], |flows| &flows.nature.warnings)
    }

    /// Whether the velocity gathers u in some place.
    pub fn has_traps(&self) -> bool {
        self.edges.flows().is_some_and(|flows| flows.nature.has_traps)
    }

    /// For a `u` with halos. Collective.
    pub fn smearing(&self, u: &Field) -> Smearing {
        let edges = self.problem.drift.as_ref().map(|_| self.edges_at(u, true));
        edges
            .as_ref()
            .and_then(|edges| edges.conductances())
            .map_or_else(Smearing::default, |edges| edges.smearing(u))
    }

    /// Whether a is above zero around every unknown where u is `value`; or if it `may_vanish`, not below. Collective.
    pub fn conducts_at(&self, value: f64, may_vanish: bool) -> bool {
        self.shape
            .law
            .as_ref()
            .is_none_or(|law| law.conducts_at(&self.slab, &self.volumes, value, may_vanish))
    }

    /// Whether u has gone so far that a can carry no more, and so is no solution. Collective.
    pub fn is_saturated(&self, u: &Field) -> bool {
        self.limits.is_some_and(|[low, high]| {
            let is_beyond =
                |place: usize| !(low..=high).contains(&u[place]) && self.slab.role(place) == Role::Ordinary;
            self.slab
                .world
                .any(self.slab.unknown_rows().has_any(|row| self.slab.unknowns(row).any(is_beyond)))
        })
    }

    /// Shortens a step from an iterate with these `edges` where it would leave no conductivity, and if it `bends` takes it in
    /// Kirchhoff's potential. Returns the largest relative change of a. Collective.
    pub fn steer(&self, edges: &Edges, step: (&Field, &mut Field), bends: bool) -> f64 {
        let Some(law) = &self.shape.law else { return 0.0 };
        let (from, to, _span) = (step.0, step.1, clock::enter(Phase::Operator));
        let change = law.steer(&self.slab, &self.volumes, (from, to), edges.conductivity.max, bends);
        self.settle(to);
        change
    }

    /// Gives a field of this slab the given values, zero in the holes, and its halos. Collective.
    pub fn complete(&self, u: &mut Field) {
        self.slab.fill_holes(u, 0.0);
        self.given.impose(u);
        if let Some(conductors) = &self.conductors {
            conductors.impose(&self.floating_values(u), u);
        }
        u.exchange_halos(&self.slab);
    }

    /// Completes a field, and gives it the chosen mean if nothing else fixes the constant. Collective.
    pub fn settle(&self, u: &mut Field) {
        self.complete(u);
        self.impose_mean(u);
    }

    /// Gives a field that is zero in the holes the chosen mean, if nothing else fixes the constant. Collective.
    pub fn impose_mean(&self, u: &mut Field) {
        if self.is_floating {
            vector::shift(&self.slab, u, self.mean - vector::mean(&self.slab, u));
        }
    }

    /// Where a depends on u or a flow carries it, the level of a floating u decides its shape too. It is then that of `model`. Collective.
    pub fn take_mean_of(&mut self, model: Option<&Keyed>) -> Result<()> {
        if let Some(model) =
            model.filter(|_| self.is_floating && (self.conductivity_uses_u() || self.problem.drift.is_some()))
        {
            self.mean = vector::mean(&self.slab, &sample_nodes(&self.slab, model, &self.data)?);
        }
        Ok(())
    }

    /// A formula for u, settled. Collective.
    pub fn guess(&self, guess: &Keyed) -> Result<Field> {
        let sampler = Sampler::new(
            &self.slab,
            Patch::volume(&self.slab, Location::Nodes),
            &self.confined(guess),
            &self.data,
        );
        let mut u = sampler.for_unknowns(Scheme::Lumped).into_field()?;
        self.settle(&mut u);
        Ok(u)
    }

    /// A field with halos, and `value` at the unknowns. Collective.
    pub fn constant(&self, value: f64) -> Field {
        let is_zero = value.to_bits() == 0;
        let mut u =
            if is_zero { Field::zeros(&self.slab) } else { Field::from_places(&self.slab, |_| value) };
        self.complete(&mut u);
        u
    }

    /// The load of one more source in the volume, such as the auxiliary function. Collective.
    pub fn load_of(&self, source: &Keyed) -> Result<Field> {
        LoadRows::of_source(&self.problem, &self.slab, source, &self.data).into_field(&self.slab)
    }

    /// Lets `add` gather the residual at the unknowns of each row, for a `u` with halos. Returns this rank's result. Collective.
    pub fn gather_residual<R: Merge + Default>(&self, u: &Field, add: impl Fn(&mut R, &[f64]) + Sync) -> R {
        let _span = clock::enter(Phase::Operator);
        let (columns, edges) = (self.slab.grid.axes[0].unknowns(), self.edges_at(u, true));
        let (mut prepared, load) = (self.reaction.rows(), self.load.field());
        prepared.prepare(u);
        self.slab.unknown_rows().in_blocks((), |block, ()| {
            let (mut reaction, mut residual, mut result) =
                (prepared.fork(), vec![0.0; columns.len()], R::default());
            for row in block {
                edges.outflow(u, row, columns.clone(), &mut residual);
                add_scaled(&mut residual, -1.0, &load[self.slab.unknowns(row)]);
                add_scaled(&mut residual, 1.0, &reaction.row(u, row)[columns.clone()]);
                add(&mut result, &residual);
            }
            result
        })
    }
}
