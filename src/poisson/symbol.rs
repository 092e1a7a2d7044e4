//! The symbol of `L + shift M`: what the transforms turn it into for each wave of a layer.

use super::tridiagonal::Toeplitz;
use crate::grid::{Grid, Scheme};

/// In one dimension the mass matrix is the identity less this times [-1, 2, -1].
pub fn off_diagonal_mass(scheme: Scheme) -> f64 {
    if scheme == Scheme::Consistent { 1.0 / 6.0 } else { 0.0 }
}

/// The system across the layers, for the wave with these `eigenvalues` of [-1, 2, -1] along x and y.
pub fn symbol(grid: &Grid, scheme: Scheme, weights: [f64; 3], shift: f64, eigenvalues: [f64; 2]) -> Toeplitz {
    let off_diagonal_mass = off_diagonal_mass(scheme);
    let (mut stiffness, mut mass) = (0.0, 1.0);
    for ((axis, weight), eigenvalue) in grid.layer_axes().iter().zip(weights).zip(eigenvalues) {
        let axis_mass = 1.0 - off_diagonal_mass * eigenvalue;
        stiffness = stiffness * axis_mass + weight * mass * eigenvalue / axis.spacing().powi(2);
        mass *= axis_mass;
    }
    let row_sum = stiffness + shift * mass;
    let across = weights[grid.dimensions() - 1] * mass / grid.stack().spacing().powi(2);
    Toeplitz { row_sum, coupling: across - off_diagonal_mass * row_sum }
}
