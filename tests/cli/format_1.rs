//! Files of format version 1, kept in `tests/data/format-1`, must restart in every later release.

use hdf5::types::FixedUnicode;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::support::{Case, Outcome, assert_agree, in_project};

/// Puts the files of one kept run in `out`.
fn kept(name: &str) -> Case {
    let source = |file: &str| in_project(&format!("tests/data/format-1/{file}"));
    let case = Case::new(std::fs::read(source("case.toml")).unwrap());
    for entry in source(name).read_dir().unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let folder = if file == "solution.h5" { "out" } else { "out/checkpoint" };
        case.write(&format!("{folder}/{file}"), std::fs::read(source(&format!("{name}/{file}"))).unwrap());
    }
    case
}

/// Returns the restarted run, and one from the start.
fn restart(case: &Case, settings: &[&str]) -> [Outcome; 2] {
    let resumed = case.on(2).set_all(settings).restart().solve();
    let whole = case.on(1).set_all(settings).output("whole").solve();
    assert_agree(resumed.assert_no_warning(), &whole, 2e-12);
    assert!(resumed.solves() < whole.solves(), "nothing was reused\n{resumed}\n{whole}");
    [resumed, whole]
}

#[test]
fn two_modes_and_two_terms_of_the_next() {
    let [resumed, whole] =
        restart(&kept("series"), &["solver.adomian_order=4", "solver.conductivity_order=3"]);
    assert_eq!(resumed.assert_reuses_modes(2).solves(), whole.solves() - 2 * 4 - 2);
}

#[test]
fn modes_that_were_summed_to_a_tolerance() {
    restart(&kept("auto"), &[])[0].assert_reuses_modes(2);
}

#[test]
fn iterates_in_the_middle_of_a_linear_solve() {
    for method in ["newton", "picard"] {
        let case = kept(method);
        assert!(case.record(&case.checkpoints("iterate")[0])["krylov"]["iterations"].as_u64() > Some(0));
        restart(&case, &[&format!("solver.method={method}")])[0].assert_logs("resuming from out/checkpoint");
    }
}

#[test]
fn an_iterate_whose_state_this_release_cannot_read_gives_its_u() {
    let case = kept("newton");
    let file = hdf5::File::open_rw(case.path(&case.checkpoints("iterate")[0])).unwrap();
    let [record, checksum] = ["record", "checksum"].map(|name| file.attr(name).unwrap());
    let old = record.read_scalar::<FixedUnicode<8192>>().unwrap().to_string();
    let new = old.replace("\"iteration\":", "\"ITERATION\":");
    // The record is the fourth part that the header's checksum covers.
    let change = xxh3_64_with_seed(new.as_bytes(), 3).wrapping_sub(xxh3_64_with_seed(old.as_bytes(), 3));
    record.write_scalar(&new.parse::<FixedUnicode<8192>>().unwrap()).unwrap();
    checksum.write_scalar(&checksum.read_scalar::<u64>().unwrap().wrapping_add(change)).unwrap();
    drop((record, checksum, file));
    restart(&case, &["solver.method=newton"])[0].assert_logs("only its u is used");
}

#[test]
fn a_finished_solution() {
    assert_eq!(restart(&kept("finished"), &[])[0].solves(), 0);
}

#[test]
fn a_file_of_a_later_format_is_refused_and_kept() {
    let case = kept("auto");
    let name = "out/checkpoint/mode-0001.h5";
    let file = hdf5::File::open_rw(case.path(name)).unwrap();
    file.attr("format_version").unwrap().write_scalar(&4u32).unwrap();
    file.close().unwrap();
    let bytes = case.read(name);
    case.on(2).restart().ends_with(2).assert_error(&[name, "newer program"]);
    assert!(case.read(name) == bytes);
}
