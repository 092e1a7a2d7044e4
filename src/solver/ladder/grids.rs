//! The grids that a problem's answers are compared on. Where they can, they follow the problem's jumps.

use num_integer::{gcd, lcm};

use super::{Gap, SMALL_GRID};
use crate::grid::data::DataField;
use crate::grid::{Axis, Grid, Scheme};
use crate::model::{Estimate, Preconditioner};
use crate::operator::Jumps;
use crate::solver::level::Level;

/// A jump this near the border of a cell, in cells, lies on it.
const ON_THE_BORDER: f64 = 1e-6;
/// The coarsest fitted grid has cells this many times doubled.
const COARSEST_FITTED: i32 = 3;
/// Even grids follow the jumps if each piece between them has a multiple of at least so many cells, which leaves two coarser grids.
const FEWEST_IN_PIECES: usize = 3;

#[derive(Clone)]
enum Plan {
    /// The stated axis, with counts that are multiples of this.
    Multiples(usize),
    /// Between each two jumps, the cells of the stated axis are spread to put a border on both. It has the jumps with the ends, each
    /// as a coordinate and in cells; and the count of each piece on the coarsest grid.
    Fitted(Vec<[f64; 2]>, Vec<usize>),
}

#[derive(Clone)]
pub(super) struct Family {
    own: Grid,
    plans: Vec<Plan>,
    /// All axes are coarsened by one ratio where the counts allow it, as extrapolation needs.
    keeps_proportions: bool,
    displaces_jumps: bool,
    /// Even the sides of measured regions lie on borders of every grid.
    pub follows_all: bool,
}

/// How many cells lie below a coordinate.
fn in_cells(axis: &Axis, coordinate: f64) -> f64 {
    let (cell, fraction) = axis.locate(coordinate);
    cell as f64 + fraction
}

/// The index of the border that lies on a plane, if one does.
pub(super) fn border_at(axis: &Axis, plane: f64) -> Option<usize> {
    Some(in_cells(axis, plane))
        .filter(|at| (at - at.round()).abs() <= ON_THE_BORDER)
        .map(|at| at.round() as usize)
}

/// The least count that has a border on each of the `planes` and that `unit` divides, if enough coarser grids have such counts.
fn unit_along(axis: &Axis, planes: &[f64], unit: usize) -> Option<usize> {
    let step = planes.iter().try_fold(axis.cells, |step, plane| Some(gcd(step, border_at(axis, *plane)?)))?;
    (step >= FEWEST_IN_PIECES || planes.is_empty()).then(|| lcm(unit, axis.cells / step))
}

impl Plan {
    fn new(axis: &Axis, planes: &[f64], unit: usize) -> Self {
        unit_along(axis, planes, unit).map(Self::Multiples).unwrap_or_else(|| {
            let ends = [axis.min].into_iter().chain(planes.iter().copied()).chain([axis.max]);
            let ends = Vec::from_iter(ends.map(|at| [at, in_cells(axis, at)]));
            let count = |pair: &[[f64; 2]]| {
                (((pair[1][1] - pair[0][1]) / f64::from(1 << COARSEST_FITTED)).round() as usize).max(1)
            };
            let counts = ends.windows(2).map(count).collect();
            Self::Fitted(ends, counts)
        })
    }
}

impl Family {
    pub fn new(full: &Level, jumps: &Jumps) -> Self {
        let (problem, accuracy, own) =
            (&full.equation.problem, full.settings.accuracy, &full.equation.stated().slab.grid);
        let with_plans = |plans| Self {
            own: own.clone(),
            plans,
            keeps_proportions: accuracy.order > 2,
            displaces_jumps: false,
            follows_all: false,
        };
        let following = |planes: &[Vec<f64>]| {
            with_plans(
                own.axes
                    .iter()
                    .zip(planes)
                    .zip(&jumps.data_cells)
                    .map(|((axis, planes), &unit)| Plan::new(axis, planes, unit))
                    .collect(),
            )
        };
        // Data tell by their counts how they lie on a stretched axis, so they cannot be laid on a new one.
        let can_fit = |family: &Self| {
            let is_varied = |field: &crate::grid::data::DataField| {
                family
                    .plans
                    .iter()
                    .zip(&field.counts)
                    .any(|(plan, &count)| matches!(plan, Plan::Fitted(..)) && count > 1)
            };
            problem.scheme != Scheme::Consistent
                && (full.settings.preconditioner != Preconditioner::Poisson || own.dimensions() == 1)
                && !full.equation.data.iter().any(is_varied)
                && family.grid(-1).is_some_and(|grid| grid.unknowns() <= own.unknowns().max(SMALL_GRID))
        };
        // Fitted grids lose the fast Poisson solver and the higher order, which only the jumps that a grid displaces are worth.
        let spares_no_cost =
            own.unknowns() <= SMALL_GRID && accuracy.order == 2 && accuracy.estimate != Estimate::Coarser;
        let candidates = [
            (Self { follows_all: true, ..following(&jumps.all) }, spares_no_cost),
            (following(jumps.to_follow(accuracy.order)), true),
        ];
        let chosen = candidates
            .into_iter()
            .find(|(family, is_worth)| !family.is_fitted() || *is_worth && can_fit(family));
        chosen.map(|(family, _)| family).unwrap_or_else(|| Self {
            displaces_jumps: true,
            ..with_plans(jumps.data_cells.iter().copied().map(Plan::Multiples).collect())
        })
    }

