//! Sampling a problem on the full grid, with the checks and the advice that come before a solve.

use crate::clock::{self, Phase};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::grid::{Grid, Slab};
use crate::number::short;
use crate::operator::{Equation, Footprint, check_balance, check_finite, unresolved_terms};
use crate::solver::{self, Level, Task};

/// FFTW slows down markedly for prime factors above this.
const LARGEST_FAST_FACTOR: usize = 31;

/// What is left of `number` once all factors up to `largest` are divided out.
fn rough_part(number: usize, largest: usize) -> usize {
    (2..=largest).fold(number, |mut rest, factor| {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
        rest
    })
}

/// The nearest count that transforms fast, if `cells` does not.
fn faster_count(cells: usize) -> Option<usize> {
    if rough_part(cells, LARGEST_FAST_FACTOR) == 1 {
        return None;
    }
    let mut nearby = (1..cells).flat_map(|distance| [cells + distance, cells - distance]);
    nearby.find(|&count| count.is_multiple_of(4) && rough_part(count, 5) == 1)
}

/// A clause that names the split which employs the most of these `ranks`, unless the present one does.
fn wider_split(grid: &Grid, is_transformed: bool, ranks: usize) -> Option<String> {
    let busy = |grid: &Grid| grid.stack().cells.min(ranks);
    // Of equals the last wins, which leaves rows along x.
    let best = (0..grid.dimensions()).map(|axis| grid.split_along(axis)).max_by_key(busy)?;
    let loses_transforms = is_transformed && !best.is_separable();
    let price = if loses_transforms { ", but without the fast Poisson solver" } else { "" };
    (busy(&best) > busy(grid))
        .then(|| format!("; grid.split = \"{}\" would use {}{price}", best.split_name(), busy(&best)))
}

/// Warns of a grid that wastes time or ranks.
pub fn advise(grid: &Grid, is_transformed: bool, ranks: usize) {
    if grid.dimensions() == 1 {
        if ranks > 1 {
            warning!(
                "a 1D grid is a single layer, so one rank solves it and the other {} are idle",
                ranks - 1
            );
        }
        return;
    }
    // The cut axis is swept and not transformed, so any count is fast there.
    for (index, axis) in grid.layer_axes().iter().enumerate().filter(|_| is_transformed) {
        let name = grid.axis_name(index);
        if let Some(faster) = faster_count(axis.cells) {
            warning!(
                "grid.cells: {} along {name} has a large prime factor, which makes the transforms several times slower; {faster} is fast",
                axis.cells
            );
        }
    }
    let busy = grid.stack().cells;
    if busy < ranks {
        let (name, remedy) =
            (grid.split_name(), wider_split(grid, is_transformed, ranks).unwrap_or_default());
        warning!(
            "{} of the {ranks} ranks own no layer and are mostly idle: the grid has only {busy} cells along {name}, which is cut into slabs{remedy}",
            ranks - busy
        );
    }
}

