//! The points at which a formula is evaluated in the volumes that walls and materials cut, and on the walls themselves.

use super::Cubature;
use super::pieces::Pieces;
use crate::formula::Formula;
use crate::grid::cuts::{Point, within};
use crate::grid::{Role, Slab};
use crate::operator::cut::Frame;

/// Data on a wall are read so far within the domain, as a share of the way to a point in it.
const NUDGE: f64 = 1e-3;

/// The volume, or the area on a side, that the load of a node is for. The slab's coverage later takes its part of that.
fn covered_size(frame: &Frame, cubature: &Cubature) -> f64 {
    frame.slab.coverage(frame.place)
        * cubature.patch.side.map_or_else(|| frame.volume(), |side| frame.face_area(side))
}

impl Pieces {
    fn none(cubature: &Cubature) -> Self {
        Self { inputs: vec![Vec::new(); cubature.data.len() + 3], ..Self::default() }
    }

    fn push(&mut self, (cubature, frame): (&Cubature, &Frame), weight: f64, points: [Point; 2]) {
        self.places.push(frame.place);
        self.weights.push(weight);
        frame.push_inputs(points, (&cubature.data, &cubature.fields), &mut self.inputs);
    }

    /// One for each facet of the patch's wall. A formula of u is taken where that u is, and any other where its integral is best.
    pub fn of_wall(cubature: &Cubature, formula: &Formula) -> Self {
        let (Cubature { slab, patch, .. }, mut pieces) = (cubature, Self::none(cubature));
        let Some((region, cuts)) = patch.wall.zip(slab.cuts.as_ref()) else { return pieces };
        for facet in &cuts.facets[cuts.facets_in(region, 0..slab.field_length())] {
            let (frame, counts) = (Frame::new(slab, facet.place), slab.role(facet.place) == Role::Ordinary);
            let within = [0, 1, 2]
                .map(|axis| facet.centroid[axis] + NUDGE * (facet.inside[axis] - facet.centroid[axis]));
            let weight = if counts { facet.area / covered_size(&frame, cubature) } else { 0.0 };
            pieces.push(
                (cubature, &frame),
                weight,
                [if formula.uses_u() { facet.foot } else { facet.centroid }, within],
            );
        }
        pieces
    }

    /// With those of the slab's cut nodes in the place of their own, if the cubature integrates.
    pub fn with_cut_nodes(self, cubature: &Cubature) -> Self {
        let Cubature { slab, patch, rule, .. } = cubature;
        let has_size = |slab: &Slab| patch.side.is_none_or(|side| !slab.grid.is_axis_of_revolution(side));
        let Some(cuts) = slab.cuts.as_ref().filter(|_| rule.materials.is_some() && has_size(slab)) else {
            return self;
        };
        let (mut all, loaded, mut next) = (Self::none(cubature), cuts.loaded_pieces(patch.side), 0);
        let mut keep_until = |all: &mut Self, end: usize| {
            while let Some(&place) = self.places.get(next).filter(|&&place| place < end) {
                if !cuts.is_cut[place] {
                    all.places.push(place);
                    all.weights.push(self.weights[next]);
                    all.inputs.iter_mut().zip(&self.inputs).for_each(|(all, own)| all.extend(own.get(next)));
                }
                next += 1;
            }
        };
        for node in cuts.nodes.iter().filter(|node| slab.role(node.place) == Role::Ordinary) {
            let (row, column) = slab.node_at(node.place);
            if !patch.covers(slab, row) || !patch.columns.contains(&column) {
                continue;
            }
            keep_until(&mut all, node.place);
            let (frame, own) = (
                Frame::new(slab, node.place),
                &loaded[within(loaded, node.place..node.place + 1, |piece| piece.place)],
            );
            let whole = if rule.is_normalised {
                own.iter().map(|piece| piece.size).sum()
            } else {
                covered_size(&frame, cubature)
            };
            own.iter().for_each(|piece| all.push((cubature, &frame), piece.size / whole, [piece.point; 2]));
            if own.is_empty() {
                all.push((cubature, &frame), 0.0, [frame.node(); 2]);
            }
        }
        keep_until(&mut all, usize::MAX);
        all
    }
}
