//! The only caller of MPI: collectives, sums that do not depend on the split, and agreeing on errors.

mod communicator;
mod exact_sum;
mod fabric;
pub mod file;
mod group;
mod idle;
mod launch;
mod parcels;
mod runtime;
mod slurm;
mod sum_and_max;
mod transfer;

use std::sync::Arc;

use mpi::collective::SystemOperation;
use mpi::traits::{Communicator, CommunicatorCollectives, Equivalence, Root};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;
pub use exact_sum::ExactSum;
pub use fabric::skip_absent_fabrics;
pub use group::Group;
pub use launch::{LoneTask, Session, is_launched, library_version};
pub use parcels::Parcel;
pub use slurm::would_abort_mpi;

/// All ranks of a [`Group`], or its [`World::leading`] ones. Every method that communicates is collective.
///
/// A world of one rank never calls MPI, so unit tests need no launcher.
#[derive(Clone, Copy, Debug)]
pub struct World {
    /// The number under which its group's communicators are registered; 0 without MPI.
    group: u64,
    rank: usize,
    size: usize,
    job_size: usize,
    /// The most values that one MPI count or displacement may describe.
    message_limit: usize,
    is_one_node: bool,
}

impl World {
    /// A world of this process alone.
    pub fn single() -> Self {
        Self { group: 0, rank: 0, size: 1, job_size: 1, message_limit: usize::MAX, is_one_node: true }
    }

    /// The world of the first `count` ranks, which keep their numbers; `None` on the others.
    /// This sends nothing, and its collectives wait for none of the others.
    pub fn leading(self, count: usize) -> Option<Self> {
        (self.rank < count).then_some(Self { size: count.min(self.size), ..self })
    }

    /// Collective, the first time for a world of this size.
    fn communicator(self) -> Arc<communicator::Communicator> {
        communicator::of_leading(self.group, self.size)
    }

    /// For messages between two ranks, which need no communicator of the leading ranks. Not collective.
    fn whole_group(self) -> Arc<communicator::Communicator> {
        communicator::of_group(self.group)
    }

    pub fn rank(self) -> usize {
        self.rank
    }

    pub fn size(self) -> usize {
        self.size
    }

    /// How many ranks the whole group has.
    pub fn job_size(self) -> usize {
        self.job_size
    }

    /// Whether the whole group runs on one node.
    pub fn is_one_node(self) -> bool {
        self.is_one_node
    }

    /// The same ranks, exchanging as they would between nodes.
    pub fn on_separate_nodes(self) -> Self {
        Self { is_one_node: false, ..self }
    }

    /// Whether this is the rank that prints, and that handles folders and small files.
    pub fn is_root(self) -> bool {
        self.rank == 0
    }

    /// The raw communicator of several ranks, for parallel HDF5. Collective.
    pub fn raw(self) -> mpi::ffi::MPI_Comm {
        mpi::traits::AsRaw::as_raw(&**self.communicator())
    }

    pub fn barrier(self) {
        if self.size > 1 {
            self.communicator().barrier();
        }
    }

    fn reduce<T: Equivalence + Copy>(self, values: &mut [T], operation: SystemOperation) {
        if self.size > 1 {
            let mine = values.to_vec();
            self.communicator().all_reduce_into(&mine[..], values, operation);
        }
    }

    /// The largest of each value over the ranks; NaN if any rank has NaN.
    pub fn max_each<const N: usize>(self, values: [f64; N]) -> [f64; N] {
        let mut keys = values.map(max_key);
        self.reduce(&mut keys, SystemOperation::max());
        keys.map(from_ordinal)
    }

    pub fn max(self, value: f64) -> f64 {
        self.max_each([value])[0]
    }

    pub fn min(self, value: f64) -> f64 {
        -self.max(-value)
    }

    pub fn any(self, flag: bool) -> bool {
        self.max(f64::from(flag)) > 0.0
    }

    /// The sum of a count over the ranks, modulo 2^64.
    pub fn count(self, count: u64) -> u64 {
        let mut total = [count];
        self.reduce(&mut total, SystemOperation::sum());
        total[0]
    }

