//! Taking a route's stages in turn on one grid, until one gives the answer.

use super::pseudo_transient::{self, Ending as Flow};
use super::step::{self, Ending, Search};
use crate::error::Error;
use crate::grid::Scheme;
use crate::model::{Effect, Place, Problem, Region};
use crate::number::short;
use crate::operator::Linearised;
use crate::solver::convergence::Root;
use crate::solver::iteration::{Iteration, Pending};
use crate::solver::monitor::Halt;
use crate::solver::route::{Route, Stage};
use crate::solver::{basin, stability, start};

/// `first` is where the present stage stands, if it does not begin afresh. Collective.
pub fn run(iteration: &mut Iteration, mut first: Option<Linearised>) -> Result<Root, Halt> {
    while let Some(&stage) = iteration.journal.state.route.stages.first() {
        let at = match first.take() {
            Some(at) => Some(at),
            None => own_start(iteration, stage)?,
        };
        match at {
            Some(at) if stage == Stage::Flow => first = follow_flow(iteration, at)?,
            Some(at) => {
                if let Some(root) = seek_root(iteration, stage, at)? {
                    return Ok(root);
                }
            }
            None => {}
        }
        let state = &mut iteration.journal.state;
        state.route.stages.remove(0);
        state.experience.forget_spectrum();
        iteration.pending = Pending::default();
    }
    Err(no_solution(iteration).into())
}

/// `None` for a stage that has only an inherited start. Collective.
fn own_start(iteration: &mut Iteration, stage: Stage) -> Result<Option<Linearised>, Halt> {
    let u = match stage {
        Stage::Inherited | Stage::Polish => return Ok(None),
        Stage::Constant => start::best_constant(iteration.task, iteration.level)?,
        Stage::Flow | Stage::AnyRoot | Stage::Damped => start::own(iteration.task, iteration.level)?,
    };
    let at = Some(iteration.linearise(u)).filter(Linearised::is_finite).ok_or_else(start::outside_domain)?;
    match (stage, &iteration.journal.state.route) {
        (Stage::Flow, route) => info!("{}: taking pseudo-time steps from the start", route.failure),
        (Stage::AnyRoot, Route { fate_of_flow: Some(fate), .. }) => {
            info!("in time, {fate}: seeking any root from the start")
        }
        (Stage::Damped, _) => info!("no solution so far: taking damped Newton steps from the start"),
        _ => {}
    }
    Ok(Some(at))
}

/// Where the flow comes to rest, if it does. Collective.
fn follow_flow(iteration: &mut Iteration, mut at: Linearised) -> Result<Option<Linearised>, Halt> {
    let (rest, fate) = match pseudo_transient::follow(iteration, &mut at)? {
        Flow::Settled => return Ok(Some(at)),
        Flow::Stuck => (Some(at), "u comes to a halt short of a solution".to_owned()),
        Flow::NeverSettles(fate) => (None, fate),
    };
    iteration.journal.state.route.fate_of_flow = Some(fate);
    Ok(rest)
}

/// The answer, if Newton's method finds it at this stage. Collective.
fn seek_root(iteration: &mut Iteration, stage: Stage, at: Linearised) -> Result<Option<Root>, Halt> {
    let has_settled = stage == Stage::Polish && iteration.journal.state.route.fate_of_flow.is_none();
    let search = match stage {
        Stage::Damped => Search::Damped,
        _ if has_settled || stage == Stage::AnyRoot || iteration.level.equation.is_linear() => {
            Search::AnyRoot
        }
        _ => Search::Downhill,
    };
    let failure = match step::iterate(iteration, at, search)? {
        Ending::Converged(root) if matches!(stage, Stage::Polish | Stage::AnyRoot | Stage::Damped) => {
            stability::warn_if_unstable(iteration.task, iteration.level, &root.at);
            return Ok(Some(root));
        }
        Ending::Converged(root) if basin::holds_start(iteration.task, iteration.level, &root.at)? => {
            return Ok(Some(root));
        }
        Ending::Converged(_) => "this root need not be the one that u settles in",
        Ending::Stalled(how) => how,
        Ending::AtRounding(error) => {
            let message = format!(
                "rounding keeps the error at about {} of max |u|: raise solver.tolerance above that",
                short(error)
            );
            return Err(Error::not_converged(message).into());
        }
    };
    if stage == Stage::Inherited && iteration.journal.is_full_grid {
        info!("{failure}: starting afresh");
    }
    let route = &mut iteration.journal.state.route;
    route.failure = failure.to_owned();
    if has_settled {
        route.fate_of_flow = Some("u comes to rest where Newton's method cannot finish".to_owned());
    }
    Ok(None)
}

/// A finer grid helps a source or a sink that has a size. Off a line, it only sharpens the peak of u at a point.
fn advice_on_drying(problem: &Problem) -> String {
    let is_point_source = |region: &&Region| matches!((&region.place, &region.effect), (Place::Point(_), Effect::Total(total)) if *total != 0.0);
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

fn no_solution(iteration: &Iteration) -> Error {
    let (equation, route) = (&iteration.level.equation, &iteration.journal.state.route);
    let mut sentences = vec![format!("Newton's method found no solution: {}", route.failure)];
    sentences
        .extend(route.fate_of_flow.iter().map(|fate| format!("Followed in time from the start, {fate}")));
    sentences.push(match equation.is_linear() {
        true => {
            "The linear problem is singular or nearly so, as at a resonance: change the reaction or a side"
                .to_owned()
        }
        false => "The problem may have none, as past a fold. If it has one, set solver.initial_guess near it"
            .to_owned(),
    });
    sentences.extend(
        equation.reaction.kinked().map(|key| format!("If {key} jumps in u, smooth the jump, as with tanh")),
    );
    if equation.conductivity_uses_u() {
        sentences.push(advice_on_drying(iteration.task.problem));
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
