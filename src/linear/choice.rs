//! The choice of preconditioner: the Poisson solver for smooth problems, multigrid for rough or stiff ones, and on a
//! line the matrix's own factors.

use super::LinearSolver;
use super::kirchhoff::Potential;
use super::scaling::{ROUGHEST_SCALED, ScaleFactors, Scaling};
use crate::clock::{self, Phase};
use crate::grid::{Slab, vector};
use crate::model::Preconditioner;
use crate::operator::Conductors;
use crate::operator::{DefiniteNeighbour, Edges, Equation, Matrix, Slope};
use crate::parallel::ExactSum;

/// Conjugate gradients halve the error with each iteration at this condition number. Multigrid does
/// better than that on any problem, for about the same cost an iteration.
const BREAK_EVEN_CONDITION: f64 = 9.0;
/// Up to this condition number, a conductivity has no feature that a coarser grid would miss, as a rule.
const SMOOTH_CONDITION: f64 = 4.0;
/// Multigrid's lowest eigenvalue is not taken to be above this, which is about what aggregation reaches.
const MULTIGRID_LOWEST: f64 = 0.2;
/// A bound on the eigenvalues this far below that of the stiffness is so loose that estimates are cheaper.
const LOOSEST_BOUND: f64 = 0.02;
/// A bound this far below it asks more of a linear solve than rounding allows.
const USELESS_BOUND: f64 = 1e-9;
/// A shift leaves the Laplacian this share of its lowest eigenvalue, so that it is far from singular.
const LEAST_MARGIN: f64 = 0.1;
/// With no value side it is the shift that keeps the Laplacian invertible, so it is at least this share.
const LEAST_CLOSED_SHIFT: f64 = 1e-9;

/// How to approximate the inverse of the stiffness plus a slope.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Inverse {
    /// The Poisson solver with this shift is exact.
    Direct(f64),
    /// `S (L + shift)^-1 S`, where S is constant or 1 / sqrt(a).
    Poisson(f64),
    /// `D^-1 (L + shift)^-1`, which is not symmetric.
    Kirchhoff(f64),
    Multigrid,
    /// On a line: the factors of the matrix itself, or else of its definite neighbour.
    Factors {
        are_exact: bool,
        are_indefinite: bool,
    },
}

impl Inverse {
    pub fn is_exact(self) -> bool {
        matches!(self, Self::Direct(_) | Self::Factors { are_exact: true, .. })
    }
}

/// What is known of the preconditioned matrix's lowest eigenvalue.
#[derive(Clone, Copy, Debug)]
pub enum Lowest {
    AtLeast(f64),
    /// It must be estimated, but not above this.
    EstimatedBelow(f64),
}

/// A preconditioner that is ready for one matrix.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub inverse: Inverse,
    pub(super) lowest: Lowest,
    /// Multigrid could take over, should this prove slow.
    pub(super) has_fallback: bool,
}

impl Plan {
    /// Whether its preconditioner is symmetric, given the matrix that it was made for.
    pub(super) fn is_symmetric(&self, matrix: Matrix) -> bool {
        matches!(self.inverse, Inverse::Poisson(_) | Inverse::Direct(_)) || !matrix.is_directed()
    }
}

/// What limits the choice.
#[derive(Clone, Copy)]
pub struct Preference {
    /// Otherwise even an exact inverse serves only as a preconditioner.
    pub allows_direct: bool,
    /// The Poisson solver has proved slow, on this grid or a coarser one.
    pub distrusts_poisson: bool,
}

impl LinearSolver {
    /// Collective.
    fn scaling(&mut self, edges: &Edges) -> Scaling {
        match edges.stencil() {
            Some((_, Some(sampled))) => {
                *self.scaling.get_or_insert_with(|| Scaling::of(&self.equation.slab, edges, sampled))
            }
            _ => Scaling { applies: false, condition: edges.conductivity.contrast() },
        }
    }

    /// Whether a varies too wildly for the Poisson solver, or a coarser grid, to resemble the stiffness. Collective.
    pub fn has_rough_conductivity(&mut self, edges: &Edges) -> bool {
        edges.conductivity.contrast() > BREAK_EVEN_CONDITION
            && self.scaling(edges).condition > BREAK_EVEN_CONDITION
    }

    /// Whether a varies so smoothly that the scaled Poisson solver is the preconditioner, and a good one. Collective.
    pub fn has_smooth_conductivity(&mut self, edges: &Edges) -> bool {
        let Scaling { applies, condition } = self.scaling(edges);
        applies && condition <= SMOOTH_CONDITION && self.setting != Preconditioner::Multigrid
    }

    /// Whether the conductivity is rough, or the domain's shape rules the Poisson solver out. Collective.
    pub fn is_rough(&mut self, edges: &Edges) -> bool {
        !edges.resembles_laplacian() || self.has_rough_conductivity(edges)
    }

