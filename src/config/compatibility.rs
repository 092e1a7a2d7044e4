//! What the paper's scheme, the series and the Poisson solver cannot take. Holes show only on the grid.

use super::document::Document;
use super::{Method, Preconditioner, Problem, SolverSettings};
use crate::error::Result;
use crate::grid::{AXIS_NAMES, Scheme};

impl Problem {
    /// What keeps the Poisson solver from standing in for the stiffness, by its key.
    pub fn obstacle_to_transforms(&self) -> Option<String> {
        let given = self
            .given_regions()
            .next()
            .map(|(_, region, _)| format!("the given value of regions.{}", region.name));
        given.or_else(|| self.uneven_axis().filter(|_| !self.grid.is_separable()))
    }

    /// The same for the series.
    pub fn obstacle_to_series(&self) -> Option<String> {
        let of_u =
            self.conductivity_uses_u().then(|| "an equation.conductivity that depends on u".to_owned());
        of_u.or_else(|| self.obstacle_to_transforms())
    }

    fn uneven_axis(&self) -> Option<String> {
        let (axis, name) = self.grid.axes.iter().zip(AXIS_NAMES).find(|(axis, _)| !axis.is_uniform())?;
        Some(match axis.is_stretched() {
            true => format!("the stretched axis grid.{name}"),
            false => "the radius of grid.coordinates".to_owned(),
        })
    }

    fn obstacle_to_consistent(&self) -> Option<String> {
        let by_axis =
            (self.conductivity.len() > 1).then(|| "an equation.conductivity for each axis".to_owned());
        by_axis.or_else(|| self.obstacle_to_series()).or_else(|| self.uneven_axis())
    }
}

pub fn check(document: &Document, problem: &Problem, solver: &SolverSettings) -> Result<()> {
    let refuse = |(table, key), what: &str, obstacle: Option<String>, remedy: &str| {
        let refusal = document.get(table, key).zip(obstacle);
        refusal.map_or(Ok(()), |(entry, obstacle)| {
            Err(entry.error(format!("{what} cannot take {obstacle}; {remedy}")))
        })
    };
    if problem.scheme == Scheme::Consistent {
        let remedy = "use \"lumped\" or \"finite-volume\"";
        refuse(("grid", "scheme"), "\"consistent\"", problem.obstacle_to_consistent(), remedy)?;
    }
    if solver.method == Method::Series {
        refuse(
            ("solver", "method"),
            "the series",
            problem.obstacle_to_series(),
            "use \"auto\" or \"newton\"",
        )?;
    }
    if solver.adomian_order.or(solver.conductivity_order).is_some() {
        for key in ["adomian_order", "conductivity_order"] {
            refuse(("solver", key), "the series", problem.obstacle_to_series(), "remove this key")?;
        }
    }
    if solver.preconditioner == Preconditioner::Poisson && problem.grid.dimensions() > 1 {
        let remedy = "use \"auto\" or \"multigrid\"";
        refuse(("solver", "preconditioner"), "the Poisson solver", problem.obstacle_to_transforms(), remedy)?;
    }
    Ok(())
}