    /// With u at the corners of the cells.
    pub fn at_nodes(&self) -> Self {
        Self { own: self.own.at_nodes(), plans: self.plans.clone(), ..*self }
    }

    pub fn is_fitted(&self) -> bool {
        self.plans.iter().any(|plan| matches!(plan, Plan::Fitted(..)))
    }

    /// Whether the errors on its grids can be a series in the square of the spacing.
    pub fn has_expansion(&self, jumps: &Jumps) -> bool {
        !(self.is_fitted() || jumps.has_staircase || jumps.has_curves)
    }

    /// Whether its grids move a plane of the conductivity or of a given value, each to another place.
    pub fn displaces_jumps(&self) -> bool {
        self.displaces_jumps
    }

    /// With cells that are halved so many `times`, or about doubled for a negative number. `None` if an axis has too few.
    pub fn grid(&self, times: i32) -> Option<Grid> {
        let mut cells = self.own.cells();
        for _ in times..0 {
            cells = self.coarser(&cells)?;
        }
        let mut grid = self.own.with_cells(&Vec::from_iter(cells.iter().map(|cells| cells << times.max(0))));
        for ((axis, own), plan) in grid.axes.iter_mut().zip(&self.own.axes).zip(&self.plans) {
            if let Plan::Fitted(ends, counts) = plan {
                *axis = own.with_borders(&fitted_borders(
                    own,
                    ends,
                    counts,
                    u32::try_from(times + COARSEST_FITTED).ok()?,
                ));
            }
        }
        Some(grid)
    }

    /// Its grid with its cells halved so many `times`, unless it could not show the same problem.
    pub fn grid_for(&self, full: &Level, times: i32) -> Result<Grid, Gap> {
        let (equation, own) = (&full.equation, &full.slab.grid);
        let grid = self.grid(times);
        // Data that have the cells of the last grid are what leaves it no coarser one.
        let halved = || {
            own.with_cells(&Vec::from_iter(
                own.cells().iter().map(|cells| cells.div_ceil(1 << -times.min(0))),
            ))
        };
        let tested = grid.clone().unwrap_or_else(halved);
        // A flux on faces keeps its balance on any grid, and what a coarser one loses of it is a part of the error. But it
        // would run into the outlines of holes and electrodes there.
        let is_held = |field: &DataField| match field.face_fluxes() {
            [] => field.fits(&tested),
            _ => full.slab.mask.is_none() || field.fits(&tested) && !full.slab.has_holes(),
        };
        match equation.problem.used_fields().find(|&index| !is_held(&equation.data[index])) {
            Some(index) => Err(Gap::DataTooFine(equation.problem.fields[index].name.clone())),
            None => grid.map(|grid| grid.for_solving()).ok_or(Gap::TooFewCells),
        }
    }

    /// The next coarser counts, of which those of fitted axes mean nothing.
    fn coarser(&self, cells: &[usize]) -> Option<Vec<usize>> {
        let unit = |plan: &Plan| if let Plan::Multiples(unit) = plan { Some(*unit) } else { None };
        let multiples =
            Vec::from_iter(cells.iter().zip(&self.plans).map(|(cells, plan)| Some(cells / unit(plan)?)));
        let common = multiples.iter().flatten().fold(0, |common, &own| gcd(common, own));
        let coarser = |(&cells, multiple): (&usize, &Option<usize>)| {
            let Some(own) = *multiple else { return Some(cells) };
            let parts = if self.keeps_proportions && common > 1 { common } else { own };
            Some(cells / parts * parts.div_ceil(2)).filter(|&fewer| (2..cells).contains(&fewer))
        };
        cells.iter().zip(&multiples).map(coarser).collect()
    }
}

/// With the `counts` of the pieces between these `ends` doubled so many `times`.
fn fitted_borders(own: &Axis, ends: &[[f64; 2]], counts: &[usize], times: u32) -> Vec<f64> {
    let mut borders = vec![own.min];
    for (pair, count) in ends.windows(2).zip(counts.iter().map(|count| count << times)) {
        let inner = |index: usize| {
            let at = pair[0][1] + (pair[1][1] - pair[0][1]) * (index as f64 / count as f64);
            let cell = (at as usize).min(own.cells - 1);
            own.border(cell) + (at - cell as f64) * own.width(cell)
        };
        borders.extend((1..count).map(inner).chain([pair[1][0]]));
    }
    borders
}
