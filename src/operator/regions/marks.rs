//! The nodes, and in finite volumes the faces, at which regions give the value of u.

use std::collections::HashMap;

use super::footprint::holds_at;
use super::selection::Selection;
use super::{Claims, crossing, empty};
use crate::error::{Error, Result};
use crate::grid::cuts::within;
use crate::grid::data::DataField;
use crate::grid::{Field, Location, Role, Row, Side, Slab};
use crate::model::{Keyed, Problem, Region};
use crate::number::short;
use crate::operator::conduction::{Owner, Tie};
use crate::operator::cubature::{Rule, cell_fields};
use crate::operator::patch::Patch;
use crate::operator::sampler::Sampler;
use crate::operator::volumes::Volumes;
use crate::threads;

/// Two values agree if they differ by less than this share of the largest, which allows for their formulas' rounding.
const AGREEMENT: f64 = 1e-10;

/// A value at the node in this place of a field, or on its face on a side, from the region with this index.
#[derive(Clone, Copy)]
struct Mark {
    place: usize,
    face: Option<Side>,
    region: usize,
    value: f64,
}

/// A node to which the region with this index gives a value.
#[derive(Clone, Copy)]
pub struct GivenNode {
    pub place: usize,
    pub region: usize,
    pub value: f64,
}

/// This rank's nodes, faces and cells in the regions of given value. Where regions overlap, the first has them.
#[derive(Default)]
pub struct GivenRegions {
    /// On any rank.
    exist: bool,
    /// In the order of their places.
    pub nodes: Vec<GivenNode>,
    faces: HashMap<(usize, usize, bool), Mark>,
    pub claims: Claims,
    /// The pieces of the volumes that their outlines cut, once a measure has needed them.
    pub(super) pieces: std::sync::OnceLock<Vec<crate::grid::cuts::Piece>>,
}

/// The regions' nodes written into fields, for looking up a node's neighbours. They are too large to keep.
pub struct Marks<'m> {
    pub(super) regions: &'m GivenRegions,
    /// With halos: at each node, 0, or 1 more than the index of its region; and that region's value.
    owners: Field,
    pub(super) values: Field,
}

/// Whether finite elements take the region as whole cells: a node between cells of data has a mean, and no label.
pub(super) fn is_made_of_cells(condition: &Keyed, slab: &Slab, data: &[DataField]) -> bool {
    !slab.grid.is_centred() && !cell_fields(&condition.formula, data).is_empty()
}

/// The index of the region that an entry of [`Marks::owners`] stands for.
fn owner(code: f64) -> Option<usize> {
    (code as usize).checked_sub(1)
}

