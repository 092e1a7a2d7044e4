//! The library gives what the program gives: bits, summaries, warnings and files.

use std::fs;

use adomsolve_mpi::{Config, ErrorKind, Solver};

use crate::support::*;

const CASES: [&str; 7] = [
    "grid.cells = [32, 32]\nequation = { exact = 'sin(pi*x)*y', conductivity = '1 + x/2', reaction = 'u^2' }",
    "grid = { cells = [8, 6, 5], scheme = 'finite-volume' }\nequation.source = 'z'\nboundary.x = 'periodic'",
    "grid.cells = [37, 20]\nequation = { conductivity = '(x - 0.5)^2 + (y - 0.5)^2 > 0.04', source = 1 }",
    "grid.cells = [16, 16]\nequation = { reaction = 'u^2', source = 1 }\nsolver = { method = 'series', adomian_order = 2 }",
    "grid.cells = [40]\nequation = { conductivity = '1 + u^2', source = 5 }",
    "grid.cells = [16, 16]\nparameters.s = 1\nequation = { reaction = 'u^3', source = 's' }\n\
     continuation = { parameter = 's', values = [1, 5, 20] }\nsolver.method = 'picard'",
    BRANCH,
];

#[test]
fn solutions_and_saved_files_are_the_programs() {
    let mut warned = 0;
    for text in CASES {
        let scratch = tempfile::tempdir().unwrap();
        let path = |name: &str| scratch.path().join(name);
        let read = |name: &str| fs::read_to_string(path(name)).unwrap();
        fs::write(path("case.toml"), text).unwrap();
        let log = run_program(scratch.path(), &[path("case.toml").to_str().unwrap(), "--output", "out"]);

        let solution = Solver::new(&Config::from_file(path("case.toml")).unwrap()).unwrap().solve().unwrap();
        assert_eq!(bits(solution.u()), bits(&read_array(&path("out/solution.h5"), "u")), "{text}");
        assert_eq!(solution.coordinates(0), read_array(&path("out/solution.h5"), "x"));
        assert_eq!(repeatable(&solution.summary_json()), repeatable(&read("out/summary.json")), "{text}");
        let warnings: Vec<_> = log.lines().filter_map(|line| line.strip_prefix("warning: ")).collect();
        assert_eq!(solution.warnings(), warnings);
        warned += warnings.len();

        solution.save(path("saved")).unwrap();
        for name in ["u"].into_iter().chain(text.contains("exact").then_some("error")) {
            let [saved, written] =
                ["saved", "out"].map(|folder| read_array(&path(folder).join("solution.h5"), name));
            assert_eq!(bits(&saved), bits(&written));
        }
        assert_eq!(read("saved/solution.xdmf"), read("out/solution.xdmf"));
        assert_eq!(read("saved/summary.json"), solution.summary_json());
        if text.contains("continuation") {
            assert_eq!(read("saved/branch.csv"), read("out/branch.csv"));
        }
        // A restart verifies the file's checksums, its fingerprint and its record.
        let log = run_program(scratch.path(), &["case.toml", "--output", "saved", "--restart"]);
        assert!(log.contains("already finished"), "{text}\n{log}");
    }
    assert!(warned >= 2);
}

#[test]
fn a_saved_solution_is_a_field_like_its_array() {
    let scratch = tempfile::tempdir().unwrap();
    let first = solver("grid.cells = [16, 12]\nequation.source = 'exp(x)'", &[]).solve().unwrap();
    first.save(scratch.path().join("first")).unwrap();
    let text = "grid.cells = [16, 12]\nfields.g = { file = 'first/solution.h5' }\nequation.source = 'g'";
    fs::write(scratch.path().join("second.toml"), text).unwrap();
    let config = Config::from_file(scratch.path().join("second.toml")).unwrap();

    let mut from_file = Solver::new(&config).unwrap();
    assert_fails(from_file.set_field("g", first.u()), ErrorKind::BadInput, "read from a file");
    let mut from_array = Solver::new(&config.with_array("g")).unwrap();
    from_array.set_field("g", first.u()).unwrap();
    assert_same(&from_array.solve().unwrap(), &from_file.solve().unwrap());
}

#[test]
fn saving_destroys_nothing() {
    let scratch = tempfile::tempdir().unwrap();
    let solution = solver("grid.cells = [8, 8]\nequation.source = 1", &[]).solve().unwrap();
    for (index, name) in ["solution.h5", "summary.json", "checkpoint/mode-0000.h5", "solutions/fold-0001.h5"]
        .iter()
        .enumerate()
    {
        let folder = scratch.path().join(index.to_string());
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), "earlier").unwrap();
        assert_fails(solution.save(&folder), ErrorKind::BadInput, "another solve");
        assert_eq!(fs::read_to_string(folder.join(name)).unwrap(), "earlier");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
    fs::write(scratch.path().join("notes.txt"), "mine").unwrap();
    solution.save(scratch.path()).unwrap();
    assert_fails(solution.save(scratch.path().join("notes.txt")), ErrorKind::BadInput, "cannot write");
}

#[test]
fn the_program_refuses_a_field_that_only_a_caller_could_set() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().join("case.toml");
    fs::write(&path, PLATE).unwrap();
    let mut program = std::process::Command::new(env!("CARGO_BIN_EXE_adomsolve-mpi"));
    let output = launch(program.arg(path), scratch.path());
    let log = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(2) && log.contains("fields.k") && log.contains("library"), "{log}");
}
