//! Warnings and remedies: each comes when it is due, and following it helps.

use crate::support::{Case, Outcome, VOLUME_SCHEMES, assert_near};

#[test]
fn a_series_that_is_cut_off_while_it_grows_warns() {
    let case = Case::new("grid.cells = [16, 16]\ncheckpoint.enabled = false");
    let run = |settings: &[&str]| case.on(1).set_all(settings).solve();
    run(&["equation.reaction=-8*exp(u)", "solver.adomian_order=20"])
        .assert_logs("warning: the modes of the Adomian series grow");
    run(&["equation.reaction=-30*exp(u)", "solver.adomian_order=2"])
        .assert_logs("solver.adomian_order cuts them off");
    run(&["equation.reaction=-6*exp(u)", "solver.adomian_order=20"]).assert_no_warning();
    let steep = "equation={conductivity=exp(12*x), source=1}";
    run(&[steep, "solver.conductivity_order=2"]).assert_logs("warning: the terms of mode 0 grow");
    run(&["equation={conductivity=exp(x), source=1}", "solver.conductivity_order=2"]).assert_no_warning();
}

/// Thiem's well, with a head of sqrt(400 - 40 log(2000)) = 9.7961 at its wall.
const WELL: &str = "
    grid = { cells = [20], x = [0.1, 200], coordinates = 'cylindrical', scheme = 'finite-volume' }
    equation.conductivity = '1e-4*u'
    boundary = { x_min.inflow = -0.02, x_max.value = 20 }
";
const LEANS_ON_FLOOR: &str = "only because equation.conductivity has a floor";

#[test]
fn a_well_that_a_coarse_grid_runs_dry_needs_the_grid_and_not_a_floor() {
    let case = Case::new(WELL);
    assert!(!case.on(1).ends_with(3).assert_error(&["grid.cells"]).log.contains("floor"));
    for law in ["1e-4*max(u, 1e-3)", "max(1e-4*u, 1e-3)", "u > 1e-3 ? 1e-4*u : 1e-7"] {
        let job = case.on(1).set(format!("equation.conductivity={law}")).arg("--overwrite");
        job.solve().assert_logs(LEANS_ON_FLOOR);
    }
    let fine = ["equation.conductivity=1e-4*max(u, 1e-3)", "grid.cells=[4000]", "output.probes=[[0.1]]"];
    assert_near(case.on(1).set_all(&fine).solve().assert_no_warning().number("probes.0.value"), 9.7961, 0.1);
}

#[test]
fn a_floor_warns_once_where_a_sink_draws_through_it_and_not_on_a_dry_hill() {
    for scheme in VOLUME_SCHEMES {
        let case = Case::new(format!(
            "grid = {{ cells = [12, 12], scheme = '{scheme}' }}\nparameters.p = 1\nboundary.default.value = '1 + x/10'"
        ));
        let sink = [
            "equation={conductivity='max(u, 1e-3)', source=-p}",
            "continuation={parameter=p, values=[1,20,30]}",
        ];
        assert_eq!(case.on(2).set_all(&sink).solve().log.matches(LEANS_ON_FLOOR).count(), 1);
        let hill = "equation.conductivity=max(u - 2*exp(-20*((x - 0.5)^2 + (y - 0.5)^2)), 1e-3)";
        case.on(1).set(hill).output("hill").solve().assert_no_warning();
    }
}

fn advised_cells(run: &Outcome) -> Vec<usize> {
    let (_, advice) = run.log.split_once("grid.cells = ").unwrap_or_else(|| panic!("no advice\n{run}"));
    serde_json::from_str(&advice[..=advice.find(']').unwrap()]).unwrap()
}

#[test]
fn only_the_axes_that_cause_the_error_are_to_be_refined() {
    let cases: [(&[usize], &str, &[bool]); 5] = [
        (&[32, 32], "exact = 'sin(8*pi*x)*sin(pi*y)'", &[true, false]),
        (&[200, 8], "exact = 'sin(2*pi*x)*sin(2*pi*y)'", &[false, true]),
        (&[16, 16], "exact = 'sin(3*pi*x)*sin(3*pi*y)'", &[true, true]),
        (&[24, 12, 24], "exact = 'sin(pi*x)*sin(3*pi*y)*sin(pi*z)'", &[false, true, false]),
        (&[48, 24], "source = 'abs(y - 0.47) < 0.08', conductivity = 'y < 0.3 ? 30 : 1'", &[false, true]),
    ];
    for (cells, equation, is_refined) in cases {
        let case = Case::new(format!("grid.cells = {cells:?}\nequation = {{ {equation} }}"));
        let advised = advised_cells(&case.on(2).solve());
        assert!(
            advised.iter().zip(cells).map(|(new, old)| new > old).eq(is_refined.iter().copied()),
            "{advised:?}"
        );
        let refined = case.on(1).set(format!("grid.cells={advised:?}")).solve();
        assert!(refined.number("discretisation_error") < 0.01, "{refined}");
    }
}
