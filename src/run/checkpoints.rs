//! Which checkpoints are written, when, and which are then no longer needed.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::write_time::WriteTime;
use crate::clock::{self, Phase};
use crate::config::Config;
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{Field, Slab};
use crate::library::record::{SolutionRecord, exterior_checksum, solution_fingerprint};
use crate::report::arrays::{Arrays, SECOND_ORDER};
use crate::solver::{IterateRecord, ModeRecord, UnfinishedRecord};
use crate::storage::archive::{EXTENDED, Header};
use crate::storage::folder::{Folder, Kind};
use crate::storage::publisher::Publisher;
use crate::storage::xdmf;

/// Those of a point of a branch.
pub const BRANCH_ARRAYS: [&str; 2] = ["u", "tangent"];
/// Iterates are saved no more often than keeps their cost below this share of the run.
const ITERATE_SHARE: f64 = 0.1;
/// In the middle of a linear solve there is more to save, and a short one is not worth it.
const SHORTEST_KRYLOV_INTERVAL: f64 = 30.0;

/// The name of an iterate's field, u being the first.
pub fn iterate_name(index: usize) -> String {
    if index == 0 { "u".to_owned() } else { format!("work/{index:04}") }
}

/// The name of a field in the files of a step in time.
pub fn step_array_name(index: usize) -> &'static str {
    ["u", "rate", "slope"][index.min(2)]
}

/// The number of the file for one of the other grids of the step that has a `number`.
pub fn companion_number(number: usize, index: usize) -> usize {
    const MOST_COMPANIONS: usize = 10;
    MOST_COMPANIONS * number + index
}

pub fn term_name(index: usize) -> String {
    format!("terms/{index:04}")
}

/// The files of one kind whose numbers are `wanted`, highest first, so that removing them leaves no gap. Collective.
pub fn files(folder: &Folder, kind: Kind, wanted: impl Fn(usize) -> bool) -> Result<Vec<PathBuf>> {
    Ok(folder
        .list(kind)?
        .into_iter()
        .rev()
        .filter(|&number| wanted(number))
        .map(|number| folder.checkpoint(kind, number))
        .collect())
}

/// Every method that writes is collective, and may return before its file is on disk: [`Self::wait`] makes sure of that.
pub struct Checkpoints<'c> {
    config: &'c Config,
    folder: &'c Folder,
    slab: &'c Slab,
    fingerprint: Vec<(String, String)>,
    /// What files record in place of the configuration as run.
    pub abridged_configuration: Option<String>,
    publisher: Publisher,
    write_time: WriteTime,
    /// The waits for the disk that `write_time` has not been told of.
    untimed_waits: Duration,
    /// When the latest iterate was saved, or else when the run began.
    waiting_since: Instant,
    has_saved_iterate: bool,
    /// Whether this job has written any checkpoint or solution.
    pub has_written: bool,
}

impl<'c> Checkpoints<'c> {
    pub fn new(config: &'c Config, folder: &'c Folder, slab: &'c Slab, data: &[DataField]) -> Self {
        Self {
            config,
            folder,
            slab,
            fingerprint: solution_fingerprint(config, data).pairs(),
            abridged_configuration: None,
            publisher: Publisher::new(slab.world),
            write_time: WriteTime::new(slab),
            untimed_waits: Duration::ZERO,
            waiting_since: Instant::now(),
            has_saved_iterate: false,
            has_written: false,
        }
    }

    /// Learns how fast writes are, if a stop within `seconds_left` would need one.
    pub fn time_writes(&mut self, seconds_left: f64) {
        if self.config.checkpoint.enabled && seconds_left.is_finite() {
            let _span = clock::enter(Phase::Io);
            self.write_time.learn(self.folder, self.slab, seconds_left);
        }
    }

    /// How long saving so many fields should take: no time at all, if nothing is saved. Not collective.
    pub fn seconds_to_save(&self, slab: &Slab, fields: usize) -> f64 {
        let bytes = fields as f64 * slab.grid.array_bytes();
        if self.config.checkpoint.enabled { self.write_time.forecast(bytes) } else { 0.0 }
    }

    /// By this rank's own clock.
    pub fn seconds_since_iterate(&self) -> f64 {
        self.waiting_since.elapsed().as_secs_f64()
    }

    /// Makes [`Self::seconds_since_iterate`] count from now.
    pub fn begin_wait(&mut self) {
        self.waiting_since = Instant::now();
    }

