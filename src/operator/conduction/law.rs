//! A conductivity that depends on u: its values on the edges and at the nodes.

use super::conductivity::Conductivity;
use super::mean::{Mean, MeanRows};
use crate::formula::{Formula, RowInput};
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE, Extremes};
use crate::grid::{Field, Location, Role, Row, Slab};
use crate::model::Problem;
use crate::operator::cubature::law_on_border;
use crate::operator::regions::CutCells;
use crate::operator::sampler::sample_data;
use crate::operator::volumes::Volumes;

/// The formulas on rows of cells, halos included.
pub struct Law {
    slab: Slab,
    /// One, or one for each axis.
    means: Vec<Mean>,
    /// What the formulas use of so many inputs, by index, at the cells and with halos.
    fields: Vec<(usize, Field)>,
    inputs: usize,
}

/// One row of each of a law's inputs.
struct CellData<'l> {
    law: &'l Law,
    rows: Vec<Vec<f64>>,
}

impl CellData<'_> {
    fn at(&mut self, cells: Row) -> RowInput<'_> {
        for (index, field) in &self.law.fields {
            self.rows[*index].clear();
            self.rows[*index].extend_from_slice(&field[cells.start..][..self.law.slab.grid.axes[0].cells]);
        }
        let [y, z] = self.law.slab.position(Location::Cells, cells);
        RowInput { y, z, fields: &self.rows }
    }
}

/// The scratch for one pass over the grid with a [`Law`].
pub struct LawRows<'l> {
    means: Vec<MeanRows<'l>>,
    data: CellData<'l>,
    /// Of the means above zero that this pass has taken, and whether any was zero.
    range: [f64; 2],
    vanishes: bool,
    /// Added to the means and the values at the ends of edges.
    floor: f64,
}

impl Law {
    /// Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField], cut: &CutCells) -> Self {
        let xs = slab.grid.axes[0].coordinates(Location::Cells);
        let formulas = || problem.conductivity.iter().map(|keyed| &keyed.formula);
        let in_cells = (Location::Cells, law_on_border(problem, data));
        let (mut fields, mut count) = (sample_data(slab, in_cells, formulas(), data), data.len());
        if cut.exist {
            cut.scatter(slab, &mut fields, count);
            count += slab.grid.dimensions();
        }
        let mean =
            |a: &Formula| Mean::new(&if cut.exist { a.scattered(data.len()) } else { a.clone() }, &xs, count);
        Self { slab: slab.clone(), means: formulas().map(mean).collect(), fields, inputs: count }
    }

    /// From the [`LawRows::extent`] of this rank's pass. Collective.
    pub(super) fn conductivity(&self, (Extremes(range), vanishes): (Extremes, bool)) -> Conductivity {
        let [min, max] = vector::whole_range(&self.slab, range);
        Conductivity::isotropic([min, max.min(f64::MAX)], self.slab.world.any(vanishes))
    }

    /// Whether a is above zero around every unknown of `slab` where u is `value`; or if it `may_vanish`, not below. Collective.
    pub fn conducts_at(&self, slab: &Slab, volumes: &Volumes, value: f64, may_vanish: bool) -> bool {
        let u = vec![value; slab.grid.axes[0].nodes()];
        let conducts = |a: f64| a.is_finite() && (a > 0.0 || may_vanish);
        !slab.world.any(slab.unknown_rows().in_blocks((), |mut block, ()| {
            let mut law = self.rows();
            block.any(|row| {
                let [a, _] = law.at_nodes(volumes, row, &u);
                slab.unknowns(row)
                    .any(|place| slab.role(place) == Role::Ordinary && !conducts(a[place - row.start]))
            })
        }))
    }

    pub fn rows(&self) -> LawRows<'_> {
        LawRows {
            means: self.means.iter().map(Mean::rows).collect(),
            data: CellData { law: self, rows: vec![Vec::new(); self.inputs] },
            range: EMPTY_RANGE,
            vanishes: false,
            floor: 0.0,
        }
    }
}

