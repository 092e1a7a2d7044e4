//! Where edges enter a region of given value.
//!
//! Such an edge ends at the outline, so its conductance is divided by the fraction of it that lies outside (Gibou,
//! Fedkiw, Cheng and Kang, 2002). The matrix stays symmetric, and u is of second order.

use super::marks::{Marks, is_made_of_cells};
use crate::formula::{Evaluator, Formula, RowInput};
use crate::grid::data::{DataField, OnBorder};
use crate::grid::{Field, Location, Role, Slab};
use crate::model::{HeldAt, Problem, Region};
use crate::operator::conduction::{Owner, Tie};
use crate::operator::cubature::cell_fields;
use crate::operator::sampler::sample_data;
use crate::threads;

/// They find the outline to 3e-14 of an edge.
const BISECTIONS: usize = 45;
/// A nearer outline is moved out to here, which costs less than the scheme's own error, and bounds the conductance.
pub(super) const SHORTEST_FRACTION: f64 = 1e-4;

/// An edge from an ordinary node to a given one.
struct Crossing {
    /// As if the outline lay at the given node.
    tie: Tie,
    beyond: usize,
    start: [f64; 3],
    /// Along the tie's axis, with its sign.
    length: f64,
}

/// The edges of this rank's ordinary nodes that lead into each region.
fn crossings(marks: &Marks, regions: &[Region], slab: &Slab) -> Vec<Vec<Crossing>> {
    let all = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let mut crossings = Vec::new();
        for row in block {
            let x = &slab.grid.axes[0];
            let columns = (0..x.nodes()).filter(|&column| {
                slab.role(row.start + column) == Role::Ordinary && !slab.is_repeat(row, column)
            });
            for (column, side) in columns.flat_map(|column| slab.grid.sides().map(move |side| (column, side)))
            {
                let (axis, above, along) = (side.axis, side.high, &slab.grid.axes[side.axis]);
                let Some(beyond) = slab.place_beside(row, column, axis, above) else { continue };
                let Some(region) = marks.owner(beyond) else { continue };
                let own = slab.index_along(axis, row, column);
                let (edge, [y, z]) = (
                    if above { own } else { along.neighbour(own, false).expect("it was found") },
                    slab.position(Location::Nodes, row),
                );
                let (owner, value) = (Owner::Region(region), marks.values[beyond]);
                crossings.push((
                    region,
                    Crossing {
                        tie: Tie {
                            place: row.start + column,
                            axis,
                            above,
                            owner,
                            value,
                            coupling: along.coupling(edge),
                            crosses_face: regions[region].held_at == HeldAt::Centres,
                        },
                        beyond,
                        start: [x.coordinate(Location::Nodes, column), y, z],
                        length: if above { along.distance(edge) } else { -along.distance(edge) },
                    },
                ));
            }
        }
        crossings
    });
    let mut crossings: Vec<_> = regions.iter().map(|_| Vec::new()).collect();
    all.into_iter().for_each(|(region, crossing)| crossings[region].push(crossing));
    crossings
}

/// Evaluates formulas at a point on each of some edges.
struct Along<'a> {
    slab: &'a Slab,
    data: &'a [DataField],
    /// The fields in use, at the nodes.
    sampled: &'a [(usize, Field)],
    crossings: &'a [Crossing],
}

