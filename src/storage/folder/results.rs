//! Replacing one run's results by another's, so that a finished result goes only once its replacement is complete.
//!
//! A single solution replaces `solution.h5` in one rename. A sweep, a branch or a run in time has many files, so while there are earlier
//! results it grows in `replacement.partial/`. Its summary comes last. Once that is there the files are moved into place, by
//! this run or, if it is killed, by the next.

use std::collections::HashSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{
    BRANCH_TABLE, EARLIER_SUMMARY, Folder, Kind, REPLACEMENT, REPLACING, SOLUTION, SOLUTIONS, SUMMARY,
    TIME_SERIES, TIME_TABLE, XDMF, failure, file_names,
};
use crate::error::Result;
use crate::storage::atomic;

const UNNUMBERED: [&str; 5] = [SOLUTION, XDMF, BRANCH_TABLE, TIME_TABLE, TIME_SERIES];

/// Whether this path within a folder of results is one of them. The summary is not.
pub(super) fn is_result(path: &str) -> bool {
    let data = path.strip_suffix(".xdmf").map_or(path.to_owned(), |stem| format!("{stem}.h5"));
    UNNUMBERED.contains(&path) || Kind::SOLUTIONS.iter().any(|kind| kind.is_at(&data))
}

/// Where a run writes its results.
#[derive(Clone)]
pub struct Results {
    path: PathBuf,
    is_replacement: bool,
}

impl Results {
    /// The folder within the output folder, unless it is that itself.
    pub fn subfolder(&self) -> Option<&'static str> {
        self.is_replacement.then_some(REPLACEMENT)
    }

    /// Of a file that a point of a branch names.
    pub fn resolve(&self, file: &str) -> PathBuf {
        self.path.join(file)
    }

    pub fn solution(&self) -> PathBuf {
        self.resolve(SOLUTION)
    }

    pub fn branch_table(&self) -> PathBuf {
        self.resolve(BRANCH_TABLE)
    }

    pub fn time_table(&self) -> PathBuf {
        self.resolve(TIME_TABLE)
    }

    pub fn time_series(&self) -> PathBuf {
        self.resolve(TIME_SERIES)
    }

    /// Those that exist, as paths within this folder.
    fn files(&self) -> Result<Vec<String>> {
        let mut files = Vec::new();
        for inner in [Path::new(""), Path::new(SOLUTIONS)] {
            let folder = self.path.join(inner);
            let names = file_names(&folder).map_err(|cause| failure("list", &folder, &cause))?;
            files
                .extend(names.iter().filter_map(|name| inner.join(name).into_os_string().into_string().ok()));
        }
        files.retain(|file| is_result(file));
        files.sort();
        Ok(files)
    }
}

fn read_summary(path: &Path) -> Option<Value> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

/// The results of the run that has this summary, as paths within their folder.
fn files_of(summary: &Value) -> HashSet<String> {
    let entries =
        ["branch", "folds", "times"].into_iter().filter_map(|key| summary[key].as_array()).flatten();
    let solutions = entries.filter_map(|entry| entry["file"].as_str()).chain([SOLUTION]);
    let others = [("branch", BRANCH_TABLE), ("time", TIME_TABLE), ("time", TIME_SERIES)];
    let others =
        others.into_iter().filter(|(key, _)| summary.get(key).is_some()).map(|(_, file)| file.to_owned());
    solutions.flat_map(|file| [file.to_owned(), file.replace(".h5", ".xdmf")]).chain(others).collect()
}

/// Whether a summary is that of the results beside it: its run has finished, or has ended with points or times in place.
fn describes_results(summary: &Value) -> bool {
    let has_time = summary.get("time").is_some() && summary.get("u").is_some();
    let has_points = (summary["branch"].get(0).is_some() || has_time) && summary.get("results_in").is_none();
    matches!((summary["exit_status"].as_u64(), has_points), (Some(0), _) | (Some(2 | 3), true))
}

/// Every public method that touches a file is collective. The others are for the root to call.
impl Folder {
    /// The output folder itself.
    pub fn results(&self) -> Results {
        Results { path: self.path.clone(), is_replacement: false }
    }

    fn replacement(&self) -> Results {
        Results { path: self.path.join(REPLACEMENT), is_replacement: true }
    }

    /// That of the last run, if it got as far as a summary.
    pub fn last_summary(&self) -> Option<Value> {
        self.world.on_root(|| read_summary(&self.summary()))
    }

    pub fn last_exit_status(&self) -> Option<u64> {
        self.world.on_root(|| read_summary(&self.summary())?["exit_status"].as_u64())
    }

    /// Takes away the last run's summary, which must not pass for that of a run under way. If it describes the results,
    /// it stays under another name as long as they do.
    pub fn set_summary_aside(&self) -> Result<()> {
        let (summary, earlier) = (self.summary(), self.path.join(EARLIER_SUMMARY));
        self.world.on_root(|| {
            match read_summary(&summary).is_some_and(|summary| describes_results(&summary)) {
                true => fs::rename(&summary, &earlier)
                    .and_then(|()| atomic::sync_folder(&self.path))
                    .map_err(|cause| atomic::write_failure(&earlier, &cause)),
                false => self.remove_own(std::slice::from_ref(&summary)),
            }
        })
    }

    /// Removes all results and summaries but `solution.h5` and its description, which a rename replaces.
    pub fn discard_results(&self) -> Result<()> {
        self.world.on_root(|| {
            self.remove_results(&self.results(), &files_of(&Value::Null))?;
            self.remove_own(&[self.path.join(EARLIER_SUMMARY), self.summary()])
        })
    }

