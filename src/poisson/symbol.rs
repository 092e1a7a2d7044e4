//! The symbol of `L + shift M`: what the transforms turn it into for each wave of a layer.

use super::tridiagonal::Toeplitz;
use crate::grid::{Grid, Scheme};

/// The system across the layers, for the wave with these `eigenvalues` of [-1, 2, -1] along x and y.
pub fn symbol(grid: &Grid, scheme: Scheme, shift: f64, eigenvalues: [f64; 2]) -> Toeplitz {
    // In one dimension the mass is 1 - off_diagonal_mass * [-1, 2, -1].
    let off_diagonal_mass = if scheme == Scheme::Consistent { 1.0 / 6.0 } else { 0.0 };
    let (mut stiffness, mut mass) = (0.0, 1.0);
    for (axis, eigenvalue) in grid.layer_axes().iter().zip(eigenvalues) {
        let axis_mass = 1.0 - off_diagonal_mass * eigenvalue;
        stiffness = stiffness * axis_mass + mass * eigenvalue / axis.spacing().powi(2);
        mass *= axis_mass;
    }
    let row_sum = stiffness + shift * mass;
    Toeplitz { row_sum, coupling: mass / grid.stack().spacing().powi(2) - off_diagonal_mass * row_sum }
}
