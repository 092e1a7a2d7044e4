//! Finding Newton's correction one Krylov iteration at a time, and judging when it is known well enough.
//!
//! The correction x is the error of the iterate, to first order. What x still lacks is about the
//! preconditioned residual over the preconditioned Jacobian's lowest eigenvalue. A bound on that
//! eigenvalue is used where one exists, because at high contrast an error can hide from the
//! iteration's own estimates for hundreds of steps.

use serde::{Deserialize, Serialize};

use super::conjugate::Conjugate;
use super::minres::Minres;
use super::ritz::{self, LanczosRow};
use super::{InverseRoot, Linearised, System};
use crate::clock::{self, Phase};
use crate::grid::Field;
use crate::operator::vector;
use crate::poisson::Load;
use crate::solver::Level;

/// A residual that has grown by this factor belongs to a singular system.
const DIVERGED: f64 = 1e14;

/// The state of a Krylov method after an iteration, for the right side times the record's `unit`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Advance {
    /// Max |x|.
    pub correction: f64,
    /// The largest magnitude in the preconditioned residual.
    pub preconditioned: f64,
    /// The residual in the preconditioner's norm.
    pub norm: f64,
    pub lanczos: Option<LanczosRow>,
}

/// Why a Krylov method cannot go on.
pub enum Breakdown {
    NegativeCurvature,
    Numerical,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Krylov {
    /// The Poisson solver inverts the Jacobian exactly.
    Direct,
    Conjugate(Conjugate),
    Minres(Minres),
}

/// All of a [`Correction`] but its vectors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KrylovRecord {
    method: Krylov,
    /// A power of two that brings the right side near 1, so that no units overflow a product.
    pub unit: f64,
    pub iterations: usize,
    pub is_indefinite: bool,
    pub first_norm: f64,
    latest: Advance,
    /// Kept only where no bound on the lowest eigenvalue exists.
    lanczos: Vec<LanczosRow>,
    /// The lowest eigenvalue's magnitude as last estimated from those, or in earlier solves.
    pub lowest_seen: Option<f64>,
    /// How far the residual must fall before that estimate is believed.
    evidence: f64,
}

/// When to stop.
#[derive(Clone, Copy)]
pub struct Goal {
    /// On the iterate's error, relative to max |u|.
    pub tolerance: f64,
    /// The least and the most that the correction may lack, relative to itself. In between it may
    /// lack what Newton's quadratic convergence leaves anyway.
    pub forcing: [f64; 2],
    pub most_iterations: usize,
    /// Otherwise negative curvature ends the solve.
    pub allows_indefinite: bool,
    /// Otherwise even an exact inverse serves only as a preconditioner.
    pub allows_direct: bool,
}

/// How a linear solve ends.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    /// The iterate's error, relative to max |u|, is this at most, and within the tolerance.
    Converged(f64),
    /// The correction is ready to be applied.
    Ready,
    /// The correction is the best that could be found, and may be poor.
    Exhausted,
    NegativeCurvature,
    /// There is no correction.
    Failed,
}

/// A linear solve in progress.
pub struct Correction {
    pub record: KrylovRecord,
    pub vectors: Vec<Field>,
}

