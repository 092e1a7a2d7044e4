//! GMRES (Saad and Schultz, 1986) for a system with one more row and column, preconditioned from the left:
//!
//! ```text
//! [ M^-1 A   M^-1 column ] [ x ]   [ M^-1 b ]
//! [ row      corner      ] [ y ] = [ 0      ]
//! ```
//!
//! The whole stays well conditioned where A is singular, as at a fold, which block elimination would not.

use super::hessenberg::Hessenberg;
use super::system::System;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{Field, Slab};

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
        vector::update(slab, &mut self.field, |span, own| add_scaled(own, factor, &other.field[span]));
        self.last += factor * other.last;
    }

    fn scale(&mut self, factor: f64) {
        self.field.scale(factor);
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
    /// The last row's product with a field and a last entry. Collective.
    pub fn last_row(&self, slab: &Slab, field: &Field, last: f64) -> f64 {
        self.row.map_or(0.0, |(row, factor)| factor * vector::inner_nearby(slab, row, field))
            + self.corner * last
    }

    /// Collective.
    fn inner(&self, slab: &Slab, a: &Extended, b: &Extended) -> f64 {
        self.weight * vector::inner_nearby(slab, &a.field, &b.field) + a.last * b.last
    }

    /// The preconditioned product with `x`, less `share` of the right side, in all rows but the last. Collective.
    fn multiply(&self, system: &mut System, x: &mut Extended, share: f64) -> Residual {
        let column = self.column.map(|column| (x.last, column));
        let terms = Vec::from_iter(column.into_iter().chain([(-share * system.scale, system.right_side)]));
        let (image, size) = system.image_plus(&mut x.field, (1.0, &terms));
        Residual::new(system, &image, size, 1.0)
    }

    /// Of an `x` that is taken to meet the last row, so that correcting it keeps that row's product. Collective.
    pub fn residual(&self, system: &mut System, x: &mut Extended) -> Residual {
        self.multiply(system, x, 1.0)
    }
}

/// The preconditioned product less the right side, which is `factor` times `field`.
pub struct Residual {
    pub field: Field,
    pub factor: f64,
    /// The largest magnitude in it.
    pub size: f64,
}

impl Residual {
    /// Of x = 0, given the largest magnitude in the system's `right_side`. Collective.
    pub fn of_zero(system: &mut System, size: f64) -> Self {
        Self::new(system, system.right_side, size, -system.scale)
    }

    /// `factor * M^-1 r`, where max |r| is `size`. Collective.
    fn new(system: &mut System, r: &Field, size: f64, factor: f64) -> Self {
        let mut field = Field::unset(system.slab);
        let (unscaling, size) = system.precondition_any_size(r, size, &mut field);
        Self { field, factor: factor * unscaling, size: (factor * unscaling).abs() * size }
    }
}

/// The iterations between two restarts.
pub struct BorderedGmres {
    basis: Vec<Extended>,
    pub hessenberg: Hessenberg,
}

impl BorderedGmres {
    /// From a residual that is not zero. Collective.
    pub fn new(slab: &Slab, border: &Border, Residual { mut field, factor, size }: Residual) -> Self {
        // First by its size, so that no square underflows.
        field.scale(factor / size);
        let mut vector = Extended { field, last: 0.0 };
        let norm = border.inner(slab, &vector, &vector).sqrt();
        vector.scale(1.0 / norm);
        Self { basis: vec![vector], hessenberg: Hessenberg::new(norm * size) }
    }

    /// One iteration, by Arnoldi's method with modified Gram-Schmidt. Collective.
    pub fn step(&mut self, system: &mut System, border: &Border) {
        let (slab, latest) = (system.slab, self.hessenberg.columns());
        let direction = &mut self.basis[latest];
        let Residual { mut field, factor, .. } = border.multiply(system, direction, 0.0);
        field.scale(factor);
        let mut next = Extended { field, last: border.last_row(slab, &direction.field, direction.last) };
        let project = |earlier| {
            let part = border.inner(slab, &next, earlier);
            next.add_scaled(slab, -part, earlier);
            part
        };
        let column: Vec<f64> = self.basis.iter().map(project).collect();
        let norm = border.inner(slab, &next, &next).sqrt();
        next.scale(if norm > 0.0 { 1.0 / norm } else { 0.0 });
        self.basis.push(next);

        self.hessenberg.push(column, norm);
    }

    /// Corrects the x whose residual it began with.
    pub fn correct(self, slab: &Slab, x: &mut Extended) {
        for (part, direction) in self.hessenberg.coefficients().into_iter().zip(&self.basis) {
            x.add_scaled(slab, -part, direction);
        }
    }
}
