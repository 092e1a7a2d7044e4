//! Transforms that diagonalise the Laplacian inside a layer: the only caller of FFTW.
//!
//! Every layer is transformed on its own, with plans that FFTW estimates and does not time, so the
//! bits depend on neither the split nor the run. Coefficients stay in the order that is cheapest to
//! produce; [`LayerTransform::eigenvalues`] says which wave each one belongs to.

mod batch;
mod fold;
mod fourier;
mod fused;
mod line;
mod plane;
mod quarter_wave;

use super::Load;
use crate::clock::{self, Phase};
use crate::grid::{Grid, Row, Slab};
use crate::simd::{Aligned, Upcoming};
use fourier::Single;
pub use fourier::library_version;
use line::LineTransform;
use plane::PlaneTransform;

/// The transform of one layer's unknowns into as many coefficients, and its inverse.
pub enum LayerTransform {
    Row { line: Box<LineTransform<Single>>, values: Aligned<f64>, spectrum: Aligned<f64> },
    Plane(Box<PlaneTransform>),
}

impl LayerTransform {
    pub fn new(grid: &Grid) -> Self {
        let x = &grid.axes[0];
        match grid.line_axis() {
            None => {
                let [values, spectrum] = [(); 2].map(|()| Aligned::zeros(x.unknowns().len()));
                Self::Row { line: Box::new(LineTransform::new(x)), values, spectrum }
            }
            Some(y) => Self::Plane(Box::new(PlaneTransform::new(x, y))),
        }
    }

    /// How many coefficients a layer has.
    pub fn len(&self) -> usize {
        match self {
            Self::Row { line, .. } => line.len(),
            Self::Plane(plane) => plane.len(),
        }
    }

    /// The eigenvalues of [-1, 2, -1] for a coefficient's wave, along x and along y (0 in 2D).
    pub fn eigenvalues(&self, coefficient: usize) -> [f64; 2] {
        match self {
            Self::Row { line, .. } => [line.eigenvalue(coefficient), 0.0],
            Self::Plane(plane) => plane.eigenvalues(coefficient),
        }
    }

    /// Takes the unknowns of each row of `layer` from `load`, and hands the coefficients to `emit`
    /// in pieces, each with the index of its first, which is a multiple of [`crate::simd::LANES`].
    pub fn forward(
        &mut self,
        (slab, layer): (&Slab, usize),
        load: &mut Load,
        mut emit: impl FnMut(usize, &mut [f64]),
    ) {
        let mut upcoming =
            Upcoming::of(load.source, slab.layer_start(layer + 1)..slab.layer_start(layer + 2));
        match self {
            Self::Row { line, values, spectrum } => {
                (load.fill)(slab.row(layer, 0), values);
                let _span = clock::enter(Phase::Transform);
                line.forward(values, spectrum, &mut upcoming);
                emit(0, spectrum);
            }
            Self::Plane(plane) => plane.forward(slab.unknown_rows_in(layer), load.fill, emit, &mut upcoming),
        }
    }

    /// Undoes [`Self::forward`]. `fetch` fills the same pieces and says what it will read next, and
    /// `store` gets the rows.
    pub fn inverse(
        &mut self,
        (slab, layer): (&Slab, usize),
        mut fetch: impl FnMut(usize, &mut [f64]) -> Upcoming,
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        match self {
            Self::Row { line, values, spectrum } => {
                let span = clock::enter(Phase::Transform);
                let mut upcoming = fetch(0, spectrum);
                line.inverse(spectrum, values, &mut upcoming);
                drop(span);
                store(slab.row(layer, 0), values);
            }
            Self::Plane(plane) => plane.inverse(slab.unknown_rows_in(layer), fetch, store),
        }
    }
}
