//! The discrete equation: a conductance for each edge, a volume for each unknown, and given nodes.
//!
//! Every equation is divided by its node's volume, so that at the unknown nodes
//! `stiffness(u) + reaction(u) - load = 0`. An inflow is a load on its side, or a reaction there if
//! it uses u.

mod balance;
mod edges;
mod equation;
mod given;
mod jacobian;
mod jumps;
mod kernels;
mod linearised;
mod mass;
mod patch;
mod reaction;
mod sampler;
mod stencil;
#[cfg(test)]
mod tests;
mod totals;
mod volumes;

pub use balance::check_balance;
pub use edges::Edges;
pub use equation::Equation;
pub use jacobian::{DefiniteNeighbour, Jacobian, Matrix};
pub use jumps::{Jumps, jumps};
pub use kernels::Operands;
pub use linearised::{Linearised, Slope};
pub use patch::Patch;
pub use reaction::{Reaction, TRIAL_VALUES, may_fall};
pub use sampler::{check_finite, sample_nodes};
#[cfg(test)]
pub use stencil::Stencil;
pub use totals::{imbalance, totals};
pub use volumes::Volumes;
