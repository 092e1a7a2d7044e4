//! Problems whose answers are known in closed form, or from other solvers.

use std::f64::consts::PI;

use super::support::{Case, METHODS, SCHEMES, assert_agree, assert_near, assert_same_bits};

const TORSION: &str = "grid.cells = [64, 64]\nequation.source = 1";
/// The peak of the discrete solution, as in scikit-fem's tests of its example 1.
const TORSION_PEAK: f64 = 0.073657185490792;

#[test]
fn torsion_of_a_square_bar() {
    let case = Case::new(TORSION);
    let run = case.solve();
    assert_near(run.number("u.max"), TORSION_PEAK, 1e-12);
    for side in ["x_min", "x_max", "y_min", "y_max"] {
        assert_near(run.number(&format!("inflow.{side}")), -0.25, 1e-12);
    }
    assert_same_bits(&case.set("equation.source=-3^2 + 2**-1*4 + 2^2^3/32").solve(), &run);
}

/// The figure is that of scikit-fem's tests of its example 9.
#[test]
fn torsion_in_a_cube() {
    assert_near(Case::new(TORSION).set("grid.cells=[15,15,15]").solve().number("u.max"), 0.05528521, 1e-8);
}

#[test]
fn no_tolerance_depends_on_the_units() {
    let case = Case::new(
        r#"grid.cells = [20, 14]
        parameters = { a = 1, size = 1 }
        equation = { conductivity = "a*(1 + x)", reaction = "5*a*size*sinh(u/size)", source = "20*a*size" }"#,
    );
    for method in METHODS {
        let job = case.set(format!("solver.method={method}"));
        let peak = job.solve().number("u.max");
        for (a, size) in [(1e-15, 1.0), (1e12, 1e-20), (1.0, 1e30)] {
            let run = job.set(format!("parameters.a={a:e}")).set(format!("parameters.size={size:e}"));
            assert_near(run.solve().number("u.max") / size, peak, 2e-8 * peak);
        }
    }
}

#[test]
fn a_multilinear_solution_is_exact_on_any_grid() {
    let case = Case::new("grid = { cells = [2, 2], x = [-1, 2] }\nequation.exact = '1 + x - 2*y + x*y'");
    for cells in ["[2,2]", "[2,9]", "[17,2]", "[3,3]", "[19,23]"] {
        for scheme in SCHEMES {
            let run = case.set(format!("grid.cells={cells}")).set(format!("grid.scheme={scheme}"));
            assert_near(run.solve().number("error.max"), 0.0, 1e-13);
        }
    }
    let probed = ["grid.cells=[5,2,7]", "equation.exact=x*y*z + z", "output.probes=[[0.3,0.7,0.55],[2,1,1]]"];
    let run = case.set_all(&probed).solve();
    assert_near(run.number("probes.0.value"), 0.3 * 0.7 * 0.55 + 0.55, 1e-13);
    assert_near(run.number("probes.1.value"), 3.0, 1e-13);
    assert_near(run.number("u.mean"), 0.5 * 0.5 * 0.5 + 0.5, 1e-13);
}

/// A product of sines is an eigenvector of both schemes, so the discrete error is known exactly.
#[test]
fn the_error_of_an_eigenfunction_on_oblong_cells_is_the_predicted_one() {
    let case = Case::new("grid = { cells = [60, 16], x = [0, 5] }\nequation.exact = 'sin(pi*x)*sin(2*pi*y)'");
    let axes = [(PI, 5.0 / 60.0), (2.0 * PI, 1.0 / 16.0)];
    for (scheme, neighbour_mass) in [("lumped", 0.0), ("consistent", 1.0 / 6.0)] {
        let eigenvalue = |(wavenumber, h): (f64, f64)| {
            let stiffness = 2.0 - 2.0 * (wavenumber * h).cos();
            stiffness / (h * h * (1.0 - neighbour_mass * stiffness))
        };
        let error = (5.0 * PI * PI / axes.map(eigenvalue).iter().sum::<f64>() - 1.0).abs();
        let run = case.set(format!("grid.scheme={scheme}")).solve();
        assert_near(run.number("error.max"), error, 1e-13);
        assert_near(run.number("error.relative_l2"), error, 1e-13);
        assert_near(run.number("error.l2"), error * (5.0f64 / 4.0).sqrt(), 1e-13);
    }
}

