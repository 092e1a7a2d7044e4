use proptest::prelude::*;

use super::*;
use crate::formula::{Evaluator, RowInput};
use crate::grid::{End, Ends, Location, Scheme};
use crate::testing::seeded;

fn warnings(text: &str, overrides: &[&str]) -> Vec<String> {
    attempt(&format!("{SMALL}{text}"), overrides).unwrap().1
}

fn ends(config: &Config) -> Vec<Ends> {
    config.problem.grid.axes.iter().map(|axis| axis.ends).collect()
}

fn side_values(config: &Config) -> Vec<Option<f64>> {
    config.problem.sides.iter().map(|(_, keyed)| keyed.formula.as_constant()).collect()
}

#[test]
fn only_the_cells_are_required() {
    let expected = "\
-div(conductivity grad u) + reaction = source, in 2D
  grid.cells             [8, 6], with 35 unknowns
  grid.x                 [0, 1], with spacing 1.2500e-1
  grid.y                 [0, 1], with spacing 1.6667e-1
  grid.scheme            lumped
  grid.split             y
  equation.conductivity  1
  equation.reaction      0
  equation.source        0
  boundary.x_min         value = 0
  boundary.x_max         value = 0
  boundary.y_min         value = 0
  boundary.y_max         value = 0
  solver.method          auto
  solver.tolerance       1e-8
  solver.exchange        transpose
  solver.preconditioner  auto
  checkpoint.enabled     true
  checkpoint.terms       false
  output.directory       out/cfg";
    assert_eq!(describe(&small("", &[])), expected);
}

#[test]
fn every_example_is_valid_without_a_warning() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
    let paths = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.extension().is_some_and(|end| end == "toml")).collect();
    assert!(paths.len() >= 5);
    for path in paths {
        let (_, warnings) =
            crate::notice::collect(false, || parse(&read(&path).unwrap(), &path, &[], None).unwrap());
        assert!(warnings.is_empty(), "{warnings:?}");
    }
}

#[test]
fn the_template_and_the_manual_show_every_key() {
    let manual = include_str!("../../../docs/configuration.md");
    let tables = keys::TABLES.iter().flat_map(|(_, keys)| keys.iter());
    for key in tables.chain(keys::FIELD).chain(keys::SIDE).chain(keys::AXIS).chain(keys::REGION) {
        assert!(TEMPLATE.contains(&format!("{key} =")) || TEMPLATE.contains(&format!(" {key}")), "{key}");
        assert!(manual.contains(&format!("`{key}`")), "{key}");
    }
}

#[test]
fn numbers_may_be_formulas_and_words_take_any_case() {
    let text = r#"
        [parameters]
        n = "2*half"
        half = "e + 1"
        e = 3
        [grid]
        cells = ["n", 256.0]
        x = ["-half", "0.3"]
        scheme = "Consistent"
        [solver]
        method = "SERIES"
        tolerance = "1e-3/n"
        adomian_order = "0.3/0.1"
        conductivity_order = 0
        exchange = "Interface"
        [checkpoint]
        terms = "True"
        [output]
        probes = [["0.1*3", 1]]"#;
    let Config { problem, solver, checkpoint, output, .. } = attempt(text, &[]).unwrap().0;
    assert_eq!(problem.parameters, [("n".into(), 8.0), ("half".into(), 4.0), ("e".into(), 3.0)]);
    assert_eq!((problem.grid.cells(), problem.grid.axes[0].min), (vec![8, 256], -4.0));
    assert_eq!((problem.scheme, solver.method), (Scheme::Consistent, Method::Series));
    assert_eq!((solver.tolerance, solver.exchange), (1.25e-4, Exchange::Interface));
    assert_eq!((solver.adomian_order, solver.conductivity_order), (Some(3), Some(0)));
    assert!(checkpoint.terms);
    assert_eq!(output.probes, [[0.3, 1.0]]);
}

#[test]
fn a_long_chain_of_parameters_is_followed() {
    let links: String = (0..5000).map(|index| format!("p{index} = \"p{} + 1\"\n", index + 1)).collect();
    assert_eq!(small(&format!("[parameters]\n{links}p5000 = 0"), &[]).problem.parameters[0].1, 5000.0);
}

