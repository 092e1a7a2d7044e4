//! Which axis is cut into slabs, and a problem with its axes moved so that this one comes last.

use std::borrow::Cow;

use super::{Effect, Keyed, Named, Place, Problem, Region, SolverSettings};
use crate::grid::{Grid, Side};

/// Another axis is cut only if it has this many times the cells, since the change also alters the last bits of u.
const FLAT_RATIO: usize = 4;
/// And at least so many cells: smaller grids gain nothing from more ranks.
const FEWEST_LAYERS: usize = 128;
/// If x is cut, rows run along y. On shorter rows than this, the work for each row slows one rank down too much.
const SHORTEST_ROW: usize = 128;

/// The value of `grid.split`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Split {
    Auto,
    /// By its place in the stated order.
    Along(usize),
}

impl Named for Split {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Along(0), "x"), (Self::Along(1), "y"), (Self::Along(2), "z")];
}

impl Split {
    /// The axis to cut, for a grid in the stated order. The ranks have no say, so that no bit depends on them.
    pub fn axis(self, grid: &Grid) -> usize {
        if let Self::Along(axis) = self {
            return axis;
        }
        let (cells, last) = (grid.cells(), grid.dimensions() - 1);
        let is_as_fast = |&axis: &usize| {
            let keeps_transforms = !grid.is_separable() || grid.split_along(axis).is_separable();
            keeps_transforms && (axis > 0 || cells[1] >= SHORTEST_ROW)
        };
        let longer = |best: usize, axis: usize| {
            if cells[axis] >= FEWEST_LAYERS.max(FLAT_RATIO * cells[best]) { axis } else { best }
        };
        (0..last).rev().filter(is_as_fast).fold(last, longer)
    }
}

/// Where each axis of one order lies in another.
#[derive(Clone, Copy)]
struct Moves([usize; 3]);

impl Moves {
    fn between(from: &Grid, to: &Grid) -> Self {
        Self([0, 1, 2].map(|axis| to.own_axis(from.stated_axis(axis))))
    }

    fn formula(self, Keyed { key, formula }: &Keyed) -> Keyed {
        Keyed { key: key.clone(), formula: formula.with_axes_at(self.0) }
    }

    fn side(self, side: Side) -> Side {
        Side { axis: self.0[side.axis], ..side }
    }
}

impl Problem {
    /// The same problem on a grid that is cut along this axis of the stated order.
    pub(super) fn split_along(&self, split: usize) -> Cow<'_, Self> {
        if split == self.grid.split() {
            return Cow::Borrowed(self);
        }
        let grid = self.grid.split_along(split);
        let moves = Moves::between(&self.grid, &grid);
        let formula = |keyed: &Keyed| moves.formula(keyed);
        let region = |region: &Region| Region {
            place: match &region.place {
                Place::Volume(condition) => Place::Volume(formula(condition)),
                Place::Side(side, condition) => Place::Side(moves.side(*side), formula(condition)),
                Place::Point(point) => Place::Point(grid.to_own(&self.grid.to_stated(point))),
            },
            effect: region
                .value()
                .map_or_else(|| region.effect.clone(), |value| Effect::Value(formula(value))),
            name: region.name.clone(),
            held_at: region.held_at,
        };
        let mut conductivity: Vec<_> = self.conductivity.iter().map(formula).collect();
        if conductivity.len() > 1 {
            conductivity = grid.to_own(&self.grid.to_stated(&conductivity));
        }
        let mut sides: Vec<_> =
            self.sides.iter().map(|(side, keyed)| (moves.side(*side), formula(keyed))).collect();
        sides.sort_by_key(|(side, _)| (side.axis, side.high));
        Cow::Owned(Self {
            scheme: self.scheme,
            parameters: self.parameters.clone(),
            fields: self.fields.clone(),
            conductivity,
            reaction: formula(&self.reaction),
            source: formula(&self.source),
            source_is_derived: self.source_is_derived,
            exact: self.exact.as_ref().map(formula),
            sides,
            regions: self.regions.iter().map(region).collect(),
            integrals: self.integrals.iter().map(|(name, keyed)| (name.clone(), formula(keyed))).collect(),
            stored: self
                .stored
                .iter()
                .flat_map(|field| field.try_map(|keyed| Ok::<_, ()>(formula(keyed))))
                .collect(),
            grid,
        })
    }

    /// With the user's axes, for describing it.
    pub fn as_stated(&self) -> Cow<'_, Self> {
        self.split_along(self.grid.dimensions() - 1)
    }
}

impl SolverSettings {
    /// From settings whose formulas have the user's axes, those for this grid.
    pub(super) fn on(self, grid: &Grid) -> Self {
        if grid.is_as_stated() {
            return self;
        }
        let moves = Moves::between(&grid.as_stated(), grid);
        let [auxiliary, initial_guess] = [&self.auxiliary, &self.initial_guess]
            .map(|keyed| keyed.as_ref().map(|keyed| moves.formula(keyed)));
        Self { auxiliary, initial_guess, ..self }
    }
}
