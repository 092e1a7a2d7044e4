//! The flux and the gradient at a point.
//!
//! Along its own axis a component is linear between the faces of the nearest node's volume. Across that axis it is
//! interpolated between the lines of nodes around the point, but not through a jump of the conductivity.

use std::collections::BTreeMap;

use serde::Serialize;

use super::half_edges::HalfEdges;
use super::{Flux, between_faces, reach};
use crate::formula::{Domain, Interval};
use crate::grid::{Axis, Location, Role};
use crate::operator::cubature::cell_fields;
use crate::operator::reaction::ranges;
use crate::operator::{Equation, regions::lie_in_domain};

/// A point on a wall or an outline is moved into the domain by this share of a cell, to tell which nodes are its own.
pub(super) const NUDGE: f64 = 1e-3;
/// What a record holds along each axis: the slopes, the fluxes and the conductivities of two half edges, that of the cell, and what the two carry.
const RECORD: usize = 9;

/// A solution at a point. All is NaN in a hole.
#[derive(Clone, Serialize)]
pub struct Reading {
    pub value: f64,
    pub gradient: Vec<f64>,
    pub flux: Vec<f64>,
}

/// The two nodes around a point along an axis, or beside a side of finite volumes the last two.
pub(super) struct Bracket {
    pub nodes: [usize; 2],
    /// Of the point from each.
    offsets: [f64; 2],
    /// The one in whose volume the point lies.
    pub nearest: usize,
    /// In finite elements, the cell between them.
    cell: usize,
}

impl Bracket {
    /// For a point at `coordinate`, which counts as lying at `inside`.
    pub fn new(axis: &Axis, coordinate: f64, inside: f64) -> Self {
        let (cell, fraction) = axis.locate(inside);
        let offset = coordinate - axis.coordinate(Location::Nodes, cell);
        let is_first =
            !axis.is_centred || axis.neighbour(cell, fraction >= 0.5).is_some() == (fraction >= 0.5);
        let other = axis.neighbour(cell, is_first).expect("an axis has two nodes");
        let (nodes, offsets) = match is_first {
            true => ([cell, other], [offset, offset - axis.distance(cell)]),
            false => ([other, cell], [offset + axis.distance(other), offset]),
        };
        Self {
            nodes,
            offsets,
            nearest: usize::from(if axis.is_centred { !is_first } else { fraction >= 0.5 }),
            cell,
        }
    }

    /// That of linear interpolation, which is negative beyond the other node.
    pub fn weight(&self, end: usize) -> f64 {
        self.offsets[1 - end] / (self.offsets[1 - end] - self.offsets[end])
    }
}

/// Whether the conductivity is free of jumps within a box.
pub(super) fn is_smooth_in(
    Equation { problem, data, .. }: &Equation,
    ranges_of_axes: impl Iterator<Item = [f64; 2]>,
) -> bool {
    let mut domain = Domain { coordinates: [Interval::point(0.0); 3], fields: ranges(data) };
    domain
        .coordinates
        .iter_mut()
        .zip(ranges_of_axes)
        .for_each(|(own, [low, high])| *own = Interval::new(low, high));
    problem
        .conductivity
        .iter()
        .all(|a| cell_fields(&a.formula, data).is_empty() && a.formula.near_outlines_in(&domain).is_none())
}

