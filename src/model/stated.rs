//! One value as the user stated it, and the checks that it must pass at any values of the parameters.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::Keyed;
use crate::error::{Error, Result};
use crate::formula::Template;
use crate::number::number_text;

/// Every parameter's name and value, in the order of the file.
pub type Values = [(String, f64)];

/// Where a key was given, as messages about it begin: `cfg.toml, line 4: equation.source`.
#[derive(Clone, Debug)]
pub struct Origin(pub String);

impl Origin {
    pub fn about(&self, message: impl Display) -> String {
        format!("{}: {message}", self.0)
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::bad_input(self.about(message))
    }

    pub fn out_of_range(&self, what: &str, value: f64) -> Error {
        self.error(format!("expected {what}, but found {}", number_text(value)))
    }
}

/// A formula or a number that may use parameters.
#[derive(Clone, Debug)]
pub struct Stated {
    pub key: String,
    pub origin: Origin,
    pub template: Template,
}

impl Stated {
    /// A value that the user did not write as a formula, such as a default.
    pub fn constant(key: impl Into<String>, value: f64) -> Self {
        let key = key.into();
        Self { origin: Origin(key.clone()), key, template: Template::constant(value) }
    }

    /// The formula at these values. If it comes to a constant, that must be finite.
    pub fn formula(&self, values: &Values) -> Result<Keyed> {
        let formula = self.template.bind(values);
        match formula.as_constant() {
            Some(value) if !value.is_finite() => Err(self.origin.error(format!(
                "its value, {value}, is not finite; \
                 look for a division by zero, an overflow, or a root or logarithm of a number that has none"
            ))),
            _ => Ok(Keyed { key: self.key.clone(), formula }),
        }
    }

    /// The finite value of a formula of parameters.
    pub fn number(&self, values: &Values) -> Result<f64> {
        self.formula(values)?.formula.as_constant().ok_or_else(|| self.origin.error("expected a constant"))
    }

    /// A number that is whole but for the rounding of a formula such as `0.3 / 0.1`. `what` describes the `range`.
    pub fn whole(&self, values: &Values, range: RangeInclusive<f64>, what: &str) -> Result<f64> {
        let value = self.number(values)?;
        let whole = value.round();
        if (value - whole).abs() <= 8.0 * f64::EPSILON * whole && range.contains(&whole) {
            Ok(whole)
        } else {
            Err(self.origin.out_of_range(what, value))
        }
    }
}
