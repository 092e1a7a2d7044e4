//! a(u), anisotropy, lines, bodies of revolution and stretched axes.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::NotConverged;

use super::support::{Case, METHODS, VOLUME_SCHEMES, assert_near, combination};

#[test]
fn combinations_are_of_second_order_and_balance() {
    for seed in 0..30 {
        let (text, dimensions) = combination(seed);
        let (case, n) = (Case::new(&text), [48, 24, 12][dimensions - 1]);
        let error = |n: usize| case.set(format!("parameters.n={n}")).solve().number("error.l2");
        let order = (error(n) / error(3 * n)).log(3.0);
        assert!((1.75..2.35).contains(&order), "order {order} for\n{text}");

        // With these, the integral of f - r follows from the means of u.
        let ball = text.split("where = ").nth(1).and_then(|rest| rest.split(',').next());
        let mut job = case.set(format!("parameters.n={n}")).set_all(&[
            "equation.source=90",
            "equation.reaction=40*u",
            "regions.all.where=1",
        ]);
        if let Some(ball) = ball {
            job = job.set(format!("regions.inside.where={ball}"));
        }
        let run = job.solve();
        let made = |name: &str| {
            run.number(&format!("regions.{name}.volume"))
                * (90.0 - 40.0 * run.number(&format!("regions.{name}.u.mean")))
        };
        let sides = run.value("inflow").as_object().unwrap().values().map(|inflow| inflow.as_f64().unwrap());
        let of_ball = ball.map(|_| run.number("regions.ball.inflow") - made("inside"));
        let terms: Vec<_> = sides.chain(of_ball).chain([made("all")]).collect();
        // An inflow counts the source up to the true outline, and a volume is only sampled.
        let allowed = if ball.is_some() { 2e-3 } else { 1e-6 };
        assert_near(
            terms.iter().sum::<f64>() / terms.iter().map(|term| term.abs()).sum::<f64>(),
            0.0,
            allowed,
        );
    }
}

#[test]
fn kirchhoffs_potential_is_linear_whatever_the_law() {
    let laws = [
        ("1 + u^1.1", [2.0, 1.0], 1.55516, 1e-4),
        ("exp(u)", [10.0, 0.0], 9.3069, 2e-2),
        ("u", [10.0, 0.0], 50f64.sqrt(), 1e-3),
        ("sqrt(u)", [1.0, 0.0], 0.5f64.powf(2.0 / 3.0), 1e-3),
        ("u < 0.5 ? 1 : 10", [1.0, 0.0], 0.725, 1e-6),
        ("max(u - 2, 0.01)", [6.0, 0.0], 4.824_880_53, 1e-3),
    ];
    for ((law, [left, right], middle, tolerance), scheme) in
        laws.iter().flat_map(|law| VOLUME_SCHEMES.map(|scheme| (*law, scheme)))
    {
        for (cells, probe) in [("[128]", "0.5"), ("[128, 4]", "[0.5, 0.5]")] {
            let case = Case::new(format!(
                "grid = {{ cells = {cells}, scheme = '{scheme}' }}\nequation.conductivity = '{law}'\noutput.probes = [{probe}]
                boundary = {{ default.inflow = 0, x_min.value = {left}, x_max.value = {right} }}"
            ));
            assert_near(case.solve().number("probes.0.value"), middle, tolerance);
        }
    }
}

#[test]
fn an_aquifer_fills_from_dry_by_newton_and_by_picard() {
    // u^2 / 2 solves the Poisson problem, whose peak is 0.0736714.
    let case = Case::new("grid.cells = [64, 64]\nequation = { conductivity = 'u', source = 1 }");
    assert_near(case.solve().number("u.max"), (2.0 * 0.0736714f64).sqrt(), 1e-4);
    let mild = |method: &str| {
        case.set("equation.conductivity=1 + u^2").set("equation.source=20").set(method).solve()
    };
    assert_near(
        mild("solver.method=picard").number("u.max"),
        mild("solver.method=newton").number("u.max"),
        1e-7,
    );
}

#[test]
fn a_body_stays_cold_if_its_conductivity_lets_it() {
    // In Kirchhoff's potential w = u + u^2 / 2, the second problem is the first.
    let heat = "-8*exp(U/(1 + 0.2*U))";
    let case = Case::new(format!(
        "grid.cells = [48, 48]\nequation = {{ conductivity = '1 + u', reaction = '{}' }}",
        heat.replace('U', "(u + u^2/2)")
    ));
    let potential = case
        .set("equation.conductivity=1")
        .set(format!("equation.reaction={}", heat.replace('U', "u")))
        .solve()
        .number("u.max");
    let u = case.solve().number("u.max");
    assert!(potential < 2.0);
    assert_near(u + u * u / 2.0, potential, 1e-6);
}

