//! A template, bound to new values, against its text read again.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

/// Random texts with every kind of step. `P` and `Q` are the parameters, and are part of no other name.
fn texts() -> impl Strategy<Value = String> {
    let one_of = |words: &'static [&'static str]| prop::sample::select(words);
    let leaf = one_of(&["P", "Q", "P", "Q", "x", "y", "u", "u", "k", "0", "1", "2.5"]).prop_map(String::from);
    leaf.prop_recursive(5, 40, 3, move |inner| {
        let infix = one_of(&["+", "-", "*", "*", "/", "^", "<", ">=", "==", "&&", "||"]);
        let prefix = one_of(&["-", "!", "abs", "exp", "sqrt", "sign"]);
        let ternary = one_of(&["if", "min", "max"]);
        prop_oneof![
            4 => (inner.clone(), infix, inner.clone()).prop_map(|(a, symbol, b)| format!("({a}) {symbol} ({b})")),
            1 => (prefix, inner.clone()).prop_map(|(symbol, a)| format!("{symbol}({a})")),
            1 => (ternary, [inner.clone(), inner.clone(), inner])
                .prop_map(|(name, arguments)| format!("{name}({})", arguments.join(", "))),
        ]
    })
}

/// Mostly values at which something folds.
fn values() -> impl Strategy<Value = f64> {
    prop_oneof![4 => prop::sample::select(&[0.0, 1.0, -1.0, 0.5, 2.0, -2.0, 3.0]), 1 => -4.0..4.0]
}

fn named([p, q]: [f64; 2]) -> [(String, f64); 2] {
    [("P".into(), p), ("Q".into(), q)]
}

fn template(text: &str, values: [f64; 2]) -> Template {
    let scope = Scope { parameters: &named(values), fields: &["k".into()], ..Scope::of_u(2) };
    Template::parse(text, &scope).unwrap()
}

fn read(text: &str, values: [f64; 2]) -> Formula {
    let scope = Scope { parameters: &named(values), fields: &["k".into()], ..Scope::of_u(2) };
    Formula::parse(text, &scope).unwrap()
}

#[test]
fn what_one_value_folds_away_is_there_at_another() {
    let template = template("P*k*u^Q", [0.0, 0.0]);
    assert_eq!(template.bind(&named([0.0, 3.0])).as_constant(), Some(0.0));
    assert!(!template.bind(&named([2.0, 0.0])).uses_u());
    let formula = template.bind(&named([1.0, 0.5]));
    assert_eq!(formula, read("k*sqrt(u)", [0.0, 0.0]));
    assert_eq!((formula.canonical(), formula.fields()), ("P*k*u^Q", vec![0]));
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn binding_gives_what_parsing_again_gives(
        text in texts(),
        first in [values(), values()],
        second in [values(), values()],
    ) {
        let (bound, parsed) = (template(&text, first).bind(&named(second)), read(&text, second));
        prop_assert_eq!(&bound, &parsed);
        prop_assert_eq!((bound.canonical(), bound.parameters()), (parsed.canonical(), parsed.parameters()));
    }

    /// A minus sign would be an operator, whose operand takes a place in the graph, so these numbers have none.
    #[test]
    fn a_parameter_folds_as_its_number_does(text in texts(), values in [values(), values()]) {
        let [p, q] = values.map(f64::abs);
        let with_numbers = text.replace('P', &p.to_string()).replace('Q', &q.to_string());
        prop_assert_eq!(template(&text, [7.0, 7.0]).bind(&named([p, q])), read(&with_numbers, [7.0, 7.0]));
    }
}
