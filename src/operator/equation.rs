//! A problem's coefficients on one grid.

use super::kernels::Operands;
use super::mass::Mass;
use super::reaction::Reaction;
use super::sampler::{Patch, Sampler};
use super::sides::{GivenValues, sides_with};
use super::stencil::Stencil;
use super::vector::{self, EMPTY_RANGE, add_scaled};
use crate::clock::{self, Phase};
use crate::config::{Keyed, Problem};
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{End, Field, Location, Row, Scheme, Slab};

/// The conductivity where the scheme samples it.
pub struct Conductivity {
    /// Refreshed; `None` if it is the same everywhere.
    pub field: Option<Field>,
    pub min: f64,
    pub max: f64,
}

impl Conductivity {
    /// Collective.
    fn sample(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Self> {
        let location = if problem.scheme == Scheme::Lumped { Location::Cells } else { Location::Nodes };
        if let Some(value) = problem.conductivity.formula.as_constant() {
            return Ok(Self { field: None, min: value, max: value });
        }
        let patch = Patch::volume(slab, location);
        let mut sampler = Sampler::new(slab, patch.clone(), &problem.conductivity, data);
        let (mut field, mut range) = (Field::zeros(slab), EMPTY_RANGE);
        for row in patch.rows(slab) {
            let values = &mut field[patch.span(row)];
            sampler.sample(row, values);
            range = vector::widened(range, values);
            if range[0] < f64::MIN_POSITIVE {
                let remedy = "it must be above zero wherever it is sampled; change it, or bound it with max(..., 1e-6)";
                sampler.refuse(row, values, |value| value < f64::MIN_POSITIVE, remedy);
            }
        }
        sampler.finish()?;
        field.refresh(slab);
        let [min, max] = vector::whole_range(slab, range);
        Ok(Self { field: (min < max).then_some(field), min, max })
    }

    /// The geometric mean of the extremes.
    pub fn typical(&self) -> f64 {
        if self.field.is_some() { self.min.sqrt() * self.max.sqrt() } else { self.min }
    }

    pub fn contrast(&self) -> f64 {
        self.max / self.min
    }

    /// The operands of the stiffness applied to `u`.
    pub fn with<'a>(&'a self, u: &'a [f64]) -> Operands<'a> {
        self.field.as_ref().map_or(Operands::Uniform(self.min, u), |field| Operands::Varying(field, u))
    }

    /// Its values at the unknowns of a row.
    pub fn at_unknowns(&self, stencil: &Stencil, slab: &Slab, row: Row, out: &mut [f64]) {
        match &self.field {
            Some(field) => stencil.at_nodes(field, row, slab.grid.axes[0].unknowns(), out),
            None => out.fill(self.min),
        }
    }
}

/// `stiffness(u) + reaction(u) = load` on one slab.
pub struct Equation<'a> {
    pub slab: Slab,
    pub scheme: Scheme,
    pub stencil: Stencil,
    pub conductivity: Conductivity,
    pub reaction: Reaction<'a>,
    /// From the source and the inflows that are free of u, at every node.
    pub load: Field,
    pub given: GivenValues,
    /// Nothing fixes the constant in u, so its mean is taken to be zero. So is that of `load`.
    pub is_floating: bool,
}

impl<'a> Equation<'a> {
    /// Samples the problem on `slab`, and refuses values that no solver could use. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &'a [DataField]) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let conductivity = Conductivity::sample(problem, slab, data)?;
        let given = GivenValues::new(problem, slab, data)?;
        let mut reaction = Reaction::new(problem, slab, data);
        let inflows = sides_with(problem, End::Inflow).filter(|(_, inflow)| !inflow.formula.uses_u());
        let inflows = inflows.map(|(side, inflow)| (Patch::side(slab, side), inflow));
        let sources = [(Patch::volume(slab, Location::Nodes), &problem.source)].into_iter().chain(inflows);
        let mut load = integrate(slab, problem.scheme, sources, data)?;
        let is_floating = !slab.grid.has_value_side() && reaction.ignores_u();
        if is_floating {
            reaction.move_into(&mut load);
            vector::remove_mean(slab, &mut load);
        }
        let stencil = Stencil::new(slab, problem.scheme);
        Ok(Self {
            slab: slab.clone(),
            scheme: problem.scheme,
            stencil,
            conductivity,
            reaction,
            load,
            given,
            is_floating,
        })
    }

    /// Gives a field of this slab the given values, and refreshes it. Collective.
    pub fn complete(&self, u: &mut Field) {
        self.given.impose(u);
        u.refresh(&self.slab);
    }

    /// A refreshed field with `value` at the unknowns. Collective.
    pub fn constant(&self, value: f64) -> Field {
        let mut u = Field::zeros(&self.slab);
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
        self.stencil.stiffness(self.conductivity.with(u), row, self.slab.grid.axes[0].unknowns(), out);
        add_scaled(out, -1.0, &self.load[self.slab.unknowns(row)]);
    }

    /// Hands `visit` the residual at the unknowns of each row, for a refreshed `u`. Collective.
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
