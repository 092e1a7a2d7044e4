//! Regions that are materials: layers within the cells, and contacts.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, IN_VOLUME_SCHEMES, assert_near};

fn on_grids<'g>(counts: &'g [&'g str]) -> impl Iterator<Item = [String; 2]> {
    IN_VOLUME_SCHEMES.into_iter().flat_map(move |scheme| {
        counts.iter().map(move |cells| [scheme.to_owned(), format!("grid.cells={cells}")])
    })
}

#[test]
fn a_layer_thinner_than_a_cell_is_exact_across_and_along() {
    let across = Case::new(
        "equation.conductivity = 2\nboundary.x_min.value = 1\noutput.probes = [0.3005, 0.31]\n\
         regions.glue = { where = 'x > 0.3 && x < 0.301', conductivity = 0.01, resistance = 0.02 }",
    );
    let flux = 1.0 / (0.999 / 2.0 + 0.1 + 0.04);
    for [scheme, cells] in on_grids(&["[5]", "[7]", "[10]"]) {
        let run = across.set(scheme).set(cells).solve();
        run.assert_no_warning();
        assert_near(run.number("inflow.x_min"), flux, 1e-7);
        assert_near(run.number("probes.0.value"), 1.0 - 0.22 * flux, 1e-7);
        assert_near(run.number("probes.1.value"), 0.345 * flux, 1e-7);
        assert_near(run.number("gradient.max"), 100.0 * flux, 1e-5);
        assert_near(run.number("regions.glue.volume"), 1e-3, 1e-10);
    }
    let along = Case::new(
        "boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }\n\
         regions.foil = { where = 'y > 0.3 && y < 0.301', conductivity = 1000, resistance = 0.02 }",
    );
    for [scheme, cells] in on_grids(&["[7, 7]", "[4, 10]", "[4, 5, 3]"]) {
        assert_near(along.set(scheme).set(cells).solve().number("inflow.x_min"), 1.999, 1e-7);
    }
}

#[test]
fn a_chips_power_passes_its_contact_wherever_the_grid_falls() {
    let case = Case::new(
        "grid.x = [0, 2.5e-3]\nequation.conductivity = 400\nboundary = { x_min.inflow = 0, x_max.inflow = '-1e4*u' }\n\
         regions.chip = { where = 'x < 0.5e-3', conductivity = 150, resistance = 2e-5, total = 1e6 }\noutput.probes = [0]",
    );
    for [scheme, cells] in on_grids(&["[37]", "[10]", "[12]"]) {
        assert_near(case.set(scheme).set(cells).solve().number("probes.0.value"), 125.0 + 5.0 / 3.0, 0.01);
    }
}

#[test]
fn a_coating_lies_in_series_with_a_side_or_a_wall() {
    let case = Case::new("boundary = { x_min.value = 1, x_max.inflow = '-5*u' }");
    for ([scheme, cells], end) in
        on_grids(&["[10]"]).flat_map(|grid| [0.72, 0.75, 0.78, 1.0].map(|end| (grid.clone(), end)))
    {
        let coated = case.set(scheme).set(cells).set(format!("output.probes=[{end}]"));
        let coated = coated.set(format!(
            "regions.paint={{ where = 'x > {end} - 0.001', conductivity = 0.01, resistance = 0.02 }}"
        ));
        let run = if end < 1.0 {
            coated.set(format!("regions.air={{ where = 'x > {end}', inflow = '-5*u' }}")).solve()
        } else {
            coated.solve()
        };
        assert_near(run.number("inflow.x_min"), 1.0 / (end + 0.319), 1e-7);
        assert_near(run.number("probes.0.value"), 0.2 / (end + 0.319), 1e-7);
    }
}

#[test]
fn a_curved_contact_has_its_true_area() {
    let case = Case::new(
        "grid = { x = [-1, 1], y = [-1, 1] }\nregions.sink = { where = 'x^2 + y^2 > 0.81', value = 0 }\noutput.probes = [[0.28, 0.28]]\n\
         regions.core = { where = 'x^2 + y^2 < 0.16', conductivity = 100, resistance = 0.5, total = 1 }",
    );
    for [scheme, cells] in on_grids(&["[96, 96]"]) {
        assert_near(
            case.set(scheme).set(cells).solve().number("probes.0.value"),
            (2.25f64.ln() + 1.25) / (2.0 * PI),
            1.5e-3,
        );
    }
}

