//! What a run with `[time]` saves in a checkpoint, and what its restart makes of the output folder.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::checkpoints::{companion_number, step_array_name};
use super::restart::{Licence, Reader, protect_solution};
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::library::fingerprint::Use;
use crate::number::{number_text, short};
use crate::report::chronicle::{Chronicle, Extent, Sequel};
use crate::solver::time::{Stepper, StepperRecord, Timeline};
use crate::storage::archive::Archive;
use crate::storage::folder::{Kind, Results};
use crate::storage::journal::{Journal, Mark};

/// What a checkpoint holds besides its fields.
#[derive(Serialize, Deserialize)]
pub struct StepRecord {
    /// Where the table and the saved times end in the journal.
    pub journal: Mark,
    pub state: StepperRecord,
}

/// Where a run keeps what it finds.
pub struct Diary {
    pub results: Results,
    journal: Journal,
    /// How much of the chronicle the journal holds.
    journalled: Extent,
    /// The time of the latest checkpoint.
    pub saved_at: Option<f64>,
    /// The files of all saved times hold `output.fields`.
    pub has_all_fields: bool,
}

impl Diary {
    /// Adds what is new to the journal. Collective.
    pub fn update_journal(&mut self, chronicle: &Chronicle) -> Result<Mark> {
        let mark = self.journal.append(&serde_json::json!(chronicle.since(self.journalled)).to_string())?;
        self.journalled = chronicle.extent();
        Ok(mark)
    }
}

/// Refuses to go on from a file that has `reached` a time after the end, or whose `histories` were others when the formulas were last `seen`.
fn refuse_other_course(
    timeline: &Timeline,
    path: &Path,
    [reached, seen]: [f64; 2],
    histories: &[(String, u64)],
) -> Result<()> {
    let (schedule, now, time) = (&timeline.schedule, timeline.checksums_until(seen), number_text(reached));
    let fault = match histories.iter().find(|used| !now.contains(used)) {
        _ if reached > schedule.end + schedule.resolution(reached) => {
            format!("it has reached t = {time}, which is after time.end. Give a later end")
        }
        Some((name, _)) => format!(
            "histories.{name} has changed before t = {time}, which the run has reached. Change it back"
        ),
        None => return Ok(()),
    };
    Err(Error::bad_input(format!(
        "cannot restart from {}: {fault}, or start anew with --overwrite in place of --restart",
        path.display()
    )))
}

