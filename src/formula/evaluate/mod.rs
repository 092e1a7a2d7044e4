//! Formulas evaluated a row at a time: their values, and their Taylor coefficients in u.

mod expansion;
mod kernels;
mod machine;
mod program;
mod recurrence;
mod taylor;

use machine::Machine;
pub use taylor::Taylor;

use super::Formula;
use super::graph::Graph;

/// What formulas need to know of a row, beside its x coordinates.
#[derive(Clone, Copy)]
pub struct RowInput<'a> {
    pub y: f64,
    pub z: f64,
    /// By field index. Those that are used are as long as the row.
    pub fields: &'a [Vec<f64>],
}

/// Evaluates several formulas together on rows that share their x coordinates.
///
/// A value's bits depend only on its own point, and not on the row or the other formulas.
pub struct Evaluator {
    machine: Machine,
}

impl Evaluator {
    /// Compiles `formulas`, and computes what depends on x alone.
    pub fn new(formulas: &[&Formula], xs: &[f64]) -> Self {
        let mut graph = Graph::default();
        let roots: Vec<_> = formulas.iter().map(|formula| graph.import(formula)).collect();
        Self { machine: Machine::new(&graph, &roots, xs) }
    }

    /// Fills one output a formula, each as long as the row. `u` may be empty if no formula uses it.
    pub fn evaluate(&mut self, input: RowInput, u: &[f64], outputs: &mut [&mut [f64]]) {
        self.machine.evaluate(input, u, outputs);
    }
}
