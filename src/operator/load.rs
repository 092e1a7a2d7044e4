//! The load of the source and of the inflows that are free of u.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::conduction::Edges;
use super::mass::{Mass, MassRows};
use super::patch::{Patch, is_reacting, side_formulas};
use super::sampler::Sampler;
use crate::error::Result;
use crate::grid::data::{DataField, OnBorder};
use crate::grid::{End, Field, Location, Row, Scheme, Slab, vector};
use crate::model::{Keyed, Problem};
use crate::parallel::ExactSum;
use crate::simd::copy_part;

/// The load a row at a time, without the totals of regions. Only the consistent scheme stores a field for it.
pub struct LoadRows {
    samplers: Vec<Sampler<'static>>,
    mass: MassRows,
    are_constant: bool,
}

impl LoadRows {
    /// For a slab with its mask. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Self {
        let inflows = side_formulas(problem, End::Inflow)
            .filter(|(side, inflow)| !is_reacting(problem, *side, &inflow.formula));
        let inflows = inflows.map(|(side, inflow)| (Patch::side(slab, side), inflow));
        let source = (Patch::volume(slab, Location::Nodes), problem.source.clone());
        let walls = problem.walls().filter(|(_, inflow)| !inflow.formula.uses_u());
        let walls = walls.map(|(region, inflow)| (Patch::wall(slab, region), inflow.clone()));
        Self::on_patches(problem, slab, [source].into_iter().chain(inflows).chain(walls), data)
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
        let sources = Vec::from_iter(sources);
        let are_constant = sources.iter().all(|(_, source)| source.formula.as_constant().is_some());
        let samplers: Vec<_> = sources.into_iter().map(sampler).collect();
        let patches = samplers.iter().map(|sampler| sampler.patch().clone()).collect();
        let mut mass = Mass::new(slab, problem.scheme, patches).rows();
        mass.prepare(|| {
            let mut samplers = Vec::from_iter(samplers.iter().map(Sampler::fork));
            move |index: usize, row, out: &mut [f64]| samplers[index].sample(row, out)
        });
        Self { samplers, mass, are_constant }
    }

    /// Scratch for another thread.
    fn fork(&self) -> Self {
        Self { samplers: self.samplers.iter().map(Sampler::fork).collect(), mass: self.mass.fork(), ..*self }
    }

    /// At all nodes of a row. It may not be finite, which [`Self::finish`] then reports.
    pub fn row(&mut self, row: Row) -> &[f64] {
        self.mass.row(row, &mut |index: usize, row, out: &mut [f64]| self.samplers[index].sample(row, out))
    }

    /// Refuses the first value that was not finite, on any rank. Collective.
    pub fn finish(self) -> Result<()> {
        self.samplers.into_iter().try_for_each(Sampler::finish)
    }

    /// Whether the formulas alone show that [`Self::finish`] has nothing to refuse.
    pub(super) fn are_surely_finite(&self) -> bool {
        self.samplers.iter().all(Sampler::is_surely_finite)
    }

    /// The load at every node of the `slab` that it was made for, and zero in the halos.
    fn to_field(&self, slab: &Slab) -> Field {
        // Fresh zeros take no memory until they are written.
        if self.samplers.is_empty() {
            return Field::zeros(slab);
        }
        let (mut load, owned) = (Field::unset(slab), slab.owned_span());
        slab.rows(Location::Nodes).in_blocks(load.window(), |rows, mut load| {
            let mut own = self.fork();
            rows.for_each(|row| copy_part(own.row(row), &mut load[slab.nodes(row)], slab.field_length()));
        });
        load[..owned.start].fill(0.0);
        load[owned.end..].fill(0.0);
        load
    }

    /// [`Self::to_field`], unless a value is not finite. Collective.
    pub(super) fn into_field(self, slab: &Slab) -> Result<Field> {
        let load = self.to_field(slab);
        self.finish().map(|()| load)
    }
}

/// The load that fluid brings where it appears, if the problem has `equation.injected`. Collective.
pub(super) fn injection(problem: &Problem, edges: &Edges, data: &[DataField]) -> Result<Option<Field>> {
    let (slab, divergence) = (edges.slab(), edges.flows().and_then(|flows| flows.divergence.as_ref()));
    let Some((injected, divergence)) = problem.injected().zip(divergence) else { return Ok(None) };
    let patch = Patch::volume(slab, Location::Nodes);
    let mut load = Sampler::of_state(problem, slab, patch, injected, data).into_field()?;
    slab.rows(Location::Nodes).write(load.window(), |row, load| {
        let volume = edges.volumes.row_share(row, None);
        for (place, share) in slab.nodes(row).zip(&edges.volumes.shares) {
            load[place] *= divergence[place].max(0.0) / (volume * share);
        }
    });
    Ok(Some(load))
}

/// An equation's load at every node. A direct solve reads it twice and a good start once, so it stays formulas until a method
/// asks for the field.
pub struct NodalLoad {
    slab: Slab,
    formulas: Option<LoadRows>,
    field: OnceLock<Field>,
    totals: OnceLock<[f64; 2]>,
}

