//! Applying a planned preconditioner, for the Krylov methods.

use super::scaling::scale_factors;
use super::{Inverse, Plan, Preconditioners};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, multiply, set_scaled};
use crate::grid::{Field, Row};
use crate::krylov::Preconditioner;
use crate::model::Preconditioner as Kind;
use crate::operator::Edges;
use crate::poisson::Load;

struct Applying<'p> {
    all: &'p mut Preconditioners,
    inverse: Inverse,
    edges: &'p Edges,
}

impl Preconditioners {
    pub fn applying<'p>(&'p mut self, plan: &Plan, edges: &'p Edges) -> impl Preconditioner + 'p {
        Applying { all: self, inverse: plan.inverse, edges }
    }
}

impl Applying<'_> {
    /// D^-1 comes after the Poisson solve, or in the `adjoint` before it. Collective.
    fn in_potential(
        &mut self,
        (shift, adjoint): (f64, bool),
        r: &Field,
        scale: f64,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        let Preconditioners { slab, poisson: Some(poisson), potential: Some(potential), latest, .. } =
            &mut *self.all
        else {
            unreachable!("the plan has chosen both")
        };
        *latest = Kind::Poisson;
        let (inverse, mut stored) = (|row| &potential.inverse[slab.unknowns(row)], Vec::new());
        let mut fill = |row, out: &mut [f64]| {
            set_scaled(out, scale, &r[slab.unknowns(row)]);
            multiply(out, if adjoint { inverse(row) } else { &[] });
        };
        poisson.solve(shift, Load { fill: &mut fill, source: r }, &mut |row, values| {
            values.clone_into(&mut stored);
            multiply(&mut stored, if adjoint { &[] } else { inverse(row) });
            store(row, &stored);
        });
    }
}

impl Preconditioner for Applying<'_> {
    fn apply_adjoint(&mut self, r: &Field, store: &mut dyn FnMut(Row, &[f64])) {
        match self.inverse {
            Inverse::Kirchhoff(shift) => self.in_potential((shift, true), r, 1.0, store),
            _ => self.apply(r, 1.0, store),
        }
    }

    fn apply(&mut self, r: &Field, scale: f64, store: &mut dyn FnMut(Row, &[f64])) {
        if let Inverse::Kirchhoff(shift) = self.inverse {
            return self.in_potential((shift, false), r, scale, store);
        }
        let Preconditioners {
            slab, poisson, scaling, multigrid, cycles, factors, line_solves, latest, ..
        } = &mut *self.all;
        let load = |row: Row, factor: f64, out: &mut [f64]| set_scaled(out, factor, &r[slab.unknowns(row)]);
        *latest = if self.inverse == Inverse::Multigrid { Kind::Multigrid } else { Kind::Poisson };
        let (Inverse::Poisson(shift) | Inverse::Direct(shift)) = self.inverse else {
            let mut fill = |row, out: &mut [f64]| {
                load(row, scale, out);
                self.edges.volumes.weigh(row, None, 1.0, out);
            };
            if self.inverse != Inverse::Multigrid {
                *line_solves += 1;
                if let Some((chain, row)) = factors.as_ref().zip(slab.unknown_rows().next()) {
                    let (mut values, _span) =
                        (vec![0.0; slab.unknowns(row).len()], clock::enter(Phase::Tridiagonal));
                    fill(row, &mut values);
                    chain.solve(&mut values);
                    store(row, &values);
                }
                return;
            }
            *cycles += 1;
            return multigrid
                .as_mut()
                .expect("the plan has built it")
                .0
                .cycle(Load { fill: &mut fill, source: r }, store);
        };
        let is_scaled = scaling.is_some_and(|scaling| scaling.applies);
        let [mut loaded, mut stored] = [(); 2].map(|()| vec![0.0; slab.grid.axes[0].unknowns().len()]);
        let mut fill = |row, out: &mut [f64]| {
            // Apart, since in extreme units their quotient may overflow.
            load(row, scale, out);
            vector::scale(out, 1.0 / self.edges.conductivity.typical());
            if is_scaled {
                scale_factors(slab, self.edges, row, &mut loaded);
                multiply(out, &loaded);
            }
        };
        poisson.as_mut().expect("the plan has chosen it").solve(
            shift,
            Load { fill: &mut fill, source: r },
            &mut |row, values| {
                if !is_scaled {
                    return store(row, values);
                }
                scale_factors(slab, self.edges, row, &mut stored);
                multiply(&mut stored, values);
                store(row, &stored);
            },
        );
    }
}
