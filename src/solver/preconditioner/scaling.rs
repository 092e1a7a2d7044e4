//! Scaling the Poisson solver by sqrt(a) (Concus and Golub, 1973), where that helps.

use crate::clock::{self, Phase};
use crate::grid::{Field, Location, Slab};
use crate::operator::{Edges, Operands};
use crate::parallel::ExactSum;
use crate::simd::vectorized;

/// Beyond this estimate a is too rough for scaling to be relied on: its jumps then spread the
/// eigenvalues, which without scaling gather at the values of a.
const ROUGHEST_SCALED: f64 = 30.0;

/// How well the Poisson solver can stand in for the stiffness.
pub struct Scaling {
    /// 1 / sqrt(a) at the nodes, if the Poisson solver is the better for it.
    pub inverse_root: Option<Field>,
    /// An estimate of the preconditioned stiffness's condition number.
    pub condition: f64,
}

impl Scaling {
    /// Collective.
    pub fn of(slab: &Slab, edges: &Edges) -> Self {
        let contrast = edges.conductivity.contrast();
        let Some(sampled) = &edges.conductivity.field else {
            return Self { inverse_root: None, condition: 1.0 };
        };
        let _span = clock::enter(Phase::Setup);
        let (mut field, nodes) = (Field::unset(slab), slab.grid.axes[0].nodes());
        for row in slab.rows(Location::Nodes) {
            let values = &mut field[row.start..][..nodes];
            edges.stencil.at_nodes(sampled, row, 0..nodes, values);
            invert_roots(values);
        }
        field.exchange_halos(slab);
        // Scaling turns the stiffness into the Laplacian plus a potential, which competes with its lowest eigenvalue.
        let scaled = 1.0 + mean_potential(slab, edges, &field) / slab.grid.lowest_eigenvalue();
        log::debug!(
            "the Poisson solver leaves a condition number of {contrast:.1e}, or scaled about {scaled:.1e}"
        );
        match scaled < contrast.min(ROUGHEST_SCALED) {
            true => Self { inverse_root: Some(field), condition: scaled },
            false => Self { inverse_root: None, condition: contrast },
        }
    }
}

/// The mean magnitude of the Laplacian of `field` over `field`. Collective.
fn mean_potential(slab: &Slab, edges: &Edges, field: &Field) -> f64 {
    let columns = slab.grid.axes[0].unknowns();
    let mut laplacian = vec![0.0; columns.len()];
    let [mut total, mut count] = [(); 2].map(|()| ExactSum::default());
    for row in slab.sampled_rows() {
        edges.stencil.stiffness(Operands::Uniform(1.0, field), row, columns.clone(), &mut laplacian);
        total.add(
            laplacian.iter().zip(&field[slab.unknowns(row)]).map(|(bend, value)| (bend / value).abs()).sum(),
        );
        count.add(columns.len() as f64);
    }
    let [total, count] = slab.world.sum_each([total, count]);
    total / count
}

vectorized! {
    fn invert_roots(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = 1.0 / value.sqrt());
    }
}
