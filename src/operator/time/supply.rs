//! The rate at which the unknowns gain content. It is measured where that comes in, and so checks what they store.

use crate::clock::{self, Phase};
use crate::grid::vector::row_total;
use crate::grid::{Field, Location};
use crate::operator::conduction::Edges;
use crate::operator::equation::Equation;
use crate::parallel::ExactSum;

impl Equation {
    /// What flows from the given values to the unknowns, plus the integral of the load less the reaction. It takes a `u` with
    /// halos and its `edges`. Collective.
    pub fn supply(&self, u: &Field, edges: &Edges) -> f64 {
        let (slab, x, _span) = (&self.slab, &self.slab.grid.axes[0], clock::enter(Phase::Operator));
        let (cell, reaction) = (slab.grid.cell_volume(), self.reaction.without_accumulation());
        let mut total = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut total, mut values, mut rows) =
                (ExactSum::default(), vec![0.0; x.nodes()], reaction.rows());
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                let (given, volume_of) = (slab.given_in(row), self.volumes.measures(row));
                if given[0].len() < x.nodes() && reaction.has_formulas() {
                    total.add(-cell * row_total(slab, row, &rows.row(u, row)[x.unknowns()]));
                }
                for run in given.into_iter().filter(|run| !run.is_empty()) {
                    edges.outflow(u, row, run.clone(), &mut values[run.clone()]);
                    total.add(run.map(|column| volume_of(column) * values[column]).sum());
                }
            }
            total
        });
        total.add_all(&edges.gather_ties(|total: &mut ExactSum, tie, conductance| {
            total.add(cell * conductance * (tie.value - u[tie.place]));
        }));
        slab.world.sum(total) + cell * self.load.total()
    }
}
