//! The gaps between two given values that no node lies in. What crosses one changes no unknown, but counts in both inflows.

use super::crossing::{SHORTEST_FRACTION, has_outline};
use super::marks::Marks;
use crate::grid::cuts::{Line, Point, Stretch};
use crate::grid::data::DataField;
use crate::grid::{End, Side, Slab};
use crate::model::{HeldAt, Problem};
use crate::operator::conduction::{Owner, Paths};
use crate::operator::cut::{AtPoints, BATCH, Frame};
use crate::operator::patch::Patch;

/// Each narrows an outline down by a batch of points, and these leave 3e-8 of an edge.
const NARROWINGS: usize = 5;

/// The outlines of an electrode and a material are one if they lie within this share of an edge.
const SHARED_OUTLINE: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Bridge {
    pub owners: [Owner; 2],
    pub values: [f64; 2],
    /// The node in the first of them from which it starts, and which way.
    pub place: usize,
    pub towards: Side,
    /// Where it leaves the first and enters the second.
    pub points: [Point; 2],
}

/// This rank's.
#[derive(Default)]
pub struct Bridges {
    by_axis: Vec<(Vec<Bridge>, Paths)>,
    /// The warning for a floating region that touches another value, or covers an inflow.
    pub touch: Option<String>,
}

/// The fraction of the way between two points up to which a condition goes on holding, as it does at the first.
pub(super) fn reach(condition: &mut AtPoints, frame: &Frame, [from, to]: [Point; 2]) -> f64 {
    let [mut low, mut high] = [0.0, 1.0];
    for _ in 0..NARROWINGS {
        let fractions: [f64; BATCH] =
            std::array::from_fn(|k| low + (high - low) * ((k + 1) as f64 / BATCH as f64));
        let holds = condition.evaluate(frame, &fractions.map(|fraction| between([from, to], fraction)), 0.0);
        let Some(first) = holds.iter().position(|&holds| holds == 0.0) else { return high };
        [low, high] = [first.checked_sub(1).map_or(low, |last| fractions[last]), fractions[first]];
    }
    low
}

pub(super) fn between([from, to]: [Point; 2], fraction: f64) -> Point {
    [0, 1, 2].map(|axis| from[axis] + fraction * (to[axis] - from[axis]))
}

/// The materials and contacts in the gap that a bridge crosses.
fn gap_line(frame: &Frame, bridge: &Bridge) -> Line {
    let (Side { axis, high }, span) = (bridge.towards, &frame.spans[bridge.towards.axis]);
    let [from, to] = bridge.points.map(|point| (point[axis] - span.node).abs());
    let plain = [Stretch {
        ends: [from, to],
        point: frame.node(),
        label: None,
        narrowing: 1.0,
        contact: 0.0,
        conductivity: 1.0,
    }];
    let node = frame.slab.cuts.as_ref().and_then(|cuts| cuts.node(frame.place));
    let stretches =
        node.and_then(|node| node.lines.get(bridge.towards.index())).map_or(&plain[..], |line| &line.0);
    let slack = SHARED_OUTLINE * frame.edge_length(bridge.towards);
    let within = |own: &Stretch| {
        let ends = own.ends.map(|end| end.clamp(from, to));
        let has_contact = own.contact > 0.0 && (from - slack..=to + slack).contains(&own.ends[1]);
        let is_inside = ends[1] - ends[0] > slack.min(0.01 * (to - from));
        let mut point = own.point;
        point[axis] = span.node + ends[0].midpoint(ends[1]) * if high { 1.0 } else { -1.0 };
        let face = [0, 1, 2].map(|k| if k == axis { span.faces[usize::from(high)] } else { point[k] });
        let narrowing = Some(frame.density(face) / frame.density(point)).filter(|own| own.is_normal());
        (is_inside || has_contact).then_some(Stretch {
            ends: [if is_inside { ends[0] } else { ends[1] } - from, ends[1] - from],
            point,
            narrowing: narrowing.unwrap_or(1.0),
            contact: if has_contact { own.contact } else { 0.0 },
            ..*own
        })
    };
    Line(stretches.iter().filter_map(within).collect())
}

