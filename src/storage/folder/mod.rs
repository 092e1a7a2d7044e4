//! The output folder: its lock, and the names of the program's own files in it.

mod farm;
mod lock;
mod results;
#[cfg(test)]
mod tests;

use std::ffi::{CString, OsString};
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::atomic;
use crate::error::{Error, Result};
use crate::parallel::World;
pub use farm::Reservation;
use lock::{Lock, Refusal};
pub use results::Results;

pub const SOLUTION: &str = "solution.h5";
const XDMF: &str = "solution.xdmf";
const SUMMARY: &str = "summary.json";
const STOP: &str = "STOP";
const WRITE_TIME: &str = ".adomsolve.write-time";
const CHECKPOINTS: &str = "checkpoint";
const BRANCH_TABLE: &str = "branch.csv";
const TIME_TABLE: &str = "time.csv";
const TIME_SERIES: &str = "time.xdmf";
const SOLUTIONS: &str = "solutions";
/// The summary of the results in the folder, while a later run has not replaced them.
const EARLIER_SUMMARY: &str = "summary.earlier.json";
/// An earlier `solution.h5` that the present run reads as a field.
const KEPT_INPUT: &str = "solution.input.h5";
/// The folder in which a sweep, a branch or a run in time grows while earlier results are in its place.
const REPLACEMENT: &str = "replacement.partial";
/// It says that the run of the checkpoints beside it writes to that folder.
const REPLACING: &str = "checkpoint/replacing";
const JOURNALS: [&str; 2] = ["checkpoint/points-a.jsonl", "checkpoint/points-b.jsonl"];
const PLAIN_FILES: [&str; 7] =
    [SUMMARY, EARLIER_SUMMARY, KEPT_INPUT, STOP, REPLACING, JOURNALS[0], JOURNALS[1]];
/// Those that hold the program's files, within the output folder.
const FOLDERS: [&str; 5] = ["", CHECKPOINTS, SOLUTIONS, REPLACEMENT, "replacement.partial/solutions"];
/// As in Linux.
const MOST_LINKS: usize = 40;

/// What a numbered file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A finished mode.
    Mode,
    /// The terms of an unfinished mode.
    Partial,
    /// An iterate of Picard's or Newton's method.
    Iterate,
    /// How far a branch has been followed.
    Branch,
    /// How far a run in time has got.
    Step,
    /// One of the other grids of such a checkpoint.
    Companion,
    /// The solution at a saved time.
    Time,
    /// The solution at a value of a sweep.
    Value,
    /// The solution at a fold.
    Fold,
}

impl Kind {
    /// Where a folder has several kinds, an earlier one here is the later work.
    pub const CHECKPOINTS: [Self; 6] =
        [Self::Step, Self::Branch, Self::Iterate, Self::Partial, Self::Mode, Self::Companion];
    const SOLUTIONS: [Self; 3] = [Self::Time, Self::Value, Self::Fold];

    fn folder(self) -> &'static str {
        if Self::SOLUTIONS.contains(&self) { SOLUTIONS } else { CHECKPOINTS }
    }

    /// Within the output folder.
    pub fn path(self, number: usize) -> String {
        format!("{}/{}", self.folder(), self.file_name(number))
    }

    fn file_name(self, number: usize) -> String {
        let stem = match self {
            Self::Mode => "mode",
            Self::Partial => "partial",
            Self::Iterate => "iterate",
            Self::Branch => "branch",
            Self::Step => "step",
            Self::Companion => "companion",
            Self::Time => "time",
            Self::Value => "value",
            Self::Fold => "fold",
        };
        format!("{stem}-{number:04}.h5")
    }

    /// The inverse of [`Self::file_name`]; `None` for any other spelling, which is a user's file.
    fn number_in(self, name: &str) -> Option<usize> {
        let number = name.strip_suffix(".h5")?.split_once('-')?.1.parse().ok()?;
        (self.file_name(number) == name).then_some(number)
    }

    /// Those of such files in the output folder at `path`, rising.
    fn numbers(self, path: &Path) -> Result<Vec<usize>> {
        let folder = path.join(self.folder());
        let names = file_names(&folder).map_err(|cause| failure("list", &folder, &cause))?;
        let mut numbers: Vec<_> = names.iter().filter_map(|name| self.number_in(name.to_str()?)).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    /// Whether this path within the output folder is that of such a file.
    fn is_at(self, path: &str) -> bool {
        path.split_once('/')
            .is_some_and(|(folder, name)| folder == self.folder() && self.number_in(name).is_some())
    }
}

/// Whether this path within the output folder is that of a file which the program may delete or replace.
fn is_own(path: &str) -> bool {
    let staged = path.split_once('/').filter(|(folder, _)| *folder == REPLACEMENT).map(|(_, inner)| inner);
    PLAIN_FILES.contains(&path)
        || Kind::CHECKPOINTS.iter().any(|kind| kind.is_at(path))
        || results::is_result(staged.unwrap_or(path))
        || staged == Some(SUMMARY)
}

