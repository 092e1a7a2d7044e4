//! The discrete equation: a conductance for each edge, a volume for each unknown, and given nodes.
//!
//! Every equation is divided by its node's volume, so that at the unknown nodes
//! `stiffness(u) + reaction(u) - load = 0`. An inflow is a load on its side, or a reaction there if
//! it uses u. At the nodes that a slab leaves out, all three terms are zero.

mod balance;
mod changes;
mod conduction;
mod conservation;
mod cubature;
mod cut;
mod differences;
mod drift;
mod equation;
mod extent;
mod floating;
mod flux;
mod given;
mod jacobian;
mod jumps;
mod linearised;
mod load;
mod mass;
mod network;
mod open;
mod overshoot;
mod patch;
mod pieces;
mod plateau;
mod pockets;
mod reaction;
mod regions;
mod relaxation;
mod residual;
mod revision;
mod sampler;
mod seam;
mod shape;
mod solvability;
mod stages;
mod start;
#[cfg(test)]
mod tests;
mod time;
mod totals;
mod unresolved;
mod volumes;
mod wetting;

pub use balance::{SURE_BALANCE, check_balance};
pub use changes::Changes;
#[cfg(test)]
pub use conduction::Stencil;
pub use conduction::{Edges, Exponents, Operands, floor_warning};
pub use conservation::{imbalance, rounding_of_inflows};
pub use equation::Equation;
pub use extent::{Extent, NodalRule};
pub use floating::Conductors;
pub use flux::{
    Flux, Integral, Reading, VectorFields, has_smooth_conductivity, read_polynomial, scalar_field,
    uses_gradient,
};
pub use jacobian::{Jacobian, Matrix};
pub use jumps::{Jumps, jumps_along};
pub use linearised::{Linearised, Slope};
pub use load::StreamedLoad;
pub use network::DefiniteNeighbour;
pub use open::Inside;
pub use overshoot::TrialStep;
pub use patch::Patch;
pub use reaction::{State, TRIAL_VALUES, Way, domain, may_fall, ranges};
pub use regions::{Account, Footprint, Ledger};
pub use residual::ResidualOutline;
pub use revision::is_sampled_anew;
pub use sampler::{Sampler, check_finite, sample_nodes};
pub use start::outside_domain;
pub use time::{Accumulation, Demand, Supply};
pub use totals::{check_faces, totals};
pub use unresolved::unresolved_terms;