impl Correction {
    /// Takes the first Poisson solve. `lowest_seen` comes from the previous solve's record. Collective.
    pub fn start(level: &mut Level, system: &System, goal: Goal, lowest_seen: Option<f64>) -> Self {
        let _span = clock::enter(Phase::Operator);
        let Linearised { residual_size, slope_range, .. } = system.linearised;
        let unit =
            if residual_size.is_normal() { libm::scalbn(1.0, -libm::ilogb(*residual_size)) } else { 1.0 };
        let a = &level.equation.conductivity;
        let (shift, mut is_indefinite) = ((slope_range[0] + system.damping) / a.min, false);
        let is_singular = shift == 0.0 && !level.slab.grid.has_value_side() && !level.equation.is_floating;
        let (method, vectors, latest) =
            if goal.allows_direct && a.field.is_none() && slope_range[0] == slope_range[1] && !is_singular {
                let lowest = if level.slab.grid.has_value_side() { level.lowest_eigenvalue() } else { 0.0 };
                is_indefinite = shift + lowest < 0.0;
                let (x, latest) = solve_directly(level, &system.linearised.residual, unit, shift);
                (Krylov::Direct, vec![x], latest)
            } else {
                let (state, vectors, latest) = Conjugate::start(level, system, unit);
                (Krylov::Conjugate(state), vectors, latest)
            };
        let evidence = if lowest_seen.is_some() { 0.3 } else { 1e-3 };
        let (iterations, first_norm, lanczos) = (0, latest.norm, Vec::new());
        let record = KrylovRecord {
            method,
            unit,
            iterations,
            is_indefinite,
            first_norm,
            latest,
            lanczos,
            lowest_seen,
            evidence,
        };
        Self { record, vectors }
    }

    /// Max |x|.
    pub fn size(&self) -> f64 {
        self.record.latest.correction / self.record.unit
    }

    /// The residual's size in the preconditioner's norm at the start, times `unit`. Collective.
    pub fn first_merit(&self, level: &mut Level, system: &System) -> f64 {
        match self.record.method {
            Krylov::Direct => system.merit(level, &system.linearised.residual, self.record.unit),
            _ => self.record.first_norm,
        }
    }

    /// The most that x may still lack, in the max norm.
    fn lacking(&self, system: &System) -> f64 {
        let (record, preconditioner) = (&self.record, &system.preconditioner);
        let estimated = || (0.5 * record.lowest_seen.unwrap_or(1.0)).min(preconditioner.stiffness_bound);
        record.latest.preconditioned / preconditioner.lowest_bound.unwrap_or_else(estimated) / record.unit
    }

    /// What x may lack when it is ready.
    fn allowance(&self, system: &System, goal: Goal) -> f64 {
        let (size, scale) = (self.size(), system.linearised.size.max(self.size()));
        let forcing = (size / scale).max(goal.forcing[0]).min(goal.forcing[1]);
        (forcing * size).max(0.25 * goal.tolerance * scale)
    }

    /// The factor by which what x lacks must still fall, for a progress display.
    pub fn distance(&self, system: &System, goal: Goal) -> f64 {
        self.lacking(system) / self.allowance(system, goal)
    }

    fn judge(&self, system: &System, goal: Goal) -> Option<Verdict> {
        let (record, lacking, scale) = (&self.record, self.lacking(system), system.linearised.size);
        let error = self.size() + lacking;
        let is_believed = system.preconditioner.lowest_bound.is_some()
            || record.latest.norm <= record.evidence * record.first_norm;
        if !(error.is_finite() && record.latest.norm <= DIVERGED * record.first_norm) {
            Some(Verdict::Failed)
        } else if record.is_indefinite && !goal.allows_indefinite {
            Some(Verdict::NegativeCurvature)
        } else if is_believed && error.max(system.linearised.least_error) <= goal.tolerance * scale {
            Some(Verdict::Converged(if error == 0.0 { 0.0 } else { error / scale }))
        } else if is_believed && self.size() > 0.0 && lacking <= self.allowance(system, goal) {
            Some(Verdict::Ready)
        } else {
            (record.iterations >= goal.most_iterations).then_some(Verdict::Exhausted)
        }
    }

    /// How the solve ends, if it is over.
    pub fn verdict(&mut self, system: &System, goal: Goal) -> Option<Verdict> {
        self.judge(system, goal)?;
        let record = &mut self.record;
        if !record.lanczos.is_empty() {
            record.lowest_seen =
                Some(ritz::lowest_magnitude(&record.lanczos).min(record.lowest_seen.unwrap_or(1.0)));
            record.is_indefinite |= ritz::is_indefinite(&record.lanczos);
        }
        self.judge(system, goal)
    }

