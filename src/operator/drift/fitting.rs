//! Scharfetter and Gummel's flux (1969): what passes along an edge on which the flux, a and v are constant.
//!
//! It is the upstream value times the flow, plus the difference of u times a *fitted* conductance. That is never negative, so
//! u cannot oscillate. Where the edge's Peclet number P is small, it differs from central differences by a share P^2 / 12 of a.

/// Up to this Peclet number a series gives all digits, and beyond the second the fitted conductance is below rounding.
const PECLET_LIMITS: [f64; 2] = [0.5, 50.0];
/// Of P^2, P^4 and so on in P / (e^P - 1): Bernoulli's numbers over their factorials.
const SERIES: [f64; 7] = [
    1.0 / 12.0,
    -1.0 / 720.0,
    1.0 / 30240.0,
    -1.0 / 1209600.0,
    1.0 / 47900160.0,
    -691.0 / 1307674368000.0,
    1.0 / 74724249600.0,
];

#[derive(Clone, Copy)]
pub struct Fitted {
    pub conductance: f64,
    /// Its derivative by the true conductance.
    gain: f64,
}

/// For an edge with this `conductance`, and a `flow` in either direction.
#[inline]
pub fn fit(conductance: f64, flow: f64) -> Fitted {
    let peclet = if flow == 0.0 { 0.0 } else { flow.abs() / conductance };
    let share = if peclet < PECLET_LIMITS[0] {
        let square = peclet * peclet;
        1.0 - 0.5 * peclet + square * SERIES.iter().rev().fold(0.0, |sum, term| term + square * sum)
    } else if peclet > PECLET_LIMITS[1] {
        return Fitted { conductance: 0.0, gain: 0.0 };
    } else {
        peclet / (libm::exp(peclet) - 1.0)
    };
    Fitted { conductance: share * conductance, gain: share * (share + peclet) }
}

impl Fitted {
    /// The derivative of what leaves a node along the edge, by u there. `outflow` is the flow away from the node. Without a
    /// flow the edge would have a `conductance`, and this derivative a `slope`.
    #[inline]
    pub fn slope(self, [conductance, slope]: [f64; 2], outflow: f64) -> f64 {
        if outflow == 0.0 {
            slope
        } else {
            self.conductance + self.gain * (slope - conductance) + outflow.max(0.0)
        }
    }
}

/// What an `outflow` from a node carries away, given u at the node and beyond it.
#[inline(always)]
pub fn carried(outflow: f64, own: f64, other: f64) -> f64 {
    outflow * if outflow > 0.0 { own } else { other }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn an_exponential_layer_has_no_flux(decades in -4.0..1.6f64, sign in prop::sample::select(&[-1.0, 1.0][..])) {
            let flow = sign * 10f64.powf(decades);
            let flux = fit(1.0, flow).conductance * -flow.exp_m1() + carried(flow, 1.0, flow.exp());
            prop_assert!(flux.abs() <= 1e-14 * flow.abs(), "{flux:e}");
        }

        #[test]
        fn the_gain_is_the_derivative(conductance in 0.1..10.0f64, flow in -3.0..3.0f64) {
            let [low, high] = [-1e-6, 1e-6].map(|step| fit(conductance + step, flow).conductance);
            prop_assert!((fit(conductance, flow).gain - (high - low) / 2e-6).abs() < 1e-7);
        }
    }
}
