//! `[time]`, `[histories]` and `equation.capacity`.

use std::path::Path;

use super::document::Document;
use super::entry::Entry;
use super::parameters::names_in;
use super::{HistoryRows, HistorySource, MOST_SAVED_TIMES, Save, Stated, StatedTime, keys};
use crate::error::Result;
use crate::formula::{Between, Scope, check_name, is_function};

/// The names under `[histories]`.
pub fn history_names(document: &Document) -> Result<Vec<String>> {
    let name = |entry: &Entry| {
        let name = entry.name();
        check_name(name).map_err(|reason| entry.error(reason))?;
        let taken = ["parameters", "fields", "definitions"]
            .into_iter()
            .find(|table| document.get(table, name).is_some());
        match taken {
            Some(table) => {
                Err(entry.error(format!("{table}.{name} has the same name; rename or remove one of them")))
            }
            None if is_function(name) => {
                Err(entry.error(format!("`{name}` is a function; choose another name")))
            }
            None => Ok(name.to_owned()),
        }
    };
    document.entries("histories").iter().map(name).collect()
}

/// `None` if the document has no `[time]`. `space` has the coordinates, the fields and t.
pub fn read(
    document: &Document,
    [constants, space]: [&Scope; 2],
    exact: Option<&Stated>,
) -> Result<Option<StatedTime>> {
    let capacity = document.get("equation", "capacity");
    let capacity_scope = Scope { allows_u: true, allows_time: false, ..*space };
    let stated_capacity = capacity.as_ref().map(|entry| entry.stated(&capacity_scope)).transpose()?;
    let histories = document.entries("histories");
    let histories =
        histories.iter().map(|entry| history(document, entry, constants)).collect::<Result<_>>()?;
    let Some(table) = document.root().get("time") else {
        capacity.inspect(|entry| entry.warn("ignored, since without [time] the steady state is solved for"));
        return Ok(None);
    };
    refuse_other_runs(document)?;
    warn_of_idle_keys(document, &table);
    let number = |key| table.get(key).map(|entry| entry.stated(constants)).transpose();
    let initial = match (table.get("initial"), exact) {
        (Some(entry), _) => entry.stated(space)?,
        (None, Some(exact)) => {
            Stated { key: "time.initial (the value of equation.exact)".into(), ..exact.clone() }
        }
        (None, None) => {
            return Err(table.error("time.initial is missing; give u at the start, as in initial = 20"));
        }
    };
    Ok(Some(StatedTime {
        capacity: stated_capacity.unwrap_or_else(|| Stated::constant("equation.capacity", 1.0)),
        initial,
        start: number("start")?,
        end: number("end")?
            .ok_or_else(|| table.error("time.end is missing; say how far to go, as in end = 10"))?,
        tolerance: number("tolerance")?,
        step: number("step")?,
        save: table
            .get("save")
            .map_or(Ok(Save::At(Vec::new())), |entry| save(document, &entry, constants))?,
        histories,
    }))
}

fn refuse_other_runs(document: &Document) -> Result<()> {
    if let Some(entry) = document.root().get("continuation") {
        return Err(entry
            .error("it follows steady states, and so cannot go with [time]; remove one of the two tables"));
    }
    if let Some(entry) = document.get("grid", "accuracy") {
        return Err(entry.error(
            "a run in time stays on one grid; remove [time], or give grid.order in place of this key",
        ));
    }
    match document.get("grid", "scheme").filter(|entry| entry.is_word("consistent")) {
        Some(entry) => {
            Err(entry.error("\"consistent\" cannot take [time]; use \"lumped\" or \"finite-volume\""))
        }
        None => Ok(()),
    }
}

fn warn_of_idle_keys(document: &Document, table: &Entry) {
    if let Some(entry) = table.get("tolerance").filter(|_| table.get("step").is_some()) {
        entry.warn("ignored, since time.step fixes the steps");
    }
    if let Some(entry) = document.get("solver", "initial_guess") {
        entry.warn("ignored, since a run in time starts from time.initial");
    }
    for entry in
        ["parameters", "fields", "definitions", "histories"].iter().filter_map(|own| document.get(own, "t"))
    {
        if !names_in(document.root().value).iter().any(|name| name == "time") {
            entry.warn(
                "in formulas, t means this and not the time; for the time write `time`, or rename this",
            );
        }
    }
}

fn save(document: &Document, entry: &Entry, constants: &Scope) -> Result<Save<Stated>> {
    let what = format!("a list of up to {MOST_SAVED_TIMES} times, such as [1, 2, 4], or {{ every = 0.5 }}");
    if !entry.value.is_table() {
        let times = entry.list(0..=MOST_SAVED_TIMES, &what)?;
        return times.iter().map(|time| time.stated(constants)).collect::<Result<_>>().map(Save::At);
    }
    keys::check_table(document, entry, &["every"])?;
    entry.get("every").ok_or_else(|| entry.expected(what))?.stated(constants).map(Save::Every)
}

fn history(document: &Document, entry: &Entry, constants: &Scope) -> Result<HistorySource> {
    keys::check_table(document, entry, keys::HISTORY)?;
    let name = entry.name();
    let rows = match (entry.get("file"), entry.get("rows")) {
        (Some(file), None) => {
            HistoryRows::File(document.path.parent().unwrap_or(Path::new("")).join(file.path_text()?))
        }
        (None, Some(rows)) => HistoryRows::Listed(listed_rows(&rows, constants)?),
        _ => {
            return Err(entry.expected(format!(
                "a table with a file or with rows, as in {name} = {{ file = \"rates.csv\" }} or {{ rows = [[0, 5], [60, 8]] }}"
            )));
        }
    };
    if !names_in(document.root().value).iter().any(|used| used == name) {
        entry.warn(format!("no formula uses this history, so it has no effect; write {name}(t) in one"));
    }
    let between = entry.get("between").map_or(Ok(Between::Lines), |between| between.choice())?;
    Ok(HistorySource { name: name.into(), rows, between })
}

fn listed_rows(entry: &Entry, constants: &Scope) -> Result<Vec<[f64; 2]>> {
    const ROWS: &str = "rows of a time and a value, as in [[0, 5], [60, 8]]";
    let row = |row: &Entry| {
        let pair = row.list(2..=2, ROWS)?;
        Ok([pair[0].number(constants)?, pair[1].number(constants)?])
    };
    let rows = entry.list(1..=usize::MAX, ROWS)?.iter().map(row).collect::<Result<Vec<_>>>()?;
    match rows.windows(2).position(|pair| pair[1][0] < pair[0][0]) {
        Some(index) => {
            Err(entry.error(format!("the time falls in row {}; sort the rows by time", index + 2)))
        }
        None => Ok(rows),
    }
}
