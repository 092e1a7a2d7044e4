//! Bad input is refused with a message that names it.

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, GOOD, assert_same_bits};

fn is_refused(faults: &[(&str, &[&str])]) {
    for (line, words) in faults {
        Case::new(format!("{GOOD}{line}\n")).fails(BadInput, words);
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

#[test]
fn faults_in_assignments() {
    let faults: [(&[&str], &[&str]); 5] = [
        (&["grid.cells=[1,8]"], &["grid.cells"]),
        (&["grid.cells=[]"], &["grid.cells"]),
        (&["grid.x=[1,0]"], &["grid.x"]),
        (&["grid.cells=[4,4,4]", "grid.scheme=consistent"], &["consistent"]),
        (&["solver.metod=newton"], &["metod", "method"]),
    ];
    for (settings, words) in faults {
        Case::new(GOOD).set_all(settings).fails(BadInput, words);
    }
}

#[test]
fn files_as_people_save_them_are_not_bad_input() {
    let reference = Case::new(GOOD).set("solver.method=picard").solve();
    let text =
        format!("\u{feff}{GOOD}conductivity = 1.0\n[solver]\nmethod = \"Picard\"\n").replace('\n', "\r\n");
    let wide = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for bytes in [text.clone().into_bytes(), wide(u16::to_le_bytes), wide(u16::to_be_bytes)] {
        let run = Case::new(bytes).solve();
        assert_eq!(run.text("method"), "picard");
        assert_same_bits(&run, &reference);
    }
}
