//! The mean of a over the values of u between the ends of an edge.
//!
//! What flows is then the difference of Kirchhoff's potential, the integral of a du. So it rises with the drop in u
//! however steep a is, a dry node can still be wetted, and no edge carries more than the continuous problem could.

use super::quadrature::{Integrator, Quadrature};
use crate::formula::{Formula, Machine, Registers, RowInput, Variable};
use crate::simd::vectorized;

/// Simpson's rule is corrected by up to this share, which leaves about 1e-8. Up to twice that a quadrature takes over
/// by degrees, so that what flows has no jump.
const LARGEST_CORRECTION: f64 = 1e-5;
/// Marks the means that need the quadrature. No other is negative.
const STEEP: f64 = -1.0;

/// Simpson's rule, and the correction by the ends' slopes that makes it exact for quintics.
#[inline(always)]
fn simpson(rise: f64, [near, middle, far]: [f64; 3], [near_slope, far_slope]: [f64; 2]) -> [f64; 2] {
    let sum = near + far;
    [
        (4.0 * middle + sum) * (1.0 / 6.0),
        (4.0 * (sum - 2.0 * middle) + rise * (near_slope - far_slope)) * (1.0 / 60.0),
    ]
}

vectorized! {
    /// A negative a gives NaN, as it has no meaning. Returns whether any is [`STEEP`].
    fn simpson_in_row(out: &mut [f64], ends: [&[f64]; 2], values: [&[f64]; 3], slopes: [&[f64]; 2]) -> bool {
        let length = out.len();
        let ([start, end], [near, middle, far], [near_slope, far_slope]) =
            (ends.map(|row| &row[..length]), values.map(|row| &row[..length]), slopes.map(|row| &row[..length]));
        let mut any_is_steep = false;
        for k in 0..length {
            let rise = end[k] - start[k];
            let [plain, correction] = simpson(rise, [near[k], middle[k], far[k]], [near_slope[k], far_slope[k]]);
            let is_gentle = correction.abs() <= LARGEST_CORRECTION * plain;
            let is_steep = !is_gentle & (rise != 0.0) & plain.is_finite();
            let is_negative = (near[k] < 0.0) | (middle[k] < 0.0) | (far[k] < 0.0);
            let mean = if is_gentle { plain + correction } else if is_steep { STEEP } else { plain };
            out[k] = if is_negative { f64::NAN } else { mean };
            any_is_steep |= is_steep;
        }
        any_is_steep
    }
}

/// One formula of u, on rows of cells.
pub struct Mean {
    xs: Vec<f64>,
    value: Machine,
    value_and_slope: Machine,
    /// A number that tells which branches a value of u takes; `None` if the formula is smooth in u.
    branch: Option<Machine>,
    quadrature: Quadrature,
}

/// The scratch for a [`Mean`]. Its rows are allocated when they are first used.
pub struct MeanRows<'m> {
    mean: &'m Mean,
    registers: Registers,
    integrator: Option<Integrator<'m>>,
    /// After [`Self::between`]: a at the near and the far ends, which is the slope of what flows by u there.
    pub at_ends: [Vec<f64>; 2],
    scratch: [Vec<f64>; 3],
}

impl Mean {
    /// For cells at `xs`, in a problem with so many data `fields`.
    pub fn new(formula: &Formula, xs: &[f64], fields: usize) -> Self {
        Self::across(formula, &formula.branch(), xs, fields)
    }

    /// One that misses no peak in u, at the points of a cubature in a problem with so many data `fields`.
    pub fn with_features(formula: &Formula, xs: &[f64], fields: usize) -> Self {
        // The pieces of cut volumes have their coordinates as three more fields.
        Self::across(formula, &formula.features(), xs, fields + 3)
    }

    /// It integrates piece by piece between the values of u at which a `branch` changes.
    fn across(formula: &Formula, branch: &Formula, xs: &[f64], fields: usize) -> Self {
        let slope = formula.derivative(Variable::U).expect("data fields do not depend on u");
        Self {
            xs: xs.to_vec(),
            value: Machine::new(&[formula], xs),
            value_and_slope: Machine::new(&[formula, &slope], xs),
            branch: branch.uses_u().then(|| Machine::new(&[branch], xs)),
            quadrature: Quadrature::new([formula, branch], fields),
        }
    }

    pub fn rows(&self) -> MeanRows<'_> {
        let (registers, at_ends, scratch) = Default::default();
        MeanRows { mean: self, registers, integrator: None, at_ends, scratch }
    }
}

