//! An inflow on a wall. It holds on each facet, where u differs from the node's.
//!
//! With p the negated inflow and d the facet's offset, the wall's value w solves `a (w - u) + d p(w) = 0`, as on a face of finite volumes.
//! A contact of resistance R adds a R to d, and the material itself then ends at w + R p.

use std::ops::Range;
use std::sync::Arc;

use super::face::{MOST_STEPS, Search};
use crate::formula::{Formula, Machine, Registers, RowInput, Variable};
use crate::grid::cuts::Cuts;
use crate::grid::data::DataField;
use crate::grid::{Role, Row, Slab};
use crate::model::Problem;
use crate::operator::conduction::Mean;
use crate::operator::cubature::Cubature;
use crate::operator::cut::{BATCH, Frame, take_batch};

/// The facets of one region.
pub struct Wall {
    slab: Slab,
    region: usize,
    /// p and dp/dw.
    loss: Machine,
    /// Across the wall, and what it takes at each facet: the data, x, y and z, and the squares of the normal.
    conductivity: Mean,
    inputs: Vec<Vec<f64>>,
    /// Of each facet, its area over the volume that its node's load is for.
    weights: Vec<f64>,
}

/// What holds on one facet. All is NaN where no value lets the inflow through.
#[derive(Clone, Copy)]
pub struct Exchange {
    pub value: f64,
    pub loss: f64,
    /// By u at the node.
    pub slope: f64,
    /// Across the wall, at its value.
    pub conductivity: f64,
}

impl Wall {
    /// For the `loss` of a region and its slope, on a slab with its mask.
    pub fn new(
        problem: &Problem,
        (slab, data): (&Slab, &[DataField]),
        region: usize,
        loss: [&Formula; 2],
    ) -> Self {
        let (count, cuts) = (data.len(), slab.cuts.as_ref().expect("a wall cuts cells"));
        let scattered = |axis: usize| problem.conductivity_along(axis).formula.scattered(count);
        let square = |axis: usize| {
            Formula::variable([Variable::X, Variable::Y, Variable::Z][axis]).scattered(count + 3)
        };
        let across = match problem.conductivity.len() {
            1 => scattered(0),
            axes => {
                (0..axes).fold(Formula::constant(0.0), |sum, axis| &sum + &(&square(axis) * &scattered(axis)))
            }
        };
        let fields = Vec::from_iter(across.fields().into_iter().filter(|&index| index < count));
        let (mut inputs, mut weights) = (vec![Vec::new(); count + 6], Vec::new());
        for facet in &cuts.facets[cuts.facets_in(region, 0..slab.field_length())] {
            let frame = Frame::new(slab, facet.place);
            frame.push_inputs([facet.inside; 2], (data, &fields), &mut inputs);
            (0..3).for_each(|axis| inputs[count + 3 + axis].push(facet.normal[axis].powi(2)));
            let counts = slab.role(facet.place) == Role::Ordinary;
            weights.push(if counts {
                facet.area / (slab.coverage(facet.place) * frame.volume())
            } else {
                0.0
            });
        }
        let loss = loss.map(|formula| formula.scattered(count));
        let (loss, conductivity) =
            (Machine::new(&loss.each_ref(), &[0.0; BATCH]), Mean::new(&across, &[0.0; BATCH], count + 6));
        Self { slab: slab.clone(), region, loss, conductivity, inputs, weights }
    }

    fn cuts(&self) -> &Arc<Cuts> {
        self.slab.cuts.as_ref().expect("a wall cuts cells")
    }

    /// The indices of its facets in a span of a field, among those of the slab.
    pub fn facets_in(&self, span: Range<usize>) -> Range<usize> {
        self.cuts().facets_in(self.region, span)
    }

