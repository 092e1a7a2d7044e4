//! Walls, materials, floating regions and jumps: their bits across stops, ranks and threads.

use crate::support::{Case, assert_chain_has_the_same_bits};

const PARTS: &str = r#"
grid.cells = [30, 26]
equation = { conductivity = "1 + 0.2*u^2", source = "1 + (x < 0.43)" }
boundary = { x_min.value = 1, x_max.inflow = "-u", y = "periodic" }
output = { probes = [[0.5, 0.5], [0.31, 0.12]], integrals = { power = "u_x^2" } }

[regions]
pipe = { where = "(x - 0.3)^2 + min(y, 1 - y)^2 < 0.01", inflow = "20*(0.5 - u*abs(u))" }
chip = { where = "x > 0.45 && x < 0.61 && abs(y - 0.5) < 0.17", conductivity = 30, resistance = 0.1, total = 1 }
plate = { where = "(x - 0.8)^2 + (y - 0.35)^2 < 0.01", floating = true, total = -0.2 }
"#;

#[test]
fn all_kinds_of_region_in_a_periodic_plane() {
    assert_chain_has_the_same_bits(&Case::new(PARTS), &[]);
}

#[test]
fn the_same_in_a_box_of_finite_volumes_that_is_cut_along_y() {
    let settings = [
        "grid.cells=[14,13,6]",
        "grid.scheme=finite-volume",
        "grid.split=y",
        "output.probes=[[0.5, 0.5, 0.5]]",
    ];
    assert_chain_has_the_same_bits(&Case::new(PARTS), &settings);
}

#[test]
fn a_jump_in_time() {
    let settings = [
        "equation.conductivity=2",
        "boundary.y={ jump = 0.5 }",
        "boundary.x_min.value=0.5*y",
        "time={ end = 0.01, initial = '0.5*y', tolerance = 1e-2 }",
    ];
    assert_chain_has_the_same_bits(&Case::new(PARTS), &settings);
}

#[test]
fn a_restart_refuses_another_contact() {
    let case = Case::new(PARTS);
    case.on(1).one_step().ends_with(75);
    case.on(1).restart().set("regions.chip.resistance=0.2").ends_with(2).assert_error(&["regions.chip"]);
}
