//! A solution on the extended grid, as the box sees it.

use std::sync::Arc;

use crate::grid::{Field, Side};
use crate::operator::conduction::{Mesh, Owner, Tie};
use crate::operator::equation::Equation;
use crate::operator::time::Accumulation;

/// Where a depends on u, a face's value and the conductance of its half cell are found from each other, at most so many times.
const MOST_ROUNDS: usize = 30;
/// They have settled once a round changes no flow by more than this share of the largest.
const SETTLED: f64 = 1e-13;

/// The part of a solution that lies in the box, with halos, and the equation that it solves there.
pub struct Inside {
    pub equation: Equation,
    pub u: Arc<Field>,
}

impl Equation {
    /// The part of a field that lies in the box, with halos; `None` unless the grid is extended. Collective.
    pub fn cropped(&self, field: &Field) -> Option<Field> {
        self.slab.grid.is_extended().then(|| self.slab.crop(field))
    }

    /// For a `u` with halos; `None` unless the grid is extended. Collective.
    pub fn inside(&self, u: &Field) -> Option<Inside> {
        let (stated, slab) = (self.stated.as_deref().filter(|_| self.slab.grid.is_extended())?, &self.slab);
        let cropped = Arc::new(slab.crop(u));
        let accumulation =
            self.reaction.accumulation.as_ref().map(|Accumulation { weight, start, known }| Accumulation {
                weight: *weight,
                start: if *weight == 0.0 { cropped.clone() } else { slab.crop(start).into() },
                known: slab.crop(known).into(),
            });
        let stated = stated.with_accumulation(accumulation);
        let equation = match slab.grid.is_centred() {
            true => self.on_faces(stated, u, &cropped),
            false => stated.with_open_values(|_, place| cropped[place]),
        };
        Some(Inside { equation, u: cropped })
    }

    /// In finite volumes: the `stated` equation, with the values on its open faces that let through what the extended grid does.
    /// Collective.
    fn on_faces(&self, stated: Self, u: &Field, cropped: &Field) -> Self {
        let (slab, edges) = (&self.slab, self.edges_at(u, true));
        let listed = edges.conductances().expect("an extended grid has no stencil");
        let ties = &stated.edges.conductances().expect("finite volumes have no stencil").mesh.ties;
        // By the index of the tie, and like its conductance over the mean cell's volume.
        let mut inflows = vec![0.0; ties.len()];
        for side in slab.grid.open_sides() {
            let mut outflows = Field::zeros(slab);
            let (along, width) = (&slab.grid.axes[side.axis], slab.grid.axes[0].nodes());
            let end = along.cells_below() + along.inside().end_node(side.high);
            let (rows, columns) = match side.axis {
                0 => (slab.unknown_rows(), end..end + 1),
                axis => (slab.unknown_rows().within(axis, end..end + 1), 0..width),
            };
            rows.write(outflows.window(), |row, outflows| {
                let out = &mut outflows[row.start + columns.start..row.start + columns.end];
                listed.along_edges(
                    u,
                    row,
                    columns.clone(),
                    |run| (run.axis, run.above) == (side.axis, side.high),
                    out,
                );
            });
            let outflows = slab.crop(&outflows);
            let own = ties.iter().zip(&mut inflows).filter(|(tie, _)| tie.owner == Owner::Side(side));
            own.for_each(|(tie, inflow)| *inflow = -outflows[tie.place]);
        }
        // What the box puts on a face, of a point source beside it, the extended grid shares between the two cells there.
        for &(owner, place, amount) in &stated.sources.diverted {
            if let (Owner::Side(side), Some(place)) = (owner, place) {
                inflows[index_of(ties, side, place)] += 0.5 * amount / slab.grid.cell_volume();
            }
        }
        let mut equation = stated.with_open_values(|_, place| cropped[place]);
        let mut earlier = vec![0.0; ties.len()];
        for _ in 0..if stated.conductivity_uses_u() { MOST_ROUNDS } else { 1 } {
            let edges = equation.edges_at(cropped, true);
            let conductances = &edges.conductances().expect("it has ties").ties;
            equation = stated.with_open_values(|side, place| {
                let index = index_of(ties, side, place);
                cropped[place]
                    + if conductances[index] > 0.0 { inflows[index] / conductances[index] } else { 0.0 }
            });
            let sizes = conductances.iter().zip(&earlier).zip(&inflows).filter(|((own, _), _)| **own > 0.0);
            let [change, size] = slab.world.max_each(sizes.fold(
                [0.0; 2],
                |[change, size]: [f64; 2], ((own, earlier), inflow)| {
                    [change.max((inflow * (1.0 - earlier / own)).abs()), size.max(inflow.abs())]
                },
            ));
            if change <= SETTLED * size {
                break;
            }
            earlier.clone_from(conductances);
        }
        equation
    }

    /// This equation on the box, with the `value` that each open side has at the node in a place, or on that cell's face.
    /// Collective.
    pub fn with_open_values(&self, value: impl Fn(Side, usize) -> f64 + Sync) -> Self {
        let mut equation = Self { stated: Some(self.stated().clone().into()), ..self.clone() };
        let mut values = Vec::new();
        if let Some(listed) = self.edges.conductances().filter(|_| self.slab.grid.is_centred()) {
            let tie = |tie: &Tie| match tie.owner {
                Owner::Side(side) if self.slab.grid.is_open(side) => {
                    Tie { value: value(side, tie.place), ..*tie }
                }
                _ => *tie,
            };
            let ties = Vec::from_iter(listed.mesh.ties.iter().map(tie));
            values.extend(ties.iter().map(|tie| tie.value));
            let mesh = Arc::new(Mesh::new(&self.slab, &listed.mesh.volumes, ties));
            equation.edges = self.edges.on_mesh(&mesh).into();
            equation.shape.assembler.iter_mut().for_each(|assembler| assembler.mesh = mesh.clone());
        }
        equation.given = self.given.with_open_values(&self.slab, value, values).into();
        equation
    }
}

/// Of the tie from the cell at a place to a side.
fn index_of(ties: &[Tie], side: Side, place: usize) -> usize {
    ties.binary_search_by_key(&(place, side.axis, side.high), Tie::order).expect("the cell has that tie")
}
