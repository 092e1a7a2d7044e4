//! Solving with the Jacobian: Newton's correction, which is also every method's error estimate.

mod conjugate;
mod correction;
mod linearised;
mod minres;
mod preconditioner;
mod ritz;
mod scaling;
mod system;

pub use correction::{Correction, Goal, KrylovRecord, Verdict, estimate_error};
pub use linearised::Linearised;
pub use scaling::InverseRoot;
pub use system::System;
