//! Grid sequencing: solving on one grid after another, so that a smooth problem leaves the full grid only a
//! few linear iterations. A coarse grid samples the formulas anew, so its answer is a start and no more.

use super::inheritance::Inheritance;
use super::stages;
use crate::error::ErrorKind;
use crate::formula::Interval;
use crate::model::Method;
use crate::number::counts;
use crate::solver::basin;
use crate::solver::convergence::Root;
use crate::solver::correction::Experience;
use crate::solver::iteration::{Iteration, Resumed, State};
use crate::solver::level::{CoarseSolution, Level};
use crate::solver::monitor::{Halt, Monitor};
use crate::solver::record::Iterate;
use crate::solver::route::{Route, Stage};
use crate::solver::task::Task;
use crate::solver::transfer::extrapolation_weight;

/// Solves on the `full` grid by Newton's method, from the start or from a saved iterate. Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    full: &mut Level,
    saved: Option<Iterate>,
    monitor: &mut dyn Monitor,
) -> Result<Root, Halt> {
    monitor.begin(Method::Newton);
    let mut resumed = saved.map(|saved| Resumed::new(saved, Method::Newton, task.settings.tolerance));
    let route = route(task, full, resumed.as_ref())?;
    let takes_shortcuts = route.stages.first() == Some(&Stage::Inherited);
    if !takes_shortcuts && task.settings.initial_guess.is_none() {
        // Nothing could vouch for a u of unknown descent.
        resumed = resumed.filter(|resumed| resumed.state.is_some());
    }
    let mut grids =
        if takes_shortcuts && are_useful(task, full) { full.coarser_grids(task) } else { Vec::new() };
    grids.push(full.slab.grid.cells());
    let saved_rung =
        resumed.as_ref().and_then(|resumed| grids.iter().position(|cells| *cells == resumed.cells));
    let mut resumed = resumed.filter(|_| saved_rung.is_some());

    let (mut inheritance, mut experience) = (None, Experience::default());
    for rung in saved_rung.unwrap_or(0)..grids.len() - 1 {
        let (mut below, saved) = (inheritance.take(), resumed.take());
        let Some(mut level) = full.with_cells(task, &grids[rung]) else { continue };
        let route = if level.equation.is_linear() { Route::linear() } else { Route::coarse() };
        let mut iteration = Iteration::new(
            task,
            &mut level,
            monitor,
            Method::Newton,
            State { route, experience, iteration: 0 },
        );
        iteration.journal.baseline =
            below.as_ref().map(|below: &Inheritance| below.baseline_for(&iteration.level.equation));
        let outcome = on_grid(&mut iteration, below.as_mut(), saved);
        let (state, baseline) = (iteration.journal.state, iteration.journal.baseline);
        full.charge(&level);
        full.coarse_solutions = below.map(|below| below.solution).into_iter().collect();
        let found = if outcome.is_ok() { "solved" } else { "no answer" };
        detail!(
            "coarse grid {}: {found} after {} steps, {} linear iterations",
            counts(&grids[rung]),
            state.iteration,
            level.cost().linear_iterations
        );
        experience = state.experience;
        experience.refine((rung + 2 == grids.len()).then_some(task.settings.tolerance));
        match outcome {
            Ok(root) => {
                let weight = rung
                    .checked_sub(1)
                    .map_or(0.0, |below| extrapolation_weight([0, 1, 2].map(|up| &grids[below + up][..])));
                inheritance = Some(Inheritance {
                    solution: CoarseSolution { slab: level.slab, u: root.at.into_u() },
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
        info!("starting from the solution on {} cells", counts(&below.solution.slab.grid.cells()));
    }
    let mut iteration =
        Iteration::new(task, full, monitor, Method::Newton, State { route, experience, iteration: 0 });
    let root = on_grid(&mut iteration, inheritance.as_mut(), resumed)?;
    if iteration.journal.state.route.stages[0] == Stage::Inherited {
        full.coarse_solutions.extend(inheritance.map(|inheritance| inheritance.solution));
    } else {
        full.coarse_solutions.clear();
    }
    Ok(root)
}

/// The full grid's route. A checkpoint may hold it, or imply it by being on a coarse grid. Collective.
fn route(task: &Task, full: &mut Level, resumed: Option<&Resumed>) -> Result<Route, Halt> {
    let is_linear = full.equation.is_linear();
    Ok(match resumed.and_then(|resumed| Some((resumed.state.as_ref()?, &resumed.cells))) {
        Some((state, cells)) if *cells == full.slab.grid.cells() => state.route.clone(),
        _ if task.settings.initial_guess.is_some() && is_linear => Route::linear_from_guess(),
        _ if task.settings.initial_guess.is_some() => Route::to_nearby_root(),
        _ if is_linear => Route::linear(),
        Some(_) => Route::from_stable_start(),
        None if basin::is_start_stable(task, full)? => Route::from_stable_start(),
        None => Route::to_nearby_root(),
    })
}

/// A linear problem has no use for coarse grids if it is solved directly, or if they cannot resemble the full
/// one, as with a rough conductivity or with waves. Collective.
fn are_useful(task: &Task, full: &mut Level) -> bool {
    let (edges, reaction) = (&full.equation.edges, &full.equation.reaction);
    if !full.equation.is_linear() {
        return true;
    }
    let is_direct =
        !edges.conductivity.varies() && reaction.has_uniform_slope() || full.slab.grid.dimensions() == 1;
    let may_have_waves = !reaction.bounds().secants_exceed(Interval::point(0.0), -edges.diffusion_rate());
    !is_direct && !may_have_waves && !full.preconditioners.is_rough(edges)
}

/// Collective.
fn on_grid(
    iteration: &mut Iteration,
    inheritance: Option<&mut Inheritance>,
    resumed: Option<Resumed>,
) -> Result<Root, Halt> {
    let first = match resumed {
        Some(Resumed { mut u, state, baseline, pending, .. }) => {
            iteration.level.equation.complete(&mut u);
            if let Some(state) = state {
                iteration.journal.state = state;
            }
            (iteration.journal.baseline, iteration.pending) = (baseline, pending);
            Some(iteration.linearise(u))
        }
        None => inheritance.and_then(|inheritance| inheritance.start(iteration)),
    };
    stages::run(iteration, first)
}
