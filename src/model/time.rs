//! A run in time: what the equation gains, how far it goes, and when u is saved.

use std::path::PathBuf;

use super::stated::{Stated, Values};
use super::{Keyed, Named};
use crate::error::Result;
use crate::formula::Between;
use crate::number::{list_text, number_text};

const DEFAULT_TOLERANCE: f64 = 1e-4;
/// Each saved time has a file, and an entry in the summary.
pub const MOST_SAVED_TIMES: usize = 100_000;
/// No run of more fixed steps than this would end.
const MOST_FIXED_STEPS: f64 = 1e9;
/// A run must last this share of its times' magnitude, or their rounding would leave no room for steps.
const SHORTEST_SHARE: f64 = 1e-11;

/// What a problem in time has beside the formulas of a steady one.
#[derive(Clone, Debug)]
pub struct Transient {
    pub capacity: Keyed,
    pub initial: Keyed,
}

impl Transient {
    pub fn formulas(&self) -> [&Keyed; 2] {
        [&self.capacity, &self.initial]
    }
}

/// An entry of `[histories]`.
#[derive(Clone, Debug)]
pub struct HistorySource {
    pub name: String,
    pub rows: HistoryRows,
    pub between: Between,
}

#[derive(Clone, Debug)]
pub enum HistoryRows {
    /// Usable from the working directory.
    File(PathBuf),
    Listed(Vec<[f64; 2]>),
}

impl Named for Between {
    const NAMES: &[(Self, &str)] = &[(Self::Lines, "lines"), (Self::Steps, "steps")];
}

/// The value of `time.save`, with numbers of type `N`.
#[derive(Clone, Debug)]
pub enum Save<N = f64> {
    At(Vec<N>),
    Every(N),
}

/// The `[time]` table, at the values that the parameters have.
#[derive(Clone, Debug)]
pub struct Schedule {
    pub start: f64,
    pub end: f64,
    /// With a fixed step, it holds only for the parts of a step that follows a jump.
    pub tolerance: f64,
    pub step: Option<f64>,
    /// A list rises.
    save: Save,
}

impl Schedule {
    /// Times that differ by no more than this, near a `time`, are one.
    pub fn resolution(&self, time: f64) -> f64 {
        16.0 * f64::EPSILON * time.abs().max(f64::EPSILON * (self.end - self.start))
    }

    /// The first of the times `start + k * interval` that is not below a `time`.
    fn multiple_from(&self, interval: f64, time: f64) -> f64 {
        // 3 * 0.1 is to be 0.3, as the user would write it.
        let tidy = |time: f64| format!("{time:.14e}").parse().unwrap_or(time);
        let multiple = |count: f64| match self.start + count * interval {
            sum if count == 0.0 || (tidy(sum) - sum).abs() > 0.25 * self.resolution(sum) => sum,
            sum => tidy(sum),
        };
        let count = ((time - self.start) / interval).round().max(0.0);
        if multiple(count) < time { multiple(count + 1.0) } else { multiple(count) }
    }

    /// Where the fixed step that is under way at a `time` ends, if the steps are fixed.
    pub fn fixed_end_after(&self, time: f64) -> Option<f64> {
        self.step.map(|step| self.multiple_from(step, time + self.resolution(time) + 1e-9 * step))
    }

    fn saved_from(&self, time: f64) -> Option<f64> {
        match &self.save {
            Save::At(times) => times.get(times.partition_point(|&saved| saved < time)).copied(),
            Save::Every(interval) => Some(self.multiple_from(*interval, time)),
        }
    }

    /// The first saved time after a `time`. It may lie beyond the end.
    pub fn saved_after(&self, time: f64) -> Option<f64> {
        self.saved_from((time + self.resolution(time)).next_up())
    }

    pub fn is_saved(&self, time: f64) -> bool {
        self.saved_from(time - self.resolution(time))
            .is_some_and(|saved| saved <= time + self.resolution(time))
    }

