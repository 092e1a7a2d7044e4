//! The recurrences of Taylor arithmetic, on a block of points at a time.

use std::ops::Range;

use crate::formula::operation::{product, select};
use crate::simd::vectorized;

/// The points in a block: enough to hide the latency of a sum, few enough for the CPU's registers.
pub const LANES: usize = 32;

/// One value for each point of a block.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub struct Block(pub [f64; LANES]);

// SAFETY: a block is an array of floats, which may have any bits, zeros included.
unsafe impl bytemuck::Zeroable for Block {}
// SAFETY: as above, and the array's size is a multiple of the alignment, so there is no padding.
unsafe impl bytemuck::Pod for Block {}

impl Block {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    fn from_lanes(value: impl Fn(usize) -> f64) -> Self {
        let mut block = Self::ZERO;
        for lane in 0..LANES {
            block.0[lane] = value(lane);
        }
        block
    }

    #[inline(always)]
    fn any(&self, holds: impl Fn(f64) -> bool) -> bool {
        self.0.iter().fold(false, |any, &value| any | holds(value))
    }
}

/// The number of a series in a [`Table`].
pub type Series = usize;

/// An argument of a function, and the function's derivative by it.
#[derive(Clone, Copy)]
pub struct Link {
    pub argument: Series,
    pub slope: Series,
}

/// How a series w follows from others.
#[derive(Clone, Copy)]
pub enum Rule {
    Neg(Series),
    Add(Series, Series),
    Sub(Series, Series),
    /// Times a factor that has only a value.
    Scale {
        factor: Series,
        series: Series,
    },
    /// Over a divisor that has only a value.
    Shrink {
        divisor: Series,
        series: Series,
    },
    /// Condition, then, otherwise. Only the condition's value counts.
    Select(Series, Series, Series),
    Mul(Series, Series),
    Div(Series, Series),
    /// w' is the sum of slope times argument' over the links.
    Chain(Link, Option<Link>),
    /// To an exponent that has only a value.
    Power {
        base: Series,
        exponent: Series,
    },
}

impl Rule {
    pub fn renumbered(self, new: impl Fn(Series) -> Series) -> Self {
        let link = |link: Link| Link { argument: new(link.argument), slope: new(link.slope) };
        match self {
            Self::Neg(a) => Self::Neg(new(a)),
            Self::Add(a, b) => Self::Add(new(a), new(b)),
            Self::Sub(a, b) => Self::Sub(new(a), new(b)),
            Self::Scale { factor, series } => Self::Scale { factor: new(factor), series: new(series) },
            Self::Shrink { divisor, series } => Self::Shrink { divisor: new(divisor), series: new(series) },
            Self::Select(condition, a, b) => Self::Select(new(condition), new(a), new(b)),
            Self::Mul(a, b) => Self::Mul(new(a), new(b)),
            Self::Div(a, b) => Self::Div(new(a), new(b)),
            Self::Chain(first, second) => Self::Chain(link(first), second.map(link)),
            Self::Power { base, exponent } => Self::Power { base: new(base), exponent: new(exponent) },
        }
    }
}

#[derive(Clone, Copy)]
pub struct Step {
    pub target: Series,
    pub rule: Rule,
}

/// The coefficients of all series on one block. Those from `varying_count` on have only a value.
#[derive(Default)]
pub struct Table {
    blocks: Vec<Block>,
    varying_count: usize,
    terms: usize,
}

impl Table {
    /// Makes room for `terms` coefficients in each series that varies.
    pub fn reshape(&mut self, series_count: usize, varying_count: usize, terms: usize) {
        self.blocks.resize(series_count + varying_count * (terms - 1), Block::ZERO);
        (self.varying_count, self.terms) = (varying_count, terms);
    }

    #[inline(always)]
    fn index(&self, series: Series, order: usize) -> usize {
        series + series.min(self.varying_count) * (self.terms - 1) + order
    }

    #[inline(always)]
    fn stored(&self, series: Series) -> &[Block] {
        &self.blocks[self.index(series, 0)..self.index(series + 1, 0)]
    }

    #[inline(always)]
    pub fn get(&self, series: Series, order: usize) -> &[f64; LANES] {
        &self.stored(series).get(order).unwrap_or(&Block::ZERO).0
    }

    #[inline(always)]
    pub fn get_mut(&mut self, series: Series, order: usize) -> &mut Block {
        let index = self.index(series, order);
        &mut self.blocks[index]
    }

