//! Which node exchanges with which part of a wall.
//!
//! A node in the domain sees the wall behind the resistance of its distance. For a node beyond the wall that would be negative, and a
//! strong convection would then break the maximum principle. Such a node holds u on the wall instead. Its edges are then too long by
//! its depth, and what they fail to pass is that share of the wall's own flow, so it hands so much of the wall to its neighbours.
//! A flat wall is then exact at any Biot number, and on a curved one the errors cancel to second order.

use super::frame::Frame;
use super::lines::Tracer;
use super::outlines::Labeller;
use super::post::deliver;
use super::volume::{ALIGNED, Surface, Volume, dot, mix};
use crate::grid::cuts::{CutNode, Facet, Point};
use crate::grid::{Side, Slab};

/// A facet, and for each neighbour the most that it is still to hand over.
pub struct Handover {
    pub facet: Facet,
    due: Vec<(Side, Facet)>,
}

/// The facets of one node. If the conductivity `is_anisotropic`, the flux and not the normal leads to the wall.
pub fn facets(
    frame: &Frame,
    node: &CutNode,
    volume: &Volume,
    (tracer, labeller): (&mut Tracer, &mut Labeller),
    is_anisotropic: bool,
) -> Vec<Handover> {
    let handover = |Surface { region, area, normal, centroid, inside, outside }: Surface| {
        let label = labeller.labels(frame, &[inside])[0];
        let contact = tracer.contact(frame, label, [inside, centroid, outside]);
        let mut along = |axis: usize| tracer.conductivity.along(axis, frame, &[inside])[0];
        let axes = frame.grid().dimensions();
        let flux = [0, 1, 2]
            .map(|axis| normal[axis] * if is_anisotropic && axis < axes { along(axis) } else { 1.0 });
        let conormal =
            Some(dot(flux, normal)).filter(|&a| a > 0.0).map_or(normal, |a| flux.map(|part| part / a));
        let at_distance = |from: Point| {
            let distance = dot([0, 1, 2].map(|axis| centroid[axis] - from[axis]), normal);
            let foot = [0, 1, 2].map(|axis| from[axis] + distance * conormal[axis]);
            Facet {
                region,
                place: frame.place,
                area,
                normal,
                centroid,
                foot,
                inside,
                offset: distance.max(0.0),
                contact,
                depth: (-distance).max(0.0),
            }
        };
        let mut facet = at_distance(frame.node());
        facet.depth = if node.is_beyond { facet.depth } else { 0.0 };
        // A coating lies in series with a flat wall.
        let layered = |towards: Side| {
            node.lines
                .get(towards.index())
                .filter(|line| normal[towards.axis].abs() == 1.0 && line.crosses_outline())
        };
        let inwards =
            frame.grid().sides().filter(|side| normal[side.axis] * if side.high { 1.0 } else { -1.0 } < 0.0);
        let mut due = Vec::new();
        for towards @ Side { axis, high } in inwards {
            if let Some(line) = layered(Side { axis, high: !high }) {
                facet.offset = line.resistance([0.0, facet.offset]) * along(axis);
            }
            let Some(place) = frame.neighbour(towards).filter(|_| facet.depth > 0.0) else { continue };
            let mut from = frame.node();
            from[axis] = frame.spans[axis].reach[usize::from(high)];
            let (mut theirs, length) = (at_distance(from), frame.edge_length(towards));
            let mut share = (facet.depth - theirs.depth) / length * conormal[axis] / normal[axis];
            if let Some(line) = layered(towards) {
                share = line.resistance([0.0, facet.depth]) / line.resistance([0.0, length]);
                theirs.offset = line.resistance([facet.depth, length]) * along(axis);
            }
            let [centroid, foot, inside] =
                [centroid, theirs.foot, inside].map(|point| frame.seen_from(towards, point));
            let area = share * node.open[towards.index()] * frame.face_area(towards);
            due.extend(
                (area > 0.0).then_some((towards, Facet { place, area, centroid, foot, inside, ..theirs })),
            );
        }
        Handover { facet, due }
    };
    volume.joined_surfaces().into_iter().map(handover).collect()
}

/// The facets once all is handed over, region by region. They come in the order of their places. Collective.
pub fn settle(slab: &Slab, mut all: Vec<Handover>) -> Vec<Facet> {
    // A node may owe more than it has until its own neighbours have paid, and such a chain has a link for each axis.
    for _ in 0..=slab.grid.dimensions() {
        let mut sent = Vec::new();
        for Handover { facet, due } in all.iter_mut().filter(|own| own.facet.area > 0.0) {
            let owed: f64 = due.iter().map(|(_, theirs)| theirs.area).sum();
            let share = (facet.area / owed).min(1.0);
            for (towards, theirs) in due.iter_mut().filter(|(_, theirs)| theirs.area > 0.0) {
                let centroid = Frame::new(slab, facet.place).seen_from(*towards, facet.centroid);
                sent.push((Some(*towards), Facet { area: share * theirs.area, centroid, ..*theirs }));
                theirs.area *= 1.0 - share;
            }
            facet.area = (facet.area - owed).max(0.0);
        }
        let mut new: Vec<Handover> = Vec::new();
        for facet in deliver(slab, sent) {
            let own = crate::grid::cuts::within(&all, facet.place..facet.place + 1, |own| own.facet.place);
            let recent = new.iter_mut().rev().take_while(|own| own.facet.place == facet.place);
            let mut known = all[own].iter_mut().chain(recent).map(|own| &mut own.facet);
            match known.find(|own| own.region == facet.region && dot(own.normal, facet.normal) > ALIGNED) {
                Some(own) => {
                    (own.centroid, own.area) =
                        (mix([own.centroid, facet.centroid], [own.area, facet.area]), own.area + facet.area)
                }
                None => new.push(Handover { facet, due: Vec::new() }),
            }
        }
        all.append(&mut new);
        all.sort_by_key(|own| own.facet.place);
    }
    let mut facets = Vec::from_iter(all.into_iter().map(|own| own.facet));
    facets.sort_by_key(|facet| facet.region);
    facets
}
