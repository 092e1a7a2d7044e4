//! Arithmetic on rows and on whole fields, with results that do not depend on the split.

use std::hint::black_box;
use std::ops::{Range, RangeInclusive};

use super::{Field, Location, Row, Slab};
use crate::simd::vectorized;
use crate::threads::{self, Merge};

/// Partial sums kept apart, so that a sum vectorises in one fixed order on every processor.
const LANES: usize = 16;

/// Joins the lanes in pairs, so that a short row does not wait for a chain of operations.
#[inline(always)]
fn joined(mut lanes: [f64; LANES], join: impl Fn(f64, f64) -> f64) -> f64 {
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] = join(lanes[lane], lanes[lane + half]);
        }
    }
    lanes[0]
}

#[inline(always)]
fn sum_of(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let ((a_whole, a_rest), (b_whole, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (a, b) in a_whole.iter().zip(b_whole) {
        for lane in 0..LANES {
            sums[lane] += term(a[lane], b[lane]);
        }
    }
    // Through memory, or the compiler would narrow the loop's vectors to suit the last pair.
    joined(black_box(sums), |a, b| a + b) + a_rest.iter().zip(b_rest).map(|(a, b)| term(*a, *b)).sum::<f64>()
}

/// The values in whole chunks, some of them twice, so that a loop's lanes stay in registers. NaN pads a short row.
#[inline(always)]
fn in_chunks<'v>(values: &'v [f64], padded: &'v mut [f64; LANES]) -> [&'v [[f64; LANES]]; 2] {
    let last = values.last_chunk().unwrap_or_else(|| {
        padded.fill(f64::NAN);
        padded[..values.len()].copy_from_slice(values);
        padded
    });
    [values.as_chunks().0, std::slice::from_ref(last)]
}

/// Magnitudes whose squares neither overflow nor vanish.
pub const SAFE_TO_SQUARE: RangeInclusive<f64> = 1e-100..=1e100;

/// A magnitude as an integer, whose maximum is one instruction. The order is that of the magnitudes, with NaN above all.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Magnitude(i64);

impl Magnitude {
    #[inline(always)]
    pub fn of(value: f64) -> Self {
        Self(value.abs().to_bits() as i64)
    }

    #[inline(always)]
    pub fn widened(self, value: f64) -> Self {
        Self(self.0.max(Self::of(value).0))
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        if self > Self::of(f64::INFINITY) { f64::NAN } else { f64::from_bits(self.0 as u64) }
    }
}

vectorized! {
    pub fn dot(a: &[f64], b: &[f64]) -> f64 {
        sum_of(a, b, |a, b| a * b)
    }

    /// The sum of the squares of `factor * values`, each with its weight.
    pub fn weighted_squares(factor: f64, values: &[f64], weights: &[f64]) -> f64 {
        sum_of(values, weights, |value, weight| (factor * value) * (factor * value) * weight)
    }

    pub fn sum(a: &[f64]) -> f64 {
        sum_of(a, a, |a, _| a)
    }

    fn sum_of_magnitudes(a: &[f64]) -> f64 {
        sum_of(a, a, |a, _| a.abs())
    }

    /// The largest of `so_far` and the magnitudes; NaN if any is.
    pub fn largest(so_far: f64, values: &[f64]) -> f64 {
        values.iter().fold(Magnitude::of(so_far), |most, &value| most.widened(value)).value()
    }

    /// The largest magnitude in `a - b`; NaN if any is.
    pub fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
        a.iter().zip(b).fold(Magnitude::of(0.0), |most, (a, b)| most.widened(a - b)).value()
    }

    /// Widens `[min, max]` to hold the `values` that are not NaN.
    pub fn widened([min, max]: [f64; 2], values: &[f64]) -> [f64; 2] {
        let (mut least, mut most) = ([min; LANES], [max; LANES]);
        for chunks in in_chunks(values, &mut [0.0; LANES]) {
            for chunk in chunks {
                for lane in 0..LANES {
                    least[lane] = if chunk[lane] < least[lane] { chunk[lane] } else { least[lane] };
                }
                for lane in 0..LANES {
                    most[lane] = if chunk[lane] > most[lane] { chunk[lane] } else { most[lane] };
                }
            }
        }
        // Which sign of zero comes first depends on the split, so neither is kept.
        let [least, most] = black_box([least, most]);
        [joined(least, |a, b| if b < a { b } else { a }) + 0.0, joined(most, |a, b| if b > a { b } else { a }) + 0.0]
    }

    /// `y += factor * x`
    pub fn add_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y += factor * x);
    }

    /// `y = factor * y + x`
    pub fn scale_and_add(y: &mut [f64], factor: f64, x: &[f64]) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = factor * *y + x);
    }

    /// `y *= factor`
    pub fn scale(y: &mut [f64], factor: f64) {
        y.iter_mut().for_each(|y| *y *= factor);
    }

    /// `y = factor * x`
    pub fn set_scaled(y: &mut [f64], factor: f64, x: &[f64]) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = factor * x);
    }

    /// `y += a + b`. Returns the largest magnitude in the result.
    pub fn add_both(y: &mut [f64], a: &[f64], b: &[f64]) -> f64 {
        let mut most = Magnitude::of(0.0);
        for (y, (a, b)) in y.iter_mut().zip(a.iter().zip(b)) {
            *y += a + b;
            most = most.widened(*y);
        }
        most.value()
    }

    /// `y = a + factor * b`
    fn set_sum(y: &mut [f64], a: &[f64], factor: f64, b: &[f64]) {
        y.iter_mut().zip(a.iter().zip(b)).for_each(|(y, (a, b))| *y = a + factor * b);
    }

    /// `y *= a`
    pub fn multiply(y: &mut [f64], a: &[f64]) {
        y.iter_mut().zip(a).for_each(|(y, a)| *y *= a);
    }

    /// `y += factor * a * b`
    pub fn add_scaled_product(y: &mut [f64], factor: f64, a: &[f64], b: &[f64]) {
        y.iter_mut().zip(a.iter().zip(b)).for_each(|(y, (a, b))| *y += factor * a * b);
    }

    /// Sets the values below the normal numbers to zero. Returns the least of `so_far` and the others.
    pub fn flush_and_find_least(so_far: f64, values: &mut [f64]) -> f64 {
        values.iter_mut().for_each(|value| *value = if *value < f64::MIN_POSITIVE { 0.0 } else { *value });
        let positive = values.iter().map(|&value| Magnitude::of(if value > 0.0 { value } else { f64::INFINITY }).0);
        f64::from_bits(positive.fold(Magnitude::of(so_far).0, i64::min) as u64)
    }

    /// `y += a * b`
    pub fn add_product(y: &mut [f64], a: &[f64], b: &[f64]) {
        y.iter_mut().zip(a.iter().zip(b)).for_each(|(y, (a, b))| *y += a * b);
    }
}

