//! Applying a planned preconditioner, for the Krylov methods.

use super::scaling::scale_factors;
use super::{Inverse, LinearSolver};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, multiply, set_scaled};
use crate::grid::{Field, Row, Slab};
use crate::krylov::Preconditioner;
use crate::model::Preconditioner as Kind;
use crate::operator::Edges;
use crate::poisson::Load;

/// Takes the unknowns of each row of a result.
type Store<'s> = dyn FnMut(Row, &[f64]) + 's;

pub struct Applying<'p> {
    pub solver: &'p mut LinearSolver,
    pub slab: &'p Slab,
    pub inverse: Inverse,
    pub edges: &'p Edges,
}

impl Preconditioner for Applying<'_> {
    fn apply(&mut self, r: &Field, scale: f64, store: &mut Store) {
        match self.inverse {
            Inverse::Poisson(shift) | Inverse::Direct(shift) => self.by_poisson(shift, r, scale, store),
            Inverse::Kirchhoff(shift) => self.in_potential((shift, false), r, scale, store),
            Inverse::Multigrid | Inverse::Factors { .. } => self.by_network(r, scale, store),
        }
    }

    fn apply_adjoint(&mut self, r: &Field, store: &mut Store) {
        match self.inverse {
            Inverse::Kirchhoff(shift) => self.in_potential((shift, true), r, 1.0, store),
            _ => self.apply(r, 1.0, store),
        }
    }
}

impl Applying<'_> {
    /// Collective.
    fn by_poisson(&mut self, shift: f64, r: &Field, scale: f64, store: &mut Store) {
        let (slab, edges) = (self.slab, self.edges);
        let is_scaled = self.solver.scaling.is_some_and(|scaling| scaling.applies);
        let [mut loaded, mut stored] = [(); 2].map(|()| vec![0.0; slab.grid.axes[0].unknowns().len()]);
        let mut fill = |row, out: &mut [f64]| {
            // Two factors, since in extreme units their quotient may overflow.
            set_scaled(out, scale, &r[slab.unknowns(row)]);
            vector::scale(out, 1.0 / edges.conductivity.typical());
            if is_scaled {
                scale_factors(slab, edges, row, &mut loaded);
                multiply(out, &loaded);
            }
        };
        self.solver.solve_poisson(shift, Load { fill: &mut fill, source: r }, &mut |row, values| {
            if !is_scaled {
                return store(row, values);
            }
            scale_factors(slab, edges, row, &mut stored);
            multiply(&mut stored, values);
            store(row, &stored);
        });
    }

    /// D^-1 comes after the Poisson solve, or in the `adjoint` before it. Collective.
    fn in_potential(&mut self, (shift, adjoint): (f64, bool), r: &Field, scale: f64, store: &mut Store) {
        let (slab, potential) = (self.slab, self.solver.potential.take().expect("the plan has made it"));
        let (inverse, mut stored) = (|row| &potential.inverse[slab.unknowns(row)], Vec::new());
        let mut fill = |row, out: &mut [f64]| {
            set_scaled(out, scale, &r[slab.unknowns(row)]);
            multiply(out, if adjoint { inverse(row) } else { &[] });
        };
        self.solver.solve_poisson(shift, Load { fill: &mut fill, source: r }, &mut |row, values| {
            values.clone_into(&mut stored);
            multiply(&mut stored, if adjoint { &[] } else { inverse(row) });
            store(row, &stored);
        });
        self.solver.potential = Some(potential);
    }

    /// By multigrid or by the factors of a line, whose equations are not divided by their volumes. Collective.
    fn by_network(&mut self, r: &Field, scale: f64, store: &mut Store) {
        let (slab, solver) = (self.slab, &mut *self.solver);
        let mut fill = |row, out: &mut [f64]| {
            set_scaled(out, scale, &r[slab.unknowns(row)]);
            self.edges.volumes.weigh(row, None, 1.0, out);
        };
        if self.inverse == Inverse::Multigrid {
            (solver.latest, solver.usage.multigrid_cycles) =
                (Kind::Multigrid, solver.usage.multigrid_cycles + 1);
            let (multigrid, _) = solver.multigrid.as_mut().expect("the plan has built it");
            return multigrid.cycle(Load { fill: &mut fill, source: r }, store);
        }
        solver.usage.poisson.solves += 1;
        if let Some((chain, row)) = solver.factors.as_ref().zip(slab.unknown_rows().next()) {
            let (mut values, _span) = (vec![0.0; slab.unknowns(row).len()], clock::enter(Phase::Tridiagonal));
            fill(row, &mut values);
            chain.solve(&mut values);
            store(row, &values);
        }
    }
}