    /// Returns once all that was written is on disk, or with the reason why it is not. Collective.
    pub fn wait(&mut self) -> Result<()> {
        let (_span, start) = (clock::enter(Phase::Io), Instant::now());
        let outcome = self.publisher.wait();
        self.untimed_waits += start.elapsed();
        outcome
    }

    /// On the root, whether [`Self::wait`] is known to fail. Not collective.
    pub fn has_failed(&mut self) -> bool {
        self.publisher.has_failed()
    }

    /// Writes any file of this run, the solution included. The root runs `sequel` once the file is on disk.
    fn write(
        &mut self,
        path: &Path,
        slab: &Slab,
        record: &impl Serialize,
        arrays: &[(impl AsRef<str>, &Field)],
        sequel: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (_span, start) = (clock::enter(Phase::Io), Instant::now());
        let record = serde_json::to_value(record).expect("plain data serialises");
        let header = Header {
            configuration: self.abridged_configuration.clone().unwrap_or_else(|| self.config.as_run().into()),
            fingerprint: self.fingerprint.clone(),
            record,
        };
        let arrays: Vec<_> = arrays.iter().map(|(name, field)| (name.as_ref(), *field)).collect();
        self.publisher.write(path, slab, (&header, &arrays), sequel)?;
        self.has_written = true;
        // The time kept for a stop must cover a write with its sync, and is not enough for an earlier one's too.
        if self.write_time.is_for_time_limit() {
            self.publisher.wait()?;
        }
        self.write_time.record(slab, arrays.len(), start.elapsed() + std::mem::take(&mut self.untimed_waits));
        Ok(())
    }

    /// Writes the scheme's own `u` with its `arrays`, and then their description. It leaves u as it was.
    pub fn write_solution(
        &mut self,
        path: &Path,
        slab: &Slab,
        record: &SolutionRecord,
        (u, arrays): (&mut Field, &Arrays),
    ) -> Result<()> {
        // With open sides the file is of the box, and a restart needs the rest of u too.
        let exterior = exterior_checksum(&slab.grid);
        let mut inside = arrays.inside.as_ref().map(|inside| inside.u.duplicate());
        let (slab, u, extended) = match inside.as_mut() {
            Some(inside) => (arrays.ground(slab, inside).0.clone(), inside, Some(&*u)),
            None => (slab.clone(), u, None),
        };
        let slab = &slab;
        // No run in time goes on from a solution's file.
        let extended = extended.filter(|_| record.time.is_none());
        slab.fill_holes(u, f64::NAN);
        let unwrapped = slab.unwrapped(u, &arrays.jumps);
        let mut better = arrays.better.as_ref().and_then(|better| {
            slab.unwrapped(better, &arrays.jumps).or_else(|| slab.has_holes().then(|| better.duplicate()))
        });
        better.iter_mut().for_each(|better| slab.fill_holes(better, f64::NAN));
        let own = match (better.as_ref().or(arrays.better.as_ref()), unwrapped.as_ref().unwrap_or(u)) {
            (Some(better), u) => vec![("u", better), (SECOND_ORDER, u)],
            (None, u) => vec![("u", u)],
        };
        let fields = Vec::from_iter(
            own.into_iter()
                .chain(extended.map(|u| (EXTENDED, u)))
                .chain(arrays.others.iter().map(|(name, field)| (&name[..], field))),
        );
        let record = SolutionRecord {
            is_extrapolated: arrays.better.is_some(),
            exterior: extended.and(exterior),
            ..record.clone()
        };
        let written = self.write(
            path,
            slab,
            &record,
            &fields,
            xdmf::writer_beside(path, &slab.grid, &self.config.problem.stored),
        );
        slab.fill_holes(u, 0.0);
        written
    }

    /// As [`files`], once the latest is among them.
    fn files(&mut self, kind: Kind, wanted: impl Fn(usize) -> bool) -> Result<Vec<PathBuf>> {
        let _span = clock::enter(Phase::Io);
        self.wait()?;
        files(self.folder, kind, wanted)
    }

    fn remove(&mut self, kind: Kind, wanted: impl Fn(usize) -> bool) -> Result<()> {
        let _span = clock::enter(Phase::Io);
        let files = self.files(kind, wanted)?;
        if files.is_empty() { Ok(()) } else { self.folder.remove(&files) }
    }

    /// Removes all that was built on the mode that is about to be solved anew, so that no restart mixes the two.
    fn cut_after(&mut self, mode: usize) -> Result<()> {
        self.remove(Kind::Iterate, |_| true)?;
        self.remove(Kind::Partial, |number| number > mode)?;
        self.remove(Kind::Mode, |number| number >= mode)
    }

