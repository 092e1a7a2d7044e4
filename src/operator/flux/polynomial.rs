//! A smooth solution at a point, from a polynomial through the nodes around it.
//!
//! The error of a probe's linear weights changes erratically from grid to grid, as the point's place within its cell does. This
//! reading has almost none of that, so it is the one that is compared and extrapolated.

use std::ops::Range;

use super::probes::{Reading, is_smooth_in};
use crate::formula::Formula;
use crate::grid::{Axis, Field, Location, Role};
use crate::model::{Effect, Region};
use crate::operator::Equation;
use crate::parallel::ExactSum;

/// A kink this near a point or a cell's border, as a share of the axis, lies on it.
const COINCIDENT: f64 = 1e-9;
/// A piece between two kinks needs so many nodes to do better than a line.
const FEWEST_IN_A_PIECE: usize = 3;

/// The nodes of an axis that give the polynomial at a point, from its side of those `kinks` that lie on borders of cells.
fn nodes_along(axis: &Axis, at: f64, count: usize, kinks: &[f64]) -> Range<usize> {
    let coincide = |a: f64, b: f64| (a - b).abs() <= COINCIDENT * axis.length();
    let is_on_border = |kink: f64| (0..2).any(|end| coincide(axis.border(axis.locate(kink).0 + end), kink));
    let kinks =
        Vec::from_iter(kinks.iter().copied().filter(|&kink| is_on_border(kink) && !coincide(kink, at)));
    let piece = Some(axis.piece_around(at, &kinks)).filter(|piece| piece.len() >= FEWEST_IN_A_PIECE);
    // Nodes that lie evenly about the point give a symmetric u no slope there.
    let nearest = axis.nodes_around(at, 1, 0..axis.nodes()).start;
    let is_on_node = coincide(axis.coordinate(Location::Nodes, nearest), at);
    axis.nodes_around(at, count + usize::from(is_on_node), piece.unwrap_or(0..axis.nodes()))
}

/// From `count` nodes an axis, or one more, on one side of each axis's `kinks`. There is none if a node is left out, or if a jump of
/// the conductivity or a point source lies among them. The flux is NaN if the conductivity or the velocity uses data. Collective.
pub fn read_polynomial(
    equation: &Equation,
    u: &Field,
    point: &[f64],
    (count, kinks): (usize, &[Vec<f64>]),
) -> Option<Reading> {
    let (Equation { problem, slab, .. }, axes) = (equation, &equation.slab.grid.axes);
    let stencil = |((axis, &at), kinks): ((&Axis, &f64), &Vec<f64>)| {
        let nodes = nodes_along(axis, at, count, kinks);
        (nodes.clone(), axis.lagrange_weights(nodes, at))
    };
    let stencils = Vec::from_iter(axes.iter().zip(point).zip(kinks).map(stencil));
    let extent = |axis: usize| {
        let (along, nodes) = (&axes[axis], &stencils[axis].0);
        [nodes.start, nodes.end - usize::from(!along.is_centred)].map(|border| along.border(border))
    };
    // A jump at an end of the nodes does no harm.
    let within = |axis: usize| {
        let ([low, high], margin) = (extent(axis), COINCIDENT * axes[axis].length());
        [low + margin, high - margin]
    };
    let holds_source = |region: &Region| {
        let is_among =
            |at: &[f64]| (0..axes.len()).all(|axis| (extent(axis)[0]..=extent(axis)[1]).contains(&at[axis]));
        matches!(region.effect, Effect::Total(_)) && region.point().is_some_and(is_among)
    };
    if !is_smooth_in(equation, (0..axes.len()).map(within)) || problem.regions.iter().any(holds_source) {
        return None;
    }
    let (mut sums, mut has_gap) = (<[ExactSum; 4]>::default(), false);
    for number in 0..stencils.iter().map(|(nodes, _)| nodes.len()).product() {
        let mut rest: usize = number;
        let places: [usize; 3] = std::array::from_fn(|axis| {
            let count = stencils.get(axis).map_or(1, |(nodes, _)| nodes.len());
            let place = rest % count;
            rest /= count;
            place
        });
        let indices =
            std::array::from_fn(|axis| stencils.get(axis).map_or(0, |(nodes, _)| nodes.start + places[axis]));
        let Some(place) = slab.place_of(indices) else { continue };
        has_gap |=
            slab.role(place) != Role::Ordinary || slab.coverage(place) < 1.0 - 1e-9 || slab.is_cut(place);
        for (part, sum) in sums.iter_mut().enumerate().take(1 + axes.len()) {
            sum.add(
                u[place]
                    * (0..axes.len())
                        .map(|axis| stencils[axis].1[places[axis]][usize::from(part == 1 + axis)])
                        .product::<f64>(),
            );
        }
    }
    let ([value, gradient @ ..], [gap]) = slab.world.sum_and_max(sums, [f64::from(has_gap)]);
    let flux = |axis: usize| {
        let a = &problem.conductivity_along(axis).formula;
        let at_point =
            |formula: &Formula| if formula.fields().is_empty() { formula.at(point, value) } else { f64::NAN };
        let conducted = -at_point(a) * gradient[axis];
        problem.velocity().get(axis).map_or(conducted, |v| conducted + at_point(&v.formula) * value)
    };
    (gap == 0.0).then(|| Reading {
        value,
        gradient: gradient[..axes.len()].to_vec(),
        flux: (0..axes.len()).map(flux).collect(),
    })
}
