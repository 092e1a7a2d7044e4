//! Damaged checkpoints and full disks.

use std::fs;
use std::process::Command;

use crate::stopping::PROBLEM;
use crate::support::{Case, Job, assert_same_bits};

const MODE_2: &str = "out/checkpoint/mode-0002.h5";

fn truncate(case: &Case, name: &str) {
    let bytes = case.read(name);
    case.write(name, &bytes[..bytes.len() - 100]);
}

/// Flips the lowest bit of a value in the last rank's part of a dataset.
pub fn flip(case: &Case, name: &str, dataset: &str) {
    let dataset = hdf5::File::open(case.path(name)).unwrap().dataset(dataset).unwrap();
    let place = dataset.offset().unwrap() as usize + 8 * (dataset.size() - 50);
    drop(dataset);
    let mut bytes = case.read(name);
    bytes[place] ^= 1;
    case.write(name, bytes);
}

fn series(case: &Case, ranks: usize, order: usize) -> Job<'_> {
    case.on(ranks).set(format!("solver.adomian_order={order}"))
}

/// Harms mode 2 of four, and expects the run to go on from mode 1, whether or not it has more to do.
fn goes_on_from_the_last_good_mode(harm: impl Fn(&Case)) {
    let case = Case::new(PROBLEM);
    for order in [3, 5] {
        series(&case, 3, 3).set("checkpoint.terms=true").solve();
        harm(&case);
        let resumed = series(&case, 2, order).restart().solve();
        resumed.assert_reuses_modes(2).assert_logs("warning: ").assert_logs(MODE_2);
        assert!(!resumed.log.contains("HDF5-DIAG"), "{resumed}");
        assert_same_bits(&resumed, &series(&case, 1, order).output("whole").solve());
        assert_eq!(series(&case, 1, order).restart().solve().assert_no_warning().solves(), 0);
    }
}

#[test]
fn a_truncated_mode() {
    goes_on_from_the_last_good_mode(|case| truncate(case, MODE_2));
    goes_on_from_the_last_good_mode(|case| case.write(MODE_2, ""));
}

#[test]
fn a_flipped_bit_in_a_mode_or_in_its_terms() {
    goes_on_from_the_last_good_mode(|case| flip(case, MODE_2, "u"));
    goes_on_from_the_last_good_mode(|case| flip(case, MODE_2, "terms/0001"));
}

#[test]
fn a_missing_middle_mode() {
    goes_on_from_the_last_good_mode(|case| fs::remove_file(case.path(MODE_2)).unwrap());
}

#[test]
fn a_mode_under_another_name() {
    goes_on_from_the_last_good_mode(|case| case.write(MODE_2, case.read("out/checkpoint/mode-0001.h5")));
}

#[test]
fn a_damaged_unfinished_mode_is_begun_again() {
    let case = Case::new(PROBLEM);
    case.on(3).one_step().ends_with(75);
    flip(&case, "out/checkpoint/partial-0000.h5", "terms/0000");
    let resumed = case.on(2).restart().solve();
    assert_same_bits(resumed.assert_logs("partial-0000.h5, which is damaged"), &case.on(1).solve());
}

#[test]
fn a_damaged_iterate_gives_way_to_the_one_before() {
    for method in ["solver.method=picard", "solver.method=newton"] {
        let case = Case::new(PROBLEM);
        for _ in 0..3 {
            case.on(1).set(method).one_step().ends_with(75);
        }
        let [older, newer] = &case.checkpoints("iterate")[..] else { panic!("two iterates are kept") };
        flip(&case, newer, "u");
        let resumed = case.on(3).set(method).restart().solve();
        resumed
            .assert_logs(&format!("warning: skipping {newer}"))
            .assert_logs(&format!("resuming from {older}"));
        assert_same_bits(&resumed, &case.on(1).set(method).solve());
    }
}

#[test]
fn a_damaged_solution_is_made_again() {
    for method in ["solver.method=series", "solver.method=newton"] {
        let case = Case::new(PROBLEM);
        let first = case.on(1).set(method).solve();
        flip(&case, "out/solution.h5", "u");
        assert_same_bits(
            case.on(3).set(method).restart().solve().assert_logs("solution.h5, which is damaged"),
            &first,
        );
    }
}

#[test]
fn a_log_that_cannot_be_written_changes_no_status() {
    let case = Case::new(PROBLEM);
    let job = case.on(1).after_shell("exec >/dev/full 2>&1");
    job.clone().solve();
    job.clone().set("grid.cells=0").ends_with(2);
    job.arg("--unknown").ends_with(2);
}

/// A mode of this grid takes 8 MiB, which is more than the files that MPI itself needs.
const LARGE: [&str; 2] = ["grid.cells=[1024,1024]", "equation.conductivity=1"];

#[test]
fn a_file_size_limit_on_any_rank_fails_plainly_and_loses_nothing() {
    let case = Case::new(PROBLEM);
    let job = |ranks, order| series(&case, ranks, order).set_all(&LARGE);
    job(2, 1).solve();
    let solution = case.read("out/solution.h5");
    for (ranks, limited) in [(1, 0), (3, 0), (3, 2)] {
        let limit = format!("if [ $RANK = {limited} ]; then ulimit -f 12000; fi");
        let failed = job(ranks, 2).restart().after_shell(&limit).ends_with(1);
        assert_eq!(failed.assert_error(&["mode-0002.h5"]).text("status"), "failed");
        assert_eq!(case.list("out/checkpoint"), ["mode-0000.h5", "mode-0001.h5"]);
        assert!(case.read("out/solution.h5") == solution);
    }
    assert_same_bits(job(2, 2).restart().solve().assert_reuses_modes(2), &job(1, 2).output("whole").solve());
}

/// The spy plays the full disk. Where this user may mount a tmpfs, so does a real one: the job writes to it in a mount
/// namespace of its own, and its files are then copied to `out`.
#[test]
fn a_full_disk_fails_plainly_and_loses_nothing() {
    let case = Case::new(PROBLEM);
    fs::create_dir(case.path("small")).unwrap();
    let mount = "mount -t tmpfs -o size=1400k tmpfs small";
    let probe = Command::new("unshare").args(["-rm", "sh", "-c", mount]).current_dir(case.path("")).output();
    let may_mount = probe.is_ok_and(|probe| probe.status.success());
    let script = format!("{mount} && \"$@\"; status=$?; rm -rf out; cp -r small out; exit $status");
    let job = |ranks| series(&case, ranks, 4).set("grid.cells=[256,256]");
    let reference = job(1).solve();
    for ranks in [1, 3] {
        let played = job(ranks).spied("export SPY_FULL_AT=mode-0002.h5");
        let real = job(ranks).output("small").inside(&["unshare", "-rm", "sh", "-c", &script, "sh"]);
        for full in [played].into_iter().chain(may_mount.then_some(real)) {
            fs::remove_dir_all(case.path("out")).unwrap();
            full.ends_with(1).assert_error(&["mode-0002.h5", "No space left"]);
            assert_eq!(case.list("out/checkpoint"), ["mode-0000.h5", "mode-0001.h5"]);
            assert_same_bits(job(2).restart().solve().assert_no_warning().assert_reuses_modes(2), &reference);
        }
    }
}
