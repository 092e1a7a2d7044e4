//! The coarse levels, and the cycle over them.

use super::aggregate;
use super::blocks::Partition;
use super::direct::{Direct, MOST_DENSE};
use super::graph::Graph;
use super::memory::{Array, Life};
use super::messenger::Messenger;
use super::migration::migrate;
use super::route::{Route, Slots};
use super::schedule::Schedule;
use super::smoother::Smoother;
use crate::grid::{Grid, Slab};
use crate::simd::Float;

/// In 2D, sparse factors of this many unknowns cost less than visits to the levels that they replace, if those shrink
/// slowly, and otherwise about as much. In 3D they would fill in.
const MOST_SPARSE: usize = 3000;
/// A level has sparse factors only if the grid has this many times its unknowns, so that finding them takes no time to speak of.
const SPARSE_RATIO: usize = 250;

/// The most unknowns of a level that is solved directly.
fn coarsest(grid: &Grid) -> usize {
    let most = if grid.dimensions() == 2 { MOST_SPARSE } else { MOST_DENSE };
    (grid.unknowns() / SPARSE_RATIO).clamp(MOST_DENSE, most)
}

enum Solver<T> {
    /// Also that of a level that is gathered on another rank, of which this one has no node.
    Direct(Direct<T>),
    Cycle {
        smoother: Smoother<T>,
        repeats: usize,
    },
}

pub struct Level<T> {
    /// The finer level adds its residuals here.
    pub load: Array<T>,
    /// The finer level reads its corrections here.
    pub values: Array<T>,
    solver: Solver<T>,
    route: Route<T>,
}

/// Builds the levels from that of the graph `formed` down. The one `above` is swept in `finer_parts`.
/// Collective, until a level is gathered on the first rank.
pub fn descend<T: Float, const WAYS: usize>(
    slab: &Slab,
    formed: Graph<T, WAYS>,
    (above, finer_parts): (Schedule, usize),
    messenger: &mut Messenger,
) -> (Vec<Level<T>>, Slots) {
    let before = &formed.numbering.partition;
    let unknowns = if before.is_gathered() { formed.len() } else { messenger.count(formed.len()) };
    let (is_coarsest, schedule) = (unknowns <= coarsest(&slab.grid), above.below(unknowns));

    let partition = match is_coarsest {
        true => Partition::gathered(slab, before.stack, before.depth),
        false => Partition::new(slab, before.stack, before.depth, unknowns),
    };
    let is_last = is_coarsest || partition.is_gathered() && messenger.rank() > 0;
    let (graph, migration) = migrate(formed, partition, messenger);
    let (solver, slots, length, mut levels);
    if is_last {
        let factors;
        (factors, slots) = Direct::new(&graph);
        (length, levels) = (factors.slots(), Vec::new());
        solver = Solver::Direct(factors);
    } else {
        let (shares, numbering) = (graph.shares(), graph.numbering.clone());
        let (mut smoother, coarse_slots);
        (smoother, slots) = Smoother::new(&graph, &shares, messenger);
        let (aggregates, coarse) = aggregate::coarsen(&graph, &shares, schedule, messenger);
        graph.free();
        (levels, coarse_slots) = descend(slab, coarse, (schedule, shares.len()), messenger);
        smoother.find_parents((&numbering, &slots), &aggregates, &coarse_slots);
        length = smoother.slots();
        solver = Solver::Cycle { smoother, repeats: schedule.repeats };
    }
    let (route, slots) = Route::new((slots, length), migration, finer_parts, messenger);
    let [load, values] = [(); 2].map(|()| Array::zeroed(route.length, Life::Hierarchy));
    levels.insert(0, Level { load, values, solver, route });
    (levels, slots)
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Scheduled,
    /// One visit to each level: a cheap and rough answer.
    V,
}

/// Turns the load of the first of `levels` into its values, and clears the load. Collective.
pub fn solve<T: Float>(levels: &mut [Level<T>], shape: Shape, messenger: &mut Messenger) {
    let (Level { load, values, solver, route }, coarser) =
        levels.split_first_mut().expect("the last level is solved directly");
    route.bring(load, messenger);
    match solver {
        Solver::Direct(factors) => {
            factors.solve(load, values);
            load.fill(T::ZERO);
        }
        Solver::Cycle { smoother, repeats } => {
            for visit in 0..if shape == Shape::V { 1 } else { *repeats } {
                smoother.descend(visit == 0, (load, values), &mut coarser[0].load, messenger);
                solve(coarser, shape, messenger);
                smoother.ascend((load, values), &coarser[0].values, messenger);
            }
            smoother.clear(load);
        }
    }
    route.give_back(values, messenger);
}
