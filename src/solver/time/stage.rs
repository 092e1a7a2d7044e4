//! Solving one implicit stage: the steady equation, with c du/dt added to its reaction.

use std::sync::Arc;

use serde::Serialize;

use super::contents::Contents;
use super::long_waves;
use super::tableau::Weights;
use super::tolerance::Tolerance;
use crate::clock::{self, Phase};
use crate::grid::{Field, vector};
use crate::linear::{self, Accuracy, Experience, LinearProblem, LinearSolution};
use crate::nonlinear::newton::{self, Ending, FORCING, Undamped};
use crate::nonlinear::{Correction, Outcome, Problem, Properties, Request};
use crate::operator::{Accumulation, Edges, Equation, Linearised, Matrix, Slope};
use crate::solver::level::Level;
use crate::solver::monitor::{Halt, Monitor};

/// The stage's c du/dt is `weight` times its own gain, plus the basis so far by the weights that are `known`.
pub struct Stage {
    pub weight: f64,
    pub known: Weights,
    /// Of its gain, in the basis so far.
    pub prediction: Weights,
}

/// Why a step was not taken.
pub enum Setback {
    /// A shorter step may succeed. With a clause that says what has failed.
    Unsolved(&'static str),
    Halted(Halt),
}

impl<H: Into<Halt>> From<H> for Setback {
    fn from(halt: H) -> Self {
        Self::Halted(halt.into())
    }
}

pub const NOT_FINITE: Setback = Setback::Unsolved("a formula is not finite");
const UNSTABLE: Setback = Setback::Unsolved("u grows too fast");

pub struct Solved {
    /// With halos.
    pub u: Arc<Field>,
    pub edges: Arc<Edges>,
    /// What the iteration has left, in u's own units.
    pub error: f64,
    /// The slope of the last Jacobian, unless only Poisson solves were needed.
    pub matrix: Option<Slope>,
}

/// A stage as Newton's method sees it. Every method is collective.
pub struct Newton<'n> {
    pub level: &'n mut Level,
    pub experience: &'n mut Experience,
    pub monitor: &'n mut dyn Monitor,
    pub tolerance: Tolerance,
    /// The mean of what has been gained and lost so far, if the capacity depends on u; and else 0.
    pub content: f64,
}

struct Iteration<'i, 'n> {
    newton: &'i mut Newton<'n>,
    equation: &'i Equation,
    /// The largest correction so far.
    moved: f64,
    error: f64,
}

impl Newton<'_> {
    /// The equation of a `stage`, and the guess that its prediction gives where the content is u.
    pub fn equation_of(&self, contents: &Contents, stage: &Stage) -> (Equation, Option<Field>) {
        let slab = &self.level.slab;
        let (known, guess) = match contents.is_u {
            true => contents.fields(slab, [(0.0, &stage.known), (1.0, &stage.prediction)]).map(Some).into(),
            false => (contents.fields(slab, [(0.0, &stage.known)]).into_iter().next(), None),
        };
        let term = known.map(|known| Accumulation {
            weight: stage.weight,
            start: contents.start.clone(),
            known: known.into(),
        });
        (self.level.equation.with_accumulation(term), guess)
    }

    /// From a `guess`, or if the equation has no meaning there, from a `fallback`.
    pub fn solve(&mut self, equation: &Equation, guess: Field, fallback: &Field) -> Result<Solved, Setback> {
        equation.load.prepare_for_passes();
        let mut iteration = Iteration { newton: self, equation, moved: 0.0, error: 0.0 };
        let mut at =
            iteration.admit(guess).or_else(|| iteration.admit(fallback.duplicate())).ok_or(NOT_FINITE)?;
        if long_waves::suit(iteration.newton.level, equation, &at) {
            long_waves::correct(iteration.newton.level, &mut at);
            at = iteration.admit(at.into_u()).ok_or(NOT_FINITE)?;
        }
        let solved = |u: Field, at: (Arc<Edges>, Slope), error| Solved {
            u: u.into(),
            edges: at.0,
            error,
            matrix: Some(at.1),
        };
        if equation.is_linear() {
            // One solve is enough, and its own estimate is the test.
            return match iteration.correction(
                &at,
                Request { is_first: true, ..Request::new(0.0, [0.0; 2]) },
                &(),
            )? {
                Outcome::Converged(_) => Ok(solved(at.u, (at.edges, at.slope), 0.0)),
                Outcome::Found(x) if !x.is_poor => {
                    let mut u =
                        vector::corrected(&equation.slab, &at.u, -x.direction.factor, &x.direction.field);
                    iteration.complete(&mut u);
                    Ok(solved(u, (at.edges, at.slope), x.error - x.size))
                }
                Outcome::NegativeCurvature => Err(UNSTABLE),
                _ => Err(Setback::Unsolved("a linear solve does not converge")),
            };
        }
        match newton::iterate(&mut iteration, at, &Undamped)? {
            Ending::Converged(root) => Ok(solved(root.at.u, (root.at.edges, root.at.slope), iteration.error)),
            // Its corrections are rounding.
            Ending::Stagnant(root) => {
                Ok(solved(root.at.u, (root.at.edges, root.at.slope), root.error * root.at.size))
            }
            Ending::Stalled(_) => Err(Setback::Unsolved("Newton's method does not converge")),
        }
    }

    /// Solves `matrix x = right_side`, whose largest magnitude is given.
    pub fn solve_linear(
        &mut self,
        matrix: Matrix,
        (right_side, size): (&Field, f64),
        accuracy: Accuracy,
    ) -> Result<linear::Outcome, Halt> {
        let (problem, slab) =
            (LinearProblem { matrix, right_side, right_side_size: size, accuracy }, &self.level.slab);
        let mut pause = |_: linear::Status| {
            if self.monitor.must_stop(slab, super::SAVED_FIELDS) { Err(Halt::Stopped) } else { Ok(()) }
        };
        self.level.linear.solve(problem, self.experience, None, &mut pause)
    }
}

