//! `[continuation]`, and the problem at any other value of its parameter.

use std::collections::BTreeSet;
use std::sync::Arc;

use toml::{Table, Value};
use xxhash_rust::xxh3::xxh3_64;

use super::document::{Document, Source, to_text};
use super::entry::Entry;
use super::overrides::Override;
use super::parameters::names_in;
use super::{Config, Method, Named, Problem, SolverSettings, keys, list_text, number_text, validate};
use crate::error::{Error, Result};
use crate::formula::Scope;

const DEFAULT_MAX_POINTS: usize = 200;
/// Each value's problem is parsed at the start, and kept.
const MOST_VALUES: usize = 2000;
/// A longer list of values is not repeated in the file of each, which would make a sweep's output quadratic.
const MOST_REPEATED_VALUES: usize = 20;

/// The `[continuation]` table.
#[derive(Clone, Debug)]
pub struct Continuation {
    pub parameter: String,
    /// The first of `values`, or else the parameter's own value.
    pub start: f64,
    /// Empty unless it is a sweep.
    pub values: Vec<Member>,
    pub to: Option<f64>,
    pub max_u: Option<f64>,
    /// In which the branch leaves the start.
    pub direction: Direction,
    /// In a sweep, the most steps from one value to the next.
    pub max_points: usize,
    pub alters_conductivity: bool,
    /// Whether the reaction's slope, or that of an inflow, may depend on the parameter.
    pub alters_slope: bool,
    /// The parameters that depend on it, with their formulas.
    dependents: Vec<(String, String)>,
    /// The problem at the parameter's own value. Every other shares its grid.
    stated: Problem,
    source: Arc<Source>,
    /// The source's tree with only the names that `values` uses in that list, so that copying it is cheap.
    tree: Table,
    /// The configuration as run, with no `values`, if that list is too long to repeat.
    abridged: Option<Table>,
}

/// The problem at one value of the parameter.
#[derive(Clone, Debug)]
pub struct Member {
    pub value: f64,
    pub problem: Problem,
    pub solver: SolverSettings,
}

/// Which way the parameter goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Increasing = 1,
    Decreasing = -1,
}

impl Named for Direction {
    const NAMES: &[(Self, &str)] = &[(Self::Increasing, "increasing"), (Self::Decreasing, "decreasing")];
}

impl Continuation {
    /// Validates the configuration again. Every rank gets the same result.
    pub fn at(&self, value: f64) -> Result<Member> {
        let change = Override::parse(&format!("parameters.{}={value:e}", self.parameter))?;
        let document = self.source.variant(self.tree.clone(), Some(change));
        let Config { problem, solver, .. } =
            validate(&document, None, Some(&self.stated)).map_err(|error| self.blame(value, error))?;
        Ok(Member { value, problem, solver: by_newton(solver) })
    }

    /// The configuration that sweeps only this value, if the whole list is too long for the file of every point.
    pub fn abridged_at(&self, value: f64) -> Result<Option<String>> {
        self.abridged.clone().map(|tree| to_text(&with_values(tree, [value]))).transpose()
    }

    /// Says at which value an error arose.
    pub fn blame(&self, value: f64, error: Error) -> Error {
        Error { message: format!("at {} = {}: {error}", self.parameter, number_text(value)), ..error }
    }

    pub fn is_sweep(&self) -> bool {
        !self.values.is_empty()
    }

    /// The keys in effect that determine the branch, which `max_points` only cuts short.
    pub fn pairs(&self) -> Vec<(String, String)> {
        let values: Vec<_> = self.values.iter().map(|member| member.value).collect();
        let settings = [
            ("parameter", Some(self.parameter.clone())),
            ("values", self.is_sweep().then(|| list_text(&values))),
            ("to", self.to.map(number_text)),
            ("max_u", self.max_u.map(number_text)),
            ("direction", (!self.is_sweep()).then(|| self.direction.name().to_owned())),
        ];
        let settings =
            settings.into_iter().filter_map(|(key, text)| Some((format!("continuation.{key}"), text?)));
        let formulas =
            self.dependents.iter().map(|(name, text)| (format!("formula of {name}"), text.clone()));
        settings.chain(formulas).collect()
    }
}

