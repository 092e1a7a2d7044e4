use super::*;

const PROBLEM: &str = r#"x = [-1e-7, "pi"]
[parameters]
width = 0.25
unused = 1
lambda = "24*width"
g = 1e20
[fields]
k = { file = "k.txt", shape = [4, 3], at = "cells", transpose = true }
[equation]
conductivity = "1 + x^2"
reaction = "-lambda*exp(u)*k"
exact = "sin(x/width)"
[boundary]
x_max = { inflow = "-2*u" }
y = "periodic"
[solver]
auxiliary = "g"
"#;

fn lines(text: &str, overrides: &[&str]) -> Vec<String> {
    let config = small(text, overrides);
    let pairs = fingerprint(&config.problem, &Vec::from_iter(&config.solver.auxiliary));
    pairs.iter().map(|(key, value)| format!("{key}: {value}")).collect()
}

/// Existing checkpoints hold these words. If this fails, change the code and not the test.
#[test]
fn the_spelling_is_fixed() {
    let expected = [
        "grid.cells: [8, 6]",
        "grid.x: [-1e-7, 3.141592653589793]",
        "grid.y: [0, 1]",
        "grid.scheme: lumped",
        "equation.conductivity: 1 + x^2",
        "equation.reaction: -lambda*exp(u)*k",
        "equation.source: derived from exact = sin(x/width)",
        "boundary.y: periodic",
        "boundary.x_min: value = sin(x/width)",
        "boundary.x_max: inflow = -2*u",
        "parameters.g: 1e20",
        "parameters.lambda: 6",
        "parameters.width: 0.25",
        "fields.k.at: cells",
        "fields.k.shape: [4, 3]",
        "fields.k.transpose: true",
        "solver.auxiliary: g",
    ];
    assert_eq!(lines(PROBLEM, &[]), expected);
}

#[test]
fn only_what_determines_the_problem_counts() {
    let changes_it = |change| lines(PROBLEM, &[change]) != lines(PROBLEM, &[]);
    for change in [
        "parameters.unused=2",
        "parameters={g=1e20,lambda=6.0,width=1/4}",
        "equation.conductivity= 1.0+x**2",
        "grid.y=[-0.0,1.0]",
        "fields.k.file=moved/k.txt",
        "output.probes=[[0,0]]",
        "solver.tolerance=1e-3",
    ] {
        assert!(!changes_it(change), "{change}");
    }
    for change in [
        "grid.cells=[6,8]",
        "grid.y=[0,1.0000000000000002]",
        "grid.scheme=consistent",
        "parameters.width=0.5",
        "parameters.g=1",
        "equation.exact=x",
        "equation.source=sin(x/width)",
        "boundary.x_min.inflow=sin(x/width)",
        "fields.k.transpose=false",
    ] {
        assert!(changes_it(change), "{change}");
    }
}

#[test]
fn spelling_out_a_default_or_an_exact_solution_changes_nothing() {
    let spelt = "[parameters]\nc = 1\n[equation]\nconductivity = 1.0\nreaction = '0'\nsource = 0\nexact = 'c*x'\n\
        [boundary]\ndefault.value = -0.0";
    assert_eq!(lines(spelt, &[]), lines("", &[]));
}
