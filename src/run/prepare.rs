//! Everything that can refuse a run before it touches the output folder.

use crate::clock::{self, Phase};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{AXIS_NAMES, Grid, Slab};
use crate::model::FieldSource;
use crate::number::{counts, short};
use crate::operator::{Equation, Footprint, check_balance, check_finite, unresolved_terms};
use crate::solver::{self, Level, Task};
use crate::storage::data_file;
use crate::system::{human_bytes, memory};

/// Rows and layers of scratch space, counted in layers: transforms, sweeps and formulas.
const SCRATCH_LAYERS: f64 = 8.0;
const SCRATCH_ROWS: f64 = 40.0;
/// What a process holds before it has any grid: the program, MPI and HDF5. On one node that measures 29 to 34 MiB.
pub const PROCESS_BYTES: f64 = (40 << 20) as f64;
/// FFTW slows down markedly for prime factors above this.
const LARGEST_FAST_FACTOR: usize = 31;

/// What the solver will need, and what there is.
pub struct MemoryPlan {
    /// The likely peak of the fullest rank, beyond [`PROCESS_BYTES`].
    pub bytes_per_rank: f64,
    /// How many fields fit on every rank.
    pub field_budget: usize,
}

/// The bytes of one of this rank's fields, and of its scratch space.
pub fn field_and_scratch(slab: &Slab) -> [f64; 2] {
    let scratch =
        SCRATCH_LAYERS * slab.grid.layer_nodes() as f64 + SCRATCH_ROWS * slab.grid.axes[0].nodes() as f64;
    [slab.field_length() as f64, scratch].map(|values| values * size_of::<f64>() as f64)
}

/// Those that continuation holds beside a single solve's, at least and at most.
fn extra_fields(config: &Config) -> [usize; 2] {
    config.continuation.as_ref().map_or([0; 2], |_| solver::continuation::EXTRA_FIELDS)
}

/// How many fields a run needs at least, and how many it may come to use.
pub fn fields_needed(config: &Config) -> [usize; 2] {
    let own = solver::fields_needed(&config.problem, &config.solver);
    [0, 1].map(|index| own[index] + extra_fields(config)[index])
}

/// Refuses a grid that cannot fit, before anything is allocated. Collective.
pub fn plan_memory(config: &Config, slab: &Slab, is_check: bool) -> Result<MemoryPlan> {
    let world = slab.world;
    let [field, scratch] = field_and_scratch(slab);
    let fitting = |available: Option<u64>, field: f64, scratch: f64| {
        available.map_or(f64::INFINITY, |bytes| (bytes as f64 - scratch) / field.max(1.0))
    };
    let on_node = fitting(memory::available_bytes(), world.sum_on_node(field), world.sum_on_node(scratch));
    let field_budget = world.min(on_node.min(fitting(memory::address_space_left(), field, scratch))) as usize;
    let [least, likely] = fields_needed(config);
    let [field, scratch] = world.max_each([field, scratch]);
    let bytes = |fields: usize| fields as f64 * field + scratch;
    if field_budget < least {
        let elsewhere = if is_check { "; to check it for a larger job, add --ranks N" } else { "" };
        return Err(Error::bad_input(format!(
            "grid.cells = {} needs at least {} of memory a rank with {} in use, and {} is free: use more nodes or fewer cells{elsewhere}",
            counts(&slab.grid.cells()),
            human_bytes(bytes(least)),
            slab.busy_ranks(),
            human_bytes(world.min(free_share(slab))),
        )));
    }
    Ok(MemoryPlan { bytes_per_rank: bytes(likely), field_budget: field_budget - extra_fields(config)[0] })
}

/// This rank's even share of the free memory. Collective.
fn free_share(slab: &Slab) -> f64 {
    let bytes = |bytes: Option<u64>| bytes.map_or(f64::INFINITY, |bytes| bytes as f64);
    (bytes(memory::available_bytes()) / slab.world.sum_on_node(1.0)).min(bytes(memory::address_space_left()))
}

/// What is left of `number` once all factors up to `largest` are divided out.
fn rough_part(number: usize, largest: usize) -> usize {
    (2..=largest).fold(number, |mut rest, factor| {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
        rest
    })
}

/// The nearest count that transforms fast, if `cells` does not.
fn faster_count(cells: usize) -> Option<usize> {
    if rough_part(cells, LARGEST_FAST_FACTOR) == 1 {
        return None;
    }
    let mut nearby = (1..cells).flat_map(|distance| [cells + distance, cells - distance]);
    nearby.find(|&count| count.is_multiple_of(4) && rough_part(count, 5) == 1)
}

