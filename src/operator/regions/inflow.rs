//! What the summary says of a region: what enters the rest of the domain from it, and where to look at u.

use crate::operator::seam::load_of_jumps;
use crate::threads;
use std::ops::Range;

use super::Footprint;
use super::crossing::has_outline;
use super::footprint::{Part, holds_at};
use super::net_source::NetSource;
use super::selection::Selection;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{Field, Location, Role};
use crate::model::{Problem, Region};
use crate::operator::conduction::{Edges, Owner, Passage, Tie};
use crate::operator::cubature::Rule;
use crate::operator::equation::Equation;
use crate::operator::flux::Flux;
use crate::operator::patch::Patch;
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
    pub equation: &'l Equation,
    pub data: &'l [DataField],
    pub u: &'l Field,
    pub edges: &'l Edges,
    pub totals: &'l Totals,
}

/// What this rank knows of one region of given value.
#[derive(Default)]
struct Holdings<'h> {
    places: Vec<usize>,
    ties: Vec<(&'h Tie, Passage)>,
    /// What leaves it through each bridge.
    bridged: Vec<f64>,
    /// The sources that go straight into it.
    diverted: Vec<f64>,
}

/// What all regions' accounts share. It is gathered once, so that each costs no more than its own extent.
struct Books<'b> {
    ledger: &'b Ledger<'b>,
    /// By the region's index.
    holdings: Vec<Holdings<'b>>,
    /// What leaves each end of each tie that has two, in the order of the places. The second may lie in a halo.
    tie_flows: Vec<(usize, f64)>,
    net_source: Option<NetSource>,
    /// As [`Ledger::beside_electrodes`].
    beside_electrodes: Vec<f64>,
    /// The pieces of the cut nodes, each with u in it, once a region has needed them.
    in_pieces: Option<Vec<f64>>,
    /// In finite elements, the fraction of each node's volume that lies in the cells of regions of given value.
    claimed: Option<Field>,
    /// What the jumps of periodic axes let into each node.
    of_jumps: Option<Field>,
    /// Zero between uses.
    shares: Option<Field>,
}

impl Ledger<'_> {
    /// One for each region, in turn. Collective, and so is each step.
    pub fn accounts(&self) -> impl Iterator<Item = Result<Account>> {
        let regions = &self.problem.regions;
        let points: Vec<_> = regions.iter().filter_map(Region::point).collect();
        let (mut at_points, mut books) = (self.probes(&points).into_iter(), None);
        regions.iter().enumerate().map(move |(index, region)| {
            let total = region.total().map(|total| total * self.equation.sources.delivered(index));
            if region.point().is_some() {
                let values =
                    at_points.next().filter(|_| self.equation.slab.world.is_root()).map(|u| (u, 1.0));
                return Ok(Account {
                    inflow: total.unwrap_or(0.0),
                    volume: 0.0,
                    values: Vec::from_iter(values),
                });
            }
            if region.wall().is_some() {
                return Ok(self.of_wall(index));
            }
            let books = books.get_or_insert_with(|| Books::new(self));
            if region.value().is_some() { books.of_given(index) } else { books.of_free(region, total) }
        })
    }

    /// For the region with this index. Collective.
    fn of_wall(&self, index: usize) -> Account {
        let slab = &self.equation.slab;
        let cuts = slab.cuts.as_ref().expect("a wall cuts cells");
        let own = cuts
            .facets_in(index, 0..slab.field_length())
            .map(|index| (&cuts.facets[index], self.totals.on_walls[index]));
        let own = own.filter(|(facet, _)| facet.area > 0.0 && slab.role(facet.place) == Role::Ordinary);
        Account {
            inflow: slab
                .world
                .sum(own.clone().map(|(facet, exchange)| -facet.area * exchange.loss).collect()),
            volume: cuts.volumes[index],
            values: own.map(|(facet, exchange)| (exchange.value, facet.area)).collect(),
        }
    }

    /// Collective.
    fn footprint(&self, region: &Region, part: Part) -> Result<Footprint> {
        Footprint::new(region, part, (&self.equation.slab, &self.equation.volumes, self.data))
    }

    fn measure(&self, place: usize) -> f64 {
        let (row, column) = self.equation.slab.node_at(place);
        self.equation.volumes.measure(row, column)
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
}

