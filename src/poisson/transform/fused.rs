//! A fold and its quarter wave for one long line, in a single pass around one complex transform.
//!
//! A long line does not fit the first-level cache, so passes over it cost more than their arithmetic.
//! This one does the work of three: the fold, the quarter wave's rotation, and the step that makes a
//! real Fourier transform of length m out of a complex one of length h = m / 2.

use std::f64::consts::{FRAC_1_SQRT_2, PI, SQRT_2};

use fftw::plan::{C2CPlan, C2CPlan64};
use fftw::types::{Flag, Sign};

use super::fold::Fold;
use super::quarter_wave::reflected;
use crate::simd::{Aligned, LANES, Lanes, Real, vectorized};

/// It gives what [`super::fold::fold`] and a [`super::quarter_wave::QuarterWave`] give, for an even m.
pub struct FusedSplit {
    fold: Fold,
    to_spectrum: C2CPlan64,
    from_spectrum: C2CPlan64,
    /// The h complex values, each as its real and imaginary part.
    complex: Aligned<f64>,
    /// For k in `1..=h/2`: the cosine and sine of pi k / (2 m), and of four times that.
    turns: [Aligned<f64>; 4],
}

impl FusedSplit {
    pub fn new(fold: Fold) -> Self {
        let m = fold.pairs;
        let plan = |sign| {
            C2CPlan64::aligned(&[m / 2], sign, Flag::ESTIMATE | Flag::DESTROYINPUT)
                .expect("FFTW plans every length")
        };
        let table = |(function, multiple): (fn(f64) -> f64, usize)| {
            let mut table = Aligned::zeros(m / 4);
            table
                .iter_mut()
                .zip(1..)
                .for_each(|(entry, k)| *entry = function(PI * (multiple * k) as f64 / (2 * m) as f64));
            table
        };
        let turns =
            [table((libm::cos, 1)), table((libm::sin, 1)), table((libm::cos, 4)), table((libm::sin, 4))];
        Self {
            fold,
            to_spectrum: plan(Sign::Backward),
            from_spectrum: plan(Sign::Forward),
            complex: Aligned::zeros(m),
            turns,
        }
    }

    pub fn forward(&mut self, values: &mut [f64], spectrum: &mut [f64]) {
        gather(self.fold, &self.turns, values, &mut self.complex);
        let (from, to) = (bytemuck::cast_slice_mut(&mut self.complex), bytemuck::cast_slice_mut(spectrum));
        self.to_spectrum.c2c(from, to).expect("the arrays are as planned");
    }

    /// Unfolds `gain` times the quarter wave with the half line in `values`, and destroys `spectrum`.
    pub fn inverse(&mut self, spectrum: &mut [f64], gain: f64, values: &mut [f64]) {
        let (from, to) = (bytemuck::cast_slice_mut(spectrum), bytemuck::cast_slice_mut(&mut self.complex));
        self.from_spectrum.c2c(from, to).expect("the arrays are as planned");
        scatter(self.fold, &self.turns, gain / self.fold.pairs as f64, &mut self.complex, values);
    }
}

/// An array that is read and written a [`Real`] at a time, upwards or downwards from an index.
/// Checking each of its two dozen accesses a step would halve the speed.
#[derive(Clone, Copy)]
struct Cursor(*mut f64);

impl Cursor {
    /// The caller vouches for all of `T` from `index` on, or down from it if `falls`.
    #[inline(always)]
    unsafe fn place<T: Real>(self, index: usize, falls: bool) -> *mut T {
        // SAFETY: as the caller vouches.
        unsafe { self.0.add(if falls { index + 1 - T::WIDTH } else { index }).cast() }
    }

    #[inline(always)]
    unsafe fn read<T: Real>(self, index: usize, falls: bool) -> T {
        // SAFETY: the caller vouches as for `place`.
        let value = unsafe { self.place::<T>(index, falls).read_unaligned() };
        if falls { value.reversed() } else { value }
    }

    #[inline(always)]
    unsafe fn write<T: Real>(self, index: usize, falls: bool, value: T) {
        // SAFETY: the caller vouches as for `place`.
        unsafe { self.place::<T>(index, falls).write_unaligned(if falls { value.reversed() } else { value }) }
    }

    /// Here `index` counts complex values.
    #[inline(always)]
    unsafe fn complex<T: Real>(self, index: usize, falls: bool) -> *mut [T; 2] {
        // SAFETY: the caller vouches as for `place`.
        unsafe { self.0.add(2 * if falls { index + 1 - T::WIDTH } else { index }).cast() }
    }
}

/// One step handles complex values k and h - k, which take these four pairs of the fold. With each
/// goes whether it falls as k rises. For k in `1..=h/2` they lie in `1..m`.
#[inline(always)]
fn pairs(m: usize, k: usize) -> [(usize, bool); 4] {
    [(k, false), (m - k, true), (m / 2 - k, true), (m / 2 + k, false)]
}

/// The cosine and sine for the rotations at k and at h - k, and for the complex transform's twiddle.
#[inline(always)]
fn turns_at<T: Real>(turns: &[Aligned<f64>; 4], k: usize) -> [[T; 2]; 3] {
    let at = |table: usize| T::load(&turns[table][k - 1..]);
    let (cosine, sine, root) = (at(0), at(1), T::splat(FRAC_1_SQRT_2));
    [[cosine, sine], [root * (cosine + sine), root * (cosine - sine)], [at(2), at(3)]]
}