    /// Chooses and sets up a preconditioner for a matrix. Collective.
    pub(super) fn prepare(&mut self, matrix: Matrix, preference: Preference) -> Plan {
        let (equation, edges, slope) = (&self.equation.clone(), matrix.edges(), matrix.slope());
        let has_poisson = equation.edges.resembles_laplacian();
        let is_singular = slope.range == [0.0; 2] && equation.is_closed() && !equation.is_floating;
        if self.equation.slab.grid.dimensions() == 1 {
            // In a directed network, the constants are not what a floating problem leaves open.
            return self.line_plan(
                matrix,
                preference.allows_direct
                    && !is_singular
                    && equation.conductors.is_none()
                    && !(equation.is_floating && matrix.is_directed()),
            );
        }
        let a = &edges.conductivity;
        let is_exact = edges.resembles_laplacian()
            && !a.varies()
            && !matrix.has_conductivity_slope()
            && slope.is_uniform()
            && !is_singular;
        if is_exact && preference.allows_direct && self.setting != Preconditioner::Multigrid {
            let inverse = Inverse::Direct(slope.range[0] / a.min);
            return Plan { inverse, lowest: Lowest::AtLeast(1.0), has_fallback: false };
        }
        if let Some(plan) = self.kirchhoff_plan(equation, matrix, preference) {
            return plan;
        }
        // A falling reaction slows both preconditioners alike, so only a rising one counts here.
        let [least, most] = slope.range.map(|slope| slope.max(0.0));
        let worst_condition = a.contrast() * (1.0 + (most - least) / (edges.diffusion_rate() + least));
        let could_gain = self.setting == Preconditioner::Auto
            && (worst_condition > BREAK_EVEN_CONDITION || a.vanishes || matrix.has_conductivity_slope());
        // Where the reaction outweighs the stiffness at some nodes only, no constant shift can match it.
        let is_stiff = most - least > a.typical() * edges.laplacian_diagonal() + least;
        let needs_multigrid =
            could_gain && (preference.distrusts_poisson || is_stiff || self.is_rough(edges));
        if needs_multigrid && !self.has_room_for_multigrid && has_poisson {
            warning!(
                "multigrid would suit this problem, but does not fit in memory: use more nodes to have it"
            );
            self.setting = Preconditioner::Poisson;
        }
        if !has_poisson
            || self.has_room_for_multigrid && self.hides_constant(equation, matrix)
            || self.setting == Preconditioner::Multigrid
            || needs_multigrid && self.has_room_for_multigrid
        {
            let fit = self.fit_multigrid(equation, matrix);
            return Plan {
                inverse: Inverse::Multigrid,
                lowest: Lowest::EstimatedBelow(fit * MULTIGRID_LOWEST * self.softness()),
                has_fallback: false,
            };
        }
        Plan {
            has_fallback: could_gain && self.has_room_for_multigrid,
            ..self.poisson_plan(equation, matrix)
        }
    }

    /// How much softer than its network the matrix may be. A floating region that is taken for a given value resists as one cell
    /// does, and in truth as the whole domain.
    fn softness(&self) -> f64 {
        let cells = self.equation.slab.grid.cells().into_iter().max().unwrap_or(1);
        if Conductors::lack_islands(&self.equation.problem) { 0.1 / cells as f64 } else { 1.0 }
    }

    /// Whether only a long step's small shift fixes the constant in u. Scaling by sqrt(a) then hides an error in that constant, and no
    /// later correction of the stage would find it. Collective.
    fn hides_constant(&mut self, equation: &Equation, matrix: Matrix) -> bool {
        let (slab, edges) = (&equation.slab, matrix.edges());
        equation.is_in_time()
            && !slab.grid.has_value_side()
            && self.scaling(edges).applies
            && mean_over_conductivity(slab, edges, matrix.slope(), None)
                < LEAST_MARGIN * edges.laplacian_eigenvalue()
    }

    /// The Poisson solver in Kirchhoff's potential, if a depends on u alone and the reaction is not stiff. Collective.
    fn kirchhoff_plan(
        &mut self,
        equation: &Equation,
        matrix: Matrix,
        preference: Preference,
    ) -> Option<Plan> {
        self.potential = None;
        let is_allowed = preference.allows_direct
            && !preference.distrusts_poisson
            && self.setting != Preconditioner::Multigrid;
        let is_homogeneous =
            matches!(&equation.problem.conductivity[..], [only] if !only.formula.uses_position());
        if !(is_allowed
            && is_homogeneous
            && matrix.has_conductivity_slope()
            && equation.edges.resembles_laplacian())
            || equation.is_floating
        {
            return None;
        }
        let (edges, potential) = (matrix.edges(), Potential::of(&self.equation.slab, matrix)?);
        let ([least, most], is_closed) = (potential.range, !self.equation.slab.grid.has_value_side());
        let shift = definite_shift(potential.mean, edges.laplacian_eigenvalue(), is_closed);
        let eigenvalue = if is_closed { 0.0 } else { edges.laplacian_eigenvalue() };
        let bound = (eigenvalue + least) / (eigenvalue + shift);
        let is_stiff = most - least.max(0.0) > edges.laplacian_diagonal() + least.max(0.0);
        self.potential = (!is_stiff).then_some(potential);
        (!is_stiff).then_some(Plan {
            inverse: Inverse::Kirchhoff(shift),
            lowest: Lowest::EstimatedBelow(if bound > LOOSEST_BOUND { bound.min(1.0) } else { 1.0 }),
            has_fallback: self.setting == Preconditioner::Auto && self.has_room_for_multigrid,
        })
    }

