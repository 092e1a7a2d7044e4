//! The residual of a solution, and what flows in through each side.

use super::edges::Edges;
use super::equation::Equation;
use super::linearised::Linearised;
use super::patch::{Patch, is_on, sides_with};
use super::sampler::Inputs;
use super::stencil::Stencil;
use super::volumes::Volumes;
use crate::config::Problem;
use crate::formula::Evaluator;
use crate::grid::data::DataField;
use crate::grid::vector::{add_scaled, largest, max_norm, multiply, row_magnitude, row_total, scale_and_add};
use crate::grid::{Axis, End, Ends, Field, Location, Row, Side, Slab};
use crate::parallel::ExactSum;

pub struct Totals {
    /// The largest residual at an unknown, over the largest of the equation's terms at any node, or over
    /// the least that diffusion could be for so large a u.
    pub residual: f64,
    /// The integral of a du/dn over each side.
    pub inflow: Vec<(Side, f64)>,
}

/// The integral over a side of the values that `fill` gives for each of its rows. Collective.
fn over_side(slab: &Slab, side: Side, mut fill: impl FnMut(&Patch, Row, &mut [f64])) -> f64 {
    let (patch, volumes) = (Patch::side(slab, side), Volumes::new(slab));
    let mut values = vec![0.0; patch.columns.len()];
    let part = |row| {
        fill(&patch, row, &mut values);
        patch
            .columns
            .clone()
            .zip(&values)
            .map(|(column, value)| value * volumes.measure(row, column, Some(side.axis)))
            .sum()
    };
    slab.world.sum(patch.rows(slab).map(part).collect())
}

/// What flows in at the low end of a periodic axis: the mean of the fluxes on either side of it. Collective.
fn through_period(equation: &Equation, u: &Field, axis: usize) -> f64 {
    let slab = &equation.slab;
    let mut cut = slab.clone();
    cut.grid.axes[axis].ends = Ends::Sides([End::Inflow; 2]);
    let stencil = Stencil::new(&cut, equation.scheme).only_along(axis);
    let [low, high] = [false, true].map(|high| {
        over_side(slab, Side { axis, high }, |patch, row, out| {
            stencil.stiffness(equation.edges.conductivity.with(u), row, patch.columns.clone(), out);
        })
    });
    0.25 * slab.grid.axes[axis].spacing() * (low - high)
}

/// The relative residual, and the inflows through `sides`, the value sides. These are what the
/// equations of their nodes lack, so all inflows together balance the integral of r - f. Collective.
fn residual_and_value_sides(
    equation: &mut Equation,
    u: &Field,
    known: Option<&Field>,
    sides: &[Side],
) -> (f64, Vec<f64>) {
    let Equation { slab, edges: Edges { stencil, conductivity, .. }, volumes, reaction, load, .. } = equation;
    let x = slab.grid.axes[0].clone();
    let along: Vec<_> = (0..slab.grid.dimensions()).map(|axis| stencil.only_along(axis)).collect();
    let (mut residual, mut largest_residual, mut largest_term) = (vec![0.0; x.nodes()], 0.0, 0.0);
    let mut inflows = vec![ExactSum::default(); sides.len()];
    reaction.prepare(u);
    for row in slab.rows(Location::Nodes).filter(|&row| volumes.measure(row, 0, None) > 0.0) {
        stencil.stiffness(conductivity.with(u), row, 0..x.nodes(), &mut residual);
        let load = &load[row.start..][..x.nodes()];
        largest_term = largest(largest(largest_term, &residual[..x.unknowns().end.max(x.cells)]), load);
        add_scaled(&mut residual, -1.0, load);
        let is_given = sides.iter().any(|side| side.axis > 0 && is_on(slab, *side, row, 0));
        match known.filter(|_| !is_given) {
            Some(known) => {
                let known = &known[row.start..][..x.nodes()];
                scale_and_add(&mut residual, -1.0, known);
                largest_term = largest(largest_term, &residual[x.unknowns()]);
                residual.copy_from_slice(known);
            }
            None => {
                let reaction = reaction.row(u, row);
                largest_term = largest(largest_term, &reaction[if is_given { 0..0 } else { x.unknowns() }]);
                add_scaled(&mut residual, 1.0, reaction);
            }
        }
        if !is_given {
            largest_residual = largest(largest_residual, &residual[x.unknowns()]);
        }
        for column in (0..x.nodes()).step_by(if is_given { 1 } else { x.cells }) {
            let meeting = || (0..sides.len()).filter(|&k| is_on(slab, sides[k], row, column));
            let count = meeting().count();
            // Where value sides meet, each takes the flux across it, and they share the rest.
            let across = |k: usize| {
                let mut flux = [0.0];
                if count > 1 {
                    along[sides[k].axis].stiffness(conductivity.with(u), row, column..column + 1, &mut flux);
                }
                flux[0]
            };
            let shared = (residual[column] - meeting().map(across).sum::<f64>()) / count as f64;
            let volume = volumes.measure(row, column, None);
            meeting().filter(|_| volume > 0.0).for_each(|k| inflows[k].add(volume * (across(k) + shared)));
        }
    }
    let [residual, term] = slab.world.max_each([largest_residual, largest_term]);
    let longest = slab.grid.axes.iter().map(Axis::length).fold(0.0, f64::max);
    let term = term.max(conductivity.min * max_norm(slab, u) / longest.powi(2));
    let inflows = inflows.into_iter().map(|sum| slab.world.sum(sum)).collect();
    (if term == 0.0 { 0.0 } else { residual / term }, inflows)
}

