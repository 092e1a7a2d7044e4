//! The log and the progress bar, which share standard error on the root rank.

use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use log::{Level, LevelFilter};

/// The bar's length in ticks.
pub const TICKS: u64 = 100;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

/// The progress bar, if the log goes to a terminal.
pub fn bar() -> Option<&'static ProgressBar> {
    BAR.get()
}

/// Standard error, with the bar out of the way.
struct AboveBar;

impl Write for AboveBar {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let write = || io::stderr().write_all(bytes).map(|()| bytes.len());
        bar().map_or_else(write, |bar| bar.suspend(write))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}

/// Whether standard error ends at a terminal. A launcher puts a pipe in between, so then its own counts.
fn reaches_terminal() -> bool {
    let of_parent = |what: &str| {
        std::fs::read_link(format!("/proc/{}/{what}", std::os::unix::process::parent_id()))
            .unwrap_or_default()
    };
    let is_launcher = of_parent("exe")
        .file_name()
        .is_some_and(|name| ["orterun", "prterun", "prte"].iter().any(|known| name == *known));
    let is_capable = std::env::var("TERM").is_ok_and(|term| term != "dumb");
    is_capable && (io::stderr().is_terminal() || is_launcher && of_parent("fd/2").starts_with("/dev/pts"))
}

/// Starts the log; only the root calls this. `verbosity` is the count of `-v` less that of `-q`.
pub fn start(verbosity: i32) {
    let level = match verbosity {
        ..-1 => LevelFilter::Error,
        -1 => LevelFilter::Warn,
        0 => LevelFilter::Info,
        1 => LevelFilter::Debug,
        2.. => LevelFilter::Trace,
    };
    let mut builder = env_logger::Builder::new();
    builder.filter_level(level).parse_default_env().target(env_logger::Target::Pipe(Box::new(AboveBar)));
    builder.format(|out, record| match record.level() {
        Level::Error => writeln!(out, "error: {}", record.args()),
        Level::Warn => writeln!(out, "warning: {}", record.args()),
        _ => writeln!(out, "{}", record.args()),
    });
    if builder.try_init().is_ok() && log::log_enabled!(Level::Info) && reaches_terminal() {
        let target = ProgressDrawTarget::term_like_with_hz(Box::new(console::Term::stderr()), 8);
        let style = ProgressStyle::with_template("[{bar:16}] {msg}").expect("the template is valid");
        BAR.get_or_init(|| {
            ProgressBar::with_draw_target(Some(TICKS), target).with_style(style.progress_chars("=> "))
        });
    }
}

/// Removes the bar.
pub fn finish() {
    bar().into_iter().for_each(ProgressBar::finish_and_clear);
}

/// Writes to standard error, whatever the log's settings. It may be a file on the disk that is full.
pub fn complain(text: &str) {
    let _ = writeln!(io::stderr(), "{}", text.trim_end());
}

/// Writes to standard output. A reader that has gone away, as `head` does, is no failure.
pub fn print(text: &str) {
    let _ = writeln!(io::stdout(), "{}", text.trim_end());
}
