//! Evaluating formulas on the rows of the grid, or of one of its sides.

use std::collections::BTreeSet;

use super::patch::Patch;
use crate::config::Keyed;
use crate::error::{Error, Result};
use crate::formula::{Evaluator, Formula, RowInput};
use crate::grid::data::DataField;
use crate::grid::vector::largest;
use crate::grid::{Field, Location, Role, Row, Scheme, Slab};

/// What formulas on a patch take besides u: coordinates and data fields.
pub struct Inputs<'a> {
    slab: Slab,
    pub patch: Patch,
    pub xs: Vec<f64>,
    data: &'a [DataField],
    /// One row of each data field; empty for those not in use.
    samples: Vec<Vec<f64>>,
}

impl<'a> Inputs<'a> {
    pub fn new(slab: &Slab, patch: Patch, formula: &Formula, data: &'a [DataField]) -> Self {
        let any_row = Row { layer: 0, line: 0, start: 0 };
        let xs: Vec<_> =
            patch.columns.clone().map(|column| patch.coordinate(slab, 0, any_row, column)).collect();
        let mut samples = vec![Vec::new(); data.len()];
        formula.fields().into_iter().for_each(|field| samples[field].resize(xs.len(), 0.0));
        Self { slab: slab.clone(), patch, xs, data, samples }
    }

    pub fn at(&mut self, row: Row) -> RowInput<'_> {
        for (field, samples) in
            self.data.iter().zip(&mut self.samples).filter(|(_, samples)| !samples.is_empty())
        {
            field.sample(
                &self.slab,
                (self.patch.location, self.patch.side),
                row,
                self.patch.columns.clone(),
                samples,
            );
        }
        let [y, z] = [1, 2].map(|axis| self.patch.coordinate(&self.slab, axis, row, 0));
        RowInput { y, z, fields: &self.samples }
    }
}

/// A formula free of u on a patch, which remembers its first value that is not finite.
pub struct Sampler<'a> {
    key: String,
    inputs: Inputs<'a>,
    evaluator: Evaluator,
    /// Whether its values on the value sides are of no use.
    spares_sides: bool,
    fault: Option<Error>,
}

impl<'a> Sampler<'a> {
    pub fn new(slab: &Slab, patch: Patch, keyed: &Keyed, data: &'a [DataField]) -> Self {
        let inputs = Inputs::new(slab, patch, &keyed.formula, data);
        let evaluator = Evaluator::new(&[&keyed.formula], &inputs.xs);
        Self { key: keyed.key.clone(), inputs, evaluator, spares_sides: false, fault: None }
    }

    /// For a source or a guess, which only the consistent scheme needs on the value sides.
    pub fn for_unknowns(self, scheme: Scheme) -> Self {
        Self { spares_sides: scheme != Scheme::Consistent, ..self }
    }

    pub fn patch(&self) -> &Patch {
        &self.inputs.patch
    }

    pub fn evaluate(&mut self, row: Row, out: &mut [f64]) {
        self.evaluator.evaluate(self.inputs.at(row), &[], &mut [out]);
    }

    /// At nodes. A value that is not finite is a fault where it is of use, and elsewhere becomes zero.
    pub fn sample(&mut self, row: Row, out: &mut [f64]) {
        self.evaluate(row, out);
        if !largest(0.0, out).is_finite() {
            excuse(&self.inputs.slab, &self.inputs.patch, self.spares_sides, row, out);
            self.refuse_infinite(row, out);
        }
    }

    pub fn refuse_infinite(&mut self, row: Row, values: &[f64]) {
        let remedy = "it must be finite everywhere; guard that place with if(condition, a, b), or move the domain off it";
        self.refuse(row, values, |value| !value.is_finite(), remedy);
    }

    /// Records the first of a row's `values` that is `wrong`, unless there is a fault already.
    pub fn refuse(&mut self, row: Row, values: &[f64], wrong: impl Fn(f64) -> bool, remedy: &str) {
        if let (None, Some(index)) = (&self.fault, values.iter().position(|value| wrong(*value))) {
            let place = self.inputs.patch.describe(&self.inputs.slab, row, index);
            let value = crate::number::short(values[index]);
            self.fault = Some(Error::bad_input(format!("{} is {value} at {place}: {remedy}", self.key)));
        }
    }

    /// Reports the first fault on any rank. Collective.
    pub fn finish(self) -> Result<()> {
        self.inputs.slab.world.agree(self.fault.map_or(Ok(()), Err))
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

impl Sampler<'_> {
    /// All its values, with halos. Collective.
    fn into_field(mut self) -> Result<Field> {
        let (slab, patch) = (self.inputs.slab.clone(), self.patch().clone());
        let mut field = Field::zeros(&slab);
        patch.rows(&slab).for_each(|row| self.sample(row, &mut field[patch.span(row)]));
        self.finish()?;
        field.exchange_halos(&slab);
        Ok(field)
    }
}

/// A formula's values on a patch of nodes, with halos, and zero at those that are left out. With a `scheme`, only as
/// [`Sampler::for_unknowns`]. Collective.
pub fn sample_on(
    slab: &Slab,
    patch: &Patch,
    keyed: &Keyed,
    data: &[DataField],
    scheme: Option<Scheme>,
) -> Result<Field> {
    let sampler = Sampler::new(slab, patch.clone(), keyed, data);
    let mut field = sampler.for_unknowns(scheme.unwrap_or(Scheme::Consistent)).into_field()?;
    slab.fill_left_out(0, &mut field, 0.0);
    Ok(field)
}

/// The same at every node. Collective.
pub fn sample_nodes(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<Field> {
    sample_on(slab, &Patch::volume(slab, Location::Nodes), keyed, data, None)
}

/// 1 where a condition holds on a patch of an unmasked slab, and 0 elsewhere, with halos. Collective.
pub fn sample_condition(slab: &Slab, patch: &Patch, condition: &Keyed, data: &[DataField]) -> Result<Field> {
    let mut field = Sampler::new(slab, patch.clone(), condition, data).into_field()?;
    field.iter_mut().for_each(|value| *value = f64::from(*value != 0.0));
    Ok(field)
}

/// The data fields that some formulas use, by index, each at all nodes or cells and with halos. Collective.
pub fn sample_data<'f>(
    slab: &Slab,
    location: Location,
    formulas: impl Iterator<Item = &'f Formula>,
    data: &[DataField],
) -> Vec<(usize, Field)> {
    let patch = Patch::volume(slab, location);
    let sample = |index: usize| {
        let mut field = Field::zeros(slab);
        for row in patch.rows(slab) {
            data[index].sample(
                slab,
                (location, None),
                row,
                patch.columns.clone(),
                &mut field[patch.span(row)],
            );
        }
        field.exchange_halos(slab);
        (index, field)
    };
    BTreeSet::from_iter(formulas.flat_map(Formula::fields)).into_iter().map(sample).collect()
}

/// Refuses a formula that is not finite at some node. Collective.
pub fn check_finite(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<()> {
    let mut sampler = Sampler::new(slab, Patch::volume(slab, Location::Nodes), keyed, data);
    let mut values = vec![0.0; slab.grid.axes[0].nodes()];
    slab.rows(Location::Nodes).for_each(|row| sampler.sample(row, &mut values));
    sampler.finish()
}
