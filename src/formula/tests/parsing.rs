use std::f64::consts::{E, PI};

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("-2^2 + 3.0**-2*9 + 2^3^2/128", 1.0),
        ("2^-1^2", 0.5),
        ("-2*-3 - -1", 7.0),
        ("8/4/2 - 3 - 1", -3.0),
        ("1/2", 0.5),
        ("1 + 1 < 3", 1.0),
        ("1 < 2 || 1 < 0 && 0", 1.0),
        ("2 and 3", 1.0),
        ("0 or 0", 0.0),
        ("not 1 > 2", 1.0),
        ("!1 > 2", 0.0),
        ("(2 >= 2) + (2 <= 1) + (2 != 1) + (2 == 2)", 3.0),
        ("0 ? 1 : 0 ? 2 : 3", 3.0),
        ("1 ? 0 ? 1 : 2 : 3", 2.0),
        ("if(1, 2, log(-1))", 2.0),
        ("max(1, 5, 3) + min(4, 2, 3)", 7.0),
        (".5 + 1E-3*1000 + 1.0D+1 + 2.", 13.5),
        ("lambda^n", 216.0),
        ("π + M_E", PI + E),
    ] {
        assert_close(parse(text).as_constant().expect(text), expected, 1e-15, text);
    }
}

/// Checkpoints hold these spellings: changing one makes every older checkpoint unusable.
#[test]
fn canonical_spellings_never_change() {
    for (text, canonical) in [
        ("((x))+ (y*z)", "x + y*z"),
        ("(x+y)+z-(x-y)+(y+z)", "x + y + z - (x - y) + (y + z)"),
        ("(x*y)/(y*z)", "x*y/(y*z)"),
        ("pow(psi, 2) + u**2.0", "u^2 + u^2"),
        ("(x^y)^z + x^(y^z) + (-x)^2 + -(x^2) + 2^-x", "(x^y)^z + x^y^z + (-x)^2 + -x^2 + 2^(-x)"),
        ("-(x*y) + (-x)*y + --x + +x", "-(x*y) + -x*y + -(-x) + x"),
        ("-lambda*np.exp(u)*k", "-lambda*exp(u)*k"),
        ("0*x + 1*2", "0*x + 1*2"),
        ("1.50 + 1e3 + 1E-4 + .00001 + 1.0D9 + 123456789", "1.5 + 1000 + 0.0001 + 1e-5 + 1e9 + 123456789"),
        ("4*M_PI*numpy.pi*π*math.e*x[0]*x[ 1 ]*x[2]", "4*pi*pi*pi*e*x*y*z"),
        ("ln(x) + arctan(x) + std::fabs(x) + np.maximum(x,y,1)", "log(x) + atan(x) + abs(x) + max(x, y, 1)"),
        ("x>1 and (y<=2 or not z==3) ? 1 : 2", "if(x > 1 && (y <= 2 || !(z == 3)), 1, 2)"),
        ("np.where((x>=0) & (y!=0), 1, (x<1)<2)", "if(x >= 0 && y != 0, 1, (x < 1) < 2)"),
        ("\u{feff}x\u{a0}−\r\n\t2×y \\\n + x.^2", "x - 2*y + x^2"),
    ] {
        assert_eq!(parse(text).canonical(), canonical);
        assert_eq!(parse(canonical).to_string(), canonical);
    }
    for (value, text) in [(1.0, "1.0"), (-2.5, "-2.50"), (0.0, "0"), (1e-14, "1E-14"), (-3e20, "-3e+20")] {
        assert_eq!(Formula::constant(value).canonical(), parse(text).canonical());
    }
}

#[test]
fn a_formula_knows_what_it_uses() {
    let formula = parse("n*k + lambda*n");
    assert_eq!((formula.fields(), formula.parameters()), (vec![1], vec!["lambda".into(), "n".into()]));
    assert!(formula.uses_position() && !formula.uses_u() && formula.as_constant().is_none());
    assert!(parse("psi").uses_u() && !parse("psi").uses_position() && parse("z").uses_position());
    assert_eq!(parse("(n - 3)*exp(u)*k").as_constant(), Some(0.0));
    assert_eq!(Formula::names_in("a*sin(b) + np.e + a and 1e3*min + $ c"), ["a", "b", "min"]);
}

#[test]
fn parameters_may_take_the_names_of_constants_and_functions() {
    let parameters = ["e", "sign", "or", "λ", "ε₀"].map(|name| (name.to_owned(), 2.0));
    let scope = Scope::constants(&parameters);
    let formula = Formula::parse("e*sign*sign(-or)*(or or 0)*λ/ε₀ + np.e", &scope).unwrap();
    assert_eq!(formula.as_constant(), Some(E - 4.0));
    assert!(formula.canonical().ends_with("math.e"));
    assert!(parameters.iter().all(|(name, _)| check_name(name).is_ok()));
    for name in ["x", "y", "z", "u", "psi", "pi", "not", "", "2a", "a-b", "a b"] {
        assert!(check_name(name).is_err(), "{name}");
    }
}

