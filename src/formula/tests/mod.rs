//! Tests of the formula language through its public interface.

mod binding;
mod bounds;
mod calculus;
mod evaluation;
mod parsing;

use super::*;

const Y: f64 = 0.3;
const Z: f64 = -0.2;
const ROW: RowInput = RowInput { y: Y, z: Z, fields: &[] };

/// Parses in 3D, with the parameters lambda = 6 and n = 3, and the fields j and k.
fn try_parse(text: &str) -> Result<Formula, ParseError> {
    let parameters = [("lambda".to_owned(), 6.0), ("n".to_owned(), 3.0)];
    let fields = ["j".to_owned(), "k".to_owned()];
    Formula::parse(text, &Scope { parameters: &parameters, fields: &fields, ..Scope::of_u(3) })
}

fn parse(text: &str) -> Formula {
    try_parse(text).unwrap_or_else(|error| panic!("{error}"))
}

fn row(formula: &Formula, input: RowInput, xs: &[f64], u: &[f64]) -> Vec<f64> {
    let mut out = vec![f64::NAN; xs.len()];
    Evaluator::new(&[formula], xs).evaluate(input, u, &mut [&mut out]);
    out
}

fn value(formula: &Formula, x: f64, u: f64) -> f64 {
    row(formula, ROW, &[x], &[u])[0]
}

#[track_caller]
fn assert_close(found: f64, expected: f64, tolerance: f64, what: &str) {
    let allowed = tolerance * expected.abs().max(1.0);
    assert!((found - expected).abs() <= allowed, "{what}: found {found}, expected {expected}");
}

#[test]
fn a_zero_factor_switches_a_function_of_u_off_but_not_the_reverse() {
    assert_eq!(value(&parse("(x > 1)*2*sinh(u)"), 0.5, 800.0), 0.0);
    assert_eq!(value(&parse("sqrt(u)*(x > 1)"), 0.5, -1.0), 0.0);
    assert_eq!(value(&parse("sqrt(u)*(x > 1)*x"), 3.0, 4.0), 6.0);
    assert!(value(&parse("log(x)*sin(u)"), -1.0, 0.0).is_nan());
}

#[test]
fn formulas_are_equal_if_they_simplify_alike() {
    assert_eq!(parse("lambda*x + 0*u"), parse("6*x"));
    assert_ne!(parse("lambda*x"), parse("n*x"));
}

#[test]
fn a_formula_jumps_with_a_field_that_a_step_or_a_branch_sees() {
    for text in ["k > 1", "floor(2*k)", "x*sign(k - j)", "if(k, 1, 2)", "(k == 2)*sinh(u)"] {
        assert!(parse(text).jumps_with_field(1), "{text}");
    }
    for text in ["exp(k)", "max(k, 1)", "k*sinh(u)", "if(j > 0, k, 1)", "k*(x < 1)"] {
        assert!(!parse(text).jumps_with_field(1), "{text}");
    }
}
