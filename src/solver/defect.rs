//! Solving on a coarse grid for the long waves of a finer grid's defect.

use super::level::Level;
use super::transfer::restrict;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Field, Slab};
use crate::linear::{Accuracy, Experience, LinearProblem, Outcome};
use crate::operator::{Matrix, Slope};

impl Level {
    /// The grid that is so many `halvings` down, or the coarsest, with a `defect` restricted to it; `None` if there is none. Collective.
    pub(super) fn restricted(&mut self, defect: &mut Field, halvings: usize) -> Option<(Slab, Field)> {
        let (mut slab, mut restricted) = (self.slab.clone(), None);
        for cells in self.coarser_grids().iter().rev().take(halvings) {
            let (coarser, finer) = (
                Slab::new(slab.grid.with_cells(cells), slab.world),
                restricted.as_mut().unwrap_or(&mut *defect),
            );
            finer.exchange_halos(&slab);
            (restricted, slab) = (Some(restrict(&slab, finer, &coarser)), coarser);
        }
        Some((slab, restricted?))
    }

    /// What answers a `defect` with the stiffness plus a `slope`, to a `share` of itself and with halos; and the most that it lacks. Collective.
    pub(super) fn answer_to(&mut self, mut defect: Field, slope: &Slope, share: f64) -> Option<(Field, f64)> {
        let equation = self.equation.clone();
        let (slab, mut answer) = (&equation.slab, Field::zeros(&equation.slab));
        if equation.is_floating {
            vector::remove_total(slab, &mut defect, 0.0);
        }
        let problem = LinearProblem {
            matrix: Matrix::WithSlope(&equation.edges, slope),
            right_side: &defect,
            right_side_size: vector::max_over_unknowns(slab, &defect),
            accuracy: Accuracy { may_be_negligible: true, ..Accuracy::relative(share) },
        };
        let lack = match self
            .linear
            .solve(problem, &mut Experience::default(), None, &mut |_| Ok::<(), ()>(()))
            .ok()?
        {
            Outcome::Solved(x) => {
                vector::update(slab, &mut answer, |span, values| {
                    add_scaled(values, x.factor, &x.field[span])
                });
                x.estimate.remainder
            }
            Outcome::Negligible(bound) => bound,
            Outcome::NegativeCurvature | Outcome::Failed(_) => return None,
        };
        answer.exchange_halos(slab);
        Some((answer, lack))
    }
}
