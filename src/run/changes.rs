//! Whether a restart has changed anything that determines a saved file.

use crate::config;
use crate::library::fingerprint::{Pairs, Use};

/// Names what differs between a saved fingerprint and the `current` one for `purpose`.
pub fn changes(saved: &Pairs, current: &Pairs, purpose: Use) -> Vec<String> {
    let saved = &mut saved.clone();
    config::abridge_values(saved);
    let saved = &*saved;
    let find = |pairs: &Pairs, key: &str| {
        pairs.iter().find(|(other, _)| other == key).map(|(_, value)| shorten(value))
    };
    let differs =
        |(key, value): &&(String, String)| !saved.iter().any(|(other, old)| other == key && old == value);
    // A parameter or a field drops out only when a formula changes, and the list names that formula.
    let is_dropped = |(key, _): &&(String, String)| {
        let counts = match key.split('.').next() {
            Some("parameters" | "fields") => false,
            Some("solver") => purpose.solver_keys().contains(&key.as_str()),
            _ => true,
        };
        counts && find(current, key).is_none()
    };
    let describe = |(key, _): &(String, String)| {
        let [was, now] =
            [saved, current].map(|pairs| find(pairs, key).unwrap_or_else(|| "not set".to_owned()));
        format!("{key} (was {was}, now {now})")
    };
    current.iter().filter(differs).chain(saved.iter().filter(is_dropped)).map(describe).collect()
}

fn shorten(value: &str) -> String {
    value.char_indices().nth(60).map_or_else(|| value.to_owned(), |(end, _)| format!("{}...", &value[..end]))
}
