//! How far to go along Newton's correction. No step crosses a pole of the reaction or leaves its domain.

use super::relaxation::relax;
use crate::clock::{self, Phase};
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Field, Scheme, Slab};
use crate::krylov::{Krylov, Method};
use crate::operator::{Linearised, Matrix};
use crate::parallel::ExactSum;
use crate::solver::correction::Correction;
use crate::solver::iteration::Iteration;
use crate::solver::preconditioner::{Inverse, Plan, Wishes};

/// The energy's slope at the end of a step, over that at its start, must lie in this range: a curvature
/// condition as Wolfe's. Below it the step has passed the bottom by too much. Above 1 the energy is concave,
/// and far above it the step is running off a cliff.
const SLOPE_RATIOS: std::ops::Range<f64> = -0.3..3.0;
/// A ratio this far from 0 shows that the tangent was a poor guide; the second holds after relaxing.
const ROUGH_RATIOS: [f64; 2] = [0.1, 1e-3];
/// Lengths halve down to the first, and then fall tenfold down to the second, as an exponential may need.
const SHORT_LENGTHS: [f64; 2] = [1e-3, 1e-30];
/// A step shorter than this share of the correction makes no headway.
const NO_HEADWAY: f64 = 1e-6;
/// Armijo's constant: the share of the promised fall in the residual that a step must achieve.
const SUFFICIENT_DECREASE: f64 = 0.05;
/// Near a root every step removes most of the residual, so one that leaves more than this is a setback.
const SLOW_DECREASE: f64 = 0.8;
/// Each try on the residual costs a linear iteration.
const MOST_HALVINGS: i32 = 6;
/// A damped step costs none, and is halved down to about a millionth.
const MOST_DAMPINGS: i32 = 20;
/// Armijo's constant for such a step.
const LEAST_DECREASE: f64 = 1e-4;

/// A step that was taken.
pub struct Move {
    pub to: Linearised,
    /// The fraction of the correction.
    pub length: f64,
    /// The tangent was a poor guide.
    pub was_rough: bool,
    /// It brought a root no nearer, as happens past a fold.
    pub is_setback: bool,
}

/// Linearises at `u`, unless that is outside the reaction's domain, beyond a pole or saturated. Collective.
fn arrive(iteration: &mut Iteration, from: &Linearised, u: Field) -> Option<Linearised> {
    let equation = &mut iteration.level.equation;
    let is_lost = equation.reaction.crosses_pole(&from.u, &u)
        || equation.is_saturated(&u) && !equation.is_saturated(&from.u);
    (!is_lost).then(|| iteration.linearise(u)).filter(Linearised::is_finite)
}

/// `from` less `length` times the correction. Where a depends on u, the step keeps it above zero, and `bends` as
/// [`crate::operator::Equation::steer`] says. No energy then judges a step, so it is always relaxed. Collective.
fn trial(
    iteration: &mut Iteration,
    from: &Linearised,
    correction: &Correction,
    length: f64,
    bends: bool,
) -> Field {
    let equation = &mut iteration.level.equation;
    let mut u = correction.applied(equation, &from.u, length);
    equation.steer(&from.edges, (&from.u, &mut u), bends);
    if equation.conductivity_uses_u() && !equation.reaction.is_linear() {
        u = relax(equation, from, u);
        equation.steer(&from.edges, (&from.u, &mut u), false);
    }
    u
}

/// As much of Picard's correction as stays within the domain of the formulas. Collective.
pub fn lagged(iteration: &mut Iteration, from: &Linearised, correction: &Correction) -> Option<Move> {
    (0..=MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
        let u = trial(iteration, from, correction, length, false);
        Some(Move { to: arrive(iteration, from, u)?, length, was_rough: false, is_setback: false })
    })
}

/// The whole correction. Collective.
pub fn whole(iteration: &mut Iteration, from: &Linearised, correction: &Correction) -> Option<Move> {
    let u = trial(iteration, from, correction, 1.0, true);
    Some(Move { to: arrive(iteration, from, u)?, length: 1.0, was_rough: false, is_setback: false })
}

/// The energy's slope along the step between two iterates, at its start and its end, times `scale`. Collective.
fn energy_slopes(slab: &Slab, from: &Linearised, to: &Linearised, scale: f64) -> [f64; 2] {
    let _span = clock::enter(Phase::Operator);
    let mut step = vec![0.0; slab.grid.axes[0].unknowns().len()];
    let mut slopes = [(); 2].map(|()| ExactSum::default());
    for row in slab.unknown_rows() {
        let span = slab.unknowns(row);
        vector::set_scaled(&mut step, scale, &to.u[span.clone()]);
        add_scaled(&mut step, -scale, &from.u[span.clone()]);
        for (slope, at) in slopes.iter_mut().zip([from, to]) {
            slope.add(vector::row_inner(slab, row, &at.residual[span.clone()], &step));
        }
    }
    slab.world.sum_each(slopes)
}

