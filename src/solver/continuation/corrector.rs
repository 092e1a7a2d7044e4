//! On one grid: Newton's method within a hyperplane across the branch, and the tangent where it ends.
//!
//! Linear systems are in the unknowns (du / scales.u, dp / scales.unit), and so are the errors here.

use super::grids::Rung;
use super::linear::{Accuracy, Bordered, Experience};
use super::point::{Point, Scales, combine};
use super::{Attempt, Setback, reject};
use crate::grid::{Field, vector};
use crate::krylov::{Border, Extended, Residual};
use crate::operator::Linearised;
use crate::parallel::ExactSum;
use crate::solver::monitor::Monitor;
use crate::solver::newton::{MOST_BALANCING_STEPS, balancing_share};

const MOST_ITERATIONS: usize = 16;
/// Each correction must be below this share of the last. A slower iteration may be on its way to another branch.
const CONTRACTION: f64 = 0.6;
/// A correction is solved for to between these shares of itself, the finer the nearer the root.
const FORCING: [f64; 2] = [1e-3, 0.03];
/// The share of the tolerance that a correction may leave, so that the next test passes.
const TOLERANCE_SHARE: f64 = 0.25;
/// Up to this error the preconditioned residual is tried as the correction, once.
const TOUCH_UP: f64 = 1e-5;
/// Errors must be small beside a step, whatever the tolerance.
const LOOSEST_TOLERANCE: f64 = 1e-6;
/// Where u passes through zero, the tolerance is relative to this share of its scale.
const LEAST_SIZE: f64 = 0.01;
/// A tangent may lack this much, or this share of its parameter, whose sign tells of folds.
const TANGENT_ERROR: [f64; 2] = [1e-4, 0.02];
/// Where that share is below this, every grid solves for its own tangent.
const NEAR_FOLD: f64 = 0.01;

/// Every method is collective.
pub struct Corrector<'c, 'a> {
    pub rung: &'c mut Rung<'a>,
    pub monitor: &'c mut dyn Monitor,
    pub experience: &'c mut Experience,
    pub scales: Scales,
    /// The longest correction that is allowed.
    pub radius: f64,
    /// What the preconditioner adds to the slope where no value is given.
    pub least_slope: f64,
}

/// A solution.
pub struct Root {
    pub at: Linearised,
    pub parameter: f64,
    /// The estimate, over max |u|.
    pub error: f64,
}

/// A solution with its tangent, whose length is 1.
pub struct Solved {
    pub root: Root,
    pub tangent: Point,
}

/// What is held fixed while a point is corrected.
#[derive(Clone, Copy, PartialEq)]
pub enum Constraint {
    /// The distance along the tangent.
    Arclength,
    Parameter,
}

/// What a correction is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// None is needed if the iterate has converged.
    Test,
    /// Likewise, and a small one may be left to the preconditioner alone.
    TouchUp,
    /// It is wanted however small, to within this share of itself.
    Balance(f64),
}

/// Newton's step, or what is known of its size.
pub struct Correction {
    /// With a factor; `None` if the test needed none.
    step: Option<(Extended, f64)>,
    pub size: f64,
    /// As [`Scales::length`] has it.
    length: f64,
    /// The error of the iterate.
    error: f64,
    /// It is only the preconditioned residual.
    is_touch_up: bool,
}

impl Corrector<'_, '_> {
    pub fn tolerance(&self) -> f64 {
        self.rung.task.settings.tolerance.min(LOOSEST_TOLERANCE)
    }

    /// The error that u may have.
    fn allowed(&self, at: &Linearised) -> f64 {
        self.tolerance() * (at.size / self.scales.u).max(LEAST_SIZE)
    }

    /// The error to aim for, which gives the parameter its digits too where u has a large offset.
    pub fn aim(&self, at: &Linearised) -> f64 {
        self.allowed(at).min(self.tolerance())
    }

