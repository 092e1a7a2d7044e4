//! Stopped or killed, then resumed on other ranks, a run ends with the bits of an uninterrupted one.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use libc::{SIGINT, SIGKILL, SIGTERM, SIGUSR1};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::support::{Case, Running, assert_same_bits};

pub const PROBLEM: &str = r#"
    grid.cells = [34, 20]
    equation = { conductivity = "1 + x*y/2", reaction = "sin(u) + u^2", source = "12 + x" }
    boundary.x_min.value = "y"
"#;
/// 300000 Poisson solves: no test sees the end of them.
pub const ENDLESS: [&str; 2] = ["solver.adomian_order=1000", "solver.conductivity_order=300"];

/// Stops after every step, on ranks that change from job to job. Returns each job's newest iterate record.
fn chain(settings: &[&str]) -> Vec<Value> {
    let case = Case::new(PROBLEM);
    let job = |ranks| case.on(ranks).set("solver.tolerance=1e-5").set_all(settings);
    let reference = job(1).output("whole").solve();
    let (mut records, mut solves) = (Vec::new(), 0);
    for (count, ranks) in [3, 2, 3, 7].into_iter().chain([1, 2, 1, 3].into_iter().cycle()).enumerate() {
        assert!(count < 150, "the chain makes no progress");
        let (modes, has_iterate) = (case.checkpoints("mode").len(), !records.is_empty());
        let run = job(ranks).one_step().run();
        run.assert_reuses_modes(if has_iterate { 0 } else { modes });
        solves += run.solves();
        if run.status == Some(0) {
            assert!(count > 4, "the run is too short to show anything");
            assert_same_bits(&run, &reference);
            assert_eq!(solves, reference.solves(), "the chain has repeated some work");
            assert!(has_iterate || case.checkpoints("partial").is_empty());
            break;
        }
        assert_eq!(run.assert_status(75).assert_logs("walltime").text("status"), "stopped");
        assert!(!case.path("out/solution.h5").exists() && case.checkpoints("iterate").len() <= 2);
        records.extend(case.checkpoints("iterate").last().map(|name| case.record(name)));
    }
    records
}

fn is_within_a_linear_solve(record: &Value) -> bool {
    record["krylov"]["iterations"].as_u64() > Some(0)
}

#[test]
fn a_chain_of_the_series() {
    assert!(chain(&["solver.method=series"]).is_empty());
}

#[test]
fn a_chain_of_picard() {
    assert!(chain(&["solver.method=picard"]).iter().any(is_within_a_linear_solve));
}

#[test]
fn a_chain_of_newton_over_coarse_grids() {
    let records = chain(&["solver.method=newton", "grid.cells=[68,66]", "solver.tolerance=1e-9"]);
    assert!(records.iter().any(is_within_a_linear_solve));
    assert!(records[0]["cells"] != records.last().unwrap()["cells"]);
}

#[test]
fn a_chain_of_newton_on_an_indefinite_problem() {
    let settings = [
        "solver.method=newton",
        "grid.scheme=consistent",
        "equation.reaction=-40*(1 + x)*u",
        "grid.cells=[20,14]",
    ];
    assert!(chain(&settings).iter().any(is_within_a_linear_solve));
}

#[test]
fn a_chain_of_newton_with_multigrid() {
    let records = chain(&["solver.method=newton", "solver.preconditioner=multigrid", "grid.cells=[31,30]"]);
    assert!(records.iter().any(is_within_a_linear_solve));
}

#[test]
fn a_chain_of_pseudo_time_steps() {
    let records =
        chain(&["grid.cells=[4,4]", "equation.reaction=-14*exp(u/(1 + u/4.5))", "equation.source=0"]);
    assert!(
        records
            .iter()
            .any(|record| record["route"]["stages"][0] == "flow" && is_within_a_linear_solve(record))
    );
}

#[test]
fn a_chain_across_the_hand_over_in_a_box() {
    let records = chain(&["grid.cells=[9,8,5]", "equation.conductivity=1", "equation.reaction=60*sinh(u)"]);
    assert!(!records.is_empty());
}

#[test]
fn a_walltime_that_runs_out_stops_the_run_and_an_ample_one_does_not() {
    let case = Case::new(PROBLEM);
    case.on(2).set_all(&ENDLESS).arg("--walltime").arg("2s").ends_with(75).assert_logs("walltime");
    case.on(2).arg("--overwrite").arg("--walltime").arg("1-00:00:00").solve();
}

