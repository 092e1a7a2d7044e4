//! What a region or a point covers of each node's volume.

use super::empty;
use super::marks::is_made_of_cells;
use crate::config::{Keyed, Place, Region};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Axis, Field, Location, Role, Side, Slab};
use crate::operator::patch::Patch;
use crate::operator::sampler::sample_condition;
use crate::operator::volumes::Volumes;
use crate::parallel::ExactSum;

/// A point this near the border of a cell, in cells, lies on it.
const ON_THE_BORDER: f64 = 1e-9;

/// Multilinear interpolation at a point.
pub struct Taps {
    /// The places of this rank's nodes, with their weights. Those of all ranks sum to 1.
    pub nodes: Vec<(usize, f64)>,
    /// In finite volumes, each side beyond the last centres, and how far towards it the point lies.
    pub sides: Vec<(Side, f64)>,
}

/// Along one axis: a node, its weight, and whether the point lies in a cell that it belongs to.
type Tap = (usize, f64, bool);

/// Also the end that the point lies towards from the last centre, and by which fraction.
fn taps_along(axis: &Axis, coordinate: f64) -> (Vec<Tap>, Option<(bool, f64)>) {
    let (cell, fraction) = axis.locate(coordinate);
    if !axis.is_centred {
        let above = axis.neighbour(cell, true).expect("a cell has two ends");
        return (vec![(cell, 1.0 - fraction, true), (above, fraction, true)], None);
    }
    let (above, offset) = (fraction > 0.5, (fraction - 0.5).abs());
    let Some(other) = axis.neighbour(cell, above) else {
        return (vec![(cell, 1.0, true)], Some((above, 2.0 * offset)));
    };
    let weight = offset * axis.width(cell) / axis.distance(if above { cell } else { other });
    (vec![(cell, 1.0 - weight, true), (other, weight, offset > 0.5 - ON_THE_BORDER)], None)
}

impl Taps {
    /// `None` in a hole. Beside one, finite volumes take only the cells that hold the point, since the others may
    /// lie across a wall. Collective.
    pub fn at(slab: &Slab, point: &[f64]) -> Option<Self> {
        let (mut taps, mut sides) = (vec![([0; 3], 1.0, true)], Vec::new());
        for (axis, (along, &coordinate)) in slab.grid.axes.iter().zip(point).enumerate() {
            let (own, side) = taps_along(along, coordinate);
            let joined = |&(mut indices, weight, touches): &([usize; 3], f64, bool),
                          &(index, factor, holds): &Tap| {
                indices[axis] = index;
                (indices, weight * factor, touches && holds)
            };
            taps = own.iter().flat_map(|tap| taps.iter().map(move |so_far| joined(so_far, tap))).collect();
            sides.extend(side.map(|(high, fraction)| (Side { axis, high }, fraction)));
        }
        let own: Vec<_> = taps
            .into_iter()
            .filter_map(|(indices, weight, touches)| Some((slab.place_of(indices)?, weight, touches)))
            .collect();
        let is_hole = |place: usize| slab.role(place) == Role::Hole;
        let mut nodes: Vec<_> =
            own.iter().filter(|tap| !is_hole(tap.0)).map(|&(place, weight, _)| (place, weight)).collect();
        if slab.has_holes()
            && slab.world.any(own.iter().any(|&(place, weight, _)| is_hole(place) && weight > ON_THE_BORDER))
        {
            let counts = |&&(place, _, touches): &&(usize, f64, bool)| {
                touches && !is_hole(place) && slab.grid.is_centred()
            };
            nodes = own.iter().filter(counts).map(|&(place, weight, _)| (place, weight)).collect();
            let total = slab.world.sum(nodes.iter().map(|(_, weight)| *weight).collect());
            nodes.iter_mut().for_each(|(_, weight)| *weight /= total);
            return (total > 0.0).then_some(Self { nodes, sides });
        }
        touches_conducting_cell(slab, point).then_some(Self { nodes, sides })
    }
}

/// In finite elements a small hole may have no node of its own. Collective.
fn touches_conducting_cell(slab: &Slab, point: &[f64]) -> bool {
    let Some(cover) = slab.cover() else { return true };
    let conducts = |corner: usize| {
        let mut indices = [0; 3];
        for (axis, (along, &coordinate)) in slab.grid.axes.iter().zip(point).enumerate() {
            let nudge =
                [-ON_THE_BORDER, ON_THE_BORDER][corner >> axis & 1] * along.width(along.locate(coordinate).0);
            indices[axis] = along.locate(coordinate + nudge).0;
        }
        slab.place_of(indices).is_some_and(|place| cover.cells[place])
    };
    slab.world.any((0..1 << point.len()).any(conducts))
}

