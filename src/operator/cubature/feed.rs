//! A `total_inflow` that is integrated by the velocity's own rule, so that a feed of "c*speed" brings exactly the value c.

use std::ops::Range;

use crate::formula::Formula;
use crate::grid::data::DataField;
use crate::grid::{Row, Side, Slab};
use crate::model::Problem;
use crate::operator::drift::{FaceFlows, FaceRows};
use crate::operator::patch::covered_part;

/// The velocity across a side, if the side has a `total_inflow` all over and that velocity varies.
pub fn velocity_across(problem: &Problem, side: Side) -> Option<Formula> {
    let normal = &problem.velocity().get(side.axis)?.formula;
    let is_whole = covered_part(problem, side).formula.as_constant() == Some(0.0);
    (problem.total_sides.contains(&side) && is_whole && normal.as_constant().is_none())
        .then(|| normal.clone())
}

/// Whether a `formula` has no data and no jumps but those of the `velocity`, and so loses nothing by its rule.
pub fn follows(formula: &Formula, velocity: &Formula) -> bool {
    let jumps = |formula: &Formula| formula.signature().as_constant().is_none();
    !formula.uses_u()
        && formula.as_constant().is_none()
        && formula.fields().iter().all(|index| velocity.fields().contains(index))
        && (jumps(velocity) || !jumps(formula))
}

/// The integrals of some formulas, and of 1, over the faces of a side.
pub struct Feed {
    integrals: Vec<FaceFlows>,
    areas: FaceFlows,
}

impl Feed {
    pub fn new(slab: &Slab, side: Side, formulas: &[&Formula], data: &[DataField]) -> Self {
        let integral = |formula: &Formula| FaceFlows::new(slab, (formula, data), side.axis, Some(side.high));
        Self {
            integrals: formulas.iter().copied().map(integral).collect(),
            areas: integral(&Formula::constant(1.0)),
        }
    }

    /// Puts its means in place of those in `out`, at some `columns` of a row, wherever a face is open.
    pub fn overwrite(&self, row: Row, columns: &Range<usize>, out: &mut [&mut [f64]]) {
        let mut rows = [(); 2].map(|()| FaceRows::default());
        let [of_areas, of_integrals] = &mut rows;
        let areas = &self.areas.row(of_areas, row)[columns.clone()];
        for (integral, out) in self.integrals.iter().zip(out) {
            for (mean, (integral, area)) in
                out.iter_mut().zip(integral.row(of_integrals, row)[columns.clone()].iter().zip(areas))
            {
                *mean = if *area > 0.0 { integral / area } else { *mean };
            }
        }
    }
}
