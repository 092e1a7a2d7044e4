//! Solving a matrix with one more row and column, by restarted GMRES. The matrix itself may be singular, as at a fold.

use super::choice::{Inverse, Lowest, Plan, Preference};
use super::estimate::ErrorEstimate;
use super::problem::{BROKE_DOWN, TOLERANCE_SHARE};
use super::{Experience, LinearProblem, LinearSolution, LinearSolver, Outcome, Status};
use crate::grid::{Field, vector};
use crate::krylov::{Border, BorderedGmres, Extended, RESTARTS, Residual};
use crate::operator::{Matrix, Slope};

/// GMRES sees only part of the spectrum, so its amplification is taken times this.
const MARGIN: f64 = 2.0;
/// How far a residual must fall before that amplification is believed.
const EVIDENCE: f64 = 1e-3;
/// The first preconditioner has this many iterations to reach that.
const PROBATION: usize = 12;
const MOST_RESTARTS: usize = 40;
/// A restart that leaves more of the residual than this makes no headway.
const STAGNATION: f64 = 0.7;

/// What a bordered system has beyond its [`LinearProblem`]. The right side of its last row is zero.
pub struct Bordering<'b> {
    /// Without its column.
    pub border: Border<'b>,
    /// The problem's right side is multiplied by this.
    pub scale: f64,
    /// An x to improve, whose product with the last row is kept. By default it is zero.
    pub guess: Option<Extended>,
    /// What the preconditioner adds to the slope where that alone keeps it definite.
    pub least_slope: f64,
}

/// The most that an x may lack, given the size of its preconditioned residual; `None` until a solve has shown that.
fn error_bound(experience: &Experience, plan: &Plan, residual: f64) -> Option<f64> {
    let (Lowest::AtLeast(lowest) | Lowest::EstimatedBelow(lowest)) = plan.lowest;
    if residual < f64::MIN_POSITIVE { Some(0.0) } else { Some(residual / experience.ritz(plan)?.min(lowest)) }
}

fn solved(
    Extended { field, last }: Extended,
    factor: f64,
    estimate: ErrorEstimate,
    plan: Plan,
) -> LinearSolution {
    let (is_indefinite, is_poor, is_touch_up) = (false, false, false);
    LinearSolution {
        field,
        factor,
        last,
        estimate,
        is_indefinite,
        is_poor,
        is_touch_up,
        plan,
        first_norm: None,
    }
}

impl LinearSolver {
    /// Collective.
    fn prepare_bordered(&mut self, matrix: Matrix, least_slope: f64, experience: &Experience) -> Plan {
        let (equation, distrusts_poisson) = (self.equation.clone(), experience.distrusts_poisson);
        // Where no value is given, a slope that sums to zero at a fold would make the preconditioner singular too.
        let (slab, is_held_by_slope) = (&equation.slab, equation.is_closed() && !equation.is_floating);
        let definite = (is_held_by_slope || distrusts_poisson).then(|| {
            Slope::from_rows(slab, |row, out| {
                matrix.slope().row(slab, row, out);
                out.iter_mut().for_each(|slope| *slope = slope.abs() + least_slope);
                slab.fill_left_out(slab.unknowns(row).start, out, 0.0);
            })
        });
        let matrix = Matrix::WithSlope(matrix.edges(), definite.as_ref().unwrap_or(matrix.slope()));
        self.prepare(matrix, Preference { allows_direct: false, distrusts_poisson })
    }

