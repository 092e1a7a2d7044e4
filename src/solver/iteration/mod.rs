//! A level as the nonlinear solvers see it. All that they must not know of the equation stays behind these traits.

mod flow;
mod journal;
mod steps;
mod wetting;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::basin;
use super::convergence::{self, Root};
use super::level::Level;
use super::monitor::{Halt, Monitor};
use crate::grid::Field;
use crate::linear::{self, LinearSolution, Plan, Status};
use crate::model::Method;
use crate::nonlinear::{Correction, Outcome, Problem, Properties, Request};
use crate::operator::{Linearised, Matrix, outside_domain};
use journal::{Journal, Pending, Snapshot};
pub use journal::{Resumed, State};

/// Up to this share of max |u|, the first correction may be left to the preconditioner alone.
const TOUCH_UP: f64 = 1e-6;

/// An iteration on one grid, whose linear solves can stop and resume at any Krylov step. Every method is collective.
pub struct Iteration<'i> {
    pub level: &'i mut Level,
    pub journal: Journal<'i>,
    /// What is left of a checkpoint.
    pending: Pending,
    /// Iterates get Picard's matrix, and not the Jacobian.
    is_picard: bool,
}

/// A correction of u.
pub struct Direction {
    x: LinearSolution,
    is_lagged: bool,
    /// Once a line search has needed it: the residual's norm before the step, and the plan that gives that norm.
    norm: Option<(f64, Plan)>,
}

impl<'i> Iteration<'i> {
    pub fn new(level: &'i mut Level, monitor: &'i mut dyn Monitor, method: Method) -> Self {
        let journal = Journal::new(level, monitor, method);
        Self { level, journal, pending: Pending::default(), is_picard: method == Method::Picard }
    }

    /// At a `u` with halos.
    pub fn linearise(&self, u: Field) -> Linearised {
        if !self.journal.state.experience.expects_convergence {
            self.level.equation.load.prepare_for_passes();
        }
        Linearised::with_lag(&self.level.equation, u, self.level.settings.tolerance, self.is_picard)
    }

    /// At a `u` with halos, unless the equation has no meaning there.
    pub fn admit(&self, u: Field) -> Option<Linearised> {
        Some(self.linearise(u)).filter(Linearised::is_finite)
    }

    /// At the user's guess, or else at the default start.
    pub fn start(&mut self) -> Result<Linearised, Halt> {
        let u = self.level.start()?;
        Ok(self.admit(u).ok_or_else(outside_domain)?)
    }

    /// Takes over a checkpoint of this grid, and returns its iterate.
    pub fn resume(&mut self, Resumed { mut u, state, baseline, pending, .. }: Resumed) -> Linearised {
        self.level.equation.complete(&mut u);
        self.journal.state = state.unwrap_or_else(|| std::mem::take(&mut self.journal.state));
        (self.journal.baseline, self.pending) = (baseline, pending);
        self.linearise(u)
    }

    /// For another method, to which nothing of the last one is of use.
    pub fn begin_afresh(&mut self) {
        self.forget_spectrum();
        self.pending = Pending::default();
    }

    /// Reports the test that `root` has passed as a step of its own.
    pub fn conclude(&mut self, root: Root) -> Root {
        self.journal.report(root.error * root.at.size, self.level.cost());
        root
    }

    /// Solves `matrix x = F(u)`. A checkpoint on the way keeps the method's `history`.
    fn solve(
        &mut self,
        at: &Linearised,
        matrix: Matrix,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Outcome<Direction>, Halt> {
        let (journal, resumed) = (&mut self.journal, self.pending.solve.take());
        let slope = if let Matrix::WithSlope(_, slope) = matrix { slope.field.as_ref() } else { None };
        let snapshot = Snapshot { u: &at.u, history, slope, solve: None };
        if resumed.is_none() {
            journal.stop_if_asked(&snapshot)?;
        }
        let mut problem = convergence::correction_of(at, matrix, request);
        // A coarse grid's error passes to the next, so it needs the margin that a Krylov step gives.
        problem.accuracy.touch_up = if request.is_first && journal.is_full_grid { TOUCH_UP } else { 0.0 };
        let (mut experience, mut farthest) = (journal.state.experience, 1f64);
        let outcome = self.level.linear.solve(problem, &mut experience, resumed, &mut |status: Status| {
            farthest = farthest.max(status.distance.min(f64::MAX));
            journal.working(&status, 1.0 - status.distance.ln() / farthest.ln());
            let snapshot = Snapshot { solve: status.solve, ..snapshot };
            journal.stop_if_asked(&snapshot)?;
            Ok::<_, Halt>(journal.save_if_due(&snapshot)?)
        });
        self.journal.state.experience = experience;
        Ok(match outcome? {
            linear::Outcome::Negligible(error) => Outcome::Converged(convergence::relative(error, at)),
            linear::Outcome::NegativeCurvature => Outcome::NegativeCurvature,
            linear::Outcome::Failed(how) => Outcome::Failed(how),
            linear::Outcome::Solved(x) => Outcome::Found(Correction {
                size: x.estimate.size,
                error: x.estimate.total(),
                is_indefinite: x.is_indefinite,
                is_poor: x.is_poor,
                is_rough: x.is_touch_up,
                direction: Direction { x, is_lagged: request.is_lagged, norm: None },
            }),
        })
    }
}

impl Problem for Iteration<'_> {
    type Iterate = Linearised;
    type Direction = Direction;
    type Halt = Halt;

    fn properties(&self) -> Properties {
        let Level { equation, settings, slab, .. } = &*self.level;
        Properties {
            tolerance: settings.tolerance,
            is_linear: equation.is_linear(),
            can_lag: equation.conductivity_uses_u(),
            diameter: slab.grid.cells().iter().sum(),
        }
    }

    fn correction(
        &mut self,
        at: &Linearised,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Outcome<Direction>, Halt> {
        self.solve(
            at,
            if request.is_lagged { Matrix::Lagged(at) } else { Matrix::Jacobian(at) },
            request,
            history,
        )
    }

    fn advance(
        &mut self,
        from: &Linearised,
        correction: &Correction<Direction>,
        length: f64,
        relaxes: bool,
    ) -> Result<Option<Linearised>, Halt> {
        Ok(self.limited_step(from, &correction.direction, length, relaxes))
    }

    fn refinement(&mut self, root: &Linearised) -> Option<f64> {
        convergence::balancing_share(self.level, root)
    }

    fn better_start(&mut self, root: &Linearised) -> Option<Linearised> {
        basin::earlier_rest(self.level, root).map(|u| self.linearise(u))
    }

    fn trivial_root(&mut self) -> Option<Linearised> {
        Some(self.linearise(self.level.equation.constant(0.0))).filter(|zero| zero.residual_size == 0.0)
    }

    fn forget_spectrum(&mut self) {
        self.journal.state.experience.forget_spectrum();
    }

    fn record(&mut self, at: &Linearised, size: f64, history: &impl Serialize) -> Result<(), Halt> {
        self.journal.report(size, self.level.cost());
        Ok(self.journal.save_if_due(&Snapshot { u: &at.u, history, slope: None, solve: None })?)
    }

    fn resumed<H: DeserializeOwned>(&mut self) -> Option<H> {
        serde_json::from_value(self.pending.history.take()).ok()
    }
}
