//! The errors that the steps of a run in time cause, from one grid that has also taken them in halves.

use serde_json::Value;

use super::numbers::Yardsticks;
use super::wording::first_few;
use super::{Assessment, NOTICEABLE, percent};
use crate::grid::Field;
use crate::operator::Equation;
use crate::report::measure::Measures;
use crate::solver::ladder::{Difference, Gauge};
use crate::solver::time::Comparisons;

/// An error over what halving the steps removes of it: 1.07 at order 4, and 1.33 at the order 2 that a kink leaves.
const HALVING_FACTOR: f64 = 1.2;
/// The steps control the error of each, and an estimate is rough, so the whole may pass the tolerance by this factor unremarked.
const TOLERATED: f64 = 3.0;

pub struct StepErrors {
    /// In the max norm.
    u: f64,
    /// The width of u's range over all the run.
    width: f64,
    /// Max |u| over all the run.
    size: f64,
    /// In the order of [`Measures::values`].
    numbers: Vec<f64>,
}

impl StepErrors {
    /// `own` is the state on the full grid. `None` if the grid with halves has failed to follow. Collective.
    pub fn new(comparisons: &Comparisons, own: (&Equation, &Field), gauge: Gauge) -> Option<Self> {
        let halved = comparisons.halved.as_ref()?;
        let others = comparisons.grids.iter().map(|other| (&*other.equation, &*other.u));
        let (equation, u) =
            others.chain([own]).find(|(equation, _)| equation.slab.grid == halved.equation.slab.grid)?;
        let numbers = gauge(equation, u, None).into_iter().zip(gauge(&halved.equation, &halved.u, None));
        Some(Self {
            u: HALVING_FACTOR * Difference::between(&equation.slab, u, &halved.u)?.size,
            width: comparisons.range[1] - comparisons.range[0],
            size: comparisons.range[1].max(-comparisons.range[0]),
            numbers: numbers.map(|(whole, halved)| HALVING_FACTOR * (whole - halved).abs()).collect(),
        })
    }
}

/// Adds each of some `others` to the number at its path among the `estimates`. A sum is null unless both are known.
fn add(estimates: &mut Value, others: &Value) {
    match estimates {
        Value::Object(entries) => entries.iter_mut().for_each(|(key, entry)| add(entry, &others[key])),
        Value::Array(items) => {
            items.iter_mut().enumerate().for_each(|(index, item)| add(item, &others[index]))
        }
        _ => *estimates = estimates.as_f64().zip(others.as_f64()).map(|(own, other)| own + other).into(),
    }
}

impl Assessment {
    /// Adds the `errors` of the steps to those of the grid. The `tolerance` is `None` for fixed steps.
    pub(super) fn add_steps(
        &mut self,
        errors: Option<StepErrors>,
        measures: &mut Measures,
        (yardsticks, tolerance): (&Yardsticks, Option<f64>),
    ) {
        let numbers = measures.numbers();
        let Some(errors) = errors.filter(|errors| errors.numbers.len() == numbers.len()) else {
            let reason = "a run with halved steps, which shows their error, has failed or was not there from the start";
            self.warnings.extend(self.discretisation_error.is_ok().then(|| {
                format!("the errors are unknown, since {reason}; compare with a run in shorter steps")
            }));
            self.estimates = measures.estimates(std::iter::repeat(f64::NAN));
            self.discretisation_error = self.discretisation_error.clone().and(Err(reason.to_owned()));
            return;
        };
        add(&mut self.estimates, &measures.estimates(errors.numbers.iter().copied()));
        self.discretisation_error
            .iter_mut()
            .filter(|_| errors.u > 0.0)
            .for_each(|error| *error += errors.u / errors.size);
        // A range that is only rounding is no yardstick.
        let share = if errors.u == 0.0 { 0.0 } else { errors.u / errors.width.max(yardsticks.u) };
        self.step_error = Some(share);

        let of_u = (share > tolerance.map_or(NOTICEABLE, |tolerance| TOLERATED * tolerance))
            .then(|| format!("{share:.1e} of the range of u"));
        let mut offenders =
            Vec::from_iter(numbers.iter().zip(&errors.numbers).filter_map(|(number, &error)| {
                let share =
                    yardsticks.share(number, number.value, error).filter(|&share| share > NOTICEABLE)?;
                Some((&number.name, share))
            }));
        offenders.dedup_by_key(|(name, _)| *name);
        let of_numbers = (!offenders.is_empty()).then(|| {
            first_few(offenders.iter().map(|(name, share)| format!("{} of {name}", percent(*share))))
        });
        let parts = Vec::from_iter(of_u.into_iter().chain(of_numbers));
        if !parts.is_empty() {
            let remedy =
                if tolerance.is_some() { "Lower time.tolerance" } else { "Shorten time.step, or remove it" };
            self.warnings.push(format!(
                "the steps in time cause an error of about {}. {remedy}",
                parts.join("; and ")
            ));
        }
    }
}
