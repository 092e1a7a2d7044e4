//! The range and checksum of a data array, gathered in any order and on any ranks.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::parallel::World;

/// What is known of the values seen so far.
#[derive(Clone, Copy, Debug)]
pub struct Digest {
    pub min: f64,
    pub max: f64,
    /// The sum, modulo 2^64, of a hash of each value with its index.
    sum: u64,
}

impl Digest {
    pub const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY, sum: 0 };

    /// Takes in the finite value at `index` of the whole array, counted with x fastest.
    #[inline]
    pub fn add(&mut self, index: usize, value: f64) {
        // Turns -0 into 0, as a change of file format may.
        let value = value + 0.0;
        self.min = self.min.min(value);
        self.max = self.max.max(value);
        let words = [index as u64, value.to_bits()].map(u64::to_le_bytes);
        self.sum = self.sum.wrapping_add(xxh3_64(words.as_flattened()));
    }

    /// Collective. Joins the digests of all ranks, which between them saw each value once.
    pub fn joined(self, world: World) -> Self {
        let [negated_min, max] = world.max_each([-self.min, self.max]);
        Self { min: -negated_min, max, sum: world.count(self.sum) }
    }

    /// Checkpoints record this, so its definition must never change.
    pub fn checksum(self, counts: &[usize]) -> u64 {
        let bytes: Vec<u8> = counts.iter().flat_map(|&count| (count as u64).to_le_bytes()).collect();
        xxh3_64_with_seed(&bytes, self.sum)
    }
}
