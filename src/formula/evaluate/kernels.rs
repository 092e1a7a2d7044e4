//! One operation applied to a run of values.

use crate::formula::elementary;
use crate::formula::operation::{self, Binary, Unary};
use crate::simd::vectorized;

/// An argument over a run of points.
#[derive(Clone, Copy)]
pub enum Values<'a> {
    Same(f64),
    Each(&'a [f64]),
}

impl Values<'_> {
    #[inline(always)]
    pub fn copy_to(self, out: &mut [f64]) {
        match self {
            Self::Same(value) => out.fill(value),
            Self::Each(values) => out.copy_from_slice(values),
        }
    }
}

/// Gives each listed operation its own copy of `$body`, in which `$operation` is a constant.
/// The rest call libm, so they gain nothing from that.
macro_rules! specialized {
    ($operation:ident: $kind:ident [$($variant:ident)*] $body:block) => {
        match $operation {
            $($kind::$variant => {
                let $operation = $kind::$variant;
                $body
            })*
            _ => $body,
        }
    };
}

vectorized! {
    pub fn unary(operation: Unary, a: Values, out: &mut [f64]) {
        let a = match a {
            Values::Same(a) => return out.fill(operation.apply(a)),
            Values::Each(a) => a,
        };
        let is_trigonometric = matches!(operation, Unary::Sin | Unary::Cos);
        if is_trigonometric && !a.iter().fold(false, |any, &a| any | elementary::is_far(a)) {
            if operation == Unary::Sin {
                for (out, &a) in out.iter_mut().zip(a) {
                    *out = elementary::near_sin(a);
                }
            } else {
                for (out, &a) in out.iter_mut().zip(a) {
                    *out = elementary::near_cos(a);
                }
            }
            return;
        }
        specialized!(operation: Unary [Neg Abs Sign Floor Sqrt Exp Log Atan Sinh Cosh Tanh] {
            for (out, &a) in out.iter_mut().zip(a) {
                *out = operation.apply(a);
            }
        });
    }

    pub fn binary(operation: Binary, a: Values, b: Values, out: &mut [f64]) {
        if let (Binary::Pow, Values::Each(bases), Values::Same(exponent)) = (operation, a, b)
            && bases.iter().fold(true, |all, &base| all & elementary::is_fractional_power(base, exponent))
        {
            for (out, &base) in out.iter_mut().zip(bases) {
                *out = elementary::fractional_power(base, exponent);
            }
            return;
        }
        specialized!(operation: Binary [Add Sub Mul Product Div Min Max Less LessEqual Equal NotEqual] {
            match (a, b) {
                (Values::Same(a), Values::Same(b)) => out.fill(operation.apply(a, b)),
                (Values::Same(a), Values::Each(b)) => {
                    for (out, &b) in out.iter_mut().zip(b) {
                        *out = operation.apply(a, b);
                    }
                }
                (Values::Each(a), Values::Same(b)) => {
                    for (out, &a) in out.iter_mut().zip(a) {
                        *out = operation.apply(a, b);
                    }
                }
                (Values::Each(a), Values::Each(b)) => {
                    for ((out, &a), &b) in out.iter_mut().zip(a).zip(b) {
                        *out = operation.apply(a, b);
                    }
                }
            }
        });
    }

    pub fn select(condition: Values, then: Values, otherwise: Values, out: &mut [f64]) {
        match (condition, then) {
            (Values::Same(0.0), _) => otherwise.copy_to(out),
            (Values::Same(condition), _) if condition.is_nan() => out.fill(f64::NAN),
            (Values::Same(_), _) => then.copy_to(out),
            (Values::Each(condition), Values::Same(then)) => {
                otherwise.copy_to(out);
                for (out, &condition) in out.iter_mut().zip(condition) {
                    *out = operation::select(condition, then, *out);
                }
            }
            (Values::Each(condition), Values::Each(then)) => {
                otherwise.copy_to(out);
                for ((out, &condition), &then) in out.iter_mut().zip(condition).zip(then) {
                    *out = operation::select(condition, then, *out);
                }
            }
        }
    }
}