impl MeanRows<'_> {
    /// a and da/du. The next call overwrites them.
    pub fn at(&mut self, row: RowInput, u: &[f64]) -> [&mut [f64]; 2] {
        let (length, [value, slope, _]) = (self.mean.xs.len(), &mut self.scratch);
        [&mut *value, slope].into_iter().for_each(|values| values.resize(length, 0.0));
        self.mean.value_and_slope.evaluate(&mut self.registers, row, &u[..length], &mut [value, slope]);
        [value, slope]
    }

    /// For u at the near and the far `ends`.
    pub fn between(&mut self, row: RowInput, ends: [&[f64]; 2], out: &mut [f64]) {
        let (Mean { xs, value, value_and_slope, branch, quadrature }, registers) =
            (self.mean, &mut self.registers);
        self.at_ends.iter_mut().chain(&mut self.scratch).for_each(|values| values.resize(xs.len(), 0.0));
        let (ends @ [near, far], [middle, scratch @ ..]) = (ends.map(|u| &u[..out.len()]), &mut self.scratch);
        out.iter_mut().zip(near).zip(far).for_each(|((u, near), far)| *u = 0.5 * near + 0.5 * far);
        value.evaluate(registers, row, out, &mut [middle]);
        for ((u, value), slope) in ends.iter().zip(&mut self.at_ends).zip(&mut *scratch) {
            value_and_slope.evaluate(registers, row, u, &mut [value, slope]);
        }
        let values = [&self.at_ends[0][..], middle, &self.at_ends[1]];
        let mut integrate = |k: usize| {
            let integrator = self.integrator.get_or_insert_with(|| quadrature.integrator());
            integrator.move_to(row, k, xs[k]);
            integrator.mean(near[k], far[k])
        };
        if simpson_in_row(out, ends, values, [&scratch[0], &scratch[1]]) {
            for (k, mean) in out.iter_mut().enumerate().filter(|(_, mean)| **mean == STEEP) {
                let [plain, correction] =
                    simpson(far[k] - near[k], values.map(|a| a[k]), [scratch[0][k], scratch[1][k]]);
                let (exact, share) = (integrate(k), 2.0 - correction.abs() / (LARGEST_CORRECTION * plain));
                *mean = if share > 0.0 { exact + share * (plain + correction - exact) } else { exact };
            }
        }
        if let Some(branch) = branch {
            ends.iter()
                .zip(&mut *scratch)
                .for_each(|(u, branches)| branch.evaluate(registers, row, u, &mut [branches]));
            let passes_kink = |&k: &usize| (scratch[0][k] - scratch[1][k]).abs() > 0.0;
            (0..out.len()).filter(passes_kink).for_each(|k| out[k] = integrate(k));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::formula::Scope;
    use crate::testing::seeded;

    type Potential = fn(f64) -> f64;

    /// Each with its integral from 0.
    const LAWS: [(&str, Potential); 7] = [
        ("exp(-u)", |u| -(-u).exp_m1()),
        ("1/(1 + u^2)", f64::atan),
        ("1/(1 + u)", f64::ln_1p),
        ("sqrt(u)", |u| u.powf(1.5) / 1.5),
        ("1 + u^3", |u| u + u.powi(4) / 4.0),
        ("min(u, 1/u^2)", |u| if u < 1.0 { u * u / 2.0 } else { 1.5 - 1.0 / u }),
        ("u < 2 ? exp(-3*u) : u < 5 ? 0 : 1", |u| (u - 5.0).max(0.0) - (-3.0 * u.min(2.0)).exp_m1() / 3.0),
    ];

    proptest! {
        #![proptest_config(seeded(400))]

        #[test]
        fn what_flows_is_the_difference_of_the_potential(
            (law, potential) in prop::sample::select(&LAWS[..]),
            near in prop_oneof![Just(0.0), 0.0..4.0f64],
            decades in prop_oneof![-3.0..1.0f64, 1.0..40.0f64],
        ) {
            let formula = Formula::parse(law, &Scope::of_u(1)).unwrap();
            let (mean, far, mut out) = (Mean::new(&formula, &[0.0; 2], 0), near + 10f64.powf(decades), [0.0; 2]);
            mean.rows().between(RowInput { y: 0.0, z: 0.0, fields: &[] }, [&[near, far], &[far, near]], &mut out);
            let exact = (potential(far) - potential(near)) / (far - near);
            prop_assert!((out[0] - exact).abs() <= 1e-7 * exact, "{} for {exact}", out[0]);
            prop_assert_eq!(out[0], out[1]);
        }
    }
}
