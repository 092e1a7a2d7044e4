//! Building multigrid's levels, and keeping them for as long as they fit the matrix.

use std::sync::Arc;

use super::LinearSolver;
use crate::clock::{self, Phase};
use crate::grid::vector::{self, EMPTY_RANGE, Extremes};
use crate::multigrid::Multigrid;
use crate::operator::{DefiniteNeighbour, Equation, Matrix, Slope};

/// In time, levels serve until the matrix is this many times theirs, or theirs over this. Iterations grow by its root at most.
const MOST_DRIFT: f64 = 3.0;

impl LinearSolver {
    pub fn slope_of_levels(&self) -> Option<Arc<Slope>> {
        self.slope_of_levels.clone()
    }

    /// Goes back to what [`Self::slope_of_levels`] has given.
    pub fn keep_levels_for(&mut self, slope: Option<Arc<Slope>>) {
        if slope.as_ref().map(Arc::as_ptr) != self.slope_of_levels.as_ref().map(Arc::as_ptr) {
            (self.multigrid, self.slope_of_levels) = (None, slope);
        }
    }

    /// Makes sure of levels for a `matrix`. Returns the factor by which its eigenvalues may lie below those of theirs. Collective.
    pub(super) fn fit_multigrid(&mut self, equation: &Equation, matrix: Matrix) -> f64 {
        let slope = matrix.slope();
        if !equation.is_in_time() || equation.conductivity_uses_u() {
            // A steady linear problem has the same matrix at every step.
            self.multigrid.take_if(|(_, range)| !equation.is_linear() || *range != slope.range);
            self.build_multigrid(matrix);
            return 1.0;
        }
        let fits = |[least, most]: &[f64; 2]| least * MOST_DRIFT >= 1.0 && *most <= MOST_DRIFT;
        let ratios = self.slope_of_levels.as_ref().map(|kept| ratios(matrix, kept)).filter(fits);
        if ratios.is_none() {
            let slab = &equation.slab;
            self.keep_levels_for(None);
            self.slope_of_levels = Some(Arc::new(match slope.is_uniform() {
                true => Slope::uniform(slope.range[0]),
                false => Slope::from_rows(slab, |row, out| slope.row(slab, row, out)),
            }));
        }
        let kept = self.slope_of_levels.clone().expect("it fits, or has just been set");
        self.build_multigrid(Matrix::WithSlope(matrix.edges(), &kept));
        ratios.map_or(1.0, |[least, _]| least.min(1.0))
    }

    /// Unless there are levels already. Collective.
    fn build_multigrid(&mut self, matrix: Matrix) {
        let slab = &self.equation.slab;
        self.multigrid.get_or_insert_with(|| {
            self.usage.set_ups += 1;
            detail!("building multigrid on {} cells", slab.grid.cells_text());
            (Multigrid::new(slab, &DefiniteNeighbour::new(&self.equation, matrix)), matrix.slope().range)
        });
    }
}

/// Bounds on the eigenvalues of a matrix's [`DefiniteNeighbour`], relative to the one with a `kept` slope. Collective.
fn ratios(matrix: Matrix, kept: &Slope) -> [f64; 2] {
    let (slab, _span) = (matrix.edges().slab(), clock::enter(Phase::Operator));
    let floor = matrix.edges().least_eigenvalue().max(f64::MIN_POSITIVE);
    let ratio = |own: f64, kept: f64| (own.abs() + floor) / (kept.abs() + floor);
    if matrix.slope().is_uniform() && kept.is_uniform() {
        return [ratio(matrix.slope().range[0], kept.range[0]); 2];
    }
    let Extremes(range) = slab.unknown_rows().in_blocks((), |block, ()| {
        let [mut own, mut other] = [(); 2].map(|()| vec![0.0; slab.grid.axes[0].unknowns().len()]);
        Extremes(block.fold(EMPTY_RANGE, |range, row| {
            matrix.slope().row(slab, row, &mut own);
            kept.row(slab, row, &mut other);
            own.iter_mut().zip(&other).for_each(|(own, other)| *own = ratio(*own, *other));
            vector::widened(range, &own)
        }))
    });
    vector::whole_range(slab, range)
}
