//! The regions with totals: what each adds to the load, and what of that never reaches an unknown.

use std::collections::HashMap;
use std::sync::Arc;

use super::footprint::{Footprint, Part};
use super::taps::{Taps, taps_at};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Field, Role, Side, Slab};
use crate::model::{Problem, Region};
use crate::operator::conduction::{Mesh, Owner};
use crate::operator::given::GivenValues;
use crate::operator::volumes::Volumes;

/// Less than this share of a total is what rounding leaves of none.
const NO_SHARE: f64 = 1e-9;

/// In finite volumes: by a side and the place of a cell beside it, the source on that face for each unit of area. It is
/// in the cell's load too, and is kept here because it raises u on the face.
pub type FaceSources = Arc<HashMap<(Side, usize), f64>>;

#[derive(Default)]
pub struct Sources {
    pub on_faces: FaceSources,
    /// What goes straight to a given value, and is missing from its inflow: from which of this rank's places, if any.
    pub diverted: Vec<(Owner, Option<usize>, f64)>,
    /// The names of the regions that lie wholly on value sides.
    pub idle: Vec<String>,
    /// And those that lie wholly in pockets.
    pub stranded: Vec<String>,
    /// By the region's index: what each was spread over before any pocket was left out, and what is left of that.
    sizes: HashMap<usize, [f64; 2]>,
}

/// What the sources are spread over.
#[derive(Clone, Copy)]
pub struct Ground<'g> {
    pub problem: &'g Problem,
    pub slab: &'g Slab,
    pub volumes: &'g Volumes,
    pub data: &'g [DataField],
    pub given: &'g GivenValues,
    pub mesh: Option<&'g Mesh>,
}

impl<'g> Ground<'g> {
    /// For each region with a total: its index, that total, and where it enters, by weights of any size. That is outside the
    /// regions of given value. They come in the order of their names, as the order of the file means nothing. Collective.
    fn taps(self) -> impl Iterator<Item = Result<(usize, f64, Taps)>> + 'g {
        let Self { problem, slab, volumes, data, given, .. } = self;
        let total = |(index, region): (usize, &'g Region)| Some((index, region, region.total()?));
        let mut regions: Vec<_> = problem.regions.iter().enumerate().filter_map(total).collect();
        regions.sort_by_key(|(_, region, _)| &region.name);
        let points: Vec<_> = regions.iter().filter_map(|(_, region, _)| region.point()).collect();
        let mut at_points = taps_at(problem, (slab, data), &points, None).into_iter();
        regions.into_iter().map(move |(index, region, total)| {
            if region.point().is_some() {
                return Ok((index, total, at_points.next().flatten().unwrap_or_default()));
            }
            let Footprint(nodes) =
                Footprint::new(region, Part::Free(&given.regions.claims), (slab, volumes, data))?;
            let sides = region.side().map(|side| (side, 1.0));
            Ok((index, total, Taps { nodes, sides: sides.into_iter().collect(), ..Taps::default() }))
        })
    }
}

impl Taps {
    /// The sum of the weights. Collective.
    pub fn size(&self, slab: &Slab) -> f64 {
        let weights = self.nodes.iter().map(|(_, weight)| *weight);
        slab.world.sum(weights.chain(self.outlines.iter().map(|outline| outline.weight)).collect())
    }
}

impl Sources {
    /// Adds them to `load`. Refuses a region that is empty, or lies within one of given value. Collective.
    pub fn new(ground: Ground, load: &mut Field) -> Result<Self> {
        let (slab, mut sources) = (ground.slab, Self::default());
        for entry in ground.taps() {
            let (index, total, taps) = entry?;
            let (region, size) = (&ground.problem.regions[index], taps.size(slab));
            let shares = sources.add(ground, &taps, total / size, load);
            let [on_sides, on_unknowns] = slab.world.max_each(shares).map(|weight| weight > NO_SHARE * size);
            if !on_sides && !on_unknowns {
                Footprint::check(&[region], ground.problem, (slab, ground.volumes, ground.data))?;
                return Err(Error::bad_input(format!(
                    "regions.{} lies within a region of given value, where a source has no effect: move it, or refine grid.cells",
                    region.name
                )));
            }
            sources.sizes.insert(index, [size; 2]);
            sources.idle.extend((!on_unknowns).then(|| region.name.clone()));
        }
        Ok(sources)
    }

    /// The share of the total of the region with this index that is not in a pocket.
    pub fn delivered(&self, region: usize) -> f64 {
        self.sizes[&region][1] / self.sizes[&region][0]
    }

    /// Once the pockets are left out. Collective.
    pub fn find_stranded(&mut self, ground: Ground) -> Result<()> {
        for entry in ground.taps() {
            let (index, _, taps) = entry?;
            let left = taps.size(ground.slab);
            self.sizes.entry(index).and_modify(|sizes| sizes[1] = left);
            self.stranded.extend((left == 0.0).then(|| ground.problem.regions[index].name.clone()));
        }
        Ok(())
    }

    /// With this source for each unit of weight. Returns the weights that fall on value sides and on unknowns.
    fn add(&mut self, ground: Ground, taps: &Taps, density: f64, load: &mut Field) -> [f64; 2] {
        let (Ground { slab, volumes, given, mesh, .. }, [mut on_sides, mut on_unknowns]) = (ground, [0.0; 2]);
        let to_outlines = taps
            .outlines
            .iter()
            .map(|outline| (Owner::Region(outline.region), None, density * outline.weight));
        self.diverted.extend(to_outlines);
        for &(place, weight) in taps.nodes.iter().filter(|(_, weight)| *weight > 0.0) {
            if slab.role(place) != Role::Ordinary {
                self.diverted.extend(
                    given.region_of(place).map(|index| (Owner::Region(index), None, density * weight)),
                );
                continue;
            }
            let owner = |side: Side| mesh?.tie_across(place, side).map(|tie| tie.owner);
            let tied: Vec<_> = taps
                .sides
                .iter()
                .filter_map(|&(side, way)| Some((owner(side)?, way)))
                .filter(|(_, way)| *way > 0.0)
                .collect();
            let kept = tied.iter().fold(weight, |kept, (_, way)| kept * (1.0 - way));
            for &(owner, way) in &tied {
                let share = (weight - kept) * way / tied.iter().map(|(_, way)| way).sum::<f64>();
                self.diverted.push((owner, Some(place), density * share));
                on_sides += if matches!(owner, Owner::Side(_)) { share } else { 0.0 };
            }
            let (row, column) = slab.node_at(place);
            let rate = density * kept / volumes.measure(row, column);
            load[place] += rate;
            let is_on_value_side = slab.given_in(row).iter().any(|run| run.contains(&column));
            *(if is_on_value_side { &mut on_sides } else { &mut on_unknowns }) += kept;
            for &(side, way) in taps.sides.iter().filter(|(side, _)| owner(*side).is_none()) {
                let area = slab.grid.axes[side.axis].side_density(side.high);
                if area > 0.0 {
                    *Arc::make_mut(&mut self.on_faces).entry((side, place)).or_default() += way * rate / area;
                }
            }
        }
        [on_sides, on_unknowns]
    }
}