/// The range of no values, for [`widened`].
pub const EMPTY_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

/// The least and the greatest value that a part of a pass has met.
#[derive(Clone, Copy)]
pub struct Extremes(pub [f64; 2]);

impl Default for Extremes {
    fn default() -> Self {
        Self(EMPTY_RANGE)
    }
}

impl Extend<f64> for Extremes {
    /// As [`widened`].
    fn extend<I: IntoIterator<Item = f64>>(&mut self, values: I) {
        values.into_iter().for_each(|value| *self = self.merge(Self([value + 0.0; 2])));
    }
}

impl FromIterator<f64> for Extremes {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut extremes = Self::default();
        extremes.extend(values);
        extremes
    }
}

impl Merge for Extremes {
    fn merge(self, Self([min, max]): Self) -> Self {
        Self([self.0[0].min(min), self.0[1].max(max)])
    }
}

/// Joins the ranks' ranges. Collective.
pub fn whole_range(slab: &Slab, [min, max]: [f64; 2]) -> [f64; 2] {
    let [negated_min, max] = slab.world.max_each([-min, max]);
    [-negated_min, max]
}

/// The share of a cell's cross-section that a row stands for.
pub fn row_share(slab: &Slab, row: Row) -> f64 {
    slab.grid.stack().share(row.layer) * slab.grid.line_axis().map_or(1.0, |axis| axis.share(row.line))
}

/// The sum of a row's terms, weighted by the unknowns' shares of a cell along x. On a uniform axis it comes from the `plain` one.
fn weighted(slab: &Slab, plain: impl Fn() -> f64, term: impl Fn(usize) -> f64) -> f64 {
    let x = &slab.grid.axes[0];
    let columns = x.unknowns();
    if let Some(shares) = x.shares() {
        let terms = shares[columns].iter().enumerate().map(|(index, share)| share * term(index));
        return terms.sum();
    }
    let excess = |column: usize| if x.share(column) < 1.0 { 0.5 * term(column - columns.start) } else { 0.0 };
    plain() - excess(columns.start) - excess(columns.end - 1)
}

/// One row's part of the inner product in which the operators are self-adjoint.
pub fn row_inner(slab: &Slab, row: Row, a: &[f64], b: &[f64]) -> f64 {
    row_share(slab, row) * weighted(slab, || dot(a, b), |i| a[i] * b[i])
}

/// One row's part of the weighted sum over the unknowns.
pub fn row_total(slab: &Slab, row: Row, values: &[f64]) -> f64 {
    row_share(slab, row) * sum_along_x(slab, values)
}

