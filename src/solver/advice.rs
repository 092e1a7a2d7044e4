//! What to tell a user for whose problem no solution was found.

use super::strategy::Strategy;
use crate::error::Error;
use crate::grid::Scheme;
use crate::model::{Problem, Region};
use crate::operator::Equation;

/// A finer grid helps a source or a sink that has a size. Off a line, it only sharpens the peak of u at a point.
fn advice_on_drying(problem: &Problem) -> String {
    let is_point_source =
        |region: &&Region| region.point().is_some() && region.total().is_some_and(|total| total != 0.0);
    let points = problem.regions.iter().filter(is_point_source).filter(|_| problem.grid.dimensions() > 1);
    let keys: Vec<_> = points.map(|region| format!("regions.{}", region.name)).collect();
    let remedy = match keys.is_empty() {
        true => {
            "or than the cells beside it can carry: raise grid.cells, or grade the axes towards it".to_owned()
        }
        false => format!(
            "and one at a point does so on any grid that is fine enough: give {} a size, with `where` in place of `at`, \
             or lessen its total",
            keys.join(" or ")
        ),
    };
    format!(
        "Where equation.conductivity vanishes with u, a source or a sink may ask for more than can flow, {remedy}"
    )
}

/// For a `strategy` whose stages have all failed.
pub fn no_solution(equation: &Equation, strategy: &Strategy) -> Error {
    let mut sentences = vec![format!("Newton's method found no solution: {}", strategy.failure)];
    sentences
        .extend(strategy.fate_of_flow.iter().map(|fate| format!("Followed in time from the start, {fate}")));
    if !equation.is_linear() {
        sentences.push(
            "The problem may have none, as past a fold. If it has one, set solver.initial_guess near it"
                .to_owned(),
        );
    } else if !equation.has_traps() {
        sentences.push(
            "The linear problem is singular or nearly so, as at a resonance: change the reaction or a side"
                .to_owned(),
        );
    }
    if equation.has_traps() {
        sentences.push(
            "equation.velocity gathers u against a closed side or where it converges, perhaps by more decades than the solver can \
             follow. If u should leave there, give that side inflow = 0, or set equation.injected"
                .to_owned(),
        );
    }
    sentences.extend(
        equation.reaction.kinked().map(|key| format!("If {key} jumps in u, smooth the jump, as with tanh")),
    );
    if equation.conductivity_uses_u() {
        sentences.push(advice_on_drying(&equation.problem));
    }
    if equation.closed_parts.is_some() {
        sentences
            .push("Holes close off a part, in which the reaction alone must take up the source".to_owned());
    }
    if equation.scheme == Scheme::Consistent {
        sentences.push("grid.scheme = \"lumped\" copes better with a stiff reaction".to_owned());
    }
    Error::not_converged(sentences.join(". "))
}
