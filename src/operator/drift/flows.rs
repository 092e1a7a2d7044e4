//! What the velocity passes along each edge and tie, and through the sides, in units of the mean cell's volume.

use std::ops::Range;

use super::doubts::Nature;
use super::faces::{FaceFlows, FaceRows};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::vector::{add_scaled, largest};
use crate::grid::{End, Field, Location, Role, Row, Side, Slab};
use crate::model::{Drift, Problem};
use crate::operator::conduction::Mesh;
use crate::operator::patch::Patch;
use crate::threads;

/// A flow through a side, or out of a node, that is below this share of those beside it is rounding, as sin(pi x) leaves at 1.
const ROUNDING: f64 = 1e-13;

/// The flow out of the domain at a node on a side, or beside it.
#[derive(Clone, Copy)]
pub struct Crossing {
    pub place: usize,
    pub side: Side,
    pub outflow: f64,
    /// The side has an `inflow`, so the flow carries the node's own u across it.
    pub is_open: bool,
}

pub struct Flows {
    /// By axis, with halos: from each node to the one above. It is zero unless both are ordinary.
    pub edges: Vec<Field>,
    /// From the node of each of the mesh's ties.
    pub ties: Vec<f64>,
    /// Those that are not zero, in the order of their places.
    pub crossings: Vec<Crossing>,
    /// With `equation.injected`: the fluid that appears in each node's volume, or if negative vanishes from it.
    pub divergence: Option<Field>,
    pub nature: Nature,
}

/// The flows of one row's nodes through all their faces.
pub(super) struct Budget {
    /// Outwards.
    pub net: Vec<f64>,
    /// Of the magnitudes.
    pub gross: Vec<f64>,
}

impl Flows {
    /// For a slab with its mask. It refuses a velocity that is not finite where it counts. Collective.
    pub fn new(
        problem: &Problem,
        drift: &Drift,
        (slab, mesh): (&Slab, &Mesh),
        data: &[DataField],
    ) -> Result<Self> {
        let faces = |axis: usize, end| FaceFlows::new(slab, (&drift.velocity[axis].formula, data), axis, end);
        let inner = Vec::from_iter((0..slab.grid.dimensions()).map(|axis| faces(axis, None)));
        let whole = Vec::from_iter(
            inner.iter().enumerate().map(|(axis, faces)| above_nodes((slab, mesh), axis, faces)),
        );
        let sides = slab.grid.sides().filter(|side| !slab.grid.axes[side.axis].is_periodic());
        let mut crossings =
            Vec::from_iter(sides.flat_map(|side| {
                through_side(problem, (slab, mesh), side, &faces(side.axis, Some(side.high)))
            }));
        let mut flows = Self {
            edges: Vec::new(),
            ties: Vec::new(),
            crossings: Vec::new(),
            divergence: None,
            nature: Nature::default(),
        };
        flows.edges =
            whole.iter().enumerate().map(|(axis, whole)| between_ordinary(slab, mesh, axis, whole)).collect();
        let largest_flow = slab.world.max(
            flows
                .edges
                .iter()
                .map(|field| threads::in_spans(slab.owned_span(), (), |span, ()| largest(0.0, &field[span])))
                .fold(0.0, f64::max),
        );
        crossings.retain(|crossing| {
            crossing.outflow.abs() > ROUNDING * largest_flow || !crossing.outflow.is_finite()
        });
        crossings.sort_by_key(|crossing| (crossing.place, crossing.side.index()));
        flows.crossings = crossings;
        flows.ties = threads::collect(mesh.ties.len(), |index| {
            let (tie, (row, column)) = (&mesh.ties[index], slab.node_at(mesh.ties[index].place));
            match slab.place_beside(row, column, tie.axis, tie.above) {
                Some(_) if tie.above => whole[tie.axis][tie.place],
                Some(below) => -whole[tie.axis][below],
                None => flows.outflow_across(Side { axis: tie.axis, high: tie.above }, tie.place),
            }
        });
        flows.refuse_infinite(drift, slab, mesh)?;
        flows.divergence = drift.injected.is_some().then(|| flows.find_divergence(slab, mesh));
        let stored = inner.iter().any(FaceFlows::are_stored).then_some(&whole[..]);
        flows.nature = Nature::of(&flows, problem, (slab, mesh), stored);
        Ok(flows)
    }

