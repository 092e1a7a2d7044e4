//! u and its slopes within the volumes that walls and materials cut. From a node, u is linear in the resistance.

use super::half_edges::HalfEdges;
use super::probes::{Bracket, NUDGE, Reading};
use super::{Flux, between_faces, reach};
use crate::grid::cuts::{CutNode, Label, Line, Piece, Point, within};
use crate::grid::{Field, Location, Role, Row, Side};
use crate::operator::Ledger;
use crate::operator::cut::{AtPoints, Frame, label_formula, label_of};

/// A solution at a point.
#[derive(Clone, Copy, Default)]
pub struct State {
    pub u: f64,
    pub gradient: Point,
}

/// As [`Flux::continued`]. Collective.
pub(super) fn continued(Ledger { equation, u, totals, .. }: &Ledger) -> Option<(Field, Vec<usize>)> {
    let (slab, mut continued) = (&equation.slab, equation.slab.walls().map(|_| u.duplicate())?);
    let facets = &slab.cuts.as_ref()?.facets;
    let mut order =
        Vec::from_iter((0..facets.len()).filter(|&index| slab.role(facets[index].place) == Role::Ordinary));
    order.sort_by_key(|&index| facets[index].place);
    for &index in &order {
        let rise = -facets[index].depth * totals.on_walls[index].loss / totals.on_walls[index].conductivity;
        continued[facets[index].place] += if rise.is_finite() { rise } else { 0.0 };
    }
    continued.exchange_halos(slab);
    Some((continued, order))
}

