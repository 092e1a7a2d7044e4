//! The keys that exist, and what a user may have meant by one that does not.

use super::document::Document;
use super::entry::Entry;
use crate::error::{Error, Result};

/// The keys of each table. Users choose the names in a table that lists none.
pub const TABLES: [(&str, &[&str]); 13] = [
    ("grid", &["cells", "x", "y", "z", "scheme", "coordinates", "split", "order", "accuracy"]),
    ("parameters", &[]),
    ("fields", &[]),
    ("definitions", &[]),
    ("histories", &[]),
    (
        "equation",
        &["conductivity", "reaction", "source", "exact", "capacity", "velocity", "injected", "remove_mean"],
    ),
    ("boundary", &["default", "x_min", "x_max", "y_min", "y_max", "z_min", "z_max", "x", "y", "z"]),
    ("regions", &[]),
    (
        "solver",
        &[
            "method",
            "tolerance",
            "adomian_order",
            "conductivity_order",
            "auxiliary",
            "initial_guess",
            "exchange",
            "preconditioner",
        ],
    ),
    ("continuation", &["parameter", "values", "to", "max_u", "direction", "max_points"]),
    ("time", &["end", "start", "initial", "tolerance", "step", "save"]),
    ("checkpoint", &["enabled", "terms"]),
    ("output", &["directory", "probes", "solution", "fields", "integrals", "estimate"]),
];
pub const FIELD: &[&str] = &["file", "dataset", "transpose", "shape", "at", "missing", "type", "endpoint"];
pub const HISTORY: &[&str] = &["file", "rows", "between"];
pub const AXIS: &[&str] = &["nodes", "widths", "from"];
pub const REGION: &[&str] = &[
    "where",
    "side",
    "at",
    "value",
    "held_at",
    "total",
    "inflow",
    "floating",
    "conductivity",
    "capacity",
    "resistance",
];
pub const PERIOD: &[&str] = &["jump"];
pub const SIDE: &[&str] = &["value", "inflow", "total_inflow"];
/// The keys whose values are paths, never formulas.
pub const PATHS: &[&str] = &["directory", "file", "dataset"];

/// What the equation's symbols and other programs call our keys.
const OTHER_NAMES: [(&str, &[&str]); 28] = [
    ("velocity", &["v", "advection", "convection", "drift", "wind", "flow"]),
    ("time", &["transient", "unsteady"]),
    ("capacity", &["c", "storage", "storativity", "heat_capacity"]),
    ("end", &["stop", "final", "duration", "t_end", "tmax"]),
    ("step", &["dt", "timestep", "time_step"]),
    ("initial", &["u0", "ic", "initial_condition", "initial_value"]),
    ("grid", &["mesh", "domain"]),
    ("parameters", &["constants", "params"]),
    ("equation", &["problem", "pde"]),
    ("boundary", &["bc", "bcs"]),
    ("cells", &["nx", "ny", "nz", "size", "elements", "resolution"]),
    ("conductivity", &["a", "diffusion", "diffusivity", "coefficient"]),
    ("reaction", &["r", "nonlinearity"]),
    ("source", &["f", "rhs", "forcing"]),
    ("exact", &["solution"]),
    ("x_min", &["left", "west"]),
    ("x_max", &["right", "east"]),
    ("y_min", &["bottom", "south"]),
    ("y_max", &["top", "north"]),
    ("default", &["all"]),
    ("where", &["condition", "inside", "mask"]),
    ("at", &["point", "position", "location"]),
    ("total", &["source", "power", "rate", "charge"]),
    ("resistance", &["contact", "contact_resistance"]),
    ("floating", &["float", "conductor"]),
    ("tolerance", &["tol", "rtol"]),
    ("directory", &["dir", "folder", "path"]),
    ("file", &["path"]),
];

/// Refuses any unknown table, and any unknown key directly in a table.
pub fn check(document: &Document) -> Result<()> {
    for table in document.root().entries() {
        let Some((name, keys)) = TABLES.iter().find(|(name, _)| *name == table.name()) else {
            return Err(unknown(document, &table, &TABLES.map(|(name, _)| name)));
        };
        if !table.value.is_table() {
            return Err(table.expected(format!("a table, which starts with the line [{name}]")));
        }
        if !keys.is_empty() {
            check_table(document, &table, keys)?;
        }
    }
    Ok(())
}

pub fn check_table(document: &Document, table: &Entry, keys: &[&str]) -> Result<()> {
    let stranger = table.entries().into_iter().find(|entry| !keys.contains(&entry.name()));
    stranger.map_or(Ok(()), |entry| Err(unknown(document, &entry, keys)))
}

/// The candidate that `name` is most likely a slip for.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let scored =
        candidates.into_iter().map(|known| (strsim::jaro_winkler(&name, &known.to_lowercase()), known));
    scored.filter(|(score, _)| *score > 0.85).min_by(|a, b| b.0.total_cmp(&a.0)).map(|(_, known)| known)
}

/// The table that takes `key`.
pub fn home(key: &str) -> Option<&'static str> {
    TABLES.iter().find(|(_, keys)| keys.contains(&key)).map(|(table, _)| *table)
}

fn unknown(document: &Document, entry: &Entry, keys: &[&str]) -> Error {
    let table = entry.path[..entry.path.len() - 1].join(".");
    let (fault, choices) = match table.as_str() {
        "" if entry.value.is_table() => ("unknown table", "The tables are".into()),
        "" => ("unknown key outside any table", "The tables are".into()),
        _ => ("unknown key", format!("[{table}] takes")),
    };
    let advice = advice(document, entry, keys).map_or(".".into(), |advice| format!("; {advice}"));
    entry.error(format!("{fault}{advice} {choices} {}.", keys.join(", ")))
}

fn advice(document: &Document, entry: &Entry, keys: &[&str]) -> Option<String> {
    let name = entry.name().to_lowercase();
    let here = |key: &str| format!("did you mean {key}?");
    let under = |table: &str, key: &str| format!("did you mean {table}.{key}, under [{table}]?");
    let elsewhere = |key: &str| home(key).map(|table| under(table, key));
    let synonyms =
        || OTHER_NAMES.iter().filter(|(_, names)| names.contains(&name.as_str())).map(|(key, _)| *key);
    let parameter = || document.get("parameters", entry.name()).map(|_| under("parameters", entry.name()));
    let condition = || {
        (entry.path[0] == "boundary" && SIDE.contains(&name.as_str()))
            .then(|| format!("name the side, as in default = {{ {name} = 0 }}."))
    };
    let every_key = TABLES.iter().flat_map(|(_, keys)| keys.iter().copied());

    (keys.iter().copied().find(|key| *key == name).map(here))
        .or_else(parameter)
        .or_else(|| synonyms().find(|key| keys.contains(key)).map(here))
        .or_else(|| elsewhere(&name))
        .or_else(condition)
        .or_else(|| closest(&name, keys.iter().copied()).map(here))
        .or_else(|| synonyms().chain(closest(&name, every_key)).find_map(elsewhere))
        .or_else(|| {
            let is_number = entry.value.is_integer() || entry.value.is_float();
            (is_number && (entry.path.len() == 1 || entry.path[0] == "equation"))
                .then(|| "constants for formulas go under [parameters].".into())
        })
}
