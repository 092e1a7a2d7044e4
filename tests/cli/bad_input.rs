//! Bad input is refused before the solve, with status 2 and one message from all ranks.

use std::fs;

use crate::support::{Case, assert_same_bits};

const GOOD: &str = "[grid]\ncells = [12, 10]\n\n[equation]\nsource = 1\n";

fn is_refused(faults: &[(&str, &[&str])]) {
    for (line, words) in faults {
        let case = Case::new(format!("{GOOD}{line}\n"));
        case.on(3).ends_with(2).assert_error(words);
        assert_eq!(case.list(""), ["case.toml"], "{line}");
    }
}

#[test]
fn faults_in_the_file() {
    is_refused(&[
        ("reacton = 'u'", &["reacton", "reaction", "case.toml", "6"]),
        ("[solvers]\nmethod = 'newton'", &["solvers"]),
        ("reaction = u^2", &["case.toml", "6"]),
        ("source = 2", &["source", "6"]),
        ("reaction = [1, 2]", &["equation.reaction"]),
        ("[solver]\nmethod = 'multigrid'", &["solver.method", "multigrid", "newton"]),
        ("[solver]\ntolerance = -1", &["solver.tolerance"]),
        ("[solver]\nadomian_order = 2.5", &["solver.adomian_order"]),
        ("[checkpoint]\nenabled = 'perhaps'", &["checkpoint.enabled"]),
        ("[boundary]\ny_max = { value = 1, inflow = 2 }", &["y_max"]),
        ("[boundary]\nx = 'periodic'\nx_min.value = 1", &["x_min", "periodic"]),
        ("[boundary]\nz_min.value = 1", &["z_min"]),
        ("[parameters]\np = 'q'\nq = 'p + 1'", &["parameters"]),
        ("[output]\nprobes = [[0.5, 7]]", &["output.probes"]),
    ]);
}

#[test]
fn faults_in_formulas() {
    let nested = format!("reaction = '{}u{}'", "(".repeat(5000), ")".repeat(5000));
    let long = format!("reaction = 'u{}'", " + u".repeat(200_000));
    is_refused(&[
        ("reaction = 'rate*u'", &["equation.reaction", "rate"]),
        ("reaction = '3u'", &["equation.reaction", "^"]),
        ("reaction = 'sin(u'", &["equation.reaction", "^"]),
        ("conductivity = 'if(0 < x < 1, 1, 2)'", &["equation.conductivity", "^"]),
        ("conductivity = '-1 - u^2'", &["equation.conductivity", "negative"]),
        ("exact = 'z'", &["equation.exact"]),
        (&nested, &["equation.reaction"]),
        (&long, &["equation.reaction"]),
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
    let faults: [(&[&str], &[&str]); 9] = [
        (&["grid.cells=[1,8]"], &["grid.cells"]),
        (&["grid.cells=[]"], &["grid.cells"]),
        (&["grid.cells=[3000000,5000000]"], &["grid.cells", "memory"]),
        (&["grid.cells=[90000,90000,90000]"], &["grid.cells", "memory"]),
        (&["grid.x=[1,0]"], &["grid.x"]),
        (&["grid.cells=[4,4,4]", "grid.scheme=consistent"], &["consistent"]),
        (&["equation.source=1/(y - 0.5)"], &["equation.source"]),
        (&["solver.metod=newton"], &["metod", "method"]),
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

#[test]
fn files_as_people_save_them_are_not_bad_input() {
    let reference = Case::new(GOOD).on(1).set("solver.method=picard").solve();
    let text =
        format!("\u{feff}{GOOD}conductivity = 1.0\n[solver]\nmethod = \"Picard\"\n").replace('\n', "\r\n");
    let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for bytes in [text.clone().into_bytes(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
        let run = Case::new(bytes).on(2).solve();
        assert_eq!(run.text("method"), "picard");
        assert_same_bits(&run, &reference);
    }
}
