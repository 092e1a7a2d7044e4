//! The grids below the full one: which are of use, and the problem on each.

use super::level::Level;
use super::task::Task;
use crate::grid::data::DataField;
use crate::grid::{Grid, Scheme, Slab};
use crate::model::{Problem, SolverSettings};

/// An axis is not coarsened below this many cells.
const FEWEST_CELLS: usize = 16;
/// If it is set, no method starts from coarser grids. That must change the cost, and never the answer.
const NO_COARSE_GRIDS_VARIABLE: &str = "ADOMSOLVE_NO_COARSE_GRIDS";

impl Level {
    /// The cell counts of the grids that may give this one a start, coarsest first. Holes and the jump of a periodic axis spoil interpolation, so with
    /// them there are none. Collective.
    pub(super) fn coarser_grids(&mut self) -> Vec<Vec<usize>> {
        if self.slab.world.any(std::env::var_os(NO_COARSE_GRIDS_VARIABLE).is_some())
            || self.conductivity_vanishes()
            || self.equation.problem.has_jump()
        {
            return Vec::new();
        }
        let whole = self.fields_to_keep_whole();
        let halved = |cells: &Vec<usize>| {
            let halve = |&count: &usize| if count >= 2 * FEWEST_CELLS { count.div_ceil(2) } else { count };
            let coarser: Vec<_> = cells.iter().map(halve).collect();
            let holds = |field: &DataField| field.fits(&self.slab.grid.with_cells(&coarser));
            (coarser != *cells && whole.iter().all(holds)).then_some(coarser)
        };
        let mut grids: Vec<_> = std::iter::successors(halved(&self.slab.grid.cells()), halved).collect();
        grids.reverse();
        grids
    }

    /// Whether some data are labels or a rough conductivity, of which u may hold finer features than the data do. Collective.
    pub fn has_rough_data(&mut self) -> bool {
        !self.fields_to_keep_whole().is_empty()
            || self.conductivity_vanishes()
                && self.equation.problem.conductivity.iter().any(|a| !a.formula.fields().is_empty())
    }

    /// Forgets the solutions on coarser grids that the answer came from.
    pub fn forget_coarse_solutions(&mut self) {
        self.coarse_solutions.clear();
    }

    /// The data fields whose means would be another problem: labels, which a formula or a region tells apart, and a rough
    /// conductivity, which does not conduct as its mean does. Collective.
    fn fields_to_keep_whole(&mut self) -> Vec<DataField> {
        let (equation, problem) = (&self.equation, &self.equation.stated().problem);
        let conditions = problem
            .regions
            .iter()
            .filter(|region| region.has_effect())
            .filter_map(|region| region.condition());
        let mut indices: Vec<_> = conditions.flat_map(|keyed| keyed.formula.fields()).collect();
        for formula in problem.formulas().map(|keyed| &keyed.formula) {
            indices.extend(formula.fields().into_iter().filter(|&index| formula.jumps_with_field(index)));
        }
        let in_conductivity: Vec<_> =
            problem.conductivity.iter().flat_map(|keyed| keyed.formula.fields()).collect();
        if !in_conductivity.is_empty() && self.linear.has_rough_conductivity(&equation.edges) {
            indices.extend(in_conductivity);
        }
        indices.into_iter().map(|index| equation.data[index].clone()).collect()
    }

    /// This level's problem on another grid; `None` if its formulas have no meaning there. Hand it to [`Self::put_away`]
    /// afterwards. Collective.
    pub(super) fn on_grid(&mut self, grid: Grid, tolerance: f64) -> Option<Self> {
        let slab = Slab::new(grid.for_solving(), self.slab.world);
        let kept = self.coarse_levels.iter().position(|level| level.slab.grid == slab.grid);
        let kept = kept.map(|index| self.coarse_levels.swap_remove(index));
        let data = self.data_on(&slab, kept.as_ref());
        let settings = SolverSettings { tolerance, ..self.settings.clone() };
        let own = self.task().problem;
        let twin = (own.grid.is_centred() && !slab.grid.is_centred()).then(|| Problem {
            grid: own.grid.at_nodes(),
            scheme: Scheme::Lumped,
            ..own.clone()
        });
        let problem = twin.as_ref().unwrap_or(own);
        let task = Task { problem, data: &data, settings: &settings, ..self.task() };
        match kept {
            Some(mut level) => level.update(&task).ok().map(|()| level),
            None => Self::new(&task, slab).ok(),
        }
    }

    /// This level's data on another `slab`. Those that a level there has `kept` are not laid on it again. Collective.
    fn data_on(&self, slab: &Slab, kept: Option<&Self>) -> Vec<DataField> {
        let on_slab = |(index, field): (usize, &DataField)| match kept
            .and_then(|level| level.equation.stated().data.get(index))
        {
            Some(known) if known.edition == field.edition => known.clone(),
            _ => field.on_slab(&self.slab.inside(), &slab.inside()),
        };
        self.equation.stated().data.iter().enumerate().map(on_slab).collect()
    }

    /// Turns an `other` grid's level to this one's problem, and says whether its formulas have a meaning there. Collective.
    pub(super) fn update_on_grid(&self, other: &mut Self) -> bool {
        let data = self.data_on(&other.slab.unmasked(), Some(other));
        other.update(&Task { data: &data, ..self.task() }).is_ok()
    }

    /// One of the [`Self::coarser_grids`], unless it has holes that this grid lacks. Collective.
    pub(super) fn coarse(&mut self, cells: &[usize]) -> Option<Self> {
        self.on_grid(self.slab.grid.with_cells(cells), self.settings.tolerance)
            .filter(|level| !level.conductivity_vanishes())
    }

    /// Counts the work on another grid. If solves are repeated, the grid is kept for the next.
    pub(super) fn put_away(&mut self, mut other: Self) {
        self.charge(&mut other);
        other.is_measured = false;
        // All that are kept together then take no more memory than this level does.
        let unknowns: usize =
            self.coarse_levels.iter().chain([&other]).map(|level| level.slab.grid.unknowns()).sum();
        if self.circumstances.is_repeated && unknowns <= self.slab.grid.unknowns() {
            self.coarse_levels.push(other);
        }
    }
}
