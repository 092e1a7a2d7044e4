//! Problems, comparisons, and ways to run a test in other processes.

use std::path::Path;
use std::process::{Command, Output};

use adomsolve_mpi::{Config, Error, ErrorKind, Points, Solution, Solver};
use serde_json::Value;

use crate::mpi_settings::MPI_SETTINGS;

/// Nonlinear, with a parameter in each term and an array each in the conductivity and the source.
pub const PLATE: &str = r#"
grid.cells = [24, 18]
parameters = { a = 1, c = 1, s = 1, rim = 0 }
fields = { k = {}, f = {} }
equation = { conductivity = "a*k", reaction = "c*u^3", source = "s*f" }
boundary.x_min = { value = "rim" }
output.probes = [[0.3, 0.4]]
"#;

/// Bratu's problem on a line, followed round its fold at lambda = 3.5138.
pub const BRANCH: &str = r#"
grid.cells = [64]
parameters = { lambda = 0, scale = 1 }
equation.reaction = "-scale*lambda*exp(u)"
continuation = { parameter = "lambda", max_u = 3 }
"#;

pub fn config(text: &str, changes: &[&str]) -> Config {
    changes.iter().fold(Config::from_toml(text).unwrap(), |config, change| config.with(change).unwrap())
}

pub fn solver(text: &str, changes: &[&str]) -> Solver {
    Solver::new(&config(text, changes)).unwrap()
}

/// This rank's part of a function of x and y.
pub fn sample(solver: &Solver, points: Points, function: impl Fn(f64, f64) -> f64) -> Vec<f64> {
    let [x, mut y] = [0, 1].map(|axis| solver.coordinates(points, axis));
    if solver.local(points).len() == 1 {
        y.push(0.0);
    }
    y.iter().flat_map(|&y| x.iter().map(move |&x| (x, y))).map(|(x, y)| function(x, y)).collect()
}

/// Gives the arrays of [`PLATE`] values that depend on `seed`.
pub fn filled(mut solver: Solver, seed: f64) -> Solver {
    set_wave(&mut solver, "k", seed);
    set_wave(&mut solver, "f", seed + 1.0);
    solver
}

pub fn set_wave(solver: &mut Solver, name: &str, seed: f64) {
    let values = sample(solver, Points::Cells, |x, y| 2.0 + (seed + 5.0 * x + 3.0 * y).sin());
    solver.set_field(name, &values).unwrap();
}

pub fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// A summary without what depends on the clock, the process or the ranks, and without the names of files.
pub fn repeatable(summary: &str) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Object(entries) => {
                let varying = ["seconds", "peak_memory_bytes", "ranks", "poisson_bytes_sent", "file"];
                entries.retain(|key, _| !varying.contains(&key.as_str()));
                entries.values_mut().for_each(strip);
            }
            Value::Array(items) => items.iter_mut().for_each(strip),
            _ => {}
        }
    }
    let mut summary = serde_json::from_str(summary).unwrap();
    strip(&mut summary);
    summary
}

/// Asserts that `part` has the bits and the summary of `whole`, which one process has solved.
#[track_caller]
pub fn assert_same(part: &Solution, whole: &Solution) {
    let (layers, shape) = (part.local().pop().unwrap(), whole.shape());
    let layer: usize = shape[..shape.len() - 1].iter().product();
    assert!(bits(part.u()) == bits(&whole.u()[layers.start * layer..layers.end * layer]), "u differs");
    assert_eq!(repeatable(&part.summary_json()), repeatable(&whole.summary_json()));
}

#[track_caller]
pub fn assert_fails<T: std::fmt::Debug>(outcome: Result<T, Error>, kind: ErrorKind, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

pub fn read_array(path: &Path, name: &str) -> Vec<f64> {
    hdf5::File::open(path).unwrap().dataset(name).unwrap().read_raw().unwrap()
}

/// Runs a command that uses MPI in `folder`.
pub fn launch(command: &mut Command, folder: &Path) -> Output {
    // Launchers that share a temporary folder race to make and remove it.
    let scratch = tempfile::tempdir().unwrap();
    command.current_dir(folder).envs(MPI_SETTINGS).env("TMPDIR", scratch.path());
    command.env_remove("SLURM_NTASKS").env_remove("RUST_LOG").output().unwrap()
}

/// Launches a command, asserts that it succeeds, and returns its standard output and its standard error.
fn run(command: &mut Command, folder: &Path) -> [String; 2] {
    let output = launch(command, folder);
    let [printed, log] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert!(output.status.success(), "{printed}\n{log}");
    [printed, log]
}

/// Runs the program in `folder` on one rank, and returns its log.
pub fn run_program(folder: &Path, arguments: &[&str]) -> String {
    let [_, log] = run(Command::new(env!("CARGO_BIN_EXE_adomsolve-mpi")).args(arguments), folder);
    log
}

/// Starts the calling test again in an empty folder, as so many ranks, which run `body`. One rank needs no launcher.
///
/// In the calling process, it returns their standard output and their standard error.
pub fn on_ranks(ranks: usize, body: impl FnOnce()) -> Option<[String; 2]> {
    const IS_RANK: &str = "ADOMSOLVE_TEST_IS_RANK";
    if std::env::var_os(IS_RANK).is_some() {
        // A rank that unwound would wait in MPI_Finalize for the ranks that wait for it.
        std::panic::set_hook(Box::new(|panic| {
            if panic.payload().downcast_ref() != Some(&ON_PURPOSE) {
                eprintln!("{panic}");
                std::process::exit(1);
            }
        }));
        body();
        return None;
    }
    let (tests, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let mut command = Command::new(if ranks == 1 { &tests } else { Path::new("mpirun") });
    if ranks > 1 {
        command.args(["--timeout", "300", "-n", &ranks.to_string()]).arg(&tests);
    }
    command.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]).env(IS_RANK, "1");
    let output = run(&mut command, folder.path());
    assert!(output[0].contains("running 1 test"), "{}", output[0]);
    Some(output)
}

/// The payload of a panic that [`on_ranks`] lets unwind.
pub const ON_PURPOSE: &str = "on purpose";
