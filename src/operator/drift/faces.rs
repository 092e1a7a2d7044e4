//! The integral of the velocity's normal component over the faces of the nodes' volumes.
//!
//! Gauss's rule leaves a smooth velocity without divergence an error of fourth order in it. A midpoint's error would build up
//! round closed streamlines, and take u out of its bounds.

use std::ops::Range;

use crate::formula::{Formula, Machine, Registers, RowInput, Variable};
use crate::grid::data::{Columns, DataField, Piece};
use crate::grid::vector::add_scaled_product;
use crate::grid::{Axis, Location, Row, Slab};

/// The part of a face that lies in one cell, along one axis.
#[derive(Clone, Copy)]
struct Part {
    piece: Piece,
    /// Its factor in the face's area.
    share: f64,
    /// In finite elements, the cell lies below the node.
    is_below: bool,
}

impl Part {
    /// Those of a node's volume on an axis that runs across the face.
    fn across(axis: &Axis, node: usize) -> Vec<Self> {
        let part = |cell: usize, ends, share, is_below| Self {
            piece: Piece { halves: 2 * cell + 1, ends },
            share,
            is_below,
        };
        if axis.is_centred {
            return vec![part(node, [axis.border(node), axis.border(node + 1)], axis.share(node), false)];
        }
        let below = axis.neighbour(node, false).map(|cell| {
            part(cell, [axis.centre(cell), axis.border(cell + 1)], axis.half_share(cell, true), true)
        });
        let above = (node < axis.cells)
            .then(|| part(node, [axis.border(node), axis.centre(node)], axis.half_share(node, false), false));
        below.into_iter().chain(above).collect()
    }

    /// On the axis that the face is normal to: the face above a node, or that at an `end`.
    fn normal(axis: &Axis, node: usize, end: Option<bool>) -> Self {
        let (halves, at) = match end {
            Some(high) => (2 * axis.cells * usize::from(high), axis.limit(high)),
            None if axis.is_centred => (2 * node + 2, axis.border(node + 1)),
            None => (2 * node + 1, axis.centre(node)),
        };
        Self {
            piece: Piece { halves, ends: [at; 2] },
            share: axis.area(at),
            is_below: end == Some(true) && !axis.is_centred,
        }
    }

    /// Its `count` Gauss points, each with its factor in the area.
    fn points(&self, axis: &Axis, count: usize) -> Vec<[f64; 2]> {
        let [low, high] = self.piece.ends;
        if count == 1 {
            return vec![[low.midpoint(high), self.share]];
        }
        let points = [-1.0, 1.0].map(|sign| low.midpoint(high) + sign * (high - low) / 12f64.sqrt());
        let areas = points.map(|at| axis.symmetry().mean_area(at, at));
        (0..2).map(|k| [points[k], self.share * areas[k] / (areas[0] + areas[1])]).collect()
    }
}

/// One part of the face of each of some nodes along x.
struct Family {
    /// The first node's column, and those of the parts' cells.
    first_node: usize,
    cells: Range<usize>,
    /// For each Gauss point along x: the formula, and the factors in the area.
    points: Vec<(Machine, Vec<f64>)>,
    /// For each field that the formula uses.
    columns: Vec<Columns>,
}

/// The flows through the faces across one axis, towards its high end, in units of the mean cell's volume.
pub struct FaceFlows {
    slab: Slab,
    axis: usize,
    end: Option<bool>,
    /// By axis, the Gauss points of each part.
    counts: Vec<usize>,
    families: Vec<Family>,
    /// Those that the formula uses, with their indices.
    fields: Vec<(usize, DataField)>,
}

/// One thread's scratch for [`FaceFlows`].
#[derive(Default)]
pub struct FaceRows {
    registers: Registers,
    inputs: Vec<Vec<f64>>,
    values: Vec<f64>,
    flows: Vec<f64>,
}

impl FaceFlows {
    /// For the velocity's `component` along an axis: on the face above each node, or on the side at an `end`.
    pub fn new(
        slab: &Slab,
        (component, data): (&Formula, &[DataField]),
        axis: usize,
        end: Option<bool>,
    ) -> Self {
        let (axes, x) = (&slab.grid.axes, &slab.grid.axes[0]);
        let count = |(index, along): (usize, &Axis)| {
            let slope = component.derivative([Variable::X, Variable::Y, Variable::Z][index]);
            let is_affine =
                slope.is_ok_and(|slope| slope.as_constant().is_some()) && along.symmetry().power() == 0;
            if index == axis || is_affine { 1 } else { 2 }
        };
        let counts = Vec::from_iter(axes.iter().enumerate().map(count));
        let fields = Vec::from_iter(component.fields().into_iter().map(|index| (index, data[index].clone())));
        let family = |first_node: usize, first_cell: usize, parts: Vec<Part>| {
            let points = Vec::from_iter(parts.iter().map(|part| part.points(x, counts[0])));
            let compiled = |k: usize| {
                let [xs, shares] =
                    [0, 1].map(|which| Vec::from_iter(points.iter().map(|of_part| of_part[k][which])));
                (Machine::new(&[component], &xs), shares)
            };
            let pieces = Vec::from_iter(parts.iter().map(|part| part.piece));
            Family {
                first_node,
                cells: first_cell..first_cell + parts.len(),
                points: (0..counts[0]).map(compiled).collect(),
                columns: fields.iter().map(|(_, field)| field.columns(x, &pieces, axis)).collect(),
            }
        };
        let of_cells = |part: &dyn Fn(usize) -> Part| (0..x.cells).map(part).collect();
        let families = match (axis, end) {
            (0, Some(high)) => vec![family(
                x.end_node(high),
                usize::from(high) * (x.cells - 1),
                vec![Part::normal(x, 0, end)],
            )],
            (0, None) => vec![family(0, 0, of_cells(&|cell| Part::normal(x, cell, None)))],
            _ if x.is_centred => vec![family(0, 0, of_cells(&|cell| Part::across(x, cell)[0]))],
            _ => vec![
                family(0, 0, of_cells(&|cell| *Part::across(x, cell).last().expect("a cell lies above"))),
                family(1, 0, of_cells(&|cell| Part::across(x, cell + 1)[0])),
            ],
        };
        Self { slab: slab.clone(), axis, end, counts, families, fields }
    }

