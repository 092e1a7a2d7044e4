//! Interpolation of a field onto another grid over the same domain.

use std::collections::VecDeque;
use std::ops::Range;

use crate::clock::{self, Phase};
use crate::grid::vector::{add_scaled, set_scaled};
use crate::grid::{Field, Grid, Slab};

/// How many nodes along each axis give a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Degree {
    /// It stays within the range of the values.
    Linear = 2,
    /// It leaves a smooth field's error far below that of the grid.
    Cubic = 4,
}

/// The nodes of one axis of the source that give a node of the target, and their weights.
struct Taps {
    first: usize,
    /// One where the nodes coincide, else the degree's if the axis has that many.
    count: usize,
    weights: [f64; 4],
}

impl Taps {
    fn new(source_cells: usize, target_cells: usize, node: usize, degree: Degree) -> Self {
        let (below, rest) = (node * source_cells / target_cells, node * source_cells % target_cells);
        if rest == 0 {
            return Self { first: below, count: 1, weights: [1.0, 0.0, 0.0, 0.0] };
        }
        let count = (source_cells + 1).min(degree as usize);
        let first = (below + 1).saturating_sub(degree as usize / 2).min(source_cells + 1 - count);
        let at = (below - first) as f64 + rest as f64 / target_cells as f64;
        let lagrange = |k: usize| {
            (0..count).filter(|&j| j != k).map(|j| (at - j as f64) / (k as f64 - j as f64)).product()
        };
        Self { first, count, weights: std::array::from_fn(|k| if k < count { lagrange(k) } else { 0.0 }) }
    }

    fn along(source: &Grid, target: &Grid, axis: usize, degree: Degree) -> Vec<Self> {
        let (from, to) = (source.axes[axis].cells, target.axes[axis].cells);
        (0..=to).map(|node| Self::new(from, to, node, degree)).collect()
    }

    fn nodes(&self) -> Range<usize> {
        self.first..self.first + self.count
    }

    /// Sets `out` to the weighted sum of the arrays at these nodes.
    fn blend<'v>(&self, array_at: impl Fn(usize) -> &'v [f64], out: &mut [f64]) {
        set_scaled(out, self.weights[0], array_at(self.first));
        self.nodes()
            .zip(self.weights)
            .skip(1)
            .for_each(|(node, weight)| add_scaled(out, weight, array_at(node)));
    }
}

/// Brings this rank the source layers that its target layers need. Returns their indices, rising,
/// and their values. Collective.
fn fetch(source: &Slab, field: &Field, target: &Slab, across: &[Taps]) -> (Vec<usize>, Vec<f64>) {
    let needed_by = |rank: usize| {
        let mut layers: Vec<_> =
            target.node_layers_of(rank).flat_map(|layer| across[layer].nodes()).collect();
        layers.sort_unstable();
        layers.dedup();
        layers
    };
    let (world, width) = (source.world, source.grid.layer_nodes());
    let needed = needed_by(world.rank());
    let (mut send, mut to, mut from) = (Vec::new(), Vec::new(), Vec::new());
    for rank in 0..world.size() {
        let start = send.len();
        for layer in needed_by(rank).into_iter().filter(|layer| source.node_layers().contains(layer)) {
            send.extend_from_slice(&field[source.layer_start(layer)..][..width]);
        }
        to.push(start..send.len());
        let place = |layer: usize| needed.partition_point(|&other| other < layer) * width;
        from.push(place(source.node_layers_of(rank).start)..place(source.node_layers_of(rank).end));
    }
    let mut values = vec![0.0; needed.len() * width];
    let longest = world.max(send.len().max(values.len()) as f64) as usize;
    world.all_to_all((&send, &to), (&mut values, &from), longest);
    (needed, values)
}

