//! The weights with which a probe reads u at a point. A source at that point is shared out by the same ones.

use super::corners;
use super::dual_cell::{Bracket, DualCell, ON_THE_BORDER, Outlines};
use crate::grid::data::DataField;
use crate::grid::{Side, Slab};
use crate::model::Problem;
use crate::operator::cut::{AtPoints, Frame, label_formula, label_of};

/// A point on the outline of a region of given value, or inside it.
pub struct Outline {
    /// The region's index.
    pub region: usize,
    pub weight: f64,
    pub value: f64,
}

/// The weights of all ranks' nodes and outlines sum to 1.
#[derive(Default)]
pub struct Taps {
    /// The places of this rank's nodes, with their weights.
    pub nodes: Vec<(usize, f64)>,
    /// Only the root has any.
    pub outlines: Vec<Outline>,
    /// The side of a region that lies on one. In finite volumes also each side beyond the last centres, and how far towards it a
    /// point lies.
    pub sides: Vec<(Side, f64)>,
}

/// Those of each of some points, or `None` in a hole. They are multilinear, but for what lies between the nodes: outlines,
/// and in finite volumes walls and jumps of a. An a that depends on u is taken at `u`, if there is one. Collective.
pub fn taps_at(
    problem: &Problem,
    (slab, data): (&Slab, &[DataField]),
    points: &[&[f64]],
    u: Option<&[f64]>,
) -> Vec<Option<Taps>> {
    if points.is_empty() {
        return Vec::new();
    }
    let bracket = |point: &&[f64]| {
        slab.grid.axes.iter().zip(*point).map(|(axis, &at)| Bracket::new(axis, at)).collect()
    };
    let brackets: Vec<Vec<_>> = points.iter().map(bracket).collect();
    let (corners, mut outlines) =
        (corners::gather(problem, (slab, data), &brackets, u), Outlines::new(problem, slab, data));
    let mut reach =
        slab.cuts.as_ref().filter(|_| u.is_none()).map(|_| AtPoints::new(&label_formula(problem), data));
    let taps = |((point, brackets), corners): ((&&[f64], &Vec<Bracket>), _)| {
        let side = |(axis, bracket): (usize, &Bracket)| {
            bracket.towards_side.map(|(high, fraction)| (Side { axis, high }, fraction))
        };
        let sides = brackets.iter().enumerate().filter_map(side).collect();
        let mut cell = DualCell::new(&slab.grid.axes, (brackets, corners), &mut outlines);
        let is_given = cell.is_given();
        let (weights, mut outlines) =
            cell.weights().filter(|_| is_given || touches_conducting_cell(slab, point))?;
        outlines.retain(|_| slab.world.is_root());
        let nodes =
            corners::places(slab, brackets).zip(weights).filter_map(|(place, weight)| Some((place?, weight)));
        let nodes = nodes.map(|(place, weight)| {
            (place, weight * reach.as_mut().map_or(1.0, |labels| access(slab, labels, place, point)))
        });
        Some(Taps { nodes: nodes.filter(|(_, weight)| *weight > 0.0).collect(), outlines, sides })
    };
    points.iter().zip(&brackets).zip(corners).map(taps).collect()
}

/// As [`Frame::access`], from the node at a place.
fn access(slab: &Slab, labels: &mut AtPoints, place: usize, point: &[f64]) -> f64 {
    let frame = Frame::new(slab, place);
    let label = label_of(labels.at(&frame, frame.beside(point), 0.0));
    if slab.role(place) == crate::grid::Role::Ordinary { frame.access(labels, label) } else { 1.0 }
}

/// Whether each of some points lies outside the holes and the regions of given value. Collective.
pub fn lie_in_domain(problem: &Problem, on: (&Slab, &[DataField]), points: &[&[f64]]) -> Vec<bool> {
    let taps = taps_at(problem, on, points, None);
    let is_free =
        |taps: &Taps| taps.outlines.iter().map(|outline| outline.weight).sum::<f64>() < 1.0 - ON_THE_BORDER;
    on.0.world.on_root(|| taps.iter().map(|taps| taps.as_ref().is_some_and(is_free)).collect())
}

/// In finite elements a small hole may have no node of its own. Collective.
fn touches_conducting_cell(slab: &Slab, point: &[f64]) -> bool {
    let Some(cover) = slab.cover() else { return true };
    let conducts = |corner: usize| {
        let mut indices = [0; 3];
        for (axis, (along, &coordinate)) in slab.grid.axes.iter().zip(point).enumerate() {
            let nudge =
                [-ON_THE_BORDER, ON_THE_BORDER][corner >> axis & 1] * along.width(along.locate(coordinate).0);
            indices[axis] = along.locate(coordinate + nudge).0;
        }
        slab.place_of(indices).is_some_and(|place| cover.cells[place])
    };
    slab.world.any((0..1 << point.len()).any(conducts))
}
