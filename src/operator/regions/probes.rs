//! The value of a solution at a point.

use super::Ledger;
use super::taps::{Taps, taps_at};
use crate::grid::Side;
use crate::operator::conduction::Owner;
use crate::operator::flux::Flux;

impl Ledger<'_> {
    /// u at each of some points, or NaN in a hole. In finite volumes it runs on to the faces of the sides. Collective.
    pub fn probes(&self, points: &[&[f64]]) -> Vec<f64> {
        let slab = &self.equation.slab;
        let floating = |index: usize| {
            self.equation
                .conductors
                .as_ref()?
                .number(Owner::Region(index))
                .map(|own| self.edges.floating_values[own])
        };
        let read = |point: &[f64], Taps { nodes, outlines, sides }: Taps| {
            let at_node =
                |place: usize| self.towards_sides(place, &sides) + self.equation.jump_towards(place, point);
            let on_outlines = outlines
                .iter()
                .map(|outline| outline.weight * floating(outline.region).unwrap_or(outline.value));
            slab.world.sum(
                nodes.iter().map(|&(place, weight)| weight * at_node(place)).chain(on_outlines).collect(),
            )
        };
        let taps = taps_at(self.problem, (slab, self.data), points, Some(self.u));
        let values =
            points.iter().zip(taps).map(|(point, taps)| taps.map_or(f64::NAN, |taps| read(point, taps)));
        let mut values = Vec::from_iter(values);
        if slab.cuts.is_some() && !points.is_empty() {
            values
                .iter_mut()
                .zip(Flux::new(self).near_cuts(points))
                .for_each(|(value, near)| *value = near.map_or(*value, |near| near.value));
        }
        values
    }

    /// u at these fractions of the way from the node at a place to some sides. In a corner their rises add up, which is
    /// exact for a plane; but a side of constant value keeps it right into the corner.
    fn towards_sides(&self, place: usize, sides: &[(Side, f64)]) -> f64 {
        let constant = |side: Side| {
            let tie = self
                .edges
                .conductances()?
                .mesh
                .tie_across(place, side)
                .filter(|_| !self.problem.grid.is_open(side))?;
            let value = match tie.owner {
                Owner::Side(_) => {
                    self.problem.sides.iter().find(|(other, _)| *other == side).map(|(_, value)| value)
                }
                Owner::Region(index) => self.problem.regions[index]
                    .value()
                    .filter(|_| self.problem.regions[index].floating_total().is_none()),
            };
            value?.formula.as_constant()
        };
        let (mut u, mut kept, [mut given, mut ways]) = (self.u[place], 1.0, [0.0; 2]);
        for &(side, way) in sides {
            match constant(side) {
                Some(value) => (kept, given, ways) = (kept * (1.0 - way), given + way * value, ways + way),
                None => u += self.totals.entry(side, place).map_or(0.0, |entry| way * entry.rise),
            }
        }
        if ways > 0.0 { kept * u + (1.0 - kept) * given / ways } else { u }
    }
}
