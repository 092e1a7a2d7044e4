//! Finding u for a caller of the library, by a single solve or along a branch, with the files that it would be saved in.

use super::advance;
use super::fingerprint::Fingerprint;
use super::observer::Observer;
use super::points::Portions;
use super::progress::Happening;
use super::record::{Provenance, SolutionRecord, solution_fingerprint};
use super::refinement::{Next, Refinement};
use super::save::SolutionFile;
use super::stages::Stages;
use super::walk::{Keeper, Visit};
use crate::clock::Stopwatch;
use crate::config::Config;
use crate::grid::{Field, Slab};
use crate::report::arrays::Arrays;
use crate::report::branch::Branch;
use crate::report::estimates::Standing;
use crate::report::gauges::Gauges;
use crate::report::steps::StepLog;
use crate::report::summary::Summary;
use crate::solver::continuation::State;
use crate::solver::{self, Halt, Monitor};
use crate::storage::folder::SOLUTION;
use crate::{error, notice};

/// The u of a solve, before it is measured.
pub struct Answer {
    pub solution: solver::Solution,
    /// With `[continuation]`, all that was found, and the parameter of the last point.
    pub branch: Option<(Branch, f64)>,
    /// The files of `solutions/`, if they were asked for.
    pub point_files: Vec<SolutionFile>,
    /// Why a branch whose points were asked for has ended early. The solution is then its last point.
    pub failure: Option<error::Error>,
}

/// Sets the problem up as it now stands, and solves it or follows its branch. Collective.
pub fn find(
    stages: &mut Stages,
    observer: &mut Observer,
    portions: &Portions,
    keeps_points: bool,
) -> Result<Answer, Halt> {
    stages.set_up()?;
    let config = stages.statement.config.clone();
    let Some(continuation) = &config.continuation else {
        let solution = stages.find(None, observer)?;
        observer.steps.close(stages.cost());
        return Ok(Answer { solution, branch: None, point_files: Vec::new(), failure: None });
    };
    if keeps_points {
        stages.check_room_for_sweep()?;
    }
    let fingerprint = keeps_points.then(|| solution_fingerprint(&config, &stages.statement.data));
    let (found, files) = (Branch::new(&continuation.parameter), Vec::new());
    let mut keeper = Collector { observer, config: &config, portions, fingerprint, found, files, last: None };
    let ((parameter, solution), failure) = stages.walk(continuation, |walk| {
        let mut state = walk.begin(&mut keeper)?;
        let (last, failure) = match (walk.follow(&mut state, &mut keeper), keeper.last.take()) {
            (Ok(()), _) => {
                let (error, point) = (state.facts().error, state.into_point());
                ((point.parameter, solution_of(point.u, error)), None)
            }
            (Err(Halt::Failed(error)), Some(last)) if error.kind != error::ErrorKind::Failure => {
                (last, Some(error))
            }
            (Err(halt), _) => return Err(halt),
        };
        walk.level_at(last.0)?;
        Ok((last, failure))
    })?;
    Ok(Answer { solution, branch: Some((keeper.found, parameter)), point_files: keeper.files, failure })
}

fn solution_of(u: Field, error_estimate: f64) -> solver::Solution {
    solver::Solution { u, residual: None, error_estimate: Some(error_estimate) }
}

/// All that a solve gives, for this rank.
pub struct Outcome {
    /// `solution.h5`, then those of `solutions/`.
    pub files: Vec<SolutionFile>,
    /// The text of `branch.csv` or of `time.csv`.
    pub table: Option<String>,
    pub summary: Summary,
    pub standing: Standing,
}

/// Finds u, measures it and assesses it, on the stated grid or on those that `grid.accuracy` leads to. Collective.
pub fn solve(
    stages: &mut Stages,
    observer: &mut Observer,
    keeps_points: bool,
    stopwatch: &Stopwatch,
) -> Result<Outcome, Halt> {
    if stages.config().schedule.is_some() {
        return advance::solve(stages, observer, (None, keeps_points), stopwatch);
    }
    let Some(refinement) = Refinement::new(stages)? else {
        return solve_once(stages, observer, keeps_points, stopwatch);
    };
    let (mut stages, mut best) =
        (refinement.round(&stages.slab.grid.stated_cells())?, None::<(Outcome, Vec<String>)>);
    let ((mut outcome, warnings), shortfall) = loop {
        observer.steps = StepLog::start(solver::first_method(&stages.config().solver));
        let (cells, (outcome, warnings)) = (
            stages.slab.grid.stated_cells(),
            notice::hold(|| solve_once(&mut stages, observer, false, stopwatch)),
        );
        drop(stages);
        let outcome = match (outcome, best.take()) {
            (Ok(outcome), _) => outcome,
            (Err(Halt::Failed(error)), Some(best)) if error.kind != error::ErrorKind::Failure => {
                let shortfall =
                    refinement.after_failure((&best.0.summary.cells, &best.0.standing), &cells, error);
                break (best, Some(shortfall));
            }
            (Err(halt), _) => {
                warnings.iter().for_each(|warning| warning!("{warning}"));
                return Err(halt);
            }
        };
        stages = match refinement.next(&cells, &outcome.standing) {
            Next::Reached => break ((outcome, warnings), None),
            Next::Short(shortfall) => break ((outcome, warnings), Some(shortfall)),
            Next::Round(stages) => *stages,
        };
        best = Some((outcome, warnings));
    };
    warnings.iter().for_each(|warning| warning!("{warning}"));
    if let Some(shortfall) = shortfall {
        warning!("{}", shortfall.message);
        outcome.summary.end_with(&shortfall.into());
    }
    Ok(outcome)
}

