//! Equations with open sides.
//!
//! Such an equation is solved on the extended grid, and measured on the box. There its open sides are value sides that hold what
//! the solution has on them, so every flow, integral and probe is taken as in any other problem.

mod charges;
mod corners;
mod doubts;
mod exterior_doubts;
mod inside;
mod logarithm;

use std::borrow::Cow;
use std::sync::Arc;

pub use corners::slopes_at_corners;
pub use inside::Inside;

use super::equation::Equation;
use super::reaction::ranges;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Field, Slab};
use crate::model::{Keyed, Problem, Surroundings};

impl Equation {
    /// The equation as it was stated: on the box, and with zero on any open sides.
    pub fn stated(&self) -> &Self {
        self.stated.as_deref().unwrap_or(self)
    }

    /// For an equation as it was stated, that which is solved. It shares what it can with an `earlier` one. Collective.
    pub(super) fn for_solving(self, earlier: Option<&Self>) -> Result<Self> {
        if !self.slab.grid.needs_exterior() {
            return Ok(self);
        }
        let (inside, slab) = (
            self.slab.unmasked(),
            earlier.map_or_else(|| self.slab.for_solving(), |own| own.slab.unmasked()),
        );
        let on_slab = |(index, field): (usize, &DataField)| match earlier.and_then(|own| own.data.get(index))
        {
            Some(known) if known.edition == field.edition => known.clone(),
            _ => field.on_slab(&inside, &slab),
        };
        let data = Vec::from_iter(self.data.iter().enumerate().map(on_slab));
        let around = Surroundings::new(&inside.grid, ranges(&data));
        let mut extended = Self::sample(&self.problem.extended(&around, 0.0), &slab, &data, earlier)?;
        if extended.is_floating {
            return Err(nothing_fixes(&inside));
        }
        if let Some(far_value) = logarithm::far_value(&extended) {
            extended =
                Self::sample(&self.problem.extended(&around, far_value), &slab, &data, Some(&extended))?;
        }
        Ok(Self { stated: Some(Arc::new(self)), ..extended })
    }

    /// A stated problem as this equation's grid takes it, but for the value at the far ends.
    pub fn as_solved<'p>(&self, problem: &'p Problem) -> Cow<'p, Problem> {
        match self.slab.grid.is_extended() {
            true => {
                Cow::Owned(problem.extended(&Surroundings::new(&self.slab.grid, ranges(&self.data)), 0.0))
            }
            false => Cow::Borrowed(problem),
        }
    }

    /// A guess as the grid takes it: zero beyond the box.
    pub(super) fn confined(&self, Keyed { key, formula }: &Keyed) -> Keyed {
        let cut_off = || Surroundings::new(&self.slab.grid, ranges(&self.data)).cut_off(formula);
        Keyed {
            key: key.clone(),
            formula: if self.slab.grid.is_extended() { cut_off() } else { formula.clone() },
        }
    }

    /// As [`Self::complete`], but the open sides of the box keep their values. Collective.
    pub fn complete_within(&self, u: &mut Field) {
        let kept = Vec::from_iter(self.given.on_open_sides(&self.slab).map(|place| (place, u[place])));
        self.complete(u);
        if self.slab.grid.sides().any(|side| self.slab.grid.is_open(side)) {
            kept.into_iter().for_each(|(place, value)| u[place] = value);
            u.exchange_halos(&self.slab);
        }
    }
}

fn nothing_fixes(Slab { grid, .. }: &Slab) -> Error {
    let side = grid.open_sides().next().map(|side| grid.side_name(side)).unwrap_or_default();
    Error::bad_input(format!(
        "boundary.{side} is open in a plane or on a line, where a reaction, an inflow or a value that is stated must fix u, but here it is \
         switched off or cut off by holes; remove it from the configuration, or let it act"
    ))
}
