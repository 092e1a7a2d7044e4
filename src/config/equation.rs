//! `[equation]`, with the source derived from the exact solution where none is given.

use super::Keyed;
use super::document::Document;
use super::entry::Entry;
use crate::error::Result;
use crate::formula::{Formula, Scope, Variable};
use crate::grid::{AXIS_NAMES, Grid, Symmetry};

/// Operators and functions whose value can jump.
const JUMPS: &[&str] = &["<", ">", "==", "!=", "?", "if(", "sign(", "floor("];
/// Functions whose slope can jump.
const KINKS: &[&str] = &["abs(", "min(", "max("];

pub struct Equation {
    pub conductivity: Vec<Keyed>,
    pub reaction: Keyed,
    pub source: Keyed,
    pub source_is_derived: bool,
    pub exact: Option<Keyed>,
}

/// `space` has the coordinates and the fields, but not u.
pub fn read(document: &Document, space: &Scope, grid: &Grid) -> Result<Equation> {
    let entry = |name| document.get("equation", name);
    let formula = |name, default, scope: &Scope| match entry(name) {
        Some(entry) => entry.formula(scope),
        None => Ok(Keyed { key: format!("equation.{name}"), formula: Formula::constant(default) }),
    };
    let with_u = Scope { allows_u: true, ..*space };
    let conductivity = match entry("conductivity") {
        Some(entry) => conductivity(&entry, &with_u)?,
        None => vec![formula("conductivity", 1.0, space)?],
    };
    let reaction = formula("reaction", 0.0, &with_u)?;
    let source = formula("source", 0.0, space)?;
    let mut equation = Equation { conductivity, reaction, source, source_is_derived: false, exact: None };

    if let Some(exact_entry) = entry("exact") {
        let exact = exact_entry.formula(space)?;
        if entry("source").is_none() {
            let formula = derived_source(&equation, &exact.formula, grid).map_err(|reason| {
                exact_entry.error(format!(
                    "the source cannot be derived from it: {reason}. Give equation.source too"
                ))
            })?;
            equation.source = Keyed { key: "equation.source (derived from equation.exact)".into(), formula };
            equation.source_is_derived = true;
            warn_of(&[JUMPS, KINKS].concat(), "a jump or a kink", Some(exact_entry), &exact);
            if let Some(keyed) = equation.conductivity.iter().find(|keyed| is_piecewise(JUMPS, keyed)) {
                warn_of(JUMPS, "a jump", entry("conductivity"), keyed);
            }
        }
        equation.exact = Some(exact);
    }
    Ok(equation)
}

/// One formula, or one for each axis if they differ.
fn conductivity(entry: &Entry, scope: &Scope) -> Result<Vec<Keyed>> {
    let count = scope.dimensions;
    let items = match entry.value.is_array() {
        true => entry
            .list(count..=count, &format!("one formula, or a list with one for each of the {count} axes"))?,
        false => vec![entry.clone()],
    };
    let mut formulas = items.iter().map(|item| item.formula(scope)).collect::<Result<Vec<_>>>()?;
    if formulas.iter().all(|keyed| keyed.formula.canonical() == formulas[0].formula.canonical()) {
        formulas.truncate(1);
    } else {
        formulas.iter_mut().zip(AXIS_NAMES).for_each(|(keyed, name)| keyed.key += &format!(" along {name}"));
    }
    let constants: Vec<_> = formulas.iter().map(|keyed| keyed.formula.as_constant()).collect();
    let is_void = constants.iter().all(|&value| value == Some(0.0));
    match constants.into_iter().flatten().find(|&value| value < 0.0 || is_void) {
        Some(value) => Err(entry.out_of_range("a positive value", value)),
        None => Ok(formulas),
    }
}

/// -div(a grad exact) + r(x, exact).
fn derived_source(equation: &Equation, exact: &Formula, grid: &Grid) -> std::result::Result<Formula, String> {
    let mut source = equation.reaction.formula.with_u(exact);
    let variables = [Variable::X, Variable::Y, Variable::Z].into_iter().zip(&grid.axes);
    for ((variable, axis), conductivity) in variables.zip(equation.conductivity.iter().cycle()) {
        let flux = &conductivity.formula.with_u(exact) * &exact.derivative(variable)?;
        let slope = flux.derivative(variable)?;
        source = &source - &slope;
        if axis.symmetry() != Symmetry::Cartesian {
            // On the axis, flux / x tends to the flux's slope.
            let spreading =
                Formula::variable(variable).select(&(&flux / &Formula::variable(variable)), &slope);
            source = &source - &(&Formula::constant(axis.symmetry().power().into()) * &spreading);
        }
    }
    match source.as_constant() {
        Some(value) if !value.is_finite() => Err(format!("it would be {value}, which is not finite")),
        _ => Ok(source),
    }
}

fn is_piecewise(marks: &[&str], Keyed { formula, .. }: &Keyed) -> bool {
    formula.as_constant().is_none() && marks.iter().any(|mark| formula.canonical().contains(mark))
}

/// Derivatives are taken piece by piece, so they miss the source that sits where pieces meet.
fn warn_of(marks: &[&str], fault: &str, entry: Option<Entry>, keyed: &Keyed) {
    if let Some(entry) = entry.filter(|_| is_piecewise(marks, keyed)) {
        entry.warn(format!(
            "it may have {fault}, which the derived source cannot see. \
             Unless exact and conductivity * d(exact)/dn are continuous there, the error will not vanish"
        ));
    }
}
