//! `[solver]` with the other keys that say how to solve, and `[checkpoint]`.

use super::document::Document;
use super::{CheckpointSettings, Estimate, Exchange, Method, Named, Preconditioner, StatedSolver};
use crate::error::Result;
use crate::formula::Scope;

const ORDERS: [&str; 2] = ["adomian_order", "conductivity_order"];

pub fn solver(document: &Document, constants: &Scope, space: &Scope) -> Result<StatedSolver> {
    let entry = |name| document.get("solver", name);
    let stated = |name, scope: &Scope| entry(name).map(|entry| entry.stated(scope)).transpose();
    let of_grid = |name| document.get("grid", name).map(|entry| entry.stated(constants)).transpose();
    let settings = StatedSolver {
        method: entry("method").map_or(Ok(Method::Auto), |entry| entry.choice())?,
        method_origin: entry("method").map(|entry| entry.origin()),
        tolerance: stated("tolerance", constants)?,
        adomian_order: stated("adomian_order", constants)?,
        conductivity_order: stated("conductivity_order", constants)?,
        auxiliary: stated("auxiliary", space)?,
        initial_guess: stated("initial_guess", space)?,
        exchange: entry("exchange").map_or(Ok(Exchange::Transpose), |entry| entry.choice())?,
        preconditioner: entry("preconditioner").map_or(Ok(Preconditioner::Auto), |entry| entry.choice())?,
        preconditioner_origin: entry("preconditioner").map(|entry| entry.origin()),
        order: of_grid("order")?,
        accuracy: of_grid("accuracy")?,
        estimate: document.get("output", "estimate").map_or(Ok(Estimate::Auto), |entry| entry.choice())?,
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
        }
        (Method::Series, _) => ignore(&["initial_guess"], "the series starts from no guess"),
        (Method::Picard | Method::Newton, _) => {
            let reason = format!("it belongs to the series and the method is \"{method}\"");
            ignore(&[ORDERS[0], ORDERS[1], "auxiliary"], &reason);
        }
    }
    Ok(settings)
}

/// For a run with a `table` that works by Newton's method.
pub fn warn_of_other_methods(document: &Document, table: &str) {
    let entry = |name| document.get("solver", name);
    let method = entry("method").map_or(Ok(Method::Auto), |entry| entry.choice());
    // With Picard's or Newton's method, the keys of the series have had their warning.
    let has_series = matches!(method, Ok(Method::Series))
        || matches!(method, Ok(Method::Auto)) && entry("initial_guess").is_none();
    let other = entry("method").filter(|_| matches!(method, Ok(Method::Series | Method::Picard)));
    let of_series = [ORDERS[0], ORDERS[1], "auxiliary"].into_iter().filter(|_| has_series).filter_map(entry);
    other
        .into_iter()
        .chain(of_series)
        .for_each(|entry| entry.warn(format!("ignored, since {table} works by Newton's method")));
}

pub fn checkpoint(document: &Document) -> Result<CheckpointSettings> {
    let flag = |name, default| document.get("checkpoint", name).map_or(Ok(default), |entry| entry.flag());
    let (enabled, terms) = (flag("enabled", true)?, flag("terms", false)?);
    if let Some(entry) = document.get("checkpoint", "terms").filter(|_| terms && !enabled) {
        entry.warn("ignored, since checkpoint.enabled is false");
    }
    Ok(CheckpointSettings { enabled, terms: terms && enabled })
}
