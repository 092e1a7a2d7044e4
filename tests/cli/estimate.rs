//! `--check --ranks N`.

use crate::support::{Case, Outcome};

fn estimate(case: &Case, ranks: &str) -> Outcome {
    // Far less than the grids below, and an MPI that cannot start.
    let job =
        case.on(1).after_shell("ulimit -v 1000000").env("OMPI_MCA_pml", "none").env("SLURM_NTASKS", "8");
    job.arg("--check").arg("--ranks").arg(ranks).run()
}

fn line<'o>(run: &'o Outcome, start: &str) -> &'o str {
    run.stdout.lines().find(|line| line.starts_with(start)).unwrap_or_else(|| panic!("no {start}\n{run}"))
}

#[test]
fn a_grid_for_a_thousand_ranks_is_checked_without_mpi_or_memory() {
    let case = Case::new("grid.cells = [2048, 2048, 2048]\nequation.reaction = 'sinh(u)'");
    case.on(1).set("grid.cells=[90000,90000,90000]").arg("--check").ends_with(2).assert_error(&["--ranks N"]);
    let run = estimate(&case, "1024");
    run.assert_status(0).assert_no_warning();
    assert!(line(&run, "memory per rank").ends_with("GiB, with 1024 in use"), "{run}");
    assert_eq!(line(&run, "idle ranks"), "idle ranks: 0");
    assert!(line(&run, "checkpoint size").contains("64.1 GiB"), "{run}");

    let crowded = estimate(&case, "3000");
    assert_eq!(
        line(crowded.assert_logs("952 of the 3000 ranks own no layer"), "idle ranks"),
        "idle ranks: 952"
    );
    assert_eq!(case.list(""), ["case.toml"]);
}

#[test]
fn the_memory_is_that_of_a_real_check_and_is_printed_once() {
    let case = Case::new("grid.cells = [300, 200]\nequation.reaction = 'sinh(u)'");
    let real = case.on(3).arg("--check").solve();
    let launched = case.on(2).arg("--check").arg("--ranks=3").solve();
    assert_eq!(launched.stdout.matches("memory per rank").count(), 1);
    assert_eq!(line(&launched, "memory per rank"), line(&real, "memory per rank"));
}

#[test]
fn mistakes_that_need_no_grid_are_refused() {
    let case = Case::new("grid.cells = [3, 2]\nfields.k.file = 'k.txt'\nequation.conductivity = 'k'");
    estimate(&case, "2").assert_status(2).assert_error(&["k.txt"]);
    case.write("k.txt", "1 2\n3 4\n5 6\n");
    estimate(&case, "2").assert_status(2).assert_error(&["transpose"]);
    case.write("k.txt", "1 2 3\n4 5 6\n");
    assert_eq!(line(estimate(&case, "2").assert_status(0), "field k"), "field k: 3 x 2 cells");
    estimate(&case, "0").assert_status(2).assert_error(&["--ranks"]);
    case.on(1).arg("--ranks=2").ends_with(2).assert_error(&["--check"]);
    case.on(1)
        .output("case.toml/out")
        .arg("--check")
        .arg("--ranks=2")
        .ends_with(2)
        .assert_error(&["output.directory"]);
}
