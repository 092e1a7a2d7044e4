//! Sweeps and branches: their files, and their bits across stops and ranks.

use serde_json::Value;

use crate::support::{
    BRATU, Case, Job, Outcome, S_CURVE, TO_THE_UPPER_BRANCH, assert_near, assert_same_bits, column, folds,
    read_array,
};

fn findings(run: &Outcome) -> [&Value; 3] {
    ["branch", "folds", "continuation"].map(|key| run.value(key))
}

#[test]
fn coarse_grids_change_the_cost_and_not_the_fold() {
    let case = Case::new(BRATU);
    let job = || case.on(1).set_all(&TO_THE_UPPER_BRANCH).set("grid.cells=[128,128]");
    let (nested, plain) = (job().solve(), job().env("ADOMSOLVE_NO_COARSE_GRIDS", "1").solve());
    assert_near(folds(&nested)[0], folds(&plain)[0], 1e-7);
    assert_near(nested.number("folds.0.u.max"), plain.number("folds.0.u.max"), 1e-7);
    assert!(nested.solves() < plain.solves(), "{nested}\n{plain}");
}

#[test]
fn a_sweep_gives_and_saves_what_single_solves_do() {
    let rough = "equation={reaction=u^3, source=30, conductivity=if(x < 0.5, 100*p, 1)}";
    for settings in [&["equation.source=0"], &[rough]] {
        let case = Case::new(BRATU);
        let job = || case.on(2).set_all(settings).set("output.probes=[[0.25,0.5]]");
        let sweep = job().set("continuation.values=[2,6,6,5]").solve();
        assert_eq!(column(&sweep, "branch", "parameter"), [2.0, 6.0, 6.0, 5.0]);
        let single = Case::new(BRATU.replace("continuation.parameter = \"p\"", ""));
        for (index, value) in [(1, 6), (3, 5)] {
            let alone = single.on(1).set_all(settings).set(format!("parameters.p={value}")).solve();
            let saved =
                read_array(&case.path(&format!("out/{}", sweep.text(&format!("branch.{index}.file")))), "u");
            assert!(saved.iter().zip(alone.u()).all(|(a, b)| (a - b).abs() < 2e-8));
            assert_near(
                sweep.number(&format!("branch.{index}.inflow.x_min")),
                alone.number("inflow.x_min"),
                1e-5,
            );
        }
        assert_eq!(sweep.u(), read_array(&case.path("out/solutions/value-0003.h5"), "u"));

        let table = String::from_utf8(case.read("out/branch.csv")).unwrap();
        let rows: Vec<Vec<_>> = table.lines().map(|line| line.split(',').collect()).collect();
        assert_eq!(
            (rows.len(), &rows[0][..6]),
            (5, &["parameter", "u_min", "u_max", "u_mean", "stable", "probe_0"][..])
        );
        assert_eq!(rows[2][5].parse(), Ok(sweep.number("branch.1.probes.0.value")));
    }
}

#[test]
fn a_sweep_past_a_fold_keeps_what_was_solved() {
    let case = Case::new(BRATU);
    let run = case.on(3).set("continuation.values=[1,6,7,2]").ends_with(3);
    run.assert_error(&["continuation.values", "p = 7 lies past the fold at p = 6.80"]);
    assert_eq!((column(&run, "branch", "parameter"), folds(&run).len()), (vec![1.0, 6.0], 1));
    let [last, saved] =
        ["out/solution.h5", "out/solutions/value-0001.h5"].map(|name| read_array(&case.path(name), "u"));
    assert_eq!(last, saved);

    case.on(1).set("continuation.values=[1]").solve();
    assert_eq!(case.list("out/solutions"), ["value-0000.h5", "value-0000.xdmf"]);
}

/// Stops after each step, on ranks that change from job to job.
fn assert_chain_has_the_same_bits(settings: &[&str]) {
    let case = Case::new(BRATU);
    let job = |ranks| case.on(ranks).set("grid.cells=[36,34]").set_all(settings);
    let whole = job(1).output("whole").solve();
    for (count, ranks) in [3, 1, 2, 1].into_iter().cycle().enumerate() {
        assert!(count < 30, "the chain makes no progress");
        let run = job(ranks).one_step().run();
        if run.status == Some(0) {
            assert!(count > 3, "the run is too short to show anything");
            assert_same_bits(&run, &whole);
            assert_eq!(findings(&run), findings(&whole));
            break;
        }
        assert_eq!(run.assert_status(75).text("status"), "stopped");
        assert!(!case.path("out/solution.h5").exists() && case.checkpoints("branch").len() <= 2);
    }
    for name in ["branch.csv", "solutions/fold-0000.xdmf"] {
        assert_eq!(case.read(&format!("out/{name}")), case.read(&format!("whole/{name}")));
    }
}

#[test]
fn a_chain_of_jobs_follows_a_branch() {
    assert_chain_has_the_same_bits(&[
        "parameters.p=5",
        "continuation.to=10",
        "continuation.max_u=2",
        "solver.preconditioner=multigrid",
    ]);
}

