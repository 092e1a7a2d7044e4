//! The small least-squares problem of GMRES, solved by Givens rotations a column at a time.

use serde::{Deserialize, Serialize};

use crate::grid::vector::{self, add_scaled};

/// Arnoldi's Hessenberg matrix, as the inverse of its triangular factor.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Hessenberg {
    /// As cosine and sine.
    rotations: Vec<[f64; 2]>,
    /// The columns of the triangle's inverse.
    inverse: Vec<Vec<f64>>,
    /// The first residual in the rotated basis. Its last entry is what is left of it.
    rotated: Vec<f64>,
    first_norm: f64,
}

impl Hessenberg {
    /// For a first residual of this norm.
    pub fn new(first_norm: f64) -> Self {
        Self { rotated: vec![first_norm], first_norm, ..Self::default() }
    }

    /// Adds a `column`, whose entry below the diagonal is `norm`. Returns the rotation that removes that entry.
    pub fn push(&mut self, mut column: Vec<f64>, norm: f64) -> [f64; 2] {
        let latest = self.columns();
        for (index, [cosine, sine]) in self.rotations.iter().enumerate() {
            let (upper, lower) = (column[index], column[index + 1]);
            (column[index], column[index + 1]) =
                (cosine * upper + sine * lower, cosine * lower - sine * upper);
        }
        let pivot = libm::hypot(column[latest], norm);
        let [cosine, sine] = [column[latest] / pivot, norm / pivot];
        self.rotations.push([cosine, sine]);
        self.rotated.push(-sine * self.rotated[latest]);
        self.rotated[latest] *= cosine;
        let mut inverse = self.inverse_times(&column);
        vector::scale(&mut inverse, -1.0 / pivot);
        inverse.push(1.0 / pivot);
        self.inverse.push(inverse);
        [cosine, sine]
    }

    fn inverse_times(&self, factors: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.inverse.len()];
        self.inverse
            .iter()
            .zip(factors)
            .for_each(|(column, &factor)| add_scaled(&mut product, factor, column));
        product
    }

    pub fn columns(&self) -> usize {
        self.rotations.len()
    }

    /// The best correction's parts along the basis.
    pub fn coefficients(&self) -> Vec<f64> {
        self.inverse_times(&self.rotated)
    }

    /// What is left of the residual, with a sign.
    pub fn remainder(&self) -> f64 {
        self.rotated[self.columns()]
    }

    /// The residual's norm over the first one's.
    pub fn reduction(&self) -> f64 {
        self.remainder().abs() / self.first_norm
    }

    /// The correction's norm over the first residual's.
    pub fn gain(&self) -> f64 {
        self.coefficients().iter().map(|part| (part / self.first_norm).powi(2)).sum::<f64>().sqrt()
    }

    /// A bound on the norm of the inverse within the Krylov space: how much larger than its residual an error can be.
    pub fn amplification(&self) -> f64 {
        self.inverse.iter().map(|column| vector::dot(column, column)).sum::<f64>().sqrt()
    }

    /// By the power method on the inverse, whose last column is near the vector that it seeks.
    pub fn least_singular_value(&self) -> f64 {
        const STEPS: usize = 8;
        let (mut image, mut norm) = (self.inverse.last().cloned().unwrap_or_default(), 0.0);
        for _ in 0..STEPS {
            let mut back =
                Vec::from_iter(self.inverse.iter().map(|column| vector::dot(column, &image[..column.len()])));
            let length = vector::dot(&back, &back).sqrt();
            vector::scale(&mut back, 1.0 / length);
            image = self.inverse_times(&back);
            norm = vector::dot(&image, &image).sqrt();
        }
        1.0 / norm
    }
}
