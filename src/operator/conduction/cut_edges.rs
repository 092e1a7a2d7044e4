//! The edges and ties of cut nodes, which take the place of those that the cells would give.

use super::conductances::Mesh;
use super::paths::Paths;
use crate::grid::data::DataField;
use crate::grid::vector::Extremes;
use crate::grid::{Role, Side, Slab};
use crate::model::Problem;
use crate::operator::cut::Frame;

/// An edge upwards from a node, or a tie.
#[derive(Clone, Copy)]
pub struct Link {
    pub place: usize,
    pub axis: usize,
    /// The place of the upper node, or the index of the tie.
    pub end: Result<usize, usize>,
    /// The share of its face that is open.
    open: f64,
    /// Its conductance where a is 1 all over that share.
    unit: f64,
}

pub struct CutEdges {
    /// By axis. There are no paths where the open shares say all.
    links: Vec<(Vec<Link>, Option<Paths>)>,
    cell_volume: f64,
    uses_u: bool,
}

/// What takes the place of a link's conductance and slopes.
pub enum Replacement {
    Scaled(f64),
    /// The conductance, and the slopes at the near and the far end.
    Values([f64; 3]),
}

impl CutEdges {
    /// `None` for a slab without cuts. It has its mask.
    pub fn new(problem: &Problem, (slab, mesh): (&Slab, &Mesh), data: &[DataField]) -> Option<Self> {
        let (cuts, cell_volume) = (slab.cuts.as_ref()?, slab.grid.cell_volume());
        let paths =
            |axis: usize| cuts.strips.as_ref().map(|_| Paths::new(problem.conductivity_along(axis), data));
        let mut links = Vec::from_iter((0..slab.grid.dimensions()).map(|axis| (Vec::new(), paths(axis))));
        for node in cuts.nodes.iter().filter(|node| slab.role(node.place) == Role::Ordinary) {
            let (frame, place) = (Frame::new(slab, node.place), node.place);
            let ties = mesh.ties_in(frame.row, &(place - frame.row.start..place - frame.row.start + 1));
            let ties = ties.map(|index| {
                (Side { axis: mesh.ties[index].axis, high: mesh.ties[index].above }, Err(index))
            });
            let upper = |side: Side| {
                frame.neighbour(side).filter(|&other| side.high && slab.role(other) == Role::Ordinary)
            };
            for (towards, end) in
                slab.grid.sides().filter_map(|side| Some((side, Ok(upper(side)?)))).chain(ties)
            {
                let (area, open) = (frame.face_area(towards), node.open[towards.index()]);
                let length = match end {
                    Err(index) if area > 0.0 => area / (mesh.unit_of_tie(&mesh.ties[index]) * cell_volume),
                    // A value on an axis of revolution has a tie, but no face.
                    Err(_) => continue,
                    Ok(_) => frame.edge_length(towards),
                };
                let (links, paths) = &mut links[towards.axis];
                links.push(Link {
                    place,
                    axis: towards.axis,
                    end,
                    open,
                    unit: open * area / length / cell_volume,
                });
                if let Some(paths) = paths {
                    let strips = cuts.strips_of(place, towards).map(|strip| (strip.area, &strip.line));
                    paths.push((&frame, data), (towards.axis, length), strips);
                }
            }
        }
        Some(Self { links, cell_volume, uses_u: problem.conductivity_uses_u() })
    }

    /// Hands `replace` each link, with what it conducts between its `ends`. Returns the range of the conductivities that these amount
    /// to, each over the weight of its axis. Unless it `has_u`, a conductivity that depends on u is 1.
    pub fn conduct(
        &self,
        (has_u, ends): (bool, impl Fn(&Link) -> [f64; 2] + Sync),
        (floor, weights): (f64, [f64; 3]),
        mut replace: impl FnMut(&Link, Replacement),
    ) -> Extremes {
        let mut range = Extremes::default();
        for (links, paths) in &self.links {
            let Some(paths) = paths else {
                links.iter().for_each(|link| replace(link, Replacement::Scaled(link.open)));
                continue;
            };
            if self.uses_u && !has_u {
                links.iter().for_each(|link| replace(link, Replacement::Values([link.unit; 3])));
                continue;
            }
            for (link, values) in links.iter().zip(paths.conduct(|index| ends(&links[index]), floor)) {
                let values = values.map(|value| value / self.cell_volume);
                range.extend(Some(values[0] / link.unit / weights[link.axis]).filter(|a| a.is_normal()));
                replace(link, Replacement::Values(values));
            }
        }
        range
    }
}
