//! The way from a node to its neighbour, as stretches of material in series with the contacts between them.

use std::collections::HashMap;

use super::frame::{AtPoints, BATCH, Frame};
use super::lattice::Lattice;
use super::outlines::{Labeller, Outlines, TypicalConductivity};
use super::volume::polar;
use crate::grid::Side;
use crate::grid::cuts::{Label, Line, Point, Stretch};

/// Each search along a line narrows a crossing down by a batch, and these leave 3e-8 of it.
const NARROWINGS: usize = 4;

/// The normal of an outline is that within so many edges of the crossing.
const NORMAL_REACH: f64 = 0.01;

/// A line that grazes an outline counts as crossing it at this cosine.
const LEAST_COSINE: f64 = 1e-3;

/// One thread's scratch.
pub struct Tracer<'t> {
    outlines: &'t Outlines<'t>,
    pub conductivity: TypicalConductivity<'t>,
    /// By the index of a material: its condition and its resistance.
    contacts: HashMap<usize, [AtPoints<'t>; 2]>,
    /// The index of a material whose resistance is negative or not finite, and that value.
    pub fault: Option<(usize, f64)>,
}

/// A line from a point beside a node.
#[derive(Clone, Copy)]
struct Ray<'r> {
    frame: &'r Frame<'r>,
    origin: Point,
    towards: Side,
}

impl Ray<'_> {
    fn point(&self, distance: f64) -> Point {
        let (Side { axis, high }, mut point) = (self.towards, self.origin);
        point[axis] = self.frame.spans[axis].node + if high { distance } else { -distance };
        point
    }

    fn narrowing(&self, distance: f64) -> f64 {
        let (Side { axis, high }, at) = (self.towards, self.point(distance)[self.towards.axis]);
        let (symmetry, face) =
            (self.frame.grid().axes[axis].symmetry(), self.frame.spans[axis].faces[usize::from(high)]);
        Some(symmetry.mean_area(face, face) / symmetry.mean_area(at, at))
            .filter(|ratio| ratio.is_normal())
            .unwrap_or(1.0)
    }

    /// The distances within a range at which the label changes, as far as a batch of points shows them.
    fn crossings(&self, labeller: &mut Labeller, [from, to]: [f64; 2], narrowings: usize) -> Vec<f64> {
        let distances: [f64; BATCH] =
            std::array::from_fn(|k| from + (to - from) * (k as f64 / (BATCH - 1) as f64));
        let labels = labeller.labels(self.frame, &distances.map(|distance| self.point(distance)));
        let brackets =
            (1..BATCH).filter(|&k| labels[k - 1] != labels[k]).map(|k| [distances[k - 1], distances[k]]);
        match narrowings.checked_sub(1) {
            Some(fewer) => brackets.flat_map(|bracket| self.crossings(labeller, bracket, fewer)).collect(),
            None => brackets.map(|[low, high]| low.midpoint(high)).collect(),
        }
    }
}

impl<'t> Tracer<'t> {
    pub fn new(outlines: &'t Outlines<'t>) -> Self {
        let conductivity = TypicalConductivity::new(outlines.problem, outlines.data);
        Self { outlines, conductivity, contacts: HashMap::new(), fault: None }
    }

