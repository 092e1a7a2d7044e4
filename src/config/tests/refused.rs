use super::*;

/// Each text follows the small grid, and its last line is at fault.
#[track_caller]
fn assert_files_refused(cases: &[(&str, &str)]) {
    for (text, part) in cases {
        let place = format!("runs/cfg.toml, line {}: ", 2 + text.lines().count());
        assert_refused(attempt(&format!("{SMALL}{text}"), &[]), &[&place, part]);
    }
}

#[track_caller]
fn assert_overrides_refused(cases: &[(&str, &str)]) {
    for (text, part) in cases {
        assert_refused(attempt(SMALL, &[text]), &[&format!("--set {text}: "), part]);
    }
}

#[test]
fn an_unknown_key_gets_the_one_that_was_meant() {
    assert_files_refused(&[
        ("[equation]\nconductivty = 2", "equation.conductivty: unknown key; did you mean conductivity?"),
        ("[equation]\nf = 2", "did you mean source?"),
        ("[equation]\nlambda = 2", "under [parameters]"),
        ("[equation]\ntolerance = 1e-6", "did you mean solver.tolerance, under [solver]?"),
        ("[equation]\ntolerence = 1e-6", "solver.tolerance"),
        ("[solver]\nconductivity = 2", "equation.conductivity"),
        ("[Solver]", "unknown table; did you mean solver?"),
        ("[boundaries]", "did you mean boundary?"),
        ("[boundary]\nxmax = { value = 1 }", "did you mean x_max?"),
        ("[boundary]\ntop = { value = 1 }", "did you mean y_max?"),
        ("[boundary]\nvalue = 1", "default = { value = 0 }"),
        ("[boundary.x_min]\nvalu = 1", "boundary.x_min.valu: unknown key; did you mean value?"),
        ("[fields]\nk = { path = 'k.npy' }", "did you mean file?"),
        ("[[output]]", "expected a table"),
    ]);
    assert_refused(attempt("cells = [4, 4]", &[]), &["line 1", "grid.cells, under [grid]"]);
    assert_refused(attempt("", &[]), &["runs/cfg.toml: grid.cells is missing"]);
    assert_refused(attempt("[parameters]\nlambda = 1", &["lambda=2"]), &["parameters.lambda"]);
    assert_overrides_refused(&[("method=picard", "solver.method"), ("solvr.method=picard", "mean solver?")]);
}

#[test]
fn bad_toml_gets_a_caret_and_a_remedy() {
    assert_files_refused(&[
        ("[equation]\nsource = sin(x)", "\n    source = sin(x)\n             ^\nPut formulas"),
        ("[equation]\nsource = “1”", "straight quotes"),
        ("```toml", "Markdown"),
        ("cells = [4, 4]", "once"),
        ("[fields]\nk.file = \"C:\\data\\k.npy\"", "backslash"),
        ("; a comment", "Start a comment with #"),
        ("[equation", "[table]"),
    ]);
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    assert_refused(attempt(&format!("a = {deep}"), &[]), &["line 1"]);
    assert_refused(attempt(SMALL, &[&format!("grid.x={deep}")]), &["grid.x"]);
    assert_refused(attempt(SMALL, &[&format!("{}a=1", "a.".repeat(100_000))]), &["TABLE.KEY=VALUE"]);
    assert_overrides_refused(&[("picard", "TABLE.KEY=VALUE"), ("equation.source=", "TABLE.KEY=VALUE")]);
}

#[test]
fn a_grid_must_be_one_that_doubles_can_hold() {
    assert_overrides_refused(&[
        ("grid.cells=64", "two or three counts"),
        ("grid.cells=[2,2,2,2]", "two or three counts"),
        ("grid.cells=[1,8]", "at least 2"),
        ("grid.cells=[-8,8]", "found -8"),
        ("grid.cells=[8,17/2]", "found 8.5"),
        ("grid.cells=[2,2^31+1]", "memory"),
        ("grid.cells=[1e6,1e6,1e6]", "memory"),
        ("grid.cells=[1e300,1e300]", "memory"),
        ("grid.cells=[9223372036854775807,99999999999999999999]", "memory"),
        ("grid.x=[1,1]", "does not rise"),
        ("grid.x=[0,inf]", "not finite"),
        ("grid.x=[-1e308,1e308]", "double precision"),
        ("grid.x=[0,1e-160]", "double precision"),
        ("grid.x=[1e16,1e16+8]", "cannot resolve"),
        ("grid.z=[0,1]", "no z axis"),
        ("grid.scheme=exact", "\"lumped\" or \"consistent\""),
    ]);
    assert_refused(attempt(SMALL, &["grid.x=[0,1e-100]", "grid.y=[0,1e100]"]), &["grid.y", "proportions"]);
    assert_refused(
        attempt(SMALL, &["grid.cells=[2,2,2]", "grid.scheme=consistent"]),
        &["\"consistent\"", "3D"],
    );
}

