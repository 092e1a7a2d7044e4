//! The rate at which the unknowns gain content. It is measured where that comes in, and so checks what they store.

use crate::clock::{self, Phase};
use crate::grid::vector::{row_magnitude, row_total};
use crate::grid::{Field, Location};
use crate::operator::conduction::Edges;
use crate::operator::equation::Equation;
use crate::parallel::ExactSum;
use crate::threads::Merge;

/// The rate at which content comes in, and that of what comes in or goes out.
#[derive(Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Supply {
    pub net: f64,
    pub gross: f64,
}

fn add([net, gross]: &mut [ExactSum; 2], term: f64) {
    net.add(term);
    gross.add(term.abs());
}

impl Supply {
    pub fn add_scaled(&mut self, factor: f64, other: Self) {
        (self.net, self.gross) = (self.net + factor * other.net, self.gross + factor * other.gross);
    }
}

impl Equation {
    /// What flows from the given values to the unknowns, plus the integral of the load less the reaction and the drains. It takes a `u` with
    /// halos and its `edges`. Collective.
    pub fn supply(&self, u: &Field, edges: &Edges) -> Supply {
        let (slab, x, _span) = (&self.slab, &self.slab.grid.axes[0], clock::enter(Phase::Operator));
        let (cell, reaction) = (slab.grid.cell_volume(), self.reaction.without_accumulation());
        let at_nodes = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut sums, mut values, mut rows) =
                (<[ExactSum; 2]>::default(), vec![0.0; x.nodes()], reaction.rows());
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                let (given, volume_of) = (slab.given_in(row), self.volumes.measures(row));
                if given[0].len() < x.nodes() && reaction.has_formulas() {
                    let losses = &rows.row(u, row)[x.unknowns()];
                    sums[0].add(-cell * row_total(slab, row, losses));
                    sums[1].add(cell * row_magnitude(slab, row, losses));
                }
                for run in given.into_iter().filter(|run| !run.is_empty()) {
                    edges.outflow(u, row, run.clone(), &mut values[run.clone()]);
                    add(&mut sums, run.map(|column| volume_of(column) * values[column]).sum());
                }
            }
            sums
        });
        let at_ties = edges.gather_ties(|sums, tie, passage| add(sums, cell * passage.inflow(tie, u)));
        let drained = if edges.flows().is_some() {
            slab.world.sum_each([edges.drained(u, |rate| rate), edges.drained(u, f64::abs)])
        } else {
            [0.0; 2]
        };
        let ([net, gross], of_load) = (slab.world.sum_each(at_nodes.merge(at_ties)), self.load.totals());
        Supply {
            net: net + cell * (of_load[0] - drained[0]),
            gross: gross + cell * (of_load[1] + drained[1]),
        }
    }
}
