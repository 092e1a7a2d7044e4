//! An a(u) that may vanish, as the steps that keep it wet see it.

use serde::Serialize;

use super::{Direction, Iteration};
use crate::grid::vector;
use crate::nonlinear::wetting::{Degenerate, FALL};
use crate::nonlinear::{Correction, Outcome, Request};
use crate::operator::{Linearised, Matrix};
use crate::solver::monitor::Halt;

impl Degenerate for Iteration<'_> {
    fn first_floor(&self, at: &Linearised) -> f64 {
        at.edges.conductivity.max
    }

    fn floored_correction(
        &mut self,
        at: &Linearised,
        floor: f64,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Option<Correction<Direction>>, Halt> {
        let (edges, slope) = self.level.equation.floored_tangent(at, floor);
        let outcome = self.solve(at, Matrix::WithSlope(&edges, &slope), request, history)?;
        Ok(if let Outcome::Found(correction) = outcome { Some(correction) } else { None })
    }

    fn wet_step(
        &self,
        from: &Linearised,
        correction: &Correction<Direction>,
        floor: f64,
    ) -> Option<Linearised> {
        let (equation, x) = (&self.level.equation, &correction.direction.x);
        let mut u = vector::corrected(&equation.slab, &from.u, -x.factor, &x.field);
        equation.complete(&mut u);
        equation.keep_wet((from, &mut u), [floor, FALL]);
        self.admit_after(from, u)
    }
}