impl<'b> Books<'b> {
    /// Collective.
    fn new(ledger: &'b Ledger<'b>) -> Self {
        let Equation { slab, volumes, given, sources, .. } = ledger.equation;
        let mut holdings: Vec<_> = ledger.problem.regions.iter().map(|_| Holdings::default()).collect();
        given.regions.nodes.iter().for_each(|node| holdings[node.region].places.push(node.place));
        for &(owner, _, amount) in &sources.diverted {
            if let Owner::Region(index) = owner {
                holdings[index].diverted.push(amount);
            }
        }
        for (bridge, flow) in &ledger.totals.bridges {
            for (owner, outflow) in bridge.owners.into_iter().zip([*flow, -flow]) {
                if let Owner::Region(index) = owner {
                    holdings[index].bridged.push(outflow);
                }
            }
        }
        let mut tie_flows = Vec::new();
        for (tie, passage) in ledger.edges.ties() {
            if let Owner::Region(index) = tie.owner {
                holdings[index].ties.push((tie, passage));
            }
            let (row, column) = slab.node_at(tie.place);
            if let Some(beyond) = slab.place_beside(row, column, tie.axis, tie.above) {
                let flow = -slab.grid.cell_volume() * passage.inflow(tie, ledger.u);
                tie_flows.extend([(tie.place, flow), (beyond, -flow)]);
            }
        }
        tie_flows.sort_by_key(|(place, _)| *place);
        let has_nodes = !slab.grid.is_centred() && ledger.problem.given_regions().next().is_some();
        let claimed = has_nodes.then(|| given.regions.claims.fractions(slab, volumes));
        let net_source = has_nodes.then(|| NetSource::new(ledger)).flatten();
        Self {
            ledger,
            holdings,
            tie_flows,
            net_source,
            beside_electrodes: ledger.beside_electrodes(),
            in_pieces: None,
            of_jumps: load_of_jumps(ledger.problem, ledger.edges).expect("the equation has this load"),
            claimed,
            shares: None,
        }
    }

    /// For a region with a `total`, or one that is only measured. Collective.
    fn of_free(&mut self, region: &Region, total: Option<f64>) -> Result<Account> {
        let (ledger, slab) = (self.ledger, &self.ledger.equation.slab);
        let footprint = ledger.footprint(region, Part::Whole)?;
        let entry = |place: usize| region.side().and_then(|side| ledger.totals.entry(side, place));
        let inflow = match (total, region.side()) {
            (Some(total), _) => total,
            (None, None) => {
                let mut shares = self.shares(region, &footprint)?;
                shares.retain(|&(place, _)| {
                    !ledger.equation.given.region_of(place).is_some_and(|index| ledger.is_outlined(index))
                });
                let of_electrodes =
                    ledger.portion_of_electrodes(region) + ledger.astray_at_electrodes(region, &shares);
                of_electrodes + ledger.beside_materials(region, &shares) + self.out_of(shares)
            }
            (None, Some(side)) => footprint.integral(slab, |place| {
                let area = slab.open_share(side, place)
                    * Patch::side(slab, side).density(slab)
                    * ledger.measure(place);
                entry(place).filter(|_| area > 0.0).map_or(0.0, |entry| entry.inflow / area)
            }),
        };
        let value = |&(place, weight): &(usize, f64)| {
            let has_pieces =
                region.side().is_none() && slab.is_cut(place) && slab.role(place) == Role::Ordinary;
            (weight > 0.0 && !has_pieces)
                .then(|| (ledger.u[place] + entry(place).map_or(0.0, |entry| entry.rise), weight))
        };
        let mut values = threads::filter_map(&footprint.0, value);
        if let Some(cuts) = slab.cuts.as_ref().filter(|_| region.side().is_none()) {
            let in_pieces = self.in_pieces.get_or_insert_with(|| {
                Flux::new(ledger).in_pieces().into_iter().map(|state| state.u).collect()
            });
            let pieces =
                cuts.pieces.iter().zip(&*in_pieces).zip(holds_at(region, (slab, ledger.data), &cuts.pieces));
            let inside =
                pieces.filter(|((piece, _), holds)| *holds && slab.role(piece.place) == Role::Ordinary);
            values.extend(inside.map(|((piece, &u), _)| (u, piece.size)));
        }
        Ok(Account { inflow, volume: ledger.volume(region, &footprint), values })
    }

    /// In the order of the places: which share of what leaves a node is of a measured region. What leaves a given node comes
    /// from its region's cells alone, so only those count there. Collective.
    fn shares(&self, region: &Region, footprint: &Footprint) -> Result<Vec<(usize, f64)>> {
        let (ledger, Equation { slab, given, .. }) = (self.ledger, self.ledger.equation);
        let is_electrode = |place: usize| {
            slab.role(place) == Role::Given
                && self.claimed.is_some()
                && given.region_of(place).is_some_and(|index| ledger.problem.regions[index].side().is_none())
        };
        let mut shares = threads::filter_map(&footprint.0, |&(place, weight)| {
            (weight > 0.0 && !is_electrode(place))
                .then(|| (place, weight / (slab.coverage(place) * ledger.measure(place))))
        });
        if let Some(claimed) = &self.claimed {
            let Footprint(of_both) = ledger.footprint(region, Part::Claimed(&given.regions.claims))?;
            shares.extend(threads::filter_map(&of_both, |&(place, weight)| {
                (weight > 0.0 && is_electrode(place))
                    .then(|| (place, weight / (claimed[place] * ledger.measure(place))))
            }));
            let (nodes, condition) =
                (Patch::volume(slab, Location::Nodes), region.condition().expect("it has a volume"));
            let at_nodes = Selection::new(slab, nodes, condition, ledger.data, Rule::AT_POINTS)?;
            shares.extend(at_nodes.pick(|_, place, share| {
                (is_electrode(place) && claimed[place] == 0.0).then_some((place, share))
            }));
            shares.sort_by_key(|(place, _)| *place);
        }
        Ok(shares)
    }