impl Along<'_> {
    /// At these `fractions` of the edges. Data on cells change once a fraction reaches `border`.
    fn evaluate(
        &self,
        evaluator: &mut Evaluator,
        fractions: &[f64],
        border: impl Fn(&Crossing) -> f64,
    ) -> Vec<f64> {
        let points = || self.crossings.iter().zip(fractions);
        let mut fields = vec![Vec::new(); self.data.len()];
        for (index, field) in self.sampled {
            let at = |(crossing, &fraction): (&Crossing, &f64)| {
                let is_nodal = self.data[*index].location == Location::Nodes;
                let weight = if is_nodal { fraction } else { f64::from(fraction >= border(crossing)) };
                (1.0 - weight) * field[crossing.tie.place] + weight * field[crossing.beyond]
            };
            fields[*index] = points().map(at).collect();
        }
        for (axis, along) in self.slab.grid.axes.iter().enumerate() {
            let at = |(crossing, fraction): (&Crossing, &f64)| {
                let coordinate = crossing.start[axis]
                    + if crossing.tie.axis == axis { fraction * crossing.length } else { 0.0 };
                let turns = if along.is_periodic() {
                    ((coordinate - along.min) / along.length()).floor()
                } else {
                    0.0
                };
                coordinate - turns * along.length()
            };
            fields.push(points().map(at).collect());
        }
        let mut values = vec![0.0; fractions.len()];
        evaluator.evaluate(RowInput { y: 0.0, z: 0.0, fields: &fields }, &[], &mut [&mut values]);
        values
    }

    /// The ties to the outline of `condition`, with `value` there.
    fn ties(&self, [condition, value]: [&Formula; 2]) -> Vec<Tie> {
        // A node of finite elements has no one cell of data, so such a value stays that of the given node.
        let moves_value = self.slab.grid.is_centred() || cell_fields(value, self.data).is_empty();
        let (mut outside, mut inside) = (vec![0.0; self.crossings.len()], vec![1.0; self.crossings.len()]);
        let [mut condition, mut value] = [condition, value]
            .map(|formula| Evaluator::new(&[&formula.scattered(self.data.len())], &outside));
        let border = |Crossing { tie, length, .. }: &Crossing| {
            let (along, (row, column)) = (&self.slab.grid.axes[tie.axis], self.slab.node_at(tie.place));
            if along.is_centred {
                along.half_width(self.slab.index_along(tie.axis, row, column), tie.above) / length.abs()
            } else {
                0.5
            }
        };
        for _ in 0..BISECTIONS {
            let middles: Vec<_> =
                outside.iter().zip(&inside).map(|(a, b): (&f64, &f64)| a.midpoint(*b)).collect();
            for (k, holds) in self.evaluate(&mut condition, &middles, border).into_iter().enumerate() {
                (if holds.abs() > 0.0 { &mut inside } else { &mut outside })[k] = middles[k];
            }
        }
        let values = self.evaluate(&mut value, &inside, |_| 0.0);
        let tie = |((Crossing { tie, .. }, fraction), value): ((&Crossing, f64), f64)| Tie {
            value: if moves_value && value.is_finite() { value } else { tie.value },
            coupling: tie.coupling / fraction.max(SHORTEST_FRACTION),
            ..*tie
        };
        self.crossings.iter().zip(inside).zip(values).map(tie).collect()
    }
}

/// Whether a region of given value may end between two nodes.
pub(super) fn has_outline(region: &Region, slab: &Slab, data: &[DataField]) -> bool {
    region.side().is_none()
        && region.held_at == HeldAt::Outline
        && region.condition().is_some_and(|condition| !is_made_of_cells(condition, slab, data))
}

/// Collective.
pub fn ties(marks: &Marks, problem: &Problem, slab: &Slab, data: &[DataField]) -> Vec<Tie> {
    let outlined = problem.given_regions().filter(|(_, region, _)| has_outline(region, slab, data));
    let formulas = outlined.flat_map(|(_, region, _)| region.formulas()).map(|keyed| &keyed.formula);
    let sampled = &sample_data(slab, (Location::Nodes, OnBorder::Upper), formulas, data);
    let mut ties = Vec::new();
    for (region, crossings) in problem.regions.iter().zip(&crossings(marks, &problem.regions, slab)) {
        match region.condition().zip(region.value()) {
            Some((condition, value)) if !crossings.is_empty() && has_outline(region, slab, data) => {
                let shares = threads::shares(crossings.len(), BISECTIONS);
                ties.extend(threads::in_shares(shares, ((), |_| 0), |share, ()| {
                    Along { slab, data, sampled, crossings: &crossings[share] }
                        .ties([&condition.formula, &value.formula])
                }));
            }
            _ => ties.extend(crossings.iter().map(|crossing| crossing.tie)),
        }
    }
    ties
}