/// Warns of a grid that wastes time or ranks.
pub fn advise(grid: &Grid, is_transformed: bool, ranks: usize) {
    if grid.dimensions() == 1 {
        if ranks > 1 {
            warning!(
                "a 1D grid is a single layer, so one rank solves it and the other {} are idle",
                ranks - 1
            );
        }
        return;
    }
    // The last axis is swept and not transformed, so any count is fast there.
    for (axis, name) in grid.layer_axes().iter().zip(AXIS_NAMES).filter(|_| is_transformed) {
        if let Some(faster) = faster_count(axis.cells) {
            warning!(
                "grid.cells: {} along {name} has a large prime factor, which makes the transforms several times slower; {faster} is fast",
                axis.cells
            );
        }
    }
    let busy = grid.stack().cells;
    if busy < ranks {
        let name = AXIS_NAMES[grid.dimensions() - 1];
        warning!(
            "{} of the {ranks} ranks own no layer and are mostly idle: the grid has only {busy} cells along {name}",
            ranks - busy
        );
    }
}

/// The lines on memory and disk.
pub fn describe_needs(config: &Config, bytes_per_rank: f64, ranks: usize) -> String {
    let disk = match &config.continuation {
        Some(continuation) => super::continuation::describe_disk(config, continuation),
        None => format!(
            "checkpoint size: {} for each mode, term or iterate",
            human_bytes(config.problem.grid.array_bytes())
        ),
    };
    let busy = ranks.min(config.problem.grid.stack().cells);
    let idle = if busy < ranks { format!(" and {} idle", ranks - busy) } else { String::new() };
    format!(
        "memory per rank: about {}, with {busy} in use{idle}\n{disk}",
        human_bytes(bytes_per_rank + PROCESS_BYTES)
    )
}

/// The data fields, and a description of each. Collective.
pub fn load_fields(sources: &[FieldSource], slab: &Slab) -> Result<(Vec<DataField>, Vec<String>)> {
    let _span = clock::enter(Phase::Io);
    sources.iter().map(|source| data_file::load(source, slab)).collect()
}

/// Samples the problem on the full grid, and refuses whatever has no meaning there. Collective.
pub fn set_up<'a>(task: &Task<'a>, slab: &Slab) -> Result<Level> {
    let _span = clock::enter(Phase::Setup);
    let Task { problem, settings, data, .. } = *task;
    let level = Level::new(task, slab.clone());
    // A fault in `exact` shows in all that is derived from it, so it is named first.
    if level.as_ref().err().is_none_or(|error| error.message.contains("equation.exact")) {
        for keyed in problem.exact.iter().chain(&settings.auxiliary) {
            check_finite(level.as_ref().map_or(slab, |level| &level.slab), keyed, data)?;
        }
    }
    let mut level = level?;
    if level.has_holes() {
        solver::refuse_holes(task)?;
    }
    level.equation.notices.iter().for_each(|notice| info!("{notice}"));
    for name in &level.equation.sources.idle {
        warning!(
            "regions.{name} lies on a side with a value, which takes up its total and leaves u as it was: give that side an inflow, or move the region"
        );
    }
    for name in &level.equation.sources.stranded {
        warning!(
            "regions.{name} lies in a pocket that is left out, where its total has no effect: give that part a value under [regions], or open it"
        );
    }
    for key in unresolved_terms(problem, &level.slab, data) {
        warning!(
            "{key} lies in a material that the cells do not resolve, and follows them, so its total is over a tenth off: \
             refine grid.cells, or put the borders of cells on that material's outline"
        );
    }
    let measured: Vec<_> = problem.regions.iter().filter(|region| !region.has_effect()).collect();
    Footprint::check(&measured, problem, (&level.slab, &level.equation.volumes, data))?;
    if level.equation.is_floating {
        announce_mean(task, &level.equation);
    }
    solver::check_start(task, &mut level)?;
    if level.equation.is_floating {
        check_balance(problem, &level.slab, data)?;
    }
    Ok(level)
}

/// For a problem in which nothing fixes the constant in u.
fn announce_mean(task: &Task, equation: &Equation) {
    let cause = "no side has a value and nothing else fixes the constant in u";
    match (equation.conductivity_uses_u(), task.model_of_mean()) {
        (false, _) => info!("{cause}: solving for zero mean"),
        (true, Some(model)) => {
            info!("{cause}: solving for the mean of {}, {}", model.key, short(equation.mean))
        }
        (true, None) => warning!(
            "{cause}: solving for zero mean. As equation.conductivity depends on u, another mean gives another shape; \
             set solver.initial_guess to the one that you want"
        ),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_counts_get_a_fast_neighbour() {
        assert_eq!([4099, 1009, 2 * 67, 37].map(faster_count), [4096, 1000, 128, 36].map(Some));
        assert_eq!([2, 13, 1000, 4096, 7 * 31].map(faster_count), [None; 5]);
    }
}
