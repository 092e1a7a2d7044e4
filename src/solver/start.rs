//! Where an iteration begins.

use super::level::Level;
use super::task::Task;
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::grid::{Field, vector};
use crate::number::short;
use crate::operator::TRIAL_VALUES;
use crate::parallel::ExactSum;

/// The search for a balancing constant begins this far from its origin, and widens fourfold at most,
/// so many times. That spans the magnitudes of physical units.
const FIRST_DISTANCE: f64 = 1e-5;
const WIDENINGS: usize = 60;
/// It goes this little past the secant's root, so that no cold state is stepped over on the way to a hot one.
const PAST_THE_ROOT: f64 = 1.001;
/// A start need not be exact.
const BISECTIONS: usize = 12;
/// A load must miss the reaction's range by this share to be sure of it, whatever rounding did to either.
const SURE_IMBALANCE: f64 = 1e-12;

/// The sum of the residual's squares, or infinity. Collective.
fn misfit(level: &mut Level, u: &Field) -> f64 {
    let mut squares = ExactSum::default();
    level.equation.for_residual_rows(u, |_, residual| squares.add(vector::dot(residual, residual)));
    level.slab.world.sum(squares).min(f64::INFINITY)
}

pub fn outside_domain() -> Error {
    Error::bad_input(
        "equation.reaction, or an inflow that uses u, is not finite for any constant u that was tried, with the \
         values under [boundary] on the sides; or an equation.conductivity that uses u is negative or not finite. \
         Set solver.initial_guess to values of u for which they have a meaning",
    )
}

/// The default start, which is constant at the unknowns: the middle of the given values, or with no value
/// side the first constant from zero that balances the load. If the reaction is not finite there, it is the
/// first of the given values' extremes and the trial values at which it is; and likewise if a is not above zero. Collective.
pub fn default_value(task: &Task, level: &mut Level) -> Result<f64> {
    if level.start.is_none() {
        let given = level.equation.given.range;
        let preferred = match given {
            _ if level.equation.is_linear() => 0.0,
            Some([min, max]) => min.midpoint(max),
            None if level.equation.is_floating => level.equation.mean,
            None => balancing_constant(task, level),
        };
        let candidates = || [preferred].into_iter().chain(given.into_iter().flatten()).chain(TRIAL_VALUES);
        let equation = &mut level.equation;
        level.start = [false, true].into_iter().find_map(|may_vanish| {
            candidates().find(|&value| {
                equation.reaction.total_at(value, value).is_finite()
                    && equation.conducts_at(value, may_vanish)
            })
        });
    }
    level.start.ok_or_else(outside_domain)
}

/// The user's guess, or else the default start, with halos. Collective.
pub fn own(task: &Task, level: &mut Level) -> Result<Field> {
    match guess(task, level)? {
        Some(guess) => Ok(guess),
        None => default_value(task, level).map(|value| level.equation.constant(value)),
    }
}

/// The same start, with zero in the parts that holes close off if that is their root. Newton's method would only
/// creep up to a multiple one, as of u^2. Collective.
fn with_closed_parts_at_rest(task: &Task, level: &mut Level, value: f64) -> Field {
    let (equation, way) = (&mut level.equation, Interval::point(0.0).hull(Interval::point(value)));
    let start = equation.constant(value);
    let may_reach_zero = equation.closed_parts.is_some()
        && equation.reaction.bounds().secants_exceed(way, 0.0)
        && equation.conducts_at(0.0, false);
    may_reach_zero.then(|| equation.with_closed_parts_at_zero(&start)).flatten().unwrap_or(start)
}

/// The default start or zero, whichever fits better: a guess that may save steps. Collective.
pub fn best_constant(task: &Task, level: &mut Level) -> Result<Field> {
    let value = default_value(task, level)?;
    let start = with_closed_parts_at_rest(task, level, value);
    if value == 0.0
        || !level.equation.given.exist()
        || level.equation.conductivity_uses_u()
        || !level.equation.reaction.total_at(value, 0.0).is_finite()
    {
        return Ok(start);
    }
    let zero = level.equation.constant(0.0);
    Ok(if misfit(level, &zero) < misfit(level, &start) { zero } else { start })
}

/// Whether a pole of the reaction lies between the default start and `u`. Collective.
pub fn is_beyond_pole(task: &Task, level: &mut Level, u: &Field) -> Result<bool> {
    if !level.equation.reaction.has_poles() {
        return Ok(false);
    }
    let start = default_value(task, level).map(|value| level.equation.constant(value))?;
    Ok(level.equation.reaction.crosses_pole(&start, u))
}

/// With no value side: roughly, the constant u whose reaction takes up the whole load, found by
/// going downhill from zero, or from the first trial value in the domain. That value if there is none. Collective.
pub fn balancing_constant(task: &Task, level: &mut Level) -> f64 {
    let load = vector::mean(&level.slab, &level.equation.load) * vector::cell_count(&level.slab);
    let reaction = &mut level.equation.reaction;
    let mut origins = TRIAL_VALUES.into_iter().map(|value| (value, reaction.total_at(value, value) - load));
    let Some((origin, excess)) = origins.find(|(_, excess)| excess.is_finite()) else { return 0.0 };
    let direction = -excess.signum();
    let value_at = |distance: f64| origin + direction * distance;
    let mut search = Search { near: 0.0, at_near: 1.0, far: FIRST_DISTANCE };
    for _ in 0..if excess == 0.0 { 0 } else { WIDENINGS } {
        let ends = [search.near, search.far].map(value_at);
        let mut landmarks =
            reaction.bounds().landmarks(Interval::point(ends[0]).hull(Interval::point(ends[1])));
        landmarks.iter_mut().for_each(|value| *value = (*value - origin).abs());
        landmarks.sort_by(f64::total_cmp);
        let mut left = |distance: f64| (reaction.total_at(origin, value_at(distance)) - load) / excess;
        if let Some(root) = search.advance(&landmarks, &mut left) {
            return value_at(root.unwrap_or(0.0));
        }
    }
    origin
}

