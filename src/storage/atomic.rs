//! Files that appear under their names only when they are whole and on disk.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};

const TEMPORARY_SUFFIX: &str = ".adomsolve-tmp";

/// Replaces the file at `path`, which keeps its old content if this fails. For one rank to call.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    let attempt = || {
        let mut draft = Draft::create(path, &temporary_name(path), || ())?;
        draft.file.write_all(bytes)?;
        draft.publish()
    };
    attempt().map_err(|cause| write_failure(path, &cause))
}

/// Adds to the end of a file, and waits until that is on disk. A failure may leave a part. For one rank to call.
pub fn append(path: &Path, bytes: &[u8]) -> Result<()> {
    let attempt = || {
        let mut file = File::options().append(true).open(path)?;
        file.write_all(bytes)?;
        sync(&file)
    };
    attempt().map_err(|cause| write_failure(path, &cause))
}

/// Replaces the file at `path` by another name for `original`, or by a copy where links are not possible.
pub(super) fn link(original: &Path, path: &Path) -> io::Result<()> {
    let (original, name) = (original.canonicalize()?, temporary_name(path));
    let temporary = path.with_file_name(&name);
    if fs::hard_link(&original, &temporary).is_err() {
        let mut draft = Draft::create(path, &name, || ())?;
        io::copy(&mut File::open(original)?, &mut draft.file)?;
        return draft.publish();
    }
    let renamed = fs::rename(&temporary, path);
    // Renaming does nothing if both are names of one file already.
    let _ = fs::remove_file(temporary);
    renamed.and_then(|()| sync_folder(folder_of(path)))
}

/// Renames a file, also onto another file system. The folders are not synced.
pub(super) fn relocate(from: &Path, to: &Path) -> io::Result<()> {
    create_folder(folder_of(to))?;
    match fs::rename(from, to) {
        Err(cause) if cause.kind() == ErrorKind::CrossesDevices => {
            link(from, to).and_then(|()| fs::remove_file(from))
        }
        outcome => outcome,
    }
}

/// A file under a temporary name. It is removed unless it gets published.
pub(super) struct Draft {
    pub file: File,
    temporary: PathBuf,
    destination: PathBuf,
}

impl Draft {
    /// `prepare` may create the file in a way of its own, once its folder is there.
    pub fn create(destination: &Path, name: &str, prepare: impl FnOnce()) -> io::Result<Self> {
        create_folder(folder_of(destination))?;
        prepare();
        let temporary = destination.with_file_name(name);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&temporary)?;
        Ok(Self { file, temporary, destination: destination.into() })
    }

    pub fn publish(self) -> io::Result<()> {
        sync(&self.file)?;
        fs::rename(&self.temporary, &self.destination)?;
        sync_folder(folder_of(&self.destination))
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // Emptying it frees the space even if HDF5 holds it open. What stays, the next run sweeps up.
        if fs::remove_file(&self.temporary).is_ok() {
            let _ = self.file.set_len(0);
        }
    }
}

/// A hidden name that no other write uses, not even one by the lingering ranks of a killed run.
pub(super) fn temporary_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let plain: String = name.chars().filter(|c| c.is_ascii_alphanumeric() || "-.".contains(*c)).collect();
    format!(".{plain:.40}.{:016x}{TEMPORARY_SUFFIX}", random())
}

/// Open MPI's side files count too: it names them by appending to a file's name.
pub(super) fn is_temporary(name: &OsStr) -> bool {
    name.to_str().is_some_and(|name| name.starts_with('.') && name.contains(TEMPORARY_SUFFIX))
}

pub(super) fn random() -> u64 {
    RandomState::new().hash_one(())
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Creates a folder and any missing above it, so that they outlast a crash.
pub(super) fn create_folder(path: &Path) -> io::Result<()> {
    let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
    fs::create_dir_all(path)?;
    missing.into_iter().try_for_each(|folder| sync_folder(folder_of(folder)))
}

/// Waits until the file is on disk, on every file system that can promise it.
pub(super) fn sync(file: &File) -> io::Result<()> {
    match file.sync_all() {
        Err(cause) if matches!(cause.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        outcome => outcome,
    }
}

pub(super) fn sync_folder(path: &Path) -> io::Result<()> {
    match File::open(path) {
        // A folder may be writable and yet not readable.
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied => Ok(()),
        folder => sync(&folder?),
    }
}

/// The system's words for an error, without its number.
pub(super) fn reason(cause: &io::Error) -> String {
    let text = cause.to_string();
    text.split(" (os error").next().unwrap_or_default().to_owned()
}

/// What to do about an error, if it comes from a lack of room.
pub(super) fn remedy_for_room(cause: &io::Error) -> Option<&'static str> {
    match cause.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            Some("; free some space, or choose another output.directory")
        }
        ErrorKind::FileTooLarge => Some("; raise the file size limit (ulimit -f)"),
        _ => None,
    }
}

pub(super) fn write_failure(path: &Path, cause: &io::Error) -> Error {
    let remedy = remedy_for_room(cause).unwrap_or_default();
    Error::failure(format!("cannot write {}: {}{remedy}", path.display(), reason(cause)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_is_replaced_and_nothing_else_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/summary.json");
        write(&path, b"a longer first text").unwrap();
        write(&path, b"second").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"second");
        assert_eq!(fs::read_dir(folder_of(&path)).unwrap().count(), 1);
    }

    #[test]
    fn a_failure_names_the_file_and_the_reason_and_leaves_no_temporary() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("taken");
        fs::create_dir(&path).unwrap();
        let expected = Error::failure(format!("cannot write {}: Is a directory", path.display()));
        assert_eq!(write(&path, b"text"), Err(expected));
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
