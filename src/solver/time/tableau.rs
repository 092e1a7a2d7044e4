//! The scheme: the implicit half of ARK4(3)6L[2]SA (Kennedy and Carpenter, 2003).
//!
//! It is of order 4, with stages of order 2 and an embedded solution of order 3. It is L-stable, so no jump rings on, and its last
//! stage is the step's end, so a capacity may be 0. All stages have one shift, and none lies outside the step.
//!
//! A step's *basis* is dt times the rate at its start, and then what each implicit stage has gained since the start.

/// The start, and five implicit stages.
pub const STAGES: usize = 6;
pub const LAST: usize = STAGES - 1;
pub const ORDER: f64 = 4.0;
pub const DIAGONAL: f64 = 0.25;
/// The time of each stage, as a share of the step.
pub const SHARES: [f64; STAGES] = [0.0, 0.5, 0.332, 0.62, 0.85, 1.0];

/// A factor for each member of the basis.
pub type Weights = [f64; STAGES];

/// Butcher's matrix.
const MATRIX: [Weights; STAGES] = [
    [0.0; STAGES],
    [DIAGONAL, DIAGONAL, 0.0, 0.0, 0.0, 0.0],
    [8611.0 / 62500.0, -1743.0 / 31250.0, DIAGONAL, 0.0, 0.0, 0.0],
    [5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0, DIAGONAL, 0.0, 0.0],
    [
        15267082809.0 / 155376265600.0,
        -71443401.0 / 120774400.0,
        730878875.0 / 902184768.0,
        2285395.0 / 8070912.0,
        DIAGONAL,
        0.0,
    ],
    [82889.0 / 524892.0, 0.0, 15625.0 / 83664.0, 69875.0 / 102672.0, -2260.0 / 8211.0, DIAGONAL],
];
/// The weight of each stage's rate in the step.
pub const QUADRATURE: Weights = MATRIX[LAST];
const EMBEDDED: Weights = [
    4586570599.0 / 29645900160.0,
    0.0,
    178811875.0 / 945068544.0,
    814220225.0 / 1159782912.0,
    -3700637.0 / 11593932.0,
    61727.0 / 225920.0,
];

/// Guesses of each stage's gain from the basis before it. They match its Taylor series in dt as far as their number allows.
pub const PREDICTIONS: [Weights; STAGES] = [
    [0.0; STAGES],
    [0.5, 0.0, 0.0, 0.0, 0.0, 0.0],
    [0.111552, 0.440896, 0.0, 0.0, 0.0, 0.0],
    [-0.200479, 1.333345, 0.463273, 0.0, 0.0, 0.0],
    [0.227074, 1.685635, -4.5748, 2.095068, 0.0, 0.0],
    [0.075758, 0.289001, -2.327532, 0.948882, 1.134325, 0.0],
];

/// dt times the rate at a `stage`, in the basis. Rates that come from gains do not magnify the error of a solve by the stiffness.
pub fn rate(stage: usize) -> Weights {
    let mut weights: Weights = std::array::from_fn(|own| if own == stage { 1.0 } else { 0.0 });
    if stage == 0 {
        return weights;
    }
    for (earlier, factor) in MATRIX[stage][..stage].iter().enumerate() {
        weights.iter_mut().zip(rate(earlier)).for_each(|(own, other)| *own -= factor * other);
    }
    let mut weights = weights.map(|weight| weight / DIAGONAL);
    // L-stability makes this zero, but for rounding.
    weights[0] *= f64::from(stage != LAST);
    weights
}

/// The step's gain less the embedded one, in the basis.
pub fn error() -> Weights {
    let of_member = |member: usize| {
        (0..STAGES).map(|stage| (QUADRATURE[stage] - EMBEDDED[stage]) * rate(stage)[member]).sum()
    };
    // The embedded solution is bounded for stiff modes, so it too has no use for the rate at the start.
    std::array::from_fn(|member| if member == 0 { 0.0 } else { of_member(member) })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The basis for u' = z u from 1, with dt = 1.
    fn basis(z: f64) -> Weights {
        let mut basis = [z, 0.0, 0.0, 0.0, 0.0, 0.0];
        for stage in 1..STAGES {
            basis[stage] = (z - dot(rate(stage), basis)) / (1.0 / DIAGONAL - z);
        }
        basis
    }

    fn dot(a: Weights, b: Weights) -> f64 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    }

    fn order(of: impl Fn(f64) -> f64) -> f64 {
        (of(-0.1) / of(-0.05)).abs().log2()
    }

    #[test]
    fn a_step_is_off_by_a_fifth_power_and_its_estimate_by_a_fourth() {
        assert!((order(|z| basis(z)[LAST] - z.exp_m1()) - 5.0).abs() < 0.1);
        assert!((order(|z| dot(error(), basis(0.1 * z))) - 4.0).abs() < 0.1);
        assert!((0..STAGES).all(|stage| (MATRIX[stage].iter().sum::<f64>() - SHARES[stage]).abs() < 1e-15));
    }

    #[test]
    fn a_stiff_mode_is_gone_after_one_step() {
        assert!((1.0 + basis(-1e8)[LAST]).abs() < 1e-6);
    }

    #[test]
    fn later_stages_are_predicted_ever_better() {
        let miss = |stage: usize| (dot(PREDICTIONS[stage], basis(-0.2)) - basis(-0.2)[stage]).abs();
        assert!((1..STAGES).zip([5e-3, 6e-5, 6e-6, 1e-6, 1e-6]).all(|(stage, most)| miss(stage) < most));
    }
}