/// Samples the problem on the full grid, into a new `level` or over the last, and refuses whatever has no meaning there.
/// Collective.
pub fn set_up(task: &Task, slab: &Slab, level: &mut Option<Level>) -> Result<()> {
    let _span = clock::enter(Phase::Setup);
    let Task { problem, settings, data, .. } = *task;
    let sampled = match level {
        Some(level) => level.update(task).map(|()| level),
        None => Level::new(task, slab.clone()).map(|new| level.insert(new)),
    };
    let level = sampled.map_err(|error| fault_of_exact(task, slab, &error).unwrap_or(error))?;
    let stated = level.equation.stated();
    for keyed in problem.exact.iter().chain(&settings.auxiliary) {
        check_finite(&stated.slab, keyed, data)?;
    }
    if level.conductivity_vanishes() {
        solver::refuse_holes(task)?;
    }
    level.equation.notices.iter().for_each(|notice| info!("{notice}"));
    level
        .equation
        .doubts_of_velocity()
        .iter()
        .chain(level.equation.doubts_of_regions())
        .for_each(|doubt| warning!("{doubt}"));
    if problem.removes_mean && !level.equation.is_floating {
        warning!(
            "equation.remove_mean has no effect, since a value, an open side, a reaction or a capacity fixes the constant in u: remove the key, \
             or subtract the mean in equation.source"
        );
    }
    let of_sides = level.doubts_of_open_sides().into_iter().chain(level.equation.doubt_of_initial_state());
    of_sides.for_each(|doubt| warning!("{doubt}"));
    for name in &level.equation.sources.idle {
        warning!(
            "regions.{name} lies on a side with a value, which takes up its total and leaves u as it was: give that side an inflow, or move the region"
        );
    }
    for name in &level.equation.sources.stranded {
        warning!(
            "regions.{name} lies in a pocket that is left out, where its total has no effect: give that part a value under [regions], or open it"
        );
    }
    for key in unresolved_terms(problem, &stated.slab, data) {
        warning!(
            "{key} lies in a material that the cells do not resolve, and follows them, so its total is over a tenth off: \
             refine grid.cells, or put the borders of cells on that material's outline"
        );
    }
    let measured: Vec<_> = problem.regions.iter().filter(|region| !region.has_effect()).collect();
    Footprint::check(&measured, problem, (&stated.slab, &stated.volumes, data))?;
    // A run in time has a start of its own, which it checks.
    if !level.equation.is_in_time() {
        check_steady(task, level)?;
    }
    advise(&level.slab.grid, level.equation.edges.resembles_laplacian(), slab.world.job_size());
    Ok(())
}

/// Collective.
fn check_steady(task @ Task { settings, .. }: &Task, level: &Level) -> Result<()> {
    if level.equation.is_floating {
        announce_mean(task, &level.equation);
    }
    level.equation.refuse_undetermined()?;
    level.equation.check_start(settings.initial_guess.as_ref())?;
    if level.equation.is_floating {
        check_balance(&level.equation)?;
    }
    Ok(())
}

/// What is wrong with `equation.exact`, if the `error` of sampling the problem is only its echo in the source or on a
/// side. That is so if the error goes once all that comes from `exact` is zero. Collective.
fn fault_of_exact(task: &Task, slab: &Slab, error: &Error) -> Option<Error> {
    let exact = task.problem.exact.as_ref()?;
    let fault = check_finite(slab, exact, task.data).err()?;
    let mut without = task.problem.clone();
    let on_sides =
        without.sides.iter_mut().map(|(_, side)| side).filter(|side| side.formula == exact.formula);
    for derived in on_sides.chain(task.problem.source_is_derived.then_some(&mut without.source)) {
        derived.formula = Formula::constant(0.0);
    }
    (Equation::new(&without, slab, task.data).err().as_ref() != Some(error)).then_some(fault)
}

/// For a problem in which nothing fixes the constant in u.
fn announce_mean(task: &Task, equation: &Equation) {
    let cause = "no side has a value and nothing else fixes the constant in u";
    let reason = match equation.conductivity_uses_u() {
        true => Some("equation.conductivity depends on u"),
        false => (!equation.keeps_constants()).then_some("equation.velocity gathers u in places"),
    };
    match (reason, task.model_of_mean().filter(|_| reason.is_some() || task.problem.drift.is_some())) {
        (None, None) => info!("{cause}: solving for zero mean"),
        (_, Some(model)) => {
            info!("{cause}: solving for the mean of {}, {}", model.key, short(equation.mean))
        }
        (Some(reason), None) => warning!(
            "{cause}: solving for zero mean. As {reason}, another mean gives another shape; \
             set solver.initial_guess to the one that you want"
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_counts_get_a_fast_neighbour() {
        assert_eq!([4099, 1009, 2 * 67, 37].map(faster_count), [4096, 1000, 128, 36].map(Some));
        assert_eq!([2, 13, 1000, 4096, 7 * 31].map(faster_count), [None; 5]);
    }
}
