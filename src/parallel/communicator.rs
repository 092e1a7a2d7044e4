//! The communicators of all living groups. A [`super::World`] finds its own here by number, and so can be `Copy`.

use std::collections::BTreeMap;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as _, Group as _};

use super::runtime::{Runtime, check_callable};

/// Open MPI makes a communicator with ordinary messages. Ours have the tag 0, so these take another.
const CREATION_TAG: i32 = 1;

/// A communicator that this crate has made. MPI runs for as long as it lives, unless a host ends MPI.
pub struct Communicator {
    handle: ManuallyDrop<SimpleCommunicator>,
    pub runtime: Arc<Runtime>,
}

// SAFETY: a handle is only a name, which is valid in every thread. Which threads may call MPI with it is
// settled by `check_callable`.
unsafe impl Send for Communicator {}
// SAFETY: the handle never changes once it is made.
unsafe impl Sync for Communicator {}

impl Deref for Communicator {
    type Target = SimpleCommunicator;

    fn deref(&self) -> &SimpleCommunicator {
        &self.handle
    }
}

impl Drop for Communicator {
    fn drop(&mut self) {
        if check_callable().is_ok() {
            // SAFETY: MPI may be called, and the handle is not used again.
            unsafe { ManuallyDrop::drop(&mut self.handle) }
        }
    }
}

/// By group, and then by how many of its leading ranks they join: all, or those that a coarse grid keeps busy.
type Registry = BTreeMap<u64, BTreeMap<usize, Arc<Communicator>>>;

/// The lock is never held while MPI waits for another rank.
fn registry() -> MutexGuard<'static, Registry> {
    static REGISTRY: Mutex<Registry> = Mutex::new(BTreeMap::new());
    REGISTRY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A group's entry in the registry. Dropping it frees the group's communicators.
#[derive(Debug)]
pub struct Registration {
    /// Never 0, and never used twice, so that a world that outlives its group cannot reach another group.
    pub number: u64,
}

impl Registration {
    pub fn new(handle: SimpleCommunicator, runtime: Arc<Runtime>) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let (number, size) = (NEXT.fetch_add(1, Ordering::Relaxed), handle.size() as usize);
        let whole = Arc::new(Communicator { handle: ManuallyDrop::new(handle), runtime });
        registry().insert(number, BTreeMap::from([(size, whole)]));
        Self { number }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let communicators = registry().remove(&self.number);
        drop(communicators);
    }
}

const OUTLIVED: &str = "a world is used only while its group lives";

/// The communicator of all ranks of a group.
pub fn of_group(number: u64) -> Arc<Communicator> {
    registry().get(&number).and_then(|made| made.values().next_back().cloned()).expect(OUTLIVED)
}

/// The communicator of a group's first `size` ranks. The first call for a size is collective among those only.
pub fn of_leading(number: u64, size: usize) -> Arc<Communicator> {
    let known = registry().get(&number).expect(OUTLIVED).get(&size).cloned();
    known.unwrap_or_else(|| {
        let whole = of_group(number);
        let members = whole.group().include(&(0..size as i32).collect::<Vec<_>>());
        let handle = whole.split_by_subgroup_with_tag(&members, CREATION_TAG);
        let handle = ManuallyDrop::new(handle.expect("only its members ask for a communicator"));
        let made = Arc::new(Communicator { handle, runtime: whole.runtime.clone() });
        registry().get_mut(&number).expect(OUTLIVED).insert(size, made.clone());
        made
    })
}
