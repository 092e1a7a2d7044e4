//! Deciding, from their sizes, whether terms and modes are enough, or will never be.

use crate::nonlinear::decay;
use crate::number::short;

/// How long a series may get before it counts as too slow.
#[derive(Clone, Copy)]
pub struct Patience {
    terms: Limits,
    modes: Limits,
}

#[derive(Clone, Copy)]
struct Limits {
    most: usize,
    /// How many sizes to see before judging by their ratio.
    evidence: usize,
}

impl Patience {
    /// With Newton's method at hand, a long series is not worth its time and memory.
    pub const BRIEF: Self =
        Self { terms: Limits { most: 40, evidence: 5 }, modes: Limits { most: 24, evidence: 2 } };
    pub const FULL: Self =
        Self { terms: Limits { most: 800, evidence: 24 }, modes: Limits { most: 200, evidence: 14 } };
}

/// Growth by this factor past the first sizes needs no further evidence.
const RUNAWAY: f64 = 30.0;

/// Growth is not judged on fewer sizes than this, since the first few may differ for any reason.
const FEWEST_FOR_RUNAWAY: usize = 5;
/// Until their ratio is known, terms are taken to shrink by max |Y| but at least this, and modes by the second.
const ASSUMED_RATIOS: [f64; 2] = [0.9, 0.5];

/// What is known of a series beforehand.
struct Prior {
    /// How much larger than the first sizes later ones may get, and still shrink.
    bump: f64,
    /// What their ratio tends to, at most.
    ratio: f64,
}

/// Why `sizes`, which are the `what` of a series, will not get down to `goal`.
fn hopeless(sizes: &[f64], what: &str, goal: Option<f64>, limits: Limits, prior: Prior) -> Option<String> {
    let last = *sizes.last()?;
    if !last.is_finite() {
        return Some(format!("{what} are no longer finite"));
    }
    let growth = last
        / sizes.iter().filter(|&&size| size > 0.0).take(2).fold(0.0, |a, &b| f64::max(a, b))
        / prior.bump;
    let has_evidence =
        sizes.len() >= limits.evidence || sizes.len() >= FEWEST_FOR_RUNAWAY && growth > RUNAWAY;
    let ratio = decay::ratio(sizes).filter(|_| has_evidence)?.min(prior.ratio);
    if ratio >= 1.0 {
        // At given orders a bump is no reason to give up; only growth past the first sizes is.
        return (goal.is_some() || growth > 1.0)
            .then(|| format!("{what} grow by a factor of {} each", short((100.0 * ratio).round() / 100.0)));
    }
    let needed = decay::length_needed(sizes, ratio, goal?).round();
    (needed > limits.most as f64).then(|| {
        format!(
            "{what} shrink by a factor of only {ratio:.2} each, so the tolerance would take about {needed} of them"
        )
    })
}

/// The factor by which the last `sizes` grow; or else the mean factor, if they end above the first ones.
/// `None` if they do neither, or end at what is `negligible`.
pub fn growth(sizes: &[f64], negligible: f64) -> Option<f64> {
    let (earlier, latest) = sizes.split_at(sizes.len().saturating_sub(2));
    let [earlier, latest] = [earlier, latest].map(|sizes| sizes.iter().copied().fold(0.0, f64::max));
    // Among a few sizes a rise may only follow one that symmetry has nearly cancelled.
    let counts = latest > negligible && (sizes.len() >= FEWEST_FOR_RUNAWAY || latest > earlier);
    decay::ratio(sizes).filter(|&ratio| counts && ratio >= 1.0).or_else(|| {
        let sizes = &sizes[sizes.iter().position(|&size| size > negligible)?..];
        let [first, second, .., last] = *sizes else { return None };
        (last > first.max(second)).then(|| libm::pow(last / first, 1.0 / (sizes.len() - 1) as f64))
    })
}

/// What the terms after these would add, where max |Y| is `amplitude`.
pub fn tail_of_terms(sizes: &[f64], amplitude: f64) -> f64 {
    // The first ratio says little, since symmetry can make a term vanish.
    match decay::ratio(sizes).filter(|_| sizes.len() > 2) {
        Some(ratio) => decay::tail(sizes, ratio),
        None if sizes.len() > 3 || amplitude < ASSUMED_RATIOS[0] => {
            decay::tail(sizes, amplitude.min(ASSUMED_RATIOS[0]))
        }
        None if sizes[0] == 0.0 => 0.0,
        None => f64::INFINITY,
    }
}

