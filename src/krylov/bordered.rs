//! GMRES (Saad and Schultz, 1986) for a system with one more row and column, preconditioned from the left:
//!
//! ```text
//! [ M^-1 A   M^-1 column ] [ x ]   [ M^-1 b ]
//! [ row      corner      ] [ y ] = [ c      ]
//! ```
//!
//! The whole stays well conditioned where A is singular, as at a fold, which block elimination would not.

use super::system::System;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Field, Slab};

/// The iterations after which the method must restart. Each holds a vector.
pub const GMRES_RESTART: usize = 20;

/// A value at each unknown, and one more.
pub struct Extended {
    pub field: Field,
    pub last: f64,
}

impl Extended {
    pub fn zero(slab: &Slab) -> Self {
        Self { field: Field::zeros(slab), last: 0.0 }
    }

    fn add_scaled(&mut self, slab: &Slab, factor: f64, other: &Self) {
        for span in slab.unknown_rows().map(|row| slab.unknowns(row)) {
            add_scaled(&mut self.field[span.clone()], factor, &other.field[span]);
        }
        self.last += factor * other.last;
    }

    fn scale(&mut self, factor: f64) {
        vector::scale(&mut self.field, factor);
        self.last *= factor;
    }
}

#[derive(Clone, Copy)]
pub struct Border<'b> {
    /// `None` is zero.
    pub column: Option<&'b Field>,
    /// A field and its factor. `None` is zero.
    pub row: Option<(&'b Field, f64)>,
    pub corner: f64,
    /// Of the fields' inner product, against the product of the last entries.
    pub weight: f64,
}

impl Border<'_> {
    /// The last row's product with `x`. Collective.
    pub fn last_row(&self, slab: &Slab, x: &Extended) -> f64 {
        let of_field = self.row.map_or(0.0, |(row, factor)| factor * vector::inner(slab, row, &x.field));
        of_field + self.corner * x.last
    }

    /// Collective.
    fn inner(&self, slab: &Slab, a: &Extended, b: &Extended) -> f64 {
        self.weight * vector::inner(slab, &a.field, &b.field) + a.last * b.last
    }

    /// The preconditioned product with `x`, less `share` of the right side with c = 0. Collective.
    fn multiply(&self, system: &mut System, x: &mut Extended, share: f64) -> Residual {
        let (slab, mut image) = (system.slab, Field::unset(system.slab));
        system.multiply(&mut x.field, false, &mut image);
        let terms = [(x.last, self.column), (-share * system.scale, Some(system.right_side))];
        for span in system.spans() {
            for (factor, term) in terms.iter().filter(|(factor, _)| *factor != 0.0) {
                term.iter()
                    .for_each(|term| add_scaled(&mut image[span.clone()], *factor, &term[span.clone()]));
            }
        }
        if system.is_singular {
            vector::remove_mean(slab, &mut image);
        }
        let (field, size) = precondition(system, &image, 1.0);
        Residual { vector: Extended { field, last: self.last_row(slab, x) }, size }
    }

    /// The preconditioned residual, as product less right side. `None` is x = 0. Collective.
    pub fn residual(&self, system: &mut System, x: Option<&mut Extended>, c: f64) -> Residual {
        let Residual { mut vector, size } = match x {
            Some(x) => self.multiply(system, x, 1.0),
            None => {
                let (field, size) = precondition(system, system.right_side, -system.scale);
                Residual { vector: Extended { field, last: 0.0 }, size }
            }
        };
        vector.last -= c;
        Residual { size: vector::largest(vector.last, &[size]), vector }
    }
}

/// `factor * M^-1 r`, and its largest magnitude. The preconditioner gets values near 1, in any units. Collective.
fn precondition(system: &mut System, r: &Field, factor: f64) -> (Field, f64) {
    let size = vector::max_over_unknowns(system.slab, r);
    let scale = if size.is_normal() { libm::scalbn(1.0, -libm::ilogb(size)) } else { 1.0 };
    let mut z = Field::unset(system.slab);
    let (_, progress) = system.precondition_scaled(r, scale, &mut z, 0.0);
    vector::scale(&mut z, factor / scale);
    (z, (factor / scale).abs() * progress.preconditioned)
}

pub struct Residual {
    pub vector: Extended,
    /// The largest magnitude in it.
    pub size: f64,
}

/// The iterations between two restarts.
pub struct Gmres {
    basis: Vec<Extended>,
    /// The Givens rotations that make the Hessenberg matrix triangular, as cosine and sine.
    rotations: Vec<[f64; 2]>,
    /// The columns of that triangle's inverse.
    inverse: Vec<Vec<f64>>,
    /// The first residual in the rotated basis. Its last entry is what is left of it.
    rotated: Vec<f64>,
    first_norm: f64,
}

impl Gmres {
    /// From a residual that is not zero. Collective.
    pub fn new(slab: &Slab, border: &Border, Residual { mut vector, size }: Residual) -> Self {
        // First by its size, so that no square underflows.
        vector.scale(1.0 / size);
        let norm = border.inner(slab, &vector, &vector).sqrt();
        vector.scale(1.0 / norm);
        let first_norm = norm * size;
        Self {
            basis: vec![vector],
            rotations: vec![],
            inverse: vec![],
            rotated: vec![first_norm],
            first_norm,
        }
    }

    /// One iteration, by Arnoldi's method with modified Gram-Schmidt. Collective.
    pub fn step(&mut self, system: &mut System, border: &Border) {
        let (slab, latest) = (system.slab, self.iterations());
        let mut next = border.multiply(system, &mut self.basis[latest], 0.0).vector;
        let project = |earlier| {
            let part = border.inner(slab, &next, earlier);
            next.add_scaled(slab, -part, earlier);
            part
        };
        let mut column: Vec<f64> = self.basis.iter().map(project).collect();
        let norm = border.inner(slab, &next, &next).sqrt();
        next.scale(if norm > 0.0 { 1.0 / norm } else { 0.0 });
        self.basis.push(next);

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
    }

    fn inverse_times(&self, factors: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.inverse.len()];
        self.inverse
            .iter()
            .zip(factors)
            .for_each(|(column, &factor)| add_scaled(&mut product, factor, column));
        product
    }

    pub fn iterations(&self) -> usize {
        self.rotations.len()
    }

    /// The residual's norm over the first one's.
    pub fn reduction(&self) -> f64 {
        self.rotated[self.iterations()].abs() / self.first_norm
    }

    /// The correction's norm over the first residual's.
    pub fn gain(&self) -> f64 {
        self.inverse_times(&self.rotated)
            .iter()
            .map(|part| (part / self.first_norm).powi(2))
            .sum::<f64>()
            .sqrt()
    }

    /// A bound on the norm of the inverse within the Krylov space: how much larger than its residual an error can be.
    pub fn amplification(&self) -> f64 {
        self.inverse.iter().map(|column| vector::dot(column, column)).sum::<f64>().sqrt()
    }

    /// Corrects the x whose residual it began with.
    pub fn correct(self, slab: &Slab, x: &mut Extended) {
        for (part, direction) in self.inverse_times(&self.rotated).into_iter().zip(&self.basis) {
            x.add_scaled(slab, -part, direction);
        }
    }
}
