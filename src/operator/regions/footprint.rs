//! What a region covers of each node's volume.

use super::empty;
use super::marks::is_made_of_cells;
use super::taps::Interpolation;
use crate::config::{Keyed, Place, Problem, Region};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Field, Location, Role, Side, Slab};
use crate::operator::patch::Patch;
use crate::operator::sampler::sample_condition;
use crate::operator::volumes::Volumes;
use crate::parallel::ExactSum;

/// The places of this rank's nodes in a region, each with the volume or the area that it has. A side at radius 0 has
/// no area, and is weighted by length.
pub struct Footprint(pub Vec<(usize, f64)>);

impl Footprint {
    /// Refuses a region that is empty outside the holes, or a point in one. Collective.
    pub fn check(region: &Region, problem: &Problem, on: (&Slab, &Volumes, &[DataField])) -> Result<()> {
        let (slab, _, data) = on;
        match &region.place {
            Place::Point(point) => Interpolation::new(problem, slab, data)
                .at(point, None)
                .map(drop)
                .ok_or_else(|| in_hole(region)),
            Place::Volume(condition) | Place::Side(_, condition) => {
                let size = Self::of_condition(condition, region.side(), on, true)?.size(slab);
                if size > 0.0 { Ok(()) } else { Err(empty(region)) }
            }
        }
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
            let density = Some(nodes.density(slab)).filter(|&density| density > 0.0).unwrap_or(1.0);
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

    /// The fraction that it covers of each node's volume outside the holes, with halos. Collective.
    pub fn fractions(&self, slab: &Slab, volumes: &Volumes) -> Field {
        let mut fractions = Field::zeros(slab);
        for &(place, weight) in self.0.iter().filter(|(_, weight)| *weight > 0.0) {
            let (row, column) = slab.node_at(place);
            fractions[place] += weight / (slab.coverage(place) * volumes.measure(row, column));
        }
        fractions.exchange_halos(slab);
        fractions
    }
}

fn in_hole(region: &Region) -> Error {
    Error::bad_input(format!(
        "regions.{}.at lies in a hole, where nothing conducts or nothing fixes u: move it, or change equation.conductivity",
        region.name
    ))
}
