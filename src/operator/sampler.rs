//! Evaluating formulas on the rows of the grid, or of one of its sides.

use std::collections::BTreeSet;

use super::cubature::{Averager, Compiled, Cubature, Rule};
use super::patch::Patch;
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
    formula: Compiled,
    /// Whether its values on the value sides are of no use.
    spares_sides: bool,
    fault: Option<Error>,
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
        let rule = Rule::over_volumes(problem, slab, patch.side, data);
        Self::with_rule(slab, patch, keyed, data, rule)
    }

    pub fn with_rule(slab: &Slab, patch: Patch, keyed: &Keyed, data: &[DataField], rule: Rule<'a>) -> Self {
        let averager = Averager::new(Cubature::new(slab, patch, &keyed.formula, data, rule));
        let (key, formula) = (keyed.key.clone(), averager.cubature.compile(&[&keyed.formula]));
        Self { key, slab: slab.clone(), averager, formula, spares_sides: false, fault: None }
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

    pub fn evaluate(&mut self, row: Row, out: &mut [f64]) {
        self.averager.evaluate(&self.formula, row, &[], &mut [out]);
    }

    /// At nodes. A value that is not finite is a fault where it is of use, and elsewhere becomes zero.
    pub fn sample(&mut self, row: Row, out: &mut [f64]) {
        self.evaluate(row, out);
        if !largest(0.0, out).is_finite() {
            excuse(&self.slab, self.patch(), self.spares_sides, row, out);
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
            let place = self.patch().describe(&self.slab, row, index);
            let value = crate::number::short(values[index]);
            self.fault = Some(Error::bad_input(format!("{} is {value} at {place}: {remedy}", self.key)));
        }
    }

    /// Reports the first fault on any rank. Collective.
    pub fn finish(self) -> Result<()> {
        self.slab.world.agree(self.fault.map_or(Ok(()), Err))
    }

    /// Its values on a patch of nodes, with halos, and zero at those that are left out. Collective.
    pub fn into_field(mut self) -> Result<Field> {
        let (slab, patch) = (self.slab.clone(), self.patch().clone());
        let mut field = Field::zeros(&slab);
        patch.rows(&slab).for_each(|row| self.sample(row, &mut field[patch.span(row)]));
        self.finish()?;
        field.exchange_halos(&slab);
        slab.fill_left_out(0, &mut field, 0.0);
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
        for row in patch.rows(slab) {
            let out = &mut field[patch.span(row)];
            data[index].sample(slab, (location, None), (row, patch.columns.clone()), on_border, out);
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
