//! Floating regions: conductors and wells of one unknown value, from which a given total flows.
//!
//! That value follows from u at the nodes that are tied to the region, so it is eliminated, and is no unknown of any solver. What is
//! left is again symmetric, with no positive entry off its diagonal.

mod islands;

use std::sync::Arc;

pub use islands::Islands;

use super::conduction::{Conductances, Edges, Mesh, Owner, Passage};
use super::given::GivenValues;
use super::regions::{Bridge, Bridges, Sources, beside_conductors};
use super::shape::Shape;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Field, Row, Slab};
use crate::model::Problem;
use crate::parallel::ExactSum;
use crate::threads;

/// Where a depends on u, Newton's method ends with a step below this share of the values, which leaves rounding.
const SMALL_STEP: f64 = 1e-10;
const MOST_STEPS: usize = 60;

pub struct Conductors {
    slab: Slab,
    /// By the region's index: its place among the conductors.
    numbers: Vec<Option<usize>>,
    /// What flows through the ties of each, over the mean cell's volume.
    totals: Vec<f64>,
    /// As [`beside_conductors`].
    pub astray: Vec<f64>,
    /// The index of each tie that leads to one, and which that is.
    ties: Vec<(usize, usize)>,
    bridges: Arc<Bridges>,
    /// The ordered pairs of them that a bridge joins, on any rank.
    pairs: Vec<[usize; 2]>,
    /// By place, with halos: 0, or 1 more than the number of the one that holds the node.
    owners: Vec<u32>,
}

/// The conductors' own equations, as one rank sums them: a right side and a diagonal for each, and an entry for each pair.
struct Balance<'b> {
    conductors: &'b Conductors,
    sums: Vec<ExactSum>,
}

impl Balance<'_> {
    fn add(&mut self, number: usize, [right_side, diagonal]: [f64; 2]) {
        self.sums[2 * number].add(right_side);
        self.sums[2 * number + 1].add(diagonal);
    }

    /// With the `rates` at its two ends, and what `flows` from the first to the second.
    fn add_bridge(&mut self, bridge: &Bridge, rates: [f64; 2], flow: f64) {
        let Conductors { totals, pairs, slab, .. } = self.conductors;
        let (ends, cell) =
            (bridge.owners.map(|owner| self.conductors.number(owner)), slab.grid.cell_volume());
        for (end, sign) in [(0, -1.0), (1, 1.0)] {
            let Some(own) = ends[end] else { continue };
            self.add(own, [sign * flow / cell, rates[end] / cell]);
            if let Some(pair) = ends[1 - end].and_then(|other| pairs.binary_search(&[own, other]).ok()) {
                self.sums[2 * totals.len() + pair].add(-rates[1 - end] / cell);
            }
        }
    }

    /// By elimination, in which a conductor that nothing touches gets `idle` of its right side. Collective.
    fn solve(self, idle: fn(f64) -> f64) -> Vec<f64> {
        let (sums, count) = (self.conductors.slab.world.sum_all(self.sums), self.conductors.totals.len());
        let mut rows = Vec::from_iter(
            (0..count).map(|own| std::collections::BTreeMap::from([(own, sums[2 * own + 1])])),
        );
        self.conductors
            .pairs
            .iter()
            .zip(&sums[2 * count..])
            .for_each(|(&[own, other], &entry)| _ = rows[own].insert(other, entry));
        let mut values = Vec::from_iter((0..count).map(|own| sums[2 * own]));
        for own in 0..count {
            let pivot_row = rows[own].split_off(&own);
            for &other in pivot_row.keys().skip(1).filter(|_| pivot_row[&own] != 0.0) {
                let factor = rows[other][&own] / pivot_row[&own];
                pivot_row
                    .iter()
                    .for_each(|(&column, entry)| *rows[other].entry(column).or_default() -= factor * entry);
                values[other] -= factor * values[own];
            }
            rows[own] = pivot_row;
        }
        for (own, row) in rows.iter().enumerate().rev() {
            let rest =
                values[own] - row.iter().skip(1).map(|(&other, entry)| entry * values[other]).sum::<f64>();
            values[own] = if row[&own] == 0.0 { idle(rest) } else { rest / row[&own] };
        }
        values
    }
}

