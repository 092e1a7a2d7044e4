//! Options, the log, and the files of a plain run.

use crate::support::{
    Case, Job, METHODS, assert_agree, assert_near, assert_same_bits, in_project, read_array,
};

const TORSION: &str = "grid.cells = [12, 10]\nequation.source = 1";

#[test]
fn the_version_names_the_libraries_once() {
    for ranks in [1, 3] {
        let run = Case::new("").on(ranks).arg("--version").solve();
        for name in [concat!("adomsolve-mpi ", env!("CARGO_PKG_VERSION")), "MPI: ", "FFTW", "HDF5"] {
            assert_eq!(run.stdout.matches(name).count(), 1, "{name}\n{run}");
        }
    }
}

#[test]
fn the_template_solves() {
    let template = Case::new("").on(1).arg("--template").solve().stdout;
    let run = Case::new(template).on(2).solve();
    assert_eq!(run.assert_no_warning().text("status"), "converged");
    assert!(run.solves() > 0 && run.number("u.max") > 0.0);
}

#[test]
fn overrides_change_the_problem() {
    let case = Case::example("bratu");
    let job = case.on(1).set_all(&["grid.cells=[12,10]", "equation.reaction=0", "equation.source=1"]);
    let (changed, torsion) = (job.clone().output("a b/c").solve(), Case::new(TORSION).on(2).solve());
    assert_same_bits(&changed, &torsion);
    assert!(case.path("a b/c/solution.h5").exists() && !case.path("out").exists());
    assert_near(changed.number("probes.0.value"), changed.number("u.max"), 1e-15);
    assert_agree(&job.set("solver.method=picard").solve(), &torsion, 1e-8);
}

/// One of the four tasks of a step of `srun --mpi=none`.
fn task<'c>(case: &'c Case, step: &str, index: usize) -> Job<'c> {
    let job = case.on(1).env("SLURM_JOB_ID", "7").env("SLURM_STEP_ID", step).env("SLURM_STEP_NUM_TASKS", "4");
    job.env("SLURM_PROCID", &index.to_string())
}

#[test]
fn a_launcher_that_mpi_does_not_see_is_warned_of_and_one_task_solves() {
    let case = Case::new(TORSION);
    for step in ["0", "1"] {
        let running = [0, 1, 2, 3].map(|index| task(&case, step, index).arg("--overwrite").start());
        let logs = running.map(|running| running.wait()).map(|run| run.assert_status(0).log.clone()).concat();
        assert_eq!(
            logs.matches("warning: 4 ranks were asked for, but MPI sees only one").count(),
            1,
            "{logs}"
        );
        assert_eq!(logs.matches("mode   0").count(), 1, "{logs}");
        assert_eq!(logs.matches("which does the same run").count(), 3, "{logs}");
    }
    assert_eq!(case.list("out").iter().filter(|name| name.contains("launch")).count(), 1);
}

#[test]
fn each_task_of_a_farm_does_its_run_and_none_takes_the_folder_of_another() {
    let case = Case::new(TORSION);
    // With a list of nodes too, Open MPI 4 looks for Slurm's PMI.
    let job = |index, source: usize| {
        task(&case, "0", index).env("SLURM_NODELIST", "localhost").set(format!("equation.source={source}"))
    };
    let [one, two] = [1, 2].map(|index| job(index, index).output(&format!("out-{index}")).solve());
    assert_near(two.assert_no_warning().number("u.max"), 2.0 * one.number("u.max"), 1e-14);

    let before = case.files("out-1");
    job(3, 3).output("out-1").ends_with(2).assert_error(&["task 1", "out-1", "--output"]);
    assert!(case.files("out-1") == before);
    assert_same_bits(&job(1, 2).output("out-1").solve(), &two);
}

#[test]
fn an_unknown_option_is_refused_once() {
    Case::new(TORSION).on(3).arg("--restrat").ends_with(2).assert_error(&["--restrat", "--restart"]);
}

