//! The uniform states from which an iteration may begin.

use super::{Equation, TRIAL_VALUES};
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::grid::{Field, vector};
use crate::parallel::ExactSum;

/// The search for a balancing constant begins this far from its origin, and widens fourfold at most,
/// so many times. That spans the magnitudes of physical units.
const FIRST_DISTANCE: f64 = 1e-5;
const WIDENINGS: usize = 60;
/// That search goes this little past the secant's root, so that no cold state is stepped over on the way to a hot one.
const PAST_THE_ROOT: f64 = 1.001;
/// A start need not be exact.
const BISECTIONS: usize = 12;

pub fn outside_domain() -> Error {
    Error::bad_input(
        "equation.reaction, or an inflow that uses u, is not finite for any constant u that was tried, with the \
         values under [boundary] on the sides; or an equation.conductivity that uses u is negative or not finite. \
         Set solver.initial_guess to values of u for which they have a meaning",
    )
}

impl Equation {
    /// The default start, which is constant at the unknowns: the middle of the given values, or with no value side the
    /// first constant from zero that balances the load. If the reaction is not finite there, or a is not above zero, it
    /// is the first of the given values' extremes and the trial values that will do. Collective.
    pub fn default_start(&self) -> Result<f64> {
        let preferred = match self.given.range {
            _ if self.is_floating => self.mean,
            _ if self.is_linear() => 0.0,
            Some([min, max]) => min.midpoint(max),

            None => self.balancing_constant(),
        };
        let candidates =
            || [preferred].into_iter().chain(self.given.range.into_iter().flatten()).chain(TRIAL_VALUES);
        let will_do = |value, may_vanish| {
            self.reaction.total_at(value, value).is_finite() && self.conducts_at(value, may_vanish)
        };
        let first = |may_vanish| candidates().find(|&value| will_do(value, may_vanish));
        first(false).or_else(|| first(true)).ok_or_else(outside_domain)
    }

    /// The constant `value` or zero, whichever fits better, with halos: a guess that may save steps. Collective.
    pub fn best_constant(&self, value: f64) -> Field {
        let mut start = self.constant(value);
        // Newton's method would only creep up to a multiple root at zero, as of u^2, in a part that holes close off.
        let way = Interval::point(0.0).hull(Interval::point(value));
        if self.closed_parts.is_some()
            && self.reaction.bounds().secants_exceed(way, 0.0)
            && self.conducts_at(0.0, false)
        {
            start = self.with_closed_parts_at_zero(&start).unwrap_or(start);
        }
        if value == 0.0
            || !self.given.exist()
            || self.conductivity_uses_u()
            || !self.reaction.total_at(value, 0.0).is_finite()
        {
            return start;
        }
        let zero = self.constant(0.0);
        if self.misfit(&zero) < self.misfit(&start) { zero } else { start }
    }

    /// The sum of the residual's squares, or infinity. Collective.
    fn misfit(&self, u: &Field) -> f64 {
        let squares = self.gather_residual(u, |squares: &mut ExactSum, residual| {
            squares.add(vector::dot(residual, residual))
        });
        self.slab.world.sum(squares).min(f64::INFINITY)
    }

    /// With no value side: roughly, the constant u whose reaction and drains take up the whole load, found by
    /// going downhill from zero, or from the first trial value in the domain. That value if there is none. Collective.
    pub fn balancing_constant(&self) -> f64 {
        let load = self.mean_load() * vector::cell_count(&self.slab);
        let (reaction, drain) = (&self.reaction, self.edges.flows().map_or(0.0, |flows| flows.nature.drain));
        let excess_at = |origin: f64, value: f64| reaction.total_at(origin, value) + drain * value - load;
        let mut origins = TRIAL_VALUES.into_iter().map(|value| (value, excess_at(value, value)));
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
            let mut left = |distance: f64| excess_at(origin, value_at(distance)) / excess;
            if let Some(root) = search.advance(&landmarks, &mut left) {
                return value_at(root.unwrap_or(0.0));
            }
        }
        origin
    }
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