    /// Collective.
    fn line_plan(&mut self, matrix: Matrix, are_exact: bool) -> Plan {
        let _span = clock::enter(Phase::Setup);
        self.factors = None;
        self.factors = DefiniteNeighbour::new(&self.equation, matrix).factorise(are_exact);
        let are_indefinite = self
            .equation
            .slab
            .world
            .any(self.factors.as_ref().is_some_and(|chain| chain.negative_pivots() > 0));
        let lowest = if are_exact { Lowest::AtLeast(1.0) } else { Lowest::EstimatedBelow(self.softness()) };
        Plan { inverse: Inverse::Factors { are_exact, are_indefinite }, lowest, has_fallback: false }
    }

    /// Collective.
    fn poisson_plan(&mut self, equation: &Equation, matrix: Matrix) -> Plan {
        let (slab, edges, slope) = (&self.equation.slab.clone(), matrix.edges(), matrix.slope());
        let (a, is_scaled) = (&edges.conductivity, self.scaling(edges).applies);
        if is_scaled {
            self.scale_factors.get_or_insert_with(|| ScaleFactors::new(slab, edges).into());
        }
        let (eigenvalue, is_closed) = (edges.laplacian_eigenvalue(), !slab.grid.has_value_side());
        let mean = || mean_over_conductivity(slab, edges, slope, self.scale_factors.as_deref());
        let shift = match slope.range {
            // Scaling moves the null space away from the constants, so the Laplacian must lose its own.
            _ if equation.is_floating => {
                if is_scaled {
                    eigenvalue
                } else {
                    0.0
                }
            }
            [0.0, 0.0] if !is_closed => 0.0,
            _ => definite_shift(to_few_digits(mean()), eigenvalue, is_closed),
        };
        // The matrix is at least min a * L + min slope, and the preconditioner about reference * (L + shift).
        let reference = if is_scaled { a.max } else { a.typical() };
        let eigenvalue = if is_closed && !equation.is_floating { 0.0 } else { eigenvalue };
        let (of_stiffness, least) = (a.min / reference, a.min * eigenvalue + slope.range[0]);
        let bound = least / (reference * (eigenvalue + shift));
        let is_bounded = !matrix.has_conductivity_slope() && !a.vanishes;
        let lowest = match is_bounded
            && least > LOOSEST_BOUND * a.min * eigenvalue
            && bound > USELESS_BOUND * of_stiffness
        {
            _ if self.hides_constant(equation, matrix) => Lowest::EstimatedBelow(
                of_stiffness * shift / (ROUGHEST_SCALED * edges.laplacian_eigenvalue()),
            ),
            true => Lowest::AtLeast(bound.min(of_stiffness)),
            false => Lowest::EstimatedBelow(of_stiffness),
        };
        Plan { inverse: Inverse::Poisson(shift), lowest, has_fallback: false }
    }
}

/// The shift for a slope of this `mean`. Its magnitude keeps the preconditioner definite where the matrix is not.
fn definite_shift(mean: f64, eigenvalue: f64, is_closed: bool) -> f64 {
    match is_closed {
        true => mean.abs().max(LEAST_CLOSED_SHIFT * eigenvalue),
        false => (eigenvalue + mean).abs().max(LEAST_MARGIN * eigenvalue) - eigenvalue,
    }
}

/// A preconditioner needs no more of a shift, and keeps its factors from step to step while the shift stays the same.
fn to_few_digits(value: f64) -> f64 {
    const DROPPED_BITS: u32 = 42;
    f64::from_bits(value.to_bits() >> DROPPED_BITS << DROPPED_BITS)
}

/// The mean of the slope over a, or over its typical value without the `factors` of a scaled solver. Collective.
fn mean_over_conductivity(slab: &Slab, edges: &Edges, slope: &Slope, factors: Option<&ScaleFactors>) -> f64 {
    let _span = clock::enter(Phase::Operator);
    let sums = slab.unknown_rows().in_blocks((), |block, ()| {
        let mut values = vec![0.0; slab.grid.axes[0].unknowns().len()];
        let [mut total, mut count] = [(); 2].map(|()| ExactSum::default());
        // A sample could miss the one side that fixes the constant.
        for row in block.filter(|&row| slab.is_sampled(row) || !slab.grid.has_value_side()) {
            slope.row(slab, row, &mut values);
            vector::scale(&mut values, 1.0 / edges.conductivity.typical());
            if let Some(factors) = factors {
                let squares = factors.row(slab, row).iter().map(|&factor| f64::from(factor).powi(2));
                values.iter_mut().zip(squares).for_each(|(value, square)| *value *= square);
            }
            total.add(vector::row_total(slab, row, &values));
            count.add(vector::row_share(slab, row) * values.len() as f64);
        }
        [total, count]
    });
    let [total, count] = slab.world.sum_each(sums);
    total / count
}