    /// What crosses the outline of a part of the volume, which has these `shares` of the nodes. Collective.
    fn out_of(&mut self, shares: Vec<(usize, f64)>) -> f64 {
        let (ledger, slab) = (self.ledger, &self.ledger.equation.slab);
        let width = slab.grid.axes[0].nodes();
        // A row's flows are summed together, so a run is cut back to the start of a row.
        let row_start = |index: usize| {
            shares
                .get(index)
                .map_or(index, |(place, _)| shares.partition_point(|other| other.0 < place - place % width))
        };
        let mut total = threads::in_runs(shares.len(), |run| {
            let (mut total, mut flows) = (ExactSum::default(), Vec::new());
            for in_row in
                shares[row_start(run.start)..row_start(run.end)].chunk_by(|a, b| a.0 / width == b.0 / width)
            {
                let (first, (row, column)) = (in_row[0].0, slab.node_at(in_row[0].0));
                flows.resize(in_row[in_row.len() - 1].0 + 1 - first, 0.0);
                ledger.edges.along_edges(None, ledger.u, row, column..column + flows.len(), &mut flows);
                self.of_jumps
                    .iter()
                    .for_each(|load| crate::grid::vector::add_scaled(&mut flows, -1.0, &load[first..]));
                let flow =
                    |&(place, share): &(usize, f64)| share * flows[place - first] * ledger.measure(place);
                total.add(in_row.iter().map(flow).sum());
            }
            total
        });
        let field = self.shares.get_or_insert_with(|| Field::zeros(slab));
        threads::scatter(&shares, field.window(), |&entry| entry);
        field.exchange_halos(slab);
        let from = |place: usize| self.tie_flows.partition_point(|&(own, _)| own < place);
        let owned = slab.owned_span();
        // On a periodic stack the last layer of nodes repeats the first, and is filled like a halo.
        let top = owned.end.min(
            field.len().saturating_sub(slab.grid.layer_nodes() * usize::from(slab.grid.stack().has_repeat())),
        );
        let through_ties = |span: Range<usize>| {
            self.tie_flows[from(span.start)..from(span.end)].iter().map(|&(place, flow)| field[place] * flow)
        };
        [0..owned.start, top..field.len()]
            .into_iter()
            .flat_map(through_ties)
            .for_each(|flow| total.add(flow));
        total.add_all(&threads::in_runs(shares.len(), |run| {
            shares[run].iter().flat_map(|&(place, _)| through_ties(place..place + 1)).collect()
        }));
        threads::scatter(&shares, field.window(), |&(place, _)| (place, 0.0));
        slab.world.sum(total)
    }

    /// Collective.
    fn of_given(&self, index: usize) -> Result<Account> {
        let (ledger, Holdings { places, ties, bridged, diverted }) = (self.ledger, &self.holdings[index]);
        let (region, Equation { slab, given, .. }) = (&ledger.problem.regions[index], ledger.equation);
        let cell = slab.grid.cell_volume();
        let flows = ties.iter().map(|(tie, passage)| cell * passage.inflow(tie, ledger.u));
        let mut inflow = slab
            .world
            .sum(flows.chain(bridged.iter().copied()).chain(diverted.iter().map(|amount| -amount)).collect());
        // What an earlier region has taken is not counted twice.
        let cells = ledger.footprint(region, Part::Own(&given.regions.claims, index))?;
        let nodes = Footprint(threads::filter_map(places, |&place| Some((place, ledger.measure(place)))));
        // The nodes' volumes differ from the region's, and the source in between must go somewhere.
        let is_staircase = region.floating_total().is_none() && !has_outline(region, slab, ledger.data);
        inflow += self.beside_electrodes[index];
        if let Some((NetSource(source), claimed)) =
            self.net_source.as_ref().zip(self.claimed.as_ref()).filter(|_| is_staircase)
        {
            let is_inside = |place: usize| region.side().is_none() && slab.role(place) == Role::Ordinary;
            inflow += cells.integral(slab, |place| if is_inside(place) { source[place] } else { 0.0 });
            inflow -= nodes.integral(slab, |place| (slab.coverage(place) - claimed[place]) * source[place]);
        }
        let mut values = threads::filter_map(&nodes.0, |&(place, weight)| Some((ledger.u[place], weight)));
        if slab.grid.is_centred() && region.side().is_some() {
            values = ties.iter().map(|(tie, _)| (tie.value, ledger.measure(tie.place))).collect();
        }
        Ok(Account { inflow, volume: ledger.volume(region, &cells), values })
    }
}
