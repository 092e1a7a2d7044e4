//! What becomes of an earlier run in the output folder: resumed, replaced, or protected.

use std::path::Path;

use serde::de::DeserializeOwned;

use super::changes::changes;
use super::checkpoints::{files, iterate_name, term_name};
use crate::cli::Arguments;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::library::fingerprint::{Use, fingerprint};
use crate::library::record::{SolutionRecord, exterior_checksum};
use crate::model::Method;
use crate::operator::is_sampled_anew;
use crate::report::arrays::SECOND_ORDER;
use crate::solver::{
    self, Iterate, IterateRecord, ModeRecord, Resume, SavedSeries, StepKind, Task, UnfinishedRecord,
};
use crate::storage::archive::{Archive, EXTENDED, Unreadable};
use crate::storage::folder::{Folder, Kind, Results};

/// Files up to this format version were made before formulas that jump were averaged.
const LAST_VERSION_SAMPLED_AT_NODES: u32 = 2;

/// What a run starts from.
pub enum Start {
    Solve(Option<Resume>),
    Finished(Box<SavedSolution>),
}

/// What `solution.h5` holds.
pub struct SavedSolution {
    pub record: SolutionRecord,
    /// The scheme's own, without its halos.
    pub u: Field,
    /// The file has, or should have, arrays beside u that a change of the configuration may have outdated.
    pub is_stale: bool,
    pub has_this_configuration: bool,
}

/// What a new run may do to the one in its folder.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Licence {
    /// Replace it, if it has ended.
    Replace,
    /// Replace it, since it is of the same problem and cannot be resumed.
    Repeat,
    /// Discard it at once, results and all.
    Overwrite,
}

impl Licence {
    pub fn of(arguments: &Arguments) -> Self {
        if arguments.overwrite { Self::Overwrite } else { Self::Replace }
    }
}

/// Refuses a run that writes no solution if the folder has one, which would either be lost or pass for this run's.
/// Collective.
pub fn protect_solution(config: &Config, folder: &Folder) -> Result<()> {
    match (!config.output.solution).then(|| folder.find_solution()).flatten() {
        Some(path) => Err(Error::bad_input(format!(
            "output.solution is false, so this run would not replace {}, which is from an earlier run: move that file away, \
             start anew with --overwrite to discard it, or pass --output for another folder",
            path.display()
        ))),
        None => Ok(()),
    }
}

/// Clears the checkpoints for a new run, unless that would lose an unfinished one unasked. Collective.
pub fn start_afresh(config: &Config, folder: &Folder, licence: Licence) -> Result<()> {
    let mut earlier = Vec::new();
    for kind in Kind::CHECKPOINTS {
        earlier.extend(files(folder, kind, |_| true)?);
    }
    if licence == Licence::Replace && !earlier.is_empty() && !matches!(folder.last_exit_status(), Some(0 | 3))
    {
        return Err(Error::bad_input(format!(
            "{} holds an unfinished run: pass --restart to resume it, --overwrite to discard it, or --output for another folder",
            config.output.directory.display()
        )));
    }
    if licence != Licence::Overwrite {
        protect_solution(config, folder)?;
    }
    earlier.extend(folder.journals());
    folder.remove(&earlier)?;
    folder.discard_replacement()?;
    // The summary goes last: while it stands, what is left counts as an ended run.
    if licence == Licence::Overwrite { folder.discard_results() } else { folder.set_summary_aside() }
}

/// Reads what an earlier run left. Every method is collective.
pub struct Reader<'r> {
    pub config: &'r Config,
    task: &'r Task<'r>,
    pub folder: &'r Folder,
    pub slab: &'r Slab,
    has_found_damage: bool,
    /// Whether files of the older format versions solve another discrete problem, once one of them has been met.
    older_files_differ: Option<bool>,
    /// Which checkpoints were read, in words for the log.
    pub origin: String,
}

/// Finds the point to go on from, and refuses files of another problem. The slab has its mask. Collective.
pub fn restart(config: &Config, task: &Task, folder: &Folder, slab: &Slab) -> Result<Start> {
    let mut reader = Reader::new(config, task, folder, slab);
    reader.refuse_others(&[Kind::Step, Kind::Branch])?;
    let resume = reader.checkpoints()?;
    if reader.older_files_differ == Some(true) {
        return start_afresh(config, folder, Licence::Repeat).map(|()| Start::Solve(None));
    }
    let mut solution = reader.solution()?;
    if let Some(saved) = solution.take_if(|saved| reader.is_final(&saved.record, resume.as_ref())) {
        info!("this run is already finished: nothing to solve");
        return Ok(Start::Finished(Box::new(saved)));
    }
    protect_solution(config, folder)?;
    let start = match solution {
        Some(SavedSolution { record, u, .. }) if reader.is_best_start(&record, resume.as_ref()) => {
            info!("resuming from {}", folder.solution().display());
            let record = IterateRecord::new(record.method, record.tolerance, slab.grid.cells());
            Some(Resume::Iterate(Box::new(Iterate { record, fields: vec![u] })))
        }
        _ => resume.inspect(|_| info!("resuming {}", reader.origin)),
    };
    if start.is_none() {
        info!("no checkpoint to resume from in {}: starting afresh", config.output.directory.display());
    }
    folder.set_summary_aside()?;
    Ok(Start::Solve(start))
}

