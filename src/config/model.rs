//! A configuration once it is validated: what to solve, how, and where the results go.

use std::path::PathBuf;

use crate::formula::Formula;
use crate::grid::{End, Grid, Location, Scheme, Side};

/// Everything that a run needs to know.
#[derive(Clone, Debug)]
pub struct Config {
    pub problem: Problem,
    pub solver: SolverSettings,
    pub checkpoint: CheckpointSettings,
    pub output: OutputSettings,
    /// With it, `problem` is that of the first point.
    pub continuation: Option<super::Continuation>,
    /// The configuration as run: the file with the command line's overrides applied, as TOML.
    pub as_run: String,
}

/// A formula, and the key to name when something is wrong with its values.
#[derive(Clone, Debug)]
pub struct Keyed {
    /// Such as `equation.source`, or `equation.source (derived from equation.exact)`.
    pub key: String,
    pub formula: Formula,
}

/// -div(a grad u) + r(x, u) = f, with every default filled in.
#[derive(Clone, Debug)]
pub struct Problem {
    pub grid: Grid,
    pub scheme: Scheme,
    /// Every parameter's value, in the order of the file.
    pub parameters: Vec<(String, f64)>,
    /// Formulas refer to these by their index.
    pub fields: Vec<FieldSource>,
    pub conductivity: Keyed,
    pub reaction: Keyed,
    pub source: Keyed,
    /// Whether `source` was derived from `exact`.
    pub source_is_derived: bool,
    pub exact: Option<Keyed>,
    /// The value or inflow of each side that is not periodic; `grid` says which of the two it is.
    pub sides: Vec<(Side, Keyed)>,
}

impl Problem {
    /// The formulas of the equation and its sides.
    pub fn formulas(&self) -> impl Iterator<Item = &Keyed> {
        [&self.conductivity, &self.reaction, &self.source]
            .into_iter()
            .chain(self.sides.iter().map(|(_, keyed)| keyed))
    }

    /// The indices of the data fields that those use, some perhaps more than once.
    pub fn used_fields(&self) -> impl Iterator<Item = usize> {
        self.formulas().flat_map(|keyed| keyed.formula.fields())
    }
}

/// An entry of `[fields]`.
#[derive(Clone, Debug, PartialEq)]
pub struct FieldSource {
    pub name: String,
    /// Usable from the working directory.
    pub file: PathBuf,
    pub dataset: Option<String>,
    /// As stated; see [`Self::is_transposed`].
    pub transpose: Option<bool>,
    /// The counts along x, y and, in 3D, z.
    pub shape: Option<Vec<usize>>,
    pub at: Option<Location>,
    /// What the values that the file lacks stand for.
    pub missing: Option<f64>,
}

impl FieldSource {
    pub fn is_transposed(&self) -> bool {
        self.transpose == Some(true)
    }
}

/// The way to solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Auto,
    Series,
    Picard,
    Newton,
}

/// What the Poisson solver sends through its all-to-all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exchange {
    /// The whole grid.
    Transpose,
    /// Only what couples one slab to the next.
    Interface,
}

/// What speeds up the Krylov methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    Auto,
    Poisson,
    Multigrid,
}

/// The `[solver]` table.
#[derive(Clone, Debug)]
pub struct SolverSettings {
    pub method: Method,
    pub tolerance: f64,
    pub adomian_order: Option<usize>,
    pub conductivity_order: Option<usize>,
    pub auxiliary: Option<Keyed>,
    pub initial_guess: Option<Keyed>,
    pub exchange: Exchange,
    pub preconditioner: Preconditioner,
}

/// The `[checkpoint]` table.
#[derive(Clone, Copy, Debug)]
pub struct CheckpointSettings {
    pub enabled: bool,
    pub terms: bool,
}

/// The `[output]` table.
#[derive(Clone, Debug)]
pub struct OutputSettings {
    pub directory: PathBuf,
    /// Points inside the domain, each with one coordinate an axis.
    pub probes: Vec<Vec<f64>>,
}

/// The words for a choice in a configuration.
pub trait Named: Copy + PartialEq + 'static {
    const NAMES: &[(Self, &str)];

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(choice, _)| *choice == self).map_or("", |(_, name)| name)
    }
}

impl Named for Method {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Series, "series"), (Self::Picard, "picard"), (Self::Newton, "newton")];
}

impl Named for Exchange {
    const NAMES: &[(Self, &str)] = &[(Self::Transpose, "transpose"), (Self::Interface, "interface")];
}

impl Named for Preconditioner {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Poisson, "poisson"), (Self::Multigrid, "multigrid")];
}

impl Named for Scheme {
    const NAMES: &[(Self, &str)] =
        &[(Self::Lumped, "lumped"), (Self::Consistent, "consistent"), (Self::FiniteVolume, "finite-volume")];
}

impl Named for Location {
    const NAMES: &[(Self, &str)] = &[(Self::Cells, "cells"), (Self::Nodes, "nodes")];
}

impl Named for End {
    const NAMES: &[(Self, &str)] = &[(Self::Value, "value"), (Self::Inflow, "inflow")];
}
