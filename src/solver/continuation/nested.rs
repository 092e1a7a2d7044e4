//! Nested iteration: a point is found on one grid after another, so that the full grid starts almost at it.

use super::branch_level::BranchLevel;
use super::corrector::{Corrector, Memory, Solved};
use super::point::{Point, Scales, size_of_sum};
use super::{Attempt, Setback};
use crate::grid::Slab;
use crate::solver::monitor::Monitor;
use crate::solver::transfer::extrapolation_weight;

/// A coarse grid's branch lies elsewhere, so its corrector may go this far, however short the step is.
pub(super) const COARSE_RADIUS: f64 = 0.5;
/// A start from coarse grids is used only within this share of the radius from the guess.
const TRUSTED_SHARE: f64 = 0.5;
/// Two grids that differ by more than this share of u's scale do not resolve u, and errors do not yet fall as h^2.
const RESOLVED: f64 = 0.05;

/// What to do on each grid, from a start and a tangent.
pub trait Search: FnMut(&mut Corrector, Point, &Point) -> Attempt<Solved> {}
impl<F: FnMut(&mut Corrector, Point, &Point) -> Attempt<Solved>> Search for F {}

/// All grids, near one place on the branch. Every method is collective.
pub struct Nest<'n, 'a> {
    /// The full grid is the last.
    pub grids: &'n mut [BranchLevel<'a>],
    pub monitor: &'n mut dyn Monitor,
    pub memory: Memory,
    pub scales: Scales,
    pub least_slope: f64,
}

/// What a grid hands to the next.
struct Inheritance {
    slab: Slab,
    point: Point,
    tangent: Point,
    /// The point of the grid below, on this one, and Richardson's weight of their difference.
    baseline: Option<(Point, f64)>,
}

impl Inheritance {
    /// A start and a tangent on `slab`.
    fn start(&self, slab: &Slab, scales: Scales) -> [Point; 2] {
        let is_resolved = |(baseline, _): &&(Point, f64)| {
            size_of_sum(&self.slab, &[(1.0, &self.point.u), (-1.0, &baseline.u)]) < RESOLVED * scales.u
        };
        let extrapolated = self.baseline.as_ref().filter(is_resolved).map(|(baseline, weight)| {
            // As a change, so that a parameter that is held fixed keeps its bits.
            let parameter = self.point.parameter + weight * (self.point.parameter - baseline.parameter);
            Point { parameter, ..Point::sum(&self.slab, &[(1.0 + weight, &self.point), (-weight, baseline)]) }
        });
        [extrapolated.as_ref().unwrap_or(&self.point), &self.tangent]
            .map(|point| point.transfer(&self.slab, slab))
    }
}

impl<'a> Nest<'_, 'a> {
    pub fn full(&mut self) -> &mut BranchLevel<'a> {
        self.grids.last_mut().expect("there is a full grid")
    }

    pub fn slab(&self) -> Slab {
        self.grids[self.grids.len() - 1].slab().clone()
    }

    pub fn on_full_grid(&mut self, radius: f64) -> Corrector<'_, 'a> {
        self.on(self.grids.len() - 1, radius)
    }

    fn on(&mut self, index: usize, radius: f64) -> Corrector<'_, 'a> {
        let Self { grids, monitor, memory, scales, least_slope } = self;
        Corrector {
            grid: &mut grids[index],
            monitor: &mut **monitor,
            memory,
            scales: *scales,
            radius,
            least_slope: *least_slope,
        }
    }

    /// What `search` finds on the full grid, within about `radius` of a `guess` there.
    pub fn find(
        &mut self,
        guess: Point,
        tangent: &Point,
        radius: f64,
        mut search: impl Search,
    ) -> Attempt<Solved> {
        let full = &self.slab();
        self.memory.forget_place();
        if let Some(inheritance) =
            self.on_coarse_grids(&guess, tangent, radius.max(COARSE_RADIUS), &mut search)?
        {
            let [start, inherited] = inheritance.start(full, self.scales);
            drop(inheritance);
            if self.scales.distance(full, &start, &guess) <= TRUSTED_SHARE * radius {
                match search(&mut self.on_full_grid(radius), start, &inherited) {
                    Err(Setback::Rejected(_)) => {}
                    outcome => return outcome,
                }
            }
        }
        self.memory.forget_place();
        search(&mut self.on_full_grid(radius), guess, tangent)
    }

    fn on_coarse_grids(
        &mut self,
        guess: &Point,
        tangent: &Point,
        radius: f64,
        search: &mut impl Search,
    ) -> Attempt<Option<Inheritance>> {
        let (full, mut inheritance) = (&self.slab(), None::<Inheritance>);
        for index in 0..self.grids.len() - 1 {
            let (slab, below) = (self.grids[index].slab().clone(), inheritance.take());
            let [start, tangent] = match &below {
                Some(below) => below.start(&slab, self.scales),
                None => [guess, tangent].map(|point| point.transfer(full, &slab)),
            };
            let Solved { root, tangent } = match search(&mut self.on(index, radius), start, &tangent) {
                Ok(solved) => solved,
                // That only leaves the next grid without its start.
                Err(Setback::Rejected(_)) => {
                    self.memory.forget_place();
                    continue;
                }
                Err(halt) => return Err(halt),
            };
            let baseline = below.map(|below| {
                let cells = [&below.slab, &slab, self.grids[index + 1].slab()].map(|slab| slab.grid.cells());
                let baseline = below.point.transfer(&below.slab, &slab);
                (baseline, extrapolation_weight(cells.each_ref().map(|cells| &cells[..])))
            });
            let point = Point { u: root.at.into_u(), parameter: root.parameter };
            inheritance = Some(Inheritance { slab, point, tangent, baseline });
        }
        Ok(inheritance)
    }
}