/// The caller vouches that the arrays have the fold's lengths, and that `k..k + T::WIDTH` lies in `1..=h/2`.
#[inline(always)]
unsafe fn gather_at<T: Real>(
    fold: Fold,
    turns: &[Aligned<f64>; 4],
    (values, complex): (Cursor, Cursor),
    k: usize,
) {
    let [near, far, [cosine, sine]] = turns_at::<T>(turns, k);
    let (pairs, mut wave, mut half) = (pairs(fold.pairs, k), [T::default(); 4], [T::default(); 4]);
    // SAFETY: pairs in `1..m` lie inside the line, and k and h - k inside the complex values.
    unsafe {
        for (index, (pair, falls)) in pairs.into_iter().enumerate() {
            let a: T = values.read(fold.rising + pair, falls);
            let b = T::splat(fold.sign) * values.read(fold.falling - pair, !falls);
            (wave[index], half[index]) = (a + b, a - b);
        }
        // Only now, since at k = h / 2 the pairs coincide.
        for (index, (pair, falls)) in pairs.into_iter().enumerate() {
            values.write(fold.rising + pair, falls, half[index]);
        }
        let (p, q) = (reflected([wave[0], wave[1]], near), reflected([wave[2], wave[3]], far));
        let (sum, difference) = ([p[0] + q[0], p[1] - q[1]], [p[0] - q[0], p[1] + q[1]]);
        let turned = reflected(difference, [sine, cosine]);
        complex.complex(k, false).write_unaligned(T::interleaved([sum[0] - turned[0], sum[1] + turned[1]]));
        let mirrored = [(sum[0] + turned[0]).reversed(), (turned[1] - sum[1]).reversed()];
        complex.complex(fold.pairs / 2 - k, true).write_unaligned(T::interleaved(mirrored));
    }
}

/// Undoes [`gather_at`], on the same conditions.
#[inline(always)]
unsafe fn scatter_at<T: Real>(
    fold: Fold,
    turns: &[Aligned<f64>; 4],
    scale: f64,
    (values, complex): (Cursor, Cursor),
    k: usize,
) {
    let [near, far, [cosine, sine]] = turns_at::<T>(turns, k);
    let (pairs, scale) = (pairs(fold.pairs, k), T::splat(0.5 * scale));
    // SAFETY: as in `gather_at`.
    unsafe {
        let z = T::separated(complex.complex(k, false).read_unaligned());
        let mirrored = T::separated(complex.complex(fold.pairs / 2 - k, true).read_unaligned());
        let mirrored = [mirrored[0].reversed(), mirrored[1].reversed()];
        let sum = [z[0] + mirrored[0], z[1] - mirrored[1]];
        let difference = reflected([mirrored[0] - z[0], z[1] + mirrored[1]], [sine, cosine]);
        let p = reflected([sum[0] + difference[0], sum[1] + difference[1]], near);
        let q = reflected([sum[0] - difference[0], difference[1] - sum[1]], far);
        let (wave, mut half) = ([p[0], p[1], q[0], q[1]], [T::default(); 4]);
        for (index, (pair, falls)) in pairs.into_iter().enumerate() {
            half[index] = values.read(fold.rising + pair, falls);
        }
        for (index, (pair, falls)) in pairs.into_iter().enumerate() {
            let wave = scale * wave[index];
            values.write(fold.rising + pair, falls, wave + half[index]);
            values.write(fold.falling - pair, !falls, T::splat(fold.sign) * (wave - half[index]));
        }
    }
}

/// Checks the arrays' lengths. Returns their cursors, and the first k that no whole vector covers.
#[inline(always)]
fn cursors(fold: Fold, values: &mut [f64], complex: &mut [f64]) -> ((Cursor, Cursor), usize) {
    assert!(
        complex.len() == fold.pairs
            && values.len() > fold.falling.max(fold.rising + fold.pairs - 1)
            && fold.falling + 1 >= fold.pairs
    );
    ((Cursor(values.as_mut_ptr()), Cursor(complex.as_mut_ptr())), 1 + fold.pairs / 4 / LANES * LANES)
}

vectorized! {
    fn gather(fold: Fold, turns: &[Aligned<f64>; 4], values: &mut [f64], complex: &mut [f64]) {
        let (first, h) = (fold.fold_first(values), fold.pairs / 2);
        let (a, b) = (values[fold.rising + h], fold.sign * values[fold.falling - h]);
        values[fold.rising + h] = a - b;
        (complex[0], complex[1]) = (first + SQRT_2 * (a + b), first - SQRT_2 * (a + b));
        let (cursors, rest) = cursors(fold, values, complex);
        for k in (1..rest).step_by(LANES) {
            Lanes::keep_loop();
            // SAFETY: `cursors` has checked the lengths, and `rest` is at most h / 2 + 1.
            unsafe { gather_at::<Lanes>(fold, turns, cursors, k) };
        }
        for k in rest..=h / 2 {
            // SAFETY: likewise.
            unsafe { gather_at::<f64>(fold, turns, cursors, k) };
        }
    }

    fn scatter(fold: Fold, turns: &[Aligned<f64>; 4], scale: f64, complex: &mut [f64], values: &mut [f64]) {
        fold.unfold_first(scale * (complex[0] + complex[1]), values);
        let h = fold.pairs / 2;
        let (wave, half) = (scale * FRAC_1_SQRT_2 * (complex[0] - complex[1]), values[fold.rising + h]);
        (values[fold.rising + h], values[fold.falling - h]) = (wave + half, fold.sign * (wave - half));
        let (cursors, rest) = cursors(fold, values, complex);
        for k in (1..rest).step_by(LANES) {
            Lanes::keep_loop();
            // SAFETY: `cursors` has checked the lengths, and `rest` is at most h / 2 + 1.
            unsafe { scatter_at::<Lanes>(fold, turns, scale, cursors, k) };
        }
        for k in rest..=h / 2 {
            // SAFETY: likewise.
            unsafe { scatter_at::<f64>(fold, turns, scale, cursors, k) };
        }
    }
}
