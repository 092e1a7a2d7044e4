//! a(u), anisotropy, lines, bodies of revolution and stretched axes.

use std::f64::consts::PI;

use crate::support::{Case, METHODS, VOLUME_SCHEMES, assert_near, assert_same_bits};

/// A seeded source of choices.
struct Dice(u64);

impl Dice {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        choices[(self.0 >> 33) as usize % choices.len()]
    }
}

/// A problem with a known solution on `parameters.n` cells, whose sides each have a value, a flux or a nonlinear
/// inflow. Also its number of axes.
fn manufactured(seed: u64) -> (String, usize) {
    let mut dice = Dice(seed.wrapping_mul(0x9E3779B97F4A7C15));
    let names = &["x", "y", "z"][..dice.pick(&[1, 2, 2, 2, 3])];
    let coordinates = dice.pick(&["cartesian", "cylindrical", "spherical"][..4 - names.len()]);
    let mut text =
        format!("parameters.n = 8\ngrid.cells = {:?}\n", &["n", "n + 2*floor(n/12)", "n"][..names.len()]);
    text += &format!("grid.scheme = '{}'\ngrid.coordinates = '{coordinates}'\n", dice.pick(&VOLUME_SCHEMES));
    let is_radius = |axis: usize| axis == 0 && coordinates != "cartesian";
    let periodic: Vec<_> =
        (0..names.len()).map(|axis| !is_radius(axis) && dice.pick(&[true, false, false, false])).collect();
    // Each factor of the solution, and its derivative.
    let factor = |axis: usize| match (names[axis], periodic[axis]) {
        (name, true) => {
            [format!("(1.2 + 0.4*sin(2*pi*{name} + 1))"), format!("(0.8*pi*cos(2*pi*{name} + 1))")]
        }
        (name, false) => [format!("(1 + 0.4*cos(2*{name}))"), format!("(-0.8*sin(2*{name}))")],
    };
    let product = |differentiated: Option<usize>| {
        (0..names.len())
            .map(|axis| factor(axis)[usize::from(differentiated == Some(axis))].clone())
            .collect::<Vec<_>>()
            .join("*")
    };
    let (exact, law) = (product(None), dice.pick(&["1", "1", "(1 + u^2)", "exp(u)", "u"]));
    let rough = dice.pick(&["1", "(2 + cos(2*pi*x))"]);
    let weights = dice.pick(&[[1.0; 3], [1.0, 3.0, 0.4]]);
    let conductivity: Vec<_> =
        (0..names.len()).map(|axis| format!("{}*{rough}*{law}", weights[axis])).collect();
    text += &format!(
        "equation = {{ conductivity = {conductivity:?}, reaction = '{}', exact = '{exact}' }}\n",
        dice.pick(&["u", "u^3"])
    );
    for (axis, name) in names.iter().enumerate() {
        let start = if is_radius(axis) { dice.pick(&[0.0, 0.5]) } else { 0.3 };
        text += &format!("grid.{name}.nodes = '{start} + s + {}*sin(2*pi*s)'\n", dice.pick(&[0.0, 0.08]));
        if periodic[axis] {
            text += &format!("boundary.{name} = 'periodic'\n");
        }
        for (end, sign) in [("min", "-"), ("max", "")]
            .into_iter()
            .skip(usize::from(start == 0.0))
            .filter(|_| !periodic[axis])
        {
            let flux = format!(
                "{sign}{}*{}",
                conductivity[axis].replace('u', &format!("({exact})")),
                product(Some(axis))
            );
            let conditions = [
                format!("value = '{exact}'"),
                format!("inflow = '{flux}'"),
                format!("inflow = '{flux} + ({exact})^3 - u^3'"),
            ];
            text += &format!("boundary.{name}_{end}.{}\n", conditions[dice.pick(&[0, 1, 2])]);
        }
    }
    if names.len() > 1 && dice.pick(&[true, false, false]) {
        let ball: Vec<_> = names.iter().map(|name| format!("({name} - 0.77)^2")).collect();
        text += &format!("regions.ball = {{ where = '{} < 0.05', value = '{exact}' }}\n", ball.join(" + "));
    }
    (text, names.len())
}

