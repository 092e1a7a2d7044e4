//! Sums and maxima in one reduction, since on many ranks a reduction costs its latency.

use std::ffi::{c_int, c_void};

use mpi::collective::UnsafeUserOperation;
use mpi::datatype::{MutView, UserDatatype, View};
use mpi::ffi::MPI_Datatype;
use mpi::traits::{CommunicatorCollectives, Equivalence};

use super::exact_sum::LIMBS;
use super::{ExactSum, World, from_ordinal, max_key};

impl World {
    /// [`Self::sum_each`] and [`Self::max_each`] in one reduction. Collective.
    pub fn sum_and_max<const S: usize, const M: usize>(
        self,
        sums: [ExactSum; S],
        values: [f64; M],
    ) -> ([f64; S], [f64; M]) {
        let (mut limbs, mut keys) = (sums.map(ExactSum::into_limbs), values.map(max_key));
        if self.size > 1 && S + M > 0 {
            let all = reduce::<S, M>(self, &[limbs.as_flattened(), &keys].concat());
            limbs.as_flattened_mut().copy_from_slice(&all[..S * LIMBS]);
            keys.copy_from_slice(&all[S * LIMBS..]);
        }
        (limbs.map(|limbs| ExactSum::from_limbs(limbs).value()), keys.map(from_ordinal))
    }
}

/// Reduces a record of the limbs of `S` sums and then `M` keys. Collective.
fn reduce<const S: usize, const M: usize>(world: World, mine: &[i64]) -> Vec<i64> {
    // MPI may cut a buffer between any two elements, so the whole record is one element.
    let record = UserDatatype::contiguous(mine.len() as i32, &i64::equivalent_datatype());
    let mut all = vec![0; mine.len()];
    // SAFETY: each buffer is one record, and `combine` is used on such records only.
    unsafe {
        world.communicator().all_reduce_into(
            &View::with_count_and_datatype(mine, 1, &record),
            &mut MutView::with_count_and_datatype(&mut all[..], 1, &record),
            &UnsafeUserOperation::commutative(combine::<S, M>),
        );
    }
    all
}

/// MPI's user function: adds the limbs of `count` records, and keeps the larger of their keys.
unsafe extern "C" fn combine<const S: usize, const M: usize>(
    incoming: *mut c_void,
    totals: *mut c_void,
    count: *mut c_int,
    _record: *mut MPI_Datatype,
) {
    let (incoming, totals, length) = (incoming.cast::<i64>(), totals.cast::<i64>(), S * LIMBS + M);
    // SAFETY: MPI passes two arrays of `count` records, though perhaps inside a message and so unaligned.
    unsafe {
        for index in 0..*count as usize * length {
            let (a, b) = (incoming.add(index).read_unaligned(), totals.add(index).read_unaligned());
            let is_limb = index % length < S * LIMBS;
            totals.add(index).write_unaligned(if is_limb { a.wrapping_add(b) } else { a.max(b) });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{noise, on_ranks};

    fn agrees_with_separate_reductions<const S: usize>(world: World) {
        let (rank, is_last) = (world.rank() as f64, world.rank() + 1 == world.size());
        let nan = if is_last { -f64::NAN } else { f64::INFINITY };
        let sums: [ExactSum; S] = std::array::from_fn(|index| match index {
            0 => [1.0 + rank, if world.is_root() { 1e300 } else { 0.0 }, -1e300 * f64::from(is_last)]
                .into_iter()
                .collect(),
            1 => is_last.then_some(f64::NAN).into_iter().collect(),
            _ => noise((index * world.size() + world.rank()) as u64, 9).into_iter().collect(),
        });
        let values = [rank, -1.0 - rank, nan, f64::NEG_INFINITY];
        let (totals, largest) = world.sum_and_max(sums.clone(), values);
        assert_eq!(totals.map(f64::to_bits), world.sum_each(sums).map(f64::to_bits));
        assert_eq!(largest.map(f64::to_bits), world.max_each(values).map(f64::to_bits));
        assert_eq!(totals[0], (world.size() * (world.size() + 1) / 2) as f64);
        assert_eq!(largest[..2], [world.size() as f64 - 1.0, -1.0]);
        assert!(totals[1].is_nan() && largest[2].is_nan());
    }

    #[test]
    fn one_reduction_gives_the_sums_and_the_maxima() {
        agrees_with_separate_reductions::<3>(World::single());
        on_ranks("one_reduction_gives_the_sums_and_the_maxima", 5, |world| {
            agrees_with_separate_reductions::<3>(world);
            // Long enough for the algorithms that cut a buffer into parts.
            agrees_with_separate_reductions::<130>(world);
            assert_eq!(world.sum_and_max([], [world.rank() as f64]), ([], [4.0]));
            assert_eq!(world.sum_and_max([[0.5].into_iter().collect()], []), ([2.5], []));
            assert_eq!(world.sum_and_max([], []), ([], []));
        });
    }
}
