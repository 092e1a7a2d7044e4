//! Conductances with a flow along them.

use std::ops::Range;
use std::sync::Arc;

use super::conductances::{Conductances, Run, Slopes};
use super::ties::Tie;
use crate::grid::{Field, Location, Row, Slab};
use crate::operator::drift::{Flows, Smearing, carried, fit};
use crate::parallel::ExactSum;
use crate::simd::vectorized;

/// The flows, and the conductances that are fitted to them.
#[derive(Clone)]
pub struct Carriage {
    pub flows: Arc<Flows>,
    /// As the flows are laid out.
    edges: Arc<[Field]>,
    ties: Vec<f64>,
}

/// What passes through a tie.
#[derive(Clone, Copy)]
pub struct Passage {
    /// Fitted to the flow.
    pub conductance: f64,
    /// From the node.
    pub outflow: f64,
}

impl Passage {
    /// What leaves a node with the value `own`, for a value beyond it.
    #[inline(always)]
    pub fn between(self, own: f64, beyond: f64) -> f64 {
        let conducted = self.conductance * (own - beyond);
        if self.outflow == 0.0 { conducted } else { conducted + carried(self.outflow, own, beyond) }
    }

    /// What enters the node of its `tie`.
    pub fn inflow(self, tie: &Tie, u: &[f64]) -> f64 {
        0.0 - self.between(u[tie.place], tie.value)
    }

    /// How fast what leaves grows with the node's u.
    pub fn rate(self) -> f64 {
        self.conductance + self.outflow.max(0.0)
    }
}

vectorized! {
    /// The `flows` are outwards if `sign` is 1.
    fn add_outflows(out: &mut [f64], sign: f64, [fitted, flows, own, other]: [&[f64]; 4]) {
        let [fitted, flows, own, other] = [fitted, flows, own, other].map(|values| &values[..out.len()]);
        (0..out.len()).for_each(|k| out[k] += fitted[k] * (own[k] - other[k]) + carried(sign * flows[k], own[k], other[k]));
    }

    fn set_rates(out: &mut [f64], sign: f64, fitted: &[f64], flows: &[f64]) {
        out.iter_mut().zip(fitted.iter().zip(flows)).for_each(|(out, (fitted, flow))| *out = fitted + (sign * flow).max(0.0));
    }
}

fn sign(is_positive: bool) -> f64 {
    if is_positive { 1.0 } else { -1.0 }
}

impl Carriage {
    /// Adds what leaves a run's nodes along its edges to the values of the columns that were asked for.
    pub(super) fn add_outflows(&self, run: &Run, u: &[f64], out: &mut [f64]) {
        let rows = [run.of(&self.edges), run.of(&self.flows.edges), &u[run.own..], &u[run.other..]];
        add_outflows(&mut out[run.out.clone()], sign(run.above), rows);
    }

    /// Sets `out`, which is as long as a run, to the rates from its edges' upper or lower nodes.
    pub(super) fn rates(&self, run: &Run, from_upper: bool, out: &mut [f64]) {
        set_rates(out, sign(!from_upper), run.of(&self.edges), run.of(&self.flows.edges));
    }

    pub(super) fn passage(&self, tie: usize) -> Passage {
        Passage { conductance: self.ties[tie], outflow: self.flows.ties[tie] }
    }

    /// Adds each drain's flow at some columns of a row, times a `value` at its place.
    pub(super) fn add_drains(
        &self,
        row: Row,
        columns: Range<usize>,
        out: &mut [f64],
        value: impl Fn(usize) -> f64,
    ) {
        let span = row.start + columns.start..row.start + columns.end;
        self.flows
            .for_drains(span.clone(), |place, outflow| out[place - span.start] += outflow * value(place));
    }
}

impl Conductances {
    /// For a `u` with halos. Collective.
    pub fn smearing(&self, u: &Field) -> Smearing {
        let (Some(carriage), slab) = (&self.carriage, &self.mesh.slab) else { return Smearing::default() };
        let (sums, peclet) = slab.unknown_rows().in_blocks((), |block, ()| {
            let (mut sums, mut peclet) = (<[ExactSum; 2]>::default(), 0f64);
            let mut conductances = vec![0.0; slab.grid.axes[0].nodes()];
            for row in block {
                let [mut added, mut conducted] = [0.0; 2];
                self.mesh.for_runs(row, slab.grid.axes[0].unknowns(), |run| {
                    self.write(&run, &mut conductances[..run.out.len()]);
                    let edges =
                        run.of(&carriage.flows.edges).iter().zip(run.of(&carriage.edges)).zip(&conductances);
                    for (k, ((flow, fitted), conductance)) in edges.enumerate() {
                        let square = (u[run.own + k] - u[run.other + k]).powi(2);
                        added += (fitted + 0.5 * flow.abs() - conductance) * square;
                        conducted += conductance * square;
                        peclet = peclet.max(flow.abs() / conductance);
                    }
                });
                sums.iter_mut().zip([added, conducted]).for_each(|(sum, term)| sum.add(term));
            }
            (sums, peclet)
        });
        let ([added, conducted], [peclet]) = slab.world.sum_and_max(sums, [peclet]);
        Smearing { peclet, excess: added / conducted }
    }

    /// With these `flows` along them. Any slopes then count what is carried too. Collective.
    pub(super) fn carrying(mut self, slab: &Slab, flows: &Arc<Flows>) -> Self {
        let (mut slopes, columns) = (self.slopes.take(), 0..slab.grid.axes[0].nodes());
        let mut edges = Vec::from_iter(flows.edges.iter().map(|_| Field::zeros(slab)));
        fn windows(fields: &mut [Field]) -> Vec<crate::threads::Window<'_>> {
            fields.iter_mut().map(Field::window).collect()
        }
        let of_slopes =
            slopes.as_mut().map(|Slopes { forward, backward, .. }| [windows(forward), windows(backward)]);
        slab.rows(Location::Nodes).in_blocks(
            (windows(&mut edges), of_slopes),
            |block, (mut edges, mut slopes)| {
                let mut conductances = vec![0.0; columns.len()];
                for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                    self.mesh.for_runs(row, columns.clone(), |run| {
                        if !run.above {
                            return;
                        }
                        self.write(&run, &mut conductances[..run.out.len()]);
                        for (place, (&conductance, &flow)) in
                            (run.own..).zip(conductances.iter().zip(run.of(&flows.edges)))
                        {
                            let fitted = fit(conductance, flow);
                            edges[run.axis][place] = fitted.conductance;
                            for (slopes, outflow) in slopes.iter_mut().flatten().zip([flow, -flow]) {
                                slopes[run.axis][place] =
                                    fitted.slope([conductance, slopes[run.axis][place]], outflow);
                            }
                        }
                    });
                }
            },
        );
        let fitted = Vec::from_iter(
            self.ties.iter().zip(&flows.ties).map(|(&conductance, &flow)| fit(conductance, flow)),
        );
        edges.iter_mut().for_each(|field| field.exchange_halos(slab));
        if let Some(Slopes { forward, backward, ties, .. }) = &mut slopes {
            forward.iter_mut().chain(backward).for_each(|field| field.exchange_halos(slab));
            for (index, slope) in ties.iter_mut().enumerate() {
                *slope = fitted[index].slope([self.ties[index], *slope], flows.ties[index]);
            }
        }
        let ties = fitted.iter().map(|fitted| fitted.conductance).collect();
        Self { slopes, carriage: Some(Carriage { flows: flows.clone(), edges: edges.into(), ties }), ..self }
    }
}