#[test]
fn combinations_are_of_second_order_balance_and_have_the_same_bits_on_any_ranks() {
    for seed in 0..30 {
        let (text, dimensions) = manufactured(seed);
        let (case, n) = (Case::new(&text), [48, 24, 12][dimensions - 1]);
        let on = |ranks: usize, n: usize| case.on(ranks).set(format!("parameters.n={n}")).solve();
        let (coarse, split) = (on(1, n), on(3, n));
        assert_same_bits(&split, &coarse);
        assert_eq!(split.value("inflow"), coarse.value("inflow"), "{text}");
        let order = (coarse.number("error.l2") / on(1, 3 * n).number("error.l2")).log(3.0);
        assert!((1.75..2.35).contains(&order), "order {order} for\n{text}");

        // With these, the integral of f - r follows from the means of u.
        let ball = text.split("where = ").nth(1).and_then(|rest| rest.split(',').next());
        let mut job = case.on(1).set(format!("parameters.n={n}")).set_all(&[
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
        assert_near(terms.iter().sum::<f64>() / terms.iter().map(|term| term.abs()).sum::<f64>(), 0.0, 1e-6);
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
            assert_near(case.on(1).solve().number("probes.0.value"), middle, tolerance);
        }
    }
}

#[test]
fn an_aquifer_fills_from_dry_by_newton_and_by_picard() {
    // u^2 / 2 solves the Poisson problem, whose peak is 0.0736714.
    let case = Case::new("grid.cells = [64, 64]\nequation = { conductivity = 'u', source = 1 }");
    assert_near(case.on(2).solve().number("u.max"), (2.0 * 0.0736714f64).sqrt(), 1e-4);
    let mild = |method: &str| {
        case.on(2).set("equation.conductivity=1 + u^2").set("equation.source=20").set(method).solve()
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
        .on(1)
        .set("equation.conductivity=1")
        .set(format!("equation.reaction={}", heat.replace('U', "u")))
        .solve()
        .number("u.max");
    let u = case.on(2).solve().number("u.max");
    assert!(potential < 2.0);
    assert_near(u + u * u / 2.0, potential, 1e-6);
}

#[test]
fn a_smooth_law_leaves_the_full_grid_few_iterations() {
    let case = Case::new(
        "grid.cells = [512, 512]\nequation = { conductivity = '1 + u^2', exact = 'sin(pi*x)*sin(pi*y)' }",
    );
    assert!(case.on(2).solve().solves() <= 15);
    assert!(case.on(2).set("equation.source=1000").solve().solves() <= 15);
}

#[test]
fn constant_anisotropy_and_a_stretched_last_axis_are_direct() {
    let case = Case::new(
        "grid = { cells = [40, 30], y.nodes = 's^2' }\nequation = { conductivity = [1, 1e4], source = 1 }",
    );
    for (scheme, method) in
        VOLUME_SCHEMES.iter().flat_map(|scheme| ["auto", "newton"].map(|method| (scheme, method)))
    {
        let run =
            case.on(3).set(format!("grid.scheme={scheme}")).set(format!("solver.method={method}")).solve();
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
        let run =
            case.on(2).set(format!("solver.method={method}")).set(format!("grid.scheme={scheme}")).solve();
        assert!(run.number("error.max") < 5e-5, "{run}");
        assert_eq!(run.text("method"), if *method == "auto" { "newton" } else { method });
    }
}

#[test]
fn a_thin_strip_is_not_taken_for_a_line() {
    Case::new("grid.cells = [50, 2]\nequation.source = 1").on(1).solve().assert_logs("cells = [50]");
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
            .on(1)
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
        assert_near(case.on(3).solve().number("inflow.y_min"), 1.0 / resistance, 1e-7);
    }
}

#[test]
fn inflows_are_right_however_near_the_centres_lie_to_a_side() {
    let case = Case::new(
        "grid = { cells = [50000], scheme = 'finite-volume' }\nsolver.tolerance = 1e-4
        equation = { conductivity = '1 + x/3', reaction = 'u^2/2', exact = 'sin(3*x)' }",
    );
    for method in ["series", "newton"] {
        let run = case.on(1).set(format!("solver.method={method}")).solve();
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
        let run = case.on(1).solve();
        assert_near(
            run.number("probes.0.value").abs().max(run.number("probes.1.value").abs()) / peak,
            1.0,
            1e-4,
        );
        for load in overloads {
            case.on(1)
                .set(format!("parameters.q={load}"))
                .ends_with(3)
                .assert_error(&["no solution", "equation.conductivity"]);
        }
    }
    let spot = Case::new(
        "grid = { cells = [13, 8], coordinates = 'cylindrical' }\nequation.conductivity = 'sqrt(1.2 - u)'
        boundary = { x_max.inflow = -0.04, y_max.inflow = 0, y_min.value = 0.9 }
        regions = { p = { at = [0, 0.99], total = 2 }, t = { where = 'x > 0.45 && y > 0.6', total = -1.3 } }",
    );
    spot.on(1).ends_with(3).assert_error(&["no solution"]);
    let square = Case::new("grid.cells = [32, 32]\nequation = { conductivity = 'exp(-u)', source = 20 }");
    square.on(3).ends_with(3).assert_error(&["can carry no more"]);
}

#[test]
fn a_total_on_the_axis_is_a_wire_and_an_inflow_there_gets_a_warning() {
    let case = Case::new(
        "grid = { cells = [40, 4], coordinates = 'cylindrical' }\nboundary = { default.inflow = 0, x_max.value = 0 }
        regions.wire = { side = 'x_min', total = 1 }\noutput.probes = [[0.5, 0.5]]",
    );
    for scheme in VOLUME_SCHEMES {
        let run = case.on(2).set(format!("grid.scheme={scheme}")).solve();
        assert_near(run.assert_no_warning().number("probes.0.value"), 2f64.ln() / (2.0 * PI), 1e-4);
        assert_eq!([run.number("regions.wire.inflow"), run.number("regions.wire.volume")], [1.0, 0.0]);
        assert!(run.text("discretisation_error_note").contains("infinite"));
    }
    case.on(1).set("boundary.x_min.inflow=1").solve().assert_logs("crosses no area");
    let ball =
        Case::new("grid = { cells = [40], coordinates = 'spherical' }\nregions.core = { at = 0, total = 1 }");
    assert!(ball.on(1).solve().text("discretisation_error_note").contains("infinite"));
}

#[test]
fn a_jump_in_the_law_costs_few_steps() {
    let case = Case::new(
        "grid.cells = [32, 32]\nequation.conductivity = 'u > 0.5 ? 100 : 1'
        boundary = { default.value = 0.12, x_min.inflow = 45, y_max.value = 0.4 }",
    );
    for scheme in VOLUME_SCHEMES {
        let job = case.on(2).set(format!("grid.scheme={scheme}"));
        let (run, potential) =
            (job.clone().solve(), job.set("equation.conductivity=1").solve().number("u.max"));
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
        assert_near(case.on(1).solve().number("u.max"), peak, 2e-6);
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
    .on(1)
    .ends_with(3);
    run.assert_error(&["give regions.well a size", "`where`", "total"]);
    assert!(!run.log.contains("raise grid.cells"), "{run}");
}
