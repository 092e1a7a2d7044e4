//! What flows through the two ends of a periodic axis, where they meet.

use super::conduction::{Edges, Tie};
use super::patch::{Patch, is_on};
use crate::grid::{Field, Side, Slab};
use crate::parallel::ExactSum;
use crate::threads::Merge;

/// An outline this near the seam, in edges, lies on it.
const ON_THE_SEAM: f64 = 1e-9;

/// What flows in at the low end. Where nodes lie on it, it is the mean of the fluxes on either side of them. Collective.
pub fn through_seam(slab: &Slab, edges: &Edges, u: &Field, axis: usize) -> f64 {
    let below = if slab.grid.is_centred() { 1.0 } else { 0.5 };
    let patch = Patch::side(slab, Side { axis, high: false });
    let along_edges = patch.rows(slab).in_blocks((), |block, ()| {
        let mut total = ExactSum::default();
        let mut flows = vec![0.0; patch.columns.len()];
        for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
            for (above, weight) in [(false, -below), (true, 1.0 - below)] {
                edges.along_direction((axis, above), u, row, patch.columns.clone(), &mut flows);
                let flow = |(column, flow): (usize, &f64)| edges.volumes.measure(row, column) * flow;
                total.add(weight * patch.columns.clone().zip(&flows).map(flow).sum::<f64>());
            }
        }
        total
    });
    let along_ties = edges.gather_ties(|total: &mut ExactSum, tie, passage| {
        if tie.axis == axis {
            let outflow = through_tie(slab, edges, u, tie, -slab.grid.cell_volume() * passage.inflow(tie, u));
            total.add(if tie.above { outflow } else { -outflow });
        }
    });
    slab.world.sum(along_edges.merge(along_ties))
}

/// What crosses the seam in a tie's direction, for this `flow` along it. Nothing does inside a region of given value.
fn through_tie(slab: &Slab, edges: &Edges, u: &Field, tie: &Tie, flow: f64) -> f64 {
    let (along, (row, column)) = (&slab.grid.axes[tie.axis], slab.node_at(tie.place));
    let (own, low_end) = (slab.index_along(tie.axis, row, column), Side { axis: tie.axis, high: false });
    let other = along.neighbour(own, tie.above).expect("a periodic axis has no end");
    let edge = if tie.above { own } else { other };
    let reach = along.coupling(edge) / tie.coupling + ON_THE_SEAM;
    if along.is_centred {
        let crosses = edge == along.cells - 1 && reach * along.distance(edge) >= 0.5 * along.width(own);
        return if crosses { flow } else { 0.0 };
    }
    if is_on(slab, low_end, row, column) {
        return 0.5 * flow;
    }
    if other != 0 || reach < 1.0 {
        return 0.0;
    }
    // The flux belongs to the middle of the edge, and changes from there on as it does across the node.
    let mut behind = [0.0];
    edges.along_edges(Some(tie.axis), u, row, column..column + 1, &mut behind);
    let made = flow + edges.volumes.measure(row, column) * behind[0];
    flow + made * along.half_share(edge, tie.above) / along.share(own)
}