/// Gives `continuation.values` these items, if the tree has that key.
fn with_values(mut tree: Table, items: impl IntoIterator<Item = impl Into<Value>>) -> Table {
    if let Some(list) = tree.get_mut("continuation").and_then(|table| table.get_mut("values")) {
        *list = Value::Array(items.into_iter().map(Into::into).collect());
    }
    tree
}

/// Replaces a long list of values in a fingerprint by its checksum. Files of format versions 1 and 2 hold the list.
pub fn abridge_values(fingerprint: &mut [(String, String)]) {
    for (_, list) in fingerprint.iter_mut().filter(|(key, _)| key == "continuation.values") {
        let count = list.split(',').count();
        if count > MOST_REPEATED_VALUES {
            *list = format!("{count} values with checksum {:016x}", xxh3_64(list.as_bytes()));
        }
    }
}

fn by_newton(solver: SolverSettings) -> SolverSettings {
    let method = Method::Newton;
    SolverSettings { method, adomian_order: None, conductivity_order: None, auxiliary: None, ..solver }
}

/// Adds the table to `config` if there is one, and makes the problem that of the first point.
pub fn read(document: &Document, source: &Arc<Source>, config: &mut Config) -> Result<()> {
    let Some(table) = document.root().get("continuation") else { return Ok(()) };
    let parameters = &config.problem.parameters;
    let constants = Scope { parameters, fields: &[], dimensions: 0, allows_u: false };
    let (named, start) = parameter(&table, parameters)?;
    let name = named.value.as_str().unwrap_or_default().trim();
    let usage = Usage::new(document, name);
    usage.check(&named, name, config.problem.source_is_derived)?;
    check_goal(&table)?;

    let to = table.get("to").map(|to| to.number(&constants)).transpose()?;
    let max_u = table.get("max_u").map(|entry| match entry.number(&constants)? {
        value @ ..=0.0 => Err(entry.out_of_range("a positive bound on |u|", value)),
        value => Ok(value),
    });
    let max_points = table.get("max_points").map_or(Ok(DEFAULT_MAX_POINTS as f64), |entry| {
        entry.whole(&constants, 2.0..=1e5, "a whole number from 2 to 100000")
    });
    let towards = if to.is_some_and(|to| to < start) { Direction::Decreasing } else { Direction::Increasing };
    let names_in_values: BTreeSet<_> =
        table.get("values").iter().flat_map(|list| names_in(list.value)).collect();
    let mut continuation = Continuation {
        parameter: name.to_owned(),
        start,
        values: Vec::new(),
        to,
        max_u: max_u.transpose()?,
        direction: table.get("direction").map_or(Ok(towards), |entry| entry.choice())?,
        max_points: max_points? as usize,
        alters_conductivity: usage.is_in(document.get("equation", "conductivity")),
        alters_slope: usage.is_in(document.get("equation", "reaction"))
            || (config.problem.sides.iter().filter(|(_, side)| side.formula.uses_u()))
                .any(|(_, side)| side.formula.parameters().iter().any(|used| usage.names.contains(used))),
        dependents: usage.formulas(name),
        stated: config.problem.clone(),
        source: source.clone(),
        tree: with_values(source.root().clone(), names_in_values),
        abridged: None,
    };
    if let Some(list) = table.get("values") {
        let what = format!("a list of 1 to {MOST_VALUES} numbers, such as [1, 2, 4]");
        let member =
            |item: &Entry| continuation.at(item.number(&constants)?).map_err(|error| item.error(error));
        continuation.values = list.list(1..=MOST_VALUES, &what)?.iter().map(member).collect::<Result<_>>()?;
    }
    if continuation.values.len() > MOST_REPEATED_VALUES {
        continuation.abridged = config.as_run.parse().ok().map(|tree| with_values(tree, [0.0; 0]));
    }
    warn_of_other_methods(document, &config.solver);
    config.solver = by_newton(config.solver.clone());
    if let Some(first) = continuation.values.first().cloned() {
        (continuation.start, config.problem, config.solver) = (first.value, first.problem, first.solver);
    }
    config.continuation = Some(continuation);
    Ok(())
}

