//! The nodes at which u is given.

use super::patch::{Patch, is_on, sides_with};
use super::sampler::Sampler;
use crate::config::Problem;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::vector::{EMPTY_RANGE, add_scaled, whole_range, widened};
use crate::grid::{End, Field, Location, Slab};

/// The given values at this rank's nodes. Where value sides meet, a node takes their mean.
pub struct GivenValues {
    /// Places in a field, and their values.
    nodes: Vec<(usize, f64)>,
    /// Over all ranks; `None` without a value side.
    pub range: Option<[f64; 2]>,
}

impl GivenValues {
    /// Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Self> {
        let sides: Vec<_> = sides_with(problem, End::Value).collect();
        let mut samplers: Vec<_> = sides
            .iter()
            .map(|(side, keyed)| Sampler::new(slab, Patch::side(slab, *side), keyed, data))
            .collect();
        let width = slab.grid.axes[0].nodes();
        let (mut sums, mut part) = (vec![0.0; width], vec![0.0; width]);
        let (mut nodes, mut range) = (Vec::new(), EMPTY_RANGE);
        for row in slab.rows(Location::Nodes) {
            let mut touched = Vec::new();
            for sampler in samplers.iter_mut().filter(|sampler| sampler.patch().covers(slab, row)) {
                let columns = sampler.patch().columns.clone();
                sampler.sample(row, &mut part[columns.clone()]);
                add_scaled(&mut sums[columns.clone()], 1.0, &part[columns.clone()]);
                touched.extend(columns);
            }
            touched.sort_unstable();
            touched.dedup();
            for column in touched {
                let meeting = sides.iter().filter(|(side, _)| is_on(slab, *side, row, column)).count();
                let value = std::mem::take(&mut sums[column]) / meeting as f64;
                range = widened(range, &[value]);
                nodes.push((row.start + column, value));
            }
        }
        samplers.into_iter().try_for_each(Sampler::finish)?;
        Ok(Self { nodes, range: (!sides.is_empty()).then(|| whole_range(slab, range)) })
    }

    pub fn are_nonzero(&self) -> bool {
        self.range.is_some_and(|range| range != [0.0; 2])
    }

    /// Writes them into `u`, whose halos are then out of date.
    pub fn impose(&self, u: &mut Field) {
        let u = &mut u[..];
        self.nodes.iter().for_each(|&(place, value)| u[place] = value);
    }
}
