//! Requests to stop, as one rank sees them: signals, a `STOP` file and the wall clock.

use std::ffi::c_int;
use std::path::PathBuf;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicI32, AtomicU64, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, fs};

/// Seconds between looks at the `STOP` file, each of which may cost a trip to a file server.
const LOOK_INTERVAL: f64 = 0.1;
/// How much longer than their forecast the next step and the save may take.
const SLOWDOWN: f64 = 1.5;

const SIGNALS: [(c_int, &str); 3] =
    [(libc::SIGUSR1, "SIGUSR1"), (libc::SIGTERM, "SIGTERM"), (libc::SIGINT, "SIGINT")];

/// The latest signal that asked for a stop, or 0.
static RECEIVED: AtomicI32 = AtomicI32::new(0);
static LISTENING_SINCE: OnceLock<Instant> = OnceLock::new();
/// Milliseconds from [`LISTENING_SINCE`] to the first SIGINT.
static FIRST_INTERRUPT: AtomicU64 = AtomicU64::new(u64::MAX);

extern "C" fn note(signal: c_int) {
    RECEIVED.store(signal, Ordering::Relaxed);
    if signal == libc::SIGINT {
        let now = LISTENING_SINCE.get().map_or(0, |since| since.elapsed().as_millis() as u64);
        // Tools such as `timeout` deliver one request twice, so only a later repeat is impatience.
        if now.saturating_sub(FIRST_INTERRUPT.fetch_min(now, Ordering::Relaxed)) > 1000 {
            // SAFETY: both calls are async-signal-safe and take no pointers.
            unsafe {
                libc::signal(signal, libc::SIG_DFL);
                libc::raise(signal);
            }
        }
    }
}

/// Makes SIGUSR1, SIGTERM and SIGINT ask for a stop; another SIGINT, a second or more later, kills.
///
/// Every call installs the handlers anew, since some MPI transports replace them as they start.
pub fn listen() {
    LISTENING_SINCE.get_or_init(Instant::now);
    for (signal, _) in SIGNALS {
        // SAFETY: all zeros is a valid `sigaction`, and the handler only reads the clock and atomics.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            action.sa_sigaction = note as extern "C" fn(c_int) as usize;
            action.sa_flags = libc::SA_RESTART;
            libc::sigaction(signal, &action, std::ptr::null_mut());
        }
    }
}

/// Why a run stops early. It displays as a clause: "SIGUSR1 was received".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StopReason {
    Walltime,
    Signal(&'static str),
    File,
}

impl fmt::Display for StopReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Walltime => f.write_str("the walltime is nearly used up"),
            Self::Signal(name) => write!(f, "{name} was received"),
            Self::File => f.write_str("a STOP file was found"),
        }
    }
}

/// Every reason, the weakest first.
const REASONS: [StopReason; 5] = [
    StopReason::Walltime,
    StopReason::Signal(SIGNALS[0].1),
    StopReason::Signal(SIGNALS[1].1),
    StopReason::Signal(SIGNALS[2].1),
    StopReason::File,
];

impl StopReason {
    /// A number whose maximum over the ranks stands for the strongest reason that any of them has.
    pub fn encode(reason: Option<Self>) -> u8 {
        REASONS.iter().position(|known| Some(*known) == reason).map_or(0, |place| place as u8 + 1)
    }

    pub fn decode(code: u8) -> Option<Self> {
        usize::from(code).checked_sub(1).map(|place| REASONS[place])
    }
}

/// The signal that has asked this rank to stop, if any has.
pub fn signalled() -> Option<StopReason> {
    let received = RECEIVED.load(Ordering::Relaxed);
    SIGNALS.iter().find(|(number, _)| *number == received).map(|(_, name)| StopReason::Signal(name))
}

/// Watches the clock and the `STOP` file, on one rank for all. Times are in seconds since the start.
pub struct StopWatch {
    started: Instant,
    /// Infinite when there is no limit.
    walltime: f64,
    stop_file: PathBuf,
    next_look: f64,
    last_poll: Option<f64>,
    /// The longest gap between polls in the previous and in the current quarter of the walltime.
    longest_gaps: [f64; 2],
}

impl StopWatch {
    pub fn new(started: Instant, walltime: Option<Duration>, stop_file: PathBuf) -> Self {
        Self {
            started,
            walltime: walltime.map_or(f64::INFINITY, |limit| limit.as_secs_f64()),
            stop_file,
            next_look: 0.0,
            last_poll: None,
            longest_gaps: [0.0; 2],
        }
    }

