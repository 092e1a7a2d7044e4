//! Choosing between the plain Poisson solver and the one scaled by sqrt(a) (Concus and Golub).

use crate::clock::{self, Phase};
use crate::grid::{Field, Location};
use crate::operator::Operands;
use crate::parallel::ExactSum;
use crate::simd::vectorized;
use crate::solver::Level;

/// 1 / sqrt(a) at the nodes, for a conductivity that varies.
pub struct InverseRoot {
    /// Refreshed.
    pub field: Field,
    /// Whether the scaled form is likely to need fewer iterations. Its eigenvalues depend on how rough
    /// a is; those of the plain form span the contrast, but gather at the values of a.
    pub scales: bool,
    /// Whether a is resolved well enough for coarser grids to resemble this one.
    pub is_smooth: bool,
}

impl InverseRoot {
    /// Collective.
    pub fn of(level: &mut Level) -> Option<Self> {
        level.equation.conductivity.field.as_ref()?;
        let _span = clock::enter(Phase::Setup);
        let mut field = level.take();
        let Level { slab, equation, .. } = &*level;
        let sampled = equation.conductivity.field.as_ref()?;
        let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
        for row in slab.rows(Location::Nodes) {
            let values = &mut field[row.start..][..nodes];
            equation.stencil.at_nodes(sampled, row, 0..nodes, values);
            invert_roots(values);
        }
        field.refresh(slab);

        // Scaling turns the operator into the Laplacian plus a potential of about this size.
        let mut bend = vec![0.0; columns.len()];
        let [mut potential, mut bent, mut count] = [(); 3].map(|()| ExactSum::default());
        for row in slab.sampled_rows() {
            equation.stencil.stiffness(Operands::Uniform(1.0, &field), row, columns.clone(), &mut bend);
            bend.iter_mut()
                .zip(&field[slab.unknowns(row)])
                .for_each(|(bend, root)| *bend = (*bend / root).abs());
            potential.add(bend.iter().sum());
            bent.add(bend.iter().filter(|&&bend| bend > 1e-12 * equation.stencil.diagonal()).count() as f64);
            count.add(bend.len() as f64);
        }
        let [potential, bent, count] = slab.world.sum_each([potential, bent, count]);
        let roughness = potential / count / level.lowest_eigenvalue();
        let sharpness = potential / bent.max(1.0) / equation.stencil.diagonal();
        let (is_smooth, is_piecewise_constant) = (sharpness < 1e-3, sharpness > 1e-2 && bent < 0.5 * count);
        // Fitted to iteration counts on smooth and rough random fields, checkerboards and SPE10.
        let scaled_cost = 1.0 + roughness * roughness.sqrt().min(50.0);
        let scales = !is_piecewise_constant && scaled_cost < equation.conductivity.contrast();
        log::debug!(
            "the conductivity's roughness is {roughness:.1e}: using the {} preconditioner",
            if scales { "scaled" } else { "plain" }
        );
        Some(Self { field, scales, is_smooth })
    }
}

vectorized! {
    fn invert_roots(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = 1.0 / value.sqrt());
    }
}
