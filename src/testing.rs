//! What unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// Settings for a property test that tries the same `cases` inputs on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(2017), failure_persistence: None, ..Config::default() }
}

/// Repeatable values in [-1, 1).
pub fn noise(seed: u64, count: usize) -> Vec<f64> {
    let hash = |index: usize| xxhash_rust::xxh3::xxh3_64_with_seed(&index.to_le_bytes(), seed);
    (0..count).map(|index| hash(index) as i64 as f64 / 2f64.powi(63)).collect()
}
