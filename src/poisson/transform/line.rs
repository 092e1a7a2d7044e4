//! The transform along one axis, for each kind of ends.

use std::f64::consts::PI;

use super::fold::{self, Fold};
use super::fourier::Fourier;
use super::fused::FusedSplit;
use super::quarter_wave::{self, QuarterWave};
use crate::grid::{Axis, End, Ends};
use crate::simd::{Aligned, Real, vectorized};

enum Stage<F: Fourier> {
    /// Like ends and an even cell count.
    Split {
        fold: Fold,
        wave: QuarterWave<F>,
        quarter: Aligned<F::Value>,
        rest: Box<Self>,
    },
    /// The same for a single line, and a cell count that four divides.
    Fused {
        fold: Fold,
        split: FusedSplit,
        rest: Box<Self>,
    },
    /// Like ends: a Fourier transform of the line and its mirror image.
    Mirror {
        end: End,
        fourier: F,
        doubled: Aligned<F::Value>,
    },
    /// Unlike ends; `reversed` is a buffer if the value comes first.
    Quarter {
        wave: QuarterWave<F>,
        reversed: Option<Aligned<F::Value>>,
    },
    Periodic {
        fourier: F,
        line: Aligned<F::Value>,
    },
}

impl<F: Fourier> Stage<F> {
    /// Also appends, for each coefficient, its wave's phase advance from node to node.
    fn new(cells: usize, ends: Ends, angles: &mut Vec<f64>) -> Self {
        let unknowns = |cells| Axis { cells, min: 0.0, max: 1.0, ends }.unknowns();
        match ends {
            Ends::Periodic => {
                angles.extend((0..cells).map(|slot| 2.0 * PI * slot.div_ceil(2) as f64 / cells as f64));
                Self::Periodic { fourier: F::new(cells), line: Aligned::zeros(cells) }
            }
            Ends::Sides([low, high]) if low != high => {
                angles.extend(quarter_wave::angles(cells));
                Self::Quarter {
                    wave: QuarterWave::new(cells),
                    reversed: (low == End::Value).then(|| Aligned::zeros(cells)),
                }
            }
            Ends::Sides([end, _]) if cells.is_multiple_of(2) && cells > F::SMALLEST_SPLIT => {
                let (m, fold) = (cells / 2, Fold::new(end, cells));
                angles.extend(quarter_wave::angles(m));
                let rest = Box::new(Self::new(m, ends, angles));
                if F::Value::WIDTH == 1 && m.is_multiple_of(2) {
                    Self::Fused { fold, split: FusedSplit::new(fold), rest }
                } else {
                    Self::Split { fold, wave: QuarterWave::new(m), quarter: Aligned::zeros(m), rest }
                }
            }
            Ends::Sides([end, _]) => {
                angles.extend(unknowns(cells).map(|wave| PI * wave as f64 / cells as f64));
                Self::Mirror { end, fourier: F::new(2 * cells), doubled: Aligned::zeros(2 * cells) }
            }
        }
    }

    /// Only a `Mirror` can follow a quarter wave of odd length, and only it needs no aligned `spectrum`.
    fn forward(&mut self, values: &mut [F::Value], spectrum: &mut [F::Value]) {
        match self {
            Self::Split { fold, wave, quarter, rest } => {
                let (first, second) = spectrum.split_at_mut(fold.pairs);
                fold::fold(*fold, values, quarter);
                wave.forward(quarter, first);
                rest.forward(&mut values[fold.half()], second);
            }
            Self::Fused { fold, split, rest } => {
                let (first, second) = spectrum.split_at_mut(fold.pairs);
                split.forward(bytemuck::cast_slice_mut(values), bytemuck::cast_slice_mut(first));
                rest.forward(&mut values[fold.half()], second);
            }
            Self::Mirror { end, fourier, doubled } => {
                mirror(*end, values, doubled);
                fourier.analyse(doubled);
                pick_parts(*end, fourier.complex(), 1.0, spectrum);
            }
            Self::Quarter { wave, reversed: None } => wave.forward(values, spectrum),
            Self::Quarter { wave, reversed: Some(reversed) } => {
                reverse(values, 1.0, reversed);
                wave.forward(reversed, spectrum);
            }
            Self::Periodic { fourier, line } => {
                line.copy_from_slice(values);
                fourier.analyse(line);
                // The constant's imaginary part is zero, and so is the last one of an even length.
                let parts: &[F::Value] = fourier.complex().as_flattened();
                spectrum[0] = parts[0];
                spectrum[1..].copy_from_slice(&parts[2..=values.len()]);
            }
        }
    }

