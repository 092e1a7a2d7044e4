//! `--check` with `--ranks` or `--cores`: what another job would need, told by one process that holds none of the grid.

use std::path::Path;

use super::inputs::Inputs;
use super::layout::{Allocation, Layout};
use super::{needs, recommendation, split};
use crate::cli::Arguments;
use crate::config::{self, Config};
use crate::error::Result;
use crate::grid::Slab;
use crate::library::workload::Workload;
use crate::library::{memory, prepare};
use crate::model::{Method, Preconditioner};
use crate::parallel::World;
use crate::report::console;
use crate::solver;
use crate::storage::folder::{Folder, blame_output_directory};
use crate::storage::{data_file, history_file};
use crate::system::human_bytes;
use crate::threads::even_share;

/// Validates all that needs no array, and prints the problem and its needs. Not collective.
pub fn estimate(arguments: &Arguments, path: &Path) -> Result<()> {
    let allocation = Allocation::of(arguments)?;
    let config = config::parse(&config::read(path)?, path, &arguments.set, arguments.output.as_deref())?;
    let config = if arguments.restart { split::keep_earlier_axis(config, World::single())? } else { config };
    let grid = &config.problem.grid;
    let (work, may_use_multigrid) = (Workload::of(grid), may_use_multigrid(&config));
    let (ranks, threads) = (arguments.ranks, arguments.threads);
    let layout = match allocation {
        Some(allocation) => allocation.lay_out((work, may_use_multigrid), ranks, threads)?,
        None => Layout { nodes: 1, ranks_per_node: ranks.unwrap_or(1), threads: threads.unwrap_or(1) },
    };
    let (ranks, threads) = (layout.ranks(), layout.threads);
    console::print(&config::describe(&config));
    Folder::check_writable(&config.output.directory).map_err(blame_output_directory)?;
    let inputs = Inputs::new(&config, Inputs::survey(&config, arguments.restart)?);

    // No rank has more layers than the first.
    let [fullest, solved] = [grid.clone(), grid.for_solving()].map(|grid| Slab {
        cell_layers: even_share(grid.stack().cells, ranks, 0),
        ..Slab::new(grid, World::single())
    });
    let [field, scratch] = memory::field_and_scratch(&solved, threads);
    let [_, likely] = memory::fields_needed(&config);
    let mut bytes_per_rank = likely as f64 * field + scratch;
    for source in &inputs.sources {
        let outline = data_file::outline(source, &fullest)?;
        console::print(&outline.description);
        bytes_per_rank += outline.bytes_kept;
    }

    history_file::load_all(config.histories(), World::single())?;
    prepare::advise(grid, config.problem.obstacle_to_transforms().is_none(), ranks);
    if let Some(allocation) = allocation {
        recommendation::advise(layout, allocation, (work, may_use_multigrid));
        console::print(&recommendation::describe(layout, allocation, work));
        let on_node = layout.ranks_per_node as f64 * (bytes_per_rank + memory::PROCESS_BYTES);
        console::print(&format!("memory per node: about {}", human_bytes(on_node)));
    }
    let busy = ranks.min(grid.stack().cells);
    console::print(&needs::describe(&config, bytes_per_rank, ranks));
    // A rank without a layer has scratch space all the same, unless it only waits for the one that solves a line.
    let idle_bytes = if grid.dimensions() == 1 { 0.0 } else { scratch };
    let total = busy as f64 * bytes_per_rank
        + (ranks - busy) as f64 * idle_bytes
        + ranks as f64 * memory::PROCESS_BYTES;
    console::print(&format!("memory in all: about {}", human_bytes(total)));
    console::print(&format!("idle ranks: {}", ranks - busy));
    let offered = allocation.map_or(layout.cores(), |allocation| allocation.nodes * allocation.cores);
    console::print(&format!("cores that can be used: {} of {offered}", work.cores_fed(ranks, threads)));
    console::print("not checked until the job starts: the values of formulas and data on the grid");
    if let Some(allocation) = allocation {
        console::print(&recommendation::commands(layout, allocation, arguments, path));
    }
    Ok(())
}

/// Whether it does run may depend on values on the grid, such as the contrast of the conductivity.
fn may_use_multigrid(Config { problem, solver: settings, .. }: &Config) -> bool {
    let may_iterate = solver::first_method(settings) != Method::Series || solver::may_hand_over(settings);
    let is_plain = !problem.conductivity.iter().any(|keyed| keyed.formula.uses_position())
        && !problem.conductivity_uses_u()
        && problem.capacity().is_none_or(|keyed| keyed.formula.as_constant().is_some())
        && !problem.reaction.formula.uses_u()
        && !problem.conditions().any(|side| side.formula.uses_u());
    let is_chosen = match settings.preconditioner {
        Preconditioner::Multigrid => true,
        Preconditioner::Auto => !is_plain,
        Preconditioner::Poisson => false,
    };
    problem.grid.dimensions() > 1 && may_iterate && (is_chosen || problem.obstacle_to_transforms().is_some())
}
