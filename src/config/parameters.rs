//! `[parameters]`: named constants, which may use each other in any order.

use std::collections::{HashMap, HashSet};

use toml::Value;

use super::document::{Document, excerpt};
use super::entry::Entry;
use super::{Parameters, keys};
use crate::error::{Error, Result};
use crate::formula::{Formula, Scope, check_name};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Unseen,
    Waiting,
    Known,
}

/// Defines each parameter after those that it uses.
pub fn read(document: &Document) -> Result<Parameters> {
    let entries = document.entries("parameters");
    check_names(document, &entries, "parameter")?;
    let is_definition = |name: &String| {
        document.get("definitions", name).is_some() && document.get("parameters", name).is_none()
    };
    let defined = |entry: &Entry| names_in(entry.value).into_iter().find(is_definition);
    if let Some((entry, name)) = entries.iter().find_map(|entry| Some((entry, defined(entry)?))) {
        return Err(entry.error(format!(
            "a parameter cannot use definitions.{name}; move {name} to [parameters], or {} to [definitions]",
            entry.name()
        )));
    }
    let index: HashMap<&str, usize> = entries.iter().map(Entry::name).zip(0..).collect();
    let needs: Vec<Vec<usize>> = (entries.iter())
        .map(|entry| {
            names_in(entry.value).iter().filter_map(|name| index.get(name.as_str()).copied()).collect()
        })
        .collect();

    let mut parameters = Parameters::undefined(entries.iter().map(|entry| entry.name().to_owned()));
    let mut states = vec![State::Unseen; entries.len()];
    for first in 0..entries.len() {
        // Each waits for the next. A list, not recursion, so that no chain is too long.
        let mut chain = Vec::from_iter((states[first] == State::Unseen).then_some(first));
        while let Some(&last) = chain.last() {
            states[last] = State::Waiting;
            match needs[last].iter().find(|&&need| states[need] != State::Known) {
                Some(&need) if states[need] == State::Waiting => {
                    let circle = chain.iter().skip_while(|&&link| link != need).chain([&need]);
                    let names: Vec<&str> = circle.map(|&link| entries[link].name()).collect();
                    return Err(entries[need].error(format!(
                        "it depends on itself ({}); give a number to one parameter in this cycle",
                        excerpt(&names.join(" -> "))
                    )));
                }
                Some(&need) => chain.push(need),
                None => {
                    let stated = entries[last].stated(&Scope::constants(parameters.values()))?;
                    parameters.define(last, stated, entries[last].value.as_str().unwrap_or_default())?;
                    states[last] = State::Known;
                    chain.pop();
                }
            }
        }
    }
    Ok(parameters)
}

/// For the names of parameters or of definitions, as `kind` says. One that only `--set` gives and nothing uses is a typing
/// slip, and would change nothing.
pub(super) fn check_names(document: &Document, entries: &[Entry], kind: &str) -> Result<()> {
    let used: HashSet<String> = names_in(document.root().value).into_iter().collect();
    let is_in_file = |entry: &&Entry| document.offset(&entry.path).is_some();
    for entry in entries {
        check_name(entry.name()).map_err(|reason| entry.error(reason))?;
        if used.contains(entry.name()) {
            continue;
        }
        if !is_in_file(&entry) {
            let known: Vec<&str> = entries.iter().filter(is_in_file).map(Entry::name).collect();
            let advice = match keys::closest(entry.name(), known.iter().copied()) {
                Some(name) => format!("did you mean {name}?"),
                None if known.is_empty() => "use it in a formula, or leave it out".into(),
                None => format!("the file has {}", excerpt(&known.join(", "))),
            };
            return Err(entry.error(format!("the file has no such {kind}, and no formula uses it; {advice}")));
        }
        if let Some(table) = keys::home(entry.name()) {
            entry.warn(format!("no formula uses this {kind}; did you mean to put it under [{table}]?"));
        }
    }
    Ok(())
}

/// The error for setting a parameter that the configuration lacks.
pub fn unknown(name: &str, parameters: &Parameters) -> Error {
    let known: Vec<&str> = parameters.values().iter().map(|(known, _)| known.as_str()).collect();
    let advice = match keys::closest(name, known.iter().copied()) {
        Some(guess) => format!("did you mean {guess}?"),
        None if known.is_empty() => "add it under [parameters], and use it in a formula".into(),
        None => format!("it has {}", excerpt(&known.join(", "))),
    };
    Error::bad_input(format!(
        "parameters.{}: the configuration has no such parameter; {advice}",
        excerpt(name)
    ))
}

/// The names in all the formulas under `value`.
pub(super) fn names_in(value: &Value) -> Vec<String> {
    match value {
        Value::String(text) => Formula::names_in(text),
        Value::Array(items) => items.iter().flat_map(names_in).collect(),
        Value::Table(table) => (table.iter())
            .filter(|(key, _)| !keys::PATHS.contains(&key.as_str()))
            .flat_map(|(_, value)| names_in(value))
            .collect(),
        _ => Vec::new(),
    }
}
