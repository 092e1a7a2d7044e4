//! Warnings and remedies: each comes when it is due, and following it helps.

use adomsolve_mpi::ErrorKind::NotConverged;

use super::support::{Case, LEANS_ON_FLOOR, Outcome, assert_near};

#[test]
fn a_series_that_is_cut_off_while_it_grows_warns() {
    let case = Case::new("grid.cells = [16, 16]");
    let run = |settings: &[&str]| case.set_all(settings).solve();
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

#[test]
fn a_well_that_a_coarse_grid_runs_dry_needs_the_grid_and_not_a_floor() {
    let case = Case::new(WELL);
    assert!(!case.fails(NotConverged, &["grid.cells"]).log.contains("floor"));
    for law in ["1e-4*max(u, 1e-3)", "max(1e-4*u, 1e-3)", "u > 1e-3 ? 1e-4*u : 1e-7"] {
        let job = case.set(format!("equation.conductivity={law}"));
        job.solve().assert_logs(LEANS_ON_FLOOR);
    }
    let fine = ["equation.conductivity=1e-4*max(u, 1e-3)", "grid.cells=[4000]", "output.probes=[[0.1]]"];
    assert_near(case.set_all(&fine).solve().assert_no_warning().number("probes.0.value"), 9.7961, 0.1);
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
        (&[48, 12, 48], "exact = 'sin(pi*x)*sin(3*pi*y)*sin(pi*z)'", &[false, true, false]),
        (&[48, 24], "source = 'abs(y - 0.47) < 0.08', conductivity = 'y < 0.3 ? 30 : 1'", &[false, true]),
    ];
    for (cells, equation, is_refined) in cases {
        let case = Case::new(format!("grid.cells = {cells:?}\nequation = {{ {equation} }}"));
        let advised = advised_cells(&case.solve());
        assert!(
            advised.iter().zip(cells).map(|(new, old)| new > old).eq(is_refined.iter().copied()),
            "{advised:?}"
        );
        let refined = case.set(format!("grid.cells={advised:?}")).solve();
        assert!(refined.number("discretisation_error") < 0.01, "{refined}");
    }
}