/// For the first positive root of a function that is 1 at 0, and not finite beyond its domain.
struct Search {
    /// The function is positive up to here.
    near: f64,
    at_near: f64,
    far: f64,
}

impl Search {
    /// Looks at the `landmarks` on the way to `far`, and then moves on. Once the search is over, it returns a
    /// point a little short of the root, or no point if the domain ends first.
    fn advance(&mut self, landmarks: &[f64], function: &mut impl FnMut(f64) -> f64) -> Option<Option<f64>> {
        let mut at_far = 0.0;
        for &point in landmarks.iter().chain([&self.far]) {
            at_far = function(point);
            if at_far.is_nan() || at_far <= 0.0 {
                return Some(bisect(self.near, (point, at_far), function));
            }
        }
        let Self { near, at_near, far } = *self;
        let predicted =
            if at_far < at_near { far + (far - near) * at_far / (at_near - at_far) } else { f64::INFINITY };
        *self = Self { near: far, at_near: at_far, far: (PAST_THE_ROOT * predicted).min(4.0 * far) };
        None
    }
}

fn bisect(
    mut near: f64,
    (mut far, mut at_far): (f64, f64),
    function: &mut impl FnMut(f64) -> f64,
) -> Option<f64> {
    for _ in 0..BISECTIONS {
        let middle = near.midpoint(far);
        match function(middle) {
            value if value > 0.0 => near = middle,
            value => (far, at_far) = (middle, value),
        }
    }
    at_far.is_finite().then_some(near)
}

/// The user's guess, if there is one, with the given values on the sides and its halos. Collective.
fn guess(task: &Task, level: &Level) -> Result<Option<Field>> {
    task.settings.initial_guess.as_ref().map(|guess| level.equation.guess(guess)).transpose()
}

/// Refuses a reaction, or a guess, with which no method could begin. Collective.
pub fn check_start(task: &Task, level: &mut Level) -> Result<()> {
    let guess = guess(task, level)?;
    let given: Vec<_> = level.equation.given.range.into_iter().flatten().collect();
    level.equation.reaction.check(&given, guess.as_ref())?;
    let is_guessed = guess.is_some();
    let start = match guess {
        Some(guess) => guess,
        None if level.equation.conductivity_uses_u() => own(task, level)?,
        None => return Ok(()),
    };
    let mut largest = 0.0;
    level.equation.for_residual_rows(&start, |_, residual| largest = vector::largest(largest, residual));
    let culprit = if level.equation.conductivity_uses_u() {
        "equation.conductivity is negative or not finite, or "
    } else {
        ""
    };
    match level.slab.world.max(largest).is_finite() {
        true => Ok(()),
        false if is_guessed => Err(Error::bad_input(format!(
            "{culprit}equation.reaction, or an inflow that uses u, is not finite at solver.initial_guess: \
             guess values of u for which it is"
        ))),
        false => Err(Error::bad_input(format!(
            "equation.conductivity is negative or not finite for some u between the given values, from {} to {}: \
             change it there, or bound it with max(..., 0)",
            short(given.first().copied().unwrap_or(0.0)),
            short(given.last().copied().unwrap_or(0.0))
        ))),
    }
}

/// With no value side the reaction must take up the whole load. Fails if the formulas show that it cannot. Collective.
pub fn refuse_imbalance(task: &Task, level: &Level) -> Result<()> {
    refuse_closed_part(task, level)?;
    if level.equation.given.exist() || level.slab.mask.is_some() || level.equation.reaction.is_linear() {
        return Ok(());
    }
    let load = vector::mean(&level.slab, &level.equation.load);
    let Interval { low, high } = level.equation.reaction.bounds().mean();
    let nearest = load.max(low).min(high);
    if (load - nearest).abs()
        <= SURE_IMBALANCE * vector::max_over_unknowns(&level.slab, &level.equation.load).max(nearest.abs())
    {
        return Ok(());
    }
    Err(Error::not_converged(format!(
        "no solution exists: no side has a value, so the reaction must take up the source and the inflows, whose mean is {}, \
         but whatever u is, its own is {} {}. Change one of them, or give a side a value",
        short(load),
        if load < nearest { "at least" } else { "at most" },
        short(nearest)
    )))
}

/// The same for each part that holes close off. Collective.
fn refuse_closed_part(task: &Task, Level { slab, equation, .. }: &Level) -> Result<()> {
    let Some(parts) = equation.closed_parts.as_ref().filter(|_| !equation.reaction.acts_on_sides()) else {
        return Ok(());
    };
    let Interval { low, high } = equation.reaction.bounds().mean();
    let terms = |place: usize| {
        let ((row, column), load) = (slab.node_at(place), equation.load[place]);
        [slab.coverage(place), load, load.abs()].map(|term| term * equation.volumes.measure(row, column))
    };
    let is_beyond = |[volume, load, gross]: [f64; 3]| {
        let nearest = volume * (load / volume).max(low).min(high);
        (load - nearest).abs() > SURE_IMBALANCE * gross.max(nearest.abs())
    };
    parts.find(slab, terms, is_beyond).map_or(Ok(()), |(place, [volume, load, _])| {
        Err(Error::not_converged(format!(
            "no solution exists: holes close off a pocket around {place}, where the reaction must take up a source whose mean \
             is {}, but whatever u is, it lies between {} and {}. Change one of them, or open the pocket",
            short(load / volume),
            short(low),
            short(high)
        )))
    })
}
