//! A conductivity that depends on u.
//!
//! An edge conducts by the mean of a over the values of u between its ends, by Simpson's rule. What flows is then
//! nearly the difference of Kirchhoff's potential, the integral of a du. So it rises with the drop in u however
//! steep a is, and a dry node can still be wetted.

use super::conductivity::Conductivity;
use crate::config::Problem;
use crate::formula::{Evaluator, Formula, RowInput, Variable};
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{Field, Location, Role, Row, Slab};
use crate::operator::sampler::sample_data;
use crate::operator::volumes::Volumes;
use crate::simd::vectorized;

/// A step lowers a by no more than this factor, as far as its slope can tell.
const STEEPEST_FALL: f64 = 0.05;
/// A node's step is halved at most so often to keep a above zero.
const MOST_HALVINGS: usize = 60;
/// A conductivity this far below the largest may become zero.
const NEGLIGIBLE: f64 = 1e-12;

/// The formulas on rows of cells, halos included.
pub struct Law {
    slab: Slab,
    /// Of a and da/du: one, or one for each axis.
    evaluators: Vec<Evaluator>,
    /// The data fields that those use, at the cells and with halos, and one row of each.
    data: Vec<(usize, Field)>,
    rows: Vec<Vec<f64>>,
    u: Vec<f64>,
    /// At the near end of an edge, its middle and its far end: a and da/du.
    samples: [[Vec<f64>; 2]; 3],
    range: [f64; 2],
    vanishes: bool,
}

vectorized! {
    /// A negative a makes the mean NaN, as it is outside the formula's domain.
    fn simpson(out: &mut [f64], samples: [&[f64]; 3]) {
        let [near, middle, far] = samples.map(|values| &values[..out.len()]);
        for k in 0..out.len() {
            let is_negative = (near[k] < 0.0) | (middle[k] < 0.0) | (far[k] < 0.0);
            out[k] = if is_negative { f64::NAN } else { (4.0 * middle[k] + (near[k] + far[k])) * (1.0 / 6.0) };
        }
    }

    /// An infinite slope, as that of sqrt(u) at 0, is left out.
    fn slope_of_simpson(out: &mut [f64], end: &[f64], middle: &[f64]) {
        let finite = |slope: f64| if slope.is_finite() { slope } else { 0.0 };
        out.iter_mut().zip(end).zip(middle).for_each(|((out, &end), &middle)| *out = (finite(end) + 2.0 * finite(middle)) * (1.0 / 6.0));
    }
}

