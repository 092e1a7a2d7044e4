//! What flows through the two ends of a periodic axis, where they meet, and the jump of u between them.
//!
//! A field stays periodic, and the edges across the seam get the jump as a load.

use super::conduction::{Edges, Tie};
use super::equation::Equation;
use super::patch::{Patch, is_on};
use crate::error::{Error, Result};
use crate::grid::Location;
use crate::grid::{Field, Side, Slab};
use crate::model::Problem;
use crate::parallel::ExactSum;
use crate::threads::Merge;

/// An outline this near the seam, in edges, lies on it.
const ON_THE_SEAM: f64 = 1e-9;

/// What flows in at the low end. Where nodes lie on it, it is the mean of the fluxes on either side of them. Collective.
pub fn through_seam(slab: &Slab, edges: &Edges, u: &Field, (axis, jump): (usize, f64)) -> f64 {
    let along_ties = edges.gather_ties(|total: &mut ExactSum, tie, passage| {
        if tie.axis == axis {
            let outflow = through_tie(slab, edges, u, tie, -slab.grid.cell_volume() * passage.inflow(tie, u));
            total.add(if tie.above { outflow } else { -outflow });
        }
    });
    let periodic = slab.world.sum(along_edges(slab, edges, u, axis).merge(along_ties));
    if jump == 0.0 {
        return periodic;
    }
    // Seen from the first nodes, the last ones lie a jump lower.
    periodic
        - jump
            * slab.world.sum(along_edges(
                slab,
                edges,
                &indicator(slab, axis, slab.grid.axes[axis].cells - 1),
                axis,
            ))
}

/// 1 at the nodes with this `index` along an axis, with halos. Collective.
fn indicator(slab: &Slab, axis: usize, index: usize) -> Field {
    let mut field = Field::zeros(slab);
    slab.rows(Location::Nodes).write(field.window(), |row, field| {
        slab.nodes(row)
            .filter(|place| slab.index_along(axis, row, place - row.start) == index)
            .for_each(|place| field[place] = 1.0);
    });
    field.exchange_halos(slab);
    field
}

/// What the jumps let into each node, over its volume; `None` without any. Collective.
pub fn load_of_jumps(problem: &Problem, edges: &Edges) -> Result<Option<Field>> {
    let slab = edges.slab();
    let mut load = problem.has_jump().then(|| Field::zeros(slab));
    for (axis, &jump) in problem.jumps.iter().enumerate().filter(|(_, jump)| **jump != 0.0) {
        let (last, name, load) =
            (slab.grid.axes[axis].cells - 1, slab.grid.axis_name(axis), load.as_mut().expect("there is one"));
        let crosses = edges.gather_ties(|crosses: &mut bool, tie, _| {
            let (row, column) = slab.node_at(tie.place);
            *crosses |=
                tie.axis == axis && slab.index_along(axis, row, column) == if tie.above { last } else { 0 };
        });
        if last < 2 {
            return Err(Error::bad_input(format!(
                "boundary.{name} has a jump, which needs at least 3 cells along {name}; raise grid.cells"
            )));
        } else if slab.world.any(crosses) {
            return Err(Error::bad_input(format!(
                "boundary.{name} has a jump, and a region with a value or a floating one reaches the ends of that axis, where it would have two \
                 values. Move the region, or shift grid.{name}"
            )));
        }
        for (own, other, factor) in [(0, last, jump), (last, 0, -jump)] {
            let across = indicator(slab, axis, other);
            slab.rows(Location::Nodes).in_blocks(load.window(), |block, mut load| {
                let columns = if axis == 0 { own..own + 1 } else { 0..slab.grid.axes[0].nodes() };
                let mut flows = vec![0.0; columns.len()];
                for row in block.filter(|&row| {
                    !slab.is_repeat(row, 0) && (axis == 0 || slab.index_along(axis, row, 0) == own)
                }) {
                    edges.along_edges(Some(axis), &across, row, columns.clone(), &mut flows);
                    crate::grid::vector::add_scaled(
                        &mut load[row.start + columns.start..row.start + columns.end],
                        factor,
                        &flows,
                    );
                }
            });
        }
    }
    Ok(load)
}

/// The mean over the unknowns of a u whose integral is zero. The last nodes of an axis with a jump are no unknowns, and lie that much higher.
pub fn periodic_mean(problem: &Problem, grid: &crate::grid::Grid) -> f64 {
    let axes = grid.axes.iter().zip(&problem.jumps).filter(|(axis, _)| axis.has_repeat());
    0.0 - axes
        .map(|(axis, jump)| jump * axis.half_share(axis.cells - 1, true) / axis.cells as f64)
        .fold(0.0, |sum, own| sum + own)
}

impl Equation {
    /// As [`Slab::unwrapped`], on any `slab` of this problem.
    pub fn unwrapped(&self, slab: &Slab, u: &Field) -> Option<Field> {
        slab.unwrapped(u, &self.problem.jumps)
    }

    /// What u at the node in a `place` lacks for a `point` beside it, which may lie across a seam.
    pub(super) fn jump_towards(&self, place: usize, point: &[f64]) -> f64 {
        let (row, column) = self.slab.node_at(place);
        let along = |(axis, jump): (usize, &f64)| {
            let own = &self.slab.grid.axes[axis];
            jump * ((point[axis] - own.coordinate(Location::Nodes, self.slab.index_along(axis, row, column)))
                / own.length())
            .round()
        };
        self.problem.jumps.iter().enumerate().map(along).sum()
    }
}

/// This rank's part of what the edges let through the seam, for a periodic `u`.
fn along_edges(slab: &Slab, edges: &Edges, u: &Field, axis: usize) -> ExactSum {
    let below = if slab.grid.is_centred() { 1.0 } else { 0.5 };
    let patch = Patch::side(slab, Side { axis, high: false });
    patch.rows(slab).in_blocks((), |block, ()| {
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
    })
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