#[test]
fn a_smooth_law_leaves_the_full_grid_few_iterations() {
    let case = Case::new(
        "grid.cells = [512, 512]\nequation = { conductivity = '1 + u^2', exact = 'sin(pi*x)*sin(pi*y)' }",
    );
    assert!(case.solve().solves() <= 15);
    assert!(case.set("equation.source=1000").solve().solves() <= 15);
}

#[test]
fn constant_anisotropy_and_a_stretched_last_axis_are_direct() {
    let case = Case::new(
        "grid = { cells = [40, 30], y.nodes = 's^2' }\nequation = { conductivity = [1, 1e4], source = 1 }",
    );
    for (scheme, method) in
        VOLUME_SCHEMES.iter().flat_map(|scheme| ["auto", "newton"].map(|method| (scheme, method)))
    {
        let run = case.set(format!("grid.scheme={scheme}")).set(format!("solver.method={method}")).solve();
        assert_eq!((run.solves(), run.text("preconditioner")), (2, "poisson"));
        assert_near(run.number("u.max") * 8e4, 1.0, 0.01);
    }
}

#[test]
fn every_method_solves_a_line() {
    let case = Case::new(
        "grid = { cells = [400], x.nodes = 's*(1 + s)/2' }\nequation = { conductivity = '1 + x', reaction = 'sinh(u)', exact = 'cos(3*x)' }",
    );
    for (method, scheme) in METHODS.iter().flat_map(|method| VOLUME_SCHEMES.map(|scheme| (method, scheme))) {
        let run = case.set(format!("solver.method={method}")).set(format!("grid.scheme={scheme}")).solve();
        assert!(run.number("error.max") < 5e-5, "{run}");
        assert_eq!(run.text("method"), if *method == "auto" { "newton" } else { method });
    }
}

#[test]
fn a_thin_strip_is_not_taken_for_a_line() {
    Case::new("grid.cells = [50, 2]\nequation.source = 1").solve().assert_logs("cells = [50]");
}

#[test]
fn totals_are_over_the_whole_body() {
    for (grid, volume, peak) in [
        ("cells = [50], coordinates = 'spherical'", 4.0 / 3.0 * PI, 1.0 / 6.0),
        ("cells = [50], coordinates = 'cylindrical'", PI, 0.25),
    ] {
        for scheme in VOLUME_SCHEMES {
            let run = Case::new(format!(
                "grid = {{ {grid}, scheme = '{scheme}' }}\nequation.source = 1\noutput.probes = [0]"
            ))
            .solve();
            assert_near(run.number("inflow.x_max"), -volume, 1e-9);
            assert_near(run.number("probes.0.value"), peak, 1e-4);
            assert_eq!(run.number("inflow.x_min"), 0.0);
        }
    }
}

#[test]
fn data_follow_the_cells_of_a_stretched_axis_or_else_its_coordinates() {
    let case = Case::new(
        "grid = { cells = [2, 3], y.widths = [1, 1, 2], scheme = 'finite-volume' }\nfields.k.file = 'k.txt'\nequation.conductivity = 'k'
        boundary = { default.inflow = 0, y_min.value = 1, y_max.value = 0 }",
    );
    for (layers, resistance) in [("1 1\n2 2\n8 8\n", 1.0 + 0.5 + 0.25), ("1 1\n8 8\n", 2.0 + 0.25)] {
        case.write("k.txt", layers);
        assert_near(case.solve().number("inflow.y_min"), 1.0 / resistance, 1e-7);
    }
}

#[test]
fn inflows_are_right_however_near_the_centres_lie_to_a_side() {
    let case = Case::new(
        "grid = { cells = [50000], scheme = 'finite-volume' }\nsolver.tolerance = 1e-4
        equation = { conductivity = '1 + x/3', reaction = 'u^2/2', exact = 'sin(3*x)' }",
    );
    for method in ["series", "newton"] {
        let run = case.set(format!("solver.method={method}")).solve();
        assert_near(run.number("inflow.x_min"), -3.0, 1e-2);
        assert_near(run.number("inflow.x_max"), 4.0 * 3f64.cos(), 1e-2);
    }
}

