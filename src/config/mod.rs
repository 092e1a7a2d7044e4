//! From a TOML file to a validated problem.

mod boundary;
mod continuation;
mod definitions;
mod describe;
mod document;
mod entry;
mod equation;
mod fields;
mod fingerprint;
mod geometry;
mod keys;
mod open;
mod output;
mod overrides;
mod parameters;
mod record;
mod regions;
mod settings;
mod stretching;
#[cfg(test)]
mod tests;
mod time;
mod walled_sides;

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use describe::describe;
pub use document::DICTIONARY;
use document::Document;
pub use entry::{UNEXPANDED, is_unexpanded};
pub use fingerprint::{cells_pair, fingerprint, region_pair};
pub use overrides::Override;
use record::Record;
pub use record::abridge_values;

use crate::error::{Error, Result};
use crate::formula::{GRADIENT_NAMES, Scope};
use crate::model::*;
use crate::number::{list_text, number_text};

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
    /// With `[time]`.
    pub schedule: Option<Schedule>,
    /// Those of its warnings that other values of the parameters may lift.
    pub doubts: Vec<String>,
    /// As stated. In a sweep they differ from those of `problem`, which is at the first of the values.
    parameters: Parameters,
    statement: Arc<Statement>,
    stated_continuation: Option<Arc<StatedContinuation>>,
    record: Arc<Record>,
}

impl Config {
    /// The configuration as run, as TOML: the file, with the command line's overrides and later changes of parameters.
    pub fn as_run(&self) -> &str {
        self.record.text()
    }

    /// The configuration that sweeps only this value, or saves only this time, if the whole list is too long for the file of each.
    pub fn abridged_at(&self, value: f64) -> Option<String> {
        self.record.abridged_at(value)
    }

    /// What `--set parameters.NAME=VALUE` would have given for each, without parsing anything. Every rank gets the same result.
    pub fn with_parameters(&self, values: &[(&str, f64)]) -> Result<Self> {
        let indexed = values.iter().map(|&(name, value)| Ok((self.index_of_free(name)?, value)));
        let parameters = self.parameters.with(&indexed.collect::<Result<Vec<_>>>()?);
        let record = Arc::new(self.record.with_parameters(values));
        let rebound =
            parameters.and_then(|parameters| self.rebound(self.statement.clone(), parameters, record));
        rebound.map_err(|error| values.iter().rfold(error, |error, &(name, value)| blame(name, value, error)))
    }

    /// The values that [`Self::with_parameters`] has been given.
    pub fn changed_parameters(&self) -> Vec<(&str, f64)> {
        self.record.changes()
    }

    /// Refuses a parameter that cannot change.
    fn index_of_free(&self, name: &str) -> Result<usize> {
        let index =
            self.parameters.index_of(name).ok_or_else(|| parameters::unknown(name, &self.parameters))?;
        match self.statement.key_shaped_by(&self.parameters.influence_of(index)) {
            None => Ok(index),
            Some(key) => Err(Error::bad_input(format!(
                "parameters.{name}: it shapes {key}, which is fixed once a solver is set up; \
                 make a new solver for each value of {name}"
            ))),
        }
    }

    /// The entries of `[histories]`. Formulas refer to them by their index.
    pub fn histories(&self) -> &[HistorySource] {
        self.statement.time.as_ref().map_or(&[], |time| &time.histories)
    }

    /// The value of `grid.split`, if it is given.
    pub fn stated_split(&self) -> Option<Split> {
        self.statement.split
    }

    /// The same configuration, with this axis of the stated order cut in place of the one that `"auto"` has chosen.
    pub fn with_cut_axis(&self, cut_axis: usize) -> Result<Self> {
        let statement = Arc::new(Statement { cut_axis, ..Statement::clone(&self.statement) });
        self.rebound(statement, self.parameters.clone(), self.record.clone())
    }

