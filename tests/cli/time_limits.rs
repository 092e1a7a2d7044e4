//! What a time limit reserves for writing, and what asking for a stop costs.

use crate::stopping::PROBLEM;
use crate::support::{Case, Counts, Job};

const NOTE: &str = "out/.adomsolve.write-time";

fn within<'c>(case: &'c Case, ranks: usize, walltime: &str) -> Job<'c> {
    case.on(ranks).arg("--overwrite").arg("--walltime").arg(walltime)
}

fn noted(case: &Case, key: &str) -> f64 {
    serde_json::from_slice::<serde_json::Value>(&case.read(NOTE)).unwrap()[key].as_f64().unwrap()
}

#[test]
fn a_remembered_write_time_counts_only_on_the_same_ranks_and_if_there_is_a_write() {
    let case = Case::new(PROBLEM);
    let note_a_slow_write = || case.write(NOTE, r#"{"ranks": 2, "bytes": 1e6, "seconds": 3000}"#);
    for method in ["solver.method=series", "solver.method=newton"] {
        note_a_slow_write();
        within(&case, 2, "1h").set(method).set("checkpoint.enabled=false").solve();
        assert!(within(&case, 2, "1h").set(method).ends_with(75).solves() <= 1);
        assert!(noted(&case, "seconds") < 3000.0, "the write on stopping should correct the note");
        within(&case, 2, "1h").set(method).solve();

        note_a_slow_write();
        within(&case, 3, "1h").set(method).solve();
        assert_eq!(noted(&case, "ranks"), 3.0);
    }
    case.write(NOTE, "{\"ranks\": 2, \"by");
    within(&case, 2, "1h").solve().assert_no_warning();
}

#[test]
fn writes_are_rehearsed_only_under_a_limit_and_with_checkpoints_and_only_once() {
    let case = Case::new("grid.cells = [64, 64]\nequation.source = 1");
    let files = |job: Job| {
        job.spied(":").solve();
        Counts::take(&case).total("created_by_mpi")
    };
    assert_eq!(files(case.on(2)), 2.0);
    assert_eq!(files(within(&case, 2, "1h").set("checkpoint.enabled=false")), 1.0);
    assert!(!case.path(NOTE).exists());
    assert_eq!(files(within(&case, 2, "1h")), 4.0);
    assert_eq!(files(within(&case, 2, "1h")), 2.0);
    assert_eq!(case.list("out/checkpoint"), ["mode-0000.h5"]);
}

/// A whole field would take 100 s.
#[test]
fn a_slow_file_system_is_found_out_by_a_small_write() {
    let case = Case::new(PROBLEM);
    let job = within(&case, 2, "100s").set("grid.cells=[4096,2048]");
    let mut running = job.spied("export SPY_SLOW_WRITE=1600").start();
    assert!(running.wait_until(|| case.path(NOTE).metadata().is_ok_and(|note| note.len() > 0)));
    let (bytes, seconds) = (noted(&case, "bytes"), noted(&case, "seconds"));
    assert!(bytes < 3e6 && seconds >= 1.6 * bytes / f64::from(1 << 20), "{bytes} bytes in {seconds} s");
}

#[test]
fn a_step_polls_with_one_reduction_at_most() {
    let case = Case::new(PROBLEM);
    let reductions = |terms: usize| {
        let orders = ["solver.adomian_order=0", &format!("solver.conductivity_order={terms}")];
        case.on(2).set_all(&orders).spied(":").solve();
        let counts = Counts::take(&case);
        assert_eq!(counts.total("is_funneled"), 2.0, "the program runs threads beside MPI");
        counts.most("Allreduce")
    };
    let a_term = (reductions(300) - reductions(100)) / 200.0;
    assert!(a_term <= 2.0, "{a_term} reductions a term, of which one finds its size");
}
