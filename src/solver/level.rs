//! One grid's equation, with all that is set up to solve it.

use std::sync::Arc;

use super::lifting::Lifting;
use super::memory::multigrid_fields;
use super::open;
use super::task::{Circumstances, Task};
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::grid::{Field, Grid, Slab};
use crate::linear::LinearSolver;
use crate::model::SolverSettings;
use crate::operator::{Changes, Equation, Linearised, floor_warning};
use crate::poisson::OpenSides;

/// The work done on a level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    /// On this grid.
    pub poisson_solves: u64,
    /// Poisson solves and multigrid cycles on this grid.
    pub linear_iterations: u64,
    /// Linear iterations on this grid and the coarser ones, each weighted by its grid's share of the unknowns.
    pub work: f64,
    /// By this rank's Poisson solves, on all those grids.
    pub bytes_sent: u64,
    /// How often transforms were planned or multigrid was built, on all those grids.
    pub set_ups: u64,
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
    pub equation: Arc<Equation>,
    pub settings: SolverSettings,
    pub linear: LinearSolver,
    pub(super) circumstances: Circumstances,
    /// The default start, once it is known.
    start: Option<f64>,
    /// Once a Poisson solve has needed it.
    lifting: Option<Arc<Lifting>>,
    /// Once James's method has needed them.
    pub(super) open_sides: Option<OpenSides>,
    /// The largest magnitude of the load on the sides across x, if James's method has seen it.
    pub(super) load_across_x: Option<f64>,
    /// The coarse solutions that the answer came from, the finest last.
    pub(super) coarse_solutions: Vec<CoarseSolution>,
    /// Kept for the next solve, as they were last used.
    pub(super) coarse_levels: Vec<Level>,
    /// The work on other grids.
    other_cost: Cost,
    has_warned_of_floor: bool,
    /// In time: when the problem was sampled, if that is known.
    pub(super) time: Option<f64>,
    /// Its flows are reported or compared, and so must balance.
    pub(super) is_measured: bool,
}

fn shared(mut equation: Equation, task: &Task) -> Result<Arc<Equation>> {
    open::check(&equation)?;
    equation.take_mean_of(task.model_of_mean())?;
    Ok(equation.into())
}

/// A coarse grid always has room.
fn has_room_for_multigrid(task: &Task, slab: &Slab) -> bool {
    slab.grid.inside() != task.problem.grid
        || multigrid_fields(task.problem) <= task.circumstances.field_budget
}