    /// As [`Self::solve`], for a bordered system. The border's `column` costs a residual, so it is asked for only once
    /// a Krylov step is needed; `None` is zero. Collective.
    pub fn solve_bordered<'b, E>(
        &mut self,
        LinearProblem { matrix, right_side, right_side_size, accuracy }: LinearProblem,
        Bordering { border, scale, guess, least_slope }: Bordering<'b>,
        column: impl FnOnce() -> Result<Option<&'b Field>, E>,
        experience: &mut Experience,
        pause: &mut impl FnMut(Status) -> Result<(), E>,
    ) -> Result<Outcome, E> {
        let (slab, right_side) = (&self.equation.slab.clone(), (right_side, scale));
        let mut pause = |iterations, distance, experience| {
            pause(Status { iterations, distance, experience, solve: None })
        };
        let (mut plan, mut first) = (self.prepare_bordered(matrix, least_slope, experience), None);
        if guess.is_none() {
            pause(0, f64::INFINITY, *experience)?;
            let residual = self.with_system((matrix, &plan), right_side, |system| {
                Residual::of_zero(system, right_side_size)
            });
            match error_bound(experience, &plan, residual.size) {
                Some(bound) if accuracy.is_negligible(bound) => return Ok(Outcome::Negligible(bound)),
                Some(bound) if bound < accuracy.touch_up * accuracy.reference => {
                    let Residual { field, factor, size } = residual;
                    let x = solved(
                        Extended { field, last: 0.0 },
                        -factor,
                        ErrorEstimate { size, remainder: bound - size },
                        plan,
                    );
                    return Ok(Outcome::Solved(LinearSolution { is_touch_up: true, ..x }));
                }
                _ => first = Some(residual),
            }
        }

        let (border, mut x) =
            (Border { column: column()?, ..border }, guess.unwrap_or_else(|| Extended::zero(slab)));
        // Half, so that x and what it lacks together can still pass for the share of a correction that is negligible.
        let (mut allowed, mut forcing) =
            (0.5 * TOLERANCE_SHARE * accuracy.tolerance * accuracy.reference, None);
        for _ in 0..MOST_RESTARTS {
            let residual = first.take().unwrap_or_else(|| {
                self.with_system((matrix, &plan), right_side, |system| border.residual(system, &mut x))
            });
            let size = residual.size;
            if !size.is_finite() {
                return Ok(BROKE_DOWN);
            }
            let forcing = *forcing
                .get_or_insert((size / accuracy.reference).clamp(accuracy.forcing[0], accuracy.forcing[1]));
            let mut remainder = error_bound(experience, &plan, size).filter(|&error| error <= allowed);
            if remainder.is_none() {
                let mut gmres = BorderedGmres::new(slab, &border, residual);
                let is_on_probation = !experience.distrusts_poisson && plan.inverse != Inverse::Multigrid;
                let is_slow = |gmres: &BorderedGmres| {
                    is_on_probation
                        && gmres.hessenberg.columns() >= PROBATION
                        && gmres.hessenberg.reduction() > EVIDENCE
                };
                while remainder.is_none() && gmres.hessenberg.columns() < RESTARTS[1] && !is_slow(&gmres) {
                    pause(
                        gmres.hessenberg.columns(),
                        gmres.hessenberg.reduction() / (allowed / size).max(forcing),
                        *experience,
                    )?;
                    self.with_system((matrix, &plan), right_side, |system| gmres.step(system, &border));
                    if !gmres.hessenberg.gain().is_finite() {
                        return Ok(BROKE_DOWN);
                    }
                    learn(experience, &plan, &gmres);
                    let error = error_bound(experience, &plan, size * gmres.hessenberg.reduction());
                    remainder =
                        error.filter(|&error| error <= allowed.max(forcing * size * gmres.hessenberg.gain()));
                }
                let (reduction, has_failed_probation) = (gmres.hessenberg.reduction(), is_slow(&gmres));
                allowed = allowed.max(forcing * size * gmres.hessenberg.gain());
                gmres.correct(slab, &mut x);
                if remainder.is_none() && has_failed_probation {
                    experience.distrusts_poisson = true;
                    experience.forget_spectrum();
                    plan = self.prepare_bordered(matrix, least_slope, experience);
                } else if remainder.is_none() && reduction > STAGNATION {
                    break;
                }
            }
            if let Some(remainder) = remainder {
                let estimate = ErrorEstimate { size: vector::max_over_unknowns(slab, &x.field), remainder };
                return Ok(Outcome::Solved(solved(x, 1.0, estimate, plan)));
            }
        }
        Ok(Outcome::Failed("a linear solve does not converge"))
    }
}

/// Takes one over the amplification that GMRES has seen as the Ritz value, once that can be believed.
fn learn(experience: &mut Experience, plan: &Plan, gmres: &BorderedGmres) {
    let is_believed = gmres.hessenberg.reduction() <= EVIDENCE || gmres.hessenberg.columns() == RESTARTS[1];
    if let Some(known) = error_bound(experience, plan, 1.0).or(is_believed.then_some(1.0)) {
        experience.learn(plan, Some(1.0 / known.max(MARGIN * gmres.hessenberg.amplification())));
    }
}
