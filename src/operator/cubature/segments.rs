//! The parts into which a point's surroundings fall along one axis, each within one grid cell and one cell of all data.

use super::DataRule;
use crate::grid::data::DataField;
use crate::grid::{Axis, Location, Slab};
use crate::operator::patch::Patch;

#[derive(Clone)]
pub(super) struct Segment {
    /// Of the grid.
    pub cell: usize,
    /// Whether that cell lies below the point, so that its index is not the point's.
    pub is_below: bool,
    /// As fractions of the cell's width. Across a side both are that of the side.
    pub ends: [f64; 2],
    /// Its share of the point's volume along this axis.
    pub weight: f64,
    /// For each field of cell data, the index of its cell.
    pub data: Vec<usize>,
}

/// The coordinate at a fraction of a cell's width.
pub(super) fn coordinate(axis: &Axis, cell: usize, fraction: f64) -> f64 {
    if fraction == 1.0 { axis.border(cell + 1) } else { axis.border(cell) + fraction * axis.width(cell) }
}

/// The volume between two fractions of a cell's width, but for the factors of the other axes.
pub(super) fn measure(axis: &Axis, cell: usize, ends: [f64; 2]) -> f64 {
    let [low, high] = ends.map(|fraction| coordinate(axis, cell, fraction));
    axis.symmetry().mean_area(low, high) * axis.width(cell) * (ends[1] - ends[0])
}

/// Those of the point with this `index` along an axis of a patch, for some `fields` of cell data. An axis that the grid
/// lacks has one.
pub(super) fn segments(
    (slab, patch): (&Slab, &Patch),
    (fields, rule): (&[&DataField], DataRule),
    axis: usize,
    index: usize,
) -> Vec<Segment> {
    let whole =
        |cell, is_below, ends| Segment { cell, is_below, ends, weight: 1.0, data: vec![0; fields.len()] };
    let Some(along) = slab.grid.axes.get(axis) else { return vec![whole(0, false, [0.0; 2])] };
    let cells_at = |halves: usize, upper: bool| -> Vec<_> {
        fields.iter().map(|field| field.axes[axis].cells_at(along, halves)[usize::from(upper)]).collect()
    };
    let is_on_border = patch.location == Location::Nodes && !along.is_centred;
    let is_by_centres = matches!(rule, DataRule::Centres | DataRule::Single);
    if let Some(side) = patch.side.filter(|side| side.axis == axis) {
        let cell = if side.high { along.cells - 1 } else { 0 };
        let halves = 2 * cell + if is_on_border && is_by_centres { 1 } else { 2 * usize::from(side.high) };
        let segment = whole(cell, is_on_border && side.high, [f64::from(side.high); 2]);
        return vec![Segment { data: cells_at(halves, true), ..segment }];
    }
    let halves = match is_on_border {
        true => {
            let node = if along.is_periodic() { index % along.cells } else { index };
            let below = along.neighbour(node, false).map(|cell| whole(cell, true, [0.5, 1.0]));
            [below, (node < along.cells).then(|| whole(node, false, [0.0, 0.5]))]
        }
        false => [Some(whole(index, false, [0.0, 1.0])), None],
    };
    let mut segments = Vec::new();
    for half in halves.into_iter().flatten() {
        let (weight, centre) = (measure(along, half.cell, half.ends), 2 * half.cell + 1);
        match rule {
            DataRule::Overlap => segments.extend(split_at_borders(along, &half, fields, axis)),
            DataRule::Single => segments.push(Segment { weight, data: cells_at(centre, true), ..half }),
            DataRule::Touching if is_on_border => {
                let data = cells_at(2 * (half.cell + usize::from(half.is_below)), !half.is_below);
                segments.push(Segment { weight, data, ..half });
            }
            DataRule::Touching | DataRule::Centres => {
                let mut sides = vec![cells_at(centre, false), cells_at(centre, true)];
                sides.dedup();
                let weight = weight / sides.len() as f64;
                segments.extend(sides.into_iter().map(|data| Segment { weight, data, ..half.clone() }));
            }
        }
    }
    let total: f64 = segments.iter().map(|segment| segment.weight).sum();
    segments.iter_mut().for_each(|segment| segment.weight /= total);
    segments
}

fn split_at_borders(along: &Axis, whole: &Segment, fields: &[&DataField], axis: usize) -> Vec<Segment> {
    let borders: Vec<_> = fields.iter().map(|field| field.axes[axis].borders_in(along, whole.cell)).collect();
    let inside = borders.iter().flat_map(|(_, fractions)| fractions.iter().copied());
    let part = |ends: [f64; 2]| {
        let index =
            |(first, fractions): &(usize, Vec<f64>)| first + fractions.partition_point(|&at| at <= ends[0]);
        let (weight, data) = (measure(along, whole.cell, ends), borders.iter().map(index).collect());
        Segment { ends, weight, data, ..*whole }
    };
    split(whole.ends, inside).into_iter().map(part).collect()
}

/// The parts of a range between those `cuts` that lie inside it.
pub(super) fn split([low, high]: [f64; 2], cuts: impl Iterator<Item = f64>) -> Vec<[f64; 2]> {
    let mut points: Vec<_> = cuts.filter(|&cut| low < cut && cut < high).chain([low, high]).collect();
    points.sort_by(f64::total_cmp);
    points.dedup();
    points.windows(2).map(|pair| [pair[0], pair[1]]).collect()
}