/// The entry that names the parameter, and the parameter's own value.
fn parameter<'e>(table: &Entry<'e>, parameters: &[(String, f64)]) -> Result<(Entry<'e>, f64)> {
    let Some(entry) = table.get("parameter") else {
        return Err(table.error(
            "continuation.parameter is missing; name a key of [parameters], as in parameter = \"lambda\"",
        ));
    };
    let name =
        entry.value.as_str().ok_or_else(|| entry.expected("the name of a parameter in quotes"))?.trim();
    match parameters.iter().find(|(known, _)| known == name) {
        Some(&(_, value)) => Ok((entry, value)),
        None => Err(entry.error(match keys::closest(name, parameters.iter().map(|(known, _)| &known[..])) {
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

fn warn_of_other_methods(document: &Document, solver: &SolverSettings) {
    let ignored = [
        ("method", matches!(solver.method, Method::Series | Method::Picard)),
        ("adomian_order", solver.adomian_order.is_some()),
        ("conductivity_order", solver.conductivity_order.is_some()),
        ("auxiliary", solver.auxiliary.is_some()),
    ];
    for entry in
        ignored.iter().filter(|(_, is_set)| *is_set).filter_map(|(key, _)| document.get("solver", key))
    {
        entry.warn("ignored, since [continuation] works by Newton's method");
    }
}

/// Where a parameter appears, itself or through others.
struct Usage<'d> {
    document: &'d Document<'d>,
    /// Its own, and those of all parameters that depend on it.
    names: BTreeSet<String>,
}

impl<'d> Usage<'d> {
    fn new(document: &'d Document<'d>, name: &str) -> Self {
        let mut usage = Self { document, names: [name.to_owned()].into() };
        let mut others = document.entries("parameters");
        while let Some(index) = others.iter().position(|entry| usage.is_in([entry.clone()])) {
            usage.names.insert(others.swap_remove(index).name().to_owned());
        }
        usage
    }

    fn is_in(&self, entries: impl IntoIterator<Item = Entry<'d>>) -> bool {
        entries.into_iter().flat_map(|entry| names_in(entry.value)).any(|name| self.names.contains(&name))
    }

    /// Those of the parameters other than `own`.
    fn formulas(&self, own: &str) -> Vec<(String, String)> {
        let formula = |name: &String| {
            let text = self.document.get("parameters", name)?.value.as_str()?;
            Some((name.clone(), text.split_whitespace().collect()))
        };
        self.names.iter().filter(|name| *name != own).filter_map(formula).collect()
    }

    /// These keys of every entry of a table.
    fn within(&self, table: &str, keys: &[&str]) -> Vec<Entry<'d>> {
        let entries = self.document.entries(table);
        entries.iter().flat_map(|entry| keys.iter().filter_map(|key| entry.get(key))).collect()
    }

    fn check(&self, named: &Entry, name: &str, source_is_derived: bool) -> Result<()> {
        let shaping = [
            self.document.entries("grid"),
            self.within("fields", &["shape"]),
            self.within("regions", &["where", "at"]),
        ];
        if let Some(entry) = shaping.concat().into_iter().find(|entry| self.is_in([entry.clone()])) {
            return Err(named.error(format!(
                "{name} shapes {}, which must stay the same along a branch; scale the equation so that {name} is \
                 a coefficient, or make one run for each value with --set",
                entry.key()
            )));
        }
        let sides = self.document.entries("boundary");
        let uses_exact = source_is_derived
            || sides.iter().flat_map(|side| names_in(side.value)).any(|name| name == "exact");
        let equation = self
            .document
            .entries("equation")
            .into_iter()
            .filter(|entry| uses_exact || entry.name() != "exact");
        if !self.is_in(equation.chain(sides).chain(self.within("regions", &["value", "total"]))) {
            return Err(named.error(format!(
                "nothing in the problem uses {name}; use it under [equation], [boundary] or [regions], or name another parameter"
            )));
        }
        Ok(())
    }
}
