//! The transform along one axis, for each kind of ends.
//!
//! With like ends and an even cell count, a line splits into its parts that are even and odd about
//! the middle. One is a quarter wave, the other a line of the same kind and half the length. The
//! split is stable, unlike the one-pass reduction to a Fourier transform, and as cheap.

use std::f64::consts::PI;

use super::fourier::Fourier;
use super::quarter_wave::{self, QuarterWave};
use crate::grid::{Axis, End, Ends};
use crate::simd::{Aligned, Real, vectorized};

enum Stage<F: Fourier> {
    /// Like ends and an even cell count.
    Split {
        end: End,
        wave: QuarterWave<F>,
        quarter: Aligned<F::Value>,
        half: Aligned<F::Value>,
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
                let m = cells / 2;
                angles.extend(quarter_wave::angles(m));
                Self::Split {
                    end,
                    wave: QuarterWave::new(m),
                    quarter: Aligned::zeros(m),
                    half: Aligned::zeros(unknowns(m).len()),
                    rest: Box::new(Self::new(m, ends, angles)),
                }
            }
            Ends::Sides([end, _]) => {
                angles.extend(unknowns(cells).map(|wave| PI * wave as f64 / cells as f64));
                Self::Mirror { end, fourier: F::new(2 * cells), doubled: Aligned::zeros(2 * cells) }
            }
        }
    }

    /// Only a `Mirror` can follow a quarter wave of odd length, and only it needs no aligned `spectrum`.
    fn forward(&mut self, values: &[F::Value], spectrum: &mut [F::Value]) {
        match self {
            Self::Split { end, wave, quarter, half, rest } => {
                match end {
                    End::Value => fold_between_values(values, quarter, half),
                    End::Inflow => fold_between_inflows(values, quarter, half),
                }
                let (first, second) = spectrum.split_at_mut(quarter.len());
                wave.forward(quarter, first);
                rest.forward(half, second);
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
            Self::Split { end, wave, quarter, half, rest } => {
                let (first, second) = spectrum.split_at_mut(quarter.len());
                rest.inverse(second, 0.5 * gain, half);
                wave.inverse(first, 0.5 * gain, quarter);
                match end {
                    End::Value => unfold_between_values(quarter, half, values),
                    End::Inflow => unfold_between_inflows(quarter, half, values),
                }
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

    /// `spectrum` starts on 16 bytes.
    pub fn forward(&mut self, values: &[F::Value], spectrum: &mut [F::Value]) {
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

    /// Both parts run from the middle outwards; a line between values reads the same either way.
    fn fold_between_values<T: Real>(values: &[T], even: &mut [T], odd: &mut [T]) {
        let pairs = odd.len();
        even[0] = T::splat(2.0) * values[pairs];
        let (low, high, even) = (&values[..pairs], &values[pairs + 1..][..pairs], &mut even[1..][..pairs]);
        for j in 0..pairs {
            T::keep_loop();
            let (left, right) = (low[pairs - 1 - j], high[j]);
            (even[j], odd[j]) = (right + left, right - left);
        }
    }

    fn unfold_between_values<T: Real>(even: &[T], odd: &[T], values: &mut [T]) {
        let pairs = odd.len();
        values[pairs] = even[0];
        let (low, high) = values.split_at_mut(pairs);
        let (high, even) = (&mut high[1..][..pairs], &even[1..][..pairs]);
        for j in 0..pairs {
            T::keep_loop();
            (low[pairs - 1 - j], high[j]) = (even[j] - odd[j], even[j] + odd[j]);
        }
    }

    /// Both parts run from the ends inwards.
    fn fold_between_inflows<T: Real>(values: &[T], odd: &mut [T], even: &mut [T]) {
        let pairs = odd.len();
        even[pairs] = T::splat(2.0) * values[pairs];
        let (low, high, even) = (&values[..pairs], &values[pairs + 1..][..pairs], &mut even[..pairs]);
        for j in 0..pairs {
            T::keep_loop();
            let (left, right) = (low[j], high[pairs - 1 - j]);
            (even[j], odd[j]) = (left + right, left - right);
        }
    }

    fn unfold_between_inflows<T: Real>(odd: &[T], even: &[T], values: &mut [T]) {
        let pairs = odd.len();
        values[pairs] = even[pairs];
        let (low, high) = values.split_at_mut(pairs);
        let (high, even) = (&mut high[1..][..pairs], &even[..pairs]);
        for j in 0..pairs {
            T::keep_loop();
            (low[j], high[pairs - 1 - j]) = (even[j] + odd[j], even[j] - odd[j]);
        }
    }
}
