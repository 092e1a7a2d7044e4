//! The solver's settings, and whether the chosen method can take the problem.

use super::refuse;
use crate::error::Result;
use crate::model::stated::{Origin, Stated, Values};
use crate::model::{Accuracy, Estimate, Exchange, Method, Preconditioner, Problem, SolverSettings};

const DEFAULT_TOLERANCE: f64 = 1e-8;
/// Rounding alone is a few times less.
const FINEST_ACCURACY: f64 = 1e-13;

/// The `[solver]` table. A key that was not given is `None`, or has no origin.
#[derive(Clone, Debug)]
pub struct StatedSolver {
    pub method: Method,
    pub method_origin: Option<Origin>,
    pub tolerance: Option<Stated>,
    pub adomian_order: Option<Stated>,
    pub conductivity_order: Option<Stated>,
    pub auxiliary: Option<Stated>,
    pub initial_guess: Option<Stated>,
    pub exchange: Exchange,
    pub preconditioner: Preconditioner,
    pub preconditioner_origin: Option<Origin>,
    /// `grid.order` and `grid.accuracy`.
    pub order: Option<Stated>,
    pub accuracy: Option<Stated>,
    pub estimate: Estimate,
}

impl StatedSolver {
    /// Settings that the method has no use for are checked, and then left out.
    pub(super) fn bind(&self, values: &Values) -> Result<SolverSettings> {
        let formula =
            |stated: &Option<Stated>| stated.as_ref().map(|stated| stated.formula(values)).transpose();
        let order = |stated: &Option<Stated>| stated.as_ref().map(|stated| order(stated, values)).transpose();
        let settings = SolverSettings {
            method: self.method,
            tolerance: self
                .tolerance
                .as_ref()
                .map_or(Ok(DEFAULT_TOLERANCE), |stated| tolerance(stated, values))?,
            adomian_order: order(&self.adomian_order)?,
            conductivity_order: order(&self.conductivity_order)?,
            auxiliary: formula(&self.auxiliary)?,
            initial_guess: formula(&self.initial_guess)?,
            exchange: self.exchange,
            preconditioner: self.preconditioner,
            accuracy: self.accuracy(values)?,
        };
        Ok(match self.method {
            Method::Series => SolverSettings { initial_guess: None, ..settings },
            Method::Auto if settings.initial_guess.is_none() => settings,
            Method::Auto | Method::Picard | Method::Newton => settings.without_series(),
        })
    }

    pub fn accuracy(&self, values: &Values) -> Result<Accuracy> {
        let goal = self.accuracy.as_ref().map(|stated| match stated.number(values)? {
            _ if self.estimate == Estimate::None => Err(stated
                .origin
                .error("it needs the estimate of the error; remove output.estimate = \"none\"")),
            value @ FINEST_ACCURACY..1.0 => Ok(value),
            value => Err(stated
                .origin
                .out_of_range("a relative error of at least 1e-13 and below 1, such as 1e-6", value)),
        });
        let order = self.order.as_ref().map(|stated| match stated.number(values)? {
            4.0 | 6.0 if self.estimate == Estimate::None => Err(stated
                .origin
                .error("it needs the coarser grids of the estimate; remove output.estimate = \"none\"")),
            value @ (2.0 | 4.0 | 6.0) => Ok(value as usize),
            value => Err(stated.origin.out_of_range("2, 4 or 6", value)),
        });
        Ok(Accuracy {
            order: order.unwrap_or(Ok(if goal.is_some() { 6 } else { 2 }))?,
            goal: goal.transpose()?,
            estimate: self.estimate,
        })
    }

    /// Refuses a method or a preconditioner that cannot take the problem.
    pub(super) fn check_against(&self, settings: &SolverSettings, problem: &Problem) -> Result<()> {
        if settings.method == Method::Series {
            let remedy = "use \"auto\" or \"newton\"";
            refuse(self.method_origin.as_ref(), "the series", problem.obstacle_to_series(), remedy)?;
        }
        if settings.adomian_order.or(settings.conductivity_order).is_some() {
            let order = self.adomian_order.as_ref().or(self.conductivity_order.as_ref());
            refuse(
                order.map(|order| &order.origin),
                "the series",
                problem.obstacle_to_series(),
                "remove this key",
            )?;
            let asked =
                self.accuracy.as_ref().or(self.order.as_ref().filter(|_| settings.accuracy.order > 2));
            if let Some((asked, order)) = asked.zip(order) {
                return Err(asked.origin.error(format!(
                    "a series that is cut off at {} does not solve the discrete problem; remove one of the two keys",
                    order.key
                )));
            }
        }
        if let Some((asked, source)) = self.accuracy.as_ref().zip(problem.singular_source()) {
            return Err(asked.origin.error(format!(
                "u is infinite at the point source regions.{}, so no grid reaches it; give that source a size with `where`",
                source.name
            )));
        }
        if settings.preconditioner == Preconditioner::Poisson && problem.grid.dimensions() > 1 {
            let (obstacle, remedy) = (problem.obstacle_to_transforms(), "use \"auto\" or \"multigrid\"");
            refuse(self.preconditioner_origin.as_ref(), "the Poisson solver", obstacle, remedy)?;
        }
        Ok(())
    }
}

impl SolverSettings {
    /// Without the settings that only the series reads.
    fn without_series(self) -> Self {
        Self { adomian_order: None, conductivity_order: None, auxiliary: None, ..self }
    }

    /// The settings for continuation and for a run in time, which work by Newton's method whatever the configuration says.
    pub fn by_newton(self) -> Self {
        Self { method: Method::Newton, ..self.without_series() }
    }
}

fn order(stated: &Stated, values: &Values) -> Result<usize> {
    Ok(stated.whole(values, 0.0..=1000.0, "a whole number from 0 to 1000")? as usize)
}

fn tolerance(stated: &Stated, values: &Values) -> Result<f64> {
    match stated.number(values)? {
        value @ 1e-15..1.0 => Ok(value),
        value => Err(stated
            .origin
            .out_of_range("a relative error of at least 1e-15 and below 1, such as 1e-8", value)),
    }
}
