//! Vouching for a root that a shortcut has found: does u_t = div(a grad u) - r + f lead there from the
//! default start?
//!
//! The difference w between that flow and the root obeys w_t = -(K + c) w, where c is the slope of the
//! reaction's secant from the root to the flow. If K + c is definite even for the least c that each node can
//! meet, then w dies away, and no other root lies in between. Where a depends on u or a flow concentrates it,
//! only a c of at least zero is sure to do.

use super::level::Level;
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::formula::Interval;
use crate::grid::{Field, Row, vector};
use crate::linear::Definiteness;
use crate::operator::{Linearised, Slope};

/// Whether the formulas show that the reaction never falls as u rises. Then there is one solution at most, and every
/// state is stable.
pub fn is_monotone(level: &Level) -> bool {
    let reaction = &level.equation.reaction;
    !reaction.has_poles() && reaction.bounds().secants_exceed(Interval::ANY, 0.0)
}

/// Whether a pole of the reaction lies between the default start and `u`. Collective.
pub fn is_beyond_pole(level: &mut Level, u: &Field) -> Result<bool> {
    if !level.equation.reaction.has_poles() {
        return Ok(false);
    }
    let start = level.default_start()?;
    Ok(level.equation.reaction.crosses_pole(&level.equation.constant(start), u))
}

/// Collective.
pub fn warn_if_unstable(level: &mut Level, answer: &Linearised) {
    if !level.equation.is_linear()
        && level.linear.definiteness(&answer.edges, &answer.slope) == Definiteness::Indefinite
    {
        let remedy = if level.settings.initial_guess.is_some() { "another" } else { "a" };
        warning!(
            "this solution is unstable: in time, the least disturbance would carry u away from it. \
             For a stable one, try {remedy} solver.initial_guess"
        );
    }
}

pub fn has_one_root(level: &Level) -> bool {
    level.equation.is_linear() || is_monotone(level)
}

/// Whether the formulas alone show that K + c is definite while u stays in a range.
fn is_mild(level: &Level, u: Interval) -> bool {
    let least =
        if level.equation.conductivity_uses_u() { 0.0 } else { level.equation.edges.least_eigenvalue() };
    level.equation.reaction.bounds().secants_exceed(u, -least)
}

/// Whether the default start is not known to be unstable. Collective.
pub fn is_start_stable(level: &mut Level) -> Result<bool> {
    if has_one_root(level) {
        return Ok(true);
    }
    let start = level.default_start()?;
    if is_mild(level, Interval::point(start)) {
        return Ok(true);
    }
    let u = level.equation.constant(start);
    let Linearised { edges, slope, .. } = level.linearise(u);
    Ok(level.linear.definiteness(&edges, &slope) != Definiteness::Indefinite)
}

/// If `root` is one of a range of roots, and the flow from the start would stop at an earlier one: that one. Collective.
pub fn earlier_rest(level: &mut Level, root: &Linearised) -> Option<Field> {
    level.equation.may_have_plateau().then_some(())?;
    let start = level.start().ok()?;
    level.equation.back_from_plateau(&root.u, &start, level.settings.tolerance * root.size)
}

/// Whether the default start can be shown to lie in the basin of `root`. Collective.
pub fn holds_start(level: &mut Level, root: &Linearised) -> Result<bool> {
    if has_one_root(level) {
        return Ok(true);
    }
    let _span = clock::enter(Phase::Operator);
    let (slab, start) = (&level.slab.clone(), level.default_start()?);
    if is_beyond_pole(level, &root.u)? {
        return Ok(false);
    }
    // By the maximum principle, w stays between zero and its first extremes.
    let [min, max] = vector::widened(
        vector::range(slab, &root.u),
        &Vec::from_iter(level.equation.given.range.into_iter().flatten()),
    );
    let differences = [(start - max).min(0.0), (start - min).max(0.0)];
    let concentrates = level.equation.edges.flows().is_some_and(|flows| flows.nature.concentrates);
    let is_bounded = !level.equation.conductivity_uses_u() && !concentrates;
    let mut range =
        if is_bounded { Interval::new(min + differences[0], max + differences[1]) } else { Interval::ANY };
    if is_mild(level, range) {
        return Ok(true);
    }
    range.low = nearest_barrier(level, min.min(start), range.low);
    range.high = nearest_barrier(level, max.max(start), range.high);
    let is_mild = is_mild(level, range);
    if is_mild || !is_bounded {
        return Ok(is_mild);
    }
    let least = least_secants(level, root, differences, range);
    Ok(level.linear.definiteness(&root.edges, &least) == Definiteness::Definite)
}

/// A constant from `inner` towards `outer` that the flow cannot pass, because the reaction and the load push
/// back at every node. `inner` and zero are tried; else it is `outer`. Collective.
fn nearest_barrier(level: &Level, inner: f64, outer: f64) -> f64 {
    let (slab, equation, load) = (&level.slab, &*level.equation, level.equation.load.field());
    let (columns, outwards) = (slab.grid.axes[0].unknowns(), (outer - inner).signum());
    let is_barrier = |value: &f64| {
        if !equation.keeps_constants() {
            let pushes_on =
                |fails: &mut bool, residual: &[f64]| *fails |= !residual.iter().all(|r| outwards * r >= 0.0);
            return !slab.world.any(equation.gather_residual(&equation.constant(*value), pushes_on));
        }
        let u = vec![*value; slab.grid.axes[0].nodes()];
        let fails = slab.unknown_rows().in_blocks((), |mut block, ()| {
            let mut rows = equation.reaction.rows();
            !block.all(|row| {
                let reaction = &rows.lumped_row(row, &u, &u)[columns.clone()];
                reaction.iter().zip(&load[slab.unknowns(row)]).all(|(r, f)| outwards * (r - f) >= 0.0)
            })
        });
        !slab.world.any(fails)
    };
    let zero = (inner * outer < 0.0).then_some(0.0);
    [(inner != outer).then_some(inner), zero].into_iter().flatten().find(is_barrier).unwrap_or(outer)
}

/// At each node, the least slope of a secant from the root to within `differences` of it, and within `range`. Collective.
fn least_secants(level: &Level, root: &Linearised, differences: [f64; 2], range: Interval) -> Slope {
    let (slab, reaction) = (&level.slab, &level.equation.reaction);
    let (nodes, landmarks) = (slab.grid.axes[0].nodes(), &reaction.bounds().landmarks(range));
    let filler = || {
        let (mut end, mut most, mut rows) = (vec![0.0; nodes], vec![0.0; nodes], reaction.rows());
        move |row: Row, least: &mut [f64]| {
            let u = &root.u[row.start..][..nodes];
            root.slope.row(slab, row, least);
            for difference in differences {
                end.iter_mut()
                    .zip(u)
                    .for_each(|(end, u)| *end = (u + difference).max(range.low).min(range.high));
                rows.widen_by_secants(row, [u, &end], landmarks, [least, &mut most]);
            }
        }
    };
    Slope::from_fillers(slab, filler).0
}