#[test]
fn a_load_that_the_conductivity_cannot_carry_has_no_solution() {
    // Each with a load that it can just carry, the largest |u| then, and loads that it cannot.
    let problems = [
        ("conductivity = 'exp(-u)', source = 'q'", "", 7.9, 80f64.ln(), [8.01, 10.0]),
        ("conductivity = 'exp(-u)', source = 'q'", "x_max.inflow = '-1e12*u'", 7.9, 80f64.ln(), [8.1, 50.0]),
        ("conductivity = 'exp(u)'", "x_max.inflow = '-q'", 0.99, 100f64.ln(), [1.01, 1.2]),
        ("conductivity = '1/(1 + u^2)'", "x_max.inflow = 'q'", 1.57, 1.57f64.tan(), [1.58, 2.0]),
        ("conductivity = '1 + u'", "x_max.inflow = '-q'", 0.495, 0.9, [0.501, 0.55]),
    ];
    for ((equation, side, carried, peak, overloads), scheme) in
        problems.iter().flat_map(|problem| VOLUME_SCHEMES.map(|scheme| (problem, scheme)))
    {
        let case = Case::new(format!(
            "parameters.q = {carried}\ngrid = {{ cells = [20], scheme = '{scheme}' }}\nequation = {{ {equation} }}
            boundary = {{ {side} }}\noutput.probes = [0.5, 1]"
        ));
        let run = case.solve();
        assert_near(
            run.number("probes.0.value").abs().max(run.number("probes.1.value").abs()) / peak,
            1.0,
            1e-4,
        );
        for load in overloads {
            case.set(format!("parameters.q={load}"))
                .fails(NotConverged, &["no solution", "equation.conductivity"]);
        }
    }
    let spot = Case::new(
        "grid = { cells = [13, 8], coordinates = 'cylindrical' }\nequation.conductivity = 'sqrt(1.2 - u)'
        boundary = { x_max.inflow = -0.04, y_max.inflow = 0, y_min.value = 0.9 }
        regions = { p = { at = [0, 0.99], total = 2 }, t = { where = 'x > 0.45 && y > 0.6', total = -1.3 } }",
    );
    spot.fails(NotConverged, &["no solution"]);
    let square = Case::new("grid.cells = [32, 32]\nequation = { conductivity = 'exp(-u)', source = 20 }");
    square.fails(NotConverged, &["can carry no more"]);
}

#[test]
fn a_total_on_the_axis_is_a_wire_and_an_inflow_there_gets_a_warning() {
    let case = Case::new(
        "grid = { cells = [40, 4], coordinates = 'cylindrical' }\nboundary = { default.inflow = 0, x_max.value = 0 }
        regions.wire = { side = 'x_min', total = 1 }\noutput.probes = [[0.5, 0.5]]",
    );
    for scheme in VOLUME_SCHEMES {
        let run = case.set(format!("grid.scheme={scheme}")).solve();
        assert_near(run.assert_no_warning().number("probes.0.value"), 2f64.ln() / (2.0 * PI), 1e-4);
        assert_eq!([run.number("regions.wire.inflow"), run.number("regions.wire.volume")], [1.0, 0.0]);
        assert!(run.text("discretisation_error_note").contains("infinite"));
    }
    case.set("boundary.x_min.inflow=1").solve().assert_logs("crosses no area");
    let ball =
        Case::new("grid = { cells = [40], coordinates = 'spherical' }\nregions.core = { at = 0, total = 1 }");
    assert!(ball.solve().text("discretisation_error_note").contains("infinite"));
}

#[test]
fn a_jump_in_the_law_costs_few_steps() {
    let case = Case::new(
        "grid.cells = [32, 32]\nequation.conductivity = 'u > 0.5 ? 100 : 1'
        boundary = { default.value = 0.12, x_min.inflow = 45, y_max.value = 0.4 }",
    );
    for scheme in VOLUME_SCHEMES {
        let job = case.set(format!("grid.scheme={scheme}"));
        let (run, potential) = (job.solve(), job.set("equation.conductivity=1").solve().number("u.max"));
        assert_near(run.number("u.max"), 0.5 + (potential - 0.5) / 100.0, 1e-7);
        assert!(run.solves() < 100, "{run}");
    }
}

#[test]
fn a_law_and_a_falling_reaction_give_the_state_that_the_flow_settles_in() {
    // The values are from a monotone iteration in Kirchhoff's potential.
    let problems = [
        (18, "1 + 0.13*u", "-(18.44 + 31.64*(1 + tanh(4*(u - 1.2))) + 74.3*(1 + tanh(4*(u - 5))))", 4.538755),
        (18, "1 + 0.18*u", "-(18.96 + 30.63*(1 + tanh(4*(u - 1.2))) + 76.7*(1 + tanh(4*(u - 5))))", 4.160389),
        (34, "1 + 0.1*u", "-20*exp(u/(1 + 0.2*u))", 36.512368),
    ];
    for (cells, a, r, peak) in problems {
        let case = Case::new(format!(
            "grid.cells = [{cells}, {cells}]\nequation = {{ conductivity = '{a}', reaction = '{r}' }}"
        ));
        assert_near(case.solve().number("u.max"), peak, 2e-6);
    }
}

#[test]
fn a_point_well_that_runs_dry_is_told_to_take_a_size() {
    let run = Case::new(
        "grid = { cells = [12, 12], scheme = 'lumped' }
        equation.conductivity = '1e-4*u'
        boundary.default.value = 20
        regions.well = { at = [0.5, 0.5], total = -0.06 }",
    )
    .fails(NotConverged, &["give regions.well a size", "`where`", "total"]);
    assert!(!run.log.contains("raise grid.cells"), "{run}");
}
