//! One formula of u on one patch: the reaction in the volume, or minus the inflow on a side or a wall.

use std::sync::{Arc, OnceLock};

use super::face::{FaceRows, Faces};
use super::wall::Wall;
use crate::formula::{Formula, Taylor, Variable};
use crate::grid::data::DataField;
use crate::grid::vector::largest;
use crate::grid::{Location, Row, Side, Slab};
use crate::model::{Keyed, Problem};
use crate::operator::cubature::{Averager, Compiled, Cubature, Rule};
use crate::operator::patch::Patch;
use crate::operator::regions::FaceSources;
use crate::simd::vectorized;

/// A secant is believed only if it changes the value by this fraction, which is far above rounding.
const SIGNIFICANT_CHANGE: f64 = 1e-10;

/// How to take the reaction's slope.
#[derive(Clone, Copy)]
pub struct SlopeRule {
    /// Slopes up to this are taken as they are.
    pub steep: f64,
    /// The smallest change of u that matters.
    pub resolution: f64,
    /// Picard's choice: no slope in the volume unless it alone fixes the constant, and none below zero.
    pub lagged: bool,
}

/// The formula, compiled for its patch.
pub struct Part {
    pub key: String,
    pub formula: Formula,
    pub slope: Formula,
    pub cubature: Arc<Cubature<'static>>,
    value: Compiled,
    value_and_slope: Compiled,
    /// Each changes sign at a pole.
    guards: Vec<Compiled>,
    /// On a side of finite volumes, between which and the cells' u they stand.
    pub faces: Option<Faces>,
    /// On a wall, which likewise stands between the formula and the nodes' u.
    pub wall: Option<Wall>,
    /// Compiled when a series first asks for it.
    taylor: OnceLock<Compiled<Taylor>>,
}

/// The scratch for a [`Part`], allocated when it is first used. Methods take and fill the patch's columns of a row.
pub struct PartRows<'p> {
    part: &'p Part,
    averager: Averager<'static>,
    faces: Option<FaceRows<'p>>,
    /// A pole's guard at two values of u.
    guards: [Vec<f64>; 2],
}

impl Part {
    pub fn in_volume(problem: &Problem, slab: &Slab, data: &[DataField]) -> Self {
        Self::new(problem, slab, (None, problem.reaction.clone()), data)
    }

    pub fn on_side(
        problem: &Problem,
        slab: &Slab,
        (side, inflow): (Side, &Keyed),
        data: &[DataField],
    ) -> Self {
        let loss = Keyed { key: inflow.key.clone(), formula: -&inflow.formula };
        let faces = slab.grid.is_centred().then(|| Faces::new(problem, slab, side, data));
        Self { faces, ..Self::new(problem, slab, (Some(side), loss), data) }
    }

    /// For the region with this index.
    pub fn on_wall(
        problem: &Problem,
        slab: &Slab,
        (region, inflow): (usize, &Keyed),
        data: &[DataField],
    ) -> Self {
        let loss = Keyed { key: inflow.key.clone(), formula: -&inflow.formula };
        let part = Self::on_patch(problem, slab, (Patch::wall(slab, region), loss), data);
        Self { wall: Some(Wall::new(problem, (slab, data), region, [&part.formula, &part.slope])), ..part }
    }

    /// For a formula that is a loss, on a side or else in the volume.
    pub fn new(
        problem: &Problem,
        slab: &Slab,
        (side, loss): (Option<Side>, Keyed),
        data: &[DataField],
    ) -> Self {
        Self::on_patch(problem, slab, (Patch::new(slab, side, Location::Nodes), loss), data)
    }

    fn on_patch(
        problem: &Problem,
        slab: &Slab,
        (patch, Keyed { key, formula }): (Patch, Keyed),
        data: &[DataField],
    ) -> Self {
        let slope = formula.derivative(Variable::U).expect("data fields do not depend on u");
        let rule = Rule::of_term(problem, slab, patch.side, data);
        let cubature = Arc::new(Cubature::new(slab, patch, &formula, data, rule));
        Self {
            value: cubature.compile(&[&formula]),
            value_and_slope: cubature.compile(&[&formula, &slope]),
            guards: formula.pole_guards().iter().map(|guard| cubature.compile(&[guard])).collect(),
            faces: None,
            wall: None,
            taylor: OnceLock::new(),
            key,
            formula,
            slope,
            cubature,
        }
    }

    pub fn patch(&self) -> &Patch {
        &self.cubature.patch
    }

    pub fn has_poles(&self) -> bool {
        !self.guards.is_empty()
    }

    /// Whether rows with the same u may have other values.
    pub fn varies_in_space(&self) -> bool {
        self.formula.uses_position() || self.faces.is_some() || self.cubature.is_cut()
    }

    pub fn rows<'p>(&'p self, sources: &'p FaceSources) -> PartRows<'p> {
        let (averager, faces) =
            (Averager::new(self.cubature.clone()), self.faces.as_ref().map(|faces| faces.rows(sources)));
        PartRows { part: self, averager, faces, guards: Default::default() }
    }
}

vectorized! {
    /// Puts the secant between the `values` at the two ends of a `step` in place of each slope that is not finite. Over a
    /// step upwards it also replaces a slope that is over twice both the secant and the `later` slope at the end.
    fn prefer_secants(slopes: &mut [f64], step: f64, values: [&[f64]; 2], later: &[f64]) {
        let [here, there, later] = [values[0], values[1], later].map(|row| &row[..slopes.len()]);
        for (k, slope) in slopes.iter_mut().enumerate() {
            let secant = (there[k] - here[k]) / step;
            let is_above_rounding = slope.abs() * step > SIGNIFICANT_CHANGE * here[k].abs();
            // Cancellation, as in exp(u) - 1 at 0, flattens the secant of a slope that lasts.
            let is_fleeting = is_above_rounding & (slope.abs() > 2.0 * secant.abs().max(later[k] * slope.signum()));
            *slope = if secant.is_finite() & (is_fleeting | !slope.is_finite()) { secant } else { *slope };
        }
    }
}