/// [`row_total`] for a row that stands for a cell's whole cross-section.
pub fn sum_along_x(slab: &Slab, values: &[f64]) -> f64 {
    weighted(slab, || sum(values), |i| values[i])
}

/// One row's part of the weighted sum of magnitudes over the unknowns.
pub fn row_magnitude(slab: &Slab, row: Row, values: &[f64]) -> f64 {
    row_share(slab, row) * weighted(slab, || sum_of_magnitudes(values), |i| values[i].abs())
}

/// The sum of the weights of [`row_total`], on a grid with no value side.
pub fn cell_count(slab: &Slab) -> f64 {
    let along = |axis: &super::Axis| match axis.shares().filter(|_| axis.is_extended()) {
        Some(shares) => shares.iter().sum(),
        None => axis.cells as f64,
    };
    slab.mask.as_ref().map_or_else(|| slab.grid.axes.iter().map(along).product(), |mask| mask.share)
}

/// The inner product of two fields over the unknowns. Collective.
pub fn inner(slab: &Slab, a: &Field, b: &Field) -> f64 {
    let part = |row| row_inner(slab, row, &a[slab.unknowns(row)], &b[slab.unknowns(row)]);
    slab.world.sum(slab.unknown_rows().exact_sum(part))
}

/// As [`row_inner`], but a node beyond an open side weighs no more than a cell of the box. By their volumes, the farthest nodes
/// would be all that counts in a distance between two solutions.
pub fn row_inner_nearby(slab: &Slab, row: Row, a: &[f64], b: &[f64]) -> f64 {
    if !slab.grid.is_extended() {
        return row_inner(slab, row, a, b);
    }
    let axes = &slab.grid.axes;
    let across: f64 =
        (1..axes.len()).map(|axis| axes[axis].share_nearby(slab.index_along(axis, row, 0))).product();
    across
        * axes[0]
            .unknowns()
            .zip(a.iter().zip(b))
            .map(|(node, (a, b))| axes[0].share_nearby(node) * a * b)
            .sum::<f64>()
}

/// The sum of [`row_inner_nearby`] over all rows. Collective.
pub fn inner_nearby(slab: &Slab, a: &Field, b: &Field) -> f64 {
    let part = |row| row_inner_nearby(slab, row, &a[slab.unknowns(row)], &b[slab.unknowns(row)]);
    slab.world.sum(slab.unknown_rows().exact_sum(part))
}

/// The weighted sum of a field over the unknowns. Collective.
pub fn total(slab: &Slab, field: &Field) -> f64 {
    let part = |row| row_total(slab, row, &field[slab.unknowns(row)]);
    slab.world.sum(slab.unknown_rows().exact_sum(part))
}

/// The mean of a field over the unknowns that are not left out, where no side has a value. Collective.
pub fn mean(slab: &Slab, field: &Field) -> f64 {
    if slab.mask.is_none() {
        return total(slab, field) / cell_count(slab);
    }
    let sum = slab.unknown_rows().in_blocks((), |block, ()| {
        let mut values = Vec::new();
        let part = |row| {
            field[slab.unknowns(row)].clone_into(&mut values);
            slab.fill_left_out(slab.unknowns(row).start, &mut values, 0.0);
            slab.cover()
                .filter(|_| slab.walls().is_some())
                .into_iter()
                .for_each(|cover| multiply(&mut values, &cover.nodes[slab.unknowns(row)]));
            row_total(slab, row, &values)
        };
        block.map(part).collect()
    });
    slab.world.sum(sum) / cell_count(slab)
}

/// Gives such a field zero mean. Collective.
pub fn remove_mean(slab: &Slab, field: &mut Field) {
    shift(slab, field, -mean(slab, field));
}

/// Takes an even source out of a `load`, so that with what is `supplied` besides it sums to zero. Collective.
pub fn remove_total(slab: &Slab, load: &mut Field, supplied: f64) {
    let excess = (total(slab, load) + supplied) / cell_count(slab);
    if slab.mask.is_none() {
        return shift(slab, load, -excess);
    }
    // A sliver gets only its own share.
    let cover = slab.cover().filter(|_| slab.walls().is_some());
    let share = |place: usize| cover.map_or(1.0, |cover| cover.nodes[place]);
    load.change(
        |place, own| {
            if slab.role(place) == super::Role::Ordinary { own - excess * share(place) } else { 0.0 }
        },
    );
}

/// Adds a constant outside the holes.
pub fn shift(slab: &Slab, field: &mut Field, constant: f64) {
    threads::in_parts(field, |span, part| {
        part.iter_mut().for_each(|value| *value += constant);
        slab.fill_holes_from(span.start, part, 0.0);
    });
}

/// The least and the greatest value at the ordinary nodes of a field, value sides included. Collective.
pub fn range(slab: &Slab, field: &Field) -> [f64; 2] {
    let own = threads::in_spans(slab.owned_span(), (), |span, ()| range_in(slab, field, [span].into_iter()));
    whole_range(slab, own.0)
}

