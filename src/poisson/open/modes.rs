//! The eigenvectors of the Laplacian along an extended axis.
//!
//! Its cells span many decades, and so do the eigenvalues. The recurrences carry what a pivot has in excess of its edge, which
//! keeps even the smallest to full relative accuracy (Dhillon and Parlett, 2004).

use crate::grid::{Axis, End};
use crate::parallel::World;
use crate::simd::vectorized;
use crate::threads::{self, even_share};

/// So many eigenvalues are bisected side by side.
const BATCH: usize = 32;
/// They halve a range of the logarithm of up to 200 down to the rounding.
const BISECTIONS: usize = 58;

/// The unknowns of an axis as a row of conductances.
struct Chain {
    volumes: Vec<f64>,
    /// Below each node, and last above the last. Those at the ends lead to a zero value, or are 0.
    edges: Vec<f64>,
}

/// What a node with this `excess` passes on through an `edge`, and the pivot there. A pivot of 0 is moved by a rounding.
#[inline(always)]
fn pass_on(excess: f64, edge: f64) -> (f64, f64) {
    let pivot = if excess + edge == 0.0 { f64::EPSILON * edge } else { excess + edge };
    (excess / pivot * edge, pivot)
}

vectorized! {
    /// How many eigenvalues lie below each of some trial values.
    fn count_below(volumes: &[f64], edges: &[f64], trials: &[f64; BATCH]) -> [f64; BATCH] {
        let (mut passed, mut counts) = ([edges[0]; BATCH], [0.0; BATCH]);
        for (volume, &edge) in volumes.iter().zip(&edges[1..]) {
            for lane in 0..BATCH {
                let pivot;
                (passed[lane], pivot) = pass_on(passed[lane] - trials[lane] * volume, edge);
                counts[lane] += if pivot < 0.0 { 1.0 } else { 0.0 };
            }
        }
        counts
    }
}

impl Chain {
    fn of(axis: &Axis) -> Self {
        let nodes = axis.unknowns();
        let at_end = |high: bool| match axis.end(high) {
            Some(End::Value) if axis.is_centred => axis.side_coupling(high),
            Some(End::Value) => axis.coupling(if high { axis.cells - 1 } else { 0 }),
            _ => 0.0,
        };
        let inner = (nodes.start..nodes.end - 1).map(|node| axis.coupling(node));
        Self {
            edges: [at_end(false)].into_iter().chain(inner).chain([at_end(true)]).collect(),
            volumes: nodes.map(|node| axis.share(node)).collect(),
        }
    }

    /// Those from the index `first` on.
    fn eigenvalues(&self, first: usize) -> [f64; BATCH] {
        let Self { volumes, edges } = self;
        let resistance: f64 = edges.iter().filter(|&&edge| edge > 0.0).map(|edge| edge.recip()).sum();
        let diagonals = edges.windows(2).zip(volumes).map(|(pair, volume)| (pair[0] + pair[1]) / volume);
        let mut low = [1.0 / (resistance * volumes.iter().sum::<f64>()); BATCH];
        let mut high = [2.0 * diagonals.fold(0.0, f64::max); BATCH];
        for _ in 0..BISECTIONS {
            let trials = std::array::from_fn(|lane| low[lane] * (high[lane] / low[lane]).sqrt());
            for (lane, count) in count_below(volumes, edges, &trials).into_iter().enumerate() {
                *(if count as usize > first + lane { &mut high[lane] } else { &mut low[lane] }) =
                    trials[lane];
            }
        }
        high
    }