impl<'p> PartRows<'p> {
    pub fn patch(&self) -> &'p Patch {
        self.part.patch()
    }

    /// As the last evaluation has left them.
    pub fn faces(&self) -> Option<&FaceRows<'p>> {
        self.faces.as_ref()
    }

    pub fn evaluate(&mut self, row: Row, u: &[f64], out: &mut [f64]) {
        if let Some(wall) = &self.part.wall {
            return wall.evaluate(&self.part.cubature, (row, u), out, &mut []);
        }
        let Some(faces) = &mut self.faces else {
            return self.averager.evaluate(&self.part.value, row, u, &mut [out]);
        };
        faces.solve(row, u, |w, out| self.averager.evaluate(&self.part.value_and_slope, row, w, out));
        out.copy_from_slice(&faces.losses);
    }

    pub fn evaluate_with_slope(&mut self, row: Row, u: &[f64], value: &mut [f64], slope: &mut [f64]) {
        if let Some(wall) = &self.part.wall {
            return wall.evaluate(&self.part.cubature, (row, u), value, slope);
        } else if self.faces.is_none() {
            return self.averager.evaluate(&self.part.value_and_slope, row, u, &mut [value, slope]);
        }
        self.evaluate(row, u, value);
        self.faces.iter().for_each(|faces| slope.copy_from_slice(&faces.slopes));
    }

    /// The value and the slope. Slopes above `steep` that do not last for `resolution` along u, as that
    /// of sqrt(u) at 0, give way to the secant over `resolution`. They would freeze their nodes, and the
    /// tiny step would pass for convergence.
    pub fn linearise(
        &mut self,
        row: Row,
        u: &[f64],
        SlopeRule { steep, resolution, .. }: SlopeRule,
        value: &mut [f64],
        slope: &mut [f64],
    ) {
        self.evaluate_with_slope(row, u, value, slope);
        if largest(0.0, slope) <= steep {
            return;
        }
        let [mut moved, mut there, mut slope_there] = [(); 3].map(|()| vec![0.0; u.len()]);
        for step in [resolution, -resolution] {
            moved.iter_mut().zip(u).for_each(|(moved, u)| *moved = u + step);
            self.evaluate_with_slope(row, &moved, &mut there, &mut slope_there);
            self.mark_crossings(row, u, &moved, &mut there);
            prefer_secants(slope, step, [value, &there], &slope_there);
            if largest(0.0, slope).is_finite() {
                return;
            }
        }
        slope.iter_mut().filter(|slope| !slope.is_finite()).for_each(|slope| *slope = 0.0);
    }

    /// The slopes of [`Self::linearise`] alone.
    pub fn slopes(&mut self, row: Row, u: &[f64], how: SlopeRule) -> Vec<f64> {
        let (mut values, mut slopes) = (vec![0.0; u.len()], vec![0.0; u.len()]);
        self.linearise(row, u, how, &mut values, &mut slopes);
        slopes
    }

    /// Writes NaN into `marks` where a pole lies between `from` and `to`.
    pub fn mark_crossings(&mut self, row: Row, from: &[f64], to: &[f64], marks: &mut [f64]) {
        let [shares, scratch] = &mut self.guards;
        for guard in &self.part.guards {
            [&mut *shares, scratch].into_iter().for_each(|values| values.resize(marks.len(), 0.0));
            // The share of each node's volume in which the guard changes sign.
            self.averager.mean(
                guard,
                row,
                &[from, to],
                &mut [shares, scratch],
                |guard, registers, input, u, out| {
                    let [before, after] = out else { unreachable!("there are two outputs") };
                    guard.evaluate(registers, input, u[0], &mut [before]);
                    guard.evaluate(registers, input, u[1], &mut [after]);
                    for (before, after) in before.iter_mut().zip(after.iter()) {
                        *before =
                            f64::from((*before < 0.0) & (*after > 0.0) | (*before > 0.0) & (*after < 0.0));
                    }
                },
            );
            marks
                .iter_mut()
                .zip(&*shares)
                .filter(|(_, share)| **share > 0.0)
                .for_each(|(mark, _)| *mark = f64::NAN);
        }
    }

    /// The Adomian polynomial of `modes`: the next coefficient of the formula along their series.
    pub fn polynomial(&mut self, row: Row, modes: &[&[f64]], out: &mut [f64]) {
        if self.faces.is_some() {
            self.evaluate(row, modes[0], out);
        }
        let expand = |formulas: &[&Formula], xs: &[f64]| Taylor::new(formulas[0], xs);
        let Part { taylor, cubature, formula, .. } = self.part;
        let taylor = taylor.get_or_init(|| cubature.compile_with(&[formula], expand));
        let mut coefficient = |modes: &[&[f64]], out: &mut [f64]| {
            self.averager.mean(taylor, row, modes, &mut [out], |taylor, registers, input, modes, out| {
                taylor.coefficient(registers, input, modes, out[0]);
            });
        };
        match &self.faces {
            Some(faces) => faces.polynomial(coefficient, modes, out),
            None => coefficient(modes, out),
        }
    }
}
