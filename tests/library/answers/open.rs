//! Open sides, against closed forms.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, Outcome, VOLUME_SCHEMES, assert_agree, assert_near};

const SPACE: &str =
    "grid = { cells = [20, 20, 20], x = [-1, 1], y = [-1, 1], z = [-1, 1] }\nboundary.default = 'open'";
const PLANE: &str = "grid = { cells = [48, 48], x = [-3, 3], y = [-3, 3] }\nboundary.default = 'open'";
const WIDTH: f64 = 0.2;
const PROBE: [f64; 3] = [0.9, 0.6, -0.7];
/// Keeps a constant conductivity from the shortcut for plain problems.
const WITH_EXTERIOR_CELLS: &str = "equation.conductivity=1 + 0*x";

/// The source of a unit charge at a height.
fn cloud(height: f64) -> String {
    format!("equation.source=exp(-(x^2 + y^2 + (z - {height})^2)/(2*{WIDTH}^2))/(2*pi*{WIDTH}^2)^1.5")
}

fn cloud_in_space() -> Case {
    Case::new(SPACE).set(cloud(0.0)).set(format!("output.probes=[{PROBE:?}]"))
}

fn distance(height: f64) -> f64 {
    PROBE[0].hypot(PROBE[1]).hypot(PROBE[2] - height)
}

fn coulomb(height: f64) -> f64 {
    1.0 / (4.0 * PI * distance(height))
}

fn total_inflow(run: &Outcome) -> f64 {
    run.value("inflow").as_object().unwrap().values().map(|inflow| inflow.as_f64().unwrap()).sum()
}

fn in_each_scheme(case: &Case) -> impl Iterator<Item = Outcome> {
    VOLUME_SCHEMES.into_iter().map(|scheme| case.set(format!("grid.scheme={scheme}")).solve())
}

/// Asserts that both schemes give an entry of the summary to a relative `tolerance`, and warn of nothing.
#[track_caller]
fn assert_gives(case: &Case, path: &str, expected: f64, tolerance: f64) {
    for run in in_each_scheme(&case.set("output.estimate=none")) {
        let error = run.assert_no_warning().number(path) / expected - 1.0;
        assert!(error.abs() <= tolerance, "{path} is off by {error:e} of {expected}\n{run}");
    }
}

#[test]
fn a_cloud_has_its_potential_in_free_space_and_its_charge_leaves_the_box() {
    for run in in_each_scheme(&cloud_in_space()) {
        run.assert_no_warning();
        assert_near(run.number("probes.0.value") / coulomb(0.0), 1.0, 1e-3);
        assert_near(run.number("inflow.y_max"), -1.0 / 6.0, 1e-5);
        assert_near(total_inflow(&run), -1.0, 1e-5);
        assert_eq!(run.value("cells"), &serde_json::json!([20, 20, 20]));
        assert!([20_usize.pow(3), 21_usize.pow(3)].contains(&run.u().len()));
    }
}

#[test]
fn the_shortcut_agrees_with_exterior_cells() {
    let variants: [&[&str]; 3] = [
        &["regions.q={ at = [0.99, 0, 0.3], total = -2 }"],
        &["boundary.x_min.value=0", "boundary.z_max.inflow=exp(-30*(x^2 + y^2))"],
        &["grid.cells=[9,14,23]", "boundary.y_min.inflow=0", "boundary.z_min.value=0"],
    ];
    for variant in variants {
        let case = cloud_in_space().set("output.estimate=none").set_all(variant);
        for (short, general) in in_each_scheme(&case).zip(in_each_scheme(&case.set(WITH_EXTERIOR_CELLS))) {
            assert!(short.solves() < general.solves(), "{short}\n{general}");
            assert_agree(&short, &general, 2e-5);
            assert_near(short.number("inflow.x_max"), general.number("inflow.x_max"), 1e-4);
        }
    }
}

#[test]
fn a_closed_side_is_a_mirror() {
    let (case, image) = (cloud_in_space(), coulomb(-2.0));
    assert_gives(&case.set("boundary.z_min.value=0"), "probes.0.value", coulomb(0.0) - image, 5e-3);
    assert_gives(&case.set("boundary.z_min.inflow=0"), "probes.0.value", coulomb(0.0) + image, 2e-3);
    let octant = ["grid.x=[0,1]", "grid.y=[0,1]", "grid.z=[-1,0]", "boundary.x_min.inflow=0"];
    let octant = case.set_all(&octant).set_all(&["boundary.y_min.inflow=0", "boundary.z_max.inflow=0"]);
    assert_gives(&octant, "probes.0.value", coulomb(0.0), 1e-3);
}

