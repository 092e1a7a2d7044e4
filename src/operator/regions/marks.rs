//! The nodes, and in finite volumes the faces, at which regions give the value of u.

use std::collections::HashMap;

use super::{crossing, empty};
use crate::config::{Keyed, Problem, Region};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Field, Location, Role, Row, Side, Slab};
use crate::number::short;
use crate::operator::conduction::{Owner, Tie};
use crate::operator::patch::Patch;
use crate::operator::sampler::{Sampler, sample_condition};
use crate::operator::volumes::Volumes;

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

/// Where regions overlap, the first has the node.
pub struct Marks {
    /// With halos: at each node, 0, or 1 more than the index of its region; and that region's value.
    pub(super) owners: Field,
    pub(super) values: Field,
    faces: HashMap<(usize, usize, bool), Mark>,
}

/// Whether finite elements take the region as whole cells: a node between cells of data has a mean, and no label.
pub(super) fn is_made_of_cells(condition: &Keyed, slab: &Slab, data: &[DataField]) -> bool {
    !slab.grid.is_centred()
        && condition.formula.fields().iter().any(|&index| data[index].location == Location::Cells)
}

impl Marks {
    /// `None` if no region has a value. Refuses empty regions, and values that contradict each other. Collective.
    pub fn new(
        problem: &Problem,
        slab: &Slab,
        volumes: &Volumes,
        data: &[DataField],
    ) -> Result<Option<Self>> {
        if problem.given_regions().next().is_none() {
            return Ok(None);
        }
        let mut marks =
            Self { owners: Field::zeros(slab), values: Field::zeros(slab), faces: HashMap::new() };
        let (mut clashes, mut largest) = (Vec::new(), 0f64);
        for (index, region, value) in problem.given_regions() {
            let face = region.side().filter(|_| slab.grid.is_centred());
            for_nodes_inside(region, value, (slab, volumes, data), |place, value| {
                let mark = Mark { place, face, region: index, value };
                largest = largest.max(value.abs());
                clashes.extend(
                    marks
                        .insert(mark)
                        .filter(|earlier| earlier.value != value)
                        .map(|earlier| [earlier, mark]),
                );
            })?;
        }
        let largest = slab.world.max(largest);
        let clash = clashes.into_iter().find(|[a, b]| (a.value - b.value).abs() > AGREEMENT * largest);
        slab.world.agree(clash.map_or(Ok(()), |clash| Err(contradiction(problem, slab, clash))))?;
        marks.owners.exchange_halos(slab);
        marks.values.exchange_halos(slab);
        Ok(Some(marks))
    }

    /// Returns the mark that is there already, which stays.
    fn insert(&mut self, mark: Mark) -> Option<Mark> {
        if let Some(side) = mark.face {
            return Some(*self.faces.entry((mark.place, side.axis, side.high)).or_insert(mark));
        }
        let earlier =
            self.owner(mark.place).map(|region| Mark { region, value: self.values[mark.place], ..mark });
        if earlier.is_none() {
            (self.owners[mark.place], self.values[mark.place]) = ((mark.region + 1) as f64, mark.value);
        }
        earlier
    }

    /// The index of the region that gives the node at a place its value.
    pub fn owner(&self, place: usize) -> Option<usize> {
        (self.owners[place] as usize).checked_sub(1)
    }

    /// This rank's nodes of each region, with their values.
    pub fn nodes(&self, slab: &Slab, regions: usize) -> Vec<Vec<(usize, f64)>> {
        let mut nodes = vec![Vec::new(); regions];
        for (place, region) in slab.owned_span().filter_map(|place| Some((place, self.owner(place)?))) {
            nodes[region].push((place, self.values[place]));
        }
        nodes
    }

    /// The places of a cell's nodes. Bit `axis` of an index is set at the upper ones.
    pub(super) fn corners(slab: &Slab, cells: Row, column: usize) -> Vec<usize> {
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
        let on_faces = self.faces.values().filter(|mark| slab.role(mark.place) == Role::Ordinary);
        let tie = |mark: &Mark| {
            Some(Tie::to_side(slab, mark.place, mark.face?, Owner::Region(mark.region), mark.value))
        };
        let mut ties: Vec<_> = on_faces.filter_map(tie).collect();
        ties.extend(crossing::ties(self, problem, slab, data));
        ties
    }
}

/// Visits the place and the value of each of this rank's nodes in a region. Collective.
fn for_nodes_inside(
    region: &Region,
    value: &Keyed,
    (slab, volumes, data): (&Slab, &Volumes, &[DataField]),
    mut visit: impl FnMut(usize, f64),
) -> Result<()> {
    let condition = region.condition().expect("a point has no value");
    let patch =
        region.side().map_or_else(|| Patch::volume(slab, Location::Nodes), |side| Patch::side(slab, side));
    let inside = match is_made_of_cells(condition, slab, data) {
        true => {
            volumes.spread(&sample_condition(slab, &Patch::volume(slab, Location::Cells), condition, data)?)
        }
        false => sample_condition(slab, &patch, condition, data)?,
    };
    let (mut sampler, mut values, mut is_found) =
        (Sampler::new(slab, patch.clone(), value, data), vec![0.0; patch.columns.len()], false);
    for row in patch.rows(slab).filter(|&row| inside[patch.span(row)].iter().any(|&share| share > 0.0)) {
        sampler.evaluate(row, &mut values);
        for (place, value) in patch.span(row).zip(&mut values) {
            if inside[place] > 0.0 && !slab.is_repeat(row, place - row.start) {
                is_found = true;
                visit(place, *value);
            } else {
                *value = 0.0;
            }
        }
        sampler.refuse_infinite(row, &values);
    }
    sampler.finish()?;
    if slab.world.any(is_found) { Ok(()) } else { Err(empty(region)) }
}

fn contradiction(problem: &Problem, slab: &Slab, [first, second]: [Mark; 2]) -> Error {
    let [a, b] = [first, second].map(|mark| &problem.regions[mark.region].name);
    Error::bad_input(format!(
        "regions.{a} and regions.{b} contradict each other: at {} they give u the values {} and {}. \
         Keep them apart, as with < in place of <=",
        Patch::describe_node(slab, first.place),
        short(first.value),
        short(second.value)
    ))
}
