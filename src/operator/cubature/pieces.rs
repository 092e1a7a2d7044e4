//! Finding the nodes whose volumes a formula's outlines cut, by bisecting the slab in interval arithmetic.

use std::borrow::Cow;
use std::ops::Range;

use super::Cubature;
use super::cut_volume::{Cutter, Piece, Signature};
use super::planes::tolerance;
use super::segments::coordinate;
use crate::formula::{Domain, Evaluator, Formula, Interval, RowInput};
use crate::grid::{Axis, Role};
use crate::operator::reaction::{TRIAL_VALUES, ranges};

/// The points at which a formula is evaluated in place of those nodes.
#[derive(Default)]
pub(super) struct Pieces {
    /// Of their nodes, rising.
    pub places: Vec<usize>,
    /// Those of a node sum to 1, unless a wall or a material cuts it.
    pub weights: Vec<f64>,
    /// What a scattered formula takes at each: the data fields that are in use, and then x, y and z.
    pub inputs: Vec<Vec<f64>>,
}

/// The indices of some nodes along each axis of the grid.
type Block = Vec<Range<usize>>;

struct Search<'s> {
    cubature: &'s Cubature<'s>,
    cutter: Cutter<'s>,
    /// The fields that place an outline, whose ranges must be known locally.
    placing: Vec<usize>,
    found: Vec<(usize, Piece)>,
}

impl Pieces {
    pub fn find(cubature: &Cubature, formula: &Formula) -> Self {
        let Cubature { slab, patch, rule, data, .. } = cubature;
        let Some(materials) = &rule.materials else { return Self::default() };
        let signature = formula.signature();
        if signature.as_constant().is_some() {
            return Self::default();
        }
        let indices = |(axis, along): (usize, &Axis)| match patch.side.filter(|side| side.axis == axis) {
            Some(side) => along.end_node(side.high)..along.end_node(side.high) + 1,
            None => 0..along.nodes(),
        };
        let block = slab.grid.axes.iter().enumerate().map(indices).collect();
        let mut placing = signature.fields();
        placing.extend(materials.iter().flat_map(|material| material.signature().fields()));
        let electrodes = Formula::any_of(&rule.electrodes.iter().collect::<Vec<_>>());
        let mut search =
            Search { cubature, cutter: Cutter::new(cubature, formula), placing, found: Vec::new() };
        search.visit(
            block,
            &Signature::new(formula),
            &materials.iter().collect::<Vec<_>>(),
            Some(&electrodes),
        );
        search.found.sort_by_key(|(place, _)| *place);

        let mut pieces = Self { inputs: vec![Vec::new(); data.len() + 3], ..Self::default() };
        for (place, Piece { weight, inputs }) in search.found {
            pieces.places.push(place);
            pieces.weights.push(weight);
            let indices = cubature.fields.iter().copied().chain(data.len()..);
            indices.zip(inputs).for_each(|(index, value)| pieces.inputs[index].push(value));
        }
        pieces.retreat_where_undefined(cubature, formula);
        pieces
    }

    /// A formula need be finite only at the nodes, and not for instance in an electrode that a node's volume reaches into.
    /// A piece in which no u gives it a value is therefore moved to its node.
    fn retreat_where_undefined(&mut self, Cubature { slab, patch, data, .. }: &Cubature, formula: &Formula) {
        let (mut undefined, mut values) =
            (Vec::from_iter(0..self.places.len()), vec![0.0; self.places.len()]);
        let mut evaluator = Evaluator::new(&[&formula.scattered(data.len())], &values);
        for trial in TRIAL_VALUES {
            if undefined.is_empty() {
                return;
            }
            let input = RowInput { y: 0.0, z: 0.0, fields: &self.inputs };
            evaluator.evaluate(input, &vec![trial; values.len()], &mut [&mut values]);
            undefined.retain(|&piece| !values[piece].is_finite());
        }
        for piece in undefined {
            let (row, column) = slab.node_at(self.places[piece]);
            (0..3).for_each(|axis| {
                self.inputs[data.len() + axis][piece] = patch.coordinate(slab, axis, row, column)
            });
        }
    }
}

/// A line is one layer.
fn layers(block: &Block) -> Range<usize> {
    block[1..].last().cloned().unwrap_or(0..1)
}

