//! The numbers of a summary that have a discretisation error, and what each one's error is held against.

use std::fmt::Arguments;

use serde_json::{Value, json};

use crate::grid::{Axis, vector};
use crate::operator::Equation;
use crate::report::measure::Measures;

/// A range of u below this share of max |u| is the noise of the iteration.
const LEAST_RANGE: f64 = 4e-6;
/// In time, what is left of u's range below this share of it drives no flow that matters.
const AT_REST: f64 = 1e-3;
/// A number below the first of these shares of the largest of its kind does not matter. Nor does one below the second that is zero
/// within its error.
const NEGLIGIBLE: [f64; 2] = [1e-3, 1e-2];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// A value or a mean of u.
    Value,
    /// A least or a largest value of u, which may lie at another point on each grid.
    Extreme,
    /// Those of the sides and of the regions that act on u are balanced by the integral of r - f.
    Flow {
        is_balanced: bool,
    },
    /// A component, of a vector with this length.
    Gradient(f64),
    Flux(f64),
    /// With the integral of its formula's magnitude.
    Integral(f64),
    Volume,
    /// The largest gradient, which is infinite at any sharp corner and so earns no warning.
    Steepest,
    /// It may be infinite in the continuous problem, or is no result of the solve, and so earns no warning.
    Incidental,
    /// The parameter at a fold.
    Fold,
}

/// One number of a solution.
#[derive(Clone)]
pub struct Number {
    /// Such as `inflow.x_min`. The components of a vector share theirs.
    pub name: String,
    pub kind: Kind,
    pub value: f64,
    /// What is known to be wrong with it, though no grid may show that.
    pub least_error: f64,
}

impl Measures {
    /// Hands `visit` each number that has a discretisation error, always in one order.
    pub fn each_number(&mut self, mut visit: impl FnMut(Arguments, Kind, &mut f64)) {
        visit(format_args!("u.min"), Kind::Extreme, &mut self.u.min);
        visit(format_args!("u.max"), Kind::Extreme, &mut self.u.max);
        visit(format_args!("u.mean"), Kind::Value, &mut self.u.mean);
        visit(format_args!("gradient.max"), Kind::Steepest, &mut self.gradient.max);
        for (index, probe) in self.probes.iter_mut().enumerate() {
            let reading = &mut probe.reading;
            visit(format_args!("probes.{index}.value"), Kind::Value, &mut reading.value);
            let [gradient, flux] = [&reading.gradient, &reading.flux]
                .map(|parts| parts.iter().fold(0.0, |length, &part| libm::hypot(length, part)));
            reading.gradient.iter_mut().for_each(|part| {
                visit(format_args!("probes.{index}.gradient"), Kind::Gradient(gradient), part)
            });
            reading
                .flux
                .iter_mut()
                .for_each(|part| visit(format_args!("probes.{index}.flux"), Kind::Flux(flux), part));
        }
        self.inflow.iter_mut().for_each(|(side, inflow)| {
            visit(format_args!("inflow.{side}"), Kind::Flow { is_balanced: true }, inflow)
        });
        for (name, region) in &mut self.regions {
            let unless_incidental =
                |is_incidental: bool, kind| if is_incidental { Kind::Incidental } else { kind };
            visit(
                format_args!("regions.{name}.inflow"),
                Kind::Flow { is_balanced: region.has_effect },
                &mut region.inflow,
            );
            visit(
                format_args!("regions.{name}.volume"),
                unless_incidental(region.has_effect, Kind::Volume),
                &mut region.volume,
            );
            let extreme = unless_incidental(region.is_u_incidental || region.is_point, Kind::Extreme);
            visit(format_args!("regions.{name}.u.min"), extreme, &mut region.u.min);
            visit(format_args!("regions.{name}.u.max"), extreme, &mut region.u.max);
            visit(
                format_args!("regions.{name}.u.mean"),
                unless_incidental(region.is_u_incidental, Kind::Value),
                &mut region.u.mean,
            );
        }
        for (name, integral) in &mut self.integrals {
            visit(format_args!("integrals.{name}"), Kind::Integral(integral.gross), &mut integral.value);
        }
    }

    pub fn numbers(&mut self) -> Vec<Number> {
        let mut numbers = Vec::new();
        self.each_number(|name, kind, value| {
            numbers.push(Number { name: name.to_string(), kind, value: *value, least_error: 0.0 })
        });
        numbers
    }

