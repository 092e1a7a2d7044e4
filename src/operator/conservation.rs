//! Whether an iterate conserves what flows. A small correction does not show that where u has run away, since it is
//! judged against max |u|.

use super::conduction::Edges;
use super::equation::Equation;
use super::linearised::Linearised;
use crate::grid::vector::{largest, multiply, row_magnitude, row_total};
use crate::grid::{Field, Location, Slab};
use crate::parallel::ExactSum;
use crate::threads::Merge;

/// A node's own equation may ask for a step of this many times the tolerance, as its neighbours' errors add up.
const OWN_STEP: f64 = 100.0;
/// As a share of max |u|.
const NEARBY: f64 = 1e-3;
/// What rounding may leave of a sum of terms that cancel, over the sum of their magnitudes.
pub(super) const ROUNDING_OF_SUMS: f64 = 1e-13;
/// A reaction that has all but underflowed balances nothing: it is about to pass for zero.
pub(super) const DIED_AWAY: f64 = f64::MIN_POSITIVE / f64::EPSILON;

/// In units of the mean cell's volume.
struct Flows {
    /// By how much the inflows, the source and the reaction miss each other. A residual beside a tie goes straight into
    /// its inflow, so those of each direction count apart, lest two sides' errors cancel.
    net: f64,
    gross: f64,
    /// What the rounding of u may do to `net`.
    rounding: f64,
}

/// This rank's sums of the magnitudes of what flows to given values, and of how that changes with a relative change of u.
fn given_flows(slab: &Slab, edges: &Edges, u: &Field) -> [ExactSum; 2] {
    let at_nodes = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let [mut gross, mut sensitivity] = [(); 2].map(|()| ExactSum::default());
        let runs = block
            .filter(|&row| !slab.is_repeat(row, 0))
            .flat_map(|row| slab.given_in(row).map(|given| (row, given)));
        let mut values = vec![0.0; slab.grid.axes[0].nodes()];
        for (row, given) in runs.filter(|(_, given)| !given.is_empty()) {
            let values = &mut values[given.clone()];
            let magnitude = |values: &[f64]| {
                let parts = given
                    .clone()
                    .zip(values)
                    .map(|(column, value)| edges.volumes.measure(row, column) * value.abs());
                parts.sum::<f64>() / slab.grid.cell_volume()
            };
            edges.outflow(u, row, given.clone(), values);
            gross.add(magnitude(values));
            edges.diagonal(row, given.clone(), values);
            multiply(values, &u[row.start..][given.clone()]);
            sensitivity.add(2.0 * magnitude(values));
        }
        [gross, sensitivity]
    });
    at_nodes
        .merge(edges.gather_ties(|[gross, sensitivity]: &mut [ExactSum; 2], tie, passage| {
            gross.add(passage.inflow(tie, u).abs());
            sensitivity.add((2.0 * passage.conductance + passage.outflow.abs()) * tie.value.abs());
        }))
        .merge([(); 2].map(|()| edges.drained(u, f64::abs)))
}

/// Collective.
fn flows(equation: &Equation, at: &Linearised) -> Flows {
    let (Equation { slab, reaction, .. }, edges, load) = (equation, &at.edges, equation.load.field());
    let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
    let (net, in_volume) = slab.unknown_rows().in_blocks((), |block, ()| {
        let [mut net, mut gross, mut sensitivity] = [(); 3].map(|()| ExactSum::default());
        let (mut values, mut rows) = (vec![0.0; nodes], reaction.rows());
        for row in block {
            let (u, values) = (&at.u[row.start..][..nodes], &mut values[columns.clone()]);
            net.add(row_total(slab, row, &at.residual[slab.unknowns(row)]));
            gross.add(row_magnitude(slab, row, &load[slab.unknowns(row)]));
            if !reaction.is_absent() {
                gross.add(row_magnitude(slab, row, &rows.lumped_row(row, u, u)[columns.clone()]));
                at.slope.row(slab, row, values);
                multiply(values, &u[columns.clone()]);
                sensitivity.add(row_magnitude(slab, row, values));
            }
        }
        (net, [gross, sensitivity])
    });
    let [gross, sensitivity] = in_volume.merge(given_flows(slab, edges, &at.u));
    let beside_ties = edges.gather_ties(|beside_ties: &mut [ExactSum; 6], tie, _| {
        let (row, column) = slab.node_at(tie.place);
        let share = edges.volumes.measure(row, column) / slab.grid.cell_volume();
        beside_ties[2 * tie.axis + usize::from(tie.above)].add(share * at.residual[tie.place]);
    });
    let [net, gross, sensitivity] = slab.world.sum_each([net, gross, sensitivity]);
    let net = largest(net, &slab.world.sum_each(beside_ties));
    Flows { net, gross, rounding: f64::EPSILON * sensitivity }
}

