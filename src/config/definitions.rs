//! `[definitions]`: named formulas, which are read in the place of their names.

use super::document::Document;
use super::entry::Entry;
use super::parameters::check_names;
use crate::error::Result;
use crate::formula::Scope;

/// Each name with its text.
pub fn read(document: &Document) -> Result<Vec<(String, String)>> {
    let entries = document.entries("definitions");
    check_names(document, &entries, "definition")?;
    let define = |entry: &Entry| {
        let name = entry.name();
        match ["parameters", "fields"].into_iter().find(|table| document.get(table, name).is_some()) {
            Some(table) => {
                Err(entry.error(format!("{table}.{name} has the same name; rename or remove one of them")))
            }
            None => Ok((name.to_owned(), entry.formula_text()?)),
        }
    };
    entries.iter().map(define).collect()
}

/// Finds a fault at the definition that has it, used or not. `scope` has every name that any formula may use.
pub fn check(document: &Document, scope: &Scope) -> Result<()> {
    document.entries("definitions").iter().try_for_each(|entry| entry.stated(scope).map(drop))
}
