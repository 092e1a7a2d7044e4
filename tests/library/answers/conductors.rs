//! Floating regions, narrow gaps, and the flows of electrodes and of their parts.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, IN_VOLUME_SCHEMES, assert_near};

const COAXIAL: &str = "grid = { cells = [96, 96], x = [-1, 1], y = [-1, 1] }\nregions.tube = { where = 'x^2 + y^2 > 0.81', value = 1 }";

#[test]
fn a_well_takes_the_level_at_which_its_total_flows() {
    let case = Case::new(COAXIAL)
        .set("regions.well={ where = 'x^2 + y^2 < 0.09', floating = true, total = -1 }")
        .set("output.probes=[[0.1, 0]]");
    let drawdown = 3f64.ln() / (2.0 * PI);
    for scheme in IN_VOLUME_SCHEMES {
        let confined = case.set(scheme).solve();
        assert_near(confined.number("regions.well.u.mean"), 1.0 - drawdown, 1e-4);
        assert_near(confined.number("probes.0.value"), confined.number("regions.well.u.mean"), 1e-12);
        assert_near(confined.number("regions.well.inflow"), -1.0, 1e-10);
        assert!(confined.number("linear_iterations") < 16.0, "{confined}");
        let unconfined = case.set(scheme).set("equation.conductivity=u").solve();
        assert_near(unconfined.number("regions.well.u.mean"), (1.0 - 2.0 * drawdown).sqrt(), 1e-4);
    }
}

#[test]
fn a_plate_floats_on_a_side_of_any_kind() {
    let case = Case::new(
        "grid.cells = [40, 40]\nequation.conductivity = '1 + y'\nboundary = { default.inflow = 0, x_min.value = 0 }\n\
         regions.plate = { side = 'x_max', floating = true, total = 3 }",
    );
    for (scheme, side) in
        IN_VOLUME_SCHEMES.into_iter().flat_map(|scheme| ["inflow", "value"].map(|side| (scheme, side)))
    {
        assert_near(
            case.set(scheme).set(format!("boundary.x_max.{side}=0")).solve().number("regions.plate.u.mean"),
            2.0,
            1e-7,
        );
    }
}

#[test]
fn floating_regions_alone_leave_the_constant_open() {
    let case = Case::new(
        "grid.cells = [20, 20]\nboundary.default.inflow = 0\nregions.a = { where = 'x < 0.21', floating = true, total = 2 }\n\
         regions.b = { where = 'x > 0.79', floating = true, total = -2 }",
    );
    assert_near(case.solve().number("regions.a.u.mean"), 0.58, 1e-7);
    case.set("regions.b.total=0").fails(BadInput, &["no solution exists"]);
    case.set("regions.b.where=x > 0.1").fails(BadInput, &["regions.a and regions.b overlap"]);
    case.set("regions.b.value=1").fails(BadInput, &["regions.b.value", "floating"]);
}

#[test]
fn a_gap_narrower_than_a_cell_passes_its_flow() {
    let case = Case::new(
        "grid.cells = [10]\nregions.a = { where = 'x > 0.21 && x < 0.52', value = 1 }\nregions.b = { where = 'x > 0.53', value = 0 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("regions.b.inflow"), -100.0, 1e-3);
        let floating =
            case.set(scheme).set("regions.b={ where = 'x > 0.53 && x < 0.81', floating = true }").solve();
        assert_near(floating.number("regions.b.u.mean"), 0.95, 1e-6);
        let at_side = case.set(scheme).set("regions.b={ where = 'x > 0.53 && x < 0.99', value = 1 }").solve();
        assert_near(at_side.number("inflow.x_max"), -100.0, 1e-3);
    }
}

#[test]
fn an_electrode_beside_a_source_and_a_part_of_it_have_their_true_flows() {
    let case =
        Case::new(COAXIAL).set_all(&["equation.source=1", "regions.cap.where=x^2 + y^2 > 0.81 && y > 0.45"]);
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("regions.tube.inflow"), -0.81 * PI, 1e-4);
        assert_near(run.number("regions.cap.inflow"), -0.27 * PI, 5e-3);
    }
}

#[test]
fn a_floating_total_balances_a_source_or_a_side() {
    let case = Case::new(
        "grid.cells = [41]\nboundary.default.inflow = 0\nregions.plate = { where = 'x <= 0.5', floating = true, total = 1 }\noutput.probes = [0, 1]",
    );
    for (scheme, (sink, drop)) in IN_VOLUME_SCHEMES.into_iter().flat_map(|scheme| {
        [("boundary.x_max.inflow=-1", 0.5), ("equation.source=-2", 0.25)].map(|own| (scheme, own))
    }) {
        let run = case.set(scheme).set(sink).solve();
        assert_near(run.number("probes.0.value") - run.number("probes.1.value"), drop, 5e-4);
        assert_near(run.number("regions.plate.inflow"), 1.0, 1e-7);
    }
}

#[test]
fn a_floating_region_that_touches_a_value_is_warned_of() {
    let case = Case::new(
        "grid.cells = [16, 16]\nregions.plate = { where = 'x < 0.25', floating = true, total = 1 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        case.set(scheme).run().assert_logs("regions.plate touches the side");
    }
}

#[test]
fn a_floating_region_passes_on_a_source_beside_it() {
    let case = Case::new(
        "grid.cells = [64]\nboundary.x_min.inflow = 0\nregions.plate = { where = 'x <= 0.5', floating = true }\n\
         regions.charge = { at = [0.5001], total = 1 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("inflow.x_max"), -1.0, 1e-7);
        assert_near(run.number("regions.plate.u.mean"), 0.4999, 1e-6);
        assert_near(run.number("regions.plate.inflow"), 0.0, 1e-7);
        case.set(scheme).set("boundary.x_min.inflow=1").run().assert_logs("covers a part of the side x_min");
    }
}
