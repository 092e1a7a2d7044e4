//! Regions, holes and finite volumes.

use adomsolve_mpi::ErrorKind::{BadInput, NotConverged};

use super::support::{ACROSS, Case, Outcome, POCKET, VOLUME_SCHEMES, assert_agree, assert_near};

fn solved(case: &Case, scheme: &str) -> Outcome {
    case.set(format!("grid.scheme={scheme}")).solve()
}

/// The slope of the error against the spacing, from `coarse` to four times as many cells.
fn order(case: &Case, scheme: &str, coarse: usize) -> f64 {
    let error = |n: usize| {
        case.set(format!("grid.scheme={scheme}")).set(format!("parameters.n={n}")).solve().number("error.max")
    };
    (error(coarse) / error(4 * coarse)).log2() / 2.0
}

#[test]
fn a_disc_and_a_ball_of_given_value_are_of_second_order() {
    let shapes = [
        ("['n', 'n']", "(x - 0.51)^2 + (y - 0.48)^2", 24),
        ("['n', 'n', 'n']", "(x - 0.51)^2 + (y - 0.48)^2 + (z - 0.5)^2", 12),
    ];
    for (cells, squared, coarse) in shapes {
        // Only on the outline is the value that of `exact`.
        let case = Case::new(format!(
            "parameters.n = 8\ngrid.cells = {cells}\nequation.exact = 'exp(x)*sin(20*({squared} - 0.2))'
            regions.outside = {{ where = '{squared} >= 0.2', value = 0 }}"
        ));
        VOLUME_SCHEMES.iter().for_each(|scheme| assert_near(order(&case, scheme, coarse), 2.0, 0.25));
    }
}

#[test]
fn finite_volumes_are_direct_and_of_second_order_for_every_mix_of_sides() {
    let wave = |axis: &str| format!("(2 + sin(2*pi*{axis} + 1))");
    let sides = |axis: &str, other: &str, kind: usize| {
        let side = |end: &str, sign: &str, is_inflow: bool| match is_inflow {
            true => format!("boundary.{axis}_{end}.inflow = '{sign}2*pi*cos(1)*{}'\n", wave(other)),
            false => String::new(),
        };
        if kind == 4 {
            format!("boundary.{axis} = 'periodic'\n")
        } else {
            side("min", "-", kind & 1 > 0) + &side("max", "", kind & 2 > 0)
        }
    };
    for kinds in 0..25 {
        let case = Case::new(format!(
            "parameters.n = 8\ngrid.cells = ['n', 'n + n/4']\nequation = {{ exact = '{}*{}', reaction = 'u' }}\nsolver.method = 'newton'\n{}{}",
            wave("x"),
            wave("y"),
            sides("x", "y", kinds % 5),
            sides("y", "x", kinds / 5)
        ));
        assert_near(order(&case, "finite-volume", 12), 2.0, 0.1);
        assert_eq!(solved(&case, "finite-volume").solves(), 2);
    }
}

#[test]
fn every_method_agrees_on_finite_volumes_with_a_nonlinear_side() {
    let case = Case::new(
        "grid = { cells = [64, 66], scheme = 'finite-volume' }
        equation = { conductivity = ['1 + x*y', '3 + sin(5*x)'], reaction = 'u^2/3', source = 2 }
        boundary = { x_min.value = 'y', x_max.inflow = '0.3*(1 - u^3)', y_max.inflow = 'x' }",
    );
    let newton = case.set("solver.method=newton").solve();
    for setting in ["method=series", "method=picard", "preconditioner=multigrid"] {
        assert_agree(&case.set(format!("solver.{setting}")).solve(), &newton, 3e-8);
    }
    let truncated = case.set("solver.adomian_order=12").set("solver.conductivity_order=24").solve();
    assert_agree(&truncated, &newton, 1e-6);
}

#[test]
fn a_probe_on_a_face_has_the_sides_value() {
    let case = Case::new(
        "grid = { cells = [5, 4], scheme = 'finite-volume' }\noutput.probes = [[0, 0.3], [1, 0.5], [0.95, 0]]
        boundary = { default.inflow = 0, x_min.value = 3, x_max.inflow = '2*(0 - u)' }",
    );
    let run = case.solve();
    [3.0, 1.0, 1.1]
        .iter()
        .enumerate()
        .for_each(|(k, u)| assert_near(run.number(&format!("probes.{k}.value")), *u, 1e-7));
}

