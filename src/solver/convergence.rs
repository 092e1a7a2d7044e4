//! The one test of "converged", for every method: Newton's correction is within the tolerance, and the flows balance.

use super::level::Level;
use crate::grid::{Field, vector};
use crate::linear::{self, Accuracy, Experience, LinearProblem};
use crate::nonlinear::{self, Request};
use crate::operator::{Linearised, Matrix, imbalance};

/// Where a conducts well beside a side, or a cell's centre lies close to one, an error in u within the tolerance can still
/// swamp the inflow. So the flows must also balance to this multiple of the tolerance.
const IMBALANCE: f64 = 10.0;
/// No step is asked to leave less than this share of an error.
const FINEST_SHARE: f64 = 1e-12;

/// An iterate that has passed the test.
pub type Root = nonlinear::Root<Linearised>;

impl nonlinear::Iterate for Linearised {
    fn size(&self) -> f64 {
        self.size
    }

    fn least_error(&self) -> f64 {
        if self.conserves { self.least_error } else { f64::INFINITY }
    }
}

/// The linear problem for the correction of an iterate.
pub fn correction_of<'a>(at: &'a Linearised, matrix: Matrix<'a>, request: Request) -> LinearProblem<'a> {
    let Request { tolerance, forcing, allows_indefinite, allows_direct, .. } = request;
    let may_be_negligible = request.may_converge && at.conserves && at.least_error <= tolerance * at.size;
    let accuracy = Accuracy {
        reference: at.size,
        tolerance,
        forcing,
        may_be_negligible,
        touch_up: 0.0,
        allows_indefinite,
        allows_direct,
    };
    LinearProblem { matrix, right_side: &at.residual, right_side_size: at.residual_size, accuracy }
}

/// An `error` over max |u|, which is zero if both are.
pub fn relative(error: f64, at: &Linearised) -> f64 {
    if error == 0.0 { 0.0 } else { error / at.size }
}

/// Puts a `u` with halos, from any method, to the test. If it fails, it comes back with its error too. Collective.
pub fn verify(level: &mut Level, u: Field) -> Result<Root, (Field, f64)> {
    /// A digit of the correction tells by how much the test has failed.
    const ONE_DIGIT: [f64; 2] = [0.1; 2];
    let at = level.linearise(u);
    let problem =
        correction_of(&at, Matrix::Jacobian(&at), Request::new(level.settings.tolerance, ONE_DIGIT));
    let solve = || level.linear.solve(problem, &mut Experience::hopeful(), None, &mut |_| Ok::<(), ()>(()));
    match at.is_finite().then(solve) {
        Some(Ok(linear::Outcome::Negligible(error))) => Ok(Root { error: relative(error, &at), at }),
        Some(Ok(linear::Outcome::Solved(x))) => Err((at.u, x.estimate.total() / at.size)),
        _ => Err((at.u, f64::INFINITY)),
    }
}

/// If the flows of a converged iterate do not balance: the share of its error that one more step may leave. Collective.
pub fn balancing_share(level: &mut Level, at: &Linearised) -> Option<f64> {
    let is_at_risk = level.is_measured && (at.edges.stencil().is_none() || level.linear.is_rough(&at.edges));
    let excess = is_at_risk.then(|| imbalance(&level.equation, at) / level.settings.tolerance)?;
    (excess > IMBALANCE).then(|| (1.0 / excess).max(FINEST_SHARE))
}

/// The error of a root over max |u|, with what no correction can show. Rounding changes the source at each node as noise
/// does, and the longest wave magnifies that. Where sources all but cancel it can pass the tolerance, and is warned of. With a
/// reaction or an electrode the longest wave is not known, and may magnify far less. Collective.
pub fn with_rounding_of_sources(level: &Level, Root { at, error }: &Root) -> f64 {
    let (equation, slab, tolerance) = (&level.equation, &level.slab, level.settings.tolerance);
    let (edges, unknowns) = (&at.edges, slab.grid.unknowns() as f64);
    let of_largest_term =
        f64::EPSILON * (at.term_size / edges.conductivity.max / at.size) / edges.laplacian_eigenvalue();
    let is_at_risk = of_largest_term > tolerance * unknowns.sqrt() && at.size > 0.0;
    if !(is_at_risk && equation.reaction.is_absent() && edges.resembles_laplacian()) {
        return *error;
    }
    let squares = slab.unknown_rows().in_blocks((), |block, ()| {
        let (mut load, mut values) = (equation.load.reader(), vec![0.0; slab.grid.axes[0].unknowns().len()]);
        let square = |row| {
            vector::set_scaled(&mut values, 1.0 / at.term_size, &load.row(row)[slab.grid.axes[0].unknowns()]);
            edges.volumes.weigh(row, None, 1.0, &mut values);
            vector::dot(&values, &values)
        };
        block.map(square).collect()
    });
    let noise = of_largest_term * slab.world.sum(squares).sqrt() / unknowns;
    if noise > tolerance {
        warning!(
            "the sources all but cancel, so rounding alone may change u by about {noise:.1e} of max |u|, which is above solver.tolerance: \
             move opposite sources further apart, use squarer cells, or raise solver.tolerance"
        );
        return error.max(noise);
    }
    *error
}
