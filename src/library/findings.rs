//! What is known of a solution once it is measured and assessed.

use crate::grid::Field;
use crate::report::estimates::{Assessment, Case, assess};
use crate::report::measure::Measures;
use crate::report::remainder::correct_flows;
use crate::solver::{Level, Monitor};

pub struct Findings {
    pub measures: Measures,
    /// Of the iteration; `None` at given orders.
    pub error_estimate: Option<f64>,
    pub assessment: Assessment,
    /// Of a fold, at the order that was asked for.
    pub parameter: Option<f64>,
}

impl Findings {
    /// Refines the `measures` of a solution on the `full` grid, and estimates their errors. A series that is cut off is no `case`
    /// for that. The `monitor` may cut both short. Collective.
    pub fn new(
        full: &mut Level,
        case: Option<Case>,
        mut measures: Measures,
        monitor: &mut dyn Monitor,
    ) -> Self {
        let Some(case) = case else {
            let reason = "a series that is cut off at given orders does not solve the discrete problem";
            return Self {
                assessment: Assessment::unknown(&measures, reason),
                measures,
                error_estimate: None,
                parameter: None,
            };
        };
        correct_flows(&mut measures, full, case.u, Some(&mut *monitor));
        let (mut assessment, parameter) = assess(full, &case, &mut measures, monitor);
        assessment.warnings.extend(full.equation.doubts_of_exterior(case.u));
        let infinite = measures.integrals.iter().filter(|(_, integral)| !integral.value.is_finite());
        assessment.warnings.extend(infinite.map(|(name, _)| {
            format!("output.integrals.{name} is not finite in some cell, and so is null; guard that place with if(condition, a, b)")
        }));
        Self { measures, error_estimate: Some(case.iteration_error), assessment, parameter }
    }

    /// The u that takes the place of the scheme's own, if any does, with the order that it is shown to have.
    pub fn take_better(&mut self) -> Option<(Field, usize)> {
        Some((self.assessment.better.take()?, self.assessment.order))
    }
}