    /// This configuration on a grid with these counts, in the stated order, as `grid.accuracy` chooses them.
    pub fn with_cells(&self, cells: &[usize]) -> Result<Self> {
        let grid = self.statement.grid.with_cells(cells);
        let statement = Arc::new(Statement { grid, ..Statement::clone(&self.statement) });
        self.rebound(statement, self.parameters.clone(), self.record.clone())
    }

    fn rebound(
        &self,
        statement: Arc<Statement>,
        parameters: Parameters,
        record: Arc<Record>,
    ) -> Result<Self> {
        let Instance { problem, solver, probes, schedule } = statement.bind(parameters.values())?;
        Self {
            doubts: statement.suspects.doubts(&problem),
            problem,
            solver,
            checkpoint: self.checkpoint,
            output: OutputSettings { probes, ..self.output.clone() },
            continuation: None,
            schedule,
            parameters,
            statement,
            stated_continuation: self.stated_continuation.clone(),
            record,
        }
        .with_continuation_bound()
    }

    /// Binds `[continuation]`, if there is one, and makes the problem that of the first point.
    fn with_continuation_bound(self) -> Result<Self> {
        let Some(stated) = &self.stated_continuation else { return Ok(self) };
        let continuation = stated.bind(&self.statement, &self.parameters)?;
        let (problem, solver) = match continuation.values.first() {
            Some(first) => (first.problem.clone(), first.solver.clone()),
            None => (self.problem, self.solver.by_newton()),
        };
        Ok(Self { problem, solver, continuation: Some(continuation), ..self })
    }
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

/// A configuration before it is validated.
#[derive(Clone, Debug, Default)]
pub struct Source {
    pub text: String,
    /// Messages name it, and data files are relative to it.
    pub path: PathBuf,
    /// Each is applied over the text and over those before it.
    pub overrides: Vec<Override>,
}

impl Source {
    /// Refuses a text that is not TOML.
    pub fn check_syntax(&self) -> Result<()> {
        Document::new(self).map(drop)
    }

    /// Whether `[fields]` has an entry of this name, with no file.
    pub fn declares_array(&self, name: &str) -> bool {
        let is_array = |entry: entry::Entry| entry.value.is_table() && entry.get("file").is_none();
        Document::new(self).is_ok_and(|document| document.get("fields", name).is_some_and(is_array))
    }

