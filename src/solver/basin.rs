//! Vouching for a root that a shortcut has found: does u_t = div(a grad u) - r + f lead there from the
//! default start?
//!
//! The difference w between that flow and the root obeys w_t = -(K + c) w, where c is the slope of the
//! reaction's secant from the root to the flow. If K + c is definite even for the least c that each node can
//! meet, then w dies away, and no other root lies in between. Where a depends on u, only a c of at least zero
//! is sure to do.

use super::level::Level;
use super::stability::{self, Stability};
use super::start;
use super::task::Task;
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::formula::Interval;
use crate::grid::{Field, vector};
use crate::operator::{Linearised, Slope};

pub fn has_one_root(task: &Task, level: &Level) -> bool {
    level.equation.is_linear() || stability::is_monotone(task, level)
}

/// Whether the formulas alone show that K + c is definite while u stays in a range.
fn is_mild(task: &Task, level: &Level, u: Interval) -> bool {
    let least =
        if level.equation.conductivity_uses_u() { 0.0 } else { level.equation.edges.least_eigenvalue() };
    level.equation.reaction.bounds().secants_exceed(u, -least)
}

/// Unless it is known to be unstable. Collective.
pub fn is_start_stable(task: &Task, level: &mut Level) -> Result<bool> {
    if has_one_root(task, level) {
        return Ok(true);
    }
    let start = start::default_value(task, level)?;
    if is_mild(task, level, Interval::point(start)) {
        return Ok(true);
    }
    let u = level.equation.constant(start);
    let Linearised { edges, slope, .. } = Linearised::new(&mut level.equation, u, task.settings.tolerance);
    Ok(stability::of_slope(level, &edges, &slope) != Stability::Unstable)
}

/// If `root` is one of a range of roots, and the flow from the start would stop at an earlier one: that one. Collective.
pub fn earlier_rest(task: &Task, level: &mut Level, root: &Linearised) -> Option<Field> {
    level.equation.may_have_plateau().then_some(())?;
    let start = start::own(task, level).ok()?;
    level.equation.back_from_plateau(&root.u, &start, task.settings.tolerance * root.size)
}

/// Whether the default start can be shown to lie in the basin of `root`. Collective.
pub fn holds_start(task: &Task, level: &mut Level, root: &Linearised) -> Result<bool> {
    if has_one_root(task, level) {
        return Ok(true);
    }
    let _span = clock::enter(Phase::Operator);
    let (slab, start) = (&level.slab.clone(), start::default_value(task, level)?);
    if start::is_beyond_pole(task, level, &root.u)? {
        return Ok(false);
    }
    // By the maximum principle, w stays between zero and its first extremes.
    let [min, max] = vector::widened(
        vector::range(slab, &root.u),
        &Vec::from_iter(level.equation.given.range.into_iter().flatten()),
    );
    let differences = [(start - max).min(0.0), (start - min).max(0.0)];
    let is_linear_flux = !level.equation.conductivity_uses_u();
    let mut range = if is_linear_flux {
        Interval::new(min + differences[0], max + differences[1])
    } else {
        Interval::ANY
    };
    if is_mild(task, level, range) {
        return Ok(true);
    }
    range.low = nearest_barrier(level, min.min(start), range.low);
    range.high = nearest_barrier(level, max.max(start), range.high);
    let is_mild = is_mild(task, level, range);
    if is_mild || !is_linear_flux {
        return Ok(is_mild);
    }
    let least = least_secants(task, level, root, differences, range);
    Ok(stability::of_slope(level, &root.edges, &least) == Stability::Stable)
}

/// A constant from `inner` towards `outer` that the flow cannot pass, because the reaction and the load push
/// back at every node. `inner` and zero are tried; else it is `outer`. Collective.
fn nearest_barrier(level: &mut Level, inner: f64, outer: f64) -> f64 {
    let (slab, equation) = (&level.slab, &mut level.equation);
    let (columns, outwards) = (slab.grid.axes[0].unknowns(), (outer - inner).signum());
    let is_barrier = |value: &f64| {
        let u = vec![*value; slab.grid.axes[0].nodes()];
        let holds = slab.unknown_rows().all(|row| {
            let mut rows = equation.reaction.rows();
            let reaction = &rows.lumped_row(row, &u, &u)[columns.clone()];
            reaction.iter().zip(&equation.load[slab.unknowns(row)]).all(|(r, f)| outwards * (r - f) >= 0.0)
        });
        !slab.world.any(!holds)
    };
    let zero = (inner * outer < 0.0).then_some(0.0);
    [(inner != outer).then_some(inner), zero].into_iter().flatten().find(is_barrier).unwrap_or(outer)
}

/// At each node, the least slope of a secant from the root to within `differences` of it, and within `range`. Collective.
fn least_secants(
    task: &Task,
    level: &mut Level,
    root: &Linearised,
    differences: [f64; 2],
    range: Interval,
) -> Slope {
    let (slab, reaction) = (&level.slab, &mut level.equation.reaction);
    let (nodes, landmarks) = (slab.grid.axes[0].nodes(), reaction.bounds().landmarks(range));
    let (mut end, mut most) = (vec![0.0; nodes], vec![0.0; nodes]);
    Slope::from_rows(slab, |row, least| {
        let u = &root.u[row.start..][..nodes];
        root.slope.row(slab, row, least);
        for difference in differences {
            end.iter_mut().zip(u).for_each(|(end, u)| *end = (u + difference).max(range.low).min(range.high));
            reaction.rows().widen_by_secants(row, [u, &end], &landmarks, [least, &mut most]);
        }
    })
}
