//! The surroundings of one node, and formulas at any points in them.

use crate::formula::{Evaluator, Formula, RowInput};
use crate::grid::cuts::{CutNode, Label, Point};
use crate::grid::data::DataField;
use crate::grid::{Axis, Grid, Location, Row, Side, Slab};

/// Points are evaluated so many at a time.
pub const BATCH: usize = 32;

/// How far beside a flat outline a point is sure to lie on one side of it, whatever rounding and the search for it have done.
pub fn margin(axis: &Axis) -> f64 {
    let rounding = 64.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs());
    (1e-7 * axis.spacing()).max(1e-10 * axis.length()).max(rounding)
}

/// One node along one axis. Each pair is below and above.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub node: f64,
    /// The ends of its volume.
    pub faces: [f64; 2],
    /// The next nodes, or where there are none the sides.
    pub reach: [f64; 2],
    /// The cells that hold the two halves of its volume. There is none beyond a side of finite elements.
    pub cells: [Option<usize>; 2],
    /// What a periodic axis adds to the coordinates of each of those, and of the next nodes, to bring them beside this node.
    pub turns: [f64; 2],
    pub has_neighbour: [bool; 2],
}

impl Span {
    fn new(axis: &Axis, index: usize) -> Self {
        let node = axis.coordinate(Location::Nodes, index);
        let neighbours = [false, true].map(|above| axis.neighbour(index, above));
        let wraps = [index == 0, index + 1 == axis.cells].map(|is_end| is_end && axis.is_periodic());
        let turns = [-f64::from(wraps[0]) * axis.length(), f64::from(wraps[1]) * axis.length()];
        let reach = [0, 1].map(|end| {
            neighbours[end]
                .map_or(axis.limit(end == 1), |other| axis.coordinate(Location::Nodes, other) + turns[end])
        });
        let (cells, faces) = if axis.is_centred {
            ([Some(index); 2], [axis.border(index), axis.border(index + 1)])
        } else {
            let cells = [neighbours[0], (index < axis.cells).then_some(index)];
            let face = |end: usize, turn: f64| cells[end].map_or(node, |cell| axis.centre(cell) + turn);
            (cells, [face(0, turns[0]), face(1, 0.0)])
        };
        Self { node, faces, reach, cells, turns, has_neighbour: neighbours.map(|other| other.is_some()) }
    }

    /// As [`DataField::at`] takes a coordinate.
    fn among_cells(&self, axis: &Axis, at: f64) -> ([usize; 2], f64) {
        let end = usize::from(at >= self.node && self.cells[1].is_some() || self.cells[0].is_none());
        let cell = self.cells[end].expect("a node has a cell");
        let (halves, turn) = match (axis.is_centred, end) {
            (true, _) => ([0, 2], 0.0),
            (false, 0) => ([1, 2], self.turns[0]),
            (false, _) => ([0, 1], 0.0),
        };
        (halves.map(|half| 2 * cell + half), (at - turn - axis.border(cell)) / axis.width(cell))
    }
}

#[derive(Clone, Copy)]
pub struct Frame<'f> {
    pub slab: &'f Slab,
    pub place: usize,
    pub row: Row,
    pub spans: [Span; 3],
}

impl<'f> Frame<'f> {
    pub fn new(slab: &'f Slab, place: usize) -> Self {
        let (row, column) = slab.node_at(place);
        let span = |axis: usize| {
            slab.grid.axes.get(axis).map(|along| Span::new(along, slab.index_along(axis, row, column)))
        };
        Self { slab, place, row, spans: [0, 1, 2].map(|axis| span(axis).unwrap_or_default()) }
    }

