//! `[equation]`.

use super::document::Document;
use super::entry::Entry;
use super::{Stated, StatedEquation};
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
        reaction: formula("reaction", &with_u)?.unwrap_or_else(|| Stated::constant("equation.reaction", 0.0)),
        source: formula("source", space)?,
        exact: formula("exact", space)?,
    })
}

/// One formula, or one for each axis if they differ.
fn conductivity(entry: &Entry, scope: &Scope) -> Result<Vec<Stated>> {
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