#[test]
fn parameters_must_have_values() {
    assert_files_refused(&[
        ("[parameters]\na = 'a + 1'", "(a -> a)"),
        ("[parameters]\na = 0\nb = '1/a'", "parameters.b: its value, inf, is not finite"),
        ("[parameters]\na = nan", "not finite"),
        ("[parameters]\na = 'x'", "parameters.a"),
        ("[parameters]\nx = 1", "parameters.x"),
        ("[parameters]\na = [1, 2]", "a number or a formula"),
    ]);
    let text = format!("{SMALL}[parameters]\nlambda = 'b'\nb = 'c'\nc = 1");
    assert_refused(attempt(&text, &["parameters.c=2*b"]), &["line 5", "(b -> c -> b)"]);
    assert_refused(attempt(&text, &["parameters.lamda=2"]), &["--set parameters.lamda=2", "mean lambda?"]);
}

#[test]
fn stretched_axes_and_radii_must_make_sense() {
    assert_files_refused(&[
        ("x = { nodes = 'sin(4*s)' }", "must increase"),
        ("x = { nodes = 'log(s)' }", "node 0 is -inf"),
        ("x = { nodes = 'x^2' }", "a formula of s"),
        ("x = { nodes = 's', from = 1 }", "goes with `widths`"),
        ("y = { widths = [1, 2, 3] }", "it has 3 entries, but grid.cells gives this axis 6 cells"),
        ("y = { widths = [1, 2, 0, 1, 1, 1] }", "above zero"),
        ("y = { width = [1] }", "did you mean widths?"),
        ("coordinates = 'spherical'", "only the radius"),
        ("x = [-1, 1]\ncoordinates = 'cylindrical'", "cannot be negative"),
        ("coordinates = 'cylindrical'\n[boundary]\nx = 'periodic'", "cannot be periodic"),
        ("coordinates = 'cylindrical'\n[boundary]\ndefault = 'periodic'", "cannot be periodic"),
    ]);
    assert_refused(attempt("grid.cells = [8]\nboundary.y_min.value = 1", &[]), &["a 1D grid has no y axis"]);
}

#[test]
fn a_region_has_one_place_and_one_effect() {
    assert_files_refused(&[
        ("[regions]\nr = { value = 1 }", "`where`, `side` or `at`"),
        ("[regions]\nr = { where = 'x < 1', value = 1, total = 1 }", "not both"),
        ("[regions]\nr = { at = [0.5, 0.5], value = 1 }", "depends on the grid"),
        ("[regions]\nr = { at = [0.5, 2], total = 1 }", "regions.r.at: [0.5, 2] is outside the domain"),
        ("[regions]\nr = { at = [0.5, 0.5], where = 'x < 1' }", "keep one kind"),
        ("[regions]\nr = { side = 'z_min', value = 1 }", "\"y_max\""),
        ("[regions]\nr = { where = 'u > 0' }", "regions.r.where"),
        ("[regions]\nr = { where = 'x < 1', total = 'x' }", "must be a constant"),
        ("[regions]\nr = { where = 'x < 1', power = 1 }", "did you mean total?"),
        ("[boundary]\nx = 'periodic'\n[regions]\nr = { side = 'x_min', value = 1 }", "periodic"),
    ]);
}

#[test]
fn what_a_method_cannot_take_is_named() {
    let given = "[regions]\nanode = { where = 'x < 0.5', value = 1 }";
    assert_files_refused(&[
        (&format!("{given}\n[solver]\nmethod = 'series'"), "the given value of regions.anode"),
        (&format!("{given}\n[solver]\npreconditioner = 'poisson'"), "regions.anode"),
        ("[equation]\nconductivity = '1 + u'\n[solver]\nadomian_order = 2", "depends on u"),
        ("x = { nodes = 's^2' }\n[solver]\nmethod = 'series'", "the stretched axis grid.x"),
        ("y = { nodes = 's^2' }\nscheme = 'consistent'", "the stretched axis grid.y"),
        ("coordinates = 'cylindrical'\nscheme = 'consistent'", "grid.coordinates"),
    ]);
}

