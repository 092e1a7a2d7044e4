//! F(u, p) = 0 within a hyperplane across the branch, as Newton's method sees it. Sizes are in the corrector's scales.

use serde::Serialize;

use super::corrector::{Corrector, NEAR_ROOT};
use super::point::{Point, Scales};
use super::{Attempt, Setback, reject};
use crate::grid::vector;
use crate::krylov::Border;
use crate::linear::{self, Accuracy, LinearSolution, TOLERANCE_SHARE};
use crate::nonlinear::{Correction, Iterate, Outcome, Problem, Properties, Request};
use crate::operator::Linearised;
use crate::solver::convergence::balancing_share;

/// A point that may lie on the branch.
pub struct Candidate {
    pub at: Linearised,
    pub parameter: f64,
    /// What the tolerance is relative to.
    pub size: f64,
}

impl Candidate {
    /// Whether nothing rules out that a small correction means a small error.
    pub fn could_be_root(&self) -> bool {
        self.least_error() == 0.0
    }
}

impl Iterate for Candidate {
    fn size(&self) -> f64 {
        self.size
    }

    /// The residual bounds the error only at a fixed parameter, so all that it can do here is rule a root out.
    fn least_error(&self) -> f64 {
        if self.at.least_error().is_finite() { 0.0 } else { f64::INFINITY }
    }
}

pub struct OnHyperplane<'h, 'c, 'a> {
    pub corrector: &'h mut Corrector<'c, 'a>,
    border: Border<'h>,
    pub largest_step: f64,
}

impl<'h, 'c, 'a> OnHyperplane<'h, 'c, 'a> {
    pub fn new(corrector: &'h mut Corrector<'c, 'a>, border: Border<'h>) -> Self {
        Self { corrector, border, largest_step: 0.0 }
    }
}

impl Problem for OnHyperplane<'_, '_, '_> {
    type Iterate = Candidate;
    type Direction = LinearSolution;
    type Halt = Setback;

    fn properties(&self) -> Properties {
        Properties { tolerance: self.corrector.tolerance(), ..Properties::default() }
    }

    fn correction(
        &mut self,
        point: &Candidate,
        request: Request,
        _: &impl Serialize,
    ) -> Attempt<Outcome<LinearSolution>> {
        let (aim, may_converge) = (
            request.tolerance.min(self.corrector.aim(&point.at)),
            request.may_converge && point.could_be_root(),
        );
        let accuracy = Accuracy {
            tolerance: aim,
            forcing: request.forcing,
            may_be_negligible: may_converge,
            touch_up: if request.is_first && request.may_converge { NEAR_ROOT } else { 0.0 },
            ..Accuracy::relative(0.0)
        };
        let x = match self.corrector.solve(&point.at, (self.border, &mut None), None, accuracy)? {
            linear::Outcome::Solved(x) => x,
            linear::Outcome::Negligible(error) => return Ok(Outcome::Converged(error / point.size)),
            linear::Outcome::NegativeCurvature => return Ok(Outcome::NegativeCurvature),
            linear::Outcome::Failed(how) => return Ok(Outcome::Failed(how)),
        };
        let size = x.estimate.size.max(x.last.abs());
        let error = size + x.estimate.remainder;
        // A bound has a margin of its own, and a correction that is known has none.
        if may_converge && error <= TOLERANCE_SHARE * aim {
            return Ok(Outcome::Converged(error / point.size));
        }
        let (is_indefinite, is_poor, is_rough) = (false, false, x.is_touch_up);
        Ok(Outcome::Found(Correction { direction: x, size, error, is_indefinite, is_poor, is_rough }))
    }

    fn advance(
        &mut self,
        from: &Candidate,
        correction: &Correction<LinearSolution>,
        length: f64,
        _: bool,
    ) -> Attempt<Option<Candidate>> {
        let (x, Scales { u, parameter, unit }) = (&correction.direction, self.corrector.scales);
        if libm::hypot(x.estimate.size, x.last * unit / parameter) > self.corrector.radius {
            return reject("Newton's corrector does not converge");
        }
        let factor = -length * x.factor;
        let u = vector::corrected(self.corrector.grid.slab(), &from.at.u, factor * u, &x.field);
        self.corrector.linearise(Point { u, parameter: from.parameter + factor * unit * x.last }).map(Some)
    }

    fn refinement(&mut self, root: &Candidate) -> Option<f64> {
        balancing_share(&mut self.corrector.grid.level, &root.at)
    }

    fn record(&mut self, _: &Candidate, size: f64, _: &impl Serialize) -> Attempt<()> {
        self.largest_step = self.largest_step.max(size);
        Ok(())
    }
}
