//! On one grid: the root within a hyperplane across the branch, and the tangent there.
//!
//! Linear systems are in the unknowns (du / scales.u, dp / scales.unit), and so are the errors here.

use super::branch_level::{BranchLevel, Sensitivity};
use super::hyperplane::{Candidate, OnHyperplane};
use super::point::{Point, Scales, combine};
use super::{Attempt, Setback, reject};
use crate::grid::{Field, vector};
use crate::krylov::{Border, Extended};
use crate::linear::{Accuracy, Bordering, Experience, LinearProblem, Outcome, Status, TOLERANCE_SHARE};
use crate::nonlinear::newton::{self, Contraction, Ending};

use crate::operator::{Linearised, Matrix};
use crate::parallel::ExactSum;
use crate::solver::monitor::{Halt, Monitor};

/// Errors must be small beside a step, whatever the tolerance.
const LOOSEST_TOLERANCE: f64 = 1e-6;
/// Where u passes through zero, the tolerance is relative to this share of its scale.
const LEAST_SIZE: f64 = 0.01;
/// A start this near its root is as good as one.
pub const NEAR_ROOT: f64 = 1e-5;
/// A tangent may lack this much, or this share of its parameter, whose sign tells of folds.
const TANGENT_ERROR: [f64; 2] = [1e-4, 0.02];
/// Where that share is below this, every grid solves for its own tangent.
const NEAR_FOLD: f64 = 0.01;

/// What one search on a branch tells the next, on its own grid or a finer one.
#[derive(Default)]
pub struct Memory {
    pub experience: Experience,
    /// The latest tangent that was solved for is the one that its grid was handed.
    has_tangent: bool,
}

impl Memory {
    /// For another place on the branch.
    pub fn forget_place(&mut self) {
        self.experience.forget_spectrum();
        self.has_tangent = false;
    }
}

/// Every method is collective.
pub struct Corrector<'c, 'a> {
    pub grid: &'c mut BranchLevel<'a>,
    pub monitor: &'c mut dyn Monitor,
    pub memory: &'c mut Memory,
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

impl Corrector<'_, '_> {
    pub fn tolerance(&self) -> f64 {
        self.grid.level.settings.tolerance.min(LOOSEST_TOLERANCE)
    }

    /// What the tolerance is relative to.
    fn size(&self, at: &Linearised) -> f64 {
        (at.size / self.scales.u).max(LEAST_SIZE)
    }

    /// The error to aim for, which gives the parameter its digits too where u has a large offset.
    pub fn aim(&self, at: &Linearised) -> f64 {
        self.tolerance() * self.size(at).min(1.0)
    }

