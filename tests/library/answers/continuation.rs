//! Sweeps and branches, against known folds.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;
use serde_json::Value;

use super::support::{BRATU, Case, Outcome, S_CURVE, TO_THE_UPPER_BRANCH, assert_near, column, folds};

/// With it u is uniform, and the reaction's zeros are the branch.
const SEALED: [&str; 2] = ["boundary.default.inflow=0", "grid.cells=[8,8]"];
/// Bolstad and Keller's, for the square; and Frank-Kamenetskii's, for the slab.
const SQUARE_FOLD: f64 = 6.808_124_42;
const SLAB_FOLD: f64 = 3.513_830_719;

fn follow(settings: &[&str]) -> Outcome {
    Case::new(BRATU).set_all(settings).solve()
}

fn round_the_fold(settings: &[&str]) -> Outcome {
    let run = follow(&[&TO_THE_UPPER_BRANCH, settings].concat());
    assert_eq!((run.text("continuation.end"), folds(&run).len()), ("max_u", 1), "{run}");
    assert_eq!(stability(&run), "su", "{run}");
    run
}

/// A letter for each stretch of stable or unstable points.
fn stability(run: &Outcome) -> String {
    let letter = |point: &Value| if point["stable"].as_bool().unwrap() { 's' } else { 'u' };
    let mut letters: Vec<_> = run.value("branch").as_array().unwrap().iter().map(letter).collect();
    letters.dedup();
    letters.into_iter().collect()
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
fn a_sweep_says_where_it_jumps_and_shows_hysteresis() {
    let run = follow(&[S_CURVE, "continuation.values=[8,10,8,6]"]);
    run.assert_logs("p = 10 lies past the fold at p = 9.13")
        .assert_logs("p = 6 lies past the fold at p = 7.09");
    let jumps: Vec<_> = (0..4).map(|index| run.value(&format!("branch.{index}.jumped")) == true).collect();
    assert_eq!(jumps, [false, true, false, true]);
    assert!(run.number("branch.0.u.max") < 2.0 && run.number("branch.2.u.max") > 30.0);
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
    for (settings, words) in refusals {
        case.set_all(settings).fails(BadInput, words);
    }
}
