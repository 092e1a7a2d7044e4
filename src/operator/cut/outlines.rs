//! The outlines that cut cells: which region a point lies in, and where along each axis anything may jump.

use super::frame::{AtPoints, Frame, margin};
use crate::formula::Formula;
use crate::grid::cuts::{Label, Point};
use crate::grid::data::DataField;
use crate::model::{Problem, Region};
use crate::operator::TRIAL_VALUES;
use crate::operator::cubature::cell_fields;
use crate::operator::jumps::jumps_along;

pub struct Outlines<'o> {
    pub problem: &'o Problem,
    pub data: &'o [DataField],
    /// 0, or 1 more than the index of the region that has a point. Those that are cut out come first.
    pub label: Formula,
    /// By the region's index: whether it is no part of the domain.
    cut_out: Vec<bool>,
    /// By axis: the planes across it at which a label or a coefficient jumps, and whether another outline can be crossed along it.
    planes: Vec<Vec<f64>>,
    pub is_curved: [bool; 3],
    /// The cell data among those formulas.
    cell_fields: Vec<usize>,
    pub margins: Point,
    pub has_materials: bool,
}

/// A coordinate at which a node's surroundings are divided.
#[derive(Clone, Copy)]
pub struct Break {
    pub at: f64,
    /// Some formula may jump right there.
    pub is_jump: bool,
}

/// The formulas that are integrated over the pieces of cut volumes.
pub fn coefficients(problem: &Problem) -> impl Iterator<Item = &Formula> {
    let totals =
        problem.regions.iter().filter(|region| region.total().is_some()).filter_map(Region::condition);
    let terms = [&problem.source, &problem.reaction].into_iter().chain(problem.capacity());
    terms.chain(&problem.conductivity).chain(totals).map(|keyed| &keyed.formula)
}

fn labels_of(problem: &Problem, cut_out: impl Fn(&Region) -> bool, has_materials: bool) -> Formula {
    let regions = || problem.regions.iter().enumerate();
    let materials = regions().filter(|(_, region)| has_materials && region.material.is_some());
    let ordered = regions().filter(|(_, region)| cut_out(region)).chain(materials);
    let cases = ordered.map(|(index, region)| {
        (&region.condition().expect("a point has no outline").formula, index as f64 + 1.0)
    });
    Formula::first_of(&Vec::from_iter(cases))
}

/// [`Outlines::label`] for the walls and the materials.
pub fn label_formula(problem: &Problem) -> Formula {
    labels_of(problem, |region| region.wall().is_some(), true)
}

impl<'o> Outlines<'o> {
    /// The outlines of the regions that are `cut_out`, and of the materials if it `has_materials`.
    pub fn new(
        problem: &'o Problem,
        data: &'o [DataField],
        cut_out: impl Fn(&Region) -> bool,
        has_materials: bool,
    ) -> Self {
        let (axes, label) = (&problem.grid.axes, labels_of(problem, &cut_out, has_materials));
        let (mut planes, mut is_curved, mut fields) = (vec![Vec::new(); axes.len()], [false; 3], Vec::new());
        for (number, formula) in [&label].into_iter().chain(coefficients(problem)).enumerate() {
            let outlines = formula.outlines();
            fields.extend(cell_fields(formula, data));
            // Nodal data place an outline anywhere, though no coordinate shows it.
            let is_placed = number == 0 && formula.fields().len() > cell_fields(formula, data).len();
            for (axis, along) in axes.iter().enumerate() {
                let found = jumps_along(&outlines.planes[axis], along);
                is_curved[axis] |=
                    is_placed || number == 0 && (found.is_none() || outlines.curved.uses_axis(axis));
                planes[axis].extend(found.into_iter().flatten());
            }
        }
        planes.iter_mut().for_each(|planes| planes.sort_by(f64::total_cmp));
        fields.sort_unstable();
        fields.dedup();
        Self {
            cut_out: problem.regions.iter().map(cut_out).collect(),
            margins: [0, 1, 2].map(|axis| axes.get(axis).map_or(0.0, margin)),
            cell_fields: fields,
            problem,
            data,
            label,
            planes,
            is_curved,
            has_materials,
        }
    }

    pub fn is_cut_out(&self, label: Label) -> bool {
        label.is_some_and(|index| self.cut_out[index])
    }

