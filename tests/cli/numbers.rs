//! Stored fields, integrals, higher orders and `grid.accuracy`: on ranks and threads, in files, and through restarts.

use crate::support::{Case, Outcome, VOLUME_SCHEMES, assert_near, assert_same_bits, read_array};

const SMOOTH: &str = "grid.cells = [32, 48]
    equation = { conductivity = '1 + x*y', reaction = 'u^3', exact = 'sin(2*x + y)' }";
const OUTPUTS: &str = "definitions.power = 'u_x^2 + u_y^2'
    output = { probes = [[0.3, 0.51]], integrals.power = 'power', fields = ['flux', 'gradient', 'power'] }";

fn array_bits(case: &Case, folder: &str, name: &str) -> Vec<u64> {
    read_array(&case.path(&format!("{folder}/solution.h5")), name).into_iter().map(f64::to_bits).collect()
}

#[track_caller]
fn assert_same_numbers(run: &Outcome, reference: &Outcome) {
    assert_same_bits(run, reference);
    for key in ["cells", "order", "probes", "gradient", "integrals", "inflow"] {
        assert_eq!(run.value(key), reference.value(key), "{key}");
    }
}

#[test]
fn fields_numbers_and_estimates_have_the_same_bits_on_any_ranks_and_threads() {
    let rough = "grid.cells = [30, 22]\nequation.conductivity = 'x > 0.8 && y > 0.7 ? 0 : y < 0.33 ? 50 : 1'
        regions.rod = { where = '(x - 0.4)^2 + (y - 0.6)^2 <= 0.02', value = 1 }";
    let problems = [format!("{SMOOTH}\ngrid.order = 4\n{OUTPUTS}"), format!("{rough}\n{OUTPUTS}")];
    for (problem, scheme) in problems.iter().zip(VOLUME_SCHEMES) {
        let case = Case::new(problem);
        let [alone, shared] = [("alone", 1, 1), ("shared", 3, 2)].map(|(folder, ranks, threads)| {
            case.on(ranks).threads(threads).set(format!("grid.scheme={scheme}")).output(folder).solve()
        });
        assert_same_numbers(&shared, &alone);
        assert_eq!(shared.value("estimates"), alone.value("estimates"));
        for name in ["flux_x", "flux_y", "gradient_y", "power"] {
            assert!(array_bits(&case, "shared", name) == array_bits(&case, "alone", name), "{name}");
        }
    }
}

#[test]
fn a_default_run_stores_no_field_and_a_restart_adds_fields_and_an_order_without_solving() {
    let case = Case::new(format!("{SMOOTH}\n{OUTPUTS}"));
    let plain = case.on(1).set("output.fields=[]").solve();
    let names = hdf5::File::open(case.path("out/solution.h5")).unwrap().member_names().unwrap();
    assert_eq!(names, ["x", "y", "u", "error"]);

    let better = case.on(2).set("grid.order=4").restart().solve();
    assert!(better.number("error.max") < 0.1 * plain.number("error.max"), "{better}");
    assert_eq!(array_bits(&case, "out", "flux_x").len(), 33 * 49);
    assert!(array_bits(&case, "out", "second_order/u") == plain.bits());
    assert_same_bits(&case.on(1).restart().solve(), &plain);
}

#[test]
fn a_chain_of_short_jobs_reaches_an_order_or_an_accuracy_with_the_bits_of_one_job() {
    let problems = [
        (format!("{SMOOTH}\nsolver.method = 'newton'"), "grid.order=4"),
        ("grid.cells = [16, 16]\nequation.exact = 'exp(x*y)'".into(), "grid.accuracy=1e-9"),
    ];
    for (problem, setting) in problems {
        let case = Case::new(format!("{problem}\n{OUTPUTS}"));
        let whole = case.on(1).set(setting).output("whole").solve();
        let mut jobs = (0..60).map(|_| case.on(1).set(setting).restart().one_step().run());
        assert_eq!(jobs.next().unwrap().text("status"), "stopped");
        let last = jobs.find(|job| job.text("status") != "stopped").expect("the chain gets on");
        assert_same_numbers(last.assert_status(0), &whole);
    }
}

#[test]
fn the_walltime_ends_a_refinement_with_its_best_answer() {
    let case = Case::new(
        "grid.cells = [16, 16]\nequation = { source = 0, exact = '(x^2 + y^2)^(1/3)*sin(atan2(y, x)/1.5)' }",
    );
    // With no time left each job takes one step, however fast the machine is.
    let mut jobs = (0..8).map(|_| case.on(2).set("grid.accuracy=1e-9").restart().one_step().ends_with(75));
    let run = jobs.find(|job| job.number("cells.0") > 16.0).expect("the chain reaches a finer grid");
    assert!(run.text("message").contains("is not reached") && run.number("cells.0") > 16.0, "{run}");
    assert_eq!(array_bits(&case, "out", "u").len() as f64, (run.number("cells.0") + 1.0).powi(2));
    let content = case.on(1).set("grid.accuracy=0.1").restart().solve();
    assert_eq!(content.value("cells"), run.value("cells"));
}

#[test]
fn a_sweep_has_its_integrals_in_the_table_and_its_fields_in_each_file() {
    let case = Case::new(
        "grid.cells = [16]\nparameters.f = 1\nequation.source = 'f'\ncontinuation = { parameter = 'f', values = [1, 3] }
        output = { integrals.load = 'f*x', fields = ['flux'] }",
    );
    case.on(2).solve();
    let table = String::from_utf8(case.read("out/branch.csv")).unwrap();
    let last = Vec::from_iter(table.lines().map(|line| line.rsplit(',').next().unwrap()));
    assert_eq!(last[0], "integral_load");
    assert_near(last[2].parse().unwrap(), 1.5, 1e-14);
    assert_near(read_array(&case.path("out/solutions/value-0001.h5"), "flux_x")[16], 1.5, 1e-9);
}
