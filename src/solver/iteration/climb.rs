//! Iterating on one grid after another, up to the full one.

use super::coarse::{self, Inheritance};
use super::{Iterate, IterateRecord, Iteration};
use crate::config::Method;
use crate::error::{Error, ErrorKind};
use crate::grid::{Field, Slab};
use crate::number::counts;
use crate::solver::linear::InverseRoot;
use crate::solver::{Halt, Level, Monitor, Solution, Task};

/// Solves from the start, or from the series' partial sum. Collective.
pub fn solve<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    method: Method,
    partial_sum: Option<Field>,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    let inheritance =
        partial_sum.map(|u| Inheritance { slab: level.slab.clone(), u, baseline: None, is_solution: false });
    climb(task, level, method, (inheritance, None), monitor)
}

/// Goes on from a saved iterate: exactly, if the method and the tolerance are as they were. Collective.
pub fn resume<'a>(
    task: &Task<'a>,
    level: &mut Level<'a>,
    mut saved: Iterate,
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    let method = if task.settings.method == Method::Picard { Method::Picard } else { Method::Newton };
    if (saved.record.method, saved.record.tolerance) != (method, task.settings.tolerance) {
        saved.record = IterateRecord::new(method, task.settings.tolerance, saved.record.cells);
        saved.fields.truncate(1);
    }
    climb(task, level, method, (None, Some(saved)), monitor)
}

/// Solves on each grid of the ladder in turn. A coarse grid that fails only leaves the next without its start.
fn climb<'a>(
    task: &Task<'a>,
    full: &mut Level<'a>,
    method: Method,
    (mut inheritance, saved): (Option<Inheritance>, Option<Iterate>),
    monitor: &mut dyn Monitor,
) -> Result<Solution, Halt> {
    monitor.begin(method);
    let full_root = InverseRoot::of(full);
    let ladder = match method {
        Method::Picard => vec![full.slab.grid.cells()],
        _ => coarse::ladder(task, full, full_root.as_ref()),
    };
    let saved_rung =
        saved.as_ref().and_then(|saved| ladder.iter().position(|cells| *cells == saved.record.cells));
    let (mut saved, first) = (saved.filter(|_| saved_rung.is_some()), saved_rung.unwrap_or(0));
    let mut record = IterateRecord::new(method, task.settings.tolerance, Vec::new());
    for (rung, cells) in ladder.iter().enumerate().take(ladder.len() - 1).skip(first) {
        let slab = Slab::new(full.slab.grid.with_cells(cells), full.slab.world);
        let Ok(mut level) = Level::new(task.problem, slab.clone(), task.data, task.settings.exchange) else {
            continue;
        };
        let root = InverseRoot::of(&mut level);
        let halves =
            |rung: usize| ladder[rung].iter().zip(&ladder[rung + 1]).map(|(a, b)| a != b).collect::<Vec<_>>();
        let baseline =
            inheritance.as_ref().filter(|below| below.is_solution && halves(rung - 1) == halves(rung));
        let baseline = baseline.map(|below| below.baseline_for(&mut level));
        let mut iteration = Iteration {
            task,
            level: &mut level,
            root: root.as_ref(),
            monitor,
            is_full_grid: false,
            record,
            baseline,
            pending: None,
        };
        let ending = iteration.run(inheritance.take(), saved.take());
        let Iteration { record: ended, baseline, .. } = iteration;
        full.coarse_bytes_sent += level.poisson.usage().bytes_sent;
        record = IterateRecord::new(method, task.settings.tolerance, Vec::new());
        match ending {
            Ok(Ok(Solution { u, .. })) => {
                log::debug!(
                    "coarse grid {}: {} iterations, {} Poisson solves",
                    counts(cells),
                    ended.iteration,
                    level.solves()
                );
                record.lowest_seen = ended.lowest_seen;
                inheritance = Some(Inheritance { slab, u, baseline, is_solution: true });
            }
            Err(Halt::Failed(error)) if error.kind != ErrorKind::BadInput => {
                return Err(error.into());
            }
            Err(Halt::Stopped) => return Err(Halt::Stopped),
            Ok(Err(_)) | Err(Halt::Failed(_)) => {
                log::debug!(
                    "coarse grid {}: no solution after {} Poisson solves",
                    counts(cells),
                    level.solves()
                );
                record.coarse_failures = ended.coarse_failures + 1;
            }
        }
    }
    if let Some(below) = inheritance.as_ref().filter(|below| below.is_solution) {
        log::info!("starting from the solution on {} cells", counts(&below.slab.grid.cells()));
    }
    let mut iteration = Iteration {
        task,
        level: full,
        root: full_root.as_ref(),
        monitor,
        is_full_grid: true,
        record,
        baseline: None,
        pending: None,
    };
    iteration.run(inheritance, saved)?.map_err(|message| Error::not_converged(message).into())
}