#[test]
fn a_capacity_stays_on_its_side_of_a_contact() {
    // Two bodies that conduct very well even out at the rate (1 / C1 + 1 / C2) / R.
    let case = Case::new(
        "equation.conductivity = 1e6\nboundary.default.inflow = 0\ntime = { end = 1, initial = 'x < 0.33', tolerance = 1e-6 }\n\
         regions.block = { where = 'x < 0.33', capacity = 10, resistance = 2 }\noutput.probes = [0, 1]",
    );
    for [scheme, cells] in on_grids(&["[10]", "[7]"]) {
        let run = case.set(scheme).set(cells).solve();
        let difference = run.number("probes.0.value") - run.number("probes.1.value");
        assert_near(difference, (-0.5 * (1.0 / 3.3 + 1.0 / 0.67f64)).exp(), 1e-4);
    }
    case.set("grid.cells=[10]")
        .set("regions.block.capacity=1 + t")
        .fails(BadInput, &["regions.block.capacity"]);
}

#[test]
fn the_first_of_two_materials_has_their_overlap() {
    let layers = [
        "inner = { where = 'abs(x - 0.5) < 0.1', conductivity = 4, resistance = 0.1 }",
        "outer = { where = 'x > 0.23', conductivity = 2, resistance = 0.5 }",
    ];
    let case = |order: [usize; 2]| {
        Case::new(format!(
            "grid.cells = [9]\nboundary.x_min.value = 1\n[regions]\n{}\n{}",
            layers[order[0]], layers[order[1]]
        ))
    };
    assert_near(
        case([0, 1]).solve().number("inflow.x_min"),
        1.0 / (0.23 + 0.5 + 0.57 / 2.0 + 0.05 + 0.2),
        1e-7,
    );
    case([1, 0]).fails(BadInput, &["regions.inner", "list it first"]);
    case([0, 1])
        .set("regions.inner.conductivity=0")
        .fails(BadInput, &["regions.inner.conductivity", "inflow = 0"]);
    case([0, 1])
        .set("regions.inner.resistance=x - 1")
        .fails(BadInput, &["regions.inner.resistance", "not negative"]);
}

#[test]
fn a_contact_on_a_wall_counts() {
    let case = Case::new(
        "boundary.x_min.value = 1\nregions.air = { where = 'x >= 0.83', inflow = '-u' }\n\
         regions.tile = { where = 'x > 0.5 && x < 0.83', resistance = 1 }",
    );
    for [scheme, cells] in on_grids(&["[10]", "[9]", "[13]"]) {
        assert_near(case.set(scheme).set(cells).solve().number("inflow.x_min"), 1.0 / 3.83, 1e-7);
    }
}

#[test]
fn nothing_passes_a_contact_at_the_corners_of_a_chip() {
    let case = Case::new(
        "equation.conductivity = 1e3\noutput.probes = [[0.5, 0.4]]\n\
         regions.chip = { where = 'x > 5/16 && x < 11/16 && y > 0.25 && y < 9/16', conductivity = 1e4, resistance = 1, total = 1 }",
    );
    for [scheme, cells] in on_grids(&["[32, 32]", "[37, 29]", "[40, 40]"]) {
        assert_near(case.set(scheme).set(cells).solve().number("probes.0.value"), 16.0 / 22.0, 0.02);
    }
}

#[test]
fn a_layer_may_end_on_nodes_or_fill_a_gap_between_electrodes() {
    let on_nodes = Case::new(
        "boundary.x_min.value = 1\nregions.glue = { where = 'x >= 0.45 && x <= 0.55', conductivity = 0.05 }",
    );
    let in_gap = Case::new(
        "boundary.default.inflow = 0\nregions.a = { where = 'x <= 0.52', value = 1 }\nregions.b = { where = 'x >= 0.521 && x < 0.8', value = 0 }\n\
         regions.oxide = { where = 'x > 0.52 && x < 0.5205', conductivity = 4, resistance = 1e-4 }",
    );
    for [scheme, cells] in on_grids(&["[10]", "[20]"]) {
        let run = on_nodes.set(&scheme).set(&cells).solve();
        run.assert_no_warning();
        assert_near(run.number("inflow.x_min"), 1.0 / 2.9, 1e-7);
        assert_near(in_gap.set(scheme).set(cells).solve().number("regions.a.inflow"), 1.0 / 8.25e-4, 0.05);
    }
}

#[test]
fn a_curved_coat_that_a_wall_leaves_thinner_than_a_cell_is_warned_of() {
    let case = Case::new(
        "grid = { cells = [48, 48], x = [-2, 2], y = [-2, 2] }\nregions.pipe = { where = 'x^2 + y^2 <= 1', inflow = '1 - u' }\n\
         regions.scale = { where = 'x^2 + y^2 <= 1.001^2', conductivity = 0.001 }",
    );
    case.run().assert_logs("has a curved layer only");
}