#[test]
fn the_medium_goes_on() {
    let screened = coulomb(0.0) * (-distance(0.0) + WIDTH * WIDTH / 2.0).exp();
    assert_gives(&cloud_in_space().set("equation.reaction=u"), "probes.0.value", screened, 3e-3);

    let charge =
        cloud_in_space().set_all(&["equation.source=0", "regions.q={ at = [0, 0, 0.4], total = 1 }"]);
    let layers = charge.set("equation.conductivity=if(z < 0, 5, 1)");
    assert_gives(&layers, "probes.0.value", coulomb(0.4) / 3.0, 5e-3);
    let bed = charge.set("regions.bed={ where = 'z < 0.03', conductivity = 5 }");
    assert_gives(&bed, "probes.0.value", coulomb(0.4) / 3.0, 5e-3);
    let stretched_distance = PROBE[0].hypot(PROBE[1] / 2.0).hypot((PROBE[2] - 0.4) / 3.0);
    let crystal = charge.set("equation.conductivity=[1, 4, 9]");
    assert_gives(&crystal, "probes.0.value", 1.0 / (24.0 * PI * stretched_distance), 5e-3);
}

#[test]
fn a_double_layer_has_the_charge_of_gouy_and_chapman() {
    let case = Case::new(
        "grid = { cells = [200], x = [0, 2] }\nequation.reaction = 'sinh(u)'\nboundary = { x_min.value = 4, x_max = 'open' }",
    );
    assert_gives(&case, "inflow.x_min", 2.0 * 2_f64.sinh(), 1e-3);
}

#[test]
fn a_ball_has_its_capacity_in_any_coordinates() {
    let ball = |grid: &str, distance: &str| {
        Case::new(format!(
            "grid = {{ {grid} }}\nboundary.default = 'open'\nregions.ball = {{ where = '{distance} <= 1', value = 1 }}"
        ))
    };
    let line = ball("cells = [90], coordinates = 'spherical', x = [0, 1.5]", "x");
    assert_gives(&line, "regions.ball.inflow", 4.0 * PI, 2e-4);
    let section =
        ball("cells = [24, 48], coordinates = 'cylindrical', x = [0, 1.5], y = [-1.5, 1.5]", "x^2 + y^2");
    assert_gives(&section, "regions.ball.inflow", 4.0 * PI, 5e-3);
    let space =
        ball("cells = [20, 20, 20], x = [-1.5, 1.5], y = [-1.5, 1.5], z = [-1.5, 1.5]", "x^2 + y^2 + z^2");
    assert_gives(&space, "regions.ball.inflow", 4.0 * PI, 1e-2);
}

#[test]
fn in_a_plane_the_logarithm_is_of_the_distance_in_the_users_unit() {
    let wire = Case::new(PLANE).set_all(&[
        "equation.conductivity=2",
        "regions.wire={ at = [0.5, 0], total = 3 }",
        "output.probes=[[-2, 2.5]]",
    ]);
    assert_gives(&wire, "probes.0.value", -3.0 * 2.5_f64.hypot(2.5).ln() / (4.0 * PI), 5e-4);
    let charged = wire.set("regions.wire={ where = '(x - 0.5)^2 + y^2 < 4', floating = true, total = 3 }");
    assert_gives(&charged, "regions.wire.u.mean", -3.0 * 2_f64.ln() / (4.0 * PI), 2e-3);
}

#[test]
fn in_a_plane_electrodes_send_nothing_to_infinity() {
    let wires = Case::new(PLANE).set_all(&[
        "regions.a={ where = '(x - 1.5)^2 + y^2 <= 1', value = 1 }",
        "regions.b={ where = '(x + 1.5)^2 + y^2 <= 1', value = 0 }",
    ]);
    assert_gives(&wires, "regions.a.inflow", PI / 1.5_f64.acosh(), 5e-3);
    assert_gives(&wires, "regions.b.inflow", -PI / 1.5_f64.acosh(), 5e-3);
}

#[test]
fn heat_spreads_far_beyond_the_box() {
    let spot = Case::new(PLANE).set_all(&[
        "grid.cells=[24,24]",
        "time={ initial = 'exp(-(x^2 + y^2))', end = 200, tolerance = 1e-5 }",
        "output.probes=[[0, 0]]",
    ]);
    assert_gives(&spot, "probes.0.value", 1.0 / 801.0, 5e-3);
}

