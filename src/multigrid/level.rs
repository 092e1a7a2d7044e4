//! The coarse levels, and the cycle over them.

use super::aggregate;
use super::blocks::Partition;
use super::direct::Direct;
use super::galerkin::{Aggregate, LEFT_OUT};
use super::graph::{Graph, Migration};
use super::memory::{collected, filled};
use super::messenger::{Messenger, in_a_row};
use super::schedule::Schedule;
use super::smoother::Smoother;
use crate::grid::Slab;
use crate::parallel::Parcel;
use crate::simd::{Float, PACK};

/// A dense solve of this many unknowns costs about as much as visits to the levels that it replaces.
const COARSEST: usize = 128;

enum Solver<T> {
    Direct(Direct<T>),
    /// `parents` has, by slot, the slot of its aggregate in the next level.
    Cycle {
        smoother: Smoother<T>,
        parents: Vec<u32>,
        repeats: usize,
    },
}

/// Its arrays hold the solver's slots, then slots for the nodes that this rank formed and others hold,
/// and last a pack of slots that stand for no node.
pub struct Level<T> {
    /// The finer level adds its residuals here.
    pub load: Vec<T>,
    /// The finer level reads its corrections here.
    pub values: Vec<T>,
    solver: Solver<T>,
    /// The slots of nodes that others hold.
    exports: Vec<Parcel>,
    /// The slots of the nodes that others formed, and those ranks' parts of that list.
    imported: Vec<u32>,
    imports: Vec<Parcel>,
    staging: Vec<T>,
}

/// By aggregate, its slot on the rank that formed it; and last the slot that stands for none.
pub struct Slots(Vec<u32>);

impl Slots {
    #[inline]
    pub fn of(&self, aggregate: Aggregate) -> u32 {
        self.0[if aggregate == LEFT_OUT { self.0.len() - 1 } else { aggregate as usize }]
    }

    /// The same for the node at `index`. Neighbours that are left out get slots apart, so that their sums do not wait for
    /// each other.
    #[inline]
    pub fn apart(&self, aggregate: Aggregate, index: usize) -> u32 {
        self.of(aggregate) + if aggregate == LEFT_OUT { (index % PACK) as u32 } else { 0 }
    }
}

/// Builds the levels from that of the graph `formed` down. Collective.
pub fn descend<T: Float>(
    slab: &Slab,
    formed: Graph<T>,
    above: Schedule,
    messenger: &mut Messenger,
) -> (Vec<Level<T>>, Slots) {
    let unknowns = messenger.count(formed.len());
    let is_coarsest = unknowns <= COARSEST;
    let Partition { stack, depth, .. } = formed.partition;
    let schedule = above.below(unknowns);
    let (graph, migration) = formed.migrate(Partition::new(slab, stack, depth, unknowns), messenger);
    let (solver, slots, length, mut levels);
    if is_coarsest {
        let factors = Direct::new(&graph);
        (slots, length, levels) = ((0..graph.len() as u32).collect(), factors.slots(), Vec::new());
        solver = Solver::Direct(factors);
    } else {
        let smoother;
        (smoother, slots) = Smoother::new(&graph, messenger);
        let (aggregates, coarse) = aggregate::coarsen(&graph, schedule.over_correction(), messenger);
        drop(graph);
        let coarse_slots;
        (levels, coarse_slots) = descend(slab, coarse, schedule, messenger);
        let mut parents = filled(coarse_slots.of(LEFT_OUT), smoother.packs() * PACK);
        slots.iter().zip(aggregates).for_each(|(&slot, each)| parents[slot as usize] = coarse_slots.of(each));
        length = smoother.slots();
        solver = Solver::Cycle { smoother, parents, repeats: schedule.repeats };
    }
    let (level, slots) = Level::new(solver, (&slots, length), &migration, messenger.rank());
    levels.insert(0, level);
    (levels, slots)
}

impl<T: Float> Level<T> {
    /// The solver keeps the nodes that this rank holds in `slots`, and has `length` slots.
    fn new(
        solver: Solver<T>,
        (slots, mut length): (&[u32], usize),
        migration: &Migration,
        rank: usize,
    ) -> (Self, Slots) {
        let (kept, arrived): (Vec<_>, Vec<_>) =
            migration.receives.iter().partition(|parcel| parcel.peer == rank);
        let (mut formed, mut exports) = (Vec::new(), Vec::new());
        for Parcel { peer, part } in &migration.sends {
            if *peer == rank {
                formed.extend_from_slice(&slots[kept[0].part.clone()]);
            } else {
                exports.push(Parcel { peer: *peer, part: length..length + part.len() });
                formed.extend(length as u32..(length + part.len()) as u32);
                length += part.len();
            }
        }
        formed.push(length as u32);
        let imported: Vec<_> =
            arrived.iter().flat_map(|parcel| &slots[parcel.part.clone()]).copied().collect();
        let level = Self {
            load: filled(T::ZERO, length + PACK),
            values: filled(T::ZERO, length + PACK),
            solver,
            exports,
            imports: in_a_row(arrived.iter().map(|parcel| (parcel.peer, parcel.part.len()))),
            staging: collected(imported.iter().map(|_| T::ZERO)),
            imported,
        };
        (level, Slots(formed))
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Scheduled,
    /// One visit to each level: a cheap and rough answer.
    V,
}

/// Turns the load of the first of `levels` into its values, and clears the load. Collective.
pub fn solve<T: Float>(levels: &mut [Level<T>], shape: Shape, messenger: &mut Messenger) {
    let (Level { load, values, solver, exports, imported, imports, staging, .. }, coarser) =
        levels.split_first_mut().expect("the last level is solved directly");
    messenger.exchange((load, exports), (staging, imports));
    imported.iter().zip(&*staging).for_each(|(&slot, &arrived)| load[slot as usize] = arrived);
    match solver {
        Solver::Direct(factors) => factors.solve(load, values),
        Solver::Cycle { smoother, parents, repeats } => {
            for visit in 0..if shape == Shape::V { 1 } else { *repeats } {
                smoother.descend(visit == 0, (load, values), (parents, &mut coarser[0].load), messenger);
                solve(coarser, shape, messenger);
                smoother.ascend((load, values), (parents, &coarser[0].values), messenger);
            }
        }
    }
    load.fill(T::ZERO);
    imported.iter().zip(&mut *staging).for_each(|(&slot, leaving)| *leaving = values[slot as usize]);
    messenger.exchange((staging, imports), (values, exports));
}
