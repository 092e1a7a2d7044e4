//! The slopes of the lumped reaction's secants, sampled node by node along a change of u.

use super::ReactionRows;
use crate::grid::Row;
use crate::simd::vectorized;

/// The fractions of the change at which to sample. They crowd towards the start, where a feature of
/// a given height makes the steepest secant.
const FRACTIONS: [f64; 7] = [1.0, 0.75, 0.5, 0.25, 0.125, 1.0 / 32.0, 1.0 / 128.0];
/// Over less than this share of u, the square root of the precision, rounding would decide a secant.
const SHORTEST_SECANT: f64 = 1.5e-8;

vectorized! {
    fn widen(extremes: [&mut [f64]; 2], [from, to]: [&[f64]; 2], [before, after]: [&[f64]; 2]) {
        let [least, most] = extremes;
        let ends = from.iter().zip(to).zip(before.iter().zip(after));
        for ((least, most), ((from, to), (before, after))) in least.iter_mut().zip(most).zip(ends) {
            let secant = (after - before) / (to - from);
            let counts = (to - from).abs() > SHORTEST_SECANT * from.abs();
            *least = if counts & (secant < *least) { secant } else { *least };
            *most = if counts & (secant > *most) { secant } else { *most };
            *most = if after.is_nan() { f64::INFINITY } else { *most };
        }
    }
}

impl ReactionRows<'_> {
    /// Widens `[least, most]`, at the unknowns of a row, to hold the slope of each secant from `from` to
    /// a point on the way to `to`. Those two hold all the row's nodes. The `landmarks` are sampled too.
    /// A pole or the edge of the reaction's domain is a wall, and makes `most` infinite.
    pub fn widen_by_secants(
        &mut self,
        row: Row,
        [from, to]: [&[f64]; 2],
        landmarks: &[f64],
        [least, most]: [&mut [f64]; 2],
    ) {
        let columns = self.reaction.slab.grid.axes[0].unknowns();
        if from[columns.clone()] == to[columns.clone()] {
            return;
        }
        let (before, mut point) = (self.lumped_row(row, from, from).to_vec(), from.to_vec());
        let mut sample = |place: &dyn Fn(&mut [f64])| {
            place(&mut point);
            let after = self.lumped_row(row, from, &point);
            let ends = [from, &point[..]].map(|values| &values[columns.clone()]);
            widen(
                [&mut *least, &mut *most],
                ends,
                [&before[..], after].map(|values| &values[columns.clone()]),
            );
        };
        let ends = || from.iter().zip(to);
        for fraction in FRACTIONS {
            sample(&|point| {
                let between = |(from, to): (&f64, &f64)| to + (1.0 - fraction) * (from - to);
                point.iter_mut().zip(ends()).for_each(|(point, ends)| *point = between(ends));
            });
        }
        for landmark in landmarks {
            sample(&|point| {
                let nearest = |(from, to): (&f64, &f64)| landmark.max(from.min(*to)).min(from.max(*to));
                point.iter_mut().zip(ends()).for_each(|(point, ends)| *point = nearest(ends));
            });
        }
    }
}
