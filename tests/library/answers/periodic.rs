//! A jump across a periodic axis, and a source that loses its mean.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, IN_VOLUME_SCHEMES, assert_near};

const SLOPED: &str = "grid.cells = [48, 48]\nboundary = { x.jump = 2, y.jump = -1 }\noutput.probes = [[0.999, 0.001]]\n\
    equation = { exact = '2*x - y + sin(2*pi*x)*cos(2*pi*y) - 0.5', conductivity = '2 + cos(2*pi*(x + y))' }";

#[test]
fn a_jump_holds_in_every_scheme_and_up_to_the_last_nodes() {
    for scheme in IN_VOLUME_SCHEMES.into_iter().chain(["grid.scheme=consistent"]) {
        let run = Case::new(SLOPED).set(scheme).solve();
        assert!(run.number("error.max") < 3e-3, "{run}");
        assert_near(run.number("u.mean"), 0.0, 1e-12);
        assert_near(run.number("probes.0.value"), 1.497 + (2.0 * PI * 0.999).sin(), 1e-3);
        assert_near(run.number("probes.0.gradient.0"), 2.0 + 2.0 * PI, 0.05);
        assert_near(run.number("inflow.x_max"), 4.0 + PI, 0.05);
    }
    let run = Case::new(SLOPED).set("grid.order=4").solve();
    assert_near(run.u()[48] - run.u()[0], 2.0, 1e-12);
    assert!(run.number("error.max") < 3e-5, "{run}");
}

#[test]
fn an_array_of_insulating_rods_has_its_published_conductivity() {
    // Perrins, McKenzie and McPhedran give 0.32465 at half the area. This rod lies across both seams.
    let case = Case::new(
        "grid.cells = [96, 96]\nboundary = { x.jump = 1, y = 'periodic' }\n\
         regions.rod = { where = 'min(x, 1 - x)^2 + min(y, 1 - y)^2 <= 0.5/pi', inflow = 0 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        assert_near(case.set(scheme).solve().number("inflow.x_max"), 0.32465, 3e-4);
    }
    case.set("equation.conductivity=1 + u^2").fails(BadInput, &["boundary.x.jump", "depends on u"]);
    case.set("regions.rod={ where = 'x < 0.2 && y < 0.2', floating = true }")
        .fails(BadInput, &["boundary.x has a jump"]);
}

#[test]
fn a_background_takes_up_any_mean() {
    let case =
        Case::new("grid.cells = [64, 4]\nboundary.default = 'periodic'\nequation.source = '3 + cos(2*pi*x)'");
    case.fails(BadInput, &["equation.remove_mean"]);
    let case = case.set("equation.remove_mean=true");
    assert_near(case.solve().number("u.max"), 0.25 / (PI * PI), 5e-5);
    case.set("equation.reaction=u").run().assert_logs("equation.remove_mean has no effect");
}
