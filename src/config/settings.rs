//! `[solver]`, `[checkpoint]` and `[output]`.

use std::path::{Path, PathBuf};

use super::document::Document;
use super::entry::{Entry, UNEXPANDED, is_unexpanded};
use super::{
    CheckpointSettings, Exchange, Method, Named, OutputSettings, Preconditioner, SolverSettings, list_text,
};
use crate::error::{Error, Result};
use crate::formula::Scope;
use crate::grid::{AXIS_NAMES, Grid};

const DEFAULT_TOLERANCE: f64 = 1e-8;
const ORDERS: [&str; 2] = ["adomian_order", "conductivity_order"];

pub fn solver(document: &Document, constants: &Scope, space: &Scope) -> Result<SolverSettings> {
    let entry = |name| document.get("solver", name);
    let formula = |name| entry(name).map(|entry| entry.formula(space)).transpose();
    let [adomian_order, conductivity_order] =
        ORDERS.map(|name| entry(name).map(|entry| order(&entry, constants)).transpose());
    let mut settings = SolverSettings {
        method: entry("method").map_or(Ok(Method::Auto), |entry| entry.choice())?,
        tolerance: entry("tolerance").map_or(Ok(DEFAULT_TOLERANCE), |entry| tolerance(&entry, constants))?,
        adomian_order: adomian_order?,
        conductivity_order: conductivity_order?,
        auxiliary: formula("auxiliary")?,
        initial_guess: formula("initial_guess")?,
        exchange: entry("exchange").map_or(Ok(Exchange::Transpose), |entry| entry.choice())?,
        preconditioner: entry("preconditioner").map_or(Ok(Preconditioner::Auto), |entry| entry.choice())?,
    };

    // What the method has no use for is only a warning, so that one file serves every method.
    let method = settings.method.name();
    let ignore = |names: &[&'static str], reason: &str| {
        names
            .iter()
            .filter_map(|name| entry(name))
            .for_each(|entry| entry.warn(format!("ignored, since {reason}")));
    };
    match (settings.method, entry("initial_guess")) {
        (Method::Auto, None) => {}
        (Method::Auto, Some(guess)) => {
            if let Some(order) = ORDERS.into_iter().find_map(entry) {
                return Err(guess.error(format!(
                    "it asks for Newton, but {} asks for the series; remove one, or set solver.method",
                    order.key()
                )));
            }
            ignore(&["auxiliary"], "with an initial guess \"auto\" goes straight to Newton");
            settings.auxiliary = None;
        }
        (Method::Series, _) => {
            ignore(&["initial_guess"], "the series starts from no guess");
            settings.initial_guess = None;
        }
        (Method::Picard | Method::Newton, _) => {
            let reason = format!("it belongs to the series and the method is \"{method}\"");
            ignore(&[ORDERS[0], ORDERS[1], "auxiliary"], &reason);
            (settings.adomian_order, settings.conductivity_order, settings.auxiliary) = (None, None, None);
        }
    }
    Ok(settings)
}

fn order(entry: &Entry, constants: &Scope) -> Result<usize> {
    Ok(entry.whole(constants, 0.0..=1000.0, "a whole number from 0 to 1000")? as usize)
}

fn tolerance(entry: &Entry, constants: &Scope) -> Result<f64> {
    match entry.number(constants)? {
        value @ 1e-15..1.0 => Ok(value),
        value => {
            Err(entry.out_of_range("a relative error of at least 1e-15 and below 1, such as 1e-8", value))
        }
    }
}

pub fn checkpoint(document: &Document) -> Result<CheckpointSettings> {
    let flag = |name, default| document.get("checkpoint", name).map_or(Ok(default), |entry| entry.flag());
    let (enabled, terms) = (flag("enabled", true)?, flag("terms", false)?);
    if let Some(entry) = document.get("checkpoint", "terms").filter(|_| terms && !enabled) {
        entry.warn("ignored, since checkpoint.enabled is false");
    }
    Ok(CheckpointSettings { enabled, terms: terms && enabled })
}

/// `chosen` is the command line's `--output`.
pub fn output(
    document: &Document,
    constants: &Scope,
    grid: &Grid,
    chosen: Option<&Path>,
) -> Result<OutputSettings> {
    if let Some(chosen) = chosen.filter(|chosen| is_unexpanded(chosen)) {
        return Err(Error::bad_input(format!("--output {}: {UNEXPANDED}", chosen.display())));
    }
    let directory = match document.get("output", "directory") {
        Some(entry) => PathBuf::from(entry.path_text()?),
        None => Path::new("out").join(document.path.file_stem().unwrap_or_default()),
    };
    let example = list_text(&grid.axes.iter().map(|axis| axis.min + axis.length() / 2.0).collect::<Vec<_>>());
    let what = format!("points with {} coordinates each, as in probes = [{example}]", grid.dimensions());
    let points =
        document.get("output", "probes").map_or(Ok(Vec::new()), |list| list.list(0..=usize::MAX, &what))?;
    let probes =
        points.iter().map(|point| self::point(point, &what, constants, grid)).collect::<Result<_>>()?;
    Ok(OutputSettings { directory: chosen.map_or(directory, PathBuf::from), probes })
}

/// A point inside the domain; `what` describes one.
pub fn point(entry: &Entry, what: &str, constants: &Scope, grid: &Grid) -> Result<Vec<f64>> {
    let coordinates = match grid.dimensions() {
        1 if !entry.value.is_array() => vec![entry.clone()],
        count => entry.list(count..=count, what)?,
    };
    let mut point = coordinates.iter().map(|item| item.number(constants)).collect::<Result<Vec<_>>>()?;
    for (index, axis) in grid.axes.iter().enumerate() {
        // A point on a side may miss it by the rounding of a formula.
        let inside = point[index].clamp(axis.min, axis.max);
        if (point[index] - inside).abs() > 4.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()) {
            return Err(entry.error(format!(
                "{} is outside the domain; keep {} within {}",
                list_text(&point),
                AXIS_NAMES[index],
                list_text(&[axis.min, axis.max])
            )));
        }
        point[index] = inside;
    }
    Ok(point)
}
