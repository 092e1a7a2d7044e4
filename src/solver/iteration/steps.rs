//! Taking and judging the steps of Newton's and Picard's methods.

use super::{Direction, Iteration};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, add_scaled, set_scaled};
use crate::grid::{Field, Scheme};
use crate::nonlinear::picard::FixedPoint;
use crate::nonlinear::{Correction, Merit, Norm};
use crate::operator::{Linearised, Matrix};
use crate::parallel::ExactSum;
use crate::solver::convergence::{self, Root};

impl Iteration<'_> {
    /// `from` less `length` times a correction, with halos. Where a depends on u the step keeps it above zero, and
    /// `bends` as [`crate::operator::Equation::steer`] says. Also gives the share by which a changes.
    pub(super) fn step(
        &self,
        from: &Linearised,
        direction: &Direction,
        length: f64,
        bends: bool,
    ) -> (Field, f64) {
        let (equation, x, _span) = (&self.level.equation, &direction.x, clock::enter(Phase::Operator));
        let mut u = vector::corrected(&equation.slab, &from.u, -length * x.factor, &x.field);
        equation.complete(&mut u);
        let change = equation.steer(&from.edges, (&from.u, &mut u), bends);
        (u, change)
    }

    /// The end of a step of Newton's method, if [`Self::admit_after`] takes it.
    pub(super) fn limited_step(
        &self,
        from: &Linearised,
        direction: &Direction,
        length: f64,
        relaxes: bool,
    ) -> Option<Linearised> {
        let (equation, (mut u, _)) =
            (&self.level.equation, self.step(from, direction, length, !direction.is_lagged));
        // With no energy to tell when a step needs it, every step is relaxed.
        if relaxes || !self.has_energy() && !equation.reaction.is_linear() {
            u = equation.relax(from, u);
            equation.steer(&from.edges, (&from.u, &mut u), false);
        }
        self.admit_after(from, u)
    }

    /// At the end `u` of a step, unless that is outside the reaction's domain, beyond a pole or saturated.
    pub(super) fn admit_after(&self, from: &Linearised, u: Field) -> Option<Linearised> {
        let equation = &self.level.equation;
        let is_lost = equation.reaction.crosses_pole(&from.u, &u)
            || equation.is_saturated(&u) && !equation.is_saturated(&from.u);
        if is_lost { None } else { self.admit(u) }
    }
}

impl Merit for Iteration<'_> {
    fn has_energy(&self) -> bool {
        !self.level.equation.conductivity_uses_u() && self.level.equation.problem.drift.is_none()
    }

    fn has_noisy_energy(&self) -> bool {
        self.level.equation.closed_parts.is_some()
    }

    fn can_relax(&self) -> bool {
        self.level.equation.scheme != Scheme::Consistent
    }

    fn energy_slopes(
        &self,
        ends @ [from, to]: [&Linearised; 2],
        correction: &Correction<Direction>,
    ) -> [f64; 2] {
        let (slab, _span) = (&self.level.slab, clock::enter(Phase::Operator));
        // This unit keeps the products from overflowing.
        let scale = (1.0 / correction.direction.x.factor).sqrt();
        let slopes = slab.unknown_rows().in_blocks((), |block, ()| {
            let mut step = vec![0.0; slab.grid.axes[0].unknowns().len()];
            let mut slopes = [(); 2].map(|()| ExactSum::default());
            for row in block {
                let span = slab.unknowns(row);
                set_scaled(&mut step, scale, &to.u[span.clone()]);
                add_scaled(&mut step, -scale, &from.u[span.clone()]);
                for (slope, at) in slopes.iter_mut().zip(ends) {
                    slope.add(vector::row_inner(slab, row, &at.residual[span.clone()], &step));
                }
            }
            slopes
        });
        slab.world.sum_each(slopes)
    }

    fn residual_ratio(
        &mut self,
        [from, to]: [&Linearised; 2],
        correction: &mut Correction<Direction>,
        norm: Norm,
    ) -> f64 {
        let Direction { x, norm: known, .. } = &mut correction.direction;
        let (slab, linear) = (&self.level.slab, &mut self.level.linear);
        let (matrix, scale) = (Matrix::Jacobian(from), 1.0 / x.factor);
        if norm == Norm::Plain {
            let plain = |at: &Linearised| {
                slab.world
                    .sum(slab.unknown_rows().in_blocks((), |block, ()| {
                        let mut scaled = vec![0.0; slab.grid.axes[0].unknowns().len()];
                        let square = |row| {
                            set_scaled(&mut scaled, scale, &at.residual[slab.unknowns(row)]);
                            vector::row_inner(slab, row, &scaled, &scaled)
                        };
                        block.map(square).collect()
                    }))
                    .sqrt()
            };
            return plain(to) / known.get_or_insert_with(|| (plain(from), x.plan)).0;
        }
        let (before, plan) = *known.get_or_insert_with(|| {
            let plan = linear.prepare_norm(matrix, x.plan);
            let found = x.first_norm.filter(|_| plan.inverse == x.plan.inverse);
            (found.unwrap_or_else(|| linear.norm(matrix, &plan, &from.residual, scale)), plan)
        });
        linear.norm(matrix, &plan, &to.residual, scale) / before
    }
}

/// `K[a(u[k])] u[k+1] = M (f - r(u[k]))`. Inflows that fall as u rises are taken at the new iterate, and so is the reaction
/// where nothing else fixes the constant.
impl FixedPoint for Iteration<'_> {
    fn is_exact(&self) -> bool {
        self.level.equation.reaction.is_absent() && self.level.equation.is_linear()
    }

    fn next(&mut self, from: &Linearised, correction: &Correction<Direction>) -> Option<Linearised> {
        let (u, _) = self.step(from, &correction.direction, 1.0, false);
        if self.level.equation.reaction.crosses_pole(&from.u, &u) { None } else { self.admit(u) }
    }

    fn verify(&mut self, at: Linearised) -> Result<Root, Root> {
        convergence::verify(self.level, at.into_u())
            .map_err(|(u, error)| Root { at: self.linearise(u), error })
    }
}