    pub fn save_mode(&mut self, record: &ModeRecord, mode: &Field, terms: &[Field]) -> Result<()> {
        if !self.config.checkpoint.enabled {
            return Ok(());
        }
        self.cut_after(record.mode)?;
        let terms = terms
            .iter()
            .enumerate()
            .filter(|_| self.config.checkpoint.terms)
            .map(|(index, term)| (term_name(index), term));
        let arrays: Vec<_> = [("u".to_owned(), mode)].into_iter().chain(terms).collect();
        let partials = self.files(Kind::Partial, |_| true)?;
        let path = self.folder.checkpoint(Kind::Mode, record.mode);
        self.write(&path, self.slab, record, &arrays, self.folder.remover(partials))
    }

    pub fn save_unfinished(&mut self, record: &UnfinishedRecord, terms: &[Field]) -> Result<()> {
        if !self.config.checkpoint.enabled || terms.is_empty() {
            return Ok(());
        }
        self.cut_after(record.mode)?;
        let arrays: Vec<_> = terms.iter().enumerate().map(|(index, term)| (term_name(index), term)).collect();
        self.write(&self.folder.checkpoint(Kind::Partial, record.mode), self.slab, record, &arrays, || Ok(()))
    }

    /// The first step on the full grid is always saved; after that, the seconds `waited` since the latest
    /// iterate decide. It sends nothing, so all ranks must give the same.
    pub fn is_iterate_due(&self, fields: usize, is_between_steps: bool, waited: f64) -> bool {
        let interval = self.seconds_to_save(self.slab, fields) / ITERATE_SHARE;
        let is_due = if is_between_steps {
            !self.has_saved_iterate || waited > interval
        } else {
            waited > interval.max(SHORTEST_KRYLOV_INTERVAL)
        };
        self.config.checkpoint.enabled && is_due
    }

    /// The number that follows those of all files of a `kind`.
    fn next_number(&mut self, kind: Kind) -> Result<usize> {
        self.wait()?;
        Ok(self.folder.list(kind)?.last().map_or(0, |last| last + 1))
    }

    /// Keeps the file before this one too, in case this one is damaged later.
    fn append(
        &mut self,
        kind: Kind,
        slab: &Slab,
        record: &impl Serialize,
        arrays: &[(String, &Field)],
    ) -> Result<()> {
        if !self.config.checkpoint.enabled {
            return Ok(());
        }
        let number = self.next_number(kind)?;
        let superseded = self.files(kind, |older| older + 1 < number)?;
        self.write(
            &self.folder.checkpoint(kind, number),
            slab,
            record,
            arrays,
            self.folder.remover(superseded),
        )
    }

    pub fn save_branch(&mut self, record: &impl Serialize, fields: [&Field; 2]) -> Result<()> {
        let arrays: Vec<_> = BRANCH_ARRAYS.map(String::from).into_iter().zip(fields).collect();
        self.append(Kind::Branch, self.slab, record, &arrays)
    }

    /// Saves the fields of the full grid, which come first, and of each other. The file that has the `record` is written last.
    pub fn save_step(&mut self, record: &impl Serialize, grids: &[(&Slab, Vec<&Field>)]) -> Result<()> {
        fn named<'f>(fields: &[&'f Field]) -> Vec<(String, &'f Field)> {
            fields
                .iter()
                .enumerate()
                .map(|(index, &field)| (step_array_name(index).to_owned(), field))
                .collect()
        }
        let number = self.next_number(Kind::Step)?;
        for (index, (slab, fields)) in grids[1..].iter().enumerate() {
            let path = self.folder.checkpoint(Kind::Companion, companion_number(number, index));
            self.write(&path, slab, &(), &named(fields), || Ok(()))?;
        }
        let mut superseded = self.files(Kind::Step, |older| older + 1 < number)?;
        superseded.extend(
            self.files(Kind::Companion, |older| older < companion_number(number.saturating_sub(1), 0))?,
        );
        let path = self.folder.checkpoint(Kind::Step, number);
        self.write(&path, self.slab, record, &named(&grids[0].1), self.folder.remover(superseded))
    }

    pub fn save_iterate(&mut self, slab: &Slab, record: &IterateRecord, fields: &[&Field]) -> Result<()> {
        let arrays: Vec<_> =
            fields.iter().enumerate().map(|(index, field)| (iterate_name(index), *field)).collect();
        let mut record = record.clone();
        record.cells = slab.grid.stated_cells();
        self.append(Kind::Iterate, slab, &record, &arrays)?;
        (self.waiting_since, self.has_saved_iterate) = (Instant::now(), true);
        Ok(())
    }
}
