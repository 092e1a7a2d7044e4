//! Files of format version 2, kept in `tests/data/format-2`, must restart in every later release.

use crate::support::{Case, Outcome, assert_agree, assert_near, in_project};

/// Restarts from one kept file, and compares with a run from the start.
fn restart(problem: &str, file: &str) -> Outcome {
    let kept =
        |name: &str| std::fs::read(in_project(&format!("tests/data/format-2/{problem}/{name}"))).unwrap();
    let case = Case::new(kept("case.toml"));
    let name = format!("{}/{file}", if file == "solution.h5" { "out" } else { "out/checkpoint" });
    case.write(&name, kept(file));
    let version = hdf5::File::open(case.path(&name)).unwrap().attr("format_version").unwrap().read_scalar();
    assert_eq!(version.ok(), Some(2u32));

    let (resumed, whole) = (case.on(2).restart().solve(), case.on(1).output("whole").solve());
    assert!(!resumed.log.contains("damaged") && !resumed.log.contains("only its u"), "{resumed}");
    assert!(resumed.number("work") < whole.number("work"), "nothing was reused\n{resumed}\n{whole}");
    assert_eq!(resumed.u().len(), whole.u().len());
    for (&found, &wanted) in resumed.u().iter().zip(whole.u()) {
        if !(found.is_nan() && wanted.is_nan()) {
            assert_near(found, wanted, 1e-11);
        }
    }
    resumed
}

#[test]
fn a_finished_solution_on_cells_with_holes() {
    let resumed = restart("holes", "solution.h5");
    assert_eq!(resumed.solves(), 0);
    assert_eq!(resumed.u().iter().filter(|value| value.is_nan()).count(), 4 * 3);
    // The ties pass 24.9733, and the cells below y = 2/3 hold 0.0121 of source that lies within the region.
    assert_near(resumed.number("regions.hot.inflow"), 24.9733 + 0.0121, 1e-4);
}

#[test]
fn its_iterate_in_the_middle_of_a_linear_solve() {
    restart("holes", "iterate-0012.h5").assert_logs("resuming from out/checkpoint");
}

#[test]
fn a_finished_solution_on_a_stretched_line() {
    assert_eq!(restart("line", "solution.h5").solves(), 0);
}

#[test]
fn its_iterate_on_a_coarser_line() {
    restart("line", "iterate-0006.h5").assert_logs("resuming from out/checkpoint");
}

/// Restarts a kept sweep or branch, of which `saved` points are kept, and compares with a run from the start.
pub fn restart_walk(name: &str, saved: usize) -> Outcome {
    let case = Case::kept(name);
    let (resumed, whole) = (case.on(1).restart().solve(), case.on(1).output("whole").solve());
    assert_agree(resumed.assert_no_warning(), &whole, 1e-9);
    assert!(!resumed.log.contains(&format!("point {:3}", saved - 1)), "a point was solved again\n{resumed}");
    assert_eq!(resumed.value("continuation"), whole.value("continuation"));
    assert_eq!(case.list("out/solutions"), case.list("whole/solutions"));
    for path in ["branch.0.u.max", "branch.0.probes.0.value"] {
        assert_near(resumed.number(path), whole.number(path), 1e-9);
    }
    let lines = String::from_utf8(case.read("out/branch.csv")).unwrap().lines().count();
    assert_eq!(lines, 1 + resumed.value("branch").as_array().unwrap().len());
    assert_eq!(case.on(1).restart().solve().assert_no_warning().value("branch"), resumed.value("branch"));
    resumed
}

#[test]
fn an_unfinished_sweep_with_a_long_list_of_values() {
    let resumed = restart_walk("format-2/sweep", 2);
    assert_eq!(resumed.assert_logs("resuming from").number("branch.23.parameter"), 2.4);
}

/// Its files have version 1, as they are on a plain grid.
#[test]
fn an_unfinished_branch_past_a_fold() {
    assert_eq!(
        restart_walk("format-1/branch", 10).assert_logs("resuming from").text("folds.0.file"),
        "solutions/fold-0000.h5"
    );
}

#[test]
fn a_finished_sweep_without_its_checkpoints() {
    assert_eq!(restart_walk("format-2/finished-sweep", 2).solves(), 0);
}
