//! The stiffness as a series in Y = log(a / scale), for Torsu's method.

use super::conductances::{Conductances, Run};
use super::edges::{Edges, Form};
use super::kernels::Operands;
use crate::formula::{Evaluator, Formula, RowInput, Scope};
use crate::grid::vector::{add_scaled_product, set_scaled};
use crate::grid::{Field, Location, Row};
use crate::simd::vectorized;
use crate::threads;

/// Y, with halos: where a stencil samples a; or on the edges along each axis, and then on the ties.
pub struct Exponents {
    fields: Vec<Field>,
    ties: Vec<f64>,
}

impl Exponents {
    /// The field that a product mainly reads.
    pub fn first(&self) -> &Field {
        &self.fields[0]
    }
}

vectorized! {
    /// One step of Horner's rule in Y.
    fn fold_in(sums: &mut [f64], y: &[f64], weight: f64, own: &[f64], other: &[f64]) {
        let [y, own, other] = [y, own, other].map(|values| &values[..sums.len()]);
        (0..sums.len()).for_each(|k| sums[k] = y[k] * (sums[k] + weight * (own[k] - other[k])));
    }
}

impl Edges {
    /// For a stiffness that vanishes nowhere. Collective.
    pub fn exponents(&self, scale: f64) -> Exponents {
        let (slab, nodes) = (&self.slab, self.slab.grid.axes[0].nodes());
        let scope = Scope { parameters: &[("scale".to_owned(), scale)], ..Scope::of_u(2) };
        let logarithm = Formula::parse("log(u / scale)", &scope).expect("this formula is valid");
        let logarithms = || {
            let mut evaluator = Evaluator::new(&[&logarithm], &vec![0.0; nodes]);
            move |a: &[f64], y: &mut [f64]| {
                evaluator.evaluate(RowInput { y: 0.0, z: 0.0, fields: &[] }, a, &mut [y])
            }
        };
        let conductances = match &self.form {
            Form::Listed(conductances) => conductances,
            Form::Stencil(_, sampled) => {
                let Some(a) = sampled else {
                    let y = libm::log(self.conductivity.min / scale);
                    return Exponents { fields: vec![Field::from_places(slab, |_| y)], ties: Vec::new() };
                };
                // All rows of the field, halos included.
                let (mut y, shares) = (Field::unset(slab), threads::shares(a.len() / nodes, nodes));
                threads::in_shares(shares, (y.window(), |row| row * nodes), |rows, mut y| {
                    let mut of_row = logarithms();
                    rows.map(|row| row * nodes..(row + 1) * nodes)
                        .for_each(|span| of_row(&a[span.clone()], &mut y[span]));
                });
                return Exponents { fields: vec![y], ties: Vec::new() };
            }
        };
        let (mesh, weights) = (&conductances.mesh, self.conductivity.weights);
        let mut fields: Vec<_> = slab.grid.axes.iter().map(|_| Field::zeros(slab)).collect();
        slab.rows(Location::Nodes).in_blocks(
            Vec::from_iter(fields.iter_mut().map(Field::window)),
            |block, mut fields| {
                let mut of_row = logarithms();
                let mut ratios = vec![vec![scale; nodes]; fields.len()];
                for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                    // A node with no edge above it has the exponent 0.
                    ratios.iter_mut().for_each(|ratios| ratios.fill(scale));
                    mesh.for_runs(row, 0..nodes, |run: Run| {
                        if run.above {
                            let ((factor, values), (unit, units)) = (conductances.of(&run), mesh.unit(&run));
                            let ratios = &mut ratios[run.axis][run.out];
                            set_scaled(ratios, factor / (weights[run.axis] * unit), values);
                            ratios.iter_mut().zip(units).for_each(|(ratio, unit)| *ratio /= unit);
                        }
                    });
                    fields
                        .iter_mut()
                        .zip(&ratios)
                        .for_each(|(y, ratios)| of_row(ratios, &mut y[slab.nodes(row)]));
                }
            },
        );
        fields.iter_mut().for_each(|field| field.exchange_halos(slab));
        let of_tie = |index: usize| {
            let tie = &mesh.ties[index];
            libm::log(conductances.ties[index] / (weights[tie.axis] * mesh.unit_of_tie(tie)) / scale)
        };
        Exponents { fields, ties: threads::collect(mesh.ties.len(), of_tie) }
    }

    /// `sum_j weight K[Y^j] field` at the unknowns of a row, for a weight and a field for each power from 1 on. The
    /// ties' values count `lift` times in the last.
    pub fn powers(&self, y: &Exponents, terms: &[(f64, &[f64])], lift: f64, row: Row, out: &mut [f64]) {
        let columns = self.slab.grid.axes[0].unknowns();
        let conductances = match &self.form {
            Form::Stencil(stencil, _) => {
                return stencil.stiffness(Operands::Series(y.first(), terms), row, columns, out);
            }
            Form::Listed(conductances) => conductances,
        };
        let (mesh, weights, mut sums) = (&conductances.mesh, self.conductivity.weights, Vec::new());
        out.fill(0.0);
        mesh.for_runs(row, columns.clone(), |run| {
            sums.clear();
            sums.resize(run.out.len(), 0.0);
            for (weight, term) in terms.iter().rev() {
                fold_in(&mut sums, run.of(&y.fields), *weight, &term[run.own..], &term[run.other..]);
            }
            let (factor, units) = mesh.unit(&run);
            add_scaled_product(&mut out[run.out], weights[run.axis] * factor, units, &sums);
        });
        conductances.finish(row, columns, out, |index, tie| {
            let values = [lift * tie.value].into_iter().chain(std::iter::repeat(0.0));
            let horner = |sum: f64, ((weight, term), value): (&(f64, &[f64]), f64)| {
                y.ties[index] * (sum + weight * (term[tie.place] - value))
            };
            weights[tie.axis] * mesh.unit_of_tie(tie) * terms.iter().rev().zip(values).fold(0.0, horner)
        });
    }

    /// The Laplacian that the series inverts, with the same ties.
    pub fn laplacian(&self) -> Self {
        let form = match &self.form {
            Form::Stencil(stencil, _) => Form::Stencil(stencil.clone(), None),
            Form::Listed(listed) => Form::Listed(Conductances::constant(
                &self.slab,
                listed.mesh.clone(),
                self.conductivity.weights,
            )),
        };
        self.with(form, super::Conductivity { min: 1.0, max: 1.0, ..self.conductivity })
    }
}
