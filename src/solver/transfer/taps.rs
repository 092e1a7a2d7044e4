//! The weights that take values from one axis to another, and the loops that apply them.

use std::ops::Range;

use crate::grid::vector::{add_scaled, set_scaled};
use crate::grid::{Axis, Location};
use crate::simd::vectorized;

/// The most nodes along an axis that give a value.
pub const MOST_TAPS: usize = 8;
/// A point this near a node, in cells, lies on it.
const ON_THE_NODE: f64 = 1e-12;

/// How many nodes along each axis give a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Degree {
    /// It stays within the range of the values.
    Linear = 2,
    /// It leaves a smooth field's error far below that of the grid.
    Cubic = 4,
}

/// The nodes of one axis of the source that give a node of the target, and their weights.
pub struct Taps {
    pub first: usize,
    /// One where the nodes coincide, else the degree's if the axis has that many.
    pub count: usize,
    weights: [f64; MOST_TAPS],
}

/// Whether its nodes lie evenly from end to end, so that whole numbers place them.
fn is_even(axis: &Axis) -> bool {
    !axis.is_centred && !axis.is_stretched()
}

impl Taps {
    pub fn only(first: usize) -> Self {
        Self::with_weights(first, [1.0])
    }

    fn with_weights(first: usize, list: impl IntoIterator<Item = f64>) -> Self {
        let mut weights = [0.0; MOST_TAPS];
        let count = weights.iter_mut().zip(list).map(|(own, weight)| *own = weight).count();
        Self { first, count, weights }
    }

    /// The first four weights.
    fn four(&self) -> [f64; 4] {
        std::array::from_fn(|k| self.weights[k])
    }

    /// Those of a polynomial through `count` nodes around a `point`, of which none lies beyond one of the rising `kinks`.
    pub fn piecewise(source: &Axis, point: f64, count: usize, kinks: &[f64]) -> Self {
        if source.is_extended() {
            return Self::on_extended(source, point, |inside| Self::piecewise(inside, point, count, kinks));
        }
        let (piece, margin) =
            (source.piece_around(point, kinks), ON_THE_NODE * source.width(source.locate(point).0));
        let nodes = if piece.is_empty() {
            source.nodes_around(point, 2, 0..source.nodes())
        } else {
            source.nodes_around(point, count, piece)
        };
        match nodes.clone().find(|&node| (source.coordinate(Location::Nodes, node) - point).abs() <= margin) {
            Some(node) => Self::only(node),
            None => Self::with_weights(
                nodes.start,
                source.lagrange_weights(nodes, point).iter().map(|[value, _]| *value),
            ),
        }
    }

    /// A point in the box takes what `within` gives on the box's axis. Exterior cells are too uneven for a polynomial, so a point
    /// among them takes a line.
    fn on_extended(source: &Axis, point: f64, within: impl FnOnce(&Axis) -> Self) -> Self {
        if (source.min..=source.max).contains(&point) {
            let taps = within(source.inside());
            return Self { first: taps.first + source.cells_below(), ..taps };
        }
        let (cell, offset) =
            (source.locate(point).0, |node: usize| source.coordinate(Location::Nodes, node) - point);
        let below = cell.saturating_sub(usize::from(offset(cell) > 0.0));
        match offset(below) >= 0.0 || below + 1 == source.nodes() {
            true => Self::only(below),
            false if offset(below + 1) < 0.0 => Self::only(below + 1),
            false => Self::around(source, below, Degree::Linear, offset),
        }
    }

    /// Those of the slope at a node, from a polynomial through `count` around it.
    pub fn of_slope(axis: &Axis, node: usize, count: usize) -> Self {
        let count = count.min(axis.nodes());
        let first = node.saturating_sub(count / 2).min(axis.nodes() - count);
        let weights = axis.lagrange_weights(first..first + count, axis.coordinate(Location::Nodes, node));
        Self::with_weights(first, weights.iter().map(|[_, slope]| *slope))
    }

    /// Lagrange's, from the nodes around the one `below` the point. `offset` gives each one's from the point.
    fn around(source: &Axis, below: usize, degree: Degree, offset: impl Fn(usize) -> f64) -> Self {
        let count = source.nodes().min(degree as usize);
        let first = (below + 1).saturating_sub(degree as usize / 2).min(source.nodes() - count);
        let offsets: [f64; 4] = std::array::from_fn(|k| offset(first + k.min(count - 1)));
        let lagrange = |k: usize| {
            (0..count).filter(|&j| j != k).map(|j| offsets[j] / (offsets[j] - offsets[k])).product()
        };
        Self::with_weights(first, (0..count).map(lagrange))
    }