impl Iteration<'_, '_> {
    fn complete(&self, u: &mut Field) {
        let _span = clock::enter(Phase::Operator);
        self.equation.complete(u);
    }

    /// At the unknowns of `u`, unless the equation has no meaning there.
    fn admit(&self, mut u: Field) -> Option<Linearised> {
        self.complete(&mut u);
        Some(Linearised::new(self.equation, u, self.newton.tolerance.of_solves)).filter(Linearised::is_finite)
    }
}

impl Problem for Iteration<'_, '_> {
    type Iterate = Linearised;
    type Direction = LinearSolution;
    type Halt = Halt;

    fn properties(&self) -> Properties {
        Properties::default()
    }

    /// The first correction is always made: however small a step's change is, many such add up.
    fn correction(
        &mut self,
        at: &Linearised,
        request: Request,
        _: &impl Serialize,
    ) -> Result<Outcome<LinearSolution>, Halt> {
        // The tail of a pulse can leave a residual that has all but underflowed.
        if at.residual_size < f64::MIN_POSITIVE / f64::EPSILON {
            return Ok(Outcome::Converged(0.0));
        }
        let tolerance = self.newton.tolerance;
        let reference =
            tolerance.width().max(self.moved).max(f64::EPSILON * at.size).max(f64::MIN_POSITIVE.sqrt());
        let allowed = tolerance.of_solve(if tolerance.width() == 0.0 { reference } else { self.moved });
        // Within a latent heat, a small error in u is a large one in the content.
        let weight = self.equation.accumulation_weight();
        let allowed = allowed.min(tolerance.of_content(self.newton.content, at.slope.range[1] / weight));
        let accuracy = Accuracy {
            reference,
            tolerance: allowed / reference,
            forcing: if self.equation.is_linear() { [0.0; 2] } else { FORCING },
            may_be_negligible: !request.is_first,
            touch_up: 0.0,
            allows_indefinite: false,
            allows_direct: true,
        };
        Ok(
            match self.newton.solve_linear(
                Matrix::Jacobian(at),
                (&at.residual, at.residual_size),
                accuracy,
            )? {
                linear::Outcome::Negligible(error) => {
                    self.error = error;
                    Outcome::Converged(error / at.size)
                }
                linear::Outcome::NegativeCurvature => Outcome::NegativeCurvature,
                linear::Outcome::Failed(how) => Outcome::Failed(how),
                linear::Outcome::Solved(x) => {
                    self.moved = self.moved.max(x.estimate.size);
                    let (size, error, is_poor) = (x.estimate.size, x.estimate.total(), x.is_poor);
                    Outcome::Found(Correction {
                        size,
                        error,
                        is_indefinite: false,
                        is_poor,
                        is_rough: false,
                        direction: x,
                    })
                }
            },
        )
    }

    fn advance(
        &mut self,
        from: &Linearised,
        Correction { direction: x, .. }: &Correction<LinearSolution>,
        length: f64,
        relaxes: bool,
    ) -> Result<Option<Linearised>, Halt> {
        let (equation, _span) = (self.equation, clock::enter(Phase::Operator));
        let mut u = vector::corrected(&equation.slab, &from.u, -length * x.factor, &x.field);
        equation.steer_by_capacity(from, &mut u);
        if relaxes && !equation.reaction.has_linear_formulas() {
            self.complete(&mut u);
            u = equation.relax(from, u);
        }
        Ok(self.admit(u).filter(|to| !equation.reaction.crosses_pole(&from.u, &to.u)))
    }
}
