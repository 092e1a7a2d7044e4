//! One value of the document, read as the type that its key takes.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use toml::Value;

use super::document::{Document, excerpt};
use super::{Keyed, Named, number_text};
use crate::error::{Error, Result};
use crate::formula::{Formula, Scope};

pub const UNEXPANDED: &str = "only a shell expands ~ and $NAME; write the path in full";

/// Taken as written, `~/runs` or `$SCRATCH/runs` would make a folder of that very name.
pub fn is_unexpanded(path: &Path) -> bool {
    path.starts_with("~") || path.iter().any(|part| part.as_encoded_bytes().starts_with(b"$"))
}

/// A key and its value. An item of a list goes by the list's key.
#[derive(Clone)]
pub struct Entry<'a> {
    document: &'a Document<'a>,
    pub path: Vec<&'a str>,
    pub value: &'a Value,
}

impl<'a> Entry<'a> {
    pub fn root(document: &'a Document<'a>, value: &'a Value) -> Self {
        Self { document, path: Vec::new(), value }
    }

    /// The last part of the key.
    pub fn name(&self) -> &'a str {
        self.path.last().copied().unwrap_or_default()
    }

    pub fn key(&self) -> String {
        self.path.join(".")
    }

    pub fn get(&self, name: &str) -> Option<Self> {
        self.value.as_table()?.get_key_value(name).map(|pair| self.child(pair))
    }

    /// What a table holds; nothing if this is no table.
    pub fn entries(&self) -> Vec<Self> {
        self.value.as_table().into_iter().flatten().map(|pair| self.child(pair)).collect()
    }

    fn child(&self, (name, value): (&'a String, &'a Value)) -> Self {
        Self { document: self.document, path: [&self.path[..], &[name]].concat(), value }
    }

    fn about(&self, message: impl Display) -> String {
        format!("{}: {}: {message}", self.document.origin(&self.path), excerpt(&self.key()))
    }

    pub fn error(&self, message: impl Display) -> Error {
        Error::bad_input(self.about(message))
    }

    pub fn warn(&self, message: impl Display) {
        self.document.warn(self.about(message));
    }

    pub fn expected(&self, what: impl Display) -> Error {
        self.error(format!("expected {what}, but found {}", excerpt(&self.value.to_string())))
    }

    /// The items of a list whose length is in `lengths`; `what` describes such a list.
    pub fn list(&self, lengths: RangeInclusive<usize>, what: &str) -> Result<Vec<Self>> {
        let items = self.value.as_array().filter(|items| lengths.contains(&items.len()));
        let items = items.ok_or_else(|| self.expected(what))?;
        Ok(items.iter().map(|value| Self { value, ..self.clone() }).collect())
    }

    pub fn is_word(&self, word: &str) -> bool {
        self.value.as_str().is_some_and(|text| text.trim().eq_ignore_ascii_case(word))
    }

    pub fn choice<T: Named>(&self) -> Result<T> {
        T::NAMES.iter().find(|(_, name)| self.is_word(name)).map(|(choice, _)| *choice).ok_or_else(|| {
            let names: Vec<String> = T::NAMES.iter().map(|(_, name)| format!("{name:?}")).collect();
            self.expected(names.join(" or "))
        })
    }

    pub fn flag(&self) -> Result<bool> {
        let word = || [true, false].into_iter().find(|flag| self.is_word(&flag.to_string()));
        self.value.as_bool().or_else(word).ok_or_else(|| self.expected("true or false"))
    }

    /// The path of a file, a directory or a dataset.
    pub fn path_text(&self) -> Result<&'a str> {
        match self.value.as_str() {
            // TOML reads the \n of "data\new" as a line break.
            Some(text) if text.contains(char::is_control) => {
                Err(self.error(format!("{text:?} holds a control character; write paths with /")))
            }
            Some(text) if is_unexpanded(Path::new(text)) => Err(self.error(UNEXPANDED)),
            Some(text) if !text.trim().is_empty() => Ok(text),
            _ => Err(self.expected("a path in quotes")),
        }
    }

    pub fn formula(&self, scope: &Scope) -> Result<Keyed> {
        let text = match self.value {
            Value::String(text) => text.clone(),
            Value::Integer(value) => number_text(*value as f64),
            Value::Float(value) => number_text(self.finite(*value)?),
            _ => return Err(self.expected("a number or a formula in quotes")),
        };
        let formula = Formula::parse(&text, scope).map_err(|error| self.error(error))?;
        formula.as_constant().map(|value| self.finite(value)).transpose()?;
        Ok(Keyed { key: self.key(), formula })
    }

    /// A finite number, or a formula of `constants`.
    pub fn number(&self, constants: &Scope) -> Result<f64> {
        self.formula(constants)?.formula.as_constant().ok_or_else(|| self.expected("a constant"))
    }

    /// A number that is whole but for the rounding of a formula such as `0.3 / 0.1`.
    pub fn whole(&self, constants: &Scope, range: RangeInclusive<f64>, what: &str) -> Result<f64> {
        let value = self.number(constants)?;
        let whole = value.round();
        if (value - whole).abs() <= 8.0 * f64::EPSILON * whole && range.contains(&whole) {
            Ok(whole)
        } else {
            Err(self.out_of_range(what, value))
        }
    }

    pub fn out_of_range(&self, what: &str, value: f64) -> Error {
        self.error(format!("expected {what}, but found {}", number_text(value)))
    }

    fn finite(&self, value: f64) -> Result<f64> {
        if value.is_finite() {
            return Ok(value);
        }
        let cause = if self.value.is_str() {
            "look for a division by zero, an overflow, or a root or logarithm of a number that has none"
        } else {
            "give a finite number"
        };
        Err(self.error(format!("its value, {value}, is not finite; {cause}")))
    }
}
