//! Sweeps and branches: against known folds, against single solves, and across stops and ranks.

use std::f64::consts::PI;

use serde_json::Value;

use crate::support::{Case, Job, Outcome, assert_near, assert_same_bits, read_array};

const BRATU: &str = r#"
    grid.cells = [32, 32]
    parameters.p = 1
    equation.reaction = "-p*exp(u)"
    continuation.parameter = "p"
"#;
const TO_THE_UPPER_BRANCH: [&str; 2] = ["continuation.to=100", "continuation.max_u=3"];
const S_CURVE: &str = "equation.reaction=-p*exp(u/(1 + 0.2*u))";
/// With it u is uniform, and the reaction's zeros are the branch.
const SEALED: [&str; 2] = ["boundary.default.inflow=0", "grid.cells=[8,8]"];
/// Bolstad and Keller's, for the square; and Frank-Kamenetskii's, for the slab.
const SQUARE_FOLD: f64 = 6.808_124_42;
const SLAB_FOLD: f64 = 3.513_830_719;

fn follow(settings: &[&str]) -> Outcome {
    Case::new(BRATU).on(1).set_all(settings).solve()
}

fn round_the_fold(settings: &[&str]) -> Outcome {
    let run = follow(&[&TO_THE_UPPER_BRANCH, settings].concat());
    assert_eq!((run.text("continuation.end"), folds(&run).len()), ("max_u", 1), "{run}");
    assert_eq!(stability(&run), "su", "{run}");
    run
}

fn column(run: &Outcome, list: &str, path: &str) -> Vec<f64> {
    let count = run.value(list).as_array().unwrap().len();
    (0..count).map(|index| run.number(&format!("{list}.{index}.{path}"))).collect()
}

fn folds(run: &Outcome) -> Vec<f64> {
    column(run, "folds", "parameter")
}

/// A letter for each stretch of stable or unstable points.
fn stability(run: &Outcome) -> String {
    let letter = |point: &Value| if point["stable"].as_bool().unwrap() { 's' } else { 'u' };
    let mut letters: Vec<_> = run.value("branch").as_array().unwrap().iter().map(letter).collect();
    letters.dedup();
    letters.into_iter().collect()
}

fn findings(run: &Outcome) -> [&Value; 3] {
    ["branch", "folds", "continuation"].map(|key| run.value(key))
}

#[test]
fn the_fold_converges_at_second_order() {
    let [coarse, fine] = ["grid.cells=[32,32]", "grid.cells=[64,64]"].map(|cells| round_the_fold(&[cells]));
    assert_near((SQUARE_FOLD - folds(&coarse)[0]) / (SQUARE_FOLD - folds(&fine)[0]), 4.0, 0.02);
    assert_near(fine.number("folds.0.u.max"), 1.391_661_2, 3e-4);
    assert!((3.0..3.000_01).contains(&fine.number("u.max")));
}

#[test]
fn a_fold_is_located_to_the_tolerance() {
    // u = p exp(u) turns at u = 1.
    let run = round_the_fold(&[SEALED[0], SEALED[1], "equation.reaction=u - p*exp(u)", "parameters.p=0"]);
    assert_near(folds(&run)[0], (-1f64).exp(), 2e-9);
    assert_near(run.number("folds.0.u.max"), 1.0, 1e-7);
    for (p, u) in column(&run, "branch", "parameter").into_iter().zip(column(&run, "branch", "u.max")) {
        assert_near(p, u * (-u).exp(), 1e-8);
    }
}

#[test]
fn the_parameter_may_be_anywhere_and_of_any_size() {
    let reference = folds(&round_the_fold(&[]))[0];
    let fold = |settings: &[&str]| folds(&round_the_fold(settings))[0];
    let in_conductivity = [
        "parameters={p=1e-9, k=2*p}",
        "equation={conductivity=k, reaction=-1e-9*exp(u)}",
        "continuation.to=0",
    ];
    assert_near(0.5e-9 / fold(&in_conductivity), reference, 1e-7);
    assert_near(
        1e-20 * fold(&["parameters.p=0", "equation.reaction=-1e-20*p*exp(u)", "continuation.to=1e30"]),
        reference,
        1e-7,
    );
    let in_kelvin = [
        "parameters.p=290",
        "boundary.default.value=p",
        "equation.reaction=-exp(u - 300)",
        "continuation={parameter=p, to=400, max_u=304}",
    ];
    assert_near(fold(&in_kelvin) - 300.0, reference.ln(), 1e-6);
}