    /// Why to stop now, if at all, given how long saving would take.
    ///
    /// The walltime never ends the first poll, so a job of any length takes a step.
    pub fn poll(&mut self, seconds_to_save: f64) -> Option<StopReason> {
        self.poll_at(self.started.elapsed().as_secs_f64(), seconds_to_save)
    }

    fn poll_at(&mut self, now: f64, seconds_to_save: f64) -> Option<StopReason> {
        let late = self.is_late(now, seconds_to_save).then_some(StopReason::Walltime);
        self.takes_stop_file(now).then_some(StopReason::File).or(late)
    }

    /// Infinite when there is no limit.
    pub fn seconds_left(&self) -> f64 {
        self.deadline() - self.started.elapsed().as_secs_f64()
    }

    /// The walltime, less a margin for the summary and for ending MPI.
    fn deadline(&self) -> f64 {
        self.walltime - (0.05 * self.walltime).clamp(0.5, 30.0)
    }

    fn is_late(&mut self, now: f64, seconds_to_save: f64) -> bool {
        let Some(last) = self.last_poll.replace(now) else { return false };
        let quarter = |time: f64| (4.0 * time / self.walltime).floor();
        let [older, newer] = self.longest_gaps;
        self.longest_gaps =
            if quarter(now) > quarter(last) { [newer, now - last] } else { [older, newer.max(now - last)] };
        let gap = self.longest_gaps[0].max(self.longest_gaps[1]);
        now + SLOWDOWN * (gap + seconds_to_save) > self.deadline()
    }

    /// Whether the file is there. It is removed, so that a restart goes on.
    fn takes_stop_file(&mut self, now: f64) -> bool {
        if now < self.next_look {
            return false;
        }
        self.next_look = now + LOOK_INTERVAL;
        let found = self.stop_file.is_file();
        if found && let Err(cause) = fs::remove_file(&self.stop_file) {
            warning!("cannot remove {}: {cause}; remove it before restarting", self.stop_file.display());
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn watch(walltime: Option<u64>) -> StopWatch {
        StopWatch::new(Instant::now(), walltime.map(Duration::from_secs), PathBuf::new())
    }

    /// When a job of 100 s stops, if its steps take these times and then a second each.
    fn stopping_time(steps: &[f64], seconds_to_save: f64) -> f64 {
        let (mut watch, mut now) = (watch(Some(100)), 0.0);
        let mut steps = steps.iter();
        while watch.poll_at(now, seconds_to_save).is_none() {
            now += steps.next().unwrap_or(&1.0);
        }
        now
    }

    #[test]
    fn the_walltime_leaves_room_for_a_step_and_the_save() {
        assert_eq!(stopping_time(&[], 0.0), 94.0);
        assert_eq!(stopping_time(&[], 10.0), 79.0);
        assert_eq!(stopping_time(&[1.0, 1.0, 10.0].repeat(20), 0.0), 84.0);
    }

    #[test]
    fn a_slow_step_long_ago_is_forgotten() {
        assert_eq!(stopping_time(&[20.0], 0.0), 94.0);
    }

    #[test]
    fn even_a_job_that_is_out_of_time_takes_one_step() {
        for seconds in [0, 1] {
            let mut watch = watch(Some(seconds));
            assert_eq!(watch.poll_at(5.0, 9.0), None);
            assert_eq!(watch.poll_at(5.0, 9.0), Some(StopReason::Walltime));
        }
    }

    #[test]
    fn without_a_walltime_no_job_is_late() {
        let mut endless = watch(None);
        assert_eq!([0.0, 1e9].map(|now| endless.poll_at(now, 1e9)), [None; 2]);
    }

    #[test]
    fn the_stop_file_is_obeyed_at_the_next_look_and_removed() {
        let folder = tempfile::tempdir().unwrap();
        let file = folder.path().join("STOP");
        let fresh = || StopWatch::new(Instant::now(), None, file.clone());
        fs::write(&file, "").unwrap();
        assert_eq!(fresh().poll_at(0.0, 0.0), Some(StopReason::File));

        let mut restarted = fresh();
        assert_eq!(restarted.poll_at(0.0, 0.0), None);
        fs::write(&file, "").unwrap();
        let verdicts = [0.01, 0.2, 0.4].map(|now| restarted.poll_at(now, 0.0));
        assert_eq!(verdicts, [None, Some(StopReason::File), None]);
        assert!(!file.exists());
    }

    #[test]
    fn every_reason_survives_its_code_and_outranks_none() {
        for reason in REASONS.map(Some) {
            assert_eq!(StopReason::decode(StopReason::encode(reason).max(StopReason::encode(None))), reason);
        }
        assert_eq!(StopReason::decode(StopReason::encode(None)), None);
    }
}