    /// The line through `origin`, from the node's plane to its neighbour's. Within a wall's region it goes on as it was before.
    pub fn trace(&mut self, frame: &Frame, labeller: &mut Labeller, origin: Point, towards: Side) -> Line {
        let (ray, Side { axis, high }) = (Ray { frame, origin, towards }, towards);
        let (span, margin) = (&frame.spans[axis], self.outlines.margins[axis]);
        let mut fixed = [span.node, span.faces[usize::from(high)], span.reach[usize::from(high)]];
        fixed.sort_by(f64::total_cmp);
        let mut ends = Vec::from_iter(
            self.outlines.breaks(frame, axis, &fixed).iter().map(|own| (own.at - span.node).abs()),
        );
        ends.sort_by(f64::total_cmp);
        let flat = ends.clone();
        for pair in flat.windows(2).filter(|_| self.outlines.is_curved[axis]) {
            ends.extend(ray.crossings(labeller, [pair[0] + margin, pair[1] - margin], NARROWINGS));
        }
        ends.sort_by(f64::total_cmp);
        let middles = Vec::from_iter(ends.windows(2).map(|pair| pair[0].midpoint(pair[1])));
        let mut points = Vec::from_iter(middles.iter().map(|&distance| ray.point(distance)));
        let mut labels = labeller.labels(frame, &points);
        let open = Vec::from_iter((0..labels.len()).filter(|&k| !self.outlines.is_cut_out(labels[k])));
        for k in 0..labels.len() {
            if let Some(&nearest) = open.iter().min_by_key(|other| other.abs_diff(k)) {
                (points[k], labels[k]) = (points[nearest], labels[nearest]);
            }
        }
        let conductivities = self.conductivity.along(axis, frame, &points);
        let stretch = |k: usize| Stretch {
            ends: [ends[k], ends[k + 1]],
            point: points[k],
            label: labels[k],
            narrowing: ray.narrowing(middles[k]),
            contact: 0.0,
            conductivity: conductivities[k],
        };
        let mut line = Line((0..points.len()).map(stretch).collect());
        // An outline through a node counts as lying just above it, so the line reaches a little below its lower end.
        let (end, index) = if high { (0.0, 0) } else { (line.length(), line.0.len()) };
        let below = ray.point(if high { -margin } else { end + margin });
        let along = &frame.grid().axes[axis];
        if let Some(&beside) = line
            .0
            .get(index.saturating_sub(1))
            .filter(|_| along.is_periodic() || below[axis] > along.limit(false))
        {
            let label = labeller.labels(frame, &[below])[0];
            if label != beside.label
                && !self.outlines.is_cut_out(label)
                && open.contains(&index.saturating_sub(1))
            {
                let conductivity = self.conductivity.along(axis, frame, &[below])[0];
                line.0.insert(index, Stretch { ends: [end; 2], point: below, label, conductivity, ..beside });
            }
        }
        for k in (1..line.0.len()).filter(|&k| line.0[k - 1].label != line.0[k].label).collect::<Vec<_>>() {
            let distance = line.0[k].ends[0];
            let of_material = |(own, other): (usize, usize)| {
                self.contact(
                    frame,
                    line.0[own].label,
                    [line.0[own].point, ray.point(distance), line.0[other].point],
                )
            };
            let resistance: f64 = [(k - 1, k), (k, k - 1)].into_iter().map(of_material).sum();
            let cosine = match resistance > 0.0 && !self.is_flat(ray, labeller, distance, &flat) {
                true => self.cosine(ray, labeller, distance, line.0[k].label),
                false => 1.0,
            };
            line.0[k - 1].contact = resistance / cosine * ray.narrowing(distance);
        }
        line
    }

    /// Whether the outline that a ray crosses at a `distance` is a plane across it, given the distances of all such planes.
    fn is_flat(&self, ray: Ray, labeller: &mut Labeller, distance: f64, planes: &[f64]) -> bool {
        if !self.outlines.is_curved.contains(&true) || !planes.contains(&distance) {
            return planes.contains(&distance);
        }
        // A curved outline may pass through a node or a face too, so the plane must show beside the ray.
        let (margin, step) =
            (self.outlines.margins[ray.towards.axis], NORMAL_REACH * ray.frame.edge_length(ray.towards));
        let beside = |sign: f64| Ray {
            origin: [0, 1, 2].map(|k| ray.origin[k] + sign * step / (k + 1) as f64),
            ..ray
        };
        [-1.0, 1.0].into_iter().any(|sign| {
            let labels = labeller
                .labels(ray.frame, &[-2.0, 2.0].map(|shift| beside(sign).point(distance + shift * margin)));
            labels[0] != labels[1]
        })
    }

    /// Between a ray and the normal of the outline of a `label`. A staircase of edges crosses more area than the outline has, by one
    /// over this.
    fn cosine(&self, ray: Ray, labeller: &mut Labeller, distance: f64, label: Label) -> f64 {
        let reach = NORMAL_REACH * ray.frame.edge_length(ray.towards);
        let lattice = Lattice::around(ray.point(distance), reach, self.outlines, ray.frame, labeller);
        let block = lattice.blocks().next().expect("it has one");
        let (area, normal) = polar(lattice.cube(&block, |own| own == label).area_vector([1.0; 3]));
        if area > 0.0 { normal[ray.towards.axis].abs().max(LEAST_COSINE) } else { 1.0 }
    }

    /// The resistance of the material with a `label`, if its own outline lies at a `point` between one `inside` it and one `outside`.
    pub fn contact(&mut self, frame: &Frame, label: Label, [inside, point, outside]: [Point; 3]) -> f64 {
        let Some((index, region)) = label.map(|index| (index, &self.outlines.problem.regions[index])) else {
            return 0.0;
        };
        let resistance = region.material.as_ref().and_then(|material| material.resistance.as_ref());
        let Some((condition, resistance)) = region.condition().zip(resistance) else { return 0.0 };
        let compile =
            || [condition, resistance].map(|keyed| AtPoints::new(&keyed.formula, self.outlines.data));
        let [condition, resistance] = self.contacts.entry(index).or_insert_with(compile);
        if condition.at(frame, outside, 0.0) != 0.0 {
            return 0.0;
        }
        // Data are read in the material's own cells.
        let value = resistance.at(frame, [0, 1, 2].map(|k| point[k] + 1e-3 * (inside[k] - point[k])), 0.0);
        self.fault = self.fault.or((!(0.0..f64::INFINITY).contains(&value)).then_some((index, value)));
        value
    }
}
