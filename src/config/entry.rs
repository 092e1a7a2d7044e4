//! One value of the document, read as the type that its key takes.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use toml::Value;

use super::document::{Document, excerpt};
use super::{Keyed, Named, Origin, Stated, number_text};
use crate::error::{Error, Result};
use crate::formula::{Scope, Template};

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

    pub fn origin(&self) -> Origin {
        Origin(format!("{}: {}", self.document.origin(&self.path), excerpt(&self.key())))
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.origin().error(message)
    }

    pub fn warn(&self, message: impl Display) {
        self.document.warn(self.origin().about(message));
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

    /// The text of a number or a formula.
    pub fn formula_text(&self) -> Result<String> {
        match self.value {
            Value::String(text) => Ok(text.clone()),
            Value::Integer(value) => Ok(number_text(*value as f64)),
            Value::Float(value) if value.is_finite() => Ok(number_text(*value)),
            Value::Float(value) => {
                Err(self.error(format!("its value, {value}, is not finite; give a finite number")))
            }
            _ => Err(self.expected("a number or a formula in quotes")),
        }
    }

    /// A number or a formula, whose parameters stay parameters.
    pub fn stated(&self, scope: &Scope) -> Result<Stated> {
        let template = Template::parse(&self.formula_text()?, scope).map_err(|error| self.error(error))?;
        Ok(Stated { key: self.key(), origin: self.origin(), template })
    }

    /// For a key that is evaluated only once, as the grid's are. The parameters that it names can then no longer change.
    fn shaping(&self, scope: &Scope) -> Result<Stated> {
        let stated = self.stated(scope)?;
        self.document.note_shaping(stated.template.parameters(), &stated.key);
        Ok(stated)
    }

    /// A formula that is evaluated only once: see [`Self::shaping`].
    pub fn formula(&self, scope: &Scope) -> Result<Keyed> {
        self.shaping(scope)?.formula(scope.parameters)
    }

    /// A finite number that is evaluated only once: see [`Self::shaping`].
    pub fn number(&self, constants: &Scope) -> Result<f64> {
        self.shaping(constants)?.number(constants.parameters)
    }

    /// A whole number that is evaluated only once: see [`Self::shaping`]. `what` describes the `range`.
    pub fn whole(&self, constants: &Scope, range: RangeInclusive<f64>, what: &str) -> Result<f64> {
        self.shaping(constants)?.whole(constants.parameters, range, what)
    }

    /// The coordinates of a point in so many `dimensions`; `what` describes one.
    pub fn point(&self, constants: &Scope, dimensions: usize, what: &str) -> Result<Vec<Stated>> {
        let coordinates = match dimensions {
            1 if !self.value.is_array() => vec![self.clone()],
            count => self.list(count..=count, what)?,
        };
        coordinates.iter().map(|item| item.stated(constants)).collect()
    }
}
