//! Whether a state is stable: whether the stiffness plus its slope is positive definite.
//!
//! That matrix has no positive entry off its diagonal, so it is definite exactly if some positive z has a
//! positive image. A Krylov method on `A z = 1` either finds such a z, or shows that there is none. That holds
//! for the unsymmetric matrix of an a(u) too, whose lowest eigenvalue is real.

use super::level::Level;
use super::preconditioner::{Inverse, Wishes};
use super::task::Task;
use crate::formula::Interval;
use crate::grid::Field;
use crate::grid::vector;
use crate::krylov::{Breakdown, Krylov, Method, System};
use crate::operator::{Edges, Linearised, Matrix, Slope};

/// With a residual below this at every node, the image of z is positive with room to spare.
const POSITIVE_IMAGE: f64 = 0.5;
/// Ten times what a definite matrix usually takes.
const MOST_ITERATIONS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stability {
    Stable,
    Unstable,
    Unknown,
}

/// A matrix that is only just singular counts as stable. Collective.
pub fn of_slope(level: &mut Level, edges: &Edges, slope: &Slope) -> Stability {
    if slope.range[0] + edges.least_eigenvalue() >= 0.0 {
        return Stability::Stable;
    }
    // A node whose slope outweighs its own edges is unstable alone.
    let has_unstable_node = slope.range[0] + edges.largest_diagonal() < 0.0;
    if has_unstable_node || slope.range[1] + edges.ceiling_of_lowest() < 0.0 {
        return Stability::Unstable;
    }
    let (matrix, is_line) = (Matrix::WithSlope(edges, slope), level.slab.grid.dimensions() == 1);
    let plan = level.preconditioners.plan(
        &level.equation,
        matrix,
        Wishes { allows_direct: is_line, distrusts_poisson: true },
    );
    if let Inverse::Factors { are_exact: true, are_indefinite } = plan.inverse {
        return if are_indefinite { Stability::Unstable } else { Stability::Stable };
    }
    let mut ones = Field::unset(&level.slab);
    ones.fill(1.0);
    level.slab.fill_left_out(0, &mut ones, 0.0);
    let method = if matrix.is_symmetric() { Method::Cg } else { Method::Bicg };
    level.with_system((matrix, &plan), (&ones, 1.0), |system| seek_positive_vector(method, system))
}

/// Collective.
fn seek_positive_vector(method: Method, system: &mut System) -> Stability {
    let (slab, (mut krylov, _)) = (system.slab, Krylov::begin(method, system));
    for _ in 0..MOST_ITERATIONS {
        let outcome;
        (krylov, outcome) = krylov.step(system);
        match outcome {
            Err(Breakdown::NegativeCurvature) => return Stability::Unstable,
            Err(Breakdown::Numerical) => break,
            Ok(_)
                if krylov.residual().is_some_and(|r| vector::max_over_unknowns(slab, r) < POSITIVE_IMAGE) =>
            {
                let [least, _] = vector::range_over_unknowns(slab, krylov.solution());
                return if least > 0.0 { Stability::Stable } else { Stability::Unstable };
            }
            Ok(_) => {}
        }
    }
    Stability::Unknown
}

/// Whether the formulas show that the reaction never falls as u rises. Then there is one solution at
/// most, and every state is stable.
pub fn is_monotone(task: &Task, level: &Level) -> bool {
    let reaction = &level.equation.reaction;
    !reaction.has_poles() && reaction.bounds().secants_exceed(Interval::ANY, 0.0)
}

/// Collective.
pub fn warn_if_unstable(task: &Task, level: &mut Level, answer: &Linearised) {
    if !level.equation.is_linear() && of_slope(level, &answer.edges, &answer.slope) == Stability::Unstable {
        let remedy = if task.settings.initial_guess.is_some() { "another" } else { "a" };
        warning!(
            "this solution is unstable: in time, the least disturbance would carry u away from it. \
             For a stable one, try {remedy} solver.initial_guess"
        );
    }
}
