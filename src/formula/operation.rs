//! The operations of the language, and what each does to single numbers.

use super::elementary;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Abs,
    Sign,
    Floor,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Asinh,
    Acosh,
    Atanh,
    Erf,
    /// By its index in the scope. Only [`super::Formula::at_time`] can give it a value.
    History(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    /// See [`product`].
    Product,
    Div,
    Pow,
    Atan2,
    Min,
    Max,
    Less,
    LessEqual,
    Equal,
    NotEqual,
}

impl Unary {
    #[inline(always)]
    pub fn apply(self, a: f64) -> f64 {
        match self {
            Self::Neg => -a,
            Self::Abs => a.abs(),
            Self::Sign => select(a, 1f64.copysign(a), 0.0),
            Self::Floor => a.floor(),
            Self::Sqrt => a.sqrt(),
            Self::Exp => elementary::exp(a),
            Self::Log => elementary::log(a),
            Self::Log10 => libm::log10(a),
            Self::Sin if elementary::is_far(a) => libm::sin(a),
            Self::Sin => elementary::near_sin(a),
            Self::Cos if elementary::is_far(a) => libm::cos(a),
            Self::Cos => elementary::near_cos(a),
            Self::Tan => libm::tan(a),
            Self::Asin => libm::asin(a),
            Self::Acos => libm::acos(a),
            Self::Atan => elementary::atan(a),
            Self::Sinh => elementary::sinh(a),
            Self::Cosh => elementary::cosh(a),
            Self::Tanh => elementary::tanh(a),
            Self::Asinh => libm::asinh(a),
            // libm returns a number for some negative arguments.
            Self::Acosh if a < 1.0 => f64::NAN,
            Self::Acosh => libm::acosh(a),
            Self::Atanh => libm::atanh(a),
            Self::Erf => libm::erf(a),
            Self::History(_) => f64::NAN,
        }
    }
}

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        let unless_nan = |value: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { value };
        let truth = |holds: bool| unless_nan(if holds { 1.0 } else { 0.0 });
        match self {
            Self::Add => a + b,
            Self::Sub => a - b,
            Self::Mul => a * b,
            Self::Product => product(a, b),
            Self::Div => a / b,
            Self::Pow if elementary::is_fractional_power(a, b) => elementary::fractional_power(a, b),
            Self::Pow => libm::pow(a, b),
            Self::Atan2 => libm::atan2(a, b),
            Self::Min => unless_nan(if a < b { a } else { b }),
            Self::Max => unless_nan(if a > b { a } else { b }),
            Self::Less => truth(a < b),
            Self::LessEqual => truth(a <= b),
            Self::Equal => truth(a == b),
            Self::NotEqual => truth(a != b),
        }
    }

    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Less | Self::LessEqual | Self::Equal | Self::NotEqual)
    }
}

/// `a * b`, except that a zero beats an infinity or a NaN.
///
/// The chain and product rules need it: sqrt(max(u, 0)) is flat for u < 0, though sqrt is steep at 0.
#[inline(always)]
pub fn product(a: f64, b: f64) -> f64 {
    if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b }
}

/// `if(condition, then, otherwise)`. A condition that is NaN picks neither.
#[inline(always)]
pub fn select(condition: f64, then: f64, otherwise: f64) -> f64 {
    let taken = if condition == 0.0 { otherwise } else { then };
    if condition.is_nan() { f64::NAN } else { taken }
}
