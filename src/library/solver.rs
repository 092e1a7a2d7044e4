//! The exported solver: changes to its data, and the solves.

use std::fmt;
use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use super::advance;
use super::answer::{self, Outcome, find};
use super::fields::index_of_array;
use super::observer::{Callback, Callbacks, Observer};
use super::points::{Points, Portions};
use super::save::{Results, SolutionFile, on_grid_of};
use super::stages::Stages;
use super::team::{Team, catch_panic};
use super::{Communicator, Config, Error, Progress, Solution};
use crate::clock::Stopwatch;
use crate::grid::Slab;
use crate::model::Accuracy;
use crate::parallel::Group;
use crate::report::summary;
use crate::solver::{self, Halt};
use crate::storage::data_file::Supplied;
use crate::system::cores::choose_threads;
use crate::{config, error};

/// A problem that is set up once, and solved any number of times as its parameters and fields change.
///
/// ```
/// use adomsolve_mpi::{Config, Points, Solver};
///
/// let text = "grid.cells = [32, 32]\nparameters.s = 1\nequation.source = 's*f'";
/// let mut solver = Solver::new(&Config::from_toml(text)?.with_array("f"))?;
///
/// let [x, y] = [0, 1].map(|axis| solver.coordinates(Points::Cells, axis));
/// let f: Vec<f64> = y.iter().flat_map(|y| x.iter().map(move |x| x * y)).collect();
/// solver.set_field("f", &f)?;
/// let first = solver.solve()?.number("u.max").unwrap();
///
/// solver.set_parameter("s", 2.0)?;
/// let second = solver.solve()?.number("u.max").unwrap();
/// assert!((second / first - 2.0).abs() < 1e-12);
/// # Ok::<(), adomsolve_mpi::Error>(())
/// ```
///
/// On a communicator, every method that returns a `Result` is collective: all ranks call it, in the same order, and all
/// get the same error if it fails. After an error the solver is as it was before the call.
pub struct Solver {
    pub(super) config: Arc<config::Config>,
    pub(super) slab: Slab,
    portions: Portions,
    /// `None` on a rank that only waits for the root to solve a line.
    pub(super) stages: Option<Stages>,
    callback: Option<Callback>,
    pub(super) warnings: Warnings,
    /// Last, since all else may hold its ranks.
    pub(super) team: Team,
}

/// Each list is replaced when what it speaks of is, so that none grows from solve to solve.
#[derive(Clone)]
pub(super) struct Warnings {
    /// About the configuration and the files that it names.
    of_start: Vec<String>,
    of_parameters: Vec<String>,
    /// For each field.
    pub of_arrays: Vec<Vec<String>>,
    of_solve: Vec<String>,
}