#[test]
fn a_check_describes_the_problem_once_and_writes_nothing() {
    let case = Case::example("bratu");
    let run = case.on(3).arg("--check").solve();
    for text in ["exp(u)", "memory per rank", "checkpoint size"] {
        assert_eq!(run.stdout.matches(text).count(), 1, "{text}\n{run}");
    }
    assert_eq!(case.list(""), ["case.toml"]);
}

#[test]
fn one_rank_logs_a_line_a_mode_and_a_closing_table() {
    let case = Case::example("test2");
    let job = case.on(3).set("grid.cells=[96,80]");
    let run = job.clone().solve();
    let lines = run.log.lines().filter(|line| line.starts_with("mode "));
    assert_eq!(lines.count(), run.value("history").as_array().unwrap().len());
    assert_eq!(run.stdout.matches("total time").count(), 1);

    let quiet = job.clone().arg("-q").solve();
    assert_eq!(quiet.log + &quiet.stdout, "");
    job.clone().arg("-v").solve().assert_logs("mode 0, term 1");
    job.env("RUST_LOG", "debug").solve().assert_logs("mode 0, term 1");
}

#[test]
fn a_slow_cell_count_is_warned_of_with_a_fast_one() {
    let run = Case::new(TORSION).on(1).set("grid.cells=[257,8]").solve();
    run.assert_logs("warning: grid.cells: 257").assert_logs("256 is fast");
}

#[test]
fn the_solution_holds_every_node_its_axes_and_the_configuration_as_run() {
    let case = Case::new("grid = { cells = [4, 2, 3], x = [1, 3], z = [0, 6] }");
    let run = case.on(2).set("equation.exact=x + 10*y + 100*z").solve();
    assert_eq!(case.list("out"), ["checkpoint", "solution.h5", "solution.xdmf", "summary.json"]);
    let path = case.path("out/solution.h5");
    assert_eq!(hdf5::File::open(&path).unwrap().dataset("u").unwrap().shape(), [4, 3, 5]);
    let [x, y, z] = ["x", "y", "z"].map(|axis| read_array(&path, axis));
    assert_eq!([&x[..], &y, &z], [&[1.0, 1.5, 2.0, 2.5, 3.0][..], &[0.0, 0.5, 1.0], &[0.0, 2.0, 4.0, 6.0]]);
    for (node, &u) in run.u().iter().enumerate() {
        assert_near(u, x[node % 5] + 10.0 * y[node / 5 % 3] + 100.0 * z[node / 15], 1e-11);
    }
    let again = Case::new(case.attribute("out/solution.h5", "configuration"));
    assert_same_bits(&again.on(1).solve(), &run);
}

#[test]
fn the_summary_accounts_for_the_run() {
    let case = Case::example("test3");
    for method in METHODS {
        let run = case.on(2).set("grid.cells=[40,36]").set(format!("solver.method={method}")).solve();
        assert_eq!(run.text("method"), method.replace("auto", "series"));
        assert_eq!(*run.value("cells"), serde_json::json!([40, 36]));
        assert_eq!(run.number("unknowns"), 39.0 * 35.0);
        let history = run.value("history").as_array().unwrap().iter();
        assert_eq!(
            history.map(|entry| entry["poisson_solves"].as_u64().unwrap()).sum::<u64>(),
            run.solves() as u64
        );
        assert!(run.number("residual") < 1e-6 && run.number("error_estimate") <= 1e-8, "{run}");
        assert!(["seconds.poisson", "seconds.solve", "seconds.total"].map(|key| run.number(key)).is_sorted());
    }
}

#[test]
fn the_manual_names_every_field_of_the_summary() {
    fn check(value: &serde_json::Value, manual: &str) {
        value.as_array().into_iter().flatten().for_each(|entry| check(entry, manual));
        for (key, entry) in value.as_object().into_iter().flatten() {
            assert!(manual.contains(&format!("`{key}`")), "docs/output.md lacks {key}");
            check(entry, manual);
        }
    }
    let run = Case::new(TORSION).on(1).set_all(&["equation.exact=x", "output.probes=[[0,0]]"]).solve();
    check(&run.summary, &std::fs::read_to_string(in_project("docs/output.md")).unwrap());
}
