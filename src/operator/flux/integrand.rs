//! Evaluating a formula of the position, the fields, u and its gradient.

use std::sync::Arc;

use crate::formula::{Evaluator, Formula, Machine, Registers, RowInput};
use crate::grid::data::DataField;
use crate::grid::{Row, Slab};
use crate::operator::Patch;
use crate::operator::cubature::{Averager, Compiled, Cubature, Rule};

/// A scattered formula has the coordinates after the data, so the gradient moves on by so many places.
const COORDINATES: usize = 3;

/// The values of a scattered `formula` at points with these `inputs` and values of `u`.
pub(super) fn evaluate_at(formula: &Formula, inputs: &[Vec<f64>], u: &[f64]) -> Vec<f64> {
    let mut values = vec![0.0; u.len()];
    if !u.is_empty() {
        Evaluator::new(&[formula], u).evaluate(
            RowInput { y: 0.0, z: 0.0, fields: inputs },
            u,
            &mut [&mut values],
        );
    }
    values
}

/// Whether a formula of `[output]` uses the gradient of u, which it has as fields after the `data`.
pub fn uses_gradient(stated: &Formula, data: &[DataField]) -> bool {
    stated.fields().iter().any(|&index| index >= data.len())
}

/// A formula of the position, the fields, u and its gradient, on the rows of a patch.
pub(super) struct Integrand {
    /// Its inputs are the data, room for the coordinates, and the gradient along the grid's own axes.
    pub formula: Formula,
    pub uses_gradient: bool,
    cubature: Arc<Cubature<'static>>,
    compiled: Compiled,
    data: usize,
}

impl Integrand {
    /// In the `stated` formula the gradient follows the `data` at once, in the stated order of the axes.
    pub fn new(
        stated: &Formula,
        (slab, patch): (&Slab, Patch),
        data: &[DataField],
        rule: Rule<'static>,
    ) -> Self {
        let first = data.len();
        let formula =
            stated.with_fields_from(first, |axis| Some(first + COORDINATES + slab.grid.own_axis(axis)));
        // Like u, the gradient holds all over a point's volume, and places no outline.
        let cubature =
            Arc::new(Cubature::new(slab, patch, &stated.with_fields_from(first, |_| None), data, rule));
        let uses_gradient = uses_gradient(stated, data);
        Self { compiled: cubature.compile(&[&formula]), formula, uses_gradient, cubature, data: first }
    }

    pub fn rows(&self) -> IntegrandRows<'_> {
        IntegrandRows { integrand: self, averager: Averager::new(self.cubature.clone()), inputs: Vec::new() }
    }
}

/// One thread's access to an [`Integrand`].
pub(super) struct IntegrandRows<'i> {
    integrand: &'i Integrand,
    averager: Averager<'static>,
    inputs: Vec<Vec<f64>>,
}

impl IntegrandRows<'_> {
    /// `solution` has u in this row, and then the gradient if that is used.
    pub fn evaluate(&mut self, row: Row, solution: &[&[f64]], out: &mut [f64]) {
        let (Integrand { compiled, data, .. }, inputs) = (self.integrand, &mut self.inputs);
        let run = |machine: &Machine,
                   registers: &mut Registers,
                   input: RowInput,
                   solution: &[&[f64]],
                   out: &mut [&mut [f64]]| {
            inputs.resize(data + COORDINATES + solution.len() - 1, Vec::new());
            inputs.iter_mut().zip(input.fields).for_each(|(own, given)| own.clone_from(given));
            inputs[data + COORDINATES..]
                .iter_mut()
                .zip(&solution[1..])
                .for_each(|(own, given)| (*given).clone_into(own));
            machine.evaluate(registers, RowInput { fields: inputs, ..input }, solution[0], out);
        };
        self.averager.mean(compiled, row, solution, &mut [out], run);
    }
}
