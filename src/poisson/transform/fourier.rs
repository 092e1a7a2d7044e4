//! FFTW's Fourier transforms, from which all the others are built.
//!
//! Its own sine and cosine transforms are not vectorised, and take several times as long.

use std::ffi::{CStr, c_char};
use std::ptr::null;

use fftw::array::AlignedVec;
use fftw::plan::{C2RPlan, C2RPlan64, R2CPlan, R2CPlan64};
use fftw::types::{Flag, c64};

use crate::simd::{LANES, Lanes, Real, vectorized};

const PLANNED: &str = "FFTW plans every length";

/// The transform between `n` real values and the `n / 2 + 1` complex ones that it holds, each as
/// its real and imaginary part. Real arrays start on 16 bytes. Each direction destroys its input.
pub trait Fourier {
    type Value: Real;
    /// At this many cells, splitting a line once more costs more in calls than it saves.
    const SMALLEST_SPLIT: usize;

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
    const SMALLEST_SPLIT: usize = 64;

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

/// For [`LANES`] lines side by side. Short lines vectorise well only across each other.
///
/// Neighbouring lanes go through FFTW as one complex line, so a line's rounding depends on its
/// partner. Both must therefore come from one layer, which no split divides.
pub struct Batch {
    /// A forward complex transform of every pair of lanes, out of place.
    plan: fftw_sys::fftw_plan,
    packed: Vec<Lanes>,
    complex: Vec<[Lanes; 2]>,
}

impl Batch {
    fn execute(plan: fftw_sys::fftw_plan, from: &mut [Lanes], to: &mut [Lanes]) {
        assert_eq!(from.len(), to.len());
        // SAFETY: one of the two is `packed`, so both have the planned length; `Lanes` has the
        // planned alignment, and two exclusive slices cannot overlap.
        unsafe { fftw_sys::fftw_execute_dft(plan, from.as_mut_ptr().cast(), to.as_mut_ptr().cast()) }
    }
}

impl Fourier for Batch {
    type Value = Lanes;
    const SMALLEST_SPLIT: usize = 16;

    fn new(n: usize) -> Self {
        let (mut packed, mut other) = (vec![Lanes::default(); n], vec![Lanes::default(); n]);
        let (length, pairs) = (i32::try_from(n).expect("a plane's side fits 32 bits"), LANES as i32 / 2);
        let (from, to) = (packed.as_mut_ptr().cast(), other.as_mut_ptr().cast());
        let flags = (Flag::ESTIMATE | Flag::DESTROYINPUT).bits();
        let _planner = fftw::FFTW_MUTEX.lock();
        // SAFETY: both arrays hold `length` times `pairs` complex values, and the planner is locked.
        let plan = unsafe {
            fftw_sys::fftw_plan_many_dft(
                1,
                &length,
                pairs,
                from,
                null(),
                pairs,
                1,
                to,
                null(),
                pairs,
                1,
                -1,
                flags,
            )
        };
        assert!(!plan.is_null(), "{PLANNED}");
        Self { plan, packed, complex: vec![Default::default(); n / 2 + 1] }
    }

    fn complex(&mut self) -> &mut [[Lanes; 2]] {
        &mut self.complex
    }

    fn analyse(&mut self, real: &mut [Lanes]) {
        Self::execute(self.plan, real, &mut self.packed);
        separate_pairs(&self.packed, &mut self.complex);
    }

    fn synthesise(&mut self, real: &mut [Lanes]) {
        join_pairs(&self.complex, &mut self.packed);
        Self::execute(self.plan, &mut self.packed, real);
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        let _planner = fftw::FFTW_MUTEX.lock();
        // SAFETY: the plan is valid and not used again, and the planner is locked.
        unsafe { fftw_sys::fftw_destroy_plan(self.plan) }
    }
}

/// Each pair of lanes, as a complex number, times `factor` times i.
#[inline(always)]
fn turned(value: Lanes, factor: f64) -> Lanes {
    Lanes::from_fn(|lane| value.0[lane ^ 1])
        * Lanes::from_fn(|lane| if lane % 2 == 0 { -factor } else { factor })
}

vectorized! {
    /// From the transforms of complex lines to those of their real and imaginary parts.
    fn separate_pairs(packed: &[Lanes], complex: &mut [[Lanes; 2]]) {
        complex[0] = [packed[0], Lanes::default()];
        for (out, (&wave, &opposite)) in complex[1..].iter_mut().zip(packed[1..].iter().zip(packed.iter().rev())) {
            Lanes::keep_loop();
            *out = [Lanes::splat(0.5) * (wave + opposite), turned(wave - opposite, -0.5)];
        }
    }

    /// The inverse, but in reverse order, which makes the forward transform a backward one.
    fn join_pairs(complex: &[[Lanes; 2]], packed: &mut [Lanes]) {
        packed[0] = complex[0][0];
        let n = packed.len();
        for (wave, &[real, imaginary]) in complex.iter().enumerate().skip(1) {
            Lanes::keep_loop();
            let turned = turned(imaginary, 1.0);
            (packed[wave], packed[n - wave]) = (real - turned, real + turned);
        }
        if n.is_multiple_of(2) {
            packed[n / 2] = complex[n / 2][0];
        }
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
