//! Applying a planned preconditioner, for the Krylov methods.

use super::{Inverse, Plan, Preconditioners};
use crate::config::Preconditioner as Kind;
use crate::grid::vector::{multiply, set_product, set_scaled};
use crate::grid::{Field, Row};
use crate::krylov::Preconditioner;
use crate::operator::{Edges, Volumes};
use crate::poisson::Load;

struct Applying<'p> {
    all: &'p mut Preconditioners,
    inverse: Inverse,
    volumes: &'p Volumes,
    /// What a plain Poisson solve is divided by.
    conductivity: f64,
}

impl Preconditioners {
    pub fn applying<'p>(
        &'p mut self,
        plan: &Plan,
        edges: &Edges,
        volumes: &'p Volumes,
    ) -> impl Preconditioner + 'p {
        Applying { all: self, inverse: plan.inverse, volumes, conductivity: edges.conductivity.typical() }
    }
}

impl Preconditioner for Applying<'_> {
    fn apply(&mut self, r: &Field, scale: f64, store: &mut dyn FnMut(Row, &[f64])) {
        let Preconditioners { slab, poisson, scaling, multigrid, cycles, latest, .. } = &mut *self.all;
        let load = |row: Row, factor: f64, out: &mut [f64]| set_scaled(out, factor, &r[slab.unknowns(row)]);
        *latest = if self.inverse == Inverse::Multigrid { Kind::Multigrid } else { Kind::Poisson };
        match (self.inverse, scaling.as_ref().and_then(|scaling| scaling.inverse_root.as_ref())) {
            (Inverse::Multigrid, _) => {
                let mut fill = |row, out: &mut [f64]| {
                    load(row, scale, out);
                    self.volumes.weigh(row, None, 1.0, out);
                };
                let (multigrid, _) = multigrid.as_mut().expect("the plan has built it");
                multigrid.cycle(Load { fill: &mut fill, source: r }, store);
                *cycles += 1;
            }
            (Inverse::Poisson(shift), Some(root)) => {
                let mut fill = |row, out: &mut [f64]| {
                    load(row, scale, out);
                    multiply(out, &root[slab.unknowns(row)]);
                };
                let mut scaled = vec![0.0; slab.grid.axes[0].unknowns().len()];
                poisson.solve(shift, Load { fill: &mut fill, source: r }, &mut |row, values| {
                    set_product(&mut scaled, &root[slab.unknowns(row)], values);
                    store(row, &scaled);
                });
            }
            (Inverse::Poisson(shift) | Inverse::Direct(shift), _) => {
                // Apart, since in extreme units their quotient may overflow.
                let mut fill = |row, out: &mut [f64]| {
                    load(row, scale, out);
                    crate::grid::vector::scale(out, 1.0 / self.conductivity);
                };
                poisson.solve(shift, Load { fill: &mut fill, source: r }, store);
            }
        }
    }
}
