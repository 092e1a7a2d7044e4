//! FFTW's real Fourier transform, from which all the others are built.
//!
//! Its own sine and cosine transforms are not vectorised, and take several times as long.

use std::ffi::{CStr, c_char};

use fftw::array::AlignedVec;
use fftw::plan::{C2RPlan, C2RPlan64, R2CPlan, R2CPlan64};
use fftw::types::{Flag, c64};

/// The transform between `n` real values and the `n / 2 + 1` complex ones that it holds.
///
/// The real array must be aligned as an [`AlignedVec`] is. Each direction destroys its input.
pub struct RealFourier {
    to_complex: R2CPlan64,
    to_real: C2RPlan64,
    pub complex: AlignedVec<c64>,
}

impl RealFourier {
    pub fn new(n: usize) -> Self {
        const PLANNED: &str = "FFTW plans every length";
        let flags = || Flag::ESTIMATE | Flag::DESTROYINPUT;
        Self {
            to_complex: R2CPlan64::aligned(&[n], flags()).expect(PLANNED),
            to_real: C2RPlan64::aligned(&[n], flags()).expect(PLANNED),
            complex: AlignedVec::new(n / 2 + 1),
        }
    }

    pub fn analyse(&mut self, real: &mut [f64]) {
        self.to_complex.r2c(real, &mut self.complex).expect("the array is as planned");
    }

    /// Gives `n` times the values that [`Self::analyse`] was given.
    pub fn synthesise(&mut self, real: &mut [f64]) {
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
