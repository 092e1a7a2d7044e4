//! A velocity and cells that run dry: their bits across stops, ranks and threads.

use crate::support::{Case, assert_chain_has_the_same_bits};

const VORTEX: &str = r#"
grid = { cells = [44, 38], x = [-1, 1], y = [-1, 1] }
equation = { conductivity = 1e-3, velocity = ["2*y*(1 - x^2)", "-2*x*(1 - y^2)"], reaction = "0.1*u^3" }
boundary = { x_max.value = 1, y_min.total_inflow = "-0.01*u" }
output.probes = [[0.5, 0.5]]
"#;

#[test]
fn a_vortex() {
    assert_chain_has_the_same_bits(&Case::new(VORTEX), &[]);
}

#[test]
fn a_periodic_box_with_an_electrode() {
    let settings = [
        "grid.cells=[12,10,15]",
        "grid.scheme=finite-volume",
        "equation.velocity=['1 + y', 'x*z', 2]",
        "equation.injected=x",
        "boundary.z=periodic",
        "boundary.x_min.total_inflow=1",
        "regions.ball={ where = 'x^2 + y^2 + (z - 0.5)^2 < 0.1', value = 2 }",
        "output.probes=[[0.5, 0.5, 0.5]]",
    ];
    assert_chain_has_the_same_bits(&Case::new(VORTEX), &settings);
}

#[test]
fn a_film_on_a_slope() {
    let case = Case::new(
        "grid = { cells = [20, 16], x = [0, 1000], y = [0, 1000] }\n\
         equation = { conductivity = 'max(u - 0.3*x - 10*sin(y/80), 0)', source = 1e-6 }\n\
         boundary = { default.inflow = 0, x_min.value = 2 }\noutput.probes = [[500, 500]]",
    );
    assert_chain_has_the_same_bits(&case, &[]);
}

#[test]
fn a_plume_in_a_stored_flux() {
    let case = Case::new(VORTEX);
    let flow =
        ["equation.velocity=[0.1, 0]", "equation.conductivity=1 + x*y/2", "output.fields=['face_flux']"];
    case.on(3).set_all(&flow).output("flow").solve();
    let plume = [
        "fields.qx={ file = 'flow/solution.h5', dataset = 'flux_x' }",
        "fields.qy={ file = 'flow/solution.h5', dataset = 'flux_y' }",
        "equation.velocity=['qx', 'qy']",
        "equation.injected=0",
        "grid.cells=[30,51]",
    ];
    assert_chain_has_the_same_bits(&case, &plume);
}
