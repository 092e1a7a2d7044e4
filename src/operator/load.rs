//! The load of the source and of the inflows that are free of u.

use super::mass::{Mass, MassRows};
use super::patch::{Patch, side_formulas};
use super::sampler::Sampler;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{End, Field, Location, Row, Slab};
use crate::model::{Keyed, Problem};

/// The load a row at a time, without the totals of regions. Only the consistent scheme stores a field for it.
pub struct LoadRows {
    samplers: Vec<Sampler<'static>>,
    mass: MassRows,
}

impl LoadRows {
    /// For a slab with its mask. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Self {
        let inflows = side_formulas(problem, End::Inflow).filter(|(_, inflow)| !inflow.formula.uses_u());
        let inflows = inflows.map(|(side, inflow)| (Patch::side(slab, side), inflow));
        let source = (Patch::volume(slab, Location::Nodes), problem.source.clone());
        Self::on_patches(problem, slab, [source].into_iter().chain(inflows), data)
    }

    /// For another `source` in the volume, and no inflow. Collective.
    pub(super) fn of_source(problem: &Problem, slab: &Slab, source: &Keyed, data: &[DataField]) -> Self {
        Self::on_patches(problem, slab, [(Patch::volume(slab, Location::Nodes), source.clone())], data)
    }

    /// The volume comes first. Collective.
    fn on_patches(
        problem: &Problem,
        slab: &Slab,
        sources: impl IntoIterator<Item = (Patch, Keyed)>,
        data: &[DataField],
    ) -> Self {
        let sampler = |(patch, source)| {
            Sampler::of_source(problem, slab, patch, &source, data).for_unknowns(problem.scheme)
        };
        let sources = sources.into_iter().filter(|(_, source)| source.formula.as_constant() != Some(0.0));
        let mut samplers: Vec<_> = sources.map(sampler).collect();
        let patches = samplers.iter().map(|sampler| sampler.patch().clone()).collect();
        let mut mass = Mass::new(slab, problem.scheme, patches).rows();
        mass.prepare(&mut |index: usize, row, out: &mut [f64]| samplers[index].sample(row, out));
        Self { samplers, mass }
    }

    /// At all nodes of a row. It may not be finite, which [`Self::finish`] then reports.
    pub fn row(&mut self, row: Row) -> &[f64] {
        self.mass.row(row, &mut |index: usize, row, out: &mut [f64]| self.samplers[index].sample(row, out))
    }

    /// Refuses the first value that was not finite, on any rank. Collective.
    pub fn finish(self) -> Result<()> {
        self.samplers.into_iter().try_for_each(Sampler::finish)
    }

    /// The load at every node of the `slab` that it was made for, and zero in the halos. Collective.
    pub(super) fn into_field(mut self, slab: &Slab) -> Result<Field> {
        // Fresh zeros take no memory until they are written.
        if self.samplers.is_empty() {
            return Ok(Field::zeros(slab));
        }
        let (mut load, owned) = (Field::unset(slab), slab.owned_span());
        load[..owned.start].fill(0.0);
        load[owned.end..].fill(0.0);
        for row in slab.rows(Location::Nodes) {
            let values = self.row(row);
            load[row.start..][..values.len()].copy_from_slice(values);
        }
        self.finish().map(|()| load)
    }
}