    pub fn grid(&self) -> &'f Grid {
        &self.slab.grid
    }

    pub fn node(&self) -> Point {
        self.spans.map(|span| span.node)
    }

    /// A point of the domain, brought to this node's side of any periodic seam.
    pub fn beside(&self, point: &[f64]) -> Point {
        let along = |axis: usize| match self.grid().axes.get(axis) {
            Some(own) if own.is_periodic() => {
                point[axis] - own.length() * ((point[axis] - self.spans[axis].node) / own.length()).round()
            }
            _ => point.get(axis).copied().unwrap_or(0.0),
        };
        [0, 1, 2].map(along)
    }

    /// How well the node stands for a point beside it that has a `label`: a sliver poorly, and a node in another material only if no
    /// better one is near. The `labels` are those of [`super::label_formula`].
    pub fn access(&self, labels: &mut AtPoints, label: Label) -> f64 {
        let node = self.slab.cuts.as_ref().and_then(|cuts| cuts.node(self.place));
        let own = node
            .and_then(CutNode::material)
            .map_or_else(|| super::label_of(labels.at(self, self.node(), 0.0)), |own| own.label);
        let reaches = node
            .iter()
            .flat_map(|node| &node.lines)
            .flat_map(|line| &line.0)
            .any(|stretch| stretch.label == label);
        self.slab.coverage(self.place)
            * if own == label || !self.slab.has_materials() {
                1.0
            } else if reaches {
                1e-4
            } else {
                1e-12
            }
    }

    /// It may lie in a halo.
    pub fn neighbour(&self, Side { axis, high }: Side) -> Option<usize> {
        self.slab.place_beside(self.row, self.place - self.row.start, axis, high)
    }

    /// A point as the neighbour `towards` a side has it.
    pub fn seen_from(&self, towards: Side, mut point: Point) -> Point {
        point[towards.axis] -= self.spans[towards.axis].turns[usize::from(towards.high)];
        point
    }

    /// From the node to its neighbour, or to the side.
    pub fn edge_length(&self, Side { axis, high }: Side) -> f64 {
        (self.spans[axis].reach[usize::from(high)] - self.spans[axis].node).abs()
    }

    /// The cross-section at a point for a unit of each axis, which grows with a radius.
    pub fn density(&self, point: Point) -> f64 {
        self.grid().axes.iter().zip(point).map(|(axis, at)| axis.symmetry().mean_area(at, at)).product()
    }

    /// That of a box, which is an area if it is flat `across` an axis.
    pub fn measure(&self, ends: [[f64; 2]; 3], across: Option<usize>) -> f64 {
        let factor = |(axis, along): (usize, &Axis)| {
            let [low, high] = ends[axis];
            along.symmetry().mean_area(low, high) * if across == Some(axis) { 1.0 } else { high - low }
        };
        self.grid().axes.iter().enumerate().map(factor).product()
    }

    pub fn volume(&self) -> f64 {
        self.measure(self.spans.map(|span| span.faces), None)
    }

    pub fn face_area(&self, Side { axis, high }: Side) -> f64 {
        let mut ends = self.spans.map(|span| span.faces);
        ends[axis] = [ends[axis][usize::from(high)]; 2];
        self.measure(ends, Some(axis))
    }

    /// Appends what a scattered formula takes at a point to its `inputs`: these `fields` of the data, and then x, y and z. The data
    /// are read at the second point, or as near it as this rank is sure to hold them.
    pub fn push_inputs(
        &self,
        [point, of_data]: [Point; 2],
        (data, fields): (&[DataField], &[usize]),
        inputs: &mut [Vec<f64>],
    ) {
        let axes = &self.grid().axes;
        if !fields.is_empty() {
            let among =
                |axis: usize| axes.get(axis).map(|along| self.spans[axis].among_cells(along, of_data[axis]));
            let among = [0, 1, 2].map(|axis| among(axis).unwrap_or_default());
            fields.iter().for_each(|&index| inputs[index].push(data[index].at(self.grid(), &among)));
        }
        for (axis, at) in point.into_iter().enumerate() {
            inputs[data.len() + axis].push(match axes.get(axis) {
                Some(along) if along.is_periodic() && at < along.min => at + along.length(),
                Some(along) if along.is_periodic() && at > along.max => at - along.length(),
                Some(along) => at.clamp(along.limit(false), along.limit(true)),
                None => 0.0,
            });
        }
    }
}

/// A formula, to be evaluated at any points near this rank's nodes.
pub struct AtPoints<'a> {
    constant: Option<f64>,
    evaluator: Evaluator,
    data: &'a [DataField],
    fields: Vec<usize>,
    inputs: Vec<Vec<f64>>,
}

impl<'a> AtPoints<'a> {
    pub fn new(formula: &Formula, data: &'a [DataField]) -> Self {
        Self {
            constant: formula.as_constant(),
            evaluator: Evaluator::new(&[&formula.scattered(data.len())], &[0.0; BATCH]),
            data,
            fields: formula.fields(),
            inputs: vec![Vec::new(); data.len() + 3],
        }
    }

    pub fn evaluate(&mut self, frame: &Frame, points: &[Point], u: f64) -> Vec<f64> {
        if let Some(constant) = self.constant {
            return vec![constant; points.len()];
        }
        let (mut values, mut batch) = (Vec::with_capacity(points.len()), [0.0; BATCH]);
        for points in points.chunks(BATCH) {
            self.inputs.iter_mut().for_each(Vec::clear);
            points.iter().for_each(|&point| {
                frame.push_inputs([point; 2], (self.data, &self.fields), &mut self.inputs)
            });
            fill_batch(&mut self.inputs);
            self.evaluator.evaluate(
                RowInput { y: 0.0, z: 0.0, fields: &self.inputs },
                &[u; BATCH],
                &mut [&mut batch],
            );
            values.extend(&batch[..points.len()]);
        }
        values
    }

    pub fn at(&mut self, frame: &Frame, point: Point, u: f64) -> f64 {
        self.evaluate(frame, &[point], u)[0]
    }
}

/// Repeats the last of each input that is in use, up to a whole batch.
fn fill_batch(inputs: &mut [Vec<f64>]) {
    for input in inputs {
        if let Some(&last) = input.last() {
            input.resize(BATCH, last);
        }
    }
}

/// Sets `batch` to those of `all` inputs that lie in a `range` of at most a batch.
pub fn take_batch(all: &[Vec<f64>], range: std::ops::Range<usize>, batch: &mut Vec<Vec<f64>>) {
    batch.resize(all.len(), Vec::new());
    for (own, all) in batch.iter_mut().zip(all).filter(|(_, all)| !all.is_empty()) {
        own.clear();
        own.extend(&all[range.clone()]);
    }
    fill_batch(batch);
}
