//! A fold that the walk has found, and the search for it on another grid.

use super::Setback;
use super::branch_level::BranchLevel;
use super::corrector::{Corrector, Memory};
use super::events::{Event, seek};
use super::nested::COARSE_RADIUS;
use super::point::{Point, Scales};
use super::state::{Facts, Node};
use crate::grid::{Field, Slab};
use crate::model::Continuation;
use crate::solver::level::Level;
use crate::solver::monitor::{Halt, Monitor};
use crate::solver::transfer::{Degree, interpolate};

pub struct Fold<'a> {
    pub point: Point,
    pub facts: Facts,
    continuation: &'a Continuation,
    tangent: Point,
    scales: Scales,
    /// The mean rate at which the parameter's share of the tangent changes along the step that has passed it.
    bend: f64,
    least_slope: f64,
}

impl<'a> Fold<'a> {
    /// From its node, which lies between the `ends` of a step. Collective.
    pub(super) fn new(
        continuation: &'a Continuation,
        node: Node,
        (slab, ends): (&Slab, [&Node; 2]),
        (scales, least_slope): (Scales, f64),
    ) -> Self {
        let Node { point, mut tangent, facts } = node;
        scales.normalise(slab, &mut tangent, 1.0);
        let [first, last] =
            ends.map(|end| end.tangent.parameter / scales.length(slab, &[(1.0, &end.tangent)]));
        let bend = (last - first) / scales.distance(slab, &ends[0].point, &ends[1].point);
        Self { point, facts, continuation, tangent, scales, bend, least_slope }
    }

    /// Its u and its parameter on the grid of `level`, if that has a fold near the one on `slab`. The level must be set up for this
    /// fold's parameter, and comes back set up for the new one's. Collective.
    pub(in crate::solver) fn on_level(
        &self,
        level: Level,
        slab: &Slab,
        monitor: &mut dyn Monitor,
    ) -> (Level, Result<Option<(Field, f64)>, Halt>) {
        let (Self { continuation, scales, least_slope, .. }, parameter) = (self, self.point.parameter);
        let (start, tangent) = (
            interpolate(slab, &self.point.u, &level.slab, Degree::Linear),
            self.tangent.transfer(slab, &level.slab),
        );
        let (mut grid, memory) = (BranchLevel { level, continuation, parameter }, &mut Memory::default());
        let corrector = &mut Corrector {
            grid: &mut grid,
            monitor,
            memory,
            scales: *scales,
            radius: COARSE_RADIUS,
            least_slope: *least_slope,
        };
        let found = match seek(
            corrector,
            Event::Fold,
            Point { u: start, parameter },
            &tangent,
            (self.bend, &mut { self.bend }),
        ) {
            Ok(solved) => Ok(grid
                .move_to(solved.root.parameter)
                .ok()
                .map(|_| (solved.root.at.into_u(), solved.root.parameter))),
            Err(Setback::Rejected(_)) => Ok(None),
            Err(Setback::Halted(halt)) => Err(halt),
        };
        (grid.level, found)
    }
}
