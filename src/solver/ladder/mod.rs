//! One problem on a ladder of grids, whose answers show the discretisation error and extrapolate to a higher order
//! (Richardson's method).

mod comparison;
mod extrapolation;
mod grids;
mod rung;
mod sequence;
mod twin;

pub use comparison::{Difference, DiscretisationError};
pub use extrapolation::Extrapolated;
pub use sequence::{Column, Limit};

use super::continuation::Fold;
use super::level::Level;
use super::monitor::Monitor;
use super::time::Sighting;
use super::transfer::spacing_ratio;
use crate::grid::{Field, Grid, Slab, vector};
use crate::model::{Estimate, Problem};
use crate::operator::{Equation, Jumps};
use grids::Family;
use sequence::Behaviour;

/// A grid with no more unknowns than this is solved within some hundredths of a second.
pub const SMALL_GRID: usize = 70_000;
/// Rounding keeps an iteration from a tighter tolerance than this.
pub const LEAST_TOLERANCE: f64 = 1e-13;
/// Differences within this multiple of the iteration's tolerance show no order.
const NOISE: f64 = 4.0;

/// The numbers that a solution with halos gives, always in one order. With its level they may be refined by a solve. Collective.
pub type Gauge<'g> = &'g dyn Fn(&Equation, &Field, Option<&mut Level>) -> Vec<f64>;

/// The solution whose error is wanted.
pub struct Subject<'s> {
    /// With halos.
    pub u: &'s Field,
    /// The largest magnitude of u.
    pub size: f64,
    /// What the gauge gives for it.
    pub numbers: Vec<f64>,
    /// If it is a fold, which each grid has at another value of the parameter. That value is then the last number.
    pub fold: Option<&'s Fold<'s>>,
    /// If it is a state in time: that state on other grids, beyond which none can be had.
    pub companions: Option<&'s [Sighting]>,
}

/// Why a ladder has no further rung, or shows nothing.
#[derive(Clone, Debug, PartialEq)]
pub enum Gap {
    TooFewCells,
    /// With the name of the field.
    DataTooFine(String),
    /// With the cell counts, as text.
    Unsolved(String),
    /// A companion in time, which has failed or was not there from the start.
    NotStepped(String),
    TooLarge(String),
    /// With the key of the formula that has it, and its thickness in the subject's cells.
    ThinLayer(String, f64),
    Stopped,
}

struct Rung {
    slab: Slab,
    /// With halos. `None` stands for the subject's.
    u: Option<Field>,
    numbers: Vec<f64>,
}

/// What is known of a ladder before any of its grids is solved.
#[derive(Clone)]
pub struct Prospect {
    pub jumps: Jumps,
    family: Family,
}

impl Prospect {
    pub fn of(full: &Level) -> Self {
        Self::for_problem(full, &full.equation.stated().problem)
    }

    /// For a `problem` that may still have t, and so the jumps of all times.
    pub(super) fn for_problem(full: &Level, problem: &Problem) -> Self {
        let mut jumps = Jumps::find(problem, &full.equation.data);
        let family = Family::new(full, &jumps);
        jumps.has_staircase |= family.displaces_jumps();
        Self { jumps, family }
    }

    pub fn may_extrapolate(&self) -> bool {
        self.family.has_expansion(&self.jumps)
    }

    /// The other grids that a ladder on the `full` one is sure to ask for, as far as they can be had.
    pub(super) fn grids(&self, full: &Level) -> Vec<Grid> {
        let (accuracy, is_fitted) = (full.settings.accuracy, self.family.is_fitted());
        let below = rungs_for(accuracy.order, self.may_extrapolate()) - usize::from(!is_fitted);
        let coarser = (1..=below as i32).map_while(|times| self.family.grid_for(full, -times).ok());
        let finer = (i32::from(!is_fitted)..=1).filter(|_| accuracy.estimate == Estimate::Finer);
        let finer = finer.filter_map(|times| self.family.grid_for(full, times).ok());
        coarser.chain(finer).collect()
    }
}

/// How many grids it takes to show an `order`. That of each column of the table shows in three of its entries.
pub fn rungs_for(order: usize, may_extrapolate: bool) -> usize {
    if order > 2 && may_extrapolate { order / 2 + 2 } else { 3 }
}

/// Every method that solves or compares is collective.
pub struct Ladder<'l> {
    pub full: &'l mut Level,
    monitor: &'l mut dyn Monitor,
    gauge: Gauge<'l>,
    subject: Subject<'l>,
    pub jumps: Jumps,
    family: Family,
    /// The finest first. The subject is one of them, unless the grids are fitted to the jumps or are its twin's.
    rungs: Vec<Rung>,
    /// How many times the first rung's cells have been halved, against the subject's.
    top: i32,
    /// Of the solves on other grids.
    tolerance: f64,
}

