//! Sides with a value that lie wholly in walls. They are no part of the domain, so they become closed ones.
//!
//! Finite elements would otherwise give their value to the nodes on them, whose volumes may reach the domain.

use crate::formula::{Domain, Formula, Interval};
use crate::grid::{End, Ends, Grid, Side};
use crate::model::{Effect, Place, Stated, Statement};

/// So many boxes are tried by interval arithmetic. Those that are left, as along a tangent, count as their centres do.
const MOST_BOXES: usize = 20_000;

/// A wall that a parameter moves closes a side only if the domain comes within so many cells of that side.
const NEAR_CELLS: f64 = 2.0;

/// Whether a `condition` holds all over the part of the domain that is within `depth` of a side.
fn covers(condition: &Formula, grid: &Grid, Side { axis, high }: Side, depth: f64) -> bool {
    let mut whole = [0, 1, 2].map(|k| grid.axes.get(k).map_or([0.0; 2], |along| [along.min, along.max]));
    let [min, max] = whole[axis];
    whole[axis] = if high { [max - depth, max] } else { [min, min + depth] };
    let free = Vec::from_iter((0..3).filter(|&k| whole[k][0] < whole[k][1]));
    let (mut pending, mut count) = (std::collections::VecDeque::from([(whole, 0)]), 0);
    while let Some((own, level)) = pending.pop_front() {
        let domain =
            Domain { coordinates: own.map(|[low, high]| Interval::new(low, high)), fields: Vec::new() };
        let (bounds, centre) =
            (condition.bounds(&domain, Interval::ANY), own.map(|[low, high]| low.midpoint(high)));
        if bounds.low > 0.0 || bounds.high < 0.0 {
            continue;
        }
        count += 1;
        let Some(&k) =
            free.get(level % free.len().max(1)).filter(|_| count < MOST_BOXES && level < 16 * free.len())
        else {
            if condition.at(&centre, 0.0) == 0.0 {
                return false;
            }
            continue;
        };
        for ends in [[own[k][0], centre[k]], [centre[k], own[k][1]]] {
            pending.push_back(([0, 1, 2].map(|other| if other == k { ends } else { own[other] }), level + 1));
        }
    }
    true
}

/// For a statement whose parameters have these `values`.
pub fn close(statement: &mut Statement, values: &[(String, f64)]) {
    let walls = statement.regions.iter().filter_map(|region| match (&region.effect, &region.place) {
        (Effect::Wall(_), Place::Volume(condition)) => Some((condition, condition.template.bind(values))),
        _ => None,
    });
    let walls = Vec::from_iter(walls.filter(|(_, formula)| formula.fields().is_empty()));
    if walls.is_empty() {
        return;
    }
    let condition = Formula::any_of(&Vec::from_iter(walls.iter().map(|(_, formula)| formula)));
    let movers = Vec::from_iter(walls.iter().flat_map(|(stated, _)| {
        stated.template.parameters().iter().map(|name| (name.clone(), stated.key.clone()))
    }));
    for (side, stated) in &mut statement.sides {
        let (grid, axis) = (&statement.grid, &statement.grid.axes[side.axis]);
        let (Ends::Sides(mut ends), near) = (axis.ends, NEAR_CELLS * axis.width_range()[1]) else { continue };
        let has_value = ends[usize::from(side.high)] == End::Value && !grid.is_open(*side);
        if has_value
            && covers(&condition, grid, *side, 0.0)
            && (movers.is_empty() || !covers(&condition, grid, *side, near))
        {
            ends[usize::from(side.high)] = End::Inflow;
            statement.grid.axes[side.axis] = axis.with_ends(Ends::Sides(ends));
            *stated = Stated::constant(stated.key.clone(), 0.0);
            statement.shaping.extend(movers.iter().cloned());
        }
    }
}