/// One thread's access to the rows of a [`NodalLoad`].
pub enum LoadReader<'l> {
    Stored(&'l Slab, &'l Field),
    Evaluated(LoadRows),
}

impl NodalLoad {
    pub(super) fn stored(slab: &Slab, field: Field) -> Self {
        Self { slab: slab.clone(), formulas: None, field: field.into(), totals: OnceLock::new() }
    }

    /// For `formulas` that are surely finite.
    pub(super) fn deferred(slab: &Slab, formulas: LoadRows) -> Self {
        Self { slab: slab.clone(), formulas: Some(formulas), field: OnceLock::new(), totals: OnceLock::new() }
    }

    /// With zero in the halos. The first call may make a field, and so must not come from within a pass.
    pub fn field(&self) -> &Field {
        self.field
            .get_or_init(|| self.formulas.as_ref().expect("it has a field or formulas").to_field(&self.slab))
    }

    /// Whether the formulas alone show it to be zero.
    pub fn is_absent(&self) -> bool {
        self.formulas.as_ref().is_some_and(|formulas| formulas.samplers.is_empty())
    }

    /// Stores it for the many passes to come, unless it is zero.
    pub fn prepare_for_passes(&self) {
        if !self.is_absent() {
            self.field();
        }
    }

    /// The weighted sums over the unknowns, of the load and of its magnitude. Collective.
    pub fn totals(&self) -> [f64; 2] {
        if self.is_absent() {
            return [0.0; 2];
        }
        let (slab, load) = (&self.slab, self.field());
        *self.totals.get_or_init(|| {
            slab.world.sum_each(slab.unknown_rows().in_blocks((), |block, ()| {
                let mut sums = <[ExactSum; 2]>::default();
                for (row, values) in block.map(|row| (row, &load[slab.unknowns(row)])) {
                    sums[0].add(vector::row_total(slab, row, values));
                    sums[1].add(vector::row_magnitude(slab, row, values));
                }
                sums
            }))
        })
    }

    /// Constants are cheaper to write again than to read from memory.
    pub fn reader(&self) -> LoadReader<'_> {
        match self.formulas.as_ref().filter(|formulas| formulas.are_constant || self.field.get().is_none()) {
            Some(formulas) => LoadReader::Evaluated(formulas.fork()),
            None => LoadReader::Stored(&self.slab, self.field()),
        }
    }
}

impl LoadReader<'_> {
    /// At all nodes of a row.
    pub fn row(&mut self, row: Row) -> &[f64] {
        match self {
            Self::Stored(slab, field) => &field[slab.nodes(row)],
            Self::Evaluated(formulas) => formulas.row(row),
        }
    }
}

/// The load at the unknowns of a slab without a mask, written straight into a solver's rows.
pub struct StreamedLoad<'s> {
    slab: &'s Slab,
    rows: LoadRows,
    /// If the load is only a constant times a data field, which then needs no formula evaluated and no check.
    multiple: Option<(f64, &'s DataField)>,
    /// The bits of a magnitude that no value so far has passed. Magnitudes have the order of their bits.
    bound: AtomicU64,
}

impl<'s> StreamedLoad<'s> {
    /// For a problem without regions. Collective.
    pub fn new(problem: &Problem, slab: &'s Slab, data: &'s [DataField]) -> Self {
        let rows = LoadRows::new(problem, slab, data);
        let is_pointwise =
            problem.scheme != Scheme::Consistent && matches!(&rows.samplers[..], [only] if !only.averages());
        let multiple = problem.source.formula.as_multiple_of_field().filter(|_| is_pointwise);
        let multiple = multiple.map(|(factor, index)| (factor, &data[index]));
        let bound = multiple.map_or(0.0, |(factor, field)| factor.abs() * field.max.max(-field.min));
        Self { slab, rows, multiple, bound: bound.abs().to_bits().into() }
    }

    /// Gives one thread the rows of `scale` times the load.
    pub fn filler(&self, scale: f64) -> impl FnMut(Row, &mut [f64]) {
        let (mut rows, mut bound) = (self.rows.fork(), 0.0);
        move |row, out| {
            let columns = self.slab.grid.axes[0].unknowns();
            let Some((factor, field)) = self.multiple else {
                let values = &rows.row(row)[columns];
                let widened = vector::largest(bound, values);
                if std::mem::replace(&mut bound, widened) != widened {
                    self.bound.fetch_max(bound.to_bits(), Ordering::Relaxed);
                }
                return vector::set_scaled(out, scale, values);
            };
            field.sample(self.slab, (Location::Nodes, None), (row, columns), OnBorder::Mean, out);
            [factor, scale]
                .into_iter()
                .filter(|&factor| factor != 1.0)
                .for_each(|factor| vector::scale(out, factor));
        }
    }

    /// A bound on this rank's load; `None` if it was not finite on some rank. Collective.
    pub fn finish(self) -> Option<f64> {
        self.rows.finish().ok().map(|()| f64::from_bits(self.bound.into_inner()))
    }
}
