//! Fluxes, gradients, integrals and definitions, against closed forms.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, Outcome, VOLUME_SCHEMES, assert_near, assert_same_bits, column};

fn in_both_schemes(case: &Case) -> [Outcome; 2] {
    VOLUME_SCHEMES.map(|scheme| case.set(format!("grid.scheme={scheme}")).solve())
}

#[track_caller]
fn assert_within(value: f64, expected: f64, share: f64) {
    assert_near(value, expected, share * expected.abs());
}

#[test]
fn the_flux_through_copper_and_foam_is_exact_beside_their_joint() {
    let case = Case::new(
        "grid = { cells = [40, 8], x = [0, 0.2] }
        definitions.k = 'if(x < 0.05, 400, 0.04)'
        equation.conductivity = 'k'
        boundary = { default.inflow = 0, x_min.value = 373, x_max.value = 293 }
        solver.tolerance = 1e-12
        output.probes = [[0.0499, 0.3], [0.0501, 0.3], [0, 0], [0.2, 0.5]]
        output.integrals = { dissipation = 'k*(u_x^2 + u_y^2)', foam = 'x > 0.0512' }
        output.fields = ['flux', 'k']",
    );
    let flux = 80.0 / (0.05 / 400.0 + 0.15 / 0.04);
    for run in in_both_schemes(&case) {
        for (probe, conductivity) in [400.0, 0.04, 400.0, 0.04].into_iter().enumerate() {
            assert_within(run.number(&format!("probes.{probe}.flux.0")), flux, 1e-5);
            assert_within(run.number(&format!("probes.{probe}.gradient.0")), -flux / conductivity, 1e-5);
        }
        assert_within(run.number("gradient.max"), flux / 0.04, 1e-8);
        assert_within(run.number("integrals.dissipation"), 80.0 * flux, 1e-8);
        assert_within(run.number("integrals.foam"), 0.1488, 1e-8);
        run.field("flux_x").iter().for_each(|&value| assert_within(value, flux, 1e-5));
        assert_eq!([run.field("k")[0], run.field("k")[39]], [400.0, 0.04]);
        assert!(!run.log.contains("warning"), "{run}");
    }
}

#[test]
fn a_wire_in_a_tube_has_its_largest_field_on_the_wire() {
    let case = Case::new(
        "grid = { cells = [160, 160], x = [-0.0105, 0.0105], y = [-0.0105, 0.0105] }
        equation.conductivity = 2e-11
        regions.wire = { where = 'x^2 + y^2 <= 0.002^2', value = 1000 }
        regions.tube = { where = 'x^2 + y^2 >= 0.01^2', value = 0 }
        output.probes = [[0.003, 0.004], [0.0012, 0.0016], [0.001, 0]]
        output.integrals = { energy = '1e-11*(u_x^2 + u_y^2)', area = 1 }",
    );
    let field_at = |radius: f64| 1000.0 / (radius * 5f64.ln());
    for run in in_both_schemes(&case) {
        assert_within(run.number("probes.0.flux.1"), 2e-11 * 0.8 * field_at(0.005), 2e-3);
        assert_within(run.number("probes.1.gradient.0"), -0.6 * field_at(0.002), 0.05);
        assert_eq!(run.number("probes.2.flux.0"), 0.0);
        assert_within(run.number("gradient.max"), field_at(0.002), 0.02);
        assert_within(run.number("integrals.energy"), PI * 2e-11 * 1e6 / 5f64.ln(), 2e-3);
        assert_within(run.number("integrals.area"), PI * 96e-6, 2e-3);
    }
}

#[test]
fn the_flux_in_a_shell_takes_in_the_radius_and_a_law() {
    // The integral of a(u) du falls as 1/x.
    let case = Case::new(
        "grid = { cells = [64], x = { nodes = '1 + s/2 + s^2/2' }, coordinates = 'spherical' }
        equation.conductivity = '1 + u'
        boundary = { x_min.value = 2, x_max.value = 0 }
        output = { probes = [[1], [1.3], [2]], integrals.volume = 1 }",
    );
    for run in in_both_schemes(&case) {
        for (flux, radius) in column(&run, "probes", "flux.0").into_iter().zip([1.0, 1.3, 2.0]) {
            assert_within(flux, 8.0 / (radius * radius), 2e-3);
        }
        assert_within(run.number("integrals.volume"), 28.0 * PI / 3.0, 1e-12);
    }
}

