//! The lock that keeps two live runs out of one folder.
//!
//! `flock` settles the matter at once between processes on one machine. Between machines it may be
//! unsupported, local to each, or kept for a node that died, so the holder also counts up in the
//! file. A contender watches that count for change, which needs no agreement between clocks.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, Write};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::storage::atomic;

pub const FILE_NAME: &str = ".adomsolve.lock";
const RETRY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub struct Timing {
    /// Between a holder's heartbeats.
    pub beat: Duration,
    /// How long the ranks of a killed run may live on.
    pub linger: Duration,
    /// How long without a heartbeat means death.
    pub silence: Duration,
}

impl Timing {
    pub const USUAL: Self = Self {
        beat: Duration::from_secs(1),
        linger: Duration::from_secs(4),
        silence: Duration::from_secs(10),
    };
}

/// The content of the lock file.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Holder {
    pub host: String,
    pub pid: u32,
    /// Tells running kernels apart, which host names do not; `None` where the system has no such thing.
    pub boot: Option<String>,
    pub pid_namespace: Option<u64>,
    pub has_flock: bool,
    pub token: u64,
    pub beats: u64,
}

impl Holder {
    pub fn this_process() -> Self {
        Self {
            host: host_name(),
            pid: std::process::id(),
            boot: fs::read_to_string("/proc/sys/kernel/random/boot_id").ok().map(|id| id.trim().into()),
            pid_namespace: fs::metadata("/proc/self/ns/pid").ok().map(|namespace| namespace.ino()),
            has_flock: false,
            token: atomic::random(),
            beats: 0,
        }
    }

    fn read(mut file: &File) -> Option<Self> {
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).ok()?;
        serde_json::from_slice(&bytes).ok()
    }

    /// The text never gets shorter, so one write in place replaces it.
    fn write(&self, mut file: &File) -> io::Result<()> {
        file.rewind()?;
        file.write_all(&serde_json::to_vec(self)?)
    }

    /// Whether the holder lives, if this machine can tell. `flock` is the outcome of trying to lock its file.
    fn is_alive(&self, me: &Self, flock: &Result<(), TryLockError>) -> Option<bool> {
        if self.boot.is_none() || self.boot != me.boot {
            return None;
        }
        match flock {
            Err(TryLockError::WouldBlock) => Some(true),
            Ok(()) if self.has_flock => Some(false),
            // A process with that number may be another one, so only its absence says anything.
            _ => {
                let is_gone = !Path::new(&format!("/proc/{}", self.pid)).exists();
                (self.pid_namespace == me.pid_namespace && is_gone).then_some(false)
            }
        }
    }
}

#[derive(Debug)]
pub enum Refusal {
    /// By the process described.
    Held(String),
    Failed(io::Error),
}

impl From<io::Error> for Refusal {
    fn from(cause: io::Error) -> Self {
        Self::Failed(cause)
    }
}

