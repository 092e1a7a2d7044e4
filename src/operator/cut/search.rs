//! Finding the nodes near an outline, by bisection in interval arithmetic.

use std::borrow::Cow;
use std::ops::Range;

use super::frame::{AtPoints, Frame};
use super::outlines::{Labeller, Outlines, label_of};
use crate::formula::{Domain, Formula, Interval};
use crate::grid::{Axis, Location, Slab};
use crate::operator::reaction::ranges;
use crate::threads;

/// A long formula is shortened only for blocks of at least so many nodes, since each form of it must be compiled.
const FEWEST_FOR_A_FORM: usize = 16;

/// The indices of some nodes along each axis.
type Block = [Range<usize>; 3];

/// Some consecutive places that lie wholly in the region with this index.
pub type Run = (Range<usize>, usize);

/// What is found at a node that an outline may pass.
pub enum Finding<T> {
    Cut(T),
    /// It lies wholly in one region, or in none.
    Whole(Option<usize>),
}

struct Search<'s, T, E> {
    outlines: &'s Outlines<'s>,
    slab: &'s Slab,
    fields: Vec<usize>,
    examine: E,
    found: (Vec<T>, Vec<Run>),
}

/// Lets an `examiner` of each thread look at the nodes of this rank that have an outline between them and their neighbours. Returns
/// what those find, and the nodes that lie wholly in a region. Neither is in the order of the places, nor has a periodic repeat.
pub fn near_outlines<T: Send, E: FnMut(Frame, &mut Labeller) -> Finding<T>>(
    outlines: &Outlines,
    slab: &Slab,
    examiner: impl Fn() -> E + Sync,
) -> (Vec<T>, Vec<Run>) {
    let (axes, count) = (&slab.grid.axes, |axis: &Axis| axis.nodes() - usize::from(axis.has_repeat()));
    let layers = slab.node_layers().start..slab.node_layers().end.min(count(slab.grid.stack()));
    threads::in_shares(threads::shares(layers.len(), slab.grid.layer_nodes()), ((), |_| 0), |share, ()| {
        let mut search = Search {
            outlines,
            slab,
            fields: outlines.label.fields(),
            examine: examiner(),
            found: Default::default(),
        };
        let indices = |axis: usize| match axes.get(axis) {
            Some(_) if axis > 0 && axis + 1 == axes.len() => {
                layers.start + share.start..layers.start + share.end
            }
            along => 0..along.map_or(1, count),
        };
        if !share.is_empty() {
            search.visit([0, 1, 2].map(indices), &outlines.label, &mut None);
        }
        search.found
    })
}

impl<'s, T, E: FnMut(Frame, &mut Labeller) -> Finding<T>> Search<'s, T, E> {
    /// The box that holds a block's nodes and their neighbours.
    fn domain(&self, block: &Block) -> Domain {
        let (grid, data) = (&self.slab.grid, self.outlines.data);
        let mut domain = Domain { coordinates: [Interval::point(0.0); 3], fields: ranges(data) };
        let (mut halves, mut wraps) = ([[0; 2]; 3], false);
        for (axis, (along, nodes)) in grid.axes.iter().zip(block).enumerate() {
            let (at_ends, margin) =
                ([nodes.start == 0, nodes.end >= along.cells], self.outlines.margins[axis]);
            let is_at_seam = along.is_periodic() && at_ends.contains(&true);
            let low = if at_ends[0] || is_at_seam {
                along.limit(false)
            } else {
                along.coordinate(Location::Nodes, nodes.start - 1) - margin
            };
            let high = if at_ends[1] || is_at_seam {
                along.limit(true)
            } else {
                along.coordinate(Location::Nodes, nodes.end) + margin
            };
            domain.coordinates[axis] = Interval::new(low, high);
            let reach = usize::from(!along.is_centred);
            halves[axis] =
                [(2 * nodes.start).saturating_sub(reach), (2 * nodes.end - reach).min(2 * along.cells)];
            wraps |= along.has_repeat() && at_ends[0];
        }
        for &index in self.fields.iter().filter(|_| !wraps) {
            let [min, max] = data[index].range_in(grid, &halves[..grid.dimensions()]);
            domain.fields[index] = Interval::new(min, max);
        }
        domain
    }

    /// The `labeller` is that of `label`, once it has been needed.
    fn visit(&mut self, block: Block, label: &Formula, labeller: &mut Option<Labeller<'s>>) {
        let place = |column, y, z| self.slab.place_of([column, y, z]).expect("the layer is this rank's");
        let (domain, size) = (self.domain(&block), block.iter().map(Range::len).product::<usize>());
        let bounds = label.bounds(&domain, Interval::ANY);
        // Layers are parted first, so that the runs are the same however ranks and threads share the layers out.
        let stack = self.slab.grid.dimensions() - 1;
        let has_layers = stack > 0 && block[stack].len() > 1;
        if bounds.low == bounds.high && (!has_layers || label_of(bounds.low).is_none()) {
            let Some(region) = label_of(bounds.low) else { return };
            let starts = block[1].clone().map(|y| place(block[0].start, y, block[2].start));
            return self.found.1.extend(starts.map(|start| (start..start + block[0].len(), region)));
        }
        if size == 1 {
            let place = place(block[0].start, block[1].start, block[2].start);
            let labeller = labeller.get_or_insert_with(|| Labeller(AtPoints::new(label, self.outlines.data)));
            return match (self.examine)(Frame::new(self.slab, place), labeller) {
                Finding::Cut(found) => self.found.0.push(found),
                Finding::Whole(label) => self.found.1.extend(label.map(|region| (place..place + 1, region))),
            };
        }
        let shorter = (size >= FEWEST_FOR_A_FORM).then(|| label.near_outlines_in(&domain)).flatten();
        let mut own = None;
        let (label, labeller) =
            if let Some(Cow::Owned(shorter)) = &shorter { (shorter, &mut own) } else { (label, labeller) };
        let axis = if has_layers { stack } else { usize::from(block[1].len() > block[0].len()) };
        let Range { start, end } = block[axis];
        for half in [start..start.midpoint(end), start.midpoint(end)..end] {
            let mut part = block.clone();
            part[axis] = half;
            self.visit(part, label, labeller);
        }
    }
}