/// The share of all that flows by which an iterate is out of balance, beyond what the rounding of u explains. Collective.
pub fn imbalance(equation: &Equation, at: &Linearised) -> f64 {
    let Flows { net, gross, rounding } = flows(equation, at);
    ((net - rounding) / gross).max(0.0)
}

/// The share of what crosses the sides and outlines that the rounding of `u` may decide. Collective.
pub fn rounding_of_inflows(equation: &Equation, edges: &Edges, u: &Field) -> f64 {
    let sums =
        given_flows(&equation.slab, edges, u).merge(equation.reaction.side_flows(&equation.volumes, u));
    let [gross, sensitivity] = equation.slab.world.sum_each(sums);
    f64::EPSILON * sensitivity / gross
}

/// Whether more than a `tolerance` of all that flows is stranded at a node where a(u) has all but vanished, so that no
/// error within the tolerance explains it. Collective.
pub(super) fn is_stranded(equation: &Equation, at: &Linearised, tolerance: f64) -> bool {
    let Some(conductances) = at.edges.conductances().filter(|_| equation.conductivity_uses_u()) else {
        return false;
    };
    let (slab, columns) = (&equation.slab, equation.slab.grid.axes[0].unknowns());
    let most = slab.unknown_rows().in_blocks((), |block, ()| {
        let ([mut values, mut slopes], mut most) = ([(); 2].map(|()| vec![0.0; columns.len()]), 0.0);
        for row in block {
            conductances.diagonal(true, row, columns.clone(), &mut values);
            at.slope.row(slab, row, &mut slopes);
            for ((value, slope), residual) in
                values.iter_mut().zip(&slopes).zip(&at.residual[slab.unknowns(row)])
            {
                *value = (residual.abs() - OWN_STEP * tolerance * at.size * (*value + slope.abs())).max(0.0);
            }
            at.edges.volumes.weigh(row, None, 1.0, &mut values);
            most = largest(most, &values);
        }
        most
    });
    let most = slab.world.max(most);
    most > 0.0 && most > tolerance * flows(equation, at).gross
}

/// Whether in some part that holes close off the reaction misses the load, by more than an error within the
/// `tolerance` explains. Collective.
pub(super) fn is_closed_part_unbalanced(equation: &Equation, at: &Linearised, tolerance: f64) -> bool {
    let Equation { closed_parts: Some(parts), slab, reaction, volumes, .. } = equation else {
        return false;
    };
    let load = equation.load.field();
    let [mut values, mut nearby] = [(); 2].map(|()| Field::zeros(slab));
    let step = if at.size > 0.0 { NEARBY * at.size } else { 1.0 };
    slab.unknown_rows().in_blocks([values.window(), nearby.window()], |block, [mut values, mut nearby]| {
        let mut rows = reaction.rows();
        for row in block {
            let u = &at.u[slab.nodes(row)];
            let moved: Vec<_> = u.iter().map(|u| u + step).collect();
            values[slab.nodes(row)].copy_from_slice(rows.lumped_row(row, u, u));
            nearby[slab.nodes(row)].copy_from_slice(rows.lumped_row(row, u, &moved));
        }
    });
    // Without kinks, a reaction that is zero nearby too has not found a root: it has underflowed.
    let is_kinked = reaction.kinked().is_some();
    let sign_of_life =
        |place: usize| if is_kinked { 1.0 } else { nearby[place].abs().min(1.0) } * DIED_AWAY.sqrt();
    let terms = |place: usize| {
        let (row, column) = slab.node_at(place);
        let slope = at.slope.field.as_ref().map_or(at.slope.range[0], |slopes| slopes[place]);
        [
            values[place] - load[place],
            values[place].abs() + load[place].abs() + sign_of_life(place),
            slope.abs(),
        ]
        .map(|term| term * volumes.measure(row, column))
    };
    let is_wrong = |[net, gross, slope]: [f64; 3]| {
        gross < DIED_AWAY || net.abs() > ROUNDING_OF_SUMS * gross + OWN_STEP * tolerance * at.size * slope
    };
    parts.find(slab, terms, is_wrong).is_some()
}
