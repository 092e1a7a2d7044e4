//! Elementary functions without branches, tables or calls, so that loops over them vectorise.
//!
//! They use no fused multiply-add, so a result has the same bits on every CPU and in every lane.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_PI, FRAC_PI_4, LOG2_E, SQRT_2};

/// Adding 1.5 * 2^52 rounds a number to an integer, and leaves that in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;
const FRACTION_BITS: u32 = 52;
const EXPONENT_BIAS: f64 = 1023.0;

/// log 2 as a sum. The first part has 32 bits, so its product with any exponent is exact.
const LN_2_PARTS: [f64; 2] = [0.6931471803691238, 1.9082149292705877e-10];
/// pi/2 as a sum. The first two parts have 33 bits, so their products with up to 2^20 are exact.
const HALF_PI_PARTS: [f64; 3] = [1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21];
/// What rounding cuts off pi/4.
const QUARTER_PI_TAIL: f64 = 3.061616997868383e-17;

/// (atan(t)/t - 1)/t^2 in powers of t^2: a Chebyshev fit up to t = tan(pi/8), good to 4e-17.
const ATAN_FIT: [f64; 11] = [
    -0.3333333333333333,
    0.1999999999999552,
    -0.14285714284666542,
    0.11111111015256361,
    -0.09090904578123903,
    0.07692183190826087,
    -0.06664511447381948,
    0.0585814891280221,
    -0.0508544973794026,
    0.03923165829558719,
    -0.01917688711906226,
];

/// 2/3, 2/5, ...: (2 atanh(s) - 2s)/s^3 in powers of s^2.
const ATANH_SERIES: [f64; 10] = {
    let mut series = [0.0; 10];
    let mut index = 0;
    while index < series.len() {
        series[index] = 2.0 / (2 * index + 3) as f64;
        index += 1;
    }
    series
};

/// 1/first!, 1/(first + 2)!, ...
const fn every_other_inverse_factorial<const N: usize>(first: usize) -> [f64; N] {
    let mut series = [0.0; N];
    let (mut n, mut factorial) = (1, 1.0);
    while n < first + 2 * N - 1 {
        factorial *= n as f64;
        if n >= first && (n - first).is_multiple_of(2) {
            series[(n - first) / 2] = 1.0 / factorial;
        }
        n += 1;
    }
    series
}

#[inline(always)]
fn polynomial<const N: usize>(x: f64, coefficients: [f64; N]) -> f64 {
    let mut sum = coefficients[N - 1];
    for index in (0..N - 1).rev() {
        sum = sum * x + coefficients[index];
    }
    sum
}

#[inline(always)]
fn round(x: f64) -> f64 {
    (x + ROUNDER) - ROUNDER
}

/// Unlike `f64::min`, this keeps a NaN.
#[inline(always)]
fn at_most(x: f64, limit: f64) -> f64 {
    if x > limit { limit } else { x }
}

/// a + b and what its rounding lost, where a is zero or the larger.
#[inline(always)]
fn exact_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    (sum, (a - sum) + b)
}

/// 2^k for an integer k from -1022 to 1023.
#[inline(always)]
fn power_of_two(k: f64) -> f64 {
    f64::from_bits((k + (ROUNDER + EXPONENT_BIAS)).to_bits() << FRACTION_BITS)
}

/// x 2^k in two steps, so that it overflows or underflows only if the result does.
#[inline(always)]
fn scale(x: f64, k: f64) -> f64 {
    let half = round(0.5 * k);
    x * power_of_two(half) * power_of_two(k - half)
}

/// A number split as k log 2 + r, with k an integer and |r| at most log(2)/2.
struct Exponent {
    k: f64,
    r: f64,
    cosh_r_less_one: f64,
    sinh_r_less_r: f64,
}

impl Exponent {
    /// Splits x + tail, where the tail is small.
    #[inline(always)]
    fn split(x: f64, tail: f64) -> Self {
        let k = round(x * LOG2_E);
        let r = (x - k * LN_2_PARTS[0]) + (tail - k * LN_2_PARTS[1]);
        let square = r * r;
        let even = polynomial(square, const { every_other_inverse_factorial::<6>(2) });
        let odd = polynomial(square, const { every_other_inverse_factorial::<6>(3) });
        Self { k, r, cosh_r_less_one: square * even, sinh_r_less_r: r * square * odd }
    }

    #[inline(always)]
    fn exp_r_less_one(&self) -> f64 {
        self.r + (self.cosh_r_less_one + self.sinh_r_less_r)
    }
}

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    exp_of_sum(x, 0.0)
}

#[inline(always)]
fn exp_of_sum(x: f64, tail: f64) -> f64 {
    let split = Exponent::split(x.clamp(-750.0, 750.0), tail);
    scale(1.0 + split.exp_r_less_one(), split.k)
}

/// (exp |x| + sign exp -|x|)/2, by the addition theorem, which needs no division.
#[inline(always)]
fn hyperbolic(x: f64, sign: f64) -> f64 {
    let Exponent { k, r, cosh_r_less_one, sinh_r_less_r } = Exponent::split(at_most(x.abs(), 750.0), 0.0);
    let decay = sign * power_of_two(-2.0 * at_most(k, 40.0));
    let (even, odd) = (1.0 + decay, 1.0 - decay);
    scale(even + (odd * r + (even * cosh_r_less_one + odd * sinh_r_less_r)), k - 1.0)
}

#[inline(always)]
pub fn sinh(x: f64) -> f64 {
    hyperbolic(x, -1.0).copysign(x)
}

