//! The estimated error of each number against its true error, and the warnings that follow.

use std::f64::consts::PI;

use super::support::{Case, Outcome, VOLUME_SCHEMES};

const BRATU_FOLD_ON_A_LINE: f64 = 3.513_830_719_125_161;

/// Asserts that the estimate of the number at `path` is within this `factor` of its distance from the `truth`.
#[track_caller]
fn assert_honest(run: &Outcome, path: &str, truth: f64, factor: f64) {
    let ratio = run.number(&format!("estimates.{path}")) / (run.number(path) - truth).abs();
    assert!((1.0 / factor..factor).contains(&ratio), "{path} is overstated {ratio} times\n{run}");
}

#[test]
fn each_number_of_a_smooth_problem_has_its_own() {
    let case = Case::new(
        "grid.cells = [48, 40]\nequation = { conductivity = 2, exact = 'exp(2*x)*sin(pi*y)' }
        regions.left = { where = 'x <= 0.25' }
        output = { probes = [[0.37, 0.21]], integrals.square = 'u^2' }",
    );
    let (at_probe, e2) = (0.74f64.exp() * (0.21 * PI).sin(), 2f64.exp());
    for scheme in VOLUME_SCHEMES {
        let run = case.set(format!("grid.scheme={scheme}")).solve();
        let truths = [
            ("probes.0.value", at_probe),
            ("probes.0.flux.0", -4.0 * at_probe),
            ("probes.0.gradient.1", PI * 0.74f64.exp() * (0.21 * PI).cos()),
            ("inflow.x_max", 8.0 * e2 / PI),
            ("inflow.y_min", -PI * (e2 - 1.0)),
            ("integrals.square", (e2 * e2 - 1.0) / 8.0),
            ("u.mean", (e2 - 1.0) / PI),
            ("regions.left.u.mean", 4.0 * (0.5f64.exp() - 1.0) / PI),
        ];
        truths.into_iter().for_each(|(path, truth)| assert_honest(&run, path, truth, 2.0));
    }
}

#[test]
fn a_wall_warns_in_kelvin_as_in_celsius() {
    for offset in [0.0, 273.15] {
        let wall = format!(
            "grid.cells = [16]\nequation.reaction = '400*(u - {offset})'
            boundary = {{ x_min.value = '20 + {offset}', x_max.value = {offset} }}"
        );
        let run = Case::new(wall).solve();
        assert_honest(
            run.assert_logs("and largest near").assert_logs("of inflow.x_min"),
            "inflow.x_min",
            400.0,
            2.0,
        );
    }
}

#[test]
fn the_charge_of_a_double_layer_thinner_than_a_cell_is_named() {
    let case = Case::new("grid.cells = [32]\nequation.reaction = '1e6*sinh(u)'\nboundary.x_min.value = 4");
    let run = case.solve();
    assert_honest(run.assert_logs("of inflow.x_min"), "inflow.x_min", 2e3 * 2f64.sinh(), 3.0);
}

#[test]
fn a_layer_that_ends_inside_a_cell_is_measured_and_named() {
    let case = Case::new(
        "grid.cells = [20, 8]\nequation.conductivity = 'if(x < 0.117, 0.01, 1)'
        boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }",
    );
    for scheme in VOLUME_SCHEMES {
        let run = case.set(format!("grid.scheme={scheme}")).solve();
        assert_honest(run.assert_logs("x = 0.117"), "inflow.x_min", 1.0 / (11.7 + 0.883), 1.2);
    }
}

#[test]
fn an_image_has_an_estimate_only_on_a_finer_grid() {
    let case = Case::new(
        "grid = { cells = [4, 4], scheme = 'finite-volume' }\nfields.k.file = 'k.txt'\nequation.conductivity = 'k'
        boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }",
    );
    case.write("k.txt", "1 4 1 4\n4 1 4 1\n".repeat(2));
    let plain = case.solve();
    assert!(plain.assert_logs("output.estimate = \"finer\"").value("estimates.inflow.x_min").is_null());
    // A chequerboard conducts as the geometric mean of its two materials.
    let finer = case.set("output.estimate=finer").solve();
    assert_honest(finer.assert_logs("of inflow.x_min"), "inflow.x_min", 2.0, 2.0);
    assert_eq!(finer.bits(), plain.bits());
    assert!(!case.set("output.estimate=none").solve().log.contains("warning"));
}

#[test]
fn a_fold_has_an_estimate_and_takes_a_higher_order() {
    let case = Case::new(
        "grid.cells = [64]\nparameters.lambda = 1\nequation.reaction = '-lambda*exp(u)'
        continuation = { parameter = 'lambda', max_u = 2 }",
    );
    let run = case.solve();
    assert_honest(&run, "folds.0.parameter", BRATU_FOLD_ON_A_LINE, 1.2);
    assert!(!run.log.contains("warning"), "{run}");
    let better = case.set("grid.order=4").solve();
    assert!((better.number("folds.0.parameter") - BRATU_FOLD_ON_A_LINE).abs() < 1e-6, "{better}");
    assert_honest(&better, "folds.0.parameter", BRATU_FOLD_ON_A_LINE, 3.0);
}

#[test]
fn a_fold_that_only_the_grid_makes_gets_a_warning() {
    // In a disc, Bratu's branch has one fold, at 2.
    let run = Case::new(
        "grid = { cells = [24], coordinates = 'cylindrical' }\nparameters.lambda = 0.5
        equation.reaction = '-lambda*exp(u)'\ncontinuation = { parameter = 'lambda', max_u = 16 }",
    )
    .solve();
    assert!(run.value("folds").as_array().unwrap().len() > 1, "{run}");
    assert_honest(run.assert_logs("only the grid makes this fold"), "folds.0.parameter", 2.0, 1.5);
}

#[test]
fn a_probe_beside_a_joint_has_the_error_of_its_interpolation() {
    let case = Case::new(
        "grid = { cells = [32], x = [0, 0.32], scheme = 'finite-volume' }\noutput.probes = [[0.157]]
        equation = { conductivity = 'if(x < 0.16, 1, 0.04)', source = '200*(x < 0.16)' }
        boundary = { x_min.inflow = 0, x_max.value = 0 }",
    );
    assert_honest(&case.solve(), "probes.0.value", 128.0 + 100.0 * (0.16f64.powi(2) - 0.157f64.powi(2)), 1.5);
}