    /// Takes one more iteration, and says how the solve ends if it is over. Collective.
    pub fn step(&mut self, level: &mut Level, system: &System, goal: Goal) -> Option<Verdict> {
        let _span = clock::enter(Phase::Operator);
        let Self { record, vectors } = self;
        let outcome = match &mut record.method {
            Krylov::Direct => Err(Breakdown::Numerical),
            Krylov::Conjugate(state) => state.step(level, system, record.unit, vectors),
            Krylov::Minres(state) => state.step(level, system, vectors),
        };
        match outcome {
            Ok(latest) => {
                record.latest = latest;
                record
                    .lanczos
                    .extend(latest.lanczos.filter(|_| system.preconditioner.lowest_bound.is_none()));
                record.iterations += 1;
            }
            Err(Breakdown::NegativeCurvature) if goal.allows_indefinite => {
                level.give_back(vectors.drain(..));
                let (state, fresh, latest) = Minres::start(level, system, record.unit);
                (record.method, record.latest, record.is_indefinite, *vectors) =
                    (Krylov::Minres(state), latest, true, fresh);
                record.lanczos.clear();
            }
            Err(Breakdown::NegativeCurvature) => return Some(Verdict::NegativeCurvature),
            Err(Breakdown::Numerical) if record.latest.correction > 0.0 => return Some(Verdict::Exhausted),
            Err(Breakdown::Numerical) => return Some(Verdict::Failed),
        }
        self.verdict(system, goal)
    }

    /// Gives back all vectors but the first, which is x times `unit` once the solve is ready.
    pub fn keep_only_x(&mut self, level: &mut Level) {
        level.give_back(self.vectors.drain(1..));
    }
}

/// Collective.
fn solve_directly(level: &mut Level, residual: &Field, unit: f64, shift: f64) -> (Field, Advance) {
    let mut x = level.take();
    let Level { slab, poisson, equation, .. } = level;
    let (inverse, mut largest) = (1.0 / equation.conductivity.min, 0.0);
    let mut store = |row, values: &[f64]| {
        vector::set_scaled(&mut x[slab.unknowns(row)], inverse, values);
        largest = vector::largest(largest, &x[slab.unknowns(row)]);
    };
    poisson.solve(
        shift,
        Load {
            fill: &mut |row, out| vector::set_scaled(out, unit, &residual[slab.unknowns(row)]),
            source: residual,
        },
        &mut store,
    );
    if equation.is_floating {
        vector::remove_mean(slab, &mut x);
    }
    let correction =
        if equation.is_floating { vector::max_over_unknowns(slab, &x) } else { slab.world.max(largest) };
    (x, Advance { correction, preconditioned: 0.0, norm: 0.0, lanczos: None })
}

/// Checks a refreshed `u` against the true nonlinear problem. Returns it with its estimated error
/// relative to max |u|: `Ok` if that is within `tolerance`. Collective.
pub fn estimate_error(level: &mut Level, u: Field, tolerance: f64) -> (Field, Result<f64, f64>) {
    let linearised = Linearised::new(level, u, tolerance, false);
    if !linearised.is_finite() {
        return (linearised.into_u(level), Err(f64::INFINITY));
    }
    let root = InverseRoot::of(level);

    let system = System::new(level, &linearised, root.as_ref(), 0.0);
    let goal = Goal {
        tolerance,
        forcing: [0.1; 2],
        most_iterations: 1000,
        allows_indefinite: true,
        allows_direct: true,
    };
    let mut correction = Correction::start(level, &system, goal, None);
    let mut verdict = correction.verdict(&system, goal);
    while verdict.is_none() {
        verdict = correction.step(level, &system, goal);
    }
    let estimate = match verdict {
        Some(Verdict::Converged(error)) => Ok(error),
        _ => Err((correction.size() + correction.lacking(&system)) / linearised.size),
    };
    system.discard(level);
    level.give_back(correction.vectors.into_iter().chain(root.map(|root| root.field)));
    (linearised.into_u(level), estimate)
}
