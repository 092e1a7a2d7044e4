//! A run with `grid.accuracy`: each round is solved, checkpointed and written as any run is, and the next replaces it.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::checkpoints::files;
use super::inputs::Inputs;
use super::outlet::{Ending, Outlet};
use super::restart::{self, Licence, Reader, Start};
use super::{Run, in_io, secure_inputs, stop_message};
use crate::cli::Arguments;
use crate::config::{self, Config};
use crate::error::Result;
use crate::library::refinement::{Next, Refinement};
use crate::library::stages::Stages;
use crate::notice;
use crate::parallel::World;
use crate::report::console;
use crate::report::estimates::Standing;
use crate::report::summary::Summary;
use crate::solver::Halt;
use crate::storage::archive::Archive;
use crate::storage::folder::{Folder, Kind, Results};
use crate::system::stop::StopReason;

/// This share of a round may pass before its first chance to stop.
const UNBROKEN_SHARE: f64 = 0.3;

/// How a round begins.
#[derive(Clone, Copy, PartialEq)]
enum Beginning {
    Afresh,
    FromCheckpoints,
    /// Its solution is on disk, and is only assessed again.
    Solved,
}

/// Where a run begins.
struct Outset {
    results: Results,
    /// Of the first round, in the stated order.
    cells: Vec<usize>,
    beginning: Beginning,
    /// The counts of the round that the checkpoints belong to.
    checkpointed: Option<Vec<usize>>,
}

/// A round that has its solution.
struct Round {
    summary: Summary,
    standing: Standing,
    warnings: Vec<String>,
}

/// The counts of the round that a file belongs to, if it is whole and of one. Collective.
fn round_of(path: &Path, (refinement, config): (&Refinement, &Config), world: World) -> Option<Vec<usize>> {
    let saved = Archive::open(path, world).ok()?.header.fingerprint;
    let cells = (0..)
        .map_while(|times| refinement.cells(times))
        .find(|cells| saved.contains(&config::cells_pair(cells)))?;
    let problem = config::fingerprint(&config.with_cells(&cells).ok()?.problem, &[]);
    problem.iter().all(|pair| saved.contains(pair)).then_some(cells)
}

/// Collective.
fn checkpoint_files(folder: &Folder) -> Result<Vec<PathBuf>> {
    Ok(Kind::CHECKPOINTS
        .into_iter()
        .map(|kind| files(folder, kind, |_| true))
        .collect::<Result<Vec<_>>>()?
        .concat())
}

impl Outset {
    /// The `stages` are set up for the stated grid. Collective.
    fn new(
        arguments: &Arguments,
        (stages, refinement): (&Stages, &Refinement),
        folder: &Folder,
    ) -> Result<Self> {
        let (config, slab) = (&**stages.config(), stages.masked_slab());
        if arguments.restart {
            let (results, round_of) = (folder.results_of_checkpoints(), |path: &Path| {
                round_of(path, (refinement, config), slab.world)
            });
            let checkpoints = checkpoint_files(folder)?;
            let checkpointed = checkpoints.iter().find_map(|path| round_of(path));
            let solved =
                round_of(&results.solution()).filter(|_| checkpointed.is_some() || checkpoints.is_empty());
            let saved = solved
                .map(|cells| (cells, Beginning::Solved))
                .or(checkpointed.clone().map(|cells| (cells, Beginning::FromCheckpoints)));
            if let Some((cells, beginning)) = saved {
                restart::protect_solution(config, folder)?;
                return Ok(Self { results, cells, beginning, checkpointed });
            }
            // Whatever is there belongs to another problem, and is refused as any restart would refuse it.
            restart::restart(config, &stages.task(), folder, slab)?;
        } else {
            restart::start_afresh(config, folder, Licence::of(arguments))?;
        }
        let results = if arguments.overwrite {
            folder.results()
        } else {
            folder.results_beside_earlier(config.checkpoint.enabled)?
        };
        Ok(Self {
            results,
            cells: slab.grid.stated_cells(),
            beginning: Beginning::Afresh,
            checkpointed: None,
        })
    }
}

