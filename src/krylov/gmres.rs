//! Restarted GMRES (Saad and Schultz, 1986), preconditioned from the left, for an unsymmetric matrix.
//!
//! It lessens `M^-1 r`, which is about the error, whatever the units and the contrast. It divides by nothing that can vanish.
//! Each restart takes the true residual, so a preconditioner that rounds to single precision costs no digits.

use serde::{Deserialize, Serialize};

use super::hessenberg::Hessenberg;
use super::system::{Breakdown, Progress, System};
use crate::grid::Field;
use crate::grid::vector::{add_scaled, dot, largest, scale, set_scaled, update};
use crate::parallel::ExactSum;

/// The iterations between restarts: for a matrix that is known to be definite, for one that is not, and for one with a few tiny
/// eigenvalues. Those show only once all else has fallen by many decades, so the longest cycle takes Gram-Schmidt twice.
pub const RESTARTS: [usize; 3] = [10, 20, 30];
/// It also restarts once the residual has fallen this far, for each pass of Gram-Schmidt, beyond which the basis is not orthogonal.
const DEEPEST: f64 = 1e-6;
/// A whole cycle that leaves more of the residual than this is stagnant.
const STAGNATION: f64 = 0.3;
/// After one that leaves more than this, the next would begin from all but the same residual.
const STANDSTILL: f64 = 0.97;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Scalars {
    restart: usize,
    /// Of the present cycle.
    hessenberg: Hessenberg,
    /// Max |z|.
    largest: f64,
    /// Over all cycles, as [`Progress::ritz`].
    ritz: Option<f64>,
}

impl Scalars {
    /// Of Gram-Schmidt.
    fn passes(&self) -> i32 {
        if self.restart == RESTARTS[2] { 2 } else { 1 }
    }
}

pub struct Gmres {
    pub scalars: Scalars,
    pub x: Field,
    /// M^-1 r.
    z: Field,
    /// Orthonormal, with no weights. It is empty before a cycle's first iteration.
    basis: Vec<Field>,
}

impl Gmres {
    /// From z = M^-1 b and its largest magnitude.
    pub fn new(system: &System, restart: usize, z: Field, largest: f64) -> Self {
        let scalars = Scalars { restart, hessenberg: Hessenberg::default(), largest, ritz: None };
        Self { scalars, x: Field::zeros(system.slab), z, basis: Vec::new() }
    }

    pub fn vectors(&self) -> Vec<&Field> {
        [&self.x, &self.z].into_iter().chain(&self.basis).collect()
    }

    /// `None` if the vectors are too few or too many.
    pub fn restore(scalars: Scalars, vectors: Vec<Field>) -> Option<Self> {
        let (mut vectors, columns) = (vectors.into_iter(), scalars.hessenberg.columns());
        let (x, z, basis) = (vectors.next()?, vectors.next()?, Vec::from_iter(vectors));
        (basis.len() == columns + usize::from(columns > 0)).then_some(Self { scalars, x, z, basis })
    }

    /// Whether a cycle has just ended with little gain.
    pub fn is_stagnant(&self) -> bool {
        let Scalars { restart, hessenberg, .. } = &self.scalars;
        hessenberg.columns() == *restart && hessenberg.reduction() > STAGNATION
    }

    /// One iteration, or a restart. Either applies the preconditioner once. Collective.
    pub fn step(&mut self, system: &mut System) -> Result<Progress, Breakdown> {
        let Scalars { restart, hessenberg, .. } = &self.scalars;
        let is_over = hessenberg.columns() == *restart
            || !self.basis.is_empty() && hessenberg.reduction() < DEEPEST.powi(self.scalars.passes());
        if is_over && hessenberg.reduction() > STANDSTILL {
            return Err(Breakdown::Numerical);
        }
        let [solution, preconditioned] = if is_over { self.restart(system) } else { self.extend(system)? };
        self.scalars.largest = preconditioned;
        Ok(Progress {
            solution,
            preconditioned,
            norm: preconditioned,
            lanczos: None,
            ritz: self.scalars.ritz,
        })
    }

    /// Returns max |x| and max |z|. Collective.
    fn restart(&mut self, system: &mut System) -> [f64; 2] {
        (self.basis, self.scalars.hessenberg) = Default::default();
        let (residual, size) = system.residual(&mut self.x);
        let (factor, _) = system.precondition_any_size(&residual, size, &mut self.z);
        let Self { x, z, .. } = self;
        let slab = system.slab;
        slab.world.max_each(slab.unknown_rows().in_blocks(z.window(), |rows, mut z| {
            rows.map(|row| slab.unknowns(row)).fold([0.0; 2], |[of_x, of_z], span| {
                scale(&mut z[span.clone()], factor);
                [largest(of_x, &x[span.clone()]), largest(of_z, &z[span])]
            })
        }))
    }

