//! Errors are typed, name their cause, and leave the solver as it was.

use adomsolve_mpi::ErrorKind::{BadInput, NotConverged};
use adomsolve_mpi::{Config, Points, Solver};

use crate::support::*;

#[test]
fn a_bad_configuration_is_refused() {
    assert_fails(Config::from_toml("[grid"), BadInput, "not valid TOML");
    assert_fails(Config::from_file("no-such.toml"), BadInput, "no such file");
    assert_fails(config(PLATE, &[]).with("cells"), BadInput, "TABLE.KEY=VALUE");
    assert_fails(Solver::new(&config(PLATE, &["grid.cels=[4]"])), BadInput, "cells");
    assert_fails(Solver::new(&config(PLATE, &[]).with_array("x")), BadInput, "fields.x");
    assert_fails(Solver::new(&config(PLATE, &["fields.k={file=no-such.npy}"])), BadInput, "no-such.npy");
    let huge = ["grid.cells=[20000, 20000, 20000]", "output.probes=[]"];
    assert_fails(Solver::new(&config(PLATE, &huge)), BadInput, "of memory");
}

#[test]
fn a_solver_outlives_every_mistake() {
    let changes = ["parameters.n=24", "grid.cells=[n, 18]"];
    let expected = filled(solver(PLATE, &changes), 0.0).solve().unwrap();
    let mut used = solver(PLATE, &changes);
    assert_fails(used.solve(), BadInput, "fields.k has no values");
    used = filled(filled(used, 9.0), 0.0);

    let cells = sample(&used, Points::Cells, |_, _| f64::INFINITY);
    for _ in 0..2 {
        assert_fails(used.set_field("k", &cells), BadInput, "fields.k");
    }
    assert_fails(used.set_field("k", &[1.0; 7]), BadInput, "7 values");
    assert_fails(used.set_field("g", &cells), BadInput, "no g");
    assert_fails(used.set_parameter("t", 1.0), BadInput, "t");
    assert_fails(used.set_parameter("s", f64::NAN), BadInput, "parameters.s");
    assert_fails(used.set_parameter("n", 12.0), BadInput, "grid.cells");
    assert_fails(used.solve_into(&mut [0.0; 7]), BadInput, "room for 7 values");
    assert_same(&used.solve().unwrap(), &expected);

    let mut u = expected.u().to_vec();
    used.set_field("k", &vec![-1.0; cells.len()]).unwrap();
    assert_fails(used.solve_into(&mut u), BadInput, "equation.conductivity");
    assert_eq!(u, expected.u());
    assert_same(&filled(used, 0.0).solve().unwrap(), &expected);
}

#[test]
fn a_problem_without_a_solution_leaves_no_trace() {
    let text = "grid.cells = [16, 16]\nparameters.lambda = 5\nequation.reaction = '-lambda*exp(u)'";
    let mut used = solver(text, &["parameters.lambda=20"]);
    assert_eq!(used.solve().unwrap_err().kind(), NotConverged);
    used.set_parameter("lambda", 5.0).unwrap();
    assert_same(&used.solve().unwrap(), &solver(text, &[]).solve().unwrap());
}

#[test]
fn a_fault_of_the_exact_solution_is_named_only_where_it_is_the_cause() {
    let text = "grid.cells = [8, 8]\nequation.exact = 'log(x - 0.5)'";
    let error = solver(text, &[]).solve().unwrap_err().to_string();
    assert!(error.starts_with("equation.exact"), "{error}");
    let error = solver(text, &["equation.conductivity=x - 2"]).solve().unwrap_err().to_string();
    assert!(error.starts_with("equation.conductivity"), "{error}");
}

#[test]
fn u_alone_is_refused_too_if_a_face_cannot_carry_its_inflow() {
    let text = "grid = { cells = [10], scheme = 'finite-volume' }\nequation.conductivity = 'exp(-u)'\nboundary.x_min.inflow = 1.03";
    assert_fails(solver(text, &[]).solve_into(&mut [0.0; 10]), NotConverged, "cannot carry");
}

#[test]
fn a_folder_that_only_a_shell_would_expand_is_refused() {
    assert_fails(solver(BRANCH, &[]).solve().unwrap().save("~/run"), BadInput, "only a shell");
}
