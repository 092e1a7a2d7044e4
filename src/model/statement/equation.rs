//! The equation's formulas, with the source derived from the exact solution where none is given.

use crate::error::Result;
use crate::formula::{Formula, Variable};
use crate::grid::{Grid, Symmetry};
use crate::model::stated::{Stated, Values};
use crate::model::{Drift, Keyed};

/// The `[equation]` table.
#[derive(Clone, Debug)]
pub struct StatedEquation {
    /// One formula, or one for each axis.
    pub conductivity: Vec<Stated>,
    pub drift: Option<Drift<Stated>>,
    pub reaction: Stated,
    /// Without it the source is derived from `exact`, or else is zero.
    pub source: Option<Stated>,
    pub exact: Option<Stated>,
    pub removes_mean: bool,
}

/// The left side of an equation, at some values of the parameters.
#[derive(Clone, Copy)]
pub(super) struct Terms<'t> {
    pub conductivity: &'t [Keyed],
    pub drift: Option<&'t Drift>,
    pub reaction: &'t Keyed,
    pub capacity: Option<&'t Keyed>,
}

impl StatedEquation {
    pub(super) fn derives_source(&self) -> bool {
        self.source.is_none() && self.exact.is_some()
    }

    /// The formulas that determine the solution.
    pub(super) fn coefficients(&self) -> impl Iterator<Item = &Stated> {
        (self.conductivity.iter().chain(self.drift.iter().flat_map(Drift::formulas)))
            .chain([&self.reaction])
            .chain(self.source.as_ref().or(self.exact.as_ref()))
    }

    pub(super) fn drift(&self, values: &Values) -> Result<Option<Drift>> {
        let Some(Drift { velocity, injected }) = &self.drift else { return Ok(None) };
        let velocity = velocity.iter().map(|stated| stated.formula(values)).collect::<Result<_>>()?;
        Ok(Some(Drift {
            velocity,
            injected: injected.as_ref().map(|stated| stated.formula(values)).transpose()?,
        }))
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

    /// The `terms` are bound to `values` already.
    pub(super) fn source(&self, values: &Values, terms: Terms, grid: &Grid) -> Result<Keyed> {
        match (&self.source, &self.exact) {
            (Some(source), _) => source.formula(values),
            (None, None) => Ok(Keyed { key: "equation.source".into(), formula: Formula::constant(0.0) }),
            (None, Some(exact)) => {
                let derived = derived_source(terms, &exact.template.bind(values), grid);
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

/// Of a vector whose `component` along each axis is given.
fn divergence(grid: &Grid, component: impl Fn(usize, Variable) -> Derived) -> Derived {
    let mut sum = Formula::constant(0.0);
    for (index, (variable, axis)) in
        [Variable::X, Variable::Y, Variable::Z].into_iter().zip(&grid.axes).enumerate()
    {
        let flux = component(index, variable)?;
        let slope = flux.derivative(variable)?;
        sum = &sum + &slope;
        if axis.symmetry() != Symmetry::Cartesian {
            // On the axis, flux / x tends to the flux's slope.
            let spreading =
                Formula::variable(variable).select(&(&flux / &Formula::variable(variable)), &slope);
            sum = &sum + &(&Formula::constant(axis.symmetry().power().into()) * &spreading);
        }
    }
    Ok(sum)
}

/// A formula, or why there is none.
type Derived = std::result::Result<Formula, String>;

/// The `terms` at the `exact` solution.
fn derived_source(
    Terms { conductivity, drift, reaction, capacity }: Terms,
    exact: &Formula,
    grid: &Grid,
) -> Derived {
    let mut source = reaction.formula.with_u(exact);
    if exact.histories().next().is_some() {
        return Err("a history has no derivative".into());
    } else if let Some(capacity) = capacity {
        source = &source + &(&capacity.formula.with_u(exact) * &exact.derivative(Variable::T)?);
    }
    let conducted = |axis: usize, variable| {
        Ok(&conductivity[axis % conductivity.len()].formula.with_u(exact) * &exact.derivative(variable)?)
    };
    source = &source - &divergence(grid, conducted)?;
    if let Some(Drift { velocity, injected }) = drift {
        source = &source + &divergence(grid, |axis, _| Ok(&velocity[axis].formula * exact))?;
        if let Some(injected) = injected {
            let spreading = divergence(grid, |axis, _| Ok(velocity[axis].formula.clone()))?;
            source = &source - &(&spreading * &spreading.is_positive().select(&injected.formula, exact));
        }
    }
    match source.as_constant() {
        Some(value) if !value.is_finite() => Err(format!("it would be {value}, which is not finite")),
        _ => Ok(source),
    }
}
