//! A node's volume as boxes, with a label at each corner and the crossings of the outlines on their edges.
//!
//! A flat jump has a tick on either side of it, and so a box without thickness, which makes it exact.

use super::frame::Frame;
use super::outlines::{Labeller, Outlines};
use super::polytope::Cube;
use crate::grid::cuts::{Label, Point};

/// They find an outline to 1e-7 of an edge.
const BISECTIONS: usize = 22;

/// A nearer outline is moved out to here. That costs less than the scheme's own error, and bounds how thin a sliver gets.
const SHORTEST_FRACTION: f64 = 1e-4;

#[derive(Clone, Copy, Default)]
struct Tick {
    at: f64,
    /// Where its label is taken.
    sample: f64,
    /// The stretch between flat jumps that holds the box above it. In finite elements the node divides those too.
    band: [f64; 2],
}

pub struct Lattice {
    ticks: [Vec<Tick>; 3],
    axes: usize,
    pub labels: Vec<Label>,
    /// From each point upwards along each axis.
    crossings: Vec<Point>,
}

pub struct Block {
    pub ends: [[f64; 2]; 3],
    pub bands: [[f64; 2]; 3],
    /// Along each axis: whether it is the first, and whether the last.
    pub is_outermost: [[bool; 2]; 3],
    /// The indices of its corners among the lattice's points.
    pub corners: [usize; 8],
}

impl Block {
    pub fn widths(&self) -> Point {
        self.ends.map(|[low, high]| high - low)
    }

    /// From the coordinates of a unit cube.
    pub fn point(&self, unit: Point) -> Point {
        [0, 1, 2].map(|axis| self.ends[axis][0] + unit[axis] * self.widths()[axis])
    }
}

fn ticks(outlines: &Outlines, frame: &Frame, axis: usize, divisions: usize) -> Vec<Tick> {
    let Some(along) = frame.grid().axes.get(axis) else { return vec![Tick::default()] };
    let (span, margin, is_curved) = (&frame.spans[axis], outlines.margins[axis], outlines.is_curved[axis]);
    let middle = Some(span.node).filter(|_| is_curved || outlines.has_materials || !along.is_centred);
    let breaks = outlines.breaks(
        frame,
        axis,
        &Vec::from_iter([span.faces[0]].into_iter().chain(middle).chain([span.faces[1]])),
    );
    let borders = Vec::from_iter(
        breaks.iter().filter(|own| own.is_jump || !along.is_centred || own.at != span.node).map(|own| own.at),
    );
    let mut ticks = Vec::new();
    for (index, own) in breaks.iter().enumerate() {
        let above = borders.partition_point(|&border| border <= own.at).min(borders.len() - 1);
        let tick =
            |at: f64, shift: f64| Tick { at, sample: at + shift, band: [borders[above - 1], borders[above]] };
        let next = breaks.get(index + 1);
        if !own.is_jump {
            ticks.push(tick(own.at, 0.0));
        } else {
            ticks.extend((index > 0 || span.has_neighbour[0]).then(|| tick(own.at, -margin)));
            ticks.extend((next.is_some() || span.has_neighbour[1]).then(|| tick(own.at, margin)));
        }
        if let Some(next) = next.filter(|_| is_curved) {
            ticks.extend(
                (1..divisions)
                    .map(|part| tick(own.at + (next.at - own.at) * (part as f64 / divisions as f64), 0.0)),
            );
        }
    }
    ticks
}

impl Lattice {
    /// With so many `divisions` of each half of the volume along the axes on which an outline curves.
    pub fn new(outlines: &Outlines, frame: &Frame, labeller: &mut Labeller, divisions: usize) -> Self {
        Self::with_ticks(
            [0, 1, 2].map(|axis| ticks(outlines, frame, axis, divisions)),
            outlines,
            frame,
            labeller,
        )
    }

    /// One box, which reaches so far from a point each way.
    pub fn around(
        point: Point,
        reach: f64,
        outlines: &Outlines,
        frame: &Frame,
        labeller: &mut Labeller,
    ) -> Self {
        let ticks = |axis: usize| {
            let shifts = if axis < frame.grid().dimensions() { &[-reach, reach][..] } else { &[0.0] };
            shifts
                .iter()
                .map(|shift| Tick { at: point[axis] + shift, sample: point[axis] + shift, band: [0.0; 2] })
                .collect()
        };
        Self::with_ticks([0, 1, 2].map(ticks), outlines, frame, labeller)
    }

    fn with_ticks(
        ticks: [Vec<Tick>; 3],
        outlines: &Outlines,
        frame: &Frame,
        labeller: &mut Labeller,
    ) -> Self {
        let (count, axes) = (ticks.iter().map(Vec::len).product(), (1 << frame.grid().dimensions()) - 1);
        let mut lattice = Self { ticks, axes, labels: Vec::new(), crossings: vec![[0.5; 3]; count] };
        lattice.labels =
            labeller.labels(frame, &Vec::from_iter((0..count).map(|index| lattice.sample(index))));
        lattice.find_crossings(outlines, frame, labeller);
        lattice
    }

