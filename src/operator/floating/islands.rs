//! Floating regions as multigrid sees them: islands that conduct very well, with their ties as edges.
//!
//! The preconditioner then knows that a conductor follows its surroundings, at no cost for each further one.

use super::Conductors;
use crate::grid::cuts::within;
use crate::grid::{Row, Side, Slab};
use crate::operator::conduction::{Edges, Tie};
use crate::operator::cut::{Parcel, Reader, deliver};

/// An island conducts so many times as well as anything else. Multigrid still takes that in single precision.
const CONTRAST: f64 = 1e4;

/// A tie, as the edge upwards from a node.
struct Link {
    place: usize,
    axis: usize,
    /// From the lower node, and from the upper one.
    rates: [f64; 2],
}

impl Parcel for Link {
    fn place(&self) -> usize {
        self.place
    }

    fn pack(&self, out: &mut Vec<f64>) {
        out.extend([self.axis as f64, self.rates[0], self.rates[1]]);
    }

    fn unpack(place: usize, from: &mut Reader) -> Self {
        Self { place, axis: from.number() as usize, rates: [from.number(), from.number()] }
    }
}

pub struct Islands<'i> {
    conductors: &'i Conductors,
    links: Vec<Link>,
    /// Of an edge within one.
    rate: f64,
}

/// The place of the node beyond a tie, if both are among the unknowns of the grid.
fn beyond(slab: &Slab, tie: &Tie) -> Option<usize> {
    let ((row, column), axes) = (slab.node_at(tie.place), &slab.grid.axes);
    let next = axes[tie.axis].neighbour(slab.index_along(tie.axis, row, column), tie.above)?;
    let is_unknown =
        (0..axes.len()).all(|axis| axes[axis].unknowns().contains(&slab.index_along(axis, row, column)));
    slab.place_beside(row, column, tie.axis, tie.above)
        .filter(|_| is_unknown && axes[tie.axis].unknowns().contains(&next))
}

impl Conductors {
    /// Whether a tie leads to a node of an island. Any other stays a leak.
    pub fn links(&self, tie: &Tie) -> bool {
        self.number(tie.owner).is_some() && beyond(&self.slab, tie).is_some()
    }

    /// Whether one lies on faces or on a value side, where multigrid can only take it for a given value.
    pub fn lack_islands(problem: &crate::model::Problem) -> bool {
        let has_no_nodes = |side: Side| {
            problem.grid.is_centred()
                || problem.grid.axes[side.axis].end(side.high) == Some(crate::grid::End::Value)
        };
        problem
            .regions
            .iter()
            .any(|region| region.floating_total().and(region.side()).is_some_and(has_no_nodes))
    }
}

impl<'i> Islands<'i> {
    /// For the stiffness, or if `is_tangent` for the tangent. Collective.
    pub fn new(conductors: &'i Conductors, edges: &Edges, is_tangent: bool) -> Self {
        let conductances = edges.conductances().expect("ties are listed");
        let link = |&(index, _): &(usize, usize)| {
            let (tie, [near, far]) =
                (&conductances.mesh.ties[index], conductances.rates_of_tie(is_tangent, index));
            let (other, axis) = (beyond(&conductors.slab, tie)?, tie.axis);
            Some(match tie.above {
                true => (None, Link { place: tie.place, axis, rates: [near, far] }),
                false => (Some(Side { axis, high: false }), Link { place: other, axis, rates: [far, near] }),
            })
        };
        let links = deliver(&conductors.slab, conductors.ties.iter().filter_map(link).collect());
        Self { conductors, links, rate: CONTRAST * edges.conductivity.max * edges.laplacian_diagonal() }
    }

    /// Writes the rates of the islands' edges among those from a row's unknowns upwards, or if `is_backward` down to them.
    pub fn write_rates(&self, (row, axis): (Row, usize), is_backward: bool, out: &mut [f64]) {
        let Conductors { slab, owners, .. } = self.conductors;
        let span = slab.unknowns(row);
        for place in span.clone().filter(|&place| owners[place] != 0) {
            if slab
                .place_beside(row, place - row.start, axis, true)
                .is_some_and(|upper| owners[upper] == owners[place])
            {
                out[place - span.start] = self.rate;
            }
        }
        let links = self.links[within(&self.links, span.clone(), |link| link.place)].iter();
        links
            .filter(|link| link.axis == axis)
            .for_each(|link| out[link.place - span.start] = link.rates[usize::from(is_backward)]);
    }
}
