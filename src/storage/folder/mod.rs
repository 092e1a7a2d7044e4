//! The output folder: its lock, and the names of the program's own files in it.

mod lock;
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
use lock::{Lock, Refusal};

const SOLUTION: &str = "solution.h5";
const XDMF: &str = "solution.xdmf";
const SUMMARY: &str = "summary.json";
const STOP: &str = "STOP";
const WRITE_TIME: &str = ".adomsolve.write-time";
const CHECKPOINTS: &str = "checkpoint";
const BRANCH_TABLE: &str = "branch.csv";
const SOLUTIONS: &str = "solutions";
const PLAIN_FILES: [&str; 5] = [SOLUTION, XDMF, SUMMARY, STOP, BRANCH_TABLE];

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
    /// The solution at a value of a sweep.
    Value,
    /// The solution at a fold.
    Fold,
}

impl Kind {
    const ALL: [Self; 6] = [Self::Mode, Self::Partial, Self::Iterate, Self::Branch, Self::Value, Self::Fold];

    fn folder(self) -> &'static str {
        if matches!(self, Self::Value | Self::Fold) { SOLUTIONS } else { CHECKPOINTS }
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
}

/// An output folder that no other run can claim while this lives.
pub struct Folder {
    path: PathBuf,
    world: World,
    /// Held by the root.
    _lock: Option<Lock>,
}

impl Folder {
    /// Creates the folder, locks it, and removes the temporary files of killed runs. Collective.
    pub fn claim(path: &Path, world: World) -> Result<Self> {
        let lock = world.agree(world.is_root().then(|| create_and_lock(path)).transpose())?;
        let token = world.on_root(|| lock.as_ref().map_or(0, Lock::token));
        if let Some(host) = world.first((!lock::shows(path, token)).then(lock::host_name)) {
            return Err(Error::bad_input(format!(
                "output.directory: a rank on {host} does not see the same {} as the first rank; \
                 choose a folder on a file system that all nodes share",
                path.display()
            )));
        }
        if world.is_root() {
            sweep(path);
            sweep(&path.join(CHECKPOINTS));
            sweep(&path.join(SOLUTIONS));
        }
        Ok(Self { path: path.into(), world, _lock: lock })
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

    /// Of a file that a summary names.
    pub fn resolve(&self, file: &str) -> PathBuf {
        self.path.join(file)
    }

    pub fn solution(&self) -> PathBuf {
        self.path.join(SOLUTION)
    }

    pub fn branch_table(&self) -> PathBuf {
        self.path.join(BRANCH_TABLE)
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
        self.world.on_root(|| {
            let folder = self.path.join(kind.folder());
            let names = file_names(&folder).map_err(|cause| failure("list", &folder, &cause))?;
            let mut numbers: Vec<_> =
                names.iter().filter_map(|name| kind.number_in(name.to_str()?)).collect();
            numbers.sort_unstable();
            Ok(numbers)
        })
    }

    /// Removes, in order and for good, those of these files that exist. Collective.
    ///
    /// A path that this folder's methods do not give is refused.
    pub fn remove(&self, paths: &[PathBuf]) -> Result<()> {
        self.world.on_root(|| {
            paths
                .iter()
                .try_for_each(|path| self.remove_own(path).map_err(|cause| failure("remove", path, &cause)))
        })
    }

    fn remove_own(&self, path: &Path) -> io::Result<()> {
        let is_description = path.extension().is_some_and(|extension| extension == "xdmf");
        let numbered = if is_description { path.with_extension("h5") } else { path.into() };
        let name = numbered.file_name().unwrap_or_default().to_string_lossy();
        let is_checkpoint =
            |kind: Kind| kind.number_in(&name).is_some_and(|n| self.checkpoint(kind, n) == numbered);
        let is_plain = PLAIN_FILES.iter().any(|name| self.path.join(name) == path);
        if !is_plain && !Kind::ALL.into_iter().any(is_checkpoint) {
            return Err(io::Error::other("it is not one of this program's files"));
        }
        match fs::remove_file(path) {
            Ok(()) => atomic::sync_folder(atomic::folder_of(path)),
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
            Err(cause) => Err(cause),
        }
    }
}

fn create_and_lock(path: &Path) -> Result<Lock> {
    Folder::check_writable(path)?;
    atomic::create_folder(path).map_err(|cause| unwritable(path, &cause))?;
    Lock::take(path, lock::Timing::USUAL).map_err(|refusal| match refusal {
        Refusal::Failed(cause) => unwritable(path, &cause),
        Refusal::Held(holder) => Error::bad_input(format!(
            "output.directory: {} is in use by another run ({holder}); \
             wait for it to end, stop it, or choose another folder with --output",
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
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries?.collect::<io::Result<Vec<_>>>()?,
    };
    let is_file = |entry: &&fs::DirEntry| !entry.file_type().is_ok_and(|kind| kind.is_dir());
    Ok(entries.iter().filter(is_file).map(fs::DirEntry::file_name).collect())
}

fn sweep(folder: &Path) {
    for name in file_names(folder).unwrap_or_default().iter().filter(|name| atomic::is_temporary(name)) {
        let path = folder.join(name);
        if let Err(cause) = fs::remove_file(&path) {
            log::warn!("{}", failure("remove", &path, &cause));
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
        "output.directory: cannot write to {}: {}; choose another folder with --output",
        path.display(),
        atomic::reason(cause)
    ))
}
