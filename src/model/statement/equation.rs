//! The equation's formulas, with the source derived from the exact solution where none is given.

use crate::error::Result;
use crate::formula::{Formula, Variable};
use crate::grid::{Grid, Symmetry};
use crate::model::Keyed;
use crate::model::stated::{Stated, Values};

/// The `[equation]` table.
#[derive(Clone, Debug)]
pub struct StatedEquation {
    /// One formula, or one for each axis.
    pub conductivity: Vec<Stated>,
    pub reaction: Stated,
    /// Without it the source is derived from `exact`, or else is zero.
    pub source: Option<Stated>,
    pub exact: Option<Stated>,
}

impl StatedEquation {
    pub(super) fn derives_source(&self) -> bool {
        self.source.is_none() && self.exact.is_some()
    }

    /// The formulas that determine the solution.
    pub(super) fn coefficients(&self) -> impl Iterator<Item = &Stated> {
        self.conductivity.iter().chain([&self.reaction]).chain(self.source.as_ref().or(self.exact.as_ref()))
    }

    /// A constant conductivity must not be negative along any axis, nor zero along all.
    pub(super) fn conductivity(&self, values: &Values) -> Result<Vec<Keyed>> {
        let formulas =
            self.conductivity.iter().map(|stated| stated.formula(values)).collect::<Result<Vec<_>>>()?;
        let constants = || formulas.iter().map(|keyed| keyed.formula.as_constant());
        let is_void = constants().all(|value| value == Some(0.0));
        match constants().flatten().find(|&value| value < 0.0 || is_void) {
            Some(value) => Err(self.conductivity[0].origin.out_of_range("a positive value", value)),
            None => Ok(formulas),
        }
    }

    /// The conductivity, the reaction and any capacity are bound to `values` already.
    pub(super) fn source(
        &self,
        values: &Values,
        (conductivity, reaction, capacity): (&[Keyed], &Keyed, Option<&Keyed>),
        grid: &Grid,
    ) -> Result<Keyed> {
        match (&self.source, &self.exact) {
            (Some(source), _) => source.formula(values),
            (None, None) => Ok(Keyed { key: "equation.source".into(), formula: Formula::constant(0.0) }),
            (None, Some(exact)) => {
                let derived = derived_source(
                    conductivity,
                    (&reaction.formula, capacity),
                    &exact.template.bind(values),
                    grid,
                );
                let formula = derived.map_err(|reason| {
                    exact.origin.error(format!(
                        "the source cannot be derived from it: {reason}. Give equation.source too"
                    ))
                })?;
                Ok(Keyed { key: "equation.source (derived from equation.exact)".into(), formula })
            }
        }
    }
}

/// -div(a grad exact) + r(x, exact), and with a capacity c d(exact)/dt too.
fn derived_source(
    conductivity: &[Keyed],
    (reaction, capacity): (&Formula, Option<&Keyed>),
    exact: &Formula,
    grid: &Grid,
) -> std::result::Result<Formula, String> {
    let mut source = reaction.with_u(exact);
    if exact.histories().next().is_some() {
        return Err("a history has no derivative".into());
    } else if let Some(capacity) = capacity {
        source = &source + &(&capacity.formula.with_u(exact) * &exact.derivative(Variable::T)?);
    }
    let variables = [Variable::X, Variable::Y, Variable::Z].into_iter().zip(&grid.axes);
    for ((variable, axis), conductivity) in variables.zip(conductivity.iter().cycle()) {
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