/// What the modes after these would add.
pub fn tail_of_modes(sizes: &[f64]) -> f64 {
    if sizes.len() < 2 {
        f64::INFINITY
    } else {
        decay::tail(sizes, decay::ratio(sizes).unwrap_or(ASSUMED_RATIOS[1]))
    }
}

/// Why the terms of a mode will not get down to `goal`; with no goal, why they diverge.
pub fn terms_are_hopeless(
    sizes: &[f64],
    amplitude: f64,
    goal: Option<f64>,
    patience: Patience,
) -> Option<String> {
    // Even where a is constant, the terms follow amplitude^n / n!, which first grows. The series in t for
    // exp(t Y) has no singularity until the phases of two conductivities are opposite.
    let prior = Prior { bump: libm::exp(amplitude), ratio: 2.0 * amplitude / std::f64::consts::PI };
    hopeless(sizes, "the terms of the conductivity series", goal, patience.terms, prior)
}

/// Why the modes will not get down to `goal`; with no goal, why they diverge.
pub fn modes_are_hopeless(sizes: &[f64], goal: Option<f64>, patience: Patience) -> Option<String> {
    // Mode 0 answers the source and the others the reaction, so its size says nothing of theirs.
    let prior = Prior { bump: 1.0, ratio: f64::INFINITY };
    hopeless(sizes.get(1..)?, "the modes of the Adomian series", goal, patience.modes, prior)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn geometric(ratio: f64, count: i32) -> Vec<f64> {
        (0..count).map(|k| ratio.powi(k)).collect()
    }

    #[test]
    fn growth_is_noticed_within_a_few_modes() {
        let reason = modes_are_hopeless(&geometric(1.2, 15), Some(1e-8), Patience::FULL).unwrap();
        assert!(reason.contains("grow by a factor of 1.2 "), "{reason}");
        assert!(modes_are_hopeless(&geometric(4.0, 6), Some(1e-8), Patience::FULL).is_some());
        assert!(modes_are_hopeless(&geometric(1.2, 3), Some(1e-8), Patience::BRIEF).is_some());
    }

    #[test]
    fn a_slow_series_is_worth_it_only_without_an_alternative() {
        let sizes = geometric(0.7, 20);
        assert!(modes_are_hopeless(&sizes, Some(1e-8), Patience::FULL).is_none());
        assert!(modes_are_hopeless(&sizes, Some(1e-8), Patience::BRIEF).unwrap().contains("only 0.70"));
    }

    #[test]
    fn given_orders_tolerate_slowness_but_not_growth() {
        assert!(modes_are_hopeless(&geometric(0.999, 30), None, Patience::FULL).is_none());
        assert!(modes_are_hopeless(&geometric(1.5, 30), None, Patience::FULL).is_some());
    }

    #[test]
    fn growth_counts_after_a_long_fall_but_not_after_a_dip_or_in_rounding() {
        let turning: Vec<_> = (1..200).map(|k| 1.013f64.powi(k) / f64::from(k).powf(1.5)).collect();
        assert!(growth(&turning, 1e-8).is_some() && growth(&turning[..90], 1e-8).is_none());
        assert_eq!(growth(&[1.0, 2.0], 1e-8), Some(2.0));
        assert_eq!(growth(&[1.0, 1e-3, 2e-3], 1e-8), None);
        assert_eq!(growth(&[1e-17, 2e-17, 3e-17, 4e-17, 5e-17], 1e-8), None);
    }

    #[test]
    fn sizes_that_fall_at_last_have_grown_if_they_end_above_the_first() {
        let hump = [1.0, 4.0, 90.0, 200.0, 100.0, 80.0, 64.0, 3.0];
        assert!((growth(&hump[..7], 1e-8).unwrap() - 2.0).abs() < 1e-12);
        assert_eq!(growth(&hump, 1e-8), None);
    }

    #[test]
    fn a_vanishing_second_term_does_not_end_a_mode() {
        assert!(tail_of_terms(&[1.0, 0.0], 0.5) >= 0.5);
    }
}
