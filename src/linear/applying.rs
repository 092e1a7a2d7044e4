//! Applying a planned preconditioner, for the Krylov methods.

use std::time::Instant;

use super::scaling::set_rescaled;
use super::{Inverse, LinearSolver};
use crate::clock::{self, Phase};
use crate::grid::vector::{multiply, set_scaled};
use crate::grid::{Field, Load, Slab, Store};
use crate::krylov::Preconditioner;
use crate::model::Preconditioner as Kind;
use crate::operator::Edges;

pub struct Applying<'p> {
    pub solver: &'p mut LinearSolver,
    pub slab: &'p Slab,
    pub inverse: Inverse,
    pub edges: &'p Edges,
}

impl Preconditioner for Applying<'_> {
    fn apply(&mut self, r: &Field, scale: f64, store: Store) {
        match self.inverse {
            Inverse::Poisson(shift) | Inverse::Direct(shift) => self.by_poisson(shift, r, scale, store),
            Inverse::Kirchhoff(shift) => self.in_potential(shift, r, scale, store),
            Inverse::Multigrid | Inverse::Factors { .. } => self.by_network(r, scale, store),
        }
    }

    fn write_halos(&mut self, result: &mut Field) -> bool {
        let has_islands = self.solver.equation.conductors.is_some();
        let multigrid =
            self.solver.multigrid.as_mut().filter(|_| self.inverse == Inverse::Multigrid && !has_islands);
        multigrid.is_some_and(|(multigrid, _)| multigrid.write_halos(result))
    }
}

impl Applying<'_> {
    /// Collective.
    fn by_poisson(&mut self, shift: f64, r: &Field, scale: f64, mut store: Store) {
        let (slab, edges) = (self.slab, self.edges);
        let (factors, ones) = (self.solver.scale_factors.clone(), vec![1.0; slab.grid.axes[0].nodes()]);
        let factors_of = |row| factors.as_ref().map_or(&ones[..], |factors| factors.row(slab, row));
        let units = [scale, 1.0 / edges.conductivity.typical()];
        let fill = |row, out: &mut [f64]| set_rescaled(out, &r[slab.unknowns(row)], units, factors_of(row));
        let rescaled =
            |row, values: &[f64], out: &mut [f64]| set_rescaled(out, values, [1.0; 2], factors_of(row));
        let store = if factors.is_some() { store.scaled_by(&rescaled) } else { store.reborrow() };
        self.solver.solve_poisson(shift, Load { filler: &|| Box::new(fill), source: r }, store);
    }

    /// D^-1 comes after the Poisson solve. Collective.
    fn in_potential(&mut self, shift: f64, r: &Field, scale: f64, mut store: Store) {
        let (slab, potential) = (self.slab, self.solver.potential.take().expect("the plan has made it"));
        let inverse = |row| &potential.inverse[slab.unknowns(row)];
        let fill = |row, out: &mut [f64]| set_scaled(out, scale, &r[slab.unknowns(row)]);
        let factors = |row, values: &[f64], out: &mut [f64]| {
            out.copy_from_slice(values);
            multiply(out, inverse(row));
        };
        let store = store.scaled_by(&factors);
        self.solver.solve_poisson(shift, Load { filler: &|| Box::new(fill), source: r }, store);
        self.solver.potential = Some(potential);
    }

    /// By multigrid or by the factors of a line, whose equations are not divided by their volumes. Collective.
    fn by_network(&mut self, r: &Field, scale: f64, mut store: Store) {
        let (slab, edges, solver) = (self.slab, self.edges, &mut *self.solver);
        let fill = |row, out: &mut [f64]| {
            set_scaled(out, scale, &r[slab.unknowns(row)]);
            edges.volumes.weigh(row, None, 1.0, out);
        };
        // The network has unknowns within the floating regions, and the matrix has none.
        let outside_islands = |row, values: &[f64], out: &mut [f64]| {
            out.copy_from_slice(values);
            slab.fill_left_out(slab.unknowns(row).start, out, 0.0);
        };
        let mut store = if solver.equation.conductors.is_some() {
            store.scaled_by(&outside_islands)
        } else {
            store.reborrow()
        };
        if self.inverse == Inverse::Multigrid {
            let (multigrid, _) = solver.multigrid.as_mut().expect("the plan has built it");
            let started = Instant::now();
            multigrid.cycle(Load { filler: &|| Box::new(fill), source: r }, store);
            solver.usage.multigrid_seconds += started.elapsed().as_secs_f64();
            solver.usage.multigrid_cycles += 1;
            solver.latest = Kind::Multigrid;
            return;
        }
        solver.usage.poisson.solves += 1;
        if let Some((chain, row)) = solver.factors.as_ref().zip(slab.unknown_rows().next()) {
            let (mut values, _span) = (vec![0.0; slab.unknowns(row).len()], clock::enter(Phase::Tridiagonal));
            fill(row, &mut values);
            chain.solve(&mut values);
            store.put(row, &values);
        }
    }
}