/// The least and the greatest value at the unknowns that are not left out. Collective.
pub fn range_over_unknowns(slab: &Slab, field: &Field) -> [f64; 2] {
    let own = slab
        .unknown_rows()
        .in_blocks((), |rows, ()| range_in(slab, field, rows.map(|row| slab.unknowns(row))));
    whole_range(slab, own.0)
}

fn range_in(slab: &Slab, field: &Field, spans: impl Iterator<Item = Range<usize>>) -> Extremes {
    let runs = spans.flat_map(|span| slab.ordinary_runs(span));
    Extremes(runs.fold(EMPTY_RANGE, |range, run| widened(range, &field[run])))
}

/// The largest magnitude in a field with halos, value sides included. Collective.
pub fn max_norm(slab: &Slab, field: &Field) -> f64 {
    slab.world.max(threads::in_spans(slab.owned_span(), (), |span, ()| largest(0.0, &field[span])))
}

/// The largest second difference along any axis, between ordinary nodes in a sample of the rows of a field with halos. Collective.
pub fn largest_bend(slab: &Slab, field: &Field) -> f64 {
    let width = slab.grid.axes[0].nodes();
    slab.world.max(slab.rows(Location::Nodes).in_blocks((), |block, ()| {
        let (mut most, mut bends) = (0.0, Vec::new());
        for row in block.filter(|&row| slab.is_sampled(row) && !slab.is_repeat(row, 0)) {
            let across = |axis| {
                Some((
                    [
                        slab.row_beside(row, axis, false)?.start,
                        row.start,
                        slab.row_beside(row, axis, true)?.start,
                    ],
                    width,
                ))
            };
            for (starts, length) in (1..slab.grid.dimensions())
                .filter_map(across)
                .chain([([0, 1, 2].map(|k| row.start + k), width - 2)])
            {
                bends.clear();
                bends.resize(length, 0.0);
                starts.iter().zip([1.0, -2.0, 1.0]).for_each(|(&start, weight)| {
                    add_scaled(&mut bends, weight, &field[start..start + length])
                });
                starts.iter().for_each(|&start| slab.fill_left_out(start, &mut bends, 0.0));
                most = largest(most, &bends);
            }
        }
        most
    }))
}

/// The largest magnitude at the unknowns. Collective.
pub fn max_over_unknowns(slab: &Slab, field: &Field) -> f64 {
    let widen = |most, row| largest(most, &field[slab.unknowns(row)]);
    slab.world.max(slab.unknown_rows().in_blocks((), |rows, ()| rows.fold(0.0, widen)))
}

/// Adds `parts` with halos to `total`, or with `replaces` sets it to their sum, in one pass over
/// memory. Returns its largest magnitude. Collective.
pub fn accumulate(slab: &Slab, total: &mut Field, replaces: bool, parts: &[&Field]) -> f64 {
    const CHUNK: usize = 1024;
    let owned = slab.owned_span();
    slab.world.max(threads::in_parts(total, |span, total| {
        let mut most = 0.0;
        for (start, chunk) in span.step_by(CHUNK).zip(total.chunks_mut(CHUNK)) {
            if replaces {
                chunk.fill(0.0);
            }
            parts.iter().for_each(|part| add_scaled(chunk, 1.0, &part[start..]));
            let within = |place: usize| place.clamp(start, start + chunk.len()) - start;
            most = largest(most, &chunk[within(owned.start)..within(owned.end)]);
        }
        most
    }))
}

/// Hands `change` the unknowns of each row of a field, with where they lie, on the threads.
pub fn update(slab: &Slab, field: &mut Field, change: impl Fn(Range<usize>, &mut [f64]) + Sync) {
    slab.unknown_rows()
        .write(field.window(), |row, field| change(slab.unknowns(row), &mut field[slab.unknowns(row)]));
}

/// `u + factor * correction` at the unknowns, and zero on the value sides.
pub fn corrected(slab: &Slab, u: &Field, factor: f64, correction: &Field) -> Field {
    let mut sum = Field::unset(slab);
    update(slab, &mut sum, |span, sum| set_sum(sum, &u[span.clone()], factor, &correction[span]));
    sum
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn extremes_are_those_of_a_plain_loop(values in prop::collection::vec(prop::num::f64::ANY, 0..70)) {
            let has_nan = values.iter().any(|value| value.is_nan());
            let most = values.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
            let found = largest(0.0, &values);
            prop_assert!(found.is_nan() == has_nan && (has_nan || found == most));
            prop_assert_eq!(widened(EMPTY_RANGE, &values), Extremes::from_iter(values.iter().copied()).0);
        }
    }
}
