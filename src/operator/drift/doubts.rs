//! What kind of flow a velocity makes on the grid, and what the user should hear of it.

use super::flows::{Budget, Flows};
use crate::grid::vector::add_scaled;
use crate::grid::{End, Field, Role, Row, Side, Slab};
use crate::model::{Keyed, Problem};
use crate::operator::conduction::Mesh;
use crate::operator::patch::{Patch, side_formulas};
use crate::parallel::ExactSum;

/// A node's net flow below this share of its gross one is an error of the quadrature, or of the solve that gave the velocity.
const SOLENOIDAL: f64 = 1e-6;
/// A flow that ends at a wall, or enters by an open side, is warned of from this share of the largest on.
const NOTICEABLE: f64 = 1e-3;
/// The flow ends at a wall if a node beside it keeps this share of all that passes its faces.
const STOPPED: f64 = 0.1;

/// The same on all ranks.
#[derive(Clone, Default)]
pub struct Nature {
    /// The most that leaves one node, over its volume.
    pub fastest: f64,
    /// The sum of the flows that take the nodes' own u out of the domain.
    pub drain: f64,
    pub has_drains: bool,
    /// Whether a uniform u would rise anywhere, and whether it would fall.
    pub concentrates: bool,
    pub dilutes: bool,
    /// Some node keeps much of what the flow brings, so that u can gather there by many decades.
    pub has_traps: bool,
    /// Fluid appears somewhere, and brings `equation.injected`.
    pub injects: bool,
    /// The sides with an `inflow` through which the flow enters.
    pub open_inlets: Vec<Side>,
    pub warnings: Vec<String>,
}

impl Nature {
    /// If the velocity is an earlier solution's flux, `stored` has its flows before the holes cut them. Collective.
    pub(super) fn of(
        flows: &Flows,
        problem: &Problem,
        (slab, mesh): (&Slab, &Mesh),
        stored: Option<&[Field]>,
    ) -> Self {
        let has_total = |side: Side| {
            problem.total_sides.contains(&side)
                && slab.grid.axes[side.axis].end(side.high) == Some(End::Inflow)
        };
        let (maxima, drain) = slab.unknown_rows().in_blocks((), |block, ()| {
            let (mut maxima, mut drain) = ([0f64; 8], ExactSum::default());
            for row in block {
                let (Budget { net, gross }, volume) =
                    (flows.budget(mesh, row), mesh.volumes.row_share(row, None));
                let mut row_sums = net.clone();
                if flows.divergence.is_some() {
                    row_sums.iter_mut().for_each(|sum| *sum = sum.max(0.0));
                }
                for crossing in flows.crossings_in(slab.nodes(row)) {
                    if has_total(crossing.side) && mesh.tie_across(crossing.place, crossing.side).is_none() {
                        row_sums[crossing.place - row.start] -= crossing.outflow;
                    }
                }
                let [fastest, largest, converging, rising, falling, trapping, draining, injecting] =
                    &mut maxima;
                for k in slab.grid.axes[0].unknowns() {
                    *fastest =
                        fastest.max(0.5 * (gross[k] + net[k].abs()) / (volume * mesh.volumes.shares[k]));
                    (*largest, *converging) = (largest.max(gross[k]), converging.max(-net[k]));
                    *rising = rising.max(-row_sums[k] - SOLENOIDAL * gross[k]);
                    *trapping = trapping.max(-row_sums[k] - STOPPED * gross[k]);
                    *falling = falling.max(row_sums[k] - SOLENOIDAL * gross[k]);
                }
                *injecting = flows
                    .divergence
                    .iter()
                    .flat_map(|field| &field[slab.unknowns(row)])
                    .fold(*injecting, |most, &net| most.max(net));
                flows.for_drains(slab.unknowns(row), |_, outflow| {
                    drain.add(outflow);
                    *draining = 1.0;
                });
            }
            (maxima, drain)
        });
        let ([drain], [fastest, largest, converging, rising, falling, trapping, draining, injecting]) =
            slab.world.sum_and_max([drain], maxima);
        let mut entering = [0f64; 6];
        for crossing in flows.crossings.iter().filter(|crossing| crossing.is_open) {
            entering[crossing.side.index()] = entering[crossing.side.index()].max(-crossing.outflow);
        }
        let entering = slab.world.max_each(entering);
        let open_inlets =
            Vec::from_iter(slab.grid.sides().filter(|side| entering[side.index()] > NOTICEABLE * largest));
        let mut warnings =
            Vec::from_iter(open_inlets.iter().map(|&side| of_open_inlet(&slab.grid.side_name(side))));
        warnings.extend(first_stop(flows, (slab, mesh), stored, NOTICEABLE * largest).map(|place| {
            format!(
                "equation.velocity runs into a hole near {place}. Nothing crosses its wall, so u gathers before it and thins out behind it. \
                 If the fluid goes round, solve for that flow with the same holes and grid, and take its flux as the velocity"
            )
        }));
        warnings.extend(stored.and_then(|_| first_closed_outlet(flows, problem, slab, NOTICEABLE * largest)).map(|side| {
            format!(
                "the flux in equation.velocity leaves through boundary.{}, where total_inflow = 0 holds u back, so it gathers there. \
                 To let the fluid take u along, give that side inflow = 0",
                slab.grid.side_name(side)
            )
        }));
        if stored.is_some() && flows.divergence.is_none() && converging > NOTICEABLE * largest {
            warnings.push(
                "the flux in equation.velocity has sinks, such as wells, where u gathers since only the fluid leaves. To let it take u \
                 along, set equation.injected to the value of u in any fluid that sources add"
                    .into(),
            );
        }
        Self {
            fastest,
            drain,
            has_drains: draining > 0.0,
            concentrates: rising > 0.0,
            has_traps: trapping > 0.0,
            dilutes: falling > 0.0,
            injects: injecting > 0.0,
            open_inlets,
            warnings,
        }
    }