/// Sets the owned layers of `out`, on `target`, from a `field` with halos on `source`. Collective.
pub fn interpolate(source: &Slab, field: &Field, target: &Slab, degree: Degree, out: &mut Field) {
    let _span = clock::enter(Phase::Operator);
    let taps = |axis| Taps::along(&source.grid, &target.grid, axis, degree);
    let (along_x, across) = (taps(0), taps(target.grid.dimensions() - 1));
    let lines = target.grid.line_axis().map(|_| taps(1));
    let (needed, fetched) = fetch(source, field, target, &across);
    let (source_row, source_layer) = (source.grid.axes[0].nodes(), source.grid.layer_nodes());
    let mut rows = vec![0.0; source_layer / source_row * along_x.len()];
    let mut within_layer = |layer: usize, out: &mut Vec<f64>| {
        let values =
            &fetched[needed.partition_point(|&other| other < layer) * source_layer..][..source_layer];
        out.resize(target.grid.layer_nodes(), 0.0);
        let widened = if lines.is_some() { &mut rows } else { &mut *out };
        for (from, to) in values.chunks_exact(source_row).zip(widened.chunks_exact_mut(along_x.len())) {
            for (to, taps) in to.iter_mut().zip(&along_x) {
                *to = match (&from[taps.nodes()], taps.weights) {
                    ([only], _) => *only,
                    ([a, b], w) => a * w[0] + b * w[1],
                    ([a, b, c, d], w) => (a * w[0] + b * w[1]) + (c * w[2] + d * w[3]),
                    (values, w) => values.iter().zip(w).map(|(value, weight)| value * weight).sum(),
                };
            }
        }
        for (to, taps) in out.chunks_exact_mut(along_x.len()).zip(lines.iter().flatten()) {
            taps.blend(|line| &rows[line * along_x.len()..], to);
        }
    };
    let mut recent: VecDeque<(usize, Vec<f64>)> = VecDeque::new();
    for layer in target.node_layers() {
        for wanted in across[layer].nodes() {
            if recent.iter().all(|(held, _)| *held != wanted) {
                let stale = recent.iter().position(|(held, _)| !across[layer].nodes().contains(held));
                let reused = stale.filter(|_| recent.len() > 4).and_then(|stale| recent.remove(stale));
                let mut values = reused.map(|(_, values)| values).unwrap_or_default();
                within_layer(wanted, &mut values);
                recent.push_back((wanted, values));
            }
        }
        let held = |wanted| &recent.iter().find(|(held, _)| *held == wanted).expect("it was just made").1[..];
        across[layer].blend(held, &mut out[target.layer_start(layer)..][..target.grid.layer_nodes()]);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::{Axis, End, Ends, Location};
    use crate::parallel::World;
    use crate::testing::seeded;

    fn cubic_on(cells: &[usize]) -> (Slab, Field) {
        let axis = |&cells| Axis { cells, min: -1.0, max: 2.0, ends: Ends::Sides([End::Value; 2]) };
        let slab = Slab::new(Grid { axes: cells.iter().map(axis).collect() }, World::single());
        let mut field = Field::zeros(&slab);
        for row in slab.rows(Location::Nodes) {
            let [y, z] = slab.position(Location::Nodes, row);
            for column in 0..=cells[0] {
                let x = slab.grid.axes[0].coordinate(Location::Nodes, column);
                field[row.start + column] = x.powi(3) * (y - y.powi(3)) + (x + 1.0) * z.powi(3);
            }
        }
        (slab, field)
    }

    proptest! {
        #![proptest_config(seeded(60))]

        #[test]
        fn cubics_come_through_exactly(pairs in prop::collection::vec((3..14usize, 2..30usize), 2..=3)) {
            let (from, to): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
            let ((source, field), (target, exact)) = (cubic_on(&from), cubic_on(&to));
            let mut found = Field::zeros(&target);
            interpolate(&source, &field, &target, Degree::Cubic, &mut found);
            prop_assert!(found.iter().zip(exact.iter()).all(|(a, b)| (a - b).abs() < 1e-11));
        }

        #[test]
        fn lines_keep_a_boundary_layer_positive(pairs in prop::collection::vec((3..14usize, 2..30usize), 2..=3)) {
            let (from, to): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
            let ((source, mut field), (target, mut found)) = (cubic_on(&from), cubic_on(&to));
            field.fill(1e-9);
            source.given_spans().for_each(|span| field[span].fill(1.0));
            interpolate(&source, &field, &target, Degree::Linear, &mut found);
            prop_assert!(found[target.owned_span()].iter().all(|value| (0.9e-9..1.000001).contains(value)));
        }
    }
}