    /// At some of its `facets`, where `u` gives the value at each place. The `cubature` is that of its loss.
    pub fn solve(
        &self,
        cubature: &Cubature,
        facets: Range<usize>,
        u: impl Fn(usize) -> f64,
    ) -> Vec<Exchange> {
        let (all, first) = (&self.cuts().facets, self.facets_in(0..0).start);
        let (mut registers, mut conductivity) = (Registers::default(), self.conductivity.rows());
        let (mut on_wall, mut inside, mut found) = (Vec::new(), Vec::new(), Vec::with_capacity(facets.len()));
        for start in facets.clone().step_by(BATCH) {
            let own = &all[start..facets.end.min(start + BATCH)];
            take_batch(cubature.inputs_at_pieces(), start - first..start - first + own.len(), &mut on_wall);
            take_batch(&self.inputs, start - first..start - first + own.len(), &mut inside);
            let u: [f64; BATCH] = std::array::from_fn(|k| u(own[k.min(own.len() - 1)].place));
            let (mut values, mut searches, [mut a, mut p, mut p_slope]) =
                (u, u.map(Search::from), [[0.0; BATCH]; 3]);
            let mut solved =
                [Exchange { value: f64::NAN, loss: f64::NAN, slope: 0.0, conductivity: f64::NAN }; BATCH];
            for step in 1..=MOST_STEPS {
                self.loss.evaluate(
                    &mut registers,
                    RowInput { y: 0.0, z: 0.0, fields: &on_wall },
                    &values,
                    &mut [&mut p, &mut p_slope],
                );
                let mut inner = values;
                for (k, facet) in own.iter().enumerate().filter(|(_, facet)| facet.contact > 0.0) {
                    inner[k] += facet.contact * p[k];
                }
                conductivity.between(RowInput { y: 0.0, z: 0.0, fields: &inside }, [&u, &inner], &mut a);
                for (k, search) in
                    searches[..own.len()].iter_mut().enumerate().filter(|(_, search)| !search.is_over)
                {
                    let (d, w, [at_node, at_wall]) = (
                        own[k].offset + own[k].contact * a[k],
                        values[k],
                        [0, 1].map(|end| conductivity.at_ends[end][k]),
                    );
                    let passed = a[k] * (w - u[k]);
                    let (excess, slope) = (
                        passed + d * p[k],
                        at_wall
                            + (own[k].offset + own[k].contact * at_wall)
                                * if p_slope[k].is_finite() { p_slope[k] } else { 0.0 },
                    );
                    if d == 0.0 {
                        (solved[k], search.is_over) = (
                            Exchange { value: w, loss: p[k], slope: p_slope[k], conductivity: at_wall },
                            true,
                        );
                    } else if let Some(next) = search.advance(step, [u[k], w], [excess, slope]) {
                        values[k] = next;
                    } else if excess.is_finite() {
                        // Whichever of the two sides of the equation rounding disturbs less.
                        let loss =
                            if d * p_slope[k].abs() > a[k] && slope != 0.0 { -passed / d } else { p[k] };
                        let gain = Some(at_node / slope).filter(|gain| gain.is_finite()).unwrap_or(0.0);
                        solved[k] =
                            Exchange { value: w, loss, slope: p_slope[k] * gain, conductivity: at_wall };
                    }
                }
                if searches[..own.len()].iter().all(|search| search.is_over) {
                    break;
                }
            }
            found.extend(&solved[..own.len()]);
        }
        found
    }

    /// Sets a row's `losses`, and its `slopes` unless those are empty, to their sums over the facets of each node.
    pub fn evaluate(
        &self,
        cubature: &Cubature,
        (row, u): (Row, &[f64]),
        losses: &mut [f64],
        slopes: &mut [f64],
    ) {
        let (facets, first) = (self.facets_in(self.slab.nodes(row)), self.facets_in(0..0).start);
        losses.fill(0.0);
        slopes.fill(0.0);
        for (index, exchange) in
            facets.clone().zip(self.solve(cubature, facets, |place| u[place - row.start]))
        {
            let (column, weight) = (self.cuts().facets[index].place - row.start, self.weights[index - first]);
            if weight != 0.0 {
                losses[column] += weight * exchange.loss;
                slopes.get_mut(column).into_iter().for_each(|slope| *slope += weight * exchange.slope);
            }
        }
    }
}
