//! Vector code chosen at run time, since login and compute nodes differ.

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