#[test]
fn the_estimate_holds_at_a_higher_order() {
    let case = Case::new(
        "grid = { cells = [16, 32], coordinates = 'cylindrical', y = [-1, 1] }\nboundary.default = 'open'\n[equation]\n\
         source = 'exp(-(x^2 + y^2)/0.045)/(0.045*pi)^1.5'\n\
         exact = 'erf(sqrt((x^2 + y^2 + 1e-30)/0.045))/(4*pi*sqrt(x^2 + y^2 + 1e-30))'",
    );
    for (settings, most) in
        [(["grid.order=2", "grid.cells=[32,64]"], 5e-3), (["grid.order=4", "grid.cells=[64,128]"], 3e-5)]
    {
        for run in in_each_scheme(&case.set_all(&settings)) {
            let error = run.number("error.max") / run.number("u.max");
            assert!(error < most, "{run}");
            assert!((0.5..3.0).contains(&(run.number("discretisation_error") / error)), "{run}");
        }
    }
}

#[test]
fn a_fold_does_not_depend_on_the_box() {
    let case = Case::new(
        "grid.coordinates = 'spherical'\nboundary.default = 'open'\nparameters.l = 0\n\
         equation.reaction = '-l*exp(-30*x^2)*exp(u)'\ncontinuation = { parameter = 'l', max_u = 4 }",
    );
    let fold = |grid: [&str; 2]| case.set_all(&grid).solve().number("folds.0.parameter");
    let [small, large] =
        [["grid.cells=[100]", "grid.x=[0,1]"], ["grid.cells=[500]", "grid.x=[0,5]"]].map(fold);
    assert_near(small / large, 1.0, 1e-4);
}

#[test]
fn what_has_not_died_away_is_named() {
    let case = cloud_in_space().set_all(&["grid.cells=[12,12,12]", "output.estimate=none"]);
    for (setting, words) in [
        ("equation.source=1", "equation.source has not died away"),
        ("equation.source=exp(-20*((x - 0.7)^2 + y^2 + z^2))", "died away: at the open side x_max"),
        ("equation.conductivity=2 + x", "equation.conductivity has not settled"),
        ("regions.bed={ where = 'z < 0.3*x - 0.6', inflow = 0 }", "regions.bed has not settled"),
        ("regions.bed={ where = 'z < -0.6', inflow = 1 }", "regions.bed.inflow has not died away"),
        ("equation.reaction=-u", "equation.reaction has not died away"),
        ("boundary.z_min.value=1", "boundary.z_min.value has not died away"),
        ("regions.rod={ where = 'x^2 + y^2 < 0.1', value = 1 }", "regions.rod reaches the open side z_m"),
        ("time={ initial = 1, end = 0.01 }", "time.initial has not died away"),
    ] {
        let run = case.set(setting).solve();
        assert_eq!(run.log.matches(words).count(), 1, "{run}");
    }
}

#[test]
fn mixes_that_are_not_taken_are_refused() {
    let case = cloud_in_space();
    Case::new(PLANE).set("grid.scheme=consistent").fails(BadInput, &["boundary.default", "lumped"]);
    case.set("equation.velocity=[1,0,0]").fails(BadInput, &["equation.velocity"]);
    case.set_all(&["equation.reaction=u", "solver.method=series"]).fails(BadInput, &["series", "open"]);
    case.set("regions.lid={ side = 'z_max', value = 1 }").fails(BadInput, &["regions.lid", "z_max"]);
    case.set_all(&["boundary.x=periodic", "boundary.y=periodic"]).fails(BadInput, &["single axis"]);
    Case::new(PLANE).set("equation.conductivity=1 + u^2").fails(BadInput, &["logarithm"]);
    Case::new("grid = { cells = [8], coordinates = 'spherical', x = [1, 2] }\nboundary.x_min = 'open'")
        .fails(BadInput, &["boundary.x_min", "radius"]);
}

#[test]
fn what_the_exterior_cannot_hold_is_warned_of() {
    let plane = "grid = { cells = [32, 32], x = [-2, 2], y = [-2, 2] }\nboundary.default = 'open'\n";
    let ball = "grid = { cells = [16, 32], coordinates = 'cylindrical', y = [-1, 1], scheme = 'finite-volume' }\nboundary.default = 'open'\n";
    let cases = [
        (plane, "equation = { reaction = 'u - 1', source = '3000*(x^2 + y^2 < 0.04)' }", "of its mean"),
        (
            plane,
            "equation.conductivity = 'abs(y) < 1'\nregions.well = { at = [0, 0], total = 1 }",
            "a layer or a channel",
        ),
        (ball, "regions.ball = { where = 'x^2 + y^2 <= 1', inflow = '1 - u' }", "as a thin fin"),
        (
            "grid = { cells = [32], accuracy = 1e-8 }\n",
            "equation.reaction = '2*u^3'\nboundary = { x_min.value = 1, x_max = 'open' }",
            "not linear beyond",
        ),
    ];
    for (grid, rest, warning) in cases {
        Case::new(format!("{grid}{rest}")).run().assert_logs(warning);
    }
}
