//! What the caller's callback is told.

use serde::{Deserialize, Serialize};

use crate::model::{Method, Named};

/// Why the callback of [`Solver::on_progress`](crate::Solver::on_progress) is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Event {
    /// The solver is at work, and can be cancelled. This comes about once for each linear iteration.
    Working,
    /// A mode of the series, or a step of Newton's or Picard's method, is finished on the full grid.
    Step,
    /// `[continuation]` has found the next entry of the summary's `branch`.
    Point,
    /// `[continuation]` has found the next entry of the summary's `folds`.
    Fold,
    /// `[time]` has taken a step.
    Time,
}

/// An [`Event`] with its numbers.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Happening {
    Working,
    /// JSON carries a size that is not finite as `None`.
    Step {
        size: Option<f64>,
    },
    Point {
        parameter: f64,
    },
    Fold {
        parameter: f64,
    },
    Time {
        time: f64,
    },
}

/// The part of the progress that is the same on all ranks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Report {
    pub happening: Happening,
    pub method: Method,
    pub steps: usize,
}

/// How far a solve has got. All but [`Self::u`] is the same on every rank.
#[derive(Debug)]
pub struct Progress<'a> {
    pub(super) report: Report,
    pub(super) u: &'a [f64],
}

impl Progress<'_> {
    /// What has just happened.
    pub fn event(&self) -> Event {
        match self.report.happening {
            Happening::Working => Event::Working,
            Happening::Step { .. } => Event::Step,
            Happening::Point { .. } => Event::Point,
            Happening::Fold { .. } => Event::Fold,
            Happening::Time { .. } => Event::Time,
        }
    }

    /// The method at work: `"series"`, `"picard"` or `"newton"`.
    pub fn method(&self) -> &str {
        self.report.method.name()
    }

    /// How many steps this solve has finished. Each is an entry of the summary's `history`.
    pub fn steps(&self) -> usize {
        self.report.steps
    }

    /// At an [`Event::Step`], the largest magnitude in the mode, or in the change of u.
    pub fn step_size(&self) -> Option<f64> {
        let Happening::Step { size } = self.report.happening else { return None };
        Some(size.unwrap_or(f64::INFINITY))
    }

    /// At an [`Event::Point`] or an [`Event::Fold`], the value of `continuation.parameter`.
    pub fn parameter(&self) -> Option<f64> {
        match self.report.happening {
            Happening::Point { parameter } | Happening::Fold { parameter } => Some(parameter),
            Happening::Working | Happening::Step { .. } | Happening::Time { .. } => None,
        }
    }

    /// At an [`Event::Time`], the time that has been reached.
    pub fn time(&self) -> Option<f64> {
        if let Happening::Time { time } = self.report.happening { Some(time) } else { None }
    }

    /// At an [`Event::Point`] or an [`Event::Fold`], this rank's part of u, as [`Solution::u`](crate::Solution::u) has it.
    pub fn u(&self) -> Option<&[f64]> {
        self.parameter().map(|_| self.u)
    }
}
