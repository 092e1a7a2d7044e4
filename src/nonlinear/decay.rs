//! How fast a sequence of sizes falls, and what the rest of it will add up to.

/// A size this far below the one before it is a zero in all but rounding.
const VANISHED: f64 = 1e-12;

/// The factor by which `sizes` shrink from one to the next, judged by their latest peaks, so that
/// zeros and dips between them count for nothing. `None` until two sizes are not zero.
pub fn ratio(sizes: &[f64]) -> Option<f64> {
    let mut kept: Vec<(usize, f64)> = Vec::new();
    for (index, &size) in sizes.iter().enumerate() {
        if size > kept.last().map_or(0.0, |(_, last)| VANISHED * last) {
            kept.push((index, size));
        }
    }
    let window = if kept.len() < 4 { 1 } else { (kept.len() / 4).max(2) };
    let mut peaks =
        kept.rchunks_exact(window).filter_map(|part| part.iter().max_by(|a, b| a.1.total_cmp(&b.1)));
    let (late, early) = (peaks.next()?, peaks.next()?);
    Some(libm::pow(late.1 / early.1, 1.0 / (late.0 - early.0).max(window) as f64))
}

/// The sum of the sizes to come if they shrink by `ratio`. The last may be a dip, so the one before counts too.
pub fn tail(sizes: &[f64], ratio: f64) -> f64 {
    let (last, before) = match sizes {
        [.., before, last] => (*last, *before),
        _ => (sizes[0], 0.0),
    };
    match last.max(ratio * before) {
        0.0 => 0.0,
        _ if ratio >= 1.0 => f64::INFINITY,
        size => size * ratio / (1.0 - ratio),
    }
}

/// How many sizes there will be in all once the tail is down to `goal`.
pub fn length_needed(sizes: &[f64], ratio: f64, goal: f64) -> f64 {
    if ratio >= 1.0 {
        return f64::INFINITY;
    }
    sizes.len() as f64 + (libm::log(goal / tail(sizes, ratio)) / libm::log(ratio)).max(0.0)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn a_geometric_ratio_is_found_through_zeros(rate in 0.05..3.0f64, count in 4..40usize, gap in 1..4usize) {
            let size = |k: usize| if k.is_multiple_of(gap) { rate.powi(k as i32) } else { 0.0 };
            let sizes: Vec<_> = (0..count).map(size).collect();
            prop_assert!((ratio(&sizes).unwrap() / rate - 1.0).abs() < 1e-12);
        }
    }

    #[test]
    fn a_zero_at_the_end_is_not_convergence() {
        assert_eq!(tail(&[4.0, 2.0, 0.0], 0.5), 1.0);
        assert_eq!(ratio(&[0.0, 1.0, 0.0]), None);
    }

    #[test]
    fn the_length_follows_from_the_ratio() {
        assert!((length_needed(&[4.0, 2.0], 0.5, 0.25) - 5.0).abs() < 1e-12);
        assert_eq!(length_needed(&[1.0, 2.0], 2.0, 0.25), f64::INFINITY);
    }
}
