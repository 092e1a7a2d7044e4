//! Whether a problem's discrete equation differs from the one that files of format versions 1 and 2 were made for.
//!
//! Those averaged cell data before a formula saw them, and took every source, reaction and inflow at the nodes.

use super::cubature::{Cubature, Rule, cell_fields};
use super::patch::{Patch, side_formulas};
use crate::grid::data::DataField;
use crate::grid::{End, Location, Scheme, Slab};
use crate::model::{Keyed, Problem};

/// For a slab with its mask. In doubt it says that it does. Collective.
pub fn is_sampled_anew(problem: &Problem, slab: &Slab, data: &[DataField]) -> bool {
    let averages = |keyed: &Keyed, side, location, rule| {
        Cubature::new(slab, Patch::new(slab, side, location), &keyed.formula, data, rule).averages()
    };
    let is_integrated = |keyed: &Keyed, side| {
        averages(keyed, side, Location::Nodes, Rule::over_volumes(problem, slab, side, data))
    };
    let location = if problem.scheme == Scheme::Consistent { Location::Nodes } else { Location::Cells };
    let in_regions = problem.regions.iter().filter(|region| region.has_effect()).any(|region| {
        let is_mapped =
            |value: &Keyed| !slab.grid.is_centred() && !cell_fields(&value.formula, data).is_empty();
        region.value().is_some_and(is_mapped)
            || region.formulas().any(|keyed| averages(keyed, region.side(), Location::Cells, Rule::SINGLE))
    });
    slab.world.any(
        in_regions
            || [&problem.source, &problem.reaction].into_iter().any(|keyed| is_integrated(keyed, None))
            || side_formulas(problem, End::Inflow).any(|(side, inflow)| is_integrated(&inflow, Some(side)))
            || side_formulas(problem, End::Value)
                .any(|(side, value)| averages(&value, Some(side), Location::Nodes, Rule::AT_POINTS))
            || problem
                .conductivity
                .iter()
                .any(|a| averages(a, None, location, Rule::of_conductivity(problem, data))),
    )
}