    /// With the norm 1. Eliminations from both ends meet at the node where it is largest.
    fn eigenvector(&self, eigenvalue: f64) -> Vec<f64> {
        let (Self { volumes, edges }, count) = (self, self.volumes.len());
        // For each node: what the nodes on one side pass to it, and its value over that of the next node on the other side.
        let (mut rising, mut falling) = (vec![[0.0; 2]; count], vec![[0.0; 2]; count]);
        let (mut from_below, mut from_above) = (edges[0], edges[count]);
        for (up, down) in (0..count).zip((0..count).rev()) {
            let (passed, pivot) = pass_on(from_below - eigenvalue * volumes[up], edges[up + 1]);
            (rising[up], from_below) = ([from_below, edges[up + 1] / pivot], passed);
            let (passed, pivot) = pass_on(from_above - eigenvalue * volumes[down], edges[down]);
            (falling[down], from_above) = ([from_above, edges[down] / pivot], passed);
        }
        let misfits =
            (0..count).map(|node| ((rising[node][0] + falling[node][0]) / volumes[node] - eigenvalue).abs());
        let meeting = misfits.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(node, _)| node);
        let mut vector = vec![1.0; count];
        (0..meeting).rev().for_each(|node| vector[node] = rising[node][1] * vector[node + 1]);
        (meeting + 1..count).for_each(|node| vector[node] = falling[node][1] * vector[node - 1]);
        let norm =
            vector.iter().zip(volumes).map(|(value, volume)| value * value * volume).sum::<f64>().sqrt();
        vector.iter().map(|value| value / norm).collect()
    }
}

/// The eigenvalues of an axis with a value at one end at least, and their vectors at all its nodes.
pub struct Modes {
    pub eigenvalues: Vec<f64>,
    pub vectors: Vec<Vec<f64>>,
}

impl Modes {
    /// Collective.
    pub fn of(axis: &Axis, world: World) -> Self {
        let (chain, unknowns) = (Chain::of(axis), axis.unknowns());
        let batches = even_share(unknowns.len().div_ceil(BATCH), world.size(), world.rank());
        let own = on_threads(batches, BATCH * unknowns.len(), |batch| chain.eigenvalues(batch * BATCH));
        let mut eigenvalues = world.gather_all(own.as_flattened());
        eigenvalues.truncate(unknowns.len());
        let vectors = on_threads(0..unknowns.len(), unknowns.len(), |mode| {
            let mut vector = vec![0.0; axis.nodes()];
            vector[unknowns.clone()].copy_from_slice(&chain.eigenvector(eigenvalues[mode]));
            vector
        });
        Self { eigenvalues, vectors }
    }
}

/// What `work` gives for each of some indices, where each costs as much as a pass over so many `values`.
pub fn on_threads<T: Send>(
    indices: std::ops::Range<usize>,
    values: usize,
    work: impl Fn(usize) -> T + Sync,
) -> Vec<T> {
    let shares = threads::shares(indices.len(), values);
    threads::in_shares(shares, ((), |_| 0), |share, ()| {
        share.map(|index| work(indices.start + index)).collect()
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::{Ends, OpenEnds, Reach};

    proptest! {
        #![proptest_config(crate::testing::seeded(24))]

        #[test]
        fn the_vectors_are_orthonormal(
            cells in 2usize..50, order in 1usize..4, is_centred: bool, low in 0usize..3,
        ) {
            let reach = Reach {
                far_end: End::Value, order: 2 * order, floor: 0.0, length: 3.0, spread: 1.0, density: 1.0,
                radial_growth: 1.0, is_plain: true,
            };
            let mut axis = Axis::uniform(cells, [0.0, 1.0], Ends::Sides([[End::Inflow, End::Value][low.min(1)], End::Value]));
            axis.open_ends = Some(OpenEnds { ends: [low == 2, true], reach });
            let axis = if is_centred { axis.centred() } else { axis }.extended();
            let Modes { vectors, .. } = Modes::of(&axis, World::single());
            for (a, b) in (0..vectors.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                let product: f64 = axis.unknowns().map(|node| vectors[a][node] * vectors[b][node] * axis.share(node)).sum();
                prop_assert!((product - f64::from(a == b)).abs() < 1e-10, "{product:e} for {a} and {b}");
            }
        }
    }
}
