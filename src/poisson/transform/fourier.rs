//! FFTW's Fourier transforms, from which all the others are built.
//!
//! Its own sine and cosine transforms are not vectorised, and take several times as long.

use std::ffi::{CStr, c_char};

use fftw::array::AlignedVec;
use fftw::plan::{C2RPlan, C2RPlan64, R2CPlan, R2CPlan64};
use fftw::types::{Flag, c64};

use crate::simd::Real;

pub const PLANNED: &str = "FFTW plans every length";

/// The transform between `n` real values and the `n / 2 + 1` complex ones that it holds, each as
/// its real and imaginary part. Real arrays start on 16 bytes. Each direction destroys its input.
pub trait Fourier {
    type Value: Real;

    fn new(n: usize) -> Self;

    fn complex(&mut self) -> &mut [[Self::Value; 2]];

    fn analyse(&mut self, real: &mut [Self::Value]);

    /// Gives `n` times the values that [`Self::analyse`] was given.
    fn synthesise(&mut self, real: &mut [Self::Value]);
}

/// For one line.
pub struct Single {
    to_complex: R2CPlan64,
    to_real: C2RPlan64,
    complex: AlignedVec<c64>,
}

impl Fourier for Single {
    type Value = f64;

    fn new(n: usize) -> Self {
        let flags = || Flag::ESTIMATE | Flag::DESTROYINPUT;
        Self {
            to_complex: R2CPlan64::aligned(&[n], flags()).expect(PLANNED),
            to_real: C2RPlan64::aligned(&[n], flags()).expect(PLANNED),
            complex: AlignedVec::new(n / 2 + 1),
        }
    }

    fn complex(&mut self) -> &mut [[f64; 2]] {
        bytemuck::cast_slice_mut(&mut self.complex)
    }

    fn analyse(&mut self, real: &mut [f64]) {
        self.to_complex.r2c(real, &mut self.complex).expect("the array is as planned");
    }

    fn synthesise(&mut self, real: &mut [f64]) {
        self.to_real.c2r(&mut self.complex, real).expect("the array is as planned");
    }
}

/// The version of the FFTW in use.
pub fn library_version() -> String {
    unsafe extern "C" {
        static fftw_version: c_char;
    }
    // SAFETY: FFTW defines `fftw_version` as a constant, NUL-terminated array of characters.
    let version = unsafe { CStr::from_ptr(&raw const fftw_version) };
    version.to_string_lossy().replacen("fftw-", "FFTW ", 1)
}