    /// Gives `gain` times the values that `forward` was given, and destroys `spectrum`.
    fn inverse(&mut self, spectrum: &mut [F::Value], gain: f64, values: &mut [F::Value]) {
        match self {
            Self::Split { fold, wave, quarter, rest } => {
                let (first, second) = spectrum.split_at_mut(fold.pairs);
                rest.inverse(second, 0.5 * gain, &mut values[fold.half()]);
                wave.inverse(first, 0.5 * gain, quarter);
                fold::unfold(*fold, quarter, values);
            }
            Self::Fused { fold, split, rest } => {
                let (first, second) = spectrum.split_at_mut(fold.pairs);
                rest.inverse(second, 0.5 * gain, &mut values[fold.half()]);
                split.inverse(bytemuck::cast_slice_mut(first), 0.5 * gain, bytemuck::cast_slice_mut(values));
            }
            Self::Mirror { end, fourier, doubled } => {
                // Applied twice, either transform multiplies by the doubled length.
                mirror(*end, spectrum, doubled);
                fourier.analyse(doubled);
                pick_parts(*end, fourier.complex(), gain / doubled.len() as f64, values);
            }
            Self::Quarter { wave, reversed: None } => wave.inverse(spectrum, gain, values),
            Self::Quarter { wave, reversed: Some(reversed) } => {
                wave.inverse(spectrum, gain, reversed);
                reverse(reversed, 1.0, values);
            }
            Self::Periodic { fourier, line } => {
                let parts: &mut [F::Value] = fourier.complex().as_flattened_mut();
                parts[..2].copy_from_slice(&[spectrum[0], F::Value::default()]);
                parts[2..=values.len()].copy_from_slice(&spectrum[1..]);
                parts[values.len() + 1..].fill(F::Value::default());
                fourier.synthesise(line);
                scale(line, gain / line.len() as f64, values);
            }
        }
    }
}

/// Expands the unknowns of a line in the eigenvectors of its second difference.
pub struct LineTransform<F: Fourier> {
    stage: Stage<F>,

    eigenvalues: Vec<f64>,
}

impl<F: Fourier> LineTransform<F> {
    pub fn new(axis: &Axis) -> Self {
        let mut angles = Vec::new();
        let stage = Stage::new(axis.cells, axis.ends, &mut angles);
        // 2 - 2 cos would lose the digits of the long waves.
        let eigenvalues = angles.iter().map(|angle| (2.0 * libm::sin(0.5 * angle)).powi(2)).collect();
        Self { stage, eigenvalues }
    }

    pub fn len(&self) -> usize {
        self.eigenvalues.len()
    }

    /// The eigenvalue of [-1, 2, -1] for a coefficient's wave.
    pub fn eigenvalue(&self, coefficient: usize) -> f64 {
        self.eigenvalues[coefficient]
    }

    /// Destroys `values`. `spectrum` starts on 16 bytes.
    pub fn forward(&mut self, values: &mut [F::Value], spectrum: &mut [F::Value]) {
        self.stage.forward(values, spectrum);
    }

    /// Destroys `spectrum`.
    pub fn inverse(&mut self, spectrum: &mut [F::Value], values: &mut [F::Value]) {
        self.stage.inverse(spectrum, 1.0, values);
    }
}

/// Writes one period of the line's odd (between values) or even (between inflows) continuation.
fn mirror<T: Real>(end: End, values: &[T], doubled: &mut [T]) {
    let cells = doubled.len() / 2;
    let (line, image) = doubled.split_at_mut(cells + 1);
    match end {
        End::Value => {
            (line[0], line[cells]) = (T::default(), T::default());
            line[1..cells].copy_from_slice(values);
            reverse(values, -1.0, image);
        }
        End::Inflow => {
            line.copy_from_slice(values);
            reverse(&values[1..cells], 1.0, image);
        }
    }
}

vectorized! {
    /// The sine or cosine coefficients among those of a mirrored line, times `gain`.
    fn pick_parts<T: Real>(end: End, complex: &[[T; 2]], gain: f64, spectrum: &mut [T]) {
        let (first, part, gain) = if end == End::Value { (1, 1, -gain) } else { (0, 0, gain) };
        for (to, wave) in spectrum.iter_mut().zip(&complex[first..]) {
            T::keep_loop();
            *to = T::splat(gain) * wave[part];
        }
    }

    fn reverse<T: Real>(from: &[T], factor: f64, to: &mut [T]) {
        for (to, from) in to.iter_mut().zip(from.iter().rev()) {
            T::keep_loop();
            *to = T::splat(factor) * *from;
        }
    }

    fn scale<T: Real>(from: &[T], factor: f64, to: &mut [T]) {
        for (to, from) in to.iter_mut().zip(from) {
            T::keep_loop();
            *to = T::splat(factor) * *from;
        }
    }
}