impl LawRows<'_> {
    pub(super) fn with_floor(self, floor: f64) -> Self {
        Self { floor, ..self }
    }

    /// The mean along `axis` in a row of cells, and if `out` has room a at the two ends.
    pub(super) fn mean(&mut self, axis: usize, cells: Row, ends: [&[f64]; 2], out: &mut [Vec<f64>]) {
        let index = axis % self.means.len();
        self.means[index].between(self.data.at(cells), ends, &mut out[0]);
        out[1..].iter_mut().zip(&self.means[index].at_ends).for_each(|(out, a)| out.copy_from_slice(a));
        if self.floor > 0.0 {
            out.iter_mut().flatten().for_each(|a| *a += self.floor);
        }
        let mut widened = vector::widened(self.range, &out[0]);
        if widened[0] < f64::MIN_POSITIVE {
            (widened[0], self.vanishes) = (vector::flush_and_find_least(self.range[0], &mut out[0]), true);
        }
        self.range = widened;
    }

    /// The range of the means above zero that this pass has taken, and whether any was zero.
    pub(super) fn extent(&self) -> (Extremes, bool) {
        (Extremes(self.range), self.vanishes)
    }

    /// Sums what `sample` gives for each formula and each row of cells around a row of nodes, by the nodes' shares of them.
    /// It gets the offset of the cells' nodes, and adds its two rows of values with the function that it is handed.
    fn around_nodes(
        &mut self,
        volumes: &Volumes,
        row: Row,
        mut sample: impl FnMut(&mut MeanRows, RowInput, usize, &mut dyn FnMut([&[f64]; 2])),
    ) -> [Vec<f64>; 2] {
        let mut sums = [(); 2].map(|()| vec![0.0; self.data.law.slab.grid.axes[0].nodes()]);
        for corner in volumes.corners(row, None) {
            let input = self.data.at(corner.cells);
            let mut add = |samples: [&[f64]; 2]| {
                sums.iter_mut().zip(samples).for_each(|(sums, cells)| volumes.add_corner(corner, cells, sums))
            };
            self.means.iter_mut().for_each(|mean| sample(mean, input, corner.offset, &mut add));
        }
        sums.iter_mut().for_each(|sums| volumes.join_repeat(sums));
        sums
    }

    /// For one row of `u`: a and da/du, summed over the axes and the cells around each node. Any negative a gives NaN.
    pub fn at_nodes(&mut self, volumes: &Volumes, row: Row, u: &[f64]) -> [Vec<f64>; 2] {
        self.around_nodes(volumes, row, |mean, input, offset, add| {
            let [a, slope] = mean.at(input, &u[offset..]);
            a.iter_mut().for_each(|a| *a = if *a < 0.0 { f64::NAN } else { *a });
            add([a, slope]);
        })
    }

    /// Turns `sums` over the axes and the cells around the nodes of a row into means.
    fn averaged(&self, volumes: &Volumes, row: Row, mut sums: [Vec<f64>; 2]) -> [Vec<f64>; 2] {
        let (factor, is_centred) = (1.0 / self.means.len() as f64, self.data.law.slab.grid.is_centred());
        for sums in &mut sums {
            let weights = volumes
                .shares
                .iter()
                .map(|share| if is_centred { 1.0 } else { share * volumes.row_share(row, None) });
            sums.iter_mut().zip(weights).for_each(|(sum, weight)| *sum *= factor / weight);
        }
        sums
    }

    /// [`Self::at_nodes`], as means.
    pub fn means_at_nodes(&mut self, volumes: &Volumes, row: Row, u: &[f64]) -> [Vec<f64>; 2] {
        let sums = self.at_nodes(volumes, row, u);
        self.averaged(volumes, row, sums)
    }

    /// [`Self::between_at_nodes`], as means.
    pub fn means_between_at_nodes(
        &mut self,
        volumes: &Volumes,
        row: Row,
        ends: [&[f64]; 2],
    ) -> [Vec<f64>; 2] {
        let sums = self.between_at_nodes(volumes, row, ends);
        self.averaged(volumes, row, sums)
    }

    /// The mean of a between two rows of u, and a at the second, summed over the axes and the cells around each node.
    pub(super) fn between_at_nodes(
        &mut self,
        volumes: &Volumes,
        row: Row,
        ends: [&[f64]; 2],
    ) -> [Vec<f64>; 2] {
        let mut means = vec![0.0; self.data.law.slab.grid.axes[0].cells];
        self.around_nodes(volumes, row, |mean, input, offset, add| {
            mean.between(input, ends.map(|u| &u[offset..]), &mut means);
            add([&means, &mean.at_ends[1]]);
        })
    }
}
