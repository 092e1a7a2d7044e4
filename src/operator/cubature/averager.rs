//! Evaluating formulas by a cubature, a row at a time.

use std::sync::Arc;

use super::feed::Feed;
use super::{Cubature, DataRule, Pass, Segment};
use crate::formula::{Formula, Machine, Registers, RowInput};
use crate::grid::Row;
use crate::grid::data::OnBorder;
use crate::grid::vector::{add_scaled, largest, set_scaled};
use crate::simd::vectorized;

/// The pieces of cut volumes are evaluated so many at a time.
const BATCH: usize = 32;

vectorized! {
    /// A value without weight may be anything, as in a hole.
    fn add_weighted(sums: &mut [f64], weights: &[f64], values: &[f64]) {
        for (sum, (weight, value)) in sums.iter_mut().zip(weights.iter().zip(values)) {
            *sum += if *weight == 0.0 { 0.0 } else { weight * value };
        }
    }
}

/// Something that evaluates formulas, made for a cubature's rows and for its scattered pieces.
pub struct Compiled<K = Machine> {
    at_points: K,
    /// If the formula is evaluated inside the cells, one for each pass.
    in_cells: Vec<K>,
    on_pieces: Option<K>,
    feed: Option<Feed>,
}

/// Runs such a kernel on some rows of u, and fills its outputs.
pub trait Run<K>: FnMut(&K, &mut Registers, RowInput, &[&[f64]], &mut [&mut [f64]]) {}
impl<K, F: FnMut(&K, &mut Registers, RowInput, &[&[f64]], &mut [&mut [f64]])> Run<K> for F {}

/// The scratch for evaluating by a cubature, which it shares. Its rows are allocated when they are first used.
pub struct Averager<'a> {
    pub cubature: Arc<Cubature<'a>>,
    /// One row of each data field; empty for those not in use.
    samples: Vec<Vec<f64>>,
    /// One batch of each data field, and then of x, y and z.
    scattered: Vec<Vec<f64>>,
    results: Vec<Vec<f64>>,
    registers: Registers,
}

fn slices(rows: &mut [Vec<f64>], length: usize) -> Vec<&mut [f64]> {
    rows.iter_mut().map(|row| &mut row[..length]).collect()
}

impl Cubature<'_> {
    /// The `formulas` are the cubature's own, or derived from it, so that they jump nowhere else.
    pub fn compile_with<K>(
        &self,
        formulas: &[&Formula],
        make: impl Fn(&[&Formula], &[f64]) -> K,
    ) -> Compiled<K> {
        let on_pieces = (!self.pieces.places.is_empty()).then(|| {
            let scattered: Vec<_> =
                formulas.iter().map(|formula| formula.scattered(self.data.len())).collect();
            make(&scattered.iter().collect::<Vec<_>>(), &[0.0; BATCH])
        });
        let passes = self.passes.iter().filter(|_| self.is_cellwise);
        let in_cells = passes.map(|pass| make(formulas, &pass.xs)).collect();
        Compiled { at_points: make(formulas, &self.xs), in_cells, on_pieces, feed: None }
    }

    pub fn compile(&self, formulas: &[&Formula]) -> Compiled {
        let side = self.patch.side.filter(|_| self.rule.velocity.is_some());
        let feed = side.map(|side| Feed::new(&self.slab, side, formulas, &self.data));
        Compiled { feed, ..self.compile_with(formulas, Machine::new) }
    }
}

impl<'a> Averager<'a> {
    pub fn new(cubature: impl Into<Arc<Cubature<'a>>>) -> Self {
        let [samples, scattered, results] = Default::default();
        Self { cubature: cubature.into(), samples, scattered, results, registers: Registers::default() }
    }

    /// The mean of each formula. `u` may be empty if none uses it.
    pub fn evaluate(&mut self, formulas: &Compiled, row: Row, u: &[f64], out: &mut [&mut [f64]]) {
        self.mean(formulas, row, &[u], out, |machine, registers, input, u, out| {
            machine.evaluate(registers, input, u[0], out)
        });
        if let Some(feed) = formulas.feed.as_ref().filter(|_| !self.cubature.slab.is_repeat(row, 0)) {
            feed.overwrite(row, &self.cubature.patch.columns, out);
        }
    }

