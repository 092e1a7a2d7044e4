//! The ranks that solve a problem together, and the owner of their communicators.

use std::sync::Arc;

use mpi::ffi::{self, MPI_Comm};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator, FromRaw};

use super::World;
use super::communicator::{self, Registration};
use super::runtime::{Runtime, check_callable};
use crate::error::{Error, Result};

/// Lowers the most values that one message carries, to exercise the path that huge grids take.
const LIMIT_VARIABLE: &str = "ADOMSOLVE_MESSAGE_LIMIT";
/// If it is set, ranks exchange as they do between nodes, so that one machine can test that.
const NODES_VARIABLE: &str = "ADOMSOLVE_SEPARATE_NODES";
/// Keeps a message's size in bytes, too, within 32 bits, which some transports need.
const MESSAGE_LIMIT: usize = i32::MAX as usize / size_of::<f64>();

/// Some ranks, with a communicator of their own. Clones share it, and the last to be dropped frees it.
#[derive(Clone, Debug)]
pub struct Group {
    ranks: World,
    /// `None` for a process that does without MPI.
    registration: Option<Arc<Registration>>,
}

impl Group {
    /// This process on its own. It never calls MPI.
    pub fn alone() -> Self {
        Self { ranks: World::single(), registration: None }
    }

    /// All ranks of the job. If nobody has started MPI this does, and MPI then ends with the last group. Collective.
    pub fn world() -> Result<Self> {
        let runtime = Runtime::start()?;
        Ok(Self::owning(SimpleCommunicator::world().duplicate(), runtime))
    }

    /// The ranks of a caller's communicator, which is duplicated and so may be freed afterwards. Collective.
    ///
    /// # Safety
    /// `handle` is what `MPI_Comm_c2f` gives for a communicator that has not been freed, in the MPI library that
    /// this crate is linked to.
    pub unsafe fn from_fortran_handle(handle: i32) -> Result<Self> {
        let runtime = Runtime::join()?;
        let refusal = |fault: &str| {
            Err(Error::bad_input(format!(
                "the Fortran handle {handle} is {fault}; pass an intracommunicator that this rank belongs to"
            )))
        };
        // SAFETY: MPI is running, the caller vouches for the handle, and each call writes one value. The duplicate
        // is a new intracommunicator, which nothing else owns.
        let duplicate = unsafe {
            // Open MPI turns a handle that it does not know into a null pointer.
            let (original, unknown): (_, MPI_Comm) = (ffi::RSMPI_Comm_f2c(handle), std::mem::zeroed());
            if original == ffi::RSMPI_COMM_NULL {
                return refusal("MPI_COMM_NULL");
            } else if original == unknown {
                return refusal("no communicator");
            }
            let (mut is_inter, mut duplicate) = (0, ffi::RSMPI_COMM_NULL);
            ffi::MPI_Comm_test_inter(original, &mut is_inter);
            if is_inter != 0 {
                return refusal("an intercommunicator");
            }
            if ffi::MPI_Comm_dup(original, &mut duplicate) != ffi::MPI_SUCCESS as i32 {
                return Err(Error::failure("MPI cannot duplicate the communicator; free some others"));
            }
            SimpleCommunicator::from_raw(duplicate)
        };
        Ok(Self::owning(duplicate, runtime))
    }

    /// Collective.
    fn owning(handle: SimpleCommunicator, runtime: Arc<Runtime>) -> Self {
        let (rank, size) = (handle.rank() as usize, handle.size() as usize);
        let registration = Registration::new(handle, runtime);
        let (group, message_limit) = (registration.number, MESSAGE_LIMIT);
        let mut ranks = World { group, rank, size, job_size: size, message_limit, is_one_node: false };
        let (lowered, is_spread) = ranks.on_root(|| {
            let lowered = std::env::var(LIMIT_VARIABLE).ok().and_then(|text| text.parse::<usize>().ok());
            (lowered, std::env::var_os(NODES_VARIABLE).is_some())
        });
        ranks.message_limit = lowered.unwrap_or(MESSAGE_LIMIT).clamp(1, MESSAGE_LIMIT);
        ranks.is_one_node = !is_spread && ranks.sum_on_node(1.0) == size as f64;
        Self { ranks, registration: Some(Arc::new(registration)) }
    }

    /// The ranks that pass the same `color`, in their present order. Collective.
    pub fn split(&self, color: u32) -> Self {
        if self.ranks.size == 1 {
            return self.clone();
        }
        // MPI's colours have only 31 bits, so each part goes by the number of its lowest rank.
        let colors = self.ranks.gather_all(&[color.into()]);
        let lowest = colors.iter().take_while(|&&other| other != f64::from(color)).count();
        let whole = self.ranks.communicator();
        let part = whole.split_by_color(Color::with_value(lowest as i32)).expect("every rank has a colour");
        Self::owning(part, whole.runtime.clone())
    }

    /// The same ranks, whose messages never meet those of this group. Collective.
    pub fn duplicate(&self) -> Self {
        if self.ranks.size == 1 {
            // A single rank sends nothing.
            return self.clone();
        }
        let whole = self.ranks.communicator();
        let registration = Registration::new(whole.duplicate(), whole.runtime.clone());
        let ranks = World { group: registration.number, ..self.ranks };
        Self { ranks, registration: Some(Arc::new(registration)) }
    }

    /// It communicates only while this group or a clone of it lives.
    pub fn ranks(&self) -> World {
        self.ranks
    }

    /// Refuses if this thread cannot communicate in the group: a host has ended MPI, or MPI belongs to another thread.
    /// Call it first in whatever a host may call at any time. Not collective.
    pub fn check_usable(&self) -> Result<()> {
        if self.ranks.size == 1 { Ok(()) } else { check_callable() }
    }

