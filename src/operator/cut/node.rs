//! All that one cut node gives the scheme, and what of that belongs to its neighbours.

use super::facets::{Handover, facets};
use super::frame::{AtPoints, Frame};
use super::lattice::Lattice;
use super::lines::Tracer;
use super::outlines::{Labeller, Outlines};
use super::search::Finding;
use super::sharing::Sharing;
use super::volume::{Opening, Volume};
use crate::formula::Formula;
use crate::grid::Side;
use crate::grid::cuts::{CutNode, Label, Line, Piece, Point, Stretch, Strip};

/// By the number of axes: the divisions of each half of a volume in which a wall has a corner.
const DIVISIONS_AT_CORNERS: [usize; 4] = [1, 1, 8, 2];

/// Something for the node itself, or for its neighbour towards a side.
pub type Sent<T> = (Option<Side>, T);

pub struct Findings {
    pub node: CutNode,
    pub pieces: Vec<Piece>,
    /// Only with materials.
    pub shared_pieces: Vec<Sent<Piece>>,
    pub on_sides: Vec<Sent<(Side, Piece)>>,
    pub strips: Vec<Sent<Strip>>,
    pub facets: Vec<Handover>,
    /// Of each region in it.
    pub volumes: Vec<(usize, f64)>,
    /// A bit for each cell around it in which it has a piece. Bit `axis` of that cell's index is set if it lies above the node.
    pub open_cells: u8,
    pub thin_wall: Option<usize>,
    /// As [`Tracer::fault`].
    pub fault: Option<(usize, f64)>,
}

/// One thread's scratch.
pub struct Examiner<'e> {
    outlines: &'e Outlines<'e>,
    tracer: Tracer<'e>,
    /// Not zero in a region of given value.
    given: AtPoints<'e>,
    has_strips: bool,
}

/// The volume of a node, more finely divided if a wall has a corner in it.
pub fn volume(outlines: &Outlines, frame: &Frame, labeller: &mut Labeller, lattice: &Lattice) -> Volume {
    let volume = Volume::new(outlines, frame, labeller, lattice);
    if !volume.has_corner() {
        return volume;
    }
    let finer = Lattice::new(outlines, frame, labeller, DIVISIONS_AT_CORNERS[frame.grid().dimensions()]);
    Volume::new(outlines, frame, labeller, &finer)
}

impl<'e> Examiner<'e> {
    pub fn new(outlines: &'e Outlines<'e>) -> Self {
        let problem = outlines.problem;
        let in_volume = problem.given_regions().filter(|(_, region, _)| region.side().is_none());
        let given = Vec::from_iter(in_volume.filter_map(|(_, region, _)| Some(&region.condition()?.formula)));
        let given = AtPoints::new(&Formula::any_of(&given), outlines.data);
        Self { outlines, tracer: Tracer::new(outlines), given, has_strips: super::has_strips(problem) }
    }