#[test]
fn every_kind_of_grid_and_material_has_its_known_fold() {
    let disc = [
        "grid={cells=[48,48], x=[-1.1,1.1], y=[-1.1,1.1]}",
        "regions.rim={where=x^2 + y^2 >= 1, value=log(p)}",
        "equation.reaction=-exp(u)",
    ];
    // Kirchhoff's transform makes this Bratu's problem.
    let of_u = ["equation={conductivity=1 + u, reaction=-p*exp(u + u^2/2)}", "continuation.max_u=1.8"];
    let holes = [
        "grid.cells=[64,12]",
        "equation.conductivity=abs(y - 0.5) > 0.25",
        "boundary={y_min={inflow=0}, y_max={inflow=0}}",
    ];
    let cases: [(&[&str], f64, f64); 10] = [
        (&["grid.cells=[1000]"], SLAB_FOLD, 2e-5),
        (&["grid={cells=[400], coordinates=cylindrical}"], 2.0, 1e-4),
        (&["grid={cells=[400], coordinates=spherical}"], 3.321_992, 1e-4),
        (&["grid.cells=[32,4,3]", "boundary={y=periodic, z=periodic}"], SLAB_FOLD, 3e-3),
        (&["grid.scheme=finite-volume"], SQUARE_FOLD, 1e-2),
        (&["grid.scheme=consistent"], SQUARE_FOLD, 3e-3),
        (&["grid.x={nodes=s*(1 + s)/2}"], SQUARE_FOLD, 1e-2),
        (&disc, 2.0, 3e-3),
        (&of_u, SQUARE_FOLD, 1e-2),
        (&holes, SLAB_FOLD, 1e-3),
    ];
    for (settings, fold, tolerance) in cases {
        assert_near(folds(&round_the_fold(settings))[0], fold, tolerance);
    }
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
fn an_s_curve_has_the_same_folds_from_either_end() {
    let up = follow(&[S_CURVE, "continuation.to=1e4"]);
    let down = follow(&[S_CURVE, "parameters.p=12", "continuation.to=0"]);
    for (run, to) in [(&up, 1e4), (&down, 0.0)] {
        assert_eq!((run.text("continuation.end"), &stability(run)[..], folds(run).len()), ("to", "sus", 2));
        assert_eq!(column(run, "branch", "parameter").last(), Some(&to));
    }
    for (index, known) in [9.136_382_97, 7.101_898_95].into_iter().enumerate() {
        assert_near(folds(&up)[index], known, 6e-3);
        assert_near(folds(&up)[index], folds(&down)[1 - index], 1e-7);
    }
}

#[test]
fn two_folds_that_nearly_merge_are_both_found() {
    let run = follow(&[
        SEALED[0],
        SEALED[1],
        "equation.reaction=u^3 - 1e-4*u - p",
        "parameters.p=-8",
        "solver.initial_guess=-2",
        "continuation.to=27",
    ]);
    let turn = 2.0 * (1e-4f64 / 3.0).powf(1.5);
    assert_eq!(folds(&run).len(), 2, "{run}");
    assert_near(folds(&run)[0], turn, 1e-3 * turn);
    assert_near(folds(&run)[1], -turn, 1e-3 * turn);
}

#[test]
fn to_may_be_reached_on_the_way_back() {
    for settings in [
        &["continuation.to=1"][..],
        &["parameters.p=3", "continuation.to=1", "continuation.direction=increasing"],
    ] {
        let run = follow(settings);
        assert_eq!((run.text("continuation.end"), &stability(&run)[..]), ("to", "su"));
        assert!(run.number("u.max") > 6.0 && column(&run, "branch", "parameter").last() == Some(&1.0));
    }
}

#[test]
fn pull_in_stays_short_of_the_pole() {
    let run = round_the_fold(&[
        "grid.cells=[400]",
        "equation.reaction=-p^2/(1 - u)^2",
        "parameters.p=0",
        "continuation.max_u=0.99",
    ]);
    assert_near(folds(&run)[0].powi(2), 1.400_016, 2e-5);
}

#[test]
fn max_u_alone_finds_the_parameters_scale() {
    let run = follow(&["equation.reaction=-1e-15*p*exp(u)", "parameters.p=0", "continuation.max_u=2"]);
    assert_near(1e-15 * folds(&run)[0], SQUARE_FOLD, 2e-3);
    assert!(column(&run, "branch", "parameter").len() < 30, "{run}");
}

#[test]
fn a_branch_with_one_solution_goes_on_past_a_dead_core() {
    let problem = ["equation.reaction=p*sqrt(max(u, 0))", "boundary.default.value=1", "continuation.to=192"];
    let [coarse, fine] = ["grid.cells=[64]", "grid.cells=[128]"].map(|cells| {
        let run = follow(&[&problem[..], &[cells]].concat());
        assert_eq!((run.text("continuation.end"), &stability(&run)[..]), ("to", "s"));
        run.number("inflow.x_min")
    });
    // Beside a dead core the flux is sqrt(4 p / 3), and the scheme's error in it is of second order.
    assert_near((4.0 * fine - coarse) / 3.0, 16.0, 1e-3);
}

#[test]
fn a_circle_is_a_closed_loop() {
    let circle = [
        "equation.reaction=u^2 + p^2 - 1",
        "parameters.p=0.6",
        "solver.initial_guess=1",
        "continuation.to=2",
    ];
    let run = follow(&[&SEALED[..], &circle].concat());
    assert_eq!((run.text("continuation.end"), &stability(&run)[..]), ("closed_loop", "sus"));
    assert_near(folds(&run)[0], 1.0, 1e-8);
    assert_near(folds(&run)[1], -1.0, 1e-8);
    assert_near(run.number("u.max"), 0.8, 1e-8);
}

#[test]
fn a_bifurcation_is_noted_and_an_imperfect_one_is_not_jumped() {
    let pitchfork = ["equation.reaction=u^3 - p*u", "continuation.to=40"];
    let perfect = follow(&pitchfork);
    perfect.assert_logs("stability changes away from a fold");
    let eigenvalue = 8.0 * (32.0 * (PI / 64.0).sin()).powi(2);
    let [low, high] = [0, 1].map(|end| perfect.number(&format!("continuation.stability_changes.0.{end}")));
    assert!(low < eigenvalue && eigenvalue < high && high - low < 0.1 && folds(&perfect).is_empty());

    let imperfect = follow(&[&pitchfork[..], &["equation.source=1e-3"]].concat());
    assert!(stability(&imperfect) == "s" && imperfect.number("u.max") > 4.0, "{imperfect}");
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

#[test]
fn a_sweep_says_where_it_jumps_and_shows_hysteresis() {
    let run = follow(&[S_CURVE, "continuation.values=[8,10,8,6]"]);
    run.assert_logs("p = 10 lies past the fold at p = 9.13")
        .assert_logs("p = 6 lies past the fold at p = 7.09");
    let jumps: Vec<_> = (0..4).map(|index| run.value(&format!("branch.{index}.jumped")) == true).collect();
    assert_eq!(jumps, [false, true, false, true]);
    assert!(run.number("branch.0.u.max") < 2.0 && run.number("branch.2.u.max") > 30.0);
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
fn a_branch_with_one_solution_does_not_crawl_over_the_kinks_of_a_jump() {
    let run = follow(&[
        "grid.cells=[200]",
        "equation={conductivity=u < 0 ? 2.2 : 0.56}",
        "boundary={x_min.value=-10, x_max.inflow=p}",
        "continuation.to=100",
    ]);
    assert_eq!(run.text("continuation.end"), "to");
    assert_near(run.number("u.max"), 78.0 / 0.56, 1e-5);
}

#[test]
fn check_gives_the_disk() {
    let case = Case::new(BRATU);
    let run =
        case.on(1).set_all(&["grid.cells=[511,255]", "continuation.values=[1,2,3]"]).arg("--check").solve();
    assert!(run.stdout.contains("disk: about 10.0 MiB, which is 4.00 MiB of solutions"), "{run}");
    assert!(case.list("out").is_empty());
}

#[test]
fn bad_input_is_refused_by_name() {
    const TO: &str = "continuation.to=2";
    let refusals: [(&[&str], &[&str]); 10] = [
        (&[], &["continuation", "values", "`to`"]),
        (&[TO, "continuation.values=[1]"], &["continuation.to", "keep one"]),
        (&["continuation.values=[]"], &["continuation.values", "a list"]),
        (&["continuation.max_u=0"], &["continuation.max_u", "positive"]),
        (&[TO, "continuation.max_points=1"], &["continuation.max_points"]),
        (&[TO, "continuation.parameter=q"], &["continuation.parameter", "[parameters] has no q"]),
        (
            &[TO, "equation={source=1, exact=p*x}", "boundary.default.value=0"],
            &["nothing in the problem uses p"],
        ),
        (&[TO, "parameters.width=2*p", "grid.x=[0,width]"], &["p shapes grid.x"]),
        (&[TO, "regions.core={where=x < p/4, value=0}"], &["p shapes regions.core.where"]),
        (
            &["equation.conductivity=p", "continuation.values=[1,-1]"],
            &["continuation.values", "at p = -1", "conductivity"],
        ),
    ];
    let case = Case::new(BRATU);
    for (index, (settings, words)) in refusals.into_iter().enumerate() {
        case.on(if index == 0 { 3 } else { 1 }).set_all(settings).ends_with(2).assert_error(words);
    }
    assert!(case.list("out").is_empty());
}
