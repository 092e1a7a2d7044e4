//! From a TOML file to a validated problem.

mod boundary;
mod compatibility;
mod continuation;
mod describe;
mod document;
mod entry;
mod equation;
mod fields;
mod fingerprint;
mod geometry;
mod keys;
mod overrides;
mod parameters;
mod regions;
mod settings;
mod stretching;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;

pub use continuation::{Continuation, Member, abridge_values};
pub use describe::describe;
use document::{Document, Source};
pub use fingerprint::{fingerprint, region_pair};

use crate::error::{Error, Result};
use crate::formula::Scope;
use crate::model::*;

/// A commented starter configuration, which solves as it is.
pub const TEMPLATE: &str = include_str!("../../configs/template.toml");

const LARGEST_FILE_MIB: usize = 1;

/// Everything that a run needs to know.
#[derive(Clone, Debug)]
pub struct Config {
    pub problem: Problem,
    pub solver: SolverSettings,
    pub checkpoint: CheckpointSettings,
    pub output: OutputSettings,
    /// With it, `problem` is that of the first point.
    pub continuation: Option<Continuation>,
    /// The configuration as run: the file with the command line's overrides applied, as TOML.
    pub as_run: String,
}

/// The text of a configuration file.
pub fn read(path: &Path) -> Result<String> {
    let refuse = |reason: &str| {
        Error::bad_input(format!("cannot read the configuration {}: {reason}", path.display()))
    };
    let limit = LARGEST_FILE_MIB << 20;
    let mut bytes = Vec::new();
    if let Err(error) = File::open(path).and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
    {
        let with_extension = path.with_extension("toml");
        return Err(refuse(&match error.kind() {
            ErrorKind::NotFound if with_extension.is_file() => {
                format!("there is no such file; did you mean {}?", with_extension.display())
            }
            ErrorKind::NotFound => {
                "there is no such file; check the path, or start one with --template".into()
            }
            ErrorKind::IsADirectory => "it is a folder; name a .toml file".into(),
            _ => error.to_string(),
        }));
    }
    if bytes.len() > limit {
        return Err(refuse(&format!(
            "it is larger than {LARGEST_FILE_MIB} MiB; name a .toml file, and list data files under [fields] there"
        )));
    }
    crate::text::decode(&bytes).map_err(|reason| refuse(&reason))
}

/// Validates `text`, which came from `path`, under the command line's `--set` and `--output`.
///
/// It opens no file, so every rank that is given the same text reaches the same result.
pub fn parse(text: &str, path: &Path, overrides: &[String], output: Option<&Path>) -> Result<Config> {
    let (config, warnings) = parse_with_warnings(text, path, overrides, output)?;
    for warning in warnings {
        warning!("{warning}");
    }
    Ok(config)
}

fn parse_with_warnings(
    text: &str,
    path: &Path,
    overrides: &[String],
    output: Option<&Path>,
) -> Result<(Config, Vec<String>)> {
    let source = Arc::new(Source::new(&document::with_plain_spaces(text), path, overrides)?);
    let document = source.document();
    let mut config = validate(&document, output, None)?;
    continuation::read(&document, &source, &mut config)?;
    Ok((config, document.into_warnings()))
}

/// All but `[continuation]`. A `known` problem lends its grid, which may be long to build and large to keep.
fn validate(document: &Document, output: Option<&Path>, known: Option<&Problem>) -> Result<Config> {
    keys::check(document)?;
    let parameters = parameters::evaluate(document)?;
    let constants = Scope { parameters: &parameters, fields: &[], dimensions: 0, allows_u: false };
    let (mut grid, scheme) = match known {
        Some(problem) => (problem.grid.clone(), problem.scheme),
        None => geometry::read(document, &constants)?,
    };
    let mut fields = fields::read(document, &constants, grid.dimensions())?;
    let field_names: Vec<String> = fields.iter().map(|field| field.name.clone()).collect();
    let space = Scope {
        parameters: &parameters,
        fields: &field_names,
        dimensions: grid.dimensions(),
        allows_u: false,
    };

    let equation::Equation { conductivity, reaction, source, source_is_derived, exact } =
        equation::read(document, &space, &grid)?;
    let sides = boundary::read(document, &space, exact.as_ref(), &mut grid)?;
    let regions = regions::read(document, [&constants, &space], &grid)?;
    let solver = settings::solver(document, &constants, &space)?;
    let checkpoint = settings::checkpoint(document)?;
    let output_settings = settings::output(document, &constants, &grid, output)?;
    let on_sides = sides.iter().map(|(_, keyed)| keyed);
    fields::mark_integrated(&mut fields, [&source, &reaction].into_iter().chain(on_sides));

    let problem = Problem {
        grid,
        scheme,
        parameters,
        fields,
        conductivity,
        reaction,
        source,
        source_is_derived,
        exact,
        sides,
        regions,
    };
    compatibility::check(document, &problem, &solver)?;
    let as_run = document.as_run(output)?;
    Ok(Config { problem, solver, checkpoint, output: output_settings, continuation: None, as_run })
}

/// The shortest text that reads back as `value`. Fingerprints hold it, so it must never change.
fn number_text(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e16 => format!("{value}"),
        _ => format!("{value:e}"),
    }
}

/// Such as `[0, 0.5]`.
fn list_text(values: &[f64]) -> String {
    format!("[{}]", values.iter().map(|&value| number_text(value)).collect::<Vec<_>>().join(", "))
}
