//! Which task of a launch an output folder belongs to, when the tasks are separate runs that cannot ask each other.
//!
//! The lock does not settle that, since one task may end before another begins.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::Path;
use std::thread::sleep;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Folder, file_names, unwritable};
use crate::error::Result;
use crate::storage::atomic;

const PREFIX: &str = ".adomsolve.launch-";
/// How often, and how far apart, a note is read while its task may still be writing it.
const READS: usize = 200;
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reservation {
    pub task: usize,
    /// A checksum of what the task was asked to do.
    pub request: u64,
}

impl Folder {
    /// Reserves the folder at `path` for this `launch`, and returns the reservation that then holds: `wish`, unless
    /// another task came first. Not collective.
    pub fn reserve(path: &Path, launch: u64, wish: Reservation) -> Result<Reservation> {
        Self::check_writable(path)?;
        atomic::create_folder(path).map_err(|cause| unwritable(path, &cause))?;
        let (name, text) = (format!("{PREFIX}{launch:016x}"), serde_json::json!(wish).to_string());
        let note = path.join(&name);
        match File::create_new(&note).and_then(|mut file| file.write_all(text.as_bytes())) {
            Ok(()) => {
                let names = file_names(path).unwrap_or_default();
                for other in names
                    .iter()
                    .filter(|other| other.to_string_lossy().starts_with(PREFIX) && **other != *name)
                {
                    // The note of an earlier launch does no harm if it stays.
                    let _ = fs::remove_file(path.join(other));
                }
                return Ok(wish);
            }
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
            Err(cause) => return Err(unwritable(path, &cause)),
        }
        let read = |_| {
            let held =
                fs::read(&note).ok().and_then(|bytes| serde_json::from_slice::<Reservation>(&bytes).ok());
            if held.is_none() {
                sleep(PAUSE);
            }
            held
        };
        match (0..READS).find_map(read) {
            Some(held) if held.task != wish.task => Ok(held),
            _ => atomic::write(&note, text.as_bytes()).map(|()| wish),
        }
    }
}
