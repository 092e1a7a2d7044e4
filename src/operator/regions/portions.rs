//! What a measured region has of the flow from the electrodes with outlines: the share of each tie whose end lies in it.

use super::Ledger;
use super::bridges::{between, reach};
use super::crossing::has_outline;
use super::selection::window;
use crate::formula::{Domain, Interval};
use crate::grid::cuts::Point;
use crate::grid::{Location, Side};
use crate::model::Region;
use crate::operator::conduction::Owner;
use crate::operator::cut::{AtPoints, Frame};
use crate::operator::patch::Patch;
use crate::operator::reaction::ranges;
use crate::parallel::ExactSum;

/// By the number of axes: the lines along each axis of a tie's face, on which the outline is sampled.
const LINES: [usize; 4] = [1, 1, 8, 3];

/// The measured region is looked for so far within the electrode, in edges, since the two may share their outline.
const DEPTH: f64 = 1e-4;

impl Ledger<'_> {
    /// Whether the region with this index is an electrode whose flow [`Self::portion_of_electrodes`] counts.
    pub(super) fn is_outlined(&self, index: usize) -> bool {
        let region = &self.problem.regions[index];
        region.value().is_some() && has_outline(region, &self.equation.slab, self.data)
    }

    /// Tells whether the node at a place may lie in a `measured` region, or beside it.
    pub(super) fn surroundings(&self, measured: &Region) -> impl Fn(usize) -> bool {
        let (slab, condition) =
            (&self.equation.slab, &measured.condition().expect("it has a volume").formula);
        let (axes, patch) = (&slab.grid.axes, Patch::volume(slab, Location::Nodes));
        let windows =
            Vec::from_iter((0..axes.len()).map(|axis| window(slab, &patch, (condition, self.data), axis)));
        move |place| {
            let (row, column) = slab.node_at(place);
            windows.iter().enumerate().all(|(axis, window)| {
                let index = slab.index_along(axis, row, column);
                axes[axis].is_periodic() || index + 1 >= window.start && index <= window.end
            })
        }
    }

    /// What flows from those parts of their outlines that lie in a `measured` region. Collective.
    pub(super) fn portion_of_electrodes(&self, measured: &Region) -> f64 {
        let (slab, condition) =
            (&self.equation.slab, &measured.condition().expect("it has a volume").formula);
        if !(0..self.problem.regions.len()).any(|index| self.is_outlined(index)) {
            return 0.0;
        }
        let (axes, is_near) = (&slab.grid.axes, self.surroundings(measured));
        let (mut compiled, mut within) =
            (std::collections::HashMap::new(), AtPoints::new(condition, self.data));
        let mut domain = Domain { coordinates: [Interval::point(0.0); 3], fields: ranges(self.data) };
        let mut share = |owner: Owner, place: usize, towards: Side, end: Option<Point>| {
            let Owner::Region(index) = owner else { return 0.0 };
            if !self.is_outlined(index) || !is_near(place) {
                return 0.0;
            }
            let frame = Frame::new(slab, place);
            for ((range, span), axis) in domain.coordinates.iter_mut().zip(&frame.spans).zip(axes) {
                let wraps = span.turns != [0.0; 2];
                *range = if wraps {
                    Interval::new(axis.min, axis.max)
                } else {
                    Interval::new(span.reach[0], span.reach[1])
                };
            }
            let bounds = condition.bounds(&domain, Interval::ANY);
            if bounds.low == bounds.high {
                return f64::from(bounds.low != 0.0);
            }
            let outside = compiled.entry(index).or_insert_with(|| {
                let electrode = &self.problem.regions[index].condition().expect("it has an outline").formula;
                let [zero, one] = [0.0, 1.0].map(crate::formula::Formula::constant);
                AtPoints::new(&electrode.select(&zero, &one), self.data)
            });
            let ends = end.map_or_else(|| ends_on_outline(outside, &frame, towards), |end| vec![end]);
            within.evaluate(&frame, &ends, 0.0).iter().filter(|value| value.abs() > 0.0).count() as f64
                / ends.len().max(1) as f64
        };
        let mut sum = ExactSum::default();
        for (tie, passage) in self.edges.ties() {
            let towards = Side { axis: tie.axis, high: tie.above };
            sum.add(
                share(tie.owner, tie.place, towards, None)
                    * slab.grid.cell_volume()
                    * passage.inflow(tie, self.u),
            );
        }
        for (bridge, flow) in &self.totals.bridges {
            let inside = [-DEPTH, 1.0 + DEPTH].map(|fraction| between(bridge.points, fraction));
            let [first, second] =
                [0, 1].map(|end| share(bridge.owners[end], bridge.place, bridge.towards, Some(inside[end])));
            sum.add((first - second) * flow);
        }
        slab.world.sum(sum)
    }
}

/// Points just within an electrode, where lines through a node's face `towards` it enter it. `outside` holds where it is not.
fn ends_on_outline(outside: &mut AtPoints, frame: &Frame, Side { axis, high }: Side) -> Vec<Point> {
    let (dimensions, span) = (frame.grid().dimensions(), &frame.spans[axis]);
    let (count, edge) = (LINES[dimensions], span.reach[usize::from(high)] - span.node);
    let mut end_of = |mut from: Point, [start, end]: [f64; 2]| {
        let mut to = from;
        (from[axis], to[axis]) = (span.node + start * edge, span.node + end * edge);
        let fraction = reach(outside, frame, [from, to]);
        (fraction > 0.0 && fraction < 1.0).then(|| between([from, to], fraction + DEPTH))
    };
    let mut ends = Vec::new();
    for line in 0..count.pow(dimensions as u32 - 1) {
        let (mut point, mut rest) = (frame.node(), line);
        for other in (0..dimensions).filter(|&other| other != axis) {
            let [low, high] = frame.spans[other].faces;
            (point[other], rest) =
                (low + (high - low) * ((rest % count) as f64 + 0.5) / count as f64, rest / count);
        }
        ends.extend(end_of(point, [-1.0, 2.0]));
    }
    if ends.is_empty() {
        ends.extend(end_of(frame.node(), [-1e-3, 1.001]));
    }
    ends
}
