//! A conductivity that depends on u: its values on the grid, and how far a step may change it.

use super::conductivity::Conductivity;
use super::mean::Mean;
use crate::config::Problem;
use crate::formula::{Formula, RowInput};
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{Field, Location, Role, Row, Slab};
use crate::operator::regions::CutCells;
use crate::operator::sampler::sample_data;
use crate::operator::volumes::Volumes;

/// A step lowers a by no more than this factor, as far as its slope can tell.
const STEEPEST_FALL: f64 = 0.05;
/// A node's step is halved at most so often to keep a above zero.
const MOST_HALVINGS: usize = 60;
/// A conductivity this far below the largest may become zero.
const NEGLIGIBLE: f64 = 1e-12;

/// The data fields that the formulas use, at the cells and with halos, and one row of each.
struct CellData {
    slab: Slab,
    fields: Vec<(usize, Field)>,
    rows: Vec<Vec<f64>>,
}

impl CellData {
    fn at(&mut self, cells: Row) -> RowInput<'_> {
        for (index, field) in &self.fields {
            self.rows[*index].clear();
            self.rows[*index].extend_from_slice(&field[cells.start..][..self.slab.grid.axes[0].cells]);
        }
        let [y, z] = self.slab.position(Location::Cells, cells);
        RowInput { y, z, fields: &self.rows }
    }
}

/// The formulas on rows of cells, halos included.
pub struct Law {
    /// One, or one for each axis.
    means: Vec<Mean>,
    data: CellData,
    range: [f64; 2],
    vanishes: bool,
}

impl Law {
    /// Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField], cut: &CutCells) -> Self {
        let xs = slab.grid.axes[0].coordinates(Location::Cells);
        let formulas = || problem.conductivity.iter().map(|keyed| &keyed.formula);
        let (mut fields, mut count) = (sample_data(slab, Location::Cells, formulas(), data), data.len());
        if cut.exist {
            cut.scatter(slab, &mut fields, count);
            count += slab.grid.dimensions();
        }
        let mean =
            |a: &Formula| Mean::new(&if cut.exist { a.scattered(data.len()) } else { a.clone() }, &xs, count);
        Self {
            means: formulas().map(mean).collect(),
            data: CellData { slab: slab.clone(), fields, rows: vec![Vec::new(); count] },
            range: EMPTY_RANGE,
            vanishes: false,
        }
    }

    /// The mean along `axis` in a row of cells, and if `out` has room a at the two ends.
    pub(super) fn mean(&mut self, axis: usize, cells: Row, ends: [&[f64]; 2], out: &mut [Vec<f64>]) {
        let index = axis % self.means.len();
        self.means[index].between(self.data.at(cells), ends, &mut out[0]);
        out[1..].iter_mut().zip(&self.means[index].at_ends).for_each(|(out, a)| out.copy_from_slice(a));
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
        let [min, max] = vector::whole_range(&self.data.slab, self.range);
        Conductivity::isotropic([min, max.min(f64::MAX)], self.data.slab.world.any(self.vanishes))
    }

    /// For one row of `u`: a and da/du, summed over the axes and the cells around each node. Any negative a gives NaN.
    fn at_nodes(&mut self, volumes: &Volumes, row: Row, u: &[f64]) -> [Vec<f64>; 2] {
        let mut sums = [(); 2].map(|()| vec![0.0; u.len()]);
        for corner in volumes.corners(row, None) {
            let input = self.data.at(corner.cells);
            for mean in &mut self.means {
                let samples = mean.at(input, &u[corner.offset..]);
                samples[0].iter_mut().for_each(|a| *a = if *a < 0.0 { f64::NAN } else { *a });
                sums.iter_mut()
                    .zip(samples)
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