    /// The hyperplane across `normal`, as yet without its column.
    pub fn border<'n>(&self, normal: &'n Point) -> Border<'n> {
        let (slab, scales) = (self.rung.slab(), self.scales);
        let (mut peak, mut squares) = (0.0, ExactSum::default());
        for row in slab.unknown_rows() {
            let values = &normal.u[slab.unknowns(row)];
            peak = vector::largest(peak, values);
            squares.add(vector::row_inner(slab, row, values, values));
        }
        let ([squares], [peak]) = slab.world.sum_and_max([squares], [peak]);
        // With this weight the normal's L2 norm is its largest magnitude, as in `Scales::length`.
        let weight = Some(peak * peak / squares).filter(|weight| weight.is_normal());
        let weight = weight.unwrap_or(1.0 / vector::cell_count(slab));
        let corner = normal.parameter / scales.parameter * (scales.unit / scales.parameter);
        let norm = libm::hypot(peak / scales.u, corner);
        let row = (peak > 0.0).then_some((&normal.u, weight / scales.u / norm));
        Border { column: None, row, corner: corner / norm, weight }
    }

    /// Refuses a point outside the problem's domain.
    pub fn linearise(&mut self, point: Point) -> Attempt<Linearised> {
        let at = self.rung.linearise(point)?;
        if at.is_finite() { Ok(at) } else { reject("the equation is not finite just beyond") }
    }

    /// Newton's correction at `at`, which is to be added.
    pub fn correction(&mut self, at: &Linearised, border: Border, purpose: Purpose) -> Attempt<Correction> {
        let (aim, Scales { u, unit, .. }) = (self.aim(at), self.scales);
        let system = Bordered { at, plan: self.plan(at), border, scale: -1.0 / u };
        let residual = self.residual(&system, None)?;
        let share = if let Purpose::Balance(share) = purpose { Some(share) } else { None };
        match self.error_bound(&system.plan, residual.size) {
            Some(error) if error <= aim && share.is_none() => {
                return Ok(Correction { step: None, size: 0.0, length: 0.0, error, is_touch_up: false });
            }
            Some(error) if error <= TOUCH_UP && purpose == Purpose::TouchUp => {
                let Residual { field, factor, size } = residual;
                let step = Some((Extended { field, last: 0.0 }, -factor));
                return Ok(Correction { step, size, length: size, error, is_touch_up: true });
            }
            _ => {}
        }
        let column =
            border.row.map(|_| self.rung.sensitivity(at, unit, unit / u)).transpose()?.map(|it| it.column);
        let system = Bordered { border: Border { column: column.as_ref(), ..border }, ..system };
        let accuracy = match share {
            Some(relative) => Accuracy { absolute: 0.0, relative },
            None => Accuracy {
                absolute: 0.5 * TOLERANCE_SHARE * aim,
                relative: residual.size.clamp(FORCING[0], FORCING[1]),
            },
        };
        let mut step = Extended::zero(self.rung.slab());
        let remainder = self.solve(system, &mut step, residual, accuracy)?;
        let of_u = vector::max_over_unknowns(self.rung.slab(), &step.field);
        let (size, length) =
            (of_u.max(step.last.abs()), libm::hypot(of_u, step.last * unit / self.scales.parameter));
        Ok(Correction { step: Some((step, 1.0)), size, length, error: size + remainder, is_touch_up: false })
    }

    /// Where a correction leads. The halos are out of date.
    pub fn apply(&self, at: Linearised, parameter: f64, correction: Correction) -> Point {
        let (slab, mut u) = (self.rung.slab(), at.into_u());
        let Some((step, factor)) = correction.step else { return Point { u, parameter } };
        for span in slab.unknown_rows().map(|row| slab.unknowns(row)) {
            vector::add_scaled(&mut u[span.clone()], factor * self.scales.u, &step.field[span]);
        }
        Point { u, parameter: parameter + factor * self.scales.unit * step.last }
    }

    /// A step that makes the flows of a converged iterate balance, if it needs one and rounding allows it.
    fn balancing(&mut self, at: &Linearised, border: Border) -> Attempt<Option<Correction>> {
        let Some(share) = balancing_share(&self.rung.task, &mut self.rung.level, at) else { return Ok(None) };
        match self.correction(at, border, Purpose::Balance(share)) {
            Err(Setback::Rejected(_)) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// The root in the hyperplane through `point`, and the largest correction on the way.
    fn correct(&mut self, mut point: Point, border: Border) -> Attempt<(Root, f64)> {
        let (mut last_size, mut largest, mut balancing_steps) = (f64::INFINITY, 0f64, 0);
        for iteration in 0..MOST_ITERATIONS {
            let (parameter, at) = (point.parameter, self.linearise(point)?);
            let correction =
                self.correction(&at, border, if iteration == 0 { Purpose::TouchUp } else { Purpose::Test })?;
            let (error, is_slow) = (correction.error, correction.size > CONTRACTION * last_size);
            // A bound has a margin of its own, and a correction that is known has none.
            let aim = self.aim(&at) * if correction.step.is_some() { TOLERANCE_SHARE } else { 1.0 };
            if at.conserves
                && at.least_error.is_finite()
                && error <= if is_slow { self.allowed(&at) } else { aim }
            {
                if balancing_steps < MOST_BALANCING_STEPS
                    && let Some(step) = self.balancing(&at, border)?
                {
                    (point, balancing_steps) = (self.apply(at, parameter, step), balancing_steps + 1);
                    continue;
                }
                let error = error / (at.size / self.scales.u).max(LEAST_SIZE);
                return Ok((Root { at, parameter, error }, largest));
            } else if is_slow && error < TOUCH_UP {
                return reject(
                    "Newton's corrector stalls short of solver.tolerance, as rounding, a kink or a pole can make it",
                );
            } else if is_slow || correction.length > self.radius {
                break;
            }
            last_size = if correction.is_touch_up { last_size } else { correction.size };
            largest = largest.max(correction.size);
            point = self.apply(at, parameter, correction);
        }
        reject("Newton's corrector does not converge")
    }

    /// The tangent that crosses the `border`'s hyperplane as `guess` does. `error` overrides the usual accuracy.
    pub fn tangent(
        &mut self,
        at: &Linearised,
        guess: &Point,
        border: Border,
        error: Option<f64>,
    ) -> Attempt<Point> {
        let (slab, Scales { u, unit, .. }) = (&self.rung.slab().clone(), self.scales);
        let sensitivity = self.rung.sensitivity(at, unit, unit / u)?;
        let mut x = Extended { field: Field::unset(slab), last: guess.parameter / unit };
        for span in slab.unknown_rows().map(|row| slab.unknowns(row)) {
            vector::set_scaled(&mut x.field[span.clone()], 1.0 / u, &guess.u[span.clone()]);
            slab.fill_left_out(span.start, &mut x.field[span], 0.0);
        }
        let border = Border { column: Some(&sensitivity.column), ..border };
        let (mut lacking, finest) = (f64::INFINITY, self.aim(at));
        loop {
            let absolute =
                error.unwrap_or((TANGENT_ERROR[1] * x.last.abs()).max(finest).min(TANGENT_ERROR[0]));
            if lacking <= absolute {
                break;
            }
            let system = Bordered { at, plan: self.plan(at), border, scale: 0.0 };
            let residual = self.residual(&system, Some(&mut x))?;
            // Half, so that a small change of the parameter's share calls for no further round.
            lacking =
                self.solve(system, &mut x, residual, Accuracy { absolute: 0.5 * absolute, relative: 0.0 })?;
        }
        let parameter = unit * x.last;
        let given = parameter / sensitivity.step;
        let mut u = combine(slab, &[(given, &sensitivity.moved), (-given, &at.u), (u, &x.field)]);
        u.exchange_halos(slab);
        let mut tangent = Point { u, parameter };
        self.scales.normalise(slab, &mut tangent, 1.0);
        Ok(tangent)
    }

    /// The root near `start`, with its tangent, of which there is a `guess`. The branch runs `across` a hyperplane.
    pub fn settle(
        &mut self,
        start: Point,
        guess: &Point,
        across: Border,
        constraint: Constraint,
        tangent_error: Option<f64>,
    ) -> Attempt<Solved> {
        let fixed = Border { row: None, corner: 1.0, ..across };
        let (root, moved) =
            self.correct(start, if constraint == Constraint::Parameter { fixed } else { across })?;
        // The two grids below agree on the tangent, and this one agrees with them on the point.
        let is_inherited = self.experience.has_tangent
            && moved <= TOUCH_UP
            && guess.parameter.abs() > NEAR_FOLD * self.scales.unit;
        if is_inherited && tangent_error.is_none() {
            return Ok(Solved { root, tangent: Point { u: guess.u.duplicate(), ..*guess } });
        }
        let tangent = self.tangent(&root.at, guess, across, tangent_error)?;
        self.experience.has_tangent =
            self.scales.distance(self.rung.slab(), &tangent, guess) <= TANGENT_ERROR[0];
        Ok(Solved { root, tangent })
    }

    /// The same in the hyperplane across the guess, and to the usual accuracy.
    pub fn settle_along(&mut self, start: Point, guess: &Point, constraint: Constraint) -> Attempt<Solved> {
        self.settle(start, guess, self.border(guess), constraint, None)
    }
}
