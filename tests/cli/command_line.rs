//! Options, the log, and the files of a plain run.

use crate::support::{Case, assert_agree, assert_near, assert_same_bits};

const TORSION: &str = "grid.cells = [12, 10]\nequation.source = 1";

#[test]
fn the_version_names_the_libraries_once() {
    for ranks in [1, 3] {
        let run = Case::new("").on(ranks).arg("--version").solve();
        for name in [concat!("adomsolve-mpi ", env!("CARGO_PKG_VERSION")), "MPI: ", "FFTW", "HDF5"] {
            assert_eq!(run.stdout.matches(name).count(), 1, "{name}\n{run}");
        }
    }
}

#[test]
fn the_template_solves() {
    let template = Case::new("").on(1).arg("--template").solve().stdout;
    let run = Case::new(template).on(2).solve();
    assert_eq!(run.assert_no_warning().text("status"), "converged");
    assert!(run.solves() > 0 && run.number("u.max") > 0.0);
}

#[test]
fn overrides_change_the_problem() {
    let case = Case::example("bratu");
    let job = case.on(1).set_all(&["grid.cells=[12,10]", "equation.reaction=0", "equation.source=1"]);
    let (changed, torsion) = (job.clone().output("a b/c").solve(), Case::new(TORSION).on(2).solve());
    assert_same_bits(&changed, &torsion);
    assert!(case.path("a b/c/solution.h5").exists() && !case.path("out").exists());
    assert_near(changed.number("probes.0.value"), changed.number("u.max"), 1e-15);
    assert_agree(&job.set("solver.method=picard").solve(), &torsion, 1e-8);
}

#[test]
fn a_launcher_that_mpi_does_not_see_is_warned_of() {
    let case = Case::new(TORSION);
    let as_task = |rank| case.on(1).env("SLURM_STEP_NUM_TASKS", "4").env("SLURM_PROCID", rank).solve();
    assert!(as_task("2").log.is_empty() && !case.path("out").exists(), "only the first task may solve");
    let first = as_task("0");
    first.assert_logs("warning: 4 ranks were asked for, but MPI sees only one");
    assert_eq!(first.number("ranks"), 1.0);
}

#[test]
fn an_unknown_option_is_refused_once() {
    Case::new(TORSION).on(3).arg("--restrat").ends_with(2).assert_error(&["--restrat", "--restart"]);
}