impl<'l> Ladder<'l> {
    /// It has no other grid yet. Those will be solved to this `tolerance`.
    pub fn new(
        (full, Prospect { jumps, family }): (&'l mut Level, Prospect),
        subject: Subject<'l>,
        (gauge, tolerance): (Gauge<'l>, f64),
        monitor: &'l mut dyn Monitor,
    ) -> Self {
        let own = Rung { slab: full.slab.clone(), u: None, numbers: subject.numbers.clone() };
        let (rungs, top) = if family.is_fitted() { (Vec::new(), -2) } else { (vec![own], 0) };
        Self { full, monitor, gauge, subject, jumps, family, rungs, top, tolerance }
    }

    /// Adds coarser grids until there are so many `rungs`.
    pub fn descend(&mut self, rungs: usize) -> Result<(), Gap> {
        if self.rungs.is_empty() {
            self.climb(usize::MAX)?;
        }
        while self.rungs.len() < rungs {
            let grid = self.grid(self.top - self.rungs.len() as i32)?;
            let rung = self.solve(grid, self.rungs.len() - 1)?;
            self.rungs.push(rung);
        }
        Ok(())
    }

    /// Adds a grid twice as fine as the first, if that has no more than so many `unknowns`.
    pub fn climb(&mut self, unknowns: usize) -> Result<(), Gap> {
        let grid = self.grid(self.top + 1)?;
        if grid.unknowns() > unknowns || !self.full.has_room_beside(&grid) {
            return Err(Gap::TooLarge(grid.cells_text()));
        }
        let rung = self.solve(grid, 0)?;
        self.rungs.insert(0, rung);
        self.top += 1;
        Ok(())
    }

    fn grid(&self, times: i32) -> Result<Grid, Gap> {
        self.family.grid_for(self.full, times)
    }

    /// The largest magnitude of u.
    pub fn size(&self) -> f64 {
        self.subject.size
    }

    /// The largest difference in u between two grids that their iterations alone may cause.
    pub fn noise(&self) -> f64 {
        NOISE * self.tolerance * self.subject.size
    }

    /// By axis, the planes that a grid should follow and that lie inside the subject's cells.
    pub fn displaced_planes(&self) -> Vec<Vec<f64>> {
        let displaced = |(planes, axis): (&Vec<f64>, _)| {
            planes.iter().copied().filter(|&plane| grids::border_at(axis, plane).is_none()).collect()
        };
        let planes = self.jumps.to_follow(self.full.settings.accuracy.order);
        planes.iter().zip(&self.full.equation.stated().slab.grid.axes).map(displaced).collect()
    }

    pub fn rungs(&self) -> usize {
        self.rungs.len()
    }

    /// How many times the finest grid's cells have been halved, against the subject's.
    pub fn top(&self) -> i32 {
        self.top
    }

    /// Whether the grids have their borders on jumps that the subject's grid displaces.
    fn is_fitted(&self) -> bool {
        self.family.is_fitted()
    }

    pub fn follows_measured_regions(&self) -> bool {
        self.family.follows_all
    }

    pub fn may_extrapolate(&self) -> bool {
        self.family.has_expansion(&self.jumps)
    }

    fn u_of<'r>(&'r self, rung: &'r Rung) -> &'r Field {
        rung.u.as_ref().unwrap_or(self.subject.u)
    }

    /// How many times as coarse each of some rungs is as the one before.
    fn ratios(rungs: &[Rung]) -> Vec<f64> {
        rungs
            .windows(2)
            .map(|pair| spacing_ratio(&pair[1].slab.grid.cells(), &pair[0].slab.grid.cells()))
            .collect()
    }

    /// The cell counts of each grid, for the log.
    pub fn grids_text(&self) -> String {
        Vec::from_iter(self.rungs.iter().map(|rung| rung.slab.grid.cells_text())).join(", ")
    }

    /// A number on each grid.
    pub fn values(&self, number: usize) -> Vec<f64> {
        self.rungs.iter().map(|rung| rung.numbers[number]).collect()
    }

    /// What a number tends to as the cells vanish, by the three finest grids. `None` unless two of them have it.
    /// Its errors count against its `scale`.
    pub fn limit(&self, number: usize, scale: f64) -> Option<Limit> {
        let behaviour = match self.jumps {
            Jumps { has_staircase: true, .. } => Behaviour::Erratic,
            Jumps { has_curves: true, .. } => Behaviour::Noisy,
            _ => Behaviour::Regular,
        };
        sequence::limit(&self.values(number), &Self::ratios(&self.rungs), (2.0, behaviour), scale)
    }

    /// The share of the difference between the first two of some `rungs` that no extrapolation removes, because their axes are not
    /// coarsened in quite the same ratio.
    fn leftover(rungs: &[Rung]) -> f64 {
        let [fine, coarse, ..] = rungs else { return 0.0 };
        let ratios = fine
            .slab
            .grid
            .axes
            .iter()
            .zip(&coarse.slab.grid.axes)
            .map(|(fine, coarse)| fine.inside().cells as f64 / coarse.inside().cells as f64);
        let [least, most] = vector::widened(vector::EMPTY_RANGE, &Vec::from_iter(ratios));
        // Each axis's ratio is off by half of their spread, and the weight 1 / (r^2 - 1) by 8/9 of that.
        4.0 / 9.0 * (most / least - 1.0)
    }

    /// A number extrapolated to order 4, 6 and so on up to `order`: from the subject's grid and those below, or `from_finest`.
    /// Differences within the `noise` show no order, and need none.
    pub fn columns(&self, number: usize, from_finest: bool, (order, noise): (usize, f64)) -> Vec<Column> {
        let first = if from_finest { 0 } else { self.top.max(0) as usize };
        let (rungs, values) = (&self.rungs[first..], &self.values(number)[first..]);
        let columns =
            || sequence::columns(values, (&Self::ratios(rungs), Self::leftover(rungs)), order, noise);
        if self.may_extrapolate() { columns() } else { Vec::new() }
    }
}
