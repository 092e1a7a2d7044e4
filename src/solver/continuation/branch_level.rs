//! One grid, set up for any value of the parameter.

use super::point::Point;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab, vector};
use crate::model::Continuation;
use crate::operator::{Equation, Linearised};
use crate::solver::level::Level;
use crate::solver::task::Task;

/// The step of the difference quotient, over the parameter. Its error only slows Newton's method: neither a
/// point nor the place of a fold depends on it.
const DIFFERENCE_STEP: f64 = 1e-6;
/// A parameter near zero counts as this share of its unit.
const LEAST_PARAMETER: f64 = 1e-3;

/// Every method is collective.
pub struct BranchLevel<'a> {
    pub level: Level,
    pub continuation: &'a Continuation,
    /// For which the level is set up.
    pub parameter: f64,
}

/// A state's derivative by the parameter, as a difference quotient.
pub struct Sensitivity {
    /// Of the residual, times the factor that was asked for.
    pub column: Field,
    /// u with the given values of the other parameter, which is `step` away.
    pub moved: Field,
    pub step: f64,
}

impl BranchLevel<'_> {
    pub fn slab(&self) -> &Slab {
        &self.level.slab
    }

    /// On failure nothing changes.
    pub fn move_to(&mut self, parameter: f64) -> Result<&mut Level> {
        if parameter != self.parameter {
            let (member, data) =
                (self.continuation.at(parameter)?, &self.level.equation.stated().data.clone());
            let circumstances = self.level.circumstances;
            let task = Task { problem: &member.problem, settings: &member.solver, data, circumstances };
            self.level.update(&task).map_err(|error| self.continuation.blame(parameter, error))?;
            self.parameter = parameter;
        }
        Ok(&mut self.level)
    }

    /// Gives the point its given values first.
    pub fn linearise(&mut self, Point { mut u, parameter }: Point) -> Result<Linearised> {
        self.move_to(parameter)?.equation.settle(&mut u);
        Ok(self.level.linearise(u))
    }
}

impl Sensitivity {
    /// At a state of the `equation`, which has this `parameter`. `unit` is the parameter's. Collective.
    pub fn new(
        (equation, tolerance): (&Equation, f64),
        (continuation, parameter): (&Continuation, f64),
        at: &Linearised,
        [unit, factor]: [f64; 2],
    ) -> Result<Self> {
        let towards = |sign: f64| {
            let other = parameter + sign * DIFFERENCE_STEP * parameter.abs().max(LEAST_PARAMETER * unit);
            let moved = equation.updated(&continuation.at(other)?.problem, &equation.stated().data);
            Ok((other - parameter, moved.map_err(|error| continuation.blame(other, error))?))
        };
        let (step, other) = towards(1.0).or_else(|error| towards(-1.0).map_err(|_: Error| error))?;
        let mut u = at.u.duplicate();
        other.complete(&mut u);
        let Linearised { residual: mut column, u: moved, .. } = Linearised::new(&other, u, tolerance);
        // The difference comes first, so that equal residuals cancel exactly.
        vector::update(&equation.slab, &mut column, |span, column| {
            vector::add_scaled(column, -1.0, &at.residual[span]);
            vector::scale(column, factor / step);
        });
        Ok(Self { column, moved, step })
    }
}