    /// Makes z the first vector of the basis. Collective.
    fn begin_cycle(&mut self, system: &System) {
        let (slab, size) = (system.slab, self.scalars.largest);
        let (mut first, norm) = (Field::unset(slab), system.euclidean_norm(&self.z, size));
        update(slab, &mut first, |span, first| set_scaled(first, 1.0 / norm, &self.z[span]));
        (self.basis, self.scalars.hessenberg) = (vec![first], Hessenberg::new(norm));
    }

    /// One of Arnoldi's steps, by classical Gram-Schmidt. Returns max |x| and max |z|. Collective.
    fn extend(&mut self, system: &mut System) -> Result<[f64; 2], Breakdown> {
        if self.basis.is_empty() {
            self.begin_cycle(system);
        }
        let (Self { scalars, x, z, basis }, slab) = (self, system.slab);
        let mut next = Field::unset(slab);
        let (image, size) = system.image(basis.last_mut().expect("the cycle has begun"));
        let (factor, size) = system.precondition_any_size(&image, size, &mut next);
        drop(image);
        let mut removed = Vec::new();
        if scalars.passes() > 1 {
            removed = project(system, (&next, size), basis).0;
            update(slab, &mut next, |span, next| {
                basis
                    .iter()
                    .zip(&removed)
                    .for_each(|(earlier, part)| add_scaled(next, -part * size, &earlier[span.clone()]))
            });
        }
        let (parts, square) = project(system, (&next, size), basis);
        let mut column = parts.clone();
        add_scaled(&mut column, 1.0, &removed);
        // Rounding may leave nothing new. Any length keeps Arnoldi's relation, and a short one ends the cycle.
        let length = (square - dot(&parts, &parts)).max(f64::EPSILON * square).sqrt();
        let before = scalars.hessenberg.coefficients();
        let [cosine, sine] = scalars
            .hessenberg
            .push(column.iter().map(|part| factor * size * part).collect(), factor * size * length);
        let mut changes = scalars.hessenberg.coefficients();
        add_scaled(&mut changes, -1.0, &before);
        if !largest(0.0, &changes).is_finite() {
            return Err(Breakdown::Numerical);
        }
        // The cosine has the sign of the determinant of the matrix within the Krylov space.
        let is_indefinite = cosine < 0.0 || scalars.ritz.is_some_and(|ritz| ritz < 0.0);
        let least = scalars.hessenberg.least_singular_value().min(scalars.ritz.map_or(1.0, f64::abs));
        scalars.ritz = Some(if is_indefinite { -least } else { least });
        let along_next = cosine * scalars.hessenberg.remainder();
        let sizes = slab.unknown_rows().in_blocks(
            [x, z, &mut next].map(Field::window),
            |rows, [mut x, mut z, mut next]| {
                rows.map(|row| slab.unknowns(row)).fold([0.0; 2], |[of_x, of_z], span| {
                    let [x, z, next] = [&mut x, &mut z, &mut next].map(|vector| &mut vector[span.clone()]);
                    scale(next, 1.0 / size / length);
                    for (earlier, (part, &change)) in basis.iter().zip(parts.iter().zip(&changes)) {
                        add_scaled(next, -part / length, &earlier[span.clone()]);
                        add_scaled(x, change, &earlier[span.clone()]);
                    }
                    scale(z, sine * sine);
                    add_scaled(z, along_next, next);
                    [largest(of_x, x), largest(of_z, z)]
                })
            },
        );
        basis.push(next);
        Ok(slab.world.max_each(sizes))
    }
}

/// The products of a `vector` over its `size` with each of the `basis`, and with itself, in one reduction. Collective.
fn project(system: &System, (vector, size): (&Field, f64), basis: &[Field]) -> (Vec<f64>, f64) {
    let slab = system.slab;
    let sums = slab.unknown_rows().in_blocks((), |rows, ()| {
        let mut sums = <[ExactSum; RESTARTS[2] + 1]>::default();
        let mut scaled = vec![0.0; slab.grid.axes[0].unknowns().len()];
        for span in rows.map(|row| slab.unknowns(row)) {
            set_scaled(&mut scaled, 1.0 / size, &vector[span.clone()]);
            sums[0].add(dot(&scaled, &scaled));
            sums[1..]
                .iter_mut()
                .zip(basis)
                .for_each(|(sum, earlier)| sum.add(dot(&scaled, &earlier[span.clone()])));
        }
        sums
    });
    let [square, parts @ ..] = slab.world.sum_each(sums);
    (parts[..basis.len()].to_vec(), square)
}