    pub fn new(source: &Axis, target: &Axis, node: usize, degree: Degree) -> Self {
        let point = target.coordinate(Location::Nodes, node);
        if source.is_extended() || !target.nodes_inside().contains(&node) {
            let within =
                |inside: &Axis| Self::new(inside, target.inside(), node - target.cells_below(), degree);
            return Self::on_extended(source, point, within);
        }
        if source.nodes() == target.nodes() && source.coordinate(Location::Nodes, node) == point {
            return Self::only(node);
        }
        if is_even(source) && is_even(target) {
            let (below, rest) = (node * source.cells / target.cells, node * source.cells % target.cells);
            let offset = |other: usize| (other as f64 - below as f64) - rest as f64 / target.cells as f64;
            return if rest == 0 { Self::only(below) } else { Self::around(source, below, degree, offset) };
        }
        let offset = |other: usize| source.coordinate(Location::Nodes, other) - point;
        let cell = source.locate(point).0;
        let below = cell.saturating_sub(usize::from(offset(cell) > 0.0));
        let is_beyond = offset(below) > 0.0 || below + 1 == source.nodes();
        match offset(below) == 0.0 || is_beyond && degree == Degree::Linear {
            true => Self::only(below),
            false => Self::around(source, below, degree, offset),
        }
    }

    /// For an even axis and a target of half its cells or more: the mean under the hat function of the target's `node`.
    pub fn under_hat(source: &Axis, target: &Axis, node: usize) -> Self {
        let (centre, reach) = (node * source.cells, source.cells);
        let first = (centre + target.cells).saturating_sub(reach) / target.cells;
        let count = ((centre + reach).div_ceil(target.cells)).min(source.nodes()) - first;
        let height = |k: usize| (reach - centre.abs_diff((first + k) * target.cells)) as f64;
        let weights: [f64; 4] =
            std::array::from_fn(|k| if k < count { height(k) * source.share(first + k) } else { 0.0 });
        Self::with_weights(first, weights[..count].iter().map(|weight| weight / weights.iter().sum::<f64>()))
    }

    pub fn nodes(&self) -> Range<usize> {
        self.first..self.first + self.count
    }

    /// Sets `out` to the weighted sum of the arrays at these nodes.
    pub fn blend<'v>(&self, array_at: impl Fn(usize) -> &'v [f64], out: &mut [f64]) {
        if (3..=4).contains(&self.count) {
            // A fourth without weight repeats the third.
            return blend_four(
                out,
                self.four(),
                std::array::from_fn(|k| array_at(self.first + k.min(self.count - 1))),
            );
        }
        set_scaled(out, self.weights[0], array_at(self.first));
        self.nodes()
            .zip(self.weights)
            .skip(1)
            .for_each(|(node, weight)| add_scaled(out, weight, array_at(node)));
    }

    fn of(&self, row: &[f64]) -> f64 {
        match &row[self.nodes()] {
            &[a, b, c, d] => cubic(self.four(), [a, b, c, d]),
            &[a, b, c] => cubic(self.four(), [a, b, c, 0.0]),
            &[only] => only,
            values => values.iter().zip(self.weights).map(|(value, weight)| value * weight).sum(),
        }
    }
}

#[inline(always)]
fn cubic(w: [f64; 4], [a, b, c, d]: [f64; 4]) -> f64 {
    (a * w[0] + b * w[1]) + (c * w[2] + d * w[3])
}

vectorized! {
    fn blend_four(out: &mut [f64], weights: [f64; 4], arrays: [&[f64]; 4]) {
        let [a, b, c, d] = arrays.map(|array| &array[..out.len()]);
        (0..out.len()).for_each(|k| out[k] = cubic(weights, [a[k], b[k], c[k], d[k]]));
    }

    /// Each pair is a node of `row` from the second on, and the point midway to the next.
    fn double(pairs: &mut [[f64; 2]], weights: [f64; 4], row: &[f64]) {
        let [a, b, c, d] = [0, 1, 2, 3].map(|first| &row[first..][..pairs.len()]);
        (0..pairs.len()).for_each(|k| pairs[k] = [b[k], cubic(weights, [a[k], b[k], c[k], d[k]])]);
    }

    /// Each value comes from the four of `row` that begin at twice its index, or without `weights` from the first of those.
    fn halve(out: &mut [f64], weights: Option<[f64; 4]>, row: &[f64]) {
        let [first, second] = [0, 2].map(|start| &row[start..].as_chunks::<2>().0[..out.len()]);
        let all = out.iter_mut().zip(first.iter().zip(second));
        match weights {
            Some(weights) => all.for_each(|(out, (&[a, b], &[c, d]))| *out = cubic(weights, [a, b, c, d])),
            None => all.for_each(|(out, (&[a, _], _))| *out = a),
        }
    }
}

/// Interpolates one row along x. If the taps `repeat` along the row, away from its ends, vector loops may take those.
pub fn along_row((x, repeat): (&Axis, bool), taps: &[Taps], row: &[f64], out: &mut [f64]) {
    let is_doubled = repeat && is_even(x) && out.len() + 1 == 2 * row.len() && taps[1].count == 4;
    let is_halved = repeat && out.len() > 4 && x.cells == 2 * (out.len() - usize::from(!x.is_centred));
    let mut regular = 0..0;
    if is_doubled {
        regular = 2..out.len() - 3;
        double(out[regular.clone()].as_chunks_mut().0, taps[3].four(), row);
    } else if is_halved && taps[1].count != 2 {
        regular = 1..out.len() - 2;
        halve(
            &mut out[regular.clone()],
            (taps[1].count > 1).then_some(taps[1].four()),
            &row[taps[1].first..],
        );
    }
    (0..regular.start).chain(regular.end..out.len()).for_each(|node| out[node] = taps[node].of(row));
}
