//! The stiffness: a conductance for each edge between two nodes.

use super::kernels::Operands;
use super::patch::{Patch, index_along};
use super::sampler::Sampler;
use super::stencil::Stencil;
use super::volumes::Volumes;
use crate::config::Problem;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{Field, Location, Row, Scheme, Slab};

/// The conductivity where the scheme samples it.
pub struct Conductivity {
    /// With halos; `None` if it is the same everywhere.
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
        field.exchange_halos(slab);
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
}

/// The conductances are formed from the conductivity as they are needed, and never stored.
/// Methods that take a row fill its unknowns.
pub struct Edges {
    slab: Slab,
    pub stencil: Stencil,
    pub conductivity: Conductivity,
}

impl Edges {
    /// Refuses a conductivity that is not positive. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Self> {
        let conductivity = Conductivity::sample(problem, slab, data)?;
        Ok(Self { slab: slab.clone(), stencil: Stencil::new(slab, problem.scheme), conductivity })
    }

    /// What flows out of each node along its edges, over its volume, for a `u` with halos.
    pub fn stiffness(&self, u: &[f64], row: Row, out: &mut [f64]) {
        self.stencil.stiffness(self.conductivity.with(u), row, self.slab.grid.axes[0].unknowns(), out);
    }

    /// The lumped stiffness's diagonal.
    pub fn diagonal(&self, row: Row, out: &mut [f64]) {
        match &self.conductivity.field {
            Some(field) => self.stencil.at_nodes(field, row, self.slab.grid.axes[0].unknowns(), out),
            None => out.fill(self.conductivity.min),
        }
        vector::scale(out, self.stencil.diagonal());
    }

    /// The conductance of each node's edge to its `high` or low neighbour along `axis`, over a cell's
    /// volume; 0 where it has no such neighbour.
    pub fn conductances(&self, volumes: &Volumes, (axis, high): (usize, bool), row: Row, out: &mut [f64]) {
        match &self.conductivity.field {
            Some(field) => self.stencil.at_edges(field, (axis, high), row, out),
            None => out.fill(self.conductivity.min),
        }
        let along = &self.slab.grid.axes[axis];
        volumes.weigh(row, Some(axis), along.spacing().powi(-2), out);
        if !along.is_periodic() {
            let end = self.unknowns_at(axis, if high { along.cells } else { 0 }, row);
            out[end].fill(0.0);
        }
    }

    /// Those of a row's unknowns whose index along `axis` is `node`.
    pub(super) fn unknowns_at(&self, axis: usize, node: usize, row: Row) -> std::ops::Range<usize> {
        let columns = self.slab.grid.axes[0].unknowns();
        match axis {
            0 if columns.contains(&node) => node - columns.start..node - columns.start + 1,
            1.. if index_along(&self.slab, axis, row, 0) == node => 0..columns.len(),
            _ => 0..0,
        }
    }

    /// The size of a reaction's slope that competes with diffusion across the domain.
    pub fn diffusion_rate(&self) -> f64 {
        self.conductivity.typical() * self.slab.grid.lowest_eigenvalue([1.0; 3])
    }

    /// No eigenvalue of the stiffness is below this, so no slope above its negative makes a state unstable.
    pub fn least_eigenvalue(&self) -> f64 {
        let grid = &self.slab.grid;
        if grid.has_value_side() { self.conductivity.min * grid.lowest_eigenvalue([1.0; 3]) } else { 0.0 }
    }
}
