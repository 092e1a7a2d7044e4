//! Sends the values that one rank has read to the ranks that need them.
//!
//! Ranks read unequal amounts, so they exchange in rounds: whoever has a full outbox waits for one, and
//! whoever has finished takes part until all have.

use std::ops::Range;

use super::layout::Layout;
use super::{Sink, batches};
use crate::grid::Slab;
use crate::grid::data::DataField;
use crate::parallel::World;

/// The values that a rank gathers before a round: 4 MiB, which is little memory and still few rounds.
const OUTBOX_VALUES: usize = 1 << 19;

/// Consecutive data layers that a rank needs, numbered as the file stores them.
struct Need {
    layers: Range<usize>,
    rank: usize,
    /// The furthest end of this need and of all before it, which unlike the ends themselves never falls.
    furthest: usize,
}

pub struct Post<'l> {
    layout: &'l Layout,
    world: World,
    /// Those of the other ranks, by their first layer.
    needs: Vec<Need>,
    /// Runs of values for each rank, each after its place in the order of storage and its length.
    outbox: Vec<Vec<f64>>,
    waiting: usize,
}

impl<'l> Post<'l> {
    pub fn new(layout: &'l Layout, slab: &Slab) -> Self {
        let world = slab.world;
        let (mut needs, mut other) = (Vec::new(), slab.clone());
        for rank in (0..slab.busy_ranks()).filter(|&rank| rank != world.rank()) {
            other.cell_layers = slab.cell_layers_of(rank);
            needs.extend(needed_runs(layout, &other).into_iter().map(|layers| Need {
                layers: layout.order.stored_layers(layers),
                rank,
                furthest: 0,
            }));
        }
        needs.sort_by_key(|need| need.layers.start);
        let mut furthest = 0;
        for need in &mut needs {
            furthest = need.layers.end.max(furthest);
            need.furthest = furthest;
        }
        Self { layout, world, needs, outbox: vec![Vec::new(); world.size()], waiting: 0 }
    }

    /// Posts consecutive values, the first of which is at `start` in the order of storage.
    /// Meanwhile `keep` may get values from other ranks. Collective, together with [`Self::finish`].
    pub fn send(&mut self, start: usize, values: &[f64], keep: &mut Sink) {
        // The layers follow one another once for each index of the axes that vary more slowly.
        let step = self.layout.order.layer_step;
        let period = step * self.layout.layers();
        for run in batches(start..start + values.len(), period) {
            let origin = run.start - run.start % period;
            let first = self.needs.partition_point(|need| origin + need.furthest * step <= run.start);
            let end = self.needs.partition_point(|need| origin + need.layers.start * step < run.end);
            for index in first..end {
                let Need { layers, rank, .. } = &self.needs[index];
                let part =
                    (origin + layers.start * step).max(run.start)..(origin + layers.end * step).min(run.end);
                if !part.is_empty() {
                    // Places are below 2^48, and so exact as doubles.
                    self.outbox[*rank].extend([part.start as f64, part.len() as f64]);
                    self.outbox[*rank].extend(&values[part.start - start..part.end - start]);
                    self.waiting += 2 + part.len();
                }
                if self.waiting >= OUTBOX_VALUES {
                    self.exchange(false, keep);
                }
            }
        }
    }

    /// Takes part in rounds until every rank has got here, whether or not its reading failed. Collective.
    pub fn finish(mut self, keep: &mut Sink) {
        while !self.exchange(true, keep) {}
    }

    /// One round. Says whether all ranks are done. Collective.
    fn exchange(&mut self, is_done: bool, keep: &mut Sink) -> bool {
        let ranks = self.world.size();
        let singles = blocks(&vec![1.0; ranks]);
        let to: Vec<f64> = self.outbox.iter().map(|runs| runs.len() as f64).collect();
        let mut from = vec![0.0; ranks];
        self.world.all_to_all((&to, &singles), (&mut from, &singles), ranks);

        let outgoing = std::mem::replace(&mut self.outbox, vec![Vec::new(); ranks]).concat();
        let mut incoming = vec![0.0; from.iter().sum::<f64>() as usize];
        let [longest, is_reading] =
            self.world.max_each([outgoing.len().max(incoming.len()) as f64, f64::from(!is_done)]);
        self.world.all_to_all((&outgoing, &blocks(&to)), (&mut incoming, &blocks(&from)), longest as usize);
        self.waiting = 0;

        let mut rest = &incoming[..];
        while let [start, length, tail @ ..] = rest {
            let values;
            (values, rest) = tail.split_at(*length as usize);
            keep(*start as usize, values);
        }
        is_reading == 0.0
    }
}

/// The data layers that the rows of `slab` need, as rising runs that do not touch.
pub fn needed_runs(layout: &Layout, slab: &Slab) -> Vec<Range<usize>> {
    let layers = DataField::needed_layers(slab, &layout.axes);
    layers.chunk_by(|layer, next| layer + 1 == *next).map(|run| run[0]..run[0] + run.len()).collect()
}

/// Blocks of these lengths, end to end.
fn blocks(lengths: &[f64]) -> Vec<Range<usize>> {
    let next = |end: &mut usize, &length: &f64| Some(std::mem::replace(end, *end + length as usize)..*end);
    lengths.iter().scan(0, next).collect()
}