impl<'r> Reader<'r> {
    pub fn new(config: &'r Config, task: &'r Task<'r>, folder: &'r Folder, slab: &'r Slab) -> Self {
        Self {
            config,
            task,
            folder,
            slab,
            has_found_damage: false,
            older_files_differ: None,
            origin: String::new(),
        }
    }

    /// Checkpoints of these kinds belong to another sort of run, and their fingerprints show it.
    pub fn refuse_others(&mut self, kinds: &[Kind]) -> Result<()> {
        for &kind in kinds {
            for path in files(self.folder, kind, |_| true)? {
                self.open_checkpoint::<serde::de::IgnoredAny>(&path, Use::Nothing)?;
            }
        }
        Ok(())
    }

    /// As [`start_afresh`], for a run with many files. Returns where those are to grow.
    pub fn start_beside_earlier(&self, licence: Licence) -> Result<Results> {
        start_afresh(self.config, self.folder, licence)?;
        match licence {
            Licence::Overwrite => Ok(self.folder.results()),
            _ => self.folder.results_beside_earlier(self.config.checkpoint.enabled),
        }
    }

    /// Passes over a checkpoint whose part of the journal is damaged.
    pub fn skip_for_journal(&mut self, path: &Path) {
        let [first, second] = self.folder.journals().map(|path| path.display().to_string());
        self.skip(path, &Unreadable::Damaged(format!("neither {first} nor {second} holds its points")));
    }

    fn takes_iterates(&self) -> bool {
        solver::first_method(&self.config.solver) != Method::Series
            || solver::may_hand_over(&self.config.solver)
    }

    pub fn skip(&mut self, path: &Path, why: &Unreadable) {
        warning!("skipping {}, which is damaged: {why}", path.display());
        self.has_found_damage = true;
    }

    pub fn changes(&self, archive: &Archive, purpose: Use) -> Vec<String> {
        changes(
            &archive.header.fingerprint,
            &fingerprint(self.config, self.task.data, &[purpose]).pairs(),
            purpose,
        )
    }

    /// Whether a file of this problem was made with a sampling of jumps that has since been corrected. Warns of the first.
    fn is_outdated(&mut self, archive: &Archive, path: &Path) -> bool {
        let Self { config, task, slab, .. } = *self;
        archive.version <= LAST_VERSION_SAMPLED_AT_NODES
            && *self.older_files_differ.get_or_insert_with(|| {
                // A parameter of zero may switch a formula off at the start.
                let later = config.continuation.iter().filter_map(|walk| walk.at(1.0 + walk.start.abs()).ok());
                let differs = is_sampled_anew(task.problem, slab, task.data)
                    || later.into_iter().any(|member| is_sampled_anew(&member.problem, slab, task.data));
                if differs {
                    warning!(
                        "{} is from a release that misplaced this problem's jumps in formulas or data: solving it again",
                        path.display()
                    );
                }
                differs
            })
    }

    fn refuse_changes(&self, archive: &Archive, path: &Path, purpose: Use) -> Result<()> {
        let changes = self.changes(archive, purpose);
        if changes.is_empty() {
            return Ok(());
        }
        Err(Error::bad_input(format!(
            "cannot restart from {}, because this has changed: {}. Change it back, or start anew with --overwrite in place of --restart, or with another --output",
            path.display(),
            changes.join("; ")
        )))
    }

    /// A file's header and record; `None`, with a warning, if it is damaged.
    pub fn open<R: DeserializeOwned>(&mut self, path: &Path) -> Result<Option<(Archive, R)>> {
        let opened = Archive::open(path, self.slab.world).and_then(|archive| {
            let record = R::deserialize(&archive.header.record);
            Ok((
                archive,
                record.map_err(|cause| Unreadable::Damaged(format!("its record is not valid ({cause})")))?,
            ))
        });
        match opened {
            Ok(opened) => return Ok(Some(opened)),
            Err(Unreadable::Missing) => {}
            Err(why @ Unreadable::Newer(_)) => {
                return Err(Error::bad_input(format!(
                    "cannot restart from {}: {why}; use the newer program",
                    path.display()
                )));
            }
            Err(why) => self.skip(path, &why),
        }
        Ok(None)
    }