    /// Those of some places in a field.
    pub fn crossings_in(&self, span: Range<usize>) -> &[Crossing] {
        let first_at = |place: usize| self.crossings.partition_point(|crossing| crossing.place < place);
        &self.crossings[first_at(span.start)..first_at(span.end)]
    }

    pub fn outflow_across(&self, side: Side, place: usize) -> f64 {
        let of_node = self.crossings_in(place..place + 1);
        of_node.iter().find(|crossing| crossing.side == side).map_or(0.0, |crossing| crossing.outflow)
    }

    /// Shows `visit` each of some places from which a flow takes the node's own u out of the domain, and that flow: through an open
    /// side, where it may be negative, or where fluid vanishes.
    #[inline]
    pub fn for_drains(&self, span: Range<usize>, mut visit: impl FnMut(usize, f64)) {
        let open = self.crossings_in(span.clone()).iter().filter(|crossing| crossing.is_open);
        open.for_each(|crossing| visit(crossing.place, crossing.outflow));
        if let Some(divergence) = &self.divergence {
            span.filter(|&place| divergence[place] < 0.0).for_each(|place| visit(place, -divergence[place]));
        }
    }

    /// For a row that is no periodic repeat.
    pub(super) fn budget(&self, mesh: &Mesh, row: Row) -> Budget {
        let columns = 0..mesh.slab.grid.axes[0].nodes();
        let [mut net, mut gross] = [(); 2].map(|()| vec![0.0; columns.len()]);
        mesh.for_runs(row, columns.clone(), |run| {
            let flows = run.of(&self.edges);
            add_scaled(&mut net[run.out.clone()], if run.above { 1.0 } else { -1.0 }, flows);
            gross[run.out].iter_mut().zip(flows).for_each(|(gross, flow)| *gross += flow.abs());
        });
        let inner_ties = mesh.ties_in(row, &columns).map(|index| (&mesh.ties[index], self.ties[index]));
        let inner_ties = inner_ties.filter(|(tie, _)| {
            mesh.slab.place_beside(row, tie.place - row.start, tie.axis, tie.above).is_some()
        });
        let crossings =
            self.crossings_in(mesh.slab.nodes(row)).iter().map(|crossing| (crossing.place, crossing.outflow));
        for (place, outflow) in inner_ties.map(|(tie, outflow)| (tie.place, outflow)).chain(crossings) {
            net[place - row.start] += outflow;
            gross[place - row.start] += outflow.abs();
        }
        if mesh.slab.grid.axes[0].has_repeat() {
            [&mut net, &mut gross].into_iter().for_each(|values| values[columns.end - 1] = 0.0);
        }
        Budget { net, gross }
    }

    fn find_divergence(&self, slab: &Slab, mesh: &Mesh) -> Field {
        let mut divergence = Field::zeros(slab);
        slab.rows(Location::Nodes).write(divergence.window(), |row, divergence| {
            if !slab.is_repeat(row, 0) {
                let Budget { net, gross } = self.budget(mesh, row);
                for (out, (net, gross)) in
                    divergence[slab.nodes(row)].iter_mut().zip(net.into_iter().zip(gross))
                {
                    *out = if net.abs() > ROUNDING * gross { net } else { 0.0 };
                }
            }
        });
        divergence
    }

    /// Collective.
    fn refuse_infinite(&self, drift: &Drift, slab: &Slab, mesh: &Mesh) -> Result<()> {
        let in_edges = self.edges.iter().enumerate().filter_map(|(axis, field)| {
            let found: Vec<usize> = threads::in_spans(slab.owned_span(), (), |mut span, ()| {
                Vec::from_iter(span.find(|&place| !field[place].is_finite()))
            });
            Some((*found.first()?, axis))
        });
        let in_ties = mesh
            .ties
            .iter()
            .zip(&self.ties)
            .filter(|(_, flow)| !flow.is_finite())
            .map(|(tie, _)| (tie.place, tie.axis));
        let on_sides = self
            .crossings
            .iter()
            .filter(|crossing| !crossing.outflow.is_finite())
            .map(|crossing| (crossing.place, crossing.side.axis));
        slab.world.agree(in_edges.chain(in_ties).chain(on_sides).min().map_or(Ok(()), |(place, axis)| {
            Err(Error::bad_input(format!(
                "{} is not finite on a face beside {}: it must be finite everywhere; guard that place with if(condition, a, b), or move \
                 the domain off it",
                drift.velocity[axis].key,
                Patch::describe_node(slab, place)
            )))
        }))
    }
}

