//! The materials under `[regions]`, put in their places in the equation's own formulas. Where they overlap, the first has the place.

use crate::error::Result;
use crate::model::stated::{Stated, Values};
use crate::model::{Keyed, Material, Region};

pub(super) fn bind(stated: &Material<Stated>, values: &Values) -> Result<Material> {
    let at_least_zero = |stated: &Stated| {
        let keyed = stated.formula(values)?;
        match keyed.formula.as_constant() {
            Some(value) if value < 0.0 => Err(stated.origin.out_of_range("a value of 0 or more", value)),
            _ => Ok(keyed),
        }
    };
    let conductivity = stated.conductivity.iter().map(at_least_zero).collect::<Result<Vec<_>>>()?;
    if !conductivity.is_empty() && conductivity.iter().all(|keyed| keyed.formula.as_constant() == Some(0.0)) {
        return Err(stated.conductivity[0].origin.error(
            "a material must conduct; for an insulator, give the region `inflow = 0` in place of this key",
        ));
    }
    Ok(Material {
        conductivity,
        capacity: stated.capacity.as_ref().map(at_least_zero).transpose()?,
        resistance: stated.resistance.as_ref().map(at_least_zero).transpose()?,
    })
}

/// The equation's `own` formula, with that `of` each material in its region.
fn composed(own: &Keyed, regions: &[Region], of: impl Fn(&Material) -> Option<&Keyed>) -> Keyed {
    let materials =
        || regions.iter().filter_map(|region| Some((region.condition()?, of(region.material.as_ref()?))));
    let keys = Vec::from_iter(materials().filter_map(|(_, keyed)| Some(keyed?.key.as_str())));
    let key = match keys[..] {
        [] => return own.clone(),
        [only] => format!("{} or {only}", own.key),
        _ => format!("{} or that of a region", own.key),
    };
    let formula = materials().rev().fold(own.formula.clone(), |later, (condition, keyed)| {
        condition.formula.select(&keyed.unwrap_or(own).formula, &later)
    });
    Keyed { key, formula }
}

pub(super) fn conductivity(own: Vec<Keyed>, regions: &[Region]) -> Vec<Keyed> {
    let counts = regions.iter().filter_map(|region| Some(region.material.as_ref()?.conductivity.len()));
    let along = |axis: usize| {
        composed(&own[axis % own.len()], regions, |Material { conductivity, .. }| {
            conductivity.get(axis % conductivity.len().max(1))
        })
    };
    (0..counts.fold(own.len(), usize::max)).map(along).collect()
}

pub(super) fn capacity(own: &Keyed, regions: &[Region]) -> Keyed {
    composed(own, regions, |material| material.capacity.as_ref())
}
