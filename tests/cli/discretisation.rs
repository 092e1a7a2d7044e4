//! The estimate of the discretisation error, against the true error.

use crate::support::{Case, Outcome};

/// The estimate over the true error.
fn overstatement(run: &Outcome) -> f64 {
    let size = run.number("u.max").max(-run.number("u.min"));
    run.number("discretisation_error") * size / run.number("error.max")
}

#[test]
fn it_is_within_a_factor_of_one_and_a_half_on_smooth_problems() {
    let problems = [
        "equation = { conductivity = '1 + x^2 + y^2', reaction = 'exp(-u^2) + atan(u)', exact = 'sin(3*pi*x)*sin(2*pi*y)' }",
        "equation.exact = 'exp(2*x*y)*cos(4*y)'",
        "equation = { reaction = '50*sinh(u)', exact = 'cos(pi*x)*y^4' }\nboundary.x_min.inflow = 0",
        "equation = { reaction = '-30*u', exact = 'sin(2*pi*x)*exp(y)' }\nboundary.x = 'periodic'",
        "equation.exact = 'cos(pi*x)*cos(2*pi*y)'\nboundary.default.inflow = 0",
        "equation = { reaction = 'u^3', exact = 'x^4*sin(5*y)' }\ngrid.scheme = 'consistent'\nsolver.initial_guess = 'x'",
    ];
    for problem in problems {
        let case = Case::new(format!("{problem}\ngrid.cells = [8, 8]\ncheckpoint.enabled = false"));
        for (cells, method) in
            [("[24,24]", "auto"), ("[37,51]", "newton"), ("[129,70]", "auto"), ("[200,255]", "newton")]
        {
            let run =
                case.on(1).set(format!("grid.cells={cells}")).set(format!("solver.method={method}")).solve();
            assert!((1.0 / 1.5..1.5).contains(&overstatement(&run)), "{problem}\n{run}");
        }
    }
    let loose = Case::new(format!("{}\ngrid.cells = [128, 128]\nsolver.tolerance = 1e-3", problems[0]));
    assert!(overstatement(&loose.on(1).set("solver.method=newton").solve()) > 0.3);
    let boxed = Case::new(
        "grid.cells = [33, 20, 41]\nequation = { reaction = 'u^2', exact = 'sin(3*x + 2*y)*exp(z)' }",
    );
    assert!((1.0 / 1.5..1.5).contains(&overstatement(&boxed.on(3).solve())));
}

#[test]
fn it_is_within_a_factor_of_five_across_a_jump() {
    let layers = "parameters.p = 0.3
        equation = { conductivity = 'if(x < p, 1, 10)', source = 0, exact = 'min(x, p) + max(x - p, 0)/10' }";
    let disc = "parameters.p = 0.3
        equation.conductivity = 'if(x^2 + y^2 < p^2, 10, 1)'
        equation.exact = 'if(x^2 + y^2 < p^2, (x^2 + y^2)/10, x^2 + y^2 - 0.9*p^2)'
        equation.source = -4";
    for (problem, place) in [(layers, 0.3), (layers, 1.0 / 3.0), (layers, 0.5021), (disc, 0.5), (disc, 0.77)]
    {
        let case = Case::new(format!("{problem}\ngrid.cells = [8, 8]\ncheckpoint.enabled = false"));
        for cells in [64, 101, 128] {
            let run = case
                .on(1)
                .set(format!("grid.cells=[{cells},{cells}]"))
                .set(format!("parameters.p={place}"))
                .solve();
            assert!((0.2..5.0).contains(&overstatement(&run)), "{}\n{run}", overstatement(&run));
        }
    }
}

#[test]
fn a_singular_corner_lowers_the_order() {
    let run = Case::new(
        "grid.cells = [96, 96]\nequation = { source = 0, exact = '(x^2 + y^2)^(1/3)*sin(2/3*atan2(y, x))' }",
    )
    .on(2)
    .solve();
    assert!((0.5..2.0).contains(&overstatement(&run)), "{}\n{run}", overstatement(&run));
}

#[test]
fn above_one_percent_it_warns_once_with_the_place_and_cells_that_do() {
    let case = Case::new("grid.cells = [48, 48]\nequation.exact = 'exp(-200*((x - 0.25)^2 + (y - 0.75)^2))'");
    let run = case.on(3).solve();
    assert_eq!(run.log.matches("warning: the discretisation error").count(), 1, "{run}");
    let cells = run
        .assert_logs("x = 0.25, y = 0.75")
        .log
        .split("grid.cells = ")
        .nth(1)
        .unwrap()
        .split(" would")
        .next()
        .unwrap();
    let refined = case.on(1).set(format!("grid.cells={cells}")).solve();
    assert!(refined.number("error.max") < 0.01 && !refined.log.contains("warning"), "{refined}");
    assert!(refined.stdout.contains("discretisation error"));
    for cells in [255, 256] {
        let narrow = format!(
            "grid = {{ cells = [{cells}, {cells}], x = [-1, 1], y = [-1, 1] }}\nequation.source = 'exp(-(x^2 + y^2)/1e-6)'"
        );
        Case::new(narrow).on(1).solve().assert_logs("narrower than a cell");
    }
}

#[test]
fn it_is_null_with_a_reason_where_no_coarser_grid_can_tell() {
    let case = Case::new("grid.cells = [10, 10]\nfields.k.file = 'k.txt'\nequation.source = 1");
    case.write("k.txt", "1 2 3 4 5\n".repeat(5));
    let reasons: [(&[&str], &str); 4] = [
        (&["solver.adomian_order=2"], "given orders"),
        (&["grid.cells=[50,2]"], "too few cells"),
        (&["grid.cells=[5,5]", "equation.conductivity=k"], "the field k"),
        (&["equation.conductivity=1 + (x < 0.5)"], "jump"),
    ];
    for (settings, reason) in reasons {
        let run = case.on(2).set_all(settings).solve();
        assert!(
            run.value("discretisation_error").is_null()
                && run.text("discretisation_error_note").contains(reason),
            "{run}"
        );
        assert!(run.stdout.contains(reason));
    }
    let with_data = |cells| {
        case.on(2).set("equation.conductivity=k").set(format!("grid.cells=[{cells},{cells}]")).solve()
    };
    let fall = with_data(20).number("discretisation_error") / with_data(40).number("discretisation_error");
    assert!((3.0..5.0).contains(&fall), "{fall}");
}
