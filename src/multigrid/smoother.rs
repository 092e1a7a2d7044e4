//! Gauss-Seidel sweeps over a coarse level: a pass of the threads for each class, and messages between the passes.

use std::cell::Cell;
use std::ops::Range;

use super::colouring::Colouring;
use super::galerkin::{Aggregate, LEFT_OUT};
use super::ghosts::Ghosts;
use super::graph::Graph;
use super::indexed::{ParentList, add_gathered};
use super::memory::{Array, Life, zeroed};
use super::messenger::Messenger;
use super::numbering::Numbering;
use super::route::Slots;
use super::sparse::{self, Sparse};
use crate::simd::{Float, PACK};
use crate::threads::{self, Shared};

/// One thread's bands, which have consecutive slots. Its packs are counted from the first of those.
struct Part<T> {
    bands: Range<usize>,
    matrix: Sparse<T>,
    /// By class, the packs of each colour.
    colours: Vec<Vec<Range<usize>>>,
    /// For each of its slots, the slot of the aggregate in the next level.
    parents: ParentList,
}

impl<T> Part<T> {
    /// The packs before the last colour. Those after have no residual once a forward sweep ends, and
    /// need no correction before a backward sweep begins.
    fn leading_packs(&self) -> usize {
        self.colours.last().and_then(|class| class.last()).map_or(0, |last| last.start)
    }

    /// The colours of a class that a forward sweep relaxes. The very first is solved already.
    fn forward_colours(&self, class: usize) -> &[Range<usize>] {
        &self.colours[class][usize::from(class == 0)..]
    }
}

/// What a part does in a pass, with the values and the coarse load.
type Work<'w, T> = dyn Fn(&Part<T>, [&[Cell<T>]; 2]) + Sync + 'w;

/// It works on arrays of the parts' slots followed by the ghosts'.
pub struct Smoother<T> {
    parts: Vec<Part<T>>,
    /// By class.
    ghosts: Vec<Ghosts<T>>,
    ghost_slots: Range<usize>,
}

impl<T: Float> Smoother<T> {
    /// For threads that take these `shares` of the bands. Also gives each node's slot. Only neighbours take part.
    pub fn new<const WAYS: usize>(
        graph: &Graph<T, WAYS>,
        shares: &[Range<usize>],
        messenger: &mut Messenger,
    ) -> (Self, Vec<u32>) {
        let colourings = threads::map(shares.to_vec(), |bands| (bands.clone(), Colouring::new(graph, bands)));
        let mut end = 0;
        let placed = Vec::from_iter(colourings.into_iter().map(|(bands, colouring)| {
            let first = end;
            end += colouring.packs * PACK;
            (bands, colouring, first..end)
        }));
        let mut slots = zeroed(graph.len());
        // SAFETY: each part keeps to the nodes of its own bands.
        let shared = unsafe { Shared::new(&mut slots) };
        let placed = threads::map(placed, |(bands, Colouring { colours, slots, .. }, span)| {
            let (nodes, all) = (graph.numbering.nodes_of(bands.clone()), shared.cells());
            nodes.enumerate().for_each(|(index, node)| all[node].set(span.start as u32 + slots[index]));
            (bands, colours, span)
        });
        let (ghosts, [below, above], ghost_slots) = Ghosts::new(graph, (&slots, end), messenger);
        let parts = threads::map(placed, |(bands, colours, span)| {
            let matrix =
                Sparse::new(graph, (bands.clone(), span), ([&below, &slots, &above], ghost_slots.end));
            Part { bands, matrix, colours, parents: ParentList::default() }
        });
        (Self { parts, ghosts, ghost_slots }, slots)
    }

    /// Completes it, once the `aggregates` of the nodes in these `slots` have their `coarse` slots.
    pub fn find_parents(
        &mut self,
        (numbering, slots): (&Numbering, &[u32]),
        aggregates: &[Aggregate],
        coarse: &Slots,
    ) {
        threads::map(self.parts.iter_mut().enumerate().collect(), |(index, part)| {
            let own = part.matrix.slots();
            let mut parents = Array::zeroed(own.len(), Life::Hierarchy);
            parents
                .iter_mut()
                .zip(own.clone())
                .for_each(|(parent, slot)| *parent = coarse.of(LEFT_OUT, index, slot));
            numbering.nodes_of(part.bands.clone()).for_each(|node| {
                let slot = slots[node] as usize;
                parents[slot - own.start] = coarse.of(aggregates[node], index, slot);
            });
            part.parents = ParentList::new(parents);
        });
    }

