//! Which axis is cut into slabs, and a problem with its axes moved so that this one comes last.

use std::borrow::Cow;

use super::{Keyed, Named, Place, Problem, SolverSettings};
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
        let mut problem = self.with_formulas(|keyed| keyed.formula.with_axes_at(moves.0));
        for region in &mut problem.regions {
            match &mut region.place {
                Place::Volume(_) => {}
                Place::Side(side, _) => *side = moves.side(*side),
                Place::Point(point) => *point = grid.to_own(&self.grid.to_stated(point)),
            }
        }
        if problem.conductivity.len() > 1 {
            problem.conductivity = grid.to_own(&self.grid.to_stated(&problem.conductivity));
        }
        problem
            .drift
            .iter_mut()
            .for_each(|drift| drift.velocity = grid.to_own(&self.grid.to_stated(&drift.velocity)));
        problem.jumps = grid.to_own(&self.grid.to_stated(&problem.jumps));
        problem.total_sides.iter_mut().for_each(|side| *side = moves.side(*side));
        problem.sides.iter_mut().for_each(|(side, _)| *side = moves.side(*side));
        problem.sides.sort_by_key(|(side, _)| (side.axis, side.high));
        Cow::Owned(Self { grid, ..problem })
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