impl HalfEdges<'_> {
    /// Gives a row's cut nodes the slopes in their own material, and a slope towards each wall.
    pub(super) fn mend_cut_nodes(&mut self, row: Row) {
        let slab = self.flux.slab;
        let nodes = slab.cuts.iter().flat_map(|cuts| cuts.nodes_in(slab.nodes(row)));
        for node in nodes.filter(|node| slab.role(node.place) == Role::Ordinary) {
            slab.grid
                .sides()
                .zip(&node.lines)
                .for_each(|(towards, line)| self.in_own_material((row, node), towards, line));
            slab.grid
                .sides()
                .filter(|side| node.open[side.index()] == 0.0)
                .for_each(|towards| self.towards_wall((row, node), towards));
        }
    }

    fn in_own_material(&mut self, (row, node): (Row, &CutNode), Side { axis, high }: Side, line: &Line) {
        let (column, is_fixed) = (node.place - row.start, !self.flux.ledger.problem.conductivity_uses_u());
        let Some(own) = line
            .0
            .first()
            .or(node.lines[2 * axis + usize::from(!high)].0.first())
            .map(|first| first.conductivity)
        else {
            return;
        };
        let tie = self
            .surfaces
            .iter()
            .find(|tie| (tie.column, tie.axis, tie.above) == (column, axis, high) && tie.is_outline);
        let (length, edge) =
            (tie.map_or(line.length(), |tie| tie.distance), &mut self.edges[axis][usize::from(high)]);
        let gain = length
            / (own
                * line
                    .resistance([0.0, length * (1.0 + 1e-5)])
                    .min(line.resistance([0.0, line.length().next_up()])));
        // On a side of finite elements it is the flux that is known.
        if length == 0.0 && is_fixed && own > 0.0 {
            edge.slope[column] = -edge.flux[column] / own;
        } else if gain.is_finite() {
            edge.slope[column] *= gain;
            edge.flux[column] = if is_fixed { -own * edge.slope[column] } else { edge.flux[column] };
        }
    }

    /// A flat wall gives its own slope. Beside any other, that of the opposite half edge goes on.
    fn towards_wall(&mut self, (row, node): (Row, &CutNode), Side { axis, high }: Side) {
        let (Flux { slab, ledger, continued, .. }, column) = (self.flux, node.place - row.start);
        let Some(((_, order), cuts)) = continued.as_ref().zip(slab.cuts.as_ref()) else { return };
        let own = order[within(order, node.place..node.place + 1, |&index| cuts.facets[index].place)].iter();
        let (sign, [near, far]) = (if high { 1.0 } else { -1.0 }, [usize::from(high), usize::from(!high)]);
        let facing = own.map(|&index| (&cuts.facets[index], ledger.totals.on_walls[index]));
        let facing = facing.max_by(|a, b| (sign * a.0.normal[axis]).total_cmp(&(sign * b.0.normal[axis])));
        let (reach, edges) =
            (reach(&slab.grid.axes[axis], slab.index_along(axis, row, column)), &mut self.edges[axis]);
        let (mut slope, mut conductivity) = (edges[far].slope[column], edges[far].conductivity[column]);
        let is_open = node.open[2 * axis + far] > 0.0;
        if let Some((facet, exchange)) =
            facing.filter(|(facet, _)| sign * facet.normal[axis] == 1.0 || !is_open)
        {
            conductivity = node
                .material()
                .filter(|_| !ledger.problem.conductivity_uses_u())
                .map_or(exchange.conductivity, |own| own.conductivity);
            let on_wall = Some(-exchange.loss * facet.normal[axis] / conductivity)
                .filter(|slope| slope.is_finite())
                .unwrap_or(0.0);
            let way = reach[far] + sign * (facet.foot[axis] - Frame::new(slab, node.place).node()[axis]);
            let growth =
                if is_open && 4.0 * way > reach[0] + reach[1] { (reach[0] + reach[1]) / way } else { 1.0 };
            slope += growth * (on_wall - slope);
        }
        let carried = edges[far].carried[column];
        let edge = &mut edges[near];
        (edge.slope[column], edge.flux[column], edge.conductivity[column], edge.carried[column]) =
            (slope, -conductivity * slope, conductivity, carried);
    }

    /// At a point with this `label` near an ordinary node of the present row.
    fn state(&self, frame: &Frame, point: Point, label: Label) -> State {
        let (slab, column) = (self.flux.slab, frame.place - frame.row.start);
        let node = slab.cuts.as_ref().and_then(|cuts| cuts.node(frame.place));
        let (mut state, mut has_crossed) =
            (State { u: self.flux.u()[frame.place], ..State::default() }, false);
        for (axis, along) in slab.grid.axes.iter().enumerate() {
            let (offset, slopes) = (
                point[axis] - frame.spans[axis].node,
                self.edges[axis].each_ref().map(|edge| edge.slope[column]),
            );
            let lines = node
                .and_then(|node| node.lines.get(2 * axis..2 * axis + 2))
                .filter(|lines| lines.iter().any(Line::crosses_outline));
            let Some(lines) = lines else {
                let reach = reach(along, slab.index_along(axis, frame.row, column));
                state.u += offset * between_faces(slopes, reach, 0.5 * offset);
                state.gradient[axis] = between_faces(slopes, reach, offset);
                continue;
            };
            let end = usize::from(offset > 0.0 || lines[0].0.is_empty());
            let (line, distance) = (&lines[end], offset.abs());
            let (Some(first), Some(at)) = (line.0.first(), line.locate(distance, label)) else {
                (state.u, state.gradient[axis]) = (state.u + offset * slopes[end], slopes[end]);
                continue;
            };
            let there = line
                .0
                .iter()
                .find(|stretch| stretch.label == label && at <= stretch.ends[1])
                .unwrap_or(first);
            let (flux, crosses) = (slopes[end] * first.conductivity, there.ends != first.ends);
            // A curved outline lies on several lines, but only once on the way.
            let resistance = match crosses && std::mem::replace(&mut has_crossed, true) {
                true => distance / there.conductivity,
                false => line.resistance([0.0, at]) + (distance - at) / there.conductivity,
            };
            if (flux * resistance).is_finite() {
                (state.u, state.gradient[axis]) = (
                    state.u + offset.signum() * flux * resistance,
                    flux * there.narrowing / there.conductivity,
                );
            }
        }
        state
    }
}

