//! Solving on a coarse grid for the long waves of a finer grid's defect.

use super::level::Level;
use crate::grid::Field;
use crate::grid::vector::{self, add_scaled};
use crate::linear::{Accuracy, Experience, LinearProblem, Outcome};
use crate::operator::{Matrix, Slope};

impl Level {
    /// What answers a `defect` with the stiffness plus a `slope`, to a `share` of itself and with halos; and the most that it lacks. Collective.
    pub(super) fn answer_to(&mut self, mut defect: Field, slope: &Slope, share: f64) -> Option<(Field, f64)> {
        let equation = self.equation.clone();
        let (slab, mut answer) = (&equation.slab, Field::zeros(&equation.slab));
        if equation.is_floating {
            vector::remove_mean(slab, &mut defect);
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
