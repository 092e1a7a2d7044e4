//! Solving with the bordered Jacobian: which preconditioner, and when the answer is known well enough.

use super::corrector::Corrector;
use super::{Attempt, Setback, reject};
use crate::grid::{Slab, vector};
use crate::krylov::{Border, Extended, GMRES_RESTART, Gmres, Residual};
use crate::number::counts;
use crate::operator::{Linearised, Matrix, Slope};
use crate::solver::monitor::Halt;
use crate::solver::preconditioner::{Inverse, Lowest, Plan, Wishes};

/// GMRES sees only part of the spectrum, so its amplification is taken times this.
const MARGIN: f64 = 2.0;
/// How far a residual must fall before that amplification is believed.
const EVIDENCE: f64 = 1e-3;
/// The first preconditioner has this many iterations to reach that.
const PROBATION: usize = 12;
const MOST_RESTARTS: usize = 40;
/// A restart that leaves more of the residual than this makes no headway.
const STAGNATION: f64 = 0.7;

/// What one linear solve tells the next.
#[derive(Clone, Copy, Default)]
pub struct Experience {
    /// The most that an error has exceeded its preconditioned residual, and whether that was with multigrid.
    amplification: Option<(f64, bool)>,
    /// A solve has proved slow, so the preconditioner follows the slope's magnitude, by multigrid if need be.
    is_slow: bool,
    /// The latest tangent that was solved for is the one that its grid was handed.
    pub has_tangent: bool,
}

impl Experience {
    /// For another place on the branch.
    pub fn forget_spectrum(&mut self) {
        (self.amplification, self.has_tangent) = (None, false);
    }

    /// `None` until a solve with such a preconditioner has shown it.
    pub fn amplification(&self, plan: &Plan) -> Option<f64> {
        let (seen, _) = self.amplification.filter(|&(_, by_multigrid)| by_multigrid == is_multigrid(plan))?;
        let (Lowest::AtLeast(lowest) | Lowest::EstimatedBelow(lowest)) = plan.lowest;
        Some(seen.max(1.0 / lowest))
    }

    fn learn(&mut self, plan: &Plan, gmres: &Gmres) {
        let is_believed = gmres.reduction() <= EVIDENCE || gmres.iterations() == GMRES_RESTART;
        if let Some(known) = self.amplification(plan).or(is_believed.then_some(1.0)) {
            self.amplification = Some((known.max(MARGIN * gmres.amplification()), is_multigrid(plan)));
        }
    }
}

fn is_multigrid(plan: &Plan) -> bool {
    plan.inverse == Inverse::Multigrid
}

/// `bordered Jacobian x = (scale * residual, 0)`.
pub struct Bordered<'b> {
    pub at: &'b Linearised,
    pub plan: Plan,
    pub border: Border<'b>,
    pub scale: f64,
}

/// What x may lack: either will do.
#[derive(Clone, Copy)]
pub struct Accuracy {
    pub absolute: f64,
    /// To the change that the solve makes.
    pub relative: f64,
}

impl Corrector<'_, '_> {
    /// Collective.
    pub fn plan(&mut self, at: &Linearised) -> Plan {
        let level = &mut self.rung.level;
        let (slab, equation) = (&level.slab, &level.equation);
        // Where no value is given, a slope that sums to zero at a fold would make the preconditioner singular too.
        let is_held_by_slope = !equation.given.exist() && !equation.is_floating;
        let definite = (is_held_by_slope || self.experience.is_slow).then(|| {
            Slope::from_rows(slab, |row, out| {
                at.slope.row(slab, row, out);
                out.iter_mut().for_each(|slope| *slope = slope.abs() + self.least_slope);
                slab.fill_left_out(slab.unknowns(row).start, out, 0.0);
            })
        });
        let wishes = Wishes { allows_direct: false, distrusts_poisson: self.experience.is_slow };
        level.preconditioners.plan(
            equation,
            Matrix::WithSlope(&at.edges, definite.as_ref().unwrap_or(&at.slope)),
            wishes,
        )
    }