impl Conductors {
    /// `None` if no region floats. Refuses one that touches nothing. Collective.
    pub fn new(
        problem: &Problem,
        shape: &Shape,
        given: &GivenValues,
        data: &[DataField],
    ) -> Result<Option<Self>> {
        let floating = || {
            problem
                .regions
                .iter()
                .enumerate()
                .filter_map(|(index, region)| Some((index, region.floating_total()?)))
        };
        let (slab, mut numbers) = (&shape.slab, vec![None; problem.regions.len()]);
        let Some(conductances) = floating().next().and(shape.edges.conductances()) else { return Ok(None) };
        floating().enumerate().for_each(|(number, (index, _))| numbers[index] = Some(number));
        let mut owners = Field::zeros(slab);
        let code = |region: usize| numbers[region].map_or(0.0, |number| number as f64 + 1.0);
        threads::scatter(&given.regions.nodes, owners.window(), |node| (node.place, code(node.region)));
        owners.exchange_halos(slab);
        let astray = beside_conductors((problem, slab, data), given);
        let mut conductors = Self {
            slab: slab.clone(),
            totals: floating()
                .map(|(index, total)| (total - astray[index]) / slab.grid.cell_volume())
                .collect(),
            astray,
            ties: Vec::new(),
            bridges: shape.bridges.clone(),
            pairs: Vec::new(),
            owners: threads::collect(owners.len(), |place| owners[place] as u32),
            numbers,
        };
        let ties = conductances.mesh.ties.iter().enumerate();
        conductors.ties =
            ties.filter_map(|(index, tie)| Some((index, conductors.number(tie.owner)?))).collect();
        let ends = |bridge: &Bridge| {
            Some([conductors.number(bridge.owners[0])?, conductors.number(bridge.owners[1])?])
        };
        let own = std::collections::BTreeSet::from_iter(
            shape.bridges.all().filter_map(ends).flat_map(|[a, b]| [[a, b], [b, a]]),
        );
        let all =
            slab.world.gather_all(&Vec::from_iter(own.into_iter().flatten().map(|number| number as f64)));
        let pairs = std::collections::BTreeSet::from_iter(
            all.chunks(2).map(|pair| [pair[0] as usize, pair[1] as usize]),
        );
        conductors.pairs = pairs.into_iter().collect();
        let mut reach = conductors.balance();
        conductors.ties.iter().for_each(|&(tie, number)| reach.add(number, [0.0, conductances.ties[tie]]));
        let reach = slab.world.sum_all(reach.sums);
        match floating().zip(reach.chunks(2)).find(|(_, sums)| sums[1] == 0.0) {
            Some(((index, _), _)) => Err(Error::bad_input(format!(
                "regions.{} floats, but touches nothing that conducts, so it has no value: move it, or refine grid.cells",
                problem.regions[index].name
            ))),
            None => Ok(Some(conductors)),
        }
    }

