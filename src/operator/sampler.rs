//! Evaluating formulas on the rows of the grid, or of one of its sides.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::cubature::{Averager, Compiled, Cubature, Rule};
use super::patch::Patch;
use super::reaction::{domain, ranges};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::grid::data::{DataField, OnBorder};
use crate::grid::vector::largest;
use crate::grid::{Field, Location, Role, Row, Scheme, Slab};
use crate::model::{Keyed, Problem};

/// A formula free of u on a patch, which remembers its first value that is not finite.
pub struct Sampler<'a> {
    key: String,
    slab: Slab,
    averager: Averager<'a>,
    formula: Arc<Compiled>,
    /// Its value, if that is the same everywhere. The rows of a side may be a single node, and too short to pay for a program.
    constant: Option<f64>,
    is_surely_finite: bool,
    /// Whether its values on the value sides are of no use.
    spares_sides: bool,
    /// With the start of its row. Forks share it, and keep that of the earliest row.
    fault: Arc<Mutex<Option<(usize, Error)>>>,
}

impl<'a> Sampler<'a> {
    /// For its values at the patch's points.
    pub fn new(slab: &Slab, patch: Patch, keyed: &Keyed, data: &[DataField]) -> Self {
        Self::with_rule(slab, patch, keyed, data, Rule::AT_POINTS)
    }

    /// For a source or an inflow, which is averaged over the volume or the area of each node.
    pub fn of_source(
        problem: &Problem,
        slab: &Slab,
        patch: Patch,
        keyed: &Keyed,
        data: &[DataField],
    ) -> Self {
        let rule = Rule::of_term(problem, slab, patch.side, data);
        Self::with_rule(slab, patch, keyed, data, rule)
    }

    /// For a value that is averaged as a source is, but of which no node has more than its own: u, or what a fluid brings.
    pub fn of_state(problem: &Problem, slab: &Slab, patch: Patch, keyed: &Keyed, data: &[DataField]) -> Self {
        Self::with_rule(slab, patch, keyed, data, Rule::over_volumes(problem, slab, None, data).normalised())
    }

    pub fn with_rule(slab: &Slab, patch: Patch, keyed: &Keyed, data: &[DataField], rule: Rule<'a>) -> Self {
        let is_surely_finite = keyed.formula.is_surely_finite(&domain(&slab.grid, None, ranges(data)));
        let averager = Averager::new(Cubature::new(slab, patch, &keyed.formula, data, rule));
        let (key, formula) = (keyed.key.clone(), averager.cubature.compile(&[&keyed.formula]));
        Self {
            key,
            slab: slab.clone(),
            constant: keyed.formula.as_constant().filter(|_| !averager.cubature.averages()),
            is_surely_finite,
            averager,
            formula: formula.into(),
            spares_sides: false,
            fault: Arc::default(),
        }
    }

    /// Scratch for another thread. Its faults are reported with this sampler's.
    pub fn fork(&self) -> Self {
        let (key, slab, averager) =
            (self.key.clone(), self.slab.clone(), Averager::new(self.averager.cubature.clone()));
        Self { key, slab, averager, formula: self.formula.clone(), fault: self.fault.clone(), ..*self }
    }

    fn fault(&self) -> MutexGuard<'_, Option<(usize, Error)>> {
        self.fault.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For a source or a guess, which only the consistent scheme needs on the value sides.
    pub fn for_unknowns(self, scheme: Scheme) -> Self {
        Self { spares_sides: scheme != Scheme::Consistent, ..self }
    }

    pub fn patch(&self) -> &Patch {
        &self.averager.cubature.patch
    }

    /// Whether any value is a mean over several evaluations.
    pub fn averages(&self) -> bool {
        self.averager.cubature.averages()
    }

    /// Whether the formula alone shows that [`Self::sample`] finds no fault. All ranks agree on it.
    pub fn is_surely_finite(&self) -> bool {
        self.is_surely_finite
    }

    pub fn evaluate(&mut self, row: Row, out: &mut [f64]) {
        match self.constant {
            Some(constant) => out[..self.patch().columns.len()].fill(constant),
            None => self.averager.evaluate(&self.formula, row, &[], &mut [out]),
        }
    }