#[test]
fn formulas_must_fit_their_key() {
    assert_files_refused(&[
        ("[equation]\nreaction = 'kappa*u'", "kappa"),
        ("[equation]\nsource = 'u'", "equation.source"),
        ("[equation]\nconductivity = [1, 2, 3]", "one for each of the 2 axes"),
        ("[equation]\nconductivity = [1, -2]", "found -2"),
        ("[equation]\nsource = 'z'", "equation.source"),
        ("[equation]\nsource = true", "a number or a formula in quotes, but found true"),
        ("[equation]\nconductivity = 0", "positive"),
        ("[equation]\nconductivity = '1 - 2'", "found -1"),
        ("[equation]\nsource = 'log(-1)'", "not finite"),
        ("[equation]\nreaction = 'log(u)'\nexact = 0", "not finite"),
        ("[fields]\nk.file = 'k.npy'\n[equation]\nconductivity = 'k'\nexact = 'x'", "Give equation.source"),
        ("[fields]\nk = 'k.npy'", "k = { file = "),
        ("[fields]\nk = { dataset = 'd' }", "only a file has this key"),
        ("[fields]\nk = { file = \"data\\new.npy\" }", "write paths with /"),
        ("[fields]\nk = { file = 'k', shape = [2, 2, 2] }", "two counts"),
        ("[parameters]\nk = 1\n[fields]\nk.file = 'k'", "same name"),
    ]);
}

#[test]
fn a_side_takes_one_condition() {
    assert_files_refused(&[
        (
            "[boundary]\nx_min = { value = 1, inflow = 2 }",
            "boundary.x_min: a side takes a value or an inflow",
        ),
        ("[boundary]\nx_min = { value = 'u' }", "boundary.x_min.value"),
        ("[boundary]\nx = 'periodic'\nx_max.value = 1", "boundary.x is periodic (runs/cfg.toml, line 4)"),
        ("[boundary]\ndefault = 'periodic'\nx_max.value = 1", "both x_min and x_max"),
        ("[boundary]\ny_min = 'periodic'", "write y = \"periodic\""),
        ("[boundary]\ny = { value = 0 }", "y_min and y_max"),
        ("[boundary]\nx_min = 0", "x_min = { value = 0 }"),
        ("[boundary]\nx_min = {}", "x_min = { inflow = 0 }"),
        ("[boundary]\nx_min = { dirichlet = 0 }", "write x_min = { value = 0 }"),
        ("[boundary]\nx_min = { type = 'Neumann', value = 0 }", "write x_min = { inflow = 0 }"),
        ("[boundary]\nz_min.value = 0", "no z axis"),
        ("[boundary]\nz = 'periodic'", "no z axis"),
    ]);
}

#[test]
fn settings_must_be_in_range() {
    assert_overrides_refused(&[
        ("solver.method=gmres", "\"newton\", but found \"gmres\""),
        ("solver.tolerance=1", "below 1"),
        ("solver.tolerance=9e-16", "at least 1e-15"),
        ("solver.adomian_order=1001", "0 to 1000"),
        ("solver.conductivity_order=-1", "0 to 1000"),
        ("checkpoint.enabled=maybe", "true or false"),
        ("output.directory=''", "a path"),
        ("output.directory=~/runs", "only a shell"),
        ("fields.k.file=/scratch/$USER/k.npy", "only a shell"),
        ("output.probes=[0.5,0.5]", "probes = [[0.5, 0.5]]"),
        ("output.probes=[[0.5,0.5,0.5]]", "2 coordinates"),
        ("output.probes=[[0,0],[0.5,1.001]]", "[0.5, 1.001] is outside the domain; keep y within [0, 1]"),
    ]);
    assert_refused(parse(SMALL, Path::new("cfg.toml"), &[], Some(Path::new("~/runs"))), &["--output ~/runs"]);
    assert_files_refused(&[("[solver]\nadomian_order = 2\ninitial_guess = 0", "solver.adomian_order")]);
}

#[test]
fn a_path_must_lead_to_a_small_text_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("cfg.toml");
    assert_refused(read(folder.path()), &["folder"]);
    assert_refused(read(&path), &["cfg.toml", "no such file"]);
    std::fs::write(&path, b"\x89HDF\r\n\x1a\n\0").unwrap();
    assert_refused(read(&path), &["not plain text"]);
    assert_refused(read(&folder.path().join("cfg")), &["did you mean", "cfg.toml?"]);
    std::fs::write(&path, vec![b'#'; (1 << 20) + 1]).unwrap();
    assert_refused(read(&path), &["larger than 1 MiB"]);
}