#[test]
fn a_hole_has_no_flux_and_no_share_of_an_integral() {
    let case = Case::new(
        "grid.cells = [16, 16]\nequation.conductivity = 'y < 0.75 ? 3 : 0'
        boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }
        output = { probes = [[0.5, 0.9], [0.5, 0.75]], integrals.u = 'u', fields = ['gradient'] }",
    );
    for run in in_both_schemes(&case) {
        assert!(run.value("probes.0.flux.0").is_null());
        assert_near(run.number("probes.1.flux.0"), 3.0, 1e-6);
        assert_near(run.number("integrals.u"), 0.375, 1e-7);
        for (u, slope) in run.u().iter().zip(run.field("gradient_x")) {
            assert!(if u.is_nan() { slope.is_nan() } else { (slope + 1.0).abs() < 1e-6 });
        }
    }
}

#[test]
fn the_gradient_at_a_sharp_edge_has_no_estimate() {
    let case = Case::new(
        "grid.cells = [64, 64]\nboundary = { default.inflow = 0, y_max.value = 0 }
        regions.strip = { side = 'y_min', where = 'x <= 0.5', value = 1 }",
    );
    assert!(in_both_schemes(&case).iter().all(|run| run.value("estimates.gradient.max").is_null()));
}

#[test]
fn the_gradient_at_a_staircase_has_no_estimate() {
    let case = Case::new(
        "grid = { cells = [400, 400], x = [-4, 4], y = [-4, 4] }
        equation = { conductivity = 'x^2 + y^2 > 1', source = 0, exact = 'x + x/max(x^2 + y^2, 0.5)' }",
    );
    assert!(case.solve().value("estimates.gradient.max").is_null());
}

#[test]
fn a_definition_is_its_formula_in_parentheses() {
    let with = |keys: &str| Case::new(format!("grid.cells = [20, 20]\nparameters.c = 2\n{keys}")).solve();
    assert_same_bits(
        &with(
            "definitions = { rate = 'load*u', load = 'c + x' }
            equation = { conductivity = 'load^2', reaction = 'rate', source = '-load' }",
        ),
        &with("equation = { conductivity = '(c + x)^2', reaction = '(c + x)*u', source = '-(c + x)' }"),
    );
}

#[test]
fn wrong_outputs_and_definitions_are_refused_by_their_keys() {
    let case =
        Case::new("grid.cells = [8, 8]\nparameters.c = 1\ndefinitions = { hot = 'exp(u)', steep = 'u_x^2' }");
    let mistakes: [(&str, &[&str]); 8] = [
        ("equation.source=hot", &["equation.source", "hot"]),
        ("equation.reaction=steep", &["equation.reaction", "u_x"]),
        ("definitions.hot=1 + hot", &["definitions.hot", "itself"]),
        ("definitions.steep=sin(", &["definitions.steep"]),
        ("output.fields=[\"flx\"]", &["output.fields", "did you mean flux"]),
        ("output.integrals.depth=u_z", &["output.integrals.depth", "u_z"]),
        ("output.integrals=u", &["a table of named formulas"]),
        ("output.estimate=fine", &["output.estimate", "finer"]),
    ];
    for (setting, words) in mistakes {
        case.set(setting).fails(BadInput, words);
    }
    Case::new("grid.cells = [8]\nparameters.c = 1\ndefinitions.c = 'x'")
        .fails(BadInput, &["parameters.c has the same name"]);
}

#[test]
fn a_parameter_hides_the_gradient_of_its_name() {
    let run = Case::new("grid.cells = [8]\nparameters.u_x = 3\noutput.integrals.speed = 'u_x'").solve();
    assert_near(run.number("integrals.speed"), 3.0, 1e-14);
}
