//! Transforms that diagonalise the Laplacian inside a layer: the only caller of FFTW.
//!
//! Every row is transformed on its own, with plans that FFTW estimates and does not time, so the
//! bits depend on neither the split nor the run. Coefficients stay in the order that is cheapest to
//! produce; [`LayerTransform::eigenvalues`] says which wave each one belongs to.

mod fourier;
mod line;
mod quarter_wave;

use crate::clock::{self, Phase};
use crate::grid::{Buffer, Grid, Row, Slab};
use crate::simd::vectorized;
pub use fourier::library_version;
use line::LineTransform;

/// Columns of a plane that are gathered at once: one cache line.
const COLUMNS: usize = 8;

/// The second direction of a plane, in 3D.
struct Across {
    transform: LineTransform,
    /// The plane after the transform along x, in strips of [`COLUMNS`]: `[strip][line][column]`.
    strips: Buffer,
    /// One strip as `[column][line]`.
    columns: Vec<f64>,
}

/// The transform of one layer's unknowns into as many coefficients, and its inverse.
pub struct LayerTransform {
    along: LineTransform,
    across: Option<Across>,
    row: Vec<f64>,
}

impl LayerTransform {
    pub fn new(grid: &Grid) -> Self {
        let along = LineTransform::new(&grid.axes[0]);
        let across = grid.line_axis().map(|axis| {
            let transform = LineTransform::new(axis);
            Across {
                strips: Buffer::zeroed(along.len().next_multiple_of(COLUMNS) * transform.len()),
                columns: vec![0.0; COLUMNS * transform.len()],
                transform,
            }
        });
        Self { row: vec![0.0; along.len()], along, across }
    }

    /// How many coefficients a layer has.
    pub fn len(&self) -> usize {
        self.along.len() * self.across.as_ref().map_or(1, |across| across.transform.len())
    }

    /// The eigenvalues of [-1, 2, -1] for a coefficient's wave, along x and along y (0 in 2D).
    pub fn eigenvalues(&self, coefficient: usize) -> [f64; 2] {
        match &self.across {
            None => [self.along.eigenvalue(coefficient), 0.0],
            Some(Across { transform, .. }) => [
                self.along.eigenvalue(coefficient / transform.len()),
                transform.eigenvalue(coefficient % transform.len()),
            ],
        }
    }

    /// Takes the unknowns of each row of `layer` from `load`, and hands the coefficients to `emit`
    /// in pieces, each with the index of its first.
    pub fn forward(
        &mut self,
        (slab, layer): (&Slab, usize),
        load: &mut dyn FnMut(Row, &mut [f64]),
        mut emit: impl FnMut(usize, &[f64]),
    ) {
        for (line, row) in slab.unknown_rows_in(layer).enumerate() {
            load(row, &mut self.row);
            let _span = clock::enter(Phase::Transform);
            let spectrum = self.along.forward(&self.row);
            match &mut self.across {
                None => emit(0, spectrum),
                Some(across) => {
                    to_strips(spectrum, &mut across.strips[line * COLUMNS..], across.columns.len())
                }
            }
        }
        let Some(Across { transform, strips, columns }) = &mut self.across else { return };
        let _span = clock::enter(Phase::Transform);
        let lines = transform.len();
        for wave in 0..self.along.len() {
            if wave % COLUMNS == 0 {
                strip_to_columns(&strips[wave * lines..][..columns.len()], columns);
            }
            emit(wave * lines, transform.forward(&columns[wave % COLUMNS * lines..][..lines]));
        }
    }

    /// Undoes [`Self::forward`]: `fetch` fills pieces of the coefficients, `store` gets the rows.
    pub fn inverse(
        &mut self,
        (slab, layer): (&Slab, usize),
        mut fetch: impl FnMut(usize, &mut [f64]),
        store: &mut dyn FnMut(Row, &[f64]),
    ) {
        if let Some(Across { transform, strips, columns }) = &mut self.across {
            let _span = clock::enter(Phase::Transform);
            let lines = transform.len();
            for wave in (0..self.along.len()).rev() {
                fetch(wave * lines, transform.spectrum_mut());
                transform.inverse(&mut columns[wave % COLUMNS * lines..][..lines]);
                if wave % COLUMNS == 0 {
                    columns_to_strip(columns, &mut strips[wave * lines..][..columns.len()]);
                }
            }
        }
        for (line, row) in slab.unknown_rows_in(layer).enumerate() {
            let span = clock::enter(Phase::Transform);
            let spectrum = self.along.spectrum_mut();
            match &self.across {
                None => fetch(0, spectrum),
                Some(across) => from_strips(&across.strips[line * COLUMNS..], across.columns.len(), spectrum),
            }
            self.along.inverse(&mut self.row);
            drop(span);
            store(row, &self.row);
        }
    }
}

vectorized! {
    fn to_strips(spectrum: &[f64], strips: &mut [f64], strip_length: usize) {
        let (whole, rest) = spectrum.as_chunks::<COLUMNS>();
        for (strip, values) in whole.iter().enumerate() {
            strips[strip * strip_length..][..COLUMNS].copy_from_slice(values);
        }
        if !rest.is_empty() {
            strips[whole.len() * strip_length..][..rest.len()].copy_from_slice(rest);
        }
    }

    fn from_strips(strips: &[f64], strip_length: usize, spectrum: &mut [f64]) {
        let (whole, rest) = spectrum.as_chunks_mut::<COLUMNS>();
        for (strip, values) in whole.iter_mut().enumerate() {
            values.copy_from_slice(&strips[strip * strip_length..][..COLUMNS]);
        }
        if !rest.is_empty() {
            rest.copy_from_slice(&strips[whole.len() * strip_length..][..rest.len()]);
        }
    }

    fn strip_to_columns(strip: &[f64], columns: &mut [f64]) {
        let strip = strip.as_chunks::<COLUMNS>().0;
        let mut parts = columns.chunks_exact_mut(strip.len());
        let mut columns: [&mut [f64]; COLUMNS] =
            std::array::from_fn(|_| &mut parts.next().expect("a strip has every column")[..strip.len()]);
        for (line, values) in strip.iter().enumerate() {
            for (column, value) in columns.iter_mut().zip(values) {
                column[line] = *value;
            }
        }
    }

    fn columns_to_strip(columns: &[f64], strip: &mut [f64]) {
        let strip = strip.as_chunks_mut::<COLUMNS>().0;
        let lines = strip.len();
        let columns: [&[f64]; COLUMNS] = std::array::from_fn(|column| &columns[column * lines..][..lines]);
        for (line, values) in strip.iter_mut().enumerate() {
            *values = std::array::from_fn(|column| columns[column][line]);
        }
    }
}
