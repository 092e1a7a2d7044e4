//! Whether a problem fits in memory, told before anything is allocated.

use super::workload::Workload;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::{Buffer, Slab};
use crate::storage::archive::trading_values;

use crate::system::{human_bytes, memory};
use crate::{solver, threads};

/// A rank's scratch space for transforms and sweeps.
const SCRATCH_LAYERS: f64 = 8.0;
/// Each thread's scratch space for transforms and formulas.
const SCRATCH_ROWS: f64 = 40.0;
/// What a process holds before it has any grid: the program, MPI and HDF5. On one node that measures 29 to 34 MiB.
pub const PROCESS_BYTES: f64 = (40 << 20) as f64;

/// The bytes of one of this rank's fields, and of its scratch space with so many `threads`.
pub fn field_and_scratch(slab: &Slab, threads: usize) -> [f64; 2] {
    // A thread that gets no row needs no scratch.
    let fed = Workload { layers: slab.cell_layers.len(), ..Workload::of(&slab.grid) }.most_threads();
    let rows = SCRATCH_ROWS * fed.clamp(1, threads) as f64;
    let scratch = SCRATCH_LAYERS * slab.grid.layer_nodes() as f64 + rows * slab.grid.axes[0].nodes() as f64;
    let scratch_bytes = (scratch + trading_values(slab) as f64) * size_of::<f64>() as f64;
    [Buffer::resident_bytes(slab.field_length()) as f64, scratch_bytes]
}

/// Those that continuation or a run in time holds beside a single solve's, at least and at most.
fn extra_fields(config: &Config) -> [usize; 2] {
    if config.schedule.is_some() {
        let own = solver::fields_needed(&config.problem, &config.solver);
        return solver::time::extra_fields(own, &config.problem, config.solver.accuracy);
    }
    config.continuation.as_ref().map_or([0; 2], |_| solver::continuation::EXTRA_FIELDS)
}

/// How many fields a run needs at least, and how many it may come to use.
pub fn fields_needed(config: &Config) -> [usize; 2] {
    let own = solver::fields_needed(&config.problem, &config.solver);
    // The arrays of the solution's file are made once the solver's vectors are free.
    const FREED: usize = 3;
    let of_file = config.problem.stored_arrays() + if config.solver.accuracy.improves_u() { 3 } else { 0 };
    // With exterior cells, the box has an equation of its own.
    let of_box = usize::from(config.problem.grid.needs_exterior()) * (1 + config.problem.grid.dimensions());
    [0, 1].map(|index| own[index] + extra_fields(config)[index] + of_file.saturating_sub(FREED) + of_box)
}

/// The memory that was free when it was measured. It is the same on all ranks.
pub struct Room {
    /// How many fields fit on every rank.
    fields: usize,
    /// On the fullest rank.
    field_bytes: f64,
    scratch_bytes: f64,
}

impl Room {
    /// Collective.
    pub fn measure(slab: &Slab) -> Self {
        let (world, [field, scratch]) = (slab.world, field_and_scratch(slab, threads::count()));
        let fitting = |available: Option<u64>, field: f64, scratch: f64| {
            available.map_or(f64::INFINITY, |bytes| (bytes as f64 - scratch) / field.max(1.0))
        };
        let on_node =
            fitting(memory::available_bytes(), world.sum_on_node(field), world.sum_on_node(scratch));
        let fields = world.min(on_node.min(fitting(memory::address_space_left(), field, scratch))) as usize;
        let [field_bytes, scratch_bytes] = world.max_each([field, scratch]);
        Self { fields, field_bytes, scratch_bytes }
    }

    fn bytes(&self, fields: usize) -> f64 {
        fields as f64 * self.field_bytes + self.scratch_bytes
    }

    /// The likely peak of the fullest rank, beyond [`PROCESS_BYTES`].
    pub fn likely_bytes(&self, config: &Config) -> f64 {
        self.bytes(fields_needed(config)[1])
    }

    /// Whether it holds that likely peak.
    pub fn is_ample(&self, config: &Config) -> bool {
        self.fields >= fields_needed(config)[1]
    }

    /// Refuses a sweep whose solutions do not all fit beside its solves.
    pub fn check_sweep(&self, config: &Config) -> Result<()> {
        let values = config.continuation.as_ref().map_or(0, |continuation| continuation.values.len());
        self.check_solutions(
            config,
            values,
            format_args!("continuation.values: the solutions at its {values} values"),
            "sweep fewer at a time",
        )
    }

    /// Refuses so many saved `times` if their solutions do not fit beside the steps.
    pub fn check_saved_times(&self, config: &Config, times: usize) -> Result<()> {
        self.check_solutions(
            config,
            times,
            format_args!("time.save: the solutions at {times} times"),
            "advance by fewer at a time",
        )
    }

    fn check_solutions(
        &self,
        config: &Config,
        count: usize,
        which: std::fmt::Arguments,
        remedy: &str,
    ) -> Result<()> {
        let kept = count
            .saturating_mul(1 + usize::from(config.problem.exact.is_some()) + config.problem.stored_arrays());
        if kept.saturating_add(fields_needed(config)[0]) <= self.fields {
            return Ok(());
        }
        Err(Error::bad_input(format!(
            "{which} take {} a rank, which is more than is free; {remedy}, or run the program, which keeps them on disk",
            human_bytes(kept as f64 * self.field_bytes)
        )))
    }

    /// How many fields a single solve may hold. Refuses a problem that cannot fit, and is collective only then.
    pub fn field_budget(&self, config: &Config, slab: &Slab, is_check: bool) -> Result<usize> {
        let [least, _] = fields_needed(config);
        if self.fields >= least {
            return Ok(self.fields - extra_fields(config)[0]);
        }
        let elsewhere = if is_check {
            "; to check it for a larger job, add --ranks N, or --nodes N --cores C"
        } else {
            ""
        };
        Err(Error::bad_input(format!(
            "grid.cells = {} needs at least {} of memory a rank with {} in use, and {} is free: use more nodes or fewer cells{elsewhere}",
            slab.grid.cells_text(),
            human_bytes(self.bytes(least)),
            slab.busy_ranks(),
            human_bytes(slab.world.min(free_share(slab))),
        )))
    }
}

/// This rank's even share of the free memory. Collective.
fn free_share(slab: &Slab) -> f64 {
    let bytes = |bytes: Option<u64>| bytes.map_or(f64::INFINITY, |bytes| bytes as f64);
    (bytes(memory::available_bytes()) / slab.world.sum_on_node(1.0)).min(bytes(memory::address_space_left()))
}