    /// The hyperplane across `normal`, as yet without its column.
    pub fn border<'n>(&self, normal: &'n Point) -> Border<'n> {
        let (slab, scales) = (self.grid.slab(), self.scales);
        let (squares, peak) = slab.unknown_rows().in_blocks((), |block, ()| {
            let (mut peak, mut squares) = (0.0, ExactSum::default());
            for row in block {
                let values = &normal.u[slab.unknowns(row)];
                peak = vector::largest(peak, values);
                squares.add(vector::row_inner_nearby(slab, row, values, values));
            }
            (squares, peak)
        });
        let ([squares], [peak]) = slab.world.sum_and_max([squares], [peak]);
        // With this weight the normal's L2 norm is its largest magnitude, as in `Scales::length`.
        let weight = Some(peak * peak / squares).filter(|weight| weight.is_normal());
        let weight = weight.unwrap_or(1.0 / vector::cell_count(&slab.inside()));
        let corner = normal.parameter / scales.parameter * (scales.unit / scales.parameter);
        let norm = libm::hypot(peak / scales.u, corner);
        let row = (peak > 0.0).then_some((&normal.u, weight / scales.u / norm));
        Border { column: None, row, corner: corner / norm, weight }
    }

    /// Refuses a point outside the problem's domain.
    pub fn linearise(&mut self, point: Point) -> Attempt<Candidate> {
        let (parameter, at) = (point.parameter, self.grid.linearise(point)?);
        match at.is_finite() {
            true => Ok(Candidate { size: self.size(&at), at, parameter }),
            false => reject("the equation is not finite just beyond"),
        }
    }

    /// Solves with the Jacobian at `at`, bordered by the derivative by the parameter. That `sensitivity` is found only if
    /// it is needed and not known. The right side is the residual, or zero if there is a `guess` to improve.
    pub fn solve(
        &mut self,
        at: &Linearised,
        (border, sensitivity): (Border, &mut Option<Sensitivity>),
        guess: Option<Extended>,
        accuracy: Accuracy,
    ) -> Attempt<Outcome> {
        let (Scales { u, unit, .. }, needs_column) = (self.scales, border.row.is_some() || guess.is_some());
        let BranchLevel { level, continuation, parameter } = self.grid;
        let (equation, slab) = ((&*level.equation, level.settings.tolerance), &level.slab);
        let column = move || {
            let sensitivity = { sensitivity };
            if sensitivity.is_none() && needs_column {
                *sensitivity =
                    Some(Sensitivity::new(equation, (continuation, *parameter), at, [unit, unit / u])?);
            }
            Ok(sensitivity.as_ref().map(|sensitivity| &sensitivity.column))
        };
        let mut farthest = 1f64;
        let mut pause = |Status { iterations, distance, .. }: Status| {
            farthest = if distance.is_finite() { farthest.max(distance) } else { farthest };
            let what =
                format_args!("corrector on {} cells, Krylov step {iterations}", slab.grid.cells_text());
            self.monitor.working(what, 1.0 - distance.ln() / farthest.ln());
            if self.monitor.must_stop(slab, 0) { Err(Setback::Halted(Halt::Stopped)) } else { Ok(()) }
        };
        let (matrix, scale) = (Matrix::Jacobian(at), if guess.is_some() { 0.0 } else { 1.0 / u });
        let problem =
            LinearProblem { matrix, right_side: &at.residual, right_side_size: at.residual_size, accuracy };
        let bordering = Bordering { border, scale, guess, least_slope: self.least_slope };
        level.linear.solve_bordered(problem, bordering, column, &mut self.memory.experience, &mut pause)
    }

    /// The root in the hyperplane through `point`, and the largest correction on the way.
    fn correct(&mut self, point: Point, border: Border) -> Attempt<(Root, f64)> {
        let (start, tolerance) = (self.linearise(point)?, self.tolerance());
        let mut problem = OnHyperplane::new(self, border);
        let root = match newton::iterate(&mut problem, start, &Contraction)? {
            Ending::Converged(root) => root,
            // The aim may be out of reach where the tolerance is not.
            Ending::Stagnant(root) if root.error <= tolerance && root.at.could_be_root() => root,
            Ending::Stagnant(root) if root.error * root.at.size < NEAR_ROOT => {
                return reject(
                    "Newton's corrector stalls short of solver.tolerance, as rounding, a kink or a pole can make it",
                );
            }
            Ending::Stagnant(_) => return reject("Newton's corrector does not converge"),
            Ending::Stalled(how) => return reject(how),
        };
        Ok((Root { at: root.at.at, parameter: root.at.parameter, error: root.error }, problem.largest_step))
    }

    /// The tangent that crosses the `border`'s hyperplane as `guess` does. `error` overrides the usual accuracy.
    pub fn tangent(
        &mut self,
        at: &Linearised,
        guess: &Point,
        border: Border,
        error: Option<f64>,
    ) -> Attempt<Point> {
        let (slab, Scales { u, unit, .. }) = (&self.grid.slab().clone(), self.scales);
        let mut x = Extended { field: Field::unset(slab), last: guess.parameter / unit };
        vector::update(slab, &mut x.field, |span, x| {
            vector::set_scaled(x, 1.0 / u, &guess.u[span.clone()]);
            slab.fill_left_out(span.start, x, 0.0);
        });
        let (mut lacking, finest, mut sensitivity) = (f64::INFINITY, self.aim(at), None);
        loop {
            let allowed =
                error.unwrap_or((TANGENT_ERROR[1] * x.last.abs()).max(finest).min(TANGENT_ERROR[0]));
            if lacking <= allowed {
                break;
            }
            let accuracy = Accuracy { tolerance: allowed / TOLERANCE_SHARE, ..Accuracy::relative(0.0) };
            (x, lacking) = match self.solve(at, (border, &mut sensitivity), Some(x), accuracy)? {
                Outcome::Solved(x) => (Extended { field: x.field, last: x.last }, x.estimate.remainder),
                Outcome::Failed(how) => return reject(how),
                Outcome::Negligible(_) | Outcome::NegativeCurvature => {
                    unreachable!("the accuracy allows neither")
                }
            };
        }
        let (parameter, Sensitivity { moved, step, .. }) =
            (unit * x.last, sensitivity.expect("a solve has needed it"));
        let mut u = combine(slab, &[(parameter / step, &moved), (-parameter / step, &at.u), (u, &x.field)]);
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
        let is_inherited = self.memory.has_tangent
            && moved <= NEAR_ROOT
            && guess.parameter.abs() > NEAR_FOLD * self.scales.unit;
        if is_inherited && tangent_error.is_none() {
            return Ok(Solved { root, tangent: Point { u: guess.u.duplicate(), ..*guess } });
        }
        let tangent = self.tangent(&root.at, guess, across, tangent_error)?;
        self.memory.has_tangent = self.scales.distance(self.grid.slab(), &tangent, guess) <= TANGENT_ERROR[0];
        Ok(Solved { root, tangent })
    }

    /// The root near `start` in the hyperplane across the `guess` of its tangent, and that tangent to the usual accuracy.
    pub fn settle_along(&mut self, start: Point, guess: &Point, constraint: Constraint) -> Attempt<Solved> {
        self.settle(start, guess, self.border(guess), constraint, None)
    }
}