    /// Whether a uniform u stays as it is.
    pub fn keeps_constants(&self) -> bool {
        !self.concentrates && !self.dilutes
    }
}

fn of_open_inlet(side: &str) -> String {
    format!(
        "the flow enters through boundary.{side}, whose `inflow` is only a du/dn, so nothing says what it brings and u there follows \
         the inside. Give that side a value, or a total_inflow, which counts what is carried; total_inflow = 0 lets clean fluid in"
    )
}

/// The first side with a `total_inflow` of 0 by which more than the `least` flow leaves a node. Collective.
fn first_closed_outlet(flows: &Flows, problem: &Problem, slab: &Slab, least: f64) -> Option<Side> {
    let mut leaving = [0f64; 6];
    for crossing in &flows.crossings {
        leaving[crossing.side.index()] = leaving[crossing.side.index()].max(crossing.outflow);
    }
    let leaving = slab.world.max_each(leaving);
    let is_closed = |(side, inflow): &(Side, Keyed)| {
        problem.total_sides.contains(side) && inflow.formula.as_constant() == Some(0.0)
    };
    side_formulas(problem, End::Inflow)
        .filter(is_closed)
        .map(|(side, _)| side)
        .find(|side| leaving[side.index()] > least)
}

/// The first node at which more than the `least` flow ends against a hole. Collective.
fn first_stop(
    flows: &Flows,
    (slab, mesh): (&Slab, &Mesh),
    stored: Option<&[Field]>,
    least: f64,
) -> Option<String> {
    slab.has_holes().then_some(())?;
    let is_at_wall = |row: Row, column: usize| {
        let mut beside =
            slab.grid.sides().filter_map(|side| slab.place_beside(row, column, side.axis, side.high));
        slab.coverage(row.start + column) < 1.0 - SOLENOIDAL
            || slab.cover().is_none() && beside.any(|place| slab.role(place) == Role::Hole)
    };
    let places: Vec<usize> = slab.unknown_rows().in_blocks((), |mut block, ()| {
        Vec::from_iter(block.find_map(|row| {
            let Budget { mut net, gross } = flows.budget(mesh, row);
            // A stored flux has its own sources, so only what the holes have cut off counts.
            if let Some(whole) = stored {
                net.fill(0.0);
                mesh.for_runs(row, 0..net.len(), |run| {
                    let mut cut = run.of(whole).to_vec();
                    (0..cut.len())
                        .filter(|k| slab.role(run.other + k) != Role::Hole)
                        .for_each(|k| cut[k] = 0.0);
                    add_scaled(&mut net[run.out], if run.above { 1.0 } else { -1.0 }, &cut);
                });
            }
            let stops = |&k: &usize| {
                net[k].abs() > least.max(STOPPED * gross[k])
                    && slab.role(row.start + k) == Role::Ordinary
                    && is_at_wall(row, k)
            };
            slab.grid.axes[0].unknowns().find(stops).map(|column| row.start + column)
        }))
    });
    slab.world.first(places.first().map(|&place| Patch::describe_node(slab, place)))
}