    fn stride(&self, axis: usize) -> usize {
        self.ticks[..axis].iter().map(Vec::len).product()
    }

    fn index_along(&self, index: usize, axis: usize) -> usize {
        index / self.stride(axis) % self.ticks[axis].len()
    }

    fn tick(&self, index: usize, axis: usize) -> &Tick {
        &self.ticks[axis][self.index_along(index, axis)]
    }

    /// Where the label of a point was taken.
    pub fn sample(&self, index: usize) -> Point {
        [0, 1, 2].map(|axis| self.tick(index, axis).sample)
    }

    /// Each as its lower point and its axis.
    fn edges(&self) -> impl Iterator<Item = (usize, usize)> {
        let all = (0..self.labels.len()).flat_map(|index| [0, 1, 2].map(|axis| (index, axis)));
        all.filter(|&(index, axis)| self.index_along(index, axis) + 1 < self.ticks[axis].len())
    }

    pub fn is_uniform(&self) -> bool {
        self.labels.iter().all(|label| *label == self.labels[0])
    }

    fn find_crossings(&mut self, outlines: &Outlines, frame: &Frame, labeller: &mut Labeller) {
        if self.is_uniform() || !outlines.is_curved.contains(&true) {
            return;
        }
        let ends = |(index, axis): (usize, usize)| [index, index + self.stride(axis)];
        let is_crossed = |&edge: &(usize, usize)| {
            let [low, high] = ends(edge);
            self.labels[low] != self.labels[high] && self.tick(low, edge.1).at < self.tick(high, edge.1).at
        };
        let edges = Vec::from_iter(self.edges().filter(is_crossed));
        let samples = Vec::from_iter(edges.iter().map(|&edge| ends(edge).map(|index| self.sample(index))));
        let (mut fractions, mut step) = (vec![0.5; edges.len()], 0.25);
        for _ in 0..BISECTIONS {
            let between = |([low, high], fraction): (&[Point; 2], &f64)| {
                [0, 1, 2].map(|k| low[k] + fraction * (high[k] - low[k]))
            };
            let labels = labeller.labels(frame, &Vec::from_iter(samples.iter().zip(&fractions).map(between)));
            for ((fraction, label), &edge) in fractions.iter_mut().zip(labels).zip(&edges) {
                // Where a material meets a wall, it is the wall that is found.
                let [low, high] = ends(edge).map(|index| self.labels[index]);
                let is_like_low = match outlines.is_cut_out(low) == outlines.is_cut_out(high) {
                    true => label == low,
                    false => outlines.is_cut_out(label) == outlines.is_cut_out(low),
                };
                *fraction += if is_like_low { step } else { -step };
            }
            step *= 0.5;
        }
        for ((index, axis), fraction) in edges.into_iter().zip(fractions) {
            self.crossings[index][axis] = fraction.clamp(SHORTEST_FRACTION, 1.0 - SHORTEST_FRACTION);
        }
    }

    pub fn blocks(&self) -> impl Iterator<Item = Block> {
        let upper = |axis: usize| self.stride(axis) * (self.axes >> axis & 1);
        let count = |axis: usize| self.ticks[axis].len() - (self.axes >> axis & 1);
        let firsts = (0..self.labels.len())
            .filter(move |&index| (0..3).all(|axis| self.index_along(index, axis) < count(axis)));
        firsts.map(move |first| Block {
            ends: [0, 1, 2].map(|axis| [first, first + upper(axis)].map(|index| self.tick(index, axis).at)),
            bands: [0, 1, 2].map(|axis| self.tick(first, axis).band),
            is_outermost: [0, 1, 2]
                .map(|axis| [0, count(axis) - 1].map(|end| self.index_along(first, axis) == end)),
            corners: std::array::from_fn(|corner| {
                first + (0..3).map(|axis| (corner >> axis & 1) * upper(axis)).sum::<usize>()
            }),
        })
    }

    /// A block as a unit cube, with the corners inside whose labels are `wanted`.
    pub fn cube(&self, block: &Block, wanted: impl Fn(Label) -> bool) -> Cube {
        let is_inside = block.corners.map(|index| wanted(self.labels[index]));
        Cube { axes: self.axes, is_inside, crossings: block.corners.map(|index| self.crossings[index]) }
    }

    /// For each point, the first of those that edges between `wanted` labels join it to.
    pub fn components(&self, wanted: impl Fn(Label) -> bool) -> Vec<usize> {
        let ends = self.edges().map(|(index, axis)| [index, index + self.stride(axis)]);
        let joined = Vec::from_iter(ends.filter(|ends| ends.iter().all(|&index| wanted(self.labels[index]))));
        let mut firsts = Vec::from_iter(0..self.labels.len());
        while joined.iter().any(|&[a, b]| firsts[a] != firsts[b]) {
            for &[a, b] in &joined {
                let least = firsts[a].min(firsts[b]);
                (firsts[a], firsts[b]) = (least, least);
            }
        }
        firsts
    }
}