/// For a definite Jacobian. The residual is the gradient of an energy, and the step must go downhill
/// without passing the bottom by much. Judging that takes no linear solve. Before a step is shortened for
/// all nodes, it is relaxed at those where the tangent misleads. Collective.
pub fn lower_energy(
    iteration: &mut Iteration,
    from: &Linearised,
    correction: &Correction,
    mut relaxes: bool,
) -> Option<Move> {
    let can_relax = iteration.level.equation.scheme != Scheme::Consistent;
    let mut length = 1.0;
    while length > SHORT_LENGTHS[1] {
        let mut u = correction.applied(&iteration.level.equation, &from.u, length);
        if relaxes && can_relax {
            u = relax(&mut iteration.level.equation, from, u);
        }
        if let Some(to) = arrive(iteration, from, u) {
            let [start, end] = energy_slopes(&iteration.level.slab, from, &to, correction.scale.sqrt());
            let ratio = end / start;
            if start < 0.0 && SLOPE_RATIOS.contains(&ratio) {
                let was_rough = length < 1.0 || ratio.abs() > ROUGH_RATIOS[usize::from(relaxes)];
                return Some(Move { to, length, was_rough, is_setback: ratio > 1.0 || length < NO_HEADWAY });
            }
        }
        if relaxes || !can_relax {
            length *= if length > SHORT_LENGTHS[0] { 0.5 } else { 0.1 };
        }
        relaxes = true;
    }
    None
}

/// The longest of the halved steps that lowers the residual's own norm. Collective.
pub fn damped(iteration: &mut Iteration, from: &Linearised, correction: &Correction) -> Option<Move> {
    let slab = &iteration.level.slab.clone();
    let norm = |at: &Linearised| {
        let mut scaled = vec![0.0; slab.grid.axes[0].unknowns().len()];
        let square = |row| {
            vector::set_scaled(&mut scaled, correction.scale, &at.residual[slab.unknowns(row)]);
            vector::row_inner(slab, row, &scaled, &scaled)
        };
        slab.world.sum(slab.unknown_rows().map(square).collect()).sqrt()
    };
    let before = norm(from);
    (0..=MOST_DAMPINGS).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
        let u = trial(iteration, from, correction, length, true);
        let to = arrive(iteration, from, u)?;
        (norm(&to) < (1.0 - LEAST_DECREASE * length) * before).then_some(Move {
            to,
            length,
            was_rough: false,
            is_setback: false,
        })
    })
}

/// For an indefinite Jacobian, where a root is a saddle of the energy, and for an a(u), which has none: the step must lower the
/// residual in the preconditioner's norm. Collective.
pub fn lower_residual(iteration: &mut Iteration, from: &Linearised, correction: &Correction) -> Option<Move> {
    let (level, wishes) = (&mut *iteration.level, Wishes { allows_direct: false, distrusts_poisson: false });
    let plan = match correction.plan.inverse {
        // An exact inverse is indefinite too, and so gives no norm. Nor does one that is not symmetric.
        inverse if inverse.is_exact() => {
            level.preconditioners.plan(&level.equation, Matrix::Jacobian(from), wishes)
        }
        Inverse::Kirchhoff(shift) => Plan { inverse: Inverse::Poisson(shift), ..correction.plan },
        _ => correction.plan,
    };
    let norm = |iteration: &mut Iteration, at: &Linearised| {
        let right_side = (&at.residual, correction.scale);
        iteration.level.with_system((Matrix::Jacobian(from), &plan), right_side, |system| {
            Krylov::begin(Method::Minres, system).1.norm
        })
    };
    let before =
        if plan.inverse == correction.plan.inverse { correction.first_norm } else { norm(iteration, from) };
    (0..=MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)).find_map(|length| {
        let u = trial(iteration, from, correction, length, true);
        let to = arrive(iteration, from, u)?;
        let ratio = norm(iteration, &to) / before;
        (ratio < 1.0 - SUFFICIENT_DECREASE * length).then_some(Move {
            to,
            length,
            was_rough: false,
            is_setback: ratio > SLOW_DECREASE,
        })
    })
}