impl Level {
    /// Collective.
    pub fn new(task: &Task, slab: Slab) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let equation = shared(Equation::new(task.problem, &slab, task.data)?, task)?;
        let mut level = Self {
            slab: equation.slab.clone(),
            linear: LinearSolver::new(equation.clone(), task.settings, has_room_for_multigrid(task, &slab)),
            equation,
            settings: task.settings.clone(),
            circumstances: task.circumstances,
            start: None,
            lifting: None,
            open_sides: None,
            load_across_x: None,
            coarse_solutions: Vec::new(),
            coarse_levels: Vec::new(),
            other_cost: Cost::default(),
            has_warned_of_floor: false,
            time: None,
            is_measured: slab.grid.inside() == task.problem.grid,
        };
        level.meet_open_sides();
        Ok(level)
    }

    /// Gives the open sides their values, if those can be had before the solve. Collective.
    fn meet_open_sides(&mut self) {
        if open::takes_james(&self.equation) {
            (self.equation, self.lifting) = (self.with_open_values(), None);
            let (changes, has_room) = (
                Changes { given_values: true, ..Changes::default() },
                has_room_for_multigrid(&self.task(), &self.slab),
            );
            self.linear.adopt(self.equation.clone(), changes, &self.settings, has_room);
        }
    }

    /// Turns to a task with other parameters or fields, and redoes only what depends on those. No bit depends on the
    /// tasks that came before, and on failure nothing changes. Collective.
    pub fn update(&mut self, task: &Task) -> Result<()> {
        let _span = clock::enter(Phase::Setup);
        let mut changes = Changes::between(&self.equation, task.problem, task.data);
        let equation = shared(self.equation.updated(task.problem, task.data)?, task)?;
        // The formulas alone cannot tell that a new reaction leaves the pockets as they were.
        changes.conductance &= !Arc::ptr_eq(&equation.edges, &self.equation.edges);
        self.equation = equation;
        self.linear.adopt(
            self.equation.clone(),
            changes,
            task.settings,
            has_room_for_multigrid(task, &self.slab),
        );
        (self.circumstances, self.time) = (task.circumstances, None);
        (self.slab, self.settings, self.start) = (self.equation.slab.clone(), task.settings.clone(), None);
        self.lifting.take_if(|_| changes.conductance || changes.given_values);
        self.meet_open_sides();
        Ok(())
    }

    /// What it is set up for.
    pub fn task(&self) -> Task<'_> {
        let (Self { settings, circumstances, .. }, equation) = (self, self.equation.stated());
        Task { problem: &equation.problem, settings, data: &equation.data, circumstances: *circumstances }
    }

    pub(super) fn is_full_grid(&self) -> bool {
        self.equation.stated().slab.grid == self.equation.stated().problem.grid
    }

    /// Whether the problem on another grid fits in memory beside this level. A coarse grid always does.
    pub(super) fn has_room_beside(&self, other: &Grid) -> bool {
        let share = other.unknowns() as f64 / self.slab.grid.unknowns() as f64;
        let fields = (1.0 + share) * multigrid_fields(&self.equation.problem) as f64;
        share < 1.0 || fields <= self.circumstances.field_budget as f64
    }

    /// Whether a is 0 anywhere, whatever u is: in a hole, along one axis only, or inside a region of given value.
    pub fn conductivity_vanishes(&self) -> bool {
        self.equation.edges.conductivity.vanishes
    }

    /// Collective.
    pub(super) fn lifting(&mut self) -> Arc<Lifting> {
        self.lifting.get_or_insert_with(|| Lifting::new(&self.equation).into()).clone()
    }

    /// At a `u` with halos. Collective.
    pub(super) fn linearise(&self, u: Field) -> Linearised {
        self.equation.load.prepare_for_passes();
        Linearised::new(&self.equation, u, self.settings.tolerance)
    }

    /// As [`Equation::default_start`]. Collective.
    pub(super) fn default_start(&mut self) -> Result<f64> {
        let start = self.start.map_or_else(|| self.equation.default_start(), Ok)?;
        Ok(*self.start.insert(start))
    }

    /// The user's guess, or else the default start, with halos. Collective.
    pub(super) fn start(&mut self) -> Result<Field> {
        match &self.settings.initial_guess {
            Some(guess) => self.equation.guess(guess),
            None => self.default_start().map(|value| self.equation.constant(value)),
        }
    }

    /// Warns if a solution leans on a floor of a(u), once until the next [`Self::begin_account`]. Collective.
    pub(super) fn warn_of_floor(&mut self, u: &Field) {
        if !self.has_warned_of_floor
            && let Some(warning) = floor_warning(&self.equation, u)
        {
            warning!("{warning}");
            self.has_warned_of_floor = true;
        }
    }

    /// Forgets the cost and the warnings so far.
    pub fn begin_account(&mut self) {
        (self.other_cost, self.has_warned_of_floor) = Default::default();
        self.linear.begin_account();
    }

    /// Counts what was spent on another grid.
    pub(super) fn charge(&mut self, other: &mut Level) {
        let (share, cost) =
            (other.slab.grid.unknowns() as f64 / self.slab.grid.unknowns() as f64, other.cost());
        self.other_cost.work += share * cost.work;
        self.other_cost.bytes_sent += cost.bytes_sent;
        self.other_cost.set_ups += cost.set_ups;
        other.begin_account();
    }

    /// Since it was made, or since [`Self::begin_account`].
    pub fn cost(&self) -> Cost {
        let (usage, other) = (self.linear.usage, self.other_cost);
        let linear_iterations = usage.poisson.solves + usage.multigrid_cycles;
        Cost {
            poisson_solves: usage.poisson.solves,
            linear_iterations,
            work: linear_iterations as f64 + other.work,
            bytes_sent: usage.poisson.bytes_sent + other.bytes_sent,
            set_ups: usage.set_ups + other.set_ups,
        }
    }
}
