//! Links from a node to a given value that lies on no node: on a face, or on a region's outline.

use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{End, Role, Side, Slab};
use crate::model::Problem;
use crate::operator::cubature::{Rule, cell_fields};
use crate::operator::patch::{Patch, covered_part, side_formulas};
use crate::operator::sampler::Sampler;

/// Whose value a tie leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Side(Side),
    /// By its index.
    Region(usize),
}

/// It takes the place of a node's edge along `axis`, above or below.
#[derive(Clone, Copy, Debug)]
pub struct Tie {
    /// Of the node, in a field.
    pub place: usize,
    pub axis: usize,
    pub above: bool,
    pub owner: Owner,
    pub value: f64,
    /// As [`crate::grid::Axis::coupling`], for the length up to the value.
    pub coupling: f64,
    /// In finite volumes: the value lies at the next cell's centre, so half of that cell is in series.
    pub crosses_face: bool,
}

/// In finite volumes: the ties across the half cells beside value sides, and beside the regions of given
/// value on sides. Collective.
pub fn to_sides(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Vec<Tie>> {
    let mut ties = Vec::new();
    if !slab.grid.is_centred() {
        return Ok(ties);
    }
    for (side, value) in side_formulas(problem, End::Value) {
        let (patch, covered) = (Patch::side(slab, side), covered_part(problem, side));
        let rule =
            if cell_fields(&covered.formula, data).is_empty() { Rule::AT_POINTS } else { Rule::SINGLE };
        let mut samplers = [&value, &covered]
            .map(|keyed| Sampler::with_rule(slab, patch.clone(), keyed, data, rule.clone()));
        let [mut values, mut is_covered] = [(); 2].map(|()| vec![0.0; patch.columns.len()]);
        for row in patch.rows(slab) {
            samplers[0].sample(row, &mut values);
            samplers[1].sample(row, &mut is_covered);
            for ((place, &value), &is_covered) in patch.span(row).zip(&values).zip(&is_covered) {
                if is_covered == 0.0 && slab.role(place) == Role::Ordinary {
                    ties.push(Tie::to_side(slab, place, side, Owner::Side(side), value));
                }
            }
        }
        samplers.into_iter().try_for_each(Sampler::finish)?;
    }
    Ok(ties)
}

impl Tie {
    pub fn to_side(slab: &Slab, place: usize, Side { axis, high }: Side, owner: Owner, value: f64) -> Self {
        let coupling = slab.grid.axes[axis].side_coupling(high);
        Self { place, axis, above: high, owner, value, coupling, crosses_face: false }
    }
}