impl GivenRegions {
    /// Refuses empty regions, and values that contradict each other. Collective.
    pub fn new(problem: &Problem, slab: &Slab, volumes: &Volumes, data: &[DataField]) -> Result<Self> {
        let mut regions = Self { exist: problem.given_regions().next().is_some(), ..Self::default() };
        if !regions.exist {
            return Ok(regions);
        }
        let [mut owners, mut values] = [(); 2].map(|()| Field::zeros(slab));
        let (mut clashes, mut largest) = (Vec::new(), 0f64);
        let floats = |marks: [Mark; 2]| {
            marks[0].region != marks[1].region
                && marks.iter().any(|mark| problem.regions[mark.region].floating_total().is_some())
        };
        for (index, region, value) in problem.given_regions() {
            let face = region.side().filter(|_| slab.grid.is_centred());
            let condition = region.condition().expect("a point has no value");
            let cells = Selection::new(
                slab,
                Patch::new(slab, region.side(), Location::Cells),
                condition,
                data,
                Rule::SINGLE,
            )?;
            regions.claims.add(slab, (index, region.side()), &cells);
            let nodes = nodes_inside((region, &cells), value, (slab, volumes, data))?;
            let mark = |&(place, value): &(usize, f64)| Mark { place, face, region: index, value };
            // A mark that is there already stays.
            let clash = |earlier: Mark, mark: Mark| {
                (earlier.value != mark.value || floats([earlier, mark])).then_some([earlier, mark])
            };
            largest = largest.max(threads::in_runs(nodes.len(), |run| {
                nodes[run].iter().map(|(_, value)| value.abs()).fold(0.0, f64::max)
            }));
            if let Some(Side { axis, high }) = face {
                let insert =
                    |mark: Mark| clash(*regions.faces.entry((mark.place, axis, high)).or_insert(mark), mark);
                clashes.extend(nodes.iter().map(mark).filter_map(insert));
                continue;
            }
            let outputs = ([owners.window(), values.window()], |node: &(usize, f64)| node.0);
            clashes.extend(threads::in_entries(&nodes, outputs, |nodes, [mut owners, mut values]| {
                let insert = |mark: Mark| {
                    let Some(region) = owner(owners[mark.place]) else {
                        (owners[mark.place], values[mark.place]) = ((index + 1) as f64, mark.value);
                        return None;
                    };
                    clash(Mark { region, value: values[mark.place], ..mark }, mark)
                };
                Vec::from_iter(nodes.iter().map(mark).filter_map(insert))
            }));
        }
        let largest = slab.world.max(largest);
        let clash = clashes
            .into_iter()
            .find(|&[a, b]| (a.value - b.value).abs() > AGREEMENT * largest || floats([a, b]));
        slab.world.agree(clash.map_or(Ok(()), |clash| Err(contradiction(problem, slab, clash))))?;
        // Exchanging halos also copies owners and values to the repeated nodes of a periodic axis.
        owners.exchange_halos(slab);
        values.exchange_halos(slab);
        let node = |place| Some(GivenNode { place, region: owner(owners[place])?, value: values[place] });
        Ok(Self {
            nodes: threads::in_spans(slab.owned_span(), (), |span, ()| span.filter_map(node).collect()),
            ..regions
        })
    }

    /// In finite volumes: the index and the value of the region that has a cell's face on a side.
    pub fn on_face(&self, place: usize, Side { axis, high }: Side) -> Option<(usize, f64)> {
        self.faces.get(&(place, axis, high)).map(|mark| (mark.region, mark.value))
    }

    /// `None` if no region has a value. Collective.
    pub fn marks(&self, slab: &Slab) -> Option<Marks<'_>> {
        self.exist.then(|| {
            let [mut owners, mut values] = [(); 2].map(|()| Field::zeros(slab));
            threads::scatter(&self.nodes, owners.window(), |node| (node.place, (node.region + 1) as f64));
            threads::scatter(&self.nodes, values.window(), |node| (node.place, node.value));
            owners.exchange_halos(slab);
            values.exchange_halos(slab);
            Marks { regions: self, owners, values }
        })
    }
}

impl Marks<'_> {
    /// The index of the region that gives the node at a place its value.
    pub fn owner(&self, place: usize) -> Option<usize> {
        owner(self.owners[place])
    }

    /// The places of a cell's nodes. Bit `axis` of an index is set at the upper ones.
    pub fn corners(slab: &Slab, cells: Row, column: usize) -> Vec<usize> {
        let (mut places, mut stride) = (vec![cells.start + column], 1);
        for axis in slab.grid.axes.iter().filter(|axis| !axis.is_centred) {
            places.extend_from_within(..);
            let half = places.len() / 2;
            places[half..].iter_mut().for_each(|place| *place += stride);
            stride *= axis.nodes();
        }
        places
    }

    /// Whether all the nodes of a cell are given, so that nothing flows through it.
    pub fn surround(&self, slab: &Slab, cells: Row, column: usize) -> bool {
        self.owner(cells.start + column).is_some()
            && Self::corners(slab, cells, column).into_iter().all(|place| self.owner(place).is_some())
    }

    /// From the ordinary nodes of `slab` to the regions' outlines and faces. Collective.
    pub fn ties(&self, problem: &Problem, slab: &Slab, data: &[DataField]) -> Vec<Tie> {
        let on_faces = self.regions.faces.values().filter(|mark| slab.role(mark.place) == Role::Ordinary);
        let tie = |mark: &Mark| {
            Some(Tie::to_side(slab, mark.place, mark.face?, Owner::Region(mark.region), mark.value))
        };
        let mut ties: Vec<_> = on_faces.filter_map(tie).collect();
        ties.extend(crossing::ties(self, problem, slab, data));
        ties
    }
}