/// Checks the advice, and that the caret is under the start of `rest`.
#[track_caller]
fn assert_points_at(error: &ParseError, rest: &str, advice: &str) {
    let message = error.to_string();
    let [reason, text, caret] = message.lines().collect::<Vec<_>>()[..] else { panic!("{message}") };
    let shown: String = text.chars().skip(caret.len() - 1).collect();
    assert!(reason.contains(advice) && shown == rest, "{message}");
}

#[test]
fn mistakes_get_a_caret_and_a_remedy() {
    for (text, rest, advice) in [
        ("2x", "x", "write 2*x"),
        ("2(x + 1)", "(x + 1)", "write 2*("),
        ("2e", "e", "write 2*e"),
        ("x(1 - x)", "x(1 - x)", "write x*(...)"),
        ("1 < x < 4", "< 4", "1 < x && x < 4"),
        ("x = 1", "= 1", "== to compare"),
        ("1 + sin x", "sin x", "sin(x)"),
        ("1,5", ",5", "1.5"),
        ("exp(1,5)", "exp(1,5)", "1.5"),
        ("1.2.3", ".3", "one decimal point"),
        ("2*(x + (y)", "(x + (y)", "never closed"),
        ("sin(x))", ")", "has no `(`"),
        ("x +", "", "ends too early"),
        (" ", "", "empty"),
        ("x * * 2", "* 2", "missing before `*`"),
        ("x > 1 ? 2", "? 2", "c ? a : b"),
        ("1 if x > 0 else 2", "if x > 0 else 2", "if(condition, a, b)"),
        ("if(x, 1)", "if(x, 1)", "three arguments, not 2"),
        ("max()", "max()", "two or more"),
        ("log(x, 2)", "log(x, 2)", "log(a)/log(b)"),
        ("|x|", "|x|", "abs(x)"),
        ("π*x²", "²", "x^2"),
        ("x[3]", "[3]", "x[0], x[1] and x[2]"),
        ("x // 2", "// 2", "floor(a/b)"),
        ("1e999", "1e999", "too large"),
        ("2*lamda", "lamda", "did you mean `lambda`? If not, define it under [parameters]"),
        ("xy", "xy", "`x*y`"),
        ("Pi", "Pi", "`pi`"),
        ("kappa", "kappa", "`kappa`; define it under [parameters]"),
        ("Sin(x)", "Sin(x)", "did you mean `sin`"),
        ("sech(x)", "sech(x)", "1/cosh(a)"),
        ("besselj(x)", "besselj(x)", "the functions are exp, log"),
        ("torch.sin(x)", "torch.sin(x)", "leave it out"),
        ("x +\n\t3y\n+ 1", "y", "line 2 of the formula, character 3"),
    ] {
        assert_points_at(&try_parse(text).expect_err(text), rest, advice);
    }
}

#[test]
fn variables_out_of_scope_are_explained() {
    for (dimensions, text, advice) in [
        (2, "z", "no `z` on a 2D grid"),
        (2, "x[2]", "no `z` on a 2D grid"),
        (2, "psi", "cannot depend on the solution"),
        (0, "x", "must be a constant"),
        (0, "k", "cannot use the field `k`"),
    ] {
        let scope = Scope { fields: &["k".to_owned()], dimensions, ..Scope::constants(&[]) };
        assert_points_at(&Formula::parse(text, &scope).expect_err(text), text, advice);
    }
}

#[test]
fn length_and_nesting_have_limits() {
    for (opening, closing) in
        [("(", ")"), ("sin(", ")"), ("-", ""), ("x^", ""), ("x?1:", ""), ("1||1&&1<1+1*(", ")")]
    {
        let nested = |depth: usize| format!("{}x{}", opening.repeat(depth), closing.repeat(depth));
        assert!(try_parse(&nested(256)).is_ok(), "{opening}");
        for depth in [257, 10_000] {
            let message = try_parse(&nested(depth)).unwrap_err().to_string();
            assert!(message.contains("at most 256 deep") && message.len() < 400, "{message}");
        }
    }
    let sum = "+u".repeat(100_000);
    assert_eq!(value(&parse(&sum), 0.0, 2.0), 200_000.0);
    assert_eq!(parse(&sum).derivative(Variable::U).unwrap().as_constant(), Some(100_000.0));
    assert!(try_parse(&(sum + " ")).unwrap_err().to_string().contains("at most 200000 characters"));
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn any_text_is_read_or_refused(text in r"([-+*/^()<>=!&|?:,.\[\]\n 0-9exuπ²]|sin|if|not|or|np\.|\PC){0,12}") {
        Formula::names_in(&text);
        match try_parse(&text) {
            Ok(formula) => prop_assert_eq!(parse(formula.canonical()).nodes, formula.nodes),
            Err(error) => prop_assert_eq!(error.to_string().lines().count(), 3),
        }
    }
}