/// Sets a round up, solves it and writes its solution. It has a standing if it has that solution. Collective.
fn solve_round(
    arguments: &Arguments,
    (mut stages, beginning): (Stages, Beginning),
    outlet: &mut Outlet,
    started: Instant,
) -> Result<(Ending, Option<Standing>)> {
    stages.set_up()?;
    let (config, masked, folder) = (stages.config().clone(), stages.masked_slab().clone(), outlet.folder);
    info!("solving on {} cells", masked.grid.cells_text());
    let task = stages.task();
    let mut reader = Reader::new(&config, &task, folder, &masked);
    let start = in_io(|| match beginning {
        Beginning::Afresh => folder.remove(&checkpoint_files(folder)?).map(|()| Start::Solve(None)),
        Beginning::FromCheckpoints => {
            Ok(Start::Solve(reader.checkpoints()?.inspect(|_| info!("resuming {}", reader.origin))))
        }
        Beginning::Solved => match reader.solution_at(&outlet.results.solution(), true)? {
            Some(saved) => Ok(Start::Finished(saved.into())),
            None => folder.remove(&checkpoint_files(folder)?).map(|()| Start::Solve(None)),
        },
    })?;
    if beginning != Beginning::Afresh {
        in_io(|| folder.set_summary_aside())?;
    }
    let slab = masked.unmasked();
    let mut run = Run::new(arguments, (&config, &slab), &mut stages, outlet, started);
    let outcome = run.solve(start);
    let standing = outcome.as_ref().ok().map(|findings| findings.assessment.standing.clone());
    let ending = run.sum_up(outcome, None, started);
    let standing = standing.filter(|_| ending.summary.exit_status == 0);
    Ok((ending, standing))
}

impl Round {
    /// Makes it the run's last, which a `halt` has kept from going on if there is one. A stop comes with its message.
    fn end(self, refinement: &Refinement, halt: Option<(Halt, Option<String>)>) -> Ending {
        let Self { mut summary, standing, warnings } = self;
        warnings.iter().for_each(|warning| warning!("{warning}"));
        let Some((halt, stop)) = halt else { return Ending { summary, failure: None } };
        summary.end_with(&halt);
        summary.message = summary
            .message
            .take()
            .or(stop.map(|stop| format!("{}; {stop}", refinement.reached(&summary.cells, &standing))));
        Ending { summary, failure: if let Halt::Failed(error) = halt { Some(error) } else { None } }
    }
}

/// Refines from the stated grid, for which the `stages` are set up. Returns the exit status. Collective.
pub fn run(
    arguments: &Arguments,
    (stages, refinement): (Stages, Refinement),
    (folder, inputs): (&Folder, Inputs),
    started: Instant,
) -> Result<u8> {
    let (config, world) = (stages.config().clone(), stages.masked_slab().world);
    let Outset { results, mut cells, mut beginning, checkpointed } =
        in_io(|| Outset::new(arguments, (&stages, &refinement), folder))?;
    secure_inputs(arguments, &config, folder, &inputs)?;
    drop(stages);
    let (mut outlet, mut stages, mut best) =
        (Outlet::new(folder, results, world), refinement.round(&cells)?, None::<Round>);
    let ending = loop {
        let began = Instant::now();
        let (ended, warnings) =
            notice::hold(|| solve_round(arguments, (stages, beginning), &mut outlet, started));
        let round = match (ended, best.take()) {
            (Ok((Ending { summary, .. }, Some(standing))), _) => Round { summary, standing, warnings },
            (ended, None) => {
                warnings.iter().for_each(|warning| warning!("{warning}"));
                break ended?.0;
            }
            (Err(error) | Ok((Ending { failure: Some(error), .. }, None)), Some(best)) => {
                let error = refinement.after_failure((&best.summary.cells, &best.standing), &cells, error);
                break best.end(&refinement, Some((error.into(), None)));
            }
            (Ok((Ending { summary, .. }, None)), Some(mut best)) => {
                best.summary.seconds = summary.seconds;
                break best.end(&refinement, Some((Halt::Stopped, summary.message)));
            }
        };
        stages = match refinement.next(&cells, &round.standing) {
            Next::Reached => break round.end(&refinement, None),
            Next::Short(error) => break round.end(&refinement, Some((error.into(), None))),
            Next::Round(stages) => *stages,
        };
        info!("{}", refinement.reached(&cells, &round.standing));
        let coarser = std::mem::replace(&mut cells, stages.config().problem.grid.stated_cells());
        let growth = (cells.iter().product::<usize>() / coarser.iter().product::<usize>()) as f64;
        let is_late = |limit| started.elapsed() + began.elapsed().mul_f64(UNBROKEN_SHARE * growth) > limit;
        if beginning != Beginning::Solved && world.any(arguments.walltime.is_some_and(is_late)) {
            break round.end(
                &refinement,
                Some((Halt::Stopped, Some(stop_message(&config, Some(StopReason::Walltime))))),
            );
        }
        beginning = if checkpointed.as_ref() == Some(&cells) {
            Beginning::FromCheckpoints
        } else {
            Beginning::Afresh
        };
        best = Some(round);
    };
    console::finish();
    outlet.close(&config, ending)
}