    /// The handle of the group's communicator, which stays the group's. `None` without MPI, or where this thread may
    /// not call MPI.
    pub fn fortran_handle(&self) -> Option<i32> {
        let registration = self.registration.as_ref().filter(|_| check_callable().is_ok())?;
        // SAFETY: MPI may be called, and the communicator lives as long as the group.
        Some(unsafe { ffi::RSMPI_Comm_c2f(communicator::of_group(registration.number).as_raw()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::Parcel;
    use crate::testing::{on_ranks, run_as_ranks};

    #[test]
    fn a_process_alone_needs_no_mpi() {
        let group = Group::alone().duplicate().split(3);
        assert_eq!((group.ranks().size(), group.ranks().max(2.0), group.fortran_handle()), (1, 2.0, None));
        // SAFETY: MPI is not running, so the handle is not looked at.
        let refusal = unsafe { Group::from_fortran_handle(0) }.unwrap_err();
        assert!(refusal.message.contains("not running") && !mpi::environment::is_initialized());
    }

    #[test]
    fn two_halves_run_different_collectives_at_once() {
        on_ranks("two_halves_run_different_collectives_at_once", 5, |job| {
            let is_odd = job.rank() % 2 == 1;
            let group = Group::world().unwrap().split(if is_odd { u32::MAX } else { 7 }).duplicate();
            let (half, mine) = (group.ranks(), [job.rank() as f64]);
            assert_eq!((half.rank(), half.job_size()), (job.rank() / 2, if is_odd { 2 } else { 3 }));
            let mut received = [0.0];
            if is_odd {
                let other = [Parcel { peer: 1 - half.rank(), part: 0..1 }];
                half.exchange((&mine, &other), (&mut received, &other));
                assert_eq!(received[0], 4.0 - mine[0]);
                let await_request = |root: World| loop {
                    if let request @ 1.. = root.request_of_idle_rank() {
                        break request;
                    }
                };
                assert_eq!(half.on_root_alone(await_request, || 9), 9);
            } else {
                assert_eq!(half.gather_all(&mine), [0.0, 2.0, 4.0]);
                half.shift(
                    Some(((half.rank() + 1) % 3, &mine)),
                    Some(((half.rank() + 2) % 3, &mut received)),
                );
                assert_eq!(received[0], (mine[0] + 4.0) % 6.0);
                assert!(half.leading(2).is_none_or(|pair| pair.max(mine[0]) == 2.0));
            }
        });
    }

    #[test]
    fn dropped_groups_free_their_communicators() {
        on_ranks("dropped_groups_free_their_communicators", 3, |_| {
            let job = Group::world().unwrap();
            // MPI hands out the lowest free handle, so a leak shows as handles that rise.
            let handles = Vec::from_iter((0..20).map(|_| {
                let group = job.duplicate();
                assert!(group.ranks().leading(2).is_none_or(|pair| pair.count(1) == 2));
                group.split(0).fortran_handle().unwrap()
            }));
            assert_eq!(handles, [handles[0]; 20]);
        });
    }

    #[test]
    fn a_handle_must_name_an_intracommunicator() {
        on_ranks("a_handle_must_name_an_intracommunicator", 2, |job| {
            let group = Group::world().unwrap();
            // SAFETY: MPI is running, and each handle comes from it.
            unsafe {
                let copy = Group::from_fortran_handle(group.fortran_handle().unwrap()).unwrap();
                drop(group);
                assert_eq!(copy.ranks().count(1), 2);
                let (mut bridge, other) = (ffi::RSMPI_COMM_NULL, 1 - job.rank() as i32);
                ffi::MPI_Intercomm_create(ffi::RSMPI_COMM_SELF, 0, job.raw(), other, 5, &mut bridge);
                for (raw, fault) in
                    [(ffi::RSMPI_COMM_NULL, "MPI_COMM_NULL"), (bridge, "an intercommunicator")]
                {
                    let refusal = Group::from_fortran_handle(ffi::RSMPI_Comm_c2f(raw)).unwrap_err();
                    assert!(refusal.message.contains(fault), "{refusal}");
                }
                let elsewhere = std::thread::scope(|scope| scope.spawn(|| copy.check_usable()).join());
                assert!(elsewhere.unwrap().unwrap_err().message.contains("thread"));
            }
        });
    }

    /// Runs `body` on two ranks on which MPI has not started.
    fn before_mpi(test: &str, body: fn()) {
        const IS_RANK: &str = "ADOMSOLVE_TEST_LIFETIME";
        if std::env::var_os(IS_RANK).is_some() {
            return body();
        }
        let output = run_as_ranks(test, 2, (IS_RANK, "1".as_ref()));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        assert!(String::from_utf8_lossy(&output.stdout).contains("running 1 test"));
    }

    #[test]
    fn mpi_ends_with_the_last_group() {
        before_mpi("mpi_ends_with_the_last_group", || {
            let last = Group::world().unwrap().duplicate();
            drop(Group::world().unwrap());
            assert_eq!(last.ranks().count(1), 2);
            drop(last);
            assert!(Group::world().unwrap_err().message.contains("finalised"));
        });
    }

    #[test]
    fn a_host_ends_the_mpi_that_it_started() {
        before_mpi("a_host_ends_the_mpi_that_it_started", || {
            let host = mpi::initialize().unwrap();
            drop(Group::world().unwrap());
            let survivor = Group::world().unwrap();
            drop(host);
            assert!(survivor.check_usable().unwrap_err().message.contains("finalised"));
        });
    }
}