impl Flux<'_> {
    /// In each of the slab's own pieces. It means nothing in those of a node that is left out.
    pub fn in_pieces(&self) -> Vec<State> {
        let Some(cuts) = &self.slab.cuts else { return Vec::new() };
        self.slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut edges, mut states) = (HalfEdges::new(self), Vec::new());
            for row in block {
                let pieces = &cuts.pieces[within(&cuts.pieces, self.slab.nodes(row), |piece| piece.place)];
                pieces.first().into_iter().for_each(|_| edges.load(row));
                states.extend(pieces.iter().map(|&Piece { place, point, label, .. }| {
                    edges.state(&Frame::new(self.slab, place), point, label)
                }));
            }
            states
        })
    }

    /// The reading at each of some points that has a cut node around it, and no given one. Collective.
    pub fn near_cuts(&self, points: &[&[f64]]) -> Vec<Option<Reading>> {
        let (slab, Ledger { problem, data, equation, .. }) = (self.slab, self.ledger);
        let (axes, count) = (&slab.grid.axes, slab.grid.dimensions());
        if slab.cuts.is_none() {
            return points.iter().map(|_| None).collect();
        }
        let compile = |keyed: &crate::model::Keyed| AtPoints::new(&keyed.formula, data);
        let mut conductivity =
            Vec::from_iter((0..count).map(|axis| compile(problem.conductivity_along(axis))));
        let (mut velocity, mut labels) = (
            Vec::from_iter(problem.velocity().iter().map(compile)),
            AtPoints::new(&label_formula(problem), data),
        );
        let (mut edges, mut records) = (HalfEdges::new(self), Vec::new());
        for (number, point) in points.iter().enumerate() {
            let brackets =
                Vec::from_iter(axes.iter().zip(*point).map(|(axis, &at)| Bracket::new(axis, at, at)));
            for corner in 0..1 << count {
                let indices = std::array::from_fn(|axis| {
                    brackets.get(axis).map_or(0, |own| own.nodes[corner >> axis & 1])
                });
                let Some(frame) = slab.place_of(indices).map(|place| Frame::new(slab, place)) else {
                    continue;
                };
                // A point on a wall counts as lying just within the domain.
                let own = frame.beside(point);
                let nudged = |corner: usize| {
                    let step =
                        |axis: usize| NUDGE * (frame.spans[axis].faces[1] - frame.spans[axis].faces[0]);
                    [0, 1, 2]
                        .map(|axis| own[axis] + step(axis) * if corner >> axis & 1 == 1 { 1.0 } else { -1.0 })
                };
                let candidates = Vec::from_iter([own].into_iter().chain((0..1 << count).map(nudged)));
                let found =
                    labels.evaluate(&frame, &candidates, 0.0).into_iter().map(label_of).zip(&candidates);
                let inside = found
                    .into_iter()
                    .find(|(label, _)| label.is_none_or(|index| problem.regions[index].wall().is_none()));
                let mut record = vec![0.0; 6 + 2 * count];
                let is_nearest = (0..count).all(|axis| brackets[axis].nearest == corner >> axis & 1);
                let kind = match slab.role(frame.place) {
                    Role::Given => 2.0,
                    _ => f64::from(slab.is_cut(frame.place)),
                };
                record[..4].copy_from_slice(&[
                    number as f64,
                    corner as f64,
                    kind,
                    f64::from(is_nearest && inside.is_none()),
                ]);
                if let Some((label, &inside)) = inside.filter(|_| slab.role(frame.place) == Role::Ordinary) {
                    edges.load(frame.row);
                    let State { u, gradient } = edges.state(&frame, own, label);
                    let access = frame.access(&mut labels, label);
                    let nearness: f64 = (0..count)
                        .map(|axis| brackets[axis].weight(corner >> axis & 1).clamp(1e-6, 1.0))
                        .product();
                    let u = u + equation.jump_towards(frame.place, point);
                    record[4..6].copy_from_slice(&[nearness * access, u]);
                    for axis in 0..count {
                        let carried =
                            velocity.get_mut(axis).map_or(0.0, |velocity| velocity.at(&frame, inside, u) * u);
                        (record[6 + axis], record[6 + count + axis]) = (
                            gradient[axis],
                            carried - conductivity[axis].at(&frame, inside, u) * gradient[axis],
                        );
                    }
                }
                records.extend(record);
            }
        }
        let records = slab.world.gather_all(&records);
        let mut records = Vec::from_iter(records.chunks(6 + 2 * count));
        records.sort_by_key(|record| (record[0] as usize, record[1] as usize));
        let read = |corners: &[&[f64]]| {
            (corners.iter().map(|record| record[2]).fold(0.0, f64::max) == 1.0).then_some(())?;
            let weight = if corners.iter().any(|record| record[3] > 0.0) {
                f64::NAN
            } else {
                corners.iter().map(|record| record[4]).sum()
            };
            let mean = |part: usize| {
                corners.iter().map(|record| record[4] * record[part]).sum::<f64>() / weight + 0.0
            };
            Some(Reading {
                value: mean(5),
                gradient: (6..6 + count).map(mean).collect(),
                flux: (6 + count..6 + 2 * count).map(mean).collect(),
            })
        };
        records.chunks(1 << count).map(read).collect()
    }
}