#[test]
fn sides_take_their_own_condition_then_the_default_then_the_exact_value() {
    let mixed = Ends::Sides([End::Value, End::Inflow]);
    let config = small("[boundary]\ndefault.inflow = '-u'\nx_min.value = 2\ny = 'Periodic'", &[]);
    assert_eq!((ends(&config), side_values(&config)), (vec![mixed, Ends::Periodic], vec![Some(2.0), None]));

    let text = "[boundary]\ndefault = 'periodic'\nz_min.value = 1\nz_max.inflow = 2";
    let config = small(text, &["grid.cells=[2,3,4]"]);
    assert_eq!(ends(&config), [Ends::Periodic, Ends::Periodic, mixed]);
    assert_eq!(config.problem.grid.side_name(config.problem.sides[1].0), "z_max");

    let config = small("[equation]\nexact = 7\n[boundary]\ny_min.value = 1", &[]);
    assert_eq!(side_values(&config), [7.0, 7.0, 1.0, 7.0].map(Some));
}

#[test]
fn the_source_is_derived_unless_it_is_given() {
    let text = "[equation]\nconductivity = 3\nreaction = 5\nexact = 'x*x + 10*y*y + 100*z*z'";
    let derived = small(text, &["grid.cells=[2,2,2]"]).problem;
    assert_eq!((derived.source_is_derived, derived.source.formula.as_constant()), (true, Some(-661.0)));
    let given = small(text, &["grid.cells=[2,2,2]", "equation.source=1"]).problem;
    assert_eq!((given.source_is_derived, given.source.formula.as_constant()), (false, Some(1.0)));
    let reacting = small("[equation]\nreaction = 'u^3'\nexact = 2", &[]).problem;
    assert_eq!(reacting.source.formula.as_constant(), Some(8.0));
}

#[test]
fn the_derived_source_follows_the_product_rule() {
    let text = "[equation]\nconductivity = '1 + x*y'\nreaction = 'x*sin(u)'\nexact = 'x^2*exp(y)'";
    let source = small(text, &[]).problem.source.formula;
    let (x, y, mut found) = (0.3f64, 0.7f64, [0.0]);
    Evaluator::new(&[&source], &[x]).evaluate(RowInput { y, z: 0.0, fields: &[] }, &[], &mut [&mut found]);
    let divergence = ((1.0 + x * y) * (2.0 + x * x) + 2.0 * x * y + x.powi(3)) * y.exp();
    assert!((found[0] + divergence - x * (x * x * y.exp()).sin()).abs() < 1e-14);
}

#[test]
fn pasted_spaces_are_spaces_but_a_path_keeps_its_own() {
    let pasted = small("[equation]\n\u{a0}source\u{202f}=\u{200b} 2", &[]);
    assert_eq!(pasted.problem.source.formula.as_constant(), Some(2.0));
    assert_eq!(small("[output]\ndirectory = 'a\u{a0}b'", &[]).output.directory, Path::new("a\u{a0}b"));
}

#[test]
fn a_jump_that_the_derived_source_cannot_see_is_a_warning() {
    let text = "[equation]\nexact = 'x*y'";
    for jump in ["conductivity=x<0.5?1:2", "conductivity=2+sign(x-0.3)", "exact=abs(x-0.5)", "exact=max(x,y)"]
    {
        let jump = format!("equation.{jump}");
        assert!(warnings(text, &[&jump])[0].contains("jump"), "{jump}");
        assert!(warnings(text, &[&jump, "equation.source=0"]).is_empty());
    }
    assert!(warnings(text, &["equation.conductivity=1+abs(x)", "equation.reaction=max(u,0)"]).is_empty());
}

#[test]
fn fields_are_found_beside_the_file() {
    let text = "[fields]\nk.file = 'a/k.npy'\n\
        m = { file = '/m.h5', dataset = '/d', transpose = true, shape = [1, '2*3'], at = 'Nodes', missing = '1/4', \
        type = 'int16', endpoint = false }\n\
        [equation]\nconductivity = 'm'";
    let problem = small(text, &[]).problem;
    assert_eq!(problem.fields[0].file.as_deref().unwrap(), Path::new("runs/a/k.npy"));
    let expected = FieldSource {
        name: "m".into(),
        file: Some("/m.h5".into()),
        dataset: Some("/d".into()),
        transpose: Some(true),
        shape: Some(vec![1, 6]),
        at: Some(Location::Nodes),
        missing: Some(0.25),
        raw_type: Some(RawType::Signed(2)),
        endpoint: Some(false),
        is_integrated: false,
        velocity_axes: Vec::new(),
    };
    assert_eq!((&problem.fields[1], problem.conductivity[0].formula.fields()), (&expected, vec![1]));
}

