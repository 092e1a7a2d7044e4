//! The transform for a line with an inflow at its start and a value at its end.

use std::f64::consts::PI;

use fftw::types::c64;

use super::fourier::RealFourier;
use crate::simd::vectorized;

/// The cosine transform of type III, of `m` values, by one real Fourier transform of length `m`
/// (Makhoul's method), without the final reordering.
pub struct QuarterWave {
    fourier: RealFourier,
    /// The cosine and sine of pi j / (2 m), for j in `1..=m/2`.
    cosines: Vec<f64>,
    sines: Vec<f64>,
}

impl QuarterWave {
    pub fn new(m: usize) -> Self {
        let (sines, cosines) = (1..=m / 2).map(|j| libm::sincos(PI * j as f64 / (2 * m) as f64)).unzip();
        Self { fourier: RealFourier::new(m), cosines, sines }
    }

    /// The phase advance from node to node of each coefficient's wave.
    pub fn angles(m: usize) -> impl Iterator<Item = f64> {
        (0..m).map(move |slot| PI * (4 * slot + 1).min(4 * (m - slot) - 1) as f64 / (2 * m) as f64)
    }

    /// `spectrum` is aligned for FFTW.
    pub fn forward(&mut self, values: &[f64], spectrum: &mut [f64]) {
        rotate(values, &self.cosines, &self.sines, &mut self.fourier.complex);
        self.fourier.synthesise(spectrum);
    }

    /// Gives `gain` times the values that [`Self::forward`] was given, and destroys `spectrum`.
    pub fn inverse(&mut self, spectrum: &mut [f64], gain: f64, values: &mut [f64]) {
        self.fourier.analyse(spectrum);
        rotate_back(&self.fourier.complex, &self.cosines, &self.sines, gain / values.len() as f64, values);
    }
}

vectorized! {
    fn rotate(values: &[f64], cosines: &[f64], sines: &[f64], complex: &mut [c64]) {
        complex[0] = values[0].into();
        let half = cosines.len();
        let (low, high) = (&values[1..][..half], &values[values.len() - half..][..half]);
        let (sines, complex) = (&sines[..half], &mut complex[1..][..half]);
        for j in 0..half {
            let (a, b) = (low[j], high[half - 1 - j]);
            complex[j] = c64::new(cosines[j] * a + sines[j] * b, sines[j] * a - cosines[j] * b);
        }
    }

    fn rotate_back(complex: &[c64], cosines: &[f64], sines: &[f64], scale: f64, values: &mut [f64]) {
        let m = values.len();
        values[0] = scale * complex[0].re;
        if m.is_multiple_of(2) {
            values[m / 2] = scale * cosines[m / 2 - 1] * complex[m / 2].re;
        }
        let pairs = (m - 1) / 2;
        let (low, high) = values[1..].split_at_mut(m - 1 - pairs);
        let (low, high) = (&mut low[..pairs], &mut high[..pairs]);
        let (cosines, sines, complex) = (&cosines[..pairs], &sines[..pairs], &complex[1..][..pairs]);
        for j in 0..pairs {
            let (re, im) = (scale * complex[j].re, scale * complex[j].im);
            low[j] = cosines[j] * re + sines[j] * im;
            high[pairs - 1 - j] = sines[j] * re - cosines[j] * im;
        }
    }
}
