//! `[continuation]`.

use super::document::Document;
use super::entry::Entry;
use super::{Parameters, StatedContinuation, keys};
use crate::error::Result;
use crate::formula::Scope;

/// Each value's problem is checked at the start, and kept.
const MOST_VALUES: usize = 2000;

/// `None` if the document has no such table.
pub fn read(document: &Document, parameters: &Parameters) -> Result<Option<StatedContinuation>> {
    let Some(table) = document.root().get("continuation") else { return Ok(None) };
    let constants = Scope::constants(parameters.values());
    let (named, index) = parameter(&table, parameters)?;
    check_goal(&table)?;
    let number = |key| table.get(key).map(|entry| entry.stated(&constants)).transpose();
    let what = format!("a list of 1 to {MOST_VALUES} numbers, such as [1, 2, 4]");
    let values = table.get("values").map_or(Ok(Vec::new()), |list| list.list(1..=MOST_VALUES, &what))?;
    Ok(Some(StatedContinuation {
        index,
        origin: named.origin(),
        values: values.iter().map(|item| item.stated(&constants)).collect::<Result<_>>()?,
        to: number("to")?,
        max_u: number("max_u")?,
        direction: table.get("direction").map(|entry| entry.choice()).transpose()?,
        max_points: number("max_points")?,
    }))
}

/// The entry that names the parameter, and the parameter's index.
fn parameter<'e>(table: &Entry<'e>, parameters: &Parameters) -> Result<(Entry<'e>, usize)> {
    let Some(entry) = table.get("parameter") else {
        return Err(table.error(
            "continuation.parameter is missing; name a key of [parameters], as in parameter = \"lambda\"",
        ));
    };
    let name =
        entry.value.as_str().ok_or_else(|| entry.expected("the name of a parameter in quotes"))?.trim();
    let names = parameters.values().iter().map(|(known, _)| &known[..]);
    match parameters.index_of(name) {
        Some(index) => Ok((entry, index)),
        None => Err(entry.error(match keys::closest(name, names) {
            Some(known) => format!("[parameters] has no {name}; did you mean {known}?"),
            None => format!("[parameters] has no {name}; add it there, with the value to start from"),
        })),
    }
}

fn check_goal(table: &Entry) -> Result<()> {
    match (table.get("values"), table.get("to").or(table.get("direction"))) {
        (Some(_), Some(other)) => {
            Err(other.error("it belongs to following a branch, and continuation.values asks for a sweep; keep one"))
        }
        (None, _) if table.get("to").or(table.get("max_u")).is_none() => Err(table.error(
            "it needs values = [...] for a sweep, or else `to` or `max_u` to say how far to follow the branch",
        )),
        _ => Ok(()),
    }
}