/// A way of asking three ranks to stop, and its name in the log.
type Request = (&'static str, fn(&Case, &Running));

const REQUESTS: [Request; 4] = [
    ("SIGUSR1", |_, running| running.ranks()[1].signal(SIGUSR1)),
    ("SIGTERM", |_, running| running.ranks().iter().for_each(|rank| rank.signal(SIGTERM))),
    ("SIGINT", |_, running| running.ranks()[2].signal(SIGINT)),
    ("STOP", |case, _| case.write("out/STOP", "")),
];

#[test]
fn each_request_stops_the_series_under_way() {
    let through_launcher: Request = ("SIGUSR1", |_, running| running.leader().signal(SIGUSR1));
    for ((name, ask), ranks) in REQUESTS.into_iter().chain([through_launcher]).zip([2, 7, 2, 7, 1]) {
        let case = Case::new(PROBLEM);
        let mut running = case.on(3).set_all(&ENDLESS).start();
        running.wait_for("checkpoint/mode-0000.h5");
        ask(&case, &running);
        running.wait().assert_status(75).assert_logs(name).assert_logs("--restart");

        let modes = case.checkpoints("mode").len();
        let saved = |name: &String| case.record(name)["term_sizes"].as_array().unwrap().len();
        let terms: usize = case.checkpoints("partial").iter().map(saved).sum();
        let job = |ranks| case.on(ranks).set_all(&ENDLESS).set(format!("solver.adomian_order={modes}"));
        let resumed = job(ranks).restart().solve();
        assert_eq!(resumed.assert_reuses_modes(modes).solves(), 301 - terms);
        assert_same_bits(&resumed, &job(1).output("whole").solve());
    }
}

/// The run reads its configuration from a pipe, and so cannot end before the request is made.
#[test]
fn each_request_stops_picard_and_newton() {
    for method in ["solver.method=picard", "solver.method=newton"] {
        let reference = Case::new(PROBLEM).on(1).set(method).solve();
        let case = Case::new(PROBLEM);
        let path = case.path("case.toml");
        for (name, ask) in REQUESTS {
            case.on(1).set(method).one_step().ends_with(75);
            std::fs::remove_file(&path).unwrap();
            assert!(Command::new("mkfifo").arg(&path).status().unwrap().success());
            let (mut running, mut pipe) = (case.on(3).set(method).restart().start(), None);
            running.wait_until(|| {
                pipe = OpenOptions::new().write(true).custom_flags(libc::O_NONBLOCK).open(&path).ok();
                pipe.is_some()
            });
            ask(&case, &running);
            pipe.expect("the run opens its configuration").write_all(PROBLEM.as_bytes()).unwrap();
            running.wait().assert_status(75).assert_logs(name);
            std::fs::remove_file(&path).unwrap();
            case.write("case.toml", PROBLEM);
        }
        assert_same_bits(&case.on(7).set(method).restart().solve(), &reference);
    }
}

#[test]
fn a_signal_to_a_rank_that_idles_beside_a_line_stops_the_run() {
    let case = Case::new(
        "grid.cells = [400]
        parameters.p = 0
        equation.reaction = 'sin(u) - p'
        boundary.default.inflow = 0
        continuation = { parameter = 'p', to = 2, max_points = 100000 }",
    );
    for (rank, signal, name) in [(1, SIGUSR1, "SIGUSR1"), (2, SIGTERM, "SIGTERM")] {
        let mut running = case.on(3).output(name).start();
        running.wait_for("branch.csv");
        running.ranks()[rank].signal(signal);
        running.wait().assert_status(75).assert_logs(&format!("{name} was received"));
    }
}

#[test]
fn a_dead_rank_ends_the_job() {
    let case = Case::new(PROBLEM);
    let mut running = case.on(3).set_all(&ENDLESS).start();
    running.wait_for("checkpoint/mode-0000.h5");
    running.ranks()[1].signal(SIGKILL);
    assert_ne!(running.wait().status, Some(0));
    case.on(2).set_all(&ENDLESS).one_step().ends_with(75).assert_logs("from the checkpoint");
}

/// Kills at a seeded fraction of the run, or in the first write after that. Any moment must do. A job that is faster than
/// expected waits for its kill in the write of the solution.
fn survives_kills(settings: &[&str]) {
    let case = Case::new(PROBLEM);
    let job = |ranks| case.on(ranks).set("grid.cells=[256,200]").set_all(settings);
    let mut whole = job(3).output("whole").start();
    whole.wait_for("");
    let start = Instant::now();
    whole.wait_for("summary.json");
    let (length, reference) = (start.elapsed().min(Duration::from_secs(5)), whole.wait());
    let temporaries = || {
        let names = case.list("out").into_iter().chain(case.list("out/checkpoint"));
        names.filter(|name| name.contains("adomsolve-tmp")).count()
    };
    for (seed, ranks) in [2, 7, 1, 2].into_iter().enumerate() {
        let mut running = job(3).spied("export SPY_HOLD=solution.h5").start();
        running.wait_for("");
        sleep(length.mul_f64(xxh3_64_with_seed(b"kill", seed as u64) as f64 / u64::MAX as f64));
        running.wait_until(|| seed % 2 == 0 || temporaries() > 0);
        running.kill();
        assert!(!case.path("out/solution.h5").exists());

        let modes = case.checkpoints("mode").len();
        let resumed = job(ranks).restart().solve();
        assert_same_bits(resumed.assert_no_warning().assert_reuses_modes(modes), &reference);
        assert_eq!(temporaries(), 0);
        std::fs::remove_dir_all(case.path("out")).unwrap();
    }
}

#[test]
fn the_series_survives_kills() {
    survives_kills(&["solver.method=series"]);
}

#[test]
fn newton_survives_kills() {
    survives_kills(&["solver.method=newton", "solver.initial_guess=0"]);
}
