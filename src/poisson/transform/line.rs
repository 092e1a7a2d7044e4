//! The transform along one axis, for each kind of ends.
//!
//! With like ends and an even cell count, a line splits into its parts that are even and odd about
//! the middle. One is a quarter wave, the other a line of the same kind and half the length. The
//! split is stable, unlike the one-pass reduction to a Fourier transform, and as cheap.

use std::f64::consts::PI;

use fftw::array::AlignedVec;
use fftw::types::c64;

use super::fourier::RealFourier;
use super::quarter_wave::QuarterWave;
use crate::grid::{Axis, End, Ends};
use crate::simd::vectorized;

/// At this many cells, a further split costs more in calls than it saves.
const SMALLEST_SPLIT: usize = 64;

enum Stage {
    /// Like ends and an even cell count.
    Split {
        end: End,
        wave: QuarterWave,
        quarter: Vec<f64>,
        half: Vec<f64>,
        rest: Box<Stage>,
    },
    /// Like ends: a Fourier transform of the line and its mirror image.
    Mirror {
        end: End,
        fourier: RealFourier,
        doubled: AlignedVec<f64>,
    },
    /// Unlike ends; `reversed` is a buffer if the value comes first.
    Quarter {
        wave: QuarterWave,
        reversed: Option<Vec<f64>>,
    },
    Periodic {
        fourier: RealFourier,
        line: AlignedVec<f64>,
    },
}

impl Stage {
    /// Also appends, for each coefficient, its wave's phase advance from node to node.
    fn new(cells: usize, ends: Ends, angles: &mut Vec<f64>) -> Self {
        let unknowns = |cells| Axis { cells, min: 0.0, max: 1.0, ends }.unknowns();
        match ends {
            Ends::Periodic => {
                angles.extend((0..cells).map(|slot| 2.0 * PI * slot.div_ceil(2) as f64 / cells as f64));
                Self::Periodic { fourier: RealFourier::new(cells), line: AlignedVec::new(cells) }
            }
            Ends::Sides([low, high]) if low != high => {
                angles.extend(QuarterWave::angles(cells));
                Self::Quarter {
                    wave: QuarterWave::new(cells),
                    reversed: (low == End::Value).then(|| vec![0.0; cells]),
                }
            }
            Ends::Sides([end, _]) if cells.is_multiple_of(2) && cells > SMALLEST_SPLIT => {
                let m = cells / 2;
                angles.extend(QuarterWave::angles(m));
                Self::Split {
                    end,
                    wave: QuarterWave::new(m),
                    quarter: vec![0.0; m],
                    half: vec![0.0; unknowns(m).len()],
                    rest: Box::new(Self::new(m, ends, angles)),
                }
            }
            Ends::Sides([end, _]) => {
                angles.extend(unknowns(cells).map(|wave| PI * wave as f64 / cells as f64));
                Self::Mirror {
                    end,
                    fourier: RealFourier::new(2 * cells),
                    doubled: AlignedVec::new(2 * cells),
                }
            }
        }
    }

    /// Only a `Mirror` can follow a quarter wave of odd length, and only it needs no aligned `spectrum`.
    fn forward(&mut self, values: &[f64], spectrum: &mut [f64]) {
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
                pick_parts(*end, &fourier.complex, spectrum);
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
                let parts: &[f64] = bytemuck::cast_slice(&fourier.complex);
                spectrum[0] = parts[0];
                spectrum[1..].copy_from_slice(&parts[2..=values.len()]);
            }
        }
    }

    /// Gives `gain` times the values that `forward` was given, and destroys `spectrum`.
    fn inverse(&mut self, spectrum: &mut [f64], gain: f64, values: &mut [f64]) {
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
                pick_parts(*end, &fourier.complex, spectrum);
                scale(spectrum, gain / doubled.len() as f64, values);
            }
            Self::Quarter { wave, reversed: None } => wave.inverse(spectrum, gain, values),
            Self::Quarter { wave, reversed: Some(reversed) } => {
                wave.inverse(spectrum, gain, reversed);
                reverse(reversed, 1.0, values);
            }
            Self::Periodic { fourier, line } => {
                let parts: &mut [f64] = bytemuck::cast_slice_mut(&mut fourier.complex);
                parts[..2].copy_from_slice(&[spectrum[0], 0.0]);
                parts[2..=values.len()].copy_from_slice(&spectrum[1..]);
                parts[values.len() + 1..].fill(0.0);
                fourier.synthesise(line);
                scale(line, gain / line.len() as f64, values);
            }
        }
    }
}