#[test]
fn a_measured_region_has_what_crosses_its_outline() {
    let case = Case::new(format!(
        "grid.cells = [20, 10]\n{ACROSS}regions = {{ left.where = 'x < 0.3', part = {{ side = 'x_min', where = 'y < 0.4' }} }}"
    ));
    for scheme in ["lumped", "consistent", "finite-volume"] {
        let run = solved(&case, scheme);
        let expected = [
            ("left.inflow", 1.0),
            ("left.volume", 0.3),
            ("left.u.mean", 0.85),
            ("part.inflow", 0.4),
            ("part.u.mean", 1.0),
        ];
        expected
            .iter()
            .for_each(|(path, value)| assert_near(run.number(&format!("regions.{path}")), *value, 1e-8));
    }
}

#[test]
fn a_total_is_exact_on_any_grid_and_the_series_takes_it() {
    let case = Case::new(
        "grid.cells = [37, 23]\nsolver.method = 'series'\nboundary = { default.inflow = 0, x_max.value = 0 }
        regions = { heater = { where = 'x <= 0.05 && y <= 0.05', total = 2 }, well = { at = [0.31, 1], total = 1 } }",
    );
    for scheme in ["lumped", "consistent", "finite-volume"] {
        assert_near(solved(&case, scheme).number("inflow.x_max"), -3.0, 1e-10);
    }
}

#[test]
fn a_pocket_is_left_out_unless_it_is_heated_or_reacts() {
    let case = Case::new(format!(
        "grid.cells = [40, 40]\nequation.conductivity = {POCKET}\n{ACROSS}output.probes = [[0.5, 0.8], [0.25, 0.5]]"
    ));
    for scheme in VOLUME_SCHEMES {
        let run = solved(&case, scheme);
        run.assert_logs("1 pocket").assert_no_warning();
        assert!(run.value("probes.0.value").is_null() && run.u().iter().any(|u| u.is_nan()));
        [("inflow.x_min", 0.5), ("u.mean", 0.5), ("probes.1.value", 0.75)]
            .iter()
            .for_each(|(path, value)| assert_near(run.number(path), *value, 1e-7));

        let with = |setting: &str| case.set(format!("grid.scheme={scheme}")).set(setting);
        with("equation.source=1").fails(BadInput, &["pocket", "x = 0.4", "net source of 0.04"]);
        assert_near(with("equation.reaction=u - 7").solve().number("probes.0.value"), 7.0, 1e-6);
        // Only the channel's own area has a source, and the holes' formula is of no use.
        let heated = with("equation.source=y <= 0.5 ? 4 : y < 0.6 ? 1/0 : 0").solve();
        assert_near(heated.number("inflow.x_min") + heated.number("inflow.x_max"), -2.0, 1e-6);
    }
}

#[test]
fn only_finite_volumes_keep_corners_apart() {
    let case = Case::new(format!(
        "grid.cells = [8, 8]\nfields.open.file = 'wall.txt'\nequation.conductivity = 'open'\n{ACROSS}"
    ));
    let row = |y: usize| (0..8).map(|x| if x == y { "0 " } else { "1 " }).collect::<String>() + "\n";
    case.write("wall.txt", (0..8).map(row).collect::<String>());
    assert!(solved(&case, "lumped").assert_logs("finite-volume").number("inflow.x_min") > 0.5);
    let tight = solved(&case, "finite-volume");
    assert!(tight.number("inflow.x_min").abs() < 1e-9 && !tight.log.contains("corner"));
}

#[test]
fn a_label_in_an_image_can_be_an_electrode() {
    let case = Case::new(
        "grid.cells = [8, 4]\nfields.label.file = 'labels.txt'\nregions.anode = { where = 'label == 2', value = 3 }
        boundary = { default.inflow = 0, x_max.value = 0 }",
    );
    case.write("labels.txt", "2 1 1 1\n2 1 1 1\n");
    VOLUME_SCHEMES
        .iter()
        .for_each(|scheme| assert_near(solved(&case, scheme).number("regions.anode.inflow"), 4.0, 1e-7));
}