    /// The totals of several sums, with the same bits however their terms were split.
    pub fn sum_each<const N: usize>(self, sums: [ExactSum; N]) -> [f64; N] {
        let mut limbs = sums.map(ExactSum::into_limbs);
        self.reduce(limbs.as_flattened_mut(), SystemOperation::sum());
        limbs.map(|limbs| ExactSum::from_limbs(limbs).value())
    }

    /// [`Self::sum_each`] for any number of sums.
    pub fn sum_all(self, sums: Vec<ExactSum>) -> Vec<f64> {
        let mut limbs = Vec::from_iter(sums.into_iter().map(ExactSum::into_limbs));
        self.reduce(limbs.as_flattened_mut(), SystemOperation::sum());
        limbs.into_iter().map(|limbs| ExactSum::from_limbs(limbs).value()).collect()
    }

    pub fn sum(self, sum: ExactSum) -> f64 {
        self.sum_each([sum])[0]
    }

    /// The sum of each value over the ranks that share this rank's memory.
    pub fn sums_on_node(self, values: &[f64]) -> Vec<f64> {
        let mut totals = values.to_vec();
        if self.size > 1 {
            let node = self.communicator().split_shared(0);
            node.all_reduce_into(values, &mut totals[..], SystemOperation::sum());
        }
        totals
    }

    pub fn sum_on_node(self, value: f64) -> f64 {
        self.sums_on_node(&[value])[0]
    }

    /// Gives every rank the small value that rank `source` holds; the others pass `None`.
    fn broadcast<T: Serialize + DeserializeOwned>(self, source: usize, value: Option<T>) -> T {
        if self.size == 1 {
            return value.expect("the only rank is the source");
        }
        let encode = |value: &T| serde_json::to_vec(value).expect("plain data serialises");
        let mut bytes = value.as_ref().map(encode).unwrap_or_default();
        let communicator = self.communicator();
        let source = communicator.process_at_rank(source as i32);
        let mut length = bytes.len() as u64;
        source.broadcast_into(&mut length);
        bytes.resize(length as usize, 0);
        source.broadcast_into(&mut bytes[..]);
        serde_json::from_slice(&bytes).expect("what one rank encodes another decodes")
    }

    /// Runs `task` on the root alone and gives every rank its result, which travels as JSON and
    /// so must hold no infinity or NaN.
    pub fn on_root<T: Serialize + DeserializeOwned>(self, task: impl FnOnce() -> T) -> T {
        self.broadcast(0, self.is_root().then(task))
    }

    /// The value of the lowest rank that has one.
    pub fn first<T: Serialize + DeserializeOwned>(self, value: Option<T>) -> Option<T> {
        let candidate = if value.is_some() { self.rank } else { self.size };
        let source = self.min(candidate as f64) as usize;
        (source < self.size).then(|| self.broadcast(source, value.filter(|_| source == self.rank)))
    }

    /// Makes one rank's error everyone's: all get that of the lowest rank that failed.
    pub fn agree<T>(self, result: Result<T>) -> Result<T> {
        match self.first(result.as_ref().err().cloned()) {
            Some(error) => Err(error),
            None => result,
        }
    }
}

/// MPI_MAX on doubles keeps or drops a NaN by the order of the ranks; on these keys it cannot.
fn max_key(value: f64) -> i64 {
    if value.is_nan() { i64::MAX } else { ordinal(value) }
}

/// The place of `value` among all doubles, in their numerical order.
pub fn ordinal(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// The inverse of [`ordinal`].
pub fn from_ordinal(key: i64) -> f64 {
    f64::from_bits(if key < 0 { key ^ i64::MAX } else { key } as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordinals_keep_the_order_and_invert() {
        let rising = [f64::NEG_INFINITY, -3.0, -1e-320, 0.0, 2.5, f64::INFINITY];
        assert!(rising.map(ordinal).is_sorted());
        assert_eq!(rising.map(ordinal).map(from_ordinal), rising);
    }

    #[test]
    fn a_nan_of_either_sign_survives_a_maximum() {
        assert!(World::single().max(-f64::NAN).is_nan());
        assert!(World::single().min(f64::NAN).is_nan());
    }
}
