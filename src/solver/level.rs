//! One grid's equation, with what every method needs to work on it.

use super::preconditioner::{Plan, Preconditioners};
use super::task::Task;
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::grid::{Field, Slab};
use crate::krylov::System;
use crate::operator::{Equation, Jacobian, Matrix, floor_warning};

/// An axis is not coarsened below this many cells.
const FEWEST_CELLS: usize = 16;
/// If it is set, no method starts from coarser grids. That must change the cost, and never the answer.
const NO_COARSE_GRIDS_VARIABLE: &str = "ADOMSOLVE_NO_COARSE_GRIDS";

/// The work of this invocation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// On this grid.
    pub poisson_solves: u64,
    /// Poisson solves and multigrid cycles on this grid.
    pub linear_iterations: u64,
    /// The same over this grid and the coarser ones, each weighted by its share of the unknowns.
    pub work: f64,
    /// By this rank's Poisson solves, on all those grids.
    pub bytes_sent: u64,
}

/// The solution on a coarser grid.
pub(super) struct CoarseSolution {
    pub slab: Slab,
    /// With halos.
    pub u: Field,
}

pub struct Level {
    /// With the nodes that are left out.
    pub slab: Slab,
    pub equation: Equation,
    pub preconditioners: Preconditioners,
    /// The default start, once it is known.
    pub(super) start: Option<f64>,
    /// Those that the answer came from, the finest last.
    pub(super) coarse_solutions: Vec<CoarseSolution>,
    /// On coarser grids, and with earlier preconditioners.
    other_cost: Cost,
    has_warned_of_floor: bool,
}

impl Level {
    /// Collective.
    pub fn new(task: &Task, slab: Slab) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let mut equation = Equation::new(task.problem, &slab, task.data)?;
        equation.take_mean_of(task.model_of_mean())?;
        let preconditioners = Preconditioners::new(task, &equation);
        Ok(Self {
            slab: equation.slab.clone(),
            equation,
            preconditioners,
            start: None,
            coarse_solutions: Vec::new(),
            other_cost: Cost::default(),
            has_warned_of_floor: false,
        })
    }

    /// Turns to a task with other parameters or fields on the same grid. On failure nothing changes. Collective.
    pub fn update(&mut self, task: &Task) -> Result<()> {
        *self = Self::new(task, self.slab.unmasked())?;
        Ok(())
    }

    /// Turns to a related problem on the same grid. Its preconditioners are made anew if it `is_new_matrix`.
    pub(super) fn replace_equation(&mut self, task: &Task, equation: Equation, is_new_matrix: bool) {
        if is_new_matrix {
            self.other_cost = self.cost();
            self.preconditioners = Preconditioners::new(task, &equation);
        }
        (self.slab, self.equation, self.start) = (equation.slab.clone(), equation, None);
    }

    /// The cell counts of the grids below this one, coarsest first. Data fields are held for the full
    /// grid only, and holes spoil interpolation, so with either there are none. Collective.
    pub(super) fn coarser_grids(&self, task: &Task) -> Vec<Vec<usize>> {
        if self.slab.world.any(std::env::var_os(NO_COARSE_GRIDS_VARIABLE).is_some()) {
            return Vec::new();
        }
        let halved = |cells: &Vec<usize>| {
            let halve = |&count: &usize| if count >= 2 * FEWEST_CELLS { count.div_ceil(2) } else { count };
            Some(cells.iter().map(halve).collect())
                .filter(|coarser| coarser != cells && task.data.is_empty() && !self.has_holes())
        };
        let mut grids: Vec<_> = std::iter::successors(halved(&self.slab.grid.cells()), halved).collect();
        grids.reverse();
        grids
    }

    /// The same problem on other cells; `None` if its formulas have no meaning there. Collective.
    pub(super) fn with_cells(&self, task: &Task, cells: &[usize]) -> Option<Self> {
        Self::new(task, Slab::new(self.slab.grid.with_cells(cells), self.slab.world))
            .ok()
            .filter(|level| !level.has_holes())
    }

    /// Whether a is 0 anywhere, whatever u is.
    pub fn has_holes(&self) -> bool {
        self.equation.edges.conductivity.vanishes
    }

    /// Warns if a solution leans on a floor of a(u), once for all those of a branch. Collective.
    pub(super) fn warn_of_floor(&mut self, task: &Task, u: &Field) {
        if !self.has_warned_of_floor
            && let Some(warning) = floor_warning(&self.equation, u)
        {
            warning!("{warning}");
            self.has_warned_of_floor = true;
        }
    }

    /// Counts what was spent on a coarser grid.
    pub(super) fn charge(&mut self, coarse: &Level) {
        let share = coarse.slab.grid.unknowns() as f64 / self.slab.grid.unknowns() as f64;
        self.other_cost.work += share * coarse.cost().work;
        self.other_cost.bytes_sent += coarse.cost().bytes_sent;
    }

    pub fn cost(&self) -> Cost {
        let poisson = self.preconditioners.usage();
        let linear_iterations = poisson.solves + self.preconditioners.cycles();
        Cost {
            poisson_solves: poisson.solves + self.other_cost.poisson_solves,
            linear_iterations: linear_iterations + self.other_cost.linear_iterations,
            work: linear_iterations as f64 + self.other_cost.work,
            bytes_sent: poisson.bytes_sent + self.other_cost.bytes_sent,
        }
    }

    /// Lends `work` the system `matrix x = scale * right_side`, preconditioned as planned.
    pub(super) fn with_system<T>(
        &mut self,
        (matrix, plan): (Matrix, &Plan),
        (right_side, scale): (&Field, f64),
        work: impl FnOnce(&mut System) -> T,
    ) -> T {
        let _span = clock::enter(Phase::Operator);
        let Equation { slab, reaction, is_floating, .. } = &mut self.equation;
        work(&mut System {
            slab,
            operator: &mut Jacobian::new(slab, reaction, matrix),
            preconditioner: &mut self.preconditioners.applying(plan, matrix.edges()),
            right_side,
            scale,
            is_singular: *is_floating,
        })
    }
}