    /// Coefficient k of w, from those up to k of its arguments and those below k of slopes and w.
    ///
    /// With `CAREFUL`, zero times anything is zero. That costs more, and changes only NaNs.
    #[inline(always)]
    fn coefficient<const CAREFUL: bool>(&self, Step { target: w, rule }: Step, k: usize) -> Block {
        let plain = |_, _| 1.0;
        match rule {
            Rule::Neg(a) => self.combine((a, k), (a, k), |a, _| -a),
            Rule::Add(a, b) => self.combine((a, k), (b, k), |a, b| a + b),
            Rule::Sub(a, b) => self.combine((a, k), (b, k), |a, b| a - b),
            Rule::Scale { factor, series } => self.combine((factor, 0), (series, k), product),
            Rule::Shrink { divisor, series } => self.combine((series, k), (divisor, 0), |a, b| a / b),
            Rule::Select(condition, a, b) => {
                let (condition, a, b) = (self.get(condition, 0), self.get(a, k), self.get(b, k));
                Block::from_lanes(|lane| select(condition[lane], a[lane], b[lane]))
            }
            Rule::Mul(a, b) => self.convolve::<CAREFUL>(Block::ZERO, a, b, 0..k + 1, plain),
            Rule::Div(a, b) => {
                let known = self.convolve::<CAREFUL>(Block::ZERO, b, w, 1..k + 1, plain);
                let (a, b) = (self.get(a, k), self.get(b, 0));
                Block::from_lanes(|lane| (a[lane] - known.0[lane]) / b[lane])
            }
            Rule::Chain(first, second) => {
                let mut sum =
                    self.convolve::<CAREFUL>(Block::ZERO, first.argument, first.slope, 1..k + 1, |j, _| j);
                if let Some(Link { argument, slope }) = second {
                    sum = self.convolve::<CAREFUL>(sum, argument, slope, 1..k + 1, |j, _| j);
                }
                let inverse = 1.0 / k as f64;
                Block::from_lanes(|lane| sum.0[lane] * inverse)
            }
            Rule::Power { base, exponent } => {
                let (value, p, order) = (self.get(base, 0), self.get(exponent, 0), k as f64);
                let weight = |j: f64, lane: usize| p[lane] * j - (order - j);
                let sum = self.convolve::<CAREFUL>(Block::ZERO, base, w, 1..k + 1, weight);
                let mut power = Block::from_lanes(|lane| sum.0[lane] / (order * value[lane]));
                if Block(*value).any(|value| value == 0.0) {
                    for lane in (0..LANES).filter(|&lane| value[lane] == 0.0) {
                        power.0[lane] = power_from_zero(
                            |j| self.get(base, j)[lane],
                            |j| self.get(w, j)[lane],
                            p[lane],
                            k,
                        );
                    }
                }
                power
            }
        }
    }

    #[inline(always)]
    fn combine(&self, a: (Series, usize), b: (Series, usize), operation: impl Fn(f64, f64) -> f64) -> Block {
        let (a, b) = (self.get(a.0, a.1), self.get(b.0, b.1));
        Block::from_lanes(|lane| operation(a[lane], b[lane]))
    }

    /// Adds weight(j, lane) a[j] b[k - j] to `sum` for each j in `orders`, the last of which is k.
    #[inline(always)]
    fn convolve<const CAREFUL: bool>(
        &self,
        mut sum: Block,
        a: Series,
        b: Series,
        orders: Range<usize>,
        weight: impl Fn(f64, usize) -> f64,
    ) -> Block {
        let (k, a, b) = (orders.end - 1, self.stored(a), self.stored(b));
        let (first, end) = (orders.start.max((k + 1).saturating_sub(b.len())), orders.end.min(a.len()));
        for j in first..end {
            let (Block(a), Block(b)) = (&a[j], &b[k - j]);
            for lane in 0..LANES {
                let weighted = weight(f64::from(j as u32), lane) * a[lane];
                sum.0[lane] += if CAREFUL { product(weighted, b[lane]) } else { weighted * b[lane] };
            }
        }
        sum
    }
}

/// Coefficient k of w = a^p where a starts from zero, or NaN if w has no such derivative.
///
/// If a = t^m b then w = t^(mp) b^p, so the usual recurrence holds with both series shifted.
fn power_from_zero(a: impl Fn(usize) -> f64, w: impl Fn(usize) -> f64, p: f64, k: usize) -> f64 {
    let Some(m) = (1..=k).find(|&j| a(j) != 0.0) else { return 0.0 };
    let shift = m as f64 * p;
    if p == 0.0 || (k as f64) < shift {
        return 0.0;
    } else if p < 1.0 || shift.fract() != 0.0 {
        return f64::NAN;
    }
    match k - shift as usize {
        0 => libm::pow(a(m), p),
        n => {
            (1..=n).map(|j| (p * j as f64 - (n - j) as f64) * a(m + j) * w(k - j)).sum::<f64>()
                / (n as f64 * a(m))
        }
    }
}

vectorized! {
    /// Runs `earlier_steps` for each order from 1 to the one before the last, then `last_steps`.
    pub fn expand(table: &mut Table, earlier_steps: &[Step], last_steps: &[Step]) {
        for order in 1..table.terms {
            for &step in if order + 1 < table.terms { earlier_steps } else { last_steps } {
                let mut block = table.coefficient::<false>(step, order);
                if matches!(step.rule, Rule::Mul(..) | Rule::Div(..) | Rule::Chain(..)) && block.any(f64::is_nan) {
                    block = table.coefficient::<true>(step, order);
                }
                *table.get_mut(step.target, order) = block;
            }
        }
    }
}