    /// Validates it under the command line's `--output`.
    ///
    /// It opens no file, so every rank that is given the same text reaches the same result.
    pub fn parse(&self, output: Option<&Path>) -> Result<Config> {
        let (config, warnings) = validate(Document::new(self)?, output)?;
        for warning in warnings {
            warning!("{warning}");
        }
        Ok(config)
    }
}

/// As [`Source::parse`], for a `text` that came from `path`, under the command line's `--set`.
pub fn parse(text: &str, path: &Path, overrides: &[String], output: Option<&Path>) -> Result<Config> {
    let overrides = overrides.iter().map(|text| Override::parse(text)).collect::<Result<_>>()?;
    Source { text: text.into(), path: path.into(), overrides }.parse(output)
}

/// Also gives the warnings.
fn validate(document: Document, output: Option<&Path>) -> Result<(Config, Vec<String>)> {
    keys::check(&document)?;
    let parameters = parameters::read(&document)?;
    let mut statement = read_statement(&document, &parameters)?;
    open::read(&document, &mut statement, parameters.values())?;
    walled_sides::close(&mut statement, parameters.values());
    let Instance { mut problem, solver, probes, schedule } = statement.bind(parameters.values())?;
    // This needs a bound problem only for the spelling of a derived source, which no parameter's value changes.
    let on_sides = problem.conditions();
    // Within the cells that walls and materials cut, formulas are evaluated at any point.
    let has_cuts = problem.regions.iter().any(Region::cuts_cells);
    let in_cut_cells =
        problem.formulas().chain(problem.regions.iter().flat_map(Region::formulas)).filter(|_| has_cuts);
    let integrands = problem.integrals.iter().map(|(_, keyed)| keyed);
    let of_time = problem.transient.iter().flat_map(crate::model::Transient::formulas);
    fields::mark_integrated(
        &mut statement.fields,
        [&problem.source, &problem.reaction]
            .into_iter()
            .chain(on_sides)
            .chain(integrands)
            .chain(of_time)
            .chain(problem.injected())
            .chain(in_cut_cells),
    );
    statement.fields.iter_mut().for_each(|field| field.is_integrated |= solver.accuracy.refines_at_will());
    fields::mark_velocity(&mut statement.fields, &problem.grid.to_stated(problem.velocity()));
    problem.fields.clone_from(&statement.fields);

    let doubts = statement.suspects.doubts(&problem);
    doubts.iter().for_each(|doubt| document.warn(doubt.clone()));
    let stated_continuation = continuation::read(&document, &parameters)?.map(Arc::new);
    if schedule.is_some() {
        settings::warn_of_other_methods(&document, "[time]");
    }
    if stated_continuation.is_some() {
        settings::warn_of_other_methods(&document, "[continuation]");
        if let Some(entry) = document.get("grid", "accuracy") {
            return Err(entry.error(
                "a branch stays on one grid; remove [continuation], or give grid.order in place of this key",
            ));
        }
    }
    let config = Config {
        problem,
        solver,
        checkpoint: settings::checkpoint(&document)?,
        output: output::read(&document, output, probes)?,
        continuation: None,
        schedule,
        doubts,
        parameters,
        statement: Arc::new(statement),
        stated_continuation,
        record: Arc::new(Record::new(document.as_run(output))),
    };
    Ok((config.with_continuation_bound()?, document.into_warnings()))
}

/// Checks all that no value of a parameter can change. Only the grid and the fields take the parameters' values.
fn read_statement(document: &Document, parameters: &Parameters) -> Result<Statement> {
    let definitions = definitions::read(document)?;
    let histories = time::history_names(document)?;
    let constants =
        Scope { definitions: &definitions, histories: &histories, ..Scope::constants(parameters.values()) };
    let (mut grid, scheme) = geometry::read(document, &constants)?;
    let split = geometry::split(document, grid.dimensions())?;
    let fields = fields::read(document, &constants, grid.dimensions())?;
    let field_names: Vec<String> = fields.iter().map(|field| field.name.clone()).collect();
    let allows_time = document.root().get("time").is_some();
    let space = Scope { fields: &field_names, dimensions: grid.dimensions(), allows_time, ..constants };
    let gradient = GRADIENT_NAMES[..grid.dimensions()].iter().map(|&name| name.to_owned());
    let with_gradient: Vec<String> = field_names.iter().cloned().chain(gradient).collect();
    let of_solution = Scope { fields: &with_gradient, allows_u: true, ..space };
    definitions::check(document, &Scope { allows_time: true, ..of_solution })?;
    let equation = equation::read(document, &space)?;
    let origin = |table, key| document.get(table, key).map(|entry| entry.origin());
    Ok(Statement {
        sides: boundary::read(document, &space, equation.exact.as_ref(), &mut grid)?,
        total_sides: boundary::total_sides(document, &grid),
        jumps: boundary::jumps(document, &constants, &grid)?,
        regions: regions::read(document, [&constants, &space], &grid)?,
        solver: settings::solver(document, &constants, &space)?,
        time: time::read(document, [&constants, &space], equation.exact.as_ref())?,
        probes: output::probes(document, &constants, &grid)?,
        integrals: output::integrals(document, &of_solution)?,
        stored: output::fields(document, &of_solution)?,
        scheme_origin: origin("grid", "scheme"),
        suspects: Suspects {
            exact: origin("equation", "exact"),
            conductivity: origin("equation", "conductivity"),
            x_min: origin("boundary", "x_min"),
        },
        shaping: document.shaping(),
        cut_axis: split.unwrap_or(Split::Auto).axis(&grid),
        split,
        grid,
        scheme,
        fields,
        equation,
    })
}
