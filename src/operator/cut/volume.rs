//! What the outlines leave of one node's volume: its pieces, the open parts of its faces, and the walls within it.

use super::frame::Frame;
use super::lattice::{Block, Lattice};
use super::outlines::{Labeller, Outlines};
use super::polytope::Cube;
use crate::grid::Side;
use crate::grid::cuts::{Label, Piece, Point};

/// Parts of a wall whose normals have at least this product are one facet.
pub const ALIGNED: f64 = 0.8;

/// A box without thickness holds no wall if its faces differ by less than this share: a curved outline only passes through it.
const LEAST_STEP: f64 = 1e-5;

/// A wall divides a volume if it parts this share of it from the rest.
const PARTED: f64 = 0.02;

/// The part of a face that lies between flat jumps and in the domain.
#[derive(Clone, Copy)]
pub struct Opening {
    pub towards: Side,
    pub bands: [[f64; 2]; 3],
    pub area: f64,
    pub centroid: Point,
    /// A point of it that is sure to lie in the domain.
    pub corner: Point,
    pub is_whole: bool,
}

/// A nearly flat part of a wall.
#[derive(Clone, Copy)]
pub struct Surface {
    pub region: usize,
    pub area: f64,
    pub normal: Point,
    pub centroid: Point,
    /// Points beside it, in the domain and beyond.
    pub inside: Point,
    pub outside: Point,
}

#[derive(Default)]
pub struct Volume {
    /// The pieces in regions that are cut out are among them.
    pub pieces: Vec<Piece>,
    pub openings: Vec<Opening>,
    pub surfaces: Vec<Surface>,
    /// The index of a wall that is so thin that the node joins its two sides.
    pub thin_wall: Option<usize>,
}

pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// The mean of two points with these weights.
pub fn mix([a, b]: [Point; 2], [of_a, of_b]: [f64; 2]) -> Point {
    let share = if of_b > 0.0 { of_b / (of_a + of_b) } else { 0.0 };
    [0, 1, 2].map(|axis| a[axis] + share * (b[axis] - a[axis]))
}

/// A vector's length, and its direction.
pub fn polar(vector: Point) -> (f64, Point) {
    let length = libm::hypot(libm::hypot(vector[0], vector[1]), vector[2]);
    (length, vector.map(|part| part / length))
}

impl Volume {
    pub fn new(outlines: &Outlines, frame: &Frame, labeller: &mut Labeller, lattice: &Lattice) -> Self {
        let (mut volume, mut corners) = (Self::default(), Vec::new());
        for block in lattice.blocks() {
            let widths = block.widths();
            let flat = Vec::from_iter((0..frame.grid().dimensions()).filter(|&axis| widths[axis] == 0.0));
            if flat.len() > 1 {
                continue;
            } else if flat.is_empty() {
                volume.add_pieces(frame, (lattice, &block), &mut corners);
            }
            let in_domain = lattice.cube(&block, |label| !outlines.is_cut_out(label));
            volume.add_openings(frame, (lattice, &block, &in_domain), flat.first().copied());
            volume.add_surface(outlines, frame, (lattice, &block, &in_domain), flat.first().copied());
        }
        volume.keep_points_inside(
            outlines,
            frame,
            labeller,
            Vec::from_iter(corners.iter().map(|&index| lattice.sample(index))),
        );
        volume.find_thin_wall(outlines, lattice, &corners);
        volume
    }

    /// Also appends to `corners` a point of the lattice in each.
    fn add_pieces(&mut self, frame: &Frame, (lattice, block): (&Lattice, &Block), corners: &mut Vec<usize>) {
        let labels = block.corners.map(|index| lattice.labels[index]);
        let firsts = Vec::from_iter((0..8).filter(|&corner| !labels[..corner].contains(&labels[corner])));
        let parts = Vec::from_iter(
            firsts.iter().map(|&corner| lattice.cube(block, |label| label == labels[corner]).whole()),
        );
        // Where three regions meet, their shares do not quite add up.
        let sizes =
            Vec::from_iter(parts.iter().map(|part| part.share * frame.density(block.point(part.centroid))));
        let scale = frame.measure(block.ends, None) / sizes.iter().sum::<f64>();
        for ((corner, part), size) in firsts.into_iter().zip(parts).zip(sizes) {
            self.pieces.push(Piece {
                place: frame.place,
                size: size * scale,
                point: block.point(part.centroid),
                label: labels[corner],
            });
            corners.push(block.corners[corner]);
        }
    }

    fn add_openings(
        &mut self,
        frame: &Frame,
        (lattice, block, cube): (&Lattice, &Block, &Cube),
        flat: Option<usize>,
    ) {
        let is_on = |&Side { axis, high }: &Side| {
            block.is_outermost[axis][usize::from(high)] && flat.is_none_or(|flat| flat == axis)
        };
        for towards @ Side { axis, high } in frame.grid().sides().filter(is_on) {
            // On a flat jump it must be open from both sides.
            let is_inner = flat.is_some() && cube.face(axis, !high).share < cube.face(axis, high).share;
            let (is_upper, mut ends) = (high != is_inner, block.ends);
            let part = cube.face(axis, is_upper);
            let corner =
                (0..8).find(|&corner| cube.is_inside[corner] && (corner >> axis & 1 == 1) == is_upper);
            let Some(corner) = corner.map(|corner| lattice.sample(block.corners[corner])) else { continue };
            ends[axis] = [ends[axis][usize::from(high)]; 2];
            let (centroid, middle) = (block.point(part.centroid), ends.map(|[low, high]| low.midpoint(high)));
            let whole = frame.measure(ends, Some(axis));
            let area = if whole > 0.0 {
                whole * part.share * frame.density(centroid) / frame.density(middle)
            } else {
                0.0
            };
            let is_alike = |known: &&mut Opening| {
                known.towards == towards && (0..3).all(|k| k == axis || known.bands[k] == block.bands[k])
            };
            match self.openings.iter_mut().find(is_alike) {
                Some(known) => {
                    (known.centroid, known.area) =
                        (mix([known.centroid, centroid], [known.area, area]), known.area + area)
                }
                None => self.openings.push(Opening {
                    towards,
                    bands: block.bands,
                    area,
                    centroid,
                    corner,
                    is_whole: true,
                }),
            }
        }
    }