    /// How many saved times lie between two others.
    pub fn saved_within(&self, [first, last]: [f64; 2]) -> usize {
        match &self.save {
            Save::At(times) => times.iter().filter(|time| (first..=last).contains(time)).count(),
            Save::Every(interval) => (((last - first) / interval + 1e-9) as usize).saturating_add(1),
        }
    }

    /// The keys that determine the steps. The end and the saved times only add to those that are taken.
    pub fn pairs(&self) -> Vec<(String, String)> {
        let (key, value) = self.step.map_or(("time.tolerance", self.tolerance), |step| ("time.step", step));
        vec![("time.start".into(), number_text(self.start)), (key.into(), number_text(value))]
    }

    pub fn save_text(&self) -> Option<String> {
        match &self.save {
            Save::At(times) => (!times.is_empty()).then(|| list_text(times)),
            Save::Every(interval) => Some(format!("every {}", number_text(*interval))),
        }
    }
}

/// The `[time]` table and `equation.capacity`. A key that was not given is `None`.
#[derive(Clone, Debug)]
pub struct StatedTime {
    pub capacity: Stated,
    pub initial: Stated,
    pub start: Option<Stated>,
    pub end: Stated,
    pub tolerance: Option<Stated>,
    pub step: Option<Stated>,
    pub save: Save<Stated>,
    pub histories: Vec<HistorySource>,
}

impl StatedTime {
    pub(super) fn transient(&self, values: &Values) -> Result<Transient> {
        let capacity = self.capacity.formula(values)?;
        match capacity.formula.as_constant() {
            Some(value) if value < 0.0 => {
                Err(self.capacity.origin.out_of_range("a value that is not negative", value))
            }
            _ => Ok(Transient { capacity, initial: self.initial.formula(values)? }),
        }
    }

    pub(super) fn schedule(&self, values: &Values) -> Result<Schedule> {
        let start = self.start.as_ref().map_or(Ok(0.0), |start| start.number(values))?;
        let end = self.end.number(values)?;
        let span = end - start;
        if !(span.is_normal() && span > SHORTEST_SHARE * start.abs()) {
            return Err(self
                .end
                .origin
                .out_of_range(&format!("a time well after the start, {}", number_text(start)), end));
        }
        let tolerance = self.tolerance.as_ref().map(|stated| match stated.number(values)? {
            value @ 1e-12..1.0 => Ok(value),
            value => Err(stated
                .origin
                .out_of_range("a relative error of at least 1e-12 and below 1, such as 1e-4", value)),
        });
        let interval = |stated: &Stated, most: f64| {
            let least = (span / most).max(SHORTEST_SHARE * 1e-2 * start.abs().max(end.abs()));
            match stated.number(values)? {
                value if value >= least => Ok(value),
                value => Err(stated
                    .origin
                    .out_of_range(&format!("a length of time of at least {least:.1e}"), value)),
            }
        };
        let step = self.step.as_ref().map(|step| interval(step, MOST_FIXED_STEPS)).transpose()?;
        let tolerance = tolerance.transpose()?.filter(|_| step.is_none()).unwrap_or(DEFAULT_TOLERANCE);
        let schedule = Schedule { start, end, tolerance, step, save: Save::At(Vec::new()) };
        let within_run = |stated: &Stated| {
            match stated.number(values)? {
            // A formula may miss the end by its rounding.
            time if (time.clamp(start, end) - time).abs() <= schedule.resolution(time) => Ok(time.clamp(start, end)),
            time => Err(stated.origin.error(format!(
                "{} is outside the run, which goes from {} to {}; remove it, or change time.start or time.end",
                number_text(time),
                number_text(start),
                number_text(end)
            ))),
        }
        };
        let save = match &self.save {
            Save::Every(every) => Save::Every(interval(every, MOST_SAVED_TIMES as f64)?),
            Save::At(list) => {
                let mut times = list.iter().map(within_run).collect::<Result<Vec<_>>>()?;
                times.sort_by(f64::total_cmp);
                times.dedup_by(|next, kept| *next - *kept <= schedule.resolution(*kept));
                Save::At(times)
            }
        };
        Ok(Schedule { save, ..schedule })
    }
}
