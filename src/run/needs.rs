//! What `--check` says of the memory and the disk that a run will take.

use super::checkpoints::BRANCH_ARRAYS;
use crate::config::Config;
use crate::library::memory::PROCESS_BYTES;
use crate::solver::time::SAVED_FIELDS;
use crate::system::human_bytes;

/// The lines on memory and disk.
pub fn describe(config: &Config, bytes_per_rank: f64, ranks: usize) -> String {
    let disk = match (&config.continuation, &config.schedule) {
        (Some(continuation), _) => {
            let (line, solution) = describe_disk(config, continuation.values.len(), BRANCH_ARRAYS.len());
            format!("{line}, and {solution} more for each fold")
        }
        (_, Some(schedule)) => {
            let (line, _) =
                describe_disk(config, schedule.saved_within([schedule.start, schedule.end]), SAVED_FIELDS);
            format!("{line}, and under a kilobyte for each step")
        }
        _ => format!(
            "checkpoint size: {} for each mode, term or iterate",
            human_bytes(config.problem.grid.for_solving().array_bytes())
        ),
    };
    let busy = ranks.min(config.problem.grid.stack().cells);
    let idle = if busy < ranks { format!(" and {} idle", ranks - busy) } else { String::new() };
    format!(
        "memory per rank: about {}, with {busy} in use{idle}\n{disk}",
        human_bytes(bytes_per_rank + PROCESS_BYTES)
    )
}

/// The line on the disk for so many `saved` solutions beside the last, and checkpoints of so many `fields`; and the size of one solution.
fn describe_disk(config: &Config, saved: usize, fields: usize) -> (String, String) {
    /// Two are kept while a third is written.
    const CHECKPOINTS: usize = 3;
    /// What a file takes beside its arrays, with its XDMF and its entries in the summary and the journals.
    const OVERHEAD: f64 = 17.0 * 1024.0;
    let array = config.problem.grid.array_bytes();
    let others = [config.problem.exact.is_some(), config.solver.accuracy.improves_u()].map(usize::from);
    let solution = OVERHEAD + array * (1 + others[0] + others[1] + config.problem.stored_arrays()) as f64;
    let saved_fields = if config.checkpoint.enabled { CHECKPOINTS * fields } else { 0 };
    let checkpoints = saved_fields as f64 * config.problem.grid.for_solving().array_bytes();
    let solutions = (saved + usize::from(config.output.solution)) as f64 * solution;
    let [total, solutions, checkpoints, solution] =
        [solutions + checkpoints, solutions, checkpoints, solution].map(human_bytes);
    (
        format!("disk: about {total}, which is {solutions} of solutions and {checkpoints} of checkpoints"),
        solution,
    )
}
