//! A problem's coefficients on one grid.

use super::edges::Edges;
use super::given::GivenValues;
use super::mass::Mass;
use super::patch::{Patch, sides_with};
use super::reaction::Reaction;
use super::sampler::Sampler;
use super::volumes::Volumes;
use crate::clock::{self, Phase};
use crate::config::{Keyed, Problem};
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{End, Field, Location, Row, Scheme, Slab};

/// `stiffness(u) + reaction(u) = load` on one slab.
pub struct Equation<'a> {
    pub slab: Slab,
    pub scheme: Scheme,
    pub edges: Edges,
    pub volumes: Volumes,
    pub given: GivenValues,
    pub reaction: Reaction<'a>,
    /// From the source and the inflows that are free of u, at every node.
    pub load: Field,
    /// Nothing fixes the constant in u, so its mean is taken to be zero. So is that of `load`.
    pub is_floating: bool,
}

impl<'a> Equation<'a> {
    /// Samples the problem on `slab`, and refuses values that no solver could use. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &'a [DataField]) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let edges = Edges::new(problem, slab, data)?;
        let given = GivenValues::new(problem, slab, data)?;
        let mut reaction = Reaction::new(problem, slab, data);
        let inflows = sides_with(problem, End::Inflow).filter(|(_, inflow)| !inflow.formula.uses_u());
        let inflows = inflows.map(|(side, inflow)| (Patch::side(slab, side), inflow));
        let sources = [(Patch::volume(slab, Location::Nodes), &problem.source)].into_iter().chain(inflows);
        let mut load = integrate(slab, problem.scheme, sources, data)?;
        let is_floating = !slab.grid.has_value_side() && reaction.ignores_u(data);
        if is_floating {
            reaction.move_into(&mut load);
            vector::remove_mean(slab, &mut load);
        }
        Ok(Self {
            slab: slab.clone(),
            scheme: problem.scheme,
            edges,
            volumes: Volumes::new(slab),
            reaction,
            load,
            given,
            is_floating,
        })
    }

    /// Gives a field of this slab the given values and its halos. Collective.
    pub fn complete(&self, u: &mut Field) {
        self.given.impose(u);
        u.exchange_halos(&self.slab);
    }

    /// A field with halos, and `value` at the unknowns. Collective.
    pub fn constant(&self, value: f64) -> Field {
        let mut u = Field::unset(&self.slab);
        u.fill(value);
        self.complete(&mut u);
        u
    }

    /// The load of one more source in the volume, such as the auxiliary function. Collective.
    pub fn load_of(&self, source: &Keyed, data: &[DataField]) -> Result<Field> {
        let volume = Patch::volume(&self.slab, Location::Nodes);
        integrate(&self.slab, self.scheme, [(volume, source)].into_iter(), data)
    }

    /// `stiffness(u) - load` at the unknowns of a row.
    pub fn linear_residual(&self, u: &[f64], row: Row, out: &mut [f64]) {
        self.edges.stiffness(u, row, out);
        add_scaled(out, -1.0, &self.load[self.slab.unknowns(row)]);
    }

    /// Hands `visit` the residual at the unknowns of each row, for a `u` with halos. Collective.
    pub fn for_residual_rows(&mut self, u: &Field, mut visit: impl FnMut(Row, &[f64])) {
        let _span = clock::enter(Phase::Operator);
        let (slab, columns) = (self.slab.clone(), self.slab.grid.axes[0].unknowns());
        let mut residual = vec![0.0; columns.len()];
        self.reaction.prepare(u);
        for row in slab.unknown_rows() {
            self.linear_residual(u, row, &mut residual);
            add_scaled(&mut residual, 1.0, &self.reaction.row(u, row)[columns.clone()]);
            visit(row, &residual);
        }
    }
}

/// The load at every node from formulas on patches, the volume first. Collective.
fn integrate<'k>(
    slab: &Slab,
    scheme: Scheme,
    sources: impl Iterator<Item = (Patch, &'k Keyed)>,
    data: &[DataField],
) -> Result<Field> {
    let sources = sources.filter(|(_, source)| source.formula.as_constant() != Some(0.0));
    let mut samplers: Vec<_> =
        sources.map(|(patch, source)| Sampler::new(slab, patch, source, data)).collect();
    let mut load = Field::zeros(slab);
    if !samplers.is_empty() {
        let mut mass =
            Mass::new(slab, scheme, samplers.iter().map(|sampler| sampler.patch().clone()).collect());
        let mut values = |index: usize, row, out: &mut [f64]| samplers[index].sample(row, out);
        mass.prepare(&mut values);
        for row in slab.rows(Location::Nodes) {
            let values = mass.row(row, &mut values);
            load[row.start..][..values.len()].copy_from_slice(values);
        }
    }
    samplers.into_iter().try_for_each(Sampler::finish)?;
    Ok(load)
}
