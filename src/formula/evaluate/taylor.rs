//! The Adomian polynomials of a formula, by truncated Taylor arithmetic at each point.

use super::RowInput;
use super::expansion::Expansion;
use super::kernels::Values;
use super::machine::{Machine, Registers};
use super::recurrence::{self, Block, LANES};
use crate::formula::Formula;
use crate::formula::graph::Graph;

/// Expands r(sum_j t^j u_j) in powers of t, on rows that share their x coordinates.
pub struct Taylor {
    /// Computes r itself, which is the coefficient of order 0.
    value: Machine,
    /// The plan for higher orders with the machine for the values it starts from, unless all are zero.
    higher: Option<(Expansion, Machine)>,
}

impl Taylor {
    /// Plans the expansion of `formula`, and computes what depends on x alone.
    pub fn new(formula: &Formula, xs: &[f64]) -> Self {
        let mut graph = Graph::default();
        let root = graph.import(formula);
        let higher = Expansion::plan(&mut graph, root).map(|expansion| {
            let values: Vec<_> = expansion.values.iter().map(|&(id, _)| id).collect();
            (expansion, Machine::of_nodes(&graph, &values, xs))
        });
        Self { value: Machine::of_nodes(&graph, &[root], xs), higher }
    }

    /// Writes the coefficient of t^(modes.len() - 1). Each mode and `out` are as long as the row.
    ///
    /// Branches and kinks follow `modes[0]`, which must exist.
    pub fn coefficient(&self, registers: &mut Registers, input: RowInput, modes: &[&[f64]], out: &mut [f64]) {
        let order = modes.len() - 1;
        if order == 0 {
            return self.value.evaluate(registers, input, modes[0], &mut [out]);
        }
        let Some((expansion, machine)) = &self.higher else { return out.fill(0.0) };
        machine.for_each_chunk(registers, input, modes[0], |chunk, table| {
            table.reshape(expansion.series_count, expansion.varying_count, modes.len());
            for (offset, out) in (0..).step_by(LANES).zip(out[chunk.points.clone()].chunks_mut(LANES)) {
                for (index, &(_, series)) in expansion.values.iter().enumerate() {
                    match chunk.result(index) {
                        Values::Same(value) => table.get_mut(series, 0).0.fill(value),
                        Values::Each(values) => load(table.get_mut(series, 0), &values[offset..]),
                    }
                }
                for (j, mode) in modes.iter().enumerate().skip(1) {
                    load(table.get_mut(expansion.u, j), &mode[chunk.points.start + offset..chunk.points.end]);
                }
                recurrence::expand(table, &expansion.earlier_steps, &expansion.last_steps);
                out.copy_from_slice(&table.get(expansion.result, order)[..out.len()]);
            }
        });
    }
}

/// Fills `block` from the start of `values`. Lanes past the end of a row repeat a harmless value.
#[inline(always)]
fn load(block: &mut Block, values: &[f64]) {
    if let Some(whole) = values.first_chunk() {
        block.0 = *whole;
    } else {
        block.0.fill(values[0]);
        block.0[..values.len()].copy_from_slice(values);
    }
}