impl Reader<'_> {
    fn diary(&self, results: Results) -> Diary {
        Diary {
            results,
            journal: Journal::new(self.folder.journals(), self.slab.world),
            journalled: Extent::default(),
            saved_at: None,
            has_all_fields: true,
        }
    }

    pub fn start_time(&self, licence: Licence) -> Result<Diary> {
        self.start_beside_earlier(licence).map(|results| self.diary(results))
    }

    /// Takes a `stepper` and its empty `chronicle` to the latest checkpoint that is whole, if there is one. Returns `None` if
    /// the results in place are finished, and no checkpoint has got as far as they have.
    pub fn resume_time(&mut self, stepper: &mut Stepper, chronicle: &mut Chronicle) -> Result<Option<Diary>> {
        self.refuse_others(&[Kind::Branch, Kind::Iterate, Kind::Partial, Kind::Mode])?;
        let (timeline, finished) = (stepper.timeline.clone(), self.finished_time());
        for number in self.folder.list(Kind::Step)?.into_iter().rev() {
            let path = self.folder.checkpoint(Kind::Step, number);
            let Some((_, StepRecord { journal, state })) = self.open_checkpoint(&path, Use::Iterate)? else {
                continue;
            };
            let (reached, schedule) = (state.progress.time, &timeline.schedule);
            refuse_other_course(&timeline, &path, [reached, state.progress.seen], &state.histories)?;
            if finished.is_some_and(|finished| finished > reached)
                && self.keeps_results(&timeline, finished)?
            {
                return Ok(None);
            }
            let mut diary = self.diary(self.folder.results_of_checkpoints());
            let parse = |lines: Vec<String>| {
                lines.iter().map(|line| serde_json::from_str(line).ok()).collect::<Option<Vec<Sequel>>>()
            };
            let Some(sequels) = diary.journal.rewind(journal).and_then(parse) else {
                self.skip_for_journal(&path);
                continue;
            };
            let read = |index: usize, slab: &Slab| match index.checked_sub(1) {
                None => self.step_fields(&path, slab),
                Some(index) => self.step_fields(
                    &self.folder.checkpoint(Kind::Companion, companion_number(number, index)),
                    slab,
                ),
            };
            if stepper.restore(state, read).is_none() {
                continue;
            }
            if sequels.into_iter().fold(false, |lacks, sequel| chronicle.extend(sequel) | lacks) {
                warning!(
                    "output.probes, output.integrals or a measured region has changed, and the steps up to t = {} lack those values. \
                     --overwrite makes the run anew",
                    short(reached)
                );
            }
            (diary.journalled, diary.saved_at) = (chronicle.extent(), Some(reached));
            diary.has_all_fields = self.verify_times(chronicle, &diary.results);
            self.warn_of_missing_times(stepper, chronicle);
            if reached < schedule.end - schedule.resolution(reached) {
                info!("resuming from {}, at t = {}", path.display(), short(reached));
                protect_solution(self.config, self.folder)?;
                self.folder.set_summary_aside()?;
            } else {
                info!("this run is already finished: nothing to solve");
            }
            return Ok(Some(diary));
        }
        if self.keeps_results(&timeline, finished)? {
            return Ok(None);
        }
        info!("no checkpoint to resume from in {}: starting afresh", self.config.output.directory.display());
        self.start_time(Licence::Repeat).map(Some)
    }

    /// The end of the run whose results are in place, if it has finished.
    fn finished_time(&self) -> Option<f64> {
        self.folder.last_summary().filter(|summary| summary["exit_status"] == 0)?["time"]["reached"].as_f64()
    }

    /// Whether the results in place, which are `finished` at a time, are this run's. It refuses those of another problem, and those
    /// that go beyond the end.
    fn keeps_results(&mut self, timeline: &Timeline, finished: Option<f64>) -> Result<bool> {
        let (solution, schedule) = (self.solution()?, &timeline.schedule);
        let Some(finished) = finished else { return Ok(false) };
        let (seen, histories) =
            solution.as_ref().and_then(|own| own.record.histories.clone()).unwrap_or_default();
        refuse_other_course(timeline, &self.folder.solution(), [finished, seen], &histories)?;
        let is_kept = solution.is_some() && finished >= schedule.end - schedule.resolution(finished);
        if is_kept {
            info!("this run is already finished: nothing to solve");
        }
        if is_kept && solution.is_some_and(|own| !own.has_this_configuration) {
            warning!(
                "the results stay as they are, since no checkpoint holds their last step; for other outputs, use --overwrite"
            );
        }
        Ok(is_kept)
    }

    /// Takes the files that cannot be opened out of a `chronicle`. Returns whether the others hold all of `output.fields`.
    fn verify_times(&self, chronicle: &mut Chronicle, results: &Results) -> bool {
        let (dimensions, mut has_all_fields) = (self.slab.grid.dimensions(), true);
        let names =
            Vec::from_iter(self.config.problem.stored.iter().flat_map(|own| own.array_names(dimensions)));
        chronicle.keep_files(|file| {
            let archive = Archive::open(&results.resolve(file), self.slab.world);
            archive
                .inspect(|archive| has_all_fields &= names.iter().all(|name| archive.names.contains(name)))
                .is_ok()
        });
        if !has_all_fields {
            warning!(
                "output.fields has changed, so the earlier times lack some, and time.xdmf shows none; --overwrite makes the run anew"
            );
        }
        has_all_fields
    }

    /// All fields of one file of a checkpoint; `None`, with a warning, if they cannot be read.
    fn step_fields(&mut self, path: &Path, slab: &Slab) -> Option<Vec<Field>> {
        let read = |archive: Archive| {
            (0..archive.names.len()).map(|index| archive.read(step_array_name(index), slab)).collect()
        };
        Archive::open(path, slab.world).and_then(read).inspect_err(|why| self.skip(path, why)).ok()
    }

    /// A run cannot go back for a time that it has passed.
    fn warn_of_missing_times(&self, stepper: &Stepper, chronicle: &Chronicle) {
        let (schedule, reached) = (&stepper.timeline.schedule, stepper.progress.time);
        let find = || {
            let kept = Vec::from_iter(chronicle.files().map(|(time, _)| time));
            let first = Some(schedule.start)
                .filter(|&start| schedule.is_saved(start))
                .or(schedule.saved_after(schedule.start));
            let is_kept = |time: f64| {
                let next = kept.get(kept.partition_point(|&own| own < time - schedule.resolution(time)));
                next.is_some_and(|&next| next <= time + schedule.resolution(time))
            };
            let passed = std::iter::successors(first, |&time| schedule.saved_after(time))
                .take_while(|&time| time <= reached);
            let mut missing = passed.filter(|&time| !is_kept(time));
            missing.next().map(|first| (first, missing.count()))
        };
        if let Some((time, more)) = self.slab.world.on_root(find) {
            let others = if more > 0 { format!(" and {more} later times") } else { String::new() };
            warning!(
                "there is no whole file for t = {}{others} of time.save, which the run has passed; --overwrite makes it anew",
                short(time)
            );
        }
    }
}
