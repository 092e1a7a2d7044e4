//! Taking a strategy's stages in turn on one grid, until one gives the answer.

use super::convergence::Root;
use super::iteration::Iteration;
use super::monitor::Halt;
use super::strategy::{Stage, Strategy};
use super::{advice, basin};
use crate::error::Error;
use crate::nonlinear::newton::{self, Ending, Hasty};
use crate::nonlinear::{LineSearch, flow, wetting};
use crate::number::short;
use crate::operator::{Linearised, outside_domain};

/// `first` is where the present stage stands, if it does not begin afresh. Collective.
pub fn run(iteration: &mut Iteration, mut first: Option<Linearised>) -> Result<Root, Halt> {
    while let Some(&stage) = iteration.journal.state.strategy.stages.first() {
        let at = match first.take() {
            Some(at) => Some(at),
            None => own_start(iteration, stage)?,
        };
        match at {
            Some(at) if stage == Stage::Flow => first = follow_flow(iteration, at)?,
            Some(at) if stage == Stage::Wetting => first = wetting::approach(iteration, at)?,
            Some(at) => {
                if let Some(root) = seek_root(iteration, stage, at)? {
                    return Ok(root);
                }
            }
            None => {}
        }
        iteration.journal.state.strategy.stages.remove(0);
        iteration.begin_afresh();
    }
    Err(advice::no_solution(&iteration.level.equation, &iteration.journal.state.strategy).into())
}

/// `None` for a stage that has only an inherited start. Collective.
fn own_start(iteration: &mut Iteration, stage: Stage) -> Result<Option<Linearised>, Halt> {
    let at = match stage {
        Stage::Inherited | Stage::Wetted | Stage::Polish => return Ok(None),
        Stage::Wetting if !iteration.level.equation.conductivity_uses_u() => return Ok(None),
        Stage::Wetting => {
            let value = iteration.level.default_start()?;
            iteration.admit(iteration.level.equation.constant(value)).ok_or_else(outside_domain)?
        }
        Stage::Constant => {
            let value = iteration.level.default_start()?;
            iteration.admit(iteration.level.equation.best_constant(value)).ok_or_else(outside_domain)?
        }
        Stage::Flow | Stage::AnyRoot | Stage::Damped => iteration.start()?,
    };
    match (stage, &iteration.journal.state.strategy) {
        (Stage::Flow, strategy) => info!("{}: taking pseudo-time steps from the start", strategy.failure),
        (Stage::AnyRoot, Strategy { fate_of_flow: Some(fate), .. }) => {
            info!("in time, {fate}: seeking any root from the start")
        }
        (Stage::Wetting, strategy) if iteration.journal.is_full_grid => {
            info!("{}: taking steps that keep equation.conductivity above zero", strategy.failure)
        }
        (Stage::Damped, _) => info!("no solution so far: taking damped Newton steps from the start"),
        _ => {}
    }
    Ok(Some(at))
}

/// Where the flow comes to rest, if it does. Collective.
fn follow_flow(iteration: &mut Iteration, mut at: Linearised) -> Result<Option<Linearised>, Halt> {
    let (rest, fate) = match flow::follow(iteration, &mut at)? {
        flow::Ending::Settled => return Ok(Some(at)),
        flow::Ending::Stuck => (Some(at), "u comes to a halt short of a solution".to_owned()),
        flow::Ending::NeverSettles(fate) => (None, fate),
    };
    iteration.journal.state.strategy.fate_of_flow = Some(fate);
    Ok(rest)
}

/// The answer, if Newton's method finds it at this stage. Collective.
fn seek_root(iteration: &mut Iteration, stage: Stage, at: Linearised) -> Result<Option<Root>, Halt> {
    let has_settled = stage == Stage::Polish && iteration.journal.state.strategy.fate_of_flow.is_none();
    let search = match stage {
        Stage::Damped => LineSearch::Damped,
        _ if has_settled || stage == Stage::AnyRoot || iteration.level.equation.is_linear() => {
            LineSearch::AnyRoot
        }
        _ => LineSearch::Downhill,
    };
    let can_wet = iteration.level.equation.conductivity_uses_u()
        && iteration.journal.state.strategy.stages.contains(&Stage::Wetting);
    let ending = if can_wet {
        newton::iterate(iteration, at, &Hasty(search))?
    } else {
        newton::iterate(iteration, at, &search)?
    };
    let failure = match ending {
        Ending::Converged(root) => {
            let root = iteration.conclude(root);
            if matches!(stage, Stage::Polish | Stage::AnyRoot | Stage::Damped) {
                basin::warn_if_unstable(iteration.level, &root.at);
                return Ok(Some(root));
            } else if basin::holds_start(iteration.level, &root.at)? {
                return Ok(Some(root));
            }
            "this root need not be the one that u settles in"
        }
        Ending::Stalled(how) => how,
        // No other start could do better.
        Ending::Stagnant(Root { error, .. }) => {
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
    let strategy = &mut iteration.journal.state.strategy;
    strategy.failure = failure.to_owned();
    if has_settled {
        strategy.fate_of_flow = Some("u comes to rest where Newton's method cannot finish".to_owned());
    }
    Ok(None)
}
