//! Whether a state is stable: whether the stiffness plus its slope is positive definite.
//!
//! That matrix has no positive entry off its diagonal, so it is definite exactly if some positive z has a
//! positive image. Conjugate gradients on `A z = 1` either find such a z, or show that there is none.

use super::level::Level;
use super::preconditioner::Wishes;
use super::task::Task;
use crate::formula::Interval;
use crate::grid::Field;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::krylov::{Breakdown, Krylov, Method, System};
use crate::operator::{Linearised, Matrix, Slope};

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
pub fn of_slope(level: &mut Level, slope: &Slope) -> Stability {
    let edges = &level.equation.edges;
    if slope.range[0] + edges.least_eigenvalue() >= 0.0 {
        return Stability::Stable;
    }
    // A node whose slope outweighs its own edges is unstable alone.
    let has_unstable_node = slope.range[0] + edges.conductivity.max * edges.stencil.diagonal() < 0.0;
    if has_unstable_node || slope.range[1] + edges.conductivity.contrast() * edges.least_eigenvalue() < 0.0 {
        return Stability::Unstable;
    }
    let plan = level.preconditioners.plan(
        &level.equation,
        slope,
        Wishes { allows_direct: false, distrusts_poisson: true },
    );
    let mut ones = Field::unset(&level.slab);
    ones.fill(1.0);
    level.with_system((Matrix::WithSlope(slope), &plan), (&ones, 1.0), seek_positive_vector)
}

/// Collective.
fn seek_positive_vector(system: &mut System) -> Stability {
    let (slab, (mut krylov, _)) = (system.slab, Krylov::begin(Method::Cg, system));
    for _ in 0..MOST_ITERATIONS {
        let outcome;
        (krylov, outcome) = krylov.step(system);
        match outcome {
            Err(Breakdown::NegativeCurvature) => return Stability::Unstable,
            Err(Breakdown::Numerical) => break,
            Ok(_)
                if krylov.residual().is_some_and(|r| vector::max_over_unknowns(slab, r) < POSITIVE_IMAGE) =>
            {
                let widen = |range, row| vector::widened(range, &krylov.solution()[slab.unknowns(row)]);
                let [least, _] = vector::whole_range(slab, slab.unknown_rows().fold(EMPTY_RANGE, widen));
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
    !reaction.has_poles() && reaction.bounds(task.data).secants_exceed(Interval::ANY, 0.0)
}

/// Collective.
pub fn warn_if_unstable(task: &Task, level: &mut Level, answer: &Linearised) {
    if !level.equation.reaction.is_linear() && of_slope(level, &answer.slope) == Stability::Unstable {
        let remedy = if task.settings.initial_guess.is_some() { "another" } else { "a" };
        log::warn!(
            "this solution is unstable: in time, the least disturbance would carry u away from it. \
             For a stable one, try {remedy} solver.initial_guess"
        );
    }
}
