//! `[output]`.

use std::path::{Path, PathBuf};

use super::document::{Document, excerpt};
use super::entry::{Entry, UNEXPANDED, is_unexpanded};
use super::{OutputSettings, Stated, Stored, Vector, keys, list_text};
use crate::error::{Error, Result};
use crate::formula::{Scope, Template};
use crate::grid::Grid;
use crate::model::Named;

/// What a solution's file may hold beside u, the coordinates and the components of vectors.
const NAMES_IN_FILES: [&str; 4] = ["error", "borders", "second_order", "header_copy"];

/// `chosen` is the command line's `--output`.
pub fn read(document: &Document, chosen: Option<&Path>, probes: Vec<Vec<f64>>) -> Result<OutputSettings> {
    let solution = document.get("output", "solution").map_or(Ok(true), |entry| entry.flag())?;
    Ok(OutputSettings { directory: directory(document, chosen)?, probes, solution })
}

fn directory(document: &Document, chosen: Option<&Path>) -> Result<PathBuf> {
    if let Some(chosen) = chosen.filter(|chosen| is_unexpanded(chosen)) {
        return Err(Error::bad_input(format!("--output {}: {UNEXPANDED}", chosen.display())));
    }
    let directory = match document.get("output", "directory") {
        Some(entry) => PathBuf::from(entry.path_text()?),
        None => Path::new("out").join(document.path.file_stem().unwrap_or_default()),
    };
    Ok(chosen.map_or(directory, PathBuf::from))
}

pub fn probes(document: &Document, constants: &Scope, grid: &Grid) -> Result<Vec<Vec<Stated>>> {
    let example = list_text(&grid.axes.iter().map(|axis| axis.min + axis.length() / 2.0).collect::<Vec<_>>());
    let what = format!("points with {} coordinates each, as in probes = [{example}]", grid.dimensions());
    let points =
        document.get("output", "probes").map_or(Ok(Vec::new()), |list| list.list(0..=usize::MAX, &what))?;
    points.iter().map(|point| point.point(constants, grid.dimensions(), &what)).collect()
}

/// The formulas of `output.integrals`, by name.
pub fn integrals(document: &Document, scope: &Scope) -> Result<Vec<(String, Stated)>> {
    let Some(table) = document.get("output", "integrals") else { return Ok(Vec::new()) };
    if !table.value.is_table() {
        return Err(table.expected("a table of named formulas, as in integrals = { energy = \"u_x^2\" }"));
    }
    table.entries().iter().map(|entry| Ok((entry.name().to_owned(), entry.stated(scope)?))).collect()
}

/// What `output.fields` lists, each once.
pub fn fields(document: &Document, scope: &Scope) -> Result<Vec<Stored<Stated>>> {
    const LIST: &str = "a list of names, as in fields = [\"flux\", \"gradient\"]";
    let Some(list) = document.get("output", "fields") else { return Ok(Vec::new()) };
    let items = if list.value.is_str() { vec![list.clone()] } else { list.list(0..=usize::MAX, LIST)? };
    let mut stored: Vec<Stored<Stated>> = Vec::new();
    for item in &items {
        let name = item.value.as_str().ok_or_else(|| item.expected(LIST))?.trim();
        // Every solution's file has u.
        if name != "u" {
            let field = field(item, name, scope)?;
            stored.retain(|earlier| earlier.name() != field.name());
            stored.push(field);
        }
    }
    // A later run finds the faces by way of the flux.
    let has =
        |vector: Vector| stored.iter().any(|field| matches!(field, Stored::Vector(own) if *own == vector));
    if has(Vector::FaceFlux) && !has(Vector::Flux) {
        stored.push(Stored::Vector(Vector::Flux));
    }
    let mut taken = Vec::from(NAMES_IN_FILES.map(String::from));
    for name in stored.iter().flat_map(|field| field.array_names(scope.dimensions)) {
        if taken.contains(&name) {
            return Err(list
                .error(format!("a solution's file has another use for /{name}; rename definitions.{name}")));
        }
        taken.push(name);
    }
    Ok(stored)
}

/// A definition hides a built-in field of its name.
fn field(item: &Entry, name: &str, scope: &Scope) -> Result<Stored<Stated>> {
    if scope.definitions.iter().any(|(known, _)| known == name) {
        let template = Template::parse(name, scope).map_err(|error| item.error(error))?;
        let stated = Stated { key: format!("definitions.{name}"), origin: item.origin(), template };
        return Ok(Stored::Scalar(name.into(), stated));
    }
    item.choice().map(Stored::Vector).map_err(|_| {
        let known = Vector::NAMES.iter().map(|(_, name)| *name).chain(scope.definitions.iter().map(|(name, _)| &name[..]));
        let advice = keys::closest(name, known).map_or(".".into(), |guess| format!("; did you mean {guess}?"));
        item.error(format!(
            "there is no field {:?}{advice} The list takes \"flux\", \"gradient\", \"face_flux\" and the names of formulas under [definitions]",
            excerpt(name)
        ))
    })
}