    /// A node that `is_needed` is taken as cut in any case.
    pub fn examine(&mut self, frame: Frame, labeller: &mut Labeller, is_needed: bool) -> Finding<Findings> {
        let (outlines, grid) = (self.outlines, frame.grid());
        let lattice = Lattice::new(outlines, &frame, labeller, 1);
        let uniform = lattice.is_uniform().then_some(lattice.labels[0]);
        if let Some(label) = uniform.filter(|&label| outlines.is_cut_out(label)) {
            return Finding::Whole(label);
        }
        // On a flat outline the node counts as lying just below it, or within the domain.
        let origin = [0, 1, 2].map(|axis| {
            frame.spans[axis].node
                + outlines.margins[axis]
                    * if frame.spans[axis].has_neighbour[0] || grid.is_centred() { -1.0 } else { 1.0 }
        });
        let sides = grid.sides().filter(|_| outlines.has_materials);
        let lines = Vec::from_iter(sides.map(|towards| self.tracer.trace(&frame, labeller, origin, towards)));
        let beside = |Side { axis, high }| {
            [0, 1, 2].map(|k| if k == axis { frame.spans[k].reach[usize::from(high)] } else { origin[k] })
        };
        let points = Vec::from_iter(grid.sides().map(beside).chain([origin]));
        let mut labels = labeller.labels(&frame, &points);
        let is_beyond = outlines.is_cut_out(labels.pop().expect("the node comes last"));
        // A cell's edge would take the conductivity at the next centre.
        let needs_strips =
            self.has_strips && grid.is_centred() && labels.iter().any(|&label| label != lattice.labels[0]);
        if let Some(label) =
            uniform.filter(|_| !is_needed && !needs_strips && !lines.iter().any(Line::crosses_outline))
        {
            return Finding::Whole(label);
        }
        let volume = volume(outlines, &frame, labeller, &lattice);
        if volume.size(|label| !outlines.is_cut_out(label)) == 0.0 {
            return Finding::Whole(volume.pieces[0].label);
        }
        let pieces = self.conducting_pieces(&frame, &volume);
        let (size, mut open) = (pieces.iter().map(|piece| piece.size).sum::<f64>(), [1.0; 6]);
        for towards in grid.sides().filter(|&side| frame.face_area(side) > 0.0) {
            open[towards.index()] = rounded_to_whole(volume.open_area(towards) / frame.face_area(towards));
        }
        let node = CutNode {
            place: frame.place,
            coverage: rounded_to_whole(size / frame.volume()),
            open,
            is_beyond,
            lines,
        };
        let takes = |(label, point): (Label, &Point)| {
            !outlines.is_cut_out(label) && self.given.at(&frame, *point, 0.0) == 0.0
        };
        let takers =
            Vec::from_iter(labels.into_iter().zip(&points).filter(|_| outlines.has_materials).map(takes));
        Finding::Cut(self.findings((&frame, labeller), (node, origin, &takers), (volume, pieces)))
    }

    /// Only the neighbours that are `takers` get a share of anything.
    fn findings(
        &mut self,
        (frame, labeller): (&Frame, &mut Labeller),
        (node, origin, takers): (CutNode, Point, &[bool]),
        (volume, pieces): (Volume, Vec<Piece>),
    ) -> Findings {
        let outlines = self.outlines;
        let sharing = Sharing { frame, lines: &node.lines, takers };
        let shared = pieces
            .iter()
            .filter(|_| outlines.has_materials)
            .flat_map(|piece| sharing.pieces(piece, |_, _| true));
        let (shared_pieces, mut on_sides, mut strips) = (shared.collect(), Vec::new(), Vec::new());
        for opening @ &Opening { towards, area, centroid, .. } in
            volume.openings.iter().filter(|opening| opening.area > 0.0)
        {
            let is_side = frame.neighbour(towards).is_none();
            if !is_side && !self.has_strips {
                continue;
            }
            let mut inside = centroid;
            inside[towards.axis] += outlines.margins[towards.axis] * if towards.high { -1.0 } else { 1.0 };
            let piece = Piece {
                place: frame.place,
                size: area,
                point: centroid,
                label: labeller.labels(frame, &[inside])[0],
            };
            // A strip through the node's own line stays, or the outline that it crosses would move with it.
            let is_apart = |axis: usize| {
                axis != towards.axis
                    && !(opening.bands[axis][0]..=opening.bands[axis][1]).contains(&origin[axis])
            };
            let is_across = |axis: usize, line: &Line| {
                let near = opening.bands[axis].map(|end| (end - frame.spans[axis].node).abs());
                let near = near[0].min(near[1]) + outlines.margins[axis];
                is_apart(axis)
                    && line.0.windows(2).any(|pair| pair[0].label != pair[1].label && pair[0].ends[1] <= near)
            };
            if is_side {
                let shares = sharing.pieces(&piece, is_across);
                on_sides.extend(shares.into_iter().map(|(to, piece)| (to, (towards, piece))));
            }
            if self.has_strips && frame.edge_length(towards) > 0.0 {
                let line = self.line_through((frame, labeller), (opening, origin));
                // At the corner of a material only one end of the edge has the outline beside it.
                let mut far_origin = origin;
                far_origin[towards.axis] = frame.spans[towards.axis].reach[usize::from(towards.high)]
                    + outlines.margins[towards.axis] * if is_side && !towards.high { 1.0 } else { -1.0 };
                let trace_far = |side: Side| match is_apart(side.axis) {
                    true => self.tracer.trace(frame, labeller, far_origin, side),
                    false => Line::default(),
                };
                let far_lines = Vec::from_iter(frame.grid().sides().take(node.lines.len()).map(trace_far));
                let shares = sharing.strip((&piece, &line), &far_lines, is_across);
                strips.extend(shares.into_iter().map(|(to, share)| {
                    let moved = |own: &Stretch| Stretch {
                        point: to.map_or(own.point, |to| frame.seen_from(to, own.point)),
                        ..*own
                    };
                    (
                        to,
                        Strip {
                            place: share.place,
                            towards,
                            area: share.size,
                            line: Line(line.0.iter().map(moved).collect()),
                        },
                    )
                }));
            }
        }
        let cell = |piece: &Piece| {
            (0..3).map(|axis| u8::from(piece.point[axis] > frame.spans[axis].node) << axis).sum::<u8>()
        };
        let in_domain = volume.pieces.iter().filter(|piece| !outlines.is_cut_out(piece.label));
        let mut volumes: Vec<(usize, f64)> = Vec::new();
        for (region, size) in volume.pieces.iter().filter_map(|piece| Some((piece.label?, piece.size))) {
            match volumes.iter_mut().find(|(known, _)| *known == region) {
                Some((_, sum)) => *sum += size,
                None => volumes.push((region, size)),
            }
        }
        Findings {
            facets: facets(
                frame,
                &node,
                &volume,
                (&mut self.tracer, labeller),
                outlines.problem.conductivity.len() > 1,
            ),
            open_cells: in_domain.fold(0, |cells, piece| cells | 1 << cell(piece)),
            thin_wall: volume.thin_wall,
            fault: self.tracer.fault.take(),
            node,
            pieces,
            shared_pieces,
            on_sides,
            strips,
            volumes,
        }
    }

