//! u_t = div(a grad u) - r + f, as the steps in pseudo-time see it.

use serde::Serialize;

use super::{Direction, Iteration};
use crate::grid::vector;
use crate::nonlinear::flow::{Flow, Rates, Trial};
use crate::nonlinear::{Correction, Merit, Outcome, Request};
use crate::operator::{Linearised, Matrix, Slope, TrialStep};
use crate::solver::monitor::Halt;

impl Flow for Iteration<'_> {
    type Diagonal = Slope;
    type Step = TrialStep;

    /// a(u) can die away, and so can the reaction that alone holds a closed part.
    fn may_degenerate(&self) -> bool {
        self.level.equation.conductivity_uses_u() || self.level.equation.closed_parts.is_some()
    }

    fn limits(&self) -> Option<&'static str> {
        let fate = "u runs into the values at which equation.conductivity vanishes";
        self.level.equation.conductivity_uses_u().then_some(fate)
    }

    /// In a trap, u can gather until rounding moves it.
    fn may_wander(&self) -> bool {
        self.limits().is_some() || self.level.equation.has_traps()
    }

    fn steps(&self) -> usize {
        self.journal.state.iteration
    }

    fn rates(&self, at: &Linearised) -> Rates {
        Rates {
            slowest: at.edges.diffusion_rate(),
            fastest: at.edges.conductivity.max * at.edges.laplacian_diagonal() + at.edges.fastest_flow(),
            has_negative_slope: at.slope.range[0] < 0.0,
            is_at_rest: at.residual_size == 0.0,
        }
    }

    fn moves_one_way(&self, at: &Linearised) -> bool {
        let [least, most] = vector::range_over_unknowns(&self.level.slab, &at.residual);
        least >= 0.0 || most <= 0.0
    }

    fn diagonal(&self, at: &Linearised, shift: f64, lag: f64) -> Slope {
        let slab = &self.level.slab;
        Slope::from_rows(slab, |row, slopes| {
            at.slope.row(slab, row, slopes);
            slopes.iter_mut().for_each(|slope| *slope = shift + (*slope - lag * slope.min(0.0)));
        })
    }

    fn resumed_diagonal(&mut self) -> Option<Slope> {
        let (saved, slab) = (self.pending.slope.take()?, &self.level.slab);
        Some(Slope::from_rows(slab, |row, out| out.copy_from_slice(&saved[slab.unknowns(row)])))
    }

    fn implicit_correction(
        &mut self,
        at: &Linearised,
        diagonal: &Slope,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Option<Correction<Direction>>, Halt> {
        // A direct solve needs the Poisson solver's shift to be lumped, as `diagonal` is.
        // That holds only in a scheme that can be relaxed node by node.
        let request = Request { allows_direct: self.can_relax(), ..request };
        let outcome = self.solve(at, Matrix::WithSlope(&at.edges, diagonal), request, history)?;
        Ok(if let Outcome::Found(correction) = outcome { Some(correction) } else { None })
    }

    fn trial(
        &self,
        at: &Linearised,
        correction: Correction<Direction>,
        diagonal: &Slope,
        most_change: f64,
    ) -> Option<Trial<TrialStep>> {
        let (u, change) = self.step(at, &correction.direction, 1.0, true);
        drop(correction);
        if change > most_change {
            return None;
        }
        let step = TrialStep::new(&self.level.equation, at, u, diagonal);
        Some(Trial { overshoot: step.overshoot, motion: step.motion, range: step.range, step })
    }

    fn stiffen(&self, at: &Linearised, step: TrialStep, diagonal: &Slope, margin: f64) -> Slope {
        step.stiffen(&self.level.equation, at, diagonal, margin)
    }

    fn take(&self, at: &Linearised, step: TrialStep, diagonal: Slope) -> Result<Linearised, &'static str> {
        let equation = &self.level.equation;
        let u = step.accept(equation, at, &diagonal);
        drop(diagonal);
        if equation.is_saturated(&u) && !equation.is_saturated(&at.u) {
            return Err("u runs on to where equation.conductivity can carry no more");
        }
        self.admit(u).ok_or("u runs away to where the formulas are not finite")
    }

    fn obstacle(&self, at: &Linearised) -> Option<&'static str> {
        let fate = "u runs into a pole of the reaction, or the edge of its domain";
        self.level.equation.meets_wall(at, self.level.settings.tolerance).then_some(fate)
    }
}
