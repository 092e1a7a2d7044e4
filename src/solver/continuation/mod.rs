//! Following a branch of solutions of F(u, p) = 0 as the parameter p changes, by pseudo-arclength
//! continuation (Keller, 1977). A sweep walks the same way, and reports only the values that were asked for.
//!
//! Every point is corrected and judged on the full grid. Coarser grids bring it a start and a tangent.

mod branch_level;
mod corrector;
mod events;
mod fold;
mod hyperplane;
mod interior;
mod nested;
mod pace;
mod point;
mod state;
mod step;
mod sweep;
mod walker;

use super::monitor::Halt;
use crate::error::Error;
use crate::krylov::{MINRES_VECTORS, RESTARTS};
pub use fold::Fold;
pub use point::Point;
pub use state::{Ending, Facts, State};
pub use walker::{News, Walker};

/// The points, tangents and derivatives that are held beside the fields of Newton's method, and the coarse grids.
const OWN_FIELDS: usize = 14;
/// How many more fields than Newton's method it needs at least, and may come to use.
pub const EXTRA_FIELDS: [usize; 2] = [OWN_FIELDS, OWN_FIELDS + RESTARTS[1] + 3 - MINRES_VECTORS];

/// Why a try has come to nothing.
pub enum Setback {
    /// A shorter step may do. With a clause that says what went wrong.
    Rejected(String),
    Halted(Halt),
}

type Attempt<T> = Result<T, Setback>;

fn reject<T>(reason: &str) -> Attempt<T> {
    Err(Setback::Rejected(reason.to_owned()))
}

/// The problem has no meaning at this value of the parameter.
impl From<Error> for Setback {
    fn from(error: Error) -> Self {
        Self::Rejected(error.message)
    }
}