    pub fn values(&mut self) -> Vec<f64> {
        let mut values = Vec::new();
        self.each_number(|_, _, value| values.push(*value));
        values
    }

    /// Takes them in the order of [`Self::values`].
    pub fn set_values(&mut self, values: impl IntoIterator<Item = f64>) {
        let mut values = values.into_iter();
        self.each_number(|_, _, value| *value = values.next().expect("there is one for each number"));
    }

    /// The summary's `estimates`: each of the `errors` at the path of its number, and null for NaN.
    pub fn estimates(&self, errors: impl IntoIterator<Item = f64>) -> Value {
        let mut copy = Self { error: None, ..self.clone() };
        copy.set_values(errors);
        let mut estimates = json!(copy);
        if let Value::Object(entries) = &mut estimates {
            entries.shift_remove("residual");
            let probes =
                entries["probes"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut);
            probes.for_each(|probe| _ = probe.shift_remove("at"));
        }
        estimates
    }
}

/// The sizes that a solution's errors are held against.
#[derive(Clone)]
pub struct Yardsticks {
    /// The smaller of max |u| and the range of u, so that no offset such as that of kelvins hides an error.
    pub u: f64,
    pub is_range: bool,
    /// u varies by more than the noise of the iteration.
    varies: bool,
    flow: f64,
    gradient: f64,
    flux: f64,
}

impl Yardsticks {
    /// For a solution of the `equation`. In time, the range of u over all the `past` counts.
    pub fn new(measures: &Measures, equation: &Equation, past: Option<[f64; 2]>) -> Self {
        let own = vector::widened([measures.u.min, measures.u.max], past.as_ref().map_or(&[], |past| past));
        let (size, grid) = (own[1].max(-own[0]), &equation.slab.grid);
        // In finite volumes the values on the sides are no part of u.
        let given = equation.given.range.as_ref().map_or(&[][..], |given| given);
        let ([min, max], present) =
            (vector::widened(own, given), vector::widened([measures.u.min, measures.u.max], given));
        let (range, length) = (max - min, grid.axes.iter().map(Axis::length).fold(0.0, f64::max));
        let u = size.min(range.max(LEAST_RANGE * size));
        let (gradient, flux) = (u / length, measures.least_conductivity * u / length);
        let flows = measures
            .regions
            .iter()
            .map(|(_, region)| region.inflow.abs())
            .fold(measures.gross_inflow, f64::max);
        let noise = LEAST_RANGE * size / length * measures.least_conductivity * grid.volume() / length;
        Self {
            u,
            is_range: u < size,
            varies: range > LEAST_RANGE * size
                && (past.is_none() || present[1] - present[0] > AT_REST * range),
            flow: flows.max(noise),
            gradient,
            flux,
        }
    }

    /// What the error of a number is relative to. Differences far below it are noise.
    pub fn scale(&self, number: &Number) -> f64 {
        match number.kind {
            Kind::Value | Kind::Extreme => self.u,
            Kind::Flow { .. } => self.flow,
            Kind::Gradient(length) => length.max(self.gradient),
            Kind::Flux(length) => length.max(self.flux),
            Kind::Integral(gross) => gross,
            Kind::Volume | Kind::Steepest | Kind::Incidental | Kind::Fold => number.value.abs(),
        }
    }

    /// An `error` of a number that tends to this `limit`, as a share of what counts for it. `None` if the number earns no warning.
    pub fn share(&self, number: &Number, limit: f64, error: f64) -> Option<f64> {
        let size = match number.kind {
            Kind::Extreme | Kind::Steepest | Kind::Incidental => return None,
            Kind::Value => return (self.u > 0.0).then(|| error / self.u),
            Kind::Integral(_) | Kind::Gradient(_) | Kind::Flux(_) | Kind::Flow { .. } if !self.varies => {
                return None;
            }
            Kind::Gradient(length) | Kind::Flux(length) => length.max(limit.abs()),
            _ => number.value.abs().max(limit.abs()),
        };
        let [least, least_if_zero] = NEGLIGIBLE.map(|share| share * self.scale(number));
        let is_negligible =
            size <= least || size <= least_if_zero && (2.0 * limit.abs() <= error || error >= size);
        (!is_negligible).then(|| error / size)
    }
}