/// Collective.
fn solve_once(
    stages: &mut Stages,
    observer: &mut Observer,
    keeps_points: bool,
    stopwatch: &Stopwatch,
) -> Result<Outcome, Halt> {
    let (config, portions) =
        (stages.config().clone(), Portions::new(&stages.slab, stages.config().stated_split().is_some()));
    let Answer { solution: solver::Solution { u, residual, error_estimate }, branch, point_files, failure } =
        find(stages, observer, &portions, keeps_points)?;
    let measures = stages.measure(&u, residual)?;
    let mut findings = stages.assess((&u, error_estimate), measures, observer)?;
    let arrays = stages.arrays((&u, findings.take_better()), &mut findings.measures, true)?;
    let ((branch, parameter), data) = (branch.unzip(), &stages.statement.data);
    let record = match parameter {
        Some(parameter) => SolutionRecord {
            gauges: Some(Gauges::of(&config, data)),
            ..SolutionRecord::of_point(&config.solver, parameter, error_estimate)
        },
        None => SolutionRecord::of_solve(&config.solver, &observer.steps, error_estimate),
    };
    let header = (config.as_run(), solution_fingerprint(&config, data), record);
    let file = solution_file(SOLUTION, header, (&portions, stages.masked_slab()), (&u, &arrays));
    let (standing, table) =
        (findings.assessment.standing.clone(), branch.as_ref().map(|branch| branch.csv_from(0)));
    let outcome = failure.map_or(Ok(findings), |error| Err(Halt::Failed(error)));
    let summary = stages.summary(outcome, branch, &observer.steps, stopwatch);
    Ok(Outcome { files: [file].into_iter().chain(point_files).collect(), table, summary, standing })
}

/// The file with this `name` for the scheme's own u and its `arrays`. Collective.
pub fn solution_file(
    name: &str,
    (configuration, fingerprint, record): (&str, Fingerprint, SolutionRecord),
    (portions, slab): (&Portions, &Slab),
    (u, arrays @ Arrays { better, others, jumps, .. }): (&Field, &Arrays),
) -> SolutionFile {
    let (slab, u) = arrays.ground(slab, u);
    let record = SolutionRecord { is_extrapolated: better.is_some(), ..record };
    let best = better.as_ref().unwrap_or(u);
    let unwrapped = slab.unwrapped(best, jumps);
    let fields = [("u", unwrapped.as_ref().unwrap_or(best))]
        .into_iter()
        .chain(others.iter().map(|(name, field)| (&name[..], field)));
    let arrays = fields.map(|(name, field)| (name, portions.to_array(slab, field))).collect();
    SolutionFile::new(name, Provenance::new(configuration, fingerprint, Some(&record)), arrays)
}

/// Shows the points of a walk to the callback, and keeps what it finds in memory.
struct Collector<'s, 'o, 'c> {
    observer: &'s mut Observer<'o, 'c>,
    config: &'s Config,
    portions: &'s Portions,
    /// The fingerprint for the points' files. Without one, only the points' measures are kept.
    fingerprint: Option<Fingerprint>,
    found: Branch,
    files: Vec<SolutionFile>,
    /// The parameter and u of the table's last point, kept with the files, since a walk may fail beyond that point.
    last: Option<(f64, solver::Solution)>,
}

impl Keeper for Collector<'_, '_, '_> {
    fn monitor(&mut self) -> &mut dyn Monitor {
        self.observer
    }

    fn found(&mut self) -> &mut Branch {
        &mut self.found
    }

    fn keep_point(
        &mut self,
        Visit { point, facts, file, is_fold, arrays, slab }: Visit,
    ) -> error::Result<Option<String>> {
        let (parameter, config) = (point.parameter, self.config);
        if self.observer.is_watched() {
            let happening =
                if is_fold { Happening::Fold { parameter } } else { Happening::Point { parameter } };
            let (slab, u) = arrays.ground(slab, &point.u);
            self.observer.tell(happening, &self.portions.to_array(slab, arrays.better.as_ref().unwrap_or(u)));
        }
        if self.fingerprint.is_some() && !is_fold {
            self.last = Some((parameter, solution_of(point.u.duplicate(), facts.error)));
        }
        let Some((name, fingerprint)) = file.zip(self.fingerprint.clone()) else { return Ok(None) };
        let configuration = config.abridged_at(parameter).unwrap_or_else(|| config.as_run().into());
        let record = SolutionRecord::of_point(&config.solver, parameter, Some(facts.error));
        self.files.push(solution_file(
            &name,
            (&configuration, fingerprint, record),
            (self.portions, slab),
            (&point.u, arrays),
        ));
        Ok(Some(name))
    }

    fn keep_state(&mut self, _: &State) -> Result<(), Halt> {
        if self.observer.has_halted() { Err(Halt::Stopped) } else { Ok(()) }
    }
}
