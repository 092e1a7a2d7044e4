//! A problem with open sides, as it is solved on the extended grid.

use super::{Effect, Keyed, Place, Problem};
use crate::formula::{Domain, Formula, Interval, Limits, Variable};
use crate::grid::{Axis, End, Grid, Side};

/// The medium is read this share of the axis within a side, so that a jump right on the side stays outside.
const INSET: f64 = 1e-12;
/// A source ends over this share of the axis.
const EDGE_WIDTH: f64 = 1e-9;

/// How formulas go on beyond the open sides of a box.
pub struct Surroundings {
    limits: Limits,
    /// As [`Formula::within`].
    within: Formula,
    domain: Domain,
}

impl Surroundings {
    /// For a box whose data fields have these ranges.
    pub fn new(grid: &Grid, fields: Vec<Interval>) -> Self {
        let axis = |index: usize| grid.axes.get(index).map(Axis::inside);
        let margin = |axis: &Axis, share: f64| {
            (share * axis.length()).max(2.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()))
        };
        let limits = |inset: f64| {
            let limit = |axis: &Axis, high: bool| {
                let inwards = if inset == 0.0 { 0.0 } else { margin(axis, inset) };
                axis.is_open(high).then(|| axis.limit(high) + if high { -inwards } else { inwards })
            };
            [0, 1, 2].map(|index| [false, true].map(|high| limit(axis(index)?, high)))
        };
        let widths = [0, 1, 2].map(|index| axis(index).map_or(1.0, |axis| margin(axis, EDGE_WIDTH)));
        let coordinates = [0, 1, 2]
            .map(|index| axis(index).map_or(Interval::point(0.0), |axis| Interval::new(axis.min, axis.max)));
        let within = Formula::within(&limits(0.0), widths);
        Self { limits: limits(INSET), within, domain: Domain { coordinates, fields } }
    }

    /// What is zero beyond the box, as a source or an initial state is.
    pub fn cut_off(&self, formula: &Formula) -> Formula {
        &formula.clamped(&self.limits) * &self.within
    }

    /// A reaction, or with a `sign` of -1 an inflow. Beyond the box it lacks its value at u = 0, which is a source, and any fall from
    /// there. Either would keep u from dying away, however small it is.
    fn loss(&self, formula: &Formula, sign: f64) -> Formula {
        if !formula.uses_u() {
            return self.cut_off(formula);
        }
        let (zero, sign) = (Formula::constant(0.0), Formula::constant(sign));
        let slope =
            &sign * &formula.derivative(Variable::U).expect("data fields do not depend on u").with_u(&zero);
        let mut lacking = formula.with_u(&zero);
        if slope.bounds(&self.domain, Interval::point(0.0)).low < 0.0 {
            lacking = &lacking + &(&(&sign * &slope.negative_part()) * &Formula::variable(Variable::U));
        }
        let beyond = &(&Formula::constant(1.0) - &self.within) * &lacking.clamped(&self.limits);
        if lacking.as_constant() == Some(0.0) {
            formula.clamped(&self.limits)
        } else {
            &formula.clamped(&self.limits) - &beyond
        }
    }
}

impl Problem {
    /// On the extended grid, where u has the `far_value` at any far end that takes one. It measures nothing.
    pub fn extended(&self, around: &Surroundings, far_value: f64) -> Self {
        let mut problem = Self {
            grid: self.grid.extended(),
            exact: None,
            integrals: Vec::new(),
            stored: Vec::new(),
            ..self.with_formulas(|keyed| keyed.formula.clamped(&around.limits))
        };
        problem.source.formula = around.cut_off(&self.source.formula);
        problem.reaction.formula = around.loss(&self.reaction.formula, 1.0);
        for (own, stated) in problem.transient.iter_mut().zip(&self.transient) {
            own.initial.formula = around.cut_off(&stated.initial.formula);
        }
        for ((side, own), (_, Keyed { formula, .. })) in problem.sides.iter_mut().zip(&self.sides) {
            if self.grid.is_open(*side) {
                own.formula = Formula::constant(far_value);
            } else if self.grid.axes[side.axis].end(side.high) == Some(End::Inflow) {
                own.formula = around.loss(formula, -1.0);
            }
        }
        for (own, stated) in problem.regions.iter_mut().zip(&self.regions) {
            if let (Effect::Wall(own), Some(inflow)) = (&mut own.effect, stated.wall()) {
                own.formula = around.loss(&inflow.formula, -1.0);
            }
        }
        for region in problem.regions.iter_mut().filter(|region| matches!(region.effect, Effect::Total(_))) {
            if let Place::Volume(condition) | Place::Side(_, condition) = &mut region.place {
                condition.formula = &condition.formula * &around.within;
            }
        }
        problem
    }

    /// The key of the first open side, if the problem is solved with exterior cells.
    pub(super) fn open_obstacle(&self) -> Option<String> {
        let side: Side = self.grid.open_sides().next().filter(|_| self.grid.needs_exterior())?;
        Some(format!("the open side boundary.{}", self.grid.side_name(side)))
    }
}