    fn balance(&self) -> Balance<'_> {
        Balance {
            conductors: self,
            sums: Vec::from_iter((0..2 * self.totals.len() + self.pairs.len()).map(|_| ExactSum::default())),
        }
    }

    /// The place among the conductors of what a tie leads to.
    pub fn number(&self, owner: Owner) -> Option<usize> {
        if let Owner::Region(index) = owner { self.numbers[index] } else { None }
    }

    /// What of the `sources` goes straight into each, over the mean cell's volume. Collective.
    pub fn intakes(&self, sources: &Sources) -> Vec<f64> {
        let mut sums = Vec::from_iter(self.totals.iter().map(|_| ExactSum::default()));
        for &(owner, _, amount) in &sources.diverted {
            self.number(owner)
                .into_iter()
                .for_each(|number| sums[number].add(amount / self.slab.grid.cell_volume()));
        }
        self.slab.world.sum_all(sums)
    }

    /// They pass on their [`Self::intakes`] with their own totals. Collective.
    pub fn fed_by(mut self, sources: &Sources) -> Self {
        let intakes = self.intakes(sources);
        self.totals.iter_mut().zip(intakes).for_each(|(total, intake)| *total += intake);
        self
    }

    /// What all of them give the unknowns, over the mean cell's volume.
    pub fn total(&self) -> f64 {
        self.totals.iter().sum()
    }

    /// A `mesh` whose ties lead to these `values` of the conductors.
    pub fn mesh_at(&self, mesh: &Mesh, values: &[f64]) -> Arc<Mesh> {
        let mut mesh = mesh.clone();
        self.ties.iter().for_each(|&(tie, number)| mesh.ties[tie].value = values[number]);
        mesh.into()
    }

    /// The bridges, with these `values` of the conductors at their ends.
    pub fn bridges_at(&self, values: &[f64]) -> Vec<(Bridge, [f64; 3])> {
        self.bridges.conduct(|owner, value| {
            self.number(owner).and_then(|number| values.get(number).copied()).unwrap_or(value)
        })
    }

    /// Newton's step from some `values`, with the passage and the slope by the value that `of_tie` gives for each index. Collective.
    fn step(
        &self,
        (mesh, u): (&Mesh, &[f64]),
        values: &[f64],
        of_tie: impl Fn(usize) -> (Passage, f64),
    ) -> Vec<f64> {
        let mut balance = self.balance();
        self.totals
            .iter()
            .enumerate()
            .filter(|_| self.slab.world.is_root())
            .for_each(|(number, &total)| balance.add(number, [total, 0.0]));
        for &(tie, number) in &self.ties {
            let (passage, slope) = of_tie(tie);
            balance.add(number, [passage.between(u[mesh.ties[tie].place], values[number]), slope]);
        }
        for (bridge, [conductance, near, far]) in self.bridges_at(values) {
            balance.add_bridge(&bridge, [near, far], conductance * (bridge.values[0] - bridge.values[1]));
        }
        // Where all has run dry, no value lets a total through.
        balance.solve(|total| if total == 0.0 { 0.0 } else { f64::NAN })
    }

    /// The values that a `u` gives the conductors, through `fixed` conductances. Collective.
    pub fn values(&self, fixed: &Conductances, u: &[f64]) -> Vec<f64> {
        self.step((&fixed.mesh, u), &vec![0.0; self.totals.len()], |tie| {
            (fixed.passage(tie), fixed.rates_of_tie(false, tie)[1])
        })
    }

    /// [`Self::values`] for a conductivity that depends on u, and so on the values. `ties_at` gives the conductance and the two slopes
    /// of each tie of a mesh, and `unit` has them for an a of 1. They are NaN if there are none. Collective.
    pub fn values_by_newton(
        &self,
        unit: &Conductances,
        u: &[f64],
        ties_at: impl Fn(Arc<Mesh>) -> [Vec<f64>; 3],
    ) -> Vec<f64> {
        let mut means = self.balance();
        self.ties.iter().for_each(|&(tie, number)| {
            means.add(number, [unit.ties[tie] * u[unit.mesh.ties[tie].place], unit.ties[tie]])
        });
        let mut values = means.solve(|_| 0.0);
        let (mut steps, scale) = (vec![0.0; values.len()], crate::grid::vector::largest(0.0, &values));
        for _ in 0..MOST_STEPS {
            let [conductances, _, slopes] = ties_at(self.mesh_at(&unit.mesh, &values));
            let passage = |tie: usize| Passage { conductance: conductances[tie], outflow: 0.0 };
            let next = self.step((&unit.mesh, u), &values, |tie| {
                (passage(tie), slopes[tie].max(0.1 * conductances[tie]))
            });
            for ((value, step), next) in values.iter_mut().zip(&mut steps).zip(&next) {
                // A step that has left the conductivity's domain is taken half back.
                *value += if next.is_finite() { *next } else { -0.5 * *step };
                *step = if next.is_finite() { *next } else { 0.5 * *step };
            }
            if next.iter().zip(&values).all(|(step, value)| step.abs() <= SMALL_STEP * scale.max(value.abs()))
            {
                return values;
            }
        }
        vec![f64::NAN; values.len()]
    }

    /// Writes their `values` into their nodes of `u`, whose halos are then out of date.
    pub fn impose(&self, values: &[f64], u: &mut Field) {
        u.change(|place, own| {
            (self.owners[place] as usize).checked_sub(1).map_or(own, |number| values[number])
        });
    }

    /// How their values change with a change `v` of u, in the stiffness or if `is_tangent` in the tangent; or in the `adjoint` of that.
    /// Collective.
    pub fn response(&self, edges: &Edges, (is_tangent, adjoint): (bool, bool), v: &[f64]) -> Vec<f64> {
        let (conductances, mut balance) = (edges.conductances().expect("ties are listed"), self.balance());
        for &(tie, number) in &self.ties {
            let rates = conductances.rates_of_tie(is_tangent, tie);
            balance
                .add(number, [rates[usize::from(adjoint)] * v[conductances.mesh.ties[tie].place], rates[1]]);
        }
        for (bridge, [conductance, near, far]) in self.bridges_at(&edges.floating_values) {
            balance.add_bridge(&bridge, if is_tangent { [near, far] } else { [conductance; 2] }, 0.0);
        }
        balance.solve(|_| 0.0)
    }

    /// Adds to the product at a row's unknowns what a [`Self::response`] lets in.
    pub fn add_response(
        &self,
        edges: &Edges,
        (is_tangent, adjoint): (bool, bool),
        response: &[f64],
        row: Row,
        out: &mut [f64],
    ) {
        let (conductances, columns) =
            (edges.conductances().expect("ties are listed"), self.slab.grid.axes[0].unknowns());
        let (volume, cell) = (edges.volumes.measures(row), self.slab.grid.cell_volume());
        for index in conductances.mesh.ties_in(row, &columns) {
            let (tie, rates) = (&conductances.mesh.ties[index], conductances.rates_of_tie(is_tangent, index));
            if let Some(number) = self.number(tie.owner) {
                let column = tie.place - row.start;
                out[column - columns.start] -=
                    rates[usize::from(!adjoint)] * response[number] * (cell / volume(column));
            }
        }
    }
}
