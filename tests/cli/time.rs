//! Runs in time: their files, and their bits across stops, ranks and threads.

use crate::support::{Case, Outcome, assert_agree, assert_near, assert_same_bits, column, read_array};

const WARM_UP: &str = r#"
grid.cells = [20, 18]
histories.heater = { rows = [[0, 10], [0.05, 0], [1, 0]], between = "steps" }
equation.source = "heater(t)*x"
boundary.x_max = { inflow = 0 }
time = { end = 0.1, initial = 0, save = [0.05], tolerance = 1e-2 }
output.probes = [[0.5, 0.5]]
"#;

fn assert_same_run(case: &Case, run: &Outcome, whole: &Outcome) {
    assert_same_bits(run, whole);
    for key in ["time", "times", "estimates"] {
        assert_eq!(run.value(key), whole.value(key), "{key}");
    }
    for name in ["time.csv", "time.xdmf"] {
        let [own, other] = ["out", "whole"].map(|folder| case.read(&format!("{folder}/{name}")));
        assert_eq!(String::from_utf8(own), String::from_utf8(other));
    }
}

/// Stops after each step, on ranks and threads that change from job to job.
fn assert_chain_has_the_same_bits(settings: &[&str]) {
    let case = Case::new(WARM_UP);
    let job = |ranks| case.on(ranks).set_all(settings);
    let whole = job(1).output("whole").solve();
    for (count, (ranks, threads)) in [(3, 1), (1, 1), (1, 3), (1, 1), (2, 2)].into_iter().cycle().enumerate()
    {
        assert!(count < 40, "the chain makes no progress");
        let run = job(ranks).threads(threads).one_step().run();
        if run.status == Some(0) {
            assert!(count > 3, "the run is too short to show anything");
            return assert_same_run(&case, &run, &whole);
        }
        assert_eq!(run.assert_status(75).text("status"), "stopped");
        assert!(!case.path("out/solution.h5").exists() && case.checkpoints("step").len() <= 2);
    }
}

#[test]
fn a_chain_of_jobs_with_poisson_solves() {
    assert_chain_has_the_same_bits(&["equation.reaction=u^3", "grid.order=4"]);
}

#[test]
fn a_chain_of_jobs_with_multigrid() {
    assert_chain_has_the_same_bits(&[
        "grid.scheme=finite-volume",
        "equation.conductivity=if(x + y < 0.3, 0, if(y < 0.5, 100, 1))",
        "equation.capacity=1 + u^2",
    ]);
}

#[test]
fn a_finished_run_goes_on_to_a_later_end() {
    let case = Case::new(WARM_UP);
    let job = |ranks| case.on(ranks).set("time.step=0.0125");
    let whole = job(1).output("whole").solve();
    job(2).set("time.end=0.05").solve();
    assert_same_run(&case, &job(3).restart().solve(), &whole);
    let again = job(1).restart().solve();
    assert_same_run(&case, again.assert_logs("already finished"), &whole);

    let before = case.files("out");
    job(1).restart().set("time.end=0.07").ends_with(2).assert_error(&["time.end", "--overwrite"]);
    job(1).restart().set("equation.capacity=2").ends_with(2).assert_error(&["equation.capacity"]);
    job(2)
        .restart()
        .set("histories.heater.rows=[[0, 9], [1, 0]]")
        .ends_with(2)
        .assert_error(&["histories.heater"]);
    assert!(case.files("out") == before);
    let ahead = ["histories.heater.rows=[[0, 10], [0.05, 0], [0.15, 7], [1, 0]]", "time.end=0.2"];
    assert!(job(1).restart().set_all(&ahead).solve().number("u.max") > whole.number("u.max"));
}

