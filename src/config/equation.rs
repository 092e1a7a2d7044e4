//! `[equation]`.

use super::document::Document;
use super::entry::Entry;
use super::{Drift, Stated, StatedEquation};
use crate::error::Result;
use crate::formula::Scope;
use crate::grid::AXIS_NAMES;

/// `space` has the coordinates and the fields, but not u.
pub fn read(document: &Document, space: &Scope) -> Result<StatedEquation> {
    let entry = |name| document.get("equation", name);
    let formula = |name, scope: &Scope| entry(name).map(|entry| entry.stated(scope)).transpose();
    let with_u = Scope { allows_u: true, ..*space };
    Ok(StatedEquation {
        conductivity: match entry("conductivity") {
            Some(entry) => conductivity(&entry, &with_u)?,
            None => vec![Stated::constant("equation.conductivity", 1.0)],
        },
        drift: drift(document, space)?,
        reaction: formula("reaction", &with_u)?.unwrap_or_else(|| Stated::constant("equation.reaction", 0.0)),
        source: formula("source", space)?,
        exact: formula("exact", space)?,
        removes_mean: entry("remove_mean").map_or(Ok(false), |entry| entry.flag())?,
    })
}

fn drift(document: &Document, space: &Scope) -> Result<Option<Drift<Stated>>> {
    let (count, injected) = (space.dimensions, document.get("equation", "injected"));
    let Some(entry) = document.get("equation", "velocity") else {
        return injected.map_or(Ok(None), |entry| {
            Err(entry.error("only a flow brings fluid; give equation.velocity, or remove this key"))
        });
    };
    let example = ["[1]", "[1, \"2*x\"]", "[1, \"2*x\", 0]"][count - 1];
    let items = match count == 1 && !entry.value.is_array() {
        true => vec![entry],
        false => entry.list(
            count..=count,
            &format!("a list with one formula for each axis, {count} in all, as in velocity = {example}"),
        )?,
    };
    let component = |(item, name): (&Entry, &str)| {
        let stated = item.stated(space)?;
        Ok(Stated { key: format!("equation.velocity along {name}"), ..stated })
    };
    let velocity = items.iter().zip(AXIS_NAMES).map(component).collect::<Result<_>>()?;
    Ok(Some(Drift { velocity, injected: injected.map(|entry| entry.stated(space)).transpose()? }))
}

/// One formula, or one for each axis if they differ.
pub fn conductivity(entry: &Entry, scope: &Scope) -> Result<Vec<Stated>> {
    let count = scope.dimensions;
    let items = match entry.value.is_array() {
        true => entry
            .list(count..=count, &format!("one formula, or a list with one for each of the {count} axes"))?,
        false => vec![entry.clone()],
    };
    let mut formulas = items.iter().map(|item| item.stated(scope)).collect::<Result<Vec<_>>>()?;
    if formulas.iter().all(|stated| stated.template.canonical() == formulas[0].template.canonical()) {
        formulas.truncate(1);
    } else {
        formulas
            .iter_mut()
            .zip(AXIS_NAMES)
            .for_each(|(stated, name)| stated.key += &format!(" along {name}"));
    }
    Ok(formulas)
}
