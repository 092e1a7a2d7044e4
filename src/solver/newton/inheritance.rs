//! Making a start from a coarser grid's solution.

use super::interpolate::{Degree, interpolate};
use crate::grid::vector::{self, scale_and_add};
use crate::grid::{Field, Slab};
use crate::operator::{Equation, Linearised};
use crate::solver::iteration::Iteration;

/// Two grids that differ by more than this share of max |u| do not resolve u, and errors do not yet fall as h^2.
const RESOLVED: f64 = 0.05;

/// A solution on a coarser grid.
pub struct Inheritance {
    pub slab: Slab,
    /// With halos.
    pub u: Field,
    /// The solution from one grid further down, interpolated onto this one.
    pub baseline: Option<Field>,
    /// The grids below and above this one halve the same axes.
    pub may_extrapolate: bool,
}

impl Inheritance {
    /// Collective.
    fn onto(&self, field: &Field, equation: &Equation, degree: Degree) -> Field {
        let mut u = Field::unset(&equation.slab);
        interpolate(&self.slab, field, &equation.slab, degree, &mut u);
        equation.complete(&mut u);
        if equation.is_floating {
            vector::remove_mean(&equation.slab, &mut u);
        }
        u
    }

    /// The solution on a finer grid, as the baseline for that grid's own. Collective.
    pub fn baseline_for(&self, equation: &Equation) -> Field {
        self.onto(&self.u, equation, Degree::Cubic)
    }

    /// The prediction for the next grid, if this one resolves u. By Richardson's extrapolation, the error is a
    /// quarter as large there. Collective.
    fn prediction(&mut self) -> Option<Field> {
        let mut change = self.baseline.take()?;
        scale_and_add(&mut change, -1.0, &self.u);
        let is_resolved =
            vector::max_norm(&self.slab, &change) < RESOLVED * vector::max_norm(&self.slab, &self.u);
        scale_and_add(&mut change, if self.may_extrapolate { 0.25 } else { 0.0 }, &self.u);
        is_resolved.then_some(change)
    }

    /// A start on the iteration's grid. Cubics undershoot in a thin layer, which can leave the reaction's domain
    /// or reach another root's basin, so they are kept for a u that is resolved. Collective.
    pub fn start(mut self, iteration: &mut Iteration) -> Option<Linearised> {
        if let Some(prediction) = self.prediction() {
            let equation = &mut iteration.level.equation;
            let u = self.onto(&prediction, equation, Degree::Cubic);
            drop(prediction);
            let linear = equation.reaction.has_poles().then(|| self.onto(&self.u, equation, Degree::Linear));
            if !linear.is_some_and(|linear| equation.reaction.crosses_pole(&linear, &u))
                && let Some(start) = Some(iteration.linearise(u)).filter(Linearised::is_finite)
            {
                return Some(start);
            }
        }
        let u = self.onto(&self.u, &iteration.level.equation, Degree::Linear);
        Some(iteration.linearise(u)).filter(Linearised::is_finite)
    }
}