/// Shahab, Susanto and Hatzikirou (2025) give the lambda at which the peak is 0.1.
#[test]
fn bratu_on_its_lower_branch() {
    let case = Case::example("bratu");
    for method in METHODS {
        let job = case.set("parameters.lambda=1.25963186407804").set(format!("solver.method={method}"));
        assert_near(job.solve().number("u.max"), 0.1, 3e-6);
    }
}

/// A spectral solve gives the figure, which two grids reach by Richardson's extrapolation.
#[test]
fn bratu_in_a_cube() {
    let case = Case::example("bratu");
    let [coarse, fine] = ["grid.cells=[20,20,20]", "grid.cells=[40,40,40]"]
        .map(|cells| case.set(cells).set("output.probes=[]").solve().number("u.max"));
    assert_near((4.0 * fine - coarse) / 3.0, 0.46422606, 1e-5);
}

#[test]
fn the_auxiliary_function_changes_the_modes_and_not_the_answer() {
    let case = Case::example("test3");
    let job = case.set_all(&["grid.cells=[24,18]", "solver.method=series"]);
    let (plain, shifted) = (job.solve(), job.set("solver.auxiliary=30*x").solve());
    assert_agree(&shifted, &plain, 2e-8);
    assert!((shifted.number("history.0.size") - plain.number("history.0.size")).abs() > 0.1);
}

/// Mode 0 is zero, and with r = u^3 - 10 so are modes 2 and 3.
#[test]
fn a_zero_mode_is_not_convergence() {
    let case = Case::new("grid.cells = [16, 12]\nequation.reaction = 'u^3 - 10'");
    let series = case.set("solver.method=series").solve();
    assert_eq!([0, 2, 3].map(|mode| series.number(&format!("history.{mode}.size"))), [0.0; 3]);
    assert_agree(&series, &case.set("solver.method=newton").solve(), 2e-8);
}

#[test]
fn formulas_may_be_spelt_as_in_c_and_numpy() {
    let case = Case::new("grid.cells = [16, 12]");
    let plain = ["equation.reaction=u^2", "equation.source=0.5*sin(pi*x)^2 + atan(y)"];
    let pasted = ["equation.reaction=pow(psi, 2)", "equation.source=.5*np.sin(M_PI*x[0])**2 + arctan(x[1])"];
    assert_agree(&case.set_all(&pasted).solve(), &case.set_all(&plain).solve(), 1e-14);
}

/// The test of FISHPACK's HWSCRT, with the error that it prints.
#[test]
fn fishpack_helmholtz() {
    let case = Case::new(
        r#"grid = { cells = [40, 80], x = [0, 2], y = [-1, 3] }
        equation = { reaction = "4*u", exact = "-x^2*sin(pi*y/2)" }
        boundary = { y = "periodic", x_max.inflow = "-4*sin(pi*y/2)" }"#,
    );
    assert_near(case.solve().number("error.max"), 5.36508e-4, 1e-7);
}

/// NAFEMS benchmark T4. Its Fourier series gives 18.2538 degrees.
#[test]
fn a_plate_cooled_by_convection() {
    let case = Case::new(
        r#"grid = { cells = [240, 400], x = [0, 0.6] }
        equation.conductivity = 52
        output.probes = [[0.6, 0.2]]
        [boundary]
        x_min.inflow = 0
        x_max.inflow = "750*(0 - u)"
        y_min.value = 100
        y_max.inflow = "750*(0 - u)""#,
    );
    assert_near(case.solve().number("probes.0.value"), 18.2538, 5e-3);
}

/// Far from the wall u dies out, so the first integral gives the flux: q^2 = 2 V (1 - K log(1 + 1/K)).
#[test]
fn saturating_uptake_stays_clear_of_its_pole() {
    let case = Case::new(
        r#"grid.cells = [800, 3]
        equation.reaction = "50*u/(0.002 + u)"
        boundary = { default.inflow = 0, x_min.value = 1 }"#,
    );
    let run = case.solve();
    assert!(run.number("u.min") > -1e-8, "{run}");
    assert_near(run.number("inflow.x_min"), (100.0 * (1.0 - 0.002 * 501f64.ln())).sqrt(), 1e-3);
}