    /// What a formula takes at the points of a row, if it can be evaluated only once at each. The rule must allow that: it
    /// is [`DataRule::Single`], or the formula is affine in its cell data.
    pub fn single_input(&mut self, row: Row) -> RowInput<'_> {
        self.input(row, false)
    }

    /// What a formula takes at the points of a row. The cell data are left out if they are taken `by_segments`.
    fn input(&mut self, row: Row, by_segments: bool) -> RowInput<'_> {
        let Cubature { slab, patch, data, fields, cell_fields, rule, .. } = &*self.cubature;
        self.samples.resize(data.len(), Vec::new());
        fields.iter().for_each(|&index| self.samples[index].resize(patch.columns.len(), 0.0));
        let on_border = if rule.data == DataRule::Single { OnBorder::Upper } else { OnBorder::Mean };
        for &index in fields.iter().filter(|index| !(by_segments && cell_fields.contains(index))) {
            let (place, columns) = ((patch.location, patch.side), (row, patch.columns.clone()));
            data[index].sample(slab, place, columns, on_border, &mut self.samples[index]);
        }
        let [y, z] = [1, 2].map(|axis| patch.coordinate(slab, axis, row, 0));
        RowInput { y, z, fields: &self.samples }
    }

    /// The mean of each output of a kernel at the patch's columns of a row. A node's `u` holds all over its volume.
    pub fn mean<K>(
        &mut self,
        kernel: &Compiled<K>,
        row: Row,
        u: &[&[f64]],
        out: &mut [&mut [f64]],
        mut run: impl Run<K>,
    ) {
        let RowInput { y, z, .. } = self.input(row, !self.cubature.passes.is_empty());
        let cubature = &*self.cubature;
        if cubature.averages() && self.results.len() < out.len() {
            self.results.resize(out.len(), vec![0.0; cubature.xs.len().max(BATCH)]);
        }
        if cubature.patch.wall.is_some() {
            out.iter_mut().for_each(|out| out[..cubature.xs.len()].fill(0.0));
        } else if cubature.passes.is_empty() {
            run(&kernel.at_points, &mut self.registers, RowInput { y, z, fields: &self.samples }, u, out);
        } else {
            self.over_segments(row, out, |(cubature, pass, across), registers, fields, out| {
                let at_points = RowInput { y, z, fields };
                let Some(in_cells) = kernel.in_cells.get(pass) else {
                    return run(&kernel.at_points, registers, at_points, u, out);
                };
                let [y, z] = [(1, y), (2, z)]
                    .map(|(axis, own)| cubature.coordinate_in(axis, across[axis - 1]).unwrap_or(own));
                run(in_cells, registers, RowInput { y, z, fields }, u, out);
                // A formula need be finite only at the nodes, which therefore stand in where it is not.
                if out.iter().any(|values| !largest(0.0, values).is_finite()) {
                    let found: Vec<_> = out.iter().map(|values| values.to_vec()).collect();
                    run(&kernel.at_points, registers, at_points, u, out);
                    let pairs = out.iter_mut().zip(found).flat_map(|(out, found)| out.iter_mut().zip(found));
                    pairs.filter(|(_, found)| found.is_finite()).for_each(|(out, found)| *out = found);
                }
            });
        }
        if let Some(kernel) = &kernel.on_pieces {
            self.over_pieces(row, u, out, |registers, input, u, out| run(kernel, registers, input, u, out));
        }
    }

    /// Evaluates once for each pass and each segment along y and z, and sums by their weights.
    fn over_segments(
        &mut self,
        row: Row,
        out: &mut [&mut [f64]],
        mut run: impl FnMut((&Cubature, usize, [&Segment; 2]), &mut Registers, &[Vec<f64>], &mut [&mut [f64]]),
    ) {
        let (cubature, count) = (&*self.cubature, self.cubature.xs.len());
        let [ys, zs] = cubature.segments_across(row);
        let rows = || zs.iter().flat_map(|z| ys.iter().map(move |y| [y, z]));
        let parts = || rows().flat_map(|across| cubature.passes.iter().map(move |pass| (pass, across)));
        // The weights of a part, with zeros for the cells that do not count wherever `is_filtered`.
        let weigh = |(pass, across @ [y, z]): (&Pass, [&Segment; 2]),
                     is_filtered: &dyn Fn(usize) -> bool,
                     out: &mut [f64]| {
            set_scaled(out, y.weight * z.weight, &pass.weights);
            if let Some(within) = &cubature.rule.within {
                let first = cubature.first_cell(row, across);
                (0..count)
                    .filter(|&k| is_filtered(k) && !within(first + pass.cells[k]))
                    .for_each(|k| out[k] = 0.0);
            }
        };
        let (mut weights, mut totals) = (vec![0.0; count], Vec::new());
        for part in parts().filter(|_| cubature.rule.within.is_some()) {
            weigh(part, &|_| true, &mut weights);
            totals.resize(count, 0.0);
            add_scaled(&mut totals, 1.0, &weights);
        }
        out.iter_mut().for_each(|out| out[..count].fill(0.0));
        let mut results = slices(&mut self.results[..out.len()], count);
        for (count_so_far, part @ (pass, across)) in parts().enumerate() {
            weigh(part, &|k| totals[k] > 0.0, &mut weights);
            weights
                .iter_mut()
                .zip(&totals)
                .filter(|(_, total)| **total > 0.0)
                .for_each(|(own, total)| *own /= total);
            for (number, &index) in cubature.cell_fields.iter().enumerate() {
                let values = cubature.data_row(number, across);
                self.samples[index]
                    .iter_mut()
                    .zip(&pass.data[number])
                    .for_each(|(own, &at)| *own = values[at]);
            }
            run(
                (cubature, count_so_far % cubature.passes.len(), across),
                &mut self.registers,
                &self.samples,
                &mut results,
            );
            out.iter_mut().zip(&results).for_each(|(sums, values)| add_weighted(sums, &weights, values));
        }
    }

    /// Replaces the values at the row's cut volumes by the sums over their pieces.
    fn over_pieces(
        &mut self,
        row: Row,
        u: &[&[f64]],
        out: &mut [&mut [f64]],
        mut run: impl FnMut(&mut Registers, RowInput, &[&[f64]], &mut [&mut [f64]]),
    ) {
        let (pieces, span) = (&self.cubature.pieces, self.cubature.patch.span(row));
        let [first, end] =
            [span.start, span.end].map(|limit| pieces.places.partition_point(|&at| at < limit));
        self.scattered.resize(pieces.inputs.len(), Vec::new());
        let column = |piece: usize| pieces.places[piece] - span.start;
        (first..end).for_each(|piece| out.iter_mut().for_each(|out| out[column(piece)] = 0.0));
        for start in (first..end).step_by(BATCH) {
            // The last batch repeats its last piece.
            let batch: [usize; BATCH] = std::array::from_fn(|k| (start + k).min(end - 1));
            for (own, all) in self.scattered.iter_mut().zip(&pieces.inputs).filter(|(_, all)| !all.is_empty())
            {
                own.clear();
                own.extend(batch.map(|piece| all[piece]));
            }
            let at_pieces = |u: &&[f64]| batch.map(|piece| u.get(column(piece)).copied().unwrap_or(0.0));
            let u: Vec<_> = u.iter().map(at_pieces).collect();
            let mut results = slices(&mut self.results[..out.len()], BATCH);
            let input = RowInput { y: 0.0, z: 0.0, fields: &self.scattered };
            run(&mut self.registers, input, &u.iter().map(|u| &u[..]).collect::<Vec<_>>(), &mut results);
            for (sums, values) in out.iter_mut().zip(&results) {
                for (piece, value) in
                    (start..end).zip(values.iter()).filter(|(piece, _)| pieces.weights[*piece] != 0.0)
                {
                    sums[column(piece)] += pieces.weights[piece] * value;
                }
            }
        }
    }
}
