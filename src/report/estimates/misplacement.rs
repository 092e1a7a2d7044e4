//! The error of a measured region whose flat sides lie inside the cells.
//!
//! Grids that double may all move such a side to one place, and so show no error. The geometry shows it.

use super::numbers::Number;
use crate::formula::{Domain, Formula, Interval};
use crate::grid::{Axis, Grid};
use crate::model::Problem;
use crate::operator::jumps_along;
use crate::report::measure::Measures;

/// How far the grid moves the planes of a `condition`, as a share of the region's extent across them.
fn moved_share(condition: &Formula, grid: &Grid) -> f64 {
    let outlines = condition.outlines();
    let of_axis = |(index, axis): (usize, &Axis)| {
        let planes = jumps_along(&outlines.planes[index], axis).filter(|planes| !planes.is_empty())?;
        let to_border = |&plane: &f64| {
            let (cell, fraction) = axis.locate(plane);
            fraction.min(1.0 - fraction) * axis.width(cell)
        };
        let may_hold = |ends: &&[f64]| {
            let span = |own: usize| match grid.axes.get(own) {
                Some(other) if own != index => Interval::new(other.min, other.max),
                _ => Interval::point(ends[0].midpoint(ends[1])),
            };
            let domain = Domain { coordinates: std::array::from_fn(span), fields: Vec::new() };
            let is_nonzero = |bounds: Interval| [bounds.low, bounds.high] != [0.0; 2];
            !condition.fields().is_empty() || is_nonzero(condition.bounds(&domain, Interval::point(0.0)))
        };
        let ends = [&[axis.min], &planes[..], &[axis.max]].concat();
        let extent: f64 = ends.windows(2).filter(may_hold).map(|ends| ends[1] - ends[0]).sum();
        Some(planes.iter().map(to_border).sum::<f64>() / extent).filter(|share| (1e-9..=1.0).contains(share))
    };
    grid.axes.iter().enumerate().filter_map(of_axis).sum()
}

/// Gives the `numbers` of each measured region their least error.
pub fn bound_errors(numbers: &mut [Number], measures: &Measures, problem: &Problem) {
    for (region, (name, own)) in problem.regions.iter().zip(&measures.regions) {
        let Some(condition) = region.condition().filter(|_| !region.has_effect()) else { continue };
        let (share, range) = (moved_share(&condition.formula, &problem.grid), own.u.max - own.u.min);
        for (path, size) in [("volume", own.volume), ("inflow", own.inflow), ("u.mean", range / 2.0)] {
            let path = format!("regions.{name}.{path}");
            let named = numbers.iter_mut().filter(|number| number.name == path);
            named.for_each(|number| number.least_error = share * size.abs());
        }
    }
}