    /// One linear iteration, unless the run must stop. `None` is x = 0. Collective.
    pub fn residual(&mut self, system: &Bordered, x: Option<&mut Extended>) -> Attempt<Residual> {
        self.poll()?;
        let Bordered { at, plan, border, scale } = system;
        let residual =
            (self.rung.level).with_system((Matrix::Jacobian(at), plan), (&at.residual, *scale), |system| {
                match x {
                    Some(x) => border.residual(system, x),
                    None => Residual::of_zero(system, at.residual_size),
                }
            });
        if residual.size.is_finite() { Ok(residual) } else { reject("a linear solve broke down") }
    }

    fn poll(&mut self) -> Attempt<()> {
        if self.monitor.must_stop(self.rung.slab(), 0) { Err(Setback::Halted(Halt::Stopped)) } else { Ok(()) }
    }

    /// The most that an x with this residual may lack, if that is known.
    pub fn error_bound(&self, plan: &Plan, residual: f64) -> Option<f64> {
        if residual < f64::MIN_POSITIVE {
            Some(0.0)
        } else {
            Some(residual * self.experience.amplification(plan)?)
        }
    }

    /// Improves an x whose `residual` is known, by restarted GMRES. Returns the most that it still lacks. Collective.
    pub fn solve(
        &mut self,
        mut system: Bordered,
        x: &mut Extended,
        mut residual: Residual,
        accuracy: Accuracy,
    ) -> Attempt<f64> {
        let (slab, mut allowed) = (&self.rung.slab().clone(), accuracy.absolute);
        for _ in 0..MOST_RESTARTS {
            let (size, plan) = (residual.size, system.plan);
            if let Some(error) = self.error_bound(&plan, size).filter(|&error| error <= allowed) {
                return Ok(error);
            }
            let mut gmres = Gmres::new(slab, &system.border, residual);
            let is_on_probation = !self.experience.is_slow && !is_multigrid(&plan);
            let is_slow = |gmres: &Gmres| {
                is_on_probation && gmres.iterations() >= PROBATION && gmres.reduction() > EVIDENCE
            };
            let mut remainder = None;
            while remainder.is_none() && gmres.iterations() < GMRES_RESTART && !is_slow(&gmres) {
                self.poll()?;
                let right_side = (&system.at.residual, system.scale);
                (self.rung.level).with_system((Matrix::Jacobian(system.at), &plan), right_side, |inner| {
                    gmres.step(inner, &system.border)
                });
                if !gmres.gain().is_finite() {
                    return reject("a linear solve broke down");
                }
                self.experience.learn(&plan, &gmres);
                let what = format_args!(
                    "corrector on {} cells, Krylov step {}",
                    counts(&slab.grid.cells()),
                    gmres.iterations()
                );
                self.monitor
                    .working(what, gmres.reduction().ln() / (allowed / size).max(accuracy.relative).ln());
                let error = self.error_bound(&plan, size * gmres.reduction());
                remainder =
                    error.filter(|&error| error <= allowed.max(accuracy.relative * size * gmres.gain()));
            }
            detail!("{} GMRES steps with {:?}", gmres.iterations(), plan.inverse);
            let (reduction, has_failed_probation) = (gmres.reduction(), is_slow(&gmres));
            allowed = allowed.max(accuracy.relative * size * gmres.gain());
            gmres.correct(slab, x);
            match remainder {
                Some(remainder) => return Ok(remainder),
                None if has_failed_probation => {
                    (self.experience.is_slow, self.experience.amplification) = (true, None);
                    system.plan = self.plan(system.at);
                }
                None if reduction > STAGNATION => break,
                None => {}
            }
            residual = self.residual(&system, Some(x))?;
        }
        reject("a linear solve does not converge")
    }
}

/// The mean magnitude of the reaction's slope. Collective.
pub fn mean_slope(slab: &Slab, slope: &Slope) -> f64 {
    let Some(field) = &slope.field else { return slope.steepest() };
    let part = |row| vector::row_magnitude(slab, row, &field[slab.unknowns(row)]);
    slab.world.sum(slab.unknown_rows().map(part).collect()) / vector::cell_count(slab)
}