#[test]
fn finished_results_outlast_their_checkpoints() {
    let case = Case::new(WARM_UP);
    case.on(1).solve();
    let longer = |ranks| case.on(ranks).restart().set("time.end=0.2");
    longer(1).set("checkpoint.enabled=false").solve();
    let table = case.read("out/time.csv");
    for _ in ["with an earlier checkpoint", "with none"] {
        case.on(2).restart().ends_with(2).assert_error(&["t = 0.2", "time.end"]);
        longer(2).solve().assert_logs("already finished");
        longer(1)
            .set("histories.heater.rows=[[0, 9], [1, 0]]")
            .ends_with(2)
            .assert_error(&["histories.heater"]);
        assert_eq!(case.read("out/time.csv"), table);
        std::fs::remove_dir_all(case.path("out/checkpoint")).ok();
    }
}

#[test]
fn the_series_names_only_what_the_files_hold() {
    let case = Case::new(WARM_UP);
    let job = |ranks| case.on(ranks).restart().set("time.save=[0.02, 0.05]");
    job(1).solve();
    case.write("out/solutions/time-0000.h5", "damaged");
    let run = job(2).set("output.fields=['flux']").solve();
    run.assert_logs("no whole file for t = 0.02").assert_logs("output.fields has changed");
    let series = String::from_utf8(case.read("out/time.xdmf")).unwrap();
    assert!(
        series.contains("time-0001") && !series.contains("time-0000") && !series.contains("flux"),
        "{series}"
    );
}

#[test]
fn a_damaged_checkpoint_yields_to_the_one_before() {
    let case = Case::new(WARM_UP);
    let whole = case.on(1).output("whole").solve();
    for kind in ["step", "companion"] {
        (0..2).for_each(|_| _ = case.on(1).one_step().ends_with(75));
        case.write(&case.checkpoints(kind).pop().unwrap(), "damaged");
    }
    assert_same_run(&case, case.on(2).restart().solve().assert_logs("warning"), &whole);
}

#[test]
fn the_table_and_the_files_agree_with_the_summary() {
    let case = Case::new(WARM_UP);
    let run = case.on(2).set("time.save={every=0.05}").solve();
    assert_eq!(column(&run, "times", "time"), [0.0, 0.05, 0.1]);
    let saved = read_array(&case.path(&format!("out/{}", run.text("times.1.file"))), "u");
    assert_eq!(saved.into_iter().fold(0.0, f64::max), run.number("times.1.u.max"));

    let table = String::from_utf8(case.read("out/time.csv")).unwrap();
    let rows: Vec<Vec<_>> = table.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows.len() as f64, run.number("time.steps") + 2.0);
    for (name, path) in
        [("stored", "time.stored"), ("probe_0", "probes.0.value"), ("inflow_x_min", "inflow.x_min")]
    {
        let index = rows[0].iter().position(|own| *own == name).unwrap();
        assert_near(rows[rows.len() - 1][index].parse().unwrap(), run.number(path), 1e-14);
    }
}

#[test]
fn a_runaway_keeps_what_was_solved() {
    let case = Case::new(WARM_UP);
    let run = case.on(2).set("equation.reaction=-if(t > 0.06, 1e4*u^2, 0)").ends_with(3);
    run.assert_error(&["runs away at t = 0.06"]);
    assert!(run.number("time.reached") < 0.07 && run.number("times.0.u.max") < 1.0, "{run}");
    assert!(case.path("out/solutions/time-0000.h5").exists() && case.path("out/solution.h5").exists());
}

#[test]
fn a_coarse_guess_changes_the_cost_and_neither_the_answer_nor_a_restart() {
    let case = Case::new(WARM_UP);
    let settings = ["grid.cells=[256, 257]", "equation.conductivity=2 + sin(5*x)*y", "output.estimate=none"];
    let job = |ranks| case.on(ranks).set_all(&settings);
    let whole = job(1).output("whole").solve();
    let plain = job(1).output("plain").env("ADOMSOLVE_NO_COARSE_GRIDS", "1").solve();
    assert_agree(&whole, &plain, 1e-6);
    assert!(whole.number("linear_iterations") < plain.number("linear_iterations"), "{whole}\n{plain}");
    job(2).one_step().ends_with(75);
    assert_same_run(&case, &job(3).restart().solve(), &whole);
}