#[inline(always)]
pub fn cosh(x: f64) -> f64 {
    hyperbolic(x, 1.0)
}

#[inline(always)]
pub fn tanh(x: f64) -> f64 {
    let split = Exponent::split(at_most(2.0 * x.abs(), 50.0), 0.0);
    let power = power_of_two(split.k);
    let exp_less_one = (power - 1.0) + power * split.exp_r_less_one();
    (exp_less_one / (exp_less_one + 2.0)).copysign(x)
}

/// log x for a positive, finite x, as a sum whose second part is far below the first's last digit.
#[inline(always)]
fn log_in_two_parts(x: f64) -> (f64, f64) {
    let (normal, shift) = if x < f64::MIN_POSITIVE { (x * (1u64 << 54) as f64, 54.0) } else { (x, 0.0) };
    // The offset makes the exponent step up at sqrt 2, so x = 2^k (1 + f) with f from -0.3 to 0.42.
    let bits = normal.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let k = f64::from_bits(ROUNDER.to_bits() | (bits >> FRACTION_BITS)) - (ROUNDER + EXPONENT_BIAS + shift);
    let f = f64::from_bits((bits & ((1 << FRACTION_BITS) - 1)) + FRAC_1_SQRT_2.to_bits()) - 1.0;
    // log(1 + f) = 2 atanh(s), and 2s = f - sf keeps the rounding of s out of the leading term.
    let s = f / (2.0 + f);
    let square = s * s;
    let correction = k * LN_2_PARTS[1] - s * (f - square * polynomial(square, ATANH_SERIES));
    let (rough, lost) = exact_sum(k * LN_2_PARTS[0], f);
    exact_sum(rough, lost + correction)
}

#[inline(always)]
pub fn log(x: f64) -> f64 {
    let at_or_below_zero = if x == 0.0 { f64::NEG_INFINITY } else { f64::NAN };
    let above_zero = if x == f64::INFINITY { x } else { log_in_two_parts(x).0 };
    if x > 0.0 { above_zero } else { at_or_below_zero }
}

/// Whether [`fractional_power`] applies. Its error grows with the exponent, and whole powers of
/// whole numbers should be exact.
#[inline(always)]
pub fn is_fractional_power(base: f64, exponent: f64) -> bool {
    (base.abs() < f64::INFINITY) & (exponent.abs() < 4.0) & (round(exponent) != exponent)
}

#[inline(always)]
pub fn fractional_power(base: f64, exponent: f64) -> f64 {
    // exp magnifies the rounding of its argument, so the product of the leading halves is kept exact.
    let leading_half = |x: f64| f64::from_bits(x.to_bits() & (u64::MAX << 27));
    let (log, log_tail) = log_in_two_parts(base);
    let (log_head, exponent_head) = (leading_half(log), leading_half(exponent));
    let tail = (exponent - exponent_head) * log_head + exponent * ((log - log_head) + log_tail);
    let power = exp_of_sum(exponent_head * log_head, tail);
    let at_zero = if exponent > 0.0 { 0.0 } else { f64::INFINITY };
    let at_or_below_zero = if base == 0.0 { at_zero } else { f64::NAN };
    if base > 0.0 { power } else { at_or_below_zero }
}

/// Whether an angle is too large for [`near_sin`] and [`near_cos`].
#[inline(always)]
pub fn is_far(x: f64) -> bool {
    x.abs() > 1e6
}

/// sin(x + quarter_turns pi/2) for x >= 0.
#[inline(always)]
fn turned_sine(x: f64, quarter_turns: u64) -> f64 {
    let rounded = x * FRAC_2_PI + ROUNDER;
    let k = rounded - ROUNDER;
    // Where the second term is the larger, both are so small that their sum is exact.
    let (head, lost) = exact_sum(x - k * HALF_PI_PARTS[0], -k * HALF_PI_PARTS[1]);
    let r = head + (lost - k * HALF_PI_PARTS[2]);
    let z = -(r * r);
    let sine = r + r * z * polynomial(z, const { every_other_inverse_factorial::<8>(3) });
    let cosine = 1.0 + z * polynomial(z, const { every_other_inverse_factorial::<8>(2) });
    let quadrant = rounded.to_bits().wrapping_add(quarter_turns);
    let value = if quadrant & 1 == 0 { sine } else { cosine };
    f64::from_bits(value.to_bits() ^ ((quadrant & 2) << 62))
}

#[inline(always)]
pub fn near_sin(x: f64) -> f64 {
    turned_sine(x.abs(), 0) * 1f64.copysign(x)
}

#[inline(always)]
pub fn near_cos(x: f64) -> f64 {
    turned_sine(x.abs(), 1)
}

#[inline(always)]
pub fn atan(x: f64) -> f64 {
    // Turning the point (1, |x|) back by no, one or two eighths of a turn leaves |t| <= tan(pi/8).
    let a = x.abs();
    let (rise, run, eighths) = if a > SQRT_2 - 1.0 { (a - 1.0, a + 1.0, 1.0) } else { (a, 1.0, 0.0) };
    let (rise, run, eighths) = if a > SQRT_2 + 1.0 { (-1.0, a, 2.0) } else { (rise, run, eighths) };
    let t = rise / run;
    let square = t * t;
    let tail = t * square * polynomial(square, ATAN_FIT) + eighths * QUARTER_PI_TAIL;
    ((eighths * FRAC_PI_4 + t) + tail).copysign(x)
}
