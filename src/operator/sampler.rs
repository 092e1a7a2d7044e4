//! Evaluating formulas on the rows of the grid, or of one of its sides.

use super::patch::Patch;
use crate::config::Keyed;
use crate::error::{Error, Result};
use crate::formula::{Evaluator, Formula, RowInput};
use crate::grid::data::DataField;
use crate::grid::vector::largest;
use crate::grid::{Field, Location, Row, Slab};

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
        let xs: Vec<_> =
            patch.columns.clone().map(|i| slab.grid.axes[0].coordinate(patch.location, i)).collect();
        let mut samples = vec![Vec::new(); data.len()];
        formula.fields().into_iter().for_each(|field| samples[field].resize(xs.len(), 0.0));
        Self { slab: slab.clone(), patch, xs, data, samples }
    }

    pub fn at(&mut self, row: Row) -> RowInput<'_> {
        for (field, samples) in
            self.data.iter().zip(&mut self.samples).filter(|(_, samples)| !samples.is_empty())
        {
            field.sample(&self.slab, self.patch.location, row, self.patch.columns.clone(), samples);
        }
        let [y, z] = self.slab.position(self.patch.location, row);
        RowInput { y, z, fields: &self.samples }
    }
}

/// A formula free of u on a patch, which remembers its first value that is not finite.
pub struct Sampler<'a> {
    key: String,
    inputs: Inputs<'a>,
    evaluator: Evaluator,
    fault: Option<Error>,
}

impl<'a> Sampler<'a> {
    pub fn new(slab: &Slab, patch: Patch, keyed: &Keyed, data: &'a [DataField]) -> Self {
        let inputs = Inputs::new(slab, patch, &keyed.formula, data);
        let evaluator = Evaluator::new(&[&keyed.formula], &inputs.xs);
        Self { key: keyed.key.clone(), inputs, evaluator, fault: None }
    }

    pub fn patch(&self) -> &Patch {
        &self.inputs.patch
    }

    pub fn sample(&mut self, row: Row, out: &mut [f64]) {
        self.evaluator.evaluate(self.inputs.at(row), &[], &mut [&mut *out]);
        if !largest(0.0, out).is_finite() {
            self.refuse(row, out, |value| !value.is_finite(), "it must be finite everywhere; guard that place with if(condition, a, b), or move the domain off it");
        }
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

/// A formula's values at every node, with halos. Collective.
pub fn sample_nodes(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<Field> {
    let patch = Patch::volume(slab, Location::Nodes);
    let mut sampler = Sampler::new(slab, patch.clone(), keyed, data);
    let mut field = Field::zeros(slab);
    patch.rows(slab).for_each(|row| sampler.sample(row, &mut field[patch.span(row)]));
    sampler.finish()?;
    field.exchange_halos(slab);
    Ok(field)
}

/// Refuses a formula that is not finite at some node. Collective.
pub fn check_finite(slab: &Slab, keyed: &Keyed, data: &[DataField]) -> Result<()> {
    let mut sampler = Sampler::new(slab, Patch::volume(slab, Location::Nodes), keyed, data);
    let mut values = vec![0.0; slab.grid.axes[0].nodes()];
    slab.rows(Location::Nodes).for_each(|row| sampler.sample(row, &mut values));
    sampler.finish()
}
