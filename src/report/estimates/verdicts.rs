//! What the grids show of each number: its error, and at a higher order a better value.

use super::Judge;
use super::evidence::NOT_WORTH_A_GRID;
use super::numbers::{Kind, Number};
use crate::solver::ladder::{Column, Limit};

/// A number has no estimate if its differences between grids grow, and the last is above this share of it.
const UNBOUNDED: f64 = 0.25;
/// A number that may well be infinite has no estimate if its differences between grids do not fall, and the last is above this share.
const UNBOUNDED_IF_INCIDENTAL: f64 = 0.03;

/// A number as it is reported.
#[derive(Clone, Copy)]
pub struct Verdict {
    pub value: f64,
    /// NaN if it is unknown.
    pub error: f64,
    /// The error as a share of what counts, if the number could earn a warning. Even an unknown error may have a least share.
    pub share: Option<f64>,
    /// The power of the spacing with which the error falls.
    pub order: f64,
    /// A finer grid would tell the error much better.
    pub is_doubtful: bool,
}

impl Judge<'_> {
    /// The size of the iteration's errors in a number.
    fn noise_of(&self, number: &Number) -> f64 {
        self.noise * self.yardsticks.scale(number)
    }

    fn limit(&self, index: usize) -> Option<Limit> {
        self.ladder.limit(index, self.yardsticks.scale(&self.numbers[index]))
    }

    /// By the three finest grids, at the scheme's own order.
    fn verdict(&self, index: usize) -> Verdict {
        let number @ &Number { value, .. } = &self.numbers[index];
        let Some(Limit { value: limit, uncertainty, is_regular, order, last_change }) =
            self.limit(index).filter(|_| value.is_finite())
        else {
            let matters = value.is_finite() && self.yardsticks.share(number, value, 0.0).is_some();
            return Verdict { value, error: f64::NAN, share: None, order: 0.0, is_doubtful: matters };
        };
        let (distance, noise) = ((value - limit).abs(), self.noise_of(number));
        let error = distance.max(uncertainty).max(number.least_error);
        let share = self.yardsticks.share(number, limit, error);
        let is_unbounded = match number.kind {
            // The corners of a staircase are singular, though the outline that it stands for is not.
            Kind::Steepest if self.ladder.jumps.has_staircase => true,
            Kind::Steepest | Kind::Incidental => {
                order < 0.1 && last_change > UNBOUNDED_IF_INCIDENTAL * value.abs()
            }
            _ => {
                order < -0.5
                    && last_change > (UNBOUNDED * value.abs()).max(1e3 * noise)
                    && share.is_some_and(|share| share > UNBOUNDED)
            }
        };
        // The nearer the limit is to the subject's value, the more its own error counts.
        let spread = if is_regular { 2.0 * uncertainty } else { uncertainty.max(last_change) };
        let is_doubtful =
            spread > (0.5 * distance).max(noise) && share.is_some_and(|share| share > NOT_WORTH_A_GRID);
        Verdict { value, error: if is_unbounded { f64::NAN } else { error }, share, order, is_doubtful }
    }

    /// A number at each higher order. Where a finer grid has been solved, that tells their errors.
    fn columns(&self, index: usize) -> Vec<Column> {
        if self.numbers[index].least_error > 0.0 {
            return Vec::new();
        }
        let settings = (self.accuracy.order, self.noise_of(&self.numbers[index]));
        let mut columns = self.ladder.columns(index, false, settings);
        if let Some(limit) = self.limit(index).filter(|_| self.ladder.top() > 0) {
            let finer =
                self.ladder.columns(index, true, settings).into_iter().take_while(|column| column.is_founded);
            let [best, uncertainty] =
                finer.fold([limit.value, limit.uncertainty.max(0.1 * limit.last_change)], |best, column| {
                    if column.error < best[1] { [column.value, column.error] } else { best }
                });
            columns.iter_mut().for_each(|column| {
                column.error = (column.value - best).abs().max(uncertainty.min(column.error))
            });
        }
        columns
    }

    /// Each number at the order that suits it best. The flows that balance all take one order, so that they still do.
    pub(super) fn verdicts(&self) -> Vec<Verdict> {
        let mut verdicts = Vec::from_iter((0..self.numbers.len()).map(|index| self.verdict(index)));
        if self.accuracy.order == 2 {
            return verdicts;
        }
        let columns = Vec::from_iter((0..verdicts.len()).map(|index| self.columns(index)));
        // How many columns each improve on the one before.
        let gains = |index: usize| {
            let (mut error, noise) = (verdicts[index].error, self.noise_of(&self.numbers[index]));
            columns[index]
                .iter()
                .take_while(|column| {
                    column.is_founded
                        && column.error <= std::mem::replace(&mut error, column.error).max(noise)
                })
                .count()
        };
        let is_flow = |index: &usize| self.numbers[*index].kind == Kind::Flow { is_balanced: true };
        let of_flow =
            |index: usize| if verdicts[index].share.is_some() { gains(index) } else { columns[index].len() };
        let of_flows = (0..verdicts.len()).filter(is_flow).map(of_flow).min().unwrap_or(0);
        let taken = Vec::from_iter(
            (0..verdicts.len()).map(|index| if is_flow(&index) { of_flows } else { gains(index) }),
        );
        for (index, verdict) in verdicts.iter_mut().enumerate().filter(|(index, _)| taken[*index] > 0) {
            let (number, column) = (&self.numbers[index], columns[index][taken[index] - 1]);
            // A number that is right already, as a probe on a value side is, stays as it is.
            let is_kept = !is_flow(&index) && (number.value - column.value).abs() <= column.error;
            let (value, error) = match number.kind {
                // An extreme is that of the stored u.
                Kind::Extreme => (number.value, column.error.max((number.value - column.value).abs())),
                _ => (if is_kept { number.value } else { column.value }, column.error),
            };
            *verdict = Verdict {
                value,
                error,
                share: self.yardsticks.share(&Number { value, ..number.clone() }, column.value, error),
                order: 2.0 * (taken[index] + 1) as f64,
                is_doubtful: false,
            };
        }
        verdicts
    }
}
