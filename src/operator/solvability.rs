//! Refusing equations with which no method could begin, or that plainly have no solution.

use super::Equation;
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::grid::vector;
use crate::model::Keyed;
use crate::number::short;

/// A load must miss the reaction's range by this share to be sure of it, whatever rounding did to either.
const SURE_IMBALANCE: f64 = 1e-12;

impl Equation {
    /// Refuses a reaction, a conductivity or a `guess` with which no method could begin. Collective.
    pub fn check_start(&self, guess: Option<&Keyed>) -> Result<()> {
        let guess = guess.map(|guess| self.guess(guess)).transpose()?;
        let given: Vec<_> = self.given.range.into_iter().flatten().collect();
        self.reaction.check(&given, guess.as_ref())?;
        let is_guessed = guess.is_some();
        let start = match guess {
            Some(guess) => guess,
            None if self.conductivity_uses_u() => self.constant(self.default_start()?),
            None => return Ok(()),
        };
        let largest =
            self.gather_residual(&start, |largest, residual| *largest = vector::largest(*largest, residual));
        let culprit = if self.conductivity_uses_u() {
            "equation.conductivity is negative or not finite, or "
        } else {
            ""
        };
        match self.slab.world.max(largest).is_finite() {
            true => Ok(()),
            false if is_guessed => Err(Error::bad_input(format!(
                "{culprit}equation.reaction, or an inflow that uses u, is not finite at solver.initial_guess: \
             guess values of u for which it is"
            ))),
            false => Err(Error::bad_input(format!(
                "equation.conductivity is negative or not finite for some u between the given values, from {} to {}: \
             change it there, or bound it with max(..., 0)",
                short(given.first().copied().unwrap_or(0.0)),
                short(given.last().copied().unwrap_or(0.0))
            ))),
        }
    }

    /// Refuses a steady flow that leaves u open, or that brings what nothing takes away. Collective.
    pub fn refuse_undetermined(&self) -> Result<()> {
        let Some(nature) = self.edges.flows().map(|flows| &flows.nature).filter(|_| !self.given.exist())
        else {
            return Ok(());
        };
        if self.is_floating && nature.injects {
            return Err(Error::bad_input(
                "no steady state exists: fluid brings equation.injected, and nothing takes u away. Give an outlet { inflow = 0 }, or a side a value",
            ));
        }
        match nature.open_inlets.first().filter(|_| nature.keeps_constants() && self.reaction.ignores_u()) {
            Some(&side) => Err(Error::bad_input(format!(
                "nothing fixes u: the flow enters through boundary.{}, whose `inflow` does not say what it brings, and no side has a value. \
             Give that side a value or a total_inflow",
                self.slab.grid.side_name(side)
            ))),
            None => Ok(()),
        }
    }

    /// With no value side the reaction must take up the whole load. Fails if the formulas show that it cannot. Collective.
    pub fn refuse_imbalance(&self) -> Result<()> {
        self.refuse_closed_part()?;
        if !self.is_closed() || self.slab.mask.is_some() || self.reaction.is_linear() {
            return Ok(());
        }
        let load = self.mean_load();
        let Interval { low, high } = self.reaction.bounds().mean();
        let nearest = load.max(low).min(high);
        if (load - nearest).abs()
            <= SURE_IMBALANCE * vector::max_over_unknowns(&self.slab, self.load.field()).max(nearest.abs())
        {
            return Ok(());
        }
        Err(Error::not_converged(format!(
            "no solution exists: no side has a value, so the reaction must take up the source and the inflows, whose mean is {}, \
         but whatever u is, its own is {} {}. Change one of them, or give a side a value",
            short(load),
            if load < nearest { "at least" } else { "at most" },
            short(nearest)
        )))
    }

    /// Fails if the formulas show that the reaction cannot take up the load of a part that holes close off. Collective.
    fn refuse_closed_part(&self) -> Result<()> {
        let slab = &self.slab;
        let Some(parts) = self.closed_parts.as_ref().filter(|_| !self.reaction.acts_on_sides()) else {
            return Ok(());
        };
        let Interval { low, high } = self.reaction.bounds().mean();
        let loads = self.load.field();
        let terms = |place: usize| {
            let ((row, column), load) = (slab.node_at(place), loads[place]);
            [slab.coverage(place), load, load.abs()].map(|term| term * self.volumes.measure(row, column))
        };
        let is_beyond = |[volume, load, gross]: [f64; 3]| {
            let nearest = volume * (load / volume).max(low).min(high);
            (load - nearest).abs() > SURE_IMBALANCE * gross.max(nearest.abs())
        };
        parts.find(slab, terms, is_beyond).map_or(Ok(()), |(place, [volume, load, _])| {
        Err(Error::not_converged(format!(
            "no solution exists: holes close off a pocket around {place}, where the reaction must take up a source whose mean \
             is {}, but whatever u is, it lies between {} and {}. Change one of them, or open the pocket",
            short(load / volume),
            short(low),
            short(high)
        )))
    })
    }
}
