//! The nodes at which u is given.

use std::sync::Arc;

use super::conduction::{Conductances, Edges, Owner};
use super::patch::{Patch, is_on, side_formulas};
use super::regions::GivenRegions;
use super::sampler::Sampler;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{Extremes, whole_range};
use crate::grid::{End, Field, Location, Role, Side, Slab};
use crate::model::Problem;
use crate::threads::{self, Merge, Window};

/// Places in a field, and their values.
type Nodes = Vec<(usize, f64)>;

/// The given values at this rank's nodes. Where value sides meet, a node takes their mean.
pub struct GivenValues {
    on_sides: Nodes,
    pub(super) regions: Arc<GivenRegions>,
    /// Of those that some edge or tie leads to, over all ranks; `None` if there are none.
    pub range: Option<[f64; 2]>,
}

/// Collective.
fn on_sides(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Nodes> {
    let sides: Vec<_> = side_formulas(problem, End::Value).filter(|_| !slab.grid.is_centred()).collect();
    let samplers: Vec<_> =
        sides.iter().map(|(side, keyed)| Sampler::new(slab, Patch::side(slab, *side), keyed, data)).collect();
    let width = slab.grid.axes[0].nodes();
    let nodes = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let (mut samplers, mut nodes) = (Vec::from_iter(samplers.iter().map(Sampler::fork)), Vec::new());
        // By column: the sum of the values of the sides that meet there, and how many they are.
        let (mut meetings, mut part) = (vec![(0.0, 0.0); width], vec![0.0; width]);
        for row in block {
            let mut step = (width - 1).max(1);
            for sampler in samplers.iter_mut().filter(|sampler| sampler.patch().covers(slab, row)) {
                let columns = sampler.patch().columns.clone();
                sampler.sample(row, &mut part[..columns.len()]);
                step = if columns.len() > 1 { 1 } else { step };
                for ((sum, count), value) in meetings[columns].iter_mut().zip(&part) {
                    (*sum, *count) = (*sum + value, *count + 1.0);
                }
            }
            for column in (0..width).step_by(step) {
                let (place, (sum, count)) = (row.start + column, std::mem::take(&mut meetings[column]));
                nodes.extend(
                    (count > 0.0 && slab.role(place) == Role::Ordinary).then(|| (place, sum / count)),
                );
            }
        }
        nodes
    });
    samplers.into_iter().try_for_each(Sampler::finish)?;
    Ok(nodes)
}

/// The first open side that the node at a place lies on.
fn open_side_at(slab: &Slab, place: usize) -> Option<Side> {
    let (row, column) = slab.node_at(place);
    slab.grid.sides().find(|&side| slab.grid.is_open(side) && is_on(slab, side, row, column))
}

impl GivenValues {
    /// Collective.
    pub fn new(
        problem: &Problem,
        slab: &Slab,
        data: &[DataField],
        regions: &Arc<GivenRegions>,
        edges: &Edges,
    ) -> Result<Self> {
        let on_sides = on_sides(problem, slab, data)?;
        let mut own = threads::in_runs(on_sides.len(), |run| {
            on_sides[run].iter().map(|(_, value)| *value).collect::<Extremes>()
        });
        own = own.merge(edges.gather_ties(|range: &mut Extremes, tie, passage| {
            let floats = matches!(tie.owner, Owner::Region(index) if problem.regions[index].floating_total().is_some());
            range.extend((!floats && (passage.conductance > 0.0 || passage.outflow != 0.0)).then_some(tie.value))
        }));
        let [min, max] = whole_range(slab, own.0);
        Ok(Self { on_sides, regions: regions.clone(), range: (min <= max).then_some([min, max]) })
    }

    /// The places of this rank's nodes on open sides.
    pub fn on_open_sides<'a>(&'a self, slab: &'a Slab) -> impl Iterator<Item = usize> + 'a {
        let nodes = if slab.grid.reach().is_some() { &self.on_sides[..] } else { &[] };
        nodes.iter().map(|(place, _)| *place).filter(|&place| open_side_at(slab, place).is_some())
    }

    /// With the `value` that an open side has at a place. Ties lead to the `others`. Collective.
    pub(super) fn with_open_values(
        &self,
        slab: &Slab,
        value: impl Fn(Side, usize) -> f64 + Sync,
        others: Vec<f64>,
    ) -> Self {
        let on_sides = threads::filter_map(&self.on_sides, |&(place, own)| {
            Some((place, open_side_at(slab, place).map_or(own, |side| value(side, place))))
        });
        let values =
            on_sides.iter().map(|(_, value)| *value).chain(others).chain(self.range.into_iter().flatten());
        let range = Some(whole_range(slab, values.collect::<Extremes>().0)).filter(|[min, max]| min <= max);
        Self { on_sides, regions: self.regions.clone(), range }
    }

    /// Whether any value is given, which fixes the constant in u.
    pub fn exist(&self) -> bool {
        self.range.is_some()
    }

    /// The index of the region that gives the node at one of this rank's places its value.
    pub fn region_of(&self, place: usize) -> Option<usize> {
        let found = self.regions.nodes.binary_search_by_key(&place, |node| node.place);
        found.ok().map(|index| self.regions.nodes[index].region)
    }

    /// The places of this rank's nodes on value sides, and of those that a tie joins to a value or a flow drains.
    pub fn anchors<'a>(&'a self, conductances: &'a Conductances) -> impl Iterator<Item = usize> + 'a {
        conductances.leaking_places().into_iter().chain(self.on_sides.iter().map(|(place, _)| *place))
    }

    pub fn are_nonzero(&self) -> bool {
        self.range.is_some_and(|range| range != [0.0; 2])
    }

    /// Writes them into `u`, whose halos are then out of date.
    pub fn impose(&self, u: &mut Field) {
        self.impose_within(u.window());
    }

    /// Writes them into a window on this rank's own layers.
    pub fn impose_within(&self, mut u: Window) {
        threads::scatter(&self.on_sides, u.reborrow(), |&node| node);
        threads::scatter(&self.regions.nodes, u, |node| (node.place, node.value));
    }
}
