//! Whose files the output folder holds, and who may replace them.

use crate::stopping::{ENDLESS, PROBLEM};
use crate::support::{Case, assert_same_bits};

#[test]
fn an_unfinished_run_is_discarded_only_on_request() {
    for method in ["solver.method=series", "solver.method=newton"] {
        let case = Case::new(PROBLEM);
        case.on(1).set(method).one_step().ends_with(75);
        let saved = case.list("out/checkpoint");
        case.on(3).set(method).ends_with(2).assert_error(&["unfinished", "--restart", "--overwrite"]);
        assert_eq!(case.list("out/checkpoint"), saved);

        let other = case.on(3).set("equation.reaction=0");
        assert_same_bits(&other.clone().arg("--overwrite").solve(), &other.output("whole").solve());
        assert_eq!(case.list("out/checkpoint"), ["mode-0000.h5"]);
    }
}

#[test]
fn an_ended_run_is_replaced_but_its_solution_stays_until_there_is_a_new_one() {
    let case = Case::new(PROBLEM);
    case.on(2).solve();
    let solution = case.read("out/solution.h5");
    let diverging = case.on(2).set_all(&["equation.reaction=60*sinh(u)", "solver.method=series"]);
    diverging.ends_with(3).assert_logs("solution.h5 is from an earlier run");
    let other = case.on(2).set("grid.cells=[9,7]");
    other.clone().arg("--walltime").arg("0s").ends_with(75);
    assert!(case.read("out/solution.h5") == solution);
    assert_eq!(other.restart().solve().u().len(), 10 * 8);
}

#[test]
fn a_new_solution_is_not_called_an_earlier_one_when_its_description_fails() {
    let case = Case::new(PROBLEM);
    let failing = case.on(2).spied("export SPY_NO_RENAME=solution.xdmf");
    case.on(1).solve();
    case.write("out/solution.xdmf", "");
    for job in [failing.clone().restart(), failing.arg("--overwrite").set("equation.source=1")] {
        let failed = job.ends_with(1);
        failed.assert_error(&["solution.xdmf"]).assert_logs("solution.h5 holds this run's solution");
        assert!(!failed.log.contains("earlier run"), "{failed}");
    }
}

#[test]
fn foreign_files_are_never_deleted() {
    let case = Case::new(PROBLEM);
    let foreign = [
        "out/notes.txt",
        "out/solution.h5.bak",
        "out/.hidden.tmp",
        "out/mode-0000.h5",
        "out/checkpoint/mode-1.h5",
        "out/checkpoint/mode-0001.h5.orig",
        "out/checkpoint/iterate-best.h5",
        "out/checkpoint/old/mode-0000.h5",
        "out/solutions/value-1.h5",
        "out/replacement.partial/notes.txt",
    ];
    foreign.iter().for_each(|name| case.write(name, name));
    case.on(2).one_step().ends_with(75);
    case.on(2).restart().solve().assert_no_warning();
    case.on(2).set("solver.method=picard").solve();
    case.on(2).arg("--overwrite").solve();
    foreign.iter().for_each(|name| assert_eq!(case.read(name), name.as_bytes()));
}

#[test]
fn a_live_run_keeps_its_folder_and_a_dead_one_does_not() {
    let case = Case::new(PROBLEM);
    let mut first = case.on(1).set_all(&ENDLESS).start();
    first.wait_for("checkpoint/mode-0000.h5");
    let others = ["--restart", "--overwrite"].map(|flag| case.on(2).set_all(&ENDLESS).arg(flag).start());
    for other in others {
        other.wait().assert_status(2).assert_error(&["in use by another run"]);
    }
    first.kill();
    assert!(case.path("out/.adomsolve.lock").exists());
    case.on(2).set_all(&ENDLESS).set("solver.adomian_order=0").restart().solve().assert_reuses_modes(1);
}
