//! After each mode: whether the sum is the answer, needs more modes, or never will be.

use super::{Series, Trouble, verdict};
use crate::config::SolverSettings;
use crate::number::short;
use crate::solver::linear::estimate_error;
use crate::solver::{may_hand_over, start};

/// The part of the tolerance that the modes left out may take.
const MODE_SHARE: f64 = 0.3;
/// The term share is multiplied by this for a second try, if what the modes left out added up to too much.
const STRICTER: f64 = 1e-3;
/// Modes can vanish for a while, as with r = u^9 - 1; after so many the series is taken to be over.
const LONGEST_GAP: usize = 16;

impl Series<'_, '_> {
    /// Whether the modes are enough, with the result of [`Self::run`] if so.
    pub(super) fn review(&mut self) -> Result<Option<Option<f64>>, Trouble> {
        let SolverSettings { adomian_order, conductivity_order, tolerance, .. } = *self.task.settings;
        if self.modes.is_empty() {
            return Ok(None);
        }
        let goal = MODE_SHARE * tolerance * self.sum_size;
        let seems_over =
            !self.expansion.has_modes(self.level) || verdict::tail_of_modes(&self.mode_sizes) <= goal;
        if adomian_order.is_some() || !seems_over {
            let goal = adomian_order.is_none().then_some(goal);
            if let Some(reason) = verdict::modes_are_hopeless(&self.mode_sizes, goal, self.patience) {
                return Err(Trouble::Hopeless(reason));
            }
            return Ok(adomian_order.is_some_and(|order| self.modes.len() > order).then_some(None));
        }
        let quiet = self.mode_sizes.iter().rev().take_while(|&&size| size <= 1e-2 * goal).count();
        let may_resume = self.mode_sizes[1..].contains(&0.0) && quiet < LONGEST_GAP;
        if conductivity_order.is_some() {
            return Ok((!may_resume || !self.expansion.has_modes(self.level)).then_some(None));
        }
        let (sum, estimate) =
            estimate_error(self.level, self.sum.take().expect("there is a mode"), tolerance);
        let is_beyond_pole = self.level.equation.reaction.has_poles() && {
            let plain = start::plain(self.level);
            plain.is_ok_and(|plain| self.level.equation.reaction.crosses_pole(&plain, &sum))
        };
        self.sum = Some(sum);
        match estimate {
            _ if is_beyond_pole => {
                Err(Trouble::Hopeless("its sum lies beyond a pole of the reaction".to_owned()))
            }
            Ok(error) => Ok(Some(Some(error))),
            Err(error) => self.after_failed_check(error, may_resume || quiet < 2).map(|()| None),
        }
    }

    /// The sum is off by `error`, relative to max |u|. Prepares to go on, if that can help.
    fn after_failed_check(&mut self, error: f64, modes_may_help: bool) -> Result<(), Trouble> {
        let hands_over = may_hand_over(self.task.settings);
        let is_close = error < 1e3 * self.task.settings.tolerance;
        if modes_may_help && self.expansion.has_modes(self.level) && (is_close || !hands_over) {
            return Ok(());
        }
        if is_close && !hands_over && self.strictness == 1.0 && self.expansion.has_terms() {
            log::info!("the sum is off by {}: summing again with more terms in each mode", short(error));
            self.strictness = STRICTER;
            (self.modes, self.mode_sizes, self.sum, self.sum_size) = (Vec::new(), Vec::new(), None, 0.0);
            return Ok(());
        }
        let cause = match self.level.equation.reaction.kinked() {
            _ if error < 1e-11 => ", which is the limit of rounding here: raise solver.tolerance".to_owned(),
            Some(key) => format!(", since the modes cannot see the kink in {key}"),
            None => String::new(),
        };
        Err(Trouble::Hopeless(format!(
            "its modes have died away, but their sum is off by {} of max |u|{cause}",
            short(error)
        )))
    }
}
