//! Bad input is refused before the solve, with status 2 and one message from all ranks.

use std::fs;

use crate::support::{Case, GOOD};

fn is_refused(faults: &[(&str, &[&str])]) {
    for (line, words) in faults {
        let case = Case::new(format!("{GOOD}{line}\n"));
        case.on(3).ends_with(2).assert_error(words);
        assert_eq!(case.list(""), ["case.toml"], "{line}");
    }
}

#[test]
fn faults_in_syntax_keys_and_formulas() {
    is_refused(&[
        ("reaction = u^2", &["case.toml", "6"]),
        ("reacton = 'u'", &["reacton", "reaction", "case.toml", "6"]),
        ("reaction = 'sin(u'", &["equation.reaction", "^"]),
    ]);
}

/// Each shows near the top only, where the root owns nothing.
#[test]
fn values_without_meaning_on_the_last_rank() {
    is_refused(&[
        ("conductivity = '0.85 - y'", &["equation.conductivity", "above zero"]),
        ("conductivity = 'if(y > 0.9, -1e-9, 1)'", &["equation.conductivity", "above zero"]),
        ("exact = 'sqrt(0.85 - y)'", &["equation.exact"]),
        ("reaction = 'u + log(0.85 - y)'", &["equation.reaction"]),
        ("[boundary]\ny_max.value = '1/x'", &["boundary.y_max"]),
        ("[boundary]\ny_max.inflow = 'exp(1000*x)'", &["boundary.y_max"]),
        ("[solver]\ninitial_guess = 'sqrt(0.85 - y)'", &["solver.initial_guess"]),
    ]);
}

#[test]
fn faults_on_the_command_line() {
    let case = Case::new(GOOD);
    let faults: [(&[&str], &[&str]); 4] = [
        (&["grid.cells=[3000000,5000000]"], &["grid.cells", "memory"]),
        (&["grid.cells=[90000,90000,90000]"], &["grid.cells", "memory"]),
        (&["equation.source=1/(y - 0.5)"], &["equation.source"]),
        (&["solver.method"], &["solver.method"]),
    ];
    for (settings, words) in faults {
        case.on(3).set_all(settings).ends_with(2).assert_error(words);
    }
    case.on(3).arg("--walltime").arg("soon").ends_with(2).assert_error(&["--walltime", "90s"]);
    case.on(3).restart().arg("--overwrite").ends_with(2).assert_error(&["--restart", "--overwrite"]);
    assert_eq!(case.list(""), ["case.toml"]);
}

#[test]
fn a_file_that_is_empty_binary_or_missing() {
    Case::new("").on(3).ends_with(2).assert_error(&["grid.cells"]);
    let case = Case::new(b"\x89HDF\r\n\x1a\n\0\0\0\xff");
    case.on(3).ends_with(2).assert_error(&["case.toml"]);
    fs::remove_file(case.path("case.toml")).unwrap();
    case.on(3).ends_with(2).assert_error(&["case.toml"]);
}

/// Permissions do not bind root, but a file in the way does.
#[test]
fn an_output_folder_that_cannot_be_made() {
    let case = Case::new(GOOD);
    case.on(3).output("case.toml/out").ends_with(2).assert_error(&["output.directory", "case.toml"]);
    case.on(1).output("case.toml/out").arg("--check").ends_with(2).assert_error(&["output.directory"]);
}

#[test]
fn the_message_shows_however_quiet_the_log() {
    let case = Case::new(GOOD);
    case.on(2)
        .set("grid.cells=0")
        .arg("-qqq")
        .env("RUST_LOG", "off")
        .ends_with(2)
        .assert_error(&["grid.cells"]);
}
