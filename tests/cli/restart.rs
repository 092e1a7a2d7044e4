//! What a restart may change, and what it may not.

use std::fs;

use crate::stopping::PROBLEM;
use crate::support::{Case, METHODS, assert_agree, assert_near, assert_same_bits, read_array};

#[test]
fn with_no_checkpoint_it_starts_afresh_and_on_a_finished_run_it_solves_nothing() {
    let others = ["equation.reaction=60*sinh(u)", "checkpoint.enabled=false", "solver.adomian_order=2"];
    for setting in
        METHODS.map(|method| format!("solver.method={method}")).iter().map(|s| &s[..]).chain(others)
    {
        let case = Case::new(PROBLEM);
        let first = case.on(1).set(setting).restart().solve();
        first.assert_logs("starting afresh");
        let again = case.on(3).set(setting).set("output.probes=[[0,0.25]]").one_step().solve();
        assert_eq!((again.assert_no_warning().solves(), again.text("status")), (0, first.text("status")));
        assert_near(again.number("probes.0.value"), 0.25, 1e-15);
        assert_same_bits(&again, &first);
    }
}

#[test]
fn a_changed_problem_is_refused_by_name_and_nothing_is_lost() {
    let case = Case::new(format!("{PROBLEM}parameters.gain = 2\nfields.k.file = 'k.txt'"));
    case.write("k.txt", "1 2\n3 4");
    case.write("other.txt", "1 2\n3 5");
    let changes = [
        ("grid.cells=[34,21]", "grid.cells"),
        ("grid.y=[0,2]", "grid.y"),
        ("grid.scheme=consistent", "grid.scheme"),
        ("equation.conductivity=2", "equation.conductivity"),
        ("equation.reaction=u", "equation.reaction"),
        ("equation.source=k", "equation.source"),
        ("boundary.x_min.inflow=y", "boundary.x_min"),
        ("boundary.y_max.value=1", "boundary.y_max"),
        ("parameters.gain=3", "parameters.gain"),
        ("fields.k.file=other.txt", "fields.k"),
    ];
    for (method, is_finished, ranks) in [("series", false, 2), ("newton", false, 1), ("picard", true, 1)] {
        let job = case
            .on(ranks)
            .output(method)
            .set(format!("solver.method={method}"))
            .set("equation.source=gain*k");
        let _ = if is_finished { job.clone().solve() } else { job.clone().one_step().ends_with(75) };
        let files =
            || (case.list(&format!("{method}/checkpoint")), case.read(&format!("{method}/summary.json")));
        let before = files();
        for (change, name) in changes {
            job.clone().set(change).restart().ends_with(2).assert_error(&[name, "--overwrite"]);
        }
        assert!(files() == before);
        assert!(!job.restart().solve().log.contains("afresh"));
    }
}

#[test]
fn a_changed_series_or_guess_is_refused_by_name() {
    let changes = [
        ("solver.method=series", "solver.auxiliary=1", "solver.auxiliary"),
        ("solver.conductivity_order=3", "solver.conductivity_order=4", "solver.conductivity_order"),
        ("solver.initial_guess=0", "solver.initial_guess=x", "solver.initial_guess"),
    ];
    for (setting, change, name) in changes {
        let case = Case::new(PROBLEM);
        case.on(1).set(setting).one_step().ends_with(75);
        case.on(2).set(setting).set(change).restart().ends_with(2).assert_error(&[name]);
    }
}

#[test]
fn comments_spacing_and_probes_may_change() {
    let case = Case::new(PROBLEM);
    case.on(3).set("solver.adomian_order=1").solve();
    let respelt = PROBLEM.replace("1 + x*y/2", "1+x * y / 2.0").replace("[34, 20]", "[ 34,20 ] # cells");
    case.write("case.toml", format!("# A comment.{respelt}\noutput.probes = [[1, 1]]"));
    let resumed = case.on(2).restart().solve();
    assert_same_bits(resumed.assert_no_warning().assert_reuses_modes(2), &Case::new(PROBLEM).on(1).solve());
}

#[test]
fn another_adomian_order_goes_on_from_the_modes_that_exist() {
    let case = Case::new(PROBLEM);
    let job = |ranks, order| {
        case.on(ranks).set("solver.conductivity_order=3").set(format!("solver.adomian_order={order}"))
    };
    job(3, 2).solve();
    let written = || fs::metadata(case.path("out/checkpoint/mode-0002.h5")).unwrap().modified().unwrap();
    let first_written = written();
    for (order, reused, solves) in [(5, 3, 3 * 4), (1, 2, 0), (5, 6, 0)] {
        let run = job(2, order).restart().solve();
        assert_eq!(run.assert_reuses_modes(reused).solves(), solves);
        assert_same_bits(&run, &job(1, order).output("whole").solve());
    }
    assert_eq!(written(), first_written);
}