    /// Removes `solution.h5` and its description, for a run that will write none in their place.
    pub fn discard_solution(&self) -> Result<()> {
        self.remove(&[XDMF, SOLUTION].map(|name| self.path.join(name)))
    }

    /// A `solution.h5` in the output folder, or else one that waits to be moved there.
    pub fn find_solution(&self) -> Option<PathBuf> {
        let is_there = |path: &PathBuf| self.world.on_root(|| path.exists());
        [self.results(), self.replacement()].map(|results| results.solution()).into_iter().find(is_there)
    }

    /// Removes what a run has left in `replacement.partial/`.
    pub fn discard_replacement(&self) -> Result<()> {
        self.world.on_root(|| self.clear_replacement())
    }

    /// Where a new sweep or branch writes, if earlier results are to stay. A restart needs that to be `remembered`.
    pub fn results_beside_earlier(&self, is_remembered: bool) -> Result<Results> {
        let is_occupied = self.world.on_root(|| -> Result<bool> {
            let is_occupied = !self.results().files()?.is_empty();
            if is_occupied && is_remembered {
                atomic::write(&self.path.join(REPLACING), b"")?;
            }
            Ok(is_occupied)
        })?;
        Ok(if is_occupied { self.replacement() } else { self.results() })
    }

    /// Where the run of the checkpoints writes.
    pub fn results_of_checkpoints(&self) -> Results {
        if self.world.on_root(|| self.path.join(REPLACING).exists()) {
            self.replacement()
        } else {
            self.results()
        }
    }

    /// Whether the results in place are those of a run that has finished. A solution without a summary may be.
    pub fn holds_finished_results(&self) -> bool {
        self.world.on_root(|| match read_summary(&self.path.join(EARLIER_SUMMARY)) {
            Some(summary) => summary["exit_status"] == 0,
            None => self.solution().exists(),
        })
    }

    /// Whether there is anything that another run has left: results, a summary or checkpoints.
    pub fn holds_a_run(&self) -> Result<bool> {
        let has_results = self.world.on_root(|| -> Result<bool> {
            let has_summary = [SUMMARY, EARLIER_SUMMARY].iter().any(|name| self.path.join(name).exists());
            Ok(has_summary || !self.results().files()?.is_empty() || !self.replacement().files()?.is_empty())
        })?;
        Ok(has_results || self.holds_checkpoints()?)
    }

    pub fn holds_checkpoints(&self) -> Result<bool> {
        Kind::CHECKPOINTS.into_iter().try_fold(false, |found, kind| Ok(found || !self.list(kind)?.is_empty()))
    }

    /// Writes the summary of a run whose `results` take the place of all others, and removes those.
    pub fn publish(&self, results: &Results, summary: &str) -> Result<()> {
        self.world.on_root(|| {
            atomic::write(&results.resolve(SUMMARY), summary.as_bytes())?;
            if results.is_replacement {
                return self.install_replacement();
            }
            self.retire_all_but(&serde_json::from_str(summary).expect("a summary is JSON"))?;
            self.clear_replacement()
        })
    }

    /// Writes the summary of a run that leaves the earlier results in place.
    pub fn report(&self, summary: &str) -> Result<()> {
        self.set_summary_aside()?;
        self.world.on_root(|| atomic::write(&self.summary(), summary.as_bytes()))
    }

    /// Does what a kill has left undone of [`Self::publish`].
    pub(super) fn complete_publication(&self) -> Result<()> {
        self.install_replacement()?;
        let is_cut_short =
            |summary: &Value| summary["exit_status"] == 0 && self.path.join(EARLIER_SUMMARY).exists();
        read_summary(&self.summary())
            .filter(is_cut_short)
            .map_or(Ok(()), |summary| self.retire_all_but(&summary))
    }

    /// Moves a replacement into place if it has its summary. After a kill at any point, it can be called again.
    fn install_replacement(&self) -> Result<()> {
        let replacement = self.replacement();
        let Some(summary) = read_summary(&replacement.resolve(SUMMARY)) else { return Ok(()) };
        let install = |file: &str| {
            let path = self.path.join(file);
            atomic::relocate(&replacement.resolve(file), &path)
                .map_err(|cause| atomic::write_failure(&path, &cause))
        };
        let sync =
            |path: &Path| atomic::sync_folder(path).map_err(|cause| atomic::write_failure(path, &cause));
        replacement.files()?.iter().try_for_each(|file| install(file))?;
        [self.path.join(SOLUTIONS), self.path.clone()]
            .iter()
            .filter(|path| path.is_dir())
            .try_for_each(|path| sync(path))?;
        self.retire_all_but(&summary)?;
        self.remove_own(&[self.path.join(REPLACING)])?;
        install(SUMMARY)?;
        sync(&self.path)?;
        self.clear_replacement()
    }

    /// Removes what is in place and does not belong to the run of this summary.
    fn retire_all_but(&self, summary: &Value) -> Result<()> {
        self.remove_results(&self.results(), &files_of(summary))?;
        self.remove_own(&[self.path.join(EARLIER_SUMMARY)])
    }

    fn clear_replacement(&self) -> Result<()> {
        let replacement = self.replacement();
        self.remove_results(&replacement, &HashSet::new())?;
        self.remove_own(&[self.path.join(REPLACING)])?;
        // A folder that holds anything else stays.
        let _ = [replacement.resolve(SOLUTIONS), replacement.path].map(fs::remove_dir);
        Ok(())
    }

    fn remove_results(&self, results: &Results, kept: &HashSet<String>) -> Result<()> {
        let stale = results.files()?.into_iter().filter(|file| !kept.contains(file));
        self.remove_own(&stale.map(|file| results.resolve(&file)).collect::<Vec<_>>())
    }
}
