//! The full grid and the coarser ones, each set up for any value of the parameter.

use super::point::Point;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab, vector};
use crate::model::Continuation;
use crate::model::Problem;
use crate::operator::{Equation, Linearised};
use crate::solver::level::Level;
use crate::solver::task::Task;

/// The step of the difference quotient, over the parameter. Its error only slows Newton's method: neither a
/// point nor the place of a fold depends on it.
const DIFFERENCE_STEP: f64 = 1e-6;
/// A parameter near zero counts as this share of its unit.
const LEAST_PARAMETER: f64 = 1e-3;

/// One grid. Every method is collective.
pub struct Rung<'a> {
    pub level: Level,
    pub task: Task<'a>,
    continuation: &'a Continuation,
    /// For which the level is set up.
    parameter: f64,
}

/// A state's derivative by the parameter, as a difference quotient.
pub struct Sensitivity {
    /// Of the residual, times the factor that was asked for.
    pub column: Field,
    /// u with the given values of the other parameter, which is `step` away.
    pub moved: Field,
    pub step: f64,
}

/// The coarsest first, and `full` last. It must be set up for the start. Collective.
pub fn ladder<'a>(task: &Task<'a>, continuation: &'a Continuation, full: Level) -> Vec<Rung<'a>> {
    let coarse: Vec<_> =
        full.coarser_grids(task).iter().filter_map(|cells| full.with_cells(task, cells)).collect();
    let rung = |level| Rung { level, task: *task, continuation, parameter: continuation.start };
    coarse.into_iter().chain([full]).map(rung).collect()
}

impl<'a> Rung<'a> {
    pub fn slab(&self) -> &Slab {
        &self.level.slab
    }

    pub fn problem_at(&self, parameter: f64) -> Result<Problem> {
        Ok(self.continuation.at(parameter)?.problem)
    }

    fn equation(&self, parameter: f64) -> Result<(Problem, Equation)> {
        let problem = self.problem_at(parameter)?;
        let equation = Equation::new(&problem, self.slab(), self.task.data);
        Ok((problem, equation.map_err(|error| self.continuation.blame(parameter, error))?))
    }

    /// The preconditioners are kept unless they hold something of the old value, so no bits depend on the
    /// values that came before. On failure nothing changes.
    pub fn move_to(&mut self, parameter: f64) -> Result<()> {
        if parameter != self.parameter {
            let (problem, mut equation) = self.equation(parameter)?;
            let task = Task { problem: &problem, ..self.task };
            equation.take_mean_of(task.model_of_mean())?;
            let Continuation { alters_conductivity, alters_slope, .. } = *self.continuation;
            let has_other_holes = vector::cell_count(&equation.slab) != vector::cell_count(self.slab());
            let is_new_matrix =
                alters_conductivity || alters_slope && equation.is_linear() || has_other_holes;
            self.level.replace_equation(&task, equation, is_new_matrix);
            self.parameter = parameter;
        }
        Ok(())
    }

    /// Gives the point its given values first.
    pub fn linearise(&mut self, Point { mut u, parameter }: Point) -> Result<Linearised> {
        self.move_to(parameter)?;
        self.level.equation.settle(&mut u);
        Ok(Linearised::new(&mut self.level.equation, u, self.task.settings.tolerance))
    }

    /// At a state of the present parameter, whose `unit` is given.
    pub fn sensitivity(&self, at: &Linearised, unit: f64, factor: f64) -> Result<Sensitivity> {
        let towards = |sign: f64| {
            let other =
                self.parameter + sign * DIFFERENCE_STEP * self.parameter.abs().max(LEAST_PARAMETER * unit);
            Ok((other - self.parameter, self.equation(other)?.1))
        };
        let (step, mut equation) = towards(1.0).or_else(|error| towards(-1.0).map_err(|_: Error| error))?;
        let mut u = at.u.duplicate();
        equation.complete(&mut u);
        let there = Linearised::new(&mut equation, u, self.task.settings.tolerance);
        // The difference comes first, so that equal residuals cancel exactly.
        let (mut column, moved) = (there.residual, there.u);
        for span in self.slab().unknown_rows().map(|row| self.slab().unknowns(row)) {
            vector::add_scaled(&mut column[span.clone()], -1.0, &at.residual[span.clone()]);
            vector::scale(&mut column[span], factor / step);
        }
        Ok(Sensitivity { column, moved, step })
    }
}