/// Measures a `u` with halos. Its `residual`, as [`Linearised`] holds it, spares evaluating the reaction again. Collective.
pub fn totals(
    problem: &Problem,
    equation: &mut Equation,
    data: &[DataField],
    u: &Field,
    residual: Option<&Field>,
) -> Totals {
    let value_sides: Vec<_> = sides_with(problem, End::Value).map(|(side, _)| side).collect();
    let (residual, through_values) = residual_and_value_sides(equation, u, residual, &value_sides);
    let slab = &equation.slab;
    let mut inflow: Vec<_> = value_sides.into_iter().zip(through_values).collect();
    for (side, given) in sides_with(problem, End::Inflow) {
        let mut inputs = Inputs::new(slab, Patch::side(slab, side), &given.formula, data);
        let mut evaluator = Evaluator::new(&[&given.formula], &inputs.xs);
        let total = over_side(slab, side, |patch, row, out| {
            evaluator.evaluate(inputs.at(row), &u[patch.span(row)], &mut [out])
        });
        inflow.push((side, total));
    }
    for axis in (0..slab.grid.dimensions()).filter(|&axis| slab.grid.axes[axis].is_periodic()) {
        let total = through_period(equation, u, axis);
        inflow.extend([(Side { axis, high: false }, total), (Side { axis, high: true }, -total)]);
    }
    inflow.sort_by_key(|(side, _)| (side.axis, side.high));
    Totals { residual, inflow }
}

/// By what share of all that flows the inflows, the source and the reaction miss each other at an iterate,
/// beyond what the rounding of u explains. Collective.
pub fn imbalance(equation: &mut Equation, at: &Linearised) -> f64 {
    let Equation { slab, edges: Edges { stencil, conductivity, .. }, reaction, load, .. } = equation;
    let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
    let [mut net, mut gross, mut sensitivity] = [(); 3].map(|()| ExactSum::default());
    let mut values = vec![0.0; nodes];
    for row in slab.unknown_rows() {
        let (u, values) = (&at.u[row.start..][..nodes], &mut values[columns.clone()]);
        net.add(row_total(slab, row, &at.residual[slab.unknowns(row)]));
        gross.add(row_magnitude(slab, row, &load[slab.unknowns(row)]));
        if !reaction.is_absent() {
            gross.add(row_magnitude(slab, row, &reaction.lumped_row(row, u, u)[columns.clone()]));
            at.slope.row(slab, row, values);
            multiply(values, &u[columns.clone()]);
            sensitivity.add(row_magnitude(slab, row, values));
        }
    }
    for (row, given) in slab.given_columns().filter(|(_, given)| !given.is_empty()) {
        let values = &mut values[given.clone()];
        stencil.stiffness(conductivity.with(&at.u), row, given.clone(), values);
        gross.add(0.5 * values.iter().map(|flux| flux.abs()).sum::<f64>());
        match &conductivity.field {
            Some(field) => stencil.at_nodes(field, row, given.clone(), values),
            None => values.fill(conductivity.min),
        }
        multiply(values, &at.u[row.start..][given]);
        sensitivity.add(stencil.diagonal() * values.iter().map(|value| value.abs()).sum::<f64>());
    }
    let [net, gross, sensitivity] = slab.world.sum_each([net, gross, sensitivity]);
    ((net.abs() - f64::EPSILON * sensitivity) / gross).max(0.0)
}
