//! What a run with `[continuation]` saves at each point, and what its restart makes of the output folder.

use serde::{Deserialize, Serialize};

use super::checkpoints::{BRANCH_ARRAYS, files};
use super::restart::{Licence, Reader, SavedSolution, protect_solution};
use crate::error::{Error, Result};
use crate::grid::Field;
use crate::library::fingerprint::Use;
use crate::library::record::SolutionRecord;
use crate::model::Continuation;
use crate::report::branch::{Branch, Tally};
use crate::report::gauges::Gauges;
use crate::solver::continuation::{Ending, State};
use crate::storage::archive::{Archive, Unreadable};
use crate::storage::folder::{Kind, Results};
use crate::storage::journal::{Journal, Mark};
use crate::storage::xdmf;

/// What a checkpoint holds besides u and the tangent.
#[derive(Serialize, Deserialize)]
pub struct BranchRecord {
    /// The points and folds so far, in format versions 1 and 2.
    #[serde(default, skip_serializing)]
    pub found: Option<Branch>,
    /// Where those end in the journal, from version 3 on.
    #[serde(default)]
    pub journal: Mark,
    /// The parameter and the error of the last of those points.
    pub last: [f64; 2],
    pub state: serde_json::Value,
    /// What those points were measured with. Release 0.2.0 did not record it.
    #[serde(default)]
    pub gauges: Option<Gauges>,
}

/// Where a walk stands.
pub enum Position {
    Start,
    UnderWay(Box<State>),
    /// With the u of the last point, which lacks its halos.
    Finished(Field),
}

/// What a walk has found, and where it keeps that.
pub struct Logbook {
    pub results: Results,
    pub found: Branch,
    /// The parameter and the error of the last point.
    pub last: [f64; 2],
    /// What the points were measured with, if that is known.
    pub gauges: Option<Gauges>,
    pub journal: Journal,
    /// How much of what was found the journal holds.
    pub journalled: Tally,
}

