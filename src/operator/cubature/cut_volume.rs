//! Dividing one node's volume among the sides of the outlines that cut it.
//!
//! The volume is sampled on a lattice whose lines include every plane across an axis, so those are exact. For any other
//! outline the lattice is made fine. The samples on one side of all outlines form a piece, which stands at their centroid.

use std::cell::{OnceCell, RefCell};

use super::Cubature;
use super::planes::{Planes, tolerance};
use super::segments::{Segment, coordinate, measure, split};
use crate::formula::{Domain, Evaluator, Formula, Interval, RowInput};
use crate::grid::Row;
use crate::grid::data::OnBorder;

/// By the number of axes along which outlines curve: the samples to aim for across the whole domain, and the most in
/// one cell. Finer grids take fewer a cell, so that the search stays cheaper than a solve.
const FINENESS: [(usize, usize); 4] = [(0, 0), (16384, 64), (4096, 32), (256, 16)];
const FEWEST_SAMPLES: usize = 4;
/// The box around a small feature gets at least so many along each axis.
const FEWEST_IN_FOCUS: usize = 8;
/// With d divisions of a cell, a side that has under d in this many of the samples is looked at more closely.
const FEW_SAMPLES: usize = 256;
/// Up to this contrast, a source may spill from one material into the next.
const HARMLESS_CONTRAST: f64 = 10.0;
/// Signatures are evaluated so many at a time.
const BATCH: usize = 64;
/// Each round may take a quarter off every end of a box around a small feature.
const MOST_TRIMS: usize = 40;

pub(super) struct Piece {
    pub weight: f64,
    /// The fields that the formula uses, and then x, y and z.
    pub inputs: Vec<f64>,
}

/// A formula, and what tells the sides of its outlines apart.
pub(super) struct Signature<'f> {
    pub formula: &'f Formula,
    evaluator: OnceCell<RefCell<Evaluator>>,
}

impl<'f> Signature<'f> {
    pub fn new(formula: &'f Formula) -> Self {
        Self { formula, evaluator: OnceCell::new() }
    }
}

/// A stretch of one axis in the lattice.
#[derive(Clone, Copy)]
struct Tick<'s> {
    segment: &'s Segment,
    /// Equal for the ticks that may share a piece: they have the same data, and no periodic seam between them. Across an
    /// outline they lie on one side of the node too, or a centroid could fall on a singular point that a guard leaves out.
    kind: usize,
    middle: f64,
    weight: f64,
}

#[derive(Clone, Copy)]
struct Sample<'s> {
    segments: [&'s Segment; 3],
    kinds: [usize; 3],
    point: [f64; 3],
    weight: f64,
    /// It stands for a whole cell's share, at that cell's centre.
    is_pinned: bool,
}

/// The samples that make up one piece.
struct Group<'s> {
    signature: u64,
    first: Sample<'s>,
    count: usize,
    weight: f64,
    /// About the first sample, which keeps the digits of a domain far from the origin.
    moment: [f64; 3],
}

pub(super) struct Cutter<'c> {
    cubature: &'c Cubature<'c>,
    planes: Vec<Planes>,
    /// Along each axis, into how many parts a cell is divided besides.
    divisions: [usize; 3],
    /// The axes along which some outline can be crossed.
    crossed: [bool; 3],
    /// The values at the present node of those fields that are nodal. They hold all over its volume.
    nodal: Vec<f64>,
    /// One batch of what a scattered formula takes.
    inputs: Vec<Vec<f64>>,
}

impl<'c> Cutter<'c> {
    pub fn new(cubature: &'c Cubature<'c>, formula: &Formula) -> Self {
        let (outlines, axes) = (formula.outlines(), &cubature.slab.grid.axes);
        let curves = |axis: usize| {
            outlines.curved.uses_axis(axis) && cubature.patch.side.is_none_or(|side| side.axis != axis)
        };
        let (across, most) = FINENESS[(0..axes.len()).filter(|&axis| curves(axis)).count()];
        let divisions = std::array::from_fn(|axis| match curves(axis) {
            true => 1 << (across / axes[axis].cells).clamp(FEWEST_SAMPLES, most).ilog2(),
            false => 1,
        });
        Self {
            cubature,
            planes: outlines
                .planes
                .iter()
                .zip(axes)
                .map(|(formula, axis)| Planes::find(formula, axis))
                .collect(),
            divisions,
            crossed: std::array::from_fn(|axis| curves(axis) || outlines.planes[axis].uses_axis(axis)),
            nodal: vec![0.0; cubature.data.len()],
            inputs: vec![vec![0.0; BATCH]; cubature.data.len() + 3],
        }
    }