    pub fn open_checkpoint<R: DeserializeOwned>(
        &mut self,
        path: &Path,
        purpose: Use,
    ) -> Result<Option<(Archive, R)>> {
        let opened = self.open(path)?;
        opened.iter().try_for_each(|(archive, _)| self.refuse_changes(archive, path, purpose))?;
        Ok(opened.filter(|(archive, _)| !self.is_outdated(archive, path) && purpose != Use::Nothing))
    }

    /// The named arrays; `None`, with a warning, if any is damaged.
    pub fn read(
        &mut self,
        archive: &Archive,
        path: &Path,
        names: impl Iterator<Item = String>,
    ) -> Option<Vec<Field>> {
        self.read_on(&self.slab.unmasked(), archive, path, names)
    }

    /// [`Self::read`], for arrays on a `slab` of any grid.
    fn read_on(
        &mut self,
        slab: &Slab,
        archive: &Archive,
        path: &Path,
        names: impl Iterator<Item = String>,
    ) -> Option<Vec<Field>> {
        names
            .map(|name| archive.read(&name, slab))
            .collect::<std::result::Result<_, _>>()
            .inspect_err(|why| self.skip(path, why))
            .ok()
    }

    pub fn checkpoints(&mut self) -> Result<Option<Resume>> {
        if let Some(iterate) = self.iterate()? {
            return Ok(Some(Resume::Iterate(Box::new(iterate))));
        }
        let purpose = if solver::first_method(&self.config.solver) == Method::Series {
            Use::Series
        } else {
            Use::Nothing
        };
        let modes = self.modes(purpose)?;
        let path = self.folder.checkpoint(Kind::Partial, modes.len());
        let unfinished =
            self.open_checkpoint::<UnfinishedRecord>(&path, purpose)?.and_then(|(archive, record)| {
                let terms = self.read(
                    &archive,
                    &path,
                    (0..record.term_sizes.len().max(record.step_sizes.len().min(1))).map(term_name),
                )?;
                Some((record, terms))
            });
        let begun = match &unfinished {
            None if modes.is_empty() => return Ok(None),
            Some((record, _)) if !record.step_sizes.is_empty() => {
                format!("{} steps", record.step_sizes.len())
            }
            _ => format!("{} terms", unfinished.as_ref().map_or(0, |(_, terms)| terms.len())),
        };
        self.origin = format!("with {} finished modes and {begun} of the next", modes.len());
        Ok(Some(Resume::Series(SavedSeries { modes, unfinished })))
    }

    /// The latest iterate that is whole.
    fn iterate(&mut self) -> Result<Option<Iterate>> {
        for path in files(self.folder, Kind::Iterate, |_| true)? {
            let Some((archive, mut record)) = self.open::<IterateRecord>(&path)? else { continue };
            let is_wanted = self.takes_iterates() || record.stands_in_for(self.config.solver.method);
            self.refuse_changes(&archive, &path, if is_wanted { Use::Iterate } else { Use::Nothing })?;
            let is_wanted = !self.is_outdated(&archive, &path) && is_wanted;
            let names = (0..archive.names.len()).map(iterate_name);
            let (grid, world) = (&self.slab.grid, self.slab.world);
            let cells = if grid.is_extended() { &record.cells } else { &archive.cells };
            let slab = Slab::new(grid.with_cells(&grid.to_own(cells)), world);
            // Another `grid.order` or `grid.accuracy` gives other exterior cells.
            let is_wanted = is_wanted && archive.lies_on(&slab.grid);
            if let Some(fields) = is_wanted.then(|| self.read_on(&slab, &archive, &path, names)).flatten() {
                self.origin = format!("from {}", path.display());
                record.cells = self.slab.grid.to_own(&record.cells);
                if archive.split != self.slab.grid.split() {
                    record.forget_linear_solve();
                }
                return Ok(Some(Iterate { record, fields }));
            }
        }
        Ok(None)
    }