#[test]
fn data_may_be_infinite_on_a_value_side() {
    let case = Case::new("grid.cells = [32, 8]\nequation = { source = 'x^(-1.4)', reaction = 'u/sqrt(y)' }");
    let run = case.solve();
    assert!(
        run.number("inflow.x_min") < 0.0 && run.number("inflow.y_min") < 0.0 && run.number("residual") < 1e-6
    );
    case.set("grid.scheme=consistent").fails(BadInput, &["equation.source", "x = 0"]);
}

#[test]
fn totals_that_cancel_in_a_pocket_are_left_out_with_it() {
    let case = Case::new(format!(
        "grid.cells = [40, 40]\nequation.conductivity = {POCKET}\n{ACROSS}
        regions = {{ a = {{ at = [0.45, 0.8], total = 1 }}, b = {{ where = 'x > 0.5 && y > 0.6', total = -1 }} }}"
    ));
    for scheme in VOLUME_SCHEMES {
        let run = solved(&case, scheme);
        assert!(run.assert_logs("1 pocket").value("regions.b.u.mean").is_null());
        assert_eq!([run.number("regions.a.inflow"), run.number("regions.b.inflow")], [0.0; 2]);
    }
}

#[test]
fn the_reaction_in_a_closed_part_must_take_up_its_source() {
    let case = Case::new(format!(
        "grid.cells = [20, 20]\nequation.conductivity = {POCKET}\n{ACROSS}output.probes = [[0.5, 0.8]]"
    ));
    for scheme in VOLUME_SCHEMES {
        let with = |reaction: &str, source: f64| {
            case.set(format!("grid.scheme={scheme}"))
                .set(format!("equation.reaction={reaction}"))
                .set(format!("equation.source={source}"))
        };
        for (reaction, source, u) in
            [("u/(1 + abs(u))", 0.9, 9.0), ("u^3", 0.0, 0.0), ("exp(u)", 1e-3, 1e-3f64.ln())]
        {
            assert_near(with(reaction, source).solve().number("probes.0.value"), u, 1e-5);
        }
        with("tanh(u)", 2.0).fails(NotConverged, &["pocket around x = 0.4", "between -1 and 1"]);
        for (reaction, source) in [("u/(1 + abs(u))", 2.0), ("exp(u)", 0.0)] {
            with(reaction, source).fails(NotConverged, &["no solution"]);
        }
    }
}

#[test]
fn a_side_that_nothing_conducts_to_fixes_nothing() {
    let case = Case::new(
        "grid = { cells = [16, 16], scheme = 'finite-volume' }\nequation.conductivity = [1, 'y > 0.25']
        boundary = { x = 'periodic', y_min.inflow = '5 - u', y_max.value = 1 }",
    );
    assert_near(case.solve().number("u.min"), 1.0, 1e-7);
    let fed = case.set("boundary={ x = 'periodic', y_min.value = 0, y_max.inflow = 1 }");
    fed.fails(BadInput, &["cut off every given value"]);
}

#[test]
fn nothing_leaves_the_whole_domain_beside_holes() {
    let case = Case::new(
        "grid.cells = [16, 16]\nequation = { conductivity = 'x > 0.25', source = 1 }\nboundary.y = 'periodic'
        regions = { all.where = 1, left.where = 'x < 0.5' }",
    );
    for scheme in VOLUME_SCHEMES {
        let run = solved(&case, scheme);
        assert_near(run.number("regions.all.inflow"), 0.0, 1e-7);
        assert_near(run.number("regions.left.inflow"), 0.25, 1e-7);
    }
}

#[test]
fn a_channel_two_cells_wide_has_an_estimate() {
    let case = Case::new(
        "grid.cells = [128, 128]\nequation = { conductivity = 'abs(y - 0.5) < 0.01', source = 'sin(32*pi*x)' }",
    );
    let run = solved(&case, "finite-volume");
    assert!(run.assert_logs("the discretisation error is about").number("discretisation_error") > 0.01);
}
