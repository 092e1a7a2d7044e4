//! Judging a step by all the u that it sweeps. Two folds can lie between ends that look alike, as where u passes a bump.
//!
//! A fold needs a singular Jacobian. The lowest eigenvalue is a concave function of the reaction's slopes, so it stays
//! positive along a step if it is so at both ends, with each node's slope lowered by all that the step hides there.

use super::branch_level::BranchLevel;
use super::point::Point;
use super::{Attempt, reject};
use crate::grid::{Field, Slab, vector};
use crate::linear::Definiteness;
use crate::operator::{Linearised, Slope, State, Way};

/// What is hidden counts this many times, since it is sampled only near its peak and nodes move on no straight line.
const MARGIN: f64 = 1.5;
/// Where no test of stability covers it, a step may hide this share of a slope or of a conductivity.
const MOST_HIDDEN: f64 = 0.3;
const MAY_HIDE_FOLDS: &str = "u passes a feature of the formulas so narrow that it may hide two folds";

/// One end of a step.
#[derive(Clone, Copy)]
pub struct End<'e> {
    pub point: &'e Point,
    /// `None` if it is not known.
    pub stable: Option<bool>,
}

/// Refuses a step whose ends could differ in stability from a point between them. One that `is_short` is spared the
/// tests that a kink or an infinite slope would never pass. The `grid` is left at either parameter. Collective.
pub fn judge(grid: &mut BranchLevel, ends: [End; 2], is_short: bool) -> Attempt<()> {
    let (slab, points) = (&grid.slab().clone(), ends.map(|end| end.point));
    let [first, last] = points.map(|point| grid.continuation.at(point.parameter));
    let (members, data) = ([first?, last?], grid.level.equation.data.clone());
    let problems = members.each_ref().map(|member| grid.level.equation.as_solved(&member.problem));
    let states = [0, 1].map(|end| State { problem: &problems[end], u: &points[end].u });
    let range = vector::widened(vector::range(slab, &points[0].u), &vector::range(slab, &points[1].u));
    let Some(way) = Way::new(states, &data, range) else {
        return Ok(());
    };
    // The grid is set up for the second end already.
    for (index, End { point, stable }) in ends.into_iter().enumerate().rev() {
        let hidden = way.excursions(&grid.level.equation, index);
        if hidden.of_conductivity > MOST_HIDDEN && !is_short {
            return reject(MAY_HIDE_FOLDS);
        }
        let Some([below, above]) = hidden.of_slope else { continue };
        let at = grid.linearise(Point { u: point.u.duplicate(), ..*point })?;
        // On an unstable branch any eigenvalue may pass zero, and only the lowest can be tested.
        if stable != Some(true)
            && !is_short
            && [&below, &above].iter().any(|hidden| is_large(slab, &at, hidden))
        {
            return reject(MAY_HIDE_FOLDS);
        }
        let (factor, hidden, verdict) = match stable {
            Some(true) => (-MARGIN, below, Definiteness::Definite),
            Some(false) => (MARGIN, above, Definiteness::Indefinite),
            None => continue,
        };
        if vector::max_over_unknowns(slab, &hidden) > 0.0 {
            let slope = Slope::from_rows(slab, |row, slopes| {
                at.slope.row(slab, row, slopes);
                vector::add_scaled(slopes, factor, &hidden[slab.unknowns(row)]);
            });
            drop(hidden);
            if grid.level.linear.definiteness(&at.edges, &slope) != verdict {
                return reject(MAY_HIDE_FOLDS);
            }
        }
    }
    Ok(())
}

/// Whether what is `hidden` at any node competes with its slope and with diffusion. Collective.
fn is_large(slab: &Slab, at: &Linearised, hidden: &Field) -> bool {
    let rate = at.edges.diffusion_rate();
    let slope = |place: usize| at.slope.field.as_ref().map_or(at.slope.range[0], |slopes| slopes[place]);
    let competes = |place: usize| hidden[place] > MOST_HIDDEN * (slope(place).abs() + rate);
    slab.world.any(slab.unknown_rows().has_any(|row| slab.unknowns(row).any(competes)))
}
