//! The estimate of the discretisation error, against the true error.

use super::support::{Case, Outcome};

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
        let case = Case::new(format!("{problem}\ngrid.cells = [8, 8]"));
        for (cells, method) in
            [("[24,24]", "auto"), ("[37,51]", "newton"), ("[129,70]", "auto"), ("[200,255]", "newton")]
        {
            let run = case.set(format!("grid.cells={cells}")).set(format!("solver.method={method}")).solve();
            assert!((1.0 / 1.5..1.5).contains(&overstatement(&run)), "{problem}\n{run}");
        }
    }
    let loose = Case::new(format!("{}\ngrid.cells = [128, 128]\nsolver.tolerance = 1e-3", problems[0]));
    assert!(overstatement(&loose.set("solver.method=newton").solve()) > 0.3);
    let boxed = Case::new(
        "grid.cells = [33, 20, 41]\nequation = { reaction = 'u^2', exact = 'sin(3*x + 2*y)*exp(z)' }",
    );
    assert!((1.0 / 1.5..1.5).contains(&overstatement(&boxed.solve())));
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
        let case = Case::new(format!("{problem}\ngrid.cells = [8, 8]"));
        for cells in [64, 101, 128] {
            let run = case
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
    .solve();
    assert!((0.5..2.0).contains(&overstatement(&run)), "{}\n{run}", overstatement(&run));
}