/// An output folder that no other run can claim while this lives.
pub struct Folder {
    path: PathBuf,
    world: World,
    /// Held by the root.
    _lock: Option<Lock>,
}

impl Folder {
    /// Creates the folder, locks it, and tidies up after killed runs. Collective.
    pub fn claim(path: &Path, world: World) -> Result<Self> {
        let lock = world.agree(world.is_root().then(|| create_and_lock(path)).transpose())?;
        let token = world.on_root(|| lock.as_ref().map_or(0, Lock::token));
        if let Some(host) = world.first((!lock::shows(path, token)).then(lock::host_name)) {
            return Err(Error::bad_input(format!(
                "a rank on {host} does not see the same {} as the first rank; \
                 choose a folder on a file system that all nodes share",
                path.display()
            )));
        }
        if world.is_root() {
            FOLDERS.iter().for_each(|folder| sweep(&path.join(folder)));
        }
        let folder = Self { path: path.into(), world, _lock: lock };
        world.on_root(|| folder.complete_publication())?;
        Ok(folder)
    }

    /// Refuses a folder that cannot be created or written to. It writes nothing, and is not collective.
    pub fn check_writable(path: &Path) -> Result<()> {
        let exists = |entry: &&Path| entry.symlink_metadata().is_ok();
        for wanted in [path, &path.join(CHECKPOINTS)] {
            let nearest = wanted.ancestors().find(exists).unwrap_or(Path::new("."));
            let usable = match wanted.symlink_metadata() {
                Err(cause) if cause.kind() == ErrorKind::InvalidFilename => Err(cause),
                _ => accepts_files(nearest),
            };
            usable.map_err(|cause| unwritable(nearest, &cause))?;
        }
        match [SOLUTION, XDMF, SUMMARY].map(|name| path.join(name)).iter().find(|file| file.is_dir()) {
            Some(file) => Err(unwritable(file, &io::Error::from_raw_os_error(libc::EISDIR))),
            None => Ok(()),
        }
    }

    /// The program's own file in the output folder at `path` that `file` is, or that a link on the way to it is.
    /// Not collective.
    pub fn own_file_behind(path: &Path, file: &Path) -> Option<PathBuf> {
        let identity = |folder: &Path| folder.metadata().ok().map(|folder| (folder.dev(), folder.ino()));
        let own = |entry: PathBuf| {
            let (parent, name) = (identity(atomic::folder_of(&entry))?, entry.file_name()?);
            let folders = FOLDERS.iter().filter(|folder| identity(&path.join(folder)) == Some(parent));
            folders
                .map(|folder| Path::new(folder).join(name))
                .find(|inner| inner.to_str().is_some_and(is_own))
        };
        let target = |link: &PathBuf| Some(atomic::folder_of(link).join(fs::read_link(link).ok()?));
        std::iter::successors(Some(file.into()), target)
            .take(MOST_LINKS)
            .find_map(own)
            .map(|inner| path.join(inner))
    }

    /// `solution.h5` in the output folder at `path`, and its other name while a run reads it as a field.
    pub fn solution_and_kept_input(path: &Path) -> [PathBuf; 2] {
        [SOLUTION, KEPT_INPUT].map(|name| path.join(name))
    }

    /// Gives `solution.h5` that other name, which outlasts its replacement. Collective.
    pub fn keep_solution_as_input(&self) -> Result<()> {
        let [solution, kept] = Self::solution_and_kept_input(&self.path);
        self.world
            .on_root(|| atomic::link(&solution, &kept).map_err(|cause| atomic::write_failure(&kept, &cause)))
    }

    pub fn solution(&self) -> PathBuf {
        self.path.join(SOLUTION)
    }

    /// The two copies of the journal of a branch, or of a run in time.
    pub fn journals(&self) -> [PathBuf; 2] {
        JOURNALS.map(|name| self.path.join(name))
    }

    pub fn summary(&self) -> PathBuf {
        self.path.join(SUMMARY)
    }

    pub fn stop_file(&self) -> PathBuf {
        self.path.join(STOP)
    }

    /// Where a run with a time limit notes how long a write took, for the next.
    pub fn write_time(&self) -> PathBuf {
        self.path.join(WRITE_TIME)
    }

    /// Tells `solution.h5` from whatever replaces it; `None` if there is none. Not collective.
    pub fn solution_identity(&self) -> Option<u64> {
        self.solution().metadata().ok().filter(fs::Metadata::is_file).map(|file| file.ino())
    }

    pub fn checkpoint(&self, kind: Kind, number: usize) -> PathBuf {
        self.path.join(kind.path(number))
    }