/// A held lock. Dropping it removes its file.
pub struct Lock {
    path: PathBuf,
    token: u64,
    /// Keeps the `flock`.
    file: File,
    heart: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Lock {
    pub fn take(folder: &Path, timing: Timing) -> Result<Self, Refusal> {
        Self::take_as(Holder::this_process(), folder, timing)
    }

    pub fn take_as(me: Holder, folder: &Path, timing: Timing) -> Result<Self, Refusal> {
        let path = std::path::absolute(folder.join(FILE_NAME))?;
        let mut contested = false;
        loop {
            match File::create_new(&path) {
                Ok(file) => {
                    let lock = Self::hold(file, &path, me.clone(), timing.beat)?;
                    if contested {
                        // A rival that found the same dead holder may remove this file in its place.
                        thread::sleep(4 * RETRY);
                    }
                    if open_own(&path, me.token).is_some() {
                        return Ok(lock);
                    }
                }
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => outlast(&path, &me, timing)?,
                Err(cause) => return Err(cause.into()),
            }
            contested = true;
        }
    }

    /// What tells this lock from every other.
    pub fn token(&self) -> u64 {
        self.token
    }

    fn hold(file: File, path: &Path, mut me: Holder, beat: Duration) -> io::Result<Self> {
        let mut lock = Self { path: path.into(), token: me.token, file, heart: None };
        // This blocks only while a rival looks at the new file.
        me.has_flock = lock.file.lock().is_ok();
        if let Err(cause) = me.write(&lock.file).and_then(|()| atomic::sync(&lock.file)) {
            let _ = fs::remove_file(path);
            return Err(cause);
        }
        let (stop, stopped) = mpsc::channel();
        let path = lock.path.clone();
        let heart = thread::Builder::new().stack_size(256 << 10).spawn(move || {
            while stopped.recv_timeout(beat) == Err(RecvTimeoutError::Timeout) {
                me.beats += 1;
                // Opening and closing is what makes NFS pass a change on. A missed beat does no harm.
                let _ = open_own(&path, me.token).map(|file| me.write(&file));
            }
        })?;
        lock.heart = Some((stop, heart));
        Ok(lock)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((stop, heart)) = self.heart.take() {
            drop(stop);
            let _ = heart.join();
        }
        if open_own(&self.path, self.token).is_some() {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn open_own(path: &Path, token: u64) -> Option<File> {
    let file = File::options().read(true).write(true).open(path).ok()?;
    (Holder::read(&file)?.token == token).then_some(file)
}

/// Waits until the lock file is gone, and removes it if its holder is dead.
fn outlast(path: &Path, me: &Holder, timing: Timing) -> Result<(), Refusal> {
    let began = Instant::now();
    let (mut last_seen, mut last_change) = (None, began);
    loop {
        // NFS locks only files open for writing, but another user's file can still be watched.
        let file = match File::options().read(true).write(true).open(path).or_else(|_| File::open(path)) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && !path.is_symlink() => return Ok(()),
            file => file?,
        };
        let flock = file.try_lock();
        let holder = Holder::read(&file);
        let changed = last_seen.replace(holder.clone()).is_some_and(|before| before != holder);
        if changed {
            last_change = Instant::now();
        }
        // A lock that the file system upholds is more likely a stalled run's than a dead node's.
        let patience = timing.silence * if matches!(flock, Err(TryLockError::WouldBlock)) { 3 } else { 1 };
        let alive = holder.as_ref().and_then(|holder| holder.is_alive(me, &flock));
        if !alive.unwrap_or(last_change.elapsed() < patience) {
            return Ok(remove_if_same(path, &file)?);
        }
        if (changed || alive.is_some()) && began.elapsed() > timing.linger {
            let name = holder.map(|holder| format!("process {} on {}", holder.pid, holder.host));
            return Err(Refusal::Held(name.unwrap_or_else(|| "which is just starting".into())));
        }
        drop(file);
        thread::sleep(RETRY);
    }
}

fn remove_if_same(path: &Path, file: &File) -> io::Result<()> {
    let inode = file.metadata()?.ino();
    let removal =
        path.metadata().and_then(|now| if now.ino() == inode { fs::remove_file(path) } else { Ok(()) });
    removal.or_else(|cause| if cause.kind() == ErrorKind::NotFound { Ok(()) } else { Err(cause) })
}

/// Whether this process sees the lock with this token in `folder`, given time for caches to catch up.
pub fn shows(folder: &Path, token: u64) -> bool {
    let began = Instant::now();
    while open_own(&folder.join(FILE_NAME), token).is_none() {
        if began.elapsed() > Timing::USUAL.linger {
            return false;
        }
        // NFS remembers that a name was missing until its folder is opened anew.
        folder.join(".").ancestors().for_each(|above| drop(fs::read_dir(above.join("."))));
        thread::sleep(4 * RETRY);
    }
    true
}

pub fn host_name() -> String {
    let mut name = [0u8; 256];
    // SAFETY: the call writes no more than the length given.
    unsafe { libc::gethostname(name.as_mut_ptr().cast(), name.len()) };
    String::from_utf8_lossy(name.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
