//! What to solve, and by which method.

use crate::config::{Method, Problem, SolverSettings};
use crate::grid::data::DataField;

#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub problem: &'a Problem,
    pub settings: &'a SolverSettings,
    pub data: &'a [DataField],
    /// The terms of the series are saved, so they must be the paper's.
    pub keeps_terms: bool,
    /// How many fields fit in memory.
    pub field_budget: usize,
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