    /// At nodes. A value that is not finite is a fault where it is of use, and elsewhere becomes zero.
    pub fn sample(&mut self, row: Row, out: &mut [f64]) {
        self.evaluate(row, out);
        if !self.is_surely_finite && !largest(0.0, out).is_finite() {
            excuse(&self.slab, self.patch(), self.spares_sides, row, out);
            self.refuse_infinite(row, out);
        }
    }

    pub fn refuse_infinite(&mut self, row: Row, values: &[f64]) {
        let remedy = "it must be finite everywhere; guard that place with if(condition, a, b), or move the domain off it";
        self.refuse(row, values, |value| !value.is_finite(), remedy);
    }

    /// Records the first of a row's `values` that is `wrong`, unless an earlier row has a fault.
    pub fn refuse(&mut self, row: Row, values: &[f64], wrong: impl Fn(f64) -> bool, remedy: &str) {
        let Some(index) = values.iter().position(|value| wrong(*value)) else { return };
        let mut fault = self.fault();
        if fault.as_ref().is_none_or(|(start, _)| row.start < *start) {
            let place = self.patch().describe(&self.slab, row, index);
            let value = crate::number::short(values[index]);
            *fault =
                Some((row.start, Error::bad_input(format!("{} is {value} at {place}: {remedy}", self.key))));
        }
    }

    /// Reports the first fault on any rank. Collective.
    pub fn finish(self) -> Result<()> {
        self.slab.world.agree(self.fault().take().map_or(Ok(()), |(_, fault)| Err(fault)))
    }

    /// Its values on a patch of nodes, with halos, and zero at those that are left out. Collective.
    pub fn into_field(self) -> Result<Field> {
        let (slab, patch) = (self.slab.clone(), self.patch().clone());
        let mut field = Field::zeros(&slab);
        patch.rows(&slab).in_blocks(field.window(), |rows, mut field| {
            let mut sampler = self.fork();
            rows.for_each(|row| sampler.sample(row, &mut field[patch.span(row)]));
        });
        self.finish()?;
        field.exchange_halos(&slab);
        slab.fill_all_left_out(&mut field, 0.0);
        Ok(field)
    }
}

/// Zeroes those of a row's `values` on a patch that are not finite at nodes that are left out, or with
/// `spares_sides` on value sides.
pub fn excuse(slab: &Slab, patch: &Patch, spares_sides: bool, row: Row, values: &mut [f64]) {
    let given = slab.given_in(row);
    for (column, value) in patch.columns.clone().zip(values).filter(|(_, value)| !value.is_finite()) {
        if slab.role(row.start + column) != Role::Ordinary
            || spares_sides && given.iter().any(|run| run.contains(&column))
        {
            *value = 0.0;
        }
    }
}

/// A formula's values at every node, as [`Sampler::into_field`] gives them. Collective.
pub fn sample_nodes(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<Field> {
    Sampler::new(slab, Patch::volume(slab, Location::Nodes), keyed, data).into_field()
}

/// The data fields that some formulas use, by index, each at all nodes or cells and with halos. Collective.
pub fn sample_data<'f>(
    slab: &Slab,
    (location, on_border): (Location, OnBorder),
    formulas: impl Iterator<Item = &'f Formula>,
    data: &[DataField],
) -> Vec<(usize, Field)> {
    let patch = Patch::volume(slab, location);
    let sample = |index: usize| {
        let mut field = Field::zeros(slab);
        slab.rows(location).write(field.window(), |row, field| {
            let out = &mut field[patch.span(row)];
            data[index].sample(slab, (location, None), (row, patch.columns.clone()), on_border, out);
        });
        field.exchange_halos(slab);
        (index, field)
    };
    BTreeSet::from_iter(formulas.flat_map(Formula::fields)).into_iter().map(sample).collect()
}

/// Refuses a formula that is not finite at some node. Collective.
pub fn check_finite(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<()> {
    let sampler = Sampler::new(slab, Patch::volume(slab, Location::Nodes), keyed, data);
    if sampler.is_surely_finite {
        return Ok(());
    }
    slab.rows(Location::Nodes).in_blocks((), |rows, ()| {
        let (mut sampler, mut values) = (sampler.fork(), vec![0.0; slab.grid.axes[0].nodes()]);
        rows.for_each(|row| sampler.sample(row, &mut values));
    });
    sampler.finish()
}
