//! The linear solver of one grid, for any right side. It chooses the Krylov method and the preconditioner, changes
//! either when it proves wrong, and keeps transforms and multigrid levels for as long as they fit the matrix.

mod applying;
mod bordered;
mod choice;
mod definiteness;
mod estimate;
mod kirchhoff;
mod problem;
mod recurrence;
mod reuse;
mod scaling;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use crate::clock::{self, Phase};
use crate::grid::{Field, Load, Store, Tally};
use crate::krylov::{Krylov, Method, Preconditioner as _, System};
use crate::model::{Exchange, Preconditioner, SolverSettings};
use crate::multigrid::Multigrid;
use crate::operator::{Changes, Edges, Equation, Jacobian, Matrix, Slope};
use crate::poisson::{self, Chain, PoissonSolver};
use applying::Applying;
pub use bordered::Bordering;
pub use choice::{Inverse, Plan, Preference};
pub use definiteness::Definiteness;
use kirchhoff::Potential;
pub use problem::{Accuracy, Experience, LinearProblem, LinearSolution, Outcome, Status, TOLERANCE_SHARE};
pub use recurrence::{Solve, SolveRecord};
use scaling::{ScaleFactors, Scaling};

/// What a solver has done since its account began.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Solves with the factors of a line count here too.
    pub poisson: poisson::Usage,
    pub multigrid_cycles: u64,
    pub multigrid_seconds: f64,
    /// How often transforms were planned, or multigrid levels built.
    pub set_ups: u64,
}

pub struct LinearSolver {
    equation: Arc<Equation>,
    setting: Preconditioner,
    exchange: Exchange,
    has_room_for_multigrid: bool,
    /// Planned when it is first used.
    poisson: Option<PoissonSolver>,
    scaling: Option<Scaling>,
    /// Once a plan has been scaled.
    scale_factors: Option<Arc<ScaleFactors>>,
    /// For the latest plan, if that is in Kirchhoff's potential.
    potential: Option<Potential>,
    /// With the range of the slope that it was built for.
    multigrid: Option<(Multigrid, [f64; 2])>,
    /// In time: the slope that multigrid is built for, while the stages' own stay near it. Checkpoints keep it.
    slope_of_levels: Option<Arc<Slope>>,
    /// Of a line, on the rank that has it.
    factors: Option<Chain>,
    /// The preconditioner that ran last, so never `Auto`.
    pub latest: Preconditioner,
    pub usage: Usage,
}

impl LinearSolver {
    /// For the matrices of an equation.
    pub fn new(equation: Arc<Equation>, settings: &SolverSettings, has_room_for_multigrid: bool) -> Self {
        Self {
            equation,
            setting: settings.preconditioner,
            exchange: settings.exchange,
            has_room_for_multigrid,
            poisson: None,
            scaling: None,
            scale_factors: None,
            potential: None,
            multigrid: None,
            slope_of_levels: None,
            factors: None,
            latest: Preconditioner::Poisson,
            usage: Usage::default(),
        }
    }

    /// Turns to another equation on the same grid. It keeps only what that equation would build again with the same bits.
    pub fn adopt(
        &mut self,
        equation: Arc<Equation>,
        changes: Changes,
        settings: &SolverSettings,
        has_room_for_multigrid: bool,
    ) {
        self.scaling.take_if(|_| changes.conductance);
        self.scale_factors.take_if(|_| changes.conductance);
        self.multigrid.take_if(|_| changes.conductance || changes.slope && self.slope_of_levels.is_none());
        self.poisson.take_if(|_| !equation.edges.resembles_laplacian());
        self.poisson.iter_mut().for_each(|poisson| poisson.set_weights(equation.edges.conductivity.weights));
        (self.equation, self.setting, self.has_room_for_multigrid) =
            (equation, settings.preconditioner, has_room_for_multigrid);
    }

    /// Forgets what has run so far.
    pub fn begin_account(&mut self) {
        (self.usage, self.latest) = (Usage::default(), Preconditioner::Poisson);
    }

    /// Solves with the Laplacian plus `shift`, as [`PoissonSolver::solve`] does. The equation's edges must resemble
    /// the Laplacian's. Collective.
    pub fn solve_poisson(&mut self, shift: f64, load: Load, store: Store) {
        let Equation { slab, scheme, edges, .. } = &*self.equation;
        let poisson = self.poisson.get_or_insert_with(|| {
            let _span = clock::enter(Phase::Setup);
            self.usage.set_ups += 1;
            PoissonSolver::new(&slab.unmasked(), *scheme, self.exchange, edges.conductivity.weights)
        });
        let before = poisson.usage();
        poisson.solve(shift, load, store);
        let (after, total) = (poisson.usage(), &mut self.usage.poisson);
        total.solves += 1;
        total.bytes_sent += after.bytes_sent - before.bytes_sent;
        total.seconds += after.seconds - before.seconds;
        self.latest = Preconditioner::Poisson;
    }

    /// One application of the preconditioner of these `edges` to `values`, and the largest magnitude in the result. Collective.
    pub fn precondition(&mut self, edges: &Edges, values: &Field) -> (Field, f64) {
        let preference = Preference { allows_direct: true, distrusts_poisson: false };
        let inverse = self.prepare(Matrix::WithSlope(edges, &Slope::uniform(0.0)), preference).inverse;
        let (slab, mut result) = (edges.slab(), Field::unset(edges.slab()));
        let apply = |store: Store| Applying { solver: self, slab, inverse, edges }.apply(values, 1.0, store);
        let tally = Store::collect(slab, Some(result.window()), &Tally::find_largest, apply);
        (result, slab.world.max(tally.largest))
    }

    /// A plan for `matrix` whose preconditioner is definite, and so gives a norm. It is the one that
    /// was `used` for a solve if that will do. Collective.
    pub fn prepare_norm(&mut self, matrix: Matrix, used: Plan) -> Plan {
        match used.inverse {
            inverse if inverse.is_exact() => {
                self.prepare(matrix, Preference { allows_direct: false, distrusts_poisson: false })
            }
            Inverse::Kirchhoff(shift) => Plan { inverse: Inverse::Poisson(shift), ..used },
            _ => used,
        }
    }

    /// The root of `<b, M^-1 b>`, where b is `scale` times `values` and M the planned preconditioner. If M is not symmetric,
    /// it is the length of `M^-1 b`. Collective.
    pub fn norm(&mut self, matrix: Matrix, plan: &Plan, values: &Field, scale: f64) -> f64 {
        self.with_system((matrix, plan), (values, scale), |system| {
            let (begun, progress) = Krylov::begin(Method::Minres, system);
            if plan.is_symmetric(matrix) {
                progress.norm
            } else {
                system.euclidean_norm(begun.solution(), progress.preconditioned)
            }
        })
    }

    /// Lends `work` the system `matrix x = scale * right_side`, preconditioned as planned.
    fn with_system<T>(
        &mut self,
        (matrix, plan): (Matrix, &Plan),
        (right_side, scale): (&Field, f64),
        work: impl FnOnce(&mut System) -> T,
    ) -> T {
        let (equation, _span) = (self.equation.clone(), clock::enter(Phase::Operator));
        work(&mut System {
            slab: &equation.slab,
            operator: &mut Jacobian::new(&equation.slab, &equation.reaction, matrix)
                .with(equation.conductors.as_deref()),
            preconditioner: &mut Applying {
                solver: self,
                slab: &equation.slab,
                inverse: plan.inverse,
                edges: matrix.edges(),
            },
            right_side,
            scale,
            is_singular: equation.is_floating,
        })
    }
}
