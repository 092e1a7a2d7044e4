//! `[equation]`, with the source derived from the exact solution where none is given.

use super::Keyed;
use super::document::Document;
use super::entry::Entry;
use crate::error::Result;
use crate::formula::{Formula, Scope, Variable};

/// Operators and functions whose value can jump.
const JUMPS: &[&str] = &["<", ">", "==", "!=", "?", "if(", "sign(", "floor("];
/// Functions whose slope can jump.
const KINKS: &[&str] = &["abs(", "min(", "max("];

pub struct Equation {
    pub conductivity: Keyed,
    pub reaction: Keyed,
    pub source: Keyed,
    pub source_is_derived: bool,
    pub exact: Option<Keyed>,
}

/// `space` has the coordinates and the fields, but not u.
pub fn read(document: &Document, space: &Scope) -> Result<Equation> {
    let entry = |name| document.get("equation", name);
    let formula = |name, default, scope: &Scope| match entry(name) {
        Some(entry) => entry.formula(scope),
        None => Ok(Keyed { key: format!("equation.{name}"), formula: Formula::constant(default) }),
    };
    let conductivity = formula("conductivity", 1.0, space)?;
    if let (Some(entry), Some(value @ ..=0.0)) = (entry("conductivity"), conductivity.formula.as_constant()) {
        return Err(entry.out_of_range("a positive value", value));
    }
    let reaction = formula("reaction", 0.0, &Scope { allows_u: true, ..*space })?;
    let source = formula("source", 0.0, space)?;
    let mut equation = Equation { conductivity, reaction, source, source_is_derived: false, exact: None };

    if let Some(exact_entry) = entry("exact") {
        let exact = exact_entry.formula(space)?;
        if entry("source").is_none() {
            let formula = derived_source(&equation, &exact.formula, space.dimensions).map_err(|reason| {
                exact_entry.error(format!(
                    "the source cannot be derived from it: {reason}. Give equation.source too"
                ))
            })?;
            equation.source = Keyed { key: "equation.source (derived from equation.exact)".into(), formula };
            equation.source_is_derived = true;
            warn_of(&[JUMPS, KINKS].concat(), "a jump or a kink", Some(exact_entry), &exact);
            warn_of(JUMPS, "a jump", entry("conductivity"), &equation.conductivity);
        }
        equation.exact = Some(exact);
    }
    Ok(equation)
}

/// -div(a grad exact) + r(x, exact).
fn derived_source(
    equation: &Equation,
    exact: &Formula,
    dimensions: usize,
) -> std::result::Result<Formula, String> {
    let mut source = equation.reaction.formula.with_u(exact);
    for variable in [Variable::X, Variable::Y, Variable::Z].into_iter().take(dimensions) {
        let flux = &equation.conductivity.formula * &exact.derivative(variable)?;
        source = &source - &flux.derivative(variable)?;
    }
    match source.as_constant() {
        Some(value) if !value.is_finite() => Err(format!("it would be {value}, which is not finite")),
        _ => Ok(source),
    }
}

/// Derivatives are taken piece by piece, so they miss the source that sits where pieces meet.
fn warn_of(marks: &[&str], fault: &str, entry: Option<Entry>, Keyed { formula, .. }: &Keyed) {
    let is_piecewise = formula.uses_position() && marks.iter().any(|mark| formula.canonical().contains(mark));
    if let Some(entry) = entry.filter(|_| is_piecewise) {
        entry.warn(format!(
            "it may have {fault}, which the derived source cannot see. \
             Unless exact and conductivity * d(exact)/dn are continuous there, the error will not vanish"
        ));
    }
}