impl Search<'_> {
    /// The box that holds the volumes of a block's nodes, less what rounding could add; or with `whole_cells`, all the
    /// cells that they touch.
    fn domain(&self, block: &Block, whole_cells: bool) -> Domain {
        let Cubature { slab, patch, data, .. } = self.cubature;
        let mut domain = Domain { coordinates: [Interval::point(0.0); 3], fields: ranges(data) };
        let (mut halves, mut wraps) = (Vec::with_capacity(3), false);
        for (axis, (along, nodes)) in slab.grid.axes.iter().zip(block).enumerate() {
            let reach = usize::from(!along.is_centred);
            let [low, high] =
                [(2 * nodes.start).saturating_sub(reach), (2 * nodes.end - reach).min(2 * along.cells)];
            halves.push([low, high]);
            let [first, last] = [low / 2, (high - 1) / 2];
            // A node on a side lies on the edge of its volume, and must be inside the box whatever the rounding.
            let inset = |cell: usize, is_end: bool| {
                tolerance(along, cell) * if is_end && reach == 1 { -1.0 } else { 1.0 }
            };
            let from = if whole_cells { 0.0 } else { 0.5 * (low % 2) as f64 + inset(first, low == 0) };
            let to = if whole_cells {
                1.0
            } else {
                1.0 - 0.5 * (high % 2) as f64 - inset(last, high == 2 * along.cells)
            };
            let is_at_seam = along.has_repeat() && (low == 0 || high == 2 * along.cells);
            wraps |= is_at_seam;
            domain.coordinates[axis] = match patch.side {
                Some(side) if side.axis == axis && !whole_cells => Interval::point(along.limit(side.high)),
                _ if is_at_seam => Interval::new(along.min, along.max),
                _ => Interval::new(coordinate(along, first, from), coordinate(along, last, to)),
            };
        }
        for &index in self.placing.iter().filter(|_| !wraps && layers(block).len() == 1) {
            let [min, max] = data[index].range_in(&slab.grid, &halves);
            domain.fields[index] = Interval::new(min, max);
        }
        domain
    }

    /// Every rank bisects the whole grid alike and skips what is not its own, so that a node's formula is simplified along
    /// one path on any ranks.
    fn visit(
        &mut self,
        block: Block,
        signature: &Signature,
        materials: &[&Formula],
        electrodes: Option<&Formula>,
    ) {
        let (layers, own) = (layers(&block), self.cubature.slab.node_layers());
        if layers.start.max(own.start) >= layers.end.min(own.end) {
            return;
        }
        let domain = self.domain(&block, false);
        let Some(formula) = signature.formula.near_outlines_in(&domain) else { return };
        let narrowed = matches!(formula, Cow::Owned(_)).then(|| Signature::new(&formula));
        let signature = narrowed.as_ref().unwrap_or(signature);
        let electrodes = electrodes.and_then(|electrodes| electrodes.near_outlines_in(&domain));
        let cells = (!materials.is_empty()).then(|| self.domain(&block, true));
        let materials: Vec<_> =
            materials.iter().filter_map(|own| own.near_outlines_in(cells.as_ref()?)).collect();
        let materials: Vec<&Formula> = materials.iter().map(AsRef::as_ref).collect();

        let longest = (0..block.len()).max_by_key(|&axis| block[axis].len()).expect("a grid has axes");
        // Only within one layer is the range of data known to a rank whatever the split.
        let axis = if layers.len() > 1 && !self.placing.is_empty() { block.len() - 1 } else { longest };
        let Range { start, end } = block[axis];
        if end - start > 1 {
            for half in [start..start.midpoint(end), start.midpoint(end)..end] {
                let mut part = block.clone();
                part[axis] = half;
                self.visit(part, signature, &materials, electrodes.as_deref());
            }
            return;
        }
        let indices = std::array::from_fn(|axis| block.get(axis).map_or(0, |nodes| nodes.start));
        let place = self.cubature.slab.place_of(indices).expect("the search keeps to this rank's nodes");
        let reaches_electrode = electrodes.is_some() && self.cubature.slab.role(place) == Role::Ordinary;
        let pieces = self.cutter.pieces(place, (signature, &materials), (domain, reaches_electrode));
        self.found.extend(pieces.into_iter().map(|piece| (place, piece)));
    }
}
