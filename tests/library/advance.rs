//! Stepping on from call to call.

use std::ops::ControlFlow;

use adomsolve_mpi::{ErrorKind, Event, Points};

use crate::support::{assert_fails, bits, sample, solver};

/// An insulated plate, whose mean is what its source has supplied.
const PLATE: &str = r#"
grid.cells = [12, 10]
parameters = { rate = 1, growth = 0 }
fields.q = {}
equation = { source = "rate*q", reaction = "-growth*u^2" }
boundary.default.inflow = 0
time = { end = 4, initial = 0, save = [1, 2] }
"#;

fn heated_plate() -> adomsolve_mpi::Solver {
    let mut plate = solver(PLATE, &[]);
    plate.set_field("q", &sample(&plate, Points::Cells, |x, _| 2.0 * x)).unwrap();
    plate
}

#[test]
fn calls_that_end_on_saved_times_give_the_bits_of_one_solve() {
    let mut plate = heated_plate();
    let whole = plate.solve().unwrap();
    let last = [0.0, 1.0, 2.0, 4.0].map(|time| plate.advance(time).unwrap()).into_iter().next_back().unwrap();
    assert!(bits(last.u()) == bits(whole.u()));
    assert_eq!(last.number("time.steps"), whole.number("time.steps"));
}

#[test]
fn changes_hold_from_the_time_that_was_reached() {
    let mut plate = heated_plate();
    plate.advance(1.5).unwrap();
    plate.set_parameter("rate", 3.0).unwrap();
    plate.advance(2.5).unwrap();
    plate.set_field("q", &sample(&plate, Points::Cells, |_, y| -2.0 * y)).unwrap();
    let last = plate.advance(6.0).unwrap();
    for path in ["u.mean", "time.stored", "time.supplied"] {
        assert!((last.number(path).unwrap() - (1.5 + 3.0 - 10.5)).abs() < 1e-6, "{}", last.summary_json());
    }
}

#[test]
fn a_call_that_fails_or_is_cancelled_leaves_the_run_where_it_was() {
    let (mut plate, mut undisturbed) = (heated_plate(), heated_plate());
    plate.advance(1.0).unwrap();
    assert_fails(plate.advance(0.5), ErrorKind::BadInput, "the run is at 1");
    plate.set_parameter("growth", 10.0).unwrap();
    assert_fails(plate.advance(2.0), ErrorKind::NotConverged, "runs away");
    plate.set_parameter("growth", 0.0).unwrap();
    plate.on_progress(|progress| match (progress.event(), progress.time()) {
        (Event::Time, Some(time)) if time > 2.0 => ControlFlow::Break(()),
        _ => ControlFlow::Continue(()),
    });
    assert_eq!(plate.advance(3.0).unwrap_err().kind(), ErrorKind::Cancelled);
    undisturbed.advance(1.0).unwrap();
    assert!(bits(plate.advance(2.0).unwrap().u()) == bits(undisturbed.advance(2.0).unwrap().u()));
}

#[test]
fn a_steady_problem_cannot_advance() {
    assert_fails(solver("grid.cells = [8]", &[]).advance(1.0), ErrorKind::BadInput, "[time]");
}

#[test]
fn a_saved_result_has_the_table_and_the_times() {
    let folder = tempfile::tempdir().unwrap();
    heated_plate().solve().unwrap().save(folder.path()).unwrap();
    for name in ["time.csv", "time.xdmf", "solutions/time-0001.h5", "solution.h5"] {
        assert!(folder.path().join(name).is_file(), "{name}");
    }
}
