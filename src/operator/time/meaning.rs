//! Whether a formula of u has a meaning at a state.

use std::sync::Arc;

use crate::grid::{Field, Location, Role, Side};
use crate::model::Keyed;
use crate::operator::cubature::{Averager, Cubature, Rule};
use crate::operator::equation::Equation;
use crate::operator::patch::Patch;

/// A formula that must be finite at the unknowns, or at those on a side.
#[derive(Clone)]
pub struct Demand {
    pub keyed: Keyed,
    pub side: Option<Side>,
    pub may_be_negative: bool,
}

impl Equation {
    /// The first place at which a `demand` holds neither at u nor a `slack` away from it. Collective.
    pub fn place_without_meaning(&self, demand: &Demand, u: &Field, slack: f64) -> Option<String> {
        let (slab, formula) = (&self.slab, &demand.keyed.formula);
        let patch = Patch::new(slab, demand.side, Location::Nodes);
        let cubature = Arc::new(Cubature::new(slab, patch.clone(), formula, &self.data, Rule::AT_POINTS));
        let (compiled, holds) = (cubature.compile(&[formula]), |value: f64| {
            value.is_finite() && (value >= 0.0 || demand.may_be_negative)
        });
        let places: Vec<String> = patch.unknown_rows(slab).in_blocks((), |mut block, ()| {
            let (mut averager, mut values) =
                (Averager::new(cubature.clone()), vec![0.0; patch.columns.len()]);
            Vec::from_iter(block.find_map(|row| {
                let (span, unknowns) = (patch.span(row), slab.unknowns(row));
                let counts = |place: &usize| unknowns.contains(place) && slab.role(*place) == Role::Ordinary;
                averager.evaluate(&compiled, row, &u[span.clone()], &mut [&mut values]);
                let mut failing = Vec::from_iter(
                    span.clone().filter(|place| !holds(values[place - span.start]) && counts(place)),
                );
                for shift in [slack, -slack] {
                    failing.first()?;
                    let moved = Vec::from_iter(u[span.clone()].iter().map(|u| u + shift));
                    averager.evaluate(&compiled, row, &moved, &mut [&mut values]);
                    failing.retain(|place| !holds(values[place - span.start]));
                }
                let place = *failing.first()?;
                Some(format!(
                    "{}, where u is {}",
                    patch.describe(slab, row, place - span.start),
                    crate::number::short(u[place])
                ))
            }))
        });
        slab.world.first(places.into_iter().next())
    }
}
