//! The discrete equation: stiffness, mass, reaction and boundary terms.
//!
//! Every equation is divided by its node's volume, so that at the unknown nodes
//! `stiffness(u) + reaction(u) - load = 0`. An inflow is a load on its side, or a reaction there if
//! it uses u.

mod balance;
mod equation;
mod kernels;
mod mass;
mod reaction;
mod sampler;
mod sides;
mod stencil;
mod totals;
pub mod vector;

pub use balance::check_balance;
pub use equation::Equation;
pub use kernels::Operands;
pub use reaction::{Linearisation, TRIAL_VALUES, Tangent};
pub use sampler::{check_finite, sample_nodes};
#[cfg(test)]
pub use stencil::Stencil;
pub use totals::totals;