    /// With the ghosts'.
    pub fn slots(&self) -> usize {
        self.ghost_slots.end
    }

    /// Runs `work` on all parts at once. It may write a part's own values, and the `coarse` loads of its parents.
    /// If it reads beyond those, it writes the values of one class at most.
    fn pass(&self, [values, coarse]: [&mut [T]; 2], work: &Work<T>) {
        // SAFETY: no edge between parts stays in a class, no aggregate leaves its part, and each has its own spare slots.
        let (values, coarse) = unsafe { (Shared::new(values), Shared::new(coarse)) };
        let run = |part: &Part<T>| work(part, [values.cells(), coarse.cells()]);
        match &self.parts[..] {
            // The small levels are visited hundreds of times in a cycle, and a visit takes microseconds.
            [part] => run(part),
            parts => drop(threads::map(parts.iter().collect(), run)),
        }
    }

    /// Sweeps forwards, from zero or from where a backward sweep ended, and adds the residuals to the `coarse`
    /// loads of the parents.
    pub fn descend(
        &mut self,
        is_from_zero: bool,
        (load, values): (&[T], &mut [T]),
        coarse: &mut [T],
        messenger: &mut Messenger,
    ) {
        threads::record(self.parts.iter().map(|part| part.matrix.slots().len()));
        if is_from_zero {
            values[self.ghost_slots.clone()].fill(T::ZERO);
            self.pass([values, &mut []], &|part, [values, _]| {
                sparse::relax_from_zero(&part.matrix, part.colours[0][0].end, load, values)
            });
        }
        for class in 0..self.ghosts.len() {
            if self.parts.iter().any(|part| !part.forward_colours(class).is_empty()) {
                self.pass([values, coarse], &|part, [values, coarse]| {
                    let Part { matrix, parents, .. } = part;
                    for colour in part.forward_colours(class).iter().cloned() {
                        if is_from_zero || colour.start < part.leading_packs() {
                            sparse::relax(matrix, colour, load, values);
                        } else {
                            // The values are large by now. The last colour's neighbours feel their rounding, and
                            // would leave an island a false load if its opposite were dropped.
                            sparse::restrict::<T, true>(matrix, colour, (load, values), (parents, coarse));
                        }
                    }
                });
            }
            self.ghosts[class].renew(values, messenger);
        }
        self.pass([values, coarse], &|part, [values, coarse]| {
            let packs = 0..part.leading_packs();
            sparse::restrict::<T, false>(&part.matrix, packs, (load, values), (&part.parents, coarse))
        });
    }

    /// Adds the `coarse` values of the parents, and sweeps backwards. It leaves the first class's ghosts stale.
    pub fn ascend(&mut self, (load, values): (&[T], &mut [T]), coarse: &[T], messenger: &mut Messenger) {
        let classes = self.ghosts.len();
        self.pass([values, &mut []], &|part, [values, _]| {
            add_gathered(
                &values[part.matrix.slots()],
                part.parents.part(0..part.leading_packs() * PACK),
                coarse,
            )
        });
        self.ghosts[..classes - 1].iter_mut().for_each(|ghosts| ghosts.renew(values, messenger));
        for class in (0..classes).rev() {
            self.pass([values, &mut []], &|part, [values, _]| {
                for colour in part.colours[class].iter().rev() {
                    sparse::relax(&part.matrix, colour.clone(), load, values);
                }
            });
            if class > 0 {
                self.ghosts[class].renew(values, messenger);
            }
        }
    }

    /// Sets a whole `load` to 0, each part's slots on its thread.
    pub fn clear(&self, load: &mut [T]) {
        load[self.slots()..].fill(T::ZERO);
        self.pass([load, &mut []], &|part, [load, _]| {
            load[part.matrix.slots()].iter().for_each(|value| value.set(T::ZERO))
        });
    }
}