    /// The pieces of a volume that lie in the domain and conduct.
    fn conducting_pieces(&mut self, frame: &Frame, volume: &Volume) -> Vec<Piece> {
        let mut pieces = Vec::from_iter(
            volume.pieces.iter().copied().filter(|piece| !self.outlines.is_cut_out(piece.label)),
        );
        if self.has_strips {
            let points = Vec::from_iter(pieces.iter().map(|piece| piece.point));
            let axes = 0..self.outlines.problem.conductivity.len();
            let values =
                Vec::from_iter(axes.map(|axis| self.tracer.conductivity.along(axis, frame, &points)));
            let mut conducts = (0..points.len()).map(|k| values.iter().any(|values| values[k] > 0.0));
            pieces.retain(|_| conducts.next() == Some(true));
        }
        pieces
    }

    /// The line of the strip through an opening: as near the `origin` beside the node as its bands allow.
    fn line_through(
        &mut self,
        (frame, labeller): (&Frame, &mut Labeller),
        (opening, origin): (&Opening, Point),
    ) -> Line {
        let (Opening { towards, bands, centroid, is_whole, .. }, margins) = (*opening, self.outlines.margins);
        let nearest = [0, 1, 2]
            .map(|axis| origin[axis].min(bands[axis][1] - margins[axis]).max(bands[axis][0] + margins[axis]));
        if self.outlines.has_materials {
            // Without a curved outline the middle serves as well, and is better for a conductivity that varies.
            let through =
                if is_whole && self.outlines.is_curved.contains(&true) { nearest } else { centroid };
            return self.tracer.trace(frame, labeller, through, towards);
        }
        let (length, span) = (frame.edge_length(towards), &frame.spans[towards.axis]);
        let (to_face, step) =
            ((span.faces[usize::from(towards.high)] - span.node).abs(), margins[towards.axis]);
        let stretch = |ends: [f64; 2], shift: f64| {
            let mut point = centroid;
            point[towards.axis] += if towards.high { shift } else { -shift };
            Stretch { ends, point, label: None, narrowing: 1.0, contact: 0.0, conductivity: 1.0 }
        };
        Line(match frame.grid().is_centred() && to_face < length {
            true => vec![stretch([0.0, to_face], -step), stretch([to_face, length], step)],
            false => vec![stretch([0.0, length], -step)],
        })
    }
}

fn rounded_to_whole(share: f64) -> f64 {
    if share > 1.0 - 1e-12 { 1.0 } else { share }
}
