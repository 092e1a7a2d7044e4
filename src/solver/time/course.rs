//! The state of a run in time on one grid.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::timeline::Timeline;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::linear::Experience;
use crate::operator::{Accumulation, Slope, Supply};
use crate::solver::level::Level;
use crate::solver::task::Task;

/// All of a [`Course`] but its fields.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Account {
    /// The integral of c du over the domain, since the start.
    pub stored: f64,
    /// The sum over the steps of the integral of |c du|, if the capacity depends on u.
    pub(super) moved_content: f64,
    /// The integral over time of all inflows and of f - r.
    pub supplied: Supply,
    /// The present rate of that, at the unknowns.
    pub(super) supply: Supply,
    /// Of the latest solve, in u's own units.
    pub iteration_error: f64,
    pub(super) experience: Experience,
}

/// Clones share their fields.
#[derive(Clone)]
pub struct Course {
    /// With halos. Before the first step, the value sides still hold the initial state.
    pub u: Arc<Field>,
    /// Of the content, at every node.
    pub(super) rate: Arc<Field>,
    pub(super) slope_of_levels: Option<Arc<Slope>>,
    pub account: Account,
}

/// What a checkpoint keeps of a [`Course`], besides its fields.
#[derive(Clone, Serialize, Deserialize)]
pub struct CourseRecord {
    #[serde(flatten)]
    account: Account,
    /// The slope that multigrid was built for, if that is one number. If it varies, it is the third field.
    uniform_slope: Option<f64>,
}

impl Course {
    /// For a level at the start. Collective.
    pub fn new(level: &Level) -> Result<Self> {
        let (u, rate) = (level.equation.initial_state()?.into(), Field::zeros(&level.slab).into());
        Ok(Self { u, rate, slope_of_levels: None, account: Account::default() })
    }

    pub fn save(&self) -> (CourseRecord, Vec<&Field>) {
        let slope = self.slope_of_levels.as_deref();
        let uniform_slope = slope.filter(|slope| slope.field.is_none()).map(|slope| slope.range[0]);
        let fields = [&*self.u, &*self.rate].into_iter().chain(slope.and_then(|slope| slope.field.as_ref()));
        (CourseRecord { account: self.account, uniform_slope }, fields.collect())
    }

    /// The inverse of [`Self::save`], for fields without halos; `None` if they are too few. Collective.
    pub fn restore(
        slab: &Slab,
        CourseRecord { account, uniform_slope }: CourseRecord,
        fields: Vec<Field>,
    ) -> Option<Self> {
        let mut fields = fields.into_iter();
        let (mut u, rate) = (fields.next()?, fields.next()?);
        u.exchange_halos(slab);
        let varying = fields
            .next()
            .map(|saved| Slope::from_rows(slab, |row, out| out.copy_from_slice(&saved[slab.unknowns(row)])));
        Some(Self {
            u: u.into(),
            rate: rate.into(),
            slope_of_levels: varying.or(uniform_slope.map(Slope::uniform)).map(Arc::new),
            account,
        })
    }

    /// Makes the equation of a `level` the one that u solves, with the present rate for c du/dt, so that it can be measured.
    pub fn present(&self, level: &mut Level) {
        let term = Accumulation { weight: 0.0, start: self.u.clone(), known: self.rate.clone() };
        level.equation = level.equation.with_accumulation(Some(term)).into();
    }
}

impl Level {
    /// Turns to the problem at a `time`. It refuses one whose holes differ from those of a `domain`. Collective.
    pub(super) fn turn_to(&mut self, timeline: &Timeline, time: f64, domain: &Slab) -> Result<()> {
        if self.time != Some(time) {
            let (problem, equation, settings) =
                (timeline.at(time)?, self.equation.clone(), self.settings.clone());
            let task = Task {
                problem: &problem,
                settings: &settings,
                data: &equation.stated().data,
                circumstances: self.circumstances,
            };
            self.update(&task).map_err(|error| timeline.blame(time, error))?;
        }
        let is_kept = |slab: &Slab| slab.shares_mask_with(domain);
        if !is_kept(&self.slab) && !is_kept(&self.slab.clone().or_equal(Some(domain)))
            || self.equation.is_floating
        {
            let fault = match self.equation.is_floating {
                true => {
                    "equation.capacity is 0 everywhere, and nothing else fixes the constant in u; give a capacity, or a side with a value"
                }
                false => {
                    "a hole, where equation.conductivity is 0, or a region with a value has changed its shape, and no shape may move; keep the \
                     regions in place, and give a hole that opens or closes a small positive conductivity"
                }
            };
            return Err(timeline.blame(time, Error::bad_input(fault)));
        }
        self.time = Some(time);
        Ok(())
    }
}
