//! What the summary says of a region: what enters the rest of the domain from it, and where to look at u.

use super::{Footprint, Ground, outside};
use crate::config::{Effect, Keyed, Place, Problem, Region};
use crate::error::Result;
use crate::formula::Evaluator;
use crate::grid::data::DataField;
use crate::grid::vector::{dot, multiply};
use crate::grid::{Field, Location};
use crate::operator::conduction::{Edges, Owner};
use crate::operator::equation::Equation;
use crate::operator::patch::Patch;
use crate::operator::sampler::{Inputs, sample_condition};
use crate::operator::totals::Totals;
use crate::parallel::ExactSum;

pub struct Account {
    pub inflow: f64,
    /// Its area, if it lies on a side; 0 for a point.
    pub volume: f64,
    /// Values of u at this rank's part of it, each with its weight.
    pub values: Vec<(f64, f64)>,
}

/// A solution with halos, and what is known of it.
pub struct Ledger<'l> {
    pub problem: &'l Problem,
    pub equation: &'l Equation<'l>,
    pub data: &'l [DataField],
    pub u: &'l Field,
    pub edges: &'l Edges,
    pub totals: &'l Totals,
}

impl Ledger<'_> {
    /// For the region with this index. Collective.
    pub fn account(&self, index: usize) -> Result<Account> {
        let (&Self { problem, data, .. }, Equation { slab, volumes, given, sources, .. }) =
            (self, self.equation);
        let region = &problem.regions[index];
        let total = match region.effect {
            Effect::Value(_) => return self.of_given(index),
            Effect::Total(total) => {
                let ground = Ground { problem, slab, volumes, data, given, lattice: None };
                Some(total * if slab.has_holes() { sources.delivered(region, ground)? } else { 1.0 })
            }
            Effect::None => None,
        };
        let condition = match &region.place {
            Place::Volume(condition) | Place::Side(_, condition) => condition,
            Place::Point(point) => {
                let values =
                    self.probes(std::slice::from_ref(point)).into_iter().filter(|_| slab.world.is_root());
                return Ok(Account {
                    inflow: total.unwrap_or(0.0),
                    volume: 0.0,
                    values: values.map(|u| (u, 1.0)).collect(),
                });
            }
        };
        let footprint = Footprint::of_condition(condition, region.side(), (slab, volumes, data), true)?;
        let entry = |place: usize| region.side().and_then(|side| self.totals.entry(side, place));
        let inflow = match (total, region.side()) {
            (Some(total), _) => total,
            (None, None) => self.out_of(condition, &footprint)?,
            (None, Some(side)) => footprint.integral(slab, |place| {
                let (row, column) = slab.node_at(place);
                let area = slab.coverage(place)
                    * Patch::side(slab, side).density(slab)
                    * volumes.measure(row, column);
                entry(place).filter(|_| area > 0.0).map_or(0.0, |entry| entry.inflow / area)
            }),
        };
        let value = |&(place, weight): &(usize, f64)| {
            (self.u[place] + entry(place).map_or(0.0, |entry| entry.rise), weight)
        };
        Ok(Account {
            inflow,
            volume: self.volume(region, &footprint),
            values: footprint.0.iter().filter(|(_, weight)| *weight > 0.0).map(value).collect(),
        })
    }

    /// Collective.
    fn volume(&self, region: &Region, footprint: &Footprint) -> f64 {
        let slab = &self.equation.slab;
        if region.side().is_some_and(|side| slab.grid.is_axis_of_revolution(side)) {
            0.0
        } else {
            footprint.size(slab)
        }
    }

    /// With halos: which share of what leaves each node is of the part where `condition` holds. What leaves a given node
    /// comes from its region's cells alone, so only those count there. Collective.
    fn shares(&self, condition: &Keyed, footprint: &Footprint) -> Result<Field> {
        let Equation { slab, volumes, given, .. } = self.equation;
        let (mut shares, plain) = (footprint.fractions(slab, volumes), slab.unmasked());
        let holds = |condition, location| {
            sample_condition(&plain, &Patch::volume(slab, location), condition, self.data)
        };
        let in_volume =
            |(_, region, _): &(usize, &Region, _)| region.side().is_none() && !slab.grid.is_centred();
        for (index, region, _) in self.problem.given_regions().filter(in_volume) {
            let mut cells = holds(region.condition().expect("a point has no value"), Location::Cells)?;
            let of_region = volumes.spread(&cells);
            multiply(&mut cells, &holds(condition, Location::Cells)?);
            let (of_both, at_nodes) = (volumes.spread(&cells), holds(condition, Location::Nodes)?);
            for &(place, _) in &given.in_regions[index] {
                shares[place] =
                    if of_region[place] > 0.0 { of_both[place] / of_region[place] } else { at_nodes[place] };
            }
        }
        shares.exchange_halos(slab);
        Ok(shares)
    }

    /// What crosses the outline of a part of the volume. Collective.
    fn out_of(&self, condition: &Keyed, footprint: &Footprint) -> Result<f64> {
        let Equation { slab, volumes, .. } = self.equation;
        let (fractions, nodes) = (self.shares(condition, footprint)?, slab.grid.axes[0].nodes());
        let (mut total, mut flows) = (ExactSum::default(), vec![0.0; nodes]);
        for row in slab.rows(Location::Nodes).filter(|&row| !slab.is_repeat(row, 0)) {
            self.edges.along_edges(None, self.u, row, 0..nodes, &mut flows);
            multiply(&mut flows, &fractions[row.start..]);
            total
                .add(dot(&flows, &(0..nodes).map(|column| volumes.measure(row, column)).collect::<Vec<_>>()));
        }
        for (tie, conductance) in self.edges.ties() {
            let (row, column) = slab.node_at(tie.place);
            if let Some(beyond) = slab.place_beside(row, column, tie.axis, tie.above) {
                let flow = slab.grid.cell_volume() * conductance * (self.u[tie.place] - tie.value);
                total.add(flow * (fractions[tie.place] - fractions[beyond]));
            }
        }
        Ok(slab.world.sum(total))
    }

    /// Collective.
    fn of_given(&self, index: usize) -> Result<Account> {
        let (region, Equation { slab, volumes, given, sources, .. }) =
            (&self.problem.regions[index], self.equation);
        let (condition, cell) = (region.condition().expect("a point has no value"), slab.grid.cell_volume());
        let ties = || self.edges.ties().filter(|(tie, _)| tie.owner == Owner::Region(index));
        let diverted = sources.diverted.iter().filter(|(owner, ..)| *owner == Owner::Region(index));
        let flows = ties().map(|(tie, conductance)| cell * conductance * (tie.value - self.u[tie.place]));
        let mut inflow = slab.world.sum(flows.chain(diverted.map(|(.., amount)| -amount)).collect());
        let measure = |place: usize| {
            let (row, column) = slab.node_at(place);
            volumes.measure(row, column)
        };
        // What an earlier region has taken is not counted twice.
        let earlier = self
            .problem
            .given_regions()
            .filter(|&(other, earlier, _)| other < index && earlier.side() == region.side());
        let own = outside(condition, earlier.map(|(_, earlier, _)| earlier));
        let cells = Footprint::of_condition(&own, region.side(), (slab, volumes, self.data), false)?;
        let nodes =
            Footprint(given.in_regions[index].iter().map(|&(place, _)| (place, measure(place))).collect());
        // The nodes' volumes differ from the region's, and the source in between must go somewhere.
        if let Some(source) = self.net_source() {
            let inside =
                if region.side().is_some() { 0.0 } else { cells.integral(slab, |place| source[place]) };
            inflow += inside - nodes.integral(slab, |place| slab.coverage(place) * source[place]);
        }
        let mut values: Vec<_> = nodes.0.iter().map(|&(place, weight)| (self.u[place], weight)).collect();
        if slab.grid.is_centred() && region.side().is_some() {
            values = ties().map(|(tie, _)| (tie.value, measure(tie.place))).collect();
        }
        Ok(Account { inflow, volume: self.volume(region, &cells), values })
    }

    /// For finite elements: f - r at all this rank's nodes, or 0 where that is not finite. `None` if there is neither.
    fn net_source(&self) -> Option<Field> {
        let (slab, net) =
            (&self.equation.slab, &self.problem.source.formula - &self.problem.reaction.formula);
        if net.as_constant() == Some(0.0) || slab.grid.is_centred() {
            return None;
        }
        let patch = Patch::volume(slab, Location::Nodes);
        let (mut inputs, mut source) =
            (Inputs::new(slab, patch.clone(), &net, self.data), Field::zeros(slab));
        let mut evaluator = Evaluator::new(&[&net], &inputs.xs);
        for row in patch.rows(slab) {
            evaluator.evaluate(inputs.at(row), &self.u[patch.span(row)], &mut [&mut source[patch.span(row)]]);
        }
        source.iter_mut().for_each(|value| *value = if value.is_finite() { *value } else { 0.0 });
        Some(source)
    }
}