impl Law {
    /// Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Self {
        let xs = slab.grid.axes[0].coordinates(Location::Cells);
        let formulas = || problem.conductivity.iter().map(|keyed| &keyed.formula);
        let with_slope = |formula: &Formula| {
            Evaluator::new(
                &[formula, &formula.derivative(Variable::U).expect("data fields do not depend on u")],
                &xs,
            )
        };
        Self {
            slab: slab.clone(),
            evaluators: formulas().map(with_slope).collect(),
            data: sample_data(slab, Location::Cells, formulas(), data),
            rows: vec![Vec::new(); data.len()],
            samples: [(); 3].map(|()| [xs.clone(), xs.clone()]),
            u: xs,
            range: EMPTY_RANGE,
            vanishes: false,
        }
    }

    /// Evaluates formula `index` at `self.u`, into the samples of `point`.
    fn evaluate(&mut self, index: usize, cells: Row, point: usize) {
        for (index, field) in &self.data {
            self.rows[*index].clear();
            self.rows[*index].extend_from_slice(&field[cells.start..][..self.u.len()]);
        }
        let ([y, z], [value, slope]) = (self.slab.position(Location::Cells, cells), &mut self.samples[point]);
        self.evaluators[index].evaluate(RowInput { y, z, fields: &self.rows }, &self.u, &mut [value, slope]);
    }

    /// The mean along `axis` in a row of cells, and if `out` has room its slopes by the values at the two ends.
    pub(super) fn mean(&mut self, axis: usize, cells: Row, [near, far]: [&[f64]; 2], out: &mut [Vec<f64>]) {
        for (point, weight) in [0.0, 0.5, 1.0].into_iter().enumerate() {
            self.u
                .iter_mut()
                .zip(near)
                .zip(far)
                .for_each(|((u, near), far)| *u = (1.0 - weight) * near + weight * far);
            self.evaluate(axis % self.evaluators.len(), cells, point);
        }
        simpson(&mut out[0], self.samples.each_ref().map(|[value, _]| &value[..]));
        for (out, end) in out[1..].iter_mut().zip([0, 2]) {
            slope_of_simpson(out, &self.samples[end][1], &self.samples[1][1]);
        }
        let mut widened = vector::widened(self.range, &out[0]);
        if widened[0] < f64::MIN_POSITIVE {
            (widened[0], self.vanishes) = (vector::flush_and_find_least(self.range[0], &mut out[0]), true);
        }
        self.range = widened;
    }

    pub(super) fn forget_range(&mut self) {
        (self.range, self.vanishes) = (EMPTY_RANGE, false);
    }

    /// Of the means since the range was last forgotten. Collective.
    pub(super) fn conductivity(&self) -> Conductivity {
        let [min, max] = vector::whole_range(&self.slab, self.range);
        Conductivity::isotropic([min, max.min(f64::MAX)], self.slab.world.any(self.vanishes))
    }

    /// For one row of `u`: a and da/du, summed over the axes and the cells around each node. Any negative a gives NaN.
    fn at_nodes(&mut self, volumes: &Volumes, row: Row, u: &[f64]) -> [Vec<f64>; 2] {
        let mut sums = [(); 2].map(|()| vec![0.0; u.len()]);
        for corner in volumes.corners(row, None) {
            let cells = self.u.len();
            self.u.copy_from_slice(&u[corner.offset..][..cells]);
            for index in 0..self.evaluators.len() {
                self.evaluate(index, corner.cells, 0);
                self.samples[0][0].iter_mut().for_each(|a| *a = if *a < 0.0 { f64::NAN } else { *a });
                sums.iter_mut()
                    .zip(&self.samples[0])
                    .for_each(|(sums, cells)| volumes.add_corner(corner, cells, sums));
            }
        }
        sums.iter_mut().for_each(|sums| volumes.join_repeat(sums));
        sums
    }

    /// Whether a is above zero around every unknown of `slab` where u is `value`; or if it `may_vanish`, not below. Collective.
    pub fn conducts_at(&mut self, slab: &Slab, volumes: &Volumes, value: f64, may_vanish: bool) -> bool {
        let u = vec![value; slab.grid.axes[0].nodes()];
        let fails = slab.unknown_rows().any(|row| {
            let [a, _] = self.at_nodes(volumes, row, &u);
            let conducts = |a: f64| a.is_finite() && (a > 0.0 || may_vanish);
            slab.unknowns(row)
                .any(|place| slab.role(place) == Role::Ordinary && !conducts(a[place - row.start]))
        });
        !slab.world.any(fails)
    }

    /// Shortens the step at each unknown, `from` one u `to` another, where it would leave no conductivity. If it
    /// `bends`, the step is first taken in Kirchhoff's potential, with a taken to be exponential in u. That changes it
    /// only at second order. Returns the largest relative change of a, among those not far below `scale`. Collective.
    pub fn steer(
        &mut self,
        slab: &Slab,
        volumes: &Volumes,
        (from, to): (&Field, &mut Field),
        scale: f64,
        bends: bool,
    ) -> f64 {
        let (x, mut most) = (&slab.grid.axes[0], 0f64);
        for row in slab.unknown_rows() {
            let (old, new) = (&from[row.start..][..x.nodes()], &mut to[row.start..][..x.nodes()]);
            let [a, slope] = self.at_nodes(volumes, row, old);
            let scale = scale * vector::row_share(slab, row);
            for k in x.unknowns().filter(|_| bends) {
                let growth = slope[k] / a[k] * (new[k] - old[k]);
                if growth.is_normal() {
                    new[k] =
                        old[k] + (new[k] - old[k]) * (libm::log1p(growth.max(STEEPEST_FALL - 1.0)) / growth);
                }
            }
            for _ in 0..MOST_HALVINGS {
                if x.has_repeat() {
                    new[x.cells] = new[0];
                }
                let [after, _] = self.at_nodes(volumes, row, new);
                let is_safe =
                    |k: usize| after[k].is_normal() || after[k] >= 0.0 && a[k] <= NEGLIGIBLE * scale;
                let unsafe_nodes: Vec<_> =
                    x.unknowns().filter(|&k| new[k] != old[k] && !is_safe(k)).collect();
                unsafe_nodes.iter().for_each(|&k| new[k] = old[k].midpoint(new[k]));
                if unsafe_nodes.is_empty() {
                    let change = |k: usize| {
                        (after[k] - a[k]).abs() / (after[k].max(a[k]) + STEEPEST_FALL * scale * x.share(k))
                    };
                    most = x.unknowns().map(change).fold(most, f64::max);
                    break;
                }
            }
        }
        to.exchange_halos(slab);
        slab.world.max(most)
    }
}