    /// The numbers of the checkpoints of one kind, rising. Collective.
    pub fn list(&self, kind: Kind) -> Result<Vec<usize>> {
        self.world.on_root(|| kind.numbers(&self.path))
    }

    /// The checkpoints in the output folder at `path`, the latest first, and then the path of its solution. Not collective.
    pub fn latest_files(path: &Path) -> Vec<PathBuf> {
        let of_kind = |kind: Kind| {
            kind.numbers(path).unwrap_or_default().into_iter().rev().map(move |number| kind.path(number))
        };
        let names = Kind::CHECKPOINTS.into_iter().flat_map(of_kind).chain([SOLUTION.to_owned()]);
        names.map(|name| path.join(name)).collect()
    }

    /// Removes, in order and for good, those of these files that exist. Collective.
    ///
    /// A path that this folder's methods do not give is refused.
    pub fn remove(&self, paths: &[PathBuf]) -> Result<()> {
        self.world.on_root(|| self.remove_own(paths))
    }

    /// The work of [`Self::remove`], for any thread of the root to do while this folder is held.
    pub fn remover(&self, paths: Vec<PathBuf>) -> impl FnOnce() -> Result<()> + Send + use<> {
        let folder = self.path.clone();
        move || remove_from(&folder, &paths)
    }

    /// For the root to call.
    fn remove_own(&self, paths: &[PathBuf]) -> Result<()> {
        remove_from(&self.path, paths)
    }
}

fn remove_from(folder: &Path, paths: &[PathBuf]) -> Result<()> {
    let remove = |path: &PathBuf| {
        if !path.strip_prefix(folder).ok().and_then(Path::to_str).is_some_and(is_own) {
            return Err(io::Error::other("it is not one of this program's files"));
        }
        match fs::remove_file(path) {
            Ok(()) => atomic::sync_folder(atomic::folder_of(path)),
            Err(cause) if is_absence(&cause) => Ok(()),
            Err(cause) => Err(cause),
        }
    };
    paths.iter().try_for_each(|path| remove(path).map_err(|cause| failure("remove", path, &cause)))
}

/// A user's file may stand where a folder of the program's would be.
fn is_absence(cause: &io::Error) -> bool {
    matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}

/// Adds the program's key and option to the refusal of a folder. A caller of the library has neither.
pub fn blame_output_directory(error: Error) -> Error {
    match error.kind {
        crate::error::ErrorKind::BadInput => {
            Error::bad_input(format!("output.directory: {error} with --output"))
        }
        _ => error,
    }
}

fn create_and_lock(path: &Path) -> Result<Lock> {
    Folder::check_writable(path)?;
    atomic::create_folder(path).map_err(|cause| unwritable(path, &cause))?;
    Lock::take(path, lock::Timing::USUAL).map_err(|refusal| match refusal {
        Refusal::Failed(cause) => unwritable(path, &cause),
        Refusal::Held(holder) => Error::bad_input(format!(
            "{} is in use by another run ({holder}); wait for it to end, stop it, or choose another folder",
            path.display()
        )),
    })
}

fn accepts_files(folder: &Path) -> io::Result<()> {
    if !folder.metadata()?.is_dir() {
        return Err(io::Error::from_raw_os_error(libc::ENOTDIR));
    }
    let name = CString::new(folder.as_os_str().as_bytes())?;
    // SAFETY: `name` is a C string that outlives the call.
    match unsafe { libc::access(name.as_ptr(), libc::W_OK | libc::X_OK) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// The names of all but folders; none if `folder` does not exist.
fn file_names(folder: &Path) -> io::Result<Vec<OsString>> {
    let entries = match fs::read_dir(folder.join(".")) {
        Err(cause) if is_absence(&cause) => return Ok(Vec::new()),
        entries => entries?.collect::<io::Result<Vec<_>>>()?,
    };
    let is_file = |entry: &&fs::DirEntry| !entry.file_type().is_ok_and(|kind| kind.is_dir());
    Ok(entries.iter().filter(is_file).map(fs::DirEntry::file_name).collect())
}

fn sweep(folder: &Path) {
    for name in file_names(folder).unwrap_or_default().iter().filter(|name| atomic::is_temporary(name)) {
        let path = folder.join(name);
        if let Err(cause) = fs::remove_file(&path) {
            warning!("{}", failure("remove", &path, &cause));
        }
    }
}

fn failure(action: &str, path: &Path, cause: &io::Error) -> Error {
    Error::failure(format!("cannot {action} {}: {}", path.display(), atomic::reason(cause)))
}

fn unwritable(path: &Path, cause: &io::Error) -> Error {
    // A full disk is no fault of the input, and the same job may succeed later.
    if atomic::remedy_for_room(cause).is_some() {
        return atomic::write_failure(path, cause);
    }
    Error::bad_input(format!(
        "cannot write to {}: {}; choose another folder",
        path.display(),
        atomic::reason(cause)
    ))
}