#[test]
fn what_a_method_cannot_use_is_dropped_with_a_warning() {
    let text = "[solver]\nadomian_order = 1\nconductivity_order = 2\nauxiliary = 1\ninitial_guess = 1";
    let picard = small(text, &["solver.method=picard"]).solver;
    assert_eq!((picard.adomian_order, picard.conductivity_order), (None, None));
    assert!(picard.auxiliary.is_none() && picard.initial_guess.is_some());
    assert_eq!(warnings(text, &["solver.method=newton"]).len(), 3);

    let series = small(text, &["solver.method=series"]).solver;
    assert!(series.auxiliary.is_some() && series.initial_guess.is_none());
    assert!(warnings(text, &["solver.method=series"])[0].contains("line 7: solver.initial_guess: ignored"));
    assert!(warnings("[parameters]\nconductivity = 3", &[])[0].contains("[equation]"));
}

#[test]
fn overrides_need_no_quotes() {
    let overrides = [
        "equation.reaction=-lambda*exp(u) + (u == 1)",
        "parameters.lambda = 6",
        "grid.x=[min(-1,0), 2*pi]",
        "boundary.x_min.value=1",
        "boundary.x_max.inflow=3",
        "boundary.y_min={inflow=max(lambda,2)}",
        "output.directory=1.50",
        "output.probes=[[pi,1/2],[0,0]]",
        "solver.method=newton",
        "solver.method=\"picard\"",
    ];
    let config = small("[boundary]\nx_min = { inflow = 5 }\nx_max = { value = 5 }", &overrides);
    assert_eq!(config.problem.reaction.formula.parameters(), ["lambda"]);
    assert_eq!(config.problem.grid.axes[0].length(), 1.0 + std::f64::consts::TAU);
    assert_eq!(ends(&config), [[End::Value, End::Inflow], [End::Inflow, End::Value]].map(Ends::Sides));
    assert_eq!(side_values(&config), [1.0, 3.0, 6.0, 0.0].map(Some));
    assert_eq!(config.output.directory, Path::new("1.50"));
    assert_eq!(config.output.probes, [[std::f64::consts::PI, 0.5], [0.0, 0.0]]);
    assert_eq!(config.solver.method, Method::Picard);
    assert_eq!(describe(&attempt(config.as_run(), &[]).unwrap().0), describe(&config));
}

#[test]
fn dotted_keys_in_an_unquoted_table_mean_what_they_do_in_toml() {
    let quoted = "regions={a={where='x < 0.5', value=1}, b={side='y_max'}}";
    let bare = "regions={a.where=x < 0.5, \"b\".side=y_max, a.value=1}";
    assert_eq!(describe(&small("", &[bare])), describe(&small("", &[quoted])));
}

#[test]
fn the_output_option_wins_and_is_recorded() {
    let overrides = ["output.directory=set".into()];
    let config = parse(SMALL, Path::new("cfg.toml"), &overrides, Some(Path::new("a b"))).unwrap();
    assert_eq!(config.output.directory, Path::new("a b"));
    assert_eq!(attempt(config.as_run(), &[]).unwrap().0.output.directory, Path::new("a b"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_number_keeps_its_bits(value in prop::num::f64::NORMAL | prop::num::f64::SUBNORMAL) {
        let config = small(&format!("[parameters]\np = {value:e}"), &[&format!("equation.source={value:e}")]);
        prop_assert_eq!(config.problem.parameters[0].1, value);
        prop_assert_eq!(config.problem.source.formula.as_constant(), Some(value));
    }

    #[test]
    fn a_damaged_file_is_refused_by_name_or_runs_again_as_recorded(
        at in 0..TEMPLATE.len(),
        cut in 0..30usize,
        slip in "[\\[\\]{}=.,\"'#\n\\\\ 0-9a-zé-]{0,4}",
    ) {
        let text = format!("{}{slip}{}", &TEMPLATE[..at], TEMPLATE.get(at + cut..).unwrap_or_default());
        match attempt(&text, &[]) {
            Ok((config, _)) => prop_assert_eq!(describe(&attempt(config.as_run(), &[])?.0), describe(&config)),
            Err(error) => prop_assert!(error.exit_status() == 2 && error.message.starts_with("runs/cfg.toml")),
        }
    }

    #[test]
    fn a_refused_override_is_named(
        key in "(grid.x|grid.cells|boundary.x_min|fields.k|output.probes|solver)(.value|.file)?",
        value in "[\\[\\]{}=,\"()xu0-9é.-]{0,10}",
    ) {
        if let Err(error) = attempt(SMALL, &[&format!("{key}={value}")]) {
            prop_assert!(error.message.starts_with(&format!("--set {key}={value}: ")), "{error}");
        }
    }
}