impl Solver {
    /// A solver for this process alone, which never starts MPI.
    ///
    /// It validates the configuration, refuses a grid that cannot fit in memory, and reads the fields that have files.
    /// Formulas are sampled, and their values checked, by the first solve.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::for_team(config, Team::new(Group::alone())).map_err(Error::new)
    }

    /// As [`Self::new`], with the grid cut into slabs and dealt to the ranks of `communicator`. Collective.
    ///
    /// The solver's messages travel on a duplicate, so they meet neither the caller's nor another solver's.
    pub fn with_communicator(config: &Config, communicator: &Communicator) -> Result<Self, Error> {
        communicator.0.check_usable().map_err(Error::new)?;
        Self::for_team(config, Team::new(communicator.0.duplicate())).map_err(Error::new)
    }

    fn for_team(config: &Config, mut team: Team) -> error::Result<Self> {
        let validate = || catch_panic("internal failure", || config.source.parse(None));
        let ((threads, config), mut of_start) =
            team.hear(&[], || (choose_threads(team.ranks, config.threads), validate()));
        team.threads = threads;
        let config = Arc::new(team.ranks.agree(config)?);
        team.refuse_other_configurations(config.as_run())?;
        let (slab, mut stages) = (team.divide(&config.problem.grid), None);
        let start = || {
            let planned = stages.insert(Stages::plan(config.clone(), slab.clone(), false)?.repeated());
            let with_files =
                config.problem.fields.iter().enumerate().filter(|(_, source)| source.file.is_some());
            planned.read_fields(with_files)?.iter().for_each(|line| detail!("{line}"));
            Ok(())
        };
        let (started, of_files) = team.hear(&[], || team.run(start));
        started?;
        of_start.retain(|warning| !config.doubts.contains(warning));
        of_start.extend(of_files);
        let of_arrays = vec![Vec::new(); config.problem.fields.len()];
        let warnings =
            Warnings { of_start, of_parameters: config.doubts.clone(), of_arrays, of_solve: Vec::new() };
        let portions = Portions::new(&slab, config.stated_split().is_some());
        Ok(Self { config, slab, portions, stages, callback: None, warnings, team })
    }

    /// This rank's part of an array over the whole grid: a range of indices along each axis, x first.
    ///
    /// Only one axis is cut, and a rank's range along it may be empty. It is the last, unless the configuration has the key
    /// `grid.split`. The first rank holds all of a 1D grid.
    pub fn local(&self, points: Points) -> Vec<Range<usize>> {
        self.portions.part(points)
    }

    /// The coordinates of [`Self::local`] along an axis, x being 0. There are none along an axis that the grid lacks.
    pub fn coordinates(&self, points: Points, axis: usize) -> Vec<f64> {
        self.portions.coordinates(points, axis)
    }

    /// Copies this rank's part of a field that was declared as an array, x fastest. It holds until it is set again.
    ///
    /// The values lie at [`Points::Cells`] or at [`Points::Nodes`], and their number tells which. So the u of a solve can
    /// be passed as it is. NaN, as u has in holes, needs the field's `missing` key.
    pub fn set_field(&mut self, name: &str, values: &[f64]) -> Result<(), Error> {
        self.set_array(name, values.into())
    }

    pub(super) fn set_array(&mut self, name: &str, array: Supplied) -> Result<(), Error> {
        let (Self { config, slab, portions, stages, team, warnings, .. }, values) = (self, array.values);
        let mistake = (!team.works() && !values.is_empty()).then(|| {
            let rank = team.ranks.rank();
            error::Error::bad_input(format!(
                "fields.{name}: rank {rank} passes {} values, but the first rank holds all of a 1D grid; pass none",
                values.len()
            ))
        });
        team.open(format_args!("set_field({name:?})"), mistake, false).map_err(Error::new)?;
        let index = index_of_array(&config.problem.fields, name).map_err(Error::new)?;
        let set =
            || at_work(stages).fields.set((index, &config.problem.fields[index]), slab, (portions, array));
        let (outcome, heard) = team.hear(&warnings.of_arrays[index], || team.run(set));
        outcome.map_err(Error::new)?;
        warnings.of_arrays[index] = heard;
        Ok(())
    }

    /// Gives an entry of `[parameters]` a value, which holds until it is set again. Parameters that depend on it follow.
    ///
    /// One that shapes the grid is refused: make another solver for it.
    pub fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), Error> {
        self.team
            .open(format_args!("set_parameter({name:?}, {value:?})"), None, false)
            .map_err(Error::new)?;
        self.restate(|config| config.with_parameters(&[(name, value)]))
    }

    /// Turns to the configuration that `change` makes of the present one. Collective.
    pub(super) fn restate(
        &mut self,
        change: impl FnOnce(&config::Config) -> error::Result<config::Config>,
    ) -> Result<(), Error> {
        let restate = || {
            let changed = Arc::new(catch_panic("internal failure", || change(&self.config))?);
            self.team.run(|| at_work(&mut self.stages).restate(changed.clone()))?;
            changed.doubts.iter().for_each(|doubt| warning!("{doubt}"));
            Ok::<_, error::Error>(changed)
        };
        let (changed, heard) = self.team.hear(&self.warnings.of_parameters, restate);
        (self.config, self.warnings.of_parameters) = (changed.map_err(Error::new)?, heard);
        Ok(())
    }

    /// Calls `callback` as each later solve goes on, in place of any earlier callback.
    ///
    /// All ranks that have one are called with the same events. If it breaks on any of them, the solve ends on all with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), and if it panics, with a failure.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use adomsolve_mpi::{Config, ErrorKind, Solver};
    ///
    /// let mut solver = Solver::new(&Config::from_toml("grid.cells = [16, 16]\nequation.reaction = '-exp(u)'")?)?;
    /// solver.on_progress(|progress| match progress.steps() {
    ///     0 | 1 => ControlFlow::Continue(()),
    ///     _ => ControlFlow::Break(()),
    /// });
    /// assert_eq!(solver.solve().unwrap_err().kind(), ErrorKind::Cancelled);
    /// # Ok::<(), adomsolve_mpi::Error>(())
    /// ```
    pub fn on_progress(&mut self, callback: impl FnMut(&Progress) -> ControlFlow<()> + Send + 'static) {
        self.callback = Some(Box::new(callback));
    }

    /// Solves, measures the solution, and estimates its errors.
    ///
    /// The result has the bits that a new solver, or the program, gives for the present parameters and fields. With
    /// `[continuation]` it follows the whole branch, and u is that of the last point. With `[time]` it goes from the start to the end.
    ///
    /// With `grid.accuracy` the result has a grid of its own. If that accuracy is out of reach, the best solution comes back all the
    /// same, with a warning and the status `"failed"`.
    pub fn solve(&mut self) -> Result<Solution, Error> {
        self.solve_keeping(None, false)
    }

    /// With `[time]`: steps on to a `time`, from where the last call has ended or else from the start. It may lie beyond `time.end`.
    ///
    /// Parameters and fields that were set in between hold from then on. The summary's `times` and the saved table cover only this
    /// call's steps. Advancing to `time.start` begins anew.
    ///
    /// ```
    /// use adomsolve_mpi::{Config, Solver};
    ///
    /// let text = "grid.cells = [8]\nboundary.default.inflow = 0\nparameters.s = 2\nequation.source = 's'\ntime = { initial = 0, end = 3 }";
    /// let mut solver = Solver::new(&Config::from_toml(text)?)?;
    /// solver.advance(1.0)?;
    /// solver.set_parameter("s", 5.0)?;
    /// assert!((solver.advance(3.0)?.number("u.mean").unwrap() - 12.0).abs() < 1e-9);
    /// # Ok::<(), adomsolve_mpi::Error>(())
    /// ```
    pub fn advance(&mut self, time: f64) -> Result<Solution, Error> {
        self.solve_keeping(Some(time), false)
    }

    /// Solves, or advances to a `time`. With `keeps_points`, the results also have the solutions at a sweep's values and at folds. A
    /// branch or a run in time that fails on its way then gives its results so far, and only its summary tells of the failure.
    pub(super) fn solve_keeping(&mut self, time: Option<f64>, keeps_points: bool) -> Result<Solution, Error> {
        let (stopwatch, mut found) = (Stopwatch::start(), None);
        let call = time.map_or("solve()".into(), |time| format!("advance({time:?})"));
        let mistake = (time.is_some() && self.config.schedule.is_none()).then(|| {
            error::Error::bad_input("advance: the configuration has no [time]; add that table, or call solve")
        });
        let summary = self.observe(format_args!("{call}"), mistake, |stages, observer| {
            let Outcome { files, table, summary, .. } = match time {
                Some(_) => advance::solve(stages, observer, (time, keeps_points), &stopwatch)?,
                None => answer::solve(stages, observer, keeps_points, &stopwatch)?,
            };
            found = Some((files, table));
            Ok(serde_json::json!(summary))
        })?;
        // Each rank has timed the steps of the history by its own clock.
        let summary = self.team.ranks.on_root(|| summary);
        let (files, table) = found.unwrap_or_else(|| (vec![SolutionFile::of_idle_rank(&self.config)], None));
        let results = Results { files, summary: summary::to_text(&summary), table };
        let (config, portions) = match self.config.solver.accuracy.goal {
            Some(_) => on_grid_of(&self.config, &summary, &mut self.team.clone()).map_err(Error::new)?,
            None => (self.config.clone(), self.portions.clone()),
        };
        Ok(Solution {
            results,
            summary,
            warnings: self.warnings(),
            config,
            portions,
            team: self.team.clone(),
        })
    }

    /// Solves for u alone, and writes this rank's part as [`Solution::u`] has it. After an error, `u` may hold anything.
    ///
    /// This is the call for a tight loop. The iteration is held to the same tolerance, but nothing is measured, and the
    /// discretisation error is neither estimated nor warned of. See [`Self::warnings`] for other warnings.
    ///
    /// ```
    /// use adomsolve_mpi::{Config, Points, Solver};
    ///
    /// let mut solver = Solver::new(&Config::from_toml("grid.cells = [4]\nequation.source = 8")?)?;
    /// let mut u = vec![0.0; solver.local(Points::Solution).iter().map(|range| range.len()).product()];
    /// solver.solve_into(&mut u)?;
    /// assert!((u[2] - 1.0).abs() < 1e-12);
    /// # Ok::<(), adomsolve_mpi::Error>(())
    /// ```
    pub fn solve_into(&mut self, u: &mut [f64]) -> Result<(), Error> {
        let (rank, length, portions) =
            (self.team.ranks.rank(), self.portions.length(), &self.portions.clone());
        let mistake = (u.len() != length).then(|| {
            error::Error::bad_input(format!(
                "solve_into: rank {rank} passes room for {} values, and its part of u has {length}; `local` gives that part",
                u.len()
            ))
        });
        let Accuracy { order, goal, .. } = self.config.solver.accuracy;
        let mistake = mistake.or_else(|| {
            let key = if goal.is_some() { "grid.accuracy" } else { (order > 2).then_some("grid.order")? };
            Some(error::Error::bad_input(format!(
                "solve_into: {key} needs the other grids that only solve() uses; call that, or remove the key"
            )))
        });

        self.observe(format_args!("solve_into()"), mistake, |stages, observer| {
            if stages.config().schedule.is_some() {
                let found = advance::find(stages, observer)?;
                stages.copy_out(portions, &found, u);
            } else if stages.statement.config.continuation.is_some()
                || !stages.solve_new_load((portions, u), observer)?
            {
                let found = find(stages, observer, portions, false)?.solution.u;
                stages.check_faces(&found)?;
                stages.copy_out(portions, &found, u);
            }
            Ok(())
        })
    }

    /// The warnings that hold for the latest solve, whether it succeeded or not, with those about the configuration and the
    /// fields. They are the same on every rank.
    pub fn warnings(&self) -> Vec<String> {
        let Warnings { of_start, of_parameters, of_arrays, of_solve } = &self.warnings;
        let mut all = Vec::new();
        for warning in [of_start, of_parameters].into_iter().chain(of_arrays).chain([of_solve]).flatten() {
            if !all.contains(warning) {
                all.push(warning.clone());
            }
        }
        all
    }

    /// Runs `solve` under the callbacks, keeps its warnings, and gives every rank its outcome.
    fn observe<T: serde::Serialize + serde::de::DeserializeOwned>(
        &mut self,
        call: fmt::Arguments,
        mistake: Option<error::Error>,
        solve: impl FnOnce(&mut Stages, &mut Observer) -> Result<T, Halt>,
    ) -> Result<T, Error> {
        let Self { config, stages, callback, team, warnings, .. } = self;
        let is_watched = team.open(call, mistake, callback.is_some()).map_err(Error::new)?;
        let mut callbacks = is_watched.then_some(Callbacks {
            own: callback.as_mut(),
            ranks: team.ranks,
            is_relayed: team.has_lone_root,
        });
        let mut has_returned = false;
        let (outcome, heard) = team.hear(&warnings.of_solve, || {
            let outcome = team.attempt(|| {
                let mut observer = Observer::new(callbacks.as_mut(), solver::first_method(&config.solver));
                let outcome = solve(at_work(stages), &mut observer);
                has_returned = true;
                observer.overrule(outcome)
            });
            callbacks.iter_mut().for_each(Callbacks::follow_root);
            outcome
        });
        warnings.of_solve = heard;
        if let Some(stages) = stages.as_mut().filter(|_| !has_returned) {
            // A panic may have left the level in any state, and the next solve builds another.
            stages.level = None;
        }
        // A halt does not travel between ranks, but its error does, and `None` stands for a stop.
        let portable = |halt| if let Halt::Failed(error) = halt { Some(error) } else { None };
        let outcome = team.share(outcome.map(|outcome| outcome.map_err(portable)));
        outcome.map_err(|error| Error::new(error.map_or(Halt::Stopped, Halt::Failed)))
    }
}

/// Within [`Team::attempt`].
fn at_work(stages: &mut Option<Stages>) -> &mut Stages {
    stages.as_mut().expect("a rank that works has the stages")
}

impl fmt::Debug for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cells, ranks) = (self.slab.grid.stated_cells(), self.team.ranks.size());
        f.debug_struct("Solver").field("cells", &cells).field("ranks", &ranks).finish_non_exhaustive()
    }
}
