//! The ranks that a caller gives to a solver.

use std::fmt;

use super::Error;
use crate::parallel::Group;

/// Some MPI ranks, with a communicator of their own. Clones share it.
///
/// ```no_run
/// use adomsolve_mpi::{Communicator, Config, Solver};
///
/// let world = Communicator::world()?;
/// let color = world.rank() as u32 % 2;
/// let config = Config::from_file("plate.toml")?.with(&format!("equation.source={color}"))?;
/// let solution = Solver::with_communicator(&config, &world.split(color)?)?.solve()?;
/// # Ok::<(), adomsolve_mpi::Error>(())
/// ```
#[derive(Clone)]
pub struct Communicator(pub(super) Group);

impl Communicator {
    /// All ranks of the job. Collective.
    ///
    /// If MPI is not running, this starts it. MPI is then finalised when the last communicator, solver and solution on it
    /// is dropped, and cannot be started again. An MPI that the caller has started is the caller's to finalise.
    pub fn world() -> Result<Self, Error> {
        Group::world().map(Self).map_err(Error::new)
    }

    /// The ranks of a communicator of the caller's, which is duplicated and so may be freed afterwards. Collective.
    ///
    /// # Safety
    /// `handle` is what `MPI_Comm_c2f` gives for a communicator that has not been freed, in the MPI library that this
    /// crate is linked to.
    pub unsafe fn from_fortran_handle(handle: i32) -> Result<Self, Error> {
        // SAFETY: the caller vouches for the handle.
        unsafe { Group::from_fortran_handle(handle) }.map(Self).map_err(Error::new)
    }

    /// The ranks that pass the same `color`, in their present order. Collective.
    pub fn split(&self, color: u32) -> Result<Self, Error> {
        self.0.check_usable().map_err(Error::new)?;
        Ok(Self(self.0.split(color)))
    }

    /// This process's place among the ranks, from 0.
    pub fn rank(&self) -> usize {
        self.0.ranks().rank()
    }

    /// How many ranks there are.
    pub fn size(&self) -> usize {
        self.0.ranks().size()
    }

    /// A handle for the caller's own messages among these ranks, which `MPI_Comm_f2c` takes. It is valid while this
    /// communicator lives, and must not be freed. `None` if this thread may not call MPI, or MPI has been finalised.
    pub fn fortran_handle(&self) -> Option<i32> {
        self.0.fortran_handle()
    }
}

impl fmt::Debug for Communicator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Communicator").field("rank", &self.rank()).field("size", &self.size()).finish()
    }
}
