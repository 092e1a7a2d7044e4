//! What to solve, and by which method.

use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::model::{Keyed, Method, Preconditioner, Problem, SolverSettings};

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub problem: &'a Problem,
    pub settings: &'a SolverSettings,
    pub data: &'a [DataField],
    pub circumstances: Circumstances,
}

/// What bears on the way to an answer, beside the problem and the settings.
#[derive(Clone, Copy)]
pub struct Circumstances {
    /// The terms of the series are saved, so they must be the paper's.
    pub keeps_terms: bool,
    /// How many fields fit in memory.
    pub field_budget: usize,
    /// More solves will follow, so the coarse grids are worth keeping.
    pub is_repeated: bool,
}

impl<'a> Task<'a> {
    /// The formula whose mean u takes, where its level matters and nothing else fixes that. A restart may change an
    /// `exact` that only measures the error, so that one must not decide the answer.
    pub fn model_of_mean(&self) -> Option<&'a Keyed> {
        let exact = self.problem.exact.as_ref().filter(|_| self.problem.source_is_derived);
        exact.or(self.settings.initial_guess.as_ref())
    }
}

/// The method that a run without a checkpoint begins with.
pub fn first_method(settings: &SolverSettings) -> Method {
    match settings.method {
        Method::Auto if settings.initial_guess.is_some() => Method::Newton,
        Method::Auto => Method::Series,
        chosen => chosen,
    }
}

/// Whether a series that does not converge hands over to Newton's method.
pub fn may_hand_over(settings: &SolverSettings) -> bool {
    settings.method == Method::Auto
        && settings.adomian_order.is_none()
        && settings.conductivity_order.is_none()
}

pub const HOLES: &str = "the holes where equation.conductivity is 0";

/// Refuses settings that cannot take holes.
pub fn refuse_holes(Task { problem, settings, .. }: &Task) -> Result<()> {
    let refuse =
        |what: &str, remedy: &str| Err(Error::bad_input(format!("{what} cannot take {HOLES}; {remedy}")));
    if first_method(settings) == Method::Series && !may_hand_over(settings) {
        refuse("the series", "set solver.method = \"auto\" or \"newton\", with no given orders")
    } else if settings.preconditioner == Preconditioner::Poisson && problem.grid.dimensions() > 1 {
        refuse("the Poisson solver", "set solver.preconditioner = \"auto\" or \"multigrid\"")
    } else {
        Ok(())
    }
}
