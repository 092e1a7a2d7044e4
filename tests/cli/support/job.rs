//! Starting the program, and waiting for it.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use super::{Case, Outcome};

const PROGRAM: &str = env!("CARGO_BIN_EXE_adomsolve-mpi");
/// A job that takes longer hangs. No test measures speed, so this is generous.
const TIME_LIMIT: Duration = Duration::from_secs(300);
const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// Open MPI on one shared machine: any user, more ranks than cores, no binding, and no network.
const MPI_SETTINGS: [(&str, &str); 9] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    // After a status other than 0, mpirun would wait a second or two for ranks that have ended.
    ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
];

/// One invocation of the program, being put together.
#[derive(Clone)]
#[must_use]
pub struct Job<'c> {
    case: &'c Case,
    ranks: usize,
    arguments: Vec<String>,
    output: String,
    environment: Vec<(String, String)>,
}

impl<'c> Job<'c> {
    pub(super) fn new(case: &'c Case, ranks: usize) -> Self {
        let arguments = vec!["case.toml".to_owned()];
        Self { case, ranks, arguments, output: "out".to_owned(), environment: Vec::new() }
    }

    /// Adds `--set KEY=VALUE`.
    pub fn set(self, assignment: impl Into<String>) -> Self {
        self.arg("--set").arg(assignment)
    }

    /// Adds a `--set` for each.
    pub fn set_all(self, assignments: &[&str]) -> Self {
        assignments.iter().fold(self, |job, &assignment| job.set(assignment))
    }

    pub fn arg(mut self, argument: impl Into<String>) -> Self {
        self.arguments.push(argument.into());
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.environment.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Writes to this folder in place of `out`.
    pub fn output(self, folder: &str) -> Self {
        Self { output: folder.to_owned(), ..self }
    }

    /// Runs to the end, and asserts exit status 0.
    #[track_caller]
    pub fn solve(self) -> Outcome {
        self.ends_with(0)
    }

    /// Runs to the end, and asserts this exit status.
    #[track_caller]
    pub fn ends_with(self, status: i32) -> Outcome {
        let outcome = self.run();
        outcome.assert_status(status);
        outcome
    }

    /// Runs to the end, whatever that is.
    pub fn run(self) -> Outcome {
        self.start().wait()
    }

    pub fn start(self) -> Running {
        // MPI's own files go here too: launchers that share a temporary folder race to make and remove it.
        let scratch = tempfile::tempdir().unwrap();
        let mut words = Vec::new();
        if self.ranks > 1 {
            words.extend(["mpirun", "-n", &self.ranks.to_string()].map(str::to_owned));
        }
        words.push(PROGRAM.to_owned());
        words.extend(self.arguments);
        words.extend(["--output".to_owned(), self.output.clone()]);
        let child = Command::new(&words[0])
            .args(&words[1..])
            .current_dir(self.case.path(""))
            .env_remove("RUST_LOG")
            .env_remove("SLURM_NTASKS")
            .envs(MPI_SETTINGS)
            .env("TMPDIR", scratch.path())
            .env("OMPI_MCA_btl_vader_backing_directory", scratch.path())
            .envs(self.environment)
            .stdin(Stdio::null())
            .stdout(File::create(scratch.path().join("stdout")).unwrap())
            .stderr(File::create(scratch.path().join("stderr")).unwrap())
            .spawn()
            .unwrap_or_else(|cause| panic!("cannot start {}: {cause}", words[0]));
        let (command, output) = (words.join(" "), self.case.path(&self.output));
        Running { child, command, output, scratch, started: Instant::now() }
    }
}

/// A job under way. Dropping it kills it.
pub struct Running {
    child: Child,
    command: String,
    output: PathBuf,
    scratch: tempfile::TempDir,
    started: Instant,
}

impl Running {
    fn stream(&self, name: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.scratch.path().join(name)).unwrap()).into_owned()
    }

    fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    fn pause(&self) {
        assert!(self.started.elapsed() < TIME_LIMIT, "{} hangs\n{}", self.command, self.stream("stderr"));
        sleep(POLL_INTERVAL);
    }

    /// The processes that the launcher has started.
    fn children(&self) -> Vec<i32> {
        let child = |entry: fs::DirEntry| {
            let status = fs::read_to_string(entry.path().join("status")).ok()?;
            let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().parse();
            entry.file_name().to_str()?.parse().ok().filter(|_| parent == Ok(self.child.id()))
        };
        fs::read_dir("/proc").unwrap().flatten().filter_map(child).collect()
    }

    /// Sends SIGKILL to the launcher and every rank.
    pub fn kill(&mut self) {
        if !self.has_ended() {
            self.children().into_iter().for_each(|process| send(process, libc::SIGKILL));
            self.child.kill().unwrap();
            self.child.wait().unwrap();
        }
    }

    pub fn wait(mut self) -> Outcome {
        while !self.has_ended() {
            self.pause();
        }
        let status = self.child.wait().unwrap().code();
        Outcome::new(&self.command, status, [self.stream("stdout"), self.stream("stderr")], &self.output)
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.kill();
    }
}

fn send(process: i32, signal: i32) {
    // SAFETY: the call takes no pointers.
    unsafe { libc::kill(process, signal) };
}
