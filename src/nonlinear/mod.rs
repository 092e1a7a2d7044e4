//! Newton's method, Picard's iteration and the flow in pseudo-time, for any [`Problem`]. They know nothing of grids.

pub mod decay;
pub mod flow;
mod line_search;
pub mod newton;
pub mod picard;
#[cfg(test)]
mod tests;
pub mod wetting;

pub use line_search::{LineSearch, Merit, Norm};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A value of the unknown u, with its residual F(u).
pub trait Iterate {
    /// Max |u|. Tolerances are relative to it.
    fn size(&self) -> f64;

    /// A lower bound on its error, as the residual alone shows.
    fn least_error(&self) -> f64;
}

/// An iterate that has passed the test of convergence.
pub struct Root<I> {
    pub at: I,
    /// The estimate, over max |u|.
    pub error: f64,
}

/// All that the methods may know of a problem.
#[derive(Clone, Copy, Default)]
pub struct Properties {
    pub tolerance: f64,
    pub is_linear: bool,
    /// It has a second matrix, with its coefficients frozen, whose steps are slow but sure.
    pub can_lag: bool,
    /// How many steps a front would take to cross the domain, at one cell a step.
    pub diameter: usize,
}

/// What a correction is wanted for.
#[derive(Clone, Copy)]
pub struct Request {
    /// On the iterate's error, relative to max |u|.
    pub tolerance: f64,
    /// The least and the most that the correction may lack, relative to itself.
    pub forcing: [f64; 2],
    /// Otherwise a correction is wanted, however small.
    pub may_converge: bool,
    /// The iterate is a start, which may be so good that a rough correction will do.
    pub is_first: bool,
    /// By the lagged matrix, and not the Jacobian.
    pub is_lagged: bool,
    /// Otherwise negative curvature ends the solve.
    pub allows_indefinite: bool,
    /// Otherwise a direct solver serves only as a preconditioner.
    pub allows_direct: bool,
}

impl Request {
    /// For a correction by the Jacobian, unless the iterate is within the `tolerance`.
    pub fn new(tolerance: f64, forcing: [f64; 2]) -> Self {
        let (is_first, is_lagged) = (false, false);
        Self {
            tolerance,
            forcing,
            may_converge: true,
            is_first,
            is_lagged,
            allows_indefinite: true,
            allows_direct: true,
        }
    }
}

/// The x of `J x = F(u)`, which is to be subtracted from u.
pub struct Correction<D> {
    pub direction: D,
    /// Max |x|.
    pub size: f64,
    /// That size and all that x may lack: a bound on the iterate's error.
    pub error: f64,
    pub is_indefinite: bool,
    /// It is not as accurate as was asked for.
    pub is_poor: bool,
    /// It is only an estimate, for a start that hardly needs one.
    pub is_rough: bool,
}

pub enum Outcome<D> {
    /// The iterate is within the tolerance, with this error over max |u|.
    Converged(f64),
    Found(Correction<D>),
    NegativeCurvature,
    /// With a clause that says how.
    Failed(&'static str),
}

/// F(u) = 0. Every method may be collective.
///
/// A method's `history` is all that it keeps from step to step. A problem that saves it with the iterate, and hands it
/// back through [`Self::resumed`], can be stopped and go on with the same bits.
pub trait Problem {
    type Iterate: Iterate;
    type Direction;
    /// Why the problem ends an iteration, such as a request to stop.
    type Halt;

    fn properties(&self) -> Properties;

    fn correction(
        &mut self,
        at: &Self::Iterate,
        request: Request,
        history: &impl Serialize,
    ) -> Result<Outcome<Self::Direction>, Self::Halt>;

    /// The iterate that `length` times a correction leads to. The problem may limit the step, and if asked it `relaxes`
    /// single unknowns whose tangent misleads. `None` where F has no meaning, or beyond a pole.
    fn advance(
        &mut self,
        from: &Self::Iterate,
        correction: &Correction<Self::Direction>,
        length: f64,
        relaxes: bool,
    ) -> Result<Option<Self::Iterate>, Self::Halt>;

    /// If a converged iterate needs one more step to be acceptable: the share of its error that the step may leave.
    fn refinement(&mut self, _root: &Self::Iterate) -> Option<f64> {
        None
    }

    /// If a root is one of a continuum and not the one that is wanted: a start nearer to that.
    fn better_start(&mut self, _root: &Self::Iterate) -> Option<Self::Iterate> {
        None
    }

    /// u = 0, if that is a root exactly.
    fn trivial_root(&mut self) -> Option<Self::Iterate> {
        None
    }

    /// Says that the next matrix will not resemble the last.
    fn forget_spectrum(&mut self) {}

    /// Tells of a step of this `size` that has led to `at`.
    fn record(
        &mut self,
        _at: &Self::Iterate,
        _size: f64,
        _history: &impl Serialize,
    ) -> Result<(), Self::Halt> {
        Ok(())
    }

    /// The history that was saved, if the method goes on from a checkpoint.
    fn resumed<H: DeserializeOwned>(&mut self) -> Option<H> {
        None
    }
}
