//! Grid sequencing: solving on one grid after another, so that a smooth problem leaves the full grid only a
//! few linear iterations. A coarse grid samples the formulas anew, so its answer is a start and no more.

use super::convergence::Root;
use super::inheritance::Inheritance;
use super::iteration::{Iteration, Resumed, State};
use super::level::{CoarseSolution, Level};
use super::monitor::{Halt, Monitor};
use super::record::Iterate;
use super::strategy::{Stage, Strategy};
use super::transfer::extrapolation_weight;
use super::{basin, stages};
use crate::error::ErrorKind;
use crate::formula::Interval;
use crate::linear::Experience;
use crate::model::Method;

/// Solves on the `full` grid by Newton's method, from the start or from a saved iterate. Collective.
pub fn solve(full: &mut Level, saved: Option<Iterate>, monitor: &mut dyn Monitor) -> Result<Root, Halt> {
    monitor.begin(Method::Newton);
    let mut resumed = saved.map(|saved| Resumed::new(saved, Method::Newton, full.settings.tolerance));
    let strategy = strategy(full, resumed.as_ref())?;
    let takes_shortcuts = strategy.stages.first() == Some(&Stage::Inherited);
    if !takes_shortcuts && full.settings.initial_guess.is_none() {
        // A checkpoint without solver state is discarded: it may lead to another root.
        resumed = resumed.filter(|resumed| resumed.state.is_some());
    }
    let mut grids = if takes_shortcuts && are_useful(full) { full.coarser_grids() } else { Vec::new() };
    grids.push(full.slab.grid.cells());
    let saved_grid =
        resumed.as_ref().and_then(|resumed| grids.iter().position(|cells| *cells == resumed.cells));
    let mut resumed = resumed.filter(|_| saved_grid.is_some());

    let (mut inheritance, mut experience) = (None::<Inheritance>, Experience::default());
    for index in saved_grid.unwrap_or(0)..grids.len() - 1 {
        let (mut below, saved) = (inheritance.take(), resumed.take());
        let Some(mut level) = full.coarse(&grids[index]) else { continue };
        let strategy = if level.equation.is_linear() { Strategy::linear() } else { Strategy::coarse() };
        let mut iteration = Iteration::new(&mut level, monitor, Method::Newton);
        iteration.journal.state = State { strategy, experience, iteration: 0 };
        iteration.journal.baseline =
            below.as_ref().map(|below| below.baseline_for(&iteration.level.equation));
        let outcome = on_grid(&mut iteration, below.as_mut(), saved);
        let (state, baseline) = (iteration.journal.state, iteration.journal.baseline);
        detail!(
            "coarse grid {}: {} after {} steps, {} linear iterations",
            level.slab.grid.cells_text(),
            if outcome.is_ok() { "solved" } else { "no answer" },
            state.iteration,
            level.cost().linear_iterations
        );
        let slab = level.slab.clone();
        full.put_away(level);
        full.coarse_solutions = below.map(|below| below.solution).into_iter().collect();
        experience = state.experience;
        experience.refine((index + 2 == grids.len()).then_some(full.settings.tolerance));
        match outcome {
            Ok(root) => {
                let three_from = |lowest: usize| [0, 1, 2].map(|up| &grids[lowest + up][..]);
                let weight = index.checked_sub(1).map(three_from).map_or(0.0, extrapolation_weight);
                inheritance = Some(Inheritance {
                    solution: CoarseSolution { slab, u: root.at.into_u() },
                    baseline,
                    weight,
                });
            }
            // A coarse grid that fails only leaves the next without its start.
            Err(Halt::Failed(error)) if error.kind != ErrorKind::Failure => {}
            Err(halt) => return Err(halt),
        }
    }
    if let Some(below) = &inheritance {
        info!("starting from the solution on {} cells", below.solution.slab.grid.cells_text());
    }
    let mut iteration = Iteration::new(full, monitor, Method::Newton);
    iteration.journal.state = State { strategy, experience, iteration: 0 };
    let root = on_grid(&mut iteration, inheritance.as_mut(), resumed)?;
    if iteration.journal.state.strategy.stages[0] == Stage::Inherited {
        full.coarse_solutions.extend(inheritance.map(|inheritance| inheritance.solution));
    } else {
        full.coarse_solutions.clear();
    }
    Ok(root)
}

/// The full grid's strategy. A checkpoint may hold it, or imply it by being on a coarse grid. Collective.
fn strategy(full: &mut Level, resumed: Option<&Resumed>) -> Result<Strategy, Halt> {
    let (is_linear, has_guess) = (full.equation.is_linear(), full.settings.initial_guess.is_some());
    Ok(match resumed.and_then(|resumed| Some((resumed.state.as_ref()?, &resumed.cells))) {
        Some((state, cells)) if *cells == full.slab.grid.cells() => state.strategy.clone(),
        _ if has_guess && is_linear => Strategy::linear_from_guess(),
        _ if has_guess && basin::is_monotone(full) => Strategy::from_guess_to_only_root(),
        _ if has_guess => Strategy::to_nearby_root(),
        _ if is_linear => Strategy::linear(),
        Some(_) => Strategy::from_stable_start(),
        None if basin::is_start_stable(full)? => Strategy::from_stable_start(),
        None => Strategy::to_nearby_root(),
    })
}

/// A linear problem has no use for coarse grids if it is solved directly, or if they cannot resemble the full
/// one, as with a rough conductivity or with waves. Collective.
fn are_useful(full: &mut Level) -> bool {
    let (edges, reaction) = (&full.equation.edges, &full.equation.reaction);
    if !full.equation.is_linear() {
        return true;
    }
    let is_direct =
        !edges.conductivity.varies() && reaction.has_uniform_slope() || full.slab.grid.dimensions() == 1;
    let may_have_waves = !reaction.bounds().secants_exceed(Interval::point(0.0), -edges.diffusion_rate());
    !is_direct && !may_have_waves && !full.linear.is_rough(edges)
}

/// Collective.
fn on_grid(
    iteration: &mut Iteration,
    inheritance: Option<&mut Inheritance>,
    resumed: Option<Resumed>,
) -> Result<Root, Halt> {
    let first = match resumed {
        Some(resumed) => Some(iteration.resume(resumed)),
        // A node that the interpolation has left dry makes the Jacobian singular.
        None => inheritance
            .and_then(|inheritance| inheritance.start(iteration))
            .filter(|start| iteration.level.equation.is_wet(&start.u)),
    };
    stages::run(iteration, first)
}
