//! What the paper's scheme, the series and the Poisson solver cannot take. Holes show only on the grid.

use super::document::Document;
use super::{Method, Preconditioner, Problem, SolverSettings};
use crate::error::Result;
use crate::grid::Scheme;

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