impl Reader<'_> {
    fn empty_logbook(&self, continuation: &Continuation, results: Results) -> Logbook {
        Logbook {
            results,
            found: Branch::new(&continuation.parameter),
            last: [continuation.start, 0.0],
            gauges: None,
            journal: Journal::new(self.folder.journals(), self.slab.world),
            journalled: Tally::default(),
        }
    }

    pub fn start_branch(&self, continuation: &Continuation, licence: Licence) -> Result<(Logbook, Position)> {
        let results = self.start_beside_earlier(licence)?;
        Ok((self.empty_logbook(continuation, results), Position::Start))
    }

    /// Goes on from the latest checkpoint that is whole, or else from a finished run's results, or else from the start.
    pub fn resume_branch(&mut self, continuation: &Continuation) -> Result<(Logbook, Position)> {
        self.refuse_others(&[Kind::Step, Kind::Iterate, Kind::Partial, Kind::Mode])?;
        let saved = match self.latest_checkpoint(continuation)? {
            None => self.finished_branch(continuation)?,
            saved => saved,
        };
        match saved {
            None => {
                let folder = self.config.output.directory.display();
                info!("no checkpoint to resume from in {folder}: starting afresh");
            }
            Some((logbook, position)) if self.has_all_solutions(&logbook)? => {
                match position {
                    Position::Finished(_) => info!("this run is already finished: nothing to solve"),
                    _ => {
                        protect_solution(self.config, self.folder)?;
                        self.folder.set_summary_aside()?;
                    }
                }
                return Ok((logbook, position));
            }
            Some(_) => {}
        }
        self.start_branch(continuation, Licence::Repeat)
    }

    fn latest_checkpoint(&mut self, continuation: &Continuation) -> Result<Option<(Logbook, Position)>> {
        for path in files(self.folder, Kind::Branch, |_| true)? {
            let Some((archive, record)) = self.open_checkpoint(&path, Use::Iterate)? else { continue };
            let BranchRecord { found, journal, last, state, gauges } = record;
            let empty = self.empty_logbook(continuation, self.folder.results_of_checkpoints());
            let mut logbook = Logbook { last, gauges, ..empty };
            if let (..=2, Some(found)) = (archive.version, found) {
                logbook.found = found;
            } else if logbook.replay(journal).is_none() {
                self.skip_for_journal(&path);
                continue;
            }
            let names = BRANCH_ARRAYS.map(String::from).into_iter();
            let Some(Ok(fields)) = self.read(&archive, &path, names).map(Vec::try_into) else { continue };
            let state = State::restore(self.slab, state, fields).ok_or_else(|| {
                Error::bad_input(
                    "cannot restart: the branch is from another release; use that one, or pass --overwrite",
                )
            })?;
            info!("resuming from {}", path.display());
            return Ok(Some((logbook, Position::UnderWay(Box::new(state)))));
        }
        Ok(None)
    }

    /// The results in place, if they are all that is asked for. Finished results of another problem are refused.
    fn finished_branch(&mut self, continuation: &Continuation) -> Result<Option<(Logbook, Position)>> {
        let Some(summary) = self.folder.last_summary().filter(|summary| summary["exit_status"] == 0) else {
            return Ok(None);
        };
        let (Some(SavedSolution { record, u, has_this_configuration, .. }), Ok(found)) =
            (self.solution()?, Branch::deserialize(&summary))
        else {
            return Ok(None);
        };
        let is_cut_short =
            found.ending() == Some(Ending::MaxPoints) && found.points() < continuation.max_points;
        // A solution of format version 1 or 2 does not say what the points were measured with.
        let has_known_gauges = record.gauges.is_some() || has_this_configuration;
        let Some(parameter) = record.parameter.filter(|_| has_known_gauges && !is_cut_short) else {
            return Ok(None);
        };
        let (last, empty) = (
            [parameter, record.error_estimate.unwrap_or_default()],
            self.empty_logbook(continuation, self.folder.results()),
        );
        Ok(Some((Logbook { found, last, gauges: record.gauges, ..empty }, Position::Finished(u))))
    }

    /// Verifies every file that the points and folds name, and restores its description. Warns of the first that is bad.
    fn has_all_solutions(&self, logbook: &Logbook) -> Result<bool> {
        for (file, parameter) in logbook.found.files() {
            let path = logbook.results.resolve(file);
            match Archive::open(&path, self.slab.world)
                .and_then(|archive| self.verify_point(&archive, parameter))
            {
                Ok(()) => xdmf::write_beside(&path, self.slab, &self.config.problem.stored)?,
                Err(why) => {
                    warning!(
                        "{} must be made again, since {why}: going back to the first point",
                        path.display()
                    );
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn verify_point(&self, archive: &Archive, parameter: f64) -> std::result::Result<(), Unreadable> {
        let record = SolutionRecord::deserialize(&archive.header.record).ok();
        if record.and_then(|record| record.parameter) != Some(parameter)
            || !self.changes(archive, Use::Iterate).is_empty()
        {
            return Err(Unreadable::Damaged("it holds another solution".into()));
        }
        let others = archive.names.iter().map(String::as_str).filter(|name| *name != "u");
        others.chain(["u"]).try_for_each(|name| archive.verify(name, self.slab.world))
    }
}

impl Logbook {
    /// Takes in the journal up to `mark`; `None` if that is damaged. Collective.
    fn replay(&mut self, mark: Mark) -> Option<()> {
        for line in self.journal.rewind(mark)? {
            self.found.extend(serde_json::from_str(&line).ok()?);
        }
        self.journalled = self.found.tally();
        Some(())
    }

    /// Adds what is new to the journal. Collective.
    pub fn update_journal(&mut self) -> Result<Mark> {
        let mark = self.journal.append(&serde_json::json!(self.found.since(self.journalled)).to_string())?;
        self.journalled = self.found.tally();
        Ok(mark)
    }
}