#[test]
fn a_tighter_tolerance_is_really_reached() {
    let case = Case::new(PROBLEM);
    for conductivity in ["equation.conductivity=1 + x*y/2", "equation.conductivity=1"] {
        let job =
            |ranks, tolerance| case.on(ranks).set(conductivity).set(format!("solver.tolerance={tolerance}"));
        let truth = job(1, "1e-13").set("solver.method=newton").solve();
        for method in ["series", "picard", "newton"] {
            let job = |ranks, tolerance| job(ranks, tolerance).set(format!("solver.method={method}"));
            let loose = job(1, "1e-3").solve();
            let tight = job(2, "1e-11").restart().solve();
            assert_agree(&tight, &truth, 1e-11);
            assert_ne!(tight.bits(), loose.bits());
            match method {
                "series" if conductivity.contains('x') => tight.assert_logs("not reused"),
                "series" => tight.assert_reuses_modes(loose.restored_and_solved_modes()[1].len()),
                _ => tight.assert_logs("resuming from"),
            };
            assert_same_bits(&job(1, "1e-3").restart().solve(), &tight);
        }
    }
}

/// A killed job leaves no summary, and the solution beside its iterates is that of an earlier, looser run.
#[test]
fn an_iterate_is_preferred_to_an_older_solution() {
    let case = Case::new(PROBLEM);
    let job = || case.on(1).set("solver.method=picard");
    job().set("solver.tolerance=1e-2").solve();
    job().arg("--walltime").arg("0s").ends_with(75);
    fs::remove_file(case.path("out/summary.json")).unwrap();
    let resumed = job().restart().solve();
    assert!(
        resumed.log.contains("resuming from out/checkpoint") && !resumed.log.contains("solution.h5"),
        "{resumed}"
    );
    assert_same_bits(&resumed, &job().output("whole").solve());
}

#[test]
fn a_finished_run_is_measured_against_a_new_exact_solution() {
    let case = Case::new("grid.cells = [6, 5]\nequation.source = 0\nboundary.default.value = 5");
    case.on(1).set("equation.exact=1").solve();
    let again = case.on(2).set("equation.exact=2").restart().solve();
    assert_eq!(again.solves(), 0);
    assert_near(again.number("error.max"), 3.0, 1e-13);
    read_array(&case.path("out/solution.h5"), "error")
        .iter()
        .for_each(|&error| assert_near(error, 3.0, 1e-13));
}

#[test]
fn a_failed_series_can_be_restarted_with_newton() {
    let case = Case::new(PROBLEM);
    let job =
        |method: &str| case.on(2).set("equation.reaction=60*sinh(u)").set(format!("solver.method={method}"));
    let reference = job("newton").output("whole").solve();
    for remedy in ["newton", "auto"] {
        job("series").ends_with(3);
        assert_agree(&job(remedy).restart().solve(), &reference, 2e-8);
    }
}

#[test]
fn modes_add_up_to_the_solution_and_kept_terms_to_their_mode() {
    let case = Case::new(PROBLEM);
    let sum_is = |parts: Vec<Vec<f64>>, whole: &[f64]| {
        for (node, &value) in whole.iter().enumerate() {
            assert_near(parts.iter().map(|part| part[node]).sum(), value, 1e-14);
        }
    };
    let job = case.on(3).set_all(&["solver.adomian_order=2", "solver.conductivity_order=3"]);
    let run = job.clone().set("checkpoint.terms=true").solve();
    let modes: Vec<_> = case.checkpoints("mode").iter().map(|name| case.path(name)).collect();
    sum_is(modes.iter().map(|path| read_array(path, "u")).collect(), run.u());
    for path in &modes {
        sum_is(
            (0..4).map(|term| read_array(path, &format!("terms/{term:04}"))).collect(),
            &read_array(path, "u"),
        );
    }
    job.clone().solve();
    assert!(!hdf5::File::open(&modes[1]).unwrap().link_exists("terms"));
    assert_same_bits(&job.set("checkpoint.enabled=false").solve(), &run);
    assert!(case.list("out/checkpoint").is_empty());
}
