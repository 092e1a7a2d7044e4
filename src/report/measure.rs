//! What the summary says of a solution. No number depends on the split.

use serde::Serialize;

use crate::config::{Config, Keyed};
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{Axis, Field, Location, Row, Slab};
use crate::operator::{Equation, sample_nodes, totals};
use crate::parallel::ExactSum;

#[derive(Serialize)]
pub struct Extent {
    pub min: f64,
    pub max: f64,
    /// The integral divided by the volume.
    pub mean: f64,
}

#[derive(Serialize)]
pub struct Probe {
    pub at: Vec<f64>,
    pub value: f64,
}

#[derive(Serialize)]
pub struct Errors {
    pub max: f64,
    pub l2: f64,
    pub relative_l2: f64,
}

#[derive(Serialize)]
pub struct Measures {
    pub residual: f64,
    pub u: Extent,
    pub probes: Vec<Probe>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Errors>,
    pub inflow: serde_json::Map<String, serde_json::Value>,
}

/// A quadrature rule over all nodes: each axis's weights, as fractions of its length.
struct Rule(Vec<Vec<f64>>);

impl Rule {
    /// The trapezoidal rule, or if `prefers_simpson`, Simpson's on axes with even cell counts.
    fn new(slab: &Slab, prefers_simpson: bool) -> Self {
        let weights = |axis: &Axis| {
            let is_simpson = prefers_simpson && axis.cells.is_multiple_of(2);
            let inner = |node: usize| if is_simpson { [2.0, 4.0][node % 2] / 3.0 } else { 1.0 };
            let share = |node: usize| if node.is_multiple_of(axis.cells) { 0.5 } else { 1.0 };
            (0..axis.nodes()).map(|node| share(node) * inner(node) / axis.cells as f64).collect()
        };
        Self(slab.grid.axes.iter().map(weights).collect())
    }

    /// The mean of the values that `fill` gives for each row. Collective.
    fn mean(&self, slab: &Slab, mut fill: impl FnMut(Row, &mut [f64])) -> f64 {
        let mut values = vec![0.0; self.0[0].len()];
        let part = |row: Row| {
            fill(row, &mut values);
            let across = if let [_, lines, layers] = &self.0[..] {
                lines[row.line] * layers[row.layer]
            } else {
                self.0[1][row.layer]
            };
            across * vector::dot(&values, &self.0[0])
        };
        slab.world.sum(slab.rows(Location::Nodes).map(part).collect())
    }

    /// The root mean square and the largest magnitude. Collective.
    fn norms(&self, slab: &Slab, field: &Field) -> [f64; 2] {
        // Scaled, so that the squares neither overflow nor vanish in any units.
        let largest = vector::max_norm(slab, field);
        let inverse = 1.0 / largest.max(f64::MIN_POSITIVE);
        let square = |row: Row, out: &mut [f64]| {
            out.iter_mut().zip(&field[row.start..]).for_each(|(out, value)| *out = (inverse * value).powi(2));
        };
        [largest * self.mean(slab, square).sqrt(), largest]
    }
}

/// The multilinear interpolant of a `u` with halos. Collective.
fn probe(slab: &Slab, u: &Field, at: &[f64]) -> f64 {
    let locate = |(axis, coordinate): (&Axis, &f64)| {
        let steps = (coordinate - axis.min) / axis.length() * axis.cells as f64;
        let cell = (steps as usize).min(axis.cells - 1);
        (cell, steps - cell as f64)
    };
    let cell: Vec<_> = slab.grid.axes.iter().zip(at).map(locate).collect();
    let (last, mut value) = (cell.len() - 1, ExactSum::default());
    for corner in (0..1 << cell.len()).filter(|_| slab.cell_layers.contains(&cell[last].0)) {
        let index = |axis: usize| cell[axis].0 + (corner >> axis & 1);
        let weight = |axis: usize| if index(axis) > cell[axis].0 { cell[axis].1 } else { 1.0 - cell[axis].1 };
        let row = slab.row(index(last), if last == 2 { index(1) } else { 0 });
        value.add((0..=last).map(weight).product::<f64>() * u[row.start + index(0)]);
    }
    slab.world.sum(value)
}

/// The norms of `u - exact`, and that difference. Collective.
fn errors(equation: &Equation, exact: &Keyed, data: &[DataField], u: &Field) -> Result<(Errors, Field)> {
    let (slab, rule) = (&equation.slab, Rule::new(&equation.slab, true));
    let mut error = sample_nodes(slab, exact, data)?;
    if equation.is_floating {
        vector::remove_mean(slab, &mut error);
    }
    let [exact_size, _] = rule.norms(slab, &error);
    vector::scale_and_add(&mut error, -1.0, u);
    let [size, max] = rule.norms(slab, &error);
    Ok((Errors { max, l2: size * slab.grid.volume().sqrt(), relative_l2: size / exact_size }, error))
}

/// Measures a `u` with halos. Also gives `u - exact`, if that is known. Collective.
pub fn measure(
    config: &Config,
    equation: &mut Equation,
    data: &[DataField],
    u: &Field,
    residual: Option<Field>,
) -> Result<(Measures, Option<Field>)> {
    let totals = totals(&config.problem, equation, data, u, residual.as_ref());
    drop(residual);
    let slab = &equation.slab;
    let [min, max] = vector::whole_range(slab, vector::widened(EMPTY_RANGE, &u[slab.owned_span()]));
    let mean =
        Rule::new(slab, false).mean(slab, |row, out| out.copy_from_slice(&u[row.start..][..out.len()]));
    let probes =
        config.output.probes.iter().map(|at| Probe { at: at.clone(), value: probe(slab, u, at) }).collect();
    let (error, difference) =
        config.problem.exact.as_ref().map(|exact| errors(equation, exact, data, u)).transpose()?.unzip();
    let inflow = totals.inflow.iter().map(|(side, total)| (side.to_string(), (total + 0.0).into())).collect();
    Ok((
        Measures { residual: totals.residual, u: Extent { min, max, mean }, probes, error, inflow },
        difference,
    ))
}