/// For the cut nodes of a row: which share of what `faces` gives `towards` a side passes the walls. An earlier solution's own flows have
/// passed them already.
fn open_shares(
    (slab, mesh): (&Slab, &Mesh),
    (row, towards): (Row, Side),
    faces: &FaceFlows,
) -> Vec<(usize, f64)> {
    let Some((cuts, cover)) =
        slab.cuts.as_ref().zip(slab.cover()).filter(|_| slab.walls().is_some() && !faces.are_stored())
    else {
        return Vec::new();
    };
    // Finite elements have left out the cells that lie wholly beyond a wall.
    let mut of_cells = vec![1.0; slab.grid.axes[0].nodes()];
    let share = |node: &crate::grid::cuts::CutNode| {
        let column = node.place - row.start;
        if !slab.grid.is_centred() {
            let above = towards.high == slab.place_beside(row, column, towards.axis, towards.high).is_some();
            mesh.volumes.open_fractions((row, towards.axis, above), &cover.cells, &mut of_cells);
        }
        (node.place, if of_cells[column] > 0.0 { node.open[towards.index()] / of_cells[column] } else { 0.0 })
    };
    cuts.nodes_in(slab.nodes(row)).iter().map(share).collect()
}

/// Through the face above each node along an `axis`, whatever the nodes' roles, with halos. Collective.
fn above_nodes((slab, mesh): (&Slab, &Mesh), axis: usize, faces: &FaceFlows) -> Field {
    let (mut field, along) = (Field::zeros(slab), &slab.grid.axes[axis]);
    slab.rows(Location::Nodes).in_blocks(field.window(), |block, mut field| {
        let mut rows = FaceRows::default();
        for row in block.filter(|&row| {
            !slab.is_repeat(row, 0) && (axis == 0 || slab.row_beside(row, axis, true).is_some())
        }) {
            field[slab.nodes(row)].copy_from_slice(faces.row(&mut rows, row));
            for (place, share) in open_shares((slab, mesh), (row, Side { axis, high: true }), faces) {
                field[place] *= share;
            }
            if axis == 0 && !along.is_periodic() {
                field[slab.nodes(row).end - 1] = 0.0;
            }
        }
    });
    field.exchange_halos(slab);
    field
}

/// Those flows without the ones that touch a node which is left out. Collective.
fn between_ordinary(slab: &Slab, mesh: &Mesh, axis: usize, whole: &Field) -> Field {
    let mut field = whole.duplicate();
    if slab.mask.is_some() {
        slab.rows(Location::Nodes).write(field.window(), |row, field| {
            let flows = &mut field[slab.nodes(row)];
            slab.fill_left_out(row.start, flows, 0.0);
            mesh.for_runs(row, 0..flows.len() * usize::from(!slab.is_repeat(row, 0)), |run| {
                if (run.axis, run.above) == (axis, true) {
                    slab.fill_left_out(run.other, &mut flows[run.out], 0.0);
                }
            });
        });
        field.exchange_halos(slab);
    }
    field
}

/// At this rank's ordinary nodes.
fn through_side(
    problem: &Problem,
    (slab, mesh): (&Slab, &Mesh),
    side: Side,
    faces: &FaceFlows,
) -> Vec<Crossing> {
    let (patch, outwards) = (Patch::side(slab, side), if side.high { 1.0 } else { -1.0 });
    let is_open =
        slab.grid.axes[side.axis].end(side.high) == Some(End::Inflow) && !problem.total_sides.contains(&side);
    // The velocity need not be finite on an axis of revolution, which has no area.
    if slab.grid.is_axis_of_revolution(side) {
        return Vec::new();
    }
    patch.rows(slab).in_blocks((), |block, ()| {
        let (mut rows, mut crossings) = (FaceRows::default(), Vec::new());
        for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
            let mut flows = faces.row(&mut rows, row).to_vec();
            open_shares((slab, mesh), (row, side), faces)
                .into_iter()
                .for_each(|(place, share)| flows[place - row.start] *= share);
            crossings.extend(patch.span(row).filter(|&place| slab.role(place) == Role::Ordinary).map(
                |place| Crossing {
                    place,
                    side,
                    outflow: outwards * flows[place - row.start],
                    is_open: is_open && mesh.tie_across(place, side).is_none(),
                },
            ));
        }
        crossings
    })
}