/// Expands the unknowns of a line in the eigenvectors of its second difference.
pub struct LineTransform {
    stage: Stage,
    spectrum: AlignedVec<f64>,
    eigenvalues: Vec<f64>,
}

impl LineTransform {
    pub fn new(axis: &Axis) -> Self {
        let mut angles = Vec::new();
        let stage = Stage::new(axis.cells, axis.ends, &mut angles);
        // 2 - 2 cos would lose the digits of the long waves.
        let eigenvalues = angles.iter().map(|angle| (2.0 * libm::sin(0.5 * angle)).powi(2)).collect();
        Self { stage, spectrum: AlignedVec::new(angles.len()), eigenvalues }
    }

    pub fn len(&self) -> usize {
        self.eigenvalues.len()
    }

    /// The eigenvalue of [-1, 2, -1] for a coefficient's wave.
    pub fn eigenvalue(&self, coefficient: usize) -> f64 {
        self.eigenvalues[coefficient]
    }

    pub fn forward(&mut self, values: &[f64]) -> &[f64] {
        self.stage.forward(values, &mut self.spectrum);
        &self.spectrum
    }

    /// Where [`Self::inverse`] expects the coefficients.
    pub fn spectrum_mut(&mut self) -> &mut [f64] {
        &mut self.spectrum
    }

    pub fn inverse(&mut self, values: &mut [f64]) {
        self.stage.inverse(&mut self.spectrum, 1.0, values);
    }
}

/// Writes one period of the line's odd (between values) or even (between inflows) continuation.
fn mirror(end: End, values: &[f64], doubled: &mut [f64]) {
    let cells = doubled.len() / 2;
    let (line, image) = doubled.split_at_mut(cells + 1);
    match end {
        End::Value => {
            (line[0], line[cells]) = (0.0, 0.0);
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
    fn pick_parts(end: End, complex: &[c64], spectrum: &mut [f64]) {
        match end {
            End::Value => spectrum.iter_mut().zip(&complex[1..]).for_each(|(part, wave)| *part = -wave.im),
            End::Inflow => spectrum.iter_mut().zip(complex).for_each(|(part, wave)| *part = wave.re),
        }
    }

    fn reverse(from: &[f64], factor: f64, to: &mut [f64]) {
        to.iter_mut().zip(from.iter().rev()).for_each(|(to, from)| *to = factor * from);
    }

    fn scale(from: &[f64], factor: f64, to: &mut [f64]) {
        to.iter_mut().zip(from).for_each(|(to, from)| *to = factor * from);
    }

    /// Both parts run from the middle outwards; a line between values reads the same either way.
    fn fold_between_values(values: &[f64], even: &mut [f64], odd: &mut [f64]) {
        let pairs = odd.len();
        even[0] = 2.0 * values[pairs];
        let (low, high, even) = (&values[..pairs], &values[pairs + 1..][..pairs], &mut even[1..][..pairs]);
        for j in 0..pairs {
            let (left, right) = (low[pairs - 1 - j], high[j]);
            (even[j], odd[j]) = (right + left, right - left);
        }
    }

    fn unfold_between_values(even: &[f64], odd: &[f64], values: &mut [f64]) {
        let pairs = odd.len();
        values[pairs] = even[0];
        let (low, high) = values.split_at_mut(pairs);
        let (high, even) = (&mut high[1..][..pairs], &even[1..][..pairs]);
        for j in 0..pairs {
            (low[pairs - 1 - j], high[j]) = (even[j] - odd[j], even[j] + odd[j]);
        }
    }

    /// Both parts run from the ends inwards.
    fn fold_between_inflows(values: &[f64], odd: &mut [f64], even: &mut [f64]) {
        let pairs = odd.len();
        even[pairs] = 2.0 * values[pairs];
        let (low, high, even) = (&values[..pairs], &values[pairs + 1..][..pairs], &mut even[..pairs]);
        for j in 0..pairs {
            let (left, right) = (low[j], high[pairs - 1 - j]);
            (even[j], odd[j]) = (left + right, left - right);
        }
    }

    fn unfold_between_inflows(odd: &[f64], even: &[f64], values: &mut [f64]) {
        let pairs = odd.len();
        values[pairs] = even[pairs];
        let (low, high) = values.split_at_mut(pairs);
        let (high, even) = (&mut high[1..][..pairs], &even[..pairs]);
        for j in 0..pairs {
            (low[j], high[pairs - 1 - j]) = (even[j] + odd[j], even[j] - odd[j]);
        }
    }
}