    /// The modes from 0 up to the first that is missing or damaged.
    fn modes(&mut self, purpose: Use) -> Result<Vec<(ModeRecord, Field)>> {
        let (mut modes, mut is_broken) = (Vec::new(), false);
        for number in self.folder.list(Kind::Mode)? {
            let path = self.folder.checkpoint(Kind::Mode, number);
            // Files past a break are opened too, so that those of another problem are never replaced unasked.
            let opened = self.open_checkpoint::<ModeRecord>(&path, purpose)?;
            if is_broken || purpose == Use::Nothing {
                continue;
            }
            if modes.len() + 4 > self.task.circumstances.field_budget {
                return Err(Error::bad_input(format!(
                    "the modes up to {} do not fit in memory: restart on more nodes",
                    path.display()
                )));
            }
            match opened {
                _ if number > modes.len() => {
                    warning!(
                        "{} is missing: going on from the mode before it",
                        self.folder.checkpoint(Kind::Mode, modes.len()).display()
                    );
                    self.has_found_damage = true;
                }
                Some((_, record)) if record.mode != number => {
                    self.skip(&path, &Unreadable::Damaged(format!("it holds mode {}", record.mode)))
                }
                Some((archive, record)) => {
                    // Terms that were kept are verified too, one at a time.
                    let mut terms = archive.names.iter().filter(|name| *name != "u");
                    let is_whole =
                        terms.all(|name| self.read(&archive, &path, [name.clone()].into_iter()).is_some());
                    let mode = is_whole
                        .then(|| self.read(&archive, &path, ["u".to_owned()].into_iter())?.pop())
                        .flatten();
                    modes.extend(mode.map(|mode| (record, mode)));
                }
                None => {}
            }
            is_broken = modes.len() <= number;
        }
        Ok(modes)
    }

    /// The solution, if the last run made it for this problem.
    pub fn solution(&mut self) -> Result<Option<SavedSolution>> {
        match self.folder.last_exit_status() {
            // With no summary, it may be what an earlier run left while its replacement was under way.
            status @ (None | Some(0)) => self.solution_at(&self.folder.solution(), status.is_some()),
            Some(_) => Ok(None),
        }
    }

    /// The solution in a file, if it is of this problem. With `refuses_others`, one of another is an error.
    pub fn solution_at(&mut self, path: &Path, refuses_others: bool) -> Result<Option<SavedSolution>> {
        let Some((archive, record)) = self.open::<SolutionRecord>(path)? else { return Ok(None) };
        if refuses_others {
            self.refuse_changes(&archive, path, Use::Nothing)?;
        }
        let purpose = if record.method == Method::Series { Use::Series } else { Use::Iterate };
        // A run in time only asks whether its results are finished.
        let exterior = exterior_checksum(&self.slab.grid).filter(|_| record.time.is_none());
        let name = match exterior {
            Some(_) => EXTENDED,
            None if record.is_extrapolated => SECOND_ORDER,
            None => "u",
        };
        // The library saves only the extrapolated u, and only the box.
        let lacks_own = record.is_extrapolated && !archive.names.iter().any(|own| own == name)
            || record.exterior != exterior;
        if !self.changes(&archive, purpose).is_empty() || self.is_outdated(&archive, path) || lacks_own {
            return Ok(None);
        }
        let Config { problem, solver, .. } = self.config;
        let has_more = archive.names.len() > 1 + usize::from(exterior.is_some())
            || problem.exact.is_some()
            || !problem.stored.is_empty()
            || solver.accuracy.improves_u();
        let has_this_configuration = archive.header.configuration == self.config.as_run();
        let slab = if exterior.is_some() { self.slab.unmasked() } else { self.slab.inside().unmasked() };
        let u = self
            .read_on(&slab, &archive, path, [name.to_owned()].into_iter())
            .and_then(|mut fields| fields.pop());
        Ok(u.map(|u| SavedSolution {
            record,
            u,
            is_stale: has_more && !has_this_configuration,
            has_this_configuration,
        }))
    }

    /// Whether to go on from a solution that is not final. An iterate towards the present goal is later work.
    fn is_best_start(&self, record: &SolutionRecord, resume: Option<&Resume>) -> bool {
        let has_later_work = matches!(resume, Some(Resume::Iterate(iterate))
            if (iterate.record.method, iterate.record.tolerance) != (record.method, record.tolerance)
                && iterate.record.tolerance == self.config.solver.tolerance);
        record.method != Method::Series && self.takes_iterates() && !self.has_found_damage && !has_later_work
    }

    /// Whether a solution is what the settings ask for, with no gap in the checkpoints to fill.
    fn is_final(&self, record: &SolutionRecord, resume: Option<&Resume>) -> bool {
        let settings = &self.config.solver;
        let has_method = record.method == solver::first_method(settings)
            || record.method == Method::Newton
                && (solver::may_hand_over(settings) || record.requested == Some(settings.method));
        let has_orders = (record.adomian_order, record.conductivity_order)
            == (settings.adomian_order, settings.conductivity_order);
        let last_mode = record
            .history
            .iter()
            .rfind(|entry| entry.kind == StepKind::Mode)
            .filter(|_| record.method == Method::Series);
        let lacks_modes = matches!((resume, last_mode), (Some(Resume::Series(saved)), Some(last)) if saved.modes.len() <= last.index);
        has_method
            && has_orders
            && record.tolerance <= settings.tolerance
            && !lacks_modes
            && !(self.has_found_damage && last_mode.is_some())
    }
}