    fn add_surface(
        &mut self,
        outlines: &Outlines,
        frame: &Frame,
        (lattice, block, cube): (&Lattice, &Block, &Cube),
        flat: Option<usize>,
    ) {
        let [Some(inside), Some(outside)] =
            [true, false].map(|wanted| cube.is_inside.iter().position(|&is| is == wanted))
        else {
            return;
        };
        let (size, normal) = polar(cube.area_vector(block.widths()));
        if let Some(axis) = flat {
            // One on a face of the volume belongs to the node that it faces.
            let [is_first, is_last] = block.is_outermost[axis];
            let is_step = (cube.face(axis, false).share - cube.face(axis, true).share).abs() > LEAST_STEP;
            if !is_step || is_first && normal[axis] > 0.0 || is_last && normal[axis] < 0.0 {
                return;
            }
        }
        let centroid = block.point(cube.whole().apex);
        let region = lattice.labels[block.corners[outside]].expect("it is cut out");
        let mut inside = lattice.sample(block.corners[inside]);
        if let Some(axis) = flat {
            inside = [0, 1, 2]
                .map(|k| if k == axis { centroid[k] - normal[k] * outlines.margins[k] } else { inside[k] });
        }
        let area = size * frame.density(centroid);
        if area > 0.0 {
            let outside = lattice.sample(block.corners[outside]);
            self.surfaces.push(Surface { region, area, normal, centroid, inside, outside });
        }
    }

    /// The centroid of a sliver may lie beyond the curve that its chord stands for. A corner of it then takes its place.
    fn keep_points_inside(
        &mut self,
        outlines: &Outlines,
        frame: &Frame,
        labeller: &mut Labeller,
        corners: Vec<Point>,
    ) {
        let faces =
            frame.grid().sides().map(|side| self.open_area(side) >= (1.0 - 1e-12) * frame.face_area(side));
        let is_whole = Vec::from_iter(faces);
        self.openings.iter_mut().for_each(|opening| opening.is_whole = is_whole[opening.towards.index()]);
        if !outlines.is_curved.contains(&true) {
            return;
        }
        let points = Vec::from_iter(
            self.pieces.iter().map(|piece| piece.point).chain(self.openings.iter().map(|own| own.centroid)),
        );
        let mut labels = labeller.labels(frame, &points).into_iter();
        for ((piece, corner), label) in self.pieces.iter_mut().zip(corners).zip(&mut labels) {
            piece.point = if label == piece.label { piece.point } else { corner };
        }
        for (opening, _) in
            self.openings.iter_mut().zip(labels).filter(|(_, label)| outlines.is_cut_out(*label))
        {
            opening.centroid = opening.corner;
        }
    }

    fn find_thin_wall(&mut self, outlines: &Outlines, lattice: &Lattice, corners: &[usize]) {
        let faces_another =
            |own: &Surface| self.surfaces.iter().any(|other| dot(own.normal, other.normal) < -ALIGNED);
        let Some(surface) = self.surfaces.iter().find(|surface| faces_another(surface)) else { return };
        let (firsts, mut sizes) =
            (lattice.components(|label| !outlines.is_cut_out(label)), vec![0.0; lattice.labels.len()]);
        for (piece, &corner) in
            self.pieces.iter().zip(corners).filter(|(piece, _)| !outlines.is_cut_out(piece.label))
        {
            sizes[firsts[corner]] += piece.size;
        }
        let least = PARTED * self.size(|_| true);
        self.thin_wall = (sizes.iter().filter(|&&size| size > least).count() > 1).then_some(surface.region);
    }

    pub fn size(&self, wanted: impl Fn(Label) -> bool) -> f64 {
        self.pieces.iter().filter(|piece| wanted(piece.label)).map(|piece| piece.size).sum()
    }

    pub fn open_area(&self, towards: Side) -> f64 {
        self.openings.iter().filter(|opening| opening.towards == towards).map(|opening| opening.area).sum()
    }

    /// Whether a wall turns so sharply that its chords would cut a corner off.
    pub fn has_corner(&self) -> bool {
        let is_slanted = |surface: &&Surface| !surface.normal.iter().any(|part| part.abs() == 1.0);
        let mut slanted = self.surfaces.iter().filter(is_slanted);
        slanted.any(|own| self.surfaces.iter().any(|other| dot(own.normal, other.normal) < ALIGNED.sqrt()))
    }

    /// Its surfaces, with those joined that are nearly parallel.
    pub fn joined_surfaces(&self) -> Vec<Surface> {
        let mut joined: Vec<Surface> = Vec::new();
        for &own in &self.surfaces {
            match joined
                .iter_mut()
                .find(|known| known.region == own.region && dot(known.normal, own.normal) > ALIGNED)
            {
                Some(known) => {
                    let areas = [known.area, own.area];
                    known.normal = polar(mix([known.normal, own.normal], areas)).1;
                    (known.centroid, known.area) =
                        (mix([known.centroid, own.centroid], areas), known.area + own.area);
                }
                None => joined.push(own),
            }
        }
        joined
    }
}