    /// Along an axis: the `fixed` coordinates, which rise and lie within the node's reach, and every jump between them.
    pub fn breaks(&self, frame: &Frame, axis: usize, fixed: &[f64]) -> Vec<Break> {
        let (along, span, near) = (&frame.grid().axes[axis], &frame.spans[axis], 4.0 * self.margins[axis]);
        let (range, mut jumps) = (fixed[0] - near..fixed[fixed.len() - 1] + near, Vec::new());
        let turns = [0.0].into_iter().chain(span.turns.into_iter().filter(|&turn| turn != 0.0));
        for turn in turns {
            let planes = &self.planes[axis];
            let [first, end] =
                [range.start, range.end].map(|limit| planes.partition_point(|plane| plane + turn < limit));
            jumps.extend(planes[first..end].iter().map(|plane| plane + turn));
        }
        // A shape need not go on across a side or a periodic seam.
        jumps.extend([along.min, along.max]);
        for (end, cell) in span.cells.into_iter().enumerate().filter(|_| !self.cell_fields.is_empty()) {
            let Some(cell) = cell else { continue };
            let low = along.border(cell) + if end == 0 && !along.is_centred { span.turns[0] } else { 0.0 };
            let inner = self
                .cell_fields
                .iter()
                .flat_map(|&index| self.data[index].axes[axis].borders_in(along, cell).1);
            jumps.extend(inner.chain([0.0, 1.0]).map(|fraction| low + fraction * along.width(cell)));
        }
        let mut breaks = Vec::from_iter(fixed.iter().map(|&at| Break { at, is_jump: false }));
        breaks.dedup_by(|next, kept| next.at == kept.at);
        for at in jumps.into_iter().filter(|at| range.contains(at)) {
            match breaks.iter_mut().find(|known| (known.at - at).abs() <= near) {
                Some(known) => known.is_jump = true,
                None => breaks.push(Break { at, is_jump: true }),
            }
        }
        breaks.sort_by(|a, b| a.at.total_cmp(&b.at));
        breaks
    }
}

/// The label that a value of [`Outlines::label`] stands for.
pub fn label_of(value: f64) -> Label {
    (value as usize).checked_sub(1)
}

/// Tells the labels of points.
pub struct Labeller<'l>(pub AtPoints<'l>);

impl Labeller<'_> {
    pub fn labels(&mut self, frame: &Frame, points: &[Point]) -> Vec<Label> {
        self.0.evaluate(frame, points, 0.0).into_iter().map(label_of).collect()
    }
}

/// A problem's conductivity at a typical u: its start or a given value, if it conducts there.
pub struct TypicalConductivity<'t> {
    formulas: Vec<AtPoints<'t>>,
    candidates: Vec<f64>,
}

impl<'t> TypicalConductivity<'t> {
    pub fn new(problem: &Problem, data: &'t [DataField]) -> Self {
        let formulas = problem.conductivity.iter().map(|keyed| AtPoints::new(&keyed.formula, data)).collect();
        Self { formulas, candidates: typical_values(problem) }
    }

    pub fn along(&mut self, axis: usize, frame: &Frame, points: &[Point]) -> Vec<f64> {
        let (index, mut values) = (axis % self.formulas.len(), vec![0.0f64; points.len()]);
        for &u in &self.candidates {
            let found = self.formulas[index].evaluate(frame, points, u);
            values
                .iter_mut()
                .zip(found)
                .filter(|(own, found)| **own == 0.0 && *found > 0.0)
                .for_each(|(own, found)| *own = found);
            if !values.contains(&0.0) {
                break;
            }
        }
        values
    }
}

/// The values of u at which to try the conductivity, the most typical first.
pub fn typical_values(problem: &Problem) -> Vec<f64> {
    if !problem.conductivity_uses_u() {
        return vec![0.0];
    }
    let has_value = |side: crate::grid::Side| {
        problem.grid.axes[side.axis].end(side.high) == Some(crate::grid::End::Value)
    };
    let of_sides = problem.sides.iter().filter(|(side, _)| has_value(*side)).map(|(_, keyed)| keyed);
    let stated = problem
        .transient
        .iter()
        .map(|own| &own.initial)
        .chain(of_sides)
        .chain(problem.given_regions().map(|own| own.2));
    // Convection lets nothing through at its ambient value.
    let ambient = |formula: &Formula| {
        let [at_zero, at_one] = [0.0, 1.0].map(|u| formula.with_u(&Formula::constant(u)).as_constant());
        Some(at_zero? / (at_zero? - at_one?))
    };
    let ambients = problem
        .conditions()
        .filter(|own| !own.formula.derivative(crate::formula::Variable::U).is_ok_and(|slope| slope.uses_u()));
    let known = stated
        .filter_map(|keyed| keyed.formula.as_constant())
        .chain(ambients.filter_map(|keyed| ambient(&keyed.formula)));
    known.filter(|u| u.is_normal()).take(1).chain(TRIAL_VALUES).collect()
}
