//! The capacity c, as a mean over each node's volume, and its integral over u.

use std::sync::Arc;

use crate::formula::{Formula, Variable};
use crate::grid::data::DataField;
use crate::grid::vector::{largest, multiply, scale};
use crate::grid::{Field, Location, Row, Slab};
use crate::model::{Keyed, Problem};
use crate::operator::conduction::Mean;
use crate::operator::cubature::{Averager, Compiled, Cubature, Rule};
use crate::operator::patch::Patch;
use crate::operator::reaction::Part;
use crate::operator::sampler::excuse;

enum Form {
    Uniform(f64),
    /// At every node, and zero outside the domain.
    Sampled(Field),
    OfU(Arc<Cubature<'static>>, Box<Compiled<Mean>>),
}

pub struct Capacity {
    /// With its mask.
    pub(super) slab: Slab,
    form: Form,
    /// c u as a reaction, which tells at which nodes the capacity fixes u.
    pub(in crate::operator) anchor: Part,
}

/// The scratch for a [`Capacity`]. Methods take and fill all nodes of a row, and count only what lies in the domain.
pub struct CapacityRows<'c> {
    capacity: &'c Capacity,
    averager: Option<Averager<'static>>,
    /// After [`Self::mean`]: c at each of the two values of u.
    pub at_ends: [Vec<f64>; 2],
}

impl Capacity {
    pub fn new(problem: &Problem, Keyed { key, formula }: &Keyed, slab: &Slab, data: &[DataField]) -> Self {
        let (patch, rule) =
            (Patch::volume(slab, Location::Nodes), Rule::over_volumes(problem, slab, None, data));
        let cubature = Arc::new(Cubature::new(slab, patch, formula, data, rule));
        let form = match formula.as_constant() {
            Some(value) if slab.mask.is_none() && slab.cuts.is_none() => Form::Uniform(value),
            _ if formula.uses_u() => {
                let mean = |own: &[&Formula], xs: &[f64]| Mean::with_features(own[0], xs, data.len());
                Form::OfU(cubature.clone(), cubature.compile_with(&[formula], mean).into())
            }
            _ => Form::Sampled(sampled(slab, &cubature, formula)),
        };
        let anchor = Keyed { key: key.clone(), formula: formula * &Formula::variable(Variable::U) };
        Self { slab: slab.clone(), form, anchor: Part::new(problem, slab, (None, anchor), data) }
    }

    pub fn uses_u(&self) -> bool {
        matches!(self.form, Form::OfU(..))
    }

    /// Its value, if that is the same for every u at every node.
    pub fn uniform(&self) -> Option<f64> {
        if let Form::Uniform(value) = self.form { Some(value) } else { None }
    }

    /// Multiplies the values at a row's nodes by a capacity that is free of u. One of u leaves them as they are.
    pub fn weigh(&self, row: Row, values: &mut [f64]) {
        match &self.form {
            Form::Uniform(1.0) | Form::OfU(..) => {}
            Form::Uniform(value) => scale(values, *value),
            Form::Sampled(field) => multiply(values, &field[self.slab.nodes(row)]),
        }
    }

    pub fn rows(&self) -> CapacityRows<'_> {
        let averager = if let Form::OfU(cubature, _) = &self.form {
            Some(Averager::new(cubature.clone()))
        } else {
            None
        };
        CapacityRows { capacity: self, averager, at_ends: Default::default() }
    }
}

/// It need not be finite on a value side.
fn keep_to_domain(slab: &Slab, patch: &Patch, row: Row, values: &mut [f64]) {
    if !largest(0.0, values).is_finite() {
        excuse(slab, patch, true, row, values);
    }
    slab.keep_to_domain(row.start, values);
}

fn sampled(slab: &Slab, cubature: &Arc<Cubature<'static>>, formula: &Formula) -> Field {
    let (mut field, formula) = (Field::zeros(slab), cubature.compile(&[formula]));
    slab.rows(Location::Nodes).in_blocks(field.window(), |block, mut field| {
        let mut averager = Averager::new(cubature.clone());
        for row in block {
            averager.evaluate(&formula, row, &[], &mut [&mut field[slab.nodes(row)]]);
            keep_to_domain(slab, &cubature.patch, row, &mut field[slab.nodes(row)]);
        }
    });
    field
}

impl CapacityRows<'_> {
    /// The mean of c over the values of u between two `ends`. It misses no peak, however narrow.
    pub fn mean(&mut self, row: Row, ends: [&[f64]; 2], out: &mut [f64]) {
        self.at_ends.iter_mut().for_each(|values| values.resize(out.len(), 0.0));
        let [near, far] = &mut self.at_ends;
        let outputs = &mut [out, near, far];
        let (Form::OfU(cubature, mean), Some(averager)) = (&self.capacity.form, &mut self.averager) else {
            return outputs.iter_mut().for_each(|values| {
                values.fill(1.0);
                self.capacity.weigh(row, values);
            });
        };
        averager.mean(mean, row, &ends, outputs, |mean, _, input, ends, out| {
            let mut rows = mean.rows();
            rows.between(input, [ends[0], ends[1]], out[0]);
            out[1..].iter_mut().zip(&rows.at_ends).for_each(|(out, values)| out.copy_from_slice(values));
        });
        outputs
            .iter_mut()
            .for_each(|values| keep_to_domain(&self.capacity.slab, &cubature.patch, row, values));
    }

    /// The integral of c du from the first of two `ends` to the second.
    pub fn integral(&mut self, row: Row, ends @ [from, to]: [&[f64]; 2], out: &mut [f64]) {
        self.mean(row, ends, out);
        out.iter_mut().zip(from.iter().zip(to)).for_each(|(mean, (from, to))| *mean *= to - from);
    }
}