#[test]
fn a_chain_of_jobs_sweeps() {
    assert_chain_has_the_same_bits(&[
        S_CURVE,
        "equation.conductivity=1 + x/p",
        "continuation.values=[9,12,13]",
    ]);
}

#[test]
fn a_kill_a_damaged_checkpoint_and_the_limit_on_points_lose_nothing() {
    let case = Case::new(BRATU);
    let job = |ranks| -> Job { case.on(ranks).set_all(&[S_CURVE, "continuation.to=10"]) };
    let whole = job(1).output("whole").solve();
    let cut = job(2).set("continuation.max_points=4").solve();
    assert_eq!((cut.text("continuation.end"), column(&cut, "branch", "parameter").len()), ("max_points", 4));

    let mut running = job(2).restart().spied("export SPY_HOLD=solution.h5").start();
    running.wait_for("solutions/fold-0000.h5");
    running.kill();
    case.write(case.checkpoints("branch").last().unwrap(), "damaged");
    let resumed = job(3).restart().solve();
    resumed.assert_logs("which is damaged").assert_logs("resuming from");
    assert_same_bits(&resumed, &whole);
    assert_eq!(findings(&resumed), findings(&whole));
    assert_eq!(job(1).restart().solve().solves(), 0);

    job(1)
        .set("continuation.to=11")
        .restart()
        .ends_with(2)
        .assert_error(&["continuation.to (was 10, now 11)"]);
    case.write("case.toml", BRATU.replace("continuation.parameter = \"p\"", ""));
    case.on(1)
        .set(S_CURVE)
        .restart()
        .ends_with(2)
        .assert_error(&["continuation.parameter (was p, now not set)"]);
}

#[test]
fn a_restart_with_other_probes_and_regions_keeps_no_stale_value() {
    const BEFORE: [&str; 2] =
        ["output.probes=[[0.5,0.5],[0.2,0.2]]", "regions={a.where=x < 0.5, b.where=y < 0.3}"];
    const AFTER: [&str; 2] =
        ["output.probes=[[0.2,0.2],[0.9,0.9]]", "regions={c.side=x_max, b.where=y < 0.3, a.where=x > 0.9}"];
    let case = Case::new(BRATU);
    let changed = |aim: &str, folder: &str| {
        let job = |folder: &str| case.on(2).set_all(&["grid.cells=[12,12]", aim]).output(folder);
        job(folder).set_all(&BEFORE).one_step().ends_with(75);
        [job(folder).set_all(&AFTER).restart().solve(), job("fresh").set_all(&AFTER).solve()]
    };
    let [sweep, fresh] = changed("continuation.values=[1,2,3]", "sweep");
    assert_eq!(sweep.assert_no_warning().value("branch"), fresh.value("branch"));
    assert_eq!(case.read("sweep/branch.csv"), case.read("fresh/branch.csv"));

    let [branch, fresh] = changed("continuation.to=3", "branch");
    branch.assert_logs("have no file to measure again");
    for kept in ["branch.0.probes.0", "branch.0.regions.b", "branch.3"] {
        assert_eq!(branch.value(kept), fresh.value(kept));
    }
    assert!(
        branch.value("branch.0.probes.1")["value"].is_null()
            && branch.value("branch.0.regions")["a"].is_null()
    );
    let table = String::from_utf8(case.read("branch/branch.csv")).unwrap();
    assert!(table.lines().all(|line| line.matches(',').count() == 16), "{table}");
}

#[test]
fn check_gives_the_disk() {
    let case = Case::new(BRATU);
    let run =
        case.on(1).set_all(&["grid.cells=[511,255]", "continuation.values=[1,2,3]"]).arg("--check").solve();
    assert!(run.stdout.contains("disk: about 10.1 MiB, which is 4.07 MiB of solutions"), "{run}");
    assert!(case.list("out").is_empty());
}

#[test]
fn a_bump_that_one_rank_alone_passes_gives_the_same_bits() {
    let case = Case::new(
        "grid = { cells = [5, 12], scheme = 'finite-volume' }
        parameters.p = 0
        boundary = { default.inflow = 0, y_min.inflow = 'p', y_max.inflow = '-u - 0.1*exp(-((u - 3)/0.02)^2)' }
        continuation = { parameter = 'p', to = 50 }",
    );
    let [alone, split] = [1, 3].map(|ranks| case.on(ranks).solve());
    assert_same_bits(&split, &alone);
    assert_eq!((folds(&alone).len(), folds(&split)), (2, folds(&alone)));
}

#[test]
fn bad_input_is_refused_once_and_leaves_no_files() {
    let case = Case::new(BRATU);
    case.on(3).ends_with(2).assert_error(&["continuation", "values", "`to`"]);
    let negative = ["equation.conductivity=p", "continuation.values=[1,-1]"];
    case.on(1).set_all(&negative).ends_with(2).assert_error(&["at p = -1"]);
    assert!(case.list("out").is_empty());
}