    /// Whether an earlier solution's own flows give the velocity. They are means over whole faces, holes included.
    pub fn are_stored(&self) -> bool {
        self.fields.iter().any(|(_, field)| field.has_faces_across(self.axis))
    }

    /// At the nodes of a row that has such faces, and is no periodic repeat. On a side along x, only that end is set.
    pub fn row<'r>(&self, rows: &'r mut FaceRows, row: Row) -> &'r [f64] {
        let (slab, x) = (&self.slab, &self.slab.grid.axes[0]);
        rows.flows.resize(x.nodes(), 0.0);
        match self.end.filter(|_| self.axis == 0) {
            Some(high) => rows.flows[x.end_node(high)] = 0.0,
            None => rows.flows.fill(0.0),
        }
        // Each combination of parts along the other axes, with its row of cells.
        let mut combinations = vec![(row, Vec::new())];
        for (axis, along) in slab.grid.axes.iter().enumerate().skip(1) {
            let node = slab.index_along(axis, row, 0);
            let parts = if axis == self.axis {
                vec![Part::normal(along, node, self.end)]
            } else {
                Part::across(along, node)
            };
            let extended = |(cells, earlier): &(Row, Vec<Part>), part: &Part| {
                let cells = if part.is_below { slab.row_beside(*cells, axis, false) } else { Some(*cells) };
                (cells.expect("the part has a cell"), [&earlier[..], &[*part]].concat())
            };
            combinations = combinations
                .iter()
                .flat_map(|earlier| parts.iter().map(move |part| extended(earlier, part)))
                .collect();
        }
        for (cells, parts) in &combinations {
            self.families.iter().for_each(|family| self.add(rows, family, *cells, parts));
        }
        if x.has_repeat() && self.axis > 0 {
            rows.flows[0] += std::mem::take(&mut rows.flows[x.cells]);
        }
        &rows.flows
    }

    /// In finite volumes, on a side: the mean velocity along the axis at some `columns` of a row.
    pub fn velocities<'r>(
        &'r self,
        rows: &'r mut FaceRows,
        row: Row,
        columns: Range<usize>,
    ) -> impl Iterator<Item = f64> + 'r {
        let (slab, flows) = (&self.slab, self.row(rows, row));
        let area = move |column: usize| {
            let factor = |(axis, along): (usize, &Axis)| match self.end.filter(|_| axis == self.axis) {
                Some(high) => along.area(along.limit(high)),
                None => along.share(slab.index_along(axis, row, column)),
            };
            slab.grid.axes.iter().enumerate().map(factor).product::<f64>()
        };
        columns.map(move |column| flows[column] / area(column))
    }

    /// Adds the flows through one `family` of parts, in a row of `cells` that has these `parts` along the other axes.
    fn add(
        &self,
        FaceRows { registers, inputs, values, flows }: &mut FaceRows,
        family: &Family,
        cells: Row,
        parts: &[Part],
    ) {
        let (slab, pieces) = (&self.slab, Vec::from_iter(parts.iter().map(|part| part.piece)));
        let points = |axis: usize| {
            parts
                .get(axis - 1)
                .map_or(vec![[0.0, 1.0]], |part| part.points(&slab.grid.axes[axis], self.counts[axis]))
        };
        let (ys, zs) = (points(1), points(2));
        let open = slab
            .cover()
            .filter(|_| !self.are_stored())
            .map(|cover| &cover.cells[cells.start..][family.cells.clone()]);
        // On a border between cells of data, the formula sees each of them and never their mean.
        let has_borders = self
            .fields
            .iter()
            .any(|(_, field)| field.location == Location::Cells && !field.has_faces_across(self.axis));
        let sides: &[bool] = if has_borders { &[false, true] } else { &[true] };
        values.resize(family.cells.len(), 0.0);
        for &takes_upper in sides {
            for ((index, field), columns) in self.fields.iter().zip(&family.columns) {
                inputs.resize(inputs.len().max(index + 1), Vec::new());
                inputs[*index].resize(values.len(), 0.0);
                field.sample_faces(&slab.grid, (columns, &pieces), takes_upper, &mut inputs[*index]);
            }
            for ([y, along_y], [z, along_z]) in ys.iter().flat_map(|&y| zs.iter().map(move |&z| (y, z))) {
                for (formula, along_x) in &family.points {
                    formula.evaluate(registers, RowInput { y, z, fields: inputs }, &[], &mut [values]);
                    values
                        .iter_mut()
                        .zip(open.unwrap_or(&[]))
                        .filter(|(_, is_open)| !**is_open)
                        .for_each(|(value, _)| *value = 0.0);
                    add_scaled_product(
                        &mut flows[family.first_node..],
                        along_y * along_z / sides.len() as f64,
                        along_x,
                        values,
                    );
                }
            }
        }
    }
}
