//! Watching, signalling and killing a job, and waiting for it.

use std::fs;
use std::path::PathBuf;
use std::process::Child;
use std::thread::sleep;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::Outcome;

/// A job that takes longer hangs. No test measures speed, so this is generous.
const TIME_LIMIT: Duration = Duration::from_secs(300);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// A job under way. Dropping it kills it.
pub struct Running {
    child: Child,
    command: String,
    output: PathBuf,
    /// Holds the files `stdout` and `stderr`.
    scratch: TempDir,
    started: Instant,
}

impl Running {
    pub(super) fn new(child: Child, command: String, output: PathBuf, scratch: TempDir) -> Self {
        Self { child, command, output, scratch, started: Instant::now() }
    }

    fn stream(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.scratch.path().join(name)).unwrap()).into_owned()
    }

    /// Waits until the condition holds or the job has ended, and says whether it holds.
    pub fn wait_until(&mut self, mut condition: impl FnMut() -> bool) -> bool {
        loop {
            let has_ended = self.child.try_wait().unwrap().is_some();
            if condition() {
                return true;
            } else if has_ended {
                return false;
            }
            assert!(self.started.elapsed() < TIME_LIMIT, "{} hangs\n{}", self.command, self.stream("stderr"));
            sleep(POLL_INTERVAL);
        }
    }

    /// Waits until the output folder holds this file.
    #[track_caller]
    pub fn wait_for(&mut self, name: &str) {
        let path = self.output.join(name);
        assert!(
            self.wait_until(|| path.exists()),
            "{} left no {name}\n{}",
            self.command,
            self.stream("stderr")
        );
    }

    pub fn wait(mut self) -> Outcome {
        self.wait_until(|| false);
        let status = self.child.wait().unwrap().code();
        Outcome::new(&self.command, status, [self.stream("stdout"), self.stream("stderr")], &self.output)
    }

    /// The process that was started: the launcher, or the only rank.
    pub fn leader(&self) -> Process {
        Process(self.child.id() as i32)
    }

    /// The processes that the launcher has started, in the order of their ranks.
    pub fn ranks(&self) -> Vec<Process> {
        let mut ranks = self.leader().children();
        ranks.sort_by_key(|process| process.rank());
        ranks
    }

    /// Kills the job, which must still be running.
    #[track_caller]
    pub fn kill(&mut self) {
        let has_ended = self.child.try_wait().unwrap().is_some();
        assert!(!has_ended, "{} ended before the kill\n{}", self.command, self.stream("stderr"));
        self.end();
    }

    /// Sends SIGKILL to the launcher and every rank, and waits until they are gone.
    fn end(&mut self) {
        if self.child.try_wait().unwrap().is_none() {
            let family = self.leader().with_descendants();
            family.iter().for_each(|process| process.signal(libc::SIGKILL));
            self.child.wait().unwrap();
            while family.iter().any(|process| process.memory_peak().is_some()) {
                sleep(POLL_INTERVAL);
            }
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.end();
    }
}

/// One process of a job.
#[derive(Clone, Copy)]
pub struct Process(i32);

impl Process {
    pub fn signal(self, signal: i32) {
        // SAFETY: the call takes no pointers.
        unsafe { libc::kill(self.0, signal) };
    }

    /// The most bytes that it has held so far; `None` once it has ended.
    pub fn memory_peak(self) -> Option<f64> {
        self.status("VmHWM:").map(|kibibytes| 1024.0 * f64::from(kibibytes))
    }

    fn status(self, key: &str) -> Option<i32> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0)).ok()?;
        status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    }

    fn rank(self) -> Option<usize> {
        let environment = fs::read_to_string(format!("/proc/{}/environ", self.0)).ok()?;
        environment.split('\0').find_map(|entry| entry.strip_prefix("OMPI_COMM_WORLD_RANK="))?.parse().ok()
    }

    fn children(self) -> Vec<Self> {
        let numbers =
            fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        numbers.map(Self).filter(|process| process.status("PPid:") == Some(self.0)).collect()
    }

    fn with_descendants(self) -> Vec<Self> {
        self.children().into_iter().flat_map(Self::with_descendants).chain([self]).collect()
    }
}
