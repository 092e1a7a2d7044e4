//! The lowest eigenvalue of the Laplacian, which sets the pace of diffusion.

use std::f64::consts::FRAC_PI_2;

use super::{Axis, End, Grid};

/// Each brings the bound about four times nearer.
const INVERSE_ITERATIONS: usize = 4;

impl Axis {
    fn value_ends(&self) -> usize {
        [false, true].into_iter().filter(|&high| self.end(high) == Some(End::Value)).count()
    }

    /// Of a wave with so many half periods on a uniform axis of this length.
    fn eigenvalue(&self, half_waves: f64) -> f64 {
        (2.0 * libm::sin(FRAC_PI_2 * half_waves / self.cells as f64) / self.spacing()).powi(2)
    }

    /// The conductance from the unknown at an end to a given value there.
    fn grounding(&self, high: bool) -> f64 {
        match self.end(high) {
            Some(End::Value) if self.is_centred => self.side_coupling(high),
            Some(End::Value) => self.coupling(if high { self.cells - 1 } else { 0 }),
            _ => 0.0,
        }
    }

    /// Exact on a uniform axis, and otherwise a close lower bound, by inverse iteration (Collatz and Wielandt).
    fn lowest_eigenvalue(&self) -> f64 {
        if self.is_uniform() || self.value_ends() == 0 {
            return self.eigenvalue(0.5 * self.value_ends() as f64);
        }
        let nodes = self.unknowns();
        let mut above: Vec<_> = nodes.clone().map(|node| self.coupling(node)).collect();
        above[nodes.len() - 1] = self.grounding(true);
        let mut excess = self.grounding(false);
        let pivot = |&coupling: &f64| {
            let pivot = coupling + excess;
            excess *= coupling / pivot;
            pivot
        };
        let pivots: Vec<_> = above.iter().map(pivot).collect();
        let (mut vector, mut image, mut bound) = (vec![1.0; nodes.len()], vec![0.0; nodes.len()], 0.0);
        for _ in 0..INVERSE_ITERATIONS {
            let mut carried = 0.0;
            for (k, node) in nodes.clone().enumerate() {
                image[k] = (self.share(node) * vector[k] + carried) / pivots[k];
                carried = above[k] * image[k];
            }
            (1..nodes.len()).rev().for_each(|k| image[k - 1] += above[k - 1] / pivots[k - 1] * image[k]);
            bound = vector.iter().zip(&image).map(|(old, new)| old / new).fold(f64::INFINITY, f64::min);
            vector.iter_mut().zip(&image).for_each(|(old, new)| *old = bound * new);
        }
        bound
    }
}

impl Grid {
    /// For a conductivity of `weights` along the axes, leaving aside the zero that it has without a value side.
    /// It is then only a scale, unless the grid is uniform.
    pub fn lowest_eigenvalue(&self, weights: [f64; 3]) -> f64 {
        let axes = self.axes.iter().zip(weights);
        if self.has_value_side() {
            return axes.map(|(axis, weight)| weight * axis.lowest_eigenvalue()).sum();
        }
        axes.map(|(axis, weight)| weight * axis.eigenvalue(if axis.is_periodic() { 2.0 } else { 1.0 }))
            .fold(f64::INFINITY, f64::min)
    }
}

#[cfg(test)]
mod tests {
    use crate::grid::{Axis, End, Ends, Symmetry};

    #[test]
    fn a_cylinder_has_the_first_zero_of_bessels_function() {
        let axis = Axis::uniform(200, [0.0, 1.0], Ends::Sides([End::Inflow, End::Value]));
        for axis in [axis.centred(), axis] {
            let ratio = axis.with_symmetry(Symmetry::Cylindrical).lowest_eigenvalue() / 2.404826f64.powi(2);
            assert!((0.98..1.0).contains(&ratio), "{ratio}");
        }
    }
}
