//! The communicators of the job's leading ranks, made when first used and kept until MPI ends.

use std::cell::RefCell;
use std::collections::BTreeMap;

use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Group};

/// Open MPI makes a communicator with ordinary messages. Ours have the tag 0, so these take another.
const CREATION_TAG: i32 = 1;

thread_local! {
    /// By size: one for each coarse grid that leaves ranks idle. They are never dropped, since this
    /// outlives MPI.
    static MADE: RefCell<BTreeMap<usize, &'static SimpleCommunicator>> = RefCell::default();
}

/// The communicator of the first `size` ranks. The first call for a size is collective among those only.
pub fn of_leading(size: usize) -> &'static SimpleCommunicator {
    MADE.with_borrow_mut(|made| *made.entry(size).or_insert_with(|| Box::leak(Box::new(make(size)))))
}

fn make(size: usize) -> SimpleCommunicator {
    let job = SimpleCommunicator::world();
    if size == job.size() as usize {
        return job;
    }
    let members = job.group().include(&(0..size as i32).collect::<Vec<_>>());
    job.split_by_subgroup_with_tag(&members, CREATION_TAG).expect("only its members ask for a communicator")
}
