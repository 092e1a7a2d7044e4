//! Files of format version 3, kept in `tests/data/format-3`, must restart in every later release.

use crate::format_2::restart_walk;
use crate::support::{Case, Outcome, assert_agree};

/// Restarts a kept run, and compares with one from the start.
fn restart(name: &str, file: &str) -> Outcome {
    let case = Case::kept(&format!("format-3/{name}"));
    let version = hdf5::File::open(case.path(file)).unwrap().attr("format_version").unwrap().read_scalar();
    assert_eq!(version.ok(), Some(3u32));
    let (resumed, whole) = (case.on(2).restart().solve(), case.on(1).output("whole").solve());
    assert_agree(resumed.assert_no_warning(), &whole, 1e-11);
    assert!(resumed.number("work") < whole.number("work"), "nothing was reused\n{resumed}\n{whole}");
    resumed
}

#[test]
fn a_finished_solution_on_cells() {
    assert_eq!(restart("cells", "out/solution.h5").solves(), 0);
}

#[test]
fn a_mode_and_terms_of_the_next() {
    restart("series", "out/checkpoint/partial-0001.h5").assert_reuses_modes(1);
}

#[test]
fn an_iterate() {
    restart("newton", "out/checkpoint/iterate-0004.h5").assert_logs("resuming from out/checkpoint");
}

#[test]
fn an_unfinished_sweep_that_replaces_a_finished_one() {
    restart_walk("format-3/sweep", 2).assert_logs("resuming from").assert_logs("replacement.partial");
}

#[test]
fn a_step_in_time() {
    let case = Case::kept("format-3/time");
    let (resumed, whole) = (case.on(1).restart().solve(), case.on(1).output("whole").solve());
    assert_agree(resumed.assert_logs("resuming from out/checkpoint/step").assert_no_warning(), &whole, 1e-3);
    assert_eq!(resumed.text("times.0.file"), "solutions/time-0000.h5");
    assert!(resumed.number("time.error") < 1e-3, "{resumed}");
}
