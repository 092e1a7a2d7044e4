//! Correcting the flows by the part of u that its doubles cannot hold.

use super::measure::{Measures, measure};
use crate::grid::{Field, vector};
use crate::operator::Equation;
use crate::solver::{self, Level, Monitor};

/// Over this share of max |u|, the flows of a nonlinear problem change linearly.
const NEARLY_LINEAR: f64 = 1e-6;

/// A solution moved along a multiple of its remainder that doubles can hold.
pub(super) struct Excursion {
    /// With halos.
    pub u: Field,
    factor: f64,
}

impl Excursion {
    /// Collective.
    pub fn new(equation: &Equation, u: &Field, mut remainder: Field) -> Self {
        let [size, own] = [u, &remainder].map(|field| vector::max_norm(&equation.slab, field));
        let factor = size / own * if equation.is_linear() { 1.0 } else { NEARLY_LINEAR };
        remainder.scale_and_add(factor, u);
        Self { u: remainder, factor }
    }

    /// A flow without what the remainder adds to it, from its values at the solution and `there`.
    pub fn corrected(&self, own: f64, there: f64) -> f64 {
        own - Some((there - own) / self.factor).filter(|excess| excess.is_finite()).unwrap_or(0.0)
    }
}

/// The inflows, and the vectors at the probes.
fn flows(Measures { inflow, regions, probes, .. }: &mut Measures) -> impl Iterator<Item = &mut f64> {
    let at_probes =
        probes.iter_mut().flat_map(|probe| probe.reading.gradient.iter_mut().chain(&mut probe.reading.flux));
    inflow
        .iter_mut()
        .map(|(_, inflow)| inflow)
        .chain(regions.iter_mut().map(|(_, region)| &mut region.inflow))
        .chain(at_probes)
}

/// Takes from the `measures` of a u with halos what its remainder lets flow, where rounding makes that count. Collective.
pub fn correct_flows(
    measures: &mut Measures,
    level: &mut Level,
    u: &Field,
    monitor: Option<&mut dyn Monitor>,
) {
    let Some(remainder) = solver::remainder(level, u, monitor) else { return };
    let equation = &level.equation;
    let (excursion, probes) = (
        Excursion::new(equation, u, remainder),
        Vec::from_iter(measures.probes.iter().map(|probe| probe.at.clone())),
    );
    if let Ok(mut there) = measure(equation, &probes, &excursion.u, None) {
        flows(measures)
            .zip(flows(&mut there))
            .for_each(|(own, there)| *own = excursion.corrected(*own, *there));
    }
}