impl Bridges {
    /// Collective.
    pub fn new(problem: &Problem, (slab, data): (&Slab, &[DataField]), marks: Option<&Marks>) -> Self {
        let is_outlined = |index: usize| has_outline(&problem.regions[index], slab, data);
        let Some(marks) = marks.filter(|_| problem.given_regions().any(|(index, ..)| is_outlined(index)))
        else {
            return Self::default();
        };
        let (mut bridges, mut compiled) = (Self::default(), std::collections::HashMap::new());
        // The fraction of an edge that lies in a region, and its value there.
        let mut leave = |index: usize, value: f64, frame: &Frame, ends: [Point; 2]| {
            let region = &problem.regions[index];
            let Some(keyed) = region.condition().zip(region.value()).filter(|_| is_outlined(index)) else {
                return (0.0, value);
            };
            let [condition, formula] = compiled
                .entry(index)
                .or_insert_with(|| [keyed.0, keyed.1].map(|keyed| AtPoints::new(&keyed.formula, data)));
            let fraction = reach(condition, frame, ends);
            (
                fraction,
                Some(formula.at(frame, between(ends, fraction), 0.0))
                    .filter(|own| own.is_finite())
                    .unwrap_or(value),
            )
        };
        let stated = slab.grid.inside();
        let has_inflow = |side: Side| {
            let is_given = |(own, keyed): &(Side, crate::model::Keyed)| {
                *own == side && keyed.formula.as_constant() != Some(0.0)
            };
            stated.axes[side.axis].end(side.high) == Some(End::Inflow) && problem.sides.iter().any(is_given)
        };
        let of_side = |(side, keyed): &(Side, crate::model::Keyed)| {
            let has_value =
                slab.grid.axes[side.axis].end(side.high) == Some(End::Value) && !stated.is_open(*side);
            has_value.then(|| (*side, AtPoints::new(&keyed.formula, data)))
        };
        let floats = |owner: Owner| matches!(owner, Owner::Region(index) if problem.regions[index].floating_total().is_some());
        let name = |owner: Owner| match owner {
            Owner::Region(index) => format!("regions.{}", problem.regions[index].name),
            Owner::Side(side) => format!("the side {}", slab.grid.side_name(side)),
        };
        let mut sides = Vec::from_iter(problem.sides.iter().filter_map(of_side));
        let is_hollow = |index: usize| problem.regions[index].held_at == HeldAt::Outline;
        for node in marks.regions.nodes.iter().filter(|node| is_hollow(node.region)) {
            let (row, column) = slab.node_at(node.place);
            for towards @ Side { axis, high } in slab.grid.sides().filter(|_| !slab.is_repeat(row, column)) {
                let beside = slab.place_beside(row, column, axis, high);
                let is_covering = beside.is_none() && problem.regions[node.region].side().is_none();
                if is_covering
                    && bridges.touch.is_none()
                    && floats(Owner::Region(node.region))
                    && has_inflow(towards)
                {
                    bridges.touch = Some(format!(
                        "{} floats and covers a part of {}, whose inflow does not enter it there. Give it that flow as its total",
                        name(Owner::Region(node.region)),
                        name(Owner::Side(towards))
                    ));
                }
                let far = match beside {
                    Some(other) => marks
                        .owner(other)
                        .filter(|&own| high && own != node.region && is_hollow(own))
                        .map(|own| (own, marks.values[other])),
                    None => marks.regions.on_face(node.place, towards),
                };
                let side =
                    sides.iter_mut().find(|(side, _)| *side == towards && beside.is_none() && far.is_none());
                // A node of finite elements lies on the side, so only a floating region has anything to tell.
                let has_gap =
                    slab.grid.is_centred() || floats(Owner::Region(node.region)) && is_outlined(node.region);
                if far.is_none() && (side.is_none() || !has_gap) {
                    continue;
                }
                let frame = Frame::new(slab, node.place);
                let (start, mut end) = (frame.node(), frame.node());
                end[axis] = frame.spans[axis].reach[usize::from(high)];
                let (near, own) = leave(node.region, node.value, &frame, [start, end]);
                let (owner, (back, other)) = match (far, side) {
                    (Some((region, value)), _) => {
                        (Owner::Region(region), leave(region, value, &frame, [end, start]))
                    }
                    (None, side) => {
                        (Owner::Side(towards), (0.0, side.expect("one is there").1.at(&frame, end, 0.0)))
                    }
                };
                let node_share = slab
                    .cuts
                    .as_ref()
                    .and_then(|cuts| cuts.node(node.place))
                    .map(|cut| cut.open[towards.index()]);
                let open = node_share
                    .unwrap_or_else(|| slab.walls().map_or(1.0, |(coverage, _)| coverage[node.place]));
                // Values that touch have no flow that a grid could give.
                if 1.0 - near - back > SHORTEST_FRACTION && open > 0.0 {
                    let points = [near, 1.0 - back].map(|fraction| between([start, end], fraction));
                    let bridge = Bridge {
                        owners: [Owner::Region(node.region), owner],
                        values: [own, other],
                        place: node.place,
                        towards,
                        points,
                    };
                    bridges.push((problem, data), &frame, bridge, open * frame.face_area(towards));
                } else if open > 0.0
                    && bridges.touch.is_none()
                    && (floats(Owner::Region(node.region)) || floats(owner))
                {
                    bridges.touch = Some(format!(
                        "{} touches {} near {}, but a floating region keeps a value of its own, which then depends on the grid. Keep them apart, or give both one value",
                        name(Owner::Region(node.region)),
                        name(owner),
                        Patch::describe_node(slab, node.place)
                    ));
                }
            }
        }
        bridges.touch = slab.world.first(bridges.touch.take());
        bridges
    }

    fn push(&mut self, (problem, data): (&Problem, &[DataField]), frame: &Frame, bridge: Bridge, area: f64) {
        if self.by_axis.is_empty() {
            self.by_axis.extend(
                (0..frame.grid().dimensions())
                    .map(|axis| (Vec::new(), Paths::new(problem.conductivity_along(axis), data))),
            );
        }
        let (axis, line) = (bridge.towards.axis, gap_line(frame, &bridge));
        self.by_axis[axis].0.push(bridge);
        self.by_axis[axis].1.push((frame, data), (axis, line.length()), [(area, &line)].into_iter());
    }

    pub fn all(&self) -> impl Iterator<Item = &Bridge> {
        self.by_axis.iter().flat_map(|(bridges, _)| bridges)
    }

    /// Each with the values that `value_of` gives its ends, and what [`Paths::conduct`] gives for those. It is 0 if that is not finite.
    pub fn conduct(&self, value_of: impl Fn(Owner, f64) -> f64 + Sync) -> Vec<(Bridge, [f64; 3])> {
        let values = |bridge: &Bridge| [0, 1].map(|end| value_of(bridge.owners[end], bridge.values[end]));
        let of_axis = |(bridges, paths): &(Vec<Bridge>, Paths)| {
            let rates = paths.conduct(|index| values(&bridges[index]), 0.0).into_iter();
            let rates =
                rates.map(|rates| if rates.iter().all(|rate| rate.is_finite()) { rates } else { [0.0; 3] });
            Vec::from_iter(
                bridges.iter().map(|bridge| Bridge { values: values(bridge), ..*bridge }).zip(rates),
            )
        };
        self.by_axis.iter().flat_map(of_axis).collect()
    }
}