/// The places of this rank's nodes in a region, each with the volume, the area or the share of a point that it has.
pub struct Footprint(pub Vec<(usize, f64)>);

impl Footprint {
    /// Holes are left out. Refuses a region that is empty, or a point in a hole. Collective.
    pub fn of(region: &Region, slab: &Slab, volumes: &Volumes, data: &[DataField]) -> Result<Self> {
        let footprint = match &region.place {
            Place::Point(point) => Self(Taps::at(slab, point).ok_or_else(|| in_hole(region))?.nodes),
            Place::Volume(condition) => Self::of_condition(condition, None, (slab, volumes, data), true)?,
            Place::Side(side, condition) => {
                Self::of_condition(condition, Some(*side), (slab, volumes, data), true)?
            }
        };
        if footprint.size(slab) > 0.0 { Ok(footprint) } else { Err(empty(region)) }
    }

    /// The cells at whose centres `condition` holds, or their faces on a `side`. If there are none and it `may_be_thin`,
    /// the nodes at which it does. Collective.
    pub fn of_condition(
        condition: &Keyed,
        side: Option<Side>,
        (slab, volumes, data): (&Slab, &Volumes, &[DataField]),
        may_be_thin: bool,
    ) -> Result<Self> {
        let patch = |location| {
            side.map_or_else(|| Patch::volume(slab, location), |side| Patch::on_side(slab, side, location))
        };
        let (nodes, plain) = (patch(Location::Nodes), slab.unmasked());
        let gather = |shares: &dyn Fn(usize) -> f64| {
            let places = nodes.rows(slab).flat_map(|row| nodes.span(row).map(move |place| (row, place)));
            let covered = places.filter(|&(_, place)| shares(place) > 0.0 && slab.role(place) != Role::Hole);
            let density = nodes.density(slab);
            Self(
                covered
                    .map(|(row, place)| {
                        (place, shares(place) * density * volumes.measure(row, place - row.start))
                    })
                    .collect(),
            )
        };
        if !slab.grid.is_centred() {
            let mut cells = sample_condition(&plain, &patch(Location::Cells), condition, data)?;
            if let Some(cover) = slab.cover() {
                cells
                    .iter_mut()
                    .zip(&cover.cells)
                    .for_each(|(inside, &conducts)| *inside *= f64::from(conducts));
            }
            let shares = volumes.spread(&cells);
            let footprint = gather(&|place| shares[place]);
            if footprint.size(slab) > 0.0 || !may_be_thin || is_made_of_cells(condition, slab, data) {
                return Ok(footprint);
            }
        }
        let inside = sample_condition(&plain, &nodes, condition, data)?;
        Ok(gather(&|place| inside[place] * slab.coverage(place)))
    }

    /// Collective.
    pub fn size(&self, slab: &Slab) -> f64 {
        self.integral(slab, |_| 1.0)
    }

    /// Of what `value` gives for each place. Collective.
    pub fn integral(&self, slab: &Slab, mut value: impl FnMut(usize) -> f64) -> f64 {
        slab.world.sum(self.0.iter().map(|&(place, weight)| weight * value(place)).collect::<ExactSum>())
    }

    /// The fraction of each node's volume that it covers, with halos. Collective.
    pub fn fractions(&self, slab: &Slab, volumes: &Volumes) -> Field {
        let mut fractions = Field::zeros(slab);
        self.add_density(slab, volumes, 1.0, &mut fractions);
        fractions.exchange_halos(slab);
        fractions
    }

    fn add_density(&self, slab: &Slab, volumes: &Volumes, factor: f64, field: &mut Field) {
        for &(place, weight) in self.0.iter().filter(|(_, weight)| *weight > 0.0) {
            let (row, column) = slab.node_at(place);
            field[place] += factor * weight / volumes.measure(row, column);
        }
    }

    /// Adds a source of this integral to `load`, evenly over the part in which u is not given by a region. Collective.
    pub fn add_source(
        mut self,
        (region, total): (&Region, f64),
        slab: &Slab,
        volumes: &Volumes,
        load: &mut Field,
    ) -> Result<()> {
        self.0.retain(|&(place, _)| slab.role(place) == Role::Ordinary);
        let size = self.size(slab);
        if size <= 0.0 {
            return Err(Error::bad_input(format!(
                "regions.{} lies within a region of given value, where a source has no effect: move it, or refine grid.cells",
                region.name
            )));
        }
        self.add_density(slab, volumes, total / size, load);
        Ok(())
    }
}

fn in_hole(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{}.at lies in a hole, where nothing conducts or nothing fixes u: move it, or change equation.conductivity",
        region.name
    ))
}
