//! Deciding, from their sizes, whether terms and modes are enough, or will never be.

use crate::number::short;
use crate::solver::decay;

/// How long a series may get before it counts as too slow.
#[derive(Clone, Copy)]
pub struct Patience {
    terms: usize,
    modes: usize,
    /// How many sizes to see before judging by their ratio.
    evidence: usize,
}

impl Patience {
    /// With Newton's method at hand, a long series is not worth its time and memory.
    pub const BRIEF: Self = Self { terms: 40, modes: 24, evidence: 2 };
    pub const FULL: Self = Self { terms: 600, modes: 200, evidence: 6 };
}

/// Why `sizes`, which are the `what` of a series, will not get down to `goal` within `most` steps.
fn hopeless(sizes: &[f64], what: &str, goal: Option<f64>, most: usize, evidence: usize) -> Option<String> {
    if !sizes.last()?.is_finite() {
        return Some(format!("{what} are no longer finite"));
    }
    let ratio = decay::ratio(sizes).filter(|_| sizes.len() >= evidence);
    if let Some(ratio) = ratio.filter(|&ratio| ratio >= 1.0) {
        // At given orders a bump is no reason to give up; only growth past the first sizes is.
        let has_outgrown = sizes[sizes.len() - 2..].iter().any(|&late| late > sizes[0].max(sizes[1]));
        return (goal.is_some() || has_outgrown)
            .then(|| format!("{what} grow by a factor of {ratio:.2} each"));
    }
    let needed = ratio.map_or(sizes.len() as f64, |ratio| {
        goal.map_or(0.0, |goal| decay::length_needed(sizes, ratio, goal))
    });
    (goal.is_some() && needed > most as f64).then(|| {
        let rate = ratio.map_or(String::new(), |ratio| format!(" by a factor of {ratio:.2} each,"));
        format!("{what} shrink too slowly:{rate} the tolerance would take {} or more", short(needed.round()))
    })
}

/// What the terms after these would add, where max |Y| is `reach`.
pub fn tail_of_terms(sizes: &[f64], reach: f64) -> f64 {
    // The first ratios say little, since symmetry can make a term vanish.
    match decay::ratio(sizes).filter(|_| sizes.len() > 3) {
        Some(ratio) => decay::tail(sizes, ratio),
        None if sizes.len() > 3 || reach < 0.9 => decay::tail(sizes, reach.min(0.9)),
        None if sizes[0] == 0.0 => 0.0,
        None => f64::INFINITY,
    }
}

/// What the modes after these would add.
pub fn tail_of_modes(sizes: &[f64]) -> f64 {
    if sizes.len() < 2 { f64::INFINITY } else { decay::tail(sizes, decay::ratio(sizes).unwrap_or(0.5)) }
}

/// Why the terms of a mode will not get down to `goal`; with no goal, why they diverge.
pub fn terms_are_hopeless(
    sizes: &[f64],
    reach: f64,
    goal: Option<f64>,
    patience: Patience,
) -> Option<String> {
    // Even where a is constant, the terms follow reach^n / n!, which first grows.
    let evidence = patience.evidence + 2 + (2.0 * reach) as usize;
    let evidence = if patience.evidence < 3 { evidence.min(8) } else { evidence };
    hopeless(sizes, "the terms of the conductivity series", goal, patience.terms, evidence)
}

/// Why the modes will not get down to `goal`; with no goal, why they diverge.
pub fn modes_are_hopeless(sizes: &[f64], goal: Option<f64>, patience: Patience) -> Option<String> {
    // Mode 0 answers the source and the others the reaction, so its size says nothing of theirs.
    hopeless(sizes.get(1..)?, "the modes of the Adomian series", goal, patience.modes, patience.evidence)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn geometric(ratio: f64, count: i32) -> Vec<f64> {
        (0..count).map(|k| ratio.powi(k)).collect()
    }

    #[test]
    fn growth_is_noticed_within_a_few_modes() {
        let reason = modes_are_hopeless(&geometric(1.2, 7), Some(1e-8), Patience::FULL).unwrap();
        assert!(reason.contains("grow by a factor of 1.20"), "{reason}");
        assert!(modes_are_hopeless(&geometric(1.2, 3), Some(1e-8), Patience::BRIEF).is_some());
    }

    #[test]
    fn a_slow_series_is_worth_it_only_without_an_alternative() {
        let sizes = geometric(0.7, 10);
        assert!(modes_are_hopeless(&sizes, Some(1e-8), Patience::FULL).is_none());
        assert!(modes_are_hopeless(&sizes, Some(1e-8), Patience::BRIEF).unwrap().contains("too slowly"));
    }

    #[test]
    fn given_orders_tolerate_slowness_but_not_growth() {
        assert!(modes_are_hopeless(&geometric(0.999, 30), None, Patience::FULL).is_none());
        assert!(modes_are_hopeless(&geometric(1.5, 30), None, Patience::FULL).is_some());
    }

    #[test]
    fn a_vanishing_second_term_does_not_end_a_mode() {
        assert!(tail_of_terms(&[1.0, 0.0], 0.5) >= 0.5);
    }
}
