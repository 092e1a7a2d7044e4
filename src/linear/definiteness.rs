//! Whether the stiffness plus a slope is positive definite, and so whether a state with that slope is stable.
//!
//! That matrix has no positive entry off its diagonal, so it is definite exactly if some positive z has a
//! positive image. A Krylov method on `A z = 1` either finds such a z, or shows that there is none. That holds
//! for the unsymmetric matrix of an a(u) or a velocity too, whose lowest eigenvalue is real.

use super::LinearSolver;
use super::choice::{Inverse, Preference};
use crate::grid::{Field, vector};
use crate::krylov::{Breakdown, Krylov, Method, RESTARTS, System};
use crate::operator::{Edges, Matrix, Slope};

/// With a residual below this at every node, the image of z is positive with room to spare.
const POSITIVE_IMAGE: f64 = 0.5;
/// Ten times what a definite matrix usually takes.
const MOST_ITERATIONS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Definiteness {
    Definite,
    Indefinite,
    Unknown,
}

impl LinearSolver {
    /// A matrix that is only just singular counts as definite. Collective.
    pub fn definiteness(&mut self, edges: &Edges, slope: &Slope) -> Definiteness {
        if slope.range[0] + edges.least_eigenvalue() >= 0.0 {
            return Definiteness::Definite;
        }
        // A node whose slope outweighs its own edges has a negative diagonal.
        let has_negative_node = slope.range[0] + edges.largest_diagonal() < 0.0;
        if has_negative_node || slope.range[1] + edges.ceiling_of_lowest() < 0.0 {
            return Definiteness::Indefinite;
        }
        let (matrix, is_line) = (Matrix::WithSlope(edges, slope), self.equation.slab.grid.dimensions() == 1);
        let plan = self.prepare(matrix, Preference { allows_direct: is_line, distrusts_poisson: true });
        if let Inverse::Factors { are_exact: true, are_indefinite } = plan.inverse {
            return if are_indefinite { Definiteness::Indefinite } else { Definiteness::Definite };
        }
        let mut ones = Field::from_places(&self.equation.slab, |_| 1.0);
        self.equation.slab.fill_all_left_out(&mut ones, 0.0);
        let method = if matrix.is_symmetric() { Method::Cg } else { Method::Gmres(RESTARTS[1]) };
        self.with_system((matrix, &plan), (&ones, 1.0), |system| seek_positive_vector(method, system))
    }
}

/// Collective.
fn seek_positive_vector(method: Method, system: &mut System) -> Definiteness {
    let (slab, (mut krylov, _)) = (system.slab, Krylov::begin(method, system));
    for _ in 0..MOST_ITERATIONS {
        let outcome;
        (krylov, outcome) = krylov.step(system);
        match outcome {
            Err(Breakdown::NegativeCurvature) => return Definiteness::Indefinite,
            Err(Breakdown::Numerical) => break,
            Ok(_) if krylov.largest_residual(system) < POSITIVE_IMAGE => {
                let [least, _] = vector::range_over_unknowns(slab, krylov.solution());
                return if least > 0.0 { Definiteness::Definite } else { Definiteness::Indefinite };
            }
            Ok(_) => {}
        }
    }
    Definiteness::Unknown
}