    /// Those of the node at a place, whose volume lies in `domain`. There are none if it is not cut after all. If it
    /// `reaches_electrode`, in which the formula must have no effect, they all stand at the node.
    pub fn pieces(
        &mut self,
        place: usize,
        (signature, materials): (&Signature, &[&Formula]),
        (domain, reaches_electrode): (Domain, bool),
    ) -> Vec<Piece> {
        let Cubature { slab, patch, data, fields, .. } = self.cubature;
        let (row, column) = slab.node_at(place);
        for &index in fields {
            let (at, value) = ((patch.location, patch.side), &mut self.nodal[index..=index]);
            data[index].sample(slab, at, (row, column..column + 1), OnBorder::Mean, value);
        }
        let segments =
            [0, 1, 2].map(|axis| self.cubature.segments(axis, slab.index_along(axis, row, column)));
        let cells = self.cells(row, &segments, (materials, &domain));
        if slab.grid.is_centred() && cells[0] == Some(true) {
            return Vec::new();
        }
        let mut samples = self.lattice(&segments, &cells, None);
        let mut groups = self.group(signature, &samples);
        // Too few samples on the lesser side cannot give a small feature's size. Coarse lattices get by with fewer, for speed.
        let most = self.divisions.into_iter().max().unwrap_or(1);
        let on_side = |own: &Group| {
            groups.iter().filter(|group| group.signature == own.signature).map(|group| group.count).sum()
        };
        let majority: usize = groups.iter().map(on_side).max().unwrap_or(0);
        if most > 1
            && FEW_SAMPLES * (samples.len() - majority) < most * samples.len()
            && let Some(focus) = trimmed(signature.formula, domain, self.divisions)
        {
            samples = self.lattice(&segments, &cells, Some(focus));
            groups = self.group(signature, &samples);
        }
        let Some(first) = samples.first() else { return Vec::new() };
        let node =
            Sample { point: [0, 1, 2].map(|axis| patch.coordinate(slab, axis, row, column)), ..*first };
        let centroid = |group: &Group<'_>| {
            std::array::from_fn(|axis| group.first.point[axis] + group.moment[axis] / group.weight)
        };
        let mut centroids: Vec<_> =
            groups.iter().map(|group| Sample { point: centroid(group), ..group.first }).collect();
        centroids.push(node);
        let signatures = self.signatures(signature, &centroids);
        if groups.iter().all(|group| group.signature == signatures[groups.len()]) {
            return Vec::new();
        }
        let total: f64 = groups.iter().map(|group| group.weight).sum();
        let piece = |((group, centroid), signature): ((&Group, &Sample), u64)| {
            // The centroid of a piece that is not convex may lie outside it, where the formula need not be defined.
            let sample = if signature == group.signature { centroid } else { &group.first };
            let point = if reaches_electrode { node.point } else { sample.point };
            let inputs = fields.iter().map(|&index| self.field_at(sample, index)).chain(point).collect();
            Piece { weight: group.weight / total, inputs }
        };
        groups.iter().zip(&centroids).zip(signatures).map(piece).collect()
    }

    /// For each grid cell around a node, by the bits of [`Segment::is_below`]: `None` if it does not count, and else
    /// whether an outline between very different materials crosses it.
    fn cells(
        &self,
        row: Row,
        segments: &[Vec<Segment>; 3],
        (materials, near): (&[&Formula], &Domain),
    ) -> [Option<bool>; 8] {
        let Cubature { slab, rule, .. } = self.cubature;
        let around = |corner: usize| {
            let [x, y, z] = [0, 1, 2]
                .map(|axis| segments[axis].iter().find(|own| own.is_below == (corner >> axis & 1 == 1)));
            Some([x?, y?, z?])
        };
        let counts = |[x, y, z]: &[&Segment; 3]| {
            rule.within.as_ref().is_none_or(|within| within(self.cubature.first_cell(row, [y, z]) + x.cell))
        };
        let is_mixed = |own: [&Segment; 3]| {
            let mut domain = near.clone();
            for ((range, along), own) in domain.coordinates.iter_mut().zip(&slab.grid.axes).zip(own) {
                let margin = tolerance(along, own.cell);
                let ends = if own.ends[0] == own.ends[1] { own.ends } else { [margin, 1.0 - margin] };
                *range =
                    Interval::new(coordinate(along, own.cell, ends[0]), coordinate(along, own.cell, ends[1]));
            }
            materials.iter().any(|material| {
                let Interval { low, high } = material.bounds(&domain, Interval::ANY);
                !(low > 0.0 && high <= HARMLESS_CONTRAST * low)
                    && material.near_outlines_in(&domain).is_some()
            })
        };
        std::array::from_fn(|corner| {
            around(corner).filter(counts).map(|own| !materials.is_empty() && is_mixed(own))
        })
    }

    /// Along one axis. The fine ones lie within `focus`, or without one all over the cells.
    fn ticks<'s>(&self, axis: usize, segments: &'s [Segment], focus: Option<Interval>) -> Vec<Tick<'s>> {
        let (mut ticks, count) = (Vec::new(), self.divisions[axis]);
        let Some(along) = self.cubature.slab.grid.axes.get(axis) else {
            return vec![Tick { segment: &segments[0], kind: 0, middle: 0.0, weight: 1.0 }];
        };
        for segment @ &Segment { cell, ends, weight, .. } in segments {
            let is_alike = |other: &Segment| other.data == segment.data && other.cell <= cell;
            let kind = segments.iter().position(is_alike).expect("it is like itself");
            if ends[0] == ends[1] {
                ticks.push(Tick { segment, kind, middle: coordinate(along, cell, ends[0]), weight });
                continue;
            }
            let fraction = |at: f64| (at - along.border(cell)) / along.width(cell);
            let [low, high] = focus.map_or([0.0, 1.0], |focus| [fraction(focus.low), fraction(focus.high)]);
            let count = if focus.is_some() && count > 1 { count.max(FEWEST_IN_FOCUS) } else { count };
            // Two cells share a focus that reaches beyond one.
            let count = if low < 0.0 || high > 1.0 { count.div_ceil(2) } else { count };
            let [low, high] = [low, high].map(|end| end.clamp(0.0, 1.0));
            let even =
                (0..=count).filter(|_| count > 1).map(|k| low + (high - low) * (k as f64 / count as f64));
            let density = weight / measure(along, cell, ends);
            ticks.extend(
                split(ends, self.planes[axis].in_cell(cell).chain(even).chain([0.5])).into_iter().map(
                    |part| Tick {
                        segment,
                        kind: 2 * kind + usize::from(self.crossed[axis] && part[0] >= 0.5),
                        middle: coordinate(along, cell, part[0].midpoint(part[1])),
                        weight: density * measure(along, cell, part),
                    },
                ),
            );
        }
        ticks
    }

    fn lattice<'s>(
        &self,
        segments: &'s [Vec<Segment>; 3],
        cells: &[Option<bool>; 8],
        focus: Option<[Interval; 3]>,
    ) -> Vec<Sample<'s>> {
        let [xs, ys, zs] =
            [0, 1, 2].map(|axis| self.ticks(axis, &segments[axis], focus.map(|focus| focus[axis])));
        let (mut samples, axes) =
            (Vec::with_capacity(xs.len() * ys.len() * zs.len()), &self.cubature.slab.grid.axes);
        for (y, z) in zs.iter().flat_map(|z| ys.iter().map(move |y| (y, z))) {
            for x in &xs {
                let segments = [x.segment, y.segment, z.segment];
                let corner: usize = (0..3).map(|axis| usize::from(segments[axis].is_below) << axis).sum();
                let Some(is_pinned) = cells[corner] else { continue };
                let mut point = [x.middle, y.middle, z.middle];
                for axis in (0..axes.len())
                    .filter(|&axis| is_pinned && segments[axis].ends[0] < segments[axis].ends[1])
                {
                    point[axis] = axes[axis].centre(segments[axis].cell);
                }
                let (kinds, weight) = ([x.kind, y.kind, z.kind], x.weight * y.weight * z.weight);
                samples.push(Sample { segments, kinds, point, weight, is_pinned });
            }
        }
        samples
    }

    fn group<'s>(&mut self, signature: &Signature, samples: &[Sample<'s>]) -> Vec<Group<'s>> {
        let mut groups: Vec<Group> = Vec::new();
        for (&sample, signature) in samples.iter().zip(self.signatures(signature, samples)) {
            let takes = |group: &Group| {
                let is_pinned = group.first.is_pinned || sample.is_pinned;
                group.signature == signature
                    && group.first.kinds == sample.kinds
                    && (!is_pinned || group.first.point == sample.point)
            };
            let index = groups.iter().rposition(takes).unwrap_or_else(|| {
                groups.push(Group { signature, first: sample, count: 0, weight: 0.0, moment: [0.0; 3] });
                groups.len() - 1
            });
            let group = &mut groups[index];
            (group.count, group.weight) = (group.count + 1, group.weight + sample.weight);
            (0..3).for_each(|axis| {
                group.moment[axis] += sample.weight * (sample.point[axis] - group.first.point[axis])
            });
        }
        groups
    }

    fn field_at(&self, Sample { segments: [x, y, z], .. }: &Sample, index: usize) -> f64 {
        match self.cubature.cell_fields.iter().position(|&own| own == index) {
            Some(number) => self.cubature.data_row(number, [y, z])[x.data[number]],
            None => self.nodal[index],
        }
    }

    /// As bits, so that places where the formula is undefined are alike.
    fn signatures(&mut self, signature: &Signature, samples: &[Sample]) -> Vec<u64> {
        let (first, mut signatures) = (self.cubature.data.len(), Vec::with_capacity(samples.len()));
        let compile =
            || Evaluator::new(&[&signature.formula.signature().scattered(first)], &[0.0; BATCH]).into();
        let (mut evaluator, mut values) =
            (signature.evaluator.get_or_init(compile).borrow_mut(), [0.0; BATCH]);
        for batch in samples.chunks(BATCH) {
            for (k, sample) in batch.iter().enumerate() {
                (0..3).for_each(|axis| self.inputs[first + axis][k] = sample.point[axis]);
                for &index in &self.cubature.fields {
                    self.inputs[index][k] = self.field_at(sample, index);
                }
            }
            evaluator.evaluate(RowInput { y: 0.0, z: 0.0, fields: &self.inputs }, &[], &mut [&mut values]);
            let bits =
                |value: &f64| if value.is_nan() { f64::NAN.to_bits() } else { (value + 0.0).to_bits() };
            signatures.extend(values[..batch.len()].iter().map(bits));
        }
        signatures
    }
}

/// A smaller box that still holds all outlines in `domain`, along the axes that have `divisions`; `None` if there is none.
fn trimmed(formula: &Formula, mut domain: Domain, divisions: [usize; 3]) -> Option<[Interval; 3]> {
    let whole = domain.coordinates;
    for _ in 0..MOST_TRIMS {
        let before = domain.coordinates;
        for (axis, is_high) in
            (0..3).filter(|&axis| divisions[axis] > 1).flat_map(|axis| [(axis, false), (axis, true)])
        {
            let own @ Interval { low, high } = domain.coordinates[axis];
            let cut = if is_high { high - 0.25 * (high - low) } else { low + 0.25 * (high - low) };
            let [lower, upper] = [Interval::new(low, cut), Interval::new(cut, high)];
            let [end, rest] = if is_high { [upper, lower] } else { [lower, upper] };
            domain.coordinates[axis] = end;
            domain.coordinates[axis] = if formula.near_outlines_in(&domain).is_none() { rest } else { own };
        }
        if domain.coordinates == before {
            break;
        }
    }
    (domain.coordinates != whole).then_some(domain.coordinates)
}
