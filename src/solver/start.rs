//! Where an iteration begins.

use super::{Level, Task};
use crate::error::{Error, Result};
use crate::grid::Field;
use crate::operator::{TRIAL_VALUES, sample_nodes, vector};
use crate::parallel::ExactSum;

/// The sum of the residual's squares, or infinity. Collective.
pub fn misfit(level: &mut Level, u: &Field) -> f64 {
    let mut squares = ExactSum::default();
    level.equation.for_residual_rows(u, |_, residual| squares.add(vector::dot(residual, residual)));
    let sum = level.slab.world.sum(squares);
    if sum.is_nan() { f64::INFINITY } else { sum }
}

/// Whether the residual is finite. Collective.
fn is_in_domain(level: &mut Level, u: &Field) -> bool {
    let mut largest = 0.0;
    level.equation.for_residual_rows(u, |_, residual| largest = vector::largest(largest, residual));
    level.slab.world.max(largest).is_finite()
}

/// A refreshed field that is constant at the unknowns and inside the reaction's domain: the middle
/// of the given values or else zero, whichever fits better. With no value side it is the constant
/// that balances the load. Collective.
pub fn plain(level: &mut Level) -> Result<Field> {
    let anchor = match level.equation.given.range {
        _ if level.equation.reaction.is_linear() => return Ok(level.equation.constant(0.0)),
        Some([min, max]) => 0.5 * min + 0.5 * max,
        None => balancing_constant(level),
    };
    let anchored = level.equation.constant(anchor);
    if anchor != 0.0 && level.slab.grid.has_value_side() {
        let zero = level.equation.constant(0.0);
        if misfit(level, &zero) < misfit(level, &anchored)
            && !level.equation.reaction.crosses_pole(&anchored, &zero)
        {
            return Ok(zero);
        }
    }
    if is_in_domain(level, &anchored) {
        return Ok(anchored);
    }
    for value in level.equation.given.range.into_iter().flatten().chain(TRIAL_VALUES) {
        let u = level.equation.constant(value);
        if is_in_domain(level, &u) {
            return Ok(u);
        }
    }
    Err(Error::bad_input(
        "equation.reaction, or an inflow that uses u, is not finite for any constant u that was tried, with the \
         values under [boundary] on the sides: set solver.initial_guess to values of u for which it is finite",
    ))
}

/// With no value side: roughly, the constant u whose reaction takes up the whole load, found by
/// going downhill from zero, or from the first trial value in the domain. That value if there is none. Collective.
pub fn balancing_constant(level: &mut Level) -> f64 {
    let slab = level.slab.clone();
    let (mut origin, mut u) = (level.take(), level.take());
    let mut excess = |from: f64, value: f64| {
        let mut total = ExactSum::default();
        u.fill(value);
        origin.fill(from);
        level
            .equation
            .for_residual_rows(&u, |row, residual| total.add(vector::row_total(&slab, row, residual)));
        let total = slab.world.sum(total);
        if level.equation.reaction.crosses_pole(&origin, &u) { f64::NAN } else { total }
    };
    let Some((first, at_first)) = TRIAL_VALUES
        .into_iter()
        .map(|value| (value, excess(value, value)))
        .find(|(_, excess)| excess.is_finite())
    else {
        return 0.0;
    };
    let direction = -at_first.signum();
    let left = |distance: f64| excess(first, first + direction * distance) / at_first;
    let distance = if at_first == 0.0 { None } else { first_root(left) };
    level.give_back([origin, u]);
    first + direction * distance.unwrap_or(0.0)
}

/// A little short of the first positive root of `function`, which is 1 at 0, and NaN beyond its domain.
fn first_root(mut function: impl FnMut(f64) -> f64) -> Option<f64> {
    let (mut near, mut at_near, mut far) = (0.0, 1.0, 1e-5);
    let mut at_far = function(far);
    for _ in 0..60 {
        if at_far.is_nan() || at_far <= 0.0 {
            break;
        }
        // Going only just past the secant's root keeps a cold state from being stepped over on the way to a hot one.
        let predicted =
            if at_far < at_near { far + (far - near) * at_far / (at_near - at_far) } else { f64::INFINITY };
        (near, at_near, far) = (far, at_far, (1.001 * predicted).min(4.0 * far));
        at_far = function(far);
    }
    if at_far > 0.0 {
        return None;
    }
    for _ in 0..12 {
        let middle = 0.5 * (near + far);
        match function(middle) {
            value if value > 0.0 => near = middle,
            value => (far, at_far) = (middle, value),
        }
    }
    at_far.is_finite().then_some(near)
}

/// The user's guess, if there is one, with the given values on the sides and refreshed. Collective.
pub fn guess(task: &Task, level: &Level) -> Result<Option<Field>> {
    let Some(guess) = &task.settings.initial_guess else { return Ok(None) };
    let mut u = sample_nodes(&level.slab, guess, task.data)?;
    level.equation.complete(&mut u);
    if level.equation.is_floating {
        vector::remove_mean(&level.slab, &mut u);
    }
    Ok(Some(u))
}

/// Refuses a reaction, or a guess, with which no method could begin. Collective.
pub fn check_start(task: &Task, level: &mut Level) -> Result<()> {
    let guess = guess(task, level)?;
    let given: Vec<_> = level.equation.given.range.into_iter().flatten().collect();
    level.equation.reaction.check(&given, guess.as_ref())?;
    if guess.is_some_and(|guess| !is_in_domain(level, &guess)) {
        return Err(Error::bad_input(
            "equation.reaction, or an inflow that uses u, is not finite at solver.initial_guess: \
             guess values of u for which it is",
        ));
    }
    Ok(())
}
