//! Vector code chosen at run time, since login and compute nodes differ.

use std::marker::PhantomData;
use std::ops::{Add, Deref, DerefMut, Mul, Sub};

use bytemuck::{Pod, Zeroable};

/// Compiles each function for AVX-512, AVX2 and the baseline, and picks one at run time.
///
/// Rust neither reorders nor fuses floating-point operations, so all versions, and the vector and
/// remainder loops within them, give the same bits. Callees must be `#[inline(always)]` to benefit.
macro_rules! vectorized {
    ($($function:item)*) => {$(
        #[multiversion::multiversion(targets(
            "x86_64+avx512f+avx512dq+avx512vl+avx512bw",
            "x86_64+avx2",
        ))]
        $function
    )*};
}
pub(crate) use vectorized;

/// Doubles in a cache line, and in the widest vector register.
pub const LANES: usize = 8;

/// Doubles that are worked on alike. Unlike a loop, this vectorises across whatever else is iterated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

impl Lanes {
    #[inline(always)]
    pub fn from_fn(mut lane: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = [0.0; LANES];
        for (index, value) in lanes.iter_mut().enumerate() {
            *value = lane(index);
        }
        Self(lanes)
    }

    /// Up to [`LANES`] values, and zeros after them.
    #[inline(always)]
    pub fn padded(values: &[f64]) -> Self {
        Self::from_fn(|lane| values.get(lane).copied().unwrap_or(0.0))
    }
}

/// A double, or [`Lanes`] of them, so that one formula serves both and rounds alike in both.
pub trait Real: Pod + Default + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {
    /// How many doubles it holds.
    const WIDTH: usize = size_of::<Self>() / size_of::<f64>();

    fn splat(value: f64) -> Self;

    /// The first value, or values, of a slice.
    #[inline(always)]
    fn load(values: &[f64]) -> Self {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::WIDTH]))
    }

    fn reversed(self) -> Self;

    /// Real and imaginary parts as complex numbers in memory have them.
    fn interleaved(parts: [Self; 2]) -> [Self; 2];

    /// The inverse of [`Self::interleaved`].
    fn separated(complex: [Self; 2]) -> [Self; 2];

    /// Goes in the body of a loop over such values. A loop over `Lanes` is in vectors already, and
    /// the compiler would slow it down by vectorising it once more.
    fn keep_loop();
}

impl Real for f64 {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        self
    }

    #[inline(always)]
    fn interleaved(parts: [Self; 2]) -> [Self; 2] {
        parts
    }

    #[inline(always)]
    fn separated(complex: [Self; 2]) -> [Self; 2] {
        complex
    }

    #[inline(always)]
    fn keep_loop() {}
}

impl Real for Lanes {
    #[inline(always)]
    fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn reversed(self) -> Self {
        Self::from_fn(|lane| self.0[LANES - 1 - lane])
    }

    #[inline(always)]
    fn interleaved(parts: [Self; 2]) -> [Self; 2] {
        [
            Self::from_fn(|lane| parts[lane % 2].0[lane / 2]),
            Self::from_fn(|lane| parts[lane % 2].0[(LANES + lane) / 2]),
        ]
    }

    #[inline(always)]
    fn separated(complex: [Self; 2]) -> [Self; 2] {
        let at = |place: usize| complex[place / LANES].0[place % LANES];
        [Self::from_fn(|lane| at(2 * lane)), Self::from_fn(|lane| at(2 * lane + 1))]
    }

    #[inline(always)]
    fn keep_loop() {
        // SAFETY: there is no instruction.
        unsafe { std::arch::asm!("", options(nomem, nostack, preserves_flags)) }
    }
}

macro_rules! lane_by_lane {
    ($($trait:ident $method:ident),*) => {$(
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane].$method(other.0[lane]))
            }
        }
    )*};
}
lane_by_lane!(Add add, Sub sub, Mul mul);

/// An array that starts on a cache line.
pub struct Aligned<T> {
    lines: Vec<Lanes>,
    length: usize,
    value: PhantomData<T>,
}

impl<T: Real> Aligned<T> {
    pub fn zeros(length: usize) -> Self {
        let lines = vec![Lanes::default(); (length * size_of::<T>()).div_ceil(size_of::<Lanes>())];
        Self { lines, length, value: PhantomData }
    }

    /// The values, and what pads them to a whole line.
    pub fn lines(&mut self) -> &mut [Lanes] {
        &mut self.lines
    }
}

impl<T: Real> Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &bytemuck::cast_slice(&self.lines)[..self.length]
    }
}

impl<T: Real> DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut bytemuck::cast_slice_mut(&mut self.lines)[..self.length]
    }
}

/// Asks for the cache line at `index`, which may lie past the end.
#[inline(always)]
pub fn prefetch(values: &[f64], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(values.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, index);
}

/// Arrays above this many doubles leave the cache before they are read again.
const STREAMED_LENGTH: usize = 1 << 20;

/// Copies `from` into `array` at `start`. A large array is written past the cache, which saves
/// reading the lines that are about to be overwritten.
pub fn copy_into(array: &mut [f64], start: usize, from: &[f64]) {
    let is_streamed = array.len() >= STREAMED_LENGTH && from.len() >= 16 * LANES;
    let to = &mut array[start..][..from.len()];
    if is_streamed { stream(from, to) } else { to.copy_from_slice(from) }
}

#[cfg(target_arch = "x86_64")]
fn stream(from: &[f64], to: &mut [f64]) {
    use std::arch::x86_64::{_mm_loadu_pd, _mm_sfence, _mm_stream_pd};
    let (head, lines, tail) = bytemuck::pod_align_to_mut::<f64, Lanes>(to);
    let (first, rest) = from.split_at(head.len());
    let (middle, last) = rest.as_chunks::<LANES>();
    head.copy_from_slice(first);
    tail.copy_from_slice(last);
    // SAFETY: SSE2 is part of x86-64. Each pair lies inside its array, whose lines are aligned in
    // `to`, and the fence ends the stores before anything else can touch them.
    unsafe {
        for (line, values) in lines.iter_mut().zip(middle) {
            for pair in (0..LANES).step_by(2) {
                _mm_stream_pd(line.0.as_mut_ptr().add(pair), _mm_loadu_pd(values.as_ptr().add(pair)));
            }
        }
        _mm_sfence();
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn stream(from: &[f64], to: &mut [f64]) {
    to.copy_from_slice(from);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_streamed_copy_is_a_copy_at_any_alignment() {
        let mut array = vec![0.0; STREAMED_LENGTH];
        for (start, length) in [(0, 128), (3, 131), (7, 1000), (9, 5)] {
            let values = crate::testing::noise(start as u64, length);
            array[..2000].fill(7.0);
            copy_into(&mut array, start, &values);
            assert_eq!(array[start..start + length], values);
            assert!(array[..start].iter().chain(&array[start + length..2000]).all(|&value| value == 7.0));
        }
    }
}