/// The place and the value of each of this rank's nodes in a region, which has these cells or faces. Collective.
fn nodes_inside(
    (region, cells): (&Region, &Selection),
    value: &Keyed,
    (slab, volumes, data): (&Slab, &Volumes, &[DataField]),
) -> Result<Vec<(usize, f64)>> {
    let condition = region.condition().expect("a point has no value");
    let patch = Patch::new(slab, region.side(), Location::Nodes);
    let (at_nodes, behind_side);
    let (nodes, cells) = match is_made_of_cells(condition, slab, data) {
        _ if slab.grid.is_centred() => (cells, cells),
        true => {
            let volume = Patch::volume(slab, Location::Cells);
            behind_side = region
                .side()
                .map(|_| Selection::new(slab, volume, condition, data, Rule::SINGLE))
                .transpose()?;
            let cells = behind_side.as_ref().unwrap_or(cells);
            at_nodes = cells.spread(slab, volumes, &patch);
            (&at_nodes, cells)
        }
        false => {
            at_nodes = Selection::new(slab, patch.clone(), condition, data, Rule::SINGLE)?;
            (&at_nodes, cells)
        }
    };
    // Outside the region a map of its values may hold anything.
    let rule = Rule::SINGLE.within(|cell| cells.share(cell) > 0.0);
    let patch = Patch { columns: nodes.columns.clone(), ..patch };
    let sampler = Sampler::with_rule(slab, patch.clone(), value, data, rule);
    // A wall's region is no part of the domain, so a node beyond the wall counts by what it has in the domain.
    let is_in_domain = |place: usize| match slab.cuts.as_ref().filter(|_| slab.walls().is_some()) {
        Some(cuts) if region.side().is_none() && cuts.node(place).is_some_and(|node| node.is_beyond) => {
            let pieces = &cuts.pieces[within(&cuts.pieces, place..place + 1, |piece| piece.place)];
            holds_at(region, (slab, data), pieces).any(|holds| holds)
        }
        _ => slab.walls().is_none_or(|(coverage, _)| coverage[place] > 0.0 || slab.is_cut(place)),
    };
    let found = nodes.in_blocks(|block| {
        let (mut sampler, mut values, mut found) =
            (sampler.fork(), vec![0.0; patch.columns.len()], Vec::new());
        for (row, shares) in block {
            sampler.evaluate(row, &mut values);
            for ((place, value), &share) in patch.span(row).zip(&mut values).zip(shares) {
                if share > 0.0 && !slab.is_repeat(row, place - row.start) && is_in_domain(place) {
                    found.push((place, *value));
                } else {
                    *value = 0.0;
                }
            }
            sampler.refuse_infinite(row, &values);
        }
        found
    });
    sampler.finish()?;
    if slab.world.any(!found.is_empty()) { Ok(found) } else { Err(empty(region)) }
}

fn contradiction(problem: &Problem, slab: &Slab, [first, second]: [Mark; 2]) -> Error {
    let [a, b] = [first, second].map(|mark| &problem.regions[mark.region].name);
    if [first, second].iter().any(|mark| problem.regions[mark.region].floating_total().is_some()) {
        return Error::bad_input(format!(
            "regions.{a} and regions.{b} overlap at {}, but a floating region has a value of its own. Keep them apart, or make them one region",
            Patch::describe_node(slab, first.place)
        ));
    }
    Error::bad_input(format!(
        "regions.{a} and regions.{b} contradict each other: at {} they give u the values {} and {}. \
         Keep them apart, as with < in place of <=",
        Patch::describe_node(slab, first.place),
        short(first.value),
        short(second.value)
    ))
}