impl Flux<'_> {
    /// At each of some points, along the grid's own axes. Within a region of given value the vectors are zero, and on its outline they are those just outside.
    /// Collective.
    pub fn readings(&self, points: &[&[f64]]) -> Vec<Reading> {
        if points.is_empty() {
            return Vec::new();
        }
        let axes = &self.slab.grid.axes;
        let bracket = |(point, inside): (&&[f64], Option<Vec<f64>>)| {
            Some(Vec::from_iter(
                axes.iter()
                    .zip(*point)
                    .zip(inside?)
                    .map(|((axis, &at), inside)| Bracket::new(axis, at, inside)),
            ))
        };
        let brackets = Vec::from_iter(points.iter().zip(self.nudged_inside(points)).map(bracket));
        let records = self.records(&brackets);
        let read = |(number, value): (usize, f64)| {
            let component = |axis: usize| match &brackets[number] {
                _ if value.is_nan() => [f64::NAN; 2],
                Some(brackets) => self.component(axis, brackets, &records[number]).map(|part| part + 0.0),
                None => [0.0; 2],
            };
            let (gradient, flux) = (0..axes.len()).map(|axis| component(axis).into()).unzip();
            Reading { value, gradient, flux }
        };
        let readings = Vec::from_iter(self.ledger.probes(points).into_iter().enumerate().map(read));
        readings.into_iter().zip(self.near_cuts(points)).map(|(plain, near)| near.unwrap_or(plain)).collect()
    }

    /// For each point, one beside it that lies in what is left of the domain, if any does. Collective.
    fn nudged_inside(&self, points: &[&[f64]]) -> Vec<Option<Vec<f64>>> {
        let (axes, corners) = (&self.slab.grid.axes, 1 << self.slab.grid.dimensions());
        if self.slab.mask.is_none() {
            return points.iter().map(|point| Some(point.to_vec())).collect();
        }
        let nudged = |point: &[f64], corner: usize| {
            let moved = |(axis, along): (usize, &Axis)| {
                let step = NUDGE * along.width(along.locate(point[axis]).0);
                (point[axis] + if corner >> axis & 1 == 0 { step } else { -step }).clamp(along.min, along.max)
            };
            Vec::from_iter(axes.iter().enumerate().map(moved))
        };
        let candidates =
            Vec::from_iter(points.iter().flat_map(|point| (0..corners).map(|corner| nudged(point, corner))));
        let slices = Vec::from_iter(candidates.iter().map(Vec::as_slice));
        let are_inside = lie_in_domain(self.ledger.problem, (self.slab, self.ledger.data), &slices);
        let first = |(own, are_inside): (&[Vec<f64>], &[bool])| {
            Some(own[are_inside.iter().position(|&is| is)?].clone())
        };
        candidates.chunks(corners).zip(are_inside.chunks(corners)).map(first).collect()
    }

    /// For each point and each ordinary node around it, a [`RECORD`] along every axis. Collective.
    fn records(&self, points: &[Option<Vec<Bracket>>]) -> Vec<Vec<Option<Vec<f64>>>> {
        let (slab, dimensions) = (self.slab, self.slab.grid.dimensions());
        let mut wanted = BTreeMap::<usize, Vec<_>>::new();
        for (number, brackets) in
            points.iter().enumerate().filter_map(|(number, brackets)| Some((number, brackets.as_ref()?)))
        {
            for corner in 0..1 << dimensions {
                let indices = std::array::from_fn(|axis| {
                    brackets.get(axis).map_or(0, |own| own.nodes[corner >> axis & 1])
                });
                if let Some(place) =
                    slab.place_of(indices).filter(|&place| slab.role(place) == Role::Ordinary)
                {
                    wanted
                        .entry(place - indices[0])
                        .or_default()
                        .push((number, corner, indices[0], brackets));
                }
            }
        }
        let (mut edges, mut cells, mut own) = (HalfEdges::new(self), self.in_cells.rows(), Vec::new());
        for (start, nodes) in wanted {
            let row = slab.node_at(start).0;
            edges.load(row);
            for (number, corner, column, brackets) in nodes {
                own.extend([number as f64, corner as f64]);
                for (axis, [below, above]) in edges.edges.iter().enumerate() {
                    own.extend(
                        [
                            &below.slope,
                            &above.slope,
                            &below.flux,
                            &above.flux,
                            &below.conductivity,
                            &above.conductivity,
                        ]
                        .map(|row| row[column]),
                    );
                    own.push(match edges.in_cells[axis].get(column) {
                        Some(&a) => a,
                        // In finite elements the cell is stored at its lowest node.
                        None if corner == 0 && !self.is_smooth => {
                            let u = &self.ledger.u[row.start..][..slab.grid.axes[0].cells];
                            cells.along(axis, row, u)[brackets[0].cell]
                        }
                        None => f64::NAN,
                    });
                    own.extend([below.carried[column], above.carried[column]]);
                }
            }
        }
        let mut records = vec![vec![None; 1 << dimensions]; points.len()];
        for record in slab.world.gather_all(&own).chunks(2 + RECORD * dimensions) {
            records[record[0] as usize][record[1] as usize] = Some(record[2..].to_vec());
        }
        records
    }

    /// The gradient and the flux along an axis, from the records of the nodes around a point.
    fn component(&self, axis: usize, brackets: &[Bracket], records: &[Option<Vec<f64>>]) -> [f64; 2] {
        let (axes, own) = (&self.slab.grid.axes, &brackets[axis]);
        let record = |corner: usize| Some(&records[corner].as_ref()?[RECORD * axis..][..RECORD]);
        let around = axes.iter().zip(brackets).map(|(along, bracket)| match bracket.nodes {
            [first, last] if first > 0 && first < last && last + 1 < along.cells || !along.is_periodic() => {
                [along.border(first.saturating_sub(1)), along.border((last + 1).min(along.cells))]
            }
            _ => [along.min, along.max],
        });
        let is_smooth = self.is_smooth || is_smooth_in(self.ledger.equation, around);
        let line = |first: usize| {
            let end = [own.nearest, 1 - own.nearest]
                .into_iter()
                .find(|end| records[first | end << axis].is_some())?;
            let (near, reach) = (record(first | end << axis)?, reach(&axes[axis], own.nodes[end]));
            let [mut slope, flux, carried] =
                [0, 2, 7].map(|part| between_faces([near[part], near[part + 1]], reach, own.offsets[end]));
            let conductivity = if axes[axis].is_centred { near[6] } else { near[5 - end] };
            match record(first | (1 - end) << axis) {
                // The slopes of a cell are for the conductivity at its centre.
                Some(far)
                    if is_smooth
                        && axes[axis].is_centred
                        && near[6].min(far[6]) > 0.5 * near[6].max(far[6]) =>
                {
                    slope *= libm::pow(near[6] / far[6], own.weight(1 - end));
                }
                // A node on a jump has another slope on either side, and one flux.
                _ if !is_smooth && !axes[axis].is_centred && conductivity > 0.0 => {
                    slope = -flux / conductivity
                }
                _ => {}
            }
            let across = (0..axes.len())
                .filter(|&other| other != axis)
                .map(|other| brackets[other].weight(first >> other & 1));
            let weight: f64 = if is_smooth {
                across.product()
            } else {
                across.map(|weight| weight.clamp(0.0, 1.0)).product()
            };
            let is_nearest =
                (0..axes.len()).all(|other| other == axis || first >> other & 1 == brackets[other].nearest);
            Some(Line { weight, slope, flux, carried, conductivity, is_nearest })
        };
        let mut lines =
            Vec::from_iter((0..records.len()).filter(|corner| corner >> axis & 1 == 0).filter_map(line));
        let Some(&nearest) = lines.iter().max_by(|a, b| {
            (a.is_nearest, a.weight)
                .partial_cmp(&(b.is_nearest, b.weight))
                .unwrap_or(std::cmp::Ordering::Equal)
        }) else {
            return [f64::NAN; 2];
        };
        if !is_smooth && axes[axis].is_centred {
            // The slope along a face is that of the better conductor beside it.
            lines.iter_mut().for_each(|line| {
                line.weight *= Some(2.0 / (1.0 + nearest.conductivity / line.conductivity))
                    .filter(|factor| factor.is_finite())
                    .unwrap_or(1.0)
            });
        }
        // The nearest line stands in for any that is left out.
        let mean = |part: fn(&Line) -> f64| {
            part(&nearest) + lines.iter().map(|line| line.weight * (part(line) - part(&nearest))).sum::<f64>()
        };
        let (slope, carried) = (mean(|line| line.slope), mean(|line| line.carried));
        let in_cell = match axes[axis].is_centred {
            true => Some(nearest.conductivity),
            false => record(0).filter(|_| records.iter().all(Option::is_some)).map(|first| first[6]),
        };
        match in_cell.filter(|_| {
            !is_smooth
                && lines
                    .iter()
                    .any(|line| line.conductivity != nearest.conductivity || !axes[axis].is_centred)
        }) {
            Some(conductivity) if !self.ledger.problem.conductivity_uses_u() || axes.len() > 1 => {
                [slope, carried - conductivity * slope]
            }
            _ => [slope, carried + mean(|line| line.flux)],
        }
    }
}

/// A component on one line of nodes along its axis, where the point's plane crosses it.
#[derive(Clone, Copy)]
struct Line {
    weight: f64,
    slope: f64,
    flux: f64,
    carried: f64,
    /// On the point's side of the nearest node.
    conductivity: f64,
    is_nearest: bool,
}
